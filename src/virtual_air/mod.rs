//! A virtual air interface for OsmocomBB's `trxcon`: our scheduler and channel coding, with bursts
//! over UDP in place of a radio.

mod gate;
mod port;
#[cfg(test)]
mod tests;
mod trx;

use crate::{carrier::Carrier, config::virtual_air::VirtualAir, failure::Failure};
use ascibts_dsp::{Decoder, Encoder, SoftBurst};
use ascibts_proto::{
    band::Direction,
    event::{Event, Kind},
    phy::{Measurement, Payload, Received, Request},
    time::{FrameNumber, Timeslot},
};
use gate::Gate;
use port::Port;
use std::time::Duration;
use trx::Uplink;

/// Bursts arrive without errors.
const ES_N0_DB: f32 = 30.0;

struct VirtualCarrier {
    downlink_khz: u32,
    uplink_khz: u32,
    is_bcch: bool,
    encoder: Encoder,
    /// One for each mobile, so that they do not jam each other.
    decoders: Vec<Decoder>,
    gate: Gate,
}

pub struct Ether {
    carriers: Vec<VirtualCarrier>,
    ports: Vec<Port>,
    level_dbm: i16,
    /// How long to wait for a mobile that is behind.
    patience: Duration,
}

impl Ether {
    pub fn open(
        config: &VirtualAir,
        carriers: &[Carrier],
        patience: Duration,
    ) -> Result<Self, Failure> {
        let bases = config.bases.iter().filter(|_| !carriers.is_empty());
        let ports = bases.map(|&base| Port::bind(base)).collect::<Result<Vec<_>, _>>()?;
        let carrier = |carrier: &Carrier| VirtualCarrier {
            downlink_khz: (carrier.frequency(Direction::Downlink) / 1e3).round() as u32,
            uplink_khz: (carrier.frequency(Direction::Uplink) / 1e3).round() as u32,
            is_bcch: carrier.is_bcch(),
            encoder: match carrier.is_bcch() {
                true => Encoder::bcch_carrier(carrier.bsic),
                false => Encoder::new(Direction::Downlink),
            },
            decoders: ports.iter().map(|_| Decoder::new(Direction::Uplink)).collect(),
            gate: Gate::default(),
        };
        Ok(Self {
            carriers: carriers.iter().map(carrier).collect(),
            ports,
            level_dbm: config.level_dbm,
            patience,
        })
    }

    /// Takes a request for the frame that is about to pass.
    pub fn request(&mut self, carrier: usize, request: &Request) {
        let VirtualCarrier { encoder, decoders, gate, .. } = &mut self.carriers[carrier];
        gate.downlink(request);
        decoders.iter_mut().for_each(|decoder| decoder.request(request));
        if let Err(refused) = encoder.request(request) {
            tracing::warn!("a block was not sent: {refused}");
        }
    }

    /// Sends a frame to the mobiles, and gives `sink` the blocks that end in it, each with its carrier.
    pub fn pass(&mut self, frame: FrameNumber, mut sink: impl FnMut(usize, Received)) {
        let Self { carriers, ports, level_dbm, patience } = self;
        let on_air =
            |khz| carriers.iter().any(|carrier| carrier.is_bcch && carrier.downlink_khz == khz);
        ports.iter_mut().for_each(|port| {
            port.obey(|khz| if on_air(khz) { *level_dbm } else { trx::SILENCE_DBM })
        });
        for timeslot in Timeslot::all() {
            let bursts: Vec<_> = carriers
                .iter_mut()
                .map(|carrier| (carrier.downlink_khz, carrier.encoder.burst(frame, timeslot)))
                .collect();
            for port in ports.iter().filter(|port| port.settings.powered) {
                let burst = bursts
                    .iter()
                    .find(|(khz, _)| *khz == port.settings.receive)
                    .and_then(|(_, burst)| burst.as_ref());
                port.send(&trx::downlink(frame, timeslot, burst, *level_dbm));
            }
        }
        let soften = |(khz, burst): (u32, Uplink), advance: i8| {
            let delay = if burst.is_access() { 0.0 } else { -f32::from(advance) };
            let level = f32::from(*level_dbm - i16::from(burst.attenuation_db));
            Some((
                khz,
                burst.timeslot,
                SoftBurst::from_bits(&burst.bits, Measurement::new(level, ES_N0_DB, delay))?,
            ))
        };
        let of_mobile = |port: &mut Port| -> Vec<_> {
            port.take(frame, *patience)
                .into_iter()
                .filter_map(|burst| soften(burst, port.settings.timing_advance))
                .collect()
        };
        let sent: Vec<_> = ports.iter_mut().map(of_mobile).collect();
        for (index, carrier) in carriers.iter_mut().enumerate() {
            for timeslot in Timeslot::all() {
                carrier
                    .receive(frame, timeslot, &sent)
                    .into_iter()
                    .for_each(|received| sink(index, received));
            }
        }
    }

    /// An event for each datagram that was dropped.
    pub fn drops(&mut self) -> impl Iterator<Item = Event> {
        let causes = self.ports.iter_mut().flat_map(|port| port.drops.drain(..));
        causes.map(|cause| Kind::Dropped { interface: "TRX", cause: cause.into() }.into())
    }
}

impl VirtualCarrier {
    /// What is heard of all the mobiles together. Where several are heard at once, the first wins.
    fn receive(
        &mut self,
        frame: FrameNumber,
        timeslot: Timeslot,
        sent: &[Vec<(u32, Timeslot, SoftBurst)>],
    ) -> Vec<Received> {
        let mut heard: Vec<Received> = Vec::new();
        for (mobile, (decoder, bursts)) in self.decoders.iter_mut().zip(sent).enumerate() {
            let burst =
                bursts.iter().find(|burst| (burst.0, burst.1) == (self.uplink_khz, timeslot));
            decoder.burst(frame, timeslot, burst.map(|burst| &burst.2), |mut received| {
                if !self.gate.admits(mobile, &received.block) {
                    (received.block.payload, received.measurement) =
                        (Payload::Bad, Measurement::default());
                }
                let place = |Received { block, .. }: &Received| {
                    (
                        block.frame,
                        block.channel,
                        block.link,
                        matches!(block.payload, Payload::Access { .. }),
                    )
                };
                match heard.iter_mut().find(|other| place(other) == place(&received)) {
                    Some(other) if other.block.payload == Payload::Bad => *other = received,
                    Some(_) => {}
                    None => heard.push(received),
                }
            });
        }
        heard
    }
}
