//! The likelihood of a budget that needs its full covariance matrix.

use nalgebra::{DMatrix, DVector};

use super::likelihood::{Evaluation, HessianTerms, Projection};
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
    /// WJR⁻¹, Wr and P.
    influence: DMatrix<f64>,
    weighted: DVector<f64>,
    projector: DMatrix<f64>,
    watch: &'a dyn Watch,
}

impl<'a> DenseEvaluation<'a> {
    pub fn new(
        budget: &'a Budget,
        (system, priors): (&'a DMatrix<f64>, &DMatrix<f64>),
        factors: &[f64],
        context: &Context<'a>,
    ) -> Result<Option<Self>> {
        let (n, covariance) = (budget.rows(), budget.assemble(factors));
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

    fn residual_terms(&self) -> (Vec<f64>, Vec<f64>) {
        let weight = &self.projector + &self.influence * self.influence.transpose();
        let spread = self.projection.basis(self.system);
        let (fitted, residuals) = (&spread * spread.transpose(), &self.covariance * &self.weighted);
        let unbiased = DMatrix::from_fn(residuals.len(), residuals.len(), |j, k| match self.covariance[(j, k)] {
            0.0 => 0.0,
            entry if (entry - fitted[(j, k)]).abs() <= 1e-10 * entry.abs() => f64::NAN,
            entry => residuals[j] * residuals[k] * entry / (entry - fitted[(j, k)]),
        });
        (self.budget.contract(&self.sandwich(&weight, &unbiased)), self.budget.contract(&weight))
    }
}
