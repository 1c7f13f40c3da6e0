//! What both ends of a GSM interface share: identities, TDMA time, multiframe tables, message
//! codecs and LAPDm. Nothing here does I/O or reads a clock.

pub mod band;
pub mod multiframe;
pub mod phy;
pub mod time;
