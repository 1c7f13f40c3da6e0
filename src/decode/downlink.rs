//! Reading a downlink: find the cell, go back for what came before, follow it, and look again
//! whenever it is lost.

use super::{
    Sink,
    recording::Recording,
    slots::{Plan, Slots},
};
use crate::failure::Failure;
use ascibts_dsp::{
    FRAME_SAMPLES, RX_SAMPLES, SAMPLE_RATE, SLOT_SAMPLES, Sample,
    sync::{CellClock, Search},
};
use ascibts_proto::{band::Direction, time::Timeslot};

const FRAME: i64 = FRAME_SAMPLES as i64;

/// How far it can go back from the first SCH that it finds: two seconds.
const HISTORY: i64 = 433 * FRAME;

/// How long it goes on without an SCH before it looks for the cell again.
const PATIENCE: i64 = 104 * FRAME;

/// The longest that a cell goes without an FCCH and the SCH after it.
const SYNC_PERIOD: i64 = 13 * FRAME;

/// Returns the likely cause, should nothing be decoded.
pub fn read(recording: &mut Recording, plan: &Plan, sink: &mut Sink) -> Result<String, Failure> {
    let mut search = Search::default();
    // Everything before this has been printed.
    let mut done = -FRAME;
    let mut until = FRAME;
    let mut silent = true;
    loop {
        recording.hold(until - HISTORY - FRAME, until)?;
        if until >= recording.end() + 2 * FRAME || sink.printer.is_closed() {
            break;
        }
        silent &= is_silent(recording, until);
        let found = search.step(&mut recording.source(), until);
        if let Some(clock) = found {
            if done > 0 {
                let sample = recording.sample_in_file(done as f64);
                sink.printer.note(format_args!(
                    "there is a gap after sample {sample}; the cell is found again"
                ));
            }
            sink.printer.carrier(recording, &clock.latest());
            // Missing samples bring the next frame forward, into the last one that was read.
            let earliest =
                rewind(recording, clock, (done - FRAME).max(-FRAME).max(until - HISTORY));
            done = follow(recording, earliest, clock.end(), plan, sink)?;
            until = done;
            search.restart();
        }
        until += FRAME;
    }
    Ok(why_nothing(recording.end(), silent, search.tones()))
}

fn is_silent(recording: &Recording, until: i64) -> bool {
    let mut samples = [Sample::ZERO; FRAME_SAMPLES];
    recording.source()(until - FRAME, &mut samples);
    samples.iter().all(|sample| !sample.norm_sqr().is_normal())
}

/// Takes the clock back to the first frame that begins at or after `floor`.
fn rewind(recording: &Recording, mut clock: CellClock, floor: i64) -> CellClock {
    while clock.sample_at(0) - FRAME >= floor - SLOT_SAMPLES as i64 / 2 {
        clock.advance(-1);
        clock.track(&mut recording.source());
    }
    clock
}

/// Prints what the cell sends until it is lost, which is not before `sure`. Returns the end of the
/// last frame that gave anything.
fn follow(
    recording: &mut Recording,
    mut clock: CellClock,
    sure: i64,
    plan: &Plan,
    sink: &mut Sink,
) -> Result<i64, Failure> {
    let bsic = clock.latest().bsic;
    let mut slots = Slots::new(plan, Direction::Downlink, bsic);
    let mut window = [Sample::ZERO; RX_SAMPLES];
    let mut done = sure;
    loop {
        recording.hold(done.min(clock.sample_at(0)) - 2 * FRAME, clock.end() + FRAME)?;
        let start = clock.sample_at(0);
        // A block that the recording cuts short may still have enough of its bursts.
        if start >= recording.end() + 2 * FRAME
            || start > done + PATIENCE
            || sink.printer.is_closed()
        {
            return Ok(done);
        }
        let printed = sink.printer.lines();
        let mut source = recording.source();
        if let Some(sch) = clock.track(&mut source) {
            if (sch.bsic, sch.frame) != (bsic, clock.frame()) && start > sure {
                return Ok(done);
            }
            sink.printer.sch(recording, &sch);
        }
        for timeslot in Timeslot::all() {
            clock.read(&mut source, timeslot, &mut window);
            let blocks = slots.receive(clock.frame(), timeslot, &window);
            sink.blocks(&mut slots, &blocks, recording.seconds(start))?;
        }
        if sink.printer.lines() > printed {
            done = done.max(clock.sample_at(8));
        }
        clock.advance(1);
    }
}

fn why_nothing(samples: i64, silent: bool, tones: u32) -> String {
    let ms = |samples: i64| (samples as f64 / SAMPLE_RATE * 1e3).round();
    let cause = if samples == 0 {
        "the recording is empty".to_owned()
    } else if silent {
        "the recording holds no signal, only zeros or values that are not numbers. Check --format"
            .to_owned()
    } else if samples < SYNC_PERIOD {
        format!(
            "there is no FCCH with an SCH after it in these {} ms. A cell can go {} ms without \
             one: record for longer",
            ms(samples),
            ms(SYNC_PERIOD)
        )
    } else if i64::from(tones) * 2 * SYNC_PERIOD >= samples {
        "there are tones like the FCCH, but no SCH after them. Check --rate".to_owned()
    } else {
        "there is no FCCH. Check --rate and --format, that the recording holds a BCCH carrier, and \
         that any --offset is within 50 kHz of it"
            .to_owned()
    };
    format!("no cell found: {cause}")
}
