//! What is to be learned, checked once, and what the graph says about how.

use crate::causal::{Edge, Effect, Estimand, Graph, Route, Set};
use crate::formula::{self, Expression, Formula, Node};
use crate::region::Control;

pub const MAX_CONTROLS: usize = 16;
/// The most controls that may bear on one part of a formula. A box is checked at every one of its corners.
pub const MAX_JOINT_CONTROLS: usize = 10;
/// How many further steps a control must have been still, where its effect lingers.
const LINGERING_STEPS: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Estimator {
    Mechanism,
    Probability(Baseline),
}

/// The options of the paper's own estimator.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Baseline {
    /// `None` computes it as the paper's Appendix A does.
    pub beta: Option<f64>,
    pub causal_prior: bool,
    pub safety_constraint: bool,
    pub cost_scaling: bool,
}

/// How the learner is to go about it.
#[derive(Debug, Clone)]
pub struct Policy {
    pub confidence: f64,
    /// The highest predicted chance of a violation at which an intervention may start.
    pub risk: f64,
    pub budget: f64,
    pub cost: Expression,
    /// Steps to watch before the first decision.
    pub watch: usize,
    /// For each control, the furthest an intervention may go past the values seen so far.
    pub max_steps: Vec<Option<f64>>,
    pub estimator: Estimator,
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Formula(formula::Error),
    #[error("{0}")]
    Cost(formula::Error),
    #[error("`{name}` is not a measured variable of the graph{hint}")]
    Control { index: usize, name: String, hint: String },
    #[error(
        "give between 1 and {MAX_CONTROLS} controls, of which at most {MAX_JOINT_CONTROLS} bear on one part of the formula"
    )]
    ControlCount,
}

/// A column, some steps earlier.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Input {
    pub column: usize,
    pub lag: usize,
}

/// How unforced rows are used for one variable.
#[derive(Debug, Clone)]
pub enum History {
    Direct,
    /// Through an estimand, whose nodes are these inputs.
    Indirect(Estimand, Vec<(usize, Input)>),
    /// Only for a setting that never changed, for this reason.
    Unusable(String),
}

/// How one of the formula's variables is modelled.
#[derive(Debug, Clone)]
pub struct Plan {
    pub column: usize,
    /// The controls that reach it, each with the lags over which it must have been still.
    pub controls: Vec<(usize, std::ops::RangeInclusive<usize>)>,
    pub context: Vec<Input>,
    /// For each of the context, whether leaving it out could bias the effect.
    pub confounders: Vec<bool>,
    pub history: History,
}

impl Plan {
    pub fn axes(&self) -> Vec<usize> {
        self.controls.iter().map(|(axis, _)| *axis).collect()
    }
}

/// Conjuncts of the formula that depend on the same few controls, and are simulated together.
#[derive(Debug, Clone)]
pub struct Group {
    pub axes: Vec<usize>,
    pub conjuncts: Vec<Node>,
    /// The formula's variables that they read.
    pub variables: Vec<usize>,
}

#[derive(Debug, Clone)]
pub struct Problem {
    pub controls: Vec<Control>,
    pub formula: Formula,
    pub safety_level: f64,
    pub policy: Policy,
    /// The variables that a row holds: the controls, then only what the models need.
    pub columns: Vec<String>,
    /// One for each of the formula's variables.
    pub(super) plans: Vec<Plan>,
    pub(super) groups: Vec<Group>,
    cost_axes: Vec<usize>,
}

impl Problem {
    /// Without a graph, every control may reach every variable, and anything may confound them.
    pub fn new(
        graph: Option<&Graph>,
        controls: Vec<Control>,
        formula: Formula,
        safety_level: f64,
        policy: Policy,
    ) -> Result<Self, Error> {
        if !(1..=MAX_CONTROLS).contains(&controls.len()) {
            return Err(Error::ControlCount);
        }
        let mut columns: Vec<_> = controls.iter().map(|c| c.name.clone()).collect();
        let cost_axes = policy.cost.variables.resolve(&columns, "a control").map_err(Error::Cost)?;
        let plans = match graph {
            Some(graph) => plan_with(graph, &formula, &mut columns)?,
            None => formula
                .variables
                .as_slice()
                .iter()
                .map(|name| plan_without(name, controls.len(), &mut columns))
                .collect(),
        };
        let groups = group(&formula, &plans)?;
        Ok(Self { controls, formula, safety_level, policy, columns, plans, groups, cost_axes })
    }

    /// What an intervention at `setting` costs, if that is a positive number.
    pub fn cost(&self, setting: &[f64]) -> Option<f64> {
        Some(self.policy.cost.evaluate(|v| setting[self.cost_axes[v]])).filter(|cost| cost.is_finite() && *cost > 0.0)
    }

