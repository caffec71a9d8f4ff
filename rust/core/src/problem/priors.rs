//! Gaussian priors. Each counts as one more datum.

use nalgebra::DMatrix;

use crate::error::check_length;
use crate::{Error, Result};

/// The first three lists have an entry for each prior.
#[derive(Clone, Copy, Default)]
pub struct Priors<'a> {
    pub parameters: &'a [usize],
    pub means: &'a [f64],
    pub deviations: &'a [f64],
    /// By rows, the inverse of a lower triangular root of their correlation matrix. Empty if they are independent.
    pub decorrelation: &'a [f64],
}

impl Priors<'_> {
    #[inline]
    pub fn count(&self) -> usize {
        self.parameters.len()
    }

    #[inline]
    pub fn are_correlated(&self) -> bool {
        !self.decorrelation.is_empty()
    }

    /// The priors that enter one whitened row, each with its factor.
    #[inline]
    fn terms(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let (first, factors) = if self.are_correlated() {
            (0, &self.decorrelation[row * self.count()..][..=row])
        } else {
            (row, &[1.0][..])
        };
        (first..).zip(factors.iter().copied())
    }

    /// The parameters that enter one whitened row, each with the row's derivative by it.
    pub(crate) fn slopes(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.terms(row).map(|(prior, factor)| (self.parameters[prior], factor / self.deviations[prior]))
    }

    /// The derivative of one prior's whitened row by a parameter.
    #[inline]
    pub(crate) fn slope(&self, prior: usize, parameter: usize) -> f64 {
        self.slopes(prior).find(|&(j, _)| j == parameter).map_or(0.0, |(_, slope)| slope)
    }

    /// One prior's whitened residual at these values of every parameter.
    #[inline]
    pub(crate) fn residual(&self, prior: usize, values: &[f64]) -> f64 {
        let offset = |each: usize| (self.means[each] - values[self.parameters[each]]) / self.deviations[each];
        self.terms(prior).map(|(each, factor)| factor * offset(each)).sum()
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
        if self.are_correlated() {
            check_length("the correlations of the priors", self.count().pow(2), self.decorrelation.len())?;
        }
        if self.parameters.iter().any(|&j| j >= parameters) {
            return Err(Error::Invalid("a prior names a parameter that does not exist".into()));
        }
        Ok(())
    }
}
