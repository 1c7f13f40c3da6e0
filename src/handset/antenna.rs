//! A radio's continuous streams as the windows that mobiles' modems read and write.

use ascibts_dsp::{Antenna, FRAME_SAMPLES, Sample};
use ascibts_proto::band::Arfcn;
use ascibts_radio::{Error, Radio};

/// Received samples that are kept. A modem reads at most two frames back from a step that is due,
/// and one call of the radio brings at most a frame.
const KEPT: usize = 4 * FRAME_SAMPLES;

/// One radio, which any number of mobiles share. A carrier that it is not tuned to is silent.
pub struct SharedAntenna {
    radio: Box<dyn Radio + Send>,
    arfcns: Vec<Arfcn>,
    /// Each carrier's latest samples, which end at `now`.
    heard: Vec<Vec<Sample>>,
    now: u64,
    /// Each carrier's samples to send, from `sent` on.
    pending: Vec<Vec<Sample>>,
    sent: u64,
    frame: Vec<Vec<Sample>>,
}

impl SharedAntenna {
    pub fn new(radio: Box<dyn Radio + Send>, arfcns: Vec<Arfcn>) -> Self {
        let empty = vec![Vec::new(); arfcns.len()];
        Self {
            radio,
            arfcns,
            heard: empty.clone(),
            now: 0,
            pending: empty.clone(),
            sent: 0,
            frame: empty,
        }
    }

    /// Waits for more samples, and returns the radio's count.
    pub fn listen(&mut self) -> Result<u64, Error> {
        for heard in self.heard.iter_mut().filter(|heard| heard.len() > 4 * KEPT) {
            heard.drain(..heard.len() - KEPT);
        }
        let before = self.heard[0].len();
        self.radio
            .receive(&mut |carrier, samples| self.heard[carrier].extend_from_slice(samples))?;
        self.now += (self.heard[0].len() - before) as u64;
        Ok(self.now)
    }

    /// Sends the whole frames' worth before `time`, to which no modem will add any more.
    pub fn send_until(&mut self, time: u64) {
        while self.sent + FRAME_SAMPLES as u64 <= time {
            for (frame, pending) in self.frame.iter_mut().zip(&mut self.pending) {
                frame.clear();
                frame.extend(pending.drain(..pending.len().min(FRAME_SAMPLES)));
                frame.resize(FRAME_SAMPLES, Sample::ZERO);
            }
            self.radio.transmit(self.sent as i64, &self.frame);
            self.sent += FRAME_SAMPLES as u64;
        }
    }

    fn carrier(&self, arfcn: Arfcn) -> Option<usize> {
        self.arfcns.iter().position(|&tuned| tuned == arfcn)
    }
}

impl Antenna for SharedAntenna {
    fn receive(&mut self, arfcn: Arfcn, start: u64, samples: &mut [Sample]) {
        samples.fill(Sample::ZERO);
        let Some(heard) = self.carrier(arfcn).map(|carrier| &self.heard[carrier]) else { return };
        let oldest = self.now - heard.len() as u64;
        let known = heard.iter().skip(start.saturating_sub(oldest) as usize);
        let wanted = samples.iter_mut().skip(oldest.saturating_sub(start) as usize);
        wanted.zip(known).for_each(|(sample, known)| *sample = *known);
    }

    fn transmit(&mut self, arfcn: Arfcn, start: u64, samples: &[Sample]) {
        let (Some(carrier), Some(at)) = (self.carrier(arfcn), start.checked_sub(self.sent)) else {
            return;
        };
        let (pending, at) = (&mut self.pending[carrier], at as usize);
        pending.resize(pending.len().max(at + samples.len()), Sample::ZERO);
        // Mobiles that collide would together pass full scale.
        for (sum, sample) in pending[at..].iter_mut().zip(samples) {
            *sum += sample;
            *sum /= sum.norm_sqr().sqrt().max(1.0);
        }
    }
}
