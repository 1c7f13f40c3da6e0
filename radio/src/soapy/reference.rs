//! The radio's frequency reference: choosing it, and watching that the radio stays locked to it.

use super::setup::refused;
use crate::{Counter, Error, Health, profile::Settings};
use soapysdr::Device;
use std::{
    sync::{Arc, mpsc},
    thread::{self, JoinHandle},
    time::Duration,
};

/// How often the lock is checked, and for how many checks it may be missing at the start.
const POLL: Duration = Duration::from_millis(200);
const PATIENCE: usize = 15;

/// A thread that reads the lock sensor, which is too slow for the sample path.
pub(super) struct Watcher {
    stop: mpsc::Sender<()>,
    thread: Option<JoinHandle<()>>,
}

/// Selects the configured reference and waits for the radio to lock to it.
pub(super) fn select(
    device: &Device,
    settings: &Settings,
    health: &Arc<Health>,
) -> Result<Option<Watcher>, Error> {
    let Some(source) = &settings.reference else { return Ok(None) };
    // SoapyLMS7 takes any name that it does not know for `internal`.
    let sources = device.list_clock_sources().unwrap_or_default();
    if !sources.contains(source) {
        let sources = sources.join(", ");
        return Err(Error::Settings(format!(
            "reference is `{source}`, but this radio has {sources}"
        )));
    }
    let advice = "check the 10 MHz source and its cable";
    device.set_clock_source(source.as_str()).map_err(refused("use its reference", advice))?;
    if source == "internal" {
        return Ok(None);
    }
    let Some(sensor) = settings.lock_sensor.clone() else {
        tracing::warn!("this radio cannot tell whether it is locked to the {source} reference");
        return Ok(None);
    };
    let (device, health) = (device.clone(), health.clone());
    let is_locked = move || device.read_sensor(&sensor).is_ok_and(|value| value == "true");
    let locks = (0..PATIENCE).any(|_| {
        thread::sleep(POLL);
        is_locked()
    });
    if !locks {
        return Err(Error::Device(format!(
            "the radio does not lock to the {source} reference: {advice}"
        )));
    }
    tracing::info!("locked to the {source} reference");
    let (stop, stopped) = mpsc::channel();
    let thread = thread::spawn(move || {
        let mut was_locked = true;
        while stopped.recv_timeout(POLL) == Err(mpsc::RecvTimeoutError::Timeout) {
            let locked = is_locked();
            match (was_locked, locked) {
                (true, false) => health.count(Counter::Unlocks),
                (false, true) => tracing::info!("locked to the reference again"),
                _ => {}
            }
            was_locked = locked;
        }
    });
    Ok(Some(Watcher { stop, thread: Some(thread) }))
}

impl Drop for Watcher {
    /// The thread holds the device open, so it must end before the radio can be opened again.
    fn drop(&mut self) {
        if let (Ok(()), Some(thread)) = (self.stop.send(()), self.thread.take()) {
            let _ = thread.join();
        }
    }
}
