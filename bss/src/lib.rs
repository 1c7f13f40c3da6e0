//! The base station subsystem: a BTS for each cell, and the BSC that controls them.
//!
//! A [`Bss`] owns no thread, socket or clock. Its driver calls [`Bss::downlink`] once a frame,
//! hands it what arrives from the air and from the MSC, and takes what [`Bss::poll`] gives.

mod bsc;
mod bts;
mod config;
mod status;

pub use bsc::Bss;
pub use config::{CarrierConfig, CellConfig, Config, Neighbour, Timers};
pub use status::{CellStatus, ChannelStatus, Counters, Status};

use ascibts_proto::{bssap::Primitive, event::Event, phy::Request};

/// What a BSS wants done or known.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Output {
    /// For the physical layer of a carrier.
    Phy {
        /// The cell's place in the configuration.
        cell: usize,
        /// The carrier's place in the cell.
        carrier: usize,
        /// The order.
        request: Request,
    },
    /// For the MSC.
    A(Primitive),
    /// For the log.
    Event(Event),
}
