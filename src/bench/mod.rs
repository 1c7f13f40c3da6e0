//! `ascibts bench`: how fast the physical layer is on this machine, and how sensitive.

mod plot;
mod sensitivity;
mod speed;

use crate::failure::Failure;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use std::{
    fmt::Display,
    io::{self, Write},
    path::{Path, PathBuf},
};

/// Measures the physical layer: its speed on this machine, or its sensitivity
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    subject: Option<Subject>,
    /// Print JSON, not a table.
    #[arg(long, global = true)]
    json: bool,
    /// How long to time for. On a busy machine, longer gives truer figures.
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u64).range(1..=3600))]
    seconds: u64,
    /// Also write the input signals into this folder, to time a peer on them.
    #[arg(long, value_name = "DIR")]
    write_inputs: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Subject {
    Sensitivity(sensitivity::Args),
}

pub fn run(args: &Args) -> Result<(), Failure> {
    match &args.subject {
        Some(Subject::Sensitivity(sweep)) => print(&sensitivity::measure(sweep)?, args.json),
        None => print(&speed::measure(args.seconds, args.write_inputs.as_deref())?, args.json),
    }
}

fn print(report: &(impl Serialize + Display), json: bool) -> Result<(), Failure> {
    let text = if json {
        serde_json::to_string(report).map_err(Failure::run)?
    } else {
        report.to_string()
    };
    match writeln!(io::stdout(), "{}", text.trim_end()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => Err(Failure::run(cause)),
        _ => Ok(()),
    }
}

/// A bar on standard error, if that is a terminal.
fn progress(steps: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg:28} {wide_bar} {percent:>3}%");
    ProgressBar::new(steps)
        .with_style(style.expect("a valid template"))
        .with_finish(ProgressFinish::AndClear)
}

/// Makes a folder for output, unless one of the files that it is to take is already there.
fn prepare_folder<'a>(
    folder: &Path,
    names: impl IntoIterator<Item = &'a str>,
) -> Result<(), Failure> {
    if let Some(old) = names.into_iter().map(|name| folder.join(name)).find(|path| path.exists()) {
        return Err(Failure::input(format!(
            "{} exists; remove it or name another folder",
            old.display()
        )));
    }
    std::fs::create_dir_all(folder).map_err(|cause| Failure::writing(folder, cause))
}

fn write(folder: &Path, name: &str, content: impl AsRef<[u8]>) -> Result<(), Failure> {
    let path = folder.join(name);
    std::fs::write(&path, content).map_err(|cause| Failure::writing(&path, cause))
}
