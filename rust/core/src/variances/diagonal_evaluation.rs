//! The restricted likelihood of independent rows whose variances are linear in the unknown ones.
//! A low-rank budget comes to this form when its common errors are fitted as parameters.

use std::cell::OnceCell;

use nalgebra::{DMatrix, DVector};

use super::likelihood::{Evaluation, FULL_LEVERAGE_GAP, HessianTerms, Projection, ResidualTerms};
use crate::Context;
use crate::linalg::{Products, Sink, product};
use crate::problem::weights::divide_rows;
use crate::vector::Blocks;

/// The derivative of a row's variance by an unknown one.
#[derive(Clone, Copy)]
pub(super) struct Slope {
    pub row: usize,
    pub variance: usize,
    pub value: f64,
}

/// The variance of each row, with its derivatives.
pub(super) struct RowVariances {
    pub unknowns: usize,
    pub values: Vec<f64>,
    pub slopes: Vec<Slope>,
}

/// Q, of the whitened J = QR, and the leverage of each row.
struct Basis {
    vectors: DMatrix<f64>,
    leverages: DVector<f64>,
}

pub(super) struct DiagonalEvaluation<'a> {
    /// From here on, the slopes are relative to each row's variance.
    variances: RowVariances,
    context: &'a Context<'a>,
    whitened: DMatrix<f64>,
    projection: Projection,
    residuals: DVector<f64>,
    basis: OnceCell<Basis>,
}

impl<'a> DiagonalEvaluation<'a> {
    pub fn new(system: &DMatrix<f64>, mut variances: RowVariances, context: &'a Context) -> Option<Self> {
        let mut whitened = system.clone();
        divide_rows(&mut whitened, &variances.values.iter().map(|value| value.sqrt()).collect::<Vec<_>>());
        let (projection, residuals) = Projection::of(&whitened, context)?;
        for slope in &mut variances.slopes {
            slope.value /= variances.values[slope.row];
        }
        Some(Self { variances, context, whitened, projection, residuals, basis: OnceCell::new() })
    }

    fn basis(&self) -> &Basis {
        self.basis.get_or_init(|| {
            let vectors = self.projection.basis(&self.whitened);
            Basis { leverages: row_products(&vectors, &vectors), vectors }
        })
    }

    fn leverages(&self) -> &[f64] {
        self.basis().leverages.as_slice()
    }

    /// Turns derivatives by the logarithm of each row's variance into derivatives by the unknown variances.
    fn gather(&self, by_row: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.variances.unknowns];
        self.variances.slopes.iter().for_each(|slope| sums[slope.variance] += slope.value * by_row(slope.row));
        sums
    }

    /// The change in the logarithm of each row's variance, for a `change` in the unknown variances.
    fn change_by_row(&self, change: &[f64]) -> Vec<f64> {
        let mut by_row = vec![0.0; self.residuals.len()];
        self.variances.slopes.iter().for_each(|slope| by_row[slope.row] += slope.value * change[slope.variance]);
        by_row
    }

    /// Qᵀ·diag(weights)·Q.
    fn weighted_products(&self, weights: &[f64]) -> DMatrix<f64> {
        let basis = &self.basis().vectors;
        let (rows, width) = basis.shape();
        // Lifting the weights above zero lets the symmetric kernel serve, since QᵀQ is the identity.
        let lift = -weights.iter().copied().fold(0.0, f64::min);
        let roots: Vec<f64> = weights.iter().map(|weight| (weight + lift).sqrt()).collect();
        let fill = |column: usize, first: usize, out: &mut [f64]| {
            let entries = basis.as_slice()[column * rows + first..].iter().zip(&roots[first..]);
            out.iter_mut().zip(entries).for_each(|(out, (entry, root))| *out = entry * root);
        };
        let mut products = Products::new(self.context.level, width);
        Blocks::default().each((rows, width), fill, |block| products.absorb(block));
        DMatrix::from_fn(width, width, |i, j| {
            products.entries[i.min(j) * width + i.max(j)] - if i == j { lift } else { 0.0 }
        })
    }
}

/// The product of each row of `a` with the same row of `b`.
fn row_products(a: &DMatrix<f64>, b: &DMatrix<f64>) -> DVector<f64> {
    let mut sums = vec![0.0; a.nrows()];
    for (a, b) in a.as_slice().chunks_exact(sums.len()).zip(b.as_slice().chunks_exact(sums.len())) {
        sums.iter_mut().zip(a.iter().zip(b)).for_each(|(sum, (a, b))| *sum += a * b);
    }
    sums.into()
}

