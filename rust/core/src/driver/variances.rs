//! The rounds that estimate the parameters and a noise model's variances, by turns.

use nalgebra::DMatrix;

use super::{LEADING_TOLERANCE, solve};
use crate::inference::{Errors, Variances, scatter_dof};
use crate::linalg::WATCHED_SIZE;
use crate::problem::{Scales, Whitening};
use crate::solver::data_norm;
use crate::variances::{Evaluation, Linearised, Method, Noise, Round, Search, linearise};
use crate::{Context, Error, Options, Problem, Result, Solution, Start, Status};

const MOST_ROUNDS: usize = 100;
/// The variances are no better than the fit that they come from, so that is never looser than this.
const LOOSEST_TOLERANCE: f64 = 1e-6;
/// A linear solution needs refinement if correlation inflates an error by more than this.
const MOST_INFLATION: f64 = 1e3;

/// Fits a problem under its `noise` model.
pub(super) fn estimate(
    problem: &Problem,
    noise: &Noise,
    start: &Start,
    options: &Options,
    context: &Context,
) -> Result<Solution> {
    let mut variances = vec![1.0; noise.count()];
    let mut stated = None;
    let mut sigma = None;
    match noise {
        Noise::Series(series) => {
            series.unsupported_scatter().map_or(Ok(()), |p| Err(Error::Indeterminate(vec![p])))?;
            sigma = series.original_sigma();
        }
        Noise::Autocorrelated(noise) => sigma = noise.sigma(),
        Noise::Budget(_) => stated = Some(noise.whitener(&variances, context)?),
    }
    let whitening = stated.as_deref().map(Whitening::Correlated).or(sigma.as_deref().map(Whitening::Independent));
    // Steps are judged against the scatter, since the first weights may be far from it. The priors stay as stated.
    let problem = &Problem { noise: None, absolute: false, scales: Scales::PLAIN, ..*problem };
    let first = Problem { whitening: whitening.unwrap_or(Whitening::Equal), ..*problem };
    let options = Options { tolerance: options.tolerance.min(LOOSEST_TOLERANCE), ..*options };
    let leading = Options { tolerance: LEADING_TOLERANCE, ..options };
    let mut solution = solve(&first, start, if stated.is_some() { &options } else { &leading }, context)?;
    let first_chi2 = solution.chi2;
    let findings = solution.findings.take();
    let finish = |mut solution: Solution, values, log_determinant| {
        solution.findings = findings;
        if solution.status.has_values() {
            solution.errors = Errors::scaled(1.0, scatter_dof(problem, &solution));
        }
        solution.variances = solution.status.has_values().then_some(Variances { values, first_chi2, log_determinant });
        Ok(solution)
    };
    if !solution.status.has_values() || matches!(noise, Noise::Budget(budget) if budget.method == Method::Fixed) {
        return finish(solution, variances, first.whitening.log_determinant());
    }
    let is_exact = solution.linear && problem.bounds.lower.is_empty();
    let mut search = Search::new(noise, problem.y, is_exact, data_norm(&first));
    let (mut linearised, mut nu) = linearise_inside_bounds(&first, noise, &solution, &options, context)?;
    for round in 1.. {
        let likelihood = noise.likelihood(linearised, context);
        let Round { next, zeroed, has_settled } = search.round(&*likelihood, &variances, nu, context.watch)?;
        let is_final = is_exact && has_settled && zeroed == next;
        let direct =
            if is_final { likelihood.at(&next, false)?.and_then(|at| reweighted(&solution, &*at)) } else { None };
        drop(likelihood);
        context.watch.check()?;
        let whitener;
        (whitener, variances) = match noise.whitener(&zeroed, context) {
            Err(Error::NotPositiveDefinite { .. }) => (noise.whitener(&next, context)?, next),
            other => (other?, zeroed),
        };
        let weighted = Problem { whitening: Whitening::Correlated(&*whitener), ..*problem };
        let iterations = solution.iterations;
        let near = Start { values: &solution.values, unknown: &[], search: crate::problem::Search::NONE, ..*start };
        solution = match direct {
            Some(solution) => solution,
            None => solve(&weighted, &near, if has_settled { &options } else { &leading }, context)?,
        };
        solution.iterations += iterations;
        if round == MOST_ROUNDS && !has_settled {
            solution.status = Status::MaxIterations;
        }
        if has_settled || !solution.status.converged() {
            return finish(solution, variances, whitener.log_determinant());
        }
        (linearised, nu) = linearise_inside_bounds(&weighted, noise, &solution, &options, context)?;
    }
    unreachable!("the last round returns")
}

/// The problem at a solution, without the parameters that a bound holds, and the χ² that chance would give it.
fn linearise_inside_bounds(
    problem: &Problem,
    noise: &Noise,
    solution: &Solution,
    options: &Options,
    context: &Context,
) -> Result<(Linearised, f64)> {
    let values = &solution.values;
    let is_on_bound = |j: usize| <[f64; 2]>::from(problem.bounds.of(j)).contains(&values[j]);
    let refitted;
    let mut inside = solution;
    if solution.free.iter().any(|&j| is_on_bound(j)) {
        let fixed: Vec<bool> = (0..values.len()).map(|j| is_on_bound(j) || !solution.free.contains(&j)).collect();
        refitted = solve(problem, &Start::warm(values, &fixed), options, context)?;
        inside = &refitted;
    }
    // A method that scales every source leaves the priors as they fall, so that a vague one says nothing about its
    // factor. To the others a prior is one more source, of known size.
    let scales_all =
        matches!(noise, Noise::Budget(budget) if matches!(budget.method, Method::Birge | Method::LeastChange));
    let nu =
        if scales_all { scatter_dof(problem, inside) + problem.priors.chi2(&inside.values) } else { inside.dof as f64 };
    Ok((linearise(problem, inside, context)?, nu))
}

/// A linear model's solution under new weights, from its linearisation at the `old` one and without another pass over
/// the data. None if it is so ill conditioned that it needs refinement, or so wide that nothing would be saved.
fn reweighted(old: &Solution, evaluation: &dyn Evaluation) -> Option<Solution> {
    let m = old.free.len();
    if old.covariance.rank < m || m >= WATCHED_SIZE {
        return None;
    }
    let change = &evaluation.projection().change;
    let first = change.nrows() - m - 1;
    let moved = DMatrix::from_row_slice(m, m, &old.covariance.factor) * change.view((first, first), (m, m + 1));
    let factor = moved.columns(0, m);
    let triangle = factor.lu().try_inverse()?;
    let mut new = old.clone();
    for (k, &j) in old.free.iter().enumerate() {
        new.values[j] -= moved[(k, m)];
        new.covariance.deviations[k] = factor.row(k).norm();
        new.norms[k] = triangle.column(k).norm();
    }
    new.covariance.factor = factor.transpose().data.into();
    new.chi2 = evaluation.chi2();
    let is_well_conditioned = |each: &Solution| {
        each.covariance.deviations.iter().zip(&each.norms).all(|(deviation, norm)| deviation * norm < MOST_INFLATION)
    };
    (is_well_conditioned(old) && is_well_conditioned(&new)).then_some(new)
}
