//! The speech of the A interface over IP (TS 48.008 3.1.1, TS 48.103). The BSS and the MSC know
//! nothing of addresses: the gateway reads and fills those elements as assignments pass, and keeps
//! an RTP socket for each connection that has one.

use crate::config::sigtran::Sigtran;
use ascibts_proto::{
    bssap::*,
    phy::{Codec, SpeechFrame},
    rtp::{JitterBuffer, Packet, Sender},
    sigtran::PointCode,
    time::Instant,
};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use std::{
    collections::BTreeMap,
    io::{self, ErrorKind},
    net::{SocketAddr, UdpSocket},
};

const CODECS: [Codec; 3] = [Codec::FullRate, Codec::EnhancedFullRate, Codec::HalfRate];

/// Packets that are read from one socket in one frame.
const MAX_READS: usize = 16;

/// What Osmocom's media gateway sends to keep a path open.
const KEEP_ALIVE: [u8; 1] = [0x23];

pub type Key = (PointCode, ConnectionId);

struct Circuit {
    socket: UdpSocket,
    local: TransportAddress,
    remote: Option<SocketAddr>,
    /// The first choice of the assignment, and its call identifier.
    codec: Option<Codec>,
    call_identifier: Option<[u8; 4]>,
    sender: Sender,
    buffer: JitterBuffer,
}

pub struct Gateway {
    config: Sigtran,
    circuits: BTreeMap<Key, Circuit>,
    last_port: u16,
    rng: Xoshiro256PlusPlus,
    /// Why packets were dropped, or a circuit could not be opened, since this was last emptied.
    pub drops: Vec<String>,
}

impl Gateway {
    pub fn new(config: Sigtran, seed: u64) -> Self {
        let rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self { config, circuits: BTreeMap::new(), last_port: 0, rng, drops: Vec::new() }
    }

    pub fn circuits(&self) -> usize {
        self.circuits.len()
    }

    pub fn close(&mut self, key: Key) {
        self.circuits.remove(&key);
    }

    pub fn close_all(&mut self, peer: PointCode) {
        self.circuits.retain(|key, _| key.0 != peer);
    }

    /// Learns from a peer's message where its speech is to go.
    pub fn read(&mut self, key: Key, message: &Bssmap) {
        match *message {
            Bssmap::AssignmentRequest(AssignmentRequest {
                address: Some(remote),
                call_identifier,
                ref channel_type,
                ..
            })
            | Bssmap::VgcsAssignmentRequest(VgcsAssignmentRequest {
                address: Some(remote),
                call_identifier,
                ref channel_type,
                ..
            }) => {
                if let Some(circuit) = self.open(key) {
                    (circuit.remote, circuit.call_identifier) = (Some(remote.0), call_identifier);
                    circuit.codec = channel_type.codecs().next();
                }
            }
            Bssmap::AssignmentComplete(AssignmentComplete { address: Some(remote), .. })
            | Bssmap::VgcsAssignmentResult(VgcsAssignmentResult {
                address: Some(remote), ..
            }) => {
                self.circuits.entry(key).and_modify(|circuit| circuit.remote = Some(remote.0));
            }
            _ => {}
        }
    }

    /// Adds to one of our messages what it needs over IP. A call identifier takes the place of a
    /// circuit's code.
    pub fn fill(&mut self, key: Key, message: &mut Bssmap) {
        match message {
            Bssmap::AssignmentRequest(AssignmentRequest {
                channel_type,
                cic,
                address,
                codecs,
                call_identifier,
                ..
            })
            | Bssmap::VgcsAssignmentRequest(VgcsAssignmentRequest {
                channel_type,
                cic,
                address,
                codecs,
                call_identifier,
                ..
            }) if channel_type.is_speech() => {
                *address = self.open(key).map(|circuit| circuit.local);
                *codecs = Some(channel_type.codecs().map(SpeechCodec::over_rtp).collect());
                *call_identifier = Some(u32::from(cic.take().unwrap_or(0)).to_le_bytes());
            }
            Bssmap::AssignmentComplete(complete) => {
                let Some(circuit) = self.circuits.get(&key) else { return };
                let chosen = CODECS
                    .into_iter()
                    .find(|&codec| Some(speech_version(codec)) == complete.speech_version);
                complete.codec = chosen.or(circuit.codec).map(SpeechCodec::over_rtp);
                complete.address = Some(circuit.local);
            }
            Bssmap::VgcsAssignmentResult(result) => {
                let Some(circuit) = self.circuits.get(&key) else { return };
                result.codec = result
                    .channel_type
                    .codecs()
                    .next()
                    .or(circuit.codec)
                    .map(SpeechCodec::over_rtp);
                (result.address, result.call_identifier) =
                    (Some(circuit.local), circuit.call_identifier);
            }
            Bssmap::CompleteLayer3Information(information) => {
                information.codecs = Some(CODECS.map(SpeechCodec::over_rtp).into());
            }
            _ => {}
        }
    }

