//! Levenberg–Marquardt iteration.

use super::convergence::{ConvergenceTest, Sizes, data_norm};
use super::trust_region::{Trial, TrustRegion, scaled_length};
use super::{Effort, MOST_INFLATION, Solver, set_free, undamped};
use crate::Result;
use crate::inference::{Covariance, Status};
use crate::linalg::Linearisation;
use crate::linearise::{Lineariser, Run, Wanted, next_pass};

/// The iterations after which plain steps give way to variable projection.
const PATIENCE: usize = 60;
const MOST_REJECTIONS: usize = 200;
/// A negligible step that is rejected this often has met the noise of the model.
const NOISY_REJECTIONS: usize = 3;
/// The entries of J above which every step looks at the watch.
const WATCHED_ENTRIES: usize = 4096;
/// A column that keeps less than this of its length over one step has been killed by it.
const KILLED: f64 = 1e-8;
/// How often a descent stops short of a bound that would kill a column, and how much of the way it then leaves.
const MOST_APPROACHES: usize = 3;
const LEFT_TO_BOUND: f64 = 0.1;
/// The last step is not worth an evaluation below the first of these, relative to each value. Above the second, in a
/// nonlinear parameter, it would leave the covariance behind.
const LAST_STEP_SIZES: (f64, f64) = (1e-11, 1e-2);
/// A second descent must lower χ² by this much to replace the first, or may raise it by that much if it alone converged.
const CLEAR_GAIN: f64 = 1e-9;
const TOLERATED_RISE: f64 = 1e-6;

