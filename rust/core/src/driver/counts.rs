//! The rounds of a fit to counts, which lower the floor on their variances until it no longer matters.
//!
//! Most fits end clear of the first floor, and so take one descent.

use super::Driver;
use crate::inference::{Covariance, Errors, Status, scatter_dof};
use crate::linearise::{Lineariser, Run};
use crate::problem::counts::{EQUAL_VARIANCES, LOWEST_FLOOR, Tally};
use crate::problem::{Counts, Priors, Scales};
use crate::solver::Effort;
use crate::{Options, Problem, Result, Start};

/// The first floor, in counts, or as a share of the mean count if that is below 1.
const FIRST_FLOOR: f64 = 1e-2;
/// Each floor is this share of the last.
const LOWERING: f64 = 1e-2;
/// In standard errors. A round must find which bins lie on the boundary, and no more.
const ROUND_TOLERANCE: f64 = 1e-3;
/// A start may expect this far below no counts, as the rounded result of a fit on the boundary does.
const NEGATIVE_START: f64 = -1e-6;
/// The shares of the way from the first round to the last by which a fit may go on, to end inside the boundary.
const STEPS_INSIDE: [f64; 7] = [1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3];
/// The errors are on the boundary if the floor narrows one of them by more than this factor.
const NARROWED: f64 = 3.0;
const MOST_PRIOR_ROUNDS: usize = 50;
const SCALE_TOLERANCE: f64 = 1e-6;

impl<L: Lineariser> Driver<L> {
    pub(super) async fn fit_counts(&mut self, run: Run<'_>, start: &Start<'_>, counts: Counts) -> Result<()> {
        let problem = run.problem;
        let Some(floor) = first_floor(problem, counts) else {
            self.solver.solution.fail(Status::BadData);
            return Ok(());
        };
        if start.is_all_given() && !start.is_warm && self.fewest_expected(run, counts)? < NEGATIVE_START {
            self.solver.solution.fail(Status::BadStart);
            return Ok(());
        }
        let has_placeholders = self.solver.solution.free.iter().any(|&j| start.is_unknown(j));
        if has_placeholders {
            Box::pin(self.fit_equal_variances(run)).await?;
            if !self.solver.solution.status.has_values() {
                return Ok(());
            }
        }
        self.minimise_deviance(run, counts, floor).await?;
        if !has_placeholders && !start.is_warm && !self.solver.solution.status.converged() {
            Box::pin(self.try_from_equal_variances(run, start, counts, floor)).await?;
        }
        if self.solver.solution.status.has_values() {
            self.solver.solution.errors = Errors::ABSOLUTE;
            if !problem.absolute {
                Box::pin(self.scale_by_pearson(run, counts, floor)).await?;
            }
        }
        Ok(())
    }

    /// Least squares can solve for the linear parameters, and comes from further away.
    async fn fit_equal_variances(&mut self, run: Run<'_>) -> Result<()> {
        let scales = Scales { loss: Some(EQUAL_VARIANCES), prior: None };
        let has_enough = run.problem.readings() > self.solver.solution.free.len();
        let priors = if has_enough { Priors::default() } else { run.problem.priors };
        let problem = &Problem { priors, scales, ..*run.problem };
        let options = &Options { tolerance: f64::INFINITY, ..*run.options };
        self.solver.minimise(Run { problem, options, ..run }, Effort::FromStart).await
    }

    /// For a fit that did not converge. The better result is kept.
    async fn try_from_equal_variances(
        &mut self,
        run: Run<'_>,
        start: &Start<'_>,
        counts: Counts,
        floor: f64,
    ) -> Result<()> {
        if self.solver.solution.iterations >= run.options.max_iterations {
            return Ok(());
        }
        let first = self.solver.solution.clone();
        self.solver.solution.values.copy_from_slice(start.values);
        self.fit_equal_variances(run).await?;
        if self.solver.solution.status.has_values() {
            self.minimise_deviance(run, counts, floor).await?;
        }
        let second = &self.solver.solution;
        if !second.status.has_values() || second.chi2 > first.chi2 {
            self.solver.solution = first;
        }
        Ok(())
    }

    async fn minimise_deviance(&mut self, run: Run<'_>, counts: Counts, floor: f64) -> Result<()> {
        self.solver.minimise(Run { problem: &floored(run.problem, floor), ..run }, Effort::Full).await?;
        if self.solver.solution.status.has_values() && self.fewest_expected(run, counts)? < floor {
            Box::pin(self.lower_floor(run, counts, floor)).await?;
        }
        Ok(())
    }

