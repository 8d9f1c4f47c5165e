//! The algorithm as a state machine: rows and outcomes in, decisions and regions out.
//!
//! A [`Learner`] knows nothing of clocks, files or clusters. Its region depends only on its evidence, its
//! [`Progress`] and its seed.

mod baseline;
mod choose;
mod course;
mod cover;
mod drift;
mod effort;
mod evidence;
mod forecast;
mod grow;
mod indirect;
mod insight;
mod lattice;
mod mechanism;
mod model;
mod problem;
mod record;
mod relevance;
mod run;
mod sample;
mod scenarios;
mod series;
mod singles;
mod support;
mod windows;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::baseline::Posterior;
use self::choose::{Candidate, Chooser, running_start};
use self::cover::Cover;
use self::effort::Effort;
pub use self::evidence::{Evidence, MAX_ROWS, Outcome, Passage, Run, Trial};
use self::forecast::Simulator;
use self::grow::Grower;
pub use self::insight::{Edge, Insight, Profile};
use self::lattice::Lattice;
use self::mechanism::{Fitter, Warm};
use self::model::{Missing, Model};
pub use self::problem::{Baseline, Error, Estimator, MAX_CONTROLS, Policy, Problem};
use self::record::Corrected;
pub use self::run::{System, run};
use self::support::Support;
use crate::numeric::{self, index};
use crate::region::Region;

/// The highest predicted chance of a violation at which an intervention may start, unless the user says otherwise.
pub const DEFAULT_RISK: f64 = 0.15;
/// Decisions in a row with nothing that qualifies, before the learner rests.
const PATIENCE: u32 = 8;
/// An intervention is not worth making if it would settle less than this share of the space.
const LEAST_GAIN: f64 = 4e-4;
/// Decisions in a row with no more than that to gain, before the region counts as grown.
const STALLS: u32 = 3;
/// How often the running setting is tried, where only interventions count and no other qualifies.
const FIRST_TRIALS: usize = 8;

/// The windows for which a new level of a context must have been seen before a region may rest on it.
const FAMILIAR_AFTER: usize = 8;

/// Why no intervention is being made.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Rest {
    /// The budget buys nothing more.
    BudgetSpent,
    /// The region has stopped growing.
    Converged,
    /// No setting within reach is within the risk.
    NothingQualifies,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Decision {
    /// Watch, because the first steps have not all been seen.
    Observe,
    /// Hold `setting` for one window.
    Intervene { setting: Vec<f64>, cost: f64, risk: f64 },
    /// Watch one window and ask again, for this reason.
    Wait(String),
    /// Watch for drift.
    Monitor(Rest, String),
}

/// What a learner must remember besides its evidence.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Progress {
    /// Steps watched, not counting the history.
    pub watched: usize,
    pub idle: u32,
    pub stalls: u32,
    /// The budget when the region stopped growing. A larger one resumes the learning.
    pub converged_at: Option<f64>,
    /// The variable whose mechanism last changed.
    pub changed: Option<String>,
}

/// The region, and what is to be said about it.
#[derive(Debug, Clone, PartialEq)]
pub struct Publication {
    pub region: Region,
    /// Why the region is empty, if it is.
    pub why_empty: Option<String>,
}

#[derive(Clone)]
pub struct Learner {
    problem: Arc<Problem>,
    evidence: Evidence,
    pub progress: Progress,
    seed: u64,
    warm: Vec<Warm>,
    /// The contexts that the last fit found unlike their past.
    departed: Vec<String>,
}

impl Learner {
    pub fn new(problem: impl Into<Arc<Problem>>, seed: u64) -> Self {
        let problem = problem.into();
        let (evidence, warm) = (Evidence::new(problem.columns.len()), vec![Warm::default(); problem.plans.len()]);
        Self { problem, evidence, progress: Progress::default(), seed, warm, departed: Vec::new() }
    }

    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    pub fn evidence(&self) -> &Evidence {
        &self.evidence
    }

    /// Adds rows from before the learning began, or from a journal, in which nothing was forced.
    pub fn recall(&mut self, run: &Run) {
        self.evidence.push(run, None);
    }

