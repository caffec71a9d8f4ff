//! What is to be fitted, and what comes of it.

use crate::error::check_length;
use crate::linalg::Covariance;
use crate::model::Model;
use crate::solver::{Fitter, Loss, Options, Outcome, Rows};
use crate::variances::Whitening;
use crate::{Context, Error, Result};

/// A Gaussian prior on one parameter. It counts as one more datum.
#[derive(Clone, Copy, Debug)]
pub struct Prior {
    pub parameter: usize,
    pub mean: f64,
    pub deviation: f64,
}

/// Limits on every parameter. Both lists are empty if there are none.
#[derive(Clone, Copy, Default)]
pub struct Bounds<'a> {
    pub lower: &'a [f64],
    pub upper: &'a [f64],
}

impl Bounds<'_> {
    #[inline]
    pub fn of(&self, parameter: usize) -> (f64, f64) {
        if self.lower.is_empty() {
            (f64::NEG_INFINITY, f64::INFINITY)
        } else {
            (self.lower[parameter], self.upper[parameter])
        }
    }

    pub(crate) fn check(&self, parameters: usize) -> Result<()> {
        if !self.lower.is_empty() {
            check_length("the list of lower bounds", parameters, self.lower.len())?;
        }
        check_length("the list of upper bounds", self.lower.len(), self.upper.len())?;
        if self.lower.iter().zip(self.upper).all(|(lower, upper)| lower <= upper) {
            Ok(())
        } else {
            Err(Error::Invalid("a lower bound is above its upper bound".into()))
        }
    }
}

#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub model: &'a Model<'a>,
    pub y: &'a [f64],
    pub whitening: Whitening<'a>,
    pub bounds: Bounds<'a>,
    pub priors: &'a [Prior],
    pub loss: Option<Loss>,
}

impl<'a> Problem<'a> {
    /// Equal weights, no bounds.
    pub fn new(model: &'a Model<'a>, y: &'a [f64]) -> Self {
        Self { model, y, whitening: Whitening::Equal, bounds: Bounds::default(), priors: &[], loss: None }
    }

    /// The number of data, priors included.
    pub fn count(&self) -> usize {
        self.y.len() + self.priors.len()
    }

    /// The columns of `matrix`, a row for each datum, whitened. See [`crate::variances::Whiten::whiten`].
    pub fn whiten(&self, matrix: nalgebra::DMatrix<f64>) -> Result<nalgebra::DMatrix<f64>> {
        check_length("a vector to whiten", self.whitening.rows().unwrap_or(self.y.len()), matrix.nrows())?;
        Ok(self.whitening.apply(matrix))
    }

    pub(crate) fn check(&self, start: &Start) -> Result<()> {
        let parameters = self.model.parameters();
        check_length("y", self.model.rows(), self.y.len())?;
        check_length("the noise model", self.y.len(), self.whitening.rows().unwrap_or(self.y.len()))?;
        check_length("the list of starting values", parameters, start.values.len())?;
        if self.priors.iter().any(|prior| prior.parameter >= parameters) {
            return Err(Error::Invalid("a prior names a parameter that does not exist".into()));
        }
        self.bounds.check(parameters)
    }
}

/// Where a fit begins. The flags go by parameter, and a missing flag is false.
#[derive(Clone, Copy)]
pub struct Start<'a> {
    pub values: &'a [f64],
    pub fixed: &'a [bool],
    /// Values that are only placeholders. Those that enter linearly are solved for first.
    pub unknown: &'a [bool],
}

impl<'a> Start<'a> {
    pub fn at(values: &'a [f64]) -> Self {
        Self { values, fixed: &[], unknown: &[] }
    }

    pub fn is_fixed(&self, parameter: usize) -> bool {
        self.fixed.get(parameter) == Some(&true)
    }

    pub fn free(&self) -> Vec<usize> {
        (0..self.values.len()).filter(|&j| !self.is_fixed(j)).collect()
    }
}

#[derive(Clone, Debug)]
pub struct Solution {
    pub outcome: Outcome,
    /// Every parameter, fixed ones included.
    pub values: Vec<f64>,
    /// The parameters that `covariance` and `norms` are about.
    pub free: Vec<usize>,
    /// Not scaled by dse.
    pub covariance: Covariance,
    /// The length of each column of the whitened Jacobian.
    pub norms: Vec<f64>,
}

impl Solution {
    /// Checks a solution that was put together from saved numbers.
    pub(crate) fn check(&self, problem: &Problem) -> Result<()> {
        problem.check(&Start::at(&self.values))?;
        let m = self.free.len();
        check_length("the covariance factor", m * m, self.covariance.factor.len())?;
        if self.covariance.size != m || self.covariance.rank > m || self.free.iter().any(|&j| j >= self.values.len()) {
            return Err(Error::Invalid("the solution does not belong to this problem".into()));
        }
        Ok(())
    }

    /// Every parameter's standard error, scaled by dse unless `absolute`.
    pub fn stderr(&self, absolute: bool) -> Vec<f64> {
        let mut stderr = vec![0.0; self.values.len()];
        for (&j, &deviation) in self.free.iter().zip(&self.covariance.deviations) {
            stderr[j] = self.outcome.scale(deviation, absolute);
        }
        stderr
    }
}

/// χ² at the given values of every parameter.
pub fn chi2(problem: &Problem, values: &[f64], context: &Context) -> Result<f64> {
    problem.check(&Start::at(values))?;
    Rows::chi2(problem, values, context)
}

/// Minimises χ². A fit that does not converge is still returned, and its status says why.
pub fn fit(problem: &Problem, start: &Start, options: &Options, context: &Context) -> Result<Solution> {
    let mut fitter = Fitter::new(problem, start, context)?;
    let outcome = fitter.run(problem, start.values, options, context)?;
    Ok(fitter.solution(outcome))
}
