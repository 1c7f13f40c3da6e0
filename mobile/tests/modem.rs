//! The modem against a cell's layer 1, through a radio whose oscillator is wrong.

use ascibts_dsp::{
    Antenna, FRAME_SAMPLES, RX_LEAD, Receiver, SAMPLE_RATE, SLOT_SAMPLES, Sample, TX_LEAD,
    Transmitter, noise, tone,
};
use ascibts_mobile::modem::Modem;
use ascibts_proto::{
    band::{Arfcn, Direction},
    multiframe::{Channel, ChannelKind, Link},
    phy::*,
    time::{FrameNumber, Timeslot},
};
use std::ops::Range;

const ARFCN: Arfcn = Arfcn::new(1).unwrap();
const BSIC: Bsic = Bsic::new(21).unwrap();
const FIRST: FrameNumber = FrameNumber::new(51 * 104 * 100);
const FRAMES: u32 = 1020;
const LEAD_FRAMES: u32 = 2;

/// How slow the mobile's oscillator is.
const ERROR: f64 = 4e-6;

/// Samples that a signal takes each way: five symbols.
const FLIGHT: usize = 20;

const SDCCH: Channel =
    Channel { timeslot: Timeslot::new(1).unwrap(), kind: ChannelKind::Sdcch8(0) };
const CCCH: Channel = Channel { timeslot: Timeslot::ZERO, kind: ChannelKind::Ccch };

/// Both signals are on the cell's count, which is `TX_LEAD` at the start of frame `FIRST`.
struct Radio {
    downlink: Vec<Sample>,
    uplink: Vec<Sample>,
    /// When the radio hears nothing, and by how many samples it has slipped afterwards.
    gap: (Range<u64>, usize),
    due: u64,
}

impl Radio {
    fn new(gap: (Range<u64>, usize)) -> Self {
        let mut cell = Transmitter::bcch_carrier(BSIC);
        cell.request(&Request::Open(ChannelSetup::new(SDCCH, 3))).unwrap();
        let mut downlink = vec![Sample::ZERO; (FRAMES as usize + 8) * FRAME_SAMPLES];
        let mut slots = downlink.as_chunks_mut().0.iter_mut();
        for frame in (0..FRAMES + 8).map(|n| FIRST + n) {
            if let Some(link) = SDCCH.block_start(Direction::Downlink, frame) {
                cell.request(&Request::Send(numbered(frame, link))).unwrap();
            }
            Timeslot::all().for_each(|slot| _ = cell.slot(frame, slot, slots.next().unwrap()));
        }
        Self { uplink: vec![Sample::ZERO; downlink.len()], downlink, gap, due: 0 }
    }

    fn cell_count(&self, own: u64) -> usize {
        let slip = if own >= self.gap.0.end { self.gap.1 } else { 0 };
        (own as f64 * (1.0 + ERROR)).round() as usize + 1234 + slip
    }
}

impl Antenna for Radio {
    fn receive(&mut self, arfcn: Arfcn, start: u64, samples: &mut [Sample]) {
        assert!(
            start + samples.len() as u64 <= self.due
                && start + 2 * FRAME_SAMPLES as u64 >= self.due
        );
        noise::fill(samples, 1, start as i64, 0.1);
        if arfcn == ARFCN && !self.gap.0.contains(&start) {
            let sent = &self.downlink[self.cell_count(start) - FLIGHT..];
            samples.iter_mut().zip(sent).for_each(|(sample, sent)| *sample += sent);
            tone::shift(samples, start as i64, ERROR * 935.2e6, SAMPLE_RATE);
        }
    }

    fn transmit(&mut self, _: Arfcn, start: u64, samples: &[Sample]) {
        assert!(start >= self.due + u64::from(LEAD_FRAMES) * FRAME_SAMPLES as u64);
        let at = self.cell_count(start) + FLIGHT;
        let heard = &mut self.uplink[at..at + samples.len()];
        heard.copy_from_slice(samples);
        tone::shift(heard, start as i64, -ERROR * 890.2e6, SAMPLE_RATE);
    }
}

fn numbered(frame: FrameNumber, link: Link) -> Block {
    Block { frame, channel: SDCCH, link, payload: Payload::Control([frame.get() as u8; 23]) }
}

fn step(modem: &mut Modem, radio: &mut Radio) -> Vec<MobileIndication> {
    let mut reports = Vec::new();
    radio.due = modem.due();
    modem.step(radio, |report| reports.push(report));
    reports
}

