//! A mobile's physical layer: it finds cells from samples alone, keeps the time and frequency of
//! one, and carries blocks over that cell's carriers.
//!
//! The caller steps it once for each frame of the selected cell, or of its own clock while there is
//! none, as soon as the radio has reached [`Modem::due`].

use ascibts_dsp::{
    Antenna, Encoder, FRAME_SAMPLES, RX_SAMPLES, Receiver, Refused, SAMPLE_RATE,
    SAMPLES_PER_SYMBOL, SLOT_SAMPLES, Sample, TX_LEAD, modulate,
    sync::{self, CellClock, Search, Source},
    tone,
};
use ascibts_proto::{
    band::{Arfcn, Band, Direction},
    multiframe::is_sch,
    phy::{MobileIndication, MobileRequest, Request},
    time::{FrameNumber, Timeslot},
};
use std::collections::{BTreeMap, VecDeque};

const FRAME: i64 = FRAME_SAMPLES as i64;

/// Frames that a search takes before it gives up: enough for two FCCHs and their SCHs.
const SEARCH_FRAMES: u32 = 24;

/// SCHs in a row that may be missed before the cell is looked for afresh.
const MOST_MISSED: u32 = 3;

/// Timeslots by which the uplink follows the downlink.
const UPLINK_DELAY: u32 = 3;

struct Carrier {
    encoder: Encoder,
    receiver: Receiver,
}

struct Serving {
    arfcn: Arfcn,
    /// Stands at the frame that the next step reads.
    clock: CellClock,
    missed: u32,
    search: Search,
}

/// The physical layer of one mobile.
pub struct Modem {
    due: i64,
    lead_frames: u32,
    serving: Option<Serving>,
    carriers: BTreeMap<Arfcn, Carrier>,
    found: BTreeMap<Arfcn, CellClock>,
    /// The first is being searched, and has been for `searched` frames.
    to_search: VecDeque<Arfcn>,
    searched: u32,
    search: Search,
    to_measure: Vec<Arfcn>,
    timing_advance: u8,
    gain: f32,
}

fn downlink(antenna: &mut impl Antenna, arfcn: Arfcn) -> impl Source {
    move |start: i64, samples: &mut [Sample]| {
        let missing = (-start).clamp(0, samples.len() as i64) as usize;
        let (before_time, rest) = samples.split_at_mut(missing);
        before_time.fill(Sample::ZERO);
        antenna.receive(arfcn, start.max(0) as u64, rest);
    }
}

impl Modem {
    /// A modem that is switched on when the radio's count is `now`. It transmits no sooner than
    /// `lead_frames` frames after a step is due.
    pub fn new(now: u64, lead_frames: u32) -> Self {
        Self {
            due: now as i64 + FRAME,
            lead_frames,
            serving: None,
            carriers: BTreeMap::new(),
            found: BTreeMap::new(),
            to_search: VecDeque::new(),
            searched: 0,
            search: Search::default(),
            to_measure: Vec::new(),
            timing_advance: 0,
            gain: 1.0,
        }
    }

    /// The count that the radio must have reached before the next step, which reads within the two
    /// frames before it.
    pub fn due(&self) -> u64 {
        self.due as u64
    }

    /// The frame that the next step reads, once a cell is selected.
    pub fn downlink_frame(&self) -> Option<FrameNumber> {
        self.serving.as_ref().map(|serving| serving.clock.frame())
    }

    /// The frame that the next step sends, once a cell is selected.
    pub fn next_uplink_frame(&self) -> Option<FrameNumber> {
        self.downlink_frame().map(|frame| frame + (1 + self.lead_frames))
    }

    /// Carries out an order, or queues it for the next steps. Only a block can be refused.
    /// Selecting a carrier on which no cell was found leaves none selected.
    pub fn request(&mut self, request: &MobileRequest) -> Result<(), Refused> {
        match *request {
            MobileRequest::Search(arfcn) => self.to_search.push_back(arfcn),
            MobileRequest::Select(arfcn) => self.select(arfcn),
            MobileRequest::Measure(arfcn) => self.to_measure.push(arfcn),
            MobileRequest::TimingAdvance(symbols) => self.timing_advance = symbols.min(63),
            MobileRequest::Attenuation(db) => self.gain = 10_f32.powf(-f32::from(db) / 20.0),
            MobileRequest::Carrier(arfcn, ref request) => return self.order(arfcn, request),
            MobileRequest::Off => *self = Self::new((self.due - FRAME) as u64, self.lead_frames),
            _ => {}
        }
        Ok(())
    }

    fn order(&mut self, arfcn: Arfcn, request: &Request) -> Result<(), Refused> {
        let carrier = self.carriers.entry(arfcn).or_insert_with(|| Carrier {
            encoder: Encoder::new(Direction::Uplink),
            receiver: Receiver::new(Direction::Downlink),
        });
        carrier.receiver.request(request);
        carrier.encoder.request(request)
    }

