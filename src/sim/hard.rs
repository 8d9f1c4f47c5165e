//! Systems that each break an assumption on which a simple learner would rely.

use super::{Scenario, Step, listed, range};

const GIB: f64 = 1_073_741_824.0;
const SERVICE: &str = "load>latency cpu>latency memory>latency";

/// A service with two limits, in cores and in bytes.
fn service(name: &'static str, about: &'static str, mechanism: fn(&mut Step)) -> Scenario {
    let controls = [range("cpu", 0.2, 4.0), range("memory", 0.25 * GIB, 4.0 * GIB)];
    Scenario { about, ..Scenario::new(name, controls, "load latency", SERVICE, "always(latency < 100)", mechanism) }
}

/// A service with one limit.
fn simple(name: &'static str, about: &'static str, measured: &str, edges: &str, mechanism: fn(&mut Step)) -> Scenario {
    Scenario {
        about,
        ..Scenario::new(name, [range("cpu", 0.2, 4.0)], measured, edges, "always(latency < 100)", mechanism)
    }
}

fn never_varied(step: &mut Step) {
    let (cpu, memory, load) = (step.control(2.5), step.control(2.0 * GIB), 50.0 + 6.0 * step.drifting(0.6));
    let latency = (15.0 + 0.9 * load / cpu + 30.0 * (GIB / memory).powf(1.5)) * step.jitter(0.06);
    step.measure([load, latency]);
}

fn sliver(step: &mut Step) {
    let (cpu, memory) = (step.control_within(2.8, 3.0), step.control_within(2.9 * GIB, 3.1 * GIB));
    let load = 50.0 + 6.0 * step.drifting(0.6);
    // Flat where the history is, and steep elsewhere.
    let latency = (40.0 + 0.2 * load + 60.0 * (1.6 / cpu).powi(5) + 40.0 * (GIB / memory).powi(3)) * step.jitter(0.05);
    step.measure([load, latency]);
}

fn cliff(step: &mut Step) {
    let (cpu, memory, load) = (step.control(3.0), step.control(3.0 * GIB), 50.0 + 6.0 * step.normal());
    let latency = (30.0 + 0.8 * load / cpu + if memory < 1.37 * GIB { 900.0 } else { 0.0 }) * step.jitter(0.05);
    step.measure([load, latency]);
}

fn spikes(step: &mut Step) {
    let cpu = step.control_within(0.2, 4.0);
    let pause = if step.uniform(0.0, 1.0) < 0.002 + 0.06 / (cpu * cpu) { step.uniform(150.0, 600.0) } else { 0.0 };
    let latency = (30.0 + 8.0 / cpu) * step.jitter(0.08) + pause;
    step.measure([latency]);
}

fn growing_noise(step: &mut Step) {
    let cpu = step.control(3.2);
    let latency = 60.0 + 28.0 / cpu.powf(1.3) * step.normal();
    step.measure([latency]);
}

/// A stall costs the same at any limit and any load. It is the rule at low limits, and the exception at high ones.
fn stalls(step: &mut Step) {
    let usual = step.dial(0.2, 4.0);
    let (cpu, load) = (step.control(usual), 50.0 + 10.0 * step.drifting(0.8));
    let stalled = step.uniform(0.0, 1.0) < 0.05 + 0.6 / (1.0 + (cpu / 1.2).powi(4));
    let latency = if stalled { 92.0 } else { 0.9 * load } * step.jitter(0.08);
    step.measure([load, latency]);
}

fn islands(step: &mut Step) {
    let (cpu, memory, load) =
        (step.control_within(0.2, 4.0), step.control_within(0.25 * GIB, 4.0 * GIB) / GIB, 50.0 + 5.0 * step.normal());
    let hollow = |x: f64, y: f64| (-((cpu - x).powi(2) + (memory - y).powi(2)) / 0.9).exp();
    let latency = (110.0 + 0.4 * load - 85.0 * (hollow(1.1, 1.2) + hollow(3.1, 3.0))) * step.jitter(0.04);
    step.measure([load, latency]);
}

