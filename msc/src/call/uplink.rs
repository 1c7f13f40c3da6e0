//! Uplink management: who talks, with what priority, and emergency mode (TS 43.068 4.2.2.1, 11.4).

use super::{Call, Origin};
use crate::{
    Subscriber, TalkerStatus,
    caller::{Channel, Transaction, asks_to_terminate},
    context::Context,
    links::{A, Link},
};
use ascibts_proto::{
    asci::{MAX_TALKER_INFO, TalkerIdentity, TalkerPriority},
    bssap::{self, Bssmap, Cause, CellId},
    event::{Event, Kind, Party},
    gcc::{self, StateAttributes},
    identity::{Imsi, MobileIdentity},
    mm::{self, IdentityType, Mm},
    rr::Rr,
    time::Instant,
};
use std::time::Duration;

/// How long a mobile that has been given the uplink has to show who it is.
const ARRIVAL: Duration = Duration::from_secs(6);

/// Where the holder of the uplink is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Seat {
    /// In a cell of this BSS.
    Bss(usize),
}

pub(super) struct Talker {
    pub seat: Seat,
    pub priority: TalkerPriority,
    /// The priority before any reset of emergency mode, which a release on its way still carries.
    granted: TalkerPriority,
    imsi: Option<Imsi>,
    pub cell: Option<u16>,
    info: Option<Vec<u8>>,
    /// When it loses the uplink unless it is on the channel and identified by then.
    arrival: Option<Instant>,
    /// Whether it has been reported as started.
    pub started: bool,
}

impl Talker {
    fn new(seat: Seat, priority: TalkerPriority) -> Self {
        Self {
            seat,
            priority,
            granted: priority,
            imsi: None,
            cell: None,
            info: None,
            arrival: None,
            started: false,
        }
    }

    fn identify(&mut self, member: &Subscriber) {
        self.imsi = Some(member.imsi);
        self.info =
            member.info.as_ref().map(|info| info[..info.len().min(MAX_TALKER_INFO)].to_vec());
    }

    pub fn status(&self) -> TalkerStatus {
        let imsi = self.imsi.map(|imsi| imsi.to_string());
        TalkerStatus { imsi, cell: self.cell, priority: self.priority }
    }
}

/// The identity in a TALKER INDICATION.
fn indicated(layer3: &[u8]) -> Option<MobileIdentity> {
    match Rr::parse(layer3) {
        Ok(Rr::TalkerIndication(indication)) => Some(indication.identity),
        _ => None,
    }
}

