//! The test signal: a BCCH carrier full of random blocks. No phone can camp on it.

use crate::carrier::Carrier;
use ascibts_dsp::{Burst, Encoder, FRAME_SAMPLES, Sample, modulate, noise::derive_seed};
use ascibts_proto::{
    band::Direction::Downlink,
    multiframe::Combination,
    phy::{Block, ChannelSetup, Payload, Request},
    time::{FrameNumber, Timeslot},
};

/// Its length: four control multiframes.
pub const FRAMES: usize = 4 * 51;

pub struct Signal {
    pub channels: Vec<ChannelSetup>,
    pub blocks: Vec<Block>,
    /// One for each timeslot, from frame 0 on.
    pub bursts: Vec<Burst>,
    /// From `TX_LEAD` before frame 0.
    pub samples: Vec<Sample>,
}

impl Signal {
    pub fn new(carrier: &Carrier) -> Self {
        let kind = |timeslot| {
            if timeslot == Timeslot::ZERO { Combination::Ccch } else { Combination::Sdcch8 }
        };
        let channels = Timeslot::all().flat_map(|timeslot| kind(timeslot).channels(timeslot));
        let channels: Vec<_> =
            channels.map(|channel| ChannelSetup::new(channel, carrier.bsic.bcc())).collect();
        let mut encoder = Encoder::bcch_carrier(carrier.bsic);
        for &setup in &channels {
            encoder.request(&Request::Open(setup)).expect("the channels do not overlap");
        }
        let (mut blocks, mut bursts) = (Vec::new(), Vec::new());
        for frame in (0..FRAMES as u32).map(FrameNumber::new) {
            for &ChannelSetup { channel, .. } in &channels {
                let Some(link) = channel.block_start(Downlink, frame) else { continue };
                let seed = derive_seed(carrier.arfcn.get().into(), blocks.len() as u64);
                let payload =
                    Payload::Control(std::array::from_fn(|n| derive_seed(seed, n as u64) as u8));
                let block = Block { frame, channel, link, payload };
                encoder.request(&Request::Send(block)).expect("a block starts in this frame");
                blocks.push(block);
            }
            bursts.extend(Timeslot::all().filter_map(|timeslot| encoder.burst(frame, timeslot)));
        }
        let mut samples = vec![Sample::ZERO; FRAMES * FRAME_SAMPLES];
        bursts
            .iter()
            .zip(samples.as_chunks_mut().0)
            .for_each(|(burst, slot)| modulate(burst, slot));
        Self { channels, blocks, bursts, samples }
    }

    pub fn frame(&self, index: usize) -> Option<&[Sample]> {
        self.samples.chunks(FRAME_SAMPLES).nth(index)
    }
}
