//! One group call or broadcast in one MSC: its set-up and release (TS 43.068 and 43.069 11.4).

mod area;
mod bridge;
mod speech;
mod uplink;

use crate::{
    CallStatus, Group,
    caller::{Caller, Channel, News},
    context::Context,
    links::{A, Part, User},
};
use area::Area;
use ascibts_proto::{
    asci::{CallId, CallReference, Service, VstkRand},
    bssap::{self, AssignmentRequirement, Bssap, Bssmap},
    event::{Event, Kind, Party},
    gcc::{self, Cause},
    identity::Imsi,
    keys::{self, Key},
    phy::Algorithm,
    time::Instant,
};
use bridge::Bridge;
use rand::Rng;
use std::{collections::BTreeMap, sync::Arc};
use uplink::{Seat, Talker};

/// The key of one call (TS 43.020 annex F).
#[derive(Clone, Copy)]
pub(crate) struct ShortTermKey {
    pub algorithm: Algorithm,
    pub rand: VstkRand,
    pub vstk: Key,
}

/// What stays the same throughout a call.
pub(crate) struct Attributes {
    pub id: CallId,
    pub group: Arc<Group>,
    pub reference: CallReference,
    pub key: Option<ShortTermKey>,
}

impl Attributes {
    /// Those of a new call, with a new key.
    pub fn new(cx: &mut Context, id: CallId, group: Arc<Group>) -> Self {
        let key = group.cipher.map(|cipher| {
            let rand = VstkRand(cx.random.random::<u64>() >> (64 - 36));
            let vstk = keys::short_term_key(cipher.key, rand);
            ShortTermKey { algorithm: cipher.algorithm, rand, vstk }
        });
        Self { id, reference: group.reference(id), group, key }
    }

    /// When a cell is to get its channel. The originator of a group call cannot wait for listeners.
    fn requirement(&self, ci: u16, origin: Option<u16>) -> AssignmentRequirement {
        match *self.group.cell_requirements.get(&ci).unwrap_or(&self.group.requirement) {
            AssignmentRequirement::Delayed
                if origin == Some(ci) && self.id.service == Service::Vgcs =>
            {
                AssignmentRequirement::OnDemand
            }
            requirement => requirement,
        }
    }
}

/// Who started a call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// With the identifier that the network uses in its transaction.
    Subscriber {
        imsi: Imsi,
        transaction: u8,
    },
    Operator,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// Txx runs. `covered` once the cell of origin, or any cell if there is none, is assigned.
    SettingUp {
        txx: Instant,
        cell: Option<u16>,
        covered: bool,
    },
    Established,
    Ended,
}

pub(crate) struct Call {
    attributes: Attributes,
    origin: Origin,
    phase: Phase,
    areas: BTreeMap<usize, Area>,
    /// The originator, until it first gives up the uplink.
    caller: Option<Caller>,
    talker: Option<Talker>,
    emergency: bool,
    /// When the uplink was last in use, or anyone else spoke.
    last_activity: Instant,
    bridge: Bridge,
}

impl Call {
    pub fn new(cx: &Context, attributes: Attributes, origin: Origin) -> Self {
        let mut areas = BTreeMap::new();
        for cell in attributes.group.cells.iter().filter_map(|&ci| cx.gcr.cell(ci)) {
            areas.entry(cell.bss).or_insert_with(|| Area::new(cell.bss)).add(cell);
        }
        Self {
            attributes,
            origin,
            phase: Phase::SettingUp {
                txx: cx.now + cx.config.timers.txx,
                cell: None,
                covered: false,
            },
            areas,
            caller: None,
            talker: None,
            emergency: false,
            last_activity: cx.now,
            bridge: Bridge::default(),
        }
    }

    /// Makes the originator the first talker.
    pub fn adopt(&mut self, cx: &mut Context, caller: Caller) {
        cx.links.give(caller.link(), User::Call(self.attributes.id, Part::Caller));
        if let Phase::SettingUp { cell, .. } = &mut self.phase {
            *cell = Some(caller.cell);
        }
        self.seat_originator(
            cx,
            Seat::Bss(caller.link().bss),
            caller.imsi,
            caller.cell,
            caller.priority,
        );
        self.caller = Some(caller);
    }

    pub fn set_up(&mut self, cx: &mut Context) {
        self.areas.values_mut().for_each(|area| area.set_up(cx, &self.attributes));
    }

    pub fn is_ended(&self) -> bool {
        self.phase == Phase::Ended
    }

