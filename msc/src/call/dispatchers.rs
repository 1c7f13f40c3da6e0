//! The dispatchers in a call, at its anchor (TS 43.069 11.3.1.2, 11.3.1.5, 11.3.3; TS 43.068 11.4).

use super::{
    Call, Origin,
    bridge::{Piece, Source},
};
use crate::{
    LineId, Setup, Signal, Sound, Transcoder,
    context::Context,
    lines::Holder,
    signalling::map::{Speaker, Subject},
    sound::{self, Detector},
};
use ascibts_proto::{
    cc::Cause,
    event::{Kind, Party},
    gcc,
    time::Instant,
    unconfirmed::T2,
};
use std::time::Duration;

/// The go-ahead tone, and its length in frames.
const GO_AHEAD_HZ: f32 = 425.0;
const GO_AHEAD_FRAMES: usize = 10;

/// The longest pause within a sequence of keys, and the most keys that are remembered.
const KEY_PAUSE: Duration = Duration::from_secs(5);
const KEYS: usize = 16;

/// How long a dispatcher counts as speaking after its last sound, so that pauses are not cut out.
const HANGOVER: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// We are calling it. If it is not there, `next` is the first MSC still to try.
    Called {
        next: usize,
    },
    /// It has dialled, and the call is not yet established.
    Waiting,
    Joined,
}

pub(super) struct Dispatcher {
    pub number: String,
    state: State,
    /// Whether it has asked for the talker's downlink to be unmuted.
    unmutes: bool,
    keys: String,
    last_key: Instant,
    detector: Detector,
    transcoder: Transcoder,
    speaks_until: Instant,
    /// The frames of the go-ahead tone that it has yet to hear.
    tone: std::ops::Range<usize>,
}

impl Dispatcher {
    fn new(number: String, state: State) -> Self {
        Self {
            number,
            state,
            unmutes: false,
            keys: String::new(),
            last_key: Instant::ZERO,
            detector: Detector::default(),
            transcoder: Transcoder::default(),
            speaks_until: Instant::ZERO,
            tone: 0..0,
        }
    }

    pub fn has_joined(&self) -> bool {
        self.state == State::Joined
    }

    pub fn is_listening(&self) -> bool {
        self.has_joined() && self.tone.is_empty()
    }

    pub fn next_tone(&mut self) -> Option<Sound> {
        self.tone.next().map(|frame| sound::tone(&[GO_AHEAD_HZ], frame).into())
    }

    fn party(&self) -> Party {
        Party::Dispatcher(self.number.clone())
    }
}

impl Call {
    /// Calls those on the group's list, except the one who started the call.
    pub(super) fn call_dispatchers(&mut self, cx: &mut Context) {
        for number in self.attributes.group.dispatchers.called.clone() {
            if self.origin != Origin::Dispatcher(number.clone()) {
                self.ring(cx, number, None);
            }
        }
    }

    /// Calls a dispatcher here, or through another MSC.
    fn ring(&mut self, cx: &mut Context, number: String, through: Option<usize>) {
        let (setup, holder) = (self.setup(cx, number.clone()), Holder::Call(self.attributes.id));
        let line = match through {
            None => cx.dial_dispatcher(setup, holder),
            Some(msc) => cx.dial_msc(msc, setup, holder),
        };
        let state = State::Called { next: through.map_or(0, |msc| msc + 1) };
        self.dispatchers.insert(line, Dispatcher::new(number, state));
    }

    /// A request for a line from this call, which has the number that a dispatcher would dial.
    pub(super) fn setup(&self, cx: &Context, called: String) -> Setup {
        let calling = cx.config.dialling.number(self.attributes.id);
        Setup { priority: self.attributes.group.priority, ..Setup::new(calling, called) }
    }

    /// Takes in a dispatcher who has dialled.
    pub fn admit_dispatcher(&mut self, cx: &mut Context, line: LineId, number: String) {
        cx.lines.give(line, Holder::Call(self.attributes.id));
        self.dispatchers.insert(line, Dispatcher::new(number, State::Waiting));
        if self.is_established() {
            self.answer_dispatchers(cx);
        }
    }

    pub(super) fn answer_dispatchers(&mut self, cx: &mut Context) {
        let waiting = self.dispatchers.iter().filter(|(_, d)| d.state == State::Waiting);
        for line in waiting.map(|(&line, _)| line).collect::<Vec<_>>() {
            cx.signal(line, Signal::Answer);
            self.join(cx, line);
        }
    }

    fn join(&mut self, cx: &mut Context, line: LineId) {
        let Some(dispatcher) = self.dispatchers.get_mut(&line).filter(|d| !d.has_joined()) else {
            return;
        };
        if std::mem::replace(&mut dispatcher.state, State::Joined) == State::Waiting {
            dispatcher.tone = 0..GO_AHEAD_FRAMES;
        }
        let who = dispatcher.party();
        cx.report(self.event(Kind::DispatcherJoined).who(who));
        if let Some(info) = self.talker_info() {
            cx.signal(line, Signal::Talker(info));
        }
    }

