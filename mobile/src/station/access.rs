//! Asking for a channel on the RACH (TS 44.018 3.3.1.1).

use super::{Mobile, Mode, channel::Keying, notifications::Notified, user::Wish};
use ascibts_proto::{
    asci::{Priority, TalkerPriority},
    band::Direction,
    mm::UpdatingType,
    multiframe::Link,
    phy::{Block, MobileRequest, Payload, Request},
    rr::{AccessCause, ImmediateAssignment, ImmediateAssignmentReject, RequestReference},
};
use rand::Rng;
use std::time::Duration;

/// The least wait after a location update has had no answer on the RACH (TS 24.008 4.4.4.9).
const T3213: Duration = Duration::from_secs(4);

/// Why the mobile transmits.
#[derive(Clone, Copy)]
pub enum Purpose {
    Update(UpdatingType),
    Detach,
    /// To start a call of this group.
    Call(u32, TalkerPriority),
    Paged,
    /// To make a point-to-point call.
    Dial,
    /// To get the channel of a call that was notified without one.
    Respond(Notified),
    /// To ask for the uplink with this octet and token, while another has the group channel's.
    PriorityUplink(u8, u32),
    /// It has been granted a group channel's uplink.
    Talk,
}

pub struct RandomAccess {
    purpose: Purpose,
    cause: AccessCause,
    /// The requests so far.
    sent: Vec<RequestReference>,
    /// RACH slots until the next one, or until the mobile gives up.
    slots: u32,
}

impl Mobile {
    fn cause(&self, purpose: Purpose) -> AccessCause {
        match purpose {
            Purpose::Update(_) => AccessCause::LocationUpdating,
            Purpose::Paged => AccessCause::PagingResponse,
            Purpose::Call(group, _)
                if self
                    .membership(group)
                    .is_some_and(|group| group.priority >= Priority::Level0) =>
            {
                AccessCause::Emergency
            }
            Purpose::Call(..) | Purpose::Dial => AccessCause::Call,
            _ => AccessCause::Signalling,
        }
    }

    /// Leaves whatever channel it is on for the RACH, if it may use that now.
    pub(super) fn start_access(&mut self, purpose: Purpose) {
        let cause = self.cause(purpose);
        let allowed = cause == AccessCause::Emergency || self.cell.barred_until <= self.now;
        let Some(rach) =
            self.cell.si3.as_ref().map(|si3| si3.rach).filter(|rach| allowed && !rach.barred)
        else {
            return;
        };
        let slots = self.rng.random_range(0..rach.spread().max(8));
        self.untune();
        self.mode = Mode::Access(RandomAccess { purpose, cause, sent: Vec::new(), slots });
        self.monitor_common_channels();
    }

    pub(super) fn tick_access(&mut self) {
        let urgent = matches!(self.wish(), Some(Wish::Call(..)));
        let (Mode::Access(access), Some(si3), Some(channel)) =
            (&mut self.mode, &self.cell.si3, self.cell.ccch())
        else {
            return;
        };
        // The user's own call does not wait for an answer to somebody else's.
        if urgent && matches!(access.purpose, Purpose::Respond(_)) {
            return self.go_idle();
        }
        if channel.position(Direction::Uplink, self.frame).is_none() {
            return;
        }
        if let Some(slots) = access.slots.checked_sub(1) {
            access.slots = slots;
            return;
        }
        let (rach, gap) = (si3.rach, si3.rach.gap(si3.control.combined));
        let left = (usize::from(rach.retransmissions()) + 1).saturating_sub(access.sent.len());
        if left == 0 {
            // No answer at all suggests that the RACH is overloaded, which hurrying would make worse.
            let patient = matches!(access.purpose, Purpose::Update(_));
            let wait = if patient {
                T3213.mul_f64(self.rng.random_range(1.0..2.0))
            } else {
                Duration::ZERO
            };
            return self.access_failed(wait);
        }
        let value = access.cause.request(self.rng.random());
        access.sent.push(RequestReference::new(value, self.frame));
        // After the last request comes T3126.
        access.slots = if left == 1 {
            rach.spread() + 2 * gap
        } else {
            gap + self.rng.random_range(0..rach.spread())
        };
        let payload = Payload::Access { value, colour: self.cell.bsic.get() };
        let block = Block { frame: self.frame, channel, link: Link::Main, payload };
        self.request(MobileRequest::Carrier(self.cell.arfcn, Request::Send(block)));
    }

    /// The purpose of the access, if `request` is one of its last three.
    fn answered(&self, request: RequestReference) -> Option<Purpose> {
        let Mode::Access(access) = &self.mode else { return None };
        access.sent.iter().rev().take(3).any(|&sent| sent == request).then_some(access.purpose)
    }

    pub(super) fn immediate_assignment(&mut self, assignment: &ImmediateAssignment) {
        if let Some(purpose) = self.answered(assignment.request) {
            self.tune(assignment.channel, None, Keying::Clear);
            self.connect(purpose, assignment.request, assignment.timing_advance);
        }
    }

    pub(super) fn assignment_reject(&mut self, reject: &ImmediateAssignmentReject) {
        if let Some(rejection) =
            reject.rejections.iter().find(|rejection| self.answered(rejection.request).is_some())
        {
            self.access_failed(Duration::from_secs(rejection.wait.into()));
        }
    }

    /// Whatever made the mobile try still holds, so it tries again after the wait.
    fn access_failed(&mut self, wait: Duration) {
        self.cell.barred_until = self.sometime(0..1000) + wait;
        self.cell.paged = false;
        self.go_idle();
    }
}
