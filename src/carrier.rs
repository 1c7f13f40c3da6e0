//! A base station's carrier as samples: its physical layer, its timing and its recordings.

use crate::config::{Cell, Config};
use ascibts_dsp::{FRAME_SAMPLES, RX_SAMPLES, Receiver, SLOT_SAMPLES, Sample, Transmitter};
use ascibts_proto::{
    band::{Arfcn, Band, Direction},
    phy::{Bsic, Received},
    time::{FrameNumber, Timeslot},
};
use ascibts_radio::sigmf::Writer;
use std::{
    io,
    path::{Path, PathBuf},
};

/// Samples by which an uplink frame begins after the downlink frame of the same number.
pub const UPLINK_DELAY: usize = 3 * SLOT_SAMPLES;

/// Samples that the receiver's windows of one frame span, from `RX_LEAD` before it.
pub const RECEIVED_SPAN: usize = FRAME_SAMPLES - SLOT_SAMPLES + RX_SAMPLES;

#[derive(Clone, Debug)]
pub struct Carrier {
    /// Its cell's place in the configuration, and its own place in the cell.
    pub cell: usize,
    pub index: usize,
    pub cell_name: String,
    pub band: Band,
    pub arfcn: Arfcn,
    pub bsic: Bsic,
}

impl Carrier {
    pub fn is_bcch(&self) -> bool {
        self.index == 0
    }

    pub fn frequency(&self, direction: Direction) -> f64 {
        self.band.frequency(self.arfcn, direction).expect("the configuration has been checked")
    }

    pub fn transmitter(&self) -> Transmitter {
        match self.is_bcch() {
            true => Transmitter::bcch_carrier(self.bsic),
            false => Transmitter::new(Direction::Downlink),
        }
    }

    /// The path of a recording of it, without the extension.
    pub fn recording(&self, folder: &Path, direction: Direction) -> PathBuf {
        let number = if self.is_bcch() { String::new() } else { format!("-{}", self.arfcn) };
        folder.join(format!("{}{number}-{}", self.cell_name, name_of(direction)))
    }

    /// Starts a recording whose first sample begins frame `first` in that direction.
    pub fn record(
        &self,
        folder: &Path,
        direction: Direction,
        first: FrameNumber,
    ) -> io::Result<Writer> {
        let (name, arfcn, bsic) = (&self.cell_name, self.arfcn, self.bsic.get());
        let description =
            format!("GSM {} of cell {name}, ARFCN {arfcn}, BSIC {bsic}", name_of(direction));
        Writer::create(
            &self.recording(folder, direction),
            &description,
            self.frequency(direction),
            first,
        )
    }
}

fn name_of(direction: Direction) -> &'static str {
    match direction {
        Direction::Downlink => "downlink",
        Direction::Uplink => "uplink",
    }
}

/// Fills `samples` with a frame, from `TX_LEAD` samples before it begins.
pub fn make_frame(transmitter: &mut Transmitter, frame: FrameNumber, samples: &mut [Sample]) {
    for (timeslot, slot) in Timeslot::all().zip(samples.as_chunks_mut().0) {
        if !transmitter.slot(frame, timeslot, slot) {
            slot.fill(Sample::ZERO);
        }
    }
}

/// Receives a frame from [`RECEIVED_SPAN`] samples.
pub fn receive_frame(
    receiver: &mut Receiver,
    frame: FrameNumber,
    samples: &[Sample],
    mut sink: impl FnMut(Received),
) {
    for timeslot in Timeslot::all() {
        if receiver.listens(frame, timeslot) {
            let window = samples[timeslot.index() * SLOT_SAMPLES..].first_chunk();
            // Only a gap in the stream is exactly zero.
            let heard = window.filter(|window| window.iter().any(|&sample| sample != Sample::ZERO));
            receiver.slot(frame, timeslot, heard, &mut sink);
        }
    }
}

/// Every cell's carriers, in the order of the file.
pub fn all(config: &Config) -> Vec<Carrier> {
    let of_cell = |(cell, Cell { name, config, .. }): (usize, &Cell)| -> Vec<_> {
        let (band, bsic) = (config.band, config.bsic);
        let carrier =
            |(index, arfcn)| Carrier { cell, index, cell_name: name.clone(), band, arfcn, bsic };
        config.carriers.iter().map(|carrier| carrier.arfcn).enumerate().map(carrier).collect()
    };
    config.cells.iter().enumerate().flat_map(of_cell).collect()
}

/// The place among `carriers` of each cell's first.
pub fn firsts(carriers: &[Carrier]) -> Vec<usize> {
    (0..carriers.len()).filter(|&place| carriers[place].is_bcch()).collect()
}