impl Evaluation for DiagonalEvaluation<'_> {
    fn chi2(&self) -> f64 {
        self.residuals.norm_squared()
    }

    fn projection(&self) -> &Projection {
        &self.projection
    }

    fn log_determinant(&self) -> f64 {
        self.variances.values.iter().map(|value| value.ln()).sum::<f64>() + self.projection.log_determinant
    }

    fn traces(&self) -> Vec<f64> {
        let leverages = self.leverages();
        self.gather(|row| 1.0 - leverages[row])
    }

    fn quadratics(&self) -> Vec<f64> {
        let residuals = self.residuals.as_slice();
        self.gather(|row| residuals[row] * residuals[row])
    }

    fn curvature(&self, mix: HessianTerms, vector: &[f64]) -> Vec<f64> {
        let basis = &self.basis().vectors;
        let leverages = self.leverages();
        let residuals = self.residuals.as_slice();
        let change = self.change_by_row(vector);
        let mut by_row = vec![0.0; change.len()];
        if mix.expected != 0.0 {
            by_row =
                row_products(&product(basis, &self.weighted_products(&change), self.context.watch), basis).data.into();
            for (row, sum) in by_row.iter_mut().enumerate() {
                *sum = mix.expected * (*sum + change[row] * (1.0 - 2.0 * leverages[row]));
            }
        }
        if mix.average != 0.0 {
            let mut moved = DVector::from(change).component_mul(&self.residuals);
            let fitted = basis.tr_mul(&moved);
            moved.gemv(-1.0, basis, &fitted, 1.0);
            for ((sum, moved), residual) in by_row.iter_mut().zip(moved.as_slice()).zip(residuals) {
                *sum += mix.average * moved * residual;
            }
        }
        self.gather(|row| by_row[row])
    }

    fn information(&self) -> Vec<f64> {
        let leverages = self.leverages();
        let mut sums = vec![0.0; self.variances.unknowns];
        for slope in &self.variances.slopes {
            sums[slope.variance] += (slope.value * (1.0 - leverages[slope.row])).powi(2);
        }
        sums
    }

    fn shares(&self, gradient: &[f64]) -> Vec<f64> {
        let influence = &self.basis().vectors * self.projection.coordinates(gradient);
        self.gather(|row| influence[row] * influence[row])
    }

    fn influence_products(&self, parameters: usize, left: &[f64], right: Option<&[f64]>) -> DMatrix<f64> {
        let coordinates = self.projection.last_coordinates(parameters);
        let by_left = self.change_by_row(left);
        let moved_left = self.weighted_products(&by_left);
        let products = right.map_or_else(
            || moved_left.clone(),
            |right| {
                let by_right = self.change_by_row(right);
                let by_both: Vec<f64> = by_left.iter().zip(&by_right).map(|(left, right)| left * right).collect();
                self.weighted_products(&by_both) - &moved_left * self.weighted_products(&by_right)
            },
        );
        coordinates.tr_mul(&(products * &coordinates))
    }

    fn residual_terms(&self) -> ResidualTerms {
        let leverages = self.leverages();
        let residuals = self.residuals.as_slice();
        let unbiased = |row: usize| {
            if leverages[row] < 1.0 - FULL_LEVERAGE_GAP {
                residuals[row].powi(2) / (1.0 - leverages[row])
            } else {
                f64::NAN
            }
        };
        ResidualTerms { observed: self.gather(unbiased), expected: self.gather(|_| 1.0) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::scattered;
    use crate::variances::reference::{check, linearised};
    use crate::variances::{Budget, Method, Source};

    #[test]
    fn fitting_a_common_error_as_a_parameter_gives_the_textbook_likelihood() {
        let (system, common) = (scattered(9, 3, 1), scattered(9, 1, 2));
        let own = DVector::from_fn(9, |i, _| 1.0 + i as f64);
        let sources =
            [Source::Variances(&[0.5; 9]), Source::Variances(own.as_slice()), Source::Common(common.as_slice())];
        let budget = Budget::new(9, &sources, vec![0.0; 3], Method::Reml).unwrap();
        let covariance = |t: &[f64]| {
            DMatrix::from_diagonal(&(&own * t[1]).add_scalar(0.5 * t[0])) + &common * common.transpose() * t[2]
        };
        check(
            &*budget.likelihood(linearised(&system), &Context::default()),
            &system,
            &covariance,
            &[0.7, 0.2, 1.3],
            true,
        );
    }
}
