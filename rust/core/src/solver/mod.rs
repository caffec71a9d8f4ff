//! The one solver. It sees a problem only as whitened rows [J r], whatever the model and the noise.

mod abreast;
mod convergence;
mod found;
mod linear;
mod loss;
mod marquardt;
mod region;
mod rows;
mod step;

pub(crate) use abreast::Abreast;
pub(crate) use found::{Found, Lost};
pub use loss::Loss;
pub(crate) use rows::{Rows, prior_rows, residual_matrix};

use crate::linalg::{Covariance, ExactGradient, Products, Reflections, Sink, Triangle, WATCHED_SIZE};
use crate::{Context, Problem, Result, Solution, Start};
use step::Stepper;

/// If correlation inflates a nonlinear fit's errors by more than this, they are not taken from the normal equations.
const MOST_INFLATION: f64 = 3e3;
/// Squares of data may have underflowed below this, and would pass for an exact fit.
const LEAST_CHI2: f64 = 1e-280;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// The step, in standard errors, at which to stop. Infinity leaves only Le Roy's test against the sensitivities.
    pub tolerance: f64,
    pub max_iterations: usize,
    /// Whether standard errors are taken as the weights give them, rather than scaled by dse.
    pub absolute: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { tolerance: 1e-8, max_iterations: 500, absolute: false }
    }
}

/// Why a fit stopped. The numbers are those of Python's `Status`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Status {
    Converged = 0,
    /// The model is linear, and was solved directly.
    Solved = 1,
    /// The steps are negligible, and rounding error keeps them from shrinking further.
    NoiseLimit = 2,
    MaxIterations = 3,
    /// No step lowers χ², though the derivatives say that this is not a minimum.
    Stalled = 4,
    /// The model or a derivative is not finite at the start.
    BadStart = 5,
    BadData = 6,
    TooFewPoints = 7,
    /// The variances of the noise model could not be estimated.
    NoSolution = 8,
}

impl Status {
    pub fn converged(self) -> bool {
        matches!(self, Status::Converged | Status::Solved | Status::NoiseLimit)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub status: Status,
    pub iterations: usize,
    pub chi2: f64,
    /// The number of data less the rank.
    pub dof: usize,
    /// Whether the model is linear in all its free parameters.
    pub linear: bool,
}

impl Outcome {
    pub(crate) fn failed(status: Status) -> Self {
        Self { status, iterations: 0, chi2: f64::NAN, dof: 0, linear: false }
    }

    /// The dimensionless standard error (Le Roy's Eq. 1).
    pub fn dse(&self) -> f64 {
        if self.dof == 0 { f64::NAN } else { (self.chi2 / self.dof as f64).sqrt() }
    }

    /// The standard error of a parameter whose weights alone give it this `deviation`.
    #[inline]
    pub fn scale(&self, deviation: f64, absolute: bool) -> f64 {
        match () {
            () if self.chi2.is_nan() => f64::NAN,
            () if absolute => deviation,
            () if self.dof == 0 || deviation.is_infinite() => f64::INFINITY,
            () => deviation * self.dse(),
        }
    }
}

/// Le Roy's Eq. 4: the change in a parameter, whose whitened column has length `norm`, that the data can just notice.
#[inline]
pub fn sensitivity(dse: f64, count: usize, parameters: usize, norm: f64) -> f64 {
    0.1 / parameters as f64 * dse * (count as f64).sqrt() / norm
}

/// The free parameters' values, and the problem linearised there.
#[derive(Clone, Default)]
struct Point {
    values: Vec<f64>,
    triangle: Triangle,
}

/// The solver's workspace. It is allocated once, and serves any number of problems of one form.
pub(crate) struct Fitter {
    rows: Rows,
    /// By free parameter: whether it enters linearly, and whether it is to be solved for at the start.
    linear: Vec<bool>,
    unknown: Vec<bool>,
    start: Vec<f64>,
    current: Point,
    trial: Point,
    stepper: Stepper,
    products: Products,
    reflections: Reflections,
    exact: ExactGradient,
    covariance: Covariance,
}

/// One run of the solver.
struct Run<'a> {
    problem: &'a Problem<'a>,
    options: &'a Options,
    context: &'a Context<'a>,
}

impl Fitter {
    pub fn new(problem: &Problem, start: &Start, context: &Context) -> Result<Self> {
        problem.check(start)?;
        let free = start.free();
        let m = free.len();
        let is_unknown = |j: usize| start.unknown.get(j) == Some(&true);
        let linear =
            if problem.loss.is_some() { vec![false; m] } else { problem.model.linear_parameters(&free, is_unknown) };
        let point = Point { values: vec![0.0; m], triangle: Triangle::new(m) };
        Ok(Self {
            unknown: free.iter().zip(&linear).map(|(&j, &linear)| linear && is_unknown(j)).collect(),
            linear,
            rows: Rows::new(problem, free, context)?,
            start: vec![0.0; m],
            current: point.clone(),
            trial: point,
            stepper: Stepper::new(m),
            products: Products::new(context.level, m + 1),
            reflections: Reflections::new(context.level, m + 1),
            exact: ExactGradient::new(context.level, m),
            covariance: Covariance::new(m),
        })
    }

