//! Taking time and frequency from a cell's downlink, with nothing known beforehand.
//!
//! A [`Search`] finds an FCCH and the SCH after it, and gives a [`CellClock`], which then follows
//! the cell's drift. Both pull the windows that they need from a [`Source`].

mod clock;
mod fcch;
mod search;

pub use clock::{CellClock, Sch};
pub use search::Search;

use crate::{
    RX_SAMPLES, Sample,
    demod::{Demodulator, front::DcOffset},
};
use ascibts_proto::phy::FULL_SCALE_DBM;

/// One carrier's downlink: fills a slice with the samples from the given one on, and with zeros
/// where there are none.
pub trait Source: FnMut(i64, &mut [Sample]) {}

impl<F: FnMut(i64, &mut [Sample])> Source for F {}

/// The power within the channel, noise included, over the timeslot's worth of samples that ends at
/// `until`.
pub fn level_dbm(source: &mut impl Source, until: i64) -> f32 {
    let mut window = [Sample::ZERO; RX_SAMPLES];
    source(until - RX_SAMPLES as i64, &mut window);
    let mut burst = Demodulator::default();
    burst.load(&window, &mut DcOffset::default());
    FULL_SCALE_DBM + (10.0 * burst.power.log10()).max(-120.0)
}
