//! The distribution function (TS 43.069 7.1): one frame from each speaker every 20 ms, and their sum.

use crate::{LineId, Sound, Transcoder};
use ascibts_proto::{
    speech::{FRAME_SAMPLES, Pcm},
    time::Instant,
};
use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

/// The most frames that wait from one speaker. More would only be delay.
const DEPTH: usize = 8;

/// How long after anyone else's last frame the talker counts as the lone speaker again.
const QUIET: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Source {
    Talker,
    Dispatcher(LineId),
    Operator,
}

/// 20 ms from one speaker, as samples and as it came.
pub(super) struct Piece {
    pub pcm: Pcm,
    pub sound: Sound,
}

/// What everyone said in the same 20 ms.
pub(super) struct Round(Vec<(Source, Piece)>);

impl Round {
    /// What a listener hears: everyone else. A lone speaker's frame is unchanged.
    pub fn heard_by(&self, listener: Option<Source>) -> Option<Sound> {
        let others = || self.0.iter().filter(|(source, _)| Some(*source) != listener);
        if others().count() < 2 {
            return others().next().map(|(_, piece)| piece.sound.clone());
        }
        let sum = |n: usize| others().map(|(_, piece)| i32::from(piece.pcm[n])).sum::<i32>();
        let pcm: Pcm =
            std::array::from_fn(|n| sum(n).clamp(i16::MIN.into(), i16::MAX.into()) as i16);
        Some(pcm.into())
    }
}

#[derive(Default)]
pub(super) struct Bridge {
    waiting: BTreeMap<Source, VecDeque<Piece>>,
    /// Until when the talker's frames must wait their turn to be mixed.
    pub mixing_until: Instant,
    /// What the operator has yet to play.
    pub recording: VecDeque<i16>,
    /// Decodes the talker, and encodes for the cells.
    pub transcoder: Transcoder,
    /// Encodes for a talker on a channel of its own.
    pub sidetrack: Transcoder,
    pub tapped: bool,
}

impl Bridge {
    pub fn push(&mut self, now: Instant, source: Source, piece: Piece) {
        if source != Source::Talker {
            self.mixing_until = now + QUIET;
        }
        let queue = self.waiting.entry(source).or_default();
        if queue.len() == DEPTH {
            queue.pop_front();
        }
        queue.push_back(piece);
    }

    /// What was waiting when the talker became the lone speaker.
    pub fn flush_talker(&mut self) -> impl Iterator<Item = Sound> + use<> {
        self.waiting.remove(&Source::Talker).into_iter().flatten().map(|piece| piece.sound)
    }

    /// The next 20 ms, if anyone speaks.
    pub fn round(&mut self, now: Instant) -> Option<Round> {
        if !self.recording.is_empty() {
            let pcm: Pcm = std::array::from_fn(|n| self.recording.get(n).copied().unwrap_or(0));
            self.recording.drain(..self.recording.len().min(FRAME_SAMPLES));
            self.push(now, Source::Operator, Piece { pcm, sound: pcm.into() });
        }
        let next =
            |(&source, queue): (&Source, &mut VecDeque<Piece>)| Some((source, queue.pop_front()?));
        let pieces: Vec<_> = self.waiting.iter_mut().filter_map(next).collect();
        self.waiting.retain(|_, queue| !queue.is_empty());
        (!pieces.is_empty()).then_some(Round(pieces))
    }
}
