//! What the protocol thread sees of the air: a clock, and blocks in both directions.

use crate::failure::Failure;
use ascibts_proto::phy::{Received, Request};

/// Frames count from the start of the run, and carriers are numbered through all cells.
#[derive(Clone, Copy, Debug)]
pub enum Report {
    Block {
        carrier: usize,
        received: Received,
    },
    /// The blocks of `received` frames have been reported, and the frames before `until` are due.
    Tick {
        received: u64,
        until: u64,
    },
}

/// A clock source, with whatever physical layer it drives.
pub trait Layer1 {
    /// Waits for the next report. `None` means that time has ended.
    fn next(&mut self) -> Option<Report>;

    /// Takes a request for the frame that is being made.
    fn request(&mut self, carrier: usize, request: Request);

    /// That frame has all its requests.
    fn end_frame(&mut self);

    /// The network began to shut down at the tick for `received` frames.
    fn note_shut_down(&mut self, _received: u64) {}

    /// Sends the frames that are made, and turns the transmitter off.
    fn finish(self: Box<Self>) -> Result<(), Failure>;
}
