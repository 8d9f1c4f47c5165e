//! A function of a setting `u` in the unit cube and of context features `b`:
//!
//! ```text
//! f(u, b) = g₀(u) + Σ bᵣ gᵣ(u)
//! ```
//!
//! `g₀` is a quadratic trend plus a Matérn term, and each `gᵣ` a constant plus a smaller Matérn term. So one
//! evaluation at a setting serves every context.

use faer::Mat;
use ndarray::Array2;

use super::exact::{Factor, Kernel, NotPositive};
use super::hyper::{CURVE, Hyper, INTERACTION, LINEAR, Prior, QUADRATIC, QUIRK, ROUGH};
use crate::numeric::vectorised;

/// The deviation of the constant term.
const LEVEL: f64 = 1.5;
/// A curved feature interacts with the setting this much less than a linear one.
const CURVED_SHARE: f64 = 0.4;
/// Added to each site's variance; far above rounding error and far below any noise that matters.
const JITTER: f64 = 1e-10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Feature {
    Linear,
    Curved,
}

#[derive(Debug, Clone)]
pub struct Surface {
    pub prior: Prior,
    /// For each axis, `ln(max / min)` if it may act on a logarithmic scale, or else 0.
    pub warps: Vec<f64>,
    pub features: Vec<Feature>,
    /// Whether the settings are few and discrete, so that each may differ from its neighbours.
    pub discrete: bool,
}

/// One observation, often the mean of many rows.
#[derive(Debug, Clone)]
pub struct Site {
    pub at: Vec<f64>,
    pub features: Vec<f64>,
    pub value: f64,
    /// In units of the noise variance.
    pub variance: f64,
    /// The deviation of an error that all such sites may share.
    pub bias: f64,
}

#[derive(Debug, Clone, Default)]
pub struct Data {
    pub sites: Vec<Site>,
    /// The sum of squares of the rows about their sites, and its degrees of freedom.
    pub scatter: f64,
    pub freedom: f64,
}

/// A surface's kernel at fixed hyperparameters, with the sites placed in it.
#[derive(Debug, Clone)]
pub(super) struct Frame {
    /// Each axis's warp, and `exp(warp) - 1`.
    warps: Vec<(f64, f64)>,
    lengths: Vec<f64>,
    linear: f64,
    quadratic: f64,
    pub quirk: f64,
    /// The deviation of each `gᵣ`'s Matérn term, and of its constant.
    pub rough: Vec<f64>,
    pub constant: Vec<f64>,
    /// The sites' warped coordinates, from -1 to 1: one row for each axis.
    placed: Array2<f64>,
}

impl Frame {
    pub fn new(surface: &Surface, hyper: &Hyper, sites: &[Site]) -> Self {
        let axes = surface.warps.len();
        let per_feature = |first: f64, linear: f64, curved: f64| {
            let rest = surface.features.iter().map(|&f| if f == Feature::Linear { linear } else { curved });
            [first].into_iter().chain(rest).collect()
        };
        let interaction = hyper.amplitude(INTERACTION);
        let mut frame = Self {
            warps: (0..axes)
                .map(|axis| surface.warps[axis] * hyper.warp(axis))
                .map(|warp| (warp, warp.exp_m1()))
                .collect(),
            lengths: (0..axes).map(|axis| 2.0 * hyper.length(axis)).collect(),
            linear: hyper.amplitude(LINEAR),
            quadratic: hyper.amplitude(QUADRATIC),
            quirk: if surface.discrete { hyper.amplitude(QUIRK) } else { 0.0 },
            rough: per_feature(hyper.amplitude(ROUGH), interaction, CURVED_SHARE * interaction),
            constant: per_feature(LEVEL, surface.prior.slope, hyper.amplitude(CURVE)),
            placed: Array2::zeros((axes, 0)),
        };
        frame.placed = Array2::from_shape_fn((axes, sites.len()), |(axis, i)| frame.warp(axis, sites[i].at[axis]));
        frame
    }

    fn warp(&self, axis: usize, x: f64) -> f64 {
        let (warp, stretch) = self.warps[axis];
        // The history may lie outside the domain, where the logarithm is continued by its tangent.
        let bent = match (warp > 1e-6, x >= 0.0) {
            (false, _) => x,
            (true, true) => (x * stretch).ln_1p() / warp,
            (true, false) => x * stretch / warp,
        };
        2.0 * bent - 1.0
    }

    pub fn place(&self, at: &[f64]) -> Vec<f64> {
        at.iter().enumerate().map(|(axis, &x)| self.warp(axis, x)).collect()
    }

    pub fn length(&self, axis: usize) -> f64 {
        self.lengths[axis]
    }

    /// Writes the Matérn correlation of a placed point with the sites from `first` on.
    #[inline(always)]
    pub fn correlate(&self, placed: &[f64], first: usize, out: &mut [f64]) {
        out.fill(0.0);
        for ((row, x), length) in self.placed.rows().into_iter().zip(placed).zip(&self.lengths) {
            let scale = 1.0 / length;
            for (sum, other) in out.iter_mut().zip(&row.as_slice().unwrap_or(&[])[first..]) {
                *sum += ((x - other) * scale).powi(2);
            }
        }
        for value in out {
            *value = Kernel::Matern52.correlation(*value);
        }
    }

