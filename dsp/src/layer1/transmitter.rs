//! Blocks to samples.

use super::{Encoder, Refused};
use crate::{SLOT_SAMPLES, Sample, TxSlot, burst::Burst, gmsk::modulate};
use ascibts_proto::{
    band::Direction,
    phy::{Bsic, Request},
    time::{FrameNumber, Timeslot},
};

/// An [`Encoder`] and a modulator: the sending half of one carrier.
pub struct Transmitter(Encoder);

impl Transmitter {
    /// A transmitter that is silent until it is given blocks.
    pub fn new(direction: Direction) -> Self {
        Self::with(Encoder::new(direction))
    }

    /// A transmitter for the downlink of a BCCH carrier, which adds FCCH, SCH and dummy bursts.
    pub fn bcch_carrier(bsic: Bsic) -> Self {
        Self::with(Encoder::bcch_carrier(bsic))
    }

    fn with(encoder: Encoder) -> Self {
        // This builds the modulator's tables before they are needed in a hurry.
        modulate(&Burst::DUMMY, &mut [Sample::ZERO; SLOT_SAMPLES]);
        Self(encoder)
    }

    /// As [`Encoder::request`].
    pub fn request(&mut self, request: &Request) -> Result<(), Refused> {
        self.0.request(request)
    }

    /// Writes the burst of this timeslot. If there is none, returns false and writes nothing.
    /// Timeslots may be left out, but each must be asked for in the order of its frames.
    pub fn slot(&mut self, frame: FrameNumber, timeslot: Timeslot, samples: &mut TxSlot) -> bool {
        self.0.burst(frame, timeslot).inspect(|burst| modulate(burst, samples)).is_some()
    }
}
