//! Linear models: one factorisation, and then refinement with residuals in double-double arithmetic.

use super::{Fitter, Run, Status};
use crate::Result;
use crate::linalg::{Sink, norm};

impl Fitter {
    pub(super) fn solve_linear(&mut self, run: &Run) -> Result<Status> {
        // The rows are taken as near zero as the bounds allow, so that no start can cost the residuals any digits.
        for (origin, &(lower, upper)) in self.start.iter_mut().zip(&self.stepper.bounds) {
            *origin = 0.0_f64.clamp(lower, upper);
        }
        self.trial.values.copy_from_slice(&self.start);
        if !self.linearise_trial(run, true, f64::INFINITY)? {
            return Ok(Status::BadStart);
        }
        self.accept_trial();
        self.find_covariance(run, 30.0)?;
        let triangle = &self.current.triangle;
        let obstructed = self.stepper.gauss_newton(triangle, &self.start, run.context.watch);
        if !obstructed {
            self.stepper.pivoted.factor(
                triangle,
                |_| true,
                |_| 0.0,
                |_| 0.0,
                self.stepper.threshold,
                run.context.watch,
            );
        }
        self.current.values.copy_from_slice(&self.stepper.target);
        self.refine(run)
    }

    /// Corrects the parameters by the semi-normal equations until the corrections have nothing more to give.
    fn refine(&mut self, run: &Run) -> Result<Status> {
        let negligible = 1e-3 * f64::EPSILON * self.current.triangle.chi2.sqrt();
        let (values, triangle, step) = (&mut self.current.values, &mut self.current.triangle, &mut self.stepper.step);
        for _ in 0..5 {
            for (k, at) in self.exact.at.iter_mut().enumerate() {
                *at = values[k] - self.start[k];
            }
            self.rows.feed(run.problem, &mut self.exact, run.context)?;
            if !self.exact.is_finite() || !norm(values).is_finite() {
                return Ok(Status::BadStart);
            }
            step.fill(0.0);
            let gain = self.stepper.pivoted.solve_normal(|j| self.exact.gradient(j), step);
            triangle.chi2 = (self.exact.chi2() - gain).max(0.0);
            let (mut moved, mut settled) = (false, gain <= 1e-3 * triangle.chi2);
            for (j, &(lower, upper)) in self.stepper.bounds.iter().enumerate() {
                let value = (values[j] + step[j]).clamp(lower, upper);
                moved |= value != values[j];
                settled &= step[j].abs() <= 1e-7 * value.abs() || step[j].abs() * triangle.norms[j] <= negligible;
                values[j] = value;
            }
            if settled || !moved {
                break;
            }
        }
        Ok(Status::Solved)
    }
}
