//! Linear models: one factorisation, and then refinement with residuals in double-double arithmetic.

use super::{Solver, set_free, undamped};
use crate::Result;
use crate::inference::Status;
use crate::linalg::{Linearisation, StepRules, norm};
use crate::linearise::{Lineariser, Run, Wanted};

/// Refinement by the normal equations converges quickly while correlation inflates no error by more than this.
const MOST_INFLATION: f64 = 30.0;
const MOST_REFINEMENTS: usize = 5;
/// A correction this small, relatively, leaves the next below rounding.
const SMALL_CORRECTION: f64 = 1e-7;
const SMALL_REDUCTION: f64 = 1e-3;

impl<L: Lineariser> Solver<L> {
    pub(super) async fn solve_linear(&mut self, run: Run<'_>) -> Result<Status> {
        // The rows are taken as near zero as the bounds allow, so that no start can cost the residuals any digits.
        for (origin, &(lower, upper)) in self.start.iter_mut().zip(&self.bounds) {
            *origin = 0.0_f64.clamp(lower, upper);
        }
        self.trial.values.copy_from_slice(&self.start);
        if !self.linearise_trial(run, Wanted::ALL).await? {
            return Ok(Status::BadStart);
        }
        self.accept_trial();
        self.find_covariance(run, MOST_INFLATION).await?;
        let rules = StepRules { is_refined: true, ..undamped(&self.start, &self.bounds, &self.scale) };
        self.current.linearised.step(&rules, &mut self.workspace, &mut self.step, run.context.watch);
        self.current.values.copy_from_slice(&self.step.target);
        self.solution.iterations += 1;
        self.refine(run)
    }

    /// Corrects the parameters by the semi-normal equations until the corrections have nothing more to give.
    fn refine(&mut self, run: Run) -> Result<Status> {
        let invisible = SMALL_REDUCTION * f64::EPSILON * self.current.linearised.chi2().sqrt();
        let values = &mut self.current.values;
        let norms = self.current.linearised.norms();
        let [offset, gradient] = &mut self.scratch;
        let correction = &mut self.step.change;
        set_free(&mut self.solution, &self.start);
        for _ in 0..MOST_REFINEMENTS {
            for (k, offset) in offset.iter_mut().enumerate() {
                *offset = values[k] - self.start[k];
            }
            let chi2 = self.lineariser.exact_gradient(run, &self.solution.values, offset, gradient)?;
            if !(chi2 + norm(values)).is_finite() {
                return Ok(Status::BadStart);
            }
            let reduction = L::Linearisation::solve_normal(&mut self.workspace, gradient, correction);
            self.solution.chi2 = (chi2 - reduction).max(0.0);
            let mut has_moved = false;
            let mut has_settled = reduction <= SMALL_REDUCTION * self.solution.chi2;
            for (j, &(lower, upper)) in self.bounds.iter().enumerate() {
                let value = (values[j] + correction[j]).clamp(lower, upper);
                let size = correction[j].abs();
                has_moved |= value != values[j];
                has_settled &= size <= SMALL_CORRECTION * value.abs() || size * norms[j] <= invisible;
                values[j] = value;
            }
            if has_settled || !has_moved {
                break;
            }
        }
        Ok(Status::Solved)
    }
}
