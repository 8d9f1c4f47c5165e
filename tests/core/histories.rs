//! What is published from histories that are written out row by row.

use rand::RngExt;
use saferegion::learner::{Learner, Run};
use saferegion::numeric::{normal, rng};
use saferegion::region::Region;
use saferegion::sim::{self, Scenario};

/// Each row has the scenario's controls, and then its one target.
fn published(scenario: &Scenario, rows: Vec<Vec<f64>>) -> Region {
    let mut learner = Learner::new(scenario.problem().unwrap(), 0);
    learner.recall(&Run { rows, continues: false });
    learner.publish().region
}

#[test]
fn the_running_setting_is_published_even_where_it_adds_no_volume() {
    let mut rng = rng(&[1]);
    let row = |t: usize| {
        let mut row: Vec<_> = (0..6).map(|_| if t < 300 { rng.random_range(2.0..4.0) } else { 0.5 }).collect();
        row.push(50.0 + normal(&mut rng));
        row
    };
    let region = published(&sim::find("entangled").unwrap(), (0..600).map(row).collect());
    assert!(region.contains(&[3.0; 6]) && region.contains(&[0.5; 6]), "{region:?}");
}

#[test]
fn a_slip_beside_the_threshold_is_no_spike_but_a_leap_is() {
    let scenario = Scenario { horizon: 60, ..sim::find("spikes").unwrap() };
    let domain = scenario.controls[0].domain.clone();
    let size_with_failure_at = |failing: usize| {
        let mut rng = rng(&[2]);
        let row = |t: usize| {
            let share = (t / 30) as f64 / 19.0;
            let latency = 30.0 + 62.0 * (-8.0 * share).exp();
            let latency = if t == failing { 101.0 } else { latency * (1.0 + 0.004 * normal(&mut rng)) };
            vec![domain.quantile(share), latency]
        };
        published(&scenario, (0..600).map(row).collect()).volume()
    };
    let (slip, leap) = (size_with_failure_at(15), size_with_failure_at(315));
    assert!(slip > 0.85 && leap < 0.6, "{slip} {leap}");
}
