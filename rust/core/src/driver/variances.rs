//! Estimates the parameters and the variances together, by turns.

use nalgebra::DMatrix;

use super::adjustment::adjust;
use super::inference::{check_determined, check_not_collapsed};
use super::likelihood::{Evaluation, Likelihood, Linearised, SearchSpace};
use super::newton::{Criterion, minimise};
use super::{Method, Noise, Whitening};
use crate::error::check_length;
use crate::linalg::WATCHED_SIZE;
use crate::model::Evaluator;
use crate::solver::{Rows, prior_rows, residual_matrix};
use crate::{Context, Error, Options, Problem, Result, Solution, Start, Status, Watch, fit};

pub struct Estimated {
    pub solution: Solution,
    pub variances: Vec<f64>,
    /// χ² of the first fit: at the stated sizes of a budget, or with no systematic errors in series.
    pub first_chi2: f64,
    /// ln det V at the estimates.
    pub log_determinant: f64,
}

/// The problem at a solution, in the coordinates in which that solution's covariance is the identity.
/// That leaves out undetermined directions, and keeps the rest well conditioned.
pub(super) fn linearise(problem: &Problem, solution: &Solution, context: &Context) -> Result<Linearised> {
    let (m, rank) = (solution.free.len(), solution.covariance.rank);
    let change = DMatrix::from_fn(m + 1, rank + 1, |j, k| {
        if j < m && k < rank { solution.covariance.row(j)[k] } else { f64::from(j == m && k == rank) }
    });
    let mut evaluator = Evaluator::new(problem.model, &solution.free, context)?;
    let system = residual_matrix(&mut evaluator, problem, &solution.values, context)?;
    Ok(Linearised { system, priors: prior_rows(problem, &solution.values, &solution.free), change })
}

/// The same, without the parameters that a bound holds.
fn linearise_inside_bounds(
    problem: &Problem,
    solution: &Solution,
    options: &Options,
    context: &Context,
) -> Result<Linearised> {
    let values = &solution.values;
    let on_bound = |j: usize| <[f64; 2]>::from(problem.bounds.of(j)).contains(&values[j]);
    if !solution.free.iter().any(|&j| on_bound(j)) {
        return linearise(problem, solution, context);
    }
    let fixed: Vec<bool> = (0..values.len()).map(|j| on_bound(j) || !solution.free.contains(&j)).collect();
    linearise(problem, &fit(problem, &Start { values, fixed: &fixed, unknown: &[] }, options, context)?, context)
}

/// A linear model's solution under new weights, from its linearisation at the `old` one and without another pass over
/// the data. None if it is so ill conditioned that it needs refinement, or so wide that nothing would be saved.
fn reweighted(old: &Solution, evaluation: &dyn Evaluation) -> Option<Solution> {
    let (m, change) = (old.free.len(), &evaluation.projection().change);
    if old.covariance.rank < m || m >= WATCHED_SIZE {
        return None;
    }
    let first = change.nrows() - m - 1;
    let moved = DMatrix::from_row_slice(m, m, &old.covariance.factor) * change.view((first, first), (m, m + 1));
    let (factor, mut new) = (moved.columns(0, m), old.clone());
    let triangle = factor.lu().try_inverse()?;
    for (k, &j) in old.free.iter().enumerate() {
        new.values[j] -= moved[(k, m)];
        (new.covariance.deviations[k], new.norms[k]) = (factor.row(k).norm(), triangle.column(k).norm());
    }
    (new.covariance.factor, new.outcome.chi2) = (factor.transpose().data.into(), evaluation.chi2());
    let is_sound = |each: &Solution| {
        each.covariance.deviations.iter().zip(&each.norms).all(|(deviation, norm)| deviation * norm < 1e3)
    };
    (is_sound(old) && is_sound(&new)).then_some(new)
}

