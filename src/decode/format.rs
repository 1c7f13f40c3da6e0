//! How samples are stored, and how people write rates and name files.

use ascibts_dsp::Sample;
use std::path::Path;

/// How a sample is stored: I then Q, little-endian.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    #[value(aliases = ["cfile", "fc32", "complex", "c32"])]
    Cf32,
    #[value(alias = "fc64")]
    Cf64,
    #[value(aliases = ["sc32", "ci32"])]
    Cs32,
    Cs24,
    #[value(aliases = ["sc16", "ci16", "c16", "sc16q11"])]
    Cs16,
    #[value(aliases = ["sc8", "ci8", "c8", "complex16s"])]
    Cs8,
    #[value(aliases = ["uc8", "u8", "complex16u"])]
    Cu8,
}

impl Format {
    pub fn named(name: &str) -> Option<Self> {
        clap::ValueEnum::from_str(name, true).ok()
    }

    pub fn of(path: &Path) -> Option<Self> {
        Self::named(path.extension()?.to_str()?)
    }

    pub fn octets(self) -> usize {
        match self {
            Self::Cf64 => 16,
            Self::Cf32 | Self::Cs32 => 8,
            Self::Cs24 => 6,
            Self::Cs16 => 4,
            Self::Cs8 | Self::Cu8 => 2,
        }
    }

    pub fn convert(self, octets: &[u8], samples: &mut Vec<Sample>) {
        fn pairs<const N: usize>(
            octets: &[u8],
            out: &mut Vec<Sample>,
            part: impl Fn([u8; N]) -> f32,
        ) {
            let pairs = octets.as_chunks::<N>().0.as_chunks().0;
            out.extend(pairs.iter().map(|&[i, q]| Sample::new(part(i), part(q))));
        }
        let wide = |octets| i32::from_le_bytes(octets) as f32 / 2_147_483_648.0;
        match self {
            Self::Cf32 => pairs(octets, samples, f32::from_le_bytes),
            Self::Cf64 => pairs(octets, samples, |x| f64::from_le_bytes(x) as f32),
            Self::Cs32 => pairs(octets, samples, wide),
            Self::Cs24 => pairs(octets, samples, |[a, b, c]| wide([0, a, b, c])),
            Self::Cs16 => pairs(octets, samples, |x| f32::from(i16::from_le_bytes(x)) / 32768.0),
            Self::Cs8 => pairs(octets, samples, |x| f32::from(i8::from_le_bytes(x)) / 128.0),
            Self::Cu8 => pairs(octets, samples, |[x]| (f32::from(x) - 127.5) / 128.0),
        }
    }
}

/// A rate or a frequency such as `2M`, `2e6`, `500 kS/s`, `-200kHz` or `13e6/12`.
pub fn parse_hertz(text: &str) -> Result<f64, String> {
    let plain = text.to_lowercase().replace([' ', '_'], "");
    let plain =
        ["hz", "sps", "s/s"].iter().find_map(|unit| plain.strip_suffix(unit)).unwrap_or(&plain);
    let number = |text: &str| {
        let scaled = [('k', 1e3), ('m', 1e6), ('g', 1e9)]
            .iter()
            .find_map(|&(prefix, scale)| Some((text.strip_suffix(prefix)?, scale)));
        let (digits, scale) = scaled.unwrap_or((text, 1.0));
        digits.parse::<f64>().ok().map(|value| value * scale)
    };
    let (above, below) = plain.split_once('/').unwrap_or((plain, "1"));
    let value = number(above).zip(number(below)).map(|(above, below)| above / below);
    value.ok_or("write it as 2M, 2e6, 2000000 or 13e6/12".into())
}

/// The centre frequency and the rate in a name such as `gqrx_20240131_120000_935200000_2000000_fc.raw`.
pub fn gqrx_name(path: &Path) -> Option<(f64, f64)> {
    match path.file_stem()?.to_str()?.split('_').collect::<Vec<_>>()[..] {
        ["gqrx", _, _, frequency, rate, "fc", ..] => {
            Some((frequency.parse().ok()?, rate.parse().ok()?))
        }
        _ => None,
    }
}
