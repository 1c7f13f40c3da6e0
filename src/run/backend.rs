//! Chooses the clock source and physical layer that `[radio] backend` names.

use super::{
    Args,
    block_air::BlockAir,
    hardware,
    layer1::Layer1,
    lead::Lead,
    monitor::Monitor,
    outside::{Air, WallClock},
    protocol::Service,
    recorder::{Mark, Recorder},
    sample_path::{self, SampleThread},
    simulated,
    stop::Stop,
};
use crate::{
    carrier::{Carrier, UPLINK_DELAY},
    config::{
        Config,
        radio::{Backend, MAX_LEAD},
        scenario::Output,
    },
    failure::Failure,
    virtual_air::Ether,
};
use ascibts_dsp::FRAME_SAMPLES;
use ascibts_proto::{
    band::Direction::{Downlink, Uplink},
    time::{self, FrameNumber},
};
use ascibts_radio::{Radio, Replay, sigmf::Reader};
use std::{collections::VecDeque, path::Path, sync::Arc, time::Duration};

/// How long the wall clock stands still for a virtual mobile that is behind.
const PATIENCE: Duration = Duration::from_millis(200);

/// What decides the downlink, besides the configuration and the uplink. A recording keeps it.
#[derive(Clone, Copy)]
pub struct Course {
    pub first_frame: FrameNumber,
    pub seed: u64,
    /// The number of received frames at which to shut down.
    pub length: Option<u64>,
    /// Whether the run keeps to the wall clock. If not, it can wait for a disk.
    pub real_time: bool,
}

/// What is to be put on the air, and by whom.
pub struct Site<'a> {
    pub args: &'a Args,
    pub config: &'a Config,
    pub carriers: &'a [Carrier],
    pub monitor: &'a Arc<Monitor>,
    pub stop: &'a Stop,
}

impl Site<'_> {
    /// Starts the clock. A back end may add services of its own.
    pub fn start(
        &self,
        services: &mut Vec<Box<dyn Service>>,
    ) -> Result<(Box<dyn Layer1>, Course), Failure> {
        let Self { args, config, .. } = *self;
        let frames = |length: Duration| length.div_duration_f64(time::frames(1)).ceil() as u64;
        let mut course = Course {
            first_frame: config.radio.first_frame().unwrap_or(config.scenario.first_frame),
            seed: config.scenario.seed,
            length: args.options.length(config).map(frames),
            real_time: false,
        };
        let mut lead = Lead::within(config.radio.lead_frames());
        let health = self.monitor.health.clone();
        let radio: Box<dyn Radio + Send> = match config.radio.backend() {
            _ if self.carriers.is_empty() => return self.wall_clock(course, services),
            Backend::Virtual | Backend::Blocks => return self.wall_clock(course, services),
            Backend::Soapy => {
                let settings = hardware::settings(&config.radio, self.carriers, Downlink, Uplink)?;
                args.options.prepare()?;
                let radio = hardware::open(&settings, health)?;
                course.real_time = !radio.is_stepped();
                if course.real_time {
                    course.seed = entropy()?;
                }
                Box::new(radio)
            }
            Backend::Simulated => {
                let folder = args
                    .options
                    .prepare()?
                    .filter(|_| config.scenario.outputs.contains(&Output::Speech));
                course.real_time = !args.fast;
                let (radio, events) = simulated::open(config, folder, course.real_time, health)?;
                services.push(Box::new(events));
                Box::new(radio)
            }
            Backend::File => Box::new(self.replay(&mut course, &mut lead)?),
        };
        let record = |folder: &Path| Recorder::start(folder, self.carriers, course);
        let recorder = args.options.out.as_deref().filter(|_| args.iq).map(record);
        let parts = sample_path::Parts { radio, first_frame: course.first_frame, lead, recorder };
        let thread =
            SampleThread::start(parts, self.carriers, self.monitor.clone(), self.stop.clone());
        Ok((Box::new(thread), course))
    }

    /// For virtual or block-level mobiles, or an MSC that has no cells in this process.
    fn wall_clock(
        &self,
        course: Course,
        services: &mut Vec<Box<dyn Service>>,
    ) -> Result<(Box<dyn Layer1>, Course), Failure> {
        if self.args.iq {
            return Err(Failure::input("--iq needs samples, and this configuration makes none"));
        }
        let (events, received) = std::sync::mpsc::channel();
        let (config, folder) = (self.config, self.args.options.prepare()?);
        let air: Box<dyn Air> = match config.radio.backend() {
            Backend::Blocks => {
                let speech = config.scenario.outputs.contains(&Output::Speech);
                Box::new(BlockAir::new(config, folder.filter(|_| speech))?)
            }
            _ => Box::new(Ether::open(&config.virtual_air, self.carriers, PATIENCE)?),
        };
        let clock = WallClock::start(config, air, course.first_frame, events);
        services.push(Box::new(simulated::MobileEvents(received)));
        Ok((Box::new(clock), Course { seed: entropy()?, real_time: true, ..course }))
    }

    /// Opens the recorded uplink, and takes the course of the run that recorded it.
    fn replay(&self, course: &mut Course, lead: &mut Lead) -> Result<Replay, Failure> {
        let beside_config = self.args.config.parent().unwrap_or(Path::new(""));
        let folder = beside_config.join(self.config.radio.replay.clone().unwrap_or_default());
        let out = self.args.options.out.as_ref().and_then(|out| out.canonicalize().ok());
        if out.is_some() && out == folder.canonicalize().ok() {
            return Err(Failure::input("--out cannot be the folder that is being replayed"));
        }
        let open = |carrier: &Carrier| {
            Reader::open(&carrier.recording(&folder, Uplink)).map_err(Failure::radio)
        };
        let recordings = self.carriers.iter().map(open).collect::<Result<Vec<_>, _>>()?;
        self.args.options.prepare()?;
        course.first_frame = recordings[0].first_frame().unwrap_or(course.first_frame);
        let mut changes = VecDeque::new();
        for (sample, label) in recordings[0].annotations() {
            let received = sample / FRAME_SAMPLES as u64;
            match label.parse() {
                Ok(Mark::Lead(frames)) => changes.push_back((received, frames.min(MAX_LEAD))),
                Ok(Mark::Seed(seed)) => course.seed = seed,
                Ok(Mark::ShutDown) => {
                    course.length = Some(course.length.unwrap_or(u64::MAX).min(received))
                }
                Err(()) => {}
            }
        }
        *lead = Lead::Replayed { frames: lead.at(0), changes };
        Ok(Replay::new(recordings, UPLINK_DELAY))
    }
}

/// A seed for a network that real phones can reach, whose challenges must not be foreseen.
pub fn entropy() -> Result<u64, Failure> {
    getrandom::u64().map_err(|error| Failure::run(format!("cannot get a random seed: {error}")))
}
