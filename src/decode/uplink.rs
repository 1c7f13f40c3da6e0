//! Reading an uplink, whose timing the user knows.

use super::{
    input::Recording,
    print::Printer,
    slots::{Plan, Slots},
};
use crate::failure::Failure;
use ascibts_dsp::{FRAME_SAMPLES, RX_LEAD, RX_SAMPLES, SLOT_SAMPLES, Sample};
use ascibts_proto::{
    band::Direction,
    phy::Bsic,
    time::{FrameNumber, Timeslot},
};

pub fn read(
    recording: &mut Recording,
    plan: &Plan,
    bsic: Bsic,
    mut frame: FrameNumber,
    printer: &mut Printer,
) -> Result<(), Failure> {
    let mut slots = Slots::new(plan, Direction::Uplink, bsic);
    let mut window = [Sample::ZERO; RX_SAMPLES];
    for start in (-(RX_LEAD as i64)..).step_by(FRAME_SAMPLES) {
        recording.hold(start, start + (FRAME_SAMPLES + RX_SAMPLES) as i64)?;
        if start + RX_LEAD as i64 >= recording.end() || printer.is_closed() {
            break;
        }
        for timeslot in Timeslot::all() {
            recording.source()(start + (SLOT_SAMPLES * timeslot.index()) as i64, &mut window);
            slots.receive(frame, timeslot, &window).iter().for_each(|got| printer.block(got));
        }
        frame = frame + 1;
    }
    if printer.lines() == 0 {
        return Err(Failure::run(
            "nothing was decoded. Check --rate, --bsic and --slot, that the first sample starts \
             the frame given by --first-frame, and that the carrier is within 1 kHz of --offset",
        ));
    }
    Ok(())
}
