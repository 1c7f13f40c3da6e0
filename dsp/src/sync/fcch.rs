//! Finding the FCCH: 148 symbols of a tone a quarter of the symbol rate above the carrier.

use crate::{
    FRAME_SAMPLES, SAMPLE_RATE, Sample,
    demod::front::{self, SPAN, Taps},
    simd::vectorised,
    tone,
};
use ascibts_proto::time::SYMBOL_RATE;
use std::f32::consts::{PI, TAU};

const TONE_HZ: f64 = SYMBOL_RATE / 4.0;

/// Symbols of the tone that are looked at, clear of its ends.
const LENGTH: usize = 136;

/// Symbols between the two samples that are compared. Noise and data have lost their phase by then.
const LAG: usize = 4;

/// Symbols that one scan filters: a frame of places to begin, and a burst after the last.
const SYMBOLS: usize = (FRAME_SAMPLES / 4 + LENGTH + LAG).next_multiple_of(8);

/// Samples that one scan reads.
pub const SCAN_SAMPLES: usize = 4 * (SYMBOLS + SPAN - 1);

/// The share of the power that a tone must have. Data rarely reaches it, and the SCH has the last
/// word.
const LEAST_PURITY: f32 = 0.3;

#[derive(Clone, Copy, Debug)]
pub struct Tone {
    /// Roughly the sample in the scan at which its burst begins.
    pub start: i64,
    /// How far the carrier is from 0 Hz.
    pub offset_hz: f64,
}

pub struct Scanner {
    /// Passes the tone of a carrier up to 50 kHz off tune, and not the next carrier.
    taps: Taps,
    filtered: Vec<Sample>,
}

impl Scanner {
    pub fn new() -> Self {
        let taps = front::taps(|t| (0.56 * PI * t).sin() / t * (t * PI / 7.0).cos());
        Self { taps, filtered: vec![Sample::ZERO; SYMBOLS] }
    }

    /// The purest tone that begins in the first frame of `samples`, which it overwrites.
    pub fn scan(&mut self, samples: &mut [Sample]) -> Option<Tone> {
        let mean = samples.iter().sum::<Sample>() / samples.len() as f32;
        samples.iter_mut().for_each(|sample| *sample -= mean);
        tone::shift(samples, 0, -TONE_HZ, SAMPLE_RATE);
        let input: &[[f32; 8]] = bytemuck::cast_slice(samples);
        vectorised!(simd => for (at, eight) in self.filtered.chunks_mut(8).enumerate() {
            let filtered = front::decimate(simd, &self.taps, &input[8 * at..]).split();
            (0..8).for_each(|lane| eight[lane] = filtered.get(lane));
        });
        let (at, turn) = self.steadiest()?;
        let (purity, turn) = purest(&self.filtered[at..at + LENGTH], turn);
        let offset_hz = f64::from(turn / TAU) * SYMBOL_RATE;
        // The steadiest stretch lies about the middle of the burst, and the filter delays it.
        let start = 4 * (at + SPAN / 2) as i64 - 2 * (148 - LENGTH - LAG) as i64;
        (purity >= LEAST_PURITY).then_some(Tone { start, offset_hz })
    }

    /// Where the turn in phase over [`LAG`] symbols is steadiest, and that turn for one symbol.
    fn steadiest(&self) -> Option<(usize, f32)> {
        let z = &self.filtered;
        let term = |at: usize| {
            let product = z[at + LAG] * z[at].conj();
            let power = (z[at + LAG].norm_sqr() + z[at].norm_sqr()) / 2.0;
            if power.is_finite() {
                [product.re, product.im, power].map(f64::from)
            } else {
                [0.0; 3]
            }
        };
        let (mut sums, mut best) = ([0.0; 3], (0.0, 0, 0.0));
        let mut loudest = f64::MIN_POSITIVE;
        for end in 0..SYMBOLS - LAG {
            let gone = end.checked_sub(LENGTH).map_or([0.0; 3], term);
            sums = std::array::from_fn(|n| sums[n] + term(end)[n] - gone[n]);
            loudest = loudest.max(sums[2]);
            let steadiness = (sums[0].powi(2) + sums[1].powi(2)) / sums[2].powi(2);
            // After a strong burst, what is left of the running sums is rounding error.
            if end + 1 >= LENGTH && steadiness > best.0 && sums[2] > 1e-9 * loudest {
                best = (steadiness, end + 1 - LENGTH, sums[1].atan2(sums[0]));
            }
        }
        (best.0 > 0.08).then_some((best.1, best.2 as f32 / LAG as f32))
    }
}

/// The largest share of the power that a tone has, and its turn in radians a symbol. It looks
/// near `rough` and the turns that [`LAG`] cannot tell from it.
fn purest(symbols: &[Sample], rough: f32) -> (f32, f32) {
    const STEP: f32 = PI / LENGTH as f32 / 2.0;
    let energy: f32 = symbols.iter().map(Sample::norm_sqr).sum();
    let purity = |turn: f32| {
        let back = Sample::cis(turn);
        let sum = symbols.iter().fold(Sample::ZERO, |sum, symbol| sum * back + symbol);
        sum.norm_sqr() / (energy * LENGTH as f32)
    };
    let aliases = [0.0, -TAU / LAG as f32 * rough.signum()];
    let grid = aliases
        .into_iter()
        .flat_map(|alias| (-5..=5).map(move |n| rough + alias + 2.0 * STEP * n as f32));
    let (_, turn) = grid
        .map(|turn| (purity(turn), turn))
        .fold((0.0, rough), |a, b| if b.0 > a.0 { b } else { a });
    let [below, peak, above] = [-STEP, 0.0, STEP].map(|by| purity(turn + by));
    let shift = (above - below) / (2.0 * (2.0 * peak - above - below)).max(f32::MIN_POSITIVE);
    (peak, turn + STEP * shift.clamp(-1.5, 1.5))
}
