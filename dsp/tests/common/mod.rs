//! One carrier from a transmitter to a receiver, with random traffic.

use ascibts_dsp::{
    FRAME_SAMPLES, RX_LEAD, RX_SAMPLES, Receiver, SLOT_SAMPLES, Sample, TX_LEAD, Transmitter, noise,
};
use ascibts_proto::{
    band::Direction,
    multiframe::{Channel, ChannelKind, Link},
    phy::{Block, ChannelSetup, Codec, Payload, Received, Request, SpeechFrame},
    time::{FrameNumber, Timeslot},
};
use rand::{Rng, SeedableRng};

pub fn rng(seed: u64) -> impl Rng {
    rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed)
}

pub fn setup(timeslot: u8, kind: ChannelKind, codec: Option<Codec>) -> ChannelSetup {
    let channel = Channel { timeslot: Timeslot::new(timeslot).unwrap(), kind };
    let mut setup = ChannelSetup::new(channel, timeslot);
    setup.codec = codec;
    setup
}

pub fn random_speech(codec: Codec, rng: &mut impl Rng) -> SpeechFrame {
    let mut octets: [u8; 33] = std::array::from_fn(|_| rng.random());
    match codec {
        Codec::FullRate => octets[0] = 0xd0 | octets[0] & 15,
        Codec::EnhancedFullRate => octets[0] = 0xc0 | octets[0] & 15,
        _ => {}
    }
    SpeechFrame::new(codec, &octets[..codec.frame_len()]).unwrap()
}

/// A block for every period of a channel that begins and ends within `frames` of `first`. One in
/// four on a speech channel is stolen.
pub fn traffic(
    setup: &ChannelSetup,
    direction: Direction,
    first: FrameNumber,
    frames: u32,
    rng: &mut impl Rng,
) -> Vec<Block> {
    let (channel, mut blocks, mut stolen) = (setup.channel, Vec::new(), false);
    for frame in (0..frames).map(|n| first + n) {
        let Some(link) = channel.block_start(direction, frame) else { continue };
        let steal = channel.may_signal(direction, frame) && rng.random_ratio(1, 4);
        let payload = match setup.codec.filter(|_| link == Link::Main) {
            Some(_) if std::mem::take(&mut stolen) => continue,
            Some(codec) if !steal => Payload::Speech(random_speech(codec, rng)),
            codec => {
                stolen |= codec == Some(Codec::HalfRate);
                Payload::Control(rng.random())
            }
        };
        let signalling = matches!(payload, Payload::Control(_));
        if channel.block_end(direction, frame, signalling).since(first) < frames as i32 {
            blocks.push(Block { frame, channel, link, payload });
        }
    }
    blocks
}

/// The samples of some frames, from [`RX_LEAD`] before the first.
pub fn transmit(
    mut transmitter: Transmitter,
    setups: &[ChannelSetup],
    blocks: &[Block],
    first: FrameNumber,
    frames: u32,
) -> Vec<Sample> {
    setups.iter().for_each(|&setup| transmitter.request(&Request::Open(setup)).unwrap());
    let mut signal = vec![Sample::ZERO; frames as usize * FRAME_SAMPLES + RX_SAMPLES];
    let mut slots = signal[RX_LEAD - TX_LEAD..].as_chunks_mut().0.iter_mut();
    for frame in (0..frames).map(|n| first + n) {
        for &block in blocks.iter().filter(|block| block.frame == frame) {
            transmitter.request(&Request::Send(block)).unwrap();
        }
        for timeslot in Timeslot::all() {
            transmitter.slot(frame, timeslot, slots.next().unwrap());
        }
    }
    signal
}

pub fn add_noise(signal: &mut [Sample], es_n0_db: f32, seed: u64) {
    let mut hiss = vec![Sample::ZERO; signal.len()];
    noise::fill(&mut hiss, seed, 0, 4.0 * 10_f32.powf(-es_n0_db / 10.0));
    signal.iter_mut().zip(hiss).for_each(|(sample, hiss)| *sample += hiss);
}

pub fn receive(
    direction: Direction,
    setups: &[ChannelSetup],
    signal: &[Sample],
    first: FrameNumber,
) -> Vec<Received> {
    let (mut receiver, mut received) = (Receiver::new(direction), Vec::new());
    setups.iter().for_each(|&setup| receiver.request(&Request::Open(setup)));
    for slot in 0..signal.len() / FRAME_SAMPLES * 8 {
        let (frame, timeslot) = (first + slot as u32 / 8, Timeslot::new((slot % 8) as u8).unwrap());
        let window = signal[slot * SLOT_SAMPLES..].first_chunk();
        receiver.slot(frame, timeslot, window, |block| received.push(block));
    }
    received
}