    fn select(&mut self, arfcn: Arfcn) {
        self.carriers.clear();
        if let Some(old) = self.serving.take() {
            self.found.insert(old.arfcn, old.clock);
        }
        let Some(mut clock) = self.found.get(&arfcn).copied() else { return };
        // Time must not go back, or the frame would be one that the radio no longer has.
        clock.advance(((self.due - clock.end()) / FRAME) as i32 - 1);
        while clock.end() < self.due {
            clock.advance(1);
        }
        self.due = clock.end();
        self.serving = Some(Serving { arfcn, clock, missed: 0, search: Search::default() });
    }

    /// Receives one frame and sends one, and goes on with searches and measurements.
    pub fn step(&mut self, antenna: &mut impl Antenna, mut report: impl FnMut(MobileIndication)) {
        for arfcn in self.to_measure.drain(..) {
            let level_dbm = sync::level_dbm(&mut downlink(antenna, arfcn), self.due);
            report(MobileIndication::Level { arfcn, level_dbm });
        }
        self.search(antenna).into_iter().for_each(&mut report);
        self.receive(antenna, report);
        self.transmit(antenna);
        self.due = match &mut self.serving {
            Some(serving) => serving.follow(antenna),
            None => self.due + FRAME,
        };
    }

    fn search(&mut self, antenna: &mut impl Antenna) -> Option<MobileIndication> {
        let arfcn = *self.to_search.front()?;
        self.searched += 1;
        let outcome = match self.search.step(&mut downlink(antenna, arfcn), self.due) {
            Some(clock) => {
                self.found.insert(arfcn, clock);
                let sch = clock.latest();
                MobileIndication::Found { arfcn, bsic: sch.bsic, level_dbm: sch.level_dbm }
            }
            None if self.searched >= SEARCH_FRAMES => MobileIndication::NotFound(arfcn),
            None => return None,
        };
        self.to_search.pop_front();
        self.searched = 0;
        self.search.restart();
        Some(outcome)
    }

    fn receive(&mut self, antenna: &mut impl Antenna, mut report: impl FnMut(MobileIndication)) {
        let Some(Serving { clock, .. }) = &self.serving else { return };
        let mut window = [Sample::ZERO; RX_SAMPLES];
        for timeslot in Timeslot::all() {
            for (&arfcn, Carrier { receiver, .. }) in &mut self.carriers {
                if receiver.listens(clock.frame(), timeslot) {
                    clock.read(&mut downlink(antenna, arfcn), timeslot, &mut window);
                    receiver.slot(clock.frame(), timeslot, Some(&window), |received| {
                        report(MobileIndication::Block(arfcn, received));
                    });
                }
            }
        }
    }

    fn transmit(&mut self, antenna: &mut impl Antenna) {
        let Some(Serving { mut clock, .. }) = self.serving else { return };
        clock.advance(1 + self.lead_frames as i32);
        for timeslot in Timeslot::all() {
            for (&arfcn, Carrier { encoder, .. }) in &mut self.carriers {
                let Some(burst) = encoder.burst(clock.frame(), timeslot) else { continue };
                let mut samples = [Sample::ZERO; SLOT_SAMPLES];
                modulate(&burst, &mut samples);
                samples.iter_mut().for_each(|sample| *sample *= self.gain);
                let advance = if burst.is_access() { 0 } else { self.timing_advance };
                let early = SAMPLES_PER_SYMBOL * usize::from(advance) + TX_LEAD;
                let start =
                    clock.sample_at(u32::from(timeslot.get()) + UPLINK_DELAY) - early as i64;
                tone::shift(
                    &mut samples,
                    start,
                    clock.offset_hz() * duplex_ratio(arfcn),
                    SAMPLE_RATE,
                );
                antenna.transmit(arfcn, start as u64, &samples);
            }
        }
    }
}

/// Uplink frequency over downlink frequency. One oscillator makes both, so its errors are in the
/// same ratio.
fn duplex_ratio(arfcn: Arfcn) -> f64 {
    let hz = |direction| Band::of(arfcn)?.frequency(arfcn, direction);
    hz(Direction::Uplink).zip(hz(Direction::Downlink)).map_or(1.0, |(up, down)| up / down)
}

impl Serving {
    /// Corrects the clock and moves it to the next frame. Returns when that will have arrived.
    fn follow(&mut self, antenna: &mut impl Antenna) -> i64 {
        let mut source = downlink(antenna, self.arfcn);
        let until = self.clock.end();
        if self.clock.track(&mut source).is_some_and(|sch| sch == self.clock.latest()) {
            self.missed = 0;
            self.search.restart();
        } else {
            self.missed = self.missed.saturating_add(is_sch(self.clock.frame()).into());
        }
        if self.missed >= MOST_MISSED
            && let Some(mut fresh) = self.search.step(&mut source, until)
            && fresh.latest().bsic == self.clock.latest().bsic
        {
            // The frame number is kept, since the layers above count on it. A cell that has jumped
            // by whole frames is lost, and they will find it again.
            fresh.advance(self.clock.frame().since(fresh.frame()));
            if (fresh.end() - until).abs() < FRAME / 2 {
                (self.clock, self.missed) = (fresh, 0);
            }
        }
        self.clock.advance(1);
        self.clock.end()
    }
}
