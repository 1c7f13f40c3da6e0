//! What has gone wrong with a radio, counted where it happens and read from any thread.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

macro_rules! counters {
    ($($variant:ident $name:literal $meaning:literal,)*) => {
        /// A kind of fault.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Counter {
            $(#[doc = $meaning] $variant,)*
        }

        impl Counter {
            /// Every counter.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in reports.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// What it means, and what to do if it keeps rising.
            pub fn meaning(self) -> &'static str {
                match self { $(Self::$variant => $meaning,)* }
            }
        }
    };
}

counters! {
    Overflows "overflows" "the radio's receive buffer overflowed: the host is too busy, or the link too slow",
    Gaps "gaps" "received samples were missing, and count as silence",
    Jitter "timestamp_jitter" "a timestamp was off by a sample or two, which does no harm",
    BadTimestamps "bad_timestamps" "a timestamp made no sense and was ignored",
    ClockResets "clock_resets" "the radio's counter started again: mobiles may have to find the cell anew",
    LateFrames "late_frames" "a frame was ready too late to be sent: allow real-time priority, or raise lead_frames",
    LateReports "late_reports" "the radio got samples after their time: raise lead_frames",
    Underflows "underflows" "the transmitter ran out of samples: raise lead_frames",
    StreamErrors "stream_errors" "the driver reported an error: check the cable and the power supply",
    Restarts "stream_restarts" "the radio went quiet, so its streams were restarted",
    DeviceLosses "device_losses" "the radio stopped answering and was closed",
    Reopenings "device_reopenings" "the radio was opened again",
    Clipping "clipped_packets" "the receiver is overloaded: lower rx_gain_db, or add attenuation",
    Unlocks "reference_unlocks" "the radio lost its external reference: check the 10 MHz source",
    DroppedMessages "dropped_messages" "a queue to or from the sample path was full",
    RefusedRequests "refused_requests" "the physical layer refused a block",
}

/// A radio's counters and gauges. Updating them never waits.
#[derive(Debug, Default)]
pub struct Health {
    counts: [AtomicU64; Counter::ALL.len()],
    peak: AtomicU32,
}

impl Health {
    /// Counts one more.
    pub fn count(&self, counter: Counter) {
        self.counts[counter as usize].fetch_add(1, Relaxed);
    }

    /// How many there have been.
    pub fn get(&self, counter: Counter) -> u64 {
        self.counts[counter as usize].load(Relaxed)
    }

    /// The greatest I or Q value that has been received, where 1 is full scale.
    pub fn peak(&self) -> f32 {
        f32::from_bits(self.peak.load(Relaxed))
    }

    pub(crate) fn note_peak(&self, peak: f32) {
        // Floats that are not negative are in the same order as their bits.
        self.peak.fetch_max(peak.to_bits(), Relaxed);
    }
}
