//! The `SafetySpec` resource.

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::common::{Conditions, FieldError, require};
use crate::causal::Plates;
use crate::formula::{Formula, MAX_HORIZON, MAX_LENGTH};

/// A promise about a window of steps, and how often it must be kept.
#[derive(CustomResource, Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "saferegion.io",
    version = "v1alpha1",
    kind = "SafetySpec",
    namespaced,
    status = "SafetySpecStatus",
    category = "saferegion",
    doc = "A promise about a window of steps, and how often it must be kept.",
    printcolumn(name = "Ready", type_ = "string", json_path = ".status.conditions[?(@.type==\"Ready\")].status"),
    printcolumn(name = "Horizon", type_ = "integer", json_path = ".spec.horizon"),
    printcolumn(name = "Level", type_ = "number", json_path = ".spec.safetyLevel"),
    printcolumn(name = "Formula", type_ = "string", json_path = ".spec.formula", priority = 1),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
pub struct SafetySpecSpec {
    /// Bounded temporal logic over the graph's variables, such as `always(latency < 0.2)`.
    #[schemars(length(min = 1, max = MAX_LENGTH))]
    pub formula: String,
    /// A window is this many steps plus one.
    #[schemars(range(max = MAX_HORIZON))]
    pub horizon: u32,
    /// A setting is safe if at least this share of its windows meet the formula.
    #[schemars(range(min = 0.5, max = 0.999))]
    pub safety_level: f64,
}

/// What the operator has found out about a specification.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct SafetySpecStatus {
    /// The generation of the spec that this status is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// `Ready`.
    pub conditions: Conditions,
}

impl SafetySpecSpec {
    /// With no `plates`, a `forall` is checked only for its form.
    pub fn check(&self, plates: Option<&Plates>) -> Result<Formula, FieldError> {
        let horizon = self.horizon as usize;
        require(horizon <= MAX_HORIZON, "spec.horizon", format_args!("it may be up to {MAX_HORIZON}"))?;
        require((0.5..=0.999).contains(&self.safety_level), "spec.safetyLevel", "it must be from 0.5 to 0.999")?;
        let formula = Formula::parse_over(&self.formula, horizon, plates)
            .map_err(|error| FieldError::new("spec.formula", error))?;
        require(!formula.variables.as_slice().is_empty(), "spec.formula", "it names no variable")?;
        Ok(formula)
    }
}
