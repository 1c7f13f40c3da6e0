//! The serving cell's common channels, and what an idle mobile does next (TS 44.018 3.2.1).

use super::{
    Mobile, Mode, access::Purpose, notifications::Notifications, selection::smooth, user::Wish,
};
use ascibts_proto::{
    band::Arfcn,
    event::Kind,
    identity::{Cgi, MobileIdentity},
    multiframe::{CCCH_STARTS, Channel, ChannelKind},
    phy::{Bsic, ChannelSetup, MobileRequest, Payload, Received, Request},
    rr::{Common, GlobalCount, NchPosition, SystemInformation3},
    time::{Instant, Timeslot},
};
use std::time::Duration;

/// How long the common channels may be unreadable before the cell counts as lost.
const DOWNLINK_FAILURE: Duration = Duration::from_millis(2500);

#[derive(Default)]
pub struct Cell {
    pub arfcn: Arfcn,
    pub bsic: Bsic,
    pub level_dbm: Option<f32>,
    /// From SI3, SI6 or a handover command.
    pub cgi: Option<Cgi>,
    pub si3: Option<SystemInformation3>,
    /// From SI1, which may say that there is none.
    nch: Option<Option<NchPosition>>,
    has_si2: bool,
    pub notifications: Notifications,
    pub heard: Instant,
    /// Until when the RACH may not be used, but for an emergency.
    pub barred_until: Instant,
    pub paged: bool,
    /// The BCCH and the CCCH, where they are open.
    open: [Option<Channel>; 2],
}

impl Cell {
    pub fn new(arfcn: Arfcn, bsic: Bsic, now: Instant, notifications: Notifications) -> Self {
        Self { arfcn, bsic, heard: now, notifications, ..Self::default() }
    }

    pub fn ci(&self) -> Option<u16> {
        self.cgi.map(|cgi| cgi.ci)
    }

    pub fn is_lost(&self, now: Instant) -> bool {
        now.since(self.heard) > DOWNLINK_FAILURE
    }

    pub fn is_known(&self) -> bool {
        self.si3.is_some() && self.nch.is_some() && self.has_si2
    }

    pub fn hysteresis_db(&self) -> f32 {
        2.0 * f32::from(self.si3.as_ref().map_or(2, |si3| si3.selection.hysteresis))
    }

    pub fn ccch(&self) -> Option<Channel> {
        let kind = if self.si3.as_ref()?.control.combined {
            ChannelKind::CombinedCcch
        } else {
            ChannelKind::Ccch
        };
        Some(Channel { timeslot: Timeslot::ZERO, kind })
    }

    /// Notes the level of a block, good or bad.
    pub fn measure(&mut self, now: Instant, received: &Received) {
        self.level_dbm = Some(smooth(self.level_dbm, received.measurement.level_dbm, 0.15));
        if received.block.payload != Payload::Bad {
            self.heard = now;
        }
    }

    /// The physical layer has closed every channel.
    pub fn note_closed(&mut self) {
        self.open = [None; 2];
    }
}

impl Mobile {
    /// Keeps open the common channels that the mode needs. A listener uses a second receiver for
    /// them (TS 43.069 11.3.1.3), and only while it has something to learn.
    pub(super) fn monitor_common_channels(&mut self) {
        let (bcch, ccch) = match self.mode {
            Mode::Idle | Mode::Access(_) => (!self.cell.is_known(), true),
            Mode::Listening(_) => (!self.cell.is_known(), !self.cell.notifications.is_current()),
            Mode::Connected(_) => (false, false),
            Mode::Off | Mode::Searching(_) => return,
        };
        let wanted = [
            bcch.then_some(Channel { timeslot: Timeslot::ZERO, kind: ChannelKind::Bcch }),
            self.cell.ccch().filter(|_| ccch),
        ];
        for (old, new) in std::mem::replace(&mut self.cell.open, wanted).into_iter().zip(wanted) {
            let open = |channel| Request::Open(ChannelSetup::new(channel, self.cell.bsic.bcc()));
            if let Some(request) = new.map(open).or(old.map(Request::Close)).filter(|_| old != new)
            {
                self.request(MobileRequest::Carrier(self.cell.arfcn, request));
                self.cell.notifications.miss();
            }
        }
    }

