//! Ends an intervention, however it was interrupted: restores, counts it once, and lets go of the learning.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use tokio::time::Instant;

use super::{Report, Worker};
use crate::actuator::{Restoration, Scope, restore};
use crate::api::{Intervention, LearningStatus, Record, SafeRegionLearningSpec, Stage};
use crate::learner::Outcome;

pub(super) const POLL: Duration = Duration::from_millis(400);
/// How long the writes are tried before their failure is reported. They are tried again afterwards.
const PATIENCE: Duration = Duration::from_secs(15);
/// How long an interrupted intervention is given for its pods to run as they did.
const CATCH_UP: Duration = Duration::from_secs(20);

/// Restores, and then waits up to `wait` for the pods to follow. Returns whether they have.
pub(super) async fn undo(scope: &Scope, intervention: &Intervention, wait: Duration) -> Result<bool> {
    let (began, mut clean) = (Instant::now(), 0);
    let mut last_clean = began;
    loop {
        let state = restore(scope, intervention).await;
        clean = if state.as_ref().is_ok_and(|state| *state >= Restoration::Written) { clean + 1 } else { 0 };
        match state {
            // A second look catches a write that the API server was slow to apply.
            Ok(state) if clean >= 2 && (state == Restoration::InForce || began.elapsed() >= wait) => {
                return Ok(state == Restoration::InForce);
            }
            Ok(_) if clean > 0 => last_clean = Instant::now(),
            Err(error) if last_clean.elapsed() > PATIENCE || !error.is_passing() => {
                return Err(error).context("the original values could not be restored");
            }
            Ok(_) if last_clean.elapsed() > PATIENCE => bail!("something keeps undoing the restoration"),
            _ => {}
        }
        tokio::time::sleep(POLL).await;
    }
}

/// Like [`undo`], and says in the status if it fails.
pub(super) async fn undo_and_tell(
    scope: &Scope,
    report: &mut Report,
    intervention: &Intervention,
    wait: Duration,
) -> Result<bool> {
    let result = undo(scope, intervention, wait).await;
    if let Err(error) = &result {
        report.status.conditions.set(
            "Restored",
            false,
            "RestoreFailed",
            format_args!("{error:#}; it is being tried again"),
        );
        report.save().await?;
    }
    result
}

/// Moves an intervention from under way to finished. Returns an Event's reason and message.
pub(super) fn conclude(status: &mut LearningStatus, intervention: Intervention) -> (String, String) {
    let Intervention { number, setting, cost, outcome, reason, changes, .. } = intervention;
    let (outcome, reason) =
        outcome.map_or((Outcome::Void, Some("it was interrupted".into())), |outcome| (outcome, reason));
    let tried: Vec<_> = changes.iter().map(|change| format!("{} to {}", change.target, change.to.value)).collect();
    let why = reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
    let message = format!("intervention {number} was {outcome:?}{why}. It set {}, and is over", tried.join(" and "));
    if number > status.interventions {
        status.count(Record { number, setting, outcome, reason, volume: None }, cost);
    }
    status.intervention = None;
    status.conditions.remove("Restored");
    (format!("Intervention{outcome:?}"), message)
}

impl Worker {
    /// Reads the learning afresh, and leaves nothing changed. Returns it, unless it is gone or going.
    pub(super) async fn recover(&mut self) -> Result<Option<(Report, Result<SafeRegionLearningSpec, String>)>> {
        let opened = Report::open(&self.scope, &self.name).await?;
        let mut recorded = opened.as_ref().and_then(|(report, _)| report.status.intervention.clone());
        if let Some(unrecorded) = self.in_force.as_ref().filter(|ours| {
            recorded.as_ref().is_none_or(|known| known.changes != ours.changes || known.stage == Stage::Restored)
        }) {
            undo(&self.scope, unrecorded, Duration::ZERO).await?;
        }
        // An outcome that could not be written then is not lost now.
        if let Some((known, ours)) = recorded
            .as_mut()
            .zip(self.in_force.take())
            .filter(|(known, ours)| known.number == ours.number && ours.outcome.is_some())
        {
            (known.outcome, known.reason) = (ours.outcome, ours.reason);
        }
        self.in_force = recorded.clone().filter(|intervention| intervention.stage != Stage::Restored);
        let Some((mut report, spec)) = opened else { return Ok(None) };
        let deleting = report.meta.deletion_timestamp.is_some();
        if let Some(intervention) = &self.in_force {
            let restarts = intervention.changes.iter().any(|change| !change.target.restarts().is_empty());
            undo_and_tell(
                &self.scope,
                &mut report,
                intervention,
                if restarts && !deleting { CATCH_UP } else { Duration::ZERO },
            )
            .await?;
        }
        self.in_force = None;
        if let Some(intervention) = recorded {
            let (reason, message) = conclude(&mut report.status, intervention);
            report.save_unobserved().await?;
            report.event(true, &reason, &message).await;
        }
        report.hold(false).await?;
        Ok((!deleting).then_some((report, spec)))
    }
}

/// Restores what one learning has changed, with the caller's own rights. Returns the intervention, if there was one.
///
/// The record stays, marked as restored, so that an operator counts its cost later.
pub async fn restore_by_hand(scope: &Scope, name: &str) -> Result<Option<Intervention>> {
    let (mut report, _) = Report::open(scope, name)
        .await?
        .with_context(|| format!("there is no SafeRegionLearning {name} in namespace {}", scope.namespace()))?;
    let pending = report.status.intervention.clone().filter(|intervention| intervention.stage != Stage::Restored);
    if let Some(intervention) = &pending {
        undo(scope, intervention, Duration::ZERO).await?;
        let Some((now, _)) = Report::open(scope, name).await? else { return Ok(pending) };
        report = now;
        match &mut report.status.intervention {
            Some(recorded) if recorded.number == intervention.number => recorded.stage = Stage::Restored,
            _ => return Ok(pending),
        }
        report.save_unobserved().await?;
    }
    report.hold(false).await?;
    Ok(pending)
}
