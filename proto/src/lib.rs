//! What both ends of a GSM interface share: identities, TDMA time, multiframe tables, message
//! codecs and LAPDm. Nothing here does I/O or reads a clock.
//!
//! Each protocol has an enum of its messages, with a `parse` that never panics and an `emit`.
//! Build a message with `..Default::default()`, since later releases may add optional elements.

pub mod asci;
pub mod band;
pub mod bcd;
pub mod bssap;
pub mod cc;
pub mod event;
pub mod gcc;
pub mod identity;
pub mod keys;
pub mod lapdm;
pub mod mm;
pub mod multiframe;
pub mod phy;
pub mod rr;
pub mod rtp;
pub mod sigtran;
pub mod sms;
pub mod speech;
pub mod time;
pub mod unconfirmed;
mod wire;

pub use wire::Error;
