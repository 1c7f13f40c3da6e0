//! A look at a carrier's samples from another thread. Until someone looks, it costs the sample path
//! one atomic load for each frame; it never makes that path wait or allocate.

use ascibts_dsp::{FRAME_SAMPLES, Sample};
use ascibts_proto::band::Direction;
use std::{
    sync::{
        Mutex, PoisonError,
        atomic::{
            AtomicU32, AtomicUsize,
            Ordering::{Acquire, Relaxed, Release},
        },
    },
    thread,
    time::Duration,
};

const NOBODY: usize = usize::MAX;

/// How often, and how many times, a viewer checks whether its frames have come.
const POLL: Duration = Duration::from_millis(5);
const POLLS: usize = 100;

struct Plate {
    /// The carrier whose next frame is to be copied.
    wanted: AtomicUsize,
    samples: Vec<[AtomicU32; 2]>,
}

impl Default for Plate {
    fn default() -> Self {
        let samples = (0..FRAME_SAMPLES).map(|_| Default::default()).collect();
        Self { wanted: NOBODY.into(), samples }
    }
}

#[derive(Default)]
pub struct Scope {
    /// For the downlink and the uplink.
    plates: [Plate; 2],
    /// Viewers take turns.
    turn: Mutex<()>,
}

impl Scope {
    /// Called by the sample path with each frame.
    pub fn offer(&self, carrier: usize, direction: Direction, samples: &[Sample]) {
        let plate = &self.plates[usize::from(direction == Direction::Uplink)];
        if plate.wanted.load(Acquire) == carrier {
            for ([re, im], sample) in plate.samples.iter().zip(samples) {
                re.store(sample.re.to_bits(), Relaxed);
                im.store(sample.im.to_bits(), Relaxed);
            }
            plate.wanted.store(NOBODY, Release);
        }
    }

    /// A carrier's next downlink frame and uplink frame, unless no samples flow.
    pub fn look(&self, carrier: usize) -> Option<[Vec<Sample>; 2]> {
        let _turn = self.turn.lock().unwrap_or_else(PoisonError::into_inner);
        self.plates.iter().for_each(|plate| plate.wanted.store(carrier, Release));
        (0..POLLS).find(|_| {
            thread::sleep(POLL);
            self.plates.iter().all(|plate| plate.wanted.load(Acquire) == NOBODY)
        })?;
        let float = |bits: &AtomicU32| f32::from_bits(bits.load(Relaxed));
        let sample = |[re, im]: &[AtomicU32; 2]| Sample::new(float(re), float(im));
        Some(self.plates.each_ref().map(|plate| plate.samples.iter().map(sample).collect()))
    }
}
