//! The result of one fit.

use super::{Covariance, CovarianceFactor};
use crate::error::check_length;
use crate::problem::Scales;
use crate::{Error, Problem, Result};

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
    /// No step lowers χ², though this is no minimum: the derivatives say otherwise, or it is a plateau.
    Stalled = 4,
    /// The model or a derivative is not finite at the start.
    BadStart = 5,
    BadData = 6,
    TooFewPoints = 7,
    /// The variances of the noise model could not be estimated.
    NoSolution = 8,
}

impl Status {
    #[inline]
    pub fn converged(self) -> bool {
        matches!(self, Status::Converged | Status::Solved | Status::NoiseLimit)
    }

    /// Whether the fit has values and a χ², converged or not.
    #[inline]
    pub fn has_values(self) -> bool {
        !matches!(self, Status::BadStart | Status::BadData | Status::TooFewPoints | Status::NoSolution)
    }
}

/// How the covariance becomes errors and intervals.
#[derive(Clone, Copy, Debug)]
pub struct Errors {
    /// The factor on every standard deviation: 1, dse, or the scatter that a loss or priors leave.
    pub scale: f64,
    /// The degrees of freedom of that factor. Under a noise model, those that the readings have for its variances.
    pub dof: f64,
    /// The rise of χ² over one standard error.
    pub unit_rise: f64,
    /// The standard deviation of a whitened reading. With a loss, that of the readings which it trusts.
    pub scatter: f64,
}

impl Errors {
    pub const UNKNOWN: Self = Self::scaled(f64::NAN, 0.0);
    pub const ABSOLUTE: Self = Self::scaled(1.0, f64::INFINITY);

    #[inline]
    pub const fn scaled(scale: f64, dof: f64) -> Self {
        Self { scale, dof, unit_rise: scale * scale, scatter: scale }
    }
}

/// What was estimated of a noise model.
#[derive(Clone, Debug)]
pub struct Variances {
    pub values: Vec<f64>,
    /// χ² of the first fit: at the stated sizes of a budget, or with no systematic errors in series.
    pub first_chi2: f64,
    /// ln det V at the estimates.
    pub log_determinant: f64,
}

/// What a search for starting values found.
#[derive(Clone, Debug)]
pub struct Findings<C = CovarianceFactor> {
    pub trials: usize,
    /// The other minima, the best first.
    pub others: Vec<Solution<C>>,
}

#[derive(Clone, Debug)]
pub struct Solution<C = CovarianceFactor> {
    pub status: Status,
    pub iterations: usize,
    /// The objective at `values`.
    pub chi2: f64,
    /// The number of data and priors less the rank.
    pub dof: usize,
    /// Whether χ² is a quadratic in the free parameters.
    pub linear: bool,
    /// Every parameter, fixed ones included.
    pub values: Vec<f64>,
    /// The parameters that `covariance` and `norms` are about, in rising order.
    pub free: Vec<usize>,
    /// Before `errors` scales it.
    pub covariance: C,
    /// The length of each column of the whitened Jacobian.
    pub norms: Vec<f64>,
    pub errors: Errors,
    /// As they were given or estimated.
    pub scales: Scales,
    pub variances: Option<Variances>,
    pub findings: Option<Box<Findings<C>>>,
}

impl<C: Covariance> Solution<C> {
    /// Room for the solution of a fit that is yet to be made.
    pub fn new(values: Vec<f64>, free: Vec<usize>, covariance: C) -> Self {
        Self {
            status: Status::BadStart,
            iterations: 0,
            chi2: f64::NAN,
            dof: 0,
            linear: false,
            norms: vec![0.0; free.len()],
            values,
            free,
            covariance,
            errors: Errors::UNKNOWN,
            scales: Scales::default(),
            variances: None,
            findings: None,
        }
    }

    /// Makes it that of a fit that could not be made. Fixed parameters keep their values.
    pub(crate) fn fail(&mut self, status: Status) {
        self.status = status;
        self.iterations = 0;
        self.chi2 = f64::NAN;
        self.dof = 0;
        self.free.iter().for_each(|&j| self.values[j] = f64::NAN);
        self.covariance.forget();
        self.errors = Errors::UNKNOWN;
        self.variances = None;
    }

    /// The dimensionless standard error (Le Roy's Eq. 1).
    #[inline]
    pub fn dse(&self) -> f64 {
        if self.dof == 0 { f64::NAN } else { (self.chi2 / self.dof as f64).sqrt() }
    }

    /// Writes every parameter's standard error.
    #[inline]
    pub fn write_stderr(&self, stderr: &mut [f64]) {
        stderr.fill(0.0);
        for (&j, &deviation) in self.free.iter().zip(self.covariance.deviations()) {
            stderr[j] = if deviation.is_infinite() { deviation } else { deviation * self.errors.scale };
        }
    }

    pub fn stderr(&self) -> Vec<f64> {
        let mut stderr = vec![0.0; self.values.len()];
        self.write_stderr(&mut stderr);
        stderr
    }
}

impl Solution {
    /// Checks a solution that was put together from saved numbers.
    pub(crate) fn check(&self, problem: &Problem) -> Result<()> {
        problem.check(&self.values)?;
        let m = self.free.len();
        check_length("the covariance factor", m * m, self.covariance.factor.len())?;
        if self.covariance.size != m || self.covariance.rank > m || self.free.iter().any(|&j| j >= self.values.len()) {
            return Err(Error::Invalid("the solution does not belong to this problem".into()));
        }
        Ok(())
    }
}
