//! Timestamped sample streams: SoapySDR, IQ files and simulated air.

pub mod air;
pub mod sigmf;
