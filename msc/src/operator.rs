//! What the operator can do to a call, and see of the MSC.

use crate::{
    Msc,
    call::{Attributes, Call, Origin},
};
use ascibts_proto::{
    asci::{CallId, Priority, Service, TalkerPriority},
    gcc::Cause,
    sms,
    time::Instant,
};
use serde::Serialize;

/// An operator's command about one call.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// Starts it, with the uplink free.
    Start,
    /// Ends it.
    End,
    /// Plays these samples, at 8 kHz, after any that are still playing.
    Play(Vec<i16>),
    /// Starts or stops copying its downlink to [`Output::Tapped`](crate::Output::Tapped).
    Tap(bool),
    /// Sends a short message to its listeners.
    Message(String),
    /// Resets emergency mode.
    ResetEmergency,
}

/// Why a command was not carried out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Refused {
    #[error("no group has this call reference")]
    UnknownCall,
    #[error("the call is already on-going")]
    Ongoing,
    #[error("the call is not on-going")]
    NotOngoing,
    #[error("emergency mode is not set")]
    NoEmergency,
    #[error("only the originator of a broadcast is heard")]
    NotOriginator,
    #[error("speech can be played only into a full-rate call")]
    Codec,
    #[error("at most ten minutes of speech can wait to be played")]
    SpeechTooLong,
    #[error("a message holds 160 letters of the GSM alphabet, or 70 of any other")]
    MessageTooLong,
    #[error("the MSC is shutting down")]
    ShuttingDown,
}

/// An MSC at one moment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// Its calls.
    pub calls: Vec<CallStatus>,
    /// Every subscriber.
    pub subscribers: Vec<SubscriberStatus>,
    /// What it holds.
    pub held: Held,
    /// How many messages it has dropped.
    pub dropped: u64,
}

/// A call, as one MSC sees it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CallStatus {
    /// The call reference.
    pub reference: u32,
    /// The group ID.
    pub group: u32,
    /// Group call or broadcast.
    pub service: Service,
    /// The eMLPP level.
    pub priority: Priority,
    /// Whether its set-up is over.
    pub established: bool,
    /// Whether emergency mode is set.
    pub emergency: bool,
    /// Who has the uplink.
    pub talker: Option<TalkerStatus>,
    /// How many of its cells are this MSC's.
    pub cells: usize,
    /// How many of those have a channel.
    pub cells_established: usize,
    /// The numbers of the dispatchers in it.
    pub dispatchers: Vec<String>,
}

/// The holder of an uplink.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct TalkerStatus {
    /// Who it is, if this MSC knows.
    pub imsi: Option<String>,
    /// The CI of its cell, if this MSC knows.
    pub cell: Option<u16>,
    /// Its priority.
    pub priority: TalkerPriority,
}

/// A subscriber's registration.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SubscriberStatus {
    /// Whose it is.
    pub imsi: String,
    /// Whether it is attached.
    pub attached: bool,
    /// The CI of the cell where it was last heard from.
    pub cell: Option<u16>,
}

/// Counts of what an MSC holds. When nothing is going on, all are zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Held {
    /// Calls.
    pub calls: usize,
    /// Mobiles on a dedicated connection that are not yet in a call.
    pub mobiles: usize,
    /// Connections on the A interface.
    pub connections: usize,
    /// Circuits on the A interface.
    pub circuits: usize,
}

impl Held {
    /// Whether it holds nothing.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

impl Msc {
    /// Carries out an operator's command.
    pub fn command(&mut self, now: Instant, id: CallId, command: Command) -> Result<(), Refused> {
        self.cx.now = now;
        let known = self.cx.gcr.record(id).is_some();
        if command == Command::Start && !self.calls.contains_key(&id) {
            return self.start(id);
        }
        let done = self.with_call(id, |call, cx| match command {
            Command::Start => Err(Refused::Ongoing),
            Command::End => {
                call.end(cx, Cause::NORMAL_CALL_CLEARING, "ended by the operator", None);
                Ok(())
            }
            Command::Play(samples) => call.play(samples),
            Command::Tap(on) => {
                call.tap(on);
                Ok(())
            }
            Command::Message(_) if !call.is_established() => Err(Refused::NotOngoing),
            Command::Message(text) => sms::deliver(&id.reference.to_string(), &text)
                .map(|tpdu| call.distribute_message(cx, &tpdu))
                .ok_or(Refused::MessageTooLong),
            Command::ResetEmergency => {
                call.reset_emergency(cx, None, None).then_some(()).ok_or(Refused::NoEmergency)
            }
        });
        done.unwrap_or(Err(if known { Refused::NotOngoing } else { Refused::UnknownCall }))
    }

    fn start(&mut self, id: CallId) -> Result<(), Refused> {
        let cx = &mut self.cx;
        let group = cx.gcr.record(id).ok_or(Refused::UnknownCall)?;
        if self.closed {
            return Err(Refused::ShuttingDown);
        }
        let attributes = Attributes::new(cx, id, group);
        let mut call = Call::new(cx, attributes, Origin::Operator);
        call.set_up(cx);
        self.calls.insert(id, call);
        Ok(())
    }

    /// What is going on.
    pub fn status(&self) -> Status {
        let subscribers = self.cx.vlr.records().map(|record| SubscriberStatus {
            imsi: record.subscription.imsi.to_string(),
            attached: record.seen.is_some(),
            cell: record.seen.map(|(ci, _)| ci),
        });
        Status {
            calls: self.calls.values().map(Call::status).collect(),
            subscribers: subscribers.collect(),
            held: Held {
                calls: self.calls.len(),
                mobiles: self.accesses.len() + self.waiting.len(),
                connections: self.cx.links.connections(),
                circuits: self.cx.links.circuits(),
            },
            dropped: self.cx.dropped,
        }
    }
}
