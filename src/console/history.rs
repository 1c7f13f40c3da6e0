//! The latest events, numbered so that a client can follow them, and a count of all by kind.

use crate::{events::Entry, run::outlet::Sink, web::Told};
use serde_json::{Value, json};
use std::{
    collections::{BTreeMap, VecDeque},
    io,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

const KEPT: usize = 2000;

#[derive(Default)]
pub struct History(Mutex<Kept>);

#[derive(Default)]
struct Kept {
    latest: VecDeque<Entry>,
    /// How many came before those.
    forgotten: u64,
    totals: BTreeMap<&'static str, u64>,
}

impl History {
    fn kept(&self) -> MutexGuard<'_, Kept> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The events from number `first` on, the number to ask for next, and how many are gone.
    pub fn since(&self, first: u64) -> Value {
        let (events, next, missed) = {
            let Kept { latest, forgotten, .. } = &*self.kept();
            let skipped = usize::try_from(first.saturating_sub(*forgotten)).unwrap_or(usize::MAX);
            let events: Vec<Entry> = latest.iter().skip(skipped).cloned().collect();
            (events, forgotten + latest.len() as u64, forgotten.saturating_sub(first))
        };
        let events: Vec<Told> = events.iter().map(Told::from).collect();
        json!({"events": events, "next": next, "missed": missed})
    }

    pub fn totals(&self) -> BTreeMap<&'static str, u64> {
        self.kept().totals.clone()
    }
}

impl Sink<Entry> for Arc<History> {
    fn write(&mut self, entry: Entry) -> io::Result<()> {
        let mut kept = self.kept();
        *kept.totals.entry(entry.kind.name()).or_default() += 1;
        if kept.latest.len() == KEPT {
            kept.latest.pop_front();
            kept.forgotten += 1;
        }
        kept.latest.push_back(entry);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ascibts_proto::event::Kind;

    #[test]
    fn a_client_that_falls_behind_is_told_how_much_it_missed() {
        let mut history = Arc::new(History::default());
        for frame in 0..KEPT as u32 + 5 {
            let kind = Kind::Paged;
            let entry =
                Entry { time: 0.0, frame, kind, who: None, cell: None, group: None, call: None };
            history.write(entry).unwrap();
        }
        let late = history.since(2);
        assert_eq!([&late["missed"], &late["events"][0]["fn"], &late["next"]], [3, 5, 2005]);
        assert_eq!(history.since(2004)["events"].as_array().unwrap().len(), 1);
        assert_eq!(history.since(u64::MAX), json!({"events": [], "next": 2005, "missed": 0}));
        assert_eq!(history.totals()["paged"], 2005);
    }
}
