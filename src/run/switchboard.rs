//! The dispatchers of a real-time run: SIP telephones, and scripted ones for those with no password.

use super::protocol::{Context, Service};
use crate::{
    config::{Config, scenario::Action},
    failure::Failure,
    sip::Server,
    telephones::Telephones,
    users::Script,
};
use ascibts_proto::time::Instant;
use std::path::Path;

pub struct Switchboard {
    sip: Option<Server>,
    scripted: Telephones,
    script: Script,
    now: Instant,
}

/// Opens the SIP port, if the configuration has one.
pub fn listen(config: &Config) -> Result<Option<Server>, Failure> {
    let Some(address) = config.sip else { return Ok(None) };
    let mut seed = [0; 32];
    getrandom::fill(&mut seed)
        .map_err(|error| Failure::run(format!("cannot get a random seed: {error}")))?;
    let advice = "choose another address with `listen` in [sip]";
    let unusable =
        |error| Failure::input(format!("cannot listen for SIP on {address}: {error}; {advice}"));
    let mut server = Server::bind(address, seed).map_err(unusable)?;
    tracing::info!("SIP listens on UDP {}", server.address().map_err(unusable)?);
    server.provision(&config.dispatchers);
    Ok(Some(server))
}

impl Switchboard {
    pub fn new(
        config: &Config,
        sip: Option<Server>,
        folder: Option<&Path>,
    ) -> Result<Self, Failure> {
        let scripted = config.dispatchers.iter().filter(|dispatcher| dispatcher.password.is_none());
        Ok(Self {
            sip,
            scripted: Telephones::new(scripted, folder)?,
            script: Script::new(&config.scenario),
            now: Instant::ZERO,
        })
    }
}

impl Service for Switchboard {
    fn frame(&mut self, context: &mut Context) {
        let (now, network) = (context.now, &mut *context.network);
        self.now = now;
        while let Some(action) = self.script.due(now) {
            if let Action::Dispatcher(number, gesture) = action {
                self.scripted.act(now, network, &number, gesture);
            }
        }
        self.scripted.tick(now, network);
        if let Some(sip) = &mut self.sip {
            sip.frame(now);
            while let Some((line, signal)) = sip.poll() {
                network.telephone(now, line, signal);
            }
            context.events.append(&mut sip.events);
        }
        while let Some((line, signal)) = network.poll_telephone() {
            let unclaimed = match &mut self.sip {
                Some(sip) => sip.signal(now, line, signal),
                None => Some(signal),
            };
            unclaimed
                .into_iter()
                .for_each(|signal| self.scripted.receive(now, network, line, signal));
        }
        context.events.extend(self.scripted.events.drain(..));
    }

    fn reload(&mut self, config: &Config) {
        self.sip.iter_mut().for_each(|sip| sip.provision(&config.dispatchers));
    }

    fn finish(self: Box<Self>) -> Result<(), Failure> {
        self.scripted.finish(self.now)
    }
}
