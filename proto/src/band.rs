//! Frequency bands and channel numbers (TS 45.005 clause 2).

use std::fmt;

/// An absolute radio frequency channel number. DCS and PCS share numbers, so a frequency also
/// needs a [`Band`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Arfcn(u16);

impl Arfcn {
    /// Channel `number`, if it fits the 10 bits that messages have for it.
    pub const fn new(number: u16) -> Option<Self> {
        if number < 1024 { Some(Self(number)) } else { None }
    }

    /// The number, 0 to 1023.
    pub const fn get(self) -> u16 {
        self.0
    }
}

impl fmt::Display for Arfcn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Which way a signal travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// From the base station.
    Downlink,
    /// From the mobile.
    Uplink,
}

/// A GSM band.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Band {
    /// GSM 850.
    Gsm850,
    /// Primary GSM 900.
    PGsm,
    /// Extended GSM 900.
    EGsm,
    /// Railway GSM 900.
    RGsm,
    /// Extended railway GSM 900.
    ErGsm,
    /// DCS 1800.
    Dcs,
    /// PCS 1900.
    Pcs,
}

impl Band {
    /// The narrowest band that has this channel; DCS where PCS has it too.
    pub fn of(arfcn: Arfcn) -> Option<Self> {
        use Band::*;
        [Gsm850, PGsm, EGsm, RGsm, ErGsm, Dcs].into_iter().find(|band| band.contains(arfcn))
    }

    /// Whether the band has this channel.
    pub fn contains(self, arfcn: Arfcn) -> bool {
        match self {
            Self::Gsm850 => matches!(arfcn.0, 128..=251),
            Self::PGsm => matches!(arfcn.0, 1..=124),
            Self::EGsm => matches!(arfcn.0, 0..=124 | 975..),
            Self::RGsm => matches!(arfcn.0, 0..=124 | 955..),
            Self::ErGsm => matches!(arfcn.0, 0..=124 | 940..),
            Self::Dcs => matches!(arfcn.0, 512..=885),
            Self::Pcs => matches!(arfcn.0, 512..=810),
        }
    }

    /// The channel's centre frequency in Hz, if the band has it.
    pub fn frequency(self, arfcn: Arfcn, direction: Direction) -> Option<f64> {
        let (base_khz, base_number, duplex_khz) = match self {
            Self::Gsm850 => (824_200, 128, 45_000),
            Self::Dcs => (1_710_200, 512, 95_000),
            Self::Pcs => (1_850_200, 512, 80_000),
            _ if arfcn.0 > 124 => (890_000, 1024, 45_000),
            _ => (890_000, 0, 45_000),
        };
        let uplink_khz = base_khz + 200 * (i32::from(arfcn.0) - base_number);
        let khz = match direction {
            Direction::Downlink => uplink_khz + duplex_khz,
            Direction::Uplink => uplink_khz,
        };
        self.contains(arfcn).then_some(f64::from(khz) * 1e3)
    }
}

impl fmt::Display for Band {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Gsm850 => "GSM 850",
            Self::PGsm => "P-GSM",
            Self::EGsm => "E-GSM",
            Self::RGsm => "R-GSM",
            Self::ErGsm => "ER-GSM",
            Self::Dcs => "DCS 1800",
            Self::Pcs => "PCS 1900",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lowest_channel_of_each_band_is_200_khz_above_the_band_edge() {
        for (band, number, uplink, downlink) in [
            (Band::Gsm850, 128, 824.2e6, 869.2e6),
            (Band::PGsm, 1, 890.2e6, 935.2e6),
            (Band::EGsm, 975, 880.2e6, 925.2e6),
            (Band::RGsm, 955, 876.2e6, 921.2e6),
            (Band::ErGsm, 940, 873.2e6, 918.2e6),
            (Band::Dcs, 512, 1710.2e6, 1805.2e6),
            (Band::Pcs, 512, 1850.2e6, 1930.2e6),
        ] {
            assert_eq!(band.frequency(Arfcn(number), Direction::Uplink), Some(uplink));
            assert_eq!(band.frequency(Arfcn(number), Direction::Downlink), Some(downlink));
            assert_eq!(band.frequency(Arfcn(number - 1), Direction::Uplink), None);
        }
    }
}
