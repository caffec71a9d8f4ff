//! The whole statistical problem: a model, its data, their noise, and what is known of the parameters.

pub(crate) mod counts;
mod following;
mod loss;
mod model;
mod objective;
mod parameters;
mod priors;
mod users;
pub(crate) mod weights;

pub use counts::Counts;
pub use following::Following;
pub use loss::Loss;
pub(crate) use model::Function;
pub use model::{Callback, MAX_MODEL_PARAMETERS, Model, MovingColumn, Part, Source};
pub use objective::{Objective, Row, RowTerms, Squares, objective_named};
pub use parameters::{Bounds, Search, Searched, Start};
pub use priors::Priors;
pub use weights::{DenseCovariance, Whiten, Whitening};

use crate::error::check_length;
use crate::variances::Noise;
use crate::{Context, Error, Result};

/// The sizes that follow the scatter of the data. The driver estimates those that are `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Scales {
    /// The whitened residual at which a loss sets in. At infinity every loss is the square.
    /// For counts, the driver keeps the reciprocal of their least variance here.
    pub loss: Option<f64>,
    /// The scatter that the priors are weighed against: their rows are multiplied by it.
    pub prior: Option<f64>,
}

impl Scales {
    pub(crate) const PLAIN: Self = Self { loss: Some(f64::INFINITY), prior: Some(1.0) };

    #[inline]
    pub(crate) fn of_loss(self) -> f64 {
        self.loss.unwrap_or(f64::INFINITY)
    }

    #[inline]
    pub(crate) fn of_priors(self) -> f64 {
        self.prior.unwrap_or(1.0)
    }
}

#[derive(Clone, Copy, Default)]
pub struct ErrorsInX<'a> {
    /// For each variable that has errors, a standard deviation for each row.
    pub deviations: &'a [&'a [f64]],
    /// Whether each point goes to the branch of the curve below it, with no look for a nearer one.
    pub stays_on_branch: bool,
}

#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub model: &'a Model<'a>,
    pub y: &'a [f64],
    pub whitening: Whitening<'a>,
    /// How many readings are missing. Each has an infinite sigma and a finite y.
    pub missing: usize,
    pub objective: &'a dyn Objective,
    pub errors_in_x: ErrorsInX<'a>,
    /// A noise model with unknown variances, which takes the place of `whitening`.
    pub noise: Option<&'a Noise>,
    /// Its variances, if they are to be held and not estimated.
    pub variances: Option<&'a [f64]>,
    /// Errors whose sizes are to be taken from the fitted curve.
    pub following: Option<Following<'a>>,
    /// Whether standard errors are taken as the weights give them, rather than scaled to the scatter.
    pub absolute: bool,
    pub bounds: Bounds<'a>,
    pub priors: Priors<'a>,
    pub scales: Scales,
}

impl<'a> Problem<'a> {
    /// Least squares with equal weights and no bounds.
    pub fn new(model: &'a Model<'a>, y: &'a [f64]) -> Self {
        Self {
            model,
            y,
            whitening: Whitening::Equal,
            missing: 0,
            objective: &Squares,
            errors_in_x: ErrorsInX::default(),
            noise: None,
            variances: None,
            following: None,
            absolute: false,
            bounds: Bounds::default(),
            priors: Priors::default(),
            scales: Scales::default(),
        }
    }

    #[inline]
    pub fn readings(&self) -> usize {
        self.y.len() - self.missing
    }

    /// The number of data, priors included.
    #[inline]
    pub fn count(&self) -> usize {
        self.readings() + self.priors.count()
    }

    #[inline]
    pub(crate) fn has_errors_in_x(&self) -> bool {
        !self.errors_in_x.deviations.is_empty()
    }

    pub(crate) fn is_correlated(&self) -> bool {
        self.noise.is_some() || matches!(self.whitening, Whitening::Correlated(_))
    }

    /// Whether χ² is a quadratic in the model's values, so that linear parameters can be solved for.
    #[inline]
    pub(crate) fn is_least_squares(&self) -> bool {
        self.objective.is_square(self.scales.of_loss()) && !self.has_errors_in_x()
    }

    /// Whether the errors follow a scatter that is measured apart from χ².
    pub(crate) fn has_own_scale(&self) -> bool {
        self.objective.loss().is_some() || (self.priors.count() > 0 && !self.absolute)
    }

    /// Calls `work` on the problem, with any variances that are held turned into its whitening.
    pub fn with_held_variances<T>(&self, context: &Context, work: impl FnOnce(&Problem) -> Result<T>) -> Result<T> {
        let (Some(noise), Some(variances)) = (self.noise, self.variances) else { return work(self) };
        let whitener = noise.whitener(variances, context)?;
        work(&Problem { whitening: Whitening::Correlated(&*whitener), noise: None, variances: None, ..*self })
    }

    /// The columns of `matrix`, a row for each datum, whitened. See [`Whiten::whiten`].
    pub fn whiten(&self, matrix: nalgebra::DMatrix<f64>) -> Result<nalgebra::DMatrix<f64>> {
        check_length("a vector to whiten", self.whitening.rows().unwrap_or(self.y.len()), matrix.nrows())?;
        Ok(self.whitening.apply(matrix))
    }

    /// Checks that the parts fit one another, and these `values` of every parameter.
    pub(crate) fn check(&self, values: &[f64]) -> Result<()> {
        let parameters = self.model.parameters();
        let rows = self.y.len();
        check_length("y", self.model.rows(), rows)?;
        check_length("the noise model", rows, self.whitening.rows().unwrap_or(rows))?;
        check_length("the noise model", rows, self.noise.map_or(rows, Noise::rows))?;
        check_length("the list of starting values", parameters, values.len())?;
        for deviations in self.errors_in_x.deviations {
            check_length("the errors in x", rows, deviations.len())?;
        }
        if self.is_correlated() && (self.has_errors_in_x() || self.objective.name() != Squares.name()) {
            return Err(Error::Invalid("correlated data can be fitted only by least squares in y".into()));
        }
        if self.has_errors_in_x() && self.objective.counts().is_some() {
            return Err(Error::Invalid("counts cannot have errors in x".into()));
        }
        if self.has_errors_in_x() {
            self.model.check_moving_columns(self.errors_in_x.deviations.len())?;
            if !matches!(self.whitening, Whitening::Independent(_)) {
                return Err(Error::Invalid("errors in x need errors in y to be weighed against".into()));
            }
        }
        self.following.map_or(Ok(()), |following| following.check(self))?;
        self.priors.check(parameters)?;
        self.bounds.check(parameters)
    }
}
