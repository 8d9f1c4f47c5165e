//! `saferegion check`: the webhook's verdict on some manifests, without a cluster.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::manifests::{Manifests, Object};
use super::output::Output;
use super::{Answer, Files};
use crate::actuator::read::text;
use crate::api::{DomainStatus, Enforcement, OVERRIDE_ANNOTATION, SafeRegionLearning};
use crate::region::same;
use crate::webhook::{After, Verdict, judge};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    files: Files,
    /// Learnings with their status, as `kubectl get srl -o yaml` saves them; they may also be among the manifests
    #[arg(short, long, value_name = "FILE")]
    region: Vec<PathBuf>,
    /// The namespace of manifests that name none; without it, they match a learning of any namespace
    #[arg(short, long)]
    namespace: Option<String>,
    #[command(flatten)]
    output: Output,
}

#[derive(Serialize)]
struct Finding {
    learning: String,
    /// `Inside`, `Unchanged`, `Ungoverned`, `Unjudged`, `Nearer`, `Overridden` or `Outside`.
    verdict: &'static str,
    message: String,
    /// Where the governed values were found.
    objects: BTreeSet<String>,
}

pub fn run(args: &Args) -> Result<Answer> {
    let (manifests, saved) = (args.files.read()?, Manifests::read(&args.region)?);
    ensure!(!manifests.0.is_empty(), "the manifests hold no object");
    let is_region = |object: &&Object| object.kind() == "SafeRegionLearning" && object.value["status"].is_object();
    let learnings = saved.0.iter().chain(&manifests.0).filter(is_region);
    let findings = learnings
        .map(|object| check(&object.parse()?, &manifests, args.namespace.as_deref()).with_context(|| object.place()))
        .collect::<Result<Vec<_>>>()?;
    ensure!(
        !findings.is_empty(),
        "there is no saved region: run `kubectl get srl NAME -o yaml > region.yaml`, and give --region region.yaml"
    );
    args.output.show(&serde_json::json!({"results": findings}), || {
        let lines = |finding: &Finding| {
            finding
                .objects
                .iter()
                .fold(format!("{}: {}", finding.verdict, finding.message), |out, place| out + "\n  " + place)
        };
        findings.iter().map(lines).collect::<Vec<_>>().join("\n")
    })?;
    Ok(Answer::from(findings.iter().all(|finding| finding.verdict != "Outside")))
}

fn check(learning: &SafeRegionLearning, manifests: &Manifests, default_namespace: Option<&str>) -> Result<Finding> {
    let (name, status) =
        (learning.metadata.name.clone().unwrap_or_default(), learning.status.clone().unwrap_or_default());
    let controls = status.region.iter().flat_map(|region| &region.controls);
    ensure!(
        status.region.is_none() || controls.clone().any(|c| c.target.is_some()),
        "its controls have no `target`, so no manifest can be matched with them"
    );
    let local = |object: &&Object| {
        let namespace = object.value["metadata"]["namespace"].as_str().or(default_namespace);
        namespace.zip(learning.metadata.namespace.as_deref()).is_none_or(|(theirs, ours)| theirs == ours)
    };
    let (mut objects, mut changed) = (BTreeSet::new(), Vec::new());
    let after = |control: &DomainStatus| {
        let current = status.current.get(&control.name).copied();
        let holder = control.target.as_ref().and_then(|target| {
            Some((target, manifests.0.iter().filter(local).rfind(|o| target.is_in(o.kind(), &o.value))?))
        });
        let Some((target, object)) = holder else { return current.map_or(After::Unknown, After::Value) };
        objects.insert(object.place());
        let value = target.value(&object.value);
        changed.extend(value.as_ref().ok().zip(current).is_none_or(|(new, old)| !same(*new, old)).then_some(object));
        value.map_or_else(After::Lost, After::Value)
    };
    let after: Vec<_> = controls.map(after).collect();
    let before = status.region.as_ref().and_then(|region| region.ordered(&status.current));
    let overridden = changed
        .iter()
        .all(|object| !text(&object.value["metadata"]["annotations"][OVERRIDE_ANNOTATION]).trim().is_empty());
    let (verdict, message) = match judge(&name, status.region.as_ref(), before.as_deref(), &after) {
        _ if objects.is_empty() && status.region.is_some() => {
            ("Ungoverned", format!("the manifests hold nothing that {name} governs"))
        }
        Verdict::Inside => ("Inside", format!("the setting is in the safe region of {name}")),
        Verdict::Unjudged(message) => ("Unjudged", message),
        _ if changed.is_empty() => (
            "Unchanged",
            format!("the setting is outside the safe region of {name}, but it is the one that is running"),
        ),
        Verdict::Nearer(message) => ("Nearer", message),
        Verdict::Outside(message) if overridden => {
            ("Overridden", format!("{message}. It is admitted only from someone who may override"))
        }
        Verdict::Outside(message) if learning.spec.enforcement == Enforcement::Deny => ("Outside", message),
        Verdict::Outside(message) => (
            "Outside",
            format!("{message}. With enforcement {:?}, the webhook would still admit it", learning.spec.enforcement),
        ),
    };
    Ok(Finding { learning: name, verdict, message, objects })
}
