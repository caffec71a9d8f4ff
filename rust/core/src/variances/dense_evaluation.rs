//! The likelihood of a budget that needs its full covariance matrix.

use nalgebra::{DMatrix, DVector};

use super::likelihood::{Evaluation, FULL_LEVERAGE_GAP, HessianTerms, Projection, ResidualTerms};
use super::{Budget, DenseCovariance, Whiten, stack};
use crate::linalg::{invert_lower, product};
use crate::{Context, Error, Result, Watch};

pub(super) struct DenseEvaluation<'a> {
    budget: &'a Budget,
    system: &'a DMatrix<f64>,
    covariance: DMatrix<f64>,
    factor: DenseCovariance,
    projection: Projection,
    chi2: f64,
    /// WJR⁻¹.
    influence: DMatrix<f64>,
    /// Wr.
    weighted: DVector<f64>,
    /// P.
    projector: DMatrix<f64>,
    watch: &'a dyn Watch,
}

impl<'a> DenseEvaluation<'a> {
    pub fn new(
        budget: &'a Budget,
        system: &'a DMatrix<f64>,
        priors: &DMatrix<f64>,
        factors: &[f64],
        context: &Context<'a>,
    ) -> Result<Option<Self>> {
        let n = budget.rows();
        let covariance = budget.assemble(factors);
        let factor = match DenseCovariance::new(covariance.clone(), context) {
            Err(Error::NotPositiveDefinite { .. }) => return Ok(None),
            other => other?,
        };
        let whitened = stack(factor.whiten(system.clone()), priors);
        let Some((projection, residuals)) = Projection::of(&whitened, context) else { return Ok(None) };
        let root = invert_lower(&factor.lower, context.watch)?;
        let transposed = root.transpose();
        let influence = &transposed * projection.basis(&whitened).rows(0, n);
        let weighted = &transposed * residuals.rows(0, n);
        let projector = product(&transposed, &root, context.watch) - &influence * influence.transpose();
        let chi2 = residuals.norm_squared();
        Ok(Some(Self {
            budget,
            system,
            covariance,
            factor,
            projection,
            chi2,
            influence,
            weighted,
            projector,
            watch: context.watch,
        }))
    }

    fn sandwich(&self, outer: &DMatrix<f64>, inner: &DMatrix<f64>) -> DMatrix<f64> {
        product(&product(outer, inner, self.watch), outer, self.watch)
    }
}

impl Evaluation for DenseEvaluation<'_> {
    fn chi2(&self) -> f64 {
        self.chi2
    }

    fn projection(&self) -> &Projection {
        &self.projection
    }

    fn log_determinant(&self) -> f64 {
        self.factor.log_determinant() + self.projection.log_determinant
    }

    fn traces(&self) -> Vec<f64> {
        self.budget.contract(&self.projector)
    }

    fn quadratics(&self) -> Vec<f64> {
        self.budget.contract(&(&self.weighted * self.weighted.transpose()))
    }

    fn curvature(&self, mix: HessianTerms, vector: &[f64]) -> Vec<f64> {
        let change = self.budget.assemble(vector);
        let mut total = mix.average * (&self.projector * (&change * &self.weighted)) * self.weighted.transpose();
        if mix.expected != 0.0 {
            total += mix.expected * self.sandwich(&self.projector, &change);
        }
        self.budget.contract(&total)
    }

    fn information(&self) -> Vec<f64> {
        self.traces().iter().zip(self.budget.ranks()).map(|(trace, rank)| trace * trace / rank).collect()
    }

    fn shares(&self, gradient: &[f64]) -> Vec<f64> {
        let influence = &self.influence * self.projection.coordinates(gradient);
        self.budget.contract(&(&influence * influence.transpose()))
    }

    fn influence_products(&self, parameters: usize, left: &[f64], right: Option<&[f64]>) -> DMatrix<f64> {
        let influence = &self.influence * self.projection.last_coordinates(parameters);
        let moved = |vector: &[f64]| self.budget.assemble(vector) * &influence;
        moved(left).tr_mul(&right.map_or_else(|| influence.clone(), |right| &self.projector * moved(right)))
    }

    fn residual_terms(&self) -> ResidualTerms {
        let weight = &self.projector + &self.influence * self.influence.transpose();
        let root = self.projection.basis(self.system);
        let fitted = &root * root.transpose();
        let residuals = &self.covariance * &self.weighted;
        let unbiased = DMatrix::from_fn(residuals.len(), residuals.len(), |j, k| match self.covariance[(j, k)] {
            0.0 => 0.0,
            entry if (entry - fitted[(j, k)]).abs() <= FULL_LEVERAGE_GAP * entry.abs() => f64::NAN,
            entry => residuals[j] * residuals[k] * entry / (entry - fitted[(j, k)]),
        });
        ResidualTerms {
            observed: self.budget.contract(&self.sandwich(&weight, &unbiased)),
            expected: self.budget.contract(&weight),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::scattered;
    use crate::variances::reference::{check, linearised};
    use crate::variances::{Method, Source};

    #[test]
    fn a_budget_with_a_full_matrix_has_the_textbook_likelihood() {
        let (system, root) = (scattered(8, 3, 1), scattered(8, 8, 2));
        let pattern = &root * root.transpose();
        let sources = [Source::Variances(&[0.5; 8]), Source::Matrix(pattern.as_slice())];
        let budget = Budget::new(8, &sources, vec![0.0; 2], Method::Reml).unwrap();
        let covariance = |t: &[f64]| DMatrix::identity(8, 8) * (0.5 * t[0]) + &pattern * t[1];
        check(&*budget.likelihood(linearised(&system), &Context::default()), &system, &covariance, &[0.7, 1.3], true);
    }
}