    /// Adds rows that have just been watched.
    pub fn observe(&mut self, run: &Run) {
        self.progress.watched += run.rows.len();
        self.evidence.push(run, None);
    }

    /// Adds an intervention and the rows that it gave, which may be fewer than a window.
    pub fn record(&mut self, trial: Trial, run: &Run) {
        self.evidence.push(run, Some(trial));
    }

    pub fn replay(&mut self, Passage { run, trial, superseded }: &Passage) {
        let setting = run.rows.last().and_then(|row| row.get(..self.problem.controls.len()));
        self.evidence.push(
            run,
            trial.zip(setting).map(|((outcome, cost), setting)| Trial { setting: setting.to_vec(), cost, outcome }),
        );
        if *superseded {
            self.forget_before(self.evidence.len());
        }
    }

    /// Sets aside everything before row `since`, except what it says about the context.
    pub fn forget_before(&mut self, since: usize) {
        self.evidence.since = since.clamp(self.evidence.since, self.evidence.len());
        self.warm.fill(Warm::default());
    }

    pub fn spent(&self) -> f64 {
        crate::region::tidy(self.evidence.trials().iter().map(|(trial, _)| trial.cost).sum::<f64>() + 0.0)
    }

    /// The contexts, such as a load, whose latest values are unlike their past.
    pub fn departed(&self) -> &[String] {
        &self.departed
    }

    /// A departed context that is now outside all that was seen of it until a few windows ago.
    pub fn unfamiliar(&self) -> Option<&str> {
        let (window, count) = (self.problem.formula.steps().max(4), self.evidence.len());
        let is_new = |column: usize| {
            let values = |rows: std::ops::Range<usize>| rows.filter_map(move |t| self.evidence.value(t, column, 0));
            let (low, high) = numeric::extremes(values(0..count.saturating_sub(FAMILIAR_AFTER * window)));
            let latest = numeric::quantile(values(count.saturating_sub(window)..count), 0.5);
            low <= high && (latest < low - 0.1 * (high - low) || latest > high + 0.1 * (high - low))
        };
        let mut columns = self.problem.columns.iter().enumerate();
        columns.find(|(column, name)| self.departed.contains(name) && is_new(*column)).map(|(_, name)| name.as_str())
    }

    /// Fits the model. If a mechanism has changed, forgets what came before and fits again.
    fn fit(&mut self, effort: &Effort, warm: bool, seed: u64) -> Result<Simulator, Missing> {
        loop {
            let mut cold = vec![Warm::default(); self.warm.len()];
            let fitter = Fitter { problem: &self.problem, evidence: &self.evidence, effort };
            let mut model = Model::fit(fitter, if warm { &mut self.warm } else { &mut cold }, seed)?;
            // What looks new in a sample of the rows may be a bad spell that the rest have shown before.
            if model.change(&self.evidence).is_some() && self.evidence.len() - self.evidence.since > effort.rows {
                model =
                    Model::fit(Fitter { effort: &Effort { rows: MAX_ROWS, ..*effort }, ..fitter }, &mut cold, seed)?;
            }
            let Some((variable, row)) = model.change(&self.evidence) else {
                self.departed =
                    model.departed().into_iter().map(|column| self.problem.columns[column].clone()).collect();
                return Ok(Simulator::new(&self.problem, model, effort, seed));
            };
            self.forget_before(row);
            let changed = Some(self.problem.columns[self.problem.column(variable)].clone());
            self.progress = Progress { watched: self.progress.watched, changed, ..Progress::default() };
        }
    }

    /// The paper's causal prior: the model of the rows before the first intervention.
    fn causal_prior(&self, options: Baseline) -> Option<Simulator> {
        let effort = Effort { rows: MAX_ROWS, draws: 32, ..Effort::QUICK };
        let evidence = self.evidence.before_trials();
        let fitter = Fitter { problem: &self.problem, evidence: &evidence, effort: &effort };
        let model =
            options.causal_prior.then(|| Model::fit(fitter, &mut vec![Warm::default(); self.warm.len()], self.seed))?;
        Some(Simulator::new(&self.problem, model.ok()?, &effort, self.seed))
    }

