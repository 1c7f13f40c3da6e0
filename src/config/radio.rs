//! The `[radio]` table: where samples come from, and how a real radio is set up.

use super::{
    source::{Problem, ensure},
    values::{Named, Parsed, Text, Within, Word, set},
};
use ascibts_dsp::filter_bank::Plan;
use ascibts_proto::time::{FrameNumber, HYPERFRAME};
use ascibts_radio::{
    Error,
    profile::{PortSettings, Profile, Settings},
};
use serde::Deserialize;
use std::{collections::BTreeMap, ops::RangeInclusive, path::PathBuf};
use toml::Spanned;

/// The most frames that the downlink may be made ahead.
pub const MAX_LEAD: u32 = 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Backend {
    /// A real radio.
    #[default]
    Soapy,
    /// Simulated air, with the configuration's mobiles.
    Simulated,
    /// A recorded uplink.
    File,
    /// Bursts over UDP, for OsmocomBB's `trxcon`.
    Virtual,
    /// The configuration's mobiles, without samples.
    Blocks,
}

impl Named for Backend {
    const NAMES: &[(&str, Self)] = &[
        ("soapy", Self::Soapy),
        ("simulated", Self::Simulated),
        ("file", Self::File),
        ("virtual", Self::Virtual),
        ("blocks", Self::Blocks),
    ];
}

type Number = Option<Spanned<f64>>;
type DriverText = Option<Spanned<Text>>;
type Frames = Within<2, MAX_LEAD>;

/// A key that is left out takes its value from the profile.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Radio {
    backend: Word<Backend>,
    pub transmit: bool,
    /// The folder that the `file` back end reads.
    pub replay: Option<PathBuf>,
    first_frame: Option<Within<0, { HYPERFRAME - 1 }>>,
    lead_frames: Option<Frames>,
    max_lead_frames: Option<Spanned<Frames>>,
    profile: Parsed<Profile>,
    args: DriverText,
    driver_settings: BTreeMap<Spanned<Text>, Spanned<Text>>,
    stream_args: DriverText,
    channel: Option<Within<0, 15>>,
    sample_rate: Number,
    master_clock_hz: Number,
    offset_hz: Number,
    ppm: Number,
    reference: DriverText,
    delay_us: Number,
    amplitude: Number,
    remove_dc: Option<bool>,
    calibrate: Option<bool>,
    tx_antenna: DriverText,
    tx_gain_db: Number,
    tx_bandwidth_hz: Number,
    rx_antenna: DriverText,
    rx_gain_db: Number,
    rx_bandwidth_hz: Number,
}

fn number(value: &Number) -> Option<f64> {
    value.as_ref().map(|value| *value.get_ref())
}

fn text(value: &DriverText) -> Option<String> {
    value.as_ref().map(|value| value.get_ref().0.clone())
}

impl Radio {
    pub fn backend(&self) -> Backend {
        self.backend.0
    }

    pub fn first_frame(&self) -> Option<FrameNumber> {
        self.first_frame.map(|frame| FrameNumber::new(frame.get()))
    }

    /// The least and the most frames by which to make the downlink ahead.
    pub fn lead_frames(&self) -> RangeInclusive<u32> {
        let least = self.lead_frames.map_or(3, Within::get);
        least..=self.max_lead_frames.as_ref().map_or(least.max(12), |most| most.get_ref().get())
    }

