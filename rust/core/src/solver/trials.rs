//! What a search asks of the solver: χ² at trial values, and short descents. Both overwrite its solution.

use super::marquardt::Course;
use super::{Effort, Solver, set_free};
use crate::Result;
use crate::inference::Status;
use crate::linearise::{Lineariser, Run};

impl<L: Lineariser> Solver<L> {
    /// Which of the free parameters enter linearly.
    pub fn linear(&self) -> &[bool] {
        &self.linear
    }

    /// Takes others for linear, and returns those that it had.
    pub fn replace_linear(&mut self, linear: Vec<bool>) -> Vec<bool> {
        std::mem::replace(&mut self.linear, linear)
    }

    fn take_trial(&mut self, run: Run, values: &[f64]) {
        self.solution.values.copy_from_slice(values);
        self.take_start(run.problem);
        self.trial.values.copy_from_slice(&self.start);
    }

    /// Solves for the linear ones of `values`, and returns χ² there. It is infinite if anything is not finite.
    pub async fn try_values(&mut self, run: Run<'_>, values: &mut [f64]) -> Result<f64> {
        self.take_trial(run, values);
        let chi2 = if self.can_project(run) { self.project_trial(run, true).await? } else { self.trial_chi2(run)? };
        set_free(&mut self.solution, &self.trial.values);
        values.copy_from_slice(&self.solution.values);
        Ok(if chi2.is_finite() { chi2 } else { f64::INFINITY })
    }

    /// Moves `values` downhill. The solution gets χ² and the count of iterations, and no covariance.
    pub async fn descend_from(
        &mut self,
        run: Run<'_>,
        values: &mut [f64],
        projects: bool,
        iterations: usize,
    ) -> Result<Status> {
        self.take_trial(run, values);
        self.solution.iterations = 0;
        self.start_chi2 = f64::INFINITY;
        let projects = projects && self.can_project(run);
        let status = self.descend(run, Course { projects, last_iteration: iterations, effort: Effort::Rough }).await?;
        if status.has_values() {
            set_free(&mut self.solution, &self.current.values);
            values.copy_from_slice(&self.solution.values);
        }
        Ok(status)
    }
}
