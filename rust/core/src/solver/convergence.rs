//! When to stop. Every test compares like with like, so a change of units changes nothing.

use super::step::Stepper;
use super::{Point, Run, sensitivity};

/// A step of this many standard errors cannot matter to anyone (Le Roy, section III).
const NEGLIGIBLE: f64 = 0.01;

/// The scales against which steps from one point are judged.
pub(super) struct Yardstick {
    chi2: f64,
    count: usize,
    /// The whitened length of a step of one standard error.
    unit: f64,
    /// The rounding error of the whitened residuals.
    rounding: f64,
}

impl Yardstick {
    /// `data_norm` is the length of the whitened observations, or zero while that has not been needed.
    #[inline]
    pub fn new(run: &Run, point: &Point, data_norm: f64) -> Self {
        let (count, triangle) = (run.problem.count(), &point.triangle);
        let dof = count - triangle.size;
        let dse = if dof == 0 { 0.0 } else { (triangle.chi2 / dof as f64).sqrt() };
        let terms: f64 = point.values.iter().zip(&triangle.norms).map(|(value, norm)| value.abs() * norm).sum();
        let unit = if run.options.absolute { dse.min(1.0) } else { dse };
        Self { chi2: triangle.chi2, count, unit, rounding: f64::EPSILON * (terms + data_norm) }
    }

    /// Whether the undamped step is within `tolerance` standard errors, and each part within its sensitivity.
    #[inline]
    pub fn has_converged(&self, stepper: &Stepper, norms: &[f64], tolerance: f64) -> bool {
        (stepper.length <= tolerance * self.unit || stepper.length == 0.0) && {
            let limit = sensitivity(self.unit, self.count, norms.len(), 1.0);
            stepper.step.iter().zip(norms).all(|(step, norm)| step.abs() * norm <= limit)
        }
    }

    /// Whether a step of this length is too short to matter, or for the rounding error of χ² to let it be seen.
    #[inline]
    pub fn is_negligible(&self, length: f64) -> bool {
        length <= (NEGLIGIBLE * self.unit).max(8.0 * self.rounding) || length * length <= self.resolution()
    }

    /// The least change in χ² that is not rounding error.
    #[inline]
    pub fn resolution(&self) -> f64 {
        let typical = (self.chi2 / self.count as f64).sqrt();
        16.0 * self.rounding * (typical + self.rounding) + 32.0 * f64::EPSILON * self.chi2
    }

    /// How far χ² may seem to rise over a negligible step that is accepted for its length.
    pub fn slack(&self) -> f64 {
        self.resolution().max((NEGLIGIBLE * self.unit).powi(2))
    }
}
