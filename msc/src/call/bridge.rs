//! The distribution function (TS 43.069 7.1): one frame from each speaker every 20 ms, and their sum.

use ascibts_proto::{
    phy::SpeechFrame,
    speech::{Decoder, Encoder, FRAME_SAMPLES, Pcm},
};
use std::collections::{BTreeMap, VecDeque};

/// The most frames that wait from one speaker. More would only be delay.
const DEPTH: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Speaker {
    Talker,
    Operator,
}

/// 20 ms from one speaker, and the frame that it came in.
pub(super) struct Piece {
    pub pcm: Pcm,
    pub frame: Option<SpeechFrame>,
}

/// What everyone said in the same 20 ms.
pub(super) struct Round(Vec<(Speaker, Piece)>);

impl Round {
    /// What this listener hears: everyone else. A lone speaker keeps its frame.
    pub fn heard_by(&self, listener: Option<Speaker>) -> Option<Piece> {
        let mut others = self.0.iter().filter(|(speaker, _)| Some(*speaker) != listener);
        let (_, first) = others.next()?;
        Some(others.fold(Piece { ..*first }, |sum, (_, piece)| Piece {
            pcm: std::array::from_fn(|n| sum.pcm[n].saturating_add(piece.pcm[n])),
            frame: None,
        }))
    }
}

#[derive(Default)]
pub(super) struct Bridge {
    waiting: BTreeMap<Speaker, VecDeque<Piece>>,
    /// What the operator has yet to play.
    pub recording: VecDeque<i16>,
    pub talker_decoder: Decoder,
    pub cell_encoder: Encoder,
    pub tapped: bool,
}

impl Bridge {
    /// Whether the talker's frames must wait their turn to be mixed.
    pub fn is_mixing(&self) -> bool {
        !self.recording.is_empty() || self.waiting.keys().any(|&speaker| speaker != Speaker::Talker)
    }

    pub fn push(&mut self, speaker: Speaker, piece: Piece) {
        let queue = self.waiting.entry(speaker).or_default();
        if queue.len() == DEPTH {
            queue.pop_front();
        }
        queue.push_back(piece);
    }

    /// The frames that were waiting when the talker became the lone speaker.
    pub fn flush_talker(&mut self) -> impl Iterator<Item = SpeechFrame> + use<> {
        self.waiting.remove(&Speaker::Talker).into_iter().flatten().filter_map(|piece| piece.frame)
    }

    /// The next 20 ms, if anyone speaks.
    pub fn round(&mut self) -> Option<Round> {
        if !self.recording.is_empty() {
            let mut samples = self.recording.drain(..self.recording.len().min(FRAME_SAMPLES));
            let pcm = std::array::from_fn(|_| samples.next().unwrap_or(0));
            drop(samples);
            self.push(Speaker::Operator, Piece { pcm, frame: None });
        }
        let next = |(&speaker, queue): (&Speaker, &mut VecDeque<Piece>)| {
            Some((speaker, queue.pop_front()?))
        };
        let pieces: Vec<_> = self.waiting.iter_mut().filter_map(next).collect();
        self.waiting.retain(|_, queue| !queue.is_empty());
        (!pieces.is_empty()).then_some(Round(pieces))
    }
}
