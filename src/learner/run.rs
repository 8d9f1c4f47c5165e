//! Drives a learner against a system that advances one step whenever it is asked to.

use super::{Decision, Learner, Outcome, Run, Trial};

pub trait System {
    type Error;

    /// Advances one step, with the controls forced to `setting` if there is one. Returns the row.
    fn step(&mut self, setting: Option<&[f64]>) -> Result<Vec<f64>, Self::Error>;
}

/// Learns for at most `max_steps` steps, or until there is nothing left to do if no limit is given. Steps that are
/// left over are watched, since that costs nothing. `after_window` sees the learner and the steps taken so far.
///
/// Returns the last decision.
pub fn run<S: System>(
    learner: &mut Learner,
    system: &mut S,
    max_steps: Option<usize>,
    mut after_window: impl FnMut(&mut Learner, usize),
) -> Result<Decision, S::Error> {
    let window = learner.problem().formula.steps();
    let (mut taken, mut rested, mut unsettled) = (0, 0, false);
    loop {
        let left = max_steps.unwrap_or(usize::MAX).min(super::MAX_ROWS) - taken;
        let decision = learner.decide();
        let (steps, setting) = match &decision {
            Decision::Monitor(..) if max_steps.is_none() => return Ok(decision),
            _ if left == 0 => return Ok(decision),
            Decision::Observe => (learner.problem().policy.watch - learner.progress.watched, None),
            // After a violation, one unforced window shows whether it was the setting or the system that changed.
            Decision::Intervene { setting, .. } if left >= window && !unsettled => (window, Some(setting.as_slice())),
            Decision::Monitor(..) => (window.max(rested), None),
            _ => (window, None),
        };
        let rows = (0..steps.min(left)).map(|_| system.step(setting)).collect::<Result<Vec<_>, _>>()?;
        let run = Run { rows, continues: taken > 0 };
        taken += run.rows.len();
        rested = if matches!(decision, Decision::Monitor(..)) { rested + run.rows.len() } else { 0 };
        unsettled = false;
        if let (Decision::Intervene { cost, .. }, Some(setting)) = (&decision, setting) {
            let outcome = learner.problem().judge(&run.rows);
            unsettled = outcome == Outcome::Violated;
            learner.record(Trial { setting: setting.to_vec(), cost: *cost, outcome }, &run);
        } else {
            learner.observe(&run);
        }
        after_window(learner, taken);
    }
}
