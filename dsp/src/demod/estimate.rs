//! Channel estimation: r[first + m] = Σₗ h[l] a[m − l] + noise, for real symbols a.
//!
//! The first estimate comes from the training sequence. Later ones use the whole burst, with the
//! data as far as it is known, and also take out the burst's turn in phase.

use super::{
    front::{ON_TIME, Symbols},
    lanes::{Lanes, Split, TAPS, convolve, load, ramp},
    layout::{GUARD, Layout, Padded},
};
use crate::{Sample, tone::phasor};
use fearless_simd::{f32x8, prelude::*};
use std::f32::consts::TAU;

/// The turn in phase to be expected, in radians a symbol: about 400 Hz.
const LIKELY_TURN: f32 = 0.009;

#[derive(Clone, Copy, Debug, Default)]
pub struct Channel {
    pub taps: Split<TAPS>,
    /// Where in [`Symbols`] tap 0 of bit 0 lies.
    pub first: usize,
    /// Σ|h|².
    pub power: f32,
    /// The variance of the noise.
    pub noise: f32,
    /// What the error in the taps adds to it.
    pub error: f32,
    /// How many taps were fitted, where one that was shrunk counts in part.
    pub freedom: f32,
    /// Radians a symbol that have been taken out of the samples.
    pub turn: f32,
}

/// The power of the correlation with a burst's marker, at each lag from the layout's first.
pub struct Profile([f32; 88]);

impl Profile {
    /// Places before the first lag.
    const LEAD: usize = 8;

    #[inline(always)]
    pub fn new<S: Simd>(simd: S, layout: &Layout, symbols: &Symbols) -> Self {
        let mut powers = [0.0; _];
        let marker = layout.symbols(&layout.marker);
        for (lag, eight) in layout.lags.clone().step_by(8).zip(&mut powers.as_chunks_mut().0[1..]) {
            *eight = *symbols.correlate(simd, lag + layout.marker.start, marker).norm_sqr();
        }
        Self(powers)
    }

    /// The highest weighted sum of neighbouring lags, and the first of those lags.
    #[inline(always)]
    pub fn peak<S: Simd>(&self, simd: S, layout: &Layout, weights: &[f32; TAPS]) -> (f32, usize) {
        let (mut best, mut places) = (f32x8::splat(simd, -1.0), ramp(simd));
        for last in (0..layout.lags.len()).step_by(8) {
            let sums = convolve(simd, weights, &self.0, Self::LEAD + last);
            places = sums.simd_gt(best).select(ramp(simd) + last as f32, places);
            best = best.max(sums);
        }
        let highest = best.reduce_max();
        let last = places[best.simd_eq(highest).to_bitmask().trailing_zeros() as usize % 8];
        (highest, (layout.lags.start + last as usize).saturating_sub(TAPS - 1))
    }

    /// Where the taps should begin to hold the most power, and hold it near their middle.
    #[inline(always)]
    pub fn first_tap<S: Simd>(&self, simd: S, layout: &Layout) -> usize {
        self.peak(simd, layout, &[0.6, 0.88, 0.97, 1.0, 1.0, 0.97, 0.88, 0.6]).1
    }
}

impl Channel {
    /// Symbols by which the centre of the echoes is late.
    pub fn delay(&self) -> f32 {
        let moment: f32 = (0..TAPS).map(|tap| tap as f32 * self.taps.get(tap).norm_sqr()).sum();
        self.first as f32 + moment / self.power.max(f32::MIN_POSITIVE) - ON_TIME as f32
    }

    /// Takes taps that were measured with the given variance, and shrinks each as a Wiener filter
    /// would, judging its true power by its own and its neighbours'.
    #[inline(always)]
    fn shrink<S: Simd>(&mut self, measured: Lanes<S>, variance: f32x8<S>) {
        let power = measured.norm_sqr();
        let beside = power.shift_elements_left::<1>(0.0) + power.shift_elements_right::<1>(0.0);
        let likely = (power * 0.7 + beside * 0.15 - variance * 1.2).max(0.0);
        let gain = likely / (likely + variance);
        self.taps = measured.scale(gain).split();
        self.power = (power * gain * gain).reduce_sum();
        self.freedom = gain.reduce_sum();
        self.error = (gain * variance).reduce_sum();
    }

