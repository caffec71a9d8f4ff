//! Noise models. A known one whitens the data. One with unknown variances estimates them, and then does the same.

mod adjustment;
mod autocorrelated;
mod autocorrelated_likelihood;
mod budget;
mod dense_evaluation;
mod diagonal_evaluation;
mod inference;
mod likelihood;
mod newton;
#[cfg(test)]
mod reference;
mod residual_estimator;
mod root;
mod search;
mod series;
mod series_evaluation;
mod series_likelihood;
mod series_maxima;
mod stated_sizes;

pub use adjustment::Method;
pub use autocorrelated::Autocorrelated;
pub use budget::{Budget, Source};
pub use inference::{Inference, VarianceCovariance};
pub(crate) use likelihood::{Evaluation, Linearised};
pub(crate) use search::{Round, Search, linearise};
pub use series::{Component, Series};

use crate::error::check_length;
use crate::linalg::stack;
use crate::problem::{DenseCovariance, Whiten, Whitening};
use crate::{Context, Error, Result};
use autocorrelated_likelihood::AutocorrelatedLikelihood;
use likelihood::Likelihood;
use series_likelihood::SeriesLikelihood;

/// The reasons that several estimators give for having no solution.
const FALLS_TO_ZERO: &str = "a variance that must be positive falls to zero";
const DOES_NOT_SETTLE: &str = "the variances do not settle";
/// A scatter below this part of the size of its data is only their rounding.
const ROUNDING: f64 = 1e-14;

/// A noise model with variances to be estimated.
pub enum Noise {
    Series(Series),
    Budget(Budget),
    Autocorrelated(Autocorrelated),
}

impl Noise {
    /// The number of its variances.
    pub fn count(&self) -> usize {
        match self {
            Noise::Series(series) => series.count(),
            Noise::Budget(budget) => budget.count(),
            Noise::Autocorrelated(_) => 2,
        }
    }

    /// The number of data that it is for.
    pub fn rows(&self) -> usize {
        match self {
            Noise::Series(series) => series.rows(),
            Noise::Budget(budget) => budget.rows(),
            Noise::Autocorrelated(noise) => noise.rows(),
        }
    }

    /// Whether each fit of a batch may give it a sigma, and a variable to run along, of its own.
    pub(crate) fn takes_own_data(&self) -> bool {
        !matches!(self, Noise::Budget(_))
    }

    /// The same noise model with those. None if they cannot be used.
    pub(crate) fn with_data(&self, along: Option<&[f64]>, sigma: Option<&[f64]>) -> Option<Self> {
        match self {
            Noise::Series(series) => Some(Noise::Series(series.with_data(along, sigma))),
            Noise::Budget(_) => None,
            Noise::Autocorrelated(noise) => noise.with_data(along, sigma).ok().map(Noise::Autocorrelated),
        }
    }

    /// The noise model with its variances fixed at the given values.
    pub fn whitener(&self, variances: &[f64], context: &Context) -> Result<Box<dyn Whiten + '_>> {
        self.check(variances)?;
        match self {
            Noise::Series(series) => Ok(Box::new(series.whitener(variances))),
            Noise::Budget(budget) => budget.whitener(variances, context),
            Noise::Autocorrelated(noise) => Ok(Box::new(noise.whitener(variances))),
        }
    }

    fn check(&self, variances: &[f64]) -> Result<()> {
        check_length("the list of variances", self.count(), variances.len())?;
        if variances.iter().all(|variance| (0.0..f64::INFINITY).contains(variance)) {
            Ok(())
        } else {
            Err(Error::Invalid("a variance is negative or not finite".into()))
        }
    }

    pub(crate) fn likelihood<'a>(&'a self, linearised: Linearised, context: &'a Context) -> Box<dyn Likelihood + 'a> {
        match self {
            Noise::Series(series) => Box::new(SeriesLikelihood::new(series, linearised, context)),
            Noise::Budget(budget) => budget.likelihood(linearised, context),
            Noise::Autocorrelated(noise) => Box::new(AutocorrelatedLikelihood::new(noise, linearised, context)),
        }
    }
}
