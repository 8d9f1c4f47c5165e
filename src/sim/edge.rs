//! The paper's illustrative example: an edge server whose latency depends on its CPU, its memory and the load.

use super::{Scenario, Step, range};

fn respond(step: &mut Step, load: f64, coupling: f64) {
    let [cpu, memory] = [(); 2].map(|()| {
        let usual = step.beta(0.5, 0.5);
        step.control(usual) - 0.5
    });
    step.measure([load, 34.3 * load + 250.0 * (cpu * cpu + memory * memory) + coupling * cpu * memory]);
}

fn steady(step: &mut Step) {
    let load = step.beta(2.0, 5.0);
    respond(step, load, 200.0);
}

fn drifting(step: &mut Step) {
    if step.time <= 10.0 {
        return steady(step);
    }
    respond(step, (0.1 * (step.time - 9.0)).min(1.0), 350.0 * (step.time / 2.0).sin());
}

pub fn scenarios() -> Vec<Scenario> {
    let edge = |name, mechanism| Scenario {
        horizon: 1,
        budget: 20.0,
        cost: "(0.5 + cpu)^2 + (0.5 + memory)^2",
        history: 0,
        watch: 10,
        steps: 50,
        ..Scenario::new(
            name,
            [range("cpu", 0.0, 1.0), range("memory", 0.0, 1.0)],
            "load latency",
            "load>latency cpu>latency memory>latency",
            "always(latency < 50)",
            mechanism,
        )
    };
    vec![
        Scenario { about: "the paper's Scenario 1", ..edge("edge-steady", steady) },
        Scenario {
            about: "the paper's Scenario 2: the load climbs and the region turns",
            stationary: false,
            ..edge("edge-drift", drifting)
        },
    ]
}
