//! Global fits, in which each part of the model has parameters of its own.

use super::{Driver, restless};
use crate::inference::{ArrowCovariance, Solution};
use crate::linearise::{Groups, Run, run_alone};
use crate::{Context, Options, Problem, Result, Start};

/// Solves a problem with independent errors, in time and memory that are linear in the number of its model's parts.
/// Those of the `locals` that just one part has are eliminated part by part, and every other parameter is shared.
pub fn solve_arrow(
    problem: &Problem,
    start: &Start,
    locals: &[usize],
    options: &Options,
    context: &Context,
) -> Result<Solution<ArrowCovariance>> {
    problem.check(start.values)?;
    let run = Run { problem, options, context };
    // A group alone would lack the weights that follow the curve.
    let linearity = linearity_of(problem, start, locals).filter(|_| problem.following.is_none());
    let Some(is_linear) = linearity else { return solve_with(run, start, locals, &[]) };
    let limited = &Options { max_iterations: options.max_iterations.min(restless::PATIENCE), ..*options };
    let first = solve_with(Run { options: limited, ..run }, start, locals, &[])?;
    if first.status.converged() || !first.status.has_values() || first.iterations >= options.max_iterations {
        return Ok(first);
    }
    restless::settle(run, start, locals, &is_linear, first)
}

/// By parameter, whether it is one of the free `locals` that enter linearly. None if they all do.
fn linearity_of(problem: &Problem, start: &Start, locals: &[usize]) -> Option<Vec<bool>> {
    let free: Vec<usize> = locals.iter().copied().filter(|&j| j < start.values.len() && !start.is_fixed(j)).collect();
    let flags = problem.model.linear_parameters(&free, |j| start.is_unknown(j));
    let mut is_linear = vec![false; start.values.len()];
    free.iter().zip(&flags).for_each(|(&j, &flag)| is_linear[j] = flag);
    flags.contains(&false).then_some(is_linear)
}

/// One run of the driver. The groups that are flagged as `lost` count as undetermined.
pub(super) fn solve_with(
    run: Run,
    start: &Start,
    locals: &[usize],
    lost: &[bool],
) -> Result<Solution<ArrowCovariance>> {
    let Run { problem, context, .. } = run;
    let mut groups = Groups::new(problem, &start.free(), locals, context)?;
    groups.lost = lost.to_vec();
    let covariance = ArrowCovariance::new(groups.pattern());
    let mut driver = Driver::new(groups, covariance, problem, start);
    run_alone(driver.fit(run, start))?;
    Ok(driver.solver.solution)
}

/// χ² of the readings of each part of the model.
pub fn chi2_by_part(problem: &Problem, values: &[f64], context: &Context) -> Result<Vec<f64>> {
    let mut costs = without_derivatives(problem, values, context, |groups, run| groups.chi2_by_group(run, values))?;
    costs.pop();
    Ok(costs)
}

pub(super) fn is_evaluated_by_part(problem: &Problem) -> bool {
    problem.model.has_many_parts() && !problem.is_correlated()
}

pub(super) fn without_derivatives<T>(
    problem: &Problem,
    values: &[f64],
    context: &Context,
    work: impl FnOnce(&mut Groups, Run) -> Result<T>,
) -> Result<T> {
    problem.check(values)?;
    work(&mut Groups::new(problem, &[], &[], context)?, Run { problem, options: &Options::default(), context })
}

impl Solution<ArrowCovariance> {
    /// As a solution for the shared parameters alone, with the local ones at their best.
    pub(crate) fn into_shared(self) -> Solution {
        let shared = &self.covariance.pattern.shared;
        let free = shared.iter().map(|&place| self.free[place]).collect();
        Solution {
            status: self.status,
            iterations: self.iterations,
            chi2: self.chi2,
            dof: self.dof,
            linear: self.linear,
            ..Solution::new(self.values, free, self.covariance.shared)
        }
    }
}
