//! Streaming a recording in, at four samples a symbol with the carrier near 0 Hz.

use crate::failure::Failure;
use ascibts_dsp::{SAMPLE_RATE, Sample, resample::Resampler, sync::Source, tone};
use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

/// One sample a symbol, as users round it.
const LEAST_RATE: f64 = 270_833.0;
const MOST_RATE: f64 = 1e9;

/// Samples that are read at once.
const CHUNK: usize = 1 << 15;

/// How a sample is stored: I then Q, little-endian.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Cf32,
    Cf64,
    Cs16,
    Cs8,
    Cu8,
}

impl Format {
    fn of(path: &Path) -> Self {
        let extension = path.extension().unwrap_or_default().to_string_lossy();
        clap::ValueEnum::from_str(&extension, true).unwrap_or(Self::Cf32)
    }

    fn octets(self) -> usize {
        match self {
            Self::Cf64 => 16,
            Self::Cf32 => 8,
            Self::Cs16 => 4,
            Self::Cs8 | Self::Cu8 => 2,
        }
    }

    fn convert(self, octets: &[u8], samples: &mut Vec<Sample>) {
        fn pairs<const N: usize>(
            octets: &[u8],
            out: &mut Vec<Sample>,
            part: impl Fn([u8; N]) -> f32,
        ) {
            let pairs = octets.as_chunks::<N>().0.as_chunks().0;
            out.extend(pairs.iter().map(|&[i, q]| Sample::new(part(i), part(q))));
        }
        match self {
            Self::Cf32 => pairs(octets, samples, f32::from_le_bytes),
            Self::Cf64 => pairs(octets, samples, |x| f64::from_le_bytes(x) as f32),
            Self::Cs16 => pairs(octets, samples, |x| f32::from(i16::from_le_bytes(x)) / 32768.0),
            Self::Cs8 => pairs(octets, samples, |x| f32::from(i8::from_le_bytes(x)) / 128.0),
            Self::Cu8 => pairs(octets, samples, |[x]| (f32::from(x) - 127.5) / 128.0),
        }
    }
}

/// A recording, of which only a stretch is in memory. Positions count samples at [`SAMPLE_RATE`].
pub struct Recording {
    path: PathBuf,
    /// `None` once it has ended.
    file: Option<File>,
    format: Format,
    rate: f64,
    offset_hz: f64,
    resampler: Option<Resampler>,
    /// The stretch in memory, and the position of its first sample.
    samples: Vec<Sample>,
    first: i64,
}

impl Recording {
    pub fn open(
        path: &Path,
        format: Option<Format>,
        rate: Option<f64>,
        offset_hz: f64,
    ) -> Result<Self, Failure> {
        let file = File::open(path).map_err(|cause| Failure::reading(path, cause))?;
        let unknown = "its sample rate is not known; give it with --rate";
        let rate = rate.ok_or_else(|| Failure::reading(path, unknown))?;
        if !(LEAST_RATE..=MOST_RATE).contains(&rate) {
            return Err(Failure::input(format!(
                "--rate {rate} is not between {LEAST_RATE} (one sample a symbol) and {MOST_RATE}"
            )));
        }
        if !(0.0..=rate / 2.0).contains(&offset_hz.abs()) {
            return Err(Failure::input(format!(
                "--offset {offset_hz} is outside the recording, which reaches {} Hz either way",
                rate / 2.0
            )));
        }
        // Nobody types every digit of 13e6/12, and on the uplink nothing would correct the drift.
        let quarters = (rate / (SAMPLE_RATE / 4.0)).round();
        let exact = quarters * SAMPLE_RATE / 4.0;
        let rate = if (rate - exact).abs() < 1.0 { exact } else { rate };
        Ok(Self {
            path: path.to_owned(),
            file: Some(file),
            format: format.unwrap_or_else(|| Format::of(path)),
            rate,
            offset_hz,
            resampler: (rate != SAMPLE_RATE).then(|| Resampler::new(rate, SAMPLE_RATE, offset_hz)),
            samples: Vec::new(),
            first: 0,
        })
    }

    /// The position after the last sample that has been read.
    pub fn end(&self) -> i64 {
        self.first + self.samples.len() as i64
    }

    /// The sample of the file that lies at a position.
    pub fn sample_in_file(&self, position: f64) -> i64 {
        (position * self.rate / SAMPLE_RATE).round() as i64
    }

    /// Where in the recording a frequency lies that is `hz` from where the carrier was expected.
    pub fn frequency_in_file(&self, hz: f64) -> f64 {
        self.offset_hz + hz
    }

    /// Reads on to `until`, or to the end of the file, and lets go of what lies before `from`.
    pub fn hold(&mut self, from: i64, until: i64) -> Result<(), Failure> {
        let stale = (from - self.first).clamp(0, self.samples.len() as i64) as usize;
        if stale > self.samples.len() / 2 {
            self.samples.drain(..stale);
            self.first += stale as i64;
        }
        while self.end() < until && self.file.is_some() {
            self.read_chunk()?;
        }
        Ok(())
    }

    fn read_chunk(&mut self) -> Result<(), Failure> {
        let Some(file) = &mut self.file else { return Ok(()) };
        let wanted = CHUNK * self.format.octets();
        let (mut octets, mut fresh) = (Vec::with_capacity(wanted), Vec::new());
        let read = file.take(wanted as u64).read_to_end(&mut octets);
        read.map_err(|cause| Failure::reading(&self.path, cause))?;
        self.format.convert(&octets, &mut fresh);
        match &mut self.resampler {
            Some(resampler) => resampler.process(&fresh, &mut self.samples),
            None => {
                tone::shift(&mut fresh, self.end(), -self.offset_hz, SAMPLE_RATE);
                self.samples.append(&mut fresh);
            }
        }
        if octets.len() < wanted {
            self.file = None;
            if let Some(resampler) = self.resampler.take() {
                resampler.finish(&mut self.samples);
            }
        }
        Ok(())
    }

    /// The stretch in memory, with zeros all round it.
    pub fn source(&self) -> impl Source {
        |start: i64, window: &mut [Sample]| {
            window.fill(Sample::ZERO);
            let (from, to) = (start.max(self.first), (start + window.len() as i64).min(self.end()));
            if from < to {
                let held = &self.samples[(from - self.first) as usize..(to - self.first) as usize];
                window[(from - start) as usize..][..held.len()].copy_from_slice(held);
            }
        }
    }
}
