//! The `ascibts` program: its command line, and the exit status of each outcome.

mod config;
mod decode;
mod events;
mod exchanges;
mod failure;
mod network;
mod sim;
mod speech;
mod telephones;
mod trace;
mod users;

use clap::{Parser, Subcommand};
use failure::Failure;
use std::{path::PathBuf, process::ExitCode};

/// A software-defined GSM base station for voice group calls (VGCS) and voice broadcasts (VBS).
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Runs a built-in scenario: a group call and a broadcast over two cells
    Demo(sim::demo::Args),
    /// Runs a network and its mobiles over simulated air, as fast as it can
    Sim(sim::Args),
    /// Checks a configuration or a scenario
    Check {
        file: PathBuf,
    },
    Decode(decode::Args),
}

fn dispatch(cli: Cli) -> Result<(), Failure> {
    match cli.command {
        Command::Demo(args) => sim::demo::main(&args),
        Command::Sim(args) => sim::main(&args),
        Command::Check { file } => {
            println!("{} is valid: {}", file.display(), config::Config::load(&file)?.summary());
            Ok(())
        }
        Command::Decode(args) => decode::run(&args),
    }
}

fn main() -> ExitCode {
    match dispatch(Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            eprintln!("error: {failure}");
            failure.exit_code()
        }
    }
}
