//! The likelihood of the variances, with the model linearised and its parameters fitted out.
//!
//! W is the weight matrix, F the derivative of the data's covariance by one variance, r the residuals of the best fit,
//! and P = W − WJ(JᵀWJ)⁻¹JᵀW. Without the restriction, W stands in for P in the traces.

use nalgebra::{DMatrix, DMatrixView, DVector};

use crate::linalg::Triangle;
use crate::vector::rows_of;
use crate::{Context, Result, Watch};

/// [J r] for the data, unwhitened, and for the priors, whitened.
pub(crate) struct Linearised {
    pub system: DMatrix<f64>,
    pub priors: DMatrix<f64>,
    /// Both are to be multiplied by this, which leaves J well conditioned and of full rank.
    pub change: DMatrix<f64>,
}

/// How each variance t is searched for. The search runs in ln(t + offset), so an offset lets t come down to its floor.
#[derive(Clone)]
pub(crate) struct SearchSpace {
    pub start: Vec<f64>,
    pub offset: Vec<f64>,
    pub floor: Vec<f64>,
    pub active: Vec<bool>,
}

/// The likelihood as a function of the variances.
pub(crate) trait Likelihood {
    /// From the last estimates, if there are any.
    fn search_space(&self, previous: Option<&[f64]>) -> SearchSpace;
    /// None if the covariance is not positive definite there.
    fn at(&self, variances: &[f64], restricted: bool) -> Result<Option<Box<dyn Evaluation + '_>>>;
}

/// How much of each second derivative to take.
#[derive(Clone, Copy)]
pub(crate) struct HessianTerms {
    /// Of tr(F P F′ P), the expected information.
    pub expected: f64,
    /// Of rᵀW F P F′ W r, the average information.
    pub average: f64,
    /// Of the terms from a covariance that is not linear in the variances.
    pub nonlinear: f64,
}

impl HessianTerms {
    pub const EXPECTED: Self = Self { expected: 1.0, average: 0.0, nonlinear: 0.0 };
    /// The Hessian of −2 ln L.
    pub const OBSERVED: Self = Self { expected: -1.0, average: 2.0, nonlinear: 1.0 };
}

/// The two traces of Cohen and Tuninsky's Eq. 13, for each variance.
#[derive(Default)]
pub(crate) struct ResidualTerms {
    /// tr(WFWR).
    pub observed: Vec<f64>,
    /// tr(WF).
    pub expected: Vec<f64>,
}

/// A datum whose leverage is within this of one is fitted exactly, and its residual says nothing.
pub(super) const FULL_LEVERAGE_GAP: f64 = 1e-10;

/// A likelihood and its derivatives at one point.
pub(crate) trait Evaluation {
    fn chi2(&self) -> f64;
    /// Its last parameters are the model's.
    fn projection(&self) -> &Projection;
    /// ln det V, plus ln det JᵀWJ if restricted, up to a constant.
    fn log_determinant(&self) -> f64;
    /// tr(PF): the gradient of `log_determinant`.
    fn traces(&self) -> Vec<f64>;
    /// rᵀWFWr: the gradient of −χ².
    fn quadratics(&self) -> Vec<f64>;
    /// A sum of second derivatives, times `vector`.
    fn curvature(&self, mix: HessianTerms, vector: &[f64]) -> Vec<f64>;
    /// About the diagonal of the expected information: exact for a variance of one datum or one common error.
    fn information(&self) -> Vec<f64>;
    /// The derivative, by each variance, of the variance of a quantity with this `gradient`.
    fn shares(&self, gradient: &[f64]) -> Vec<f64>;
    /// Only budgets have these.
    fn residual_terms(&self) -> ResidualTerms {
        ResidualTerms::default()
    }
    /// Only budgets have this: the products under P of F(`left`)·H and F(`right`)·H, where F(v) = Σ vF, and
    /// H = WJ(JᵀWJ)⁻¹ has a column for each of the model's `parameters`. With no `right`, it is Hᵀ·F(`left`)·H.
    fn influence_products(&self, parameters: usize, _left: &[f64], _right: Option<&[f64]>) -> DMatrix<f64> {
        DMatrix::zeros(parameters, parameters)
    }
    /// Only series have this: the part of one variance's residuals that other values of the parameters could remove.
    fn explicable_share(&self, _variance: usize) -> f64 {
        0.0
    }
    /// Kenward and Roger's (1997) covariance of the parameters, given that of the variances. Only series use it.
    fn inflated_covariance(&self, _covariance: &super::VarianceCovariance) -> Option<DMatrix<f64>> {
        None
    }
}

