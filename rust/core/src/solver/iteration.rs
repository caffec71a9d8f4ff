//! One iteration of a descent: proposing a step, and judging where it led.
//!
//! This is the hot path of a batch. Each function takes the number of free parameters, `m`, which its caller makes a
//! constant where it is small.

use super::convergence::{ConvergenceTest, Sizes, data_norm};
use super::trust_region::{Trial, TrustRegion, scaled_length};
use super::{Solver, undamped};
use crate::Result;
use crate::inference::Status;
use crate::linalg::Linearisation;
use crate::linearise::{Lineariser, Run, Wanted};

const MOST_REJECTIONS: usize = 200;
/// A negligible step that is rejected this often has met the noise of the model.
const NOISY_REJECTIONS: usize = 3;
/// The entries of J above which every step looks at the watch.
const WATCHED_ENTRIES: usize = 4096;
/// A step that promises this share of χ² comes from far away, where the linearisation cannot say which bounds will hold.
const FAR: f64 = 0.1;
/// A column that keeps less than this of its length over one step has been killed by it.
const KILLED: f64 = 1e-8;

/// How often a descent stops short of a bound, and how much of the way to it is then left.
struct Approach {
    most: usize,
    left: f64,
}

const FROM_AFAR: Approach = Approach { most: 8, left: 0.7 };
/// From an amplitude of zero, nothing would lead the rest of its term to where it is needed.
const BEFORE_KILLING: Approach = Approach { most: 3, left: 0.1 };

/// The state of one descent.
#[expect(clippy::struct_excessive_bools, reason = "each is a separate fact")]
pub(super) struct Descent {
    /// Whether the linear parameters are solved for after every step, which is variable projection.
    pub projects: bool,
    pub region: TrustRegion,
    pub data_norm: f64,
    /// At the current point.
    pub test: ConvergenceTest,
    pub has_converged: bool,
    /// The count of iterations at which to give up.
    last_iteration: usize,
    is_watched: bool,
    approaches_from_afar: usize,
    approaches_before_killing: usize,
    /// The step that is being tried, and what became of those before it in this iteration.
    trial: Trial,
    is_corrected: bool,
    rejections: usize,
    /// Kept here while the solver's own have been narrowed.
    true_bounds: Option<Vec<(f64, f64)>>,
}

/// What is to be done next.
#[derive(Clone, Copy)]
pub(super) enum Next {
    /// Linearise at the trial point, and judge it.
    Try,
    /// The step from the current point passes the test, and is negligible.
    LastStep,
    /// No step can be made good, though the derivatives say that this is no minimum.
    Stall,
    Stop(Status),
}

impl<L: Lineariser> Solver<L> {
    /// From the point that has just been accepted.
    #[inline(always)]
    pub(super) fn begin_descent(&mut self, m: usize, run: Run, projects: bool, last_iteration: usize) -> Descent {
        self.scale[..m].fill(0.0);
        self.update_scale(m, projects);
        self.secant.restart();
        Descent {
            projects,
            region: self.first_region(m, projects),
            data_norm: 0.0,
            test: ConvergenceTest::default(),
            has_converged: false,
            last_iteration,
            is_watched: run.problem.y.len() * m > WATCHED_ENTRIES || run.problem.model.has_callback(),
            approaches_from_afar: 0,
            approaches_before_killing: 0,
            trial: Trial::default(),
            is_corrected: false,
            rejections: 0,
            true_bounds: None,
        }
    }

    #[inline(always)]
    pub(super) fn first_region(&self, m: usize, projects: bool) -> TrustRegion {
        TrustRegion::new(scaled_length(&self.current.values[..m], &self.scale[..m]), self.solution.chi2, projects)
    }

