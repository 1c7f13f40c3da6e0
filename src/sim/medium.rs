//! What lies between the network's blocks and the mobiles' blocks in a simulation.

use crate::{failure::Failure, users::Users};
use ascibts_dsp::Sample;
use ascibts_proto::{
    band::Direction,
    phy::{Received, Request},
    time::FrameNumber,
};
use ascibts_radio::air::Path;

/// A block that a cell has received, with the cell's place in the file and the carrier's in the cell.
pub type Uplink = (usize, usize, Received);

/// The physical layers of all cells and mobiles, and the air between them.
pub trait Medium {
    fn set_path(&mut self, mobile: usize, cell: usize, path: Option<Path>);

    /// Takes a cell's order for the frame that is about to pass.
    fn request(&mut self, cell: usize, carrier: usize, request: Request);

    /// Lets the frame pass that comes `count` frames after the start: steps every mobile, and adds
    /// what the cells have received to `uplink`.
    fn pass(
        &mut self,
        count: u64,
        frame: FrameNumber,
        users: &mut Users,
        uplink: &mut Vec<Uplink>,
    ) -> Result<(), Failure>;

    /// Shows each carrier's samples of the frame that has just passed, if there are any. Carriers
    /// are numbered through all cells.
    fn show(&mut self, _count: u64, _viewer: &mut dyn FnMut(usize, Direction, &[Sample])) {}

    /// Closes any recordings.
    fn finish(self: Box<Self>) -> Result<(), Failure> {
        Ok(())
    }
}
