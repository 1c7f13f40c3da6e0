//! LAPDm frames in formats A and B (TS 44.006 clauses 2 and 3).

use crate::wire::{Error, PADDING};

/// Which end of the radio link sends a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Side {
    Network,
    Mobile,
}

/// The control field, less its P/F bit. Numbers are N(S) and N(R).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Control {
    Information { send: u8, receive: u8 },
    ReceiveReady(u8),
    ReceiveNotReady(u8),
    Reject(u8),
    Sabm,
    Dm,
    Ui,
    Disc,
    Ua,
}

const UNNUMBERED: [(Control, u8); 5] = [
    (Control::Sabm, 0x2f),
    (Control::Dm, 0x0f),
    (Control::Ui, 0x03),
    (Control::Disc, 0x43),
    (Control::Ua, 0x63),
];

/// A frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    /// 0 for signalling, 3 for short messages.
    pub sapi: u8,
    /// A command, and not a response.
    pub command: bool,
    /// Its type.
    pub control: Control,
    /// The P bit of a command, or the F bit of a response.
    pub poll: bool,
    /// Whether the message goes on in the next frame.
    pub more: bool,
    /// The information field.
    pub info: Vec<u8>,
}

impl Frame {
    /// A frame on SAPI 0 with no information.
    pub fn new(control: Control, command: bool, poll: bool) -> Self {
        Self { sapi: 0, command, control, poll, more: false, info: Vec::new() }
    }

    /// An unacknowledged message. With no octets, it is a fill frame.
    pub fn unacknowledged(info: Vec<u8>) -> Self {
        Self { info, ..Self::new(Control::Ui, true, false) }
    }

    /// Reads a frame that `sender` sent: a block, or what follows a SACCH block's layer 1 header.
    pub fn parse(octets: &[u8], sender: Side) -> Result<Self, Error> {
        let &[address, field, length, ref rest @ ..] = octets else {
            return Err(Error::Truncated);
        };
        if address & 0x61 != 1 || length & 1 != 1 {
            return Err(Error::Invalid("LAPDm header"));
        }
        let receive = field >> 5;
        let control = match field & 15 {
            _ if field & 1 == 0 => Control::Information { send: field >> 1 & 7, receive },
            1 => Control::ReceiveReady(receive),
            5 => Control::ReceiveNotReady(receive),
            9 => Control::Reject(receive),
            _ => {
                UNNUMBERED
                    .iter()
                    .find(|entry| entry.1 == field & !0x10)
                    .ok_or(Error::UnknownType(field))?
                    .0
            }
        };
        Ok(Self {
            sapi: address >> 2 & 7,
            command: (address & 2 != 0) == (sender == Side::Network),
            control,
            poll: field & 0x10 != 0,
            more: length & 2 != 0,
            info: rest.get(..usize::from(length >> 2)).ok_or(Error::Truncated)?.to_vec(),
        })
    }

    /// The frame as `sender` sends it, padded to `N` octets. Information beyond `N - 3` is cut.
    pub fn emit<const N: usize>(&self, sender: Side) -> [u8; N] {
        let field = match self.control {
            Control::Information { send, receive } => receive << 5 | (send & 7) << 1,
            Control::ReceiveReady(receive) => receive << 5 | 1,
            Control::ReceiveNotReady(receive) => receive << 5 | 5,
            Control::Reject(receive) => receive << 5 | 9,
            other => UNNUMBERED.iter().find(|entry| entry.0 == other).map_or(0, |entry| entry.1),
        };
        let length = self.info.len().min(N - 3);
        let mut octets = [PADDING; N];
        octets[0] =
            (self.sapi & 7) << 2 | u8::from(self.command == (sender == Side::Network)) << 1 | 1;
        octets[1] = field | u8::from(self.poll) << 4;
        octets[2] = (length as u8) << 2 | u8::from(self.more) << 1 | 1;
        octets[3..3 + length].copy_from_slice(&self.info[..length]);
        octets
    }
}
