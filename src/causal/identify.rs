//! The complete identification algorithm (Tian and Pearl 2002; Shpitser and Pearl 2006), in its c-factor form.

use super::dag::{Dag, Set, closure};
use super::estimand::Estimand;

/// The obstacle to identification: `inner` cannot be told apart from the rest of `outer`, which holds a treatment.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hedge {
    pub outer: Set,
    pub inner: Set,
}

/// A formula for P(outcomes | do(treatments)) in terms of the distribution of the measured nodes.
///
/// A node that is free in it, but neither treatment nor outcome, may take any value.
pub fn identify(dag: &Dag, treatments: &Set, outcomes: &Set) -> Result<Estimand, Hedge> {
    let measured = |nodes: Set| -> Set { nodes.into_iter().filter(|&n| !dag.is_hidden(n)).collect() };
    let all = measured(dag.ancestors(outcomes, |_| true));
    let relevant = &measured(dag.ancestors(outcomes, |n| !treatments.contains(&n))) - treatments;
    let graph = Projection::new(dag, &all);
    let mut factors = Vec::new();
    for district in graph.districts(&relevant) {
        let home = graph.district(&district, &all);
        factors.push(graph.extract(&district, home.clone(), graph.observed_factor(&home, &all))?);
    }
    Ok(Estimand::sum(&relevant - outcomes, Estimand::product(factors)))
}

/// The measured nodes, with paths through hidden ones turned into direct and bidirected edges.
struct Projection {
    order: Vec<usize>,
    parents: Vec<Vec<usize>>,
    /// The hidden ancestors of each measured node, and the measured descendants of each hidden one.
    confounding: Vec<Vec<usize>>,
}

impl Projection {
    fn new(dag: &Dag, nodes: &Set) -> Self {
        let empty = vec![Vec::new(); dag.order().len()];
        let order = dag.order().iter().copied().filter(|n| nodes.contains(n)).collect();
        let mut projection = Self { order, parents: empty.clone(), confounding: empty };
        for &node in nodes {
            for cause in dag.ancestors(&dag.parents(node).collect(), |n| dag.is_hidden(n)) {
                if dag.is_hidden(cause) {
                    projection.confounding[node].push(cause);
                    projection.confounding[cause].push(node);
                } else {
                    projection.parents[node].push(cause);
                }
            }
        }
        projection
    }

    /// The nodes of `within` that bidirected paths inside it join to `seed`.
    fn district(&self, seed: &Set, within: &Set) -> Set {
        let siblings = |node: usize| {
            let shared = self.confounding[node].iter().flat_map(|&hidden| &self.confounding[hidden]);
            shared.copied().filter(|n| within.contains(n)).collect()
        };
        closure(seed, siblings)
    }

    fn districts(&self, within: &Set) -> Vec<Set> {
        let mut found: Vec<Set> = Vec::new();
        for &node in self.order.iter().rev().filter(|n| within.contains(n)) {
            if !found.iter().any(|district| district.contains(&node)) {
                found.push(self.district(&Set::from([node]), within));
            }
        }
        found
    }

    /// The c-factor of a district of the whole graph, each node conditioned on no more than it needs.
    fn observed_factor(&self, district: &Set, all: &Set) -> Estimand {
        let mut earlier = Set::new();
        let mut terms = Vec::new();
        for &node in self.order.iter().filter(|n| all.contains(n)) {
            earlier.insert(node);
            if district.contains(&node) {
                let own = self.district(&Set::from([node]), &earlier);
                let blanket = own.iter().flat_map(|&n| &self.parents[n]).chain(&own);
                terms
                    .push(Estimand::Conditional { of: node, given: blanket.copied().filter(|&n| n != node).collect() });
            }
        }
        Estimand::product(terms)
    }

    /// The c-factor of `wanted`, from that of a district that contains it.
    fn extract(&self, wanted: &Set, mut district: Set, mut factor: Estimand) -> Result<Estimand, Hedge> {
        loop {
            let ancestors =
                closure(wanted, |n| self.parents[n].iter().copied().filter(|p| district.contains(p)).collect());
            if &ancestors == wanted {
                return Ok(Estimand::sum(&district - wanted, factor));
            }
            if ancestors == district {
                return Err(Hedge { outer: district, inner: wanted.clone() });
            }
            let marginal = Estimand::sum(&district - &ancestors, factor);
            district = self.district(wanted, &ancestors);
            factor = self.split(&marginal, &ancestors, &district);
        }
    }

    /// The c-factor of one district of `nodes`, as a product of conditionals of their joint factor.
    fn split(&self, joint: &Estimand, nodes: &Set, district: &Set) -> Estimand {
        let order: Vec<_> = self.order.iter().copied().filter(|n| nodes.contains(n)).collect();
        let mut later = nodes.clone();
        let mut terms = Vec::new();
        // The conditionals of neighbours in the order telescope, so a run of them needs one ratio.
        for run in order.chunk_by(|a, b| district.contains(a) == district.contains(b)) {
            let before = later.clone();
            later.retain(|n| !run.contains(n));
            if district.contains(&run[0]) {
                let above = Estimand::sum(later.clone(), joint.clone());
                let first = before.len() == nodes.len();
                terms.push(if first { above } else { Estimand::ratio(above, Estimand::sum(before, joint.clone())) });
            }
        }
        Estimand::product(terms)
    }
}
