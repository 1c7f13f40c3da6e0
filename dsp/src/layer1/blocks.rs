//! Getting a block out of its bursts, with more effort each time that it fails.

use crate::{
    burst::{PER_NAT, Soft, decipher},
    coding::{control::Attempt, interleave::Spread, speech},
};
use ascibts_proto::{
    phy::{Codec, ControlBlock, FULL_SCALE_DBM, Measurement, SpeechFrame},
    time::FrameNumber,
};

/// Passes through the equaliser, after the first, that a control block may get.
const ROUNDS: usize = 3;

/// The evidence, in nats, under which a control block is past saving after its first refinement.
const HOPELESS: f32 = -25.0;

/// Random bits pass as speech with a probability of e⁻¹⁸ / 8 at the very most.
const SPEECH_EVIDENCE: f32 = 18.0;

/// The share of the most evidence under which a speech frame is worth a second pass.
const DOUBTFUL_SPEECH: f32 = 0.7;

/// How a burst arrived, in linear units.
#[derive(Clone, Copy, Default)]
pub struct Strength {
    pub power: f32,
    pub signal: f32,
    pub noise: f32,
    pub delay: f32,
}

impl Strength {
    /// The mean over several bursts, in which a strong one's delay counts for more.
    pub fn measurement(bursts: impl Iterator<Item = Self>) -> Measurement {
        let (mut sum, mut count) = (Self::default(), 0.0);
        for burst in bursts {
            sum.power += burst.power;
            sum.signal += burst.signal;
            sum.noise += burst.noise;
            sum.delay += burst.delay * burst.signal;
            count += 1.0;
        }
        // A quotient of 0 by 0 is not a number, and loses to the floor.
        let db = |ratio: f32, floor: f32| (10.0 * ratio.log10()).max(floor);
        Measurement::new(
            FULL_SCALE_DBM + db(sum.power / count, -120.0),
            db(sum.signal / sum.noise, -20.0),
            sum.delay / sum.signal.max(f32::MIN_POSITIVE),
        )
    }
}

/// A burst with soft bits.
pub trait Heard: Default {
    /// Whether [`Self::refine`] does anything.
    const REFINES: bool;

    fn soft(&self) -> &Soft;

    fn strength(&self) -> Strength;

    /// Improves the soft bits, with what a decoder has learnt about them if that is given.
    fn refine(&mut self, _prior: Option<&Soft>) {}
}

/// A burst that waits for the rest of its block.
pub struct Kept<B> {
    pub burst: B,
    /// `None` until one has been received.
    pub frame: Option<FrameNumber>,
    /// False if there was only silence.
    pub present: bool,
    pub key_stream: u128,
    /// Its soft bits, deciphered.
    pub clear: Soft,
}

impl<B: Heard> Kept<B> {
    pub fn new() -> Self {
        Self { burst: B::default(), frame: None, present: false, key_stream: 0, clear: [0; 128] }
    }

    pub fn decipher(&mut self) {
        self.clear = *self.burst.soft();
        decipher(&mut self.clear, self.key_stream);
    }
}

/// The bursts of one block, in order. Those that are missing say nothing about their bits.
pub struct Bursts<'a, B> {
    pub bursts: [Option<&'a mut Kept<B>>; 8],
    pub spread: Spread,
}

impl<B: Heard> Bursts<'_, B> {
    fn soft(&self) -> [&Soft; 8] {
        self.bursts.each_ref().map(|kept| kept.as_ref().map_or(&[0; 128], |kept| &kept.clear))
    }

    fn strengths(&self) -> impl Iterator<Item = Strength> {
        self.bursts.iter().flatten().map(|kept| kept.burst.strength())
    }

    pub fn measurement(&self) -> Measurement {
        Strength::measurement(self.strengths())
    }

    /// ln of how much likelier the stealing flags make speech than signalling.
    pub fn speech_odds(&self) -> f32 {
        self.spread.stealing(&self.soft()) as f32 / PER_NAT
    }

    /// Whether there may be enough signal for any code of rate ½. This spares idle channels.
    fn is_audible(&self) -> bool {
        let capacity = |burst: Strength| burst.signal / (burst.signal + 0.6 * burst.noise);
        self.strengths().map(capacity).sum::<f32>() > 0.3 * self.spread.len() as f32
    }

    fn refine(&mut self, priors: Option<[Soft; 8]>) {
        for (index, kept) in self.bursts.iter_mut().enumerate() {
            let Some(kept) = kept else { continue };
            let mut prior = priors.as_ref().map(|priors| priors[index]);
            prior.iter_mut().for_each(|prior| decipher(prior, kept.key_stream));
            kept.burst.refine(prior.as_ref());
            kept.decipher();
        }
    }

    /// Viterbi; then list decoding; then both again after the decoder and the equaliser have told
    /// each other what they know.
    pub fn control(&mut self) -> Option<ControlBlock> {
        if !self.is_audible() {
            return None;
        }
        for round in 0..=ROUNDS {
            let attempt = Attempt::new(self.spread.gather(&self.soft()));
            if let Some(block) = attempt.block() {
                return Some(block);
            }
            let may_refine = B::REFINES && round < ROUNDS;
            if attempt.evidence() > HOPELESS {
                let trellis = attempt.trellis();
                let found = attempt.search(&trellis);
                if found.is_some() || !may_refine {
                    return found;
                }
                self.refine(Some(self.spread.scatter(&trellis.extrinsic())));
            } else if may_refine && round < 2 {
                // A large error in frequency looks like this too.
                self.refine(None);
            } else {
                break;
            }
        }
        None
    }

    /// The decoder's opinion is never fed back here: it would make any frame look right.
    pub fn speech(&mut self, codec: Codec) -> Option<SpeechFrame> {
        if !self.is_audible() {
            return None;
        }
        let mut attempt = speech::decode(codec, &self.soft());
        if B::REFINES && attempt.evidence < DOUBTFUL_SPEECH * attempt.most_evidence {
            self.refine(None);
            attempt = speech::decode(codec, &self.soft());
        }
        attempt.frame.filter(|_| attempt.evidence >= SPEECH_EVIDENCE)
    }
}
