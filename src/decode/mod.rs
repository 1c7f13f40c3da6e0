//! `ascibts decode`: reads an IQ recording with the receiver that the cell and the mobile use.

mod downlink;
mod input;
mod print;
mod slots;
mod uplink;

use crate::failure::Failure;
use ascibts_proto::{
    multiframe::Combination,
    phy::{Bsic, Codec},
    time::{FrameNumber, HYPERFRAME, Timeslot},
};
use clap::value_parser;
use input::{Format, Recording};
use print::Printer;
use std::path::PathBuf;

/// Read a recording of one carrier: a cell's downlink, or with --uplink what the cell hears.
#[derive(clap::Args)]
pub struct Args {
    /// The IQ recording.
    file: PathBuf,
    /// Samples a second, 270833 or more.
    #[arg(long, value_name = "HZ")]
    rate: Option<f64>,
    /// How samples are stored [default: by the file's extension, else cf32].
    #[arg(long, value_name = "F", ignore_case = true)]
    format: Option<Format>,
    /// Where the carrier is in the recording; on the downlink, to within 50 kHz.
    #[arg(long, value_name = "HZ", default_value_t = 0.0, allow_hyphen_values = true)]
    offset: f64,
    /// Print one JSON object a line.
    #[arg(long)]
    json: bool,
    /// Run the base station's receiver. The first sample must start a frame.
    #[arg(long, requires_all = ["bsic", "first_frame", "slot"])]
    uplink: bool,
    /// The cell's BSIC, 0 to 63.
    #[arg(long, value_name = "N", requires = "uplink", value_parser = value_parser!(u8).range(..64))]
    bsic: Option<u8>,
    /// A group channel's UIC, under which access bursts are also looked for.
    #[arg(long, value_name = "N", requires = "uplink", value_parser = value_parser!(u8).range(..64))]
    uic: Option<u8>,
    /// The frame that the first sample starts.
    #[arg(long, value_name = "FN", requires = "uplink")]
    #[arg(value_parser = value_parser!(u32).range(..i64::from(HYPERFRAME)))]
    first_frame: Option<u32>,
    /// What a timeslot carries: ccch, ccch+sdcch4, sdcch8, tchf or tchh. On the downlink, every
    /// kind is tried on a timeslot that is not named.
    #[arg(long, value_name = "TN=KIND", num_args = 1.., value_parser = parse_slot)]
    slot: Vec<(Timeslot, Combination)>,
    /// The training sequence of dedicated channels [default: the cell's BCC].
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(..8))]
    tsc: Option<u8>,
    /// Read full-rate speech as enhanced full rate.
    #[arg(long)]
    efr: bool,
}

fn parse_slot(text: &str) -> Result<(Timeslot, Combination), String> {
    let (number, name) = text.split_once('=').ok_or("write it as TN=KIND, such as 1=sdcch8")?;
    let timeslot = number.parse().ok().and_then(Timeslot::new).ok_or("timeslots are 0 to 7")?;
    let named = Combination::NAMES.into_iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    let kinds = || Combination::NAMES.map(|(name, _)| name).join(", ");
    Ok((timeslot, named.ok_or_else(|| format!("the kinds are {}", kinds()))?.1))
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let mut recording = Recording::open(&args.file, args.format, args.rate, args.offset)?;
    let mut printer = Printer::new(args.json);
    let mut plan = slots::Plan {
        combinations: [None; 8],
        tsc: args.tsc,
        uic: args.uic,
        full_rate: if args.efr { Codec::EnhancedFullRate } else { Codec::FullRate },
    };
    for &(timeslot, combination) in &args.slot {
        plan.combinations[timeslot.index()] = Some(combination);
    }
    let outcome = match args.bsic.and_then(Bsic::new).zip(args.first_frame.map(FrameNumber::new)) {
        Some((bsic, first)) => uplink::read(&mut recording, &plan, bsic, first, &mut printer),
        None => downlink::read(&mut recording, &plan, &mut printer),
    };
    printer.finish()?;
    outcome
}
