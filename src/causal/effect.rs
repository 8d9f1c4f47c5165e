//! The effect of holding some controls still on one variable, in a graph with lags: what it depends on,
//! and whether and how unforced rows reveal it.

use std::collections::BTreeMap;

use super::dag::{Dag, Set};
use super::estimand::Estimand;
use super::graph::Graph;
use super::identify::{Hedge, identify};

/// The deepest past that is treated as measured, in steps.
const MAX_DEPTH: usize = 32;

/// A variable, `lag` steps before the present.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Lagged {
    pub variable: usize,
    pub lag: usize,
}

impl Lagged {
    /// `load`, or `load[t-1]`.
    pub fn name(self, graph: &Graph) -> String {
        let name = &graph.variables()[self.variable].name;
        if self.lag == 0 { name.clone() } else { format!("{name}[t-{}]", self.lag) }
    }
}

/// The causes of some outcomes, repeated for each step of the recent past. The earlier past is hidden.
#[derive(Debug, Clone)]
pub struct Unrolled {
    pub dag: Dag,
    pub nodes: Vec<Lagged>,
    /// The controls, at each measured step.
    pub treatments: Set,
    /// The outcomes, at the present step.
    pub outcomes: Set,
}

impl Unrolled {
    #[expect(
        clippy::expect_used,
        clippy::missing_panics_doc,
        reason = "a step has no cycle, and a lag only leads further back"
    )]
    pub fn new(graph: &Graph, controls: &Set, outcomes: &Set) -> Self {
        let variables = graph.ancestors(outcomes);
        let longest = |v: &usize| graph.causes(*v).iter().map(|e| e.lag).max().unwrap_or(0);
        // A path without repeats gathers at most one lag from each variable.
        let reach = variables.iter().map(longest).sum::<usize>();
        let depth = reach.min(3 * variables.iter().map(longest).max().unwrap_or(0)).min(MAX_DEPTH);
        let oldest = depth + (2 * reach).min(2 * MAX_DEPTH);

        let mut nodes: Vec<_> = outcomes.iter().map(|&variable| Lagged { variable, lag: 0 }).collect();
        let mut numbers: BTreeMap<_, _> = nodes.iter().copied().zip(0..).collect();
        let mut edges = Vec::new();
        let mut next = 0;
        while let Some(&node) = nodes.get(next) {
            for edge in graph.causes(node.variable) {
                let cause = Lagged { variable: edge.from, lag: node.lag + edge.lag };
                if cause.lag <= oldest {
                    let number = *numbers.entry(cause).or_insert_with(|| {
                        nodes.push(cause);
                        nodes.len() - 1
                    });
                    edges.push((number, next));
                }
            }
            next += 1;
        }
        let hidden = nodes.iter().map(|n| n.lag > depth || graph.variables()[n.variable].hidden).collect();
        let treated = |n: &Lagged| n.lag <= depth && controls.contains(&n.variable);
        let treatments = (0..nodes.len()).filter(|&n| treated(&nodes[n])).collect();
        let dag = Dag::new(hidden, edges).expect("unrolling keeps a graph acyclic");
        Self { dag, nodes, treatments, outcomes: (0..outcomes.len()).collect() }
    }

    pub fn identify(&self) -> Result<Estimand, Hedge> {
        identify(&self.dag, &self.treatments, &self.outcomes)
    }

    pub fn name(&self, graph: &Graph, node: usize) -> String {
        self.nodes[node].name(graph)
    }

    /// Why the effect is not identifiable, in words.
    pub fn obstacle(&self, graph: &Graph, hedge: &Hedge) -> String {
        let list = |nodes: Set| nodes.iter().take(8).map(|&n| self.name(graph, n)).collect::<Vec<_>>().join(", ");
        format!(
            "hidden causes tie {} to {}, and no measured variable separates their effect from it",
            list(&hedge.outer & &self.treatments),
            list(hedge.inner.clone())
        )
    }
}

/// How rows in which nobody forced the controls bear on an effect.
#[derive(Debug, Clone)]
pub enum Route {
    /// They count like forced rows, given the effect's context.
    Adjustment,
    /// They count through a formula over these nodes.
    Estimand(Estimand, Box<Unrolled>),
    /// They say nothing about settings that were not forced, for this reason.
    Blocked(String),
}

#[derive(Debug, Clone)]
pub struct Effect {
    /// Each control that reaches the target, with the shortest and the longest lag at which it does.
    pub controls: BTreeMap<usize, (usize, usize)>,
    /// The measured variables to condition on. No control reaches them.
    pub context: Vec<Lagged>,
    pub route: Route,
}

impl Effect {
    /// For each of the context, whether shared causes tie it to a control, directly or through others of the context.
    /// The rest are independent of those, so any of them may be left out.
    pub fn confounders(&self, graph: &Graph) -> Vec<bool> {
        let causes: Vec<_> = self.context.iter().map(|at| graph.ancestors(&Set::from([at.variable]))).collect();
        let (mut tied, mut roots) =
            (vec![false; causes.len()], graph.ancestors(&self.controls.keys().copied().collect()));
        while let Some(next) = (0..causes.len()).find(|&i| !tied[i] && !causes[i].is_disjoint(&roots)) {
            tied[next] = true;
            roots.extend(&causes[next]);
        }
        tied
    }

    /// The effect of `controls` on `target`.
    pub fn of(graph: &Graph, controls: &Set, target: usize) -> Self {
        let unrolled = Unrolled::new(graph, controls, &Set::from([target]));
        let Unrolled { dag, nodes, treatments, outcomes } = &unrolled;
        let reached = graph.descendants(controls);
        let usable = |n: usize| !dag.is_hidden(n) && !reached.contains(&nodes[n].variable);
        let held = |n: usize| controls.contains(&nodes[n].variable);

        let frontier = dag.ancestors(outcomes, |n| !usable(n) && !held(n));
        let mut lags = BTreeMap::new();
        for &Lagged { variable, lag } in frontier.iter().filter(|&&n| held(n)).map(|&n| &nodes[n]) {
            let (shortest, longest) = lags.entry(variable).or_insert((lag, lag));
            (*shortest, *longest) = (lag.min(*shortest), lag.max(*longest));
        }
        let causes: Set = frontier.iter().copied().filter(|&n| usable(n)).collect();
        let acting = treatments & &frontier;

        // If any set of such variables blocks the back doors, all of them together do.
        let mut context: Set = (0..nodes.len()).filter(|&n| usable(n)).collect();
        let route = if dag.blocks_back_doors(&acting, outcomes, &context) {
            for spare in (&context - &causes).into_iter().rev() {
                context.remove(&spare);
                if !dag.blocks_back_doors(&acting, outcomes, &context) {
                    context.insert(spare);
                }
            }
            Route::Adjustment
        } else {
            context = causes;
            match unrolled.identify() {
                Ok(estimand) => Route::Estimand(estimand, Box::new(unrolled.clone())),
                Err(hedge) => Route::Blocked(unrolled.obstacle(graph, &hedge)),
            }
        };
        Self { controls: lags, context: context.into_iter().map(|n| nodes[n]).collect(), route }
    }
}
