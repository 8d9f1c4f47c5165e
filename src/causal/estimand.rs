//! A formula over conditional probabilities: its text, and its value on discrete data.

use std::fmt::Write;
use std::sync::Arc;

use super::dag::Set;

/// Nested estimands repeat their parts, so their text can be far longer than they are.
const MAX_TEXT: usize = 100_000;

#[derive(Debug, Clone, PartialEq)]
pub enum Estimand {
    Conditional { of: usize, given: Set },
    Product(Vec<Estimand>),
    Sum { over: Set, term: Arc<Estimand> },
    Ratio(Arc<Estimand>, Arc<Estimand>),
}

impl Estimand {
    pub(super) fn product(terms: Vec<Self>) -> Self {
        let flatten = |term| if let Self::Product(inner) = term { inner } else { vec![term] };
        match <[Self; 1]>::try_from(terms.into_iter().flat_map(flatten).collect::<Vec<_>>()) {
            Ok([only]) => only,
            Err(terms) => Self::Product(terms),
        }
    }

    pub(super) fn ratio(above: Self, below: Self) -> Self {
        Self::Ratio(Arc::new(above), Arc::new(below))
    }

    /// Sums `term` over some nodes, dropping each conditional that sums to one.
    pub(super) fn sum(mut over: Set, term: Self) -> Self {
        let mut terms = if let Self::Product(terms) = term { terms } else { vec![term] };
        loop {
            let free: Vec<_> = terms.iter().map(Self::free).collect();
            let alone = |node: &usize| over.contains(node) && free.iter().filter(|f| f.contains(node)).count() == 1;
            let vanishing = terms.iter().enumerate().find_map(|(i, term)| match term {
                Self::Conditional { of, .. } if alone(of) => Some((i, *of)),
                _ => None,
            });
            let Some((i, node)) = vanishing else { break };
            terms.remove(i);
            over.remove(&node);
        }
        let term = Self::product(terms);
        if over.is_empty() { term } else { Self::Sum { over, term: Arc::new(term) } }
    }

    /// The nodes whose values it depends on.
    pub fn free(&self) -> Set {
        self.nodes(false)
    }

    /// Every node that it mentions.
    pub fn mentioned(&self) -> Set {
        self.nodes(true)
    }

    fn nodes(&self, with_summed: bool) -> Set {
        match self {
            Self::Conditional { of, given } => given.iter().chain([of]).copied().collect(),
            Self::Product(terms) => terms.iter().flat_map(|t| t.nodes(with_summed)).collect(),
            Self::Sum { over, term } if with_summed => &term.nodes(true) | over,
            Self::Sum { over, term } => &term.nodes(false) - over,
            Self::Ratio(above, below) => &above.nodes(with_summed) | &below.nodes(with_summed),
        }
    }

    /// The formula as text. A summed variable gets a prime where its name is in `taken` or is summed further out.
    pub fn render(&self, taken: &Set, name: &impl Fn(usize) -> String) -> String {
        let mut text = String::new();
        let mut scope: Vec<_> = (taken | &self.free()).into_iter().collect();
        self.write(&mut text, &mut scope, name);
        crate::text::clip(&text, MAX_TEXT)
    }

    fn write(&self, out: &mut String, scope: &mut Vec<usize>, name: &impl Fn(usize) -> String) {
        let list = |nodes: &Set, scope: &[usize]| {
            let primes = |node| "'".repeat(scope.iter().filter(|&&n| n == node).count().saturating_sub(1));
            nodes.iter().map(|&node| name(node) + &primes(node)).collect::<Vec<_>>().join(", ")
        };
        match self {
            _ if out.len() > MAX_TEXT => {}
            Self::Conditional { of, given } => {
                let bar = if given.is_empty() { "" } else { " | " };
                let _ = write!(out, "P({}{bar}{})", list(&Set::from([*of]), scope), list(given, scope));
            }
            Self::Product(terms) if terms.is_empty() => out.push('1'),
            Self::Product(terms) => {
                for (i, term) in terms.iter().enumerate() {
                    out.push_str(if i > 0 { " " } else { "" });
                    term.write(out, scope, name);
                }
            }
            Self::Sum { over, term } => {
                scope.extend(over);
                let _ = write!(out, "sum_{{{}}}[", list(over, scope));
                term.write(out, scope, name);
                out.push(']');
                scope.truncate(scope.len() - over.len());
            }
            Self::Ratio(above, below) => {
                out.push('(');
                above.write(out, scope, name);
                out.push_str(") / (");
                below.write(out, scope, name);
                out.push(')');
            }
        }
    }

    /// Its value in every cell of `joint`. A condition that never occurs contributes no probability,
    /// so a distribution that the data cannot support sums to less than one.
    pub fn evaluate(&self, joint: &Table) -> Vec<f64> {
        let divide = |above: Vec<f64>, below: Vec<f64>| {
            above.into_iter().zip(below).map(|(a, b)| if b > 0.0 { a / b } else { 0.0 }).collect()
        };
        match self {
            Self::Conditional { of, given } => {
                let others = joint.nodes.iter().copied().filter(|n| n != of && !given.contains(n)).collect();
                let above = joint.sum_over(joint.mass.clone(), &others);
                let below = joint.sum_over(above.clone(), &Set::from([*of]));
                divide(above, below)
            }
            Self::Product(terms) => terms.iter().fold(vec![1.0; joint.mass.len()], |so_far, term| {
                so_far.into_iter().zip(term.evaluate(joint)).map(|(a, b)| a * b).collect()
            }),
            Self::Sum { over, term } => joint.sum_over(term.evaluate(joint), over),
            Self::Ratio(above, below) => divide(above.evaluate(joint), below.evaluate(joint)),
        }
    }
}

/// A joint distribution of discrete nodes. The first node changes fastest.
#[derive(Debug, Clone)]
pub struct Table {
    nodes: Vec<usize>,
    levels: Vec<usize>,
    pub mass: Vec<f64>,
}

impl Table {
    /// An empty table of `(node, number of levels)`.
    pub fn new(axes: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let (nodes, levels): (Vec<_>, Vec<_>) = axes.into_iter().unzip();
        Self { mass: vec![0.0; levels.iter().product()], nodes, levels }
    }

    /// The cell in which each node is at `level(node)`.
    pub fn cell(&self, level: impl Fn(usize) -> usize) -> usize {
        self.nodes.iter().zip(&self.levels).rev().fold(0, |cell, (&node, levels)| cell * levels + level(node))
    }

    /// Replaces each of `values` by the sum along the axes of `over`.
    fn sum_over(&self, mut values: Vec<f64>, over: &Set) -> Vec<f64> {
        let mut stride = 1;
        for (node, &levels) in self.nodes.iter().zip(&self.levels) {
            if over.contains(node) {
                for block in values.chunks_mut(stride * levels) {
                    for start in 0..stride {
                        let total = block[start..].iter().step_by(stride).sum();
                        block[start..].iter_mut().step_by(stride).for_each(|value| *value = total);
                    }
                }
            }
            stride *= levels;
        }
        values
    }
}