    /// The trend's features at a placed point, each scaled to a standard normal coefficient.
    pub fn trend<'a>(&self, placed: &'a [f64]) -> impl Iterator<Item = f64> + use<'a> {
        let (linear, quadratic) = (self.linear, self.quadratic);
        placed.iter().enumerate().flat_map(move |(i, &x)| {
            let products = placed[..i].iter().map(move |y| quadratic * std::f64::consts::FRAC_1_SQRT_2 * x * y);
            [linear * x, quadratic * (x * x - 0.3)].into_iter().chain(products)
        })
    }

    pub fn site(&self, i: usize) -> Vec<f64> {
        self.placed.column(i).to_vec()
    }

    /// The covariance of the sites' values, in its lower triangle.
    fn covariance(&self, sites: &[Site], noise: f64) -> Mat<f64> {
        let n = sites.len();
        let terms = self.rough.len();
        let basis = |i: usize, r: usize| if r == 0 { 1.0 } else { sites[i].features[r - 1] };
        let trend_width = self.trend(&vec![0.0; self.lengths.len()]).count();
        let mut global = Mat::zeros(n, terms + trend_width + 1);
        let points: Vec<_> = self.placed.t().iter().copied().collect();
        let point = |i: usize| &points[i * self.lengths.len()..][..self.lengths.len()];
        for i in 0..n {
            let constants = (0..terms).map(|r| self.constant[r] * basis(i, r));
            let values = constants.chain(self.trend(point(i))).chain([sites[i].bias]);
            values.enumerate().for_each(|(column, value)| global[(i, column)] = value);
        }
        let local =
            Mat::from_fn(n, terms + 1, |i, r| if r < terms { self.rough[r] * basis(i, r) } else { sites[i].bias });
        let (mut covariance, amplitude) = (&global * global.transpose(), &local * local.transpose());
        let mut near = vec![0.0; n];
        vectorised(
            #[inline(always)]
            || {
                for (j, site) in sites.iter().enumerate() {
                    self.correlate(point(j), j, &mut near[j..]);
                    let column = &mut covariance.col_as_slice_mut(j)[j..];
                    for ((entry, size), &near) in column.iter_mut().zip(&amplitude.col_as_slice(j)[j..]).zip(&near[j..])
                    {
                        *entry += size * near + if near >= 1.0 - 1e-13 { self.quirk * self.quirk } else { 0.0 };
                    }
                    column[0] += noise * noise * site.variance + JITTER * column[0].max(1.0);
                }
            },
        );
        covariance
    }

    pub fn factor(&self, sites: &[Site], noise: f64) -> Result<Factor, NotPositive> {
        Factor::new(&self.covariance(sites, noise))
    }
}

impl Surface {
    pub fn log_likelihood(&self, data: &Data, hyper: &Hyper) -> f64 {
        let noise = hyper.noise();
        let values: Vec<_> = data.sites.iter().map(|site| site.value).collect();
        let factor = Frame::new(self, hyper, &data.sites).factor(&data.sites, noise);
        let between = factor.map_or(f64::NEG_INFINITY, |factor| factor.log_density(&values));
        between - data.freedom * noise.ln() - 0.5 * data.scatter / (noise * noise)
    }

    pub fn fit(&self, sites: &[Site], hyper: &Hyper) -> Result<Fit, NotPositive> {
        let frame = Frame::new(self, hyper, sites);
        let factor = frame.factor(sites, hyper.noise())?;
        let alpha = factor.solve_one(&sites.iter().map(|site| site.value).collect::<Vec<_>>());
        let basis = |r: usize, i: usize| if r == 0 { 1.0 } else { sites[i].features[r - 1] };
        let weights = Array2::from_shape_fn((frame.rough.len(), sites.len()), |(r, i)| basis(r, i) * alpha[i]);
        let mut trend = vec![0.0; frame.trend(&vec![0.0; self.warps.len()]).count()];
        for (i, alpha) in alpha.iter().enumerate() {
            trend.iter_mut().zip(frame.trend(&frame.site(i))).for_each(|(sum, feature)| *sum += feature * alpha);
        }
        let constants = weights.rows().into_iter().zip(&frame.constant).map(|(row, c)| c * c * row.sum()).collect();
        Ok(Fit { frame, factor, weights, trend, constants })
    }
}

/// The posterior mean at fixed hyperparameters.
#[derive(Debug, Clone)]
pub struct Fit {
    frame: Frame,
    factor: Factor,
    weights: Array2<f64>,
    trend: Vec<f64>,
    constants: Vec<f64>,
}

impl Fit {
    /// Each `gᵣ` at a setting.
    pub fn coefficients(&self, at: &[f64]) -> Vec<f64> {
        let placed = self.frame.place(at);
        let mut near = ndarray::Array1::zeros(self.weights.ncols());
        vectorised(
            #[inline(always)]
            || self.frame.correlate(&placed, 0, near.as_slice_mut().unwrap_or(&mut [])),
        );
        let terms = self.weights.rows().into_iter().zip(&self.frame.rough).zip(&self.constants);
        let mut g: Vec<_> = terms.map(|((row, rough), constant)| constant + rough * rough * row.dot(&near)).collect();
        g[0] += self.frame.trend(&placed).zip(&self.trend).map(|(feature, weight)| feature * weight).sum::<f64>();
        if self.frame.quirk > 0.0 {
            let here = near.iter().zip(self.weights.row(0)).filter(|(near, _)| **near >= 1.0 - 1e-13);
            g[0] += self.frame.quirk.powi(2) * here.map(|(_, weight)| weight).sum::<f64>();
        }
        g
    }

    /// `f`, from the coefficients at a setting.
    pub fn combine(coefficients: &[f64], features: &[f64]) -> f64 {
        coefficients[0] + coefficients[1..].iter().zip(features).map(|(g, b)| g * b).sum::<f64>()
    }

    pub fn value(&self, at: &[f64], features: &[f64]) -> f64 {
        Self::combine(&self.coefficients(at), features)
    }

    /// For each site, one over the variance of its value given all the others.
    pub fn precisions(&self) -> Vec<f64> {
        self.factor.precisions()
    }
}
