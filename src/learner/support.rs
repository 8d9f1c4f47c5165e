//! Where the evidence reaches, whatever the model believes.
//!
//! No smooth model foresees a cliff. So nothing is published outside the hull of what has been seen, interventions
//! leave that hull in steps, and a failure that the model did not foresee shuts off everything nearer to it than the
//! nearest setting that held.

use super::evidence::{Evidence, Outcome};
use super::model::{Model, passes};
use super::problem::Problem;
use crate::numeric::{binomial_tail, distance, extremes};

/// How far past the hull an intervention may go, as a share of each range.
const REACH: f64 = 0.18;
/// A gap to a failure that is narrower than this is not worth another violation.
const NARROW: f64 = 0.03;
/// The record overrules the model where its failures would be this unlikely at the safety level.
const CONTRADICTED: f64 = 0.02;
const EXACT: f64 = 1e-9;

/// A convex polygon with fixed directions, in the unit space of some controls.
struct Hull {
    axes: Vec<usize>,
    /// Each side's normal, as weights on two positions in `axes`.
    normals: Vec<[(usize, f64); 2]>,
    /// How far along each normal the settings that can be relied on go, and how far any have gone.
    trusted: Vec<f64>,
    seen: Vec<f64>,
    /// Settings that held.
    anchors: Vec<Vec<f64>>,
}

struct Ball {
    axes: Vec<usize>,
    centre: Vec<f64>,
    radius: f64,
}

pub struct Support {
    hulls: Vec<Hull>,
    balls: Vec<Ball>,
    /// For each control, in unit scale: the reach, and the largest step that the user allows.
    reach: Vec<f64>,
    max_steps: Vec<f64>,
}

fn normals(axes: usize) -> Vec<[(usize, f64); 2]> {
    let slopes: &[(f64, f64)] = if axes == 2 { &[(1.0, 1.0), (2.0, 1.0), (1.0, 2.0)] } else { &[(1.0, 1.0)] };
    let mut normals = Vec::new();
    for (i, sign) in (0..axes).flat_map(|i| [(i, 1.0), (i, -1.0)]) {
        normals.push([(i, sign), (i, 0.0)]);
        for (j, &(a, b)) in (0..i).flat_map(|j| slopes.iter().map(move |slope| (j, slope))) {
            normals.extend([1.0, -1.0].map(|other| [(i, sign * a / a.hypot(b)), (j, other * b / a.hypot(b))]));
        }
    }
    normals
}

fn extents<'a>(normals: &[[(usize, f64); 2]], points: impl Iterator<Item = &'a [f64]>) -> Vec<f64> {
    let mut extents = vec![f64::NEG_INFINITY; normals.len()];
    for point in points {
        for (extent, &[(i, a), (j, b)]) in extents.iter_mut().zip(normals) {
            *extent = extent.max(a * point[i] + b * point[j]);
        }
    }
    extents
}

impl Hull {
    /// How far the box from `low` to `high` goes along each normal.
    fn along<'a>(&'a self, low: &'a [f64], high: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        let furthest =
            |&(i, weight): &(usize, f64)| weight * if weight > 0.0 { high[self.axes[i]] } else { low[self.axes[i]] };
        self.normals.iter().map(move |normal| normal.iter().map(furthest).sum())
    }
}

impl Ball {
    fn around<'a>(axes: &[usize], centre: Vec<f64>, held: impl Iterator<Item = &'a [f64]>) -> Self {
        let radius = extremes(held.map(|point| distance(point, &centre))).0.clamp(1e-6, 4.0);
        Self { axes: axes.to_vec(), centre, radius }
    }

    fn gap(&self, low: &[f64], high: &[f64]) -> f64 {
        let gaps = self.axes.iter().zip(&self.centre).map(|(&axis, c)| (low[axis] - c).max(c - high[axis]).max(0.0));
        gaps.map(|gap| gap * gap).sum::<f64>().sqrt()
    }
}

impl Support {
    pub fn new(problem: &Problem, evidence: &Evidence, model: &Model) -> Self {
        let reach = |control: &crate::region::Control| {
            let levels = control.domain.levels(32);
            extremes(levels.windows(2).map(|pair| control.domain.unit(pair[1]) - control.domain.unit(pair[0])))
                .1
                .max(REACH)
        };
        let unit_step = |(control, step): (&crate::region::Control, &Option<f64>)| {
            step.map_or(f64::INFINITY, |step| step / (control.domain.max() - control.domain.min()))
        };
        let mut support = Self {
            hulls: Vec::new(),
            balls: Vec::new(),
            reach: problem.controls.iter().map(reach).collect(),
            max_steps: problem.controls.iter().zip(&problem.policy.max_steps).map(unit_step).collect(),
        };
        for variable in 0..problem.plans.len() {
            support.add_variable(problem, evidence, model, variable);
        }
        support.add_record(problem, evidence);
        support
    }

