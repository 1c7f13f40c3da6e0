//! What the report and the console share: their look, and the JSON in which they are told of a
//! network, its events and its spectrum.

use crate::{config::Config, events::Entry};
use ascibts_dsp::{SAMPLE_RATE, Sample, quality::Spectrum};
use ascibts_proto::{band::Direction, multiframe::Combination};
use serde::Serialize;
use serde_json::{Value, json};

pub const STYLE: &str = include_str!("style.css");
pub const SCRIPT: &str = concat!(include_str!("dom.js"), include_str!("spectrum.js"));

/// Bins in a spectrum, which spans the whole sample rate with the carrier in the middle.
pub const BINS: usize = 128;

/// A line of the event log, with the same in words.
#[derive(Serialize)]
pub struct Told<'a> {
    #[serde(flatten)]
    entry: &'a Entry,
    sentence: String,
}

impl<'a> From<&'a Entry> for Told<'a> {
    fn from(entry: &'a Entry) -> Self {
        Self { entry, sentence: entry.sentence() }
    }
}

/// Each cell with its carriers, and what their timeslots are for.
pub fn cells(config: &Config) -> Vec<Value> {
    let name = |used: &Option<Combination>| {
        Combination::NAMES.iter().find(|entry| Some(entry.1) == *used).map(|entry| entry.0)
    };
    let cells = config.cells.iter().map(|cell| {
        let carriers = cell.config.carriers.iter().map(|carrier| {
            json!({
                "arfcn": carrier.arfcn.get(),
                "downlink_hz": cell.config.band.frequency(carrier.arfcn, Direction::Downlink),
                "uplink_hz": cell.config.band.frequency(carrier.arfcn, Direction::Uplink),
                "timeslots": carrier.timeslots.iter().map(name).collect::<Vec<_>>(),
            })
        });
        json!({
            "name": cell.name,
            "ci": cell.ci(),
            "bsic": cell.config.bsic.get(),
            "carriers": carriers.collect::<Vec<_>>(),
        })
    });
    cells.collect()
}

/// The mean power in each bin from the lowest frequency up, in dB from full scale.
pub fn spectrum(samples: &[Sample]) -> [f32; BINS] {
    let mut spectrum = Spectrum::new(SAMPLE_RATE, BINS);
    // Overlapping pieces would cost four times as much, for no visible gain.
    samples.as_chunks::<BINS>().0.iter().for_each(|piece| spectrum.add(piece));
    let width = SAMPLE_RATE / BINS as f64;
    std::array::from_fn(|bin| {
        spectrum.power_db((bin as f64 - (BINS / 2) as f64) * width, width) as f32
    })
}
