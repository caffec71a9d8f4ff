//! The covariance of the parameters, kept as a factor so that no variance derived from it can be negative.

use crate::Watch;
use crate::linalg::{Pivoted, Triangle, is_stopped, norm, sized};

/// (JᵀJ)⁻¹ of a whitened Jacobian, in whatever form suits its pattern. Parameters are counted among the free ones.
pub trait Covariance: Clone {
    /// The number of directions that the data determine.
    fn rank(&self) -> usize;

    /// Each parameter's standard deviation, which is infinite if it is undetermined.
    fn deviations(&self) -> &[f64];

    /// The variance of one parameter along the determined directions.
    fn variance(&self, parameter: usize) -> f64;

    /// The same for a sum of parameters, each with its factor. NaN in a form that does not keep what that needs.
    fn variance_of_sum(&self, terms: &[(usize, f64)]) -> f64 {
        match *terms {
            [] => 0.0,
            [(parameter, factor)] => factor * factor * self.variance(parameter),
            _ => f64::NAN,
        }
    }

    /// Multiplies every standard deviation by `factor`.
    fn widen(&mut self, factor: f64);

    /// Makes it that of a fit that could not be made.
    fn forget(&mut self);
}

impl Covariance for CovarianceFactor {
    #[inline]
    fn rank(&self) -> usize {
        self.rank
    }

    #[inline]
    fn deviations(&self) -> &[f64] {
        &self.deviations
    }

    fn variance(&self, parameter: usize) -> f64 {
        norm(&self.row(parameter)[..self.rank]).powi(2)
    }

    fn variance_of_sum(&self, terms: &[(usize, f64)]) -> f64 {
        let along = |k: usize| terms.iter().map(|&(parameter, factor)| factor * self.row(parameter)[k]).sum::<f64>();
        (0..self.rank).map(|k| along(k).powi(2)).sum()
    }

    fn widen(&mut self, factor: f64) {
        self.factor.iter_mut().chain(&mut self.deviations).for_each(|entry| *entry *= factor);
    }

    fn forget(&mut self) {
        self.rank = self.size;
        self.factor.fill(f64::NAN);
        self.deviations.fill(f64::NAN);
    }
}

/// The dense form.
#[derive(Clone, Debug, Default)]
pub struct CovarianceFactor {
    pub size: usize,
    pub rank: usize,
    /// By rows. The first `rank` columns are F, with FFᵀ the covariance. The others are directions in which the
    /// parameters can move without changing the fit.
    pub factor: Vec<f64>,
    /// Each parameter's standard deviation, which is infinite if it is undetermined.
    pub deviations: Vec<f64>,
}

impl CovarianceFactor {
    pub(crate) fn new(size: usize) -> Self {
        Self { size, rank: size, factor: vec![0.0; size * size], deviations: vec![0.0; size] }
    }

    pub fn row(&self, parameter: usize) -> &[f64] {
        &self.factor[parameter * self.size..][..self.size]
    }

    /// From a well-conditioned triangle. Returns the largest factor by which correlation inflates a standard deviation.
    pub(crate) fn invert(&mut self, triangle: &Triangle, watch: &dyn Watch) -> f64 {
        self.rank = self.size;
        sized!(self.size, m => triangle.invert(m, &mut self.factor, &mut self.deviations, watch));
        self.deviations.iter().zip(&triangle.norms).map(|(deviation, norm)| deviation * norm).fold(1.0, f64::max)
    }

    /// From any triangle.
    pub(crate) fn reveal_rank(&mut self, triangle: &Triangle, pivoted: &mut Pivoted, watch: &dyn Watch) {
        pivoted.factor(triangle, |_| true, |_| 0.0, |_| 0.0, triangle.rank_threshold, watch);
        self.take_from(pivoted, triangle.rank_threshold, watch);
    }

    /// From a factorisation with this rank `threshold`. A parameter that it left out has no variance.
    pub(crate) fn take_from(&mut self, pivoted: &mut Pivoted, threshold: f64, watch: &dyn Watch) {
        let (m, rank) = (self.size, pivoted.rank);
        self.rank = rank;
        self.factor.fill(0.0);
        for k in (0..rank).take_while(|_| !is_stopped(m, watch)) {
            pivoted.work.clear();
            pivoted.work.extend((0..rank).map(|i| f64::from(i == k)));
            pivoted.back_substitute();
            for (&(j, length), value) in pivoted.columns.iter().zip(&pivoted.work) {
                self.factor[j * m + k] = value / length;
            }
        }
        for j in 0..m {
            self.deviations[j] = norm(self.row(j));
        }
        for k in (rank..pivoted.columns.len()).take_while(|_| !is_stopped(m, watch)) {
            pivoted.express(k);
            let (dependent, length) = pivoted.columns[k];
            self.factor[dependent * m + k] = 1.0 / length;
            for (&(j, length), value) in pivoted.columns.iter().zip(&pivoted.work) {
                // Less than this is what the error of the Jacobian would leave in an uninvolved parameter.
                if (value / length).abs() > threshold * self.deviations[j] {
                    self.factor[j * m + k] = -value / length;
                }
            }
        }
        for j in 0..m {
            if self.row(j)[rank..].iter().any(|&entry| entry != 0.0) {
                self.deviations[j] = f64::INFINITY;
            }
        }
    }
}
