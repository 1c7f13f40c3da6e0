//! Decides when a talker or a mobile in a call is handed over to another of our cells (TS 45.008
//! clause 3, TS 43.069 11.3.5.2, TS 48.008 3.1.7).

use super::{Bss, MobileId, User, connection::Step, relocation::Reason};
use ascibts_proto::{
    asci::CallId,
    phy::Bsic,
    rr::{FrequencyList, MeasurementResults},
};

impl Bss {
    /// Those of a cell's neighbours that are ours: the place of each one's carrier in the neighbour
    /// list, its BSIC, and its index.
    fn own_neighbours(&self, cell: usize) -> Vec<(u8, Bsic, usize)> {
        let neighbours = &self.cells[cell].bts.config.neighbours;
        let list: FrequencyList = neighbours.iter().map(|neighbour| neighbour.arfcn).collect();
        let entries = list.as_slice().iter().zip(0..).filter_map(|(&arfcn, place)| {
            let neighbour = neighbours.iter().find(|neighbour| neighbour.arfcn == arfcn)?;
            Some((place, neighbour.bsic, *self.cell_of_ci.get(&neighbour.ci)?))
        });
        entries.collect()
    }

    /// The neighbours of `cell` that carry a call, for SI10.
    pub(super) fn neighbours_in_call(&self, call: CallId, cell: usize) -> Vec<(u8, Bsic)> {
        let in_call =
            |&(.., neighbour): &(u8, Bsic, usize)| self.cells[neighbour].legs.contains_key(&call);
        self.own_neighbours(cell)
            .into_iter()
            .filter(in_call)
            .map(|(place, bsic, _)| (place, bsic))
            .collect()
    }

    pub(super) fn consider_handover(&mut self, id: MobileId, results: &MeasurementResults) {
        let (Some(margin), Some(mobile)) = (self.config.handover_margin_db, self.mobiles.get(&id))
        else {
            return;
        };
        let (from, codec) = (mobile.at, self.channel(mobile.at).and_then(|channel| channel.codec));
        let (Step::Steady, Some(codec), true) = (mobile.step, codec, results.valid) else { return };
        // A talker stays in the group call area. An originator of a broadcast may leave it, which
        // makes the MSC end the call.
        let talking = mobile.call.filter(|&call| self.talker(call) == Some(id));
        let ours = self.own_neighbours(from.cell);
        let candidates = results.neighbours.iter().filter_map(|heard| {
            let &(.., cell) = ours
                .iter()
                .find(|&&(place, bsic, _)| (place, bsic) == (heard.index, heard.bsic))?;
            let allowed = talking.is_none_or(|call| self.cells[cell].legs.contains_key(&call));
            (allowed && heard.rxlev >= results.rxlev.saturating_add(margin))
                .then_some((heard.rxlev, cell))
        });
        let best = candidates.max().map(|(_, cell)| cell);
        // One report may have caught a fade, so it takes two in a row.
        let confirmed = best.filter(|_| best == mobile.better_cell);
        self.update(id, |mobile| mobile.better_cell = best);
        let Some(cell) = confirmed else { return };
        let target = match (self.user(from), talking) {
            (User::Group(..), Some(call)) => {
                self.wake_leg(call, cell);
                self.group_channel(call, cell)
                    .filter(|&(place, used)| used == codec && self.is_vacant(place))
                    .map(|(place, _)| place)
            }
            (User::Mobile(_), _) => self.spare(cell, codec, id),
            _ => None,
        };
        if let Some(to) = target {
            self.start_move(id, to, codec, Reason::Handover);
        }
    }
}
