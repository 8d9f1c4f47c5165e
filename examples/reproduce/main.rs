//! Repeats the paper's experiments in simulation, and writes their table and plots.
//!
//! `reproduce DIRECTORY [edge|ran]` writes into the directory. `reproduce --history SYSTEM ROWS` prints a RAN history.

mod edge;
mod ran;
mod study;

use std::path::Path;

use anyhow::{Result, bail};

fn main() -> Result<()> {
    let args: Vec<_> = std::env::args().skip(1).collect();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--history", system, rows] => ran::print_history(system, rows.parse()?),
        [directory, "edge"] => edge::run(Path::new(directory)),
        [directory, "ran"] => ran::run(Path::new(directory)),
        [directory] => edge::run(Path::new(directory)).and_then(|()| ran::run(Path::new(directory))),
        _ => bail!("usage: reproduce DIRECTORY [edge|ran]"),
    }
}
