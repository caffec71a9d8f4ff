//! The covariance of the parameters, kept as a factor so that no variance derived from it can be negative.

use super::{Pivoted, Triangle, is_stopped, norm, sized};
use crate::Watch;

/// (JᵀJ)⁻¹ of a whitened Jacobian, on the directions that the data determine.
#[derive(Clone, Debug, Default)]
pub struct Covariance {
    pub size: usize,
    pub rank: usize,
    /// By rows. The first `rank` columns are F, with FFᵀ the covariance. The others are directions in which the
    /// parameters can move without changing the fit.
    pub factor: Vec<f64>,
    /// Each parameter's standard deviation, which is infinite if it is undetermined.
    pub deviations: Vec<f64>,
}

impl Covariance {
    pub(crate) fn new(size: usize) -> Self {
        Self { size, rank: size, factor: vec![0.0; size * size], deviations: vec![0.0; size] }
    }

    pub fn row(&self, parameter: usize) -> &[f64] {
        &self.factor[parameter * self.size..][..self.size]
    }

    /// From a sound triangle. Returns the largest factor by which correlation inflates a standard deviation.
    pub(crate) fn invert(&mut self, triangle: &Triangle, watch: &dyn Watch) -> f64 {
        self.rank = self.size;
        sized!(self.size, m => triangle.invert(m, &mut self.factor, &mut self.deviations, watch));
        self.deviations.iter().zip(&triangle.norms).map(|(deviation, norm)| deviation * norm).fold(1.0, f64::max)
    }

    /// From any triangle. `threshold` is the relative error of the Jacobian, below which columns count as dependent.
    pub(crate) fn reveal_rank(
        &mut self,
        triangle: &Triangle,
        pivoted: &mut Pivoted,
        threshold: f64,
        watch: &dyn Watch,
    ) {
        let m = self.size;
        pivoted.factor(triangle, |_| true, |_| 0.0, |_| 0.0, threshold, watch);
        let rank = pivoted.rank;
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
        for k in (rank..m).take_while(|_| !is_stopped(m, watch)) {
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
