//! The scatter and the errors of a fit with a robust loss.

use crate::linearise::RowWeights;
use crate::problem::Loss;
use crate::vector::Level;

/// The median of |r| for a unit Gaussian.
const GAUSSIAN_MEDIAN: f64 = 0.674_489_750_196_081_7;

/// The median of `sizes`, once the `skipped` smallest are left out. It reorders them, and none may be negative.
pub(crate) fn median(sizes: &mut [f64], skipped: usize) -> f64 {
    let Some(last) = sizes.len().checked_sub(1) else { return 0.0 };
    let first = skipped.min(last);
    // The bits of numbers that are not negative are in their order, and are quicker to compare.
    let bits: &mut [u64] = bytemuck::cast_slice_mut(sizes);
    let (_, &mut lower, above) = bits.select_nth_unstable(first.midpoint(last));
    let upper = if (first + last) % 2 == 1 { above.iter().copied().min().unwrap_or(lower) } else { lower };
    f64::from_bits(lower).midpoint(f64::from_bits(upper))
}

/// The standard deviation that the median of the residuals' `sizes` implies, leaving out the few that a fit of this
/// `rank` can bring to zero.
pub(crate) fn median_deviation(sizes: &mut [f64], rank: usize) -> f64 {
    median(sizes, rank.saturating_sub(1)) / GAUSSIAN_MEDIAN
}

/// A standard deviation for readings of which over half tie, to within `resolution`. It is what the others imply,
/// spread over them all.
pub(crate) fn deviation_beside_ties(sizes: &mut [f64], resolution: f64) -> Option<f64> {
    let ties = sizes.iter().filter(|&&size| size <= resolution).count();
    let share = 1.0 - ties as f64 / sizes.len() as f64;
    (share > 0.0).then(|| share.sqrt() * median(sizes, ties) / GAUSSIAN_MEDIAN)
}

/// ψ′ of each whitened residual, which is the curvature of its loss.
pub fn pull_slopes(loss: Loss, loss_scale: f64, residuals: &[f64], level: Level) -> Vec<f64> {
    let mut slopes = Vec::with_capacity(residuals.len());
    RowWeights::new(&loss, level, residuals.len()).of_residuals(residuals, loss_scale, |_, root_weights| {
        slopes.extend(root_weights.iter().map(|root| loss.pull_slope(root * root)));
    });
    slopes
}

/// What the pulls ψ of the residuals say about the errors.
#[derive(Clone, Copy)]
pub(crate) struct Influence {
    /// An M-estimate's stand-in for dse: Huber (1981), section 7.6, with his correction for small samples.
    pub scale: f64,
    /// The means of ψ′ and of the weights ψ/r.
    pub mean_slope: f64,
    pub mean_weight: f64,
}

impl Influence {
    /// Of whitened `residuals` that have `dof` degrees of freedom.
    pub fn new(loss: Loss, loss_scale: f64, residuals: &[f64], dof: f64, weights: &mut RowWeights) -> Self {
        let count = residuals.len() as f64;
        let [mut pull_squares, mut slopes, mut slope_squares, mut weight_sum] = [0.0; 4];
        weights.of_residuals(residuals, loss_scale, |first, root_weights| {
            for (root, residual) in root_weights.iter().zip(&residuals[first..]) {
                let weight = root * root;
                let slope = loss.pull_slope(weight);
                pull_squares += (residual * weight).powi(2);
                slopes += slope;
                slope_squares += slope * slope;
                weight_sum += weight;
            }
        });
        let mean_slope = slopes / count;
        let mean_weight = weight_sum / count;
        if dof <= 0.0 || mean_slope <= 0.0 {
            return Self { scale: f64::INFINITY, mean_slope: 1.0, mean_weight };
        }
        let slope_variance = slope_squares / count - mean_slope * mean_slope;
        let correction = 1.0 + (1.0 - dof / count) * slope_variance / (mean_slope * mean_slope);
        Self { scale: correction * (pull_squares / dof).sqrt() / mean_slope, mean_slope, mean_weight }
    }

    /// The rise of the summed loss over one standard error, as dse² is for a sum of squares.
    pub fn unit_rise(self) -> f64 {
        self.scale * self.scale * self.mean_slope
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_is_the_middle_one_or_the_mean_of_two() {
        assert_eq!(median(&mut [5.0, 1.0, 4.0, 2.0, 3.0], 0), 3.0);
        assert_eq!(median(&mut [5.0, 1.0, 4.0, 2.0, 3.0], 1), 3.5);
        assert_eq!(median(&mut [5.0, 1.0], 7), 5.0);
    }

    #[test]
    fn within_hubers_limit_the_scale_is_that_of_least_squares() {
        let residuals = [1.0, -2.0, 0.5, 0.5];
        let mut weights = RowWeights::new(&Loss::Huber, Level::best(), 4);
        let influence = Influence::new(Loss::Huber, 10.0, &residuals, 3.0, &mut weights);
        assert!((influence.scale - (5.5_f64 / 3.0).sqrt()).abs() < 1e-15);
    }
}