    pub(super) fn receive_from_dispatcher(
        &mut self,
        cx: &mut Context,
        line: LineId,
        signal: Signal,
    ) {
        let Some(dispatcher) = self.dispatchers.get(&line) else { return };
        match (signal, dispatcher.state) {
            (Signal::Answer, State::Called { .. }) => self.join(cx, line),
            (Signal::Release(cause), _) => self.dispatcher_leaves(cx, line, cause),
            (Signal::Digit(key), State::Joined) => self.key_pressed(cx, line, key),
            (Signal::Sound(sound), State::Joined) => self.dispatcher_sounds(cx, line, sound),
            _ => {}
        }
    }

    fn dispatcher_leaves(&mut self, cx: &mut Context, line: LineId, cause: Cause) {
        let Some(dispatcher) = self.dispatchers.remove(&line) else { return };
        // There is no HLR to say where a dispatcher is, so each MSC is asked in turn.
        if let State::Called { next } = dispatcher.state
            && matches!(cause, Cause::SUBSCRIBER_ABSENT | Cause::DESTINATION_OUT_OF_ORDER)
            && let Some(msc) = (next..cx.config.mscs.len()).find(|&msc| msc != cx.config.own)
        {
            return self.ring(cx, dispatcher.number, Some(msc));
        }
        if !self.is_established() && self.origin == Origin::Dispatcher(dispatcher.number.clone()) {
            return self.end(cx, gcc::Cause::NORMAL_CALL_CLEARING, "abandoned", None);
        }
        cx.report(
            self.event(Kind::DispatcherLeft { cause: cause.to_string() }).who(dispatcher.party()),
        );
        self.update_muting(cx, dispatcher.party());
    }

    fn key_pressed(&mut self, cx: &mut Context, line: LineId, key: char) {
        let Some(dispatcher) = self.dispatchers.get_mut(&line) else { return };
        if cx.now.since(dispatcher.last_key) > KEY_PAUSE {
            dispatcher.keys.clear();
        } else if dispatcher.keys.len() >= KEYS {
            dispatcher.keys.remove(0);
        }
        dispatcher.keys.push(key);
        dispatcher.last_key = cx.now;
        let (dialling, who) = (&cx.config.dialling, dispatcher.party());
        let keyed = |sequence: &String| dispatcher.keys.ends_with(sequence);
        let (ends, unmutes) = (keyed(&dialling.terminate), keyed(&dialling.unmute));
        if !(ends || unmutes || keyed(&dialling.mute)) {
            return;
        }
        dispatcher.keys.clear();
        if !ends {
            dispatcher.unmutes = unmutes;
            self.update_muting(cx, who);
        } else if self.attributes.group.dispatchers.may_end.contains(&dispatcher.number) {
            self.end(cx, gcc::Cause::NORMAL_CALL_CLEARING, "ended by a dispatcher", Some(who));
        } else {
            let cause = "this dispatcher may not end the call".into();
            cx.report(self.event(Kind::CommandRefused { cause }).who(who));
        }
    }

    /// The talker's downlink is unmuted while any dispatcher wants it so (TS 43.068 4.2.2.1).
    fn update_muting(&mut self, cx: &mut Context, by: Party) {
        let unmuted = !self.is_broadcast() && self.dispatchers.values().any(|d| d.unmutes);
        if std::mem::replace(&mut self.unmuted, unmuted) != unmuted {
            cx.report(self.event(Kind::TalkerMuted { muted: !unmuted }).who(by));
            self.forward(cx, None, Subject::Unmuted(unmuted), Speaker::default());
            self.set_parameters(cx);
        }
    }

    fn dispatcher_sounds(&mut self, cx: &mut Context, line: LineId, sound: Sound) {
        let broadcast = self.is_broadcast();
        let Some(dispatcher) = self.dispatchers.get_mut(&line) else { return };
        let Some(pcm) = dispatcher.transcoder.pcm(&sound) else { return };
        if let Some(key) = dispatcher.detector.hear(&pcm) {
            return self.key_pressed(cx, line, key);
        }
        let heard =
            !broadcast || matches!(&self.origin, Origin::Dispatcher(n) if *n == dispatcher.number);
        if !heard || dispatcher.detector.is_sounding() {
            return;
        }
        if !sound::is_silent(&pcm) {
            dispatcher.speaks_until = cx.now + HANGOVER;
        }
        if cx.now < dispatcher.speaks_until {
            self.bridge.push(cx.now, Source::Dispatcher(line), Piece { pcm, sound });
        }
    }

    /// Tells the dispatchers who is talking; with nothing, that the talker has gone.
    pub(super) fn tell_dispatchers(&mut self, cx: &mut Context, info: Vec<u8>) {
        self.t2 = cx.now + T2;
        for (&line, _) in self.dispatchers.iter().filter(|(_, d)| d.has_joined()) {
            cx.signal(line, Signal::Talker(info.clone()));
        }
    }

    pub(super) fn release_dispatchers(&mut self, cx: &mut Context, cause: Cause) {
        for (line, dispatcher) in std::mem::take(&mut self.dispatchers) {
            cx.release(line, cause);
            if dispatcher.has_joined() {
                let left = Kind::DispatcherLeft { cause: "the call ended".into() };
                cx.report(self.event(left).who(dispatcher.party()));
            }
        }
    }
}