    pub fn is_established(&self) -> bool {
        self.phase == Phase::Established
    }

    fn is_broadcast(&self) -> bool {
        self.attributes.id.service == Service::Vbs
    }

    fn event(&self, kind: Kind) -> Event {
        Event::from(kind).group(self.attributes.group.id).call(self.attributes.id.reference)
    }

    fn originator(&self) -> Option<Party> {
        match self.origin {
            Origin::Subscriber { imsi, .. } => Some(Party::Subscriber(imsi)),
            Origin::Operator => None,
        }
    }

    /// The cell of origin, while the call is being set up.
    fn awaited_cell(&self) -> Option<u16> {
        match self.phase {
            Phase::SettingUp { cell, .. } => cell,
            _ => None,
        }
    }

    pub fn receive(&mut self, cx: &mut Context, bss: usize, part: Part, message: Bssap) {
        match (part, message) {
            (Part::Caller, message) => {
                match self.caller.as_mut().and_then(|c| c.receive(cx, message)) {
                    Some(News::Assigned) => self.progress(cx),
                    Some(News::Moved) => self.talker_moved(self.caller.as_ref().map(|c| c.cell)),
                    Some(News::Terminates) => self.terminated_by_originator(cx),
                    Some(News::Fails(cause, why)) => self.caller_fails(cx, cause, why),
                    None => {}
                }
            }
            (Part::Control, Bssap::Management(message)) => self.receive_control(cx, bss, message),
            (Part::Resource(index), Bssap::Management(message)) => {
                let Some(area) = self.areas.get_mut(&bss) else { return };
                match area.receive(cx, index, message) {
                    Some(true) => self.assigned(cx, bss, index),
                    Some(false) => self.lost(cx, bss, part),
                    None => {}
                }
            }
            (_, Bssap::Direct { message, .. }) => self.receive_from_talker(cx, bss, &message),
        }
    }

    fn receive_control(&mut self, cx: &mut Context, bss: usize, message: Bssmap) {
        let Some(area) = self.areas.get_mut(&bss) else { return };
        match message {
            Bssmap::VgcsSetupAck(ack) if area.accepted(ack.features) => self.accepted(cx, bss),
            Bssmap::VgcsSetupRefuse(_) => self.lost(cx, bss, Part::Control),
            other if area.control().is_some() && !self.is_broadcast() => {
                self.receive_uplink(cx, bss, other);
            }
            other => cx.unexpected(A, other.name()),
        }
    }

    /// A BSS has accepted the call. The originator's assignment goes before those of the cells, so
    /// that the BSS can make the originator's channel the group channel (TS 48.008 3.1.22.1).
    fn accepted(&mut self, cx: &mut Context, bss: usize) {
        self.brief_bss(cx, bss);
        let origin = self.awaited_cell();
        let Some(area) = self.areas.get_mut(&bss) else { return };
        let waiting = |c: &&mut Caller| c.link().bss == bss && c.channel == Channel::Signalling;
        if let Some(caller) = self.caller.as_mut().filter(waiting) {
            caller.assign(cx, area.features.dedicated_talker);
        }
        area.assign_all(cx, &self.attributes, origin);
    }

    fn assigned(&mut self, cx: &mut Context, bss: usize, index: usize) {
        if let Phase::SettingUp { cell, covered, .. } = &mut self.phase {
            *covered |= cell.is_none_or(|ci| self.areas[&bss].serves(index, ci));
            self.progress(cx);
        }
    }

    /// Establishes the call once the conditions of TS 43.069 11.3.1.1.2 are met.
    fn progress(&mut self, cx: &mut Context) {
        let Phase::SettingUp { covered: true, cell, .. } = self.phase else { return };
        if self.caller.as_ref().is_some_and(|caller| !caller.is_assigned()) {
            return;
        }
        self.phase = Phase::Established;
        self.last_activity = cx.now;
        let (service, priority) = (self.attributes.id.service, self.attributes.reference.priority);
        let event = self.event(Kind::CallEstablished { service, priority });
        cx.report(event.who(self.originator()).cell(cell));
        self.connect_caller(cx);
    }

    fn connect_caller(&mut self, cx: &mut Context) {
        if let Some((link, caller)) = self.talker_link().zip(self.caller.as_mut()) {
            caller.connect(cx, link);
            self.originator_starts(cx);
        }
    }

