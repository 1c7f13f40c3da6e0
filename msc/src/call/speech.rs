//! Whose speech goes where (TS 43.068 4.2.2.1; TS 43.069 7.2).

use super::{
    Call, Origin,
    bridge::{Piece, Source},
    talker::Seat,
};
use crate::{
    Output, Refused, Signal, Sound,
    caller::Channel,
    context::Context,
    links::{Link, Part},
};
use ascibts_proto::{
    phy::{Codec, SpeechFrame},
    speech::SAMPLE_RATE,
};

/// The most that the operator may have waiting to be played: ten minutes.
const RECORDING_SAMPLES: usize = 600 * SAMPLE_RATE as usize;

impl Call {
    /// The originator's connection, while it talks on a channel of its own.
    pub(super) fn dedicated_link(&self) -> Option<Link> {
        self.caller.as_ref().filter(|c| c.channel == Channel::Dedicated).map(|c| c.link())
    }

    /// Takes a frame from a BSS, if it is the talker's.
    pub fn receive_speech(&mut self, cx: &mut Context, link: Link, part: Part, frame: SpeechFrame) {
        let Some(talker) = self.talker.as_ref().filter(|talker| talker.started) else { return };
        let own = match self.dedicated_link() {
            Some(dedicated) => link == dedicated,
            None => matches!(part, Part::Resource(_)) && talker.seat == Seat::Bss(link.bss),
        };
        match (own, &self.upstream) {
            (false, _) => {}
            (true, Some(_)) => self.send_upstream(cx, frame),
            (true, None) => self.talker_speaks(cx, frame),
        }
    }

    /// Passes the talker's frame on at once, unless someone else is speaking too.
    pub(super) fn talker_speaks(&mut self, cx: &mut Context, frame: SpeechFrame) {
        let sound = Sound::Coded(frame);
        if cx.now < self.bridge.mixing_until
            && let Some(pcm) = self.bridge.transcoder.pcm(&sound)
        {
            return self.bridge.push(cx.now, Source::Talker, Piece { pcm, sound });
        }
        for sound in self.bridge.flush_talker().chain([sound]) {
            self.play_to_cells(cx, &sound);
            for (&line, _) in self.dispatchers.iter().filter(|(_, d)| d.is_listening()) {
                cx.signal(line, Signal::Sound(sound.clone()));
            }
        }
    }

    /// Sends the downlink to our own cells, and to the relays for theirs.
    pub(super) fn play_to_cells(&mut self, cx: &mut Context, sound: &Sound) {
        let frame = self.bridge.transcoder.frame(sound);
        self.areas.values().for_each(|area| area.play(cx, frame));
        self.relays.iter().for_each(|relay| relay.play(cx, &Sound::Coded(frame)));
        if self.bridge.tapped {
            cx.outputs.push_back(Output::Tapped(self.attributes.id, frame));
        }
    }

    /// Distributes the next 20 ms of whatever waits to be mixed. Nobody gets their own voice.
    pub fn mix(&mut self, cx: &mut Context) {
        let round = self.is_established().then(|| self.bridge.round(cx.now)).flatten();
        for (&line, dispatcher) in self.dispatchers.iter_mut().filter(|(_, d)| d.has_joined()) {
            let others = || round.as_ref()?.heard_by(Some(Source::Dispatcher(line)));
            if let Some(sound) = dispatcher.next_tone().or_else(others) {
                cx.signal(line, Signal::Sound(sound));
            }
        }
        let Some(round) = round else { return };
        self.last_activity = cx.now;
        round.heard_by(None).iter().for_each(|all| self.play_to_cells(cx, all));
        let Some(others) = round.heard_by(Some(Source::Talker)) else { return };
        match (self.dedicated_link(), self.origin_line) {
            (Some(link), _) => cx.speech(link, self.bridge.sidetrack.frame(&others)),
            (None, Some(line)) => cx.signal(line, Signal::Sound(others)),
            (None, None) => {}
        }
    }

    /// Queues the operator's samples, to be played once the call is established.
    pub fn play(&mut self, samples: Vec<i16>) -> Result<(), Refused> {
        if self.is_broadcast() && self.origin != Origin::Operator {
            return Err(Refused::NotOriginator);
        }
        if self.attributes.group.codec != Codec::FullRate {
            return Err(Refused::Codec);
        }
        if self.bridge.recording.len() + samples.len() > RECORDING_SAMPLES {
            return Err(Refused::SpeechTooLong);
        }
        self.bridge.recording.extend(samples);
        Ok(())
    }

    pub fn tap(&mut self, on: bool) {
        self.bridge.tapped = on;
    }
}