    #[inline(always)]
    pub(super) fn sizes(&self, m: usize, data_norm: f64) -> Sizes<'_> {
        Sizes {
            values: &self.current.values[..m],
            norms: &self.current.linearised.norms()[..m],
            chi2: self.solution.chi2,
            data_norm,
            noise: f64::EPSILON,
        }
    }

    #[inline]
    pub(super) fn convergence_test(&self, run: Run, data_norm: f64) -> ConvergenceTest {
        ConvergenceTest::new(run.problem, self.sizes(self.start.len(), data_norm))
    }

    #[inline]
    pub(super) fn gauss_newton(&mut self, run: Run) {
        let rules = undamped(&self.current.values, &self.bounds, &self.scale);
        self.current.linearised.step(&rules, &mut self.workspace, &mut self.step, run.context.watch);
    }

    /// Tests the current point, and proposes a step from it.
    #[inline(always)]
    pub(super) fn begin_iteration(&mut self, m: usize, run: Run, descent: &mut Descent) -> Result<Next> {
        self.gauss_newton(run);
        let test = ConvergenceTest::new(run.problem, self.sizes(m, descent.data_norm));
        descent.test = test;
        let has_converged = test.is_met(&self.step, &self.current.linearised.norms()[..m], run.options.tolerance);
        let had_converged = std::mem::replace(&mut descent.has_converged, has_converged);
        if has_converged && test.is_negligible(self.step.length) {
            return Ok(Next::LastStep);
        }
        if has_converged && had_converged {
            return Ok(Next::Stop(Status::Converged));
        }
        if self.solution.iterations >= descent.last_iteration {
            return Ok(Next::Stop(Status::MaxIterations));
        }
        self.solution.iterations += 1;
        if descent.is_watched {
            run.context.watch.iterated();
            run.context.watch.check()?;
        }
        descent.trial.full_length = self.step.length;
        descent.rejections = 0;
        let reach = if descent.projects { 0.0 } else { test.unit };
        descent.is_corrected = self.secant.note(&self.step.change[..m], self.step.length, reach) && self.correct(run);
        let is_far = !descent.is_corrected && self.step.predicted_reduction > FAR * test.chi2;
        if is_far && descent.approaches_from_afar < FROM_AFAR.most && self.lands_on_bound(&self.step.target[..m]) {
            descent.approaches_from_afar += 1;
            self.stop_short(run, descent, FROM_AFAR.left);
        }
        self.propose(m, run, descent);
        Ok(Next::Try)
    }

    /// Applies the secant's correction to the step, and returns whether it could be.
    #[inline(never)]
    fn correct(&mut self, run: Run) -> bool {
        if !self.secant.correct(&self.current.linearised, &mut self.step, &mut self.scratch[0]) {
            return false;
        }
        let is_inside = self.step.aim(&self.current.values, &self.bounds);
        if !is_inside {
            self.gauss_newton(run);
        }
        is_inside
    }

    /// Puts the trial point at the end of the step, which is damped first if the region does not hold it.
    #[inline(always)]
    fn propose(&mut self, m: usize, run: Run, descent: &mut Descent) {
        let mut length = scaled_length(&self.step.change[..m], &self.scale[..m]);
        if descent.is_corrected || (descent.rejections == 0 && descent.region.holds(length)) {
            descent.region.damping = 0.0;
        } else {
            let Self { current, bounds, scale, workspace, scratch, step, .. } = self;
            let rules = undamped(&current.values, bounds, scale);
            length =
                descent.region.damped_step(&current.linearised, rules, workspace, scratch, step, run.context.watch);
        }
        descent.trial.scaled_length = length;
        descent.trial.predicted_reduction = self.step.predicted_reduction;
        descent.trial.ceiling = descent.test.ceiling(descent.trial.full_length, self.start_chi2);
        self.trial.values[..m].copy_from_slice(&self.step.target[..m]);
    }

    #[inline(always)]
    pub(super) fn wanted_of_trial(&self, descent: &Descent) -> Wanted<'static> {
        let normal_equations = self.current.linearised.is_well_conditioned();
        Wanted { normal_equations, ceiling: descent.trial.ceiling, movable: None }
    }

    /// Accepts the trial point, which has this χ², and begins the next iteration; or else proposes a shorter step.
    #[inline(always)]
    pub(super) fn judge(&mut self, m: usize, run: Run, descent: &mut Descent, chi2: f64) -> Result<Next> {
        let is_usable = chi2 <= descent.trial.ceiling;
        if is_usable && !self.trial.linearised.is_well_conditioned() && self.avoids_killing(run, descent) {
            return Ok(Next::Try);
        }
        let mut region = descent.region;
        let next_length = || self.length_from_trial(run);
        if !region.judge(descent.trial, chi2, &descent.test, next_length) {
            return self.reject(run, descent, region);
        }
        descent.region = region;
        self.restore_bounds(descent);
        self.secant.record_move(&self.current.values[..m], &self.trial.values[..m]);
        self.accept_trial();
        self.update_scale(m, descent.projects);
        self.begin_iteration(m, run, descent)
    }

    #[inline(never)]
    fn length_from_trial(&mut self, run: Run) -> f64 {
        let rules = undamped(&self.trial.values, &self.bounds, &self.scale);
        self.trial.linearised.step(&rules, &mut self.workspace, &mut self.step, run.context.watch);
        self.step.length
    }

    /// Proposes a step within the `shrunk` region, unless none can succeed.
    #[inline(never)]
    fn reject(&mut self, run: Run, descent: &mut Descent, shrunk: TrustRegion) -> Result<Next> {
        let m = self.start.len();
        if descent.is_watched || descent.rejections >= NOISY_REJECTIONS {
            run.context.watch.check()?;
        }
        if std::mem::take(&mut descent.is_corrected) {
            self.secant.rest();
            self.gauss_newton(run);
            self.propose(m, run, descent);
            return Ok(Next::Try);
        }
        descent.region = shrunk;
        let is_resolved = descent.test.resolves(descent.trial.predicted_reduction);
        if descent.data_norm == 0.0 {
            descent.data_norm = data_norm(run.problem);
            descent.test = self.convergence_test(run, descent.data_norm);
        }
        let is_negligible = descent.test.is_negligible(descent.trial.full_length);
        let has_met_noise = is_negligible && (!is_resolved || descent.rejections >= NOISY_REJECTIONS);
        descent.rejections += 1;
        if !has_met_noise && is_resolved && descent.rejections < MOST_REJECTIONS {
            self.propose(m, run, descent);
            return Ok(Next::Try);
        }
        self.restore_bounds(descent);
        let failure = if has_met_noise { Next::Stop(Status::NoiseLimit) } else { Next::Stall };
        Ok(if descent.has_converged { Next::Stop(Status::Converged) } else { failure })
    }

    #[inline(always)]
    fn lands_on_bound(&self, target: &[f64]) -> bool {
        let mut moves = target.iter().zip(&self.current.values).zip(&self.bounds);
        moves.any(|((to, from), (lower, upper))| to != from && (to == lower || to == upper))
    }

    /// If the trial has newly reached a bound at which some parameter has lost its effect, proposes a step that stops
    /// short of it, and returns true.
    #[inline(never)]
    fn avoids_killing(&mut self, run: Run, descent: &mut Descent) -> bool {
        let mut norms = self.trial.linearised.norms().iter().zip(self.current.linearised.norms());
        let has_killed = self.lands_on_bound(&self.trial.values) && norms.any(|(new, old)| *new < KILLED * old);
        if !has_killed || descent.true_bounds.is_some() || descent.approaches_before_killing == BEFORE_KILLING.most {
            return false;
        }
        descent.approaches_before_killing += 1;
        self.stop_short(run, descent, BEFORE_KILLING.left);
        self.propose(self.start.len(), run, descent);
        true
    }

    /// Moves each bound towards the current point, so that this share of the way is `left`, and steps within those.
    #[inline(never)]
    fn stop_short(&mut self, run: Run, descent: &mut Descent, left: f64) {
        descent.true_bounds = Some(self.bounds.clone());
        descent.is_corrected = false;
        for ((lower, upper), value) in self.bounds.iter_mut().zip(&self.current.values) {
            for bound in [lower, upper].into_iter().filter(|bound| bound.is_finite()) {
                *bound += left * (value - *bound);
            }
        }
        self.gauss_newton(run);
    }

    #[inline(always)]
    fn restore_bounds(&mut self, descent: &mut Descent) {
        if let Some(bounds) = descent.true_bounds.take() {
            self.bounds = bounds;
        }
    }

    /// Measures each parameter by the longest that its column has been, which makes the steps independent of units.
    #[inline(always)]
    fn update_scale(&mut self, m: usize, projects: bool) {
        let norms = &self.current.linearised.norms()[..m];
        for ((scale, &norm), &is_linear) in self.scale[..m].iter_mut().zip(norms).zip(&self.linear[..m]) {
            let norm = if projects && is_linear { 0.0 } else { norm };
            *scale = if norm > *scale { norm } else { *scale };
        }
    }
}
