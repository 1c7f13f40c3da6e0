//! Makes a [`Status`].

use super::{Bss, Cell, User};
use crate::{CellStatus, ChannelStatus, Status};

impl Bss {
    /// What the BSS holds now.
    pub fn status(&self) -> Status {
        let in_cells = self
            .cells
            .iter()
            .map(|cell| cell.legs.len() + cell.queue.len() + cell.bts.notifier.len());
        let tables = [
            self.mobiles.len(),
            self.calls.len(),
            self.resources.len(),
            self.connections.len(),
            self.circuits.len(),
        ];
        Status {
            cells: self.cells.iter().map(|cell| self.cell_status(cell)).collect(),
            held: in_cells.chain(tables).sum(),
        }
    }

    fn cell_status(&self, cell: &Cell) -> CellStatus {
        let channel = |(index, user): (usize, &User)| {
            let description = cell.bts.describe(index);
            let (usage, call) = match *user {
                User::Free if cell.failed && description.channel.kind.is_traffic() => {
                    ("failed", None)
                }
                User::Free => ("free", None),
                User::Mobile(id) => {
                    ("dedicated", self.mobiles.get(&id).and_then(|mobile| mobile.call))
                }
                User::Group(call, _) => ("group", Some(call)),
                User::Closing => ("closing", None),
            };
            ChannelStatus {
                arfcn: description.arfcn,
                channel: description.channel,
                usage,
                call: call.map(|call| call.reference),
                mobile: cell.bts.channel(index).and_then(|channel| channel.mobile()),
            }
        };
        let channels = cell.users.iter().enumerate().map(channel).collect();
        CellStatus { ci: cell.bts.config.cgi.ci, channels, counters: cell.bts.counters }
    }
}
