//! A line to another MSC: the basic call of ISUP (Q.764 clause 2).

use super::{Holder, Line, LineId, Medium, Setup, Signal};
use crate::{
    Sound, Trunk,
    context::Context,
    signalling::{E, isup::Isup},
};
use ascibts_proto::{cc::Cause, phy::SpeechFrame};
use std::collections::VecDeque;

/// The circuit identification code has 12 bits.
const CIRCUITS: u16 = 4096;

/// The most frames of tones that wait to be played: a few dozen keys.
const TONE_FRAMES: usize = 256;

pub(super) struct Circuit {
    pub peer: usize,
    pub cic: u16,
    address_complete: bool,
    /// ISUP has no message for a key, so keys travel as tones (TS 43.069 figure 4c).
    tones: VecDeque<Sound>,
}

impl Context {
    fn isup(&mut self, peer: usize, cic: u16, message: Isup) {
        self.trunk(peer, Trunk::Isup(message.emit(cic)));
    }

    fn seize(&mut self, peer: usize, cic: u16, holder: Holder) -> LineId {
        let circuit = Circuit { peer, cic, address_complete: false, tones: VecDeque::new() };
        let id = self.add_line(None, Medium::Trunk(circuit), holder);
        self.lines.circuits.insert((peer, cic), id);
        id
    }

    /// The MSC at the far end of a line.
    pub fn line_peer(&self, id: LineId) -> Option<usize> {
        match &self.lines.lines.get(&id)?.medium {
            Medium::Trunk(circuit) => Some(circuit.peer),
            _ => None,
        }
    }

    /// Calls another MSC. One end takes only odd circuits and the other only even ones, so both
    /// never seize the same.
    pub fn dial_msc(&mut self, peer: usize, setup: Setup, holder: Holder) -> LineId {
        if peer == self.config.own {
            return self.dial_self(setup, holder);
        }
        let mut own = (1 + u16::from(self.config.own > peer)..CIRCUITS).step_by(2);
        let free = own.find(|&cic| !self.lines.circuits.contains_key(&(peer, cic)));
        let id = self.seize(peer, free.unwrap_or_default(), holder);
        match free {
            _ if self.dialogues.unreachable.contains(&peer) => {
                self.lines.finish(id, Cause::DESTINATION_OUT_OF_ORDER);
            }
            None => self.lines.finish(id, Cause::NO_CIRCUIT_AVAILABLE),
            Some(cic) => self.isup(peer, cic, Isup::InitialAddress(setup)),
        }
        id
    }

    pub(super) fn signal_trunk(&mut self, id: LineId, signal: Signal) {
        let Some(Line { medium: Medium::Trunk(circuit), transcoder, .. }) =
            self.lines.lines.get_mut(&id)
        else {
            return;
        };
        let (peer, cic) = (circuit.peer, circuit.cic);
        match signal {
            Signal::Alerting | Signal::Answer => {
                if !std::mem::replace(&mut circuit.address_complete, true) {
                    self.isup(peer, cic, Isup::AddressComplete);
                }
                if signal == Signal::Answer {
                    self.isup(peer, cic, Isup::Answer);
                }
            }
            Signal::Release(cause) => self.isup(peer, cic, Isup::Release(cause)),
            Signal::Talker(info) => self.isup(peer, cic, Isup::UserToUser(info)),
            Signal::Digit(key) if circuit.tones.len() < TONE_FRAMES => {
                circuit.tones.extend(Sound::key(key))
            }
            Signal::Sound(sound) if circuit.tones.is_empty() => {
                let frame = transcoder.frame(&sound);
                self.trunk(peer, Trunk::Speech(cic, frame));
            }
            Signal::Setup(_) | Signal::Digit(_) | Signal::Sound(_) => {}
        }
    }

    /// Sends the next 20 ms of the keys that wait.
    pub fn play_tones(&mut self) {
        let next = |line: &mut Line| {
            let Medium::Trunk(circuit) = &mut line.medium else { return None };
            let frame = line.transcoder.frame(&circuit.tones.pop_front()?);
            Some((circuit.peer, Trunk::Speech(circuit.cic, frame)))
        };
        let frames: Vec<_> = self.lines.lines.values_mut().filter_map(next).collect();
        frames.into_iter().for_each(|(peer, frame)| self.trunk(peer, frame));
    }

    pub fn receive_trunk_speech(&mut self, peer: usize, cic: u16, frame: SpeechFrame) {
        if let Some(&id) = self.lines.circuits.get(&(peer, cic)) {
            self.lines.hear(id, Signal::Sound(Sound::Coded(frame)));
        }
    }

    pub fn receive_isup(&mut self, peer: usize, octets: &[u8]) {
        let (cic, message) = match Isup::parse(octets) {
            Ok(parsed) => parsed,
            Err(error) => return self.discard(E, error),
        };
        let line = self.lines.circuits.get(&(peer, cic)).copied();
        let cause =
            if let Isup::Release(cause) = message { cause } else { Cause::TEMPORARY_FAILURE };
        let mut free = || line.into_iter().for_each(|id| self.lines.finish(id, cause));
        match (message, line) {
            // If the circuit was in use, the peer has restarted.
            (Isup::InitialAddress(setup), _) => {
                free();
                let id = self.seize(peer, cic, Holder::Switch);
                self.lines.hear(id, Signal::Setup(setup));
            }
            (Isup::Release(_) | Isup::ResetCircuit, _) => {
                free();
                self.isup(peer, cic, Isup::ReleaseComplete);
            }
            (Isup::ReleaseComplete, Some(id)) if self.lines.lines[&id].holder == Holder::Nobody => {
                self.lines.finish(id, cause);
            }
            // After releases that crossed, the circuit may be free or in its next call.
            (Isup::ReleaseComplete, _) => {}
            (Isup::AddressComplete, Some(id)) => self.lines.hear(id, Signal::Alerting),
            (Isup::Answer, Some(id)) => self.lines.hear(id, Signal::Answer),
            (Isup::UserToUser(info), Some(id)) => self.lines.hear(id, Signal::Talker(info)),
            (_, None) => {
                self.unexpected(E, "message for an idle circuit");
                self.isup(peer, cic, Isup::ResetCircuit);
            }
        }
    }

    /// Ends the lines to an MSC that cannot be reached.
    pub fn drop_trunks(&mut self, peer: usize) {
        let circuits = self.lines.circuits.range((peer, 0)..(peer, CIRCUITS));
        for id in circuits.map(|(_, &id)| id).collect::<Vec<_>>() {
            self.lines.finish(id, Cause::DESTINATION_OUT_OF_ORDER);
        }
    }
}
