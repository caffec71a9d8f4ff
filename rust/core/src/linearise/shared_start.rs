//! The linearisation at a start that all the fits of a batch share. Only its residuals differ from fit to fit, so the
//! model is evaluated and its Jacobian factored once for them all.

use nalgebra::DMatrix;

use super::{Run, Wanted, evaluate};
use crate::linalg::{Linearisation, Products, Sink, Triangle, wide_dot};
use crate::problem::Whitening;
use crate::vector::{Blocks, Level, dispatch, rows_of};
use crate::{Problem, Result};

/// A larger Jacobian would not stay in the cache.
const MOST_ENTRIES: usize = 32_768;

pub(super) struct SharedStart {
    level: Level,
    values: Vec<f64>,
    /// Empty for equal weights.
    sigma: Vec<f64>,
    /// The weighted Jacobian, and then the unweighted values. The columns that are not to move are zero.
    table: DMatrix<f64>,
    weights: Vec<f64>,
    /// None if it is not finite or not well conditioned.
    triangle: Option<Triangle>,
    residuals: Vec<f64>,
    gradient: Vec<f64>,
}

fn sigma_of<'a>(problem: &Problem<'a>) -> &'a [f64] {
    if let Whitening::Independent(sigma) = problem.whitening { sigma } else { &[] }
}

impl SharedStart {
    /// Whether a fit of a batch whose x and sigma are shared has the Jacobian that the others have.
    #[inline]
    pub fn serves(problem: &Problem, free: usize) -> bool {
        problem.is_least_squares()
            && problem.objective.counts().is_none()
            && problem.missing == 0
            && problem.priors.count() == 0
            && problem.y.len() * free <= MOST_ENTRIES
            && !matches!(problem.whitening, Whitening::Correlated(_))
    }

    pub fn new(run: Run, values: &[f64], free: &[usize], wanted: Wanted, rank_threshold: f64) -> Result<Self> {
        let Run { problem, context, .. } = run;
        let is_movable = |j: usize| wanted.movable.is_none_or(|movable| movable[j]);
        let mut table = evaluate(problem.model, values, free, problem.bounds, context)?;
        let weights = problem.whitening.apply(DMatrix::repeat(problem.y.len(), 1, 1.0));
        for (j, mut column) in table.column_iter_mut().take(free.len()).enumerate() {
            if is_movable(j) {
                column.component_mul_assign(&weights);
            } else {
                column.fill(0.0);
            }
        }
        let mut products = Products::new(context.level, table.ncols());
        Blocks::default().each(table.shape(), rows_of(&table, 0), |block| products.absorb(block));
        let is_finite = products.is_finite();
        products.hold(|j| !is_movable(j));
        let mut triangle = Triangle::new(free.len());
        triangle.rank_threshold = rank_threshold;
        triangle.factor(&products, context.watch);
        Ok(Self {
            level: context.level,
            values: values.to_vec(),
            sigma: sigma_of(problem).to_vec(),
            residuals: vec![0.0; table.nrows()],
            gradient: vec![0.0; free.len()],
            table,
            weights: weights.data.into(),
            triangle: (is_finite && triangle.is_well_conditioned).then_some(triangle),
        })
    }

    #[inline]
    pub fn is_for(&self, problem: &Problem, values: &[f64]) -> bool {
        self.values == values && self.residuals.len() == problem.y.len() && self.sigma == sigma_of(problem)
    }

    /// Takes in the readings of one fit. Returns false if it must be linearised in the ordinary way.
    #[inline]
    pub fn measure(&mut self, y: &[f64]) -> bool {
        let Some(triangle) = &mut self.triangle else { return false };
        let (jacobian, curve) = self.table.as_slice().split_at(self.gradient.len() * y.len());
        dispatch!(self.level, _simd => {
            for (((residual, y), value), weight) in self.residuals.iter_mut().zip(y).zip(curve).zip(&self.weights) {
                *residual = (y - value) * weight;
            }
            for (entry, column) in self.gradient.iter_mut().zip(jacobian.chunks_exact(y.len())) {
                *entry = wide_dot(column, &self.residuals);
            }
            triangle.chi2 = wide_dot(&self.residuals, &self.residuals);
        });
        triangle.set_gradient(&self.gradient);
        triangle.chi2.is_finite()
    }

    /// The linearisation of the fit that was last measured.
    #[inline]
    pub fn write(&self, out: &mut Triangle) {
        if let Some(triangle) = &self.triangle {
            out.copy_from(triangle);
        }
    }
}