/// The state of one descent.
pub(super) struct Descent {
    /// Whether the linear parameters are solved for after every step, which is variable projection.
    projects: bool,
    region: TrustRegion,
    data_norm: f64,
    approaches: usize,
}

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
    /// variable projection. One that fails, or ends where a parameter has no effect, is tried again in that way from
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
        let is_good = status.converged() && self.solution.covariance.rank() == self.start.len();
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
    async fn descend(&mut self, run: Run<'_>, course: Course) -> Result<Status> {
        let Course { projects, last_iteration, effort } = course;
        let is_finite = !projects || self.project_trial(run, true).await? < f64::INFINITY;
        if !(is_finite && self.linearise_trial(run, Wanted::ALL).await?) {
            return Ok(Status::BadStart);
        }
        self.accept_trial();
        self.start_chi2 = self.solution.chi2;
        self.scale.fill(0.0);
        self.update_scale(projects);
        self.secant.restart();
        let mut descent = Descent { projects, region: self.first_region(projects), data_norm: 0.0, approaches: 0 };
        let mut had_converged = false;
        let (status, last_test) = loop {
            self.gauss_newton(run);
            let test = self.convergence_test(run, descent.data_norm);
            let has_converged = test.is_met(&self.step, self.current.linearised.norms(), run.options.tolerance);
            if has_converged && test.is_negligible(self.step.length) {
                break (Status::Converged, Some(test));
            }
            if has_converged && had_converged {
                break (Status::Converged, None);
            }
            had_converged = has_converged;
            if self.solution.iterations >= last_iteration {
                break (Status::MaxIterations, None);
            }
            self.solution.iterations += 1;
            match self.take_step(run, &mut descent, test).await? {
                None => {}
                Some(_) if has_converged => break (Status::Converged, None),
                Some(Status::Stalled) if self.is_lost_in_noise(run, descent.data_norm)? => {
                    break (Status::NoiseLimit, None);
                }
                Some(Status::Stalled) => match Box::pin(self.step_along_kink(run, descent.data_norm)).await? {
                    Some(status) => break (status, None),
                    None => descent.region = self.first_region(projects),
                },
                Some(status) => break (status, None),
            }
        };
        if effort != Effort::Rough {
            self.find_covariance(run, MOST_INFLATION).await?;
            if let Some(test) = last_test {
                self.take_last_step(run, &test)?;
            }
        } else if last_test.is_some() {
            self.current.values.copy_from_slice(&self.step.target);
        }
        Ok(status)
    }

    #[inline]
    fn first_region(&self, projects: bool) -> TrustRegion {
        TrustRegion::new(scaled_length(&self.current.values, &self.scale), self.solution.chi2, projects)
    }

    #[inline]
    pub(super) fn gauss_newton(&mut self, run: Run) {
        let rules = undamped(&self.current.values, &self.bounds, &self.scale);
        self.current.linearised.step(&rules, &mut self.workspace, &mut self.step, run.context.watch);
    }

    #[inline]
    pub(super) fn convergence_test(&self, run: Run, data_norm: f64) -> ConvergenceTest {
        ConvergenceTest::new(run.problem, self.sizes(data_norm))
    }

    #[inline]
    fn sizes(&self, data_norm: f64) -> Sizes<'_> {
        Sizes {
            values: &self.current.values,
            norms: self.current.linearised.norms(),
            chi2: self.solution.chi2,
            data_norm,
            noise: f64::EPSILON,
        }
    }

    /// Whether a step that no damping could make good is hidden by a callback's own noise, and below a standard error.
    fn is_lost_in_noise(&mut self, run: Run, data_norm: f64) -> Result<bool> {
        self.gauss_newton(run);
        set_free(&mut self.solution, &self.current.values);
        let noise = self.lineariser.measure_noise(run, &self.solution.values)?;
        let test = ConvergenceTest::new(run.problem, Sizes { noise, ..self.sizes(data_norm) });
        Ok(test.is_negligible(self.step.length) && self.step.length < test.unit)
    }

    /// Takes the step that passed the convergence test, if the model bears it out. A step that is short in standard
    /// errors can be huge on a plateau, or end on a pole.
    #[inline]
    fn take_last_step(&mut self, run: Run, test: &ConvergenceTest) -> Result<()> {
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

    /// Shrinks the trust region until a step is accepted. Returns a status if none can be.
    #[inline]
    async fn take_step(
        &mut self,
        run: Run<'_>,
        descent: &mut Descent,
        mut test: ConvergenceTest,
    ) -> Result<Option<Status>> {
        let full_length = self.step.length;
        let watch = run.context.watch;
        if run.problem.y.len() * self.start.len() > WATCHED_ENTRIES || run.problem.model.has_callback() {
            watch.iterated();
            watch.check()?;
        }
        let reach = if descent.projects { 0.0 } else { test.unit };
        let mut is_corrected = self.secant.correct(&self.current.linearised, &mut self.step, reach, &mut self.scratch);
        if is_corrected && !self.step.aim(&self.current.values, &self.bounds) {
            is_corrected = false;
            self.gauss_newton(run);
        }
        let normal_equations = self.current.linearised.is_well_conditioned();
        let mut true_bounds = None;
        let mut rejections = 0;
        let status = loop {
            let mut length = scaled_length(&self.step.change, &self.scale);
            if is_corrected || (rejections == 0 && descent.region.holds(length)) {
                descent.region.damping = 0.0;
            } else {
                let Self { current, bounds, scale, workspace, scratch, step, .. } = self;
                let rules = undamped(&current.values, bounds, scale);
                descent.region.damped_step(&current.linearised, rules, workspace, scratch, step, watch);
                length = scaled_length(&step.change, scale);
            }
            let predicted_reduction = self.step.predicted_reduction;
            let ceiling = test.ceiling(full_length, self.start_chi2);
            self.trial.values.copy_from_slice(&self.step.target);
            let mut chi2 = if descent.projects { self.project_trial(run, true).await? } else { 0.0 };
            if chi2 < f64::INFINITY {
                // This is the hot path of a batch, so it waits here and not in a future of its own.
                let wanted = Wanted { normal_equations, ceiling, movable: None };
                if self.submit_trial(run, wanted) {
                    next_pass().await;
                }
                self.finish_trial(run, wanted)?;
                chi2 = self.trial.linearised.chi2();
            }
            let may_approach = descent.approaches < MOST_APPROACHES && true_bounds.is_none();
            if chi2 <= ceiling && may_approach && self.has_killed_a_column() {
                descent.approaches += 1;
                true_bounds = Some(self.narrow_bounds());
                is_corrected = false;
                self.gauss_newton(run);
                continue;
            }
            let trial = Trial { predicted_reduction, scaled_length: length, full_length, chi2, ceiling };
            let mut region = descent.region;
            let next_length = || {
                let rules = undamped(&self.trial.values, &self.bounds, &self.scale);
                self.trial.linearised.step(&rules, &mut self.workspace, &mut self.step, watch);
                self.step.length
            };
            if region.judge(trial, &test, next_length) {
                descent.region = region;
                self.secant.record_move(&self.current.values, &self.trial.values);
                self.accept_trial();
                self.update_scale(descent.projects);
                break None;
            }
            if rejections >= NOISY_REJECTIONS {
                watch.check()?;
            }
            if std::mem::take(&mut is_corrected) {
                self.secant.rest();
                self.gauss_newton(run);
                continue;
            }
            descent.region = region;
            let is_resolved = test.resolves(predicted_reduction);
            if descent.data_norm == 0.0 {
                descent.data_norm = data_norm(run.problem);
                test = self.convergence_test(run, descent.data_norm);
            }
            if test.is_negligible(full_length) && (!is_resolved || rejections >= NOISY_REJECTIONS) {
                break Some(Status::NoiseLimit);
            }
            rejections += 1;
            if !is_resolved || rejections == MOST_REJECTIONS {
                break Some(Status::Stalled);
            }
        };
        if let Some(bounds) = true_bounds {
            self.bounds = bounds;
        }
        Ok(status)
    }

    /// Whether the trial has newly reached a bound, at which some parameter has lost its effect. From an amplitude of
    /// zero, nothing would lead the rest of its term to where it is needed.
    #[inline]
    fn has_killed_a_column(&self) -> bool {
        let has_landed = |j: usize| {
            let value = self.trial.values[j];
            value != self.current.values[j] && (value == self.bounds[j].0 || value == self.bounds[j].1)
        };
        let norms = self.trial.linearised.norms().iter().zip(self.current.linearised.norms());
        !self.trial.linearised.is_well_conditioned()
            && (0..self.bounds.len()).any(has_landed)
            && norms.into_iter().any(|(new, old)| *new < KILLED * old)
    }

    /// Moves each bound towards the current point, and returns the true ones.
    fn narrow_bounds(&mut self) -> Vec<(f64, f64)> {
        let true_bounds = self.bounds.clone();
        for ((lower, upper), value) in self.bounds.iter_mut().zip(&self.current.values) {
            for bound in [lower, upper].into_iter().filter(|bound| bound.is_finite()) {
                *bound += LEFT_TO_BOUND * (value - *bound);
            }
        }
        true_bounds
    }

    /// Measures each parameter by the longest that its column has been, which makes the steps independent of units.
    #[inline]
    pub(super) fn update_scale(&mut self, projects: bool) {
        for ((scale, &norm), &is_linear) in self.scale.iter_mut().zip(self.current.linearised.norms()).zip(&self.linear)
        {
            if norm > *scale && !(projects && is_linear) {
                *scale = norm;
            }
        }
    }
}
