//! Blocks as GSMTAP version 2, the header under which Wireshark reads the radio interface.

use ascibts_proto::{
    band::{Arfcn, Direction},
    multiframe::{ChannelKind, Link},
    phy::{Block, Codec, Measurement, Payload},
    time::Instant,
};

/// The UDP port of GSMTAP.
pub const PORT: u16 = 4729;

/// Version, header length in words, and the type for Um.
const PREAMBLE: [u8; 3] = [2, 4, 1];
const UPLINK: u16 = 0x4000;

/// Channel types.
const BCCH: u8 = 1;
const CCCH: u8 = 2;
const RACH: u8 = 3;
const SDCCH4: u8 = 7;
const SDCCH8: u8 = 8;
const FACCH_F: u8 = 9;
const FACCH_H: u8 = 10;
const VOICE_F: u8 = 0x10;
const VOICE_H: u8 = 0x11;
const SACCH: u8 = 0x80;

/// A block on the radio interface.
#[derive(Clone, Copy, Debug)]
pub struct Um {
    pub time: Instant,
    pub arfcn: Arfcn,
    pub direction: Direction,
    pub block: Block,
    pub measurement: Option<Measurement>,
}

impl Um {
    /// The payload of one UDP datagram. A bad block has none.
    pub fn gsmtap(&self) -> Option<Vec<u8>> {
        let Block { frame, channel, link, payload } = self.block;
        let (signalling, subchannel) = match channel.kind {
            ChannelKind::Bcch => (BCCH, 0),
            ChannelKind::Sdcch4(sub) => (SDCCH4, sub),
            ChannelKind::Sdcch8(sub) => (SDCCH8, sub),
            ChannelKind::TchF => (FACCH_F, 0),
            ChannelKind::TchH(sub) => (FACCH_H, sub),
            _ => (CCCH, 0),
        };
        let (kind, content) = match payload {
            Payload::Control(octets) if link == Link::Sacch => {
                (signalling | SACCH, octets.to_vec())
            }
            Payload::Control(octets) => (signalling, octets.to_vec()),
            Payload::Access { value, .. } => (RACH, vec![value]),
            Payload::Speech(speech) => {
                let (kind, codec) = match speech.codec() {
                    Codec::EnhancedFullRate => (VOICE_F, 1),
                    Codec::HalfRate => (VOICE_H, 2),
                    _ => (VOICE_F, 0),
                };
                (kind, [&[codec], speech.octets()].concat())
            }
            _ => return None,
        };
        let arfcn = self.arfcn.get() | if self.direction == Direction::Uplink { UPLINK } else { 0 };
        let Measurement { level_dbm, es_n0_db, .. } = self.measurement.unwrap_or_default();
        let fields: [&[u8]; 7] = [
            &PREAMBLE,
            &[channel.timeslot.get()],
            &arfcn.to_be_bytes(),
            &[level_dbm, es_n0_db].map(|db| db.round() as i8 as u8),
            &frame.get().to_be_bytes(),
            &[kind, 0, subchannel, 0],
            &content,
        ];
        Some(fields.concat())
    }
}