    /// Some of a setting's controls, each on a scale from 0 to 1.
    pub(super) fn project(&self, setting: &[f64], axes: &[usize]) -> Vec<f64> {
        axes.iter().map(|&axis| self.controls[axis].domain.unit(setting[axis])).collect()
    }

    /// Whether the formula would hold if `row` went on for ever.
    pub fn passes(&self, row: &[f64]) -> bool {
        let value = |v| row[self.column(v)];
        (0..self.plans.len()).all(|v| !value(v).is_nan())
            && self.formula.root.steady(&|c| self.formula.comparisons[c].holds(&value))
    }

    /// Judges the last window of `rows`.
    pub fn judge(&self, rows: &[Vec<f64>]) -> super::Outcome {
        let window = &rows[rows.len().saturating_sub(self.formula.steps())..];
        let value = |v, t: usize| window[t][self.column(v)];
        match self.formula.evaluate(window.len(), value) {
            Some(verdict) if verdict.holds => super::Outcome::Held,
            _ if self.formula.is_broken(window.len(), value) => super::Outcome::Violated,
            _ => super::Outcome::Void,
        }
    }

    /// The column of one of the formula's variables.
    pub fn column(&self, variable: usize) -> usize {
        self.plans[variable].column
    }

    /// How many earlier rows it takes to explain a row.
    pub fn lead(&self) -> usize {
        let lags = |plan: &Plan| {
            plan.controls.iter().map(|(_, lags)| *lags.end()).chain(plan.context.iter().map(|c| c.lag)).max()
        };
        self.plans.iter().filter_map(lags).max().unwrap_or(0)
    }

    /// The variables about which unforced rows say nothing new, each with the reason.
    pub fn unidentified(&self) -> Vec<(&str, &str)> {
        let blocked = self.plans.iter().filter_map(|plan| match &plan.history {
            History::Unusable(reason) => Some((self.columns[plan.column].as_str(), reason.as_str())),
            _ => None,
        });
        blocked.collect()
    }

    /// Stops using unforced rows for each variable whose model would be wrong if one of `suspects`, or a hidden
    /// cause of both its ends, were missing from the graph.
    pub fn distrust(&mut self, graph: &Graph, suspects: &[Edge]) -> Result<(), Error> {
        let Some(doubtful) = graph.with_suspects(suspects).filter(|_| !suspects.is_empty()) else { return Ok(()) };
        let controls: Vec<_> = self.controls.iter().filter_map(|control| graph.find(&control.name)).collect();
        let control_set: Set = controls.iter().copied().collect();
        let steering = doubtful.ancestors(&control_set);
        for plan in self.plans.iter_mut().filter(|plan| plan.column >= controls.len()) {
            let Some(target) = graph.find(&self.columns[plan.column]) else { continue };
            let causes = doubtful.ancestors(&Set::from([target]));
            let Some(suspect) = suspects.iter().find(|suspect| causes.contains(&suspect.to)) else { continue };
            let (before, after) =
                (Effect::of(graph, &control_set, target), Effect::of(&doubtful, &control_set, target));
            let harmless = matches!(after.route, Route::Adjustment)
                && after.controls == before.controls
                && after.context.iter().all(|at| before.context.contains(at) || !steering.contains(&at.variable));
            if !harmless {
                let reached = doubtful.descendants(&control_set);
                plan.context
                    .retain(|input| graph.find(&self.columns[input.column]).is_some_and(|v| !reached.contains(&v)));
                plan.confounders = vec![false; plan.context.len()];
                plan.controls = lags_of(&after, &controls, self.formula.horizon);
                let [from, to] = [suspect.from, suspect.to].map(|v| &graph.variables()[v].name);
                plan.history = History::Unusable(format!("the history rejects the graph, as between {from} and {to}"));
            }
        }
        self.groups = group(&self.formula, &self.plans)?;
        Ok(())
    }

    /// The controls that, by the graph, reach none of the formula's variables.
    pub fn idle_controls(&self) -> Vec<&str> {
        let idle = |axis: &usize| !self.groups.iter().any(|group| group.axes.contains(axis));
        (0..self.controls.len()).filter(idle).map(|axis| self.controls[axis].name.as_str()).collect()
    }
}

fn column_of(name: &str, columns: &mut Vec<String>) -> usize {
    columns.iter().position(|c| c == name).unwrap_or_else(|| {
        columns.push(name.to_owned());
        columns.len() - 1
    })
}

