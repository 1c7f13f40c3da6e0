//! M3UA to the signalling transfer point, set up again with back-off whenever it is lost.

use super::association::Association;
use crate::config::sigtran::Sigtran;
use ascibts_proto::{
    sigtran::{Asp, AspOutput, PointCode, Transfer},
    time::Instant,
};
use std::{io, time::Duration};

/// The wait before the next try doubles from the first of these to the second.
const FIRST_WAIT: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(8);

/// Reads in one frame, which bounds the time that a flood can take from the radio.
const MAX_READS: usize = 16;

pub struct Link {
    config: Sigtran,
    open: Option<(Association, Asp)>,
    retry_at: Instant,
    wait: Duration,
}

impl Link {
    pub fn new(config: Sigtran) -> Self {
        Self { config, open: None, retry_at: Instant::ZERO, wait: FIRST_WAIT }
    }

    pub fn send(&mut self, mut transfer: Transfer) {
        transfer.network = self.config.network_indicator;
        self.open.iter_mut().for_each(|(_, asp)| asp.send(&transfer));
    }

    pub fn audit(&mut self, point_code: PointCode) {
        self.open.iter_mut().for_each(|(_, asp)| asp.audit(point_code));
    }

    /// Sends and receives, and gives whatever the ASP has to say besides [`AspOutput::Send`].
    pub fn exchange(&mut self, now: Instant) -> Vec<AspOutput> {
        let mut outputs = Vec::new();
        if let Err(error) = self.try_exchange(now, &mut outputs) {
            (self.open, self.retry_at) = (None, now + self.wait);
            self.wait = LONGEST_WAIT.min(2 * self.wait);
            outputs.push(AspOutput::Failed(error.to_string()));
        }
        outputs
    }

    fn try_exchange(&mut self, now: Instant, outputs: &mut Vec<AspOutput>) -> io::Result<()> {
        if self.open.is_none() && now >= self.retry_at {
            let asp = Asp::new(now, self.config.point_code, self.config.registration);
            self.open = Some((Association::open(&self.config)?, asp));
        }
        let Some((association, asp)) = &mut self.open else { return Ok(()) };
        let (mut buffer, mut outcome) = ([0; 4096], Ok(()));
        for _ in 0..MAX_READS {
            match association.read(&mut buffer) {
                Ok([]) => break,
                Ok(octets) => asp.receive(now, octets),
                Err(error) => outcome = outcome.and(Err(error)),
            }
        }
        asp.tick(now);
        while let Some(output) = asp.poll() {
            match output {
                AspOutput::Send(message) => association.queue(message),
                AspOutput::Failed(why) => outcome = Err(io::Error::other(why)),
                other => outputs.push(other),
            }
        }
        if outputs.contains(&AspOutput::Active) {
            self.wait = FIRST_WAIT;
        }
        outcome.and(association.flush())
    }
}
