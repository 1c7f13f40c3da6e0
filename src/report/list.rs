//! A JSON list that stops growing at a given size.

use serde::Serialize;

pub struct List {
    items: Vec<String>,
    room: usize,
    /// The time of the first item that found no room.
    cut_at: Option<f64>,
}

impl List {
    pub fn new(bytes: usize) -> Self {
        Self { items: Vec::new(), room: bytes, cut_at: None }
    }

    pub fn is_full(&self) -> bool {
        self.cut_at.is_some()
    }

    /// Returns the item's place, if there was room for it.
    pub fn push(&mut self, time: f64, item: &impl Serialize) -> Option<usize> {
        let json = serde_json::to_string(item).ok()?;
        let Some(room) = self.room.checked_sub(json.len()).filter(|_| !self.is_full()) else {
            self.cut_at.get_or_insert(time);
            return None;
        };
        self.room = room;
        self.items.push(json);
        Some(self.items.len() - 1)
    }

    pub fn finish(self) -> String {
        let cut_at = serde_json::json!(self.cut_at);
        format!(r#"{{"cut_at":{cut_at},"items":[{}]}}"#, self.items.join(",\n"))
    }
}
