//! Plates: structure that is stated once and repeated for each member of a set.
//!
//! In a text, `${du}` stands for the member of the plate `du`, and `${du.cu}` for that member's entry in its map `cu`.

use std::collections::BTreeMap;

/// The most copies that one template may stand for.
const MAX_COPIES: usize = 10_000;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Plate {
    pub name: String,
    pub members: Vec<String>,
    /// Each has one entry for each member.
    pub maps: BTreeMap<String, Vec<String>>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Plates(pub Vec<Plate>);

/// A member of each of some plates: pairs of positions.
pub type Binding = Vec<(usize, usize)>;

/// Each `${…}` in `text`: where it is, its plate, and its map.
fn placeholders(text: &str) -> impl Iterator<Item = (std::ops::Range<usize>, &str, Option<&str>)> {
    text.match_indices("${").filter_map(|(start, _)| {
        let rest = &text[start + 2..];
        let inner = &rest[..rest.find(|c: char| !(c.is_ascii_alphanumeric() || c == '_' || c == '.'))?];
        let (plate, map) = inner.split_once('.').map_or((inner, None), |(plate, map)| (plate, Some(map)));
        rest[inner.len()..].starts_with('}').then_some((start..start + inner.len() + 3, plate, map))
    })
}

impl Plates {
    pub fn find(&self, name: &str) -> Result<usize, String> {
        let hint = || crate::text::suggestion(name, self.0.iter().map(|plate| &plate.name));
        self.0
            .iter()
            .position(|plate| plate.name == name)
            .ok_or_else(|| format!("the graph has no plate `{name}`{}", hint()))
    }

    /// Every combination of members of the plates that `texts` name.
    pub fn bindings(&self, texts: &[&str]) -> Result<Vec<Binding>, String> {
        let mut bindings = vec![Binding::new()];
        let mut bound = Vec::new();
        for (_, name, _) in texts.iter().flat_map(|text| placeholders(text)) {
            let plate = self.find(name)?;
            let members = self.0[plate].members.len();
            if bound.contains(&plate) {
                continue;
            }
            if bindings.len() * members > MAX_COPIES {
                return Err(format!("this stands for more than {MAX_COPIES} copies"));
            }
            bound.push(plate);
            bindings = bindings
                .iter()
                .flat_map(|binding| (0..members).map(move |member| [&binding[..], &[(plate, member)]].concat()))
                .collect();
        }
        Ok(bindings)
    }

    /// `text` with the members of `binding` put in. A `${…}` that names no plate stays, as PromQL has its own.
    pub fn substitute(&self, text: &str, binding: &Binding) -> Result<String, String> {
        let (mut out, mut copied) = (String::new(), 0);
        for (place, name, map) in placeholders(text) {
            let Ok(number) = self.find(name) else { continue };
            let plate = &self.0[number];
            let member = binding
                .iter()
                .rev()
                .find(|(bound, _)| *bound == number)
                .ok_or_else(|| format!("nothing here says which member of `{name}` is meant"))?
                .1;
            let missing = |map| {
                format!("the plate `{name}` has no map `{map}`{}", crate::text::suggestion(map, plate.maps.keys()))
            };
            let values = map.map_or(Ok(&plate.members), |map| plate.maps.get(map).ok_or_else(|| missing(map)))?;
            out.extend([&text[copied..place.start], values.get(member).map_or("", String::as_str)]);
            copied = place.end;
        }
        Ok(out + &text[copied..])
    }
}
