//! Keeps true time from a radio whose timestamps cannot all be believed.
//!
//! Stream time starts at the first sample and never jumps. The radio's counter is trusted as far
//! as the host's clock, or the packet that follows, bears it out.

use crate::{Counter, Health};
use std::time::Duration;

/// Timestamps this close to what is expected are taken for rounding errors.
const JITTER: i64 = 2;

/// Packets after which such an error is taken to be real.
const JITTER_PACKETS: u32 = 100;

/// How much slower than the host's clock the radio's may run.
const MAX_DRIFT: f64 = 1e-3;

/// Seconds by which the counter may surprise the host's clock: at once, or when confirmed.
const TRUSTED: f64 = 0.001;
const BELIEVABLE: f64 = 0.1;

/// A run of packets whose timestamps were all `error` later than expected.
#[derive(Clone, Copy)]
struct Doubt {
    error: i64,
    packets: u32,
}

pub(crate) struct Timeline {
    rate: f64,
    /// The radio's counter at stream time 0, once it is known.
    origin: Option<i64>,
    /// Stream time after the last packet.
    next: i64,
    /// The host's clock at stream time 0, in samples, going by the promptest packet of late.
    host_origin: Option<f64>,
    doubt: Option<Doubt>,
    /// Whether `origin` has been borne out since the streams last started.
    proven: bool,
}

impl Timeline {
    pub(crate) fn new(rate: f64) -> Self {
        Self { rate, origin: None, next: 0, host_origin: None, doubt: None, proven: false }
    }

    /// Stream time at the antenna, which is ahead of the packets by what is buffered on the way.
    pub(crate) fn now(&self, host: Duration) -> i64 {
        let by_host = self.host_origin.map(|origin| host.as_secs_f64() * self.rate - origin);
        self.next.max(by_host.unwrap_or(0.0).round() as i64)
    }

    /// What the radio's counter reads at a stream time, unless that is in doubt.
    pub(crate) fn counter_at(&self, time: i64) -> Option<i64> {
        self.origin.filter(|_| self.proven).map(|origin| origin.wrapping_add(time))
    }

    /// The counter may be about to start again. A write timed by the old one would then lie far in
    /// the future, and hold up all that follow.
    pub(crate) fn distrust(&mut self) {
        self.proven = false;
    }

    /// Lets time run on by the host's clock while there is no radio. Returns the samples missed,
    /// leaving a margin for those that a radio which comes back may still have.
    pub(crate) fn coast(&mut self, host: Duration) -> i64 {
        let missed = (self.now(host) - self.samples(BELIEVABLE) - self.next).max(0);
        self.next += missed;
        missed
    }

    /// Places a packet. Returns how many samples are missing before it or, if that is negative, how
    /// many of its samples and those to come are repeats.
    pub(crate) fn place(&mut self, stamp: i64, len: usize, host: Duration, health: &Health) -> i64 {
        let len = len as i64;
        let origin = *self.origin.get_or_insert(stamp);
        let error = stamp.wrapping_sub(origin).wrapping_sub(self.next);
        // The gap that there would be if this packet had come as promptly as the best.
        let room = self.now(host) - len - self.next;
        let earlier = self.doubt.take();
        let repeated = earlier.filter(|doubt| doubt.error.abs_diff(error) <= JITTER as u64);
        if earlier.is_some_and(|doubt| !is_jitter(doubt.error)) && repeated.is_none() {
            health.count(Counter::BadTimestamps);
        }
        let gap = if error == 0 {
            0
        } else if is_jitter(error) {
            self.weigh_jitter(error, earlier, health)
        } else if (0..=room + self.samples(TRUSTED)).contains(&error) {
            health.count(Counter::Gaps);
            error
        } else if repeated.is_none() {
            self.doubt = Some(Doubt { error, packets: 1 });
            self.next += len;
            return 0;
        } else if (-self.samples(BELIEVABLE)..=room + self.samples(BELIEVABLE)).contains(&error) {
            health.count(if error > 0 { Counter::Gaps } else { Counter::BadTimestamps });
            error
        } else {
            health.count(Counter::ClockResets);
            self.origin = Some(stamp.wrapping_sub(self.next + room.max(0)));
            room.max(0)
        };
        self.next += gap + len;
        self.proven = true;
        let seen = host.as_secs_f64() * self.rate - self.next as f64;
        let aged = self.host_origin.map_or(seen, |origin| origin + len as f64 * MAX_DRIFT);
        self.host_origin = Some(seen.min(aged));
        gap
    }

