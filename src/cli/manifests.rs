//! Reads Kubernetes objects from files, folders and standard input.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use kube::Resource;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::input;
use crate::api::{CausalGraph, Checked, GROUP, SafeRegionLearning, SafetySpec};
use crate::text::{clip, suggestion};

const MAX_MIB: u64 = 16;
const MAX_FOLDER_DEPTH: usize = 32;
const KINDS: [&str; 3] = ["CausalGraph", "SafetySpec", "SafeRegionLearning"];

pub struct Object {
    /// The file that it came from.
    pub source: String,
    pub value: Value,
}

#[derive(Default)]
pub struct Manifests(pub Vec<Object>);

/// A learning, with the resources that it refers to.
pub struct Bundle {
    pub learning: SafeRegionLearning,
    pub graph: Option<CausalGraph>,
    pub spec: SafetySpec,
}

impl Bundle {
    pub fn check(&self) -> Result<Checked> {
        let rejections =
            self.graph.as_ref().and_then(|graph| graph.status.as_ref()).map_or(&[][..], |status| &status.rejections);
        let checked = self.learning.spec.check_doubting(
            self.graph.as_ref().map(|graph| &graph.spec),
            &self.spec.spec,
            rejections,
        );
        checked.with_context(|| {
            format!("SafeRegionLearning {}", self.learning.metadata.name.as_deref().unwrap_or_default())
        })
    }
}

impl Object {
    pub fn kind(&self) -> &str {
        self.value["kind"].as_str().unwrap_or_default()
    }

    pub fn name(&self) -> &str {
        self.value["metadata"]["name"].as_str().unwrap_or_default()
    }

    pub fn place(&self) -> String {
        format!("{}: {} {}", self.source, clip(self.kind(), 60), clip(self.name(), 253)).trim_end().to_owned()
    }

    pub fn parse<K: DeserializeOwned>(&self) -> Result<K> {
        serde_path_to_error::deserialize(&self.value)
            .map_err(|error| anyhow!("{}: {}: {}", self.place(), error.path(), clip(&error.inner().to_string(), 300)))
    }

    /// Parses one of our own resources, in whose spec an unknown field is a mistake.
    fn parse_strictly<K: DeserializeOwned + JsonSchema + Resource<DynamicType = ()>>(&self) -> Result<K> {
        if self.value["apiVersion"] != *K::api_version(&()) {
            bail!("{}: apiVersion: expected {}", self.place(), K::api_version(&()));
        }
        let mut settings = schemars::generate::SchemaSettings::default();
        settings.inline_subschemas = true;
        let schema = settings.into_generator().into_root_schema_for::<K>().to_value();
        unknown_field(&self.value["spec"], &schema["properties"]["spec"], "spec")
            .map_or_else(|| self.parse(), |error| bail!("{}: {error}", self.place()))
    }
}

/// The schemas that a value may match: `schema` itself and its alternatives.
fn alternatives(schema: &Value) -> Vec<&Value> {
    let nested = ["anyOf", "oneOf"].into_iter().filter_map(|key| schema[key].as_array()).flatten();
    nested.flat_map(alternatives).chain([schema]).collect()
}

fn unknown_field(value: &Value, schema: &Value, path: &str) -> Option<String> {
    let schemas = alternatives(schema);
    let fields: Vec<_> = schemas.iter().filter_map(|schema| schema["properties"].as_object()).flatten().collect();
    match value {
        Value::Array(items) => items
            .iter()
            .enumerate()
            .find_map(|(i, item)| unknown_field(item, &schema["items"], &format!("{path}[{i}]"))),
        Value::Object(entries) if !fields.is_empty() => {
            entries.iter().find_map(|(key, entry)| match fields.iter().find(|(name, _)| *name == key) {
                Some((_, schema)) => unknown_field(entry, schema, &format!("{path}.{key}")),
                None => Some(format!(
                    "{path}.{}: there is no such field{}",
                    clip(key, 100),
                    suggestion(key, fields.iter().map(|(name, _)| name))
                )),
            })
        }
        _ => None,
    }
}

