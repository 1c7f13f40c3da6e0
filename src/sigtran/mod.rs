//! The A interface on the wire: this process as one signalling point, joined through a transfer
//! point to an outside MSC or to outside BSSs, and to the other MSCs of its network.

mod association;
mod gateway;
mod link;
#[cfg(test)]
mod tests;
mod trunks;

use crate::{
    config::{
        Exchange,
        sigtran::{Peer, Sigtran, Transport},
    },
    exchanges::MAP_SUBSYSTEM,
    failure::Failure,
    network::{Hop, Network, Order},
    trace::Record,
};
use ascibts_msc::Trunk;
use ascibts_proto::{
    bssap::{Bssap, Bssmap, Primitive},
    event::{Event, Kind},
    sigtran::{AspOutput, Endpoint, EndpointOutput, PointCode, Role, Transfer},
    time::Instant,
};
use gateway::Gateway;
use link::Link;
use std::{collections::BTreeSet, net::UdpSocket, time::Duration};
use trunks::Trunks;

/// How often SCCP's timers are run, and a peer that cannot be reached is asked after.
const TICK: Duration = Duration::from_secs(1);
const AUDIT: Duration = Duration::from_secs(5);

pub struct Node {
    config: Sigtran,
    link: Link,
    sccp: Endpoint,
    gateway: Gateway,
    trunks: Option<Trunks>,
    reachable: BTreeSet<PointCode>,
    /// Why the link last failed, so that each try does not say it again.
    failure: Option<String>,
    now: Instant,
    next_tick: Instant,
    next_audit: Instant,
    /// What has happened, and what has crossed the interface, since these were last emptied.
    pub events: Vec<Event>,
    pub records: Vec<Record>,
}

impl Node {
    /// Fails on what no later try could mend.
    pub fn new(config: &Sigtran, seed: u64) -> Result<Self, Failure> {
        association::socket(config).map_err(|error| {
            let advice = match config.transport {
                Transport::Sctp => "; if this kernel has no SCTP, use `transport = \"tcp\"`",
                Transport::Tcp => "",
            };
            Failure::input(format!(
                "[sigtran]: cannot make a socket for {}: {error}{advice}",
                config.stp
            ))
        })?;
        UdpSocket::bind((config.rtp_address, 0)).map_err(|error| {
            Failure::input(format!(
                "[sigtran]: cannot use rtp_address {}: {error}",
                config.rtp_address
            ))
        })?;
        let mut sccp = Endpoint::new(config.point_code, config.inactivity, (seed >> 32) as u32);
        for peer in &config.peers {
            sccp.add_peer(peer.point_code, if peer.is_msc { Role::Bss } else { Role::Msc });
        }
        Ok(Self {
            config: config.clone(),
            link: Link::new(config.clone()),
            sccp,
            gateway: Gateway::new(config.clone(), seed),
            trunks: None,
            reachable: BTreeSet::new(),
            failure: None,
            now: Instant::ZERO,
            next_tick: Instant::ZERO,
            next_audit: Instant::ZERO,
            events: Vec::new(),
            records: Vec::new(),
        })
    }

    /// Also serves the E interface, if any of these MSCs is remote.
    pub fn with_trunks(mut self, exchanges: &[Exchange]) -> Result<Self, Failure> {
        self.trunks = Trunks::new(exchanges, self.config.jitter)?;
        if self.trunks.is_some() {
            self.sccp.add_subsystem(MAP_SUBSYSTEM);
        }
        Ok(self)
    }

    /// The SCCP connections and the RTP sockets that are open.
    pub fn held(&self) -> (usize, usize) {
        (self.sccp.connections(), self.gateway.circuits())
    }

    /// Passes on whatever waits, in both directions. Call it once a frame.
    pub fn frame(&mut self, now: Instant, network: &mut Network) {
        self.now = now;
        self.run_timers();
        self.settle(network);
        for output in self.link.exchange(now) {
            self.handle(network, output);
            self.settle(network);
        }
        for ((point_code, id), frame) in self.gateway.receive(now) {
            self.deliver(network, point_code, Primitive::Speech(id, frame));
        }
        self.settle(network);
        if let Some(trunks) = &mut self.trunks {
            trunks.frame(now, network).into_iter().for_each(|transfer| self.link.send(transfer));
            for cause in std::mem::take(&mut trunks.drops) {
                self.discard("E", cause.into());
            }
        }
        self.settle(network);
        for cause in std::mem::take(&mut self.gateway.drops) {
            self.discard("RTP", cause);
        }
    }

    fn run_timers(&mut self) {
        if self.now >= self.next_tick {
            self.next_tick = self.now + TICK;
            self.sccp.tick(self.now);
        }
        if self.now >= self.next_audit {
            self.next_audit = self.now + AUDIT;
            let mscs = self.trunks.iter().flat_map(Trunks::peers).map(|(_, point_code)| point_code);
            let peers = self.config.peers.iter().map(|peer| peer.point_code).chain(mscs);
            peers
                .filter(|peer| !self.reachable.contains(peer))
                .for_each(|peer| self.link.audit(peer));
        }
    }

