//! Exact conditioning of a Gaussian on noisy observations (Rasmussen and Williams, algorithm 2.1).

use faer::linalg::solvers::{DenseSolveCore, Llt, Solve};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, Par, Side};

use crate::numeric::decay;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the covariance of the observations is not positive definite")]
pub struct NotPositive;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kernel {
    Rbf,
    Matern52,
}

impl Kernel {
    /// The correlation at a squared distance, measured in length scales.
    #[inline(always)]
    pub fn correlation(self, squared: f64) -> f64 {
        match self {
            Self::Rbf => decay(0.5 * squared),
            Self::Matern52 => {
                let r = (5.0 * squared).sqrt();
                (1.0 + r + r * r * (1.0 / 3.0)) * decay(r)
            }
        }
    }
}

/// The Cholesky factor of a covariance matrix.
#[derive(Debug, Clone)]
pub struct Factor(Llt<f64>);

impl Factor {
    /// Reads the lower triangle only.
    pub fn new(covariance: &Mat<f64>) -> Result<Self, NotPositive> {
        covariance.llt(Side::Lower).map(Self).map_err(|_| NotPositive)
    }

    pub fn lower(&self, row: usize, column: usize) -> f64 {
        self.0.L()[(row, column)]
    }

    /// `K⁻¹ right`.
    pub fn solve(&self, right: &Mat<f64>) -> Mat<f64> {
        self.0.solve(right)
    }

    pub fn solve_one(&self, right: &[f64]) -> Vec<f64> {
        self.solve(&Mat::from_fn(right.len(), 1, |i, _| right[i])).col_as_slice(0).to_vec()
    }

    /// `xᵀ K⁻¹ x`.
    pub fn quadratic(&self, x: &[f64]) -> f64 {
        let mut column = Mat::from_fn(x.len(), 1, |i, _| x[i]);
        solve_lower_triangular_in_place(self.0.L(), column.as_mut(), Par::Seq);
        column.squared_norm_l2()
    }

    pub fn log_determinant(&self) -> f64 {
        2.0 * (0..self.0.L().nrows()).map(|i| self.lower(i, i).ln()).sum::<f64>()
    }

    /// The log density of `values` under a zero mean.
    pub fn log_density(&self, values: &[f64]) -> f64 {
        -0.5 * (self.quadratic(values) + self.log_determinant() + values.len() as f64 * std::f64::consts::TAU.ln())
    }

    /// The diagonal of `K⁻¹`.
    pub fn precisions(&self) -> Vec<f64> {
        let inverse = self.0.inverse();
        (0..inverse.nrows()).map(|i| inverse[(i, i)]).collect()
    }
}

/// A zero-mean process with covariance `covariance(a, b)`, conditioned on noisy values.
pub struct Regression<P, K> {
    points: Vec<P>,
    covariance: K,
    factor: Factor,
    weights: Vec<f64>,
    pub log_marginal_likelihood: f64,
}

impl<P, K: Fn(&P, &P) -> f64> Regression<P, K> {
    pub fn new(points: Vec<P>, values: &[f64], noise_variance: f64, covariance: K) -> Result<Self, NotPositive> {
        let entry = |i: usize, j: usize| covariance(&points[i], &points[j]) + if i == j { noise_variance } else { 0.0 };
        let factor = Factor::new(&Mat::from_fn(points.len(), points.len(), entry))?;
        let (weights, log_marginal_likelihood) = (factor.solve_one(values), factor.log_density(values));
        Ok(Self { points, covariance, factor, weights, log_marginal_likelihood })
    }

    /// The mean and the standard deviation of the function, without noise.
    pub fn predict(&self, point: &P) -> (f64, f64) {
        let cross: Vec<_> = self.points.iter().map(|other| (self.covariance)(point, other)).collect();
        let variance = (self.covariance)(point, point) - self.factor.quadratic(&cross);
        (cross.iter().zip(&self.weights).map(|(k, w)| k * w).sum(), variance.max(0.0).sqrt())
    }

    /// The information that the observations give about the function, in nats.
    pub fn information(&self, noise_variance: f64) -> f64 {
        0.5 * (self.factor.log_determinant() - self.points.len() as f64 * noise_variance.ln())
    }
}
