//! Deciding whether a timeslot holds an access burst.
//!
//! Six parity bits cannot tell an access from noise, so a decoded one is put back together, and
//! all 88 bits must then explain the samples far better than chance would.

use super::{
    Demodulator,
    estimate::{Channel, Profile},
    layout::Layout,
};
use crate::{
    burst::ACCESS_DATA,
    coding::access::{self, Guess},
    simd::vectorised,
};
use ascibts_proto::phy::Colour;

/// The sums of three and of eight neighbouring correlation powers, in units of their mean on noise,
/// that noise exceeds in one timeslot of a hundred or so. They only save work.
const GATES: [([f32; 8], f32); 2] = [([1., 1., 1., 0., 0., 0., 0., 0.], 12.5), ([1.; 8], 20.0)];

/// Nats by which the value must lead every other, and may trail one under another colour.
const LEAST_LEAD: f32 = 8.0;
const MOST_LAG: f32 = 4.0;

/// Nats of evidence against noise that a RACH asks for, and that a dedicated channel does.
const RACH_EVIDENCE: f32 = 22.0;
const DEDICATED_EVIDENCE: f32 = 32.0;

/// The evidence that is asked for where there are signs of a normal burst, whose data fits some
/// access burst much better than noise does.
const CONTESTED_EVIDENCE: f32 = 75.0;

impl Demodulator {
    /// Looks for an access burst in the timeslot that `loaded` holds. `tsc` is given on a channel
    /// that may carry normal bursts instead.
    pub fn find_access(
        &mut self,
        loaded: &Self,
        colours: [Option<Colour>; 2],
        tsc: Option<u8>,
    ) -> Option<Guess> {
        let layout = Layout::access();
        let unit = loaded.power * layout.marker.len() as f32;
        let first = vectorised!(simd => {
            let profile = Profile::new(simd, layout, &loaded.symbols);
            let mut open = false;
            for (weights, gate) in &GATES {
                open |= profile.peak(simd, layout, weights).0 > gate * unit;
            }
            if open { Some(profile.first_tap(simd, layout)) } else { None }
        })?;
        (self.symbols, self.power) = (loaded.symbols, loaded.power);
        self.demodulate_at(layout, first);
        let guess = (0..3).find_map(|round| {
            if round > 0 {
                self.refine(None);
            }
            access::decode(&self.soft, colours)
                .filter(|guess| guess.lead >= LEAST_LEAD && guess.lag <= MOST_LAG)
        })?;
        let needed = match tsc {
            None => RACH_EVIDENCE,
            Some(tsc) if loaded.hints_at(Layout::normal(tsc)) => CONTESTED_EVIDENCE,
            Some(_) => DEDICATED_EVIDENCE,
        };
        (self.evidence(guess) >= needed).then_some(guess)
    }

    /// ln of how much likelier the samples are with this access burst than as noise.
    fn evidence(&mut self, guess: Guess) -> f32 {
        let coded = access::encode(guess.value, guess.colour);
        for (bit, soft) in self.soft[ACCESS_DATA..][..36].iter_mut().enumerate() {
            *soft = if coded >> bit & 1 == 0 { 127 } else { -127 };
        }
        self.power = self.track(&[0; 128]);
        let rows = Channel::rows(self.layout).len() as f32;
        rows * (self.power / self.channel.noise).ln() - self.channel.freedom
    }

    /// Whether the timeslot shows this training sequence more than noise mostly would.
    fn hints_at(&self, layout: &Layout) -> bool {
        let peak = vectorised!(simd => Profile::new(simd, layout, &self.symbols).peak(simd, layout, &[1.0; 8]));
        peak.0 > 17.0 * self.power * layout.marker.len() as f32
    }
}
