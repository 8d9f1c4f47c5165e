//! Undoes an intervention from its record alone. It may be run any number of times, from any point.

use std::collections::BTreeSet;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Pod;
use serde_json::{Value, json};

use super::apply::is_in_force;
use super::client::{Error, Scope, kind};
use super::edit::{Direction, Edit, is_marked};
use super::read::{self, text};
use super::survey::{Survey, pods_of};
use crate::api::{Change, Intervention, Kind, Method, Target, Workload};

/// How far a restoration has got.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Restoration {
    /// There were writes to make; look again.
    Writing,
    /// Nothing of ours is left in any object, and the cluster is catching up.
    Written,
    /// The pods run as they did.
    InForce,
}

/// Makes every write that is due. One that fails does not keep the others from being tried.
pub async fn restore(scope: &Scope, intervention: &Intervention) -> Result<Restoration, Error> {
    let changes = &intervention.changes;
    let survey = Survey::take(scope, &changes.iter().map(|change| change.target.clone()).collect::<Vec<_>>()).await?;
    let (files, templates) =
        (Edit::config_maps(&survey, changes, Direction::Back), Edit::templates(&survey, changes, Direction::Back));
    let resizes = resizes(scope, &survey, changes).await?;
    let (idle, file_was_ours) = (files.is_empty() && templates.is_empty() && resizes.is_empty(), !files.is_empty());

    let (pods_result, files_result) = (send(scope, resizes).await, send(scope, files).await);
    // A pod that restarts before its file is back would read the trial's value again.
    if files_result.is_ok() {
        send(scope, templates).await?;
    }
    files_result?;
    let mut waiting = false;
    for (workload, running) in &survey.workloads {
        let rereads = file_was_ours && changes.iter().any(|change| change.restarts_for_config(workload));
        for pod in running.live_pods() {
            let stuck = is_stuck(workload, &running.object, pod, changes);
            waiting |= stuck && !read::is_observed(&running.object);
            if (stuck && idle && read::is_observed(&running.object)) || (rereads && started_unmarked(pod, intervention))
            {
                evict(scope, pod).await;
            }
        }
    }
    pods_result?;
    let in_force = |change: &Change| match &change.target {
        Target::Resources(limit) => survey
            .pods(&change.target)
            .iter()
            .all(|pod| limit.read(pod).is_ok_and(|set| is_in_force(pod, limit, &set.value))),
        Target::ConfigMap(_) => true,
    };
    Ok(match () {
        () if !idle || waiting => Restoration::Writing,
        () if survey.unrest().is_none() && changes.iter().all(in_force) => Restoration::InForce,
        () => Restoration::Written,
    })
}

async fn send(scope: &Scope, edits: Vec<Edit>) -> Result<(), Error> {
    let mut result = Ok(());
    for edit in edits {
        result = result.and(edit.send(scope, false).await);
    }
    result
}

/// Finds the pods by the recorded selector, since they can outlive their workload.
async fn resizes(scope: &Scope, survey: &Survey, changes: &[Change]) -> Result<Vec<Edit>, Error> {
    let adopted = |change: &Change| {
        let template = survey.home(&change.target).and_then(|home| change.target.read(home));
        template.is_ok_and(|now| change.target.agree(&now, &change.to) && Some(&now.value) != change.template.as_ref())
    };
    let ours: Vec<_> = changes.iter().filter(|change| change.alters() && !adopted(change)).cloned().collect();
    let places: BTreeSet<_> =
        ours.iter().filter_map(|change| Some((change.target.workloads().pop()?, change.selector.clone()?))).collect();
    let mut edits = Vec::new();
    for (workload, selector) in places {
        edits.extend(Edit::pods(&workload, &pods_of(scope, &workload, &selector).await?, &ours, Direction::Back));
    }
    Ok(edits)
}

/// A StatefulSet does not roll back past a pod that is not ready, so such a pod of the trial has to go.
fn is_stuck(workload: &Workload, object: &Value, pod: &Value, changes: &[Change]) -> bool {
    let rolled = |change: &Change| {
        matches!(&change.target, Target::Resources(limit) if limit.method == Method::Rollout && limit.workload() == *workload)
            && change.target.holds(pod, &change.to)
            && !change.target.holds(object, &change.to)
    };
    workload.kind == Kind::StatefulSet
        && !read::is_ready(pod)
        && (is_marked(&pod["metadata"]) || changes.iter().any(rolled))
}

/// Whether a pod that no rollback will replace has started since the intervention did, and so may have read its file.
fn started_unmarked(pod: &Value, intervention: &Intervention) -> bool {
    let since = intervention.started_at.parse::<Timestamp>().ok();
    let late = |status: &Value| {
        text(&status["state"]["running"]["startedAt"])
            .parse()
            .ok()
            .zip(since)
            .is_some_and(|(at, since): (Timestamp, _)| at > since)
    };
    !is_marked(&pod["metadata"]) && read::container_statuses(pod).any(late)
}

async fn evict(scope: &Scope, pod: &Value) {
    let name = read::name(pod);
    let eviction = json!({
        "apiVersion": "policy/v1",
        "kind": "Eviction",
        "metadata": {"name": name},
        "deleteOptions": {"preconditions": {"uid": pod["metadata"]["uid"]}},
    });
    if let Err(error) = scope.post_to(&kind::<Pod>(), name, "eviction", &eviction).await {
        tracing::warn!(pod = name, %error, "a pod that may hold a trial's value could not be evicted");
    }
}