    fn handle(&mut self, network: &mut Network, output: AspOutput) {
        match output {
            AspOutput::Active => {
                self.failure = None;
                tracing::info!("the link to STP {} is up", self.config.stp);
                self.set_reachable(network, |_| true, true);
            }
            AspOutput::Failed(cause) => {
                if self.failure.replace(cause.clone()).as_ref() != Some(&cause) {
                    tracing::warn!("the link to STP {} is down: {cause}", self.config.stp);
                }
                self.set_reachable(network, |_| true, false);
            }
            AspOutput::Reachable(range, reachable) => {
                self.set_reachable(network, |point_code| range.contains(&point_code), reachable);
            }
            AspOutput::Transfer(transfer) if transfer.service == Transfer::SCCP => {
                self.set_reachable(network, |point_code| point_code == transfer.from, true);
                self.settle(network);
                self.sccp.receive(self.now, transfer.from, &transfer.data);
            }
            AspOutput::Transfer(transfer)
                if transfer.service == Transfer::ISUP && self.trunks.is_some() =>
            {
                self.set_reachable(network, |point_code| point_code == transfer.from, true);
                self.trunk(network, transfer.from, Trunk::Isup(transfer.data));
            }
            AspOutput::Transfer(transfer) => {
                self.discard("M3UA", format!("unknown service {}", transfer.service))
            }
            AspOutput::Dropped(cause) => self.discard("M3UA", cause),
            _ => {}
        }
    }

    fn set_reachable(
        &mut self,
        network: &mut Network,
        affected: impl Fn(PointCode) -> bool,
        up: bool,
    ) {
        for &Peer { point_code, bss, is_msc } in &self.config.peers {
            if !affected(point_code) || self.reachable.contains(&point_code) == up {
                continue;
            }
            let peer = format!("{} {point_code}", if is_msc { "MSC" } else { "BSS" });
            if up {
                self.reachable.insert(point_code);
                tracing::info!("{peer} can be reached");
            } else {
                self.reachable.remove(&point_code);
                self.sccp.forget(point_code);
                self.gateway.close_all(point_code);
                tracing::warn!("{peer} cannot be reached");
            }
            network.order(self.now, Order::Link(bss, up));
        }
        for (msc, point_code) in
            self.trunks.iter().flat_map(Trunks::peers).filter(|peer| affected(peer.1))
        {
            let changed = if up {
                self.reachable.insert(point_code)
            } else {
                self.reachable.remove(&point_code)
            };
            if changed {
                tracing::info!("MSC {point_code} {} be reached", if up { "can" } else { "cannot" });
                network.order(self.now, Order::MscReachable(msc, up));
            }
        }
    }

    fn trunk(&mut self, network: &mut Network, from: PointCode, message: Trunk) {
        if let Some(trunks) = &mut self.trunks {
            trunks.receive(self.now, network, from, message);
        }
    }

    /// Moves messages between the network and SCCP until neither has any.
    fn settle(&mut self, network: &mut Network) {
        loop {
            while let Some(hop) = network.outbound() {
                self.send(hop);
            }
            match self.sccp.poll() {
                Some(EndpointOutput::Send(transfer)) => self.link.send(transfer),
                Some(EndpointOutput::A(from, mut primitive)) => {
                    self.pass(from, &mut primitive, false);
                    self.deliver(network, from, primitive);
                }
                Some(EndpointOutput::Unitdata(from, _, data)) => {
                    self.trunk(network, from, Trunk::Tcap(data))
                }
                Some(EndpointOutput::Dropped(cause)) => self.discard("SCCP", cause),
                Some(_) => {}
                None => return,
            }
        }
    }

    fn send(&mut self, Hop { bss, mut primitive, .. }: Hop) {
        let Some(&Peer { point_code, .. }) = self.config.peers.iter().find(|peer| peer.bss == bss)
        else {
            return;
        };
        if let Primitive::Speech(id, frame) = &primitive {
            return self.gateway.send(self.now, (point_code, *id), frame);
        }
        self.pass(point_code, &mut primitive, true);
        self.sccp.send(self.now, point_code, primitive);
    }

    fn deliver(&mut self, network: &mut Network, from: PointCode, primitive: Primitive) {
        if let Some(peer) = self.config.peers.iter().find(|peer| peer.point_code == from) {
            network.inbound(self.now, Hop { bss: peer.bss, to_msc: !peer.is_msc, primitive });
        }
    }

    /// Shows signalling to the gateway and the trace.
    fn pass(&mut self, peer: PointCode, primitive: &mut Primitive, outbound: bool) {
        match primitive {
            Primitive::Unitdata(octets) => {
                if let Ok(Bssap::Management(Bssmap::Reset(_))) = Bssap::parse(octets) {
                    self.sccp.release_all(self.now, peer);
                    self.gateway.close_all(peer);
                }
            }
            Primitive::Connect(id, octets) | Primitive::Data(id, octets) => {
                match Bssap::parse(octets) {
                    Ok(Bssap::Management(mut message)) if outbound => {
                        self.gateway.fill((peer, *id), &mut message);
                        *octets = message.emit();
                    }
                    Ok(Bssap::Management(message)) => self.gateway.read((peer, *id), &message),
                    _ => {}
                }
            }
            Primitive::Disconnect(id) => self.gateway.close((peer, *id)),
            _ => {}
        }
        let (from, to) =
            if outbound { (self.config.point_code, peer) } else { (peer, self.config.point_code) };
        self.records.push(Record::A { time: self.now, from, to, primitive: primitive.clone() });
    }

    fn discard(&mut self, interface: &'static str, cause: String) {
        self.events.push(Kind::Dropped { interface, cause }.into());
    }
}
