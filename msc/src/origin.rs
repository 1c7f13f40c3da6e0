//! From a subscriber's request to a call (TS 43.069 11.3.1.1.1).

use crate::{
    Msc,
    access::Request,
    call::{Attributes, Call, Origin},
    caller::{Caller, News},
    links::{Link, User},
};
use ascibts_proto::{asci::Service, bssap::Bssap, gcc::Cause, identity::Imsi, time::Instant};

/// An originator whose call this MSC does not hold, and when its Txx expires.
pub(crate) struct Waiting {
    caller: Caller,
    txx: Instant,
}

const BUSY: &str = "the call is on-going";

impl Msc {
    pub(crate) fn originate(&mut self, link: Link, cell: u16, imsi: Imsi, request: Request) {
        let cx = &mut self.cx;
        let Some(mut caller) = Caller::admit(cx, link, cell, imsi, request) else { return };
        if self.closed {
            caller.refuse(cx, Cause::NETWORK_FAILURE, "shutting down");
        } else if caller.call.service == Service::Vbs && !self.calls.contains_key(&caller.call) {
            caller.assign(cx, true);
            cx.links.give(link, User::Caller);
            self.waiting.insert(link, Waiting { caller, txx: cx.now + cx.config.timers.txx });
        } else {
            self.interrogate(caller);
        }
    }

    fn interrogate(&mut self, caller: Caller) {
        let (cx, id) = (&mut self.cx, caller.call);
        if self.calls.contains_key(&id) {
            return caller.refuse(cx, Cause::BUSY, BUSY);
        }
        let attributes = Attributes::new(cx, id, caller.group.clone());
        let origin = Origin::Subscriber { imsi: caller.imsi, transaction: caller.transaction.id };
        let mut call = Call::new(cx, attributes, origin);
        call.adopt(cx, caller);
        call.set_up(cx);
        self.calls.insert(id, call);
    }

    pub(crate) fn receive_from_caller(&mut self, link: Link, message: Bssap) {
        let Some(waiting) = self.waiting.get_mut(&link) else { return };
        match waiting.caller.receive(&mut self.cx, message) {
            Some(News::Assigned) => {
                if let Some(waiting) = self.waiting.remove(&link) {
                    self.interrogate(waiting.caller);
                }
            }
            Some(News::Terminates) => self.dismiss(link, Cause::NORMAL_CALL_CLEARING, "abandoned"),
            Some(News::Fails(cause, why)) => self.dismiss(link, cause, why),
            Some(News::Moved) | None => {}
        }
    }

    pub(crate) fn dismiss(&mut self, link: Link, cause: Cause, why: &str) {
        if let Some(waiting) = self.waiting.remove(&link) {
            waiting.caller.refuse(&mut self.cx, cause, why);
        }
    }

    pub(crate) fn sweep_callers(&mut self) {
        let late = self.waiting.iter().filter(|(_, waiting)| waiting.txx <= self.cx.now);
        for link in late.map(|(&link, _)| link).collect::<Vec<_>>() {
            self.dismiss(link, Cause::NETWORK_FAILURE, "not established within Txx");
        }
    }
}
