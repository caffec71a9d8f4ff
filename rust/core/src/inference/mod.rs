//! What comes of a fit: its values, their covariance, and the errors that follow.

mod arrow;
mod covariance;
pub(crate) mod robust;
mod solution;

pub use arrow::ArrowCovariance;
pub use covariance::{Covariance, CovarianceFactor};
pub use robust::pull_slopes;
pub use solution::{Errors, Findings, Solution, Status, Variances};

use crate::Problem;

/// Le Roy's Eq. 4: the change in a parameter, whose whitened column has length `norm`, that the data can just notice.
#[inline]
pub fn sensitivity(dse: f64, count: usize, parameters: usize, norm: f64) -> f64 {
    0.1 / parameters as f64 * dse * (count as f64).sqrt() / norm
}

/// χ² of readings about their weighted mean. With no `sigma` their weights are equal.
pub fn chi2_of_mean(y: &[f64], sigma: &[f64]) -> f64 {
    const WIDTH: usize = 4;
    // Measuring from a reading keeps the digits, and several sums at once keep the processor busy.
    let origin = y.get(y.len() / 2).copied().unwrap_or(0.0);
    let [mut weights, mut sums, mut squares] = [[0.0; WIDTH]; 3];
    for (i, chunk) in y.chunks(WIDTH).enumerate() {
        for (k, reading) in chunk.iter().enumerate() {
            let weight = sigma.get(WIDTH * i + k).map_or(1.0, |sigma| 1.0 / (sigma * sigma));
            weights[k] += weight;
            sums[k] += weight * (reading - origin);
            squares[k] += weight * (reading - origin) * (reading - origin);
        }
    }
    let [weight, sum, square] = [weights, sums, squares].map(|parts| parts.iter().sum::<f64>());
    (square - sum * sum / weight).max(0.0)
}

/// The degrees of freedom of the readings' scatter: their number less their summed leverage. So a vague prior adds
/// none, and a sharp one adds one.
pub(crate) fn scatter_dof<C: Covariance>(problem: &Problem, solution: &Solution<C>) -> f64 {
    let priors = problem.priors;
    let leverage = |prior: usize| {
        let among_free = |(j, slope): (usize, f64)| {
            Some((solution.free.binary_search(&j).ok()?, slope * problem.scales.of_priors()))
        };
        solution.covariance.variance_of_sum(&priors.slopes(prior).filter_map(among_free).collect::<Vec<_>>())
    };
    let of_priors: f64 = (0..priors.count()).map(leverage).sum();
    (problem.readings() as f64 - solution.covariance.rank() as f64 + of_priors).max(0.0)
}
