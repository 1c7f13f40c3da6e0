//! White Gaussian noise that is a function of time, so that any part of it can be made alone.

use crate::{Sample, simd::vectorised, tone::phasor};
use std::f32::consts::LN_2;

/// The `index`th of the independent random numbers that `seed` stands for (SplitMix64).
pub fn derive_seed(seed: u64, index: u64) -> u64 {
    let x = seed.wrapping_add(index.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    let x = (x ^ x >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ x >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ x >> 31
}

/// Overwrites `samples` with the part of noise `seed` that begins at sample `first`. The mean of
/// |sample|² is `power`.
pub fn fill(samples: &mut [Sample], seed: u64, first: i64, power: f32) {
    // The kernel counts in 32 bits, so each run of 2³² samples has a key of its own.
    let to_next_key = (1 << 32) - u64::from(first as u32);
    let (head, tail) = samples.split_at_mut(to_next_key.min(samples.len() as u64) as usize);
    let key = derive_seed(seed, (first >> 32) as u64);
    vectorised!(_ => gaussian(head, key, first as u32, power));
    if !tail.is_empty() {
        fill(tail, seed, first + to_next_key as i64, power);
    }
}

/// Box and Muller: √(-power ln u) exp(j 2π v), with u and v hashed from the sample's number.
#[inline(always)]
fn gaussian(samples: &mut [Sample], key: u64, mut count: u32, power: f32) {
    for sample in samples {
        let v = scramble(scramble(count ^ key as u32).wrapping_add((key >> 32) as u32));
        let u = ((scramble(v) >> 1 | 1) as i32) as f32 / (1u32 << 31) as f32;
        *sample = phasor(v) * (power * ln(u)).abs().sqrt();
        count = count.wrapping_add(1);
    }
}

/// The finaliser of MurmurHash3.
#[inline(always)]
fn scramble(x: u32) -> u32 {
    let x = (x ^ x >> 16).wrapping_mul(0x85eb_ca6b);
    let x = (x ^ x >> 13).wrapping_mul(0xc2b2_ae35);
    x ^ x >> 16
}

/// ln x = e ln 2 + 2 artanh((m - 1) / (m + 1)), for x = m 2ᵉ with m within a factor √2 of 1.
#[inline(always)]
fn ln(x: f32) -> f32 {
    let exponent = (x.to_bits() as i32 - std::f32::consts::FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa = f32::from_bits((x.to_bits() as i32 - (exponent << 23)) as u32);
    let z = (mantissa - 1.0) / (mantissa + 1.0);
    exponent as f32 * LN_2 + z * (2.0 + z * z * (2.0 / 3.0 + z * z * 0.4))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn noise(seed: u64, first: i64, count: usize) -> Vec<Sample> {
        let mut samples = vec![Sample::ZERO; count];
        fill(&mut samples, seed, first, 2.0);
        samples
    }

    #[test]
    fn logarithm_agrees_with_the_library() {
        for x in (1..=1000).map(|n| (n as f32 / 1000.0).powi(3)) {
            assert!((ln(x) - x.ln()).abs() < 1e-5, "{x}");
        }
    }

    #[test]
    fn noise_has_gaussian_tails_and_no_memory() {
        let (a, b) = (noise(1, 0, 400_000), noise(2, 0, 400_000));
        for sigmas in [1.0f32, 2.0, 3.0] {
            let beyond = a.iter().filter(|x| x.norm() > sigmas).count() as f32 / 4e5;
            let rayleigh = (-sigmas * sigmas / 2.0).exp();
            assert!((beyond / rayleigh - 1.0).abs() < 0.05, "{sigmas}: {beyond}");
        }
        for other in (1..20).map(|lag| &a[lag..]).chain([&b[..]]) {
            let sum: Sample = a.iter().zip(other).map(|(x, y)| x * y.conj()).sum();
            assert!(sum.norm() / 8e5 < 0.006);
        }
    }

    #[test]
    fn overlapping_windows_hold_the_same_noise() {
        assert_eq!(noise(7, -100, 300)[130..], noise(7, 30, 170));
    }
}
