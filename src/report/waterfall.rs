//! The spectrum of each carrier through a run, from frames that are spread evenly over it.

use crate::web;
use ascibts_dsp::Sample;
use ascibts_proto::{band::Direction, time};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};
use std::time::Duration;

/// The most frames that are looked at, and the most carriers.
const COLUMNS: u64 = 360;
const CARRIERS: usize = 8;

pub struct Waterfalls {
    /// Frames from one column to the next.
    stride: u64,
    /// Each carrier's downlink and uplink: column after column, in half dB below full scale.
    levels: Vec<[Vec<u8>; 2]>,
}

impl Waterfalls {
    pub(super) fn new(length: Duration) -> Self {
        let least = (length.div_duration_f64(time::frames(COLUMNS)).ceil() as u64).max(1);
        // A stride with a factor of 26 or 51 would see only some frames of the multiframes.
        let fit =
            |stride: &u64| [2, 3, 13, 17].iter().all(|&factor| !stride.is_multiple_of(factor));
        Self { stride: (least..).find(fit).unwrap_or(least), levels: Vec::new() }
    }

    /// Whether the frame with this count makes a column.
    pub fn wants(&self, count: u64) -> bool {
        count.is_multiple_of(self.stride)
    }

    pub fn add(&mut self, carrier: usize, direction: Direction, samples: &[Sample]) {
        if carrier < CARRIERS {
            self.levels.resize(self.levels.len().max(carrier + 1), Default::default());
            let column = web::spectrum(samples).map(|db| (-2.0 * db).round() as u8);
            self.levels[carrier][usize::from(direction == Direction::Uplink)].extend(column);
        }
    }

    pub(super) fn finish(self) -> Value {
        let carrier = |both: &[Vec<u8>; 2]| {
            let [downlink, uplink] = both.each_ref().map(|levels| BASE64_STANDARD.encode(levels));
            json!({"downlink": downlink, "uplink": uplink})
        };
        json!({
            "step": time::frames(self.stride).as_secs_f64(),
            "carriers": self.levels.iter().map(carrier).collect::<Vec<_>>(),
        })
    }
}
