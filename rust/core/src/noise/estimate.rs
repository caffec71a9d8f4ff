//! Estimates the parameters and the variances together, by turns.

use nalgebra::DMatrix;

use super::adjustment::adjust;
use super::inference::{check_determined, check_not_collapsed};
use super::newton::{Criterion, minimise};
use super::surface::{Linearised, Surface};
use super::{Method, Noise, Whitening};
use crate::error::check_length;
use crate::linalg::WATCHED_SIZE;
use crate::model::Evaluator;
use crate::solver::{Rows, prior_rows, residual_matrix};
use crate::{Context, Error, Options, Problem, Result, Solution, Start, Status, fit};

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
fn reweighted(old: &Solution, surface: &dyn Surface) -> Option<Solution> {
    let (m, change) = (old.free.len(), &surface.projection().change);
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
    (new.covariance.factor, new.outcome.chi2) = (factor.transpose().data.into(), surface.chi2());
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
    let mut variances = vec![1.0; noise.count()];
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
    let mut found = Estimated {
        solution,
        variances: variances.clone(),
        first_chi2,
        log_determinant: first.whitening.log_determinant(),
    };
    if first_chi2.is_nan() || matches!(noise, Noise::Budget(budget) if budget.method == Method::Fixed) {
        return Ok(found);
    }
    let mut linearised = linearise_inside_bounds(&first, &found.solution, &options, context)?;
    let (mut began, data_norm) = (None, Rows::data_norm(&first));
    for round in 0..100 {
        let nu = problem.count().saturating_sub(linearised.change.ncols() - 1) as f64;
        let landscape = noise.landscape(linearised, context);
        let plan = landscape.plan((round > 0).then_some(&variances));
        if round == 0 {
            check_determined(noise, &*landscape, &plan, context.watch)?;
        }
        let began = began.get_or_insert_with(|| plan.clone());
        let (offset, floor) = (plan.offset.clone(), plan.floor.clone());
        let exact = found.solution.outcome.linear && problem.bounds.lower.is_empty();
        // The first linearisation of a nonlinear model is not worth following to the end.
        let tolerance = if round == 0 && !exact { 1e-2 } else { 1e-10 };
        let next = match noise {
            Noise::Series(series) => minimise(
                &*landscape,
                &plan,
                Criterion::Likelihood { restricted: series.restricted, dof: &[] },
                tolerance,
            )?,
            Noise::Budget(budget) => adjust(budget, &*landscape, plan, nu, tolerance)?,
        };
        if let Noise::Series(series) = noise
            && let Some(p) = series.exact_scatter(&next, problem.y, data_norm)
        {
            return Err(Error::Indeterminate(vec![p]));
        }
        check_not_collapsed((noise, &*landscape), (began, &next), context.watch)?;
        let unchanged =
            round > 0 && (0..next.len()).all(|p| (next[p] - variances[p]).abs() <= 1e-6 * (next[p] + offset[p]));
        let floored = |p: usize| floor[p] > 0.0 && next[p] <= floor[p];
        let settled = unchanged || (exact && !(0..next.len()).any(floored));
        variances = (0..next.len()).map(|p| if settled && floored(p) { 0.0 } else { next[p] }).collect();
        let is_final = exact && settled && variances == next;
        let direct =
            if is_final { landscape.at(&next, false)?.and_then(|at| reweighted(&found.solution, &*at)) } else { None };
        drop(landscape);
        context.watch.check()?;
        let whitener = match noise.whitener(&variances, context) {
            Err(Error::NotPositiveDefinite { .. }) => {
                variances.clone_from(&next);
                noise.whitener(&variances, context)?
            }
            other => other?,
        };
        let weighted = Problem { whitening: Whitening::Correlated(&*whitener), ..*problem };
        let start = Start { values: &found.solution.values, fixed: start.fixed, unknown: &[] };
        found.solution = match direct {
            Some(solution) => solution,
            None => fit(&weighted, &start, if settled { &options } else { &rough }, context)?,
        };
        iterations += found.solution.outcome.iterations;
        found.solution.outcome.iterations = iterations;
        (found.variances, found.log_determinant) = (variances.clone(), whitener.log_determinant());
        if settled || !found.solution.outcome.status.converged() {
            return Ok(found);
        }
        linearised = linearise_inside_bounds(&weighted, &found.solution, &options, context)?;
    }
    found.solution.outcome.status = Status::MaxIterations;
    Ok(found)
}