    /// Estimates the channel from the training sequence. `floor` is the least noise to believe in.
    ///
    /// Least squares on the samples that no data reaches is exact but wasteful. One Jacobi step
    /// then brings in the others, each weighted by 1 / (noise + the power of the data in it).
    #[inline(always)]
    pub fn train<S: Simd>(
        simd: S,
        layout: &Layout,
        symbols: &Symbols,
        first: usize,
        floor: f32,
    ) -> Self {
        let (start, len) = (layout.training.start, layout.training.len());
        let clean = layout.pseudo_inverse.len();
        let (mut fitted, mut projected) = (Lanes::zero(simd), Lanes::zero(simd));
        let mut energy = 0.0;
        for (row, &column) in layout.pseudo_inverse.iter().enumerate() {
            let sample = symbols.get(first + start + TAPS - 1 + row);
            let lanes = Lanes::splat(simd, sample);
            fitted = lanes.mul_add(column.simd_into(simd), fitted);
            projected = lanes.mul_add(load(simd, &layout.known, GUARD + start + row), projected);
            energy += sample.norm_sqr();
        }
        let explained = fitted.re * projected.re.reverse() + fitted.im * projected.im.reverse();
        let noise = ((energy - explained.reduce_sum()) / (clean - TAPS) as f32).max(floor);
        let mut channel = Self { first, ..Self::default() };
        channel.shrink(fitted, f32x8::splat(simd, 1.2 * noise / clean as f32));

        let rows = (len + TAPS - 1).next_multiple_of(8);
        let powers = (channel.taps.load(simd, 0).norm_sqr() * (1.0 / noise)).to_array();
        let (mut weighted, mut weights) = (Split::<72>::default(), [0.0; 72]);
        let (mut misfit, mut total) = (f32x8::splat(simd, 0.0), f32x8::splat(simd, 0.0));
        for row in (0..rows).step_by(8) {
            let at = GUARD + start + row;
            let expected = channel.taps.convolve(simd, &layout.known, at);
            let residual = symbols.load(simd, first + start + row).sub(expected);
            let weight = (convolve(simd, &powers, &layout.unknown, at) + 1.0).recip();
            weighted.store(row, residual.scale(weight));
            weight.store_slice(&mut weights[row..row + 8]);
            misfit = (residual.norm_sqr() * weight).mul_add(weight, misfit);
            total += weight;
        }
        let mut support = f32x8::splat(simd, 0.0);
        for weights in weights[..len + 7].windows(8) {
            support += load(simd, weights, 0);
        }
        let step = weighted.correlate(simd, 0, layout.symbols(&layout.training));
        let measured = step.mul_add(support.recip(), channel.taps.load(simd, 0));
        let noise = (misfit.reduce_sum() / (total.reduce_sum() - channel.freedom)).max(floor);
        channel.shrink(measured, support.recip() * noise);
        channel.noise = noise;
        channel
    }

    /// The samples that lie within a burst, counted from the first tap of its first bit.
    pub fn rows(layout: &Layout) -> std::ops::Range<usize> {
        3..3 + layout.bits / 8 * 8
    }

    /// One step of expectation-maximisation over the whole burst, given the mean of each symbol.
    /// Returns the mean power of the samples that it used.
    #[inline(always)]
    pub fn track<S: Simd>(
        &mut self,
        simd: S,
        layout: &Layout,
        symbols: &mut Symbols,
        means: &Padded,
        floor: f32,
    ) -> f32 {
        let rows = Self::rows(layout);
        let count = rows.len() as f32;
        let middle = (rows.start + rows.end - 1) as f32 / 2.0;
        let mut expected = Split::<160>::default();
        let mut sums = [f32x8::splat(simd, 0.0); 4];
        for row in rows.clone().step_by(8) {
            let model = self.taps.convolve(simd, means, GUARD + row);
            expected.store(row, model);
            let sample = symbols.load(simd, self.first + row);
            let time = ramp(simd) + (row as f32 - middle);
            let ahead = sample.im.mul_sub(model.re, sample.re * model.im);
            let along = sample.re.mul_add(model.re, sample.im * model.im);
            sums[0] = ahead.mul_add(time, sums[0]);
            sums[1] = (model.norm_sqr() * time).mul_add(time, sums[1]);
            sums[2] += ahead;
            sums[3] += along;
        }
        // A Newton step on the turn, with a Gaussian prior.
        let prior = self.noise / (2.0 * LIKELY_TURN * LIKELY_TURN);
        let turn = (sums[0].reduce_sum() - prior * self.turn) / (sums[1].reduce_sum() + prior);
        let phase = Sample::new(sums[3].reduce_sum(), sums[2].reduce_sum()).arg();
        self.turn += turn;
        rotate(symbols, turn * (self.first as f32 + middle) - phase, -turn);

        let mut residuals = Split::<160>::default();
        let (mut misfit, mut energy) = (f32x8::splat(simd, 0.0), f32x8::splat(simd, 0.0));
        let mut doubt = misfit;
        for row in rows.clone().step_by(8) {
            let sample = symbols.load(simd, self.first + row);
            let residual = sample.sub(expected.load(simd, row));
            residuals.store(row, residual);
            misfit += residual.norm_sqr();
            energy += sample.norm_sqr();
            let mean = load(simd, means, GUARD + row - 3);
            doubt += load(simd, &layout.unknown, GUARD + row - 3) * (-mean * mean + 1.0);
        }
        let doubt = doubt.reduce_sum();
        let old = self.taps.load(simd, 0);
        let gradient = residuals.correlate(simd, 0, &means[GUARD..GUARD + rows.end]);
        let step =
            old.mul_add(f32x8::splat(simd, -doubt), gradient).scale((1.0 / count).simd_into(simd));
        let misfit = misfit.reduce_sum() + doubt * self.power;
        let variance = misfit / count / (count - doubt).max(layout.training.len() as f32);
        self.shrink(old.add(step), f32x8::splat(simd, variance.max(floor / count)));
        let left = self.taps.load(simd, 0).sub(old.add(step)).norm_sqr() - step.norm_sqr();
        self.noise = ((misfit + count * left.reduce_sum()) / (count - self.freedom)).max(floor);
        energy.reduce_sum() / count
    }
}

/// Multiplies sample n by exp(j(`phase` + n · `step`)).
#[inline(always)]
pub fn rotate(symbols: &mut Symbols, phase: f32, step: f32) {
    let units = |radians: f32| (radians * (2.0_f32.powi(32) / TAU)) as i64 as u32;
    let (mut phase, step) = (units(phase), units(step));
    for (re, im) in symbols.re.iter_mut().zip(&mut symbols.im) {
        let turned = Sample::new(*re, *im) * phasor(phase);
        (*re, *im, phase) = (turned.re, turned.im, phase.wrapping_add(step));
    }
}
