//! A group-call mobile. Nothing here does I/O or reads a clock.
//!
//! [`Mobile`] is its protocols, which deal in blocks; [`modem::Modem`] turns those into samples.

mod config;
pub mod modem;
mod station;

pub use config::{Config, GroupKey, Membership};
pub use station::Mobile;

use ascibts_proto::{
    asci::TalkerPriority,
    event::Event,
    phy::{MobileRequest, SpeechFrame},
};

/// What the user does.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// Switches on: finds a cell, attaches, and from then on joins its groups' calls by itself.
    On,
    /// Switches off. An idle mobile detaches first; one in a call falls silent at once.
    Off,
    /// Starts a call of this group, and talks.
    Call(u32, TalkerPriority),
    /// Asks for the uplink.
    Talk(TalkerPriority),
    /// Gives up the uplink.
    Listen,
    /// Ends the call if the user started it; otherwise leaves it and ignores it from now on.
    Hangup,
    /// Stops ignoring the calls that the user has left.
    Rejoin,
    /// Asks to end emergency mode.
    ResetEmergency,
    /// Makes a group active or inactive on the SIM.
    SetActive(u32, bool),
    /// Speaks these frames as soon as the user has the uplink. Silence follows.
    Say(Vec<SpeechFrame>),
    /// Makes a point-to-point call to this number, as a mobile dispatcher.
    Dial(String),
    /// Presses these keys in such a call.
    Keys(String),
}

/// What a mobile wants done or known.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Output {
    /// For its physical layer.
    Phy(MobileRequest),
    /// Speech for the user's ear.
    Heard(SpeechFrame),
    /// For the log.
    Event(Event),
}