    /// A connection has been refused, cleared by the BSS, or left unanswered.
    pub fn lost(&mut self, cx: &mut Context, bss: usize, part: Part) {
        if part == Part::Caller {
            return self.caller_fails(cx, Cause::NETWORK_FAILURE, "the originator was lost");
        }
        let Some(area) = self.areas.get(&bss) else { return };
        let takes = |ci: u16| match part {
            Part::Resource(index) => area.serves(index, ci),
            _ => cx.gcr.cell(ci).is_some_and(|cell| cell.bss == bss),
        };
        if self.awaited_cell().is_some_and(takes) {
            return self.end(cx, Cause::CONGESTION, "no channel in the cell of origin", None);
        }
        let own_channel = self.caller.as_ref().is_some_and(|c| c.channel == Channel::Dedicated);
        let talker =
            self.talker.as_ref().filter(|t| t.seat == Seat::Bss(bss) && !self.is_broadcast());
        if talker
            .is_some_and(|t| part == Part::Control || !own_channel && t.cell.is_some_and(takes))
        {
            self.free_uplink(cx, None, "its cell was lost");
        }
        let Some(area) = self.areas.get_mut(&bss) else { return };
        match part {
            Part::Resource(index) => area.drop_resource(cx, index),
            _ => area.release(cx, &self.attributes),
        }
    }

    /// A group call outlives its originator, once it is established; a broadcast does not.
    fn caller_fails(&mut self, cx: &mut Context, cause: Cause, why: &str) {
        match self.is_established() && !self.is_broadcast() {
            true => self.free_uplink(cx, None, why),
            false => self.end(cx, cause, why, self.originator()),
        }
    }

    fn terminated_by_originator(&mut self, cx: &mut Context) {
        self.end(cx, Cause::NORMAL_CALL_CLEARING, "ended by the originator", self.originator());
    }

    /// Releases everything (TS 43.069 figure 4).
    pub fn end(&mut self, cx: &mut Context, cause: Cause, why: &str, by: Option<Party>) {
        if let Some(transaction) = self.talker_transaction() {
            transaction.tell(cx, gcc::Termination { cause });
        }
        self.unseat(cx, "the call ended");
        let event = match self.phase {
            Phase::SettingUp { cell, .. } => self
                .event(Kind::CallRefused { cause: why.into() })
                .who(self.originator())
                .cell(cell),
            _ => self.event(Kind::CallReleased { cause: why.into() }).who(by),
        };
        cx.report(event);
        self.areas.values_mut().for_each(|area| area.release(cx, &self.attributes));
        self.phase = Phase::Ended;
    }

    /// Sends a short message to the listeners.
    pub fn distribute_message(&mut self, cx: &mut Context, tpdu: &[u8]) {
        self.last_activity = cx.now;
        for link in self.areas.values().filter_map(Area::control) {
            cx.send(link, bssap::VgcsSms { tpdu: tpdu.to_vec() });
        }
    }

    /// Runs the timers.
    pub fn sweep(&mut self, cx: &mut Context) {
        if self.talker.is_some() {
            self.last_activity = cx.now;
        }
        match self.phase {
            Phase::SettingUp { txx, .. } if txx <= cx.now => {
                return self.end(cx, Cause::NETWORK_FAILURE, "not established within Txx", None);
            }
            Phase::Established
                if cx.now.since(self.last_activity) >= self.attributes.group.no_activity =>
            {
                return self.end(cx, Cause::NORMAL_CALL_CLEARING, "no activity", None);
            }
            _ => self.sweep_uplink(cx),
        }
        let mut overdue = Vec::new();
        for (&bss, area) in &mut self.areas {
            overdue.extend(area.sweep(cx, &self.attributes).into_iter().map(|part| (bss, part)));
        }
        for (bss, part) in overdue {
            if !self.is_ended() {
                self.lost(cx, bss, part);
            }
        }
    }

    pub fn status(&self) -> CallStatus {
        let coverage = self.areas.values().map(Area::coverage);
        let (cells, cells_established) = coverage.fold((0, 0), |a, b| (a.0 + b.0, a.1 + b.1));
        CallStatus {
            reference: self.attributes.id.reference,
            group: self.attributes.group.id,
            service: self.attributes.id.service,
            priority: self.attributes.reference.priority,
            established: self.is_established(),
            emergency: self.emergency,
            talker: self.talker.as_ref().map(Talker::status),
            cells,
            cells_established,
            dispatchers: Vec::new(),
        }
    }
}
