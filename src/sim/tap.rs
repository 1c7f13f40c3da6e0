//! A simulation's packet trace, if its scenario asks for one.

use super::medium::Uplink;
use crate::{
    config::{Config, scenario::Output as Written},
    failure::Failure,
    network::Output,
    trace::{self, Record, Trace, Um},
};
use ascibts_proto::{
    band::{Arfcn, Direction},
    phy::{Received, Request},
    time::Instant,
};
use std::{
    fs::File,
    io::BufWriter,
    path::{Path, PathBuf},
    time::Duration,
};

pub struct Tap {
    path: PathBuf,
    trace: Option<Trace<BufWriter<File>>>,
    /// Of each cell's carriers.
    arfcns: Vec<Vec<Arfcn>>,
}

impl Tap {
    pub fn create(config: &Config, folder: &Path) -> Result<Self, Failure> {
        let (path, outputs) = (folder.join(trace::FILE), &config.scenario.outputs);
        let speech = outputs.contains(&Written::TracedSpeech);
        let create = || Trace::new(BufWriter::new(File::create(&path)?), Duration::ZERO, speech);
        let trace = (speech || outputs.contains(&Written::Trace)).then(create).transpose();
        let trace = trace.map_err(|error| Failure::writing(&path, error))?;
        let carriers = config.cells.iter().map(|cell| &cell.config.carriers);
        let arfcns = carriers.map(|plans| plans.iter().map(|plan| plan.arfcn).collect()).collect();
        Ok(Self { path, trace, arfcns })
    }

    pub fn output(&mut self, time: Instant, output: &Output) -> Result<(), Failure> {
        match *output {
            Output::Phy { cell, carrier, request: Request::Send(block) } => {
                let (arfcn, direction) = (self.arfcns[cell][carrier], Direction::Downlink);
                self.write(|| Record::Um(Um { time, arfcn, direction, block, measurement: None }))
            }
            Output::Signalled(ref hop) => {
                self.write(|| Record::hop(time, hop.bss, hop.to_msc, hop.primitive.clone()))
            }
            Output::Transferred(ref transfer) => {
                self.write(|| Record::Transfer(time, transfer.clone()))
            }
            _ => Ok(()),
        }
    }

    pub fn uplink(&mut self, time: Instant, uplink: Uplink) -> Result<(), Failure> {
        let (cell, carrier, Received { block, measurement }) = uplink;
        let (arfcn, direction) = (self.arfcns[cell][carrier], Direction::Uplink);
        self.write(|| {
            Record::Um(Um { time, arfcn, direction, block, measurement: Some(measurement) })
        })
    }

    pub fn finish(self) -> Result<(), Failure> {
        self.trace
            .map_or(Ok(()), |mut trace| trace.flush())
            .map_err(|error| Failure::writing(&self.path, error))
    }

    fn write(&mut self, record: impl FnOnce() -> Record) -> Result<(), Failure> {
        let Some(trace) = &mut self.trace else { return Ok(()) };
        trace.write(&record()).map_err(|error| Failure::writing(&self.path, error))
    }
}
