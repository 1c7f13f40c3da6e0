//! The message ladder: signalling on the air and on the A interface, as the network saw it.

use super::{decode::Decoded, list::List};
use crate::{
    config::Config,
    network::{Hop, Output},
};
use ascibts_proto::{
    bssap::Primitive,
    lapdm::{Control, Frame, Side},
    multiframe::{Channel, Link},
    phy::{Block, Payload, Received, Request},
    rr::Short,
    time::Instant,
};
use serde::Serialize;
use std::{collections::HashMap, time::Duration};

/// Room for about 10,000 messages.
const BYTES: usize = 3 << 20;

/// A periodic message that comes again within this time is counted, and not listed anew.
const REPEAT_WITHIN: Duration = Duration::from_secs(6);

/// The longest layer 3 message (TS 44.006 5.8.5).
const MAX_MESSAGE: usize = 251;

/// One stream of blocks.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Place {
    cell: usize,
    carrier: usize,
    channel: Channel,
    link: Link,
    uplink: bool,
}

#[derive(Default)]
struct Stream {
    /// The segments so far of a message, and the N(S) of the latest I frame.
    partial: Vec<u8>,
    sent: Option<u8>,
    periodic: Vec<Periodic>,
}

/// A message that is sent again and again.
struct Periodic {
    name: &'static str,
    octets: Vec<u8>,
    place: usize,
    last: Instant,
}

#[derive(Serialize)]
struct Rung<'a> {
    time: f64,
    /// Towards the MSC.
    up: bool,
    #[serde(flatten)]
    leg: Leg,
    #[serde(flatten)]
    message: &'a Decoded,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Leg {
    Um { cell: usize, arfcn: u16, channel: String, sacch: bool, frame: u32, hex: String },
    A { bss: usize, connection: Option<String> },
}

pub struct Ladder {
    /// Of each carrier of each cell.
    arfcns: Vec<Vec<u16>>,
    streams: HashMap<Place, Stream>,
    rungs: List,
    /// For each rung, how often it came again.
    repeats: Vec<u64>,
}

impl Ladder {
    pub(super) fn new(config: &Config) -> Self {
        let carriers = config.cells.iter().map(|cell| &cell.config.carriers);
        Self {
            arfcns: carriers.map(|all| all.iter().map(|one| one.arfcn.get()).collect()).collect(),
            streams: HashMap::new(),
            rungs: List::new(BYTES),
            repeats: Vec::new(),
        }
    }

    pub fn output(&mut self, now: Instant, output: &Output) {
        match *output {
            Output::Phy { cell, carrier, request: Request::Send(ref block) } => {
                self.block(now, cell, carrier, false, block)
            }
            Output::Phy { cell, carrier, request: Request::Close(channel) } => {
                self.streams.retain(|place, _| {
                    (place.cell, place.carrier, place.channel) != (cell, carrier, channel)
                })
            }
            Output::Signalled(ref hop) => self.hop(now, hop),
            _ => {}
        }
    }

    pub fn uplink(&mut self, now: Instant, cell: usize, carrier: usize, received: &Received) {
        self.block(now, cell, carrier, true, &received.block);
    }

    fn hop(&mut self, now: Instant, hop: &Hop) {
        let (connection, octets) = match &hop.primitive {
            _ if self.rungs.is_full() => return,
            Primitive::Unitdata(octets) => (None, octets),
            Primitive::Connect(id, octets) | Primitive::Data(id, octets) => (Some(id), octets),
            _ => return,
        };
        let leg = Leg::A { bss: hop.bss, connection: connection.map(|id| format!("{id:?}")) };
        self.add(now, hop.to_msc, leg, &Decoded::bssap(octets));
    }

