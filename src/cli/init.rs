//! `saferegion init`: a first learning for a running workload.

use std::fmt::Write as _;
use std::io::Write as _;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;

use super::Answer;
use super::cluster::Connection;
use super::output::print;
use crate::actuator::read;
use crate::api::{ENFORCE_LABEL, Kind, Resource, ResourcesTarget, Target, Workload, quantity};
use crate::learner::MAX_CONTROLS;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// deployment/NAME or statefulset/NAME
    #[arg(value_name = "KIND/NAME", value_parser = workload)]
    workload: Workload,
    /// The file to write, which must not exist, or - for standard output
    #[arg(short, long, default_value = "learning.yaml", value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    connection: Connection,
}

fn workload(text: &str) -> Result<Workload> {
    let (kind, name) = text.split_once('/').context("write it as deployment/NAME or statefulset/NAME")?;
    let kind = match kind.to_lowercase().trim_end_matches(".apps") {
        "deployment" | "deployments" | "deploy" => Kind::Deployment,
        "statefulset" | "statefulsets" | "sts" => Kind::StatefulSet,
        _ => bail!("the kind must be deployment or statefulset"),
    };
    ensure!(crate::api::is_object_name(name), "that is not the name of an object");
    Ok(Workload { kind, name: name.into() })
}

pub async fn run(args: &Args) -> Result<Answer> {
    let (scope, Workload { kind, name }) = (args.connection.open().await?, &args.workload);
    let Some(object) = scope.get(&kind.resource(), name).await? else {
        let hint =
            crate::text::suggestion(name, scope.list_metadata(&kind.resource(), "").await?.iter().map(read::name));
        bail!("there is no {} in namespace {}{hint}", args.workload, scope.namespace());
    };
    let text = starter(&args.workload, scope.namespace(), &object)?;
    if args.output == Path::new("-") {
        return print(&text).map(|()| Answer::Yes);
    }
    let path = args.output.display();
    let file = std::fs::File::create_new(&args.output)
        .with_context(|| format!("{path} was not written; choose another file with -o"));
    file?.write_all(text.as_bytes())?;
    print(&format!(
        "Wrote {path}. It only watches and warns. Next:\n  saferegion doctor -f {path}\n  kubectl apply -f {path}"
    ))?;
    Ok(Answer::Yes)
}

/// The parts of the file that grow with each limit.
#[derive(Default)]
struct Parts {
    variables: String,
    edges: String,
    promises: Vec<String>,
    controls: String,
}

impl Parts {
    /// `series` selects the container's cAdvisor series, and `stem` begins the names of its variables.
    fn add(&mut self, limit: &ResourcesTarget, set: &crate::api::Values, series: &str, stem: &str) -> Result<()> {
        let (resource, grain, now) = (limit.resource.name(), limit.resource.grain(), quantity::parse(&set.value)?);
        let request = set.request.as_deref().map_or(Ok(now), quantity::parse)?;
        let (measured, promised, query) = if limit.resource == Resource::Cpu {
            writeln!(self.edges, "    - {{from: {stem}_cpu, to: {stem}_throttled}}")?;
            self.promises.push(format!("{stem}_throttled < 0.25"));
            let rate = |name: &str| format!("sum(rate(container_cpu_cfs_{name}_total{{{series}}}[2m]))");
            let limit = format!("container_spec_cpu_quota{{{series}}} / container_spec_cpu_period{{{series}}}");
            (
                limit,
                "throttled  # the share of periods in which it ran out of CPU",
                format!("{}\n        / clamp_min({}, 0.001)", rate("throttled_periods"), rate("periods")),
            )
        } else {
            self.promises.push(format!("{stem}_memory_used < 0.8 * {stem}_memory"));
            (
                format!("container_spec_memory_limit_bytes{{{series}}}"),
                "memory_used  # add an edge from the limit if the program sizes itself by it",
                format!("max(container_memory_working_set_bytes{{{series}}})"),
            )
        };
        let state = format!("kube_pod_container_resource_limits{{{series},resource=\"{resource}\"}}");
        writeln!(
            self.variables,
            "    - name: {stem}_{resource}\n      role: Control\n      query: >-\n        max({measured})\n        or max({state})"
        )?;
        writeln!(
            self.variables,
            "    - name: {stem}_{promised}\n      role: Target\n      query: >-\n        {query}"
        )?;

        // A request that is under the limit stays where it is, so the limit must stay above it.
        let floor = if request < now { request + grain } else { 0.0 }.max(10.0 * grain);
        let (requests, ResourcesTarget { kind, name, container, .. }) =
            (if request < now { "Keep" } else { "Match" }, limit.clone());
        let written = |value: f64| Target::Resources(limit.clone()).format((value / grain - 1e-9).ceil() * grain);
        let (min, max) =
            (written((now / 4.0).max(floor).min(now).max(10.0 * grain)), written((2.0 * now).max(20.0 * grain)));
        writeln!(
            self.controls,
            "    - name: {stem}_{resource}  # now {}\n      min: {min}\n      max: {max}\n      target:",
            set.value
        )?;
        writeln!(
            self.controls,
            "        resources: {{kind: {kind:?}, name: \"{name}\", container: \"{container}\", resource: {resource}, requests: {requests}}}"
        )?;
        Ok(())
    }
}

