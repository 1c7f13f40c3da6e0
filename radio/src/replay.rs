//! A radio that receives from recordings, as fast as it is read, and sends nothing.

use crate::{Delivery, Error, Radio, sigmf::Reader};
use ascibts_dsp::{SLOT_SAMPLES, Sample};

/// Plays one recording on each carrier, until the shortest ends.
pub struct Replay {
    recordings: Vec<Reader>,
    silence: usize,
    buffers: Vec<Vec<Sample>>,
}

impl Replay {
    /// A radio on which the recordings begin at time `start`.
    pub fn new(recordings: Vec<Reader>, start: usize) -> Self {
        let buffers = vec![vec![Sample::ZERO; SLOT_SAMPLES]; recordings.len()];
        Self { recordings, silence: start, buffers }
    }
}

impl Radio for Replay {
    fn receive(&mut self, sink: &mut dyn FnMut(usize, &[Sample])) -> Result<bool, Error> {
        let mut count = self.silence.min(SLOT_SAMPLES);
        self.silence -= count;
        if count == 0 {
            count = SLOT_SAMPLES;
            for (recording, buffer) in self.recordings.iter_mut().zip(&mut self.buffers) {
                count = count.min(recording.read(buffer)?);
            }
        }
        for (carrier, buffer) in self.buffers.iter().enumerate() {
            sink(carrier, &buffer[..count]);
        }
        Ok(count > 0)
    }

    fn transmit(&mut self, _start: i64, _carriers: &[Vec<Sample>]) -> Delivery {
        Delivery::Untimed
    }

    fn is_stepped(&self) -> bool {
        true
    }
}
