//! What the resources have in common: loosely typed values, references, conditions and errors.

use std::borrow::Cow;
use std::fmt::Display;
use std::time::Duration;

use jiff::Timestamp;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

pub(super) const DURATION_PATTERN: &str = "^([0-9]+(s|m|h|d))+$";
pub(super) const NAME_PATTERN: &str = "^[A-Za-z_$][A-Za-z0-9_${}.]*$";
const MAX_MESSAGE: usize = 600;

/// What is wrong with one field of a resource.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {message}")]
pub struct FieldError {
    pub field: String,
    pub message: String,
}

impl FieldError {
    pub fn new(field: impl Into<String>, message: impl Display) -> Self {
        Self { field: field.into(), message: message.to_string() }
    }

    /// Names the resource, for a message that is shown on another.
    pub fn within(self, kind: &str) -> Self {
        Self { field: format!("{kind} {}", self.field), ..self }
    }
}

/// Fails with an error on `field` unless `holds`.
pub(super) fn require(holds: bool, field: &str, message: impl Display) -> Result<(), FieldError> {
    if holds { Ok(()) } else { Err(FieldError::new(field, message)) }
}

pub(super) fn check_name(name: &str, field: &str) -> Result<(), FieldError> {
    let word = name.len() <= 100
        && !name.starts_with(|c: char| c.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    let shown = crate::text::clip(name, 100);
    require(
        word && !name.is_empty(),
        field,
        format_args!("`{shown}` is not a name: use up to 100 letters, digits and `_`, and no digit first"),
    )
}

/// A duration in whole seconds, up to 400 days.
pub fn duration(text: &str, field: &str) -> Result<Duration, FieldError> {
    let parsed = humantime::parse_duration(text).ok().filter(|d| d.subsec_nanos() == 0 && d.as_secs() <= 400 * 86_400);
    parsed.ok_or_else(|| {
        FieldError::new(
            field,
            format_args!(
                "`{}` is not a duration such as 15s, 5m or 168h, of up to 400 days",
                crate::text::clip(text, 40)
            ),
        )
    })
}

/// A number or a string, as it was written. The schema cannot say more, so any JSON value has to load.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Scalar(pub serde_json::Value);

impl JsonSchema for Scalar {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Scalar".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"x-kubernetes-preserve-unknown-fields": true})
    }
}

impl Scalar {
    pub fn text(&self) -> String {
        self.0.as_str().map_or_else(|| self.0.to_string(), str::to_owned)
    }

    /// Its value as a number or a quantity.
    pub fn number(&self, field: &str) -> Result<f64, FieldError> {
        super::quantity::parse(&self.text()).map_err(|error| FieldError::new(field, error))
    }
}

/// Another resource in the same namespace.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Reference {
    /// Its name.
    #[schemars(length(min = 1, max = 253))]
    pub name: String,
}

/// One aspect of a resource's state.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Condition {
    /// Which aspect.
    #[serde(rename = "type")]
    pub kind: String,
    /// `True`, `False` or `Unknown`.
    pub status: String,
    /// Why, in one word that programs can rely on.
    pub reason: String,
    /// Why, for people.
    pub message: String,
    /// When the status last changed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(extend("format" = "date-time"))]
    pub last_transition_time: Option<String>,
    /// The generation of the spec that this is about.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
pub struct Conditions(pub Vec<Condition>);

impl Conditions {
    pub fn get(&self, kind: &str) -> Option<&Condition> {
        self.0.iter().find(|condition| condition.kind == kind)
    }

    pub fn is_true(&self, kind: &str) -> bool {
        self.get(kind).is_some_and(|condition| condition.status == "True")
    }

    pub fn message(&self, kind: &str) -> &str {
        self.get(kind).map_or("", |condition| &condition.message)
    }

    pub fn is_false(&self, kind: &str) -> bool {
        self.get(kind).is_some_and(|condition| condition.status == "False")
    }

    /// A condition whose status changes loses its time, until [`Self::stamp`] gives it one.
    pub fn set(&mut self, kind: &str, holds: bool, reason: &str, message: impl Display) {
        self.put(kind, if holds { "True" } else { "False" }.into(), reason, message);
    }

    pub fn set_unknown(&mut self, kind: &str, reason: &str, message: impl Display) {
        self.put(kind, "Unknown".into(), reason, message);
    }

    fn put(&mut self, kind: &str, status: String, reason: &str, message: impl Display) {
        let last_transition_time =
            self.get(kind).filter(|old| old.status == status).and_then(|old| old.last_transition_time.clone());
        let message = crate::text::clip(&message.to_string(), MAX_MESSAGE);
        let condition = Condition {
            kind: kind.into(),
            status,
            reason: reason.into(),
            message,
            last_transition_time,
            observed_generation: None,
        };
        match self.0.iter_mut().find(|old| old.kind == kind) {
            Some(old) => *old = condition,
            None => self.0.push(condition),
        }
    }

    pub fn remove(&mut self, kind: &str) {
        self.0.retain(|condition| condition.kind != kind);
    }

    /// Fills in the times and generations. Nothing changes if the conditions have not.
    pub fn stamp(&mut self, now: Timestamp, generation: Option<i64>) {
        for condition in &mut self.0 {
            condition.last_transition_time.get_or_insert_with(|| format!("{now:.0}"));
            condition.observed_generation = generation;
        }
    }
}