    fn weigh_jitter(&mut self, error: i64, earlier: Option<Doubt>, health: &Health) -> i64 {
        let packets = earlier.filter(|doubt| doubt.error == error).map_or(0, |doubt| doubt.packets);
        if packets == 0 {
            health.count(Counter::Jitter);
        }
        if packets == JITTER_PACKETS {
            return error;
        }
        self.doubt = Some(Doubt { error, packets: packets + 1 });
        0
    }

    fn samples(&self, seconds: f64) -> i64 {
        (seconds * self.rate) as i64
    }
}

fn is_jitter(error: i64) -> bool {
    (-JITTER..=JITTER).contains(&error)
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    /// A radio at a million samples a second, whose packets take 300 µs to come.
    struct Bench {
        timeline: Timeline,
        health: Health,
        time: i64,
        counter_origin: i64,
    }

    impl Bench {
        fn running() -> Self {
            let (timeline, health) = (Timeline::new(1e6), Health::default());
            let mut bench = Self { timeline, health, time: 0, counter_origin: 777 };
            bench.run(500);
            bench
        }

        fn packet(&mut self, stamp_error: i64) -> i64 {
            let stamp = (self.counter_origin + self.time).wrapping_add(stamp_error);
            self.time += 1000;
            let host = Duration::from_micros(self.time as u64 + 5_000_300);
            self.timeline.place(stamp, 1000, host, &self.health)
        }

        fn run(&mut self, packets: usize) {
            for _ in 0..packets {
                self.packet(0);
            }
        }

        fn counted(&self) -> Vec<(Counter, u64)> {
            let counts = Counter::ALL.iter().map(|&counter| (counter, self.health.get(counter)));
            counts.filter(|&(_, count)| count > 0).collect()
        }
    }

    #[test]
    fn a_gap_that_the_host_clock_saw_is_filled_at_once() {
        let mut bench = Bench::running();
        bench.time += 2_000_000;
        assert_eq!(bench.packet(0), 2_000_000);
        assert_eq!(bench.counted(), [(Counter::Gaps, 1)]);
    }

    #[test]
    fn one_wrong_timestamp_costs_no_sample() {
        for (error, counter) in [
            (1, Counter::Jitter),
            (-1, Counter::Jitter),
            (50_000, Counter::BadTimestamps),
            (i64::MAX, Counter::BadTimestamps),
            (i64::MIN, Counter::BadTimestamps),
        ] {
            let mut bench = Bench::running();
            assert_eq!((bench.packet(error), bench.packet(0)), (0, 0));
            assert_eq!(bench.counted(), [(counter, 1)]);
        }
    }

    #[test]
    fn a_lasting_error_of_one_sample_is_followed() {
        let mut bench = Bench::running();
        assert_eq!((0..300).map(|_| bench.packet(-1)).sum::<i64>(), -1);
        assert_eq!(bench.counted(), [(Counter::Jitter, 1)]);
    }

    #[test]
    fn time_stays_true_when_the_counter_starts_again() {
        for jump in [-3_000_000, 1 << 50] {
            let mut bench = Bench::running();
            bench.time += 1_500_000;
            bench.counter_origin += jump;
            bench.timeline.distrust();
            bench.run(1);
            assert_eq!(bench.timeline.counter_at(0), None);
            bench.run(1);
            assert_eq!(bench.timeline.next, bench.time);
            assert_eq!(bench.timeline.counter_at(0), Some(bench.counter_origin));
            assert_eq!(bench.counted(), [(Counter::ClockResets, 1)]);
        }
    }

    #[test]
    fn time_stays_true_through_any_mix_of_faults() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for _ in 0..2000 {
            let mut bench = Bench::running();
            for _ in 0..random.random_range(1..6) {
                match random.random_range(0..4) {
                    0 => bench.time += random.random_range(3..3_000_000),
                    1 => drop(bench.packet(random.random())),
                    2 => drop(bench.packet(random.random_range(-2..=2))),
                    _ => bench.counter_origin = -random.random_range(1 << 30..1 << 40),
                }
            }
            bench.run(3);
            assert!(bench.timeline.next.abs_diff(bench.time) <= 2 * JITTER as u64);
        }
    }
}
