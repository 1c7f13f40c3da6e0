//! A snapshot of a BSS, for a console or a test.

use ascibts_proto::{band::Arfcn, multiframe::Channel, phy::Measurement};

/// What a BSS holds.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Status {
    /// Its cells, in the order of the configuration.
    pub cells: Vec<CellStatus>,
    /// Calls, connections, mobiles, circuits, notifications and queued requests, added up. An idle
    /// BSS has none.
    pub held: usize,
}

/// A cell.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CellStatus {
    /// Its CI.
    pub ci: u16,
    /// Its dedicated channels.
    pub channels: Vec<ChannelStatus>,
    /// Its counters.
    pub counters: Counters,
}

/// A dedicated channel.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ChannelStatus {
    /// Its carrier.
    pub arfcn: Arfcn,
    /// Its type and timeslot.
    pub channel: Channel,
    /// `free`, `dedicated`, `group`, `closing` or `failed`.
    pub usage: &'static str,
    /// The reference of the call that it serves.
    pub call: Option<u32>,
    /// How the mobile that transmits on it was last heard, and its timing advance.
    pub mobile: Option<(Measurement, u8)>,
}

/// How many accesses have reached each stage, since the start. The stage at which the numbers fall
/// off shows where a radio is wrongly set up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Access bursts on the RACH.
    pub channel_requests: u64,
    /// Those that got a channel.
    pub immediate_assignments: u64,
    /// Those that were refused.
    pub rejections: u64,
    /// Those whose mobile then arrived on the channel.
    pub links_established: u64,
    /// Access bursts on group channels.
    pub uplink_accesses: u64,
    /// Those that were granted.
    pub uplink_grants: u64,
    /// Those whose mobile then named itself.
    pub talker_indications: u64,
    /// Mobiles that fell silent.
    pub radio_link_failures: u64,
    /// Frames and messages that made no sense, or found no room.
    pub dropped: u64,
}
