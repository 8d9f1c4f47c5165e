//! Reads history from CSV as Grafana, spreadsheets and people write it.

mod layout;
mod numbers;
mod times;

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use self::layout::Layout;
use self::numbers::Mark;
use self::times::Order;
use super::input;
use crate::learner::{MAX_ROWS, Outcome, Passage, Run};

const MAX_MIB: u64 = 512;
/// The columns that `saferegion export` adds: a forced row's intervention, its outcome and its cost, and 1 for
/// rows from before the system last changed.
pub const RECORD_COLUMNS: [&str; 4] =
    ["saferegion_intervention", "saferegion_outcome", "saferegion_cost", "saferegion_superseded"];

#[derive(Debug, Clone, clap::Args)]
pub struct Options {
    /// A CSV file with a header of variable names and a row for each step
    #[arg(long, value_name = "CSV")]
    pub history: Option<PathBuf>,
    /// The decimal mark, where the file does not show it
    #[arg(long, value_enum, value_name = "MARK", requires = "history")]
    pub decimal_mark: Option<Mark>,
    /// The order of day and month, where the file does not show it
    #[arg(long, value_enum, value_name = "ORDER", requires = "history")]
    pub date_order: Option<Order>,
}

struct Line {
    number: u64,
    values: Vec<f64>,
    /// The cells of [`RECORD_COLUMNS`], if the file has them.
    record: Vec<String>,
}

impl Options {
    /// The columns `names`, oldest row first. A name that `required` rejects is all NaN if the file lacks it.
    pub fn read(&self, names: &[String], required: impl Fn(&str) -> bool) -> Result<Vec<Passage>> {
        let Some(path) = &self.history else { bail!("give the rows with --history") };
        let text = input::read(path, MAX_MIB)?;
        self.parse(&text, names, required).with_context(|| input::name(path))
    }

    fn parse(&self, text: &str, names: &[String], required: impl Fn(&str) -> bool) -> Result<Vec<Passage>> {
        let layout = Layout::detect(text, names, required)?;
        let mut marks = numbers::Survey::default();
        let mut rows = 0;
        layout.each_row(text, |number, cells| {
            rows += 1;
            ensure!(rows <= MAX_ROWS, "it has more than the limit of {MAX_ROWS} rows");
            layout
                .columns
                .iter()
                .flatten()
                .for_each(|&column| marks.see(cells.get(column).unwrap_or_default(), number));
            Ok(())
        })?;
        let mark = self.decimal_mark.map_or_else(|| marks.decide(layout.delimiter), Ok)?;

        let (mut lines, mut stamps) = (Vec::with_capacity(rows), Vec::new());
        layout.each_row(text, |number, cells| {
            let cell = |column: usize| cells.get(column).unwrap_or_default();
            let value = |(column, name): (&Option<usize>, &String)| {
                column
                    .map_or(Ok(f64::NAN), |column| numbers::parse(cell(column), mark))
                    .with_context(|| format!("line {number}, column `{name}`"))
            };
            let values = layout.columns.iter().zip(names).map(value).collect::<Result<_>>()?;
            lines.push(Line {
                number,
                values,
                record: layout.record.iter().map(|&column| cell(column).to_owned()).collect(),
            });
            stamps.extend(
                (!layout.time.is_empty())
                    .then(|| (number, layout.time.iter().map(|&column| cell(column)).collect::<Vec<_>>().join(" "))),
            );
            Ok(())
        })?;
        let order = if stamps.is_empty() {
            (0..lines.len()).map(|row| (row, row > 0)).collect()
        } else {
            times::arrange(&stamps, self.date_order)?
        };

        let mut passages: Vec<Passage> = Vec::new();
        let mut last: Option<usize> = None;
        for (row, continues) in order {
            let same_record = last.is_some_and(|last| lines[last].record == lines[row].record);
            let values = std::mem::take(&mut lines[row].values);
            match passages.last_mut().filter(|_| same_record && continues) {
                Some(passage) => passage.run.rows.push(values),
                None => passages.push(lines[row].passage(Run { rows: vec![values], continues }, mark)?),
            }
            last = Some(row);
        }
        Ok(passages)
    }
}

impl Line {
    fn passage(&self, run: Run, mark: Mark) -> Result<Passage> {
        let [intervention, outcome, cost, superseded] = &self.record[..] else {
            return Ok(Passage { run, ..Passage::default() });
        };
        let trial = || {
            let outcomes = [Outcome::Held, Outcome::Violated, Outcome::Void];
            let outcome = outcomes.into_iter().find(|known| format!("{known:?}").eq_ignore_ascii_case(outcome));
            let cost = numbers::parse(cost, mark).ok().filter(|cost| *cost >= 0.0);
            outcome.zip(cost).with_context(|| {
                format!("line {}: an intervention needs its outcome (Held, Violated or Void) and its cost", self.number)
            })
        };
        Ok(Passage { run, trial: (!intervention.is_empty()).then(trial).transpose()?, superseded: superseded == "1" })
    }
}

#[cfg(test)]
mod tests;
