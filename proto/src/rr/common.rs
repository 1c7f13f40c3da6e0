//! Messages that start with an L2 pseudo length and end in rest octets: those of the BCCH and the
//! CCCH, and system information on the SACCH (TS 44.018 9.1).

use super::*;
use crate::{
    identity::{Lai, MobileIdentity},
    wire::{self, Error, Layout, PADDING, messages},
};

messages! {
    /// A message for whoever is listening.
    enum Common {
        /// 9.1.31
        SystemInformation1(0x19) {
            carriers: FrequencyList = v(),
            rach: RachControl = v(),
            rest: Si1Rest = rest(),
        }
        /// 9.1.32
        SystemInformation2(0x1a) {
            neighbours: FrequencyList = v(),
            ncc_permitted: u8 = v(),
            rach: RachControl = v(),
        }
        /// 9.1.35
        SystemInformation3(0x1b) {
            ci: u16 = v(),
            lai: Lai = v(),
            control: ControlChannels = v(),
            options: CellOptions = v(),
            selection: CellSelection = v(),
            rach: RachControl = v(),
        }
        /// 9.1.36
        SystemInformation4(0x1c) {
            lai: Lai = v(),
            selection: CellSelection = v(),
            rach: RachControl = v(),
        }
        /// 9.1.37
        SystemInformation5(0x1d) { neighbours: FrequencyList = v() }
        /// 9.1.40
        SystemInformation6(0x1e) {
            ci: u16 = v(),
            lai: Lai = v(),
            options: CellOptions = v(),
            ncc_permitted: u8 = v(),
            rest: Si6Rest = rest(),
        }
        /// 9.1.21b
        NotificationNch(0x20) { rest: NchRest = rest() }
        /// 9.1.22. We page one mobile at a time, and read only the first.
        PagingRequest1(0x21) {
            page_mode: u8 = after(6, 2),
            identity: MobileIdentity = lv(),
            rest: P1Rest = rest(),
        }
        /// 9.1.18
        ImmediateAssignment(0x3f) {
            page_mode: u8 = after(6, 2),
            channel: ChannelDescription = v(),
            request: RequestReference = v(),
            timing_advance: u8 = v(),
            mobile_allocation: Vec<u8> = lv(),
        }
        /// 9.1.20
        ImmediateAssignmentReject(0x3a) {
            page_mode: u8 = after(6, 2),
            rejections: [Rejection; 4] = v(),
        }
    }
}

impl wire::Coder<'_> {
    /// Rest octets, which the pseudo length does not cover. [`Common`] codes them separately.
    fn rest<T: Layout>(&mut self, _: &mut T) {}
}

impl Common {
    fn rest_octets(&mut self, c: &mut wire::Coder) {
        match self {
            Self::SystemInformation1(message) => c.v(&mut message.rest),
            Self::SystemInformation6(message) => c.v(&mut message.rest),
            Self::NotificationNch(message) => c.v(&mut message.rest),
            Self::PagingRequest1(message) => c.v(&mut message.rest),
            _ => {}
        }
    }

    /// Reads a block, or what follows the address and control octets of a SACCH frame.
    pub fn parse(octets: &[u8]) -> Result<Self, Error> {
        let &[length, protocol, code, ref body @ ..] = octets else {
            return Err(Error::Truncated);
        };
        if protocol != PROTOCOL {
            return Err(Error::UnknownProtocol(protocol));
        }
        // NOTIFICATION/NCH is sent with a pseudo length of 1 or of 2, and means the same by both.
        let covered = usize::from(length >> 2).saturating_sub(2).min(body.len());
        let message = Self::read_body(code, body, fixed_length)?;
        wire::read(&body[covered..], message, Self::rest_octets)
    }

    /// The message, padded to `length` octets: 23, or 19 on the SACCH. `None` if it does not fit.
    pub fn emit(&self, length: usize) -> Option<Vec<u8>> {
        let mut octets = self.write_body(&[0, PROTOCOL, self.code()], fixed_length);
        let covered = if matches!(self, Self::NotificationNch(_)) { 1 } else { octets.len() - 1 };
        octets[0] = (covered as u8) << 2 | 1;
        octets.extend(wire::write(|c| {
            self.clone().rest_octets(c);
            c.pad(0);
        }));
        (octets.len() <= length).then(|| {
            octets.resize(length, PADDING);
            octets
        })
    }
}
