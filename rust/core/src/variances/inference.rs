//! How well the variances are known, and what that does to the uncertainty of the parameters.

use std::ops::Range;

use nalgebra::DMatrix;

use super::likelihood::{Evaluation, HessianTerms, Likelihood, SearchSpace};
use super::search::linearise;
use super::stated_sizes::StatedSizes;
use super::{Budget, FALLS_TO_ZERO, Method, Noise};
use crate::error::check_length;
use crate::linalg::{add_scaled, dot};
use crate::{Context, Error, Problem, Result, Solution, Watch};

/// With more estimated variances than this, only the diagonal of their information is used.
const MOST_DENSE: usize = 500;
/// Information below this, about a variance in units of its own scale, is none.
const LEAST_INFORMATION: f64 = 1e-9;
/// A variance with a smaller coefficient has no part in a dependence among the others.
const LEAST_COEFFICIENT: f64 = 1e-6;
/// The information holds the squares of the variances, which must stay within the range of doubles.
const LARGEST_EXPONENT: f64 = 145.0;
/// A variance that has fallen to this part of its start may be on its way to zero.
const SHRUNK: f64 = 1e-4;

/// The covariance of the estimated variances.
pub struct VarianceCovariance {
    /// For each variance, its row in `dense`, if it is estimated.
    places: Vec<Option<usize>>,
    /// Among the estimated variances, unless there are too many.
    pub dense: Option<DMatrix<f64>>,
    pub diagonal: Vec<f64>,
    /// Without `dense`, the covariance is `diagonal` plus the outer product of this, which may be empty.
    pub shared: Vec<f64>,
}

impl VarianceCovariance {
    pub(super) fn independent(diagonal: Vec<f64>) -> Self {
        Self { places: vec![None; diagonal.len()], dense: None, diagonal, shared: Vec::new() }
    }

    /// The variances that `dense` is about.
    pub fn estimated(&self) -> Vec<usize> {
        (0..self.places.len()).filter(|&p| self.places[p].is_some()).collect()
    }

    pub(super) fn entry(&self, p: usize, q: usize) -> f64 {
        match (&self.dense, self.places[p], self.places[q]) {
            (Some(dense), Some(p), Some(q)) => dense[(p, q)],
            _ if p == q => self.diagonal[p],
            _ => 0.0,
        }
    }

    /// The variances that may be correlated with one.
    pub(super) fn partners(&self, p: usize) -> Range<usize> {
        if self.dense.is_none() || self.places[p].is_none() { p..p + 1 } else { 0..self.places.len() }
    }
}

struct Inverse {
    covariance: VarianceCovariance,
    /// The variances that had to be left out, each with any that it cannot be told from.
    undetermined: Vec<usize>,
}

/// Twice the inverse of the expected information about the `chosen` variances, with what their `stated` sizes add.
/// `scale` is the size against which each variance is judged. For a stated one, it is that variance itself.
fn invert_information(
    evaluation: &dyn Evaluation,
    chosen: &[usize],
    stated: StatedSizes,
    scale: &[f64],
    watch: &dyn Watch,
) -> Result<Inverse> {
    let count = scale.len();
    let size = chosen.len();
    let prior = |p: usize| stated.weight(p) / scale[p] / scale[p];
    let coupling = stated.expected_coupling(scale);
    let mut covariance = VarianceCovariance::independent(vec![0.0; count]);
    let mut undetermined = Vec::new();
    if size > MOST_DENSE {
        let information = evaluation.information();
        for &p in chosen {
            match information[p] + prior(p) {
                total if total * scale[p] * scale[p] > LEAST_INFORMATION => covariance.diagonal[p] = 2.0 / total,
                _ => undetermined.push(p),
            }
        }
        // Sherman and Morrison's formula.
        let image: Vec<f64> = coupling.iter().zip(&covariance.diagonal).map(|(entry, own)| entry * own / 2.0).collect();
        let factor = (2.0 / (1.0 - dot(&coupling, &image))).sqrt();
        covariance.shared = image.iter().map(|entry| entry * factor).collect();
        return Ok(Inverse { covariance, undetermined });
    }
    let mut matrix = DMatrix::zeros(size, size);
    for (k, &p) in chosen.iter().enumerate() {
        watch.check()?;
        let mut direction = vec![0.0; count];
        direction[p] = scale[p];
        let mut column = evaluation.curvature(HessianTerms::EXPECTED, &direction);
        column[p] += prior(p) * scale[p];
        add_scaled(&mut column, -dot(&coupling, &direction), &coupling);
        chosen.iter().enumerate().for_each(|(i, &q)| matrix[(i, k)] = column[q] * scale[q]);
        covariance.places[p] = Some(k);
    }
    // The sweep operator inverts in place, and shows a dependent variance as a pivot of nothing.
    let whole = matrix.diagonal();
    let mut swept = vec![false; size];
    for k in 0..size {
        let pivot = matrix[(k, k)];
        let column = matrix.column(k).into_owned();
        if pivot <= LEAST_INFORMATION * whole[k].max(1.0) {
            undetermined.extend(
                (0..k)
                    .filter(|&i| swept[i] && whole[k] > LEAST_INFORMATION && column[i].abs() > LEAST_COEFFICIENT)
                    .map(|i| chosen[i]),
            );
            undetermined.push(chosen[k]);
            continue;
        }
        matrix.ger(-1.0 / pivot, &column, &column, 1.0);
        matrix.set_column(k, &(&column / pivot));
        matrix.set_row(k, &(column.transpose() / pivot));
        matrix[(k, k)] = -1.0 / pivot;
        swept[k] = true;
    }
    let entry = |i: usize, k: usize| {
        if swept[i] && swept[k] { -2.0 * matrix[(i, k)] * scale[chosen[i]] * scale[chosen[k]] } else { 0.0 }
    };
    chosen.iter().enumerate().for_each(|(k, &p)| covariance.diagonal[p] = entry(k, k));
    covariance.dense = Some(DMatrix::from_fn(size, size, entry));
    Ok(Inverse { covariance, undetermined })
}

