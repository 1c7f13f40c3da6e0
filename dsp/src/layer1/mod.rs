//! Layer 1 of one carrier in one direction, a timeslot at a time.
//!
//! ```text
//! Request::Send → Encoder → Burst → modulate → samples          (Transmitter)
//! Received ← Decoder ← SoftBurst ← demodulator ← samples        (Receiver)
//! ```

mod assembler;
mod blocks;
mod channels;
mod decoder;
mod encoder;
mod receiver;
mod transmitter;

pub use decoder::Decoder;
pub use encoder::{Encoder, Refused};
pub use receiver::Receiver;
pub use transmitter::Transmitter;
