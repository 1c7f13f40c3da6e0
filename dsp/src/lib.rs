//! The GSM physical layer: samples to bursts to blocks, and back.
//!
//! Signals are complex baseband at four samples a symbol. Bit 0 of a burst that is on time fills
//! the first four samples of its timeslot, so the ramp before it lies in the timeslot before.

mod antenna;
#[doc(hidden)]
pub mod bench;
mod burst;
mod cipher;
mod coding;
mod demod;
pub mod fading;
pub mod filter_bank;
mod gmsk;
mod layer1;
mod lowpass;
pub mod noise;
#[cfg(test)]
mod outside;
pub mod quality;
pub mod resample;
mod simd;
pub mod sync;
pub mod tone;

pub use antenna::Antenna;
pub use burst::{Burst, SoftBurst};
pub use gmsk::modulate;
pub use layer1::{Decoder, Encoder, Receiver, Refused, Transmitter};
pub use simd::instruction_set;

/// One sample. A burst at full power has magnitude 1.
pub type Sample = num_complex::Complex32;

/// Samples in a symbol period.
pub const SAMPLES_PER_SYMBOL: usize = 4;

/// Samples a second.
pub const SAMPLE_RATE: f64 = ascibts_proto::time::SYMBOL_RATE * SAMPLES_PER_SYMBOL as f64;

/// Samples in a timeslot of 156.25 symbols.
pub const SLOT_SAMPLES: usize = 625;

/// Samples in a TDMA frame.
pub const FRAME_SAMPLES: usize = 8 * SLOT_SAMPLES;

/// Samples by which a [`TxSlot`] begins before its timeslot, to hold the ramp.
pub const TX_LEAD: usize = 16;

/// Samples by which an [`RxWindow`] begins before its timeslot.
pub const RX_LEAD: usize = 40;

/// Samples in an [`RxWindow`].
pub const RX_SAMPLES: usize = 704;

/// One burst with its ramps. Those of successive timeslots join up with no gap or overlap.
pub type TxSlot = [Sample; SLOT_SAMPLES];

/// A timeslot with a margin on each side, for echoes and bursts that are early or late.
pub type RxWindow = [Sample; RX_SAMPLES];
