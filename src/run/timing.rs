//! How long frames take to process.

use ascibts_proto::time::frames;
use rustix::time::{ClockId, clock_gettime};
use serde::Serialize;
use std::{
    ops::AddAssign,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::{Duration, Instant},
};

/// The width of a histogram's bins, and their number. The last holds all that is longer.
const BIN_US: u64 = 10;
const BINS: usize = 1000;

/// Time by the wall clock, and time for which the processor ran the thread.
#[derive(Clone, Copy, Debug, Default)]
pub struct Spent {
    pub wall: Duration,
    pub cpu: Duration,
}

impl AddAssign for Spent {
    fn add_assign(&mut self, more: Self) {
        self.wall += more.wall;
        self.cpu += more.cpu;
    }
}

pub struct Stopwatch {
    wall: Instant,
    cpu: Duration,
}

impl Stopwatch {
    pub fn start() -> Self {
        let cpu = clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default();
        Self { wall: Instant::now(), cpu }
    }

    /// The time since the last lap.
    pub fn lap(&mut self) -> Spent {
        let last = std::mem::replace(self, Self::start());
        Spent { wall: self.wall - last.wall, cpu: self.cpu.saturating_sub(last.cpu) }
    }

    /// The same for a lap that included a wait, which is not work.
    pub fn lap_with_wait(&mut self) -> Spent {
        let cpu = self.lap().cpu;
        Spent { wall: cpu, cpu }
    }
}

/// Durations, which one thread adds and any may read.
pub struct Histogram {
    bins: [AtomicU64; BINS],
    longest_us: AtomicU64,
}

#[derive(Debug, Serialize)]
pub struct Summary {
    pub median_us: u64,
    pub p999_us: u64,
    pub longest_us: u64,
    pub percent_within_quarter_frame: f64,
}

impl Default for Histogram {
    fn default() -> Self {
        Self { bins: [const { AtomicU64::new(0) }; BINS], longest_us: AtomicU64::new(0) }
    }
}

impl Histogram {
    pub fn add(&self, time: Duration) {
        let us = time.as_micros() as u64;
        self.bins[((us / BIN_US) as usize).min(BINS - 1)].fetch_add(1, Relaxed);
        self.longest_us.fetch_max(us, Relaxed);
    }

    pub fn summary(&self) -> Summary {
        let add_up = |sum: &mut u64, bin: &AtomicU64| {
            *sum += bin.load(Relaxed);
            Some(*sum as f64)
        };
        let below: Vec<f64> = self.bins.iter().scan(0, add_up).collect();
        let (total, longest_us) = (below[BINS - 1].max(1.0), self.longest_us.load(Relaxed));
        let quantile = |share: f64| match below.partition_point(|&count| count < share * total) {
            bin if bin + 1 < BINS => longest_us.min((bin as u64 + 1) * BIN_US),
            _ => longest_us,
        };
        let quarter = (frames(1).as_micros() as u64 / 4 / BIN_US) as usize;
        Summary {
            median_us: quantile(0.5),
            p999_us: quantile(0.999),
            longest_us,
            percent_within_quarter_frame: 100.0 * below[quarter - 1] / total,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_summary_rounds_against_us() {
        let histogram = Histogram::default();
        for (count, us) in [(1996, 205), (3, 1151), (1, 70_000)] {
            (0..count).for_each(|_| histogram.add(Duration::from_micros(us)));
        }
        let summary = histogram.summary();
        assert_eq!((summary.median_us, summary.p999_us, summary.longest_us), (210, 1160, 70_000));
        assert_eq!(summary.percent_within_quarter_frame, 99.8);
    }
}
