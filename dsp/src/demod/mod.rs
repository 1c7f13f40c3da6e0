//! The burst receiver: samples to soft bits, with timing, frequency and channel unknown.
//!
//! A burst is first equalised from its training sequence alone, with no detection threshold: a weak
//! one just gives weak soft bits. It is kept, so that it can be refined if its block fails.

pub mod access;
mod equalise;
mod estimate;
pub mod front;
pub mod lanes;
pub mod layout;

use crate::{
    RxWindow,
    burst::{PER_NAT, Soft},
    simd::vectorised,
};
use equalise::equalise;
use estimate::{Channel, Profile};
use fearless_simd::{f32x8, prelude::*};
use front::{DcOffset, Symbols};
use layout::{GUARD, Layout, Padded};

/// The least noise to believe in, as a share of the power. GMSK is no closer than this to a linear
/// modulation.
const NOISE_FLOOR: f32 = 1e-3;

/// Builds every table now, so that the sample path never has to.
pub fn prepare() {
    Layout::access();
    std::sync::LazyLock::force(&front::ROOT_RAISED_COSINE);
}

/// One timeslot and what has been made of it so far.
#[derive(Clone)]
pub struct Demodulator {
    layout: &'static Layout,
    symbols: Symbols,
    /// The mean power of the timeslot.
    pub power: f32,
    pub channel: Channel,
    pub soft: Soft,
}

impl Default for Demodulator {
    fn default() -> Self {
        let (symbols, channel) = Default::default();
        Self { layout: Layout::normal(0), symbols, power: 0.0, channel, soft: [0; 128] }
    }
}

impl Demodulator {
    /// Takes in a timeslot. False if it holds only zeros, or something that is not a number.
    pub fn load(&mut self, window: &RxWindow, dc: &mut DcOffset) -> bool {
        self.power = vectorised!(simd => front::prepare(simd, window, dc, &mut self.symbols));
        (1e-18..1e18).contains(&self.power)
    }

    /// Finds a burst of this kind in the timeslot and equalises it.
    pub fn demodulate(&mut self, layout: &'static Layout) {
        let first =
            vectorised!(simd => Profile::new(simd, layout, &self.symbols).first_tap(simd, layout));
        self.demodulate_at(layout, first);
    }

    fn demodulate_at(&mut self, layout: &'static Layout, first: usize) {
        let floor = NOISE_FLOOR * self.power;
        self.layout = layout;
        self.channel =
            vectorised!(simd => Channel::train(simd, layout, &self.symbols, first, floor));
        self.soft = equalise(layout, &self.symbols, &self.channel, None);
    }

    /// Estimates the channel again from the whole burst, and equalises it again. `prior` is what a
    /// decoder has learnt about the bits from other bursts.
    pub fn refine(&mut self, prior: Option<&Soft>) {
        self.track(prior.unwrap_or(&[0; 128]));
        self.soft = equalise(self.layout, &self.symbols, &self.channel, prior);
    }

    /// Returns the mean power of the samples within the burst.
    fn track(&mut self, prior: &Soft) -> f32 {
        let (layout, floor) = (self.layout, NOISE_FLOOR * self.power);
        vectorised!(simd => {
            let means = means(simd, layout, &self.soft, prior);
            self.channel.track(simd, layout, &mut self.symbols, &means, floor)
        })
    }
}

/// The mean of each symbol: tanh(L/2), by a Padé approximant.
#[inline(always)]
fn means<S: Simd>(simd: S, layout: &Layout, soft: &Soft, prior: &Soft) -> Padded {
    let mut halves = [0.0; 128];
    for ((half, &soft), &prior) in halves.iter_mut().zip(soft).zip(prior) {
        *half = f32::from(i16::from(soft) + i16::from(prior)) * (0.5 / PER_NAT);
    }
    let mut means = layout.known;
    for (&eight, first) in halves.as_chunks::<8>().0.iter().zip(layout.eights) {
        if let Some(at) = first.map(|first| GUARD + first) {
            let x = f32x8::simd_from(simd, eight).max(-3.0).min(3.0);
            let tanh = x * x.mul_add(x, 27.0) / (x * x).mul_add(9.0, 27.0);
            tanh.mul_add(lanes::load(simd, &layout.unknown, at), lanes::load(simd, &means, at))
                .store_slice(&mut means[at..at + 8]);
        }
    }
    means
}
