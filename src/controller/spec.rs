//! Reconciles a `SafetySpec`: says whether it is well formed.

use std::sync::Arc;

use anyhow::Result;

use super::Context;
use super::cache::Cache;
use super::status::Reporter;
use super::supervisor::Reconciler;
use crate::actuator::Scope;
use crate::api::SafetySpec;

pub struct Worker {
    scope: Scope,
    name: String,
}

impl Reconciler for Worker {
    type Kind = SafetySpec;

    fn cache(context: &Context) -> &Cache<SafetySpec> {
        &context.specs
    }

    fn new(_: Arc<Context>, scope: Scope, name: String) -> Self {
        Self { scope, name }
    }

    async fn reconcile(&mut self) -> Result<()> {
        let Some((mut reporter, spec)) = Reporter::<SafetySpec>::open(&self.scope, &self.name).await? else {
            return Ok(());
        };
        match spec.and_then(|spec| spec.check(None).map_err(|error| error.to_string())) {
            Ok(formula) => reporter.status.conditions.set(
                "Ready",
                true,
                "Valid",
                format_args!("a window is {} steps", formula.steps()),
            ),
            Err(error) => reporter.status.conditions.set("Ready", false, "InvalidSpec", error),
        }
        reporter.save().await
    }
}