    pub(super) fn check(&self) -> Result<(), Problem> {
        let ranges = [
            (&self.sample_rate, 1e6, 64e6),
            (&self.master_clock_hz, 1e6, 1e9),
            (&self.offset_hz, -10e6, 10e6),
            (&self.ppm, -100.0, 100.0),
            (&self.delay_us, -2000.0, 2000.0),
            (&self.amplitude, 0.001, 0.9),
            (&self.tx_gain_db, -100.0, 200.0),
            (&self.rx_gain_db, -100.0, 200.0),
            (&self.tx_bandwidth_hz, 200e3, 200e6),
            (&self.rx_bandwidth_hz, 200e3, 200e6),
        ];
        for (value, low, high) in ranges {
            let Some(value) = value else { continue };
            ensure((low..=high).contains(value.get_ref()), value, || {
                format!("expected a number from {low} to {high}")
            })?;
        }
        if let Some(rate) = &self.sample_rate {
            Plan::new(*rate.get_ref(), &[]).map_err(|error| Problem::at(rate, error))?;
        }
        if let Some(most) = &self.max_lead_frames {
            ensure(!self.lead_frames().is_empty(), most, || "this is less than lead_frames")?;
        }
        let texts =
            [&self.args, &self.stream_args, &self.reference, &self.tx_antenna, &self.rx_antenna];
        let settings = self.driver_settings.iter().flat_map(|(key, value)| [key, value]);
        for text in texts.into_iter().flatten().chain(settings) {
            ensure(!text.get_ref().0.contains('\0'), text, || "a driver cannot be given a NUL")?;
        }
        match (self.backend(), &self.replay) {
            (Backend::File, None) => Err(Problem::general(
                "the file back end needs `replay`, the folder of a recorded run",
            )),
            _ => Ok(()),
        }
    }

    /// The profile's settings for sending on `tx_hz` and receiving `duplex_hz` above, with this
    /// table's changes.
    pub fn settings(&self, tx_hz: &[f64], duplex_hz: f64) -> Result<Settings, Error> {
        let offset_hz = number(&self.offset_hz).unwrap_or(0.0);
        let mut settings =
            self.profile.0.settings(tx_hz, duplex_hz, offset_hz, number(&self.sample_rate))?;
        if let Some(hz) = number(&self.master_clock_hz) {
            settings.set_master_clock(hz);
        }
        settings.add_args(&text(&self.args).unwrap_or_default())?;
        for (key, value) in &self.driver_settings {
            settings.driver_settings.insert(key.get_ref().0.clone(), value.get_ref().0.clone());
        }
        set(&mut settings.stream_args, text(&self.stream_args));
        set(&mut settings.calibrate, self.calibrate);
        set(&mut settings.channel, self.channel.map(Within::get));
        set(&mut settings.ppm, number(&self.ppm));
        settings.reference = text(&self.reference).map(|name| name.to_lowercase());
        change_port(&mut settings.tx, &self.tx_antenna, &self.tx_gain_db, &self.tx_bandwidth_hz);
        change_port(&mut settings.rx, &self.rx_antenna, &self.rx_gain_db, &self.rx_bandwidth_hz);
        set(&mut settings.front_end.delay_us, number(&self.delay_us));
        set(&mut settings.front_end.amplitude, number(&self.amplitude).map(|peak| peak as f32));
        set(&mut settings.front_end.remove_dc, self.remove_dc);
        Ok(settings)
    }
}

fn change_port(port: &mut PortSettings, antenna: &DriverText, gain: &Number, bandwidth: &Number) {
    set(&mut port.antenna, text(antenna));
    set(&mut port.gain_db, number(gain));
    port.bandwidth_hz = number(bandwidth).or(port.bandwidth_hz);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_overrides_the_profile_and_leaves_the_rest() {
        let text = "profile = 'LimeSDR'\nrx_gain_db = 12\nargs = 'serial=1D3A'\ndelay_us = 91.5";
        let settings = toml::from_str::<Radio>(text).unwrap().settings(&[921.2e6], -45e6).unwrap();
        assert_eq!((settings.rx.gain_db, settings.front_end.delay_us), (12.0, 91.5));
        assert_eq!((&*settings.args["driver"], &*settings.args["serial"]), ("lime", "1D3A"));
        assert_eq!((&*settings.rx.antenna, settings.tx.bandwidth_hz), ("LNAW", Some(5.2e6)));
    }
}
