//! The search for a cell on one carrier.

use super::{
    CellClock, Source,
    fcch::{SCAN_SAMPLES, Scanner, Tone},
};
use crate::{FRAME_SAMPLES, Sample};

/// Samples that a scan stays behind, so that the SCH after any tone in it has come by the next.
const BEHIND: i64 = 300;

/// Where the SCH is tried, in samples from where the tone puts it.
const TRIES: [i64; 5] = [0, -28, 28, -56, 56];

/// Looks for FCCH and SCH, a frame at a time, on a carrier up to 50 kHz off tune.
pub struct Search {
    scanner: Scanner,
    samples: Vec<Sample>,
    /// The tone of the step before, with its start on the source's count.
    tone: Option<Tone>,
    tones: u32,
}

impl Default for Search {
    fn default() -> Self {
        crate::demod::prepare();
        let samples = vec![Sample::ZERO; SCAN_SAMPLES];
        Self { scanner: Scanner::new(), samples, tone: None, tones: 0 }
    }
}

impl Search {
    /// Forgets what it has seen, to start on another carrier.
    pub fn restart(&mut self) {
        (self.tone, self.tones) = (None, 0);
    }

    /// How many bursts have looked like an FCCH.
    pub fn tones(&self) -> u32 {
        self.tones
    }

    /// Reads on, within the two frames before sample `until`, which should be a frame later each
    /// time. If that finds a cell, gives its clock, at the frame of the SCH.
    pub fn step(&mut self, source: &mut impl Source, until: i64) -> Option<CellClock> {
        if let Some(Tone { start, offset_hz }) = self.tone.take() {
            let at = |shift| start + FRAME_SAMPLES as i64 + shift;
            let found =
                TRIES.iter().find_map(|&shift| CellClock::acquire(source, at(shift), offset_hz));
            if found.is_some() {
                return found;
            }
        }
        let first = until - BEHIND - SCAN_SAMPLES as i64;
        source(first, &mut self.samples);
        self.tone = self
            .scanner
            .scan(&mut self.samples)
            .map(|tone| Tone { start: first + tone.start, ..tone });
        self.tones += u32::from(self.tone.is_some());
        None
    }
}
