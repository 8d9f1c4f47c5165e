//! The three kinds of resource, kept in memory by watches. Nothing else in the cluster is watched.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, PoisonError, RwLock};

use futures::StreamExt;
use kube::api::{Api, ApiResource, DynamicObject, ObjectMeta};
use kube::{Client, Resource};
use kube_runtime::{WatchStreamExt, watcher};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::watch;

use crate::actuator::kind;
use crate::api::{self, Conditions, SHARD_LABEL};

/// A namespace and a name.
pub type Key = (String, String);

/// One of our own kinds.
pub trait Custom: Resource<DynamicType = ()> + Send + Sync + 'static {
    type Spec: DeserializeOwned + Send + Sync;
    type Status: DeserializeOwned + Serialize + Default + Clone + PartialEq + Send + Sync;

    fn common(status: &mut Self::Status) -> (&mut Conditions, &mut Option<i64>);
}

macro_rules! custom {
    ($($kind:ident: $spec:ident, $status:ident;)*) => {$(
        impl Custom for api::$kind {
            type Spec = api::$spec;
            type Status = api::$status;

            fn common(status: &mut Self::Status) -> (&mut Conditions, &mut Option<i64>) {
                (&mut status.conditions, &mut status.observed_generation)
            }
        }
    )*};
}

custom! {
    CausalGraph: CausalGraphSpec, CausalGraphStatus;
    SafetySpec: SafetySpecSpec, SafetySpecStatus;
    SafeRegionLearning: SafeRegionLearningSpec, LearningStatus;
}

/// A resource, parsed in parts, so that one bad spec stops neither a watch nor a restoration.
pub struct Stored<K: Custom> {
    pub meta: ObjectMeta,
    pub spec: Result<K::Spec, String>,
    pub status: K::Status,
}

impl<K: Custom> Stored<K> {
    pub fn new(mut meta: ObjectMeta, object: &Value) -> Self {
        meta.managed_fields = None;
        meta.annotations.iter_mut().for_each(|annotations| annotations.retain(|name, _| name.starts_with(api::GROUP)));
        let spec = serde_path_to_error::deserialize(&object["spec"]).map_err(|error| format!("spec.{error}"));
        Self { meta, spec, status: serde::Deserialize::deserialize(&object["status"]).unwrap_or_default() }
    }

    pub fn parse(object: &Value) -> Self {
        Self::new(serde::Deserialize::deserialize(&object["metadata"]).unwrap_or_default(), object)
    }

    pub fn name(&self) -> &str {
        self.meta.name.as_deref().unwrap_or_default()
    }

    pub fn shard(&self) -> Option<&str> {
        self.meta.labels.as_ref()?.get(SHARD_LABEL).map(String::as_str)
    }

    /// It changes with the spec, and when the resource is deleted or made anew.
    pub fn edition(&self) -> String {
        format!("{:?} {:?} {}", self.meta.uid, self.meta.generation, self.meta.deletion_timestamp.is_some())
    }
}

pub struct Cache<K: Custom> {
    objects: RwLock<BTreeMap<Key, Arc<Stored<K>>>>,
    /// The watches that have not finished their first listing.
    filling: AtomicUsize,
}

impl<K: Custom> Cache<K> {
    /// Watches `namespaces`, or all if there are none, and tells `changes` of each change.
    pub fn start(client: &Client, namespaces: &[String], labels: &str, changes: &watch::Sender<()>) -> Arc<Self> {
        let scopes: Vec<_> =
            if namespaces.is_empty() { vec![None] } else { namespaces.iter().cloned().map(Some).collect() };
        let cache = Arc::new(Self { objects: RwLock::default(), filling: scopes.len().into() });
        for namespace in scopes {
            let events = events(client.clone(), &kind::<K>(), namespace.as_deref(), labels);
            tokio::spawn(cache.clone().follow(events, namespace, changes.clone()));
        }
        cache
    }

    async fn follow(self: Arc<Self>, mut events: Events, namespace: Option<String>, changes: watch::Sender<()>) {
        let key =
            |meta: &ObjectMeta| (meta.namespace.clone().unwrap_or_default(), meta.name.clone().unwrap_or_default());
        let entry =
            |object: DynamicObject| (key(&object.metadata), Arc::new(Stored::new(object.metadata, &object.data)));
        let (mut listed, mut filled) = (BTreeMap::new(), false);
        while let Some(event) = events.next().await {
            let objects = || self.objects.write().unwrap_or_else(PoisonError::into_inner);
            match event {
                Ok(watcher::Event::Apply(object)) => {
                    let entry = entry(object);
                    objects().extend([entry]);
                }
                Ok(watcher::Event::Delete(object)) => drop(objects().remove(&key(&object.metadata))),
                Ok(watcher::Event::Init) => listed.clear(),
                Ok(watcher::Event::InitApply(object)) => listed.extend([entry(object)]),
                Ok(watcher::Event::InitDone) => {
                    let mut objects = objects();
                    objects.retain(|(other, _), _| namespace.as_ref().is_some_and(|own| own != other));
                    objects.append(&mut listed);
                    self.filling.fetch_sub(usize::from(!std::mem::replace(&mut filled, true)), Ordering::SeqCst);
                }
                Err(error) => tracing::warn!(kind = %K::kind(&()), %error, "a watch failed, and will be tried again"),
            }
            changes.send_replace(());
        }
    }

    pub fn is_filled(&self) -> bool {
        self.filling.load(Ordering::SeqCst) == 0
    }

    pub fn get(&self, namespace: &str, name: &str) -> Option<Arc<Stored<K>>> {
        self.objects.read().unwrap_or_else(PoisonError::into_inner).get(&(namespace.into(), name.into())).cloned()
    }

    pub fn all(&self) -> Vec<(Key, Arc<Stored<K>>)> {
        self.objects
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .iter()
            .map(|(key, stored)| (key.clone(), stored.clone()))
            .collect()
    }

    /// Those in one namespace that `wanted` accepts.
    pub fn find(&self, namespace: &str, wanted: impl Fn(&Stored<K>) -> bool) -> Vec<Arc<Stored<K>>> {
        let objects = self.objects.read().unwrap_or_else(PoisonError::into_inner);
        let local =
            objects.range((namespace.to_owned(), String::new())..).take_while(|((other, _), _)| other == namespace);
        local.map(|(_, stored)| stored).filter(|stored| wanted(stored)).cloned().collect()
    }
}

type Events = futures::stream::BoxStream<'static, watcher::Result<watcher::Event<DynamicObject>>>;

fn events(client: Client, kind: &ApiResource, namespace: Option<&str>, labels: &str) -> Events {
    let api = match namespace {
        Some(namespace) => Api::namespaced_with(client, namespace, kind),
        None => Api::all_with(client, kind),
    };
    watcher(api, watcher::Config::default().labels(labels).page_size(25)).default_backoff().boxed()
}
