//! The paper's two testbed scenarios, on invented mechanisms for every edge of the RAN graph.
//!
//! The loads, ranges, thresholds, horizons and costs are the paper's. No number that comes out is a measurement.

use super::{Scenario, Step, range};
use crate::causal::Graph;

/// 168 hours, in steps of 15 seconds.
const HISTORY: usize = 40_320;
/// How much CPU each DU needs for the same traffic.
const NEEDS: [f64; 4] = [0.9, 1.0, 1.1, 0.8];
/// The measured variables, in the order in which they are computed.
const OF_LINK: &str = "appetite offered snr mcs bler retransmissions backlog carried phy_delay delay throughput jitter";
const OF_DU: &str = "ues bandwidth gain cpu memory cpu_used throttled memory_used late_slots scheduler_latency power";
const OF_CU: &str = "sessions imbalance handovers cpu memory traffic cpu_used throttled memory_used power";
const BANDWIDTH: f64 = 5.0;
const MEMORY: f64 = 20e9;

/// What a host uses, the share of its demand that is throttled, and its power. Spare CPU goes into busy polling.
fn host(step: &mut Step, limit: f64, demand: f64) -> [f64; 3] {
    let used = (limit.min(demand) + 0.8 * (limit - demand).max(0.0)) * step.jitter(0.02);
    let throttled = (0.002 + 0.05 * (20.0 * (1.0 - limit / demand)).exp().ln_1p()) * step.jitter(0.04);
    [used, throttled, 62.0 + 12.5 * used + 1.2 * step.normal()]
}

/// The UEs in a CU's two cells, and its handovers. They take effect in the next step.
fn sessions(step: &mut Step, threshold: f64, moving: bool) -> ([f64; 2], f64) {
    let mut ues = [step.last(0).unwrap_or(5.0), step.last(1).unwrap_or(5.0)];
    let mut happens = || f64::from(moving && step.uniform(0.0, 1.0) < 0.15);
    let arrivals = [(); 2].map(|()| happens() - happens());
    let total = ues[0] + ues[1] + arrivals[0] + arrivals[1];
    if (6.0..=14.0).contains(&total) {
        ues[0] = (ues[0] + arrivals[0]).clamp(0.0, total);
        ues[1] = total - ues[0];
    }
    let handovers = f64::from(0.75 * (ues[0] - ues[1]).abs() > threshold);
    let moved = handovers.copysign(ues[0] - ues[1]);
    step.carry(|_| ues[0] - moved);
    step.carry(|_| ues[1] + moved);
    (ues, handovers)
}

struct Radio {
    offered: f64,
    snr: f64,
    mcs: f64,
    bler: f64,
    granted: f64,
}

fn radio(step: &mut Step, level: f64, offered: f64) -> Radio {
    let snr = level + step.normal();
    let mcs = 0.8 * snr - 20.0 * (step.last(0).unwrap_or(0.05) - 0.05) + 0.5 * step.normal();
    let bler = 0.05 * (0.3 * (mcs - 0.8 * snr)).exp() * step.jitter(0.2);
    step.carry(|_| bler);
    Radio { offered, snr, mcs, bler, granted: offered.min(BANDWIDTH * (1.4 + 0.16 * mcs) * (1.0 - bler)) }
}

struct Du {
    values: [f64; 11],
    radios: [Radio; 2],
    carried: [f64; 2],
    throttled: f64,
}

fn du(step: &mut Step, need: f64, cpu: f64, ues: f64, appetite: f64, handovers: f64) -> Du {
    let gain = step.dial(10.0, 50.0);
    let level = 16.0 + 0.25 * gain - 2.0 * step.drifting(0.95) - step.normal();
    let radios = [(); 2].map(|()| radio(step, level, ues * appetite));
    let demand = (0.15 + 0.04 * need * (radios[0].granted + radios[1].granted) + 0.08 * handovers) * step.jitter(0.02);
    let [used, throttled, power] = host(step, cpu, demand);
    let (memory, late) = ((1e9 + 2e7 * ues) * step.jitter(0.01), (throttled * step.jitter(0.04)).min(1.0));
    let latency = (0.02 + 0.004 * ues + 0.1 * throttled) * step.jitter(0.1);
    let carried = [0, 1].map(|link| radios[link].granted * (1.0 - late) * step.jitter(0.02));
    Du {
        values: [ues, BANDWIDTH, gain, cpu, MEMORY, used, throttled, memory, late, latency, power],
        radios,
        carried,
        throttled,
    }
}

