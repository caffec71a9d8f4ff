//! Levenberg–Marquardt iteration.

use super::convergence::{ConvergenceTest, Sizes};
use super::iteration::{Descent, Next};
use super::{Effort, MOST_INFLATION, Solver, set_free};
use crate::Result;
use crate::inference::{Covariance, Status};
use crate::linalg::{Linearisation, sized};
use crate::linearise::{Lineariser, Run, Wanted, next_pass};

/// The iterations after which plain steps give way to variable projection.
const PATIENCE: usize = 60;
/// Where correlation inflates an error by more than this, terms change places on the way down, and a bound that holds
/// one of them may be meant for another.
const ENTANGLED: f64 = 300.0;
/// The last step is not worth an evaluation below the first of these, relative to each value. Above the second, in a
/// nonlinear parameter, it would leave the covariance behind.
const LAST_STEP_SIZES: (f64, f64) = (1e-11, 1e-2);
/// Nor is it worth one below this share of the tolerance, or of the loose one that batches have.
const NEEDLESS: f64 = 0.05;
const LOOSE_TOLERANCE: f64 = 1e-3;
/// A second descent must lower χ² by this much to replace the first, or may raise it by that much if it alone converged.
const CLEAR_GAIN: f64 = 1e-9;
const TOLERATED_RISE: f64 = 1e-6;

/// How a descent is to be made.
#[derive(Clone, Copy)]
pub(super) struct Course {
    pub projects: bool,
    /// The count of iterations at which to give up.
    pub last_iteration: usize,
    pub effort: Effort,
}

impl<L: Lineariser> Solver<L> {
    /// Descends by plain steps, which are cheapest. A descent that drags on is in a long curved valley, and goes on by
    /// variable projection. One that fails, or ends where a parameter has no effect or at a doubtful bound, is tried again in that way from
    /// the start, and the better result is kept.
    pub(super) async fn solve_nonlinear(&mut self, run: Run<'_>, effort: Effort) -> Result<Status> {
        let first_iteration = self.solution.iterations;
        let last_iteration = first_iteration + run.options.max_iterations;
        let can_project = self.can_project(run);
        self.start_chi2 = f64::INFINITY;
        self.trial.values.copy_from_slice(&self.start);
        let solves_unknown = effort == Effort::FromStart && can_project && self.unknown.contains(&true);
        if solves_unknown && self.project_trial(run, false).await? == f64::INFINITY {
            return Ok(Status::BadStart);
        }
        let patience = if can_project { last_iteration.min(first_iteration + PATIENCE) } else { last_iteration };
        let mut status = self.descend(run, Course { projects: false, last_iteration: patience, effort }).await?;
        let course = Course { projects: true, last_iteration, effort };
        if status == Status::MaxIterations && patience < last_iteration {
            self.trial.values.copy_from_slice(&self.current.values);
            let halfway = Course { last_iteration: (patience + last_iteration).div_ceil(2), ..course };
            status = Box::pin(self.descend_again(run, halfway, status)).await?;
        }
        if effort == Effort::Rough || status == Status::BadStart {
            return Ok(status);
        }
        let is_good =
            status.converged() && self.solution.covariance.rank() == self.start.len() && !self.is_entangled_on_bound();
        if !is_good && can_project && self.solution.iterations < last_iteration {
            self.trial.values.copy_from_slice(&self.start);
            status = Box::pin(self.descend_again(run, course, status)).await?;
        }
        if !self.is_warm && self.may_be_on_plateau(run) {
            status = Box::pin(self.leave_plateau(run, Course { projects: false, ..course }, status)).await?;
        }
        Ok(status)
    }

    pub(super) fn can_project(&self, run: Run) -> bool {
        run.problem.is_least_squares() && self.linear.contains(&true)
    }

    /// Descends from the trial point, and keeps the better of that result and the present one, which has this `status`.
    pub(super) async fn descend_again(&mut self, run: Run<'_>, course: Course, status: Status) -> Result<Status> {
        let first = self.current.clone();
        let (chi2, covariance) = (self.solution.chi2, self.solution.covariance.clone());
        let start_chi2 = std::mem::replace(&mut self.start_chi2, f64::INFINITY);
        let second = self.descend(run, course).await?;
        self.start_chi2 = start_chi2;
        let margin = if second.converged() && !status.converged() { 1.0 + TOLERATED_RISE } else { 1.0 - CLEAR_GAIN };
        if second != Status::BadStart && self.solution.chi2 < (margin * chi2).min(start_chi2) {
            return Ok(second);
        }
        self.current = first;
        self.solution.chi2 = chi2;
        self.solution.covariance = covariance;
        Ok(status)
    }

