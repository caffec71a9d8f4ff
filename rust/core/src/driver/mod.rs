//! The driver: it takes a problem from its start to its errors, with whatever rounds of estimation lie between.

pub mod arrow;
pub mod batch;
mod counts;
mod following;
mod restless;
mod scale;
mod search;
mod variances;

use crate::inference::{CovarianceFactor, Errors, Solution};
use crate::linearise::{Dense, Evaluator, Lane, Lineariser, RowWeights, Run, run_alone};
use crate::problem::{ErrorsInX, Following, Whitening};
use crate::solver::{Effort, Solver};
use crate::variances::Noise;
use crate::{Context, Options, Problem, Result, Start};

/// A fit that only leads to another need not be followed further than this many standard errors.
const LEADING_TOLERANCE: f64 = 1e-2;
/// A point is on a nearer branch of the curve if that lowers χ² by this share of it.
const NEARER: f64 = 1e-7;

/// Solves a problem. A fit that does not converge is still returned, and its status says why.
pub fn solve(problem: &Problem, start: &Start, options: &Options, context: &Context) -> Result<Solution> {
    problem.check(start.values)?;
    let mut solution = solve_checked(problem, start, options, context)?;
    search::weigh_alike(problem, start, &mut solution, options, context)?;
    Ok(solution)
}

fn solve_checked(problem: &Problem, start: &Start, options: &Options, context: &Context) -> Result<Solution> {
    if let (Some(Following::Fractions(fractional)), Some(Noise::Budget(budget))) = (problem.following, problem.noise) {
        return following::solve_fractional(Run { problem, options, context }, start, budget, fractional);
    }
    if let (Some(noise), None) = (problem.noise, problem.variances) {
        return variances::estimate(problem, noise, start, options, context);
    }
    problem.with_held_variances(context, |problem| {
        let mut driver = Driver::dense(problem, start, None, context)?;
        run_alone(driver.fit(Run { problem, options, context }, start))?;
        Ok(driver.solver.solution)
    })
}

/// χ² at the given values of every parameter.
pub fn chi2(problem: &Problem, values: &[f64], context: &Context) -> Result<f64> {
    if arrow::is_evaluated_by_part(problem) {
        return arrow::without_derivatives(problem, values, context, |groups, run| groups.chi2(run, values));
    }
    without_derivatives(problem, values, context, |lineariser, run| lineariser.chi2(run, values))
}

/// The whitened residuals there. With errors in x, they are the distances to the curve.
pub fn whitened_residuals(problem: &Problem, values: &[f64], context: &Context) -> Result<Vec<f64>> {
    let mut residuals = Vec::new();
    if arrow::is_evaluated_by_part(problem) {
        arrow::without_derivatives(problem, values, context, |groups, run| {
            groups.residuals(run, values, &mut residuals)
        })?;
        return Ok(residuals);
    }
    without_derivatives(problem, values, context, |lineariser, run| lineariser.residuals(run, values, &mut residuals))?;
    Ok(residuals)
}

fn without_derivatives<T>(
    problem: &Problem,
    values: &[f64],
    context: &Context,
    work: impl FnOnce(&mut Dense, Run) -> Result<T>,
) -> Result<T> {
    problem.check(values)?;
    problem.with_held_variances(context, |problem| {
        let mut lineariser = Dense::new(problem, Vec::new(), None, context)?;
        work(&mut lineariser, Run { problem, options: &Options::default(), context })
    })
}

/// The room for fitting any number of problems of one form.
pub(crate) struct Driver<L: Lineariser> {
    pub solver: Solver<L>,
    /// The sizes of the whitened residuals, in any order.
    residuals: Vec<f64>,
    loss_weights: Option<RowWeights>,
    sigma_function: Option<Box<Evaluator>>,
    search: Option<Box<search::Workspace>>,
}

impl<'a> Driver<Dense<'a>> {
    fn dense(problem: &Problem, start: &Start, lane: Option<Lane<'a>>, context: &Context) -> Result<Self> {
        let free = start.free();
        let covariance = CovarianceFactor::new(free.len());
        Ok(Self::new(Dense::new(problem, free, lane, context)?, covariance, problem, start))
    }
}

impl<L: Lineariser> Driver<L> {
    pub fn new(lineariser: L, covariance: L::Covariance, problem: &Problem, start: &Start) -> Self {
        Self {
            solver: Solver::new(lineariser, covariance, problem, start),
            residuals: Vec::new(),
            loss_weights: None,
            sigma_function: None,
            search: None,
        }
    }

