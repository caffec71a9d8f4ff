//! The rounds for errors that follow the curve: the weights are held for a fit, and then renewed from its curve.
//!
//! They end where AᵀV⁻¹r = 0 with V at the solution. V from the readings would bias the curve low, and minimising χ²
//! through V would bias it high.

use super::{Driver, solve};
use crate::inference::{Covariance, Solution, Status};
use crate::linearise::{Evaluator, Lineariser, Run, evaluate};
use crate::problem::{Model, Whitening};
use crate::variances::{Budget, Noise};
use crate::{Bounds, Context, Error, Options, Problem, Result, Start};

const MOST_ROUNDS: usize = 100;
/// In standard errors: that of the first fit, which only leads to the first weights.
const FIRST_TOLERANCE: f64 = 0.1;
/// A later fit is followed to this share of the last move.
const SHARE_OF_MOVE: f64 = 1e-2;
/// Moves below this that have ceased to shrink are those of the arithmetic, or of the estimated variances.
const NEGLIGIBLE_MOVE: f64 = 1e-4;
/// A curve that changes by less than this share of itself gives the same weights.
const SAME_CURVE: f64 = 1e-12;
/// The least share of a change of the curve that the weights follow.
const LEAST_SHARE: f64 = 0.1;

/// The curve that the weights come from, and how it is settling.
struct Renewal {
    curve: Vec<f64>,
    /// Its last change, relative to its size, and how much of that was followed.
    change: Vec<f64>,
    share: f64,
    /// How far the last fit moved the parameters, in standard errors.
    moved: f64,
}

impl Renewal {
    fn new(curve: Vec<f64>) -> Self {
        Self { change: vec![0.0; curve.len()], curve, share: 1.0, moved: 1.0 }
    }

    fn options(&self, asked: &Options) -> Options {
        Options { tolerance: asked.tolerance.max(SHARE_OF_MOVE * self.moved.min(1.0)), ..*asked }
    }

    /// Takes note of a fit from the values `before`, and of its curve. Returns whether the weights have settled.
    fn follow<C: Covariance>(&mut self, before: &[f64], fit: &Solution<C>, fitted: &[f64], asked: &Options) -> bool {
        let was_loose = self.options(asked).tolerance > asked.tolerance;
        let errors = fit.free.iter().zip(fit.covariance.deviations());
        let moves = errors.map(|(&j, deviation)| (fit.values[j] - before[j]).abs() / (deviation * fit.errors.scale));
        let moved = moves.fold(0.0, f64::max) / self.share;
        let has_stalled = moved < NEGLIGIBLE_MOVE && moved >= self.moved;
        self.moved = moved;
        let [mut overlap, mut last_square, mut largest] = [0.0_f64; 3];
        for ((last, old), new) in self.change.iter_mut().zip(&self.curve).zip(fitted) {
            let change = (new - old) / (new.abs() + old.abs()).max(f64::MIN_POSITIVE);
            overlap += change * *last;
            last_square += *last * *last;
            largest = largest.max(change.abs());
            *last = change;
        }
        // Where the weights swing the curve to and fro, a secant says how much of each change to follow.
        if overlap < last_square {
            self.share = (self.share / (1.0 - overlap / last_square)).clamp(LEAST_SHARE, 1.0);
        }
        self.curve.iter_mut().zip(fitted).for_each(|(old, new)| *old = (1.0 - self.share) * *old + self.share * new);
        if largest < SAME_CURVE {
            self.moved = 0.0;
        }
        has_stalled || (!was_loose && self.moved <= asked.tolerance.min(1.0))
    }
}

fn is_deviation(sigma: f64) -> bool {
    sigma > 0.0 && sigma < f64::INFINITY
}

/// For the first weights, which come from the readings: gives the mean of the others to those that are of no use.
fn mend(sigma: &mut [f64], is_missing: impl Fn(usize) -> bool) {
    let usable = || sigma.iter().enumerate().filter(|&(row, &sigma)| is_deviation(sigma) && !is_missing(row));
    let mean = usable().map(|(_, sigma)| sigma).sum::<f64>() / usable().count() as f64;
    for (row, sigma) in sigma.iter_mut().enumerate() {
        if is_missing(row) {
            *sigma = f64::INFINITY;
        } else if !is_deviation(*sigma) {
            *sigma = if is_deviation(mean) { mean } else { 1.0 };
        }
    }
}

