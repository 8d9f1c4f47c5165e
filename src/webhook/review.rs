//! The wire format of admission.

use serde::Deserialize;
use serde_json::{Value, json};

#[derive(Deserialize)]
pub struct Review {
    pub request: Request,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Request {
    pub uid: String,
    pub namespace: String,
    pub sub_resource: String,
    pub user_info: Value,
    pub object: Value,
    /// Null when the object is being created.
    pub old_object: Value,
    pub dry_run: bool,
}

impl Request {
    pub fn kind(&self) -> &str {
        self.object["kind"].as_str().unwrap_or_default()
    }

    pub fn user(&self) -> &str {
        self.user_info["username"].as_str().unwrap_or_default()
    }
}

#[derive(Default)]
pub struct Response {
    pub denials: Vec<String>,
    pub warnings: Vec<String>,
}

impl Response {
    pub fn label(&self) -> &'static str {
        match (self.denials.is_empty(), self.warnings.is_empty()) {
            (false, _) => "denied",
            (true, false) => "warned",
            (true, true) => "admitted",
        }
    }

    pub fn review(&self, uid: &str) -> Value {
        // A warning goes into an HTTP header.
        let warnings: Vec<_> = self
            .warnings
            .iter()
            .take(8)
            .map(|text| crate::text::clip(text, 500).replace(char::is_control, " "))
            .collect();
        let mut response = json!({"uid": uid, "allowed": self.denials.is_empty(), "warnings": warnings});
        if !self.denials.is_empty() {
            response["status"] = json!({"code": 403, "reason": "Forbidden", "message": self.denials.join(". ")});
        }
        json!({"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": response})
    }
}