fn autoscaler(step: &mut Step) {
    let load = 60.0 * (0.4 * step.drifting(0.8)).exp();
    let usual = (load / 35.0 * step.jitter(0.3)).clamp(0.2, 4.0);
    let latency = (20.0 + 1.6 * load / step.control(usual)) * step.jitter(0.05);
    step.measure([load, latency]);
}

/// The limit is low only when the unmeasured demand is, so in the history a low limit looks harmless.
fn hidden_cause(step: &mut Step) {
    let demand = step.uniform(0.1, 1.0);
    let usual = (3.6 * demand * step.jitter(0.08)).clamp(0.2, 4.0);
    let latency = (20.0 + 130.0 * demand / step.control(usual)) * step.jitter(0.05);
    step.measure([latency]);
}

fn mediator(step: &mut Step) {
    let demand = step.normal();
    let usual = (2.1 + 0.6 * demand + 0.6 * step.normal()).clamp(0.2, 4.0);
    let queue = 10.0 - 1.2 * step.control(usual) + 1.6 * step.normal();
    let latency = 25.0 + 6.0 * queue + 9.0 * demand + 2.0 * step.normal();
    step.measure([queue, latency]);
}

fn slow_load(step: &mut Step) {
    let (cpu, load) = (step.control_within(1.5, 3.5), 60.0 * (0.3 * step.drifting(0.9)).exp());
    let latency = (20.0 + 1.6 * load / cpu) * step.jitter(0.08);
    step.measure([load, latency]);
}

/// The load acts one step late, and the limit through a backlog that lingers.
fn lagged(step: &mut Step) {
    let (cpu, load) = (step.control(3.0), 60.0 + 10.0 * step.drifting(0.3));
    let earlier = step.delayed(load);
    let backlog = step.carry(|last| 0.3 * last.unwrap_or(earlier / cpu) + earlier / cpu);
    let latency = (25.0 + 1.1 * backlog) * step.jitter(0.04);
    step.measure([load, latency]);
}

fn slowed_by(step: &mut Step, factor: f64) {
    let (cpu, load) = (step.control(3.0), 50.0 + 5.0 * step.drifting(0.4));
    let latency = (15.0 + 1.1 * factor * load / cpu) * step.jitter(0.04);
    step.measure([load, latency]);
}

/// The power is measured precisely, and steps by a little every so often, as when a neighbour comes or goes.
fn restless(step: &mut Step) {
    let (cpu, load) = (step.control(3.0), 50.0 + 5.0 * step.drifting(0.4));
    let neighbours = (step.time / 70.0).floor() % 3.0;
    let power = (60.0 + 4.0 * cpu + 0.6 * neighbours) * step.jitter(0.002);
    let latency = (15.0 + 1.1 * load / cpu) * step.jitter(0.04);
    step.measure([load, latency, power]);
}

/// Six stages in a row, each with its own limit and a share of the next one's; the last limit is listed.
fn wide(step: &mut Step) {
    let limits =
        [0, 1, 2, 3, 4, 5].map(|stage| if stage == 5 { step.control(3.0) } else { step.control_within(1.8, 2.2) });
    let load = 1.0 + 0.06 * step.drifting(0.7);
    step.measure([load]);
    for (stage, limit) in limits.iter().enumerate() {
        let delay = load * (45.0 / limit + 15.0 / limits[stage ^ 1]) * step.jitter(0.05);
        let power = 20.0 + 15.0 * limit + 1.5 * step.normal();
        step.measure([delay, power]);
    }
}

fn entangled(step: &mut Step) {
    let limits = [(); 6].map(|()| step.control_within(0.5, 4.0));
    let latency = (10.0 + limits.iter().map(|limit| 24.0 / limit).sum::<f64>()) * step.jitter(0.04);
    step.measure([latency]);
}