    /// Fits a problem with known weights, and leaves the result in the solver's solution.
    pub async fn fit(&mut self, run: Run<'_>, start: &Start<'_>) -> Result<()> {
        if let Some(Following::Sigma(function)) = run.problem.following {
            return Box::pin(self.fit_following(run, start, function)).await;
        }
        if self.needs_search(run, start) {
            return Box::pin(self.fit_with_search(run, start)).await;
        }
        self.fit_from(run, start).await
    }

    /// The same with no search.
    #[inline]
    async fn fit_from(&mut self, run: Run<'_>, start: &Start<'_>) -> Result<()> {
        let problem = run.problem;
        let solution = &mut self.solver.solution;
        solution.values.copy_from_slice(start.values);
        solution.iterations = 0;
        solution.scales = problem.scales;
        self.solver.lineariser.begin(problem);
        if let Some(counts) = problem.objective.counts() {
            return Box::pin(self.fit_counts(run, start, counts)).await;
        }
        if problem.has_own_scale() {
            return Box::pin(self.fit_with_scales(run, start)).await;
        }
        if problem.has_errors_in_x() {
            Box::pin(self.minimise_with_errors_in_x(run, start)).await?;
        } else {
            self.solver.minimise(run, Effort::FromStart).await?;
        }
        let solution = &mut self.solver.solution;
        if solution.status.has_values() {
            let dse = if solution.dof == 0 { f64::INFINITY } else { solution.dse() };
            solution.errors =
                if problem.absolute { Errors::ABSOLUTE } else { Errors::scaled(dse, solution.dof as f64) };
        }
        Ok(())
    }

    /// Visits each row that is not missing, with the model's value there. The readings must be independent.
    #[inline]
    fn each_fitted(&mut self, run: Run, mut visit: impl FnMut(usize, f64)) -> Result<()> {
        let problem = &Problem { errors_in_x: ErrorsInX::default(), ..*run.problem };
        self.solver.lineariser.residuals(Run { problem, ..run }, &self.solver.solution.values, &mut self.residuals)?;
        let present = (0..problem.y.len()).filter(|&row| problem.whitening.sigma(row).is_finite());
        for (row, residual) in present.zip(&self.residuals) {
            visit(row, problem.y[row] - residual * problem.whitening.sigma(row));
        }
        Ok(())
    }

    /// It begins from the ordinary fit, which can solve for linear parameters, if that is nearer than the start.
    async fn minimise_with_errors_in_x(&mut self, run: Run<'_>, start: &Start<'_>) -> Result<()> {
        let errors_in_x = ErrorsInX { stays_on_branch: true, ..run.problem.errors_in_x };
        let on_branch = Run { problem: &Problem { errors_in_x, ..*run.problem }, ..run };
        if !start.is_warm {
            self.fit_with_exact_x(run).await?;
            let Solver { lineariser, solution, .. } = &mut self.solver;
            lineariser.begin(run.problem);
            let from_ordinary =
                if solution.status.has_values() { lineariser.chi2(on_branch, &solution.values)? } else { f64::NAN };
            // A start that is all placeholders is no rival.
            let is_rival = solution.free.iter().any(|&j| !start.is_unknown(j));
            if from_ordinary.is_nan() || (is_rival && lineariser.chi2(on_branch, start.values)? < from_ordinary) {
                solution.values.copy_from_slice(start.values);
            }
        }
        // Looking for nearer branches costs several times as much, and few fits have a point that needs it.
        self.solver.minimise(on_branch, Effort::Full).await?;
        let Solver { lineariser, solution, .. } = &mut self.solver;
        if !solution.status.has_values() {
            solution.values.copy_from_slice(start.values);
        } else if solution.status.converged()
            && lineariser.chi2(run, &solution.values)? >= (1.0 - NEARER) * solution.chi2
        {
            return Ok(());
        }
        self.solver.minimise(run, Effort::Full).await
    }

    async fn fit_with_exact_x(&mut self, run: Run<'_>) -> Result<()> {
        let mut problem = Problem { errors_in_x: ErrorsInX::default(), ..*run.problem };
        let equal: Vec<f64>;
        if let Whitening::Independent(sigma) = problem.whitening
            && sigma.contains(&0.0)
        {
            equal = sigma.iter().map(|&sigma| if sigma.is_finite() { 1.0 } else { sigma }).collect();
            problem.whitening = Whitening::Independent(&equal);
        }
        self.solver.lineariser.begin(&problem);
        let options = &Options { tolerance: f64::INFINITY, ..*run.options };
        self.solver.minimise(Run { problem: &problem, options, ..run }, Effort::FromStart).await
    }
}
