//! The medium in which every bit travels as GMSK samples.

use super::medium::{Medium, Uplink};
use crate::{
    carrier::{self, Carrier, UPLINK_DELAY},
    config::Config,
    failure::Failure,
    modems,
    users::Users,
};
use ascibts_dsp::{
    FRAME_SAMPLES, RX_LEAD, RX_SAMPLES, Receiver, SLOT_SAMPLES, Sample, TX_LEAD, Transmitter,
    fading::Fading,
};
use ascibts_mobile::modem::Modem;
use ascibts_proto::{
    band::Direction,
    phy::Request,
    time::{FrameNumber, Instant, Timeslot},
};
use ascibts_radio::{
    air::{Air, Path, Station},
    sigmf::Writer,
};
use std::{io, path::PathBuf};

/// A modem is stepped up to a frame after it is due, so it must send that far ahead.
const MOBILE_LEAD: u32 = 1;

/// The air with the cells' antennas in it, and the mobiles' modems.
pub struct Field {
    air: Air,
    cells: Vec<Station>,
    mobiles: Vec<(Station, Modem)>,
}

impl Field {
    pub fn new(config: &Config, seed: u64) -> Self {
        let mut air = Air::new(seed);
        let cells = config.cells.iter().map(|cell| &cell.config);
        let cells = cells
            .map(|cell| {
                air.add_cell(cell.carriers.iter().map(|carrier| (cell.band, carrier.arfcn)))
            })
            .collect();
        let add_mobile = |_| {
            let station = air.add_mobile();
            (station, Modem::new(air.clock_origin(station), MOBILE_LEAD))
        };
        let mobiles = config.scenario.mobiles.iter().map(add_mobile).collect();
        Self { air, cells, mobiles }
    }

    pub fn set_path(&mut self, mobile: usize, cell: usize, path: Option<Path>) {
        self.air.set_path(self.mobiles[mobile].0, self.cells[cell], path);
    }

    pub fn transmit(&mut self, carrier: &Carrier, start: i64, samples: &[Sample]) {
        self.air.transmit(self.cells[carrier.cell], carrier.arfcn, start, samples);
    }

    pub fn receive(&mut self, carrier: &Carrier, start: i64, window: &mut [Sample]) {
        self.air.receive(self.cells[carrier.cell], carrier.arfcn, start, window);
    }

    /// Lets the mobiles hear the downlink to the end of frame `count`, which must have been
    /// transmitted. The uplink frame with that count can then be received.
    pub fn step_mobiles(&mut self, count: u64, users: &mut Users) {
        let heard = (count + 1) * FRAME_SAMPLES as u64 - (TX_LEAD + Fading::AHEAD) as u64;
        for (mobile, (station, modem)) in self.mobiles.iter_mut().enumerate() {
            let counter = self.air.clock_origin(*station) + heard;
            let mut antenna = self.air.antenna(*station);
            modems::drive(
                modem,
                &mut antenna,
                counter,
                users,
                mobile,
                Instant::after_frames(count),
            );
        }
        self.air.advance(heard as i64);
    }
}

struct Transceiver {
    carrier: Carrier,
    transmitter: Transmitter,
    receiver: Receiver,
    /// The latest downlink frame.
    sent: Vec<Sample>,
    /// Of the downlink as it is sent, and of the uplink as it arrives.
    recordings: Option<[Writer; 2]>,
}

pub struct Samples {
    field: Field,
    transceivers: Vec<Transceiver>,
    /// The place among them of each cell's first.
    firsts: Vec<usize>,
    frame: Vec<Sample>,
    folder: PathBuf,
}

