//! An acyclic graph with no notion of time, and d-separation on it.

use std::collections::BTreeSet;

use petgraph::Direction::{self, Incoming, Outgoing};
use petgraph::algo::toposort;
use petgraph::graph::{DiGraph, NodeIndex};

/// Nodes, by number.
pub type Set = BTreeSet<usize>;

#[derive(Debug, Clone)]
pub struct Dag {
    graph: DiGraph<(), ()>,
    order: Vec<usize>,
    hidden: Vec<bool>,
}

impl Dag {
    /// One node for each entry of `hidden`. A cycle is refused with one of its nodes.
    pub fn new(hidden: Vec<bool>, edges: impl IntoIterator<Item = (usize, usize)>) -> Result<Self, usize> {
        let mut graph = DiGraph::new();
        let nodes: Vec<_> = hidden.iter().map(|_| graph.add_node(())).collect();
        for (from, to) in edges {
            graph.update_edge(nodes[from], nodes[to], ());
        }
        let order = toposort(&graph, None).map_err(|cycle| cycle.node_id().index())?;
        Ok(Self { order: order.into_iter().map(NodeIndex::index).collect(), graph, hidden })
    }

    pub fn is_hidden(&self, node: usize) -> bool {
        self.hidden[node]
    }

    /// Every node, causes first.
    pub fn order(&self) -> &[usize] {
        &self.order
    }

    fn neighbours(&self, node: usize, direction: Direction) -> impl Iterator<Item = usize> {
        self.graph.neighbors_directed(NodeIndex::new(node), direction).map(NodeIndex::index)
    }

    pub fn parents(&self, node: usize) -> impl Iterator<Item = usize> {
        self.neighbours(node, Incoming)
    }

    pub fn children(&self, node: usize) -> impl Iterator<Item = usize> {
        self.neighbours(node, Outgoing)
    }

    /// `nodes` and their ancestors, going past only those nodes that `through` accepts.
    pub fn ancestors(&self, nodes: &Set, through: impl Fn(usize) -> bool) -> Set {
        closure(nodes, |node| self.parents(node).filter(|_| through(node)).collect())
    }

    /// Whether `given` blocks every path between `x` and `y`.
    pub fn separated(&self, x: &Set, y: &Set, given: &Set) -> bool {
        self.connected(x, given, false).is_disjoint(y)
    }

    /// Whether `given` blocks every path from `x` to `y` once the edges out of `x` are cut.
    pub fn blocks_back_doors(&self, x: &Set, y: &Set, given: &Set) -> bool {
        self.connected(x, given, true).is_disjoint(y)
    }

    /// The nodes that an open path reaches from `x` (Shachter's Bayes ball).
    pub(super) fn connected(&self, x: &Set, given: &Set, cut: bool) -> Set {
        let mut seen = vec![[false; 2]; self.hidden.len()];
        let mut queue: Vec<_> = x.iter().map(|&node| (node, true)).collect();
        let mut reached = Set::new();
        while let Some((node, from_child)) = queue.pop() {
            if std::mem::replace(&mut seen[node][usize::from(from_child)], true) {
                continue;
            }
            let observed = given.contains(&node);
            if !observed {
                reached.insert(node);
                if !(cut && x.contains(&node)) {
                    queue.extend(self.children(node).map(|child| (child, false)));
                }
            }
            if observed != from_child {
                queue.extend(self.parents(node).map(|parent| (parent, true)));
            }
        }
        reached
    }
}

/// `start` and everything that repeated use of `next` reaches from it.
pub(super) fn closure(start: &Set, next: impl Fn(usize) -> Vec<usize>) -> Set {
    let mut found = start.clone();
    let mut queue: Vec<_> = start.iter().copied().collect();
    while let Some(node) = queue.pop() {
        queue.extend(next(node).into_iter().filter(|&other| found.insert(other)));
    }
    found
}
