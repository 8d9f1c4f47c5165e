//! `saferegion simulate`: the learner, on a built-in system whose true region is known.

use std::sync::Arc;

use anyhow::{Context, Result};
use serde_json::json;

use super::Answer;
use super::output::{Output, Progress, table};
use super::picture::Picture;
use crate::sim::{self, Scenario, Score, Truth};
use crate::text::{figure, suggestion};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The systems; with none, they are listed
    #[arg(value_name = "SYSTEM")]
    names: Vec<String>,
    /// Score this many runs of each, in place of drawing one
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    runs: Option<u32>,
    /// The first run's seed
    #[arg(long, default_value_t = 0, value_name = "N")]
    seed: u32,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: &Args) -> Result<Answer> {
    let all = sim::scenarios();
    let find = |name: &String| {
        sim::find(name)
            .with_context(|| format!("there is no system `{name}`{}", suggestion(name, all.iter().map(|s| s.name))))
    };
    let chosen = args.names.iter().map(find).collect::<Result<Vec<_>>>()?;
    match (args.runs, &chosen[..]) {
        (None, []) => {
            let list: Vec<_> = all.iter().map(|s| json!({"name": s.name, "about": s.about})).collect();
            args.output.show(&list, || table(all.iter().map(|s| [s.name.to_owned(), s.about.to_owned()])))?;
        }
        (None, _) => chosen.iter().try_for_each(|scenario| draw(scenario, args))?,
        (Some(runs), []) => score(&all, runs, args)?,
        (Some(runs), _) => score(&chosen, runs, args)?,
    }
    Ok(Answer::Yes)
}

fn score(scenarios: &[Scenario], runs: u32, args: &Args) -> Result<()> {
    let mut scores = Vec::new();
    for scenario in scenarios {
        let _progress = Progress::start(scenario.name);
        scores.push((
            scenario.name,
            Score::over(
                scenario,
                &Arc::new(scenario.problem()?),
                args.seed.into()..u64::from(args.seed) + u64::from(runs),
            ),
        ));
    }
    let row = |(name, s): &(&str, Score)| {
        let figures = [s.contained, s.recall, s.violations, s.interventions, s.true_size];
        std::array::from_fn(
            |column| if column == 0 { (*name).to_owned() } else { format!("{:.2}", figures[column - 1]) },
        )
    };
    let header = ["system", "contained", "recall", "violations", "interventions", "true size"].map(str::to_owned);
    args.output.show(&scores.iter().copied().collect::<std::collections::BTreeMap<_, _>>(), || {
        table([header].into_iter().chain(scores.iter().map(row)))
    })
}

fn draw(scenario: &Scenario, args: &Args) -> Result<()> {
    let progress = Progress::start("learning");
    let problem = Arc::new(scenario.problem()?);
    let mut learner = scenario.learn(&problem, args.seed.into(), |_, _| {});
    let region = learner.publish().region;
    let truth = Truth::new(scenario, &problem, scenario.steps);
    let score = truth.score(&region, &learner);
    let middle: Vec<_> = scenario.controls.iter().map(|control| control.domain.quantile(0.5)).collect();
    let through = region.nearest(&middle).map_or(middle, |(inside, _)| inside);
    let picture = Picture { controls: &scenario.controls, through, format: &|_, value| figure(value) };
    let paint = |safe: bool| if safe { '█' } else { '·' };
    let (found, real) =
        (picture.draw(|s| paint(region.contains(s)), None), picture.draw(|s| paint(truth.is_safe(s)), None));
    drop(progress);
    args.output.show(&score, || {
        let pictures: Vec<_> = found.iter().zip(&real).map(|(left, right)| format!("{left}{right}").trim_end().to_owned()).collect();
        let verdict = if score.contained > 0.5 { "Every published setting is safe" } else { "Some published settings are unsafe" };
        format!(
            "{} (simulated): {}\nThe promise: {}\n\n{:11}{:47}the true region\n{}\n\n{verdict}. The {} boxes cover {:.0}% of the true region,\nafter {} interventions, of which {} broke the promise.",
            scenario.name,
            scenario.about,
            crate::text::clip(&scenario.formula, 100),
            "",
            "the learned region",
            pictures.join("\n"),
            region.boxes.len(),
            100.0 * score.recall,
            score.interventions,
            score.violations,
        )
    })
}