    /// Descends from the trial point.
    pub(super) async fn descend(&mut self, run: Run<'_>, course: Course) -> Result<Status> {
        let Course { projects, last_iteration, effort } = course;
        let is_finite = !projects || self.project_trial(run, true).await? < f64::INFINITY;
        if !(is_finite && self.linearise_trial(run, Wanted::ALL).await?) {
            return Ok(Status::BadStart);
        }
        self.accept_trial();
        self.start_chi2 = self.solution.chi2;
        let size = self.start.len();
        let (mut descent, mut next) = sized!(size, m => {
            let mut descent = self.begin_descent(m, run, projects, last_iteration);
            let next = self.begin_iteration(m, run, &mut descent)?;
            (descent, next)
        });
        let status = loop {
            next = match next {
                Next::LastStep => break Status::Converged,
                Next::Stall => Box::pin(self.get_past_stall(run, &mut descent)).await?,
                Next::Stop(status) => break status,
                Next::Try if projects && self.project_trial(run, true).await? == f64::INFINITY => {
                    self.judge_trial(run, &mut descent, f64::INFINITY)?
                }
                Next::Try => {
                    if self.submit_trial(run, self.wanted_of_trial(&descent)) {
                        next_pass().await;
                    }
                    self.finish_trial(run, self.wanted_of_trial(&descent))?;
                    self.judge_trial(run, &mut descent, self.trial.linearised.chi2())?
                }
            };
        };
        let has_last_step = matches!(next, Next::LastStep);
        if effort != Effort::Rough {
            self.find_covariance(run, MOST_INFLATION).await?;
            if has_last_step {
                self.take_last_step(run, &descent.test)?;
            }
        } else if has_last_step {
            self.current.values.copy_from_slice(&self.step.target);
        }
        Ok(status)
    }

    #[inline(never)]
    fn judge_trial(&mut self, run: Run, descent: &mut Descent, chi2: f64) -> Result<Next> {
        sized!(self.start.len(), m => self.judge(m, run, descent, chi2))
    }

    /// No damping has made a step good. A callback's own noise may hide it, or a kink may be in its way.
    async fn get_past_stall(&mut self, run: Run<'_>, descent: &mut Descent) -> Result<Next> {
        let m = self.start.len();
        self.gauss_newton(run);
        set_free(&mut self.solution, &self.current.values);
        let noise = self.lineariser.measure_noise(run, &self.solution.values)?;
        let test = ConvergenceTest::new(run.problem, Sizes { noise, ..self.sizes(m, descent.data_norm) });
        if test.is_negligible(self.step.length) && self.step.length < test.unit {
            return Ok(Next::Stop(Status::NoiseLimit));
        }
        if let Some(status) = self.step_along_kink(run, descent.data_norm).await? {
            return Ok(Next::Stop(status));
        }
        descent.region = self.first_region(m, descent.projects);
        self.begin_iteration(m, run, descent)
    }

    /// Whether a bound holds a parameter that is strongly correlated with others.
    fn is_entangled_on_bound(&self) -> bool {
        let is_on_bound = |(value, (lower, upper)): (&f64, &(f64, f64))| value == lower || value == upper;
        let inflations = self.solution.covariance.deviations().iter().zip(self.current.linearised.norms());
        let mut parameters = self.current.values.iter().zip(&self.bounds).map(is_on_bound).zip(inflations);
        parameters.any(|(is_on_bound, (deviation, norm))| is_on_bound && deviation * norm > ENTANGLED)
    }

    /// Takes the step that passed the convergence test, if the model bears it out. A step that is short in standard
    /// errors can be huge on a plateau, or end on a pole.
    #[inline]
    fn take_last_step(&mut self, run: Run, test: &ConvergenceTest) -> Result<()> {
        if self.step.length < NEEDLESS * run.options.tolerance.min(LOOSE_TOLERANCE) * test.unit {
            return Ok(());
        }
        let mut is_worthwhile = false;
        for ((change, value), &is_linear) in self.step.change.iter().zip(&self.current.values).zip(&self.linear) {
            is_worthwhile |= change.abs() > LAST_STEP_SIZES.0 * value.abs();
            if !is_linear && change.abs() > LAST_STEP_SIZES.1 * value.abs() {
                return Ok(());
            }
        }
        if is_worthwhile {
            self.trial.values.copy_from_slice(&self.step.target);
            let chi2 = self.trial_chi2(run)?;
            if chi2 <= (test.chi2 + test.resolution).min(self.start_chi2)
                && test.chi2 - chi2 <= 4.0 * test.negligible_change()
            {
                self.current.values.copy_from_slice(&self.trial.values);
                self.solution.chi2 = chi2;
            }
        }
        Ok(())
    }
}
