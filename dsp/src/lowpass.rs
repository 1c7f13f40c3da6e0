//! The windowed sinc that the resampler and the filter bank are made from.

use std::f64::consts::PI;

/// The impulse response `t` samples from its centre of a low-pass filter with unit gain, which is
/// 6 dB down at `cutoff` cycles a sample and reaches `half_width` samples each way.
///
/// The Kaiser window puts the stop band 80 dB down, after a transition of 2.5 / `half_width`.
pub(crate) fn lowpass(t: f64, cutoff: f64, half_width: f64) -> f64 {
    const BETA: f64 = 7.9;
    let inside = 1.0 - (t / half_width).powi(2);
    if inside <= 0.0 {
        return 0.0;
    }
    let sinc = if t == 0.0 { 2.0 * cutoff } else { (2.0 * PI * cutoff * t).sin() / (PI * t) };
    sinc * bessel_i0(BETA * inside.sqrt()) / bessel_i0(BETA)
}

fn bessel_i0(x: f64) -> f64 {
    let terms = (1..25).scan(1.0, |term, k| {
        *term *= (x / f64::from(2 * k)).powi(2);
        Some(*term)
    });
    1.0 + terms.sum::<f64>()
}