    /// Whether a mobile that saves its battery would be awake for the CCCH block in this frame.
    fn is_awake(&self, received: &Received, block: u8, is_nch: bool) -> bool {
        let Some(si3) = self.cell.si3.as_ref().filter(|_| self.config.reduced_monitoring) else {
            return true;
        };
        let here = (received.block.frame.get() / 51 % si3.control.paging_cycle(), block);
        matches!(self.mode, Mode::Access(_))
            || (is_nch && !self.cell.notifications.is_current())
            || si3.control.paging_block(self.config.imsi.mod_1000()) == here
    }

    pub(super) fn common_block(&mut self, received: &Received) {
        let frame = received.block.frame;
        let block =
            CCCH_STARTS.iter().position(|&start| start == frame.t3()).map(|block| block as u8);
        let is_nch = block
            .zip(self.cell.nch.flatten())
            .is_some_and(|(block, nch)| nch.blocks().contains(&block));
        self.cell.measure(self.now, received);
        if block.is_some_and(|block| !self.is_awake(received, block, is_nch)) {
            return;
        }
        let Payload::Control(octets) = received.block.payload else {
            if is_nch {
                self.cell.notifications.miss();
            }
            return;
        };
        let was_known = self.cell.is_known();
        match Common::parse(&octets) {
            Ok(Common::SystemInformation1(si1)) => self.cell.nch = Some(si1.rest.nch),
            Ok(Common::SystemInformation2(si2)) => {
                self.neighbours.set(&si2.neighbours);
                self.cell.has_si2 = true;
            }
            Ok(Common::SystemInformation3(si3)) => {
                (self.cell.cgi, self.cell.si3) =
                    (Some(Cgi { lai: si3.lai, ci: si3.ci }), Some(si3));
            }
            Ok(Common::NotificationNch(message)) => self.nch_message(&message.rest, frame),
            Ok(Common::PagingRequest1(paging)) => {
                self.page(paging.identity);
                paging.rest.nln.into_iter().for_each(|nln| self.cell.notifications.note_nln(nln));
                let ciphering = paging
                    .rest
                    .ciphering
                    .map(|(count, rand)| (GlobalCount::new(count, frame), rand));
                paging
                    .rest
                    .call
                    .into_iter()
                    .for_each(|call| self.notification(call, ciphering, None));
            }
            Ok(Common::ImmediateAssignment(assignment)) => self.immediate_assignment(&assignment),
            Ok(Common::ImmediateAssignmentReject(reject)) => self.assignment_reject(&reject),
            _ => {}
        }
        if self.cell.is_known() && !was_known {
            self.report_of(None, None, Kind::Camped);
        }
    }

    pub(super) fn page(&mut self, identity: MobileIdentity) {
        let is_own =
            identity == MobileIdentity::Imsi(self.config.imsi) || identity == self.identity();
        if is_own
            && matches!(self.mode, Mode::Idle | Mode::Listening(_))
            && !std::mem::replace(&mut self.cell.paged, true)
        {
            self.report(Kind::Paged);
        }
    }

    pub(super) fn tick_idle(&mut self) {
        self.watch_cell();
        self.wish.take_if(|(wish, _)| *wish == Wish::Listen);
        if !self.cell.is_known() {
            return;
        }
        let purpose = match self.wish() {
            Some(Wish::Detach) => Some(Purpose::Detach),
            _ if self.updating_due().is_some() => self.updating_due().map(Purpose::Update),
            _ if !self.is_attached() => None,
            Some(Wish::Call(group, priority)) => Some(Purpose::Call(group, priority)),
            Some(Wish::Dial) => Some(Purpose::Dial),
            _ if self.cell.paged => Some(Purpose::Paged),
            _ => self.join_best(),
        };
        if let Some(purpose) = purpose {
            self.start_access(purpose);
        }
    }
}
