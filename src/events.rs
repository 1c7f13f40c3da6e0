//! Events for people and programs: a line of `events.jsonl`, and a line of the story.

use crate::config::{Config, dispatcher};
use ascibts_proto::{
    asci::{Priority, Service, TalkerPriority},
    event::{Event, Kind, Party},
    identity::Imsi,
    time::{FrameNumber, Instant},
};
use serde::Serialize;
use std::{collections::BTreeMap, fmt};

/// An event with its time, and with names for its numbers.
#[derive(Clone, Debug, Serialize)]
pub struct Entry {
    /// Seconds since the start.
    pub time: f64,
    #[serde(rename = "fn")]
    pub frame: u32,
    #[serde(flatten)]
    pub kind: Kind,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub who: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cell: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<u32>,
    /// The call reference.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub call: Option<u32>,
}

/// The names that a configuration gives.
#[derive(Clone)]
pub struct Directory {
    subscribers: BTreeMap<Imsi, String>,
    dispatchers: BTreeMap<String, String>,
    mscs: BTreeMap<String, String>,
    cells: BTreeMap<u16, String>,
    groups: BTreeMap<u32, u32>,
}

impl Directory {
    pub fn new(config: &Config) -> Self {
        Self {
            subscribers: config
                .subscribers
                .iter()
                .map(|entry| (entry.subscription.imsi, entry.name.clone()))
                .collect(),
            dispatchers: dispatcher::names(&config.dispatchers, &config.subscribers).collect(),
            mscs: config
                .msc
                .mscs
                .iter()
                .zip(&config.exchanges)
                .map(|(node, exchange)| (node.number.clone(), exchange.name.clone()))
                .collect(),
            cells: config.all_cells().map(|cell| (cell.ci(), cell.name.clone())).collect(),
            groups: config
                .msc
                .groups
                .iter()
                .filter_map(|group| Some((group.call()?.reference, group.id)))
                .collect(),
        }
    }

    pub fn entry(&self, now: Instant, frame: FrameNumber, mut event: Event) -> Entry {
        if let Kind::RelayJoined { msc } | Kind::RelayLost { msc, .. } = &mut event.kind
            && let Some(name) = self.mscs.get(msc)
        {
            msc.clone_from(name);
        }
        let who = event.who.and_then(|party| match party {
            Party::Subscriber(imsi) => {
                Some(self.subscribers.get(&imsi).cloned().unwrap_or_else(|| imsi.to_string()))
            }
            Party::Dispatcher(number) => {
                Some(self.dispatchers.get(&number).cloned().unwrap_or(number))
            }
            _ => None,
        });
        Entry {
            time: now.elapsed().as_micros() as f64 / 1e6,
            frame: frame.get(),
            kind: event.kind,
            who,
            cell: event
                .cell
                .map(|ci| self.cells.get(&ci).cloned().unwrap_or_else(|| ci.to_string())),
            group: event.group.or_else(|| self.groups.get(&event.call?).copied()),
            call: event.call,
        }
    }
}

fn level(priority: Priority) -> String {
    if priority == Priority::None { String::new() } else { format!(" at priority {priority}") }
}

fn standing(priority: TalkerPriority) -> String {
    if priority == TalkerPriority::Normal {
        String::new()
    } else {
        format!(" as {priority} talker")
    }
}

