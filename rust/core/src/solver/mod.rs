//! The one solver: it minimises χ² at given weights and scales, and sees a problem only through its linearisation.

mod acceleration;
mod convergence;
mod iteration;
mod kink;
mod linear;
mod marquardt;
mod plateau;
mod trials;
mod trust_region;

pub(crate) use convergence::data_norm;

use crate::inference::{Covariance, Solution, Status};
use crate::linalg::{Linearisation, Step, StepRules, WATCHED_SIZE, sized};
use crate::linearise::{Lineariser, Run, Wanted, next_pass};
use crate::{Problem, Result, Start};
use acceleration::Secant;

/// Squares of data may have underflowed below this, and would pass for an exact fit.
const LEAST_CHI2: f64 = 1e-280;
const LEAST_DATA_NORM: f64 = 1e-120;
/// If correlation inflates a nonlinear fit's errors by more than this, they are not taken from the normal equations.
const MOST_INFLATION: f64 = 3e3;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// The step, in standard errors, at which to stop. Infinity leaves only Le Roy's test against the sensitivities.
    pub tolerance: f64,
    pub max_iterations: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self { tolerance: 1e-8, max_iterations: 500 }
    }
}

/// How much of a minimisation is needed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effort {
    /// Placeholders are solved for, and the result is checked and has its covariance.
    FromStart,
    /// The same from values that are all meant.
    Full,
    /// One descent, to values that only lead to the next round. The covariance stays as it was.
    Rough,
}

/// The free parameters' values, and the problem linearised there.
#[derive(Clone)]
struct Point<T> {
    values: Vec<f64>,
    linearised: T,
}

/// The solver's workspace. It is allocated once, and serves any number of problems of one form.
/// Its lists go by free parameter.
pub(crate) struct Solver<L: Lineariser> {
    pub lineariser: L,
    /// Its values are where the next minimisation starts.
    pub solution: Solution<L::Covariance>,
    /// Which parameters enter the model linearly, and which of those have no start.
    linear: Vec<bool>,
    unknown: Vec<bool>,
    /// Whether it stays in the valley of its start, even where that is flat.
    is_warm: bool,
    bounds: Vec<(f64, f64)>,
    start: Vec<f64>,
    /// χ² there, which no result may exceed.
    start_chi2: f64,
    /// What each parameter's step is multiplied by to measure it against the trust region.
    scale: Vec<f64>,
    /// In boxes, since they change places at every step.
    current: Box<Point<L::Linearisation>>,
    trial: Box<Point<L::Linearisation>>,
    step: Step,
    secant: Secant,
    workspace: <L::Linearisation as Linearisation>::Workspace,
    scratch: [Vec<f64>; 2],
}

impl<L: Lineariser> Solver<L> {
    pub fn new(lineariser: L, covariance: L::Covariance, problem: &Problem, start: &Start) -> Self {
        let free = start.free();
        let m = free.len();
        let linear = problem.model.linear_parameters(&free, |j| start.is_unknown(j));
        let point = Box::new(Point { values: vec![0.0; m], linearised: lineariser.allocate() });
        Self {
            unknown: free.iter().zip(&linear).map(|(&j, &linear)| linear && start.is_unknown(j)).collect(),
            linear,
            is_warm: start.is_warm,
            lineariser,
            solution: Solution::new(start.values.to_vec(), free, covariance),
            bounds: vec![(0.0, 0.0); m],
            start: vec![0.0; m],
            start_chi2: f64::NAN,
            scale: vec![0.0; m],
            current: point.clone(),
            trial: point,
            step: Step::new(m),
            secant: Secant::new(m),
            workspace: Default::default(),
            scratch: [vec![0.0; m], vec![0.0; m]],
        }
    }

    /// Minimises χ² from the values of `solution`, and leaves the result there. It adds to the count of iterations.
    pub async fn minimise(&mut self, run: Run<'_>, effort: Effort) -> Result<()> {
        let Run { problem, context, .. } = run;
        self.take_start(problem);
        let is_linear = problem.is_least_squares() && !self.linear.contains(&false);
        let mut status = if problem.count() < self.start.len().max(1) {
            Status::TooFewPoints
        } else if is_linear {
            self.solve_linear(run).await?
        } else {
            self.solve_nonlinear(run, effort).await?
        };
        if self.start.len() >= WATCHED_SIZE {
            context.watch.check()?;
        }
        let is_too_small = || problem.y.iter().any(|&y| y != 0.0) && data_norm(problem) < LEAST_DATA_NORM;
        if status.has_values() && self.solution.chi2 < LEAST_CHI2 && is_too_small() {
            status = Status::BadData;
        }
        if !status.has_values() {
            self.solution.fail(status);
            return Ok(());
        }
        set_free(&mut self.solution, &self.current.values);
        self.solution.norms.copy_from_slice(self.current.linearised.norms());
        self.solution.status = status;
        self.solution.linear = is_linear;
        self.solution.dof = problem.count() - self.solution.covariance.rank();
        Ok(())
    }

