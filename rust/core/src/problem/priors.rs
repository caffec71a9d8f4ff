//! Gaussian priors. Each counts as one more datum.

use nalgebra::DMatrix;

use crate::error::check_length;
use crate::{Error, Result};

/// The three lists have an entry for each prior.
#[derive(Clone, Copy, Default)]
pub struct Priors<'a> {
    pub parameters: &'a [usize],
    pub means: &'a [f64],
    pub deviations: &'a [f64],
}

impl Priors<'_> {
    #[inline]
    pub fn count(&self) -> usize {
        self.parameters.len()
    }

    /// The derivative of one prior's whitened row by a parameter.
    #[inline]
    pub(crate) fn slope(&self, prior: usize, parameter: usize) -> f64 {
        f64::from(self.parameters[prior] == parameter) / self.deviations[prior]
    }

    /// One prior's whitened residual at these values of every parameter.
    #[inline]
    pub(crate) fn residual(&self, prior: usize, values: &[f64]) -> f64 {
        (self.means[prior] - values[self.parameters[prior]]) / self.deviations[prior]
    }

    /// An entry of the whitened rows [J r] over the `free` parameters.
    #[inline]
    pub(crate) fn entry(&self, prior: usize, column: usize, values: &[f64], free: &[usize]) -> f64 {
        free.get(column).map_or_else(|| self.residual(prior, values), |&j| self.slope(prior, j))
    }

    pub(crate) fn rows(&self, values: &[f64], free: &[usize]) -> DMatrix<f64> {
        DMatrix::from_fn(self.count(), free.len() + 1, |prior, column| self.entry(prior, column, values, free))
    }

    pub(crate) fn chi2(&self, values: &[f64]) -> f64 {
        (0..self.count()).map(|prior| self.residual(prior, values).powi(2)).sum()
    }

    pub(super) fn check(&self, parameters: usize) -> Result<()> {
        check_length("the means of the priors", self.count(), self.means.len())?;
        check_length("the deviations of the priors", self.count(), self.deviations.len())?;
        if self.parameters.iter().any(|&j| j >= parameters) {
            return Err(Error::Invalid("a prior names a parameter that does not exist".into()));
        }
        Ok(())
    }
}
