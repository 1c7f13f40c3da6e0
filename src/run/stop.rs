//! Ending a real-time run in good order, on a signal or after a panic on any thread.

use crate::failure::Failure;
use signal_hook::consts::{SIGINT, SIGTERM};
use std::{
    panic::{self, AssertUnwindSafe},
    process,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

/// How long the end may take before the process just exits, which also ends all transmission.
const GRACE: Duration = Duration::from_secs(10);

/// Whether the run has been asked to end.
#[derive(Clone, Default)]
pub struct Stop {
    asked: Arc<AtomicBool>,
    panicked: Arc<AtomicBool>,
}

impl Stop {
    /// One that Ctrl-C, SIGTERM and any panic set off. A second Ctrl-C exits at once.
    pub fn on_signal_or_panic() -> Result<Self, Failure> {
        let stop = Self::default();
        signal_hook::flag::register_conditional_shutdown(SIGINT, 130, stop.asked.clone())
            .and_then(|_| signal_hook::flag::register(SIGINT, stop.asked.clone()))
            .and_then(|_| signal_hook::flag::register(SIGTERM, stop.asked.clone()))
            .map_err(|error| Failure::run(format!("cannot catch signals: {error}")))?;
        let (report, hooked) = (panic::take_hook(), stop.clone());
        panic::set_hook(Box::new(move |panic| {
            hooked.panicked.store(true, Relaxed);
            report(panic);
        }));
        let watched = stop.clone();
        thread::spawn(move || {
            while !watched.is_asked() {
                thread::sleep(Duration::from_millis(200));
            }
            thread::sleep(GRACE);
            process::exit(1);
        });
        Ok(stop)
    }

    pub fn is_asked(&self) -> bool {
        self.asked.load(Relaxed) || self.panicked.load(Relaxed)
    }

    /// Runs a thread's loop. If it panics, the run is asked to end, and the loop is entered once
    /// more so that the calls can be released.
    pub fn despite_one_panic(
        &self,
        mut work: impl FnMut() -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        for _ in 0..2 {
            match panic::catch_unwind(AssertUnwindSafe(&mut work)) {
                Ok(result) if !self.panicked.load(Relaxed) => return result,
                Ok(_) => break,
                Err(_) => self.panicked.store(true, Relaxed),
            }
        }
        Err(Failure::run("stopped after an internal error, which is shown above"))
    }
}
