//! Compares what came back through the cable with what was sent.

use super::{
    Capture, QUIET_FRAMES,
    signal::{FRAMES, Signal},
};
use crate::carrier::{self, Carrier};
use ascibts_dsp::{
    FRAME_SAMPLES, RX_LEAD, Receiver, SAMPLE_RATE, SLOT_SAMPLES, Sample, TX_LEAD,
    filter_bank::Plan,
    quality::{Accuracy, PhaseMeter, Spectrum},
};
use ascibts_proto::{band::Direction::Downlink, phy::Request, time::FrameNumber};
use serde::Serialize;

/// The mask of TS 45.005 4.2.1: offsets from the carrier, and the most that each may have.
const MASK: [(f64, f64); 3] = [(200e3, -30.0), (250e3, -33.0), (400e3, -60.0)];
const BANDWIDTH_HZ: f64 = 30e3;

/// Samples either way within which the signal is looked for: 2 ms.
const SEARCH: usize = 2200;

/// Bursts of each carrier whose phase is measured.
const BURSTS: usize = 200;

#[derive(Serialize)]
pub struct Measured {
    pub arfcn: u16,
    pub level_dbfs: f64,
    pub noise_dbfs: f64,
    pub iq_swapped: bool,
    /// Missing if the signal was not found.
    #[serde(flatten)]
    pub signal: Option<Quality>,
}

#[derive(Serialize)]
pub struct Quality {
    pub blocks_sent: usize,
    pub blocks_decoded: usize,
    pub delay_us: f64,
    /// Those of the worst burst.
    pub phase_rms_degrees: f64,
    pub phase_peak_degrees: f64,
    pub spectrum: Vec<Point>,
}

/// Levels against the carrier's centre, on the worse side.
#[derive(Serialize)]
pub struct Point {
    pub offset_hz: f64,
    pub level_db: f64,
    pub noise_db: f64,
    pub limit_db: f64,
}

pub fn measure(
    plan: &Plan,
    carriers: &[Carrier],
    signals: &[Signal],
    capture: &Capture,
) -> Vec<Measured> {
    let [quiet, loud] = [&capture.quiet, &capture.loud].map(|samples| {
        let mut spectrum =
            Spectrum::new(plan.rate(), ((plan.rate() / 1e3) as usize).next_power_of_two());
        spectrum.add(samples);
        spectrum
    });
    let measure = |(index, centre): (usize, f64)| {
        let (signal, heard) = (&signals[index], &capture.carriers[index]);
        let start = find(signal, heard, |sample| sample);
        Measured {
            arfcn: carriers[index].arfcn.get(),
            level_dbfs: loud.power_db(centre, 300e3),
            noise_dbfs: quiet.power_db(centre, 300e3),
            iq_swapped: start.is_none() && find(signal, heard, |sample| sample.conj()).is_some(),
            signal: start.map(|start| {
                quality(
                    signal,
                    &heard[start - RX_LEAD..],
                    start,
                    spectrum(plan, centre, &loud, &quiet),
                )
            }),
        }
    };
    plan.offsets_hz().enumerate().map(measure).collect()
}

/// Where in `heard` the signal's frame 0 begins, by correlation with a frame of random bursts.
fn find(signal: &Signal, heard: &[Sample], as_heard: impl Fn(Sample) -> Sample) -> Option<usize> {
    const FRAME: usize = 4;
    let pattern: Vec<_> =
        signal.frame(FRAME)?.iter().map(|&sample| as_heard(sample).conj()).collect();
    let first = QUIET_FRAMES * FRAME_SAMPLES - SEARCH;
    let span = &heard[first + FRAME * FRAME_SAMPLES..][..2 * SEARCH + FRAME_SAMPLES];
    let likeness = |window: &[Sample]| {
        window.iter().zip(&pattern).map(|(x, p)| x * p).sum::<Sample>().norm_sqr()
    };
    let (lag, best) =
        span.windows(FRAME_SAMPLES).map(likeness).enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
    let energy: f32 = span[lag..][..FRAME_SAMPLES].iter().map(Sample::norm_sqr).sum();
    (best > 0.2 * energy * FRAME_SAMPLES as f32).then_some(first + lag + TX_LEAD)
}

/// `heard` begins `RX_LEAD` before frame 0, which began at time `start`.
fn quality(signal: &Signal, heard: &[Sample], start: usize, spectrum: Vec<Point>) -> Quality {
    let meter = PhaseMeter::default();
    // The step is odd, so that every timeslot has its turn.
    let chosen = signal.bursts.iter().enumerate().step_by(7).take(BURSTS);
    let accuracies: Vec<Accuracy> = chosen
        .filter_map(|(n, burst)| {
            meter.measure(&Vec::from_iter(burst.bits()), &heard[n * SLOT_SAMPLES..], RX_LEAD)
        })
        .collect();
    let worst = |of: fn(&Accuracy) -> f64| accuracies.iter().map(of).fold(0.0, f64::max);
    // The median, since a frequency correction burst says nothing of its timing.
    let mut starts: Vec<f64> = accuracies.iter().map(|accuracy| accuracy.start).collect();
    starts.sort_by(f64::total_cmp);
    let late = starts.get(starts.len() / 2).map_or(0.0, |start| start - RX_LEAD as f64);
    let delay = start as f64 + late - (QUIET_FRAMES * FRAME_SAMPLES + TX_LEAD) as f64;
    Quality {
        blocks_sent: signal.blocks.len(),
        blocks_decoded: decode(signal, heard),
        delay_us: delay / SAMPLE_RATE * 1e6,
        phase_rms_degrees: worst(|accuracy| accuracy.rms_degrees),
        phase_peak_degrees: worst(|accuracy| accuracy.peak_degrees),
        spectrum,
    }
}

fn decode(signal: &Signal, heard: &[Sample]) -> usize {
    let (mut receiver, mut decoded) = (Receiver::new(Downlink), 0);
    signal.channels.iter().for_each(|&setup| receiver.request(&Request::Open(setup)));
    for frame in 0..FRAMES {
        let (number, samples) = (FrameNumber::new(frame as u32), &heard[frame * FRAME_SAMPLES..]);
        carrier::receive_frame(&mut receiver, number, samples, |received| {
            decoded += usize::from(signal.blocks.contains(&received.block));
        });
    }
    decoded
}

/// A side is left out where it is nearer to another carrier, or outside the radio's band.
fn spectrum(plan: &Plan, centre: f64, loud: &Spectrum, quiet: &Spectrum) -> Vec<Point> {
    let relative = |spectrum: &Spectrum, hz| {
        spectrum.power_db(hz, BANDWIDTH_HZ) - loud.power_db(centre, BANDWIDTH_HZ)
    };
    let point = |&(offset_hz, limit_db): &(f64, f64)| {
        let is_ours = |hz: &f64| {
            let nearest = plan.offsets_hz().all(|other| (other - hz).abs() > offset_hz - 1.0);
            nearest && hz.abs() + BANDWIDTH_HZ < plan.rate() / 2.0
        };
        let sides = [centre - offset_hz, centre + offset_hz].into_iter().filter(is_ours);
        let hz = sides.max_by(|&a, &b| relative(loud, a).total_cmp(&relative(loud, b)))?;
        Some(Point {
            offset_hz,
            level_db: relative(loud, hz),
            noise_db: relative(quiet, hz),
            limit_db,
        })
    };
    MASK.iter().filter_map(point).collect()
}
