//! When to stop. Every test compares like with like, so a change of units changes nothing.

use nalgebra::DMatrix;

use crate::Problem;
use crate::inference::sensitivity;
use crate::linalg::{Step, norm};
use crate::problem::Whitening;

/// A step of this many standard errors cannot matter to anyone (Le Roy, section III).
const NEGLIGIBLE: f64 = 0.01;
/// Margins on the rounding error: of a step's length, of χ² through the residuals, and of χ² as a sum.
const STEP_ROUNDINGS: f64 = 8.0;
const RESIDUAL_ROUNDINGS: f64 = 16.0;
const SUM_ROUNDINGS: f64 = 32.0;

/// A point, as far as the convergence test needs it.
#[derive(Clone, Copy)]
pub(super) struct Sizes<'a> {
    pub values: &'a [f64],
    pub norms: &'a [f64],
    pub chi2: f64,
    /// See [`data_norm`]. It is zero until a step has been rejected, since few fits need it.
    pub data_norm: f64,
    /// The relative error of the model's values.
    pub noise: f64,
}

/// The scales against which steps from one point are judged.
#[derive(Clone, Copy, Default)]
pub(super) struct ConvergenceTest {
    pub chi2: f64,
    count: usize,
    /// The whitened length of a step of one standard error.
    pub unit: f64,
    /// The rounding error of the whitened residuals.
    pub rounding: f64,
    /// The least change in χ² that is not rounding error.
    pub resolution: f64,
}

impl ConvergenceTest {
    #[inline(always)]
    pub fn new(problem: &Problem, sizes: Sizes) -> Self {
        let Sizes { values, norms, chi2, data_norm, noise } = sizes;
        let count = problem.count();
        let dof = count - values.len();
        let dse = if dof == 0 { 0.0 } else { (chi2 / dof as f64).sqrt() };
        // Outliers raise dse, but not the errors of a fit whose loss discounts them.
        let unit = dse.min(problem.scales.of_loss()).min(if problem.absolute { 1.0 } else { f64::INFINITY });
        let mut terms = 0.0;
        for (value, norm) in values.iter().zip(norms) {
            terms += value.abs() * norm;
        }
        let rounding = noise * (terms + data_norm);
        let typical = if dof == 0 { (chi2 / count as f64).sqrt() } else { dse };
        let resolution = RESIDUAL_ROUNDINGS * rounding * (typical + rounding) + SUM_ROUNDINGS * f64::EPSILON * chi2;
        Self { chi2, count, unit, rounding, resolution }
    }

    /// Whether an undamped step is within `tolerance` standard errors, and each part of it within its sensitivity.
    #[inline(always)]
    pub fn is_met(&self, step: &Step, norms: &[f64], tolerance: f64) -> bool {
        (step.length <= tolerance * self.unit || step.length == 0.0) && {
            let limit = sensitivity(self.unit, self.count, norms.len(), 1.0);
            step.change.iter().zip(norms).all(|(change, norm)| change.abs() * norm <= limit)
        }
    }

    /// Whether a step of this length is too short to matter, or for the rounding error of χ² to let it be seen.
    #[inline]
    pub fn is_negligible(&self, length: f64) -> bool {
        length <= (NEGLIGIBLE * self.unit).max(STEP_ROUNDINGS * self.rounding) || !self.resolves(length * length)
    }

    #[inline]
    pub fn resolves(&self, change: f64) -> bool {
        change > self.resolution
    }

    /// The largest change in χ² that cannot matter.
    #[inline]
    pub fn negligible_change(&self) -> f64 {
        self.resolution.max((NEGLIGIBLE * self.unit).powi(2))
    }

    /// The highest χ² that may follow a step of this length. Over a negligible one it may seem to rise a little,
    /// though never beyond what it was at the start.
    #[inline]
    pub fn ceiling(&self, length: f64, start_chi2: f64) -> f64 {
        let rise = if self.is_negligible(length) { self.negligible_change() } else { 0.0 };
        (self.chi2 + rise).min(start_chi2 + self.resolution)
    }
}

/// The length of the whitened observations, which sets the rounding error of the residuals.
pub(crate) fn data_norm(problem: &Problem) -> f64 {
    let y = problem.y;
    match problem.whitening {
        Whitening::Equal => norm(y),
        // With errors in x, sigma may be far below the errors of the moved points. The values' terms then serve.
        Whitening::Independent(_) if problem.has_errors_in_x() => 0.0,
        Whitening::Independent(sigma) => y.iter().zip(sigma).map(|(y, sigma)| (y / sigma).powi(2)).sum::<f64>().sqrt(),
        // Rounding errors are not correlated as the data are, so the signs are mixed.
        Whitening::Correlated(_) => {
            let signed = |i: usize, _| if i.is_multiple_of(2) { y[i] } else { -y[i] };
            problem.whitening.apply(DMatrix::from_fn(y.len(), 1, signed)).norm()
        }
    }
}