/// Fits a problem under a noise model, which takes the place of the problem's own whitening.
pub fn estimate(
    problem: &Problem,
    noise: &Noise,
    start: &Start,
    options: &Options,
    context: &Context,
) -> Result<Estimated> {
    check_length("the noise model", problem.y.len(), noise.rows())?;
    let variances = vec![1.0; noise.count()];
    let (mut stated, mut sigma) = (None, None);
    match noise {
        Noise::Series(series) => {
            series.unsupported_scatter().map_or(Ok(()), |p| Err(Error::Indeterminate(vec![p])))?;
            sigma = series.original_sigma();
        }
        Noise::Budget(_) => stated = Some(noise.whitener(&variances, context)?),
    }
    let first = stated.as_deref().map(Whitening::Correlated).or(sigma.as_deref().map(Whitening::Independent));
    let first = Problem { whitening: first.unwrap_or(Whitening::Equal), ..*problem };
    let options = Options { absolute: false, tolerance: options.tolerance.min(1e-6), ..*options };
    // A fit that only leads to the next estimate of the variances need not be followed to the end.
    let rough = Options { tolerance: 1e-2, ..options };
    let solution = fit(&first, start, if stated.is_some() { &options } else { &rough }, context)?;
    let (first_chi2, mut iterations) = (solution.outcome.chi2, solution.outcome.iterations);
    let mut found = Estimated { solution, variances, first_chi2, log_determinant: first.whitening.log_determinant() };
    if first_chi2.is_nan() || matches!(noise, Noise::Budget(budget) if budget.method == Method::Fixed) {
        return Ok(found);
    }
    let mut linearised = linearise_inside_bounds(&first, &found.solution, &options, context)?;
    let exact = found.solution.outcome.linear && problem.bounds.lower.is_empty();
    let mut search = Search { problem, noise, exact, data_norm: Rows::data_norm(&first), began: None };
    for _ in 0..100 {
        let nu = problem.count().saturating_sub(linearised.change.ncols() - 1) as f64;
        let likelihood = noise.likelihood(linearised, context);
        let Round { next, zeroed, settled } = search.round(&*likelihood, &found.variances, nu, context.watch)?;
        let is_final = exact && settled && zeroed == next;
        let direct =
            if is_final { likelihood.at(&next, false)?.and_then(|at| reweighted(&found.solution, &*at)) } else { None };
        drop(likelihood);
        context.watch.check()?;
        let (whitener, variances) = match noise.whitener(&zeroed, context) {
            Err(Error::NotPositiveDefinite { .. }) => (noise.whitener(&next, context)?, next),
            other => (other?, zeroed),
        };
        let weighted = Problem { whitening: Whitening::Correlated(&*whitener), ..*problem };
        let start = Start { values: &found.solution.values, fixed: start.fixed, unknown: &[] };
        found.solution = match direct {
            Some(solution) => solution,
            None => fit(&weighted, &start, if settled { &options } else { &rough }, context)?,
        };
        iterations += found.solution.outcome.iterations;
        found.solution.outcome.iterations = iterations;
        (found.variances, found.log_determinant) = (variances, whitener.log_determinant());
        if settled || !found.solution.outcome.status.converged() {
            return Ok(found);
        }
        linearised = linearise_inside_bounds(&weighted, &found.solution, &options, context)?;
    }
    found.solution.outcome.status = Status::MaxIterations;
    Ok(found)
}

/// The search for the variances, from one linearisation to the next.
struct Search<'a> {
    problem: &'a Problem<'a>,
    noise: &'a Noise,
    /// Whether the linearisation is the model itself.
    exact: bool,
    data_norm: f64,
    /// The space of the first round.
    began: Option<SearchSpace>,
}

struct Round {
    next: Vec<f64>,
    /// The same, but once they have `settled`, zero for those that are on their floor.
    zeroed: Vec<f64>,
    settled: bool,
}

impl Search<'_> {
    /// The best variances on a likelihood with `nu` degrees of freedom.
    fn round(&mut self, likelihood: &dyn Likelihood, last: &[f64], nu: f64, watch: &dyn Watch) -> Result<Round> {
        let (noise, is_first) = (self.noise, self.began.is_none());
        let space = likelihood.search_space((!is_first).then_some(last));
        if is_first {
            check_determined(noise, likelihood, &space, watch)?;
        }
        // The first linearisation of a nonlinear model is not worth following to the end.
        let tolerance = if is_first && !self.exact { 1e-2 } else { 1e-10 };
        let next = match noise {
            Noise::Budget(budget) => adjust(budget, likelihood, space.clone(), nu, tolerance)?,
            Noise::Series(series) => {
                let criterion = Criterion::Likelihood { restricted: series.restricted, dof: &[] };
                let next = minimise(likelihood, &space, criterion, tolerance)?;
                let lost = series.exact_scatter(&next, self.problem.y, self.data_norm);
                lost.map_or(Ok(next), |p| Err(Error::Indeterminate(vec![p])))?
            }
        };
        check_not_collapsed(noise, likelihood, self.began.get_or_insert_with(|| space.clone()), &next, watch)?;
        let is_unchanged = |p: usize| (next[p] - last[p]).abs() <= 1e-6 * (next[p] + space.offset[p]);
        let is_floored = |p: usize| space.floor[p] > 0.0 && next[p] <= space.floor[p];
        let each = || 0..next.len();
        let settled = (!is_first && each().all(is_unchanged)) || (self.exact && !each().any(is_floored));
        let zeroed = each().map(|p| if settled && is_floored(p) { 0.0 } else { next[p] }).collect();
        Ok(Round { next, zeroed, settled })
    }
}