impl Call {
    fn member<'a>(
        &self,
        cx: &'a Context,
        identity: Option<MobileIdentity>,
    ) -> Option<&'a Subscriber> {
        cx.vlr.member(cx.vlr.resolve(identity?)?, &self.attributes.group, cx.config.plmn)
    }

    fn talker_event(&self, talker: &Talker, kind: Kind) -> Event {
        self.event(kind).who(talker.imsi.map(Party::Subscriber)).cell(talker.cell)
    }

    fn talker_in(&mut self, bss: usize) -> Option<&mut Talker> {
        self.talker.as_mut().filter(|talker| talker.seat == Seat::Bss(bss))
    }

    /// The connection that reaches the talker's mobile.
    pub(super) fn talker_link(&self) -> Option<Link> {
        match (&self.caller, self.talker.as_ref()?.seat) {
            (Some(caller), _) if caller.channel != Channel::Group => Some(caller.link()),
            (_, Seat::Bss(bss)) => self.areas.get(&bss)?.control(),
        }
    }

    /// The identifier of the originator's transaction, if the originator is talking.
    fn talking_originator(&self) -> Option<u8> {
        match self.origin {
            Origin::Subscriber { imsi, transaction }
                if self.talker.as_ref()?.imsi == Some(imsi) =>
            {
                Some(transaction)
            }
            _ => None,
        }
    }

    /// A talker other than the originator has no transaction until the network starts one.
    pub(super) fn talker_transaction(&self) -> Option<Transaction> {
        let id = self.talking_originator().unwrap_or(0);
        Some(Transaction { link: self.talker_link()?, service: self.attributes.id.service, id })
    }

    pub(super) fn seat_originator(
        &mut self,
        cx: &Context,
        seat: Seat,
        imsi: Imsi,
        cell: u16,
        priority: TalkerPriority,
    ) {
        let mut talker =
            Talker { imsi: Some(imsi), cell: Some(cell), ..Talker::new(seat, priority) };
        if let Some(member) = self.member(cx, Some(MobileIdentity::Imsi(imsi))) {
            talker.identify(member);
        }
        self.emergency = priority == TalkerPriority::Emergency;
        self.talker = Some(talker);
    }

    /// The originator has been connected.
    pub(super) fn originator_starts(&mut self, cx: &mut Context) {
        self.talker_starts(cx);
        if let Some(talker) = self.talker.as_ref().filter(|_| self.emergency) {
            cx.report(self.talker_event(talker, Kind::EmergencySet));
        }
        self.set_parameters(cx);
    }

    fn talker_starts(&mut self, cx: &mut Context) {
        let Some(talker) = self.talker.as_mut().filter(|talker| !talker.started) else { return };
        talker.started = true;
        let Some(talker) = &self.talker else { return };
        cx.report(self.talker_event(talker, Kind::TalkerStarted { priority: talker.priority }));
        self.areas.keys().for_each(|&bss| self.tell_info(cx, bss));
    }

    /// Tells the talker whether it may end the call, and mutes its downlink against its own echo.
    pub(super) fn set_parameters(&self, cx: &mut Context) {
        let ready = self.talker.as_ref().is_some_and(|t| t.started && t.arrival.is_none());
        if let Some(transaction) =
            self.talker_transaction().filter(|_| ready && !self.is_broadcast())
        {
            let attributes = StateAttributes {
                downlink: false,
                uplink: true,
                communication: true,
                originator: self.talking_originator().is_some(),
            };
            transaction.tell(cx, gcc::SetParameter { attributes });
        }
    }

    /// A BSS's call connection, and whether it has talker priorities.
    fn control(&self, bss: usize) -> Option<(Link, bool)> {
        let area = self.areas.get(&bss).filter(|_| !self.is_broadcast())?;
        Some((area.control()?, area.features.talker_priority))
    }

    fn tell_info(&self, cx: &mut Context, bss: usize) {
        let info = self.talker.as_ref().filter(|t| t.started).and_then(|t| t.info.clone());
        if let Some(((link, _), info)) = self.control(bss).zip(info) {
            cx.send(link, bssap::VgcsAdditionalInformation { talker: TalkerIdentity(info) });
        }
    }

    fn tell_seized(&self, cx: &mut Context, bss: usize, priority: TalkerPriority) {
        if let Some((link, ranked)) = self.control(bss) {
            let (priority, emergency) = (ranked.then_some(priority), ranked && self.emergency);
            let cause = Cause::CALL_CONTROL;
            cx.send(link, bssap::UplinkSeizedCommand { cause, priority, emergency, talker: None });
        }
    }

    fn tell_free(&self, cx: &mut Context, bss: usize) {
        if let Some((link, _)) = self.control(bss) {
            cx.send(link, bssap::UplinkReleaseCommand { cause: Cause::CALL_CONTROL });
        }
    }

    /// Tells a BSS that joins the call how things stand. Only a seizure can carry emergency mode.
    pub(super) fn brief_bss(&self, cx: &mut Context, bss: usize) {
        match &self.talker {
            Some(talker) => {
                self.tell_seized(cx, bss, talker.priority);
                self.tell_info(cx, bss);
            }
            None => {
                if self.emergency {
                    self.tell_seized(cx, bss, TalkerPriority::Normal);
                }
                self.tell_free(cx, bss);
            }
        }
    }

    /// Takes the uplink from its holder, telling nobody but an originator on its own connection.
    pub(super) fn unseat(&mut self, cx: &mut Context, why: &str) {
        if let Some(talker) = self.talker.take().filter(|talker| talker.started) {
            cx.report(self.talker_event(&talker, Kind::TalkerStopped { cause: why.into() }));
        }
        if let Some(caller) = self.caller.take() {
            cx.clear(caller.link(), Cause::CALL_CONTROL);
        }
        self.last_activity = cx.now;
    }

    /// Frees the uplink, and tells everyone but the one who reported it.
    pub(super) fn free_uplink(&mut self, cx: &mut Context, reporter: Option<Seat>, why: &str) {
        self.unseat(cx, why);
        let others = self.areas.keys().filter(|&&bss| Some(Seat::Bss(bss)) != reporter);
        others.for_each(|&bss| self.tell_free(cx, bss));
    }

    pub(super) fn talker_moved(&mut self, cell: Option<u16>) {
        if let Some(talker) = &mut self.talker {
            talker.cell = cell.or(talker.cell);
        }
    }

    pub(super) fn receive_uplink(&mut self, cx: &mut Context, bss: usize, message: Bssmap) {
        match message {
            Bssmap::UplinkRequest(request) => self.requested(cx, bss, request),
            Bssmap::UplinkRequestConfirmation(confirmation) => {
                if let Some(talker) = self.talker_in(bss) {
                    talker.cell = confirmation.cell.ci().or(talker.cell);
                    self.arrived(cx, indicated(&confirmation.layer3));
                }
            }
            Bssmap::UplinkReleaseIndication(release) => {
                let why = match release.cause {
                    Cause::CALL_CONTROL => "released".into(),
                    cause => cause.to_string(),
                };
                self.released(cx, Seat::Bss(bss), release.priority, &why);
            }
            Bssmap::EmergencyResetIndication(reset) => {
                let identity = reset.layer3.as_deref().and_then(indicated).or(reset.identity);
                match self.member(cx, identity).filter(|member| member.may_reset_emergency) {
                    Some(member) => {
                        let who = Party::Subscriber(member.imsi);
                        self.reset_emergency(cx, Some(who), reset.cell.and_then(CellId::ci));
                    }
                    None => cx.discard(A, "emergency mode reset without a subscription"),
                }
            }
            Bssmap::HandoverPerformed(done) if self.talker_in(bss).is_some() => {
                self.talker_moved(done.cell.ci());
            }
            Bssmap::HandoverPerformed(_) | Bssmap::ClassmarkUpdate(_) => {}
            other => cx.unexpected(A, other.name()),
        }
    }

    /// Whether a request with this priority would get the uplink now.
    fn would_win(&self, priority: TalkerPriority) -> bool {
        let connecting = self.caller.as_ref().is_some_and(|caller| !caller.connected);
        !connecting && self.talker.as_ref().is_none_or(|talker| talker.priority < priority)
    }

    fn requested(&mut self, cx: &mut Context, bss: usize, request: bssap::UplinkRequest) {
        let priority = request.priority.unwrap_or_default();
        let on_channel = request.layer3.as_deref().and_then(indicated);
        let member = self.member(cx, on_channel.or(request.identity));
        let mut claim = Talker::new(Seat::Bss(bss), priority);
        claim.cell = request.cell.and_then(CellId::ci);
        claim.arrival = on_channel.and(member).is_none().then(|| cx.now + ARRIVAL);
        member.inspect(|member| claim.identify(member));
        let ranked = self.control(bss).is_some_and(|(_, ranked)| ranked);
        let entitled = ranked && member.is_some_and(|member| member.talker_priority >= priority);
        if !self.would_win(priority) {
            self.reject(cx, &claim, Cause::CALL_CONTROL);
        } else if priority > TalkerPriority::Normal && !entitled {
            self.reject(cx, &claim, Cause::REQUESTED_OPTION_NOT_AUTHORISED);
        } else {
            self.grant(cx, claim);
        }
    }

    fn reject(&self, cx: &mut Context, claim: &Talker, cause: Cause) {
        let Seat::Bss(bss) = claim.seat;
        let Some((link, ranked)) = self.control(bss) else { return };
        let current = self.talker.as_ref().map(|talker| talker.priority).unwrap_or_default();
        let (current, rejected) = (ranked.then_some(current), ranked.then_some(claim.priority));
        cx.send(link, bssap::UplinkRejectCommand { cause, current, rejected, talker: None });
    }

    fn grant(&mut self, cx: &mut Context, claim: Talker) {
        let (seat, priority) = (claim.seat, claim.priority);
        let raises_alarm = priority == TalkerPriority::Emergency && !self.emergency;
        self.emergency |= raises_alarm;
        let Seat::Bss(own) = seat;
        if let Some((link, ranked)) = self.control(own) {
            let (priority, emergency) = (ranked.then_some(priority), ranked && self.emergency);
            cx.send(link, bssap::UplinkRequestAcknowledge { priority, emergency, talker: None });
        }
        let others = self.areas.keys().filter(|&&bss| Seat::Bss(bss) != seat);
        others.for_each(|&bss| self.tell_seized(cx, bss, priority));
        if let Some((caller, info)) = self.caller.as_ref().zip(claim.info.clone())
            && caller.channel == Channel::Dedicated
        {
            cx.send(
                caller.link(),
                bssap::VgcsAdditionalInformation { talker: TalkerIdentity(info) },
            );
        }
        self.unseat(cx, "preempted");
        let (identified, alarm) =
            (claim.imsi.is_some(), self.talker_event(&claim, Kind::EmergencySet));
        self.talker = Some(claim);
        if identified {
            self.talker_starts(cx);
            self.set_parameters(cx);
        }
        if raises_alarm {
            cx.report(alarm);
        }
    }

    /// The mobile that was given the uplink is on the channel, and has named itself.
    fn arrived(&mut self, cx: &mut Context, identity: Option<MobileIdentity>) {
        let member = self.member(cx, identity);
        let link = self.talker_link();
        let Some(talker) = self.talker.as_mut().filter(|t| t.arrival.is_some()) else { return };
        match (member, identity.zip(link)) {
            (Some(member), _) if talker.imsi.is_none_or(|imsi| imsi == member.imsi) => {
                talker.identify(member);
                talker.arrival = None;
                self.talker_starts(cx);
                self.set_parameters(cx);
            }
            // A TMSI from before a restart.
            (None, Some((tmsi @ MobileIdentity::Tmsi(_), link)))
                if cx.vlr.resolve(tmsi).is_none() =>
            {
                cx.direct(link, &Mm::from(mm::IdentityRequest { kind: IdentityType::IMSI }).emit());
            }
            _ => {
                cx.discard(A, "a talker that is not a member");
                self.free_uplink(cx, None, "not a member");
            }
        }
    }

    /// A release with another priority is that of a talker who has been displaced since.
    fn released(
        &mut self,
        cx: &mut Context,
        seat: Seat,
        priority: Option<TalkerPriority>,
        why: &str,
    ) {
        let Some(talker) = self.talker.as_ref().filter(|talker| talker.seat == seat) else {
            return;
        };
        if priority
            .is_some_and(|priority| priority != talker.priority && priority != talker.granted)
        {
            return;
        }
        match self.caller.as_ref().is_some_and(|caller| !caller.connected) {
            true => self.caller_fails(cx, gcc::Cause::NETWORK_FAILURE, "the originator was lost"),
            false => self.free_uplink(cx, Some(seat), why),
        }
    }

    /// Resets emergency mode, and says whether it was set.
    pub fn reset_emergency(
        &mut self,
        cx: &mut Context,
        by: Option<Party>,
        cell: Option<u16>,
    ) -> bool {
        if !std::mem::take(&mut self.emergency) {
            return false;
        }
        if let Some(talker) =
            self.talker.as_mut().filter(|t| t.priority == TalkerPriority::Emergency)
        {
            talker.priority = TalkerPriority::Normal;
        }
        for (link, _) in self.areas.keys().filter_map(|&bss| self.control(bss)).filter(|c| c.1) {
            cx.send(link, bssap::EmergencyResetCommand {});
        }
        cx.report(self.event(Kind::EmergencyReset).who(by).cell(cell));
        true
    }

    /// Takes a layer 3 message that came on a call connection.
    pub(super) fn receive_from_talker(&mut self, cx: &mut Context, bss: usize, octets: &[u8]) {
        if self.talker_in(bss).is_none() {
            return cx.unexpected(A, "message from a mobile that is not the talker");
        }
        if let Ok(Mm::IdentityResponse(response)) = Mm::parse(octets) {
            return self.arrived(cx, Some(response.identity));
        }
        if !asks_to_terminate(cx, octets) {
            return;
        }
        match (self.talking_originator(), self.talker_transaction()) {
            (Some(_), _) => self.terminated_by_originator(cx),
            (None, Some(transaction)) => {
                transaction
                    .tell(cx, gcc::TerminationReject { cause: gcc::Cause::USER_NOT_ORIGINATOR });
            }
            (None, None) => {}
        }
    }

    pub(super) fn sweep_uplink(&mut self, cx: &mut Context) {
        if self.talker.as_ref().and_then(|talker| talker.arrival).is_some_and(|due| due <= cx.now) {
            self.free_uplink(cx, None, "it never arrived");
        }
    }
}