    pub fn send(&mut self, now: Instant, key: Key, frame: &SpeechFrame) {
        if let Some(Circuit { socket, sender, remote: Some(remote), .. }) =
            self.circuits.get_mut(&key)
            && let Err(error) = socket.send_to(&sender.speech(now, frame).emit(), *remote)
        {
            self.drops.push(format!("cannot send to {remote}: {error}"));
        }
    }

    /// Reads the sockets, and gives the speech that is due.
    pub fn receive(&mut self, now: Instant) -> Vec<(Key, SpeechFrame)> {
        let (mut due, mut buffer) = (Vec::new(), [0; 1500]);
        for (&key, circuit) in &mut self.circuits {
            for _ in 0..MAX_READS {
                let Ok((length, from)) = circuit.socket.recv_from(&mut buffer) else { break };
                self.drops.extend(circuit.take(now, &buffer[..length], from).err());
            }
            due.extend(std::iter::from_fn(|| Some((key, circuit.buffer.pop(now)?.speech()?))));
        }
        due
    }

    fn open(&mut self, key: Key) -> Option<&mut Circuit> {
        if !self.circuits.contains_key(&key) {
            let bound = self
                .bind()
                .map_err(|error| self.drops.push(format!("no port for speech: {error}")));
            let (socket, local) = bound.ok()?;
            let (sender, buffer) =
                (Sender::new(self.rng.random()), JitterBuffer::new(self.config.jitter));
            let circuit = Circuit {
                socket,
                local,
                remote: None,
                codec: None,
                call_identifier: None,
                sender,
                buffer,
            };
            self.circuits.insert(key, circuit);
        }
        self.circuits.get_mut(&key)
    }

    /// Takes the even ports in turn, so that a call's last packets do not reach the next.
    fn bind(&mut self) -> io::Result<(UdpSocket, TransportAddress)> {
        let (ports, last) = (self.config.rtp_ports.clone().step_by(2), self.last_port);
        for port in
            ports.clone().filter(|&port| port > last).chain(ports.filter(|&port| port <= last))
        {
            let address = SocketAddr::new(self.config.rtp_address, port);
            match UdpSocket::bind(address) {
                Err(error) if error.kind() == ErrorKind::AddrInUse => {}
                bound => {
                    self.last_port = port;
                    let socket = bound?;
                    return socket
                        .set_nonblocking(true)
                        .map(|()| (socket, TransportAddress(address)));
                }
            }
        }
        Err(io::Error::other("all of rtp_ports are in use"))
    }
}

impl Circuit {
    fn take(&mut self, now: Instant, octets: &[u8], from: SocketAddr) -> Result<(), String> {
        if octets == KEEP_ALIVE {
            return Ok(());
        }
        if self.remote.is_some_and(|remote| remote.ip() != from.ip()) {
            return Err(format!("a packet from {from}, which is not in the call"));
        }
        let packet = Packet::parse(octets).map_err(|error| error.to_string())?;
        if packet.speech().is_none() {
            return Err(format!(
                "{} octets of payload type {} are no GSM frame",
                packet.payload.len(),
                packet.payload_type
            ));
        }
        self.buffer.push(now, packet).map_err(|error| error.to_string())
    }
}