fn camp(radio: &mut Radio) -> Modem {
    let (mut modem, empty) = (Modem::new(0, LEAD_FRAMES), Arfcn::new(9).unwrap());
    for request in
        [MobileRequest::Search(empty), MobileRequest::Search(ARFCN), MobileRequest::Measure(ARFCN)]
    {
        modem.request(&request).unwrap();
    }
    let reports: Vec<_> = (0..48).flat_map(|_| step(&mut modem, radio)).collect();
    let [MobileIndication::Level { level_dbm, .. }, none, MobileIndication::Found { bsic, .. }] =
        reports[..]
    else {
        panic!("{reports:?}");
    };
    assert_eq!(
        (none, bsic, modem.next_uplink_frame()),
        (MobileIndication::NotFound(empty), BSIC, None)
    );
    assert!((level_dbm - FULL_SCALE_DBM).abs() < 1.0, "{level_dbm}");
    modem.request(&MobileRequest::Select(ARFCN)).unwrap();
    for channel in [SDCCH, CCCH] {
        modem
            .request(&MobileRequest::Carrier(ARFCN, Request::Open(ChannelSetup::new(channel, 3))))
            .unwrap();
    }
    modem
}

/// Runs to the end, sending a block in every period and now and then an access burst. Returns what
/// was sent, and the blocks of the SDCCH that were received.
fn converse(modem: &mut Modem, radio: &mut Radio) -> (Vec<Block>, Vec<Block>) {
    let (mut sent, mut received) = (Vec::new(), Vec::new());
    let start = modem.next_uplink_frame().unwrap();
    for frame in (start.get()..(FIRST + FRAMES).get()).map(FrameNumber::new) {
        assert_eq!(modem.next_uplink_frame(), Some(frame));
        let payload = Payload::Access { value: frame.get() as u8, colour: BSIC.get() };
        let access =
            (frame.t3() == 40).then_some(Block { frame, channel: CCCH, link: Link::Main, payload });
        let block = SDCCH.block_start(Direction::Uplink, frame).map(|link| numbered(frame, link));
        for block in block.or(access).filter(|_| frame.since(FIRST) < FRAMES as i32 - 4).into_iter()
        {
            modem.request(&MobileRequest::Carrier(ARFCN, Request::Send(block))).unwrap();
            sent.push(block);
        }
        received.extend(step(modem, radio).into_iter().filter_map(|report| match report {
            MobileIndication::Block(_, got) if got.block.channel == SDCCH => Some(got.block),
            _ => None,
        }));
    }
    (sent, received)
}

#[test]
fn blocks_cross_both_ways_on_time_while_the_clocks_drift_apart() {
    let mut radio = Radio::new((0..0, 0));
    let mut modem = camp(&mut radio);
    modem.request(&MobileRequest::TimingAdvance(10)).unwrap();
    let (sent, received) = converse(&mut modem, &mut radio);
    assert!(received.len() >= 27);
    assert!(received.iter().all(|block| *block == numbered(block.frame, block.link)));

    let (mut cell, mut heard) = (Receiver::new(Direction::Uplink), Vec::new());
    let mut rach = ChannelSetup::new(CCCH, 0);
    rach.access_colours[0] = Some(BSIC.get());
    [rach, ChannelSetup::new(SDCCH, 3)]
        .into_iter()
        .for_each(|setup| cell.request(&Request::Open(setup)));
    for slot in 0..8 * FRAMES {
        let window =
            radio.uplink[(slot as usize + 3) * SLOT_SAMPLES + TX_LEAD - RX_LEAD..].first_chunk();
        cell.slot(FIRST + slot / 8, Timeslot::new(slot as u8 % 8).unwrap(), window, |got| {
            heard.push(got)
        });
    }
    heard.retain(|got| got.block.payload != Payload::Bad);
    assert_eq!(heard.iter().map(|got| got.block).collect::<Vec<_>>(), sent);
    for Received { block, measurement } in heard {
        let late = if block.channel == CCCH { 10.0 } else { 0.0 };
        assert!((measurement.delay - late).abs() < 0.6, "{block:?}: {measurement:?}");
    }
}

#[test]
fn the_cell_is_found_again_after_two_seconds_of_silence_and_a_slip() {
    let mut radio = Radio::new((1_000_000..3_200_000, 300));
    let mut modem = camp(&mut radio);
    let (_, received) = converse(&mut modem, &mut radio);
    assert!(received.iter().any(|block| block.payload == Payload::Bad));
    let after: Vec<_> = received.iter().filter(|block| block.frame.since(FIRST) > 670).collect();
    assert!(
        after.len() >= 9 && after.iter().all(|&block| *block == numbered(block.frame, block.link))
    );
}