/// The least-squares step from the `products` of the columns of some [J r]. It leaves alone the directions in which J
/// is only rounding error beside a squared length of `size`, since those change with the units and the order of rows.
pub(super) fn ridge_solution(products: &DMatrix<f64>, size: f64) -> DVector<f64> {
    const RIDGE: f64 = 1e-10;
    let m = products.nrows() - 1;
    let normal = products.view((0, 0), (m, m)) + DMatrix::identity(m, m) * (RIDGE * size);
    normal.cholesky().map_or_else(|| DVector::zeros(m), |factor| factor.solve(&products.column(m).rows(0, m)))
}

/// The least-squares solution of a whitened [J r].
pub(crate) struct Projection {
    /// The upper triangle that turns [J r] into Q, of J = QR, beside the residuals of the solution.
    pub change: DMatrix<f64>,
    pub log_determinant: f64,
}

impl Projection {
    pub fn new(triangle: &Triangle, watch: &dyn Watch) -> Self {
        let m = triangle.size;
        let mut step = vec![0.0; m];
        let mut inverse = vec![0.0; m * m];
        triangle.solve(m, &mut step);
        triangle.invert(m, &mut inverse, &mut vec![0.0; m], watch);
        let change = DMatrix::from_fn(m + 1, m + 1, |i, j| match (i < m, j < m) {
            (true, true) => inverse[i * m + j],
            (true, false) => -step[i],
            (false, is_parameter) => f64::from(!is_parameter),
        });
        Self { change, log_determinant: triangle.log_determinant() }
    }

    /// Of a stored [J r], with the residuals of its solution. None if J is singular.
    pub fn of(whitened: &DMatrix<f64>, context: &Context) -> Option<(Self, DVector<f64>)> {
        let projection = Self::new(&Triangle::of(whitened.shape(), rows_of(whitened, 0), context)?, context.watch);
        let residuals = whitened * projection.change.column(whitened.ncols() - 1);
        Some((projection, residuals))
    }

    /// R⁻¹.
    pub fn inverse(&self) -> DMatrixView<'_, f64> {
        let m = self.change.nrows() - 1;
        self.change.view((0, 0), (m, m))
    }

    /// Q.
    pub fn basis(&self, whitened: &DMatrix<f64>) -> DMatrix<f64> {
        whitened.columns(0, self.change.nrows() - 1) * self.inverse()
    }

    /// R⁻ᵀg for the gradient of each of the last `parameters`.
    pub fn last_coordinates(&self, parameters: usize) -> DMatrix<f64> {
        let inverse = self.inverse();
        inverse.rows_range(inverse.nrows() - parameters..).transpose()
    }

    /// R⁻ᵀg. A short g stands for the last parameters.
    pub fn coordinates(&self, gradient: &[f64]) -> DVector<f64> {
        let inverse = self.inverse();
        inverse.rows_range(inverse.nrows() - gradient.len()..).tr_mul(&DVector::from_column_slice(gradient))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, scattered};

    #[test]
    fn a_projection_leaves_the_residuals_of_the_normal_equations() {
        let system = scattered(9, 4, 1);
        let (jacobian, data) = (system.columns(0, 3), system.column(3));
        let normal = jacobian.tr_mul(&jacobian);
        let expected = data - jacobian * normal.clone().try_inverse().unwrap() * jacobian.tr_mul(&data);
        let (projection, residuals) = Projection::of(&system, &Context::default()).unwrap();
        assert_close(residuals.as_slice(), expected.as_slice(), 1e-12);
        assert_close(&[projection.log_determinant], &[normal.determinant().ln()], 1e-12);
        let basis = projection.basis(&system);
        assert_close(basis.tr_mul(&basis).as_slice(), DMatrix::identity(3, 3).as_slice(), 1e-12);
    }
}
