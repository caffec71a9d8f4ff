//! Groups that keep a global fit from converging, such as those with no signal for a nonlinear parameter.
//!
//! Their χ² is far from the parabola that Gauss–Newton takes it for, or has no minimum at all, and one trust region
//! cannot suit them and the rest. So they are fitted alone, in turn with the whole, in which they are then held.

use super::arrow::solve_with;
use super::{chi2, solve};
use crate::inference::{ArrowCovariance, Solution, Status};
use crate::linalg::{dot, norm};
use crate::linearise::{Groups, Run};
use crate::{Options, Problem, Result, Start};

/// The iterations that the whole fit gets before its groups are looked at, and between one look and the next.
pub(super) const PATIENCE: usize = 40;
const ALONE: Options = Options { tolerance: 1e-6, max_iterations: 100 };
/// In standard errors: the move over which the curvature of χ² is measured, and the last move of the shared parameters.
const PROBE: f64 = 0.1;
const SETTLED: f64 = 1e-4;
/// A group is restless if its curvature differs from that of the linearised problem by more than this share.
const MOST_MISMATCH: f64 = 0.3;

/// What comes of fitting a group alone.
#[derive(Default)]
struct Alone {
    /// Its local parameters, by their places in its part, with their new values.
    values: Vec<(usize, f64)>,
    is_restless: bool,
    /// Whether no minimum was found.
    is_lost: bool,
}

fn fit_alone(run: Run, values: &[f64], locals: &[usize], unit: f64) -> Result<Alone> {
    let Run { problem, context, .. } = run;
    let fixed: Vec<bool> = (0..values.len()).map(|slot| !locals.contains(&slot)).collect();
    let found = solve(problem, &Start::warm(values, &fixed), &ALONE, context)?;
    if !found.status.has_values() {
        return Ok(Alone::default());
    }
    let is_lost = !found.status.converged();
    let is_restless = is_lost || found.covariance.rank < locals.len() || !is_parabolic(run, &found, unit)?;
    Ok(Alone { values: locals.iter().map(|&slot| (slot, found.values[slot])).collect(), is_restless, is_lost })
}

/// Whether χ² rises as the covariance says, when each parameter is moved and the others follow.
fn is_parabolic(run: Run, found: &Solution, unit: f64) -> Result<bool> {
    let size = PROBE * unit;
    for moved in 0..found.free.len() {
        let leading = found.covariance.row(moved);
        let mut rise = -2.0 * found.chi2;
        let mut is_inside = true;
        for step in [-size, size] {
            let mut values = found.values.clone();
            for (k, &j) in found.free.iter().enumerate() {
                let (lower, upper) = run.problem.bounds.of(j);
                values[j] += step * dot(found.covariance.row(k), leading) / norm(leading);
                is_inside &= (lower..=upper).contains(&values[j]);
            }
            rise += if is_inside { chi2(run.problem, &values, run.context)? } else { 0.0 };
        }
        let mismatch = (rise / (2.0 * size * size) - 1.0).abs();
        if is_inside && (mismatch > MOST_MISMATCH || mismatch.is_nan()) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Goes on from a `solution` that has not converged. A group that has no minimum is left undetermined.
pub(super) fn settle(
    run: Run,
    start: &Start,
    locals: &[usize],
    is_linear: &[bool],
    mut solution: Solution<ArrowCovariance>,
) -> Result<Solution<ArrowCovariance>> {
    let Run { problem, options, context } = run;
    let groups = Groups::new(problem, &start.free(), locals, context)?;
    let shared: Vec<usize> = groups.pattern().shared.iter().map(|&place| solution.free[place]).collect();
    let mut iterations = solution.iterations;
    let mut is_lost = Vec::new();
    let mut has_settled = false;
    while !has_settled && iterations < options.max_iterations {
        let held = Run { problem: &Problem { scales: solution.scales, ..*problem }, ..run };
        let unit = if solution.errors.scatter.is_normal() { solution.errors.scatter } else { 1.0 };
        let alone =
            groups.each_alone(held, &solution.values, |own, values, slots| fit_alone(own, values, slots, unit))?;
        let mut values = solution.values.clone();
        let mut fixed: Vec<bool> = (0..values.len()).map(|j| start.is_fixed(j)).collect();
        for (part, own) in problem.model.parts.iter().zip(&alone) {
            for &(slot, value) in &own.values {
                let j = part.parameters[slot];
                values[j] = value;
                fixed[j] = own.is_lost || (own.is_restless && !is_linear[j]);
            }
        }
        let limited = &Options { max_iterations: PATIENCE.min(options.max_iterations - iterations), ..*options };
        let next = solve_with(Run { options: limited, ..run }, &Start::warm(&values, &fixed), locals, &[])?;
        if !next.status.has_values() {
            break;
        }
        let stderr = next.stderr();
        let is_still = |&j: &usize| (next.values[j] - values[j]).abs() <= SETTLED * stderr[j];
        has_settled = next.status != Status::MaxIterations && shared.iter().all(is_still);
        is_lost = alone.iter().map(|own| own.is_lost).collect();
        iterations += next.iterations.max(1);
        solution = next;
    }
    let unmoved = Run {
        problem: &Problem { scales: solution.scales, ..*problem },
        options: &Options { max_iterations: 0, ..*options },
        context,
    };
    let mut whole = solve_with(unmoved, &Start::warm(&solution.values, start.fixed), locals, &is_lost)?;
    if whole.status.has_values() {
        whole.status = if has_settled { solution.status } else { Status::MaxIterations };
        whole.iterations = iterations;
    }
    Ok(whole)
}
