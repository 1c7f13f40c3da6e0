//! Streaming one carrier of a recording in, at four samples a symbol and near 0 Hz.

use super::input::{Damage, Samples};
use crate::failure::Failure;
use ascibts_dsp::{SAMPLE_RATE, Sample, resample::Resampler, sync::Source, tone};

/// Where a carrier is in a recording, and what must be undone to hear it.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// The recording's true rate.
    pub rate: f64,
    pub offset_hz: f64,
    pub swapped: bool,
    pub has_dc: bool,
}

impl Tuning {
    pub fn plain(rate: f64, offset_hz: f64) -> Self {
        Self { rate, offset_hz, swapped: false, has_dc: false }
    }
}

/// The mean of the samples that are not part of a gap.
pub fn mean(samples: &[Sample]) -> Sample {
    let present = samples.iter().filter(|&&sample| sample != Sample::ZERO).count();
    samples.iter().sum::<Sample>() / present.max(1) as f32
}

/// One carrier, of which only a stretch is in memory. Positions count samples at [`SAMPLE_RATE`].
pub struct Stretch {
    tuning: Tuning,
    resampler: Option<Resampler>,
    samples: Vec<Sample>,
    /// The position of the first of them.
    first: i64,
}

impl Stretch {
    pub fn new(tuning: Tuning) -> Self {
        let resampler = (tuning.rate != SAMPLE_RATE)
            .then(|| Resampler::new(tuning.rate, SAMPLE_RATE, tuning.offset_hz));
        Self { tuning, resampler, samples: Vec::new(), first: 0 }
    }

    /// Takes the recording's next samples, or none at its end.
    pub fn add(&mut self, mut fresh: Vec<Sample>) {
        let dc = if self.tuning.has_dc { mean(&fresh) } else { Sample::ZERO };
        if self.tuning.has_dc || self.tuning.swapped {
            for sample in fresh.iter_mut().filter(|sample| **sample != Sample::ZERO) {
                let Sample { re, im } = *sample - dc;
                *sample =
                    if self.tuning.swapped { Sample::new(im, re) } else { Sample::new(re, im) };
            }
        }
        match &mut self.resampler {
            _ if fresh.is_empty() => {
                self.resampler.take().into_iter().for_each(|last| last.finish(&mut self.samples))
            }
            Some(resampler) => resampler.process(&fresh, &mut self.samples),
            None => {
                tone::shift(&mut fresh, self.end(), -self.tuning.offset_hz, SAMPLE_RATE);
                self.samples.append(&mut fresh);
            }
        }
    }

    /// The position after the last sample that has been read.
    pub fn end(&self) -> i64 {
        self.first + self.samples.len() as i64
    }

    /// The samples in memory, with zeros all round them.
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

/// A [`Stretch`] that moves along a recording.
pub struct Recording {
    input: Samples,
    ended: bool,
    /// The sample of the file at position 0.
    origin: u64,
    stretch: Stretch,
}

impl Recording {
    pub fn new(input: Samples, tuning: Tuning) -> Self {
        Self { origin: input.position, input, ended: false, stretch: Stretch::new(tuning) }
    }

    pub fn end(&self) -> i64 {
        self.stretch.end()
    }

    pub fn source(&self) -> impl Source {
        self.stretch.source()
    }

    pub fn damage(&self) -> Damage {
        self.input.damage
    }

    /// The sample of the file that lies at a position.
    pub fn sample_in_file(&self, position: f64) -> i64 {
        (self.origin as f64 + position * self.stretch.tuning.rate / SAMPLE_RATE).round() as i64
    }

    /// Seconds from the start of the file to a position.
    pub fn seconds(&self, position: i64) -> f64 {
        (self.sample_in_file(position as f64) as f64 / self.stretch.tuning.rate).max(0.0)
    }

    /// Where in the recording a frequency lies that is `hz` from where the carrier was expected.
    pub fn frequency_in_file(&self, hz: f64) -> f64 {
        self.stretch.tuning.offset_hz + hz
    }

    /// Reads on to `until`, or to the end of the file, and lets go of what lies before `from`.
    pub fn hold(&mut self, from: i64, until: i64) -> Result<(), Failure> {
        let Stretch { samples, first, .. } = &mut self.stretch;
        let stale = (from - *first).clamp(0, samples.len() as i64) as usize;
        if stale > samples.len() / 4 {
            samples.drain(..stale);
            *first += stale as i64;
        }
        while self.end() < until && !self.ended {
            let fresh = self.input.chunk()?;
            self.ended = fresh.is_empty();
            self.stretch.add(fresh);
        }
        Ok(())
    }
}
