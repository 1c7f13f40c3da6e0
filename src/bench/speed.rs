//! Timing the kernels and whole carriers.
//!
//! Other programs can only slow a run down, so a kernel's time is the least of many short runs, and
//! the runs take turns so that a busy spell spoils none of them for good.

use super::{prepare_folder, progress, write};
use crate::failure::Failure;
use ascibts_dsp::bench::{Carrier, Inputs, Workload};
use ascibts_proto::time::frames;
use serde::Serialize;
use std::{
    fmt,
    path::Path,
    sync::Barrier,
    thread,
    time::{Duration, Instant},
};

#[derive(Serialize)]
pub struct Report {
    instruction_set: &'static str,
    work: Vec<Row>,
    carriers_per_core: f64,
    /// What two threads get through, each with a carrier, over what one does.
    two_core_scaling: Option<f64>,
    /// Of one carrier's blocks.
    blocks_lost: f64,
    frame_us: Percentiles,
    /// For four carriers on which every check fails.
    worst_frame_us: Percentiles,
    /// The slowest of their frames, at the least time that it ever took.
    worst_frame_undisturbed_us: f64,
}

#[derive(Serialize)]
struct Row {
    key: &'static str,
    title: &'static str,
    ns: f64,
}

#[derive(Serialize)]
struct Percentiles {
    p50: f64,
    p90: f64,
    p99: f64,
    p99_9: f64,
    max: f64,
}

fn time(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

fn micros(duration: Duration) -> f64 {
    duration.as_nanos() as f64 / 1e3
}

/// The time of every frame of some carriers, over and over their signal.
struct Frames {
    carriers: Vec<Carrier>,
    times: Vec<Duration>,
}

impl Frames {
    fn new(carriers: Vec<Carrier>) -> Self {
        Self { carriers, times: Vec::new() }
    }

    fn run(&mut self) {
        for _ in 0..Carrier::FRAMES {
            self.times.push(time(|| self.carriers.iter_mut().for_each(Carrier::frame)));
        }
    }

    /// The least time of each frame of the signal. The first round starts with no bursts in hand,
    /// and does not count.
    fn least(&self) -> impl Iterator<Item = Duration> {
        let period = Carrier::FRAMES as usize;
        (period..2 * period)
            .filter_map(move |frame| self.times[frame..].iter().step_by(period).min().copied())
    }

    fn percentiles(mut self) -> Percentiles {
        self.times.sort();
        let at = |share: f64| micros(self.times[((self.times.len() - 1) as f64 * share) as usize]);
        Percentiles { p50: at(0.5), p90: at(0.9), p99: at(0.99), p99_9: at(0.999), max: at(1.0) }
    }
}

/// The wall time in which each carrier, on a thread of its own, gets through its signal four times.
fn in_parallel(carriers: &mut [Carrier]) -> Duration {
    let start = Barrier::new(carriers.len());
    let spans: Vec<_> = thread::scope(|scope| {
        let work = |carrier: &mut Carrier| {
            start.wait();
            let begun = Instant::now();
            (0..4 * Carrier::FRAMES).for_each(|_| carrier.frame());
            (begun, Instant::now())
        };
        let threads: Vec<_> =
            carriers.iter_mut().map(|carrier| scope.spawn(move || work(carrier))).collect();
        threads.into_iter().map(|thread| thread.join().expect("a carrier does not panic")).collect()
    });
    let whole = spans.into_iter().reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    whole.map_or(Duration::ZERO, |(begun, ended)| ended - begun)
}

pub fn measure(seconds: u64, inputs_folder: Option<&Path>) -> Result<Report, Failure> {
    let bar = progress(seconds * 1000).with_message("Timing");
    let inputs = Inputs::default();
    let mut typical = Frames::new(vec![Carrier::typical()]);
    if let Some(folder) = inputs_folder {
        let files = inputs.files(&typical.carriers[0]);
        prepare_folder(folder, files.iter().map(|file| file.0))?;
        files.iter().try_for_each(|(name, content)| write(folder, name, content))?;
    }
    let mut worst = Frames::new((0..4).map(|_| Carrier::worst()).collect());
    let mut pair = [Carrier::typical(), Carrier::typical()];
    let mut kernels: Vec<_> =
        inputs.workloads().into_iter().map(|work| (work, Duration::MAX)).collect();
    let mut threaded = [Duration::MAX; 2];
    let start = Instant::now();
    for round in 0.. {
        if round >= 2 && start.elapsed().as_secs() >= seconds {
            break;
        }
        for (workload, least) in &mut kernels {
            *least = (0..16).map(|_| time(&mut workload.run)).fold(*least, Duration::min);
        }
        (0..4).for_each(|_| typical.run());
        worst.run();
        for (threads, least) in (1..).zip(&mut threaded) {
            *least = in_parallel(&mut pair[..threads]).min(*least);
        }
        bar.set_position(start.elapsed().as_millis() as u64);
    }

    let frame_us = micros(typical.least().sum()) / f64::from(Carrier::FRAMES);
    let row = |(Workload { key, title, .. }, least): (Workload, Duration)| Row {
        key,
        title,
        ns: (least.as_nanos() as f64 / Workload::COUNT as f64).round(),
    };
    let title = "A frame of a full carrier, both directions";
    let carrier = Row { key: "carrier_frame", title, ns: (frame_us * 1e3).round() };
    let Carrier { good, bad, .. } = typical.carriers[0];
    let has_two_cores = thread::available_parallelism().is_ok_and(|cores| cores.get() > 1);
    Ok(Report {
        instruction_set: ascibts_dsp::instruction_set(),
        work: kernels.into_iter().map(row).chain([carrier]).collect(),
        carriers_per_core: (micros(frames(1)) / frame_us).floor(),
        two_core_scaling: has_two_cores.then(|| 2.0 * threaded[0].div_duration_f64(threaded[1])),
        blocks_lost: bad as f64 / (good + bad) as f64,
        frame_us: typical.percentiles(),
        worst_frame_undisturbed_us: micros(worst.least().max().unwrap_or_default()),
        worst_frame_us: worst.percentiles(),
    })
}

impl fmt::Display for Percentiles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        [self.p50, self.p90, self.p99, self.p99_9, self.max]
            .iter()
            .try_for_each(|us| write!(f, "{us:>8.0}"))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Instruction set: {}\n", self.instruction_set)?;
        writeln!(f, "{:44}{:>8}", "Work, on TU50 at 10 dB", "ns")?;
        for Row { title, ns, .. } in &self.work {
            writeln!(f, "{title:44}{ns:>8}")?;
        }
        writeln!(f, "\n{:44}{:>8}", "Carriers per core", self.carriers_per_core)?;
        if let Some(scaling) = self.two_core_scaling {
            writeln!(f, "{:44}{scaling:>8.2}", "Two cores over one")?;
        }
        writeln!(f, "{:44}{:>8.1}", "Blocks lost, %", 100.0 * self.blocks_lost)?;
        writeln!(f, "\n{:44}    50 %    90 %    99 %  99.9 %    most", "Frame time, µs")?;
        writeln!(f, "{:44}{}", "One full carrier", self.frame_us)?;
        writeln!(f, "{:44}{}", "Four carriers, every check failing", self.worst_frame_us)?;
        let (slowest, quarter) = (self.worst_frame_undisturbed_us, micros(frames(1)) / 4.0);
        writeln!(f, "\nUndisturbed, the slowest of those frames takes {slowest:.0} µs.")?;
        writeln!(f, "A quarter of a frame is {quarter:.0} µs.")
    }
}
