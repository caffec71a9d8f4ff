//! How well the variances are known, and what that does to the uncertainty of the parameters.

use std::ops::Range;

use nalgebra::DMatrix;

use super::estimate::linearise;
use super::likelihood::{Evaluation, HessianTerms, Likelihood, SearchSpace};
use super::{Method, Noise};
use crate::error::check_length;
use crate::{Context, Error, Problem, Result, Solution, Watch};

/// With more estimated variances than this, only the diagonal of their information is used.
const MOST_DENSE: usize = 500;

/// The covariance of the estimated variances.
pub struct VarianceCovariance {
    /// For each variance, its row in `dense`, if it is estimated.
    places: Vec<Option<usize>>,
    /// Among the estimated variances, unless there are too many.
    pub dense: Option<DMatrix<f64>>,
    pub diagonal: Vec<f64>,
}

impl VarianceCovariance {
    /// The variances that `dense` is about.
    pub fn estimated(&self) -> Vec<usize> {
        (0..self.places.len()).filter(|&p| self.places[p].is_some()).collect()
    }

    pub(super) fn entry(&self, p: usize, q: usize) -> f64 {
        match (&self.dense, self.places[p], self.places[q]) {
            (Some(dense), Some(p), Some(q)) => dense[(p, q)],
            _ => {
                if p == q {
                    self.diagonal[p]
                } else {
                    0.0
                }
            }
        }
    }

    /// The variances that may be correlated with one.
    pub(super) fn partners(&self, p: usize) -> Range<usize> {
        if self.dense.is_none() || self.places[p].is_none() { p..p + 1 } else { 0..self.places.len() }
    }
}

/// Twice the inverse of the expected information about the `chosen` variances. Also lists those that had to be left
/// out, each with any that it cannot be told from. `scale` is the size against which each variance is judged.
fn invert_information(
    evaluation: &dyn Evaluation,
    chosen: &[usize],
    prior: impl Fn(usize) -> f64,
    scale: &[f64],
    watch: &dyn Watch,
) -> Result<(VarianceCovariance, Vec<usize>)> {
    const NOTHING: f64 = 1e-9;
    let (count, size) = (scale.len(), chosen.len());
    let mut spread = VarianceCovariance { places: vec![None; count], dense: None, diagonal: vec![0.0; count] };
    let mut lost = Vec::new();
    if size > MOST_DENSE {
        let information = evaluation.information();
        for &p in chosen {
            match information[p] + prior(p) {
                total if total * scale[p] * scale[p] > NOTHING => spread.diagonal[p] = 2.0 / total,
                _ => lost.push(p),
            }
        }
        return Ok((spread, lost));
    }
    let mut matrix = DMatrix::zeros(size, size);
    for (k, &p) in chosen.iter().enumerate() {
        watch.check()?;
        let mut column = evaluation.curvature(
            HessianTerms::EXPECTED,
            &(0..count).map(|q| if q == p { scale[p] } else { 0.0 }).collect::<Vec<_>>(),
        );
        column[p] += prior(p) * scale[p];
        chosen.iter().enumerate().for_each(|(i, &q)| matrix[(i, k)] = column[q] * scale[q]);
        spread.places[p] = Some(k);
    }
    // The sweep operator inverts in place, and shows a dependent variance as a pivot of nothing.
    let (whole, mut swept) = (matrix.diagonal(), vec![false; size]);
    for k in 0..size {
        let (pivot, column) = (matrix[(k, k)], matrix.column(k).into_owned());
        if pivot <= NOTHING * whole[k].max(1.0) {
            lost.extend(
                (0..k).filter(|&i| swept[i] && whole[k] > NOTHING && column[i].abs() > 1e-6).map(|i| chosen[i]),
            );
            lost.push(chosen[k]);
            continue;
        }
        matrix.ger(-1.0 / pivot, &column, &column, 1.0);
        matrix.set_column(k, &(&column / pivot));
        matrix.set_row(k, &(column.transpose() / pivot));
        (matrix[(k, k)], swept[k]) = (-1.0 / pivot, true);
    }
    let entry = |i: usize, k: usize| {
        if swept[i] && swept[k] { -2.0 * matrix[(i, k)] * scale[chosen[i]] * scale[chosen[k]] } else { 0.0 }
    };
    chosen.iter().enumerate().for_each(|(k, &p)| spread.diagonal[p] = entry(k, k));
    spread.dense = Some(DMatrix::from_fn(size, size, entry));
    Ok((spread, lost))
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
        Noise::Series(_) => true,
        Noise::Budget(budget) => budget.dof[p] == 0.0 && matches!(budget.method, Method::Reml | Method::Residual),
    };
    let chosen: Vec<usize> = (0..noise.count()).filter(|&p| space.active[p] && needs_data(p)).collect();
    let mut lost: Vec<usize> =
        chosen.iter().copied().filter(|&p| !(space.start[p] + space.offset[p]).is_normal()).collect();
    // The information holds their squares.
    if lost.is_empty() && chosen.iter().any(|&p| (space.start[p] + space.offset[p]).log10().abs() > 145.0) {
        return Err(Error::NoSolution {
            reason: "they are beyond the range of doubles in these units",
            variance: None,
        });
    }
    if lost.is_empty()
        && !chosen.is_empty()
        && let Some(evaluation) = likelihood.at(&space.start, true)?
    {
        lost = invert_information(&*evaluation, &chosen, |_| 0.0, &scales(space), watch)?.1;
    }
    lost.sort_unstable();
    lost.dedup();
    if lost.is_empty() { Ok(()) } else { Err(Error::Indeterminate(lost)) }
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
    let has_shrunk = |p: usize| began.active[p] && began.offset[p] == 0.0 && variances[p] < 1e-4 * began.start[p];
    if !(0..variances.len()).any(has_shrunk) {
        return Ok(());
    }
    match check_determined(noise, likelihood, &likelihood.search_space(Some(variances)), watch) {
        Err(Error::Indeterminate(lost)) => match lost.into_iter().find(|&p| has_shrunk(p)) {
            None => Ok(()),
            variance => Err(Error::NoSolution { reason: "a variance that must be positive falls to zero", variance }),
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
        let prior = |p: usize| match self.noise {
            Noise::Budget(budget) if budget.dof[p] > 0.0 => budget.dof[p] / self.space.start[p].powi(2),
            _ => 0.0,
        };
        let spread = invert_information(self.evaluation, &chosen, prior, &scales(&self.space), context.watch)?.0;
        context.watch.check().map(|()| spread)
    }

    /// The derivative, by each variance, of the variance of a quantity.
    pub fn shares(&self, gradient: &[f64]) -> Result<Vec<f64>> {
        check_length("the gradient", self.rank, gradient.len())?;
        Ok(self.evaluation.shares(gradient))
    }

    /// For series, Kenward and Roger's covariance of the parameters.
    pub fn inflated_covariance(&self, spread: &VarianceCovariance) -> Option<DMatrix<f64>> {
        matches!(self.noise, Noise::Series(_)).then(|| self.evaluation.inflated_covariance(spread))?
    }
}
