//! The codecs against messages that other implementations made, in `../shared`.

use ascibts_proto::{
    asci::Service,
    bssap::{Bssap, Bssmap},
    gcc::{self, Gcc},
    lapdm::{Frame, Side},
    mm::Mm,
    rr::{self, Common, Rr, Short},
    sigtran::{m3ua, sccp::Sccp},
};
use pcap_file::pcap::PcapReader;
use std::collections::BTreeSet;

/// Octets of Ethernet and IPv4, and then of UDP, or of SCTP with its DATA chunk.
const TO_GSMTAP: usize = 14 + 20 + 8;
const TO_M3UA: usize = 14 + 20 + 12 + 16;

fn shared(name: &str) -> Option<Vec<u8>> {
    let path = format!("{}/../../shared/{name}", env!("CARGO_MANIFEST_DIR"));
    let read = std::fs::read(&path).inspect_err(|cause| eprintln!("skipped: {path}: {cause}"));
    assert!(read.is_ok() || std::env::var_os("CI").is_none(), "{path} is missing");
    read.ok()
}

fn packets(name: &str, headers: usize) -> Option<Vec<Vec<u8>>> {
    let file = shared(name)?;
    let (mut reader, mut packets) = (PcapReader::new(&file[..]).unwrap(), Vec::new());
    while let Some(packet) = reader.next_packet() {
        packets.push(packet.unwrap().data()[headers..].to_vec());
    }
    Some(packets)
}

/// The names of the messages that were read, and of those that we would send otherwise.
#[derive(Default)]
struct Tally {
    read: BTreeSet<&'static str>,
    changed: BTreeSet<&'static str>,
}

impl Tally {
    fn add(&mut self, name: &'static str, theirs: &[u8], ours: &[u8]) {
        self.read.insert(name);
        if theirs != ours && self.changed.insert(name) {
            println!("{name}\n  theirs {}\n  ours   {}", hex::encode(theirs), hex::encode(ours));
        }
    }

    fn common(&mut self, octets: &[u8]) -> Common {
        let message =
            Common::parse(octets).unwrap_or_else(|error| panic!("{octets:02x?}: {error}"));
        self.add(message.name(), octets, &message.emit(octets.len()).unwrap());
        message
    }

    fn short(&mut self, octets: &[u8]) -> Short {
        let message = Short::parse(octets).unwrap_or_else(|error| panic!("{octets:02x?}: {error}"));
        self.add(message.name(), octets, &message.emit(octets.len()).unwrap());
        message
    }

    fn layer3(&mut self, octets: &[u8]) {
        let mut theirs = octets.to_vec();
        let parsed = match octets[0] & 15 {
            rr::PROTOCOL => Rr::parse(octets).map(|message| (message.name(), message.emit())),
            protocol => {
                // The send sequence number.
                theirs[1] &= 0x3f;
                match protocol {
                    0 | 1 => gcc::Message::parse(octets)
                        .map(|message| (message.body.name(), message.emit())),
                    _ => Mm::parse(octets).map(|message| (message.name(), message.emit())),
                }
            }
        };
        let (name, ours) = parsed.unwrap_or_else(|error| panic!("{octets:02x?}: {error}"));
        self.add(name, &theirs, &ours);
    }

    fn bssap(&mut self, octets: &[u8]) {
        match Bssap::parse(octets).unwrap_or_else(|error| panic!("{octets:02x?}: {error}")) {
            Bssap::Direct { message, .. } => self.layer3(&message),
            Bssap::Management(message) => {
                self.add(message.name(), octets, &message.emit());
                match message {
                    Bssmap::CompleteLayer3Information(message) => self.layer3(&message.layer3),
                    Bssmap::UplinkRequestConfirmation(message) => self.layer3(&message.layer3),
                    _ => {}
                }
            }
        }
    }

    fn assert(&self, kinds: usize, changed: &[&str]) {
        assert_eq!(Vec::from_iter(self.changed.iter().copied()), changed);
        assert_eq!(self.read.len(), kinds, "{:?}", self.read);
    }
}

#[test]
fn osmocoms_a_interface_is_read_and_written_back() {
    let Some(packets) = packets("peers/osmocom-a.pcap", TO_M3UA) else { return };
    let mut tally = Tally::default();
    for packet in packets {
        let message = m3ua::Message::parse(&packet).unwrap();
        tally.add("M3UA", &packet, &message.emit());
        let Some(transfer) = message.transfer().map(Result::unwrap) else { continue };
        let message = Sccp::parse(&transfer.data).unwrap();
        tally.add(message.name(), &transfer.data, &message.emit());
        match message {
            Sccp::Unitdata(message) => tally.bssap(&message.data),
            Sccp::DataForm1(message) => tally.bssap(&message.data),
            Sccp::ConnectionRequest(message) => tally.bssap(&message.data.unwrap()),
            _ => {}
        }
    }
    // Its elements are out of order; and its cause lacks the bit that marks the last part.
    tally.assert(36, &["AssignmentRequest", "Termination"]);
}

