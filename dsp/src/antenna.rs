//! The edge between a mobile's modem and its radio.

use crate::Sample;
use ascibts_proto::band::Arfcn;

/// A mobile's radio. Time is the radio's own count of samples at [`SAMPLE_RATE`](crate::SAMPLE_RATE),
/// the same in both directions, and bears no known relation to any cell's frames.
pub trait Antenna {
    /// Fills `samples` with the downlink of `arfcn` from sample `start` on. Windows may overlap.
    /// Whatever the radio did not hear is zero.
    fn receive(&mut self, arfcn: Arfcn, start: u64, samples: &mut [Sample]);

    /// Sends `samples` on the uplink of `arfcn` from sample `start` on.
    fn transmit(&mut self, arfcn: Arfcn, start: u64, samples: &[Sample]);
}