impl Manifests {
    pub fn read(paths: &[PathBuf]) -> Result<Self> {
        let mut manifests = Self::default();
        paths.iter().try_for_each(|path| manifests.add_path(path, 0))?;
        Ok(manifests)
    }

    fn add_path(&mut self, path: &Path, depth: usize) -> Result<()> {
        if !path.is_dir() {
            return self.add_text(&input::name(path), &input::read(path, MAX_MIB)?);
        } else if depth > MAX_FOLDER_DEPTH {
            bail!("{}: folders nest more than {MAX_FOLDER_DEPTH} deep", path.display());
        }
        let entries = path
            .read_dir()
            .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>());
        let mut entries = entries.with_context(|| input::name(path))?;
        entries.sort();
        let is_manifest = |entry: &PathBuf| {
            entry
                .extension()
                .is_some_and(|ext| ["yaml", "yml", "json"].iter().any(|known| ext.eq_ignore_ascii_case(known)))
        };
        let visible =
            |entry: &&PathBuf| !entry.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        entries
            .iter()
            .filter(visible)
            .filter(|entry| entry.is_dir() || is_manifest(entry))
            .try_for_each(|entry| self.add_path(entry, depth + 1))
    }

    pub fn add_text(&mut self, source: &str, text: &str) -> Result<()> {
        // With YAML 1.1's Booleans, a variable could not be called `y` or `n`.
        let options = serde_saphyr::options! { strict_booleans: true, with_snippet: false };
        let documents: Vec<Value> = serde_saphyr::from_multiple_with_options(text, options)
            .map_err(|error| anyhow!("{source}: {}", clip(&error.to_string(), 400)))?;
        for document in documents.into_iter().filter(|document| !document.is_null()) {
            let listed = document["items"]
                .as_array()
                .filter(|_| document["kind"].as_str().is_some_and(|kind| kind.ends_with("List")))
                .cloned();
            for value in listed.unwrap_or_else(|| vec![document]) {
                let object = Object { source: source.into(), value };
                if object.value["apiVersion"].as_str().is_some_and(|version| version.starts_with(GROUP))
                    && !KINDS.contains(&object.kind())
                {
                    bail!("{}: kind: there is no such kind{}", object.place(), suggestion(object.kind(), KINDS));
                }
                self.0.push(object);
            }
        }
        Ok(())
    }

    /// The resource of one kind with this name, or the only one. Of several with one name, the last counts.
    pub fn one<K: DeserializeOwned + JsonSchema + Resource<DynamicType = ()>>(&self, name: Option<&str>) -> Result<K> {
        let kind = K::kind(&());
        let all: Vec<_> = self.0.iter().filter(|object| object.kind() == kind).collect();
        let names: std::collections::BTreeSet<_> = all.iter().map(|object| object.name()).collect();
        match (name, all.iter().rfind(|object| name.is_none_or(|name| object.name() == name))) {
            (None, Some(_)) if names.len() > 1 => {
                bail!("there are several of kind {kind}; choose one by name: {}", Vec::from_iter(names).join(", "))
            }
            (_, Some(object)) => object.parse_strictly(),
            (Some(name), None) => {
                bail!("the files hold no {kind} named `{}`{}", clip(name, 253), suggestion(name, names))
            }
            (None, None) => bail!("the files hold no {kind}"),
        }
    }

    pub fn has(&self, kind: &str) -> bool {
        self.0.iter().any(|object| object.kind() == kind)
    }

    pub fn bundle(&self, name: Option<&str>) -> Result<Bundle> {
        let learning: SafeRegionLearning = self.one(name)?;
        let graph = learning
            .spec
            .graph_ref
            .as_ref()
            .map(|graph| self.one(Some(&graph.name)).context("spec.graphRef"))
            .transpose()?;
        Ok(Bundle { spec: self.one(Some(&learning.spec.spec_ref.name)).context("spec.specRef")?, graph, learning })
    }
}