    fn add_variable(&mut self, problem: &Problem, evidence: &Evidence, model: &Model, variable: usize) {
        let Some(mechanism) = model.mechanism(variable) else { return };
        let (axes, sample, passes) =
            (problem.plans[variable].axes(), &mechanism.sample, passes(problem, evidence, variable));
        let passing = |row: &usize| passes(sample.times[*row]);
        let holding: Vec<_> = mechanism
            .patches
            .iter()
            .filter(|patch| 2 * patch.rows.iter().filter(|row| passing(row)).count() >= patch.rows.len())
            .collect();
        let held: Vec<_> = holding.iter().flat_map(|patch| patch.rows.iter().copied().filter(passing)).collect();
        let held = || held.iter().map(|&row| sample.setting(row));
        let surprises: Vec<_> = mechanism.patches.iter().filter(|patch| patch.surprise).collect();
        self.balls.extend(surprises.iter().map(|patch| Ball::around(&axes, patch.at.clone(), held())));

        let normals = normals(axes.len());
        let seen = extents(&normals, (0..sample.len()).map(|row| sample.setting(row)));
        // Failures that the model foresaw vouch for its shape as well as any pass does.
        let trusted =
            if surprises.is_empty() && !holding.is_empty() { seen.clone() } else { extents(&normals, held()) };
        self.hulls.push(Hull {
            axes,
            normals,
            trusted,
            seen,
            anchors: holding.iter().map(|patch| patch.at.clone()).collect(),
        });
    }

    /// Shuts off violations that left no failing row, such as crashes, and those that come too often.
    fn add_record(&mut self, problem: &Problem, evidence: &Evidence) {
        let axes: Vec<_> = (0..problem.controls.len()).collect();
        let trials: Vec<_> = evidence
            .current_trials()
            .map(|(trial, rows)| (problem.project(&trial.setting, &axes), trial.outcome == Outcome::Violated, rows))
            .collect();
        let running: Vec<_> = (evidence.since..evidence.len())
            .rev()
            .filter(|&t| !evidence.is_forced(t))
            .take(256)
            .filter(|&t| problem.passes(evidence.row(t)))
            .map(|t| problem.project(evidence.row(t), &axes))
            .collect();
        for (centre, _, rows) in trials.iter().filter(|(_, violated, _)| *violated) {
            let mut near: Vec<_> = trials.iter().map(|(at, violated, _)| (distance(at, centre), *violated)).collect();
            near.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
            let mut failures = 0;
            let contradicted = near.iter().enumerate().take(64).any(|(i, &(gap, violated))| {
                failures += usize::from(violated);
                let whole_ring = near.get(i + 1).is_none_or(|next| next.0 > gap);
                whole_ring && gap <= REACH && binomial_tail(failures, i + 1, 1.0 - problem.safety_level) < CONTRADICTED
            });
            let measured =
                |t: usize| (0..problem.plans.len()).all(|v| evidence.value(t, problem.column(v), 0).is_some());
            let unexplained = (*rows).clone().all(|t| !measured(t) || problem.passes(evidence.row(t)));
            if contradicted || unexplained {
                let held = trials.iter().filter(|(_, violated, _)| !violated).map(|(at, ..)| at).chain(&running);
                self.balls.push(Ball::around(
                    &axes,
                    centre.clone(),
                    held.map(Vec::as_slice).filter(|at| !at.iter().any(|x| x.is_nan())),
                ));
            }
        }
    }

    /// Whether the box from `low` to `high`, in unit scale, may be published.
    pub fn vouches_for(&self, low: &[f64], high: &[f64]) -> bool {
        self.hulls
            .iter()
            .all(|hull| hull.along(low, high).zip(&hull.trusted).all(|(along, extent)| along <= extent + EXACT))
            && self.balls.iter().all(|ball| ball.gap(low, high) >= ball.radius - EXACT)
    }

    /// Whether an intervention may go to `point`: a step from the hull, and at most halfway to a surprise.
    pub fn reaches(&self, point: &[f64]) -> bool {
        let within = |hull: &Hull| {
            let allowance = |&[(i, a), (j, b)]: &[(usize, f64); 2]| {
                (a * self.reach[hull.axes[i]]).hypot(b * self.reach[hull.axes[j]])
            };
            let near = |anchor: &Vec<f64>| {
                hull.axes.iter().zip(anchor).all(|(&axis, x)| (point[axis] - x).abs() <= self.max_steps[axis] + EXACT)
            };
            hull.along(point, point)
                .zip(&hull.seen)
                .zip(&hull.normals)
                .all(|((along, seen), normal)| along <= seen + allowance(normal) + EXACT)
                && (self.max_steps.iter().all(|step| step.is_infinite()) || hull.anchors.iter().any(near))
        };
        let clear = |ball: &Ball| {
            ball.gap(point, point) >= if ball.radius < NARROW { ball.radius } else { 0.6 * ball.radius } - EXACT
        };
        self.hulls.iter().all(within) && self.balls.iter().all(clear)
    }

    /// Roughly the share of the space that a pass at `point` would add to what is vouched for.
    pub fn gain(&self, point: &[f64]) -> f64 {
        let growth = |hull: &Hull| {
            let past =
                hull.along(point, point).zip(&hull.trusted).map(|(along, extent)| (along - extent).clamp(0.0, REACH));
            hull.axes.len() as f64 * crate::numeric::mean(past)
        };
        // Variables that depend on the same controls share one gain.
        let first = |i: &usize| !self.hulls[..*i].iter().any(|earlier| earlier.axes == self.hulls[*i].axes);
        let shared =
            |i: usize| extremes(self.hulls.iter().filter(|hull| hull.axes == self.hulls[i].axes).map(growth)).1;
        (0..self.hulls.len()).filter(first).map(shared).sum()
    }
}