    /// From the minimum at the first `floor` to that of the true deviance.
    async fn lower_floor(&mut self, run: Run<'_>, counts: Counts, first_floor: f64) -> Result<()> {
        let first = self.solver.solution.values.clone();
        let leading = &Options { tolerance: ROUND_TOLERANCE, ..*run.options };
        let mut floor = first_floor * LOWERING;
        while floor > LOWEST_FLOOR && self.solver.solution.status.has_values() {
            let round = Run { problem: &floored(run.problem, floor), options: leading, ..run };
            self.solver.minimise(round, Effort::Rough).await?;
            floor *= LOWERING;
        }
        if self.solver.solution.status.has_values() {
            self.solver.minimise(Run { problem: &floored(run.problem, 0.0), ..run }, Effort::Full).await?;
        }
        if !self.solver.solution.status.has_values() {
            return Ok(());
        }
        let fewest = self.fewest_expected(run, counts)?;
        if fewest < 0.0 {
            self.step_inside(run, counts, &first)?;
        }
        // On the boundary a bin's weight is infinite, and would leave a background with no error at all. So the errors
        // take each bin to expect its share of one count, which is about the least that the data could show.
        let least = 1.0 / run.problem.readings() as f64;
        if fewest < least * LOWERING {
            self.widen_on_boundary(run, least).await?;
        }
        Ok(())
    }

    /// A penalty ends a little outside its boundary. The way that the rounds came leads on to the inside.
    fn step_inside(&mut self, run: Run, counts: Counts, first: &[f64]) -> Result<()> {
        let last = self.solver.solution.values.clone();
        for share in STEPS_INSIDE {
            for (j, value) in self.solver.solution.values.iter_mut().enumerate() {
                let (lower, upper) = run.problem.bounds.of(j);
                *value = (last[j] + share * (last[j] - first[j])).clamp(lower, upper);
            }
            if self.fewest_expected(run, counts)? >= 0.0 {
                let exact = Run { problem: &floored(run.problem, 0.0), ..run };
                self.solver.solution.chi2 = self.solver.lineariser.chi2(exact, &self.solver.solution.values)?;
                return Ok(());
            }
        }
        self.solver.solution.values = last;
        Ok(())
    }

    /// Takes the covariance at this `floor`, if the bins below it had all but fixed a parameter. The far tail of a peak
    /// has not, and keeps its own.
    async fn widen_on_boundary(&mut self, run: Run<'_>, floor: f64) -> Result<()> {
        let exact = self.solver.solution.clone();
        self.solver.renew_covariance(Run { problem: &floored(run.problem, floor.min(0.5)), ..run }).await?;
        let solution = &mut self.solver.solution;
        if exact.norms.iter().zip(&solution.norms).any(|(narrow, wide)| *narrow > NARROWED * wide) {
            solution.chi2 = exact.chi2;
            solution.dof = run.problem.count() - solution.covariance.rank();
        } else {
            *solution = exact;
        }
        Ok(())
    }

    /// Scales the errors by Pearson's χ². Priors keep their stated size, so they are weighed against it in turn.
    async fn scale_by_pearson(&mut self, run: Run<'_>, counts: Counts, floor: f64) -> Result<()> {
        let mut problem = *run.problem;
        let is_held = problem.priors.count() == 0 || problem.scales.prior.is_some();
        for _ in 0..MOST_PRIOR_ROUNDS {
            let mut pearson = 0.0;
            self.each_tally(run, counts, |Tally { observed, expected }| {
                pearson += (observed - expected).powi(2) / expected.max(LOWEST_FLOOR);
            })?;
            let solution = &mut self.solver.solution;
            let dof = scatter_dof(&problem, solution);
            let scale = if dof > 0.0 { (pearson / dof).sqrt() } else { f64::INFINITY };
            solution.errors = Errors::scaled(scale, dof);
            solution.scales = problem.scales;
            if is_held || !scale.is_normal() || (scale / problem.scales.of_priors() - 1.0).abs() < SCALE_TOLERANCE {
                break;
            }
            problem.scales.prior = Some(scale);
            self.minimise_deviance(Run { problem: &problem, ..run }, counts, floor).await?;
            if !self.solver.solution.status.has_values() {
                break;
            }
        }
        Ok(())
    }

    #[inline]
    fn each_tally(&mut self, run: Run, counts: Counts, mut visit: impl FnMut(Tally<f64>)) -> Result<()> {
        self.each_fitted(run, |row, value| {
            counts.each_tally(run.problem.y[row], value, run.problem.whitening.sigma(row), &mut visit);
        })
    }

    /// The least number of events that the model expects in any bin, at the present values.
    fn fewest_expected(&mut self, run: Run, counts: Counts) -> Result<f64> {
        let mut fewest = f64::INFINITY;
        self.each_tally(run, counts, |tally| {
            if tally.expected < fewest {
                fewest = tally.expected;
            }
        })?;
        Ok(fewest)
    }
}

fn floored<'a>(problem: &Problem<'a>, floor: f64) -> Problem<'a> {
    Problem { scales: Scales { loss: Some(floor.recip()), ..problem.scales }, ..*problem }
}

/// None if a reading could not have been counted.
fn first_floor(problem: &Problem, counts: Counts) -> Option<f64> {
    let mut total = 0.0;
    let mut is_allowed = true;
    for (row, &y) in problem.y.iter().enumerate() {
        is_allowed &= counts.allows(y, problem.whitening.sigma(row));
        total += y.abs();
    }
    let mean = if total > 0.0 { total / problem.readings() as f64 } else { 1.0 };
    is_allowed.then_some(FIRST_FLOOR * mean.min(1.0))
}
