//! Leader election, with a fence: a leader stops writing before anyone else can take its place.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::Lease;
use serde_json::{Value, json};
use tokio::sync::watch;

use crate::actuator::{Error, Fence, Scope, WRITE_TIMEOUT, kind};

/// How long a lease must have stood unrenewed before another replica takes it.
const DURATION: Duration = Duration::from_secs(15);
const RENEWAL: Duration = Duration::from_secs(2);
/// How long a renewal lets its holder start writes.
const MANDATE: Duration = DURATION.saturating_sub(WRITE_TIMEOUT).saturating_sub(Duration::from_secs(1));

pub struct Candidate {
    pub scope: Scope,
    pub name: String,
    /// Unique to this process.
    pub identity: String,
    pub fence: Fence,
}

impl Candidate {
    /// Keeps `leading` up to date, for ever. Expiry is timed on this process's clock, never on another's.
    pub async fn campaign(&self, leading: &watch::Sender<bool>) {
        let mut seen = (Value::Null, Instant::now());
        loop {
            let asked = Instant::now();
            match tokio::time::timeout(2 * RENEWAL, self.claim(&mut seen)).await {
                Ok(Ok(held)) => self.fence.set(held.then(|| asked + MANDATE)),
                Ok(Err(error)) => tracing::warn!(%error, "the lease could not be read or renewed"),
                Err(_) => tracing::warn!("the lease was not renewed in time"),
            }
            let open = self.fence.is_open();
            if leading.send_if_modified(|was| std::mem::replace(was, open) != open) {
                tracing::info!(leading = open, "leadership changed");
            }
            tokio::time::sleep(RENEWAL).await;
        }
    }

    /// `seen` is the lease's last version, and when it was first seen.
    async fn claim(&self, seen: &mut (Value, Instant)) -> Result<bool, Error> {
        let (kind, now) = (kind::<Lease>(), format!("{:.6}", Timestamp::now()));
        let spec =
            json!({"holderIdentity": self.identity, "leaseDurationSeconds": DURATION.as_secs(), "renewTime": now});
        let Some(mut lease) = self.scope.get(&kind, &self.name).await? else {
            // Someone who held a lease that has been deleted may still be writing.
            if !seen.0.is_null() && !self.fence.is_open() && seen.1.elapsed() < DURATION {
                return Ok(false);
            }
            return self
                .scope
                .create(&kind, &json!({"metadata": {"name": self.name}, "spec": spec}))
                .await
                .map(|_| true);
        };
        if lease["metadata"]["resourceVersion"] != seen.0 {
            *seen = (lease["metadata"]["resourceVersion"].clone(), Instant::now());
        }
        let holder = lease["spec"]["holderIdentity"].as_str().unwrap_or_default();
        if !holder.is_empty() && holder != self.identity && seen.1.elapsed() < DURATION {
            return Ok(false);
        }
        lease["spec"] = spec;
        self.scope.replace(&kind, &self.name, &lease).await.map(|_| true)
    }

    /// Lets another replica take over at once.
    pub async fn resign(&self) -> Result<(), Error> {
        self.fence.set(None);
        let kind = kind::<Lease>();
        if let Some(mut lease) =
            self.scope.get(&kind, &self.name).await?.filter(|lease| lease["spec"]["holderIdentity"] == self.identity)
        {
            lease["spec"]["holderIdentity"] = Value::Null;
            self.scope.replace(&kind, &self.name, &lease).await?;
        }
        Ok(())
    }
}
