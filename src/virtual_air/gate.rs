//! Decides which mobile a channel hears.
//!
//! `trxcon` goes on transmitting while it only listens to a group call, which a handset does not.
//! So anyone is heard in an access burst or a SABM, and otherwise only the mobile whose SABM the
//! network has answered, until the uplink is given up.

use ascibts_proto::{
    lapdm::{Control, Frame, Side},
    multiframe::{Channel, Link},
    phy::{Block, Payload, Request},
    rr::{Rr, Short},
};
use std::collections::BTreeMap;

#[derive(Default)]
struct Claims {
    holder: Option<usize>,
    /// What each mobile's latest SABM held.
    requests: BTreeMap<usize, Vec<u8>>,
}

/// The gate of one carrier.
#[derive(Default)]
pub struct Gate(BTreeMap<Channel, Claims>);

impl Gate {
    /// Watches what the network does.
    pub fn downlink(&mut self, request: &Request) {
        match *request {
            Request::Close(channel) => drop(self.0.remove(&channel)),
            Request::Send(Block {
                channel,
                link: Link::Main,
                payload: Payload::Control(octets),
                ..
            }) => {
                let Some(claims) = self.0.get_mut(&channel) else { return };
                match (Short::parse(&octets), Frame::parse(&octets, Side::Network)) {
                    (Ok(Short::UplinkFree(free)), _) if !free.reply => claims.holder = None,
                    (_, Ok(Frame { control: Control::Ua, sapi: 0, info, .. })) => {
                        let answered = claims.requests.iter().find(|request| *request.1 == info);
                        claims.holder = answered.map(|request| *request.0).or(claims.holder);
                        claims.requests.clear();
                    }
                    (_, Ok(frame))
                        if matches!(Rr::parse(&frame.info), Ok(Rr::VgcsUplinkGrant(_))) =>
                    {
                        claims.holder = None
                    }
                    _ => {}
                }
            }
            _ => {}
        }
    }

    /// Whether this block of a mobile's is heard.
    pub fn admits(&mut self, mobile: usize, block: &Block) -> bool {
        if let (Link::Main, Payload::Control(octets)) = (block.link, block.payload)
            && let Ok(Frame { control: Control::Sabm, sapi: 0, info, .. }) =
                Frame::parse(&octets, Side::Mobile)
        {
            self.0.entry(block.channel).or_default().requests.insert(mobile, info);
            return true;
        }
        matches!(block.payload, Payload::Access { .. })
            || self.0.get(&block.channel).is_some_and(|claims| claims.holder == Some(mobile))
    }
}