fn scales(space: &SearchSpace) -> Vec<f64> {
    space.start.iter().zip(&space.offset).map(|(t, offset)| t + offset).collect()
}

/// Refuses variances that nothing but the data could fix, if the data do not.
/// The restricted likelihood judges that for ML too, since the uncertainties come from it.
pub(super) fn check_determined(
    noise: &Noise,
    likelihood: &dyn Likelihood,
    space: &SearchSpace,
    watch: &dyn Watch,
) -> Result<()> {
    let needs_data = |p: usize| match noise {
        Noise::Series(_) | Noise::Autocorrelated(_) => true,
        Noise::Budget(budget) => budget.dof[p] == 0.0 && matches!(budget.method, Method::Reml | Method::Residual),
    };
    let chosen: Vec<usize> = (0..noise.count()).filter(|&p| space.active[p] && needs_data(p)).collect();
    let mut undetermined: Vec<usize> =
        chosen.iter().copied().filter(|&p| !(space.start[p] + space.offset[p]).is_normal()).collect();
    if undetermined.is_empty()
        && chosen.iter().any(|&p| (space.start[p] + space.offset[p]).log10().abs() > LARGEST_EXPONENT)
    {
        return Err(Error::OutOfRange);
    }
    if undetermined.is_empty()
        && !chosen.is_empty()
        && let Some(evaluation) = likelihood.at(&space.start, true)?
    {
        undetermined =
            invert_information(&*evaluation, &chosen, StatedSizes::NONE, &scales(space), watch)?.undetermined;
    }
    undetermined.sort_unstable();
    undetermined.dedup();
    if undetermined.is_empty() { Ok(()) } else { Err(Error::Indeterminate(undetermined)) }
}

/// Refuses a variance that must be positive, has fallen far below where it `began`, and has nothing left to hold it up.
/// The restricted likelihood stays finite on the way to zero, so the search takes that for a maximum.
pub(super) fn check_not_collapsed(
    noise: &Noise,
    likelihood: &dyn Likelihood,
    began: &SearchSpace,
    variances: &[f64],
    watch: &dyn Watch,
) -> Result<()> {
    let has_shrunk = |p: usize| began.active[p] && began.offset[p] == 0.0 && variances[p] < SHRUNK * began.start[p];
    if !(0..variances.len()).any(has_shrunk) {
        return Ok(());
    }
    match check_determined(noise, likelihood, &likelihood.search_space(Some(variances)), watch) {
        Err(Error::Indeterminate(undetermined)) => match undetermined.into_iter().find(|&p| has_shrunk(p)) {
            None => Ok(()),
            variance => Err(Error::NoSolution { reason: FALLS_TO_ZERO, variance }),
        },
        other => other,
    }
}

/// The restricted likelihood at a finished fit.
///
/// Gradients are given in the coordinates of the solution's covariance factor F: pass Fᵀg for a gradient g.
pub struct Inference<'a> {
    noise: &'a Noise,
    evaluation: &'a dyn Evaluation,
    space: SearchSpace,
    rank: usize,
}

