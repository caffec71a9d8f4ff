//! The rounds that measure a robust loss, and priors whose errors are scaled, against the scatter of the data.

use super::{Driver, LEADING_TOLERANCE};
use crate::inference::robust::{Influence, deviation_beside_ties, median, median_deviation};
use crate::inference::{Covariance, Errors, Status, scatter_dof};
use crate::linalg::norm;
use crate::linearise::{Lineariser, RowWeights, Run};
use crate::problem::{Loss, Priors, Scales, Whitening};
use crate::solver::{Effort, data_norm};
use crate::{Options, Problem, Result, Start};

const MOST_ROUNDS: usize = 1000;
/// The scales settle to the fit's tolerance, within these limits.
const SCALE_TOLERANCES: (f64, f64) = (1e-10, 1e-3);
/// A round's fit is followed to this share of the change in the scales that is still to come.
const SHARE_OF_CHANGE: f64 = 0.3;
/// How many times its own length a change of scale may be stretched to, where the changes shrink slowly.
const LONGEST_STRIDE: f64 = 8.0;
/// Data that are fitted exactly still have the scatter of their rounding, which is about this much of their size.
const ROUNDING: f64 = 1e-14;
const LEAST_SCATTER: f64 = 1e-100;
/// Residuals within this many times that floor are ties.
const TIED: f64 = 1e4;
/// The caller's start must lower χ² by this share to replace the result from the plain fit.
const CLEAR_GAIN: f64 = 1e-6;

/// The scatter of the readings at some values.
#[derive(Clone, Copy)]
struct Scatter {
    deviation: f64,
    /// The scatter of rounding, or zero if the deviation is far above that.
    floor: f64,
}

impl Scatter {
    fn is_floored(self) -> bool {
        self.deviation <= self.floor
    }
}

/// How far a relative change of the scales is to be followed.
struct Stride {
    length: f64,
    longest: f64,
    last: [f64; 2],
}

impl Stride {
    fn adapt(&mut self, change: [f64; 2]) {
        let [loss, prior] = std::mem::replace(&mut self.last, change);
        let ratio = (change[0] * loss + change[1] * prior) / (loss * loss + prior * prior);
        // A median, or a count of the points within Huber's limit, can send the scale back and forth for ever.
        if ratio < -0.25 {
            self.longest = self.length / 2.0;
        }
        // The first changes are too large for a secant to say anything.
        if change[0].abs().max(change[1].abs()) < 0.5 && !ratio.is_nan() {
            self.length /= (1.0 - ratio).max(0.5);
        }
        self.length = self.length.min(self.longest);
    }
}

impl<L: Lineariser> Driver<L> {
    pub(super) async fn fit_with_scales(&mut self, run: Run<'_>, start: &Start<'_>) -> Result<()> {
        let problem = run.problem;
        let mut scales = problem.scales;
        scales.loss = match problem.objective.loss() {
            None => Some(f64::INFINITY),
            Some(loss) => scales.loss.or(problem.absolute.then_some(loss.tuning())),
        };
        if problem.priors.count() == 0 {
            scales.prior = Some(1.0);
        }
        let run = Run { problem: &Problem { scales, ..*problem }, ..run };
        let is_held = scales.loss.is_some() && scales.prior.is_some();
        if is_held && (start.is_warm || problem.objective.loss().is_none()) {
            self.solver.solution.scales = scales;
            self.solver.minimise(run, Effort::FromStart).await?;
        } else {
            self.settle_from_afar(run, start).await?;
        }
        if self.solver.solution.status.has_values() {
            let scales = self.solver.solution.scales;
            self.find_errors(Run { problem: &Problem { scales, ..*problem }, ..run }).await?;
        }
        Ok(())
    }