    /// Fits a problem of the form that `new` was given, though its data and bounds may differ.
    pub fn run(&mut self, problem: &Problem, start: &[f64], options: &Options, context: &Context) -> Result<Outcome> {
        self.rows.begin(start);
        self.current.triangle.chi2 = f64::NAN;
        for (k, &j) in self.rows.free.iter().enumerate() {
            let (lower, upper) = problem.bounds.of(j);
            (self.start[k], self.stepper.bounds[k]) = (start[j].clamp(lower, upper), (lower, upper));
        }
        let (run, linear) = (Run { problem, options, context }, self.linear.iter().all(|&linear| linear));
        let (mut status, iterations) = match () {
            () if problem.count() < self.start.len().max(1) => (Status::TooFewPoints, 0),
            () if linear => (self.solve_linear(&run)?, 1),
            () => self.solve_nonlinear(&run)?,
        };
        if self.start.len() >= WATCHED_SIZE {
            context.watch.check()?;
        }
        if self.current.triangle.chi2 < LEAST_CHI2
            && problem.y.iter().any(|&y| y != 0.0)
            && Rows::data_norm(problem) < 1e-120
        {
            status = Status::BadData;
        }
        if matches!(status, Status::TooFewPoints | Status::BadStart | Status::BadData) {
            self.current.values.fill(f64::NAN);
            self.rows.set(&self.current.values);
            return Ok(Outcome::failed(status));
        }
        self.rows.set(&self.current.values);
        let dof = problem.count() - self.covariance.rank;
        Ok(Outcome { status, iterations, chi2: self.current.triangle.chi2, dof, linear })
    }

    pub fn solution(self, outcome: Outcome) -> Solution {
        let (values, free) = (self.rows.values, self.rows.free);
        Solution { outcome, values, free, covariance: self.covariance, norms: self.current.triangle.norms }
    }

    /// Linearises at the trial point, by Cholesky if that is `worth_trying` and proves sound, and otherwise by QR.
    /// Returns false, with the triangle unfinished, if χ² is above `ceiling` or anything is not finite.
    fn linearise_trial(&mut self, run: &Run, worth_trying: bool, ceiling: f64) -> Result<bool> {
        let Point { values, triangle } = &mut self.trial;
        self.rows.set(values);
        triangle.chi2 = f64::INFINITY;
        if ceiling.is_finite() && run.problem.model.has_callback() {
            let chi2 = Rows::chi2(run.problem, &self.rows.values, run.context)?;
            if chi2.is_nan() || chi2 > ceiling {
                triangle.chi2 = chi2.min(f64::INFINITY);
                return Ok(false);
            }
        }
        if worth_trying {
            self.rows.feed(run.problem, &mut self.products, run.context)?;
            if !self.products.is_finite() {
                return Ok(false);
            }
            triangle.factor(&self.products, run.context.watch);
            if triangle.sound || triangle.chi2 > ceiling {
                return Ok(triangle.chi2 <= ceiling);
            }
        }
        self.rows.feed(run.problem, &mut self.reflections, run.context)?;
        if !self.reflections.is_finite() {
            return Ok(false);
        }
        triangle.adopt(&self.reflections);
        Ok(triangle.chi2 <= ceiling)
    }

    fn accept_trial(&mut self) {
        std::mem::swap(&mut self.current, &mut self.trial);
        self.stepper.threshold = self.rows.rank_threshold();
    }

    /// Finds the covariance at the current point. Small pivots do not reveal every ill-conditioned matrix, so if
    /// correlation inflates an error by more than `most_inflation`, the normal equations give way to QR after all.
    fn find_covariance(&mut self, run: &Run, most_inflation: f64) -> Result<()> {
        if self.current.triangle.sound {
            if self.covariance.invert(&self.current.triangle, run.context.watch) <= most_inflation {
                return Ok(());
            }
            self.trial.values.copy_from_slice(&self.current.values);
            if self.linearise_trial(run, false, f64::INFINITY)? {
                self.accept_trial();
            }
            self.current.triangle.sound = false;
        }
        self.covariance.reveal_rank(
            &self.current.triangle,
            &mut self.stepper.pivoted,
            self.stepper.threshold,
            run.context.watch,
        );
        Ok(())
    }
}