impl Samples {
    /// With a folder, each carrier is recorded there.
    pub fn new(
        config: &Config,
        seed: u64,
        folder: Option<&std::path::Path>,
    ) -> Result<Self, Failure> {
        let transceiver = |carrier: Carrier| {
            let record = |folder, direction| {
                let writer = carrier.record(folder, direction, config.scenario.first_frame);
                writer
                    .map_err(|error| Failure::writing(&carrier.recording(folder, direction), error))
            };
            let both = |folder| {
                Ok([record(folder, Direction::Downlink)?, record(folder, Direction::Uplink)?])
            };
            let recordings = folder.map(both).transpose()?;
            Ok(Transceiver {
                transmitter: carrier.transmitter(),
                receiver: Receiver::new(Direction::Uplink),
                sent: vec![Sample::ZERO; FRAME_SAMPLES],
                carrier,
                recordings,
            })
        };
        let carriers = carrier::all(config);
        Ok(Self {
            field: Field::new(config, seed),
            firsts: carrier::firsts(&carriers),
            transceivers: carriers.into_iter().map(transceiver).collect::<Result<_, Failure>>()?,
            frame: vec![Sample::ZERO; FRAME_SAMPLES],
            folder: folder.map(Into::into).unwrap_or_default(),
        })
    }

    fn send(&mut self, start: i64, frame: FrameNumber) -> io::Result<()> {
        for Transceiver { carrier, transmitter, sent, recordings, .. } in &mut self.transceivers {
            carrier::make_frame(transmitter, frame, sent);
            self.field.transmit(carrier, start - TX_LEAD as i64, sent);
            if let Some([downlink, _]) = recordings {
                downlink.write(&sent[if start == 0 { TX_LEAD } else { 0 }..])?;
            }
        }
        Ok(())
    }

    fn receive(
        &mut self,
        start: i64,
        frame: FrameNumber,
        uplink: &mut Vec<Uplink>,
    ) -> io::Result<()> {
        let mut window = [Sample::ZERO; RX_SAMPLES];
        for Transceiver { carrier, receiver, recordings, .. } in &mut self.transceivers {
            for timeslot in Timeslot::all() {
                if receiver.listens(frame, timeslot) {
                    let slot = start + (timeslot.index() * SLOT_SAMPLES) as i64;
                    self.field.receive(carrier, slot - RX_LEAD as i64, &mut window);
                    receiver.slot(frame, timeslot, Some(&window), |block| {
                        uplink.push((carrier.cell, carrier.index, block))
                    });
                }
            }
            if let Some([_, recording]) = recordings {
                self.field.receive(carrier, start, &mut self.frame);
                recording.write(&self.frame)?;
            }
        }
        Ok(())
    }
}

impl Medium for Samples {
    fn set_path(&mut self, mobile: usize, cell: usize, path: Option<Path>) {
        self.field.set_path(mobile, cell, path);
    }

    fn request(&mut self, cell: usize, carrier: usize, request: Request) {
        let transceiver = &mut self.transceivers[self.firsts[cell] + carrier];
        transceiver.receiver.request(&request);
        if let Err(refused) = transceiver.transmitter.request(&request) {
            tracing::debug!("a cell's block was not sent: {refused}");
        }
    }

    fn pass(
        &mut self,
        count: u64,
        frame: FrameNumber,
        users: &mut Users,
        uplink: &mut Vec<Uplink>,
    ) -> Result<(), Failure> {
        let start = count as i64 * FRAME_SAMPLES as i64;
        let passed = self.send(start, frame).and_then(|()| {
            self.field.step_mobiles(count, users);
            self.receive(start + UPLINK_DELAY as i64, frame, uplink)
        });
        passed.map_err(|error| Failure::writing(&self.folder, error))
    }

    fn show(&mut self, count: u64, viewer: &mut dyn FnMut(usize, Direction, &[Sample])) {
        let start = count as i64 * FRAME_SAMPLES as i64 + UPLINK_DELAY as i64;
        for (number, Transceiver { carrier, sent, .. }) in self.transceivers.iter().enumerate() {
            viewer(number, Direction::Downlink, sent);
            self.field.receive(carrier, start, &mut self.frame);
            viewer(number, Direction::Uplink, &self.frame);
        }
    }

    fn finish(self: Box<Self>) -> Result<(), Failure> {
        let mut recordings = self.transceivers.into_iter().flat_map(|one| one.recordings).flatten();
        recordings
            .try_for_each(Writer::finish)
            .map_err(|error| Failure::writing(&self.folder, error))
    }
}
