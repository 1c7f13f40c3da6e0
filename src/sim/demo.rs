//! `demo`: `examples/demo.toml` and its speech, built into the program.

use super::{Options, holds_a_run, simulate};
use crate::{
    config::{Config, source::Source},
    failure::Failure,
};
use std::path::PathBuf;

const CLIPS: [(&str, &[u8]); 3] = [
    ("speech/stop.wav", include_bytes!("../../examples/speech/stop.wav")),
    ("speech/reply.wav", include_bytes!("../../examples/speech/reply.wav")),
    ("speech/clear.wav", include_bytes!("../../examples/speech/clear.wav")),
];

#[derive(clap::Args)]
pub struct Args {
    /// The folder for the event log, the trace and the speech [default: demo-out, demo-out-2, ...]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    options: Options,
}

pub fn config() -> Result<Config, Failure> {
    let source =
        Source { name: "demo.toml".into(), text: include_str!("../../examples/demo.toml").into() };
    let clip = |name: &str| {
        CLIPS
            .iter()
            .find(|clip| clip.0 == name)
            .map(|clip| clip.1.to_vec())
            .ok_or("it is not built in".into())
    };
    Config::parse(&source, &clip)
}

pub fn main(args: &Args) -> Result<(), Failure> {
    let names =
        ["demo-out".into()].into_iter().chain((2..).map(|number| format!("demo-out-{number}")));
    let unused =
        || names.map(PathBuf::from).find(|folder| args.options.force || !holds_a_run(folder));
    simulate(&config()?, &args.out.clone().or_else(unused).unwrap_or_default(), &args.options)
}
