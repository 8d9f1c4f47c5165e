//! Admission of workloads, pods, resizes and ConfigMaps: keeps settings outside a region out.

use std::time::Duration;

use k8s_openapi::api::apps::v1::{ControllerRevision, ReplicaSet};
use serde_json::Value;

use super::review::{Request, Response};
use super::verdict::{After, Verdict, judge};
use crate::actuator::rights::Right;
use crate::actuator::{Scope, Survey, kind, read};
use crate::api::{Enforcement, OVERRIDE_ANNOTATION, SafeRegionLearning, Target};
use crate::controller::{Context, Stored, event, reference};
use crate::region::same;

/// How long a request may wait for another object. The API server gives the whole webhook five seconds.
const LOOKUP: Duration = Duration::from_secs(2);

type Learning = Stored<SafeRegionLearning>;

/// Each control's name and target: those of the region, or of the spec while there is none.
fn controls(learning: &Learning) -> impl Iterator<Item = (&String, Option<&Target>)> {
    let published =
        learning.status.region.iter().flat_map(|region| &region.controls).map(|c| (&c.name, c.target.as_ref()));
    let wanted = learning.spec.iter().filter(|_| learning.status.region.is_none()).flat_map(|spec| &spec.controls);
    published.chain(wanted.map(|c| (&c.name, c.target.as_ref())))
}

fn enforcement(learning: &Learning) -> Enforcement {
    learning
        .spec
        .as_ref()
        .ok()
        .filter(|_| learning.meta.deletion_timestamp.is_none())
        .map_or(Enforcement::Off, |spec| spec.enforcement)
}

pub async fn admit(context: &Context, request: &Request) -> Response {
    let governs = |learning: &Learning| {
        enforcement(learning) != Enforcement::Off
            && controls(learning)
                .any(|(_, target)| target.is_some_and(|target| target.is_in(request.kind(), &request.object)))
    };
    let mut response = Response::default();
    for learning in context.learnings.find(&request.namespace, governs) {
        let scope = Scope::new(&context.client, Some(&request.namespace));
        let (message, denies) = match verdict(&scope, &learning, request).await {
            Verdict::Inside => continue,
            Verdict::Unjudged(message) => {
                response.warnings.push(message);
                continue;
            }
            Verdict::Nearer(message) => (message, false),
            Verdict::Outside(message) => (message, enforcement(&learning) == Enforcement::Deny),
        };
        match overridden(&scope, &learning, request, &message).await {
            Ok(()) => response.warnings.push(format!("overridden: {message}")),
            Err(remedy) if denies => response.denials.push(format!("{message}. {remedy}")),
            Err(_) => response.warnings.push(message),
        }
    }
    response
}

async fn verdict(scope: &Scope, learning: &Learning, request: &Request) -> Verdict {
    let status = &learning.status;
    let here = |target: &&Target| target.is_in(request.kind(), &request.object);
    let created = request.old_object.is_null();
    let original =
        |name: &String| status.intervention.as_ref().and_then(|intervention| intervention.original.get(name).copied());

    // For each control in this object: what it was, and what the request makes of it if that is something else.
    let (mut before, mut asked) = (Vec::new(), Vec::new());
    for (name, target) in controls(learning) {
        let target = target.filter(here);
        let old = target.and_then(|target| {
            if created { status.current.get(name).copied() } else { target.value(&request.old_object).ok() }
        });
        asked.push(target.and_then(|target| match (target.value(&request.object), old) {
            (Ok(new), old) => {
                [old, original(name)].into_iter().flatten().all(|known| !same(known, new)).then_some(After::Value(new))
            }
            (Err(how), old) => (old.is_some() || created).then_some(After::Lost(how)),
        }));
        before.push(original(name).or(old));
    }
    if asked.iter().all(Option::is_none) {
        return Verdict::Inside;
    }

    let elsewhere: Vec<_> = controls(learning)
        .zip(&before)
        .filter_map(|((_, target), known)| target.filter(|t| known.is_none() && !here(t)).cloned())
        .collect();
    let survey = tokio::time::timeout(LOOKUP, Survey::take(scope, &elsewhere))
        .await
        .ok()
        .and_then(Result::ok)
        .unwrap_or_default();
    for ((name, target), known) in controls(learning).zip(&mut before) {
        if let Some(target) = target.filter(|target| elsewhere.contains(target)) {
            *known = survey.value(target).ok().or(status.current.get(name).copied());
        }
    }
    let after: Vec<_> = asked
        .into_iter()
        .zip(&before)
        .map(|(asked, old)| asked.or(old.map(After::Value)).unwrap_or(After::Unknown))
        .collect();
    let before: Option<Vec<_>> = before.into_iter().collect();
    let verdict = judge(learning.name(), status.region.as_ref(), before.as_deref(), &after);
    if verdict == Verdict::Inside || !(created && request.kind() == "Pod") {
        return verdict;
    }
    let Ok(Some(template)) = tokio::time::timeout(LOOKUP, template_of(scope, &request.object)).await else {
        return Verdict::Unjudged(format!(
            "SafeRegionLearning {} cannot compare this pod with its template",
            learning.name()
        ));
    };
    let inherited =
        |target: &Target| target.read(&template).ok().is_none_or(|values| target.holds(&request.object, &values));
    if controls(learning).filter_map(|(_, target)| target.filter(here)).all(inherited) {
        Verdict::Inside
    } else {
        verdict
    }
}

/// The revision that a pod is made from, which during a rollout is not its workload's latest.
async fn template_of(scope: &Scope, pod: &Value) -> Option<Value> {
    let owner = read::controller(pod)?;
    if owner["kind"] == "ReplicaSet" {
        return scope.get(&kind::<ReplicaSet>(), read::text(&owner["name"])).await.ok()?;
    }
    let revision = read::text(&pod["metadata"]["labels"]["controller-revision-hash"]);
    scope.get(&kind::<ControllerRevision>(), revision).await.ok()??.get_mut("data").map(Value::take)
}

/// Succeeds if the object carries a reason and its sender may override. Otherwise says what that would take.
async fn overridden(scope: &Scope, learning: &Learning, request: &Request, verdict: &str) -> Result<(), String> {
    let reason = read::text(&request.object["metadata"]["annotations"][OVERRIDE_ANNOTATION]).trim();
    if reason.is_empty() {
        return Err(format!("To set it anyway, give a reason in the annotation {OVERRIDE_ANNOTATION}"));
    }
    let right = Right::to_override(learning.name());
    if !right.is_held(&scope.client, &request.namespace, Some(&request.user_info)).await.unwrap_or(false) {
        return Err(format!(
            "The annotation {OVERRIDE_ANNOTATION} takes the right to {right}, which {} does not have",
            request.user()
        ));
    }
    if !request.dry_run {
        let (object, reason) = (read::name(&request.object), crate::text::clip(reason, 300));
        let message = format!(
            "{} overrode the region on {} {object}, because: {reason}. {verdict}",
            request.user(),
            request.kind()
        );
        event(scope, &reference::<SafeRegionLearning>(&learning.meta), true, "Overridden", &message).await;
    }
    Ok(())
}
