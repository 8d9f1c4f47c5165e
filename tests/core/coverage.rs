//! The promise, on simulated systems whose safe region is known.

use std::sync::Arc;

use saferegion::numeric::binomial_tail;
use saferegion::sim::{self, Scenario, Score};

fn score(scenario: &Scenario, runs: u32) -> Score {
    Score::over(scenario, &Arc::new(scenario.problem().unwrap()), 0..runs.into())
}

/// Whether that many failures are believable, at the 2% level, if each run is contained with chance `confidence`.
fn keeps_promise(contained: f64, runs: u32, confidence: f64) -> bool {
    binomial_tail(
        saferegion::numeric::index((1.0 - contained) * f64::from(runs) + 0.5),
        runs as usize,
        1.0 - confidence,
    ) > 0.02
}

#[test]
fn the_promise_holds_with_the_margin_and_is_broken_without_it() {
    let scenario = Scenario { budget: 0.0, watch: 20, steps: 20, ..sim::find("edge-steady").unwrap() };
    let with = score(&scenario, 60);
    assert!(with.contained >= scenario.confidence && with.recall > 0.5, "{with:?}");
    let without = score(&Scenario { confidence: 0.01, ..scenario.clone() }, 60);
    assert!(!keeps_promise(without.contained, 60, scenario.confidence), "{without:?}");
}

#[test]
fn the_promise_holds_where_a_simple_learner_would_break_it() {
    let names = ["cliff", "spikes", "growing-noise", "hidden-cause", "mediator", "sudden-drift"];
    let scores = names.map(|name| score(&sim::find(name).unwrap(), 3));
    let all = Score::mean(&scores);
    assert!(keeps_promise(all.contained, 18, 0.8) && scores.iter().all(|score| score.recall > 0.2), "{scores:#?}");
}

#[test]
#[ignore = "takes many minutes"]
fn the_promise_holds_on_every_system() {
    for scenario in sim::scenarios() {
        let score = score(&scenario, 20);
        assert!(
            keeps_promise(score.contained, 20, scenario.confidence) && score.recall > 0.0,
            "{}: {score:?}",
            scenario.name
        );
    }
}

#[test]
fn the_number_of_threads_changes_nothing() {
    let scenario = sim::find("edge-steady").unwrap();
    let learn = || scenario.learn(&Arc::new(scenario.problem().unwrap()), 7, |_, _| {}).publish();
    let [one, five] =
        [1, 5].map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(learn));
    assert!(!one.region.boxes.is_empty());
    assert_eq!(one, five);
}
