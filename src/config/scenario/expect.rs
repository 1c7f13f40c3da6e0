//! `[[expect]]`: events that a run must have, or must not.

use super::Known;
use crate::config::{
    group::{self, GroupId},
    source::{Problem, ensure},
    values::{Seconds, Text, unknown},
};
use ascibts_proto::event::Kind;
use serde::Deserialize;
use serde_json::{Map, Value};
use std::fmt;
use toml::Spanned;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExpectTable {
    event: Spanned<Text>,
    who: Option<Spanned<Text>>,
    cell: Option<Spanned<Text>>,
    group: Option<GroupId>,
    #[serde(default)]
    fields: Map<String, Value>,
    after: Option<Seconds>,
    before: Option<Seconds>,
    count: Option<u64>,
}

#[derive(Clone, Debug)]
pub struct Expectation {
    event: String,
    /// What the event's line in the log must hold.
    fields: Map<String, Value>,
    after: Option<f64>,
    before: Option<f64>,
    /// How many such events there must be; `None` for one or more.
    count: Option<u64>,
}

impl Expectation {
    /// Whether a line of the event log counts.
    pub fn matches(&self, line: &Value) -> bool {
        let time = line["time"].as_f64();
        line["event"] == self.event
            && self.fields.iter().all(|(key, value)| line[key] == *value)
            && time >= self.after
            && self.before.is_none_or(|before| time <= Some(before))
    }

    pub fn is_met_by(&self, seen: u64) -> bool {
        self.count.map_or(seen > 0, |count| seen == count)
    }
}

impl fmt::Display for Expectation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.count {
            Some(0) => write!(f, "no {}", self.event),
            Some(count) => write!(f, "{count} × {}", self.event),
            None => write!(f, "{}", self.event),
        }?;
        self.fields.iter().try_for_each(|(key, value)| write!(f, ", {key} = {value}"))?;
        let limits = [("after", self.after), ("before", self.before)];
        limits
            .iter()
            .try_for_each(|(word, time)| time.map_or(Ok(()), |time| write!(f, ", {word} {time} s")))
    }
}

impl Known<'_> {
    pub(super) fn expectation(&self, table: &ExpectTable) -> Result<Expectation, Problem> {
        let event = table.event.get_ref().0.to_lowercase();
        ensure(Kind::NAMES.contains(&event.as_str()), &table.event, || {
            unknown("event", &event, Kind::NAMES.iter().copied())
        })?;
        let mut fields = table.fields.clone();
        if let Some(who) = &table.who {
            let name = match self.dispatcher(who)? {
                Some(dispatcher) => &dispatcher.name,
                None => &self.config.subscribers[self.subscribers.find(who)?].name,
            };
            fields.insert("who".into(), name.as_str().into());
        }
        if let Some(cell) = &table.cell {
            fields.insert(
                "cell".into(),
                self.config.cells[self.cells.find(cell)?].name.as_str().into(),
            );
        }
        if let Some(id) = &table.group {
            fields.insert("group".into(), group::find(&self.config.msc.groups, id)?[0].id.into());
        }
        let [after, before] =
            [table.after, table.before].map(|limit| limit.map(|seconds| seconds.0.as_secs_f64()));
        Ok(Expectation { event, fields, after, before, count: table.count })
    }
}
