//! The mobile's protocols: radio resources (TS 44.018), mobility (TS 24.008) and group and
//! broadcast call control (TS 44.068, 44.069). Each file adds one part of them to [`Mobile`].

mod access;
mod call;
mod channel;
mod connection;
mod idle;
mod line;
mod listening;
mod mobility;
mod notifications;
mod selection;
mod talking;
mod user;

use crate::{Config, Output};
use access::RandomAccess;
use ascibts_proto::{
    asci::CallId,
    event::{Event, Kind, Party},
    phy::{MobileIndication, MobileRequest, SpeechFrame},
    time::{FrameNumber, Instant},
};
use call::Call;
use channel::Tuned;
use connection::Connection;
use idle::Cell;
use mobility::Registration;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use selection::{Neighbours, Search};
use std::{collections::VecDeque, ops::Range, time::Duration};
use talking::UplinkAccess;
use user::Wish;

enum Mode {
    Off,
    Searching(Search),
    Idle,
    /// Asking for a channel on the RACH.
    Access(RandomAccess),
    /// Transmitting, in dedicated or group transmit mode.
    Connected(Box<Connection>),
    /// Group receive mode, perhaps asking for the uplink.
    Listening(Option<UplinkAccess>),
}

/// A mobile station. Its driver calls [`Self::frame`] once a frame, hands it what its physical
/// layer reports, and takes what [`Self::poll`] gives.
pub struct Mobile {
    config: Config,
    now: Instant,
    /// The latest uplink frame.
    frame: FrameNumber,
    mode: Mode,
    /// The serving cell. It means nothing while the mobile is off or searching.
    cell: Cell,
    neighbours: Neighbours,
    /// The channel, while connected or listening.
    tuned: Option<Tuned>,
    registration: Registration,
    call: Option<Call>,
    /// A mobile dispatcher's own call.
    line: Option<line::Line>,
    /// The call that the user started, which only that user may end.
    originated: Option<CallId>,
    /// What the user wants, and since when.
    wish: Option<(Wish, Instant)>,
    /// What the user has yet to say.
    speech: VecDeque<SpeechFrame>,
    rng: Xoshiro256PlusPlus,
    outputs: VecDeque<Output>,
}

impl Mobile {
    /// A mobile that is switched off.
    pub fn new(config: Config, seed: u64) -> Self {
        Self {
            config,
            now: Instant::ZERO,
            frame: FrameNumber::default(),
            mode: Mode::Off,
            cell: Cell::default(),
            neighbours: Neighbours::default(),
            tuned: None,
            registration: Registration::default(),
            call: None,
            line: None,
            originated: None,
            wish: None,
            speech: VecDeque::new(),
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            outputs: VecDeque::new(),
        }
    }

    /// Runs the timers, and makes what is to be sent in the next uplink frame. There is no such
    /// frame until a cell is selected.
    pub fn frame(&mut self, now: Instant, uplink: Option<FrameNumber>) {
        self.now = now;
        self.expire_wish();
        let frame = match (&self.mode, uplink) {
            (Mode::Off, _) => return,
            (Mode::Searching(_), _) => return self.tick_search(),
            (_, Some(frame)) => frame,
            (_, None) => return self.watch_cell(),
        };
        let wrapped = frame.get() < self.frame.get() && frame.since(self.frame) == 1;
        self.frame = frame;
        if wrapped {
            self.step_global_count();
        }
        self.tick_neighbours();
        match self.mode {
            Mode::Idle => self.tick_idle(),
            Mode::Access(_) => self.tick_access(),
            Mode::Connected(_) => self.tick_connection(),
            Mode::Listening(_) => self.tick_listening(),
            Mode::Off | Mode::Searching(_) => {}
        }
        self.monitor_common_channels();
    }

    /// Takes a report from the physical layer.
    pub fn indicate(&mut self, now: Instant, indication: MobileIndication) {
        self.now = now;
        match (indication, &self.mode) {
            (_, Mode::Off) => {}
            (MobileIndication::Block(..), Mode::Searching(_)) => {}
            (MobileIndication::Block(arfcn, received), _)
                if received.block.channel.kind.is_common() =>
            {
                if arfcn == self.cell.arfcn {
                    self.common_block(&received);
                }
            }
            (MobileIndication::Block(arfcn, received), _) => self.channel_block(arfcn, &received),
            (_, Mode::Searching(_)) => self.search_result(indication),
            _ => self.neighbours.note(now, indication),
        }
    }

    /// The next output.
    pub fn poll(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    fn request(&mut self, request: MobileRequest) {
        self.outputs.push_back(Output::Phy(request));
    }

    /// Reports an event of the call that the mobile is in, if any.
    fn report(&mut self, kind: Kind) {
        let (group, call) =
            self.call.as_ref().map(|call| (call.group, call.reference.id.reference)).unzip();
        self.report_of(group, call, kind);
    }

    fn report_of(&mut self, group: Option<u32>, call: Option<u32>, kind: Kind) {
        let event = Event::from(kind).who(Party::Subscriber(self.config.imsi)).cell(self.cell.ci());
        self.outputs.push_back(Output::Event(event.group(group).call(call)));
    }

    /// A random moment this many milliseconds from now.
    fn sometime(&mut self, milliseconds: Range<u64>) -> Instant {
        self.now + Duration::from_millis(self.rng.random_range(milliseconds))
    }
}