fn many_controls() -> [Scenario; 2] {
    let each = |text: &str, between: &str| {
        (0..6)
            .map(|i| text.replace('#', &i.to_string()).replace('@', &(i ^ 1).to_string()))
            .collect::<Vec<_>>()
            .join(between)
    };
    let stage = |i: usize| {
        if i == 5 { listed("cpu5", &[0.5, 1.0, 2.0, 3.0, 4.0]) } else { range(&format!("cpu{i}"), 0.5, 4.0) }
    };
    let (measured, edges) =
        (format!("load {}", each("delay# power#", " ")), each("load>delay# cpu#>delay# cpu@>delay# cpu#>power#", " "));
    let wide = Scenario::new(
        "wide",
        (0..6).map(stage),
        &measured,
        &edges,
        &format!("always({})", each("delay# < 70 and power# < 78", " and ")),
        wide,
    );
    let stages = (0..6).map(|i| range(&format!("cpu{i}"), 0.5, 4.0));
    let entangled =
        Scenario::new("entangled", stages, "latency", &each("cpu#>latency", " "), "always(latency < 110)", entangled);
    [
        Scenario { about: "six controls, one of them listed, and twelve targets", budget: 60.0, steps: 340, ..wide },
        Scenario { about: "six controls that all bear on one target", budget: 20.0, steps: 110, ..entangled },
    ]
}

pub fn scenarios() -> Vec<Scenario> {
    let loaded = |name, about, mechanism| simple(name, about, "load latency", "load>latency cpu>latency", mechanism);
    let temporal = |name, about, formula: &str| Scenario {
        formula: formula.into(),
        horizon: 9,
        history: 2000,
        budget: 15.0,
        ..loaded(name, about, slow_load)
    };
    let drift = |name, about, mechanism| Scenario {
        stationary: false,
        budget: 60.0,
        steps: 420,
        ..loaded(name, about, mechanism)
    };
    let mut scenarios = vec![
        service("never-varied", "neither limit ever changed; cores and bytes", never_varied),
        service("sliver", "the history covers a flat sliver of the range", sliver),
        service("cliff", "below some memory limit the service collapses, with no warning", cliff),
        Scenario {
            history: 2000,
            ..simple("spikes", "rare pauses, more frequent at low limits", "latency", "cpu>latency", spikes)
        },
        simple("growing-noise", "the mean stays flat while the noise grows", "latency", "cpu>latency", growing_noise),
        Scenario {
            history: 40_000,
            budget: 0.0,
            steps: 0,
            ..loaded("stalls", "noise whose shape changes with the limit", stalls)
        },
        service("islands", "two separate safe areas", islands),
        Scenario {
            history: 2000,
            budget: 0.0,
            steps: 0,
            ..simple(
                "autoscaler",
                "the limit follows the measured load",
                "load latency",
                "load>cpu load>latency cpu>latency",
                autoscaler,
            )
        },
        simple(
            "hidden-cause",
            "the limit follows a demand that is not measured",
            "latency",
            "demand>cpu demand>latency cpu>latency",
            hidden_cause,
        ),
        Scenario {
            history: 8000,
            budget: 0.0,
            steps: 0,
            ..simple(
                "mediator",
                "identifiable only through a queue",
                "queue latency",
                "demand>cpu demand>latency cpu>queue queue>latency",
                mediator,
            )
        },
        temporal(
            "recovers",
            "a slow load, under `eventually`",
            "always(latency > 100 implies eventually[1,3](latency < 100))",
        ),
        temporal("until", "a slow load, under `until`", "latency < 130 until[2,7] always[0,2](latency < 90)"),
        simple(
            "lagged",
            "causes that act late and linger",
            "load latency",
            "load>>backlog backlog>>backlog cpu>backlog backlog>latency",
            lagged,
        ),
        drift("sudden-drift", "a release doubles the work at step 200", |step| {
            slowed_by(step, if step.time > 200.0 { 2.0 } else { 1.0 });
        }),
        drift("gradual-drift", "the work grows a little at every step", |step| {
            slowed_by(step, 1.0 + step.time / 500.0);
        }),
        Scenario {
            formula: "always(latency < 100 and power < 95)".into(),
            ..simple(
                "restless",
                "a precise metric shifts a little, far from its threshold",
                "load latency power",
                "load>latency cpu>latency cpu>power",
                restless,
            )
        },
        Scenario { graph: None, ..service("no-graph", "as never-varied, with no graph", never_varied) },
    ];
    scenarios.extend(many_controls());
    scenarios
}
