//! The codecs of the E interface, between MSCs.

pub(crate) mod isup;
pub(crate) mod map;
mod syntax;
pub(crate) mod tcap;

/// The name of the interface in events.
pub(crate) const E: &str = "E";
