//! What happened: the one stream that feeds the log, the report, the console and the tests.

use crate::{
    asci::{Priority, Service, TalkerPriority},
    identity::Imsi,
};
use serde::Serialize;

/// Whom an event is about.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Party {
    /// A subscriber.
    Subscriber(Imsi),
    /// A dispatcher, by its number.
    Dispatcher(String),
}

/// Something that happened, and where and to whom, as far as its source knows.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Event {
    /// What happened.
    pub kind: Kind,
    /// To whom.
    pub who: Option<Party>,
    /// In the cell with this CI.
    pub cell: Option<u16>,
    /// In this group.
    pub group: Option<u32>,
    /// In the call with this reference.
    pub call: Option<u32>,
}

impl Event {
    /// Says whom it is about.
    pub fn who(self, who: impl Into<Option<Party>>) -> Self {
        Self { who: who.into(), ..self }
    }

    /// Says in which cell.
    pub fn cell(self, ci: impl Into<Option<u16>>) -> Self {
        Self { cell: ci.into(), ..self }
    }

    /// Says in which group.
    pub fn group(self, group: impl Into<Option<u32>>) -> Self {
        Self { group: group.into(), ..self }
    }

    /// Says in which call.
    pub fn call(self, reference: impl Into<Option<u32>>) -> Self {
        Self { call: reference.into(), ..self }
    }
}

impl From<Kind> for Event {
    fn from(kind: Kind) -> Self {
        Self { kind, who: None, cell: None, group: None, call: None }
    }
}

/// The kinds of event. Their names and fields are those of `events.jsonl`, and never change.
#[derive(Clone, Debug, PartialEq, Serialize, strum::VariantNames, strum::IntoStaticStr)]
#[serde(tag = "event", rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Kind {
    // From a mobile.
    /// It has chosen a cell and read its system information.
    Camped,
    /// It hears no cell any more.
    NoService,
    /// The user has pressed the key that starts a call.
    CallRequested,
    /// Its call is through, and the user may speak.
    Connected,
    /// Its call did not come about.
    CallRejected { cause: String },
    /// It has learnt of a call of one of its groups.
    Notified { priority: Priority, emergency: bool },
    /// It has started to listen to a call.
    Joined,
    /// It has stopped taking part in a call.
    Left { cause: String },
    /// The first speech after a silence has reached it.
    SpeechHeard,
    /// The user has pressed the key to talk.
    TalkRequested { priority: TalkerPriority },
    /// It is on the uplink.
    UplinkGained,
    /// It did not get the uplink.
    UplinkDenied { cause: String },
    /// It is off the uplink.
    UplinkLost { cause: String },
    /// The network has muted or unmuted its downlink while it talks.
    Muted { muted: bool },
    /// It has been told that emergency mode is set or reset.
    EmergencyIndicated { set: bool },
    /// It has been told who is talking.
    TalkerInfo { text: String },
    /// It has received a group's short message.
    MessageReceived { text: String },
    /// It was in a call that asks for an acknowledgement, which is an application's to send.
    AcknowledgementDue,
    /// It has been paged.
    Paged,
    /// It cannot do what the user asked.
    CommandRefused { cause: String },

    // From a BSS.
    /// A request on the RACH.
    ChannelRequested,
    /// A request on the RACH found no channel.
    AccessRejected,
    /// A channel is in use.
    ChannelActivated { arfcn: u16, channel: String, timeslot: u8, purpose: &'static str },
    /// A channel is free again.
    ChannelFreed { arfcn: u16, channel: String, timeslot: u8 },
    /// A channel was taken for a call of higher priority. Levels are those of TS 48.008: 1 is highest.
    ChannelPreempted { level: u8, by_level: u8 },
    /// A call waits for a channel.
    ChannelQueued,
    /// A cell cannot have a channel for a call.
    AssignmentFailed { cause: String },
    /// A call's first notification has gone out in a cell.
    NotificationSent,
    /// A listener has answered a notification that named no channel.
    NotificationAnswered,
    /// Nobody listens in a cell, so its channel is released.
    NoListeners,
    /// An uplink access has been granted.
    UplinkGranted,
    /// A mobile no longer answers.
    RadioLinkFailed,
    /// A mobile has been handed over to this cell.
    HandedOver,

    // From an MSC.
    /// A subscriber has updated its location.
    Attached,
    /// A mobile was not let in.
    AttachRefused { cause: String },
    /// A subscriber has switched off.
    Detached,
    /// A call is set up.
    CallEstablished { service: Service, priority: Priority },
    /// A request for a call was refused.
    CallRefused { cause: String },
    /// A call has ended.
    CallReleased { cause: String },
    /// The uplink has a talker.
    TalkerStarted { priority: TalkerPriority },
    /// The talker has gone.
    TalkerStopped { cause: String },
    /// Emergency mode is set.
    EmergencySet,
    /// Emergency mode is reset.
    EmergencyReset,
    /// A dispatcher is in the call.
    DispatcherJoined,
    /// A dispatcher has left the call, or could not be reached.
    DispatcherLeft { cause: String },
    /// A dispatcher has muted or unmuted the talker's downlink.
    TalkerMuted { muted: bool },
    /// The relay MSC with this number carries the call.
    RelayJoined { msc: String },
    /// A relay MSC has dropped out of the call, or could not be brought into it.
    RelayLost { msc: String, cause: String },
    /// A short message has been sent to the listeners.
    MessageSent,
    /// The groups, subscribers and dispatchers have been read again.
    Reloaded,
    /// The file could not be read again, so the old one stays in force.
    ReloadRefused { cause: String },

    // From the simulator.
    /// The run is over. It is `idle` if no part of the network holds anything.
    RunEnded { channels_in_use: usize, calls: usize, idle: bool },

    // From any part.
    /// A message made no sense, or none in that state.
    Dropped { interface: &'static str, cause: String },
}

impl Kind {
    /// The name of every kind.
    pub const NAMES: &[&str] = <Self as strum::VariantNames>::VARIANTS;

    /// Its name in the event log.
    pub fn name(&self) -> &'static str {
        self.into()
    }
}