    /// What to do next. Call it once for each window.
    pub fn decide(&mut self) -> Decision {
        let problem = self.problem.clone();
        if self.progress.watched < problem.policy.watch {
            return Decision::Observe;
        }
        let left = (problem.policy.budget - self.spent()) * (1.0 + 1e-9);
        let lattice = Lattice::new(&problem, &self.evidence);
        let found = match problem.policy.estimator {
            Estimator::Mechanism => self.search(&lattice, left),
            Estimator::Probability(options) => {
                let prior = self.causal_prior(options);
                let chosen = Posterior::new(&problem, options, prior.as_ref(), &self.evidence)
                    .ok()
                    .and_then(|p| p.choose(&lattice, left));
                chosen.map(|chosen| Candidate { gain: 1.0, ..chosen }).ok_or_else(|| "the region is empty".to_owned())
            }
        };
        let mut cheap = crate::region::spread(lattice.axes())
            .take(256)
            .filter_map(|shares| problem.cost(&lattice.setting(&lattice.at(&shares))));
        if problem.policy.budget == 0.0 {
            return Decision::Monitor(Rest::BudgetSpent, "the budget is 0, so it only watches".into());
        }
        if found.as_ref().map_or_else(|_| !cheap.any(|cost| cost <= left), |best| best.cost > left) {
            return Decision::Monitor(
                Rest::BudgetSpent,
                format!("{} of {} is spent, and the rest buys nothing", self.spent(), problem.policy.budget),
            );
        }
        let chosen = found.or_else(|reason| self.first_trial(&lattice, left).ok_or(reason));
        self.act_on(chosen, &lattice)
    }

    fn act_on(&mut self, chosen: Result<Candidate, String>, lattice: &Lattice) -> Decision {
        let (progress, budget) = (&mut self.progress, self.problem.policy.budget);
        if progress.converged_at.is_some_and(|then| budget > then) {
            (progress.converged_at, progress.stalls) = (None, 0);
        }
        progress.idle = if chosen.is_err() { (progress.idle + 1).min(PATIENCE) } else { 0 };
        match chosen {
            _ if progress.converged_at.is_some() => {
                Decision::Monitor(Rest::Converged, "the region has stopped growing".into())
            }
            Err(reason) if progress.idle < PATIENCE => Decision::Wait(reason),
            Err(reason) => Decision::Monitor(Rest::NothingQualifies, reason),
            Ok(best) if best.gain < LEAST_GAIN => {
                progress.stalls += 1;
                progress.converged_at = (progress.stalls >= STALLS).then_some(budget);
                Decision::Wait("no intervention within the risk would teach much".into())
            }
            Ok(Candidate { point, cost, risk, .. }) => {
                progress.stalls = 0;
                Decision::Intervene { setting: lattice.setting(&point), cost, risk }
            }
        }
    }

    /// The best intervention within the risk, which is over the budget only if all of those are.
    fn search(&mut self, lattice: &Lattice, left: f64) -> Result<Candidate, String> {
        let mut rng = numeric::rng(&[self.seed, self.evidence.len() as u64, self.evidence.trials().len() as u64]);
        let simulator =
            self.fit(&Effort::QUICK, true, rand::RngExt::random(&mut rng)).map_err(|missing| missing.to_string())?;
        let (problem, evidence) = (&*self.problem, &self.evidence);
        if left <= 0.0 || self.progress.converged_at.is_some_and(|then| then >= problem.policy.budget) {
            return Err("there is nothing to search for".into());
        }
        let support = Support::new(problem, evidence, &simulator.model);
        let known = lattice.passing(problem, evidence, 256);
        let found = Chooser::new(problem, &simulator, lattice, &support, &mut rng).search(&known, left, &mut rng);
        match found.into_iter().next() {
            Some(best) if best.risk <= problem.policy.risk => Ok(best),
            Some(best) => Err(format!(
                "the safest setting within reach has a {:.0}% chance of a violation, and risk allows {:.0}%",
                100.0 * best.risk.min(1.0),
                100.0 * problem.policy.risk
            )),
            None => Err("no setting is within reach of one that has been seen to hold".into()),
        }
    }

