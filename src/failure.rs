//! Why a command did not succeed, and the exit status that says so.

use std::{fmt::Display, path::Path, process::ExitCode};

/// A message for the user: what is wrong, where, and what to do about it.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The command ran but did not reach its goal. Exit status 1.
    #[error("{0}")]
    Run(String),
    /// The command could not use what it was given. Exit status 2.
    #[error("{0}")]
    Input(String),
}

impl Failure {
    pub fn run(message: impl Display) -> Self {
        Self::Run(message.to_string())
    }

    pub fn input(message: impl Display) -> Self {
        Self::Input(message.to_string())
    }

    /// A file that cannot be read or makes no sense.
    pub fn reading(path: &Path, cause: impl Display) -> Self {
        Self::Input(format!("cannot read {}: {cause}", path.display()))
    }

    /// A file that cannot be written.
    pub fn writing(path: &Path, cause: impl Display) -> Self {
        Self::Run(format!("cannot write {}: {cause}", path.display()))
    }

    pub fn radio(error: ascibts_radio::Error) -> Self {
        match error {
            ascibts_radio::Error::Settings(message) => Self::Input(message),
            _ => Self::run(error),
        }
    }

    pub fn exit_code(&self) -> ExitCode {
        match self {
            Self::Run(_) => ExitCode::from(1),
            Self::Input(_) => ExitCode::from(2),
        }
    }
}