    /// The scatter begins as that of the plain fit. Outliers, or the lack of priors, can take that fit to another
    /// valley, so the caller's start is followed too.
    async fn settle_from_afar(&mut self, run: Run<'_>, start: &Start<'_>) -> Result<()> {
        let problem = run.problem;
        if problem.priors.count() > 0 && problem.readings() <= self.solver.solution.free.len() {
            self.solver.solution.fail(Status::TooFewPoints);
            return Ok(());
        }
        let plain = &Problem { scales: Scales::PLAIN, priors: Priors::default(), ..*problem };
        let leading = &Options { tolerance: f64::INFINITY, ..*run.options };
        let plain = Run { problem: plain, options: leading, ..run };
        if problem.has_errors_in_x() {
            Box::pin(self.minimise_with_errors_in_x(plain, start)).await?;
        } else {
            self.solver.minimise(plain, Effort::FromStart).await?;
        }
        if !self.solver.solution.status.has_values() {
            return Ok(());
        }
        self.settle(run, None).await?;
        if self.solver.solution.free.iter().all(|&j| start.is_unknown(j)) {
            return Ok(());
        }
        let first = self.solver.solution.clone();
        self.solver.solution.values.copy_from_slice(start.values);
        if !problem.has_errors_in_x() {
            self.solver.solve_unknown(plain).await?;
        }
        let is_distinct = self.settle(run, first.status.converged().then_some(&first.values)).await?;
        let second = &self.solver.solution;
        let mut is_better = is_distinct && second.status.converged();
        if is_better && first.status.converged() {
            let size = |scales: &Scales| scales.of_loss().min(1.0 / LEAST_SCATTER) * scales.of_priors();
            let scales = if size(&first.scales) <= size(&second.scales) { first.scales } else { second.scales };
            let judge = Run { problem: &Problem { scales, ..*problem }, ..run };
            let lineariser = &mut self.solver.lineariser;
            is_better =
                lineariser.chi2(judge, &second.values)? < (1.0 - CLEAR_GAIN) * lineariser.chi2(judge, &first.values)?;
        }
        if !is_better {
            let iterations = second.iterations.max(first.iterations);
            self.solver.solution = first;
            self.solver.solution.iterations = iterations;
        }
        Ok(())
    }

    /// Fits and measures the scatter in turn, until they agree. Returns false if it broke off because it had come
    /// within a standard error of the values that are `known`.
    async fn settle(&mut self, run: Run<'_>, known: Option<&[f64]>) -> Result<bool> {
        let given = run.problem.scales;
        let goal = run.options.tolerance.clamp(SCALE_TOLERANCES.0, SCALE_TOLERANCES.1);
        // The leverage of priors comes from the covariance.
        let leading = if run.problem.priors.count() > 0 { Effort::Full } else { Effort::Rough };
        let is_held = given.loss.is_some() && given.prior.is_some();
        let mut scales = if is_held { given } else { self.measure(run, None)?.1 };
        let mut stride = Stride { length: 1.0, longest: LONGEST_STRIDE, last: [0.0; 2] };
        let mut to_come = if is_held { 0.0 } else { 1.0 };
        for _ in 0..MOST_ROUNDS {
            let is_last = to_come <= goal;
            let tolerance = if is_last { 0.0 } else { SHARE_OF_CHANGE * to_come.min(1.0) };
            let options = &Options { tolerance: run.options.tolerance.max(tolerance), ..*run.options };
            let round = Run { problem: &Problem { scales, ..*run.problem }, options, ..run };
            self.solver.solution.scales = scales;
            self.solver.minimise(round, if is_last { Effort::Full } else { leading }).await?;
            if is_last || !self.solver.solution.status.has_values() {
                return Ok(true);
            }
            let (scatter, wanted) = self.measure(run, Some(scales))?;
            if known.is_some_and(|known| self.distance_to(known) < scatter.deviation) {
                return Ok(false);
            }
            let change =
                [log_ratio(wanted.of_loss(), scales.of_loss()), log_ratio(wanted.of_priors(), scales.of_priors())];
            stride.adapt(change);
            let length = if scatter.is_floored() { 1.0 } else { stride.length };
            scales.loss = Some(scales.of_loss() * (length * change[0]).exp());
            scales.prior = Some(scales.of_priors() * (length * change[1]).exp());
            // A scatter that was measured on a rough fit is no surer than that fit.
            to_come = (length * change[0].abs().max(change[1].abs())).max(LEADING_TOLERANCE * tolerance);
        }
        self.solver.renew_covariance(Run { problem: &Problem { scales, ..*run.problem }, ..run }).await?;
        self.solver.solution.scales = scales;
        self.solver.solution.status = Status::MaxIterations;
        Ok(true)
    }

    fn distance_to(&self, values: &[f64]) -> f64 {
        let solution = &self.solver.solution;
        self.solver.length_of(&solution.free.iter().map(|&j| values[j] - solution.values[j]).collect::<Vec<_>>())
    }

    /// The scatter at the present values, and the scales that follow from it. They come from a fit at the scales `used`,
    /// or from none with priors.
    fn measure(&mut self, run: Run, used: Option<Scales>) -> Result<(Scatter, Scales)> {
        let problem = run.problem;
        let given = problem.scales;
        let priors = if used.is_some() { problem.priors } else { Priors::default() };
        let dof = scatter_dof(&Problem { scales: used.unwrap_or(given), priors, ..*problem }, &self.solver.solution);
        let scatter = self.scatter(run, dof)?;
        let Some(loss) = problem.objective.loss() else {
            return Ok((scatter, Scales { prior: given.prior.or(Some(scatter.deviation)), ..given }));
        };
        let loss_scale = given.loss.unwrap_or(loss.tuning() * scatter.deviation);
        let prior = given.prior.unwrap_or_else(|| {
            let unit = self.influence(run, loss, loss_scale, dof).unit_rise().sqrt();
            if unit.is_normal() && !scatter.is_floored() { unit } else { scatter.deviation }
        });
        Ok((scatter, Scales { loss: Some(loss_scale), prior: Some(prior) }))
    }

