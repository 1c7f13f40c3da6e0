//! The health of a real-time run, kept by the sample path for any thread to read.

use super::{
    scope::Scope,
    timing::{Histogram, Spent, Summary},
};
use ascibts_proto::time::Instant;
use ascibts_radio::{Counter, Health};
use serde::Serialize;
use std::{
    collections::BTreeMap,
    fmt, fs,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU32, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

#[derive(Default)]
pub struct Monitor {
    pub health: Arc<Health>,
    pub scope: Scope,
    frames: AtomicU64,
    lead: AtomicU32,
    wall: Histogram,
    cpu: Histogram,
}

#[derive(Debug, Serialize)]
pub struct Status {
    pub frames: u64,
    pub lead_frames: u32,
    /// The greatest I or Q value received, where 1 is full scale.
    pub receive_peak: f32,
    pub counters: BTreeMap<&'static str, u64>,
    /// What each frame took, on both threads together and without the waits for samples.
    pub frame_wall_time: Summary,
    pub frame_cpu_time: Summary,
}

impl Monitor {
    /// Returns the lead as it was.
    pub fn set_lead(&self, frames: u32) -> u32 {
        self.lead.swap(frames, Relaxed)
    }

    pub fn add_frame(&self, spent: Spent) {
        self.frames.fetch_add(1, Relaxed);
        self.wall.add(spent.wall);
        self.cpu.add(spent.cpu);
    }

    pub fn status(&self) -> Status {
        Status {
            frames: self.frames.load(Relaxed),
            lead_frames: self.lead.load(Relaxed),
            receive_peak: self.health.peak(),
            counters: counters(&self.health),
            frame_wall_time: self.wall.summary(),
            frame_cpu_time: self.cpu.summary(),
        }
    }
}

pub fn counters(health: &Health) -> BTreeMap<&'static str, u64> {
    Counter::ALL.iter().map(|&counter| (counter.name(), health.get(counter))).collect()
}

/// Leaves a run's figures in its folder, if the disk allows.
pub fn save(status: &impl Serialize, folder: &Path) {
    let (path, text) =
        (folder.join("radio.json"), serde_json::to_string_pretty(status).unwrap_or_default());
    if let Err(error) = fs::write(&path, text + "\n") {
        tracing::warn!("cannot write {}: {error}", path.display());
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (late, time) = (self.counters[Counter::LateFrames.name()], &self.frame_wall_time);
        write!(f, "{} frames, {late} late, lead {}; ", self.frames, self.lead_frames)?;
        write!(f, "a frame took {} µs (median), {} µs (99.9 %)", time.median_us, time.p999_us)?;
        let mut faults = self.counters.iter().filter(|&(_, &count)| count > 0);
        faults.try_for_each(|(name, count)| write!(f, "\n{name}: {count}"))
    }
}

/// Logs each counter that has risen, with what it means, at most once a second.
#[derive(Default)]
pub struct FaultLog {
    logged: [u64; Counter::ALL.len()],
    next: Instant,
}

impl FaultLog {
    pub fn update(&mut self, now: Instant, health: &Health) {
        if now < self.next {
            return;
        }
        self.next = now + Duration::from_secs(1);
        for (logged, &counter) in self.logged.iter_mut().zip(Counter::ALL) {
            let count = health.get(counter);
            if std::mem::replace(logged, count) != count {
                tracing::warn!("{} ({}: {count})", counter.meaning(), counter.name());
            }
        }
    }
}
