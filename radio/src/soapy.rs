//! Radios that SoapySDR drives.
//!
//! The comments name what each step assumes of SoapyUHD and SoapyLMS7. All of it was read from
//! their source, and none has been tried on hardware.

mod reference;
mod setup;

use crate::{Device, Error, Fault, Health, Transceiver, profile::Settings};
use ascibts_dsp::{Sample, filter_bank::BIN_HZ};
use setup::Hardware;
use soapysdr::ErrorCode;
use std::{
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

/// How long a read or a write may wait. SoapyLMS7 counts whole milliseconds.
const TIMEOUT_US: i64 = 50_000;

/// How often to look for a radio that has been lost.
const RETRY: Duration = Duration::from_millis(500);

pub(crate) fn open(settings: &Settings, health: Arc<Health>) -> Result<Transceiver, Error> {
    let hardware = Hardware::open(settings, &health)?;
    let device = Soapy {
        clock: Clock::new(settings.front_end.plan.rate()),
        settings: settings.clone(),
        health: health.clone(),
        stepped: hardware.is_stepped().then_some(Duration::ZERO),
        hardware: Some(hardware),
        started: Instant::now(),
        tried: Instant::now(),
        last_failure: None,
    };
    Ok(Transceiver::new(device, settings.front_end.clone(), health))
}

/// Turns nanoseconds into samples and back in whole numbers, so that neither drifts in years.
///
/// It goes by the rate that was asked for, as SoapyLMS7 does whatever rate the chip reaches.
#[derive(Clone, Copy)]
struct Clock {
    samples: i128,
}

impl Clock {
    /// The time in which every usable rate gives a whole number of samples: 1 / `BIN_HZ`.
    const PERIOD_NS: i128 = 480_000;

    fn new(rate: f64) -> Self {
        Self { samples: (rate / BIN_HZ).round() as i128 }
    }

    fn to_samples(self, ns: i64) -> i64 {
        (i128::from(ns) * self.samples + Self::PERIOD_NS / 2).div_euclid(Self::PERIOD_NS) as i64
    }

    fn to_ns(self, samples: i64) -> i64 {
        (i128::from(samples) * Self::PERIOD_NS + self.samples / 2).div_euclid(self.samples) as i64
    }
}

struct Soapy {
    settings: Settings,
    health: Arc<Health>,
    clock: Clock,
    hardware: Option<Hardware>,
    /// The last reading of the host clock that a driver in lock step stands in for.
    stepped: Option<Duration>,
    started: Instant,
    tried: Instant,
    last_failure: Option<Error>,
}

fn fault(error: soapysdr::Error) -> Fault {
    match error.code {
        ErrorCode::Timeout => Fault::Timeout,
        ErrorCode::Overflow => Fault::Overflow,
        ErrorCode::TimeError => Fault::Late,
        ErrorCode::Underflow => Fault::Underflow,
        _ => Fault::Other(error.message),
    }
}

impl Device for Soapy {
    fn read(&mut self, samples: &mut [Sample]) -> Result<(i64, usize), Fault> {
        let hardware = self.hardware.as_mut().ok_or(Fault::Timeout)?;
        // SoapyLMS7 joins packets across a gap and stamps only the first, so take one at a time.
        let most = samples.len().min(hardware.packet_len);
        let len = hardware.rx.read(&mut [&mut samples[..most]], TIMEOUT_US).map_err(fault)?;
        Ok((self.clock.to_samples(hardware.rx.time_ns()), len.min(most)))
    }

    fn write(&mut self, time: i64, samples: &[Sample], last: bool) -> Result<(), Fault> {
        let hardware = self.hardware.as_mut().ok_or(Fault::Timeout)?;
        let mut done = 0;
        // SoapyLMS7 sends a write with no time at once, so the rest of a short write needs one too.
        while done < samples.len() {
            let at = Some(self.clock.to_ns(time.wrapping_add(done as i64)));
            match hardware.tx.write(&[&samples[done..]], at, last, TIMEOUT_US).map_err(fault)? {
                0 => return Err(Fault::Timeout),
                written => done += written,
            }
        }
        Ok(())
    }

    fn status(&mut self) -> Option<Fault> {
        let tx = &mut self.hardware.as_mut()?.tx;
        let error = tx.read_status(&mut 0, &mut 0, &mut 0, 0).err()?;
        (!matches!(error.code, ErrorCode::Timeout | ErrorCode::NotSupported)).then(|| fault(error))
    }

    fn restart(&mut self) -> Result<(), Error> {
        self.hardware.as_mut().map_or(Ok(()), Hardware::restart)
    }

    fn close(&mut self) {
        self.hardware = None;
        self.tried = Instant::now();
    }

    fn reopen(&mut self) -> bool {
        if self.tried.elapsed() < RETRY {
            thread::sleep(Duration::from_millis(4));
            return false;
        }
        match Hardware::open(&self.settings, &self.health) {
            Ok(hardware) => (self.hardware, self.last_failure) = (Some(hardware), None),
            Err(error) if self.last_failure.as_ref() == Some(&error) => {}
            Err(error) => tracing::warn!("{}", self.last_failure.insert(error)),
        }
        self.tried = Instant::now();
        self.hardware.is_some()
    }

    fn host_time(&mut self) -> Duration {
        let Some(time) = &mut self.stepped else { return self.started.elapsed() };
        *time = self.hardware.as_ref().and_then(Hardware::stepped_time).unwrap_or(*time);
        *time
    }

    fn is_stepped(&self) -> bool {
        self.stepped.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ascibts_dsp::SAMPLE_RATE;

    #[test]
    fn timestamps_stay_exact_for_years() {
        let clock = Clock::new(SAMPLE_RATE);
        let year_ns = 365 * 86_400 * 1_000_000_000;
        assert_eq!(clock.to_samples(year_ns), 365 * 86_400 / 12 * 13_000_000);
        let year = clock.to_samples(year_ns);
        assert!((year..year + 100).all(|n| clock.to_samples(clock.to_ns(n)) == n));
    }
}