fn plan_without(name: &str, controls: usize, columns: &mut Vec<String>) -> Plan {
    let column = column_of(name, columns);
    let (axes, history) = if column < controls {
        (column..column + 1, History::Direct)
    } else {
        (0..controls, History::Unusable("there is no graph".into()))
    };
    Plan {
        column,
        controls: axes.map(|axis| (axis, 0..=0)).collect(),
        context: Vec::new(),
        confounders: Vec::new(),
        history,
    }
}

fn plan_with(graph: &Graph, formula: &Formula, columns: &mut Vec<String>) -> Result<Vec<Plan>, Error> {
    let names = graph.names();
    let measured = |v: &usize| !graph.variables()[*v].hidden;
    let find = |(index, name): (usize, &String)| {
        let hint = || crate::text::suggestion(name, names.iter().filter(|n| *n != name));
        graph.find(name).filter(measured).ok_or_else(|| Error::Control { index, name: name.clone(), hint: hint() })
    };
    let controls: Vec<_> = columns.iter().enumerate().map(find).collect::<Result<_, _>>()?;
    let control_set: Set = controls.iter().copied().collect();
    let reached = graph.descendants(&control_set);
    let targets = formula.variables.resolve(&names, "a variable of the graph").map_err(Error::Formula)?;

    let mut plans = Vec::new();
    for (position, &target) in targets.iter().enumerate() {
        if !measured(&target) {
            let message = format!("`{}` is Latent, so it cannot be measured", names[target]);
            return Err(Error::Formula(formula.variables.error(position, message)));
        }
        if control_set.contains(&target) || !reached.contains(&target) {
            let column = column_of(&names[target], columns);
            let own = (column < controls.len()).then_some((column, 0..=0));
            plans.push(Plan {
                column,
                controls: own.into_iter().collect(),
                context: Vec::new(),
                confounders: Vec::new(),
                history: History::Direct,
            });
            continue;
        }
        let effect = Effect::of(graph, &control_set, target);
        let confounders = effect.confounders(graph);
        let reaching = lags_of(&effect, &controls, formula.horizon);
        let column = column_of(&names[target], columns);
        let mut input =
            |at: crate::causal::Lagged| Input { column: column_of(&names[at.variable], columns), lag: at.lag };
        let context = effect.context.iter().copied().map(&mut input).collect();
        let history = match effect.route {
            Route::Adjustment => History::Direct,
            Route::Blocked(reason) => History::Unusable(reason),
            Route::Estimand(estimand, unrolled) => {
                let inputs = estimand.mentioned().into_iter().map(|node| (node, input(unrolled.nodes[node]))).collect();
                History::Indirect(estimand, inputs)
            }
        };
        plans.push(Plan { column, controls: reaching, context, confounders, history });
    }
    Ok(plans)
}

/// The axes of the `controls` that have an effect, each with the lags over which it must have been still.
fn lags_of(effect: &Effect, controls: &[usize], horizon: usize) -> Vec<(usize, std::ops::RangeInclusive<usize>)> {
    let lags = |(axis, control)| {
        let &(shortest, longest): &(usize, usize) = effect.controls.get(control)?;
        Some((axis, shortest..=longest.min(shortest + LINGERING_STEPS.min(horizon))))
    };
    controls.iter().enumerate().filter_map(lags).collect()
}

/// Gathers the conjuncts under the largest sets of controls that any of them depends on.
fn group(formula: &Formula, plans: &[Plan]) -> Result<Vec<Group>, Error> {
    let describe = |conjunct: Node| {
        let variables: Set = conjunct.comparisons().iter().flat_map(|&c| formula.comparisons[c].variables()).collect();
        let axes: Set = variables.iter().flat_map(|&v| plans[v].axes()).collect();
        (axes, variables, conjunct)
    };
    let mut parts: Vec<_> = formula.root.conjuncts(formula.steps()).into_iter().map(describe).collect();
    parts.sort_by_key(|(axes, ..)| std::cmp::Reverse(axes.len()));
    let mut groups: Vec<Group> = Vec::new();
    for (axes, variables, conjunct) in parts {
        let home =
            groups.iter().position(|group| axes.iter().all(|axis| group.axes.contains(axis))).unwrap_or_else(|| {
                groups.push(Group { axes: axes.into_iter().collect(), conjuncts: Vec::new(), variables: Vec::new() });
                groups.len() - 1
            });
        let group = &mut groups[home];
        group.conjuncts.push(conjunct);
        group.variables = (&variables | &group.variables.iter().copied().collect()).into_iter().collect();
    }
    if groups.iter().any(|group| group.axes.len() > MAX_JOINT_CONTROLS) { Err(Error::ControlCount) } else { Ok(groups) }
}
