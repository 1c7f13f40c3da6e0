//! The E interface on the wire: MAP and ISUP to the MSCs of other processes through the transfer
//! point, and their circuits as RTP.
//!
//! ISUP has no way to name an IP bearer. Each MSC has one RTP port, which every file lists, and a
//! packet's SSRC is its circuit identification code.

use crate::{config::Exchange, exchanges::transfer, failure::Failure, network::Network};
use ascibts_msc::Trunk;
use ascibts_proto::{
    rtp::{JitterBuffer, Packet, Sender},
    sigtran::{PointCode, Transfer},
    time::Instant,
};
use std::{collections::BTreeMap, net::UdpSocket, time::Duration};

/// The highest circuit identification code.
const LAST_CIC: u16 = 4095;

/// How long a circuit's RTP state is kept after its last packet.
const IDLE: Duration = Duration::from_secs(5);

/// The most packets that are read in one frame.
const BURST: usize = 512;

pub struct Trunks {
    exchanges: Vec<Exchange>,
    own: usize,
    socket: UdpSocket,
    jitter: Duration,
    /// By MSC and circuit, each with the time of its last use.
    senders: BTreeMap<(usize, u16), (Sender, Instant)>,
    buffers: BTreeMap<(usize, u16), (JitterBuffer, Instant)>,
    pub drops: Vec<&'static str>,
}

impl Trunks {
    /// `None` if no MSC is remote.
    pub fn new(exchanges: &[Exchange], jitter: Duration) -> Result<Option<Self>, Failure> {
        let own = exchanges.iter().position(|exchange| !exchange.remote).unwrap_or_default();
        let Some(address) = exchanges[own].rtp.filter(|_| exchanges.iter().any(|e| e.remote))
        else {
            return Ok(None);
        };
        let socket = UdpSocket::bind(address)
            .and_then(|socket| socket.set_nonblocking(true).map(|()| socket));
        let socket = socket.map_err(|error| {
            Failure::input(format!("[[msc]]: cannot use rtp {address}: {error}"))
        })?;
        let (exchanges, senders, buffers) = (exchanges.to_vec(), BTreeMap::new(), BTreeMap::new());
        Ok(Some(Self { exchanges, own, socket, jitter, senders, buffers, drops: Vec::new() }))
    }

    /// The remote MSCs, each with its point code.
    pub fn peers(&self) -> impl Iterator<Item = (usize, PointCode)> {
        self.exchanges
            .iter()
            .enumerate()
            .filter(|(_, e)| e.remote)
            .map(|(msc, e)| (msc, e.point_code))
    }

    /// Takes signalling, if it is from a remote MSC.
    pub fn receive(
        &mut self,
        now: Instant,
        network: &mut Network,
        from: PointCode,
        message: Trunk,
    ) {
        let peer = self.peers().find(|peer| peer.1 == from);
        match peer {
            Some((msc, _)) => network.trunk(now, msc, message),
            None => self.drops.push("signalling from no MSC of ours"),
        }
    }

    /// Passes speech both ways, and returns the signalling that is to be sent.
    pub fn frame(&mut self, now: Instant, network: &mut Network) -> Vec<Transfer> {
        self.read_speech(now);
        for (&(msc, cic), (buffer, _)) in &mut self.buffers {
            while let Some(packet) = buffer.pop(now) {
                packet
                    .speech()
                    .into_iter()
                    .for_each(|frame| network.trunk(now, msc, Trunk::Speech(cic, frame)));
            }
        }
        self.buffers.retain(|_, (_, used)| now.since(*used) < IDLE);
        self.senders.retain(|_, (_, used)| now.since(*used) < IDLE);
        let mut signalling = Vec::new();
        while let Some((msc, message)) = network.poll_trunk() {
            let Trunk::Speech(cic, frame) = message else {
                signalling.extend(transfer(
                    &self.exchanges[self.own],
                    &self.exchanges[msc],
                    message,
                ));
                continue;
            };
            let (sender, used) =
                self.senders.entry((msc, cic)).or_insert((Sender::new(cic.into()), now));
            *used = now;
            let packet = sender.speech(now, &frame).emit();
            if self.exchanges[msc]
                .rtp
                .is_some_and(|address| self.socket.send_to(&packet, address).is_err())
            {
                self.drops.push("speech could not be sent");
            }
        }
        signalling
    }

    fn read_speech(&mut self, now: Instant) {
        let mut datagram = [0; 256];
        for _ in 0..BURST {
            let Ok((length, source)) = self.socket.recv_from(&mut datagram) else { return };
            let msc = self.exchanges.iter().position(|e| e.remote && e.rtp == Some(source));
            let packet =
                Packet::parse(&datagram[..length]).ok().filter(|p| p.ssrc <= LAST_CIC.into());
            let taken = msc.zip(packet).is_some_and(|(msc, packet)| {
                let fresh = || (JitterBuffer::new(self.jitter), now);
                let (buffer, used) =
                    self.buffers.entry((msc, packet.ssrc as u16)).or_insert_with(fresh);
                buffer.push(now, packet).inspect(|()| *used = now).is_ok()
            });
            if !taken {
                self.drops.push("speech that is late, or from no MSC of ours");
            }
        }
    }
}
