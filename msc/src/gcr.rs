//! The Group Call Register (TS 43.069 8.1 and 11.6).

use crate::{Cell, Group};
use ascibts_proto::{
    asci::{CallId, CallReference, Service},
    bssap::Precedence,
};
use std::{collections::BTreeMap, sync::Arc};

#[derive(Default)]
pub(crate) struct Gcr {
    cells: BTreeMap<u16, Cell>,
    /// A call keeps the record that it started with, whatever is provisioned later.
    records: BTreeMap<CallId, Arc<Group>>,
    /// The call of each group from each cell (8.1.1).
    routes: BTreeMap<(Service, u32, u16), CallId>,
}

impl Gcr {
    pub fn provision(&mut self, cells: &[Cell], groups: Vec<Group>) {
        self.cells = cells.iter().map(|cell| (cell.ci, *cell)).collect();
        self.records.clear();
        self.routes.clear();
        for group in groups {
            let Some(call) = group.call() else { continue };
            for &ci in &group.cells {
                self.routes.entry((group.service, group.id, ci)).or_insert(call);
            }
            self.records.insert(call, Arc::new(group));
        }
    }

    pub fn cell(&self, ci: u16) -> Option<Cell> {
        self.cells.get(&ci).copied()
    }

    pub fn record(&self, call: CallId) -> Option<Arc<Group>> {
        self.records.get(&call).cloned()
    }

    /// The call that a subscriber in this cell means by a group ID, or by a whole call reference.
    pub fn route(&self, service: Service, number: u32, ci: u16) -> Option<(CallId, Arc<Group>)> {
        let dialled = CallId { reference: number, service };
        let call = self.routes.get(&(service, number, ci)).copied().unwrap_or(dialled);
        self.record(call).filter(|group| group.cells.contains(&ci)).map(|group| (call, group))
    }
}

impl Group {
    /// How its call is described to a BSS, and by the BSS to the mobiles.
    pub(crate) fn reference(&self, id: CallId) -> CallReference {
        let key_number = self.cipher.map_or(0, |cipher| cipher.number);
        CallReference { id, acknowledge: self.acknowledge, priority: self.priority, key_number }
    }

    /// Its claim on radio resources: level 1 for eMLPP level A, down to 7 for level 4.
    pub(crate) fn precedence(&self) -> Precedence {
        Precedence {
            capable: self.may_preempt,
            level: match self.priority as u8 {
                0 => 14,
                rank => 8 - rank,
            },
            may_queue: self.may_queue,
            vulnerable: self.preemptable,
        }
    }
}