    /// Solves for the linear parameters that have no start, and leaves the other values of `solution` as they are.
    pub async fn solve_unknown(&mut self, run: Run<'_>) -> Result<()> {
        self.take_start(run.problem);
        self.trial.values.copy_from_slice(&self.start);
        if self.unknown.contains(&true) {
            self.project_trial(run, false).await?;
        }
        set_free(&mut self.solution, &self.trial.values);
        Ok(())
    }

    /// Finds the covariance of `solution` anew, for a problem with other scales.
    pub async fn renew_covariance(&mut self, run: Run<'_>) -> Result<()> {
        self.take_start(run.problem);
        self.trial.values.copy_from_slice(&self.start);
        if self.linearise_trial(run, Wanted::ALL).await? {
            self.accept_trial();
            self.find_covariance(run, MOST_INFLATION).await?;
            self.solution.norms.copy_from_slice(self.current.linearised.norms());
        }
        Ok(())
    }

    /// The length of a change of the free parameters, as `Step::length` measures it at the last point.
    pub fn length_of(&self, change: &[f64]) -> f64 {
        self.current.linearised.length_of(change)
    }

    #[inline]
    fn take_start(&mut self, problem: &Problem) {
        for (k, &j) in self.solution.free.iter().enumerate() {
            let (lower, upper) = problem.bounds.of(j);
            self.start[k] = self.solution.values[j].clamp(lower, upper);
            self.bounds[k] = (lower, upper);
        }
    }

    #[inline]
    async fn linearise_trial(&mut self, run: Run<'_>, wanted: Wanted<'_>) -> Result<bool> {
        if self.submit_trial(run, wanted) {
            next_pass().await;
        }
        self.finish_trial(run, wanted)
    }

    #[inline]
    fn submit_trial(&mut self, run: Run, wanted: Wanted) -> bool {
        set_free(&mut self.solution, &self.trial.values);
        self.lineariser.submit(run, &self.solution.values, wanted)
    }

    #[inline]
    fn finish_trial(&mut self, run: Run, wanted: Wanted) -> Result<bool> {
        self.lineariser.linearise(run, &self.solution.values, wanted, &mut self.trial.linearised)
    }

    fn trial_chi2(&mut self, run: Run) -> Result<f64> {
        set_free(&mut self.solution, &self.trial.values);
        self.lineariser.chi2(run, &self.solution.values)
    }

    #[inline]
    fn accept_trial(&mut self) {
        std::mem::swap(&mut self.current, &mut self.trial);
        self.solution.chi2 = self.current.linearised.chi2();
    }

    /// Solves for the linear parameters at the trial point: all of them, or those that had no start. Returns the χ²
    /// that this promises, which is infinite if anything is not finite.
    ///
    /// They are solved from zero, since a correction to a wild value would lose every digit of the answer.
    async fn project_trial(&mut self, run: Run<'_>, all: bool) -> Result<f64> {
        let movable = if all { &self.linear } else { &self.unknown };
        for (j, &(lower, upper)) in self.bounds.iter().enumerate().filter(|&(j, _)| movable[j]) {
            self.trial.values[j] = 0.0_f64.clamp(lower, upper);
        }
        set_free(&mut self.solution, &self.trial.values);
        let wanted = Wanted { movable: Some(movable), ..Wanted::ALL };
        if self.lineariser.submit(run, &self.solution.values, wanted) {
            next_pass().await;
        }
        if !self.lineariser.linearise(run, &self.solution.values, wanted, &mut self.trial.linearised)? {
            return Ok(f64::INFINITY);
        }
        let rules = StepRules { movable: Some(movable), ..undamped(&self.trial.values, &self.bounds, &self.scale) };
        self.trial.linearised.step(&rules, &mut self.workspace, &mut self.step, run.context.watch);
        self.trial.values.copy_from_slice(&self.step.target);
        Ok(self.trial.linearised.chi2() - self.step.predicted_reduction)
    }

    /// Finds the covariance at the current point. Small pivots do not reveal every ill-conditioned matrix, so if
    /// correlation inflates an error by more than `most_inflation`, the normal equations give way to QR after all.
    async fn find_covariance(&mut self, run: Run<'_>, most_inflation: f64) -> Result<()> {
        let watch = run.context.watch;
        if self.current.linearised.is_well_conditioned() {
            if self.current.linearised.invert(&mut self.solution.covariance, watch) <= most_inflation {
                return Ok(());
            }
            self.trial.values.copy_from_slice(&self.current.values);
            if self.linearise_trial(run, Wanted::BY_QR).await? {
                self.accept_trial();
            }
        }
        self.current.linearised.reveal_rank(&mut self.workspace, &mut self.solution.covariance, watch);
        Ok(())
    }
}

#[inline]
fn set_free<C>(solution: &mut Solution<C>, free_values: &[f64]) {
    sized!(free_values.len(), m => for (&j, &value) in solution.free[..m].iter().zip(&free_values[..m]) {
        solution.values[j] = value;
    });
}

/// The rules of a Gauss–Newton step.
#[inline]
fn undamped<'a>(from: &'a [f64], bounds: &'a [(f64, f64)], scale: &'a [f64]) -> StepRules<'a> {
    StepRules { from, bounds, movable: None, damping: 0.0, scale, is_refined: false }
}
