use super::*;
use ascibts_proto::{
    band::{Arfcn, Band},
    lapdm::{Control, Frame, Side},
    multiframe::{Channel, ChannelKind, Link},
    phy::{Block, Bsic, ChannelSetup},
    rr::Short,
};
use std::net::{SocketAddr, UdpSocket};

const CHANNEL: Channel = Channel { timeslot: Timeslot::ZERO, kind: ChannelKind::TchF };

/// Stands in for `trxcon`, on the second carrier.
struct Handset {
    control: UdpSocket,
    data: UdpSocket,
    encoder: Encoder,
}

/// Two sockets on neighbouring ports.
fn pair() -> [UdpSocket; 2] {
    let attempt = |_| {
        let first = UdpSocket::bind("127.0.0.1:0").unwrap();
        let second =
            UdpSocket::bind(("127.0.0.1", first.local_addr().unwrap().port().checked_add(1)?))
                .ok()?;
        Some([first, second])
    };
    (0..100).find_map(attempt).unwrap()
}

struct Bench {
    ether: Ether,
    handsets: [Handset; 2],
    frame: FrameNumber,
}

impl Bench {
    fn new() -> Self {
        let carrier = |index: usize| Carrier {
            cell: 0,
            index,
            cell_name: String::new(),
            band: Band::PGsm,
            arfcn: Arfcn::new(10 + index as u16).unwrap(),
            bsic: Bsic::default(),
        };
        let open = |_| {
            let base = |[control, _]: [UdpSocket; 2]| {
                SocketAddr::from(([127, 0, 0, 1], control.local_addr().unwrap().port() - 1))
            };
            let bases = [pair(), pair()].map(base);
            let config = VirtualAir { bases: bases.into(), level_dbm: -70 };
            Some((Ether::open(&config, &[carrier(0), carrier(1)], Duration::ZERO).ok()?, bases))
        };
        let (mut ether, bases) = (0..100).find_map(open).unwrap();
        let setup = Request::Open(ChannelSetup::new(CHANNEL, 0));
        ether.request(1, &setup);
        let handsets = bases.map(|base| {
            let ([control, data], mut encoder) = (pair(), Encoder::new(Direction::Uplink));
            control
                .connect((base.ip(), base.port() + 1))
                .and(data.connect((base.ip(), base.port() + 2)))
                .unwrap();
            encoder.request(&setup).unwrap();
            Handset { control, data, encoder }
        });
        let mut bench = Self { ether, handsets, frame: FrameNumber::new(0) };
        for mobile in 0..2 {
            ["RXTUNE 937200", "TXTUNE 892200", "POWERON"]
                .iter()
                .for_each(|text| drop(bench.ask(mobile, text)));
        }
        bench
    }

    fn ask(&mut self, mobile: usize, command: &str) -> String {
        let (control, mut buffer) = (&self.handsets[mobile].control, [0; 100]);
        control.send(format!("CMD {command}\0").as_bytes()).unwrap();
        self.ether.pass(self.frame - 1, |_, _| {});
        let length = control.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).into()
    }

    fn block(&self, octets: [u8; 23]) -> Request {
        Request::Send(Block {
            frame: self.frame,
            channel: CHANNEL,
            link: Link::Main,
            payload: Payload::Control(octets),
        })
    }

    /// What the network hears when it sends one block, and then both mobiles send theirs at once.
    fn exchange(&mut self, down: [u8; 23], up: [Frame; 2]) -> Vec<Vec<u8>> {
        self.ether.request(1, &self.block(down));
        for (mobile, frame) in up.iter().enumerate() {
            let request = self.block(frame.emit(Side::Mobile));
            self.handsets[mobile].encoder.request(&request).unwrap();
        }
        let mut heard = Vec::new();
        for frame in (0..13).map(|ahead| self.frame + ahead) {
            for Handset { data, encoder, .. } in &mut self.handsets {
                let bits = encoder
                    .burst(frame, Timeslot::ZERO)
                    .into_iter()
                    .flat_map(|burst| burst.bits().collect::<Vec<_>>());
                data.send(
                    &[&[0][..], &frame.get().to_be_bytes(), &[0], &bits.collect::<Vec<_>>()]
                        .concat(),
                )
                .unwrap();
            }
            self.ether.pass(frame, |_, received| {
                if let Payload::Control(octets) = received.block.payload {
                    heard.push(Frame::parse(&octets, Side::Mobile).unwrap().info);
                }
            });
        }
        self.frame = self.frame + 13;
        heard
    }
}

#[test]
fn a_listener_that_keeps_transmitting_does_not_jam_the_talker() {
    let with = |control, info: u8| Frame {
        info: vec![info],
        ..Frame::new(control, control != Control::Ua, true)
    };
    let (mut bench, free) =
        (Bench::new(), Short::UplinkFree(Default::default()).emit(23).unwrap().try_into().unwrap());
    let chatter = || [with(Control::Ui, 0), with(Control::Ui, 1)];
    assert!(bench.exchange(free, chatter()).is_empty());
    assert_eq!(bench.exchange(free, [with(Control::Ui, 0), with(Control::Sabm, 7)]), [[7]]);
    assert_eq!(bench.exchange(with(Control::Ua, 7).emit(Side::Network), chatter()), [[1]]);
    assert!(bench.exchange(free, chatter()).is_empty());
    assert_eq!(bench.ether.drops().count(), 0);
}

#[test]
fn a_mobile_finds_the_bcch_carrier_and_is_clocked_even_by_silence() {
    let mut bench = Bench::new();
    assert_eq!(bench.ask(0, "MEASURE 937000"), "RSP MEASURE 0 937000 -70\0");
    assert_eq!(bench.ask(0, "MEASURE 940000"), "RSP MEASURE 0 940000 -110\0");
    let mut burst = [0; 200];
    assert_eq!(bench.handsets[0].data.recv(&mut burst).unwrap(), 156);
    assert_eq!((burst[5], &burst[8..156]), (110, &[127; 148][..]));
}

#[test]
fn a_padded_access_burst_is_told_from_a_normal_one() {
    let parse = |start: [u8; 3]| Uplink::parse(&[&[0; 6][..], &start, &[0; 145]].concat()).unwrap();
    assert_eq!([[0, 0, 1], [0, 0, 0]].map(|start| parse(start).bits.len()), [88, 148]);
}

#[test]
fn bad_datagrams_are_refused_or_counted() {
    let mut bench = Bench::new();
    assert_eq!(bench.ask(0, "SETFH 1 2 3"), "RSP SETFH 1 1 2 3\0");
    assert_eq!(bench.ask(0, "RXTUNE high"), "RSP RXTUNE 1 high\0");
    let burst = |header: [u8; 6], bits: &[u8]| [&header, bits].concat();
    let bursts = [
        vec![0; 3],
        vec![0; 3000],
        burst([0x10, 0, 0, 0, 0, 0], &[0; 148]),
        burst([0, 0xff, 0, 0, 0, 0], &[0; 148]),
        burst([0, 0, 0, 9, 0, 0], &[0; 148]),
        burst([0; 6], &[2; 148]),
    ];
    bursts.iter().for_each(|burst| drop(bench.handsets[0].data.send(burst)));
    bench.handsets[0].control.send(&[0xff; 2000]).unwrap();
    assert_eq!(bench.ask(0, "ECHO"), "RSP ECHO 0\0");
    assert_eq!(bench.ether.drops().count(), 2 + bursts.len() + 1);
}