#[test]
fn osmocoms_radio_interface_is_read_and_written_back() {
    let Some(packets) = packets("peers/osmocom-um.pcap", TO_GSMTAP) else { return };
    let mut tally = Tally::default();
    for packet in packets {
        let (sender, kind) =
            (if packet[4] & 0x40 == 0 { Side::Network } else { Side::Mobile }, packet[12]);
        let sacch = kind & 0x80 != 0;
        let block = &packet[16 + 2 * usize::from(sacch)..];
        match kind {
            // BCCH, AGCH and PCH; RACH; the rest.
            1 | 4 | 5 => drop(tally.common(block)),
            3 => assert_eq!(block.len(), 1),
            _ if Short::starts(block[0]) => drop(tally.short(block)),
            _ if sacch && sender == Side::Network => drop(tally.common(&block[2..])),
            _ => {
                let frame = Frame::parse(block, sender).unwrap();
                let used = ..3 + frame.info.len();
                tally.add("LAPDm", &block[used], &frame.emit::<23>(sender)[used]);
                if !frame.info.is_empty() {
                    tally.layer3(&frame.info);
                }
            }
        }
    }
    // We keep no BA indicator, no rest octets of SI3 and no "no neighbours known", and send the
    // NCH's pseudo length as the standard gives it.
    let system = ["SystemInformation10", "SystemInformation3", "SystemInformation5"];
    tally.assert(
        30,
        &[&["MeasurementReport", "NotificationNch"], &system[..], &["Termination"]].concat(),
    );
}

#[test]
fn a_commercial_cell_is_read() {
    let Some(bcch) = shared("vectors/live-cell-bcch.txt") else { return };
    let text =
        String::from_utf8([bcch, shared("vectors/live-cell-nch.txt").unwrap()].concat()).unwrap();
    let mut tally = Tally::default();
    for block in text.lines().map(|line| hex::decode(line.split_once(' ').unwrap().1).unwrap()) {
        // SI13 and SI2ter, which group calls have no use for.
        if matches!(block[2], 0x00 | 0x03) {
            assert_eq!(Common::parse(&block), Err(ascibts_proto::Error::UnknownType(block[2])));
            continue;
        }
        match tally.common(&block) {
            Common::SystemInformation1(si1) => assert_eq!(si1.rest.nch.unwrap().blocks(), 0..1),
            Common::SystemInformation3(si3) => {
                assert_eq!(
                    (si3.lai.plmn.to_string().replace(['/', '-'], ""), si3.lai.lac, si3.ci),
                    ("26202".into(), 318, 11225)
                );
                assert_eq!((si3.control.reserved_blocks, si3.control.t3212), (1, 10));
            }
            Common::NotificationNch(nch) => {
                assert_eq!((nch.rest.nln, nch.rest.calls.len()), (Some(0), 0))
            }
            _ => {}
        }
    }
    // We keep neither their rest octets nor the setting for uplink DTX.
    tally.assert(5, &["SystemInformation3", "SystemInformation4"]);
}

#[test]
fn osmocoms_test_messages_are_read() {
    let Some(file) = shared("vectors/asci.json") else { return };
    let (mut tally, mut calls) = (Tally::default(), Vec::new());
    for vector in serde_json::from_slice::<Vec<serde_json::Value>>(&file).unwrap() {
        let [name, layer, digits] =
            ["name", "layer", "hex"].map(|key| vector[key].as_str().unwrap());
        let octets = hex::decode(digits).unwrap();
        match layer {
            "short L2 header" => {
                assert_eq!(tally.short(&octets), Short::UplinkFree(Default::default()))
            }
            "BCCH L2" | "CCCH L2" => {
                if let Common::NotificationNch(message) = tally.common(&octets) {
                    calls.extend(message.rest.calls);
                }
            }
            "rest octets" => {
                let empty_page = [0x15, 6, 0x21, 0, 1, 0xf0];
                let Common::PagingRequest1(page) =
                    tally.common(&[&empty_page, &octets[..]].concat())
                else {
                    panic!()
                };
                calls.extend(page.rest.call);
            }
            _ => {
                let octets = [&[u8::from(name.starts_with("BCC"))], &octets[..]].concat();
                tally.layer3(&octets);
                if let Gcc::Connect(connect) = gcc::Message::parse(&octets).unwrap().body {
                    assert!(connect.originator && matches!(connect.call.number, 200 | 208));
                }
            }
        }
    }
    let found = calls.iter().map(|call| (call.reference.id.reference, call.reference.id.service));
    assert_eq!(
        found.collect::<Vec<_>>(),
        [(0x4223_0000 >> 5, Service::Vbs), (0x123_4567 >> 1, Service::Vgcs)]
    );
    tally.assert(8, &["NotificationNch", "Termination"]);
}