impl Entry {
    /// What happened, as a sentence without its time and place.
    pub fn sentence(&self) -> String {
        let who = self.who.as_deref().unwrap_or("the network");
        let group =
            self.group.or(self.call).map_or("the call".into(), |group| format!("group {group}"));
        match &self.kind {
            Kind::Camped => format!("{who} finds the cell"),
            Kind::NoService => format!("{who} loses the cell"),
            Kind::CallRequested => format!("{who} presses the key to call {group}"),
            Kind::Connected => format!("{who} is through to {group}, and may speak"),
            Kind::CallRejected { cause } => format!("{who} cannot call {group}: {cause}"),
            Kind::Notified { emergency: true, .. } => {
                format!("{who} is told of an emergency in {group}")
            }
            Kind::Notified { priority, .. } => {
                format!("{who} is told of a call in {group}{}", level(*priority))
            }
            Kind::Joined => format!("{who} listens to {group}"),
            Kind::Left { cause } => format!("{who} leaves {group}: {cause}"),
            Kind::SpeechHeard => format!("{who} hears speech in {group}"),
            Kind::TalkRequested { priority } => {
                format!("{who} presses the key to talk{}", standing(*priority))
            }
            Kind::UplinkGained => format!("{who} is on the uplink"),
            Kind::UplinkDenied { cause } => format!("{who} does not get the uplink: {cause}"),
            Kind::UplinkLost { cause } => format!("{who} is off the uplink: {cause}"),
            Kind::Muted { muted } => {
                format!("{who}'s loudspeaker is {}", if *muted { "muted" } else { "unmuted" })
            }
            Kind::EmergencyIndicated { set } => {
                format!("{who} sees emergency mode {}", if *set { "set" } else { "reset" })
            }
            Kind::TalkerInfo { text } => format!("{who} sees that the talker is {text:?}"),
            Kind::MessageReceived { text } => format!("{who} receives the message {text:?}"),
            Kind::AcknowledgementDue => format!("{who} is to acknowledge the call of {group}"),
            Kind::Paged => format!("{who} is paged"),
            Kind::CommandRefused { cause } => format!("{who} cannot do that: {cause}"),
            Kind::ChannelRequested => "a mobile asks for a channel".into(),
            Kind::AccessRejected => "there is no channel for it".into(),
            Kind::ChannelActivated { channel, purpose: "group", .. } => {
                format!("{channel} becomes the channel of {group}")
            }
            Kind::ChannelActivated { channel, .. } => format!("{channel} is assigned"),
            Kind::ChannelFreed { channel, .. } => format!("{channel} is free"),
            Kind::ChannelPreempted { .. } => {
                format!("{group} loses its channel to a call of higher priority")
            }
            Kind::ChannelQueued => format!("{group} waits for a channel"),
            Kind::AssignmentFailed { cause } => format!("{group} gets no channel: {cause}"),
            Kind::NotificationSent => format!("the call of {group} is notified"),
            Kind::NotificationAnswered => format!("a listener asks for the channel of {group}"),
            Kind::NoListeners => format!("nobody listens to {group}, so its channel is released"),
            Kind::UplinkGranted => format!("the uplink of {group} is granted"),
            Kind::RadioLinkFailed => "a mobile has fallen silent".into(),
            Kind::HandedOver => format!("a mobile in {group} is handed over to this cell"),
            Kind::Attached => format!("{who} is attached"),
            Kind::AttachRefused { cause } => format!("{who} is not let in: {cause}"),
            Kind::Detached => format!("{who} is detached"),
            Kind::CallEstablished { service, priority } => {
                let what = if *service == Service::Vbs { "broadcast to" } else { "call in" };
                format!("{who} has set up a {what} {group}{}", level(*priority))
            }
            Kind::CallRefused { cause } => {
                format!("the call of {who} to {group} is refused: {cause}")
            }
            Kind::CallReleased { cause } => format!("the call of {group} ends: {cause}"),
            Kind::TalkerStarted { priority } => {
                format!("{who} talks to {group}{}", standing(*priority))
            }
            Kind::TalkerStopped { cause } => format!("{who} stops talking: {cause}"),
            Kind::EmergencySet => format!("{who} sets emergency mode in {group}"),
            Kind::EmergencyReset => format!("{who} resets emergency mode in {group}"),
            Kind::DispatcherJoined => format!("dispatcher {who} is in {group}"),
            Kind::DispatcherLeft { cause } => {
                format!("dispatcher {who} is out of {group}: {cause}")
            }
            Kind::TalkerMuted { muted } => format!(
                "{who} {} the talker's loudspeaker in {group}",
                if *muted { "mutes" } else { "unmutes" }
            ),
            Kind::RelayJoined { msc } => format!("relay {msc} carries {group}"),
            Kind::RelayLost { msc, cause } => format!("relay {msc} is out of {group}: {cause}"),
            Kind::Reloaded => "the configuration is reloaded".into(),
            Kind::ReloadRefused { cause } => {
                format!("the configuration is refused, and the old one stays in force: {cause}")
            }
            Kind::MessageSent => format!("a short message is sent to {group}"),
            Kind::Dropped { interface, cause } => {
                format!("a message on the {interface} interface is dropped: {cause}")
            }
            Kind::RunEnded { channels_in_use, .. } => {
                format!("the run ends with {channels_in_use} channels in use")
            }
            other => other.name().replace('_', " "),
        }
    }
}

/// A line of the story.
impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:8.3} s  {:<8} {}",
            self.time,
            self.cell.as_deref().unwrap_or(""),
            self.sentence()
        )
    }
}