    fn block(&mut self, now: Instant, cell: usize, carrier: usize, uplink: bool, block: &Block) {
        let Block { frame, channel, link, payload } = *block;
        let place = Place { cell, carrier, channel, link, uplink };
        let found = match payload {
            _ if self.rungs.is_full() => None,
            Payload::Control(octets) => {
                let stream = self.streams.entry(place).or_default();
                stream.read(place, if link == Link::Sacch { &octets[2..] } else { &octets })
            }
            Payload::Access { value, .. } => {
                let name = if channel.kind.is_common() { "ChannelRequest" } else { "UplinkAccess" };
                Some((vec![value], Decoded::new("RR", name, format_args!("{{ value: {value} }}"))))
            }
            _ => None,
        };
        let Some((octets, message)) = found else { return };
        let stream = self.streams.entry(place).or_default();
        if let Some(earlier) = stream.repeated(now, message.name, &octets) {
            self.repeats[earlier] += 1;
            return;
        }
        let leg = Leg::Um {
            cell,
            arfcn: self.arfcns[cell][carrier],
            channel: channel.to_string(),
            sacch: link == Link::Sacch,
            frame: frame.get(),
            hex: hex::encode(&octets),
        };
        if let Some(listed) = self.add(now, uplink, leg, &message) {
            let periodic = Periodic { name: message.name, octets, place: listed, last: now };
            self.streams.entry(place).or_default().remember(periodic);
        }
    }

    fn add(&mut self, now: Instant, up: bool, leg: Leg, message: &Decoded) -> Option<usize> {
        let time = now.elapsed().as_micros() as f64 / 1e6;
        self.rungs.push(time, &Rung { time, up, leg, message }).inspect(|_| self.repeats.push(0))
    }

    pub(super) fn finish(self) -> String {
        format!(r#"{{"messages":{},"repeats":{:?}}}"#, self.rungs.finish(), self.repeats)
    }
}

impl Stream {
    /// The message that this frame completes, if it is worth a rung.
    fn read(&mut self, place: Place, octets: &[u8]) -> Option<(Vec<u8>, Decoded)> {
        let whole =
            |octets: &[u8], decode: fn(&[u8]) -> Decoded| Some((octets.to_vec(), decode(octets)));
        match octets {
            _ if place.channel.kind.is_common() => return whole(octets, Decoded::common),
            [first, ..] if Short::starts(*first) => return whole(octets, Decoded::short),
            // Format B4, whose length octet is a pseudo length.
            [3, 3, message @ ..] if place.link == Link::Sacch && !place.uplink => {
                return whole(message, Decoded::common);
            }
            _ => {}
        }
        let sender = if place.uplink { Side::Mobile } else { Side::Network };
        let frame = Frame::parse(octets, sender).ok()?;
        let name = match frame.control {
            Control::Information { send, .. } => {
                if self.sent.replace(send) == Some(send) || self.partial.len() > MAX_MESSAGE {
                    return None;
                }
                self.partial.extend(&frame.info);
                let message = (!frame.more).then(|| std::mem::take(&mut self.partial))?;
                return whole(&message, Decoded::layer3);
            }
            Control::Ui if !frame.info.is_empty() => return whole(&frame.info, Decoded::layer3),
            Control::Sabm => "SABM",
            Control::Ua => "UA",
            Control::Disc => "DISC",
            Control::Dm => "DM",
            _ => return None,
        };
        (self.sent, self.partial) = (None, Vec::new());
        match frame.control == Control::Sabm && !frame.info.is_empty() {
            true => whole(&frame.info, Decoded::layer3),
            false => Some((octets.to_vec(), Decoded::new("LAPDm", name, frame))),
        }
    }

    /// The rung that this message only repeats.
    fn repeated(&mut self, now: Instant, name: &str, octets: &[u8]) -> Option<usize> {
        self.periodic.retain(|earlier| now.since(earlier.last) <= REPEAT_WITHIN);
        let earlier = self.periodic.iter_mut().find(|earlier| {
            earlier.name == name && (earlier.octets == octets || name == "MeasurementReport")
        })?;
        earlier.last = now;
        Some(earlier.place)
    }

    fn remember(&mut self, message: Periodic) {
        let about_uplink = |name: &str| name.starts_with("Uplink") || name == "VgcsUplinkGrant";
        if about_uplink(message.name) {
            self.periodic.retain(|earlier| !about_uplink(earlier.name));
        }
        let periodic = [
            "SystemInformation",
            "NotificationNch",
            "NotificationFacch",
            "PagingRequest",
            "MeasurementReport",
            "UplinkFree",
            "UplinkBusy",
            "VgcsAdditionalInfo",
        ];
        if periodic.iter().any(|name| message.name.starts_with(name)) {
            self.periodic.push(message);
        }
    }
}
