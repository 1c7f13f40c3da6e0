//! A group-call mobile. Nothing here does I/O or reads a clock.

pub mod modem;