    /// The running setting, if watching cannot vouch for any other and it has not been tried often.
    fn first_trial(&self, lattice: &Lattice, left: f64) -> Option<Candidate> {
        let watching_helps = self.problem.policy.estimator == Estimator::Mechanism
            && self.problem.plans.iter().all(|plan| matches!(plan.history, problem::History::Direct));
        if watching_helps || self.evidence.current_trials().count() >= FIRST_TRIALS {
            return None;
        }
        let (point, risk) = running_start(&self.problem, &self.evidence, lattice)?;
        let cost = self.problem.cost(&lattice.setting(&point)).filter(|cost| *cost <= left)?;
        Some(Candidate { point, cost, risk, gain: 1.0 })
    }

    /// The region that the evidence supports now.
    pub fn publish(&mut self) -> Publication {
        let region = self.region().and_then(|region| {
            if region.boxes.is_empty() {
                Err("no setting is safe with the confidence asked for, on the evidence so far".into())
            } else {
                Ok(region)
            }
        });
        match region {
            Ok(region) => Publication { region, why_empty: None },
            Err(reason) => Publication { region: Region::empty(&self.problem.controls), why_empty: Some(reason) },
        }
    }

    /// What explains a region that this learner has published.
    pub fn insight(&self, region: &Region) -> Insight {
        let effort = Effort { cold_sweeps: 20, passes: 1, ..Effort::QUICK };
        let fitter = Fitter { problem: &self.problem, evidence: &self.evidence, effort: &effort };
        let model = Model::fit(fitter, &mut self.warm.clone(), self.seed);
        model
            .map(|model| {
                Insight::new(
                    &self.problem,
                    &self.evidence,
                    &Simulator::new(&self.problem, model, &effort, self.seed),
                    region,
                )
            })
            .unwrap_or_default()
    }

    fn region(&mut self) -> Result<Region, String> {
        let problem = self.problem.clone();
        let cover = |evidence: &Evidence, forecast: &dyn forecast::Forecast, support: Option<&Support>| {
            let lattice = Lattice::new(&problem, evidence);
            let cover = Cover::new(
                &problem,
                Grower::new(&problem, &lattice, forecast, support),
                lattice.passing(&problem, evidence, if cover::is_few(&problem) { singles::MOST_SETTINGS } else { 64 }),
            );
            let known = |t: &usize| (0..lattice.axes()).all(|axis| evidence.value(*t, axis, 0).is_some());
            let latest = (evidence.since..evidence.len()).rev().filter(|&t| !evidence.is_forced(t)).find(known);
            let running = latest.map(|t| lattice.nearest(evidence.row(t)));
            if support.is_some() { cover.confident(running.as_ref()) } else { cover.unanimous(usize::MAX) }
        };
        if let Estimator::Probability(options) = problem.policy.estimator {
            let prior = self.causal_prior(options);
            let posterior =
                Posterior::new(&problem, options, prior.as_ref(), &self.evidence).map_err(|error| error.to_string())?;
            return Ok(cover(&self.evidence, &posterior, None));
        }
        // The more edges a region has, and the less error is allowed, the rarer the draws that matter.
        let edges = if problem.controls.len() > 2 { 2 } else { 1 };
        let draws = Effort::FULL.draws
            * edges
            * index(0.2 / (1.0 - problem.policy.confidence) - 1e-9).clamp(1, 8).next_power_of_two();
        let simulator =
            self.fit(&Effort { draws, ..Effort::FULL }, false, self.seed).map_err(|missing| missing.to_string())?;
        // A failure of a kind not yet seen is ruled out only by as many windows as a plain count would need.
        let windows = ((1.0 - problem.policy.confidence).ln() / problem.safety_level.ln()).ceil();
        let rows = (0..problem.plans.len()).filter_map(|v| simulator.model.mechanism(v)).map(|m| m.sample.len()).min();
        if rows.is_some_and(|rows| (rows as f64) < windows * problem.formula.steps() as f64) {
            return Err(format!("this confidence and safety level need at least {windows} windows of evidence"));
        }
        let forecast = Corrected::new(&problem, &self.evidence, &simulator, self.seed);
        Ok(cover(&self.evidence, &forecast, Some(&Support::new(&problem, &self.evidence, &simulator.model))))
    }
}