/// `cpus` are those of the four DUs, then of the two CUs.
fn network(step: &mut Step, cpus: [f64; 6], threshold: f64, steering: bool) {
    let appetite = if steering { 0.75 } else { 2.0 };
    step.measure([threshold]);
    for cu in 0..2 {
        let (ues, handovers) = sessions(step, threshold, steering);
        let dus = [0, 1].map(|i| du(step, NEEDS[2 * cu + i], cpus[2 * cu + i], ues[i], appetite, handovers));
        let traffic = dus.iter().map(|du| du.carried[0] + du.radios[1].offered).sum::<f64>() * step.jitter(0.02);
        let demand = (0.1 + 0.016 * traffic) * step.jitter(0.02);
        let [used, throttled, power] = host(step, cpus[4 + cu], demand);
        let (memory, transit) =
            ((5e8 + 1e7 * (ues[0] + ues[1])) * step.jitter(0.01), 2.0 + 2.0 * throttled + 0.2 * step.normal());
        step.measure([
            ues[0] + ues[1],
            (ues[0] - ues[1]).abs(),
            handovers,
            cpus[4 + cu],
            MEMORY,
            traffic,
            used,
            throttled,
            memory,
            power,
        ]);
        for du in dus {
            step.measure(du.values);
            let midhaul = step.jitter(0.06);
            for (Radio { offered, snr, mcs, bler, granted }, carried) in du.radios.into_iter().zip(du.carried) {
                let retransmissions = 100.0 * granted * bler * step.jitter(0.1);
                let backlog = (0.03 * offered * offered + 0.05 * (offered - carried).max(0.0)) * step.jitter(0.05);
                let phy_delay = (1.0 + du.throttled) * step.jitter(0.05);
                let delay = (transit + phy_delay + 5.8 * backlog) * step.jitter(0.03);
                let throughput = carried * (1.0 - throttled.min(1.0)) * step.jitter(0.02);
                let jitter = ((0.6 + 0.26 * delay).powi(8) + (3.25 * handovers).powi(8)).powf(0.125)
                    * midhaul
                    * step.jitter(0.04);
                step.measure([
                    appetite,
                    offered,
                    snr,
                    mcs,
                    bler,
                    retransmissions,
                    backlog,
                    carried,
                    phy_delay,
                    delay,
                    throughput,
                    jitter,
                ]);
            }
        }
    }
}

fn allocation(step: &mut Step) {
    let cpus = [(); 6].map(|()| {
        let usual = step.dial(0.6, 1.0);
        step.control(usual)
    });
    let threshold = step.dial(0.0, 5.0);
    network(step, cpus, threshold, false);
}

fn steering(step: &mut Step) {
    let usual = step.dial(0.0, 5.0);
    let threshold = step.control(usual);
    let cpus = [(); 6].map(|()| step.dial(0.6, 1.0));
    network(step, cpus, threshold, true);
}

fn measured() -> Vec<String> {
    let mut names = vec!["threshold".to_owned()];
    for cu in 1..=2 {
        names.extend(OF_CU.split(' ').map(|name| format!("cu{cu}_{name}")));
        for du in 2 * cu - 1..=2 * cu {
            names.extend(OF_DU.split(' ').map(|name| format!("du{du}_{name}")));
            for link in ["uplink", "downlink"] {
                names.extend(OF_LINK.split(' ').map(|name| format!("du{du}_{link}_{name}")));
            }
        }
    }
    names
}

/// CPU allocation and traffic steering. `graph` is that of `examples/srsran/graph.yaml`.
pub fn scenarios(graph: &Graph) -> [Scenario; 2] {
    let units = ["du1", "du2", "du3", "du4", "cu1", "cu2"];
    let always = |parts: Vec<String>| format!("always({})", parts.join(" and "));
    let rates =
        units[..4].iter().flat_map(|du| ["uplink", "downlink"].map(|link| format!("{du}_{link}_throughput > 5")));
    let power = always(rates.chain(units.map(|unit| format!("{unit}_power < 95"))).collect());
    let jitter = always(units[..4].iter().map(|du| format!("{du}_uplink_jitter < 3.75")).collect());
    let common = |scenario: Scenario| Scenario {
        graph: Some(graph.clone()),
        measured: measured(),
        confidence: 0.7,
        budget: 100.0,
        history: HISTORY,
        ..scenario
    };
    let limits = units.map(|unit| range(&format!("{unit}_cpu"), 0.3, 3.0));
    [
        Scenario {
            about: "CPU allocation",
            horizon: 20,
            steps: 2_100,
            ..common(Scenario::new("ran-cpu", limits, "", "", &power, allocation))
        },
        Scenario {
            about: "traffic steering",
            horizon: 5,
            cost: "0.1",
            steps: 1_200,
            ..common(Scenario::new("ran-steering", [range("threshold", 0.0, 5.0)], "", "", &jitter, steering))
        },
    ]
}