impl<L: Lineariser> Driver<L> {
    /// Fits a problem whose sigma is a `function` of the curve. If that gives no standard deviation at the result, the
    /// error names the row.
    pub(super) async fn fit_following(&mut self, run: Run<'_>, start: &Start<'_>, function: &Model<'_>) -> Result<()> {
        let stated = run.problem.whitening;
        let is_missing = |row: usize| stated.sigma(row).is_infinite();
        let problem = Problem { following: None, ..*run.problem };
        let mut sigma = self.sigma_at(function, problem.y, run.context)?;
        mend(&mut sigma, is_missing);
        let first = Problem { whitening: Whitening::Independent(&sigma), ..problem };
        let options = &Options { tolerance: run.options.tolerance.max(FIRST_TOLERANCE), ..*run.options };
        Box::pin(self.fit(Run { problem: &first, options, ..run }, start)).await?;
        if !self.solver.solution.status.has_values() {
            return Ok(());
        }
        let mut renewal = Renewal::new(self.fitted_curve(Run { problem: &first, ..run })?);
        for round in 1.. {
            // On the way, the curve may pass where the function has no answer. Such a row keeps its weight.
            let mut unusable = None;
            for (row, renewed) in self.sigma_at(function, &renewal.curve, run.context)?.into_iter().enumerate() {
                match (is_missing(row), is_deviation(renewed)) {
                    (true, _) => {}
                    (false, true) => sigma[row] = renewed,
                    (false, false) => unusable = unusable.or(Some(row)),
                }
            }
            let weighted = &Problem { whitening: Whitening::Independent(&sigma), ..problem };
            let weighted = Run { problem: weighted, options: &renewal.options(run.options), ..run };
            let (before, iterations) = (self.solver.solution.values.clone(), self.solver.solution.iterations);
            Box::pin(self.fit(weighted, &Start::warm(&before, start.fixed))).await?;
            if !self.solver.solution.status.has_values() {
                break;
            }
            let fitted = self.fitted_curve(weighted)?;
            let solution = &mut self.solver.solution;
            solution.iterations += iterations;
            let has_settled = renewal.follow(&before, solution, &fitted, run.options);
            if is_last(solution, has_settled, round) {
                return unusable.map_or(Ok(()), |datum| Err(Error::NotPositiveDefinite { datum }));
            }
        }
        Ok(())
    }

    /// A missing reading is given the mean of the rest, which leaves their mean and their extremes as they are.
    fn fitted_curve(&mut self, run: Run) -> Result<Vec<f64>> {
        let mut curve = vec![f64::NAN; run.problem.y.len()];
        let mut sum = 0.0;
        self.each_fitted(run, |row, value| {
            curve[row] = value;
            sum += value;
        })?;
        let mean = sum / run.problem.readings() as f64;
        curve.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = mean);
        Ok(curve)
    }

    fn sigma_at(&mut self, function: &Model, curve: &[f64], context: &Context) -> Result<Vec<f64>> {
        let mut function = function.clone();
        function.parts[0].columns[0] = curve;
        let evaluator = match &mut self.sigma_function {
            Some(evaluator) => evaluator,
            absent => absent.insert(Box::new(Evaluator::new(&function, &[], context)?)),
        };
        evaluator.forget_data();
        Ok(evaluator.run(&function, &[], Bounds::default(), context)?.data.into())
    }
}

fn is_last<C>(solution: &mut Solution<C>, has_settled: bool, round: usize) -> bool {
    if round == MOST_ROUNDS && !has_settled {
        solution.status = Status::MaxIterations;
    }
    has_settled || !solution.status.converged()
}

/// Fits a problem under a budget, of which the sources that are `fractional` are multiplied by the curve.
pub(super) fn solve_fractional(run: Run, start: &Start, budget: &Budget, fractional: &[bool]) -> Result<Solution> {
    let Run { options, context, .. } = run;
    let problem = Problem { following: None, ..*run.problem };
    let curve_of = |fit: &Solution| -> Result<Vec<f64>> {
        Ok(evaluate(problem.model, &fit.values, &[], problem.bounds, context)?.data.into())
    };
    // The first fit leaves out the correlations: with sizes from the readings, they could drag it far from the data.
    let mut sigma = budget.at_curve(problem.y, fractional).deviations();
    mend(&mut sigma, |_| false);
    let first = Problem { whitening: Whitening::Independent(&sigma), noise: None, ..problem };
    let mut solution = solve(&first, start, &Options { tolerance: FIRST_TOLERANCE, ..*options }, context)?;
    if !solution.status.has_values() {
        return Ok(solution);
    }
    let findings = solution.findings.take();
    let mut renewal = Renewal::new(curve_of(&solution)?);
    for round in 1.. {
        let noise = Noise::Budget(budget.at_curve(&renewal.curve, fractional));
        let before = solution;
        let sized = Problem { noise: Some(&noise), ..problem };
        solution = solve(&sized, &Start::warm(&before.values, start.fixed), options, context)?;
        if !solution.status.has_values() {
            break;
        }
        solution.iterations += before.iterations;
        let has_settled = renewal.follow(&before.values, &solution, &curve_of(&solution)?, options);
        if is_last(&mut solution, has_settled, round) {
            break;
        }
    }
    solution.findings = findings;
    Ok(solution)
}
