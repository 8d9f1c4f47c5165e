//! Estimands, evaluated on exact joint distributions of binary models, against exact interventions on those models.

use rand::RngExt;
use saferegion::causal::{Dag, Set, Table, identify};
use saferegion::numeric::rng;

/// Whether the effect of `x` on `y` is identifiable. If it is, the estimand must equal it.
fn agrees(hidden: &[bool], edges: &[(usize, usize)], x: &Set, y: &Set, seed: u64) -> bool {
    let dag = Dag::new(hidden.to_vec(), edges.iter().copied()).unwrap();
    let Ok(estimand) = identify(&dag, x, y) else { return false };
    let (count, mask) =
        (hidden.len(), |nodes: &mut dyn Iterator<Item = usize>| nodes.map(|node| 1 << node).sum::<usize>());
    let factor = |node: usize, state: usize| {
        let chance = rng(&[seed, node as u64, (state & mask(&mut dag.parents(node))) as u64]).random_range(0.1..0.9);
        if state >> node & 1 == 1 { chance } else { 1.0 - chance }
    };
    let weights = |forced: &Set| {
        (0..1 << count)
            .map(|state| (0..count).filter(|node| !forced.contains(node)).map(|node| factor(node, state)).product())
            .collect::<Vec<f64>>()
    };

    let mut joint = Table::new((0..count).filter(|&node| !hidden[node]).map(|node| (node, 2)));
    let cells: Vec<_> = (0..1_usize << count).map(|state| joint.cell(|node| state >> node & 1)).collect();
    cells.iter().zip(weights(&Set::new())).for_each(|(&cell, weight)| joint.mass[cell] += weight);
    let (estimated, intervened, fixed) = (estimand.evaluate(&joint), weights(x), mask(&mut x.iter().chain(y).copied()));
    for (state, &cell) in cells.iter().enumerate() {
        let exact: f64 = intervened
            .iter()
            .enumerate()
            .filter(|(other, _)| other & fixed == state & fixed)
            .map(|(_, weight)| weight)
            .sum();
        assert!(
            (estimated[cell] - exact).abs() < 1e-9,
            "{edges:?}, do {x:?}, on {y:?}: {} for {exact}",
            estimated[cell]
        );
    }
    true
}

#[test]
fn the_back_door_the_front_door_and_the_napkin() {
    let (x, y) = (Set::from([0]), Set::from([1]));
    for seed in 0..5 {
        assert!(agrees(&[false; 3], &[(2, 0), (2, 1), (0, 1)], &x, &y, seed));
        assert!(agrees(&[false, false, false, true], &[(0, 2), (2, 1), (3, 0), (3, 1)], &x, &y, seed));
        assert!(agrees(
            &[false, false, false, false, true, true],
            &[(3, 2), (2, 0), (0, 1), (4, 3), (4, 0), (5, 3), (5, 1)],
            &x,
            &y,
            seed
        ));
    }
}

#[test]
fn random_graphs_with_hidden_causes() {
    let identified = (0..300).filter(|&seed| {
        let mut rng = rng(&[seed]);
        let pairs = (0..8).flat_map(|from| (from + 1..8).map(move |to| (from, to)));
        let edges: Vec<_> = pairs.filter(|&(_, to)| to >= 3 && rng.random_bool(0.4)).collect();
        let (x, y) = (
            [3, 4, 5].into_iter().filter(|&node| node == 4 || rng.random_bool(0.3)),
            [6, 7].into_iter().skip(usize::from(seed % 2 == 0)),
        );
        agrees(&[true, true, true, false, false, false, false, false], &edges, &x.collect(), &y.collect(), seed)
    });
    assert!((100..290).contains(&identified.count()));
}
