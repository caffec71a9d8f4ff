//! The trust region (Moré, 1978): how long a step may be, and whether one is accepted.

use super::convergence::ConvergenceTest;
use crate::Watch;
use crate::linalg::{Linearisation, Step, StepRules};

/// How far a step's length may be from the radius.
const SLACK: f64 = 0.1;
/// Shares of the predicted reduction: enough to accept a step, too little to trust the region, and enough to widen it.
const ACCEPTABLE: f64 = 1e-4;
const POOR: f64 = 0.25;
const GOOD: f64 = 0.75;
/// A step that χ² cannot judge is accepted if the next is shorter than any before it by this factor.
const SHORTER: f64 = 0.9;
const MOST_DAMPING_STEPS: usize = 30;

/// A step that has been tried.
#[derive(Clone, Copy, Default)]
pub(super) struct Trial {
    pub predicted_reduction: f64,
    /// Its length in the region's measure.
    pub scaled_length: f64,
    /// The whitened length of the undamped step.
    pub full_length: f64,
    /// The highest χ² that it may lead to.
    pub ceiling: f64,
}

#[derive(Clone, Copy)]
pub(super) struct TrustRegion {
    radius: f64,
    /// The best guess at Marquardt's λ for the next step.
    pub damping: f64,
    /// The shortest undamped step so far.
    shortest: f64,
}

/// The length of a vector whose entries are each multiplied by their `scale`.
#[inline(always)]
pub(super) fn scaled_length(vector: &[f64], scale: &[f64]) -> f64 {
    let mut square = 0.0;
    for (entry, scale) in vector.iter().zip(scale) {
        square += (entry * scale).powi(2);
    }
    square.sqrt()
}

impl TrustRegion {
    /// For a start with this χ², whose parameters have the scaled length `size`. Projection is for hard problems, and
    /// hides how far a step moves the linear parameters, so a descent that `projects` starts gently.
    #[inline]
    pub fn new(size: f64, chi2: f64, projects: bool) -> Self {
        const GENTLE: f64 = 0.1;
        let radius = if projects && size > 0.0 { GENTLE * size } else { size.max(chi2.sqrt()) };
        Self { radius, damping: 0.0, shortest: f64::INFINITY }
    }

    #[inline]
    pub fn holds(&self, scaled_length: f64) -> bool {
        scaled_length <= (1.0 + SLACK) * self.radius
    }

    /// Whether to accept a step that led to `chi2`, and resizes the region. `next_length` gives the length of the undamped step from
    /// where it led.
    #[inline(always)]
    pub fn judge(
        &mut self,
        trial: Trial,
        chi2: f64,
        test: &ConvergenceTest,
        next_length: impl FnOnce() -> f64,
    ) -> bool {
        self.shortest = self.shortest.min(trial.full_length);
        let is_resolved = test.resolves(trial.predicted_reduction);
        let ratio = (test.chi2 - chi2) / trial.predicted_reduction;
        // χ² cannot judge the last few steps, so they are accepted if the next one is shorter still.
        let is_accepted = (is_resolved && ratio > ACCEPTABLE)
            || (test.is_negligible(trial.full_length)
                && chi2 <= trial.ceiling
                && next_length() < SHORTER * self.shortest);
        if !is_accepted || (is_resolved && ratio < POOR) {
            let shrink = if ratio >= 0.0 { 0.5 } else { (0.5 / (1.0 - 0.5 * ratio)).max(0.1) };
            self.radius = shrink * self.radius.min(trial.scaled_length);
            self.damping /= shrink;
        } else if ratio > GOOD || self.damping == 0.0 {
            self.radius = 2.0 * trial.scaled_length;
            self.damping /= 2.0;
        }
        is_accepted
    }

    /// Finds the step whose damping gives a scaled length near the radius, by Moré's safeguarded Newton iteration.
    /// Returns that length.
    #[inline(never)]
    pub fn damped_step<T: Linearisation>(
        &mut self,
        linearised: &T,
        rules: StepRules,
        workspace: &mut T::Workspace,
        [vector, solved]: &mut [Vec<f64>; 2],
        step: &mut Step,
        watch: &dyn Watch,
    ) -> f64 {
        let scale = rules.scale;
        linearised.gradient(vector);
        let pulls = vector.iter().zip(scale).filter(|(_, scale)| **scale > 0.0);
        let steepness = pulls.map(|(pull, scale)| (pull / scale).powi(2)).sum::<f64>().sqrt();
        let (mut low, mut high) = (0.0, (steepness / self.radius).max(f64::MIN_POSITIVE));
        let mut remaining = MOST_DAMPING_STEPS;
        loop {
            remaining -= 1;
            if remaining == 0 {
                self.damping = high;
            } else if !(self.damping > low && self.damping < high) {
                self.damping = (1e-3 * high).max((low * high).sqrt());
            }
            linearised.step(&StepRules { damping: self.damping, ..rules }, workspace, step, watch);
            let length = scaled_length(&step.change, scale);
            if (length - self.radius).abs() <= SLACK * self.radius || length == 0.0 || remaining == 0 {
                return length;
            }
            *(if length > self.radius { &mut low } else { &mut high }) = self.damping;
            for (j, entry) in vector.iter_mut().enumerate() {
                *entry = scale[j] * (scale[j] * step.change[j] / length);
            }
            self.damping += (length - self.radius) / (self.radius * T::solve_normal(workspace, vector, solved));
        }
    }
}
