//! The self-test's verdict, with advice for each thing that is wrong.

use super::analysis::{Measured, Point, Quality};
use ascibts_radio::{Counter, Health};
use serde::Serialize;
use std::fmt;

/// The limits of TS 45.005 4.6.
const RMS_DEGREES: f64 = 5.0;
const PEAK_DEGREES: f64 = 20.0;

#[derive(Serialize)]
pub struct Report {
    carriers: Vec<Measured>,
    /// The mean over the carriers that were found.
    delay_us: Option<f64>,
    configured_delay_us: f64,
    /// What makes the test fail.
    pub problems: Vec<String>,
    /// Faults of the radio's streams.
    warnings: Vec<String>,
}

impl Report {
    pub fn new(carriers: Vec<Measured>, health: &Health, configured_delay_us: f64) -> Self {
        let delays: Vec<f64> =
            carriers.iter().flat_map(|c| &c.signal).map(|found| found.delay_us).collect();
        let counted = Counter::ALL.iter().filter(|&&counter| health.get(counter) > 0);
        let (clipping, others): (Vec<Counter>, _) =
            counted.partition(|&&counter| counter == Counter::Clipping);
        let explain = |counter: Counter| {
            format!("{} ({}: {})", counter.meaning(), counter.name(), health.get(counter))
        };
        let of_carrier = |carrier: &Measured| {
            let arfcn = carrier.arfcn;
            problems(carrier).into_iter().map(move |problem| format!("ARFCN {arfcn}: {problem}"))
        };
        Self {
            delay_us: (!delays.is_empty())
                .then(|| delays.iter().sum::<f64>() / delays.len() as f64),
            configured_delay_us,
            problems: clipping
                .into_iter()
                .map(explain)
                .chain(carriers.iter().flat_map(of_carrier))
                .collect(),
            warnings: others.into_iter().map(explain).collect(),
            carriers,
        }
    }
}

impl Point {
    /// Whether the receiver's own noise is what puts it over the limit.
    fn is_hidden(&self) -> bool {
        self.level_db > self.limit_db && self.level_db < self.noise_db + 3.0
    }
}

fn problems(carrier: &Measured) -> Vec<String> {
    let Some(found) = &carrier.signal else {
        let cause = if carrier.iq_swapped {
            "the signal comes back mirrored: the radio or its driver swaps I and Q"
        } else if carrier.level_dbfs < carrier.noise_dbfs + 3.0 {
            "nothing comes back: check the cable, tx_antenna and rx_antenna, then raise the gains"
        } else {
            "power comes back, but not our signal: check the profile and the sample rate"
        };
        return vec![cause.to_owned()];
    };
    let mut problems = Vec::new();
    if found.blocks_decoded < found.blocks_sent {
        let lost = found.blocks_sent - found.blocks_decoded;
        problems.push(format!("{lost} blocks were lost: see the level, the noise and any warning"));
    }
    if found.phase_rms_degrees > RMS_DEGREES || found.phase_peak_degrees > PEAK_DEGREES {
        problems.push(format!(
            "the phase error is over {RMS_DEGREES}° rms or {PEAK_DEGREES}° peak: the signal needs to \
             be 30 dB above the noise; if it is, try offset_hz or another reference"
        ));
    }
    let too_wide =
        found.spectrum.iter().filter(|point| point.level_db > point.limit_db && !point.is_hidden());
    problems.extend(too_wide.map(|point| {
        format!("too much power at {} kHz: lower amplitude or the gains", point.offset_hz / 1e3)
    }));
    problems
}

impl fmt::Display for Quality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rms, peak) = (self.phase_rms_degrees, self.phase_peak_degrees);
        writeln!(f, "  decoded      {} of {} blocks", self.blocks_decoded, self.blocks_sent)?;
        writeln!(
            f,
            "  phase error  {rms:.2}° rms, {peak:.2}° peak (limits {RMS_DEGREES}°, {PEAK_DEGREES}°)"
        )?;
        for point in &self.spectrum {
            let Point { offset_hz, level_db, limit_db, .. } = point;
            let note = if point.is_hidden() {
                "; not judged, as this is the receiver's noise"
            } else {
                ""
            };
            writeln!(
                f,
                "  at {} kHz   {level_db:.1} dB (limit {limit_db} dB){note}",
                offset_hz / 1e3
            )?;
        }
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Measured { arfcn, level_dbfs, noise_dbfs, signal, .. } in &self.carriers {
            writeln!(
                f,
                "ARFCN {arfcn}\n  level        {level_dbfs:.1} dBFS, noise {noise_dbfs:.1} dBFS"
            )?;
            signal.iter().try_for_each(|found| found.fmt(f))?;
        }
        self.warnings.iter().try_for_each(|warning| writeln!(f, "warning: {warning}"))?;
        let Some(delay) = self.delay_us else { return Ok(()) };
        let configured = self.configured_delay_us;
        writeln!(
            f,
            "\nThe radio's delay is {delay:.2} µs, and is set to {configured:.2} µs. Under [radio], put:"
        )?;
        writeln!(f, "\ndelay_us = {delay:.2}")
    }
}