fn starter(workload: &Workload, namespace: &str, object: &Value) -> Result<String> {
    let Workload { kind, name } = workload;
    let pods = format!(
        "{}-{}",
        name.replace('.', "[.]"),
        if *kind == Kind::Deployment { "[a-z0-9]{5,10}-[a-z0-9]{5}" } else { "[0-9]+" }
    );
    let mut parts = Parts::default();
    for container in read::each(&read::pod_spec(object)["containers"]).take(MAX_CONTROLS / 2) {
        let own = read::text(&container["name"]);
        let stem = format!(
            "{}{}",
            if own.starts_with(|c: char| c.is_ascii_digit()) { "_" } else { "" },
            own.replace('-', "_")
        );
        for resource in [Resource::Cpu, Resource::Memory] {
            if let Some(set) = read::resources(container, resource) {
                let limit = ResourcesTarget {
                    kind: *kind,
                    name: name.clone(),
                    container: own.into(),
                    resource,
                    requests: None,
                    method: crate::api::Method::InPlace,
                };
                parts.add(
                    &limit,
                    &set,
                    &format!("namespace=\"{namespace}\",pod=~\"{pods}\",container=\"{own}\""),
                    &stem,
                )?;
            }
        }
    }
    ensure!(
        !parts.promises.is_empty(),
        "no container of {workload} has a CPU or memory limit; set a generous one with `kubectl set resources`, and run this again"
    );
    let Parts { variables, edges, promises, controls } = parts;
    let (promise, edges) = (promises.join(" and "), if edges.is_empty() { "    []\n".into() } else { edges });
    let head = |kind: &str| {
        format!(
            "apiVersion: saferegion.io/v1alpha1\nkind: {kind}\nmetadata: {{name: \"{name}\", namespace: \"{namespace}\"}}\nspec:"
        )
    };
    let [graph, spec, learning] = ["CausalGraph", "SafetySpec", "SafeRegionLearning"].map(head);
    Ok(format!(
        "# What causes what in {workload}, and how it is measured. These are cAdvisor's metrics.
# Add your own latency as a Target and your request rate as Exogenous, with edges from the limits and the rate to it.
{graph}
  variables:
{variables}  edges:
{edges}---
# The promise. A setting is safe if the formula holds in 9 of 10 windows, each of horizon + 1 steps.
{spec}
  formula: always({promise})
  horizon: 3
  safetyLevel: 0.9
---
{learning}
  graphRef: {{name: \"{name}\"}}
  specRef: {{name: \"{name}\"}}
  confidence: 0.9  # that every published setting is safe
  interval: 30s
  settle: 150s  # it covers the 2m in the queries, and a scrape
  observation: {{lookback: 72h, steps: 0}}
  budget: 0  # nothing is changed; 20 allows twenty experiments, each undone afterwards
  enforcement: Warn  # or Deny; both need the label {ENFORCE_LABEL}=true on the namespace
  controls:
{controls}"
    ))
}
