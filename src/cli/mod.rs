//! The command line.

mod evaluate;
mod explain;
mod history;
mod identify;
mod input;
mod learn;
mod manifests;
mod output;
mod picture;
mod protocol;
mod simulate;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

/// Learns which settings keep a service's promises, and keeps other settings out.
#[derive(Debug, Parser)]
#[command(
    name = "saferegion",
    version,
    after_help = "Exit codes: 0 yes; 1 no (not identifiable, rejected, violated, outside the region); 2 bad input or failure."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Learn a region from a history file, from a system in another process, or from both
    Learn(learn::Args),
    /// Ask about a causal graph
    #[command(subcommand)]
    Graph(GraphCommand),
    /// Ask about a specification
    #[command(subcommand)]
    Spec(SpecCommand),
    /// Learn a built-in simulated system, and compare the result with the truth
    Simulate(simulate::Args),
}

#[derive(Debug, Subcommand)]
enum GraphCommand {
    /// Say whether unforced rows determine an effect, and by which formula
    Identify(identify::Args),
}

#[derive(Debug, Subcommand)]
enum SpecCommand {
    /// Judge each window of a history
    Evaluate(evaluate::Args),
}

#[derive(Debug, Clone, clap::Args)]
struct Files {
    /// A YAML or JSON file, a folder of them, or - for standard input; may be repeated
    #[arg(short = 'f', long = "filename", value_name = "FILE", required = true)]
    paths: Vec<PathBuf>,
}

impl Files {
    fn read(&self) -> Result<manifests::Manifests> {
        manifests::Manifests::read(&self.paths)
    }
}

/// What a command found, where it did not fail.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Answer {
    Yes,
    No,
}

impl From<bool> for Answer {
    fn from(yes: bool) -> Self {
        if yes { Self::Yes } else { Self::No }
    }
}

pub fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Learn(args) => learn::run(&args),
        Command::Graph(GraphCommand::Identify(args)) => identify::run(&args),
        Command::Spec(SpecCommand::Evaluate(args)) => evaluate::run(&args),
        Command::Simulate(args) => simulate::run(&args),
    };
    match result {
        Ok(Answer::Yes) => ExitCode::SUCCESS,
        Ok(Answer::No) => ExitCode::from(1),
        Err(error) => {
            eprintln!("error: {}", crate::text::printable(&format!("{error:#}")));
            ExitCode::from(2)
        }
    }
}
