//! When to stop. Every test compares like with like, so a change of units changes nothing.

use super::{Options, sensitivity};

/// A step of this many standard errors cannot matter to anyone (Le Roy, section III).
const NEGLIGIBLE: f64 = 0.01;

/// The scales against which steps from one point are judged.
#[derive(Clone, Copy, Default)]
pub(super) struct Yardstick {
    pub chi2: f64,
    count: usize,
    /// The whitened length of a step of one standard error.
    unit: f64,
    /// The rounding error of the whitened residuals.
    rounding: f64,
    /// The least change in χ² that is not rounding error.
    resolution: f64,
}

impl Yardstick {
    /// At a point with these `values`, column `norms` and χ², in a problem of `count` data.
    /// `data_norm` is the length of the whitened observations, or zero while that has not been needed.
    #[inline(always)]
    pub fn new(options: &Options, count: usize, (values, norms, chi2): (&[f64], &[f64], f64), data_norm: f64) -> Self {
        let dof = count - values.len();
        let dse = if dof == 0 { 0.0 } else { (chi2 / dof as f64).sqrt() };
        let terms: f64 = values.iter().zip(norms).map(|(value, norm)| value.abs() * norm).sum();
        let (rounding, typical) = (f64::EPSILON * (terms + data_norm), (chi2 / count as f64).sqrt());
        let resolution = 16.0 * rounding * (typical + rounding) + 32.0 * f64::EPSILON * chi2;
        Self { chi2, count, unit: if options.absolute { dse.min(1.0) } else { dse }, rounding, resolution }
    }

    /// Whether an undamped step of this whitened `length` is within `tolerance` standard errors, and each part of it
    /// within its sensitivity.
    #[inline(always)]
    pub fn has_converged(&self, (step, length): (&[f64], f64), norms: &[f64], tolerance: f64) -> bool {
        (length <= tolerance * self.unit || length == 0.0) && {
            let limit = sensitivity(self.unit, self.count, norms.len(), 1.0);
            step.iter().zip(norms).all(|(step, norm)| step.abs() * norm <= limit)
        }
    }

    /// Whether a step of this length is too short to matter, or for the rounding error of χ² to let it be seen.
    #[inline]
    pub fn is_negligible(&self, length: f64) -> bool {
        length <= (NEGLIGIBLE * self.unit).max(8.0 * self.rounding) || !self.resolves(length * length)
    }

    #[inline]
    pub fn resolves(&self, change: f64) -> bool {
        change > self.resolution
    }

    /// The highest χ² that may follow a step of this length. Over a negligible one it may seem to rise a little.
    #[inline]
    pub fn ceiling(&self, length: f64) -> f64 {
        self.chi2 + if self.is_negligible(length) { self.resolution.max((NEGLIGIBLE * self.unit).powi(2)) } else { 0.0 }
    }
}
