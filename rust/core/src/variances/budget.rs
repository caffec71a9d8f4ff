//! An uncertainty budget: V = Σ t·F over its sources (Cohen and Tuninsky's Eq. 3), with a factor t for each.

use nalgebra::{DMatrix, DVector};

use super::dense_evaluation::DenseEvaluation;
use super::diagonal_evaluation::{DiagonalEvaluation, RowVariances, Slope};
use super::likelihood::{Evaluation, Likelihood, Linearised, SearchSpace};
use super::stated_sizes::StatedSizes;
use super::{DenseCovariance, Method, Whiten, stack};
use crate::error::{check_dense, check_length};
use crate::problem::weights::LowRankCovariance;
use crate::{Context, Error, Result};

/// The dense route holds about this many matrices at once.
const DENSE_MATRICES: usize = 8;
/// The part of the mean square residual that is added to each, so that no starting factor is zero.
const LEAST_START: f64 = 1e-6;
/// The floor of a factor, relative to its offset. The derivatives cancel to nothing at zero itself.
const FLOOR: f64 = 1e-6;
/// The floor moves a little from round to round. A factor within this ratio of it was on it, and stays on it.
const NEAR_FLOOR: f64 = 2.0;

pub enum Source<'a> {
    /// Standard deviations. Each datum's is a source of its own.
    Independent(&'a [f64]),
    /// One factor on a vector of variances.
    Variances(&'a [f64]),
    /// How far one error moves each datum.
    Common(&'a [f64]),
    /// One factor on a symmetric matrix.
    Matrix(&'a [f64]),
}

#[derive(Clone)]
pub struct Budget {
    pub(crate) method: Method,
    /// The degrees of freedom of each source.
    pub(super) dof: Vec<f64>,
    /// Those of a factor that all the stated sizes share.
    scale_dof: f64,
    diagonal: Vec<Slope>,
    /// The common errors by columns, and which source each is.
    common: DMatrix<f64>,
    common_sources: Vec<usize>,
    matrices: Vec<(usize, DMatrix<f64>)>,
    low_rank: bool,
}

impl Budget {
    pub fn new(rows: usize, sources: &[Source], dof: Vec<f64>, method: Method) -> Result<Self> {
        let mut diagonal = Vec::new();
        let mut common = Vec::new();
        let mut common_sources = Vec::new();
        let mut matrices = Vec::new();
        let mut count = 0;
        for source in sources {
            let (Source::Independent(entries)
            | Source::Variances(entries)
            | Source::Common(entries)
            | Source::Matrix(entries)) = *source;
            let expected = if let Source::Matrix(_) = source { rows.saturating_mul(rows) } else { rows };
            check_length("a source of the budget", expected, entries.len())?;
            let nonzero = entries.iter().copied().enumerate().filter(|&(_, entry)| entry != 0.0);
            match source {
                Source::Independent(_) => {
                    diagonal.extend(nonzero.map(|(row, u)| Slope { row, variance: count + row, value: u * u }));
                }
                Source::Variances(_) => {
                    diagonal.extend(nonzero.map(|(row, value)| Slope { row, variance: count, value }));
                }
                Source::Common(_) => {
                    common.extend_from_slice(entries);
                    common_sources.push(count);
                }
                Source::Matrix(_) => matrices.push((count, DMatrix::from_column_slice(rows, rows, entries))),
            }
            count += if let Source::Independent(_) = source { rows } else { 1 };
        }
        check_length("the list of degrees of freedom", count, dof.len())?;
        if rows == 0 || !dof.iter().all(|&dof| dof >= 0.0) {
            return Err(Error::Invalid("a budget needs data, and degrees of freedom that are not negative".into()));
        }
        let common = DMatrix::from_vec(rows, common_sources.len(), common);
        let mut budget =
            Self { method, dof, scale_dof: f64::INFINITY, diagonal, common, common_sources, matrices, low_rank: false };
        budget.low_rank = budget.matrices.is_empty()
            && budget.common.ncols() < rows
            && budget.diagonal.iter().all(|slope| slope.value > 0.0)
            && !budget.independent_variances(&vec![1.0; count]).contains(&0.0);
        if !budget.has_diagonal_form() {
            check_dense(rows, DENSE_MATRICES * rows)?;
        }
        Ok(budget)
    }

    /// With each source that is `fractional` multiplied by the curve.
    pub(crate) fn at_curve(&self, curve: &[f64], fractional: &[bool]) -> Self {
        let mut sized = self.clone();
        for slope in sized.diagonal.iter_mut().filter(|slope| fractional[slope.variance]) {
            slope.value *= curve[slope.row].powi(2);
        }
        sized.diagonal.retain(|slope| slope.value != 0.0);
        let curve = DVector::from_column_slice(curve);
        for (k, _) in self.common_sources.iter().enumerate().filter(|&(_, &p)| fractional[p]) {
            sized.common.column_mut(k).component_mul_assign(&curve);
        }
        for (_, matrix) in sized.matrices.iter_mut().filter(|(p, _)| fractional[*p]) {
            matrix.component_mul_assign(&(&curve * curve.transpose()));
        }
        sized
    }

    /// Each datum's standard deviation, as stated.
    pub(crate) fn deviations(&self) -> Vec<f64> {
        let mut variances = vec![0.0; self.rows()];
        self.each_diagonal(|slope, _| variances[slope.row] += slope.value);
        variances.iter().map(|variance| variance.sqrt()).collect()
    }

    /// With a factor that all the stated sizes share, which is stated as 1 with `scale_dof` degrees of freedom.
    pub fn with_scale_dof(self, scale_dof: f64) -> Result<Self> {
        if scale_dof == f64::INFINITY || (scale_dof >= 0.0 && self.method == Method::Reml) {
            Ok(Self { scale_dof, ..self })
        } else {
            Err(Error::Invalid("a shared factor needs REML, and degrees of freedom that are not negative".into()))
        }
    }

    /// That factor on the variances, given each source's whole factor.
    pub fn shared_factor(&self, factors: &[f64]) -> Result<f64> {
        check_length("the list of variances", self.count(), factors.len())?;
        Ok(self.stated_sizes().shared_factor(factors))
    }

    pub(super) fn stated_sizes(&self) -> StatedSizes<'_> {
        StatedSizes { dof: &self.dof, scale_dof: self.scale_dof }
    }

    pub(super) fn count(&self) -> usize {
        self.dof.len()
    }

    pub(super) fn rows(&self) -> usize {
        self.common.nrows()
    }

    /// Whether the likelihood can be that of independent rows.
    /// Eq. 13 needs the covariance entry by entry, unless it is diagonal.
    fn has_diagonal_form(&self) -> bool {
        self.low_rank && (self.method != Method::Residual || self.common.is_empty())
    }

    fn independent_variances(&self, factors: &[f64]) -> Vec<f64> {
        let mut variances = vec![0.0; self.rows()];
        self.diagonal.iter().for_each(|slope| variances[slope.row] += factors[slope.variance] * slope.value);
        variances
    }

    fn scaled_common(&self, scale: impl Fn(usize) -> f64) -> DMatrix<f64> {
        let mut common = self.common.clone();
        common.column_iter_mut().zip(&self.common_sources).for_each(|(mut column, &p)| column *= scale(p));
        common
    }

    /// Σ factor·F.
    pub(super) fn assemble(&self, factors: &[f64]) -> DMatrix<f64> {
        let mut total = DMatrix::from_diagonal(&DVector::from(self.independent_variances(factors)));
        total.gemm(1.0, &self.scaled_common(|p| factors[p]), &self.common.transpose(), 1.0);
        self.matrices.iter().for_each(|(p, matrix)| total += matrix * factors[*p]);
        total
    }

    /// tr(F·matrix) for each source.
    pub(super) fn contract(&self, matrix: &DMatrix<f64>) -> Vec<f64> {
        let mut traces = vec![0.0; self.count()];
        let images = matrix * &self.common;
        self.diagonal.iter().for_each(|slope| traces[slope.variance] += slope.value * matrix[(slope.row, slope.row)]);
        for (k, &p) in self.common_sources.iter().enumerate() {
            traces[p] = images.column(k).dot(&self.common.column(k));
        }
        self.matrices.iter().for_each(|(p, pattern)| traces[*p] = pattern.dot(matrix));
        traces
    }

    /// Calls `visit` with every nonzero diagonal entry of every source, and whether that source is a common error.
    fn each_diagonal(&self, mut visit: impl FnMut(Slope, bool)) {
        self.diagonal.iter().for_each(|&slope| visit(slope, false));
        for row in 0..self.rows() {
            let mut visit_nonzero = |variance: usize, value: f64, is_common: bool| {
                if value > 0.0 {
                    visit(Slope { row, variance, value }, is_common);
                }
            };
            for (k, &p) in self.common_sources.iter().enumerate() {
                visit_nonzero(p, self.common[(row, k)].powi(2), true);
            }
            for (p, matrix) in &self.matrices {
                visit_nonzero(*p, matrix[(row, row)].abs(), false);
            }
        }
    }

    /// About how many independent errors each source stands for.
    pub(super) fn ranks(&self) -> Vec<f64> {
        let mut ranks = vec![0.0_f64; self.count()];
        self.each_diagonal(|slope, is_common| ranks[slope.variance] += f64::from(!is_common));
        ranks.iter().map(|rank| rank.max(1.0)).collect()
    }

    pub(super) fn whitener(&self, factors: &[f64], context: &Context) -> Result<Box<dyn Whiten>> {
        if !self.low_rank {
            return Ok(Box::new(DenseCovariance::new(self.assemble(factors), context)?));
        }
        let sigma: Vec<f64> = self.independent_variances(factors).iter().map(|variance| variance.sqrt()).collect();
        if let Some(datum) = sigma.iter().position(|&sigma| sigma == 0.0) {
            return Err(Error::NotPositiveDefinite { datum });
        }
        Ok(Box::new(LowRankCovariance::new(sigma, self.scaled_common(|p| factors[p].sqrt()), context)?))
    }

    /// A source without degrees of freedom may be stated at any size, so its scale is found from the data.
    fn search_space(&self, residuals: &[f64], previous: Option<&[f64]>) -> SearchSpace {
        let count = self.count();
        let active = self.dof.iter().map(|dof| dof.is_finite()).collect();
        let start = previous.map_or_else(|| vec![1.0; count], <[f64]>::to_vec);
        let mut space = SearchSpace { start, offset: vec![0.0; count], floor: vec![0.0; count], active };
        if self.method != Method::Reml || !self.dof.contains(&0.0) {
            return space;
        }
        let unstated: Vec<usize> = (0..count).filter(|&p| self.dof[p] == 0.0).collect();
        if previous.is_none() {
            self.start_from_residuals(residuals, &unstated, &mut space);
        }
        self.let_reach_zero(&unstated, &mut space);
        space
    }

    /// Starts each of the `unstated` sources at the size that would explain its rows' residuals alone.
    fn start_from_residuals(&self, residuals: &[f64], unstated: &[usize], space: &mut SearchSpace) {
        let mean_square = crate::linalg::dot(residuals, residuals) / residuals.len() as f64;
        let mut observed = vec![0.0; self.count()];
        let mut stated = vec![0.0; self.count()];
        self.each_diagonal(|slope, _| {
            observed[slope.variance] += residuals[slope.row].powi(2) + LEAST_START * mean_square;
            stated[slope.variance] += slope.value;
        });
        for &p in unstated {
            let ratio = observed[p] / stated[p];
            if ratio.is_normal() {
                space.start[p] = ratio;
            }
        }
    }

    /// A source can come to zero only if others keep the covariance positive definite. Its offset is then the factor
    /// at which it starts to matter beside them.
    fn let_reach_zero(&self, unstated: &[usize], space: &mut SearchSpace) {
        let own =
            |slope: Slope, is_common: bool| if is_common { 0.0 } else { space.start[slope.variance] * slope.value };
        let mut totals = vec![0.0; self.rows()];
        self.each_diagonal(|slope, is_common| totals[slope.row] += own(slope, is_common));
        let mut weights = vec![0.0; self.count()];
        self.each_diagonal(|slope, is_common| {
            let others = (totals[slope.row] - own(slope, is_common)).max(0.0);
            weights[slope.variance] += slope.value / others;
        });
        let ranks = self.ranks();
        for &p in unstated.iter().filter(|&&p| weights[p] > 0.0) {
            space.offset[p] = ranks[p] / weights[p];
            space.floor[p] = FLOOR * space.offset[p];
            if space.start[p] < NEAR_FLOOR * space.floor[p] {
                space.start[p] = space.floor[p];
            }
        }
    }

    pub(super) fn likelihood<'a>(&'a self, linearised: Linearised, context: &'a Context) -> Box<dyn Likelihood + 'a> {
        let system = linearised.system * &linearised.change;
        let priors = linearised.priors * &linearised.change;
        let (n, k) = self.common.shape();
        let mut rows = DMatrix::zeros(0, 0);
        if self.has_diagonal_form() {
            // Each common error becomes a parameter, with one more datum that says it is zero.
            let known = stack(system.clone(), &priors);
            rows = DMatrix::zeros(known.nrows() + k, k + system.ncols());
            rows.view_mut((0, 0), (n, k)).copy_from(&self.common);
            rows.view_mut((0, k), known.shape()).copy_from(&known);
            rows.view_mut((known.nrows(), 0), (k, k)).fill_with_identity();
        }
        Box::new(BudgetLikelihood { budget: self, system, priors, rows, context })
    }
}

struct BudgetLikelihood<'a> {
    budget: &'a Budget,
    system: DMatrix<f64>,
    priors: DMatrix<f64>,
    rows: DMatrix<f64>,
    context: &'a Context<'a>,
}

impl Likelihood for BudgetLikelihood<'_> {
    fn search_space(&self, previous: Option<&[f64]>) -> SearchSpace {
        let system = self.system.as_slice();
        self.budget.search_space(&system[system.len() - self.budget.rows()..], previous)
    }

    fn at(&self, factors: &[f64], _restricted: bool) -> Result<Option<Box<dyn Evaluation + '_>>> {
        let budget = self.budget;
        self.context.watch.check()?;
        if !budget.has_diagonal_form() {
            return Ok(DenseEvaluation::new(budget, &self.system, &self.priors, factors, self.context)?
                .map(|evaluation| Box::new(evaluation) as _));
        }
        let mut values = budget.independent_variances(factors);
        let mut slopes = budget.diagonal.clone();
        values.extend(std::iter::repeat_n(1.0, self.priors.nrows()));
        for &variance in &budget.common_sources {
            slopes.push(Slope { row: values.len(), variance, value: 1.0 });
            values.push(factors[variance]);
        }
        let variances = RowVariances { unknowns: budget.count(), values, slopes };
        Ok(DiagonalEvaluation::new(&self.rows, variances, self.context).map(|evaluation| Box::new(evaluation) as _))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn the_covariance_is_the_sum_of_its_sources_times_their_factors() {
        let sources =
            [Source::Independent(&[1.0, 2.0]), Source::Common(&[3.0, -1.0]), Source::Matrix(&[2.0, 1.0, 1.0, 4.0])];
        let budget = Budget::new(2, &sources, vec![1.0; 4], Method::Reml).unwrap();
        let expected = [2.0 + 45.0 + 14.0, -15.0 + 7.0, -15.0 + 7.0, 12.0 + 5.0 + 28.0];
        assert_close(budget.assemble(&[2.0, 3.0, 5.0, 7.0]).as_slice(), &expected, 0.0);
        assert_close(&budget.contract(&DMatrix::identity(2, 2)), &[1.0, 4.0, 10.0, 6.0], 0.0);
    }

    #[test]
    fn only_a_source_with_others_beside_it_may_reach_zero() {
        let sources = [Source::Variances(&[1.0, 1.0]), Source::Common(&[1.0, 1.0])];
        let space = Budget::new(2, &sources, vec![0.0; 2], Method::Reml).unwrap().search_space(&[3.0, -3.0], None);
        assert_close(&space.start, &[9.0, 9.0], 1e-5);
        // A common error matters once it reaches the variance of the mean.
        assert_close(&space.offset, &[0.0, 4.5], 1e-5);
    }
}
