//! `report.html`: a simulation in pictures, as one file that needs no network.
//!
//! This side gathers facts as JSON, each kind up to a fixed size, and the page's scripts draw them.

mod decode;
mod ladder;
mod list;
mod sound;
mod waterfall;

pub use {ladder::Ladder, waterfall::Waterfalls};

use crate::{
    config::{
        Config,
        scenario::{Expectation, Output},
    },
    events::Entry,
    failure::Failure,
    web::{self, Told},
};
use list::List;
use serde_json::json;
use std::{collections::BTreeMap, fs, path::Path};

const FILE: &str = "report.html";

/// Room for about 12,000 events.
const EVENT_BYTES: usize = 2 << 20;

const STYLE: &str = include_str!("report.css");
const SCRIPT: &str = concat!(
    include_str!("spans.js"),
    include_str!("timeline.js"),
    include_str!("player.js"),
    include_str!("fields.js"),
    include_str!("ladder.js"),
    include_str!("report.js"),
);

pub struct Report {
    pub ladder: Ladder,
    pub waterfalls: Waterfalls,
    events: List,
    /// How many there were of each kind of event, shown or not.
    totals: BTreeMap<&'static str, u64>,
}

impl Report {
    pub fn new(config: &Config) -> Self {
        Self {
            ladder: Ladder::new(config),
            waterfalls: Waterfalls::new(config.scenario.length.unwrap_or_default()),
            events: List::new(EVENT_BYTES),
            totals: BTreeMap::new(),
        }
    }

    pub fn event(&mut self, entry: &Entry) {
        *self.totals.entry(entry.kind.name()).or_default() += 1;
        if !self.events.is_full() {
            self.events.push(entry.time, &Told::from(entry));
        }
    }

    /// Writes the page into a folder whose speech files are complete. Each expectation comes with
    /// the number of events that matched it.
    pub fn write(
        self,
        config: &Config,
        seed: u64,
        expectations: &[(Expectation, u64)],
        folder: &Path,
    ) -> Result<(), Failure> {
        let scenario = &config.scenario;
        let names: Vec<&str> = scenario.mobiles.iter().map(|mobile| mobile.name.as_str()).collect();
        let heard = scenario.outputs.contains(&Output::Speech).then(|| sound::read(folder, &names));
        let outcome = |(expectation, seen): &(Expectation, u64)| {
            let met = expectation.is_met_by(*seen);
            json!({"text": expectation.to_string(), "seen": seen, "met": met})
        };
        let run = json!({
            "version": env!("CARGO_PKG_VERSION"),
            "network": config.msc.plmn.to_string(),
            "seconds": scenario.length.unwrap_or_default().as_secs_f64(),
            "seed": seed,
            "cells": web::cells(config),
            "mobiles": names,
            "expectations": expectations.iter().map(outcome).collect::<Vec<_>>(),
            "totals": self.totals,
            "heard": heard.transpose()?,
            "waterfalls": self.waterfalls.finish(),
        });
        let (events, ladder) = (self.events.finish(), self.ladder.finish());
        let data = format!(r#"{{"run":{run},"events":{events},"ladder":{ladder}}}"#);
        let path = folder.join(FILE);
        fs::write(&path, page(&data)).map_err(|error| Failure::writing(&path, error))
    }
}

fn page(data: &str) -> String {
    // With no `<`, no name or message can end the element that holds the data. It goes in last, so
    // that none is taken for a placeholder either.
    include_str!("report.html")
        .replacen("/*style*/", &[web::STYLE, STYLE].concat(), 1)
        .replacen("/*script*/", &[web::SCRIPT, SCRIPT].concat(), 1)
        .replacen("/*data*/", &data.replace('<', "\\u003c"), 1)
}
