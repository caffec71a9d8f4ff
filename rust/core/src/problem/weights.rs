//! Multiplying by a square root of the weight matrix.

use nalgebra::DMatrix;

use crate::error::{check_dense, check_length};
use crate::linalg::{factor_lower, solve_lower, stack};
use crate::{Context, Error, Result};

/// A known covariance V of the data.
pub trait Whiten: Sync + Send {
    fn rows(&self) -> usize;
    /// A matrix whose columns have the products xᵀV⁻¹y of the given one's. It may have more rows, in any order.
    fn whiten(&self, matrix: DMatrix<f64>) -> DMatrix<f64>;
    fn log_determinant(&self) -> f64;
}

#[derive(Clone, Copy)]
pub enum Whitening<'a> {
    Equal,
    /// Each datum's standard deviation.
    Independent(&'a [f64]),
    Correlated(&'a dyn Whiten),
}

impl Whitening<'_> {
    pub(crate) fn rows(&self) -> Option<usize> {
        match self {
            Whitening::Equal => None,
            Whitening::Independent(sigma) => Some(sigma.len()),
            Whitening::Correlated(covariance) => Some(covariance.rows()),
        }
    }

    /// That of one row of independent data, and otherwise 1.
    #[inline]
    pub(crate) fn sigma(&self, row: usize) -> f64 {
        if let Whitening::Independent(sigma) = self { sigma[row] } else { 1.0 }
    }

    pub(crate) fn apply(&self, mut matrix: DMatrix<f64>) -> DMatrix<f64> {
        match self {
            Whitening::Equal => {}
            Whitening::Independent(sigma) => divide_rows(&mut matrix, sigma),
            Whitening::Correlated(covariance) => return covariance.whiten(matrix),
        }
        matrix
    }

    pub fn log_determinant(&self) -> f64 {
        match self {
            Whitening::Equal => 0.0,
            Whitening::Independent(sigma) => sigma.iter().map(|sigma| 2.0 * sigma.ln()).sum(),
            Whitening::Correlated(covariance) => covariance.log_determinant(),
        }
    }
}

pub(crate) fn divide_rows(matrix: &mut DMatrix<f64>, divisors: &[f64]) {
    for column in matrix.as_mut_slice().chunks_exact_mut(divisors.len().max(1)) {
        column.iter_mut().zip(divisors).for_each(|(entry, divisor)| *entry /= divisor);
    }
}

/// A full covariance matrix, factored once.
pub struct DenseCovariance {
    pub(crate) lower: DMatrix<f64>,
}

impl DenseCovariance {
    /// Reads the lower triangle of `covariance`.
    pub fn new(covariance: DMatrix<f64>, context: &Context) -> Result<Self> {
        check_length("a row of the covariance matrix", covariance.nrows(), covariance.ncols())?;
        Ok(Self { lower: factor_lower(covariance, context.watch)? })
    }
}

impl Whiten for DenseCovariance {
    fn rows(&self) -> usize {
        self.lower.nrows()
    }

    fn whiten(&self, mut matrix: DMatrix<f64>) -> DMatrix<f64> {
        solve_lower(&self.lower, &mut matrix);
        matrix
    }

    fn log_determinant(&self) -> f64 {
        Whitening::Independent(self.lower.diagonal().as_slice()).log_determinant()
    }
}

/// A diagonal plus CCᵀ. The columns of C are fitted as effects of unit variance: what they leave of a vector,
/// followed by their fitted sizes, has the right products, and no N × N matrix is formed.
pub(crate) struct LowRankCovariance {
    sigma: Vec<f64>,
    effects: DMatrix<f64>,
    normal: DenseCovariance,
}

impl LowRankCovariance {
    pub fn new(sigma: Vec<f64>, mut effects: DMatrix<f64>, context: &Context) -> Result<Self> {
        check_dense(effects.ncols(), effects.ncols())?;
        divide_rows(&mut effects, &sigma);
        let normal = effects.transpose() * &effects + DMatrix::identity(effects.ncols(), effects.ncols());
        let normal = DenseCovariance::new(normal, context).map_err(|error| match error {
            Error::NotPositiveDefinite { .. } => {
                Error::Invalid("the common errors dwarf the independent ones beyond what doubles can hold".into())
            }
            other => other,
        })?;
        Ok(Self { sigma, effects, normal })
    }
}

impl Whiten for LowRankCovariance {
    fn rows(&self) -> usize {
        self.sigma.len()
    }

    fn whiten(&self, mut matrix: DMatrix<f64>) -> DMatrix<f64> {
        divide_rows(&mut matrix, &self.sigma);
        if self.effects.is_empty() {
            return matrix;
        }
        let mut sizes = self.normal.whiten((matrix.transpose() * &self.effects).transpose());
        self.normal.lower.tr_solve_lower_triangular_unchecked_mut(&mut sizes);
        matrix.gemm(-1.0, &self.effects, &sizes, 1.0);
        stack(matrix, &sizes)
    }

    fn log_determinant(&self) -> f64 {
        Whitening::Independent(&self.sigma).log_determinant() + self.normal.log_determinant()
    }
}
