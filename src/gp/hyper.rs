//! The hyperparameters of a surface, and what is believed about them before any data.

/// The typical size of each part of a surface, in the units of its values.
#[derive(Debug, Clone, Copy)]
pub struct Prior {
    /// The Matérn term.
    pub rough: f64,
    pub linear: f64,
    pub quadratic: f64,
    /// The coefficients of linear context features.
    pub slope: f64,
    /// The coefficients of curved context features.
    pub curve: f64,
    /// How much the context's coefficients vary with the setting. 0 leaves that out.
    pub interaction: f64,
    /// What each discrete setting has of its own.
    pub quirk: f64,
    /// The factor on each site's stated deviation.
    pub noise: f64,
    /// The deviation of the logarithm of that factor.
    pub noise_doubt: f64,
}

/// Positions in a [`Hyper`]. After these come each axis's length scale and warp, in turn.
pub(super) const ROUGH: usize = 0;
pub(super) const CURVE: usize = 1;
pub(super) const INTERACTION: usize = 2;
pub(super) const QUIRK: usize = 3;
pub(super) const NOISE: usize = 4;
pub(super) const LINEAR: usize = 5;
pub(super) const QUADRATIC: usize = 6;
pub(super) const AXES: usize = 7;

/// No amplitude is smaller, so that no part of a surface is ever ruled out for good.
const LEAST_AMPLITUDE: f64 = 1e-4;
const SHORTEST_LENGTH: f64 = 0.03;

/// Logarithms of amplitudes and length scales, and each axis's share of its full warp.
#[derive(Debug, Clone, PartialEq)]
pub struct Hyper(pub(super) Vec<f64>);

impl Hyper {
    pub(super) fn amplitude(&self, which: usize) -> f64 {
        self.0[which].exp()
    }

    pub fn noise(&self) -> f64 {
        self.amplitude(NOISE)
    }

    pub(super) fn length(&self, axis: usize) -> f64 {
        self.0[AXES + 2 * axis].exp()
    }

    pub(super) fn warp(&self, axis: usize) -> f64 {
        self.0[AXES + 2 * axis + 1]
    }
}

impl Prior {
    /// The most likely hyperparameters.
    pub(super) fn centre(&self, axes: usize) -> Hyper {
        let amplitudes =
            [self.rough, self.curve, self.interaction, self.quirk, self.noise, self.linear, self.quadratic];
        let per_axis = [(0.45 * (axes as f64).sqrt()).ln(), 0.5];
        Hyper(amplitudes.map(f64::ln).into_iter().chain(per_axis.into_iter().cycle().take(2 * axes)).collect())
    }

    /// The log density of one entry, up to a constant.
    pub(super) fn log_density(&self, entry: usize, value: f64, centre: f64) -> f64 {
        let gap = value - centre;
        let allowed = |inside: bool, density: f64| if inside { density } else { f64::NEG_INFINITY };
        match entry.checked_sub(AXES) {
            Some(offset) if offset % 2 == 0 => allowed(value >= SHORTEST_LENGTH.ln(), -0.5 * (gap / 0.7).powi(2)),
            Some(_) => allowed((0.0..=1.0).contains(&value), 0.0),
            None => {
                // A heavy lower tail lets clear data switch a part off; the upper one stays light.
                let z = gap / if entry == NOISE { self.noise_doubt } else { 0.8 };
                allowed(
                    value >= LEAST_AMPLITUDE.ln(),
                    if z < 0.0 { -2.5 * (z * z / 5.0).ln_1p() } else { -0.5 * z * z },
                )
            }
        }
    }
}
