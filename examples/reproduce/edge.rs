//! The paper's illustrative example: both scenarios, both estimators, and the three ablations of each.

use std::path::Path;

use anyhow::{Context, Result};
use saferegion::learner::{Baseline, Estimator, Learner, Outcome};
use saferegion::region::Region;
use saferegion::report::plot::{Axis, Plot, sheet};
use saferegion::sim::{self, Scenario, Truth};

use crate::study::{curve, header, rows, size_against_violations, snapshots};

const STEPS: [usize; 4] = [10, 20, 36, 50];
const CELLS: u32 = 50;
const PAPER: Baseline = Baseline { beta: Some(4.0), causal_prior: true, safety_constraint: true, cost_scaling: true };

fn variants(scenario: &Scenario) -> [(&'static str, [Scenario; 4]); 2] {
    let usual = || scenario.clone();
    let paper = |options| Scenario { estimator: Estimator::Probability(options), ..usual() };
    let ablations = [
        PAPER,
        Baseline { causal_prior: false, ..PAPER },
        Baseline { safety_constraint: false, ..PAPER },
        Baseline { cost_scaling: false, ..PAPER },
    ];
    [
        // The default estimator has no switches: it loses its graph, its limit on risk, or any difference in cost.
        (
            "Mechanism",
            [
                usual(),
                Scenario { graph: None, ..usual() },
                Scenario { risk: 1.0, ..usual() },
                Scenario { cost: "2", ..usual() },
            ],
        ),
        ("Probability", ablations.map(paper)),
    ]
}

fn picture(title: &str, truth: &Truth, learner: &Learner, region: &Region) -> Plot {
    let mut plot = Plot::new(title, Axis::new("cpu", 0.0, 1.0), Some(Axis::new("memory", 0.0, 1.0)));
    let at = |cell: u32, offset: f64| (f64::from(cell) + offset) / f64::from(CELLS);
    for row in 0..CELLS {
        let safe: Vec<_> = (0..CELLS).filter(|&column| truth.is_safe(&[at(column, 0.5), at(row, 0.5)])).collect();
        for run in safe.chunk_by(|a, b| a + 1 == *b) {
            plot.rectangle("true", [at(run[0], 0.0), at(row, 0.0)], [at(run[run.len() - 1], 1.0), at(row, 1.0)]);
        }
    }
    region
        .boxes
        .iter()
        .for_each(|sides| plot.rectangle("safe", [sides[0].min, sides[1].min], [sides[0].max, sides[1].max]));
    for (trial, _) in learner.evidence().trials() {
        plot.dot(
            if trial.outcome == Outcome::Violated { "violated" } else { "held" },
            [trial.setting[0], trial.setting[1]],
            "",
        );
    }
    for (class, meaning) in [("true", "true region"), ("safe", "published"), ("held", "held"), ("violated", "violated")]
    {
        plot.explain(class, meaning);
    }
    plot
}

pub fn run(directory: &Path, seeds: u64) -> Result<()> {
    let (mut table, mut regions, mut sizes) = (header(seeds), Vec::new(), Vec::new());
    for name in ["edge-steady", "edge-drift"] {
        let scenario = sim::find(name).context(name)?;
        let problem = scenario.problem()?;
        let truths = STEPS.map(|step| Truth::new(&scenario, &problem, step));
        regions.extend(snapshots(&scenario, 0, &STEPS, |i, learner, region| {
            picture(&format!("{name}, step {} (simulated)", STEPS[i]), &truths[i], learner, &region)
        })?);
        for (estimator, scenarios) in variants(&scenario) {
            let named = ["whole", "no prior", "no safety", "no cost scaling"].into_iter().zip(&scenarios);
            let curves = named
                .map(|(variant, scenario)| curve(variant, scenario, seeds, &STEPS, &truths))
                .collect::<Result<Vec<_>>>()?;
            table += &rows(&scenario, &format!("{estimator}, "), &curves);
            sizes.push(size_against_violations(&format!("{name}, {estimator} (simulated)"), &curves));
        }
    }
    std::fs::write(directory.join("edge-regions.svg"), sheet(&regions, STEPS.len()))?;
    std::fs::write(directory.join("edge-sizes.svg"), sheet(&sizes, 2))?;
    Ok(std::fs::write(directory.join("edge.md"), table)?)
}
