//! Samples to blocks.

use super::{
    assembler::Assembler,
    blocks::{Heard, Strength},
};
use crate::{
    RxWindow,
    burst::Soft,
    demod::{self, Demodulator, front::DcOffset, layout::Layout},
};
use ascibts_proto::{
    band::Direction,
    multiframe::{Channel, ChannelKind},
    phy::{Received, Request},
    time::{FrameNumber, Timeslot},
};

impl Heard for Demodulator {
    fn soft(&self) -> &Soft {
        &self.soft
    }

    fn strength(&self) -> Strength {
        let channel = &self.channel;
        Strength {
            power: self.power,
            signal: channel.power,
            noise: channel.noise,
            delay: channel.delay(),
        }
    }

    fn may_improve(&self, with_prior: bool) -> bool {
        with_prior || !self.is_settled()
    }

    fn refine(&mut self, prior: Option<&Soft>) {
        Demodulator::refine(self, prior);
    }
}

/// The receiving half of one carrier. It needs to be told neither the level, the noise nor the
/// echoes. It finds normal bursts within about 5 symbols of their time and 1 kHz of their
/// frequency, and access bursts up to 63 symbols late.
pub struct Receiver {
    assembler: Assembler<Demodulator>,
    dc: DcOffset,
    access: Box<Demodulator>,
    /// The usual turn in phase on each half of each timeslot, while it carries traffic.
    turns: [[f32; 2]; 8],
}

impl Receiver {
    /// A receiver with no channel open.
    pub fn new(direction: Direction) -> Self {
        demod::prepare();
        Self {
            assembler: Assembler::new(direction),
            dc: DcOffset::default(),
            access: Box::default(),
            turns: [[0.0; 2]; 8],
        }
    }

    /// Opens or closes a channel, and ignores any other order.
    pub fn request(&mut self, request: &Request) {
        if let Request::Close(channel) = request {
            *usual_turn(&mut self.turns, *channel) = 0.0;
        }
        self.assembler.request(request);
    }

    /// Whether an open channel receives in this timeslot.
    pub fn listens(&self, frame: FrameNumber, timeslot: Timeslot) -> bool {
        self.assembler.expects(frame, timeslot).is_some()
    }

    /// Takes the samples of a timeslot, or `None` if they are lost or known to be silent, and
    /// reports each block that ends there. Every timeslot that it [listens](Self::listens) in must
    /// be given, in order.
    pub fn slot(
        &mut self,
        frame: FrameNumber,
        timeslot: Timeslot,
        window: Option<&RxWindow>,
        mut report: impl FnMut(Received),
    ) {
        let Some(expected) = self.assembler.expects(frame, timeslot) else { return };
        let setup = &expected.setup;
        let is_traffic = setup.channel.kind.is_traffic();
        self.assembler.effort.rest(frame, timeslot);
        let kept = self.assembler.place(&expected);
        let burst = &mut kept.burst;
        let usual = usual_turn(&mut self.turns, setup.channel);
        if is_traffic && kept.present {
            *usual = burst.learn_turn(*usual);
        }
        burst.usual_turn = if is_traffic { *usual } else { 0.0 };
        let present = window.is_some_and(|window| burst.load(window, &mut self.dc));
        if present && expected.access {
            let tsc = Some(setup.tsc).filter(|_| !setup.channel.kind.is_common());
            if let Some(guess) = self.access.find_access(burst, setup.access_colours, tsc) {
                let measurement = Strength::measurement([self.access.strength()].into_iter());
                report(expected.access_block(guess.value, guess.colour, measurement));
            }
        }
        if expected.normal {
            if present {
                burst.demodulate(Layout::normal(setup.tsc));
                // No check covers the class 2 bits of speech, so these cannot wait for one to fail.
                if is_traffic && burst.is_suspect() {
                    burst.refine(None);
                    if !burst.is_settled() {
                        burst.refine(None);
                    }
                }
            }
            self.assembler.complete(&expected, present, report);
        }
    }
}

fn usual_turn(turns: &mut [[f32; 2]; 8], channel: Channel) -> &mut f32 {
    &mut turns[channel.timeslot.index()][usize::from(channel.kind == ChannelKind::TchH(1))]
}
