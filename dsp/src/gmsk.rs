//! The GMSK modulator (TS 45.004 clause 2), with power ramps.
//!
//! φ(t) = π/2 · Σ αᵢ q(t − i − ½), with t in symbols, αᵢ = 1 − 2(dᵢ ⊕ dᵢ₋₁), and q the integral of
//! a rectangle through a Gaussian filter with BT = 0.3. The pulse is cut to five symbols, so the
//! samples of symbol k depend only on dₖ₋₃ to dₖ₊₂ and on k mod 4, and come from a table.

use crate::{Sample, TX_LEAD, TxSlot, burst::Burst, simd::vectorised};
use std::{
    f64::consts::{FRAC_PI_2, LN_2, PI},
    sync::LazyLock,
};

/// Samples in each raised-cosine ramp. Full power lasts from a symbol before the first bit to a
/// symbol after the last.
const RAMP: usize = 12;

#[repr(align(32))]
struct Tables {
    symbols: [[[Sample; 4]; 64]; 4],
    rise: [f32; RAMP],
}

static TABLES: LazyLock<Tables> = LazyLock::new(|| {
    let pulse: [f64; 20] = std::array::from_fn(|sample| phase_pulse(sample as f64 / 4.0 - 2.5));
    let sample = |quadrant: usize, bits: usize, sample: usize| {
        let alpha = |age: usize| 1.0 - 2.0 * ((bits >> (5 - age) ^ bits >> (4 - age)) & 1) as f64;
        let moving: f64 = (0..5).map(|age| alpha(age) * pulse[4 * age + sample]).sum();
        let settled = (quadrant + 2 * (bits & 1)) as f64;
        Sample::cis(((settled + moving) * FRAC_PI_2) as f32)
    };
    use std::array::from_fn;
    Tables {
        symbols: from_fn(|quadrant| from_fn(|bits| from_fn(|n| sample(quadrant, bits, n)))),
        rise: from_fn(|n| (0.5 - 0.5 * (PI * n as f64 / RAMP as f64).cos()) as f32),
    }
});

/// q(t): the Gaussian convolved with a ramp from 0 at −½ to 1 at ½.
fn phase_pulse(time: f64) -> f64 {
    let sigma = LN_2.sqrt() / (2.0 * PI * 0.3);
    let grid = || (-600..=600).map(|step| f64::from(step) / 200.0);
    let gaussian = |x: f64| (-0.5 * (x / sigma).powi(2)).exp();
    let smoothed: f64 = grid().map(|x| gaussian(x) * (time - x + 0.5).clamp(0.0, 1.0)).sum();
    smoothed / grid().map(gaussian).sum::<f64>()
}

/// Writes a burst at magnitude 1, its ramps, and the silence after it.
pub fn modulate(burst: &Burst, slot: &mut TxSlot) {
    let tables = &*TABLES;
    vectorised!(_ => look_up(tables, burst, slot));
}

#[inline(always)]
fn look_up(tables: &Tables, burst: &Burst, slot: &mut TxSlot) {
    // The modulator sees ones before and after the burst. Seven come first: four for the lead, and
    // three for the memory of its first symbol.
    let mut words = burst.words;
    words[burst.len / 64] |= u64::MAX << (burst.len % 64);
    let [a, b, c] = words;
    let runs = [a << 7 | 127, a >> 45 | b << 19, b >> 33 | c << 31];
    let (fours, _) = slot.as_chunks_mut::<16>();
    for (run, mut bits) in fours.as_chunks_mut::<13>().0.iter_mut().zip(runs) {
        for four in run {
            for (symbol, table) in four.as_chunks_mut().0.iter_mut().zip(&tables.symbols) {
                *symbol = table[bits as usize & 63];
                bits >>= 1;
            }
        }
    }
    let end = 2 * TX_LEAD + 4 * burst.len;
    for (n, gain) in tables.rise.iter().enumerate() {
        slot[n] *= gain;
        slot[end - n] *= gain;
    }
    slot[end..].fill(Sample::ZERO);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{SLOT_SAMPLES, simd::on_every_path};
    use rand::{Rng, SeedableRng};

    /// The phase of the standard's formula, with no pulse cut short.
    fn exact_phase(bits: &[u8], pulse: &[f64], sample: usize) -> f64 {
        let bit = |at: i32| usize::try_from(at).ok().and_then(|at| bits.get(at)).map_or(1, |&b| b);
        let term = |at: i32| {
            let since = (sample as i32 - TX_LEAD as i32 - 4 * at - 2).clamp(-20, 20);
            (1.0 - 2.0 * f64::from(bit(at) ^ bit(at - 1))) * pulse[(since + 20) as usize]
        };
        (-10..160).map(term).sum::<f64>() * FRAC_PI_2
    }

    #[test]
    fn phase_follows_the_formula_within_a_hundredth_of_a_degree() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let pulse: Vec<f64> = (-20..=20).map(|n| phase_pulse(f64::from(n) / 4.0)).collect();
        on_every_path(|| {
            for len in [148, 88] {
                let bits: Vec<u8> = (0..len).map(|_| rng.random_range(0..2)).collect();
                let mut slot = [Sample::ONE; SLOT_SAMPLES];
                modulate(&Burst::from_bits(&bits).unwrap(), &mut slot);
                let error = |n: usize| {
                    let phase = exact_phase(&bits, &pulse, n) % (2.0 * PI);
                    slot[n] * Sample::cis(-phase as f32)
                };
                for n in TX_LEAD..TX_LEAD + 4 * len {
                    assert!((error(n) - error(TX_LEAD)).norm() < 0.01_f32.to_radians(), "{n}");
                }
                assert!(slot[0].norm() == 0.0 && slot[4 * len + 32..].iter().all(|x| x.re == 0.0));
            }
        });
    }
}
