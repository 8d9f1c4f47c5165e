//! Tests a graph against rows: every independence that it implies, corrected for their number.

use rayon::prelude::*;
use serde::Serialize;

use super::effect::Lagged;
use super::graph::Graph;
use super::implied::{Claims, implied};
use super::independence::{Delayed, Remainder, Signal};

/// The chance that any independence of a true graph is rejected.
pub const FALSE_ALARMS: f64 = 0.05;
/// The number of tests grows with the square of this.
pub const MAX_VALIDATED: usize = 500;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a graph with more than {MAX_VALIDATED} measured variables cannot be validated")]
pub struct TooLarge;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub enum Verdict {
    Rejected,
    Consistent,
    Untestable,
}

/// The test of whether `x` and `y` are independent, given some others.
#[derive(Debug, Clone, PartialEq)]
pub struct Finding {
    pub x: Lagged,
    pub y: usize,
    pub given: Vec<Lagged>,
    /// Before correction.
    pub p_value: Option<f64>,
    strength: f64,
    pub verdict: Verdict,
}

impl Finding {
    /// The edge that would explain a rejection.
    pub fn missing_edge(&self, graph: &Graph) -> String {
        let lag = if self.x.lag > 0 { format!(" (lag {})", self.x.lag) } else { String::new() };
        format!("{} -> {}{lag}", graph.variables()[self.x.variable].name, graph.variables()[self.y].name)
    }
}

/// `columns` has one entry for each variable: empty if it was not measured, and otherwise of one length, with NaN
/// for a gap. The findings come with the strongest rejection first.
pub fn validate(graph: &Graph, columns: &[Vec<f64>]) -> Result<Vec<Finding>, TooLarge> {
    let measured: Vec<_> = graph
        .variables()
        .iter()
        .zip(columns)
        .map(|(variable, column)| !variable.hidden && !column.is_empty())
        .collect();
    if measured.iter().filter(|measured| **measured).count() > MAX_VALIDATED {
        return Err(TooLarge);
    }
    let signals: Vec<_> = columns.par_iter().map(|column| Signal::new(column)).collect();
    let signal = |at: &Lagged| signals[at.variable].as_ref().map(|signal| Delayed(signal, at.lag));
    // A constant is given whatever happens; a column with too few values is not.
    let is_known = |at: &Lagged| {
        signal(at).is_some()
            || 2 * columns[at.variable].iter().filter(|x| x.is_finite()).count() > columns[at.variable].len()
    };
    let test = |Claims { y, given, xs }: Claims| {
        let candidates: Vec<_> = xs.iter().filter_map(signal).collect();
        let effect = signals[y].as_ref().filter(|_| !candidates.is_empty() && given.iter().all(is_known));
        let remainder =
            effect.and_then(|effect| Remainder::new(effect, &given.iter().filter_map(signal).collect::<Vec<_>>()));
        let mut results = remainder.map(|remainder| remainder.test(&candidates)).unwrap_or_default().into_iter();
        let finding = |x: Lagged| {
            let found = signal(&x).and_then(|_| results.next()?);
            let verdict = if found.is_some() { Verdict::Consistent } else { Verdict::Untestable };
            Finding {
                x,
                y,
                given: given.clone(),
                p_value: found.map(|d| d.p_value),
                strength: found.map_or(0.0, |d| d.strength),
                verdict,
            }
        };
        xs.into_iter().map(finding).collect::<Vec<_>>()
    };
    let mut findings: Vec<_> = implied(graph, &measured).into_par_iter().flat_map_iter(test).collect();

    // Holm's correction.
    findings.sort_by(|a, b| a.p_value.unwrap_or(2.0).total_cmp(&b.p_value.unwrap_or(2.0)));
    let tested = findings.iter().filter(|finding| finding.p_value.is_some()).count();
    let rejected = findings
        .iter()
        .zip((1..=tested).rev())
        .take_while(|(f, left)| f.p_value.is_some_and(|p| p * *left as f64 <= FALSE_ALARMS))
        .count();
    findings[..rejected].iter_mut().for_each(|finding| finding.verdict = Verdict::Rejected);
    findings[..rejected].sort_by(|a, b| b.strength.total_cmp(&a.strength));
    Ok(findings)
}