    /// With no loss it is the REML estimate. dse would not do: a prior that disagrees with the data would raise it
    /// until they had no weight left.
    fn scatter(&mut self, run: Run, dof: f64) -> Result<Scatter> {
        let solution = &self.solver.solution;
        self.solver.lineariser.residuals(run, &solution.values, &mut self.residuals)?;
        self.residuals.iter_mut().for_each(|residual| *residual = residual.abs());
        let deviation = match run.problem.objective.loss() {
            Some(_) => median_deviation(&mut self.residuals, solution.covariance.rank()),
            None => norm(&self.residuals) / dof.sqrt(),
        };
        let terms = solution.free.iter().zip(&solution.norms).map(|(&j, norm)| solution.values[j].abs() * norm).sum();
        let is_small = deviation <= TIED * ROUNDING * f64::max(terms, data_norm(run.problem)) + LEAST_SCATTER;
        let floor = if is_small { rounding_floor(run.problem, terms) } else { 0.0 };
        Ok(Scatter { deviation: deviation.max(floor), floor })
    }

    /// Of the residuals that were last measured.
    fn influence(&mut self, run: Run, loss: Loss, loss_scale: f64, dof: f64) -> Influence {
        let new_weights = || RowWeights::new(&loss, run.context.level, run.problem.y.len());
        Influence::new(loss, loss_scale, &self.residuals, dof, self.loss_weights.get_or_insert_with(new_weights))
    }

    async fn find_errors(&mut self, run: Run<'_>) -> Result<()> {
        let problem = run.problem;
        let dof = scatter_dof(problem, &self.solver.solution);
        let Some(loss) = problem.objective.loss() else {
            self.solver.solution.errors = Errors::scaled(problem.scales.of_priors(), dof);
            return Ok(());
        };
        let Scatter { mut deviation, floor } = self.scatter(run, dof)?;
        let mut scales = problem.scales;
        // Where most readings tie, the values stay exact, but the errors come from the readings that differ.
        let has_collapsed = scales.of_loss().max(deviation) <= TIED * floor;
        let beside_ties = has_collapsed.then(|| deviation_beside_ties(&mut self.residuals, TIED * floor)).flatten();
        if let Some(wider) = beside_ties {
            deviation = wider;
            scales.loss = Some(loss.tuning() * wider);
        }
        let influence = self.influence(run, loss, scales.of_loss(), dof);
        // Each row counts by its weight over the mean weight, so that a rejected point does not count at all.
        let widening = influence.mean_weight.sqrt();
        if influence.scale.is_normal() && problem.priors.count() > 0 {
            scales.prior = Some(influence.scale * widening);
        }
        if scales != problem.scales {
            let chi2 = self.solver.solution.chi2;
            self.solver.renew_covariance(Run { problem: &Problem { scales, ..*problem }, ..run }).await?;
            self.solver.solution.chi2 = chi2;
        }
        let solution = &mut self.solver.solution;
        solution.covariance.widen(widening);
        solution.norms.iter_mut().for_each(|norm| *norm /= widening);
        let unit_rise = if beside_ties.is_some() { 0.0 } else { influence.unit_rise() };
        solution.errors = Errors { scale: influence.scale, dof, unit_rise, scatter: deviation };
        Ok(())
    }
}

fn log_ratio(wanted: f64, present: f64) -> f64 {
    if wanted == present { 0.0 } else { (wanted / present).ln() }
}

/// The scatter that rounding leaves. It follows the median reading, so that no outlier, however wild, can raise it.
/// With errors in x the readings have no weights of their own, and the whitened size of the model's `terms` serves.
fn rounding_floor(problem: &Problem, terms: f64) -> f64 {
    let mut sizes: Vec<f64> = match problem.whitening {
        Whitening::Independent(_) if problem.has_errors_in_x() => vec![terms / (problem.readings() as f64).sqrt()],
        Whitening::Independent(sigma) => problem.y.iter().zip(sigma).map(|(y, sigma)| (y / sigma).abs()).collect(),
        Whitening::Equal => problem.y.iter().map(|y| y.abs()).collect(),
        Whitening::Correlated(_) => vec![data_norm(problem) / (problem.readings() as f64).sqrt()],
    };
    sizes.retain(|&size| size > 0.0);
    (ROUNDING * median(&mut sizes, 0)).max(LEAST_SCATTER)
}
