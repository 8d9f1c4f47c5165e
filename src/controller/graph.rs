//! Reconciles a `CausalGraph`: says whether it is well formed and, if asked, whether the history agrees with it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use jiff::Timestamp;

use super::Context;
use super::cache::Cache;
use super::status::Reporter;
use super::supervisor::Reconciler;
use crate::actuator::Scope;
use crate::api::{CausalGraph, CheckedGraph, Validation};
use crate::causal::{Finding, validate};
use crate::prometheus::Steps;

/// The most values that a validation reads.
const MAX_VALUES: usize = 20_000_000;
const DAY: u64 = 86_400;

pub struct Worker {
    context: Arc<Context>,
    scope: Scope,
    name: String,
}

impl Reconciler for Worker {
    type Kind = CausalGraph;

    fn cache(context: &Context) -> &Cache<CausalGraph> {
        &context.graphs
    }

    fn new(context: Arc<Context>, scope: Scope, name: String) -> Self {
        Self { context, scope, name }
    }

    async fn reconcile(&mut self) -> Result<()> {
        let Some((mut reporter, spec)) = Reporter::<CausalGraph>::open(&self.scope, &self.name).await? else {
            return Ok(());
        };
        let status = &mut reporter.status;
        if status.observed_generation != reporter.meta.generation {
            status.conditions.remove("Consistent");
            status.rejections.clear();
        }
        let (graph, validation) =
            match spec.and_then(|spec| Ok((spec.check().map_err(|error| error.to_string())?, spec.validation))) {
                Ok(checked) => checked,
                Err(error) => {
                    status.conditions.set("Ready", false, "InvalidSpec", error);
                    return reporter.save().await;
                }
            };
        (status.variables, status.edges) = (graph.variables.len(), graph.edges.len());
        status.conditions.set("Ready", true, "Valid", "the graph is well formed");
        reporter.save().await?;
        let Some(validation) = validation else { return Ok(()) };
        let (interval, count) = validation.steps()?;
        loop {
            let tested = self.test(&graph, &validation).await;
            match &tested {
                Ok(findings) => reporter.status.report(&graph.graph, findings),
                Err(error) => reporter.status.conditions.set_unknown("Consistent", "NoHistory", error),
            }
            reporter.save().await?;
            drop(tested?);
            tokio::time::sleep(Duration::from_secs((u64::from(interval) * count as u64).clamp(60, DAY))).await;
        }
    }
}

impl Worker {
    async fn test(&self, graph: &CheckedGraph, validation: &Validation) -> Result<Vec<Finding>> {
        let source = self
            .context
            .sources
            .find(validation.prometheus.as_deref(), self.scope.namespace())
            .map_err(|error| anyhow!(error))?;
        let ((interval, count), probes) = (validation.steps()?, graph.probes());
        ensure!(
            count * probes.len() <= MAX_VALUES,
            "spec.validation.lookback: that is more than {MAX_VALUES} values in all"
        );
        let steps = Steps::until(Timestamp::now().as_second(), count, interval, 2 * u64::from(interval));
        let mut columns = vec![Vec::new(); graph.variables.len()];
        for probe in probes {
            let read = source.columns(std::slice::from_ref(&probe), steps).await?;
            if let Some(variable) = graph.graph.find(&probe.variable) {
                columns[variable] = read.into_iter().flatten().map(|value| value.unwrap_or(f64::NAN)).collect();
            }
        }
        let graph = graph.graph.clone();
        Ok(self.context.compute.run(move || validate(&graph, &columns)).await??)
    }
}
