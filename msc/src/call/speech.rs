//! Whose speech goes where (TS 43.068 4.2.2.1; TS 43.069 7.2).

use super::{
    Call, Origin,
    bridge::{Piece, Speaker},
    uplink::Seat,
};
use crate::{
    Output, Refused,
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
    fn dedicated_link(&self) -> Option<Link> {
        self.caller.as_ref().filter(|c| c.channel == Channel::Dedicated).map(|c| c.link())
    }

    /// Takes a frame from a BSS, if it is the talker's.
    pub fn receive_speech(&mut self, cx: &mut Context, link: Link, part: Part, frame: SpeechFrame) {
        let Some(talker) = self.talker.as_ref().filter(|talker| talker.started) else { return };
        let own = match self.dedicated_link() {
            Some(dedicated) => link == dedicated,
            None => matches!(part, Part::Resource(_)) && talker.seat == Seat::Bss(link.bss),
        };
        if own {
            self.talker_speaks(cx, frame);
        }
    }

    fn talker_speaks(&mut self, cx: &mut Context, frame: SpeechFrame) {
        if self.bridge.is_mixing()
            && let Some(pcm) = self.bridge.talker_decoder.decode(&frame)
        {
            return self.bridge.push(Speaker::Talker, Piece { pcm, frame: Some(frame) });
        }
        for frame in self.bridge.flush_talker().chain([frame]) {
            self.play_to_cells(cx, frame);
        }
    }

    fn play_to_cells(&self, cx: &mut Context, frame: SpeechFrame) {
        self.areas.values().for_each(|area| area.play(cx, frame));
        if self.bridge.tapped {
            cx.outputs.push_back(Output::Tapped(self.attributes.id, frame));
        }
    }

    /// Distributes the next 20 ms of whatever waits to be mixed.
    pub fn mix(&mut self, cx: &mut Context) {
        let Some(round) = self.is_established().then(|| self.bridge.round()).flatten() else {
            return;
        };
        self.last_activity = cx.now;
        if let Some(all) = round.heard_by(None) {
            let frame = all.frame.unwrap_or_else(|| self.bridge.cell_encoder.encode(&all.pcm));
            self.play_to_cells(cx, frame);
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