impl Inference<'_> {
    /// Calls `work` with the inference about `variances`.
    pub fn with<T>(
        problem: &Problem,
        noise: &Noise,
        solution: &Solution,
        variances: &[f64],
        context: &Context,
        work: impl FnOnce(&Inference) -> Result<T>,
    ) -> Result<T> {
        noise.check(variances)?;
        check_length("the noise model", problem.y.len(), noise.rows())?;
        solution.check(problem)?;
        let likelihood = noise.likelihood(linearise(problem, solution, context)?, context);
        let space = likelihood.search_space(Some(variances));
        let evaluation = likelihood.at(&space.start, true)?;
        context.watch.check()?;
        let evaluation = evaluation
            .ok_or_else(|| Error::Invalid("the covariance of the data is singular at these variances".into()))?;
        work(&Inference { noise, evaluation: &*evaluation, space, rank: solution.covariance.rank })
    }

    /// The inverse of the expected information, with what the sources' degrees of freedom add to it.
    pub fn variance_covariance(&self, context: &Context) -> Result<VarianceCovariance> {
        let chosen: Vec<usize> = (0..self.noise.count()).filter(|&p| self.space.active[p]).collect();
        let stated = match self.noise {
            Noise::Budget(budget) if budget.method == Method::Fixed => {
                // The data have no say in these factors.
                return Ok(VarianceCovariance::independent(budget.dof.iter().map(|dof| 2.0 / dof).collect()));
            }
            Noise::Budget(budget) => budget.stated_sizes(),
            _ => StatedSizes::NONE,
        };
        let covariance =
            invert_information(self.evaluation, &chosen, stated, &scales(&self.space), context.watch)?.covariance;
        context.watch.check().map(|()| covariance)
    }

    /// The derivative, by each variance, of the variance of a quantity.
    pub fn shares(&self, gradient: &[f64]) -> Result<Vec<f64>> {
        check_length("the gradient", self.rank, gradient.len())?;
        Ok(self.evaluation.shares(gradient))
    }

    /// For series and budgets, Kenward and Roger's covariance of the parameters.
    pub fn inflated_covariance(
        &self,
        covariance: &VarianceCovariance,
        watch: &dyn Watch,
    ) -> Result<Option<DMatrix<f64>>> {
        let Noise::Budget(budget) = self.noise else { return Ok(self.evaluation.inflated_covariance(covariance)) };
        let plain = self.evaluation.projection().last_coordinates(self.rank);
        let bias = self.bias_of_budget(budget, covariance, watch)?;
        Ok(Some(plain.tr_mul(&plain) + 2.0 * bias))
    }

    /// Σ S·HᵀFPF′H over every two sources, with S their covariance: what the errors of the weights add to that of the
    /// parameters, and take from its estimate.
    fn bias_of_budget(
        &self,
        budget: &Budget,
        covariance: &VarianceCovariance,
        watch: &dyn Watch,
    ) -> Result<DMatrix<f64>> {
        let count = budget.count();
        let uncertain: Vec<usize> = (0..count).filter(|&p| covariance.diagonal[p] > 0.0).collect();
        if uncertain.len() > MOST_DENSE {
            // FPF is tr(PF)·F for a source of rank one, and any other is taken as that many like sources.
            let (traces, ranks) = (self.evaluation.traces(), budget.ranks());
            let weights: Vec<f64> = (0..count).map(|p| covariance.diagonal[p] * traces[p] / ranks[p]).collect();
            return Ok(self.evaluation.influence_products(self.rank, &weights, None));
        }
        let mut bias = DMatrix::zeros(self.rank, self.rank);
        for &p in &uncertain {
            watch.check()?;
            let own: Vec<f64> = (0..count).map(|q| f64::from(p == q)).collect();
            let partners: Vec<f64> = (0..count).map(|q| covariance.entry(p, q)).collect();
            bias += self.evaluation.influence_products(self.rank, &own, Some(&partners));
        }
        Ok(bias)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, scattered};
    use crate::variances::Source;
    use crate::variances::reference::{TwoGroups, linearised};

    #[test]
    fn a_sample_variance_has_twice_its_square_over_its_degrees_of_freedom_as_variance() {
        let (budget, context) = (TwoGroups::budget([0.0; 2], Method::Reml), Context::default());
        let likelihood = TwoGroups::likelihood(&budget, &context);
        let variances = [5.0, 0.4];
        let evaluation = likelihood.at(&variances, true).unwrap().unwrap();
        let inverse = invert_information(&*evaluation, &[0, 1], StatedSizes::NONE, &variances, &()).unwrap();
        assert_close(&inverse.covariance.diagonal, &variances.map(|t| 2.0 * t * t / TwoGroups::DOF), 1e-12);
        assert!(inverse.undetermined.is_empty());
    }

    #[test]
    fn two_sources_of_one_pattern_are_both_named_as_undetermined() {
        let sources = [
            Source::Variances(&[1.0; 6]),
            Source::Variances(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]),
            Source::Variances(&[2.0; 6]),
        ];
        let noise = Noise::Budget(Budget::new(6, &sources, vec![0.0; 3], Method::Reml).unwrap());
        let context = Context::default();
        let likelihood = noise.likelihood(linearised(&scattered(6, 2, 1)), &context);
        let refusal = check_determined(&noise, &*likelihood, &likelihood.search_space(None), &());
        assert!(matches!(refusal, Err(Error::Indeterminate(named)) if named == [0, 2]));
    }
}
