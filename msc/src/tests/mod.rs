//! MSCs on a bench, among imitation BSSs and telephones, with a record of every message.

mod bench;
mod dispatchers;
mod figures;
mod mobility;
mod random;
mod registers;
mod relays;
mod resources;
mod station;
mod uplink;
mod wireshark;

use crate::*;
use ascibts_proto::{
    asci::{CallId, Priority, Service, TalkerPriority},
    identity::Imsi,
    phy::SpeechFrame,
    speech::{Decoder, Encoder, Pcm},
};
use bench::Bench;

const GROUP: CallId = CallId { reference: 299, service: Service::Vgcs };
const BROADCAST: CallId = CallId { reference: 200, service: Service::Vbs };

/// The subscribers, by the last digit of their IMSI.
const DRIVER: u8 = 1;
const GUARD: u8 = 2;
const SHUNTER: u8 = 3;
const CONTROLLER: u8 = 4;
const OUTSIDER: u8 = 5;
const STRANGER: u8 = 9;

/// The numbers of a telephone that may do everything, of one that may only dial, and of the
/// controller's mobile.
const DESK: &str = "1001";
const CLERK: &str = "1002";
const HANDHELD: &str = "1003";

fn imsi(who: u8) -> Imsi {
    format!("00101000000000{who}").parse().unwrap()
}

/// One MSC with cells 1 and 2 in BSS 0 and cell 3 in BSS 1; a group and a broadcast in all three.
fn one_msc() -> Config {
    let mut config = Config {
        cells: vec![Cell::new(1, 1, 0), Cell::new(2, 1, 0), Cell::new(3, 1, 1)],
        ..Config::default()
    };
    for call in [GROUP, BROADCAST] {
        let mut group = Group::new(call.reference, call.service, vec![1, 2, 3]);
        group.priority = Priority::Level2;
        group.dispatchers.may_start = [DESK, CLERK, HANDHELD].map(String::from).into();
        group.dispatchers.may_end = [DESK, HANDHELD].map(String::from).into();
        config.groups.push(group);
    }
    let member = |who| Subscriber { groups: vec![299, 200], ..Subscriber::new(imsi(who)) };
    config.subscribers = vec![
        Subscriber {
            talker_priority: TalkerPriority::Emergency,
            info: Some(b"train 4711".into()),
            ..member(DRIVER)
        },
        Subscriber { talker_priority: TalkerPriority::Privileged, ..member(GUARD) },
        Subscriber { info: Some(b"yard".into()), ..member(SHUNTER) },
        Subscriber {
            may_reset_emergency: true,
            number: Some(HANDHELD.into()),
            ..member(CONTROLLER)
        },
        Subscriber::new(imsi(OUTSIDER)),
    ];
    config
}

/// Cell n in BSS n - 1 under MSC n - 1, for three cells. MSC 0 is the anchor; any more have no cell.
fn several_mscs(count: usize) -> Config {
    let cell = |n: usize| Cell { msc: n, ..Cell::new(n as u16 + 1, n as u16 + 1, n) };
    Config {
        cells: (0..3).map(cell).collect(),
        mscs: (0..count).map(|n| Node::new(format!("99900{n}"))).collect(),
        ..one_msc()
    }
}

/// A second of a steady tone, as samples and as frames.
fn voice(hz: f32) -> (Vec<Pcm>, Vec<SpeechFrame>) {
    let pcm: Vec<_> = (0..50).map(|frame| sound::tone(&[hz], frame)).collect();
    let mut encoder = Encoder::default();
    let frames = pcm.iter().map(|pcm| encoder.encode(pcm)).collect();
    (pcm, frames)
}

/// Whether most of these sounds hold a tone of this pitch.
fn holds(sounds: &[Sound], hz: f32) -> bool {
    let mut transcoder = Transcoder::default();
    let loud = |sound: &&Sound| sound::power_at(&transcoder.pcm(sound).unwrap(), hz) > 2e6;
    2 * sounds.iter().filter(loud).count() > sounds.len()
}

fn coded(frames: &[SpeechFrame]) -> Vec<Sound> {
    frames.iter().copied().map(Sound::Coded).collect()
}

#[test]
fn every_key_is_heard_once_in_samples_and_through_the_codec_at_any_offset() {
    const KEYS: &str = "0123456789**##ABCD";
    let mut linear = Transcoder::default();
    let samples: Vec<_> =
        KEYS.chars().flat_map(Sound::key).flat_map(|s| linear.pcm(&s).unwrap()).collect();
    for (offset, through_codec) in [(0, false), (70, false), (0, true), (40, true), (110, true)] {
        let (mut detector, mut encoder, mut decoder) =
            (sound::Detector::default(), Encoder::default(), Decoder::default());
        let frames = samples[offset..].as_chunks().0.iter().map(|pcm| match through_codec {
            true => decoder.decode(&encoder.encode(pcm)).unwrap(),
            false => *pcm,
        });
        assert_eq!(frames.filter_map(|pcm| detector.hear(&pcm)).collect::<String>(), KEYS);
    }
}

#[test]
fn a_single_tone_or_a_chord_is_no_key() {
    for pitches in [&[697.0][..], &[1209.0], &[697.0, 1209.0, 400.0, 2000.0]] {
        let mut detector = sound::Detector::default();
        assert!((0..20).all(|frame| detector.hear(&sound::tone(pitches, frame)).is_none()));
    }
}
