//! Repeats the paper's experiments in simulation, and writes their table and plots.

mod edge;
mod ran;
mod study;

use std::path::Path;

use anyhow::{Result, bail};

fn main() -> Result<()> {
    let args: Vec<_> = std::env::args().skip(1).collect();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--history", system, rows] => ran::print_history(system, rows.parse()?),
        [directory, "edge", seeds] => edge::run(Path::new(directory), seeds.parse()?),
        [directory, name, seeds] => ran::run(Path::new(directory), name, seeds.parse()?),
        _ => bail!("usage: reproduce DIRECTORY edge|ran-cpu|ran-steering SEEDS, or reproduce --history SCENARIO ROWS"),
    }
}
