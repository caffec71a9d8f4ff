//! The search for starting values.
//!
//! [`plan`] reads the graph, [`sampler`] draws trials by it, and [`explorer`] descends from the best of them. All of
//! that is by least squares, so that linear parameters can be solved for. The minima that it finds are then fitted as
//! the problem really is, and compared with the fit from the given start.

mod explorer;
mod guide;
mod linearity;
mod periodogram;
mod plan;
mod random;
mod residuals;
mod routes;
mod sampler;
mod sketch;
mod stand_in;
mod terms;
mod tidy;

use explorer::{Explorer, Minimum};
use plan::Plan;
use residuals::Judge;
use sampler::Sampler;
use stand_in::StandIn;

use super::{Driver, LEADING_TOLERANCE, solve};
use crate::inference::{Covariance, Findings};
use crate::linearise::{Evaluator, Lineariser, Run};
use crate::problem::{Scales, Search, Searched};
use crate::solver::Solver;
use crate::{Context, Options, Problem, Result, Solution, Start};

/// How many minima are fitted as the problem really is, and the iterations that any but the best may take.
const FINALISTS: usize = 5;
const FINALIST_ITERATIONS: usize = 50;
/// The fit from the given start stands unless another lowers χ² by this share of it, and by this many variances.
const CLEAR_GAIN: (f64, f64) = (1e-7, 1e-4);
/// In a batch, the given start is followed to its end if these iterations leave this share of a constant's χ², or
/// this many times the best that the search finds.
const GLANCE_ITERATIONS: usize = 8;
const PROMISING: (f64, f64) = (0.5, 2.0);

/// What a driver keeps from one search to the next. Nothing in it carries over into a result.
pub(super) struct Workspace {
    plan: Plan,
    sampler: Sampler,
    evaluator: Evaluator,
}

/// What exploring has found.
struct Explored {
    /// The best first.
    starts: Vec<Vec<f64>>,
    /// The fit from the given start with its like terms in order, if they were not.
    reordered: Option<Vec<f64>>,
    least_chi2: f64,
    trials: usize,
}

/// The caller did not ask for the values of a search, so a callback may refuse them. An interrupt stands.
fn excused<T>(run: Run, result: Result<T>) -> Result<Option<T>> {
    result.map(Some).or_else(|error| if run.context.watch.excuses(&error) { Ok(None) } else { Err(error) })
}

/// By parameter: which are drawn, and which are solved for, if these free ones are `linear`.
fn roles(start: &Start, free: &[usize], linear: &[bool]) -> (Vec<bool>, Vec<bool>) {
    let mut searched = vec![false; start.values.len()];
    let mut solved = searched.clone();
    for (&j, &is_linear) in free.iter().zip(linear) {
        solved[j] = is_linear;
        searched[j] = !is_linear && start.is_searched(j);
    }
    (searched, solved)
}

impl<L: Lineariser> Driver<L> {
    #[inline]
    pub(super) fn needs_search(&self, run: Run, start: &Start) -> bool {
        let free = self.solver.solution.free.iter().zip(self.solver.linear());
        start.search.over != Searched::None
            && (1..=terms::MOST_DRAWS).contains(&free.filter(|&(&j, &linear)| !linear && start.is_searched(j)).count())
            && run.options.max_iterations > 0
            && run.problem.readings() >= self.solver.solution.free.len()
            && run.problem.model.parts.iter().all(|part| guide::points(run.problem, part) > 0)
    }

    pub(super) async fn fit_with_search(&mut self, run: Run<'_>, start: &Start<'_>) -> Result<()> {
        let stand_in = StandIn::new(run.problem, start);
        let squares = stand_in.problem(run.problem);
        let options = Options { tolerance: LEADING_TOLERANCE, ..*run.options };
        let leading = Run { problem: &squares, options: &options, ..run };
        let judge = Judge::new(&squares, start, self.solver.solution.free.len());

        let shares_start = self.solver.lineariser.replace_at_start(false);
        let glance = if start.search.is_brief && stand_in.is_exact { self.glance(leading, start).await? } else { 0.0 };
        let mut given = None;
        if glance <= PROMISING.0 * judge.constant_chi2 {
            given = Some(self.fit_given(run, start, shares_start).await?);
        }
        let from_given = given.as_ref().filter(|given| given.status.has_values());
        let seed = from_given.map(|given| Seed {
            values: &given.values,
            chi2: (stand_in.is_exact && given.status.converged()).then_some(given.chi2),
        });
        let mut workspace = match self.search.take() {
            Some(workspace) => workspace,
            None => Box::new(Workspace::new(&self.solver, run, start)?),
        };
        let explored = workspace.explore(&mut self.solver, leading, start, &judge, seed).await?;
        if given.is_none() && glance <= PROMISING.1 * explored.least_chi2 {
            given = Some(self.fit_given(run, start, shares_start).await?);
        }
        if let Some(values) = &explored.reordered {
            self.fit_from(run, &plain_start(start, values)).await?;
            given = Some(self.solver.solution.clone());
        }
        let fits = self.fit_finalists(run, start, &explored.starts, given).await?;
        let mut fits = self.rank(run, fits, judge.rounding)?.into_iter();
        match fits.next() {
            Some(best) => self.solver.solution = best,
            None => self.fit_from(run, start).await?,
        }
        if !start.search.is_brief && self.solver.solution.status.has_values() {
            let others = workspace.distinct(&self.solver.solution, fits, leading, &judge)?;
            self.solver.solution.findings = Some(Box::new(Findings { trials: explored.trials, others }));
        }
        self.search = Some(workspace);
        Ok(())
    }

    /// The fit from the given start, to the same bits as with no search.
    async fn fit_given(&mut self, run: Run<'_>, start: &Start<'_>, shares: bool) -> Result<Solution<L::Covariance>> {
        self.solver.lineariser.replace_at_start(shares);
        self.fit_from(run, start).await?;
        Ok(self.solver.solution.clone())
    }

    /// χ² after a few steps from the given start. Most of a batch's time would go on starts that lead nowhere.
    async fn glance(&mut self, run: Run<'_>, start: &Start<'_>) -> Result<f64> {
        let mut values = start.values.to_vec();
        self.solver.lineariser.begin(run.problem);
        self.solver.try_values(run, &mut values).await?;
        let status = self.solver.descend_from(run, &mut values, false, GLANCE_ITERATIONS).await?;
        Ok(if status.has_values() { self.solver.solution.chi2 } else { f64::INFINITY })
    }

    /// The fit from the given start, if there is one, and then those from these `starts`.
    async fn fit_finalists(
        &mut self,
        run: Run<'_>,
        start: &Start<'_>,
        starts: &[Vec<f64>],
        given: Option<Solution<L::Covariance>>,
    ) -> Result<Vec<Solution<L::Covariance>>> {
        let short = Options { max_iterations: run.options.max_iterations.min(FINALIST_ITERATIONS), ..*run.options };
        let mut fits: Vec<_> = given.into_iter().collect();
        for (place, values) in starts.iter().enumerate() {
            let run = if place == 0 { run } else { Run { options: &short, ..run } };
            let is_fitted = excused(run, self.fit_from(run, &plain_start(start, values)).await)?.is_some();
            if is_fitted && (place == 0 || self.solver.solution.status.converged()) {
                fits.push(self.solver.solution.clone());
            }
        }
        Ok(fits)
    }

    /// Puts the best fit first, or the earliest of those that are as good, and then the others by χ².
    fn rank(
        &mut self,
        run: Run,
        mut fits: Vec<Solution<L::Covariance>>,
        rounding: f64,
    ) -> Result<Vec<Solution<L::Covariance>>> {
        fits.retain(|fit| fit.status.has_values());
        if fits.len() < 2 {
            return Ok(fits);
        }
        let mut chi2: Vec<f64> = fits.iter().map(|fit| fit.chi2).collect();
        if run.problem.has_own_scale() {
            // Each fit has estimated its own scales, and all are judged at the smallest.
            let size =
                |scales: &Scales| scales.loss.filter(|loss| loss.is_finite()).unwrap_or(1.0) * scales.of_priors();
            let scales = fits.iter().map(|fit| fit.scales).min_by(|a, b| size(a).total_cmp(&size(b)));
            let problem = &Problem { scales: scales.unwrap_or_default(), ..*run.problem };
            for (chi2, fit) in chi2.iter_mut().zip(&fits) {
                *chi2 = self.solver.lineariser.chi2(Run { problem, ..run }, &fit.values)?;
            }
        }
        let least = chi2.iter().copied().fold(f64::INFINITY, f64::min);
        let limit = least + least.abs() * (CLEAR_GAIN.0 + CLEAR_GAIN.1 / fits[0].dof.max(1) as f64) + rounding;
        let best = (0..fits.len()).filter(|&k| chi2[k] <= limit).min_by_key(|&k| !fits[k].status.converged());
        chi2[best.unwrap_or(0)] = f64::NEG_INFINITY;
        let mut ranked: Vec<_> = chi2.into_iter().zip(fits).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(ranked.into_iter().map(|(_, fit)| fit).collect())
    }
}

fn plain_start<'a>(start: &Start<'a>, values: &'a [f64]) -> Start<'a> {
    // None of the values is a placeholder, but they are not the caller's either.
    Start { values, unknown: &[false], search: Search::NONE, ..*start }
}

/// Where the fit from the given start ended, with its χ² if that is a minimum of the problem that is explored.
#[derive(Clone, Copy)]
struct Seed<'a> {
    values: &'a [f64],
    chi2: Option<f64>,
}

impl Workspace {
    fn new<L: Lineariser>(solver: &Solver<L>, run: Run, start: &Start) -> Result<Self> {
        let (searched, solved) = roles(start, &solver.solution.free, solver.linear());
        Ok(Self {
            plan: Plan::new(run.problem.model, &searched, &solved),
            sampler: Sampler::default(),
            evaluator: Evaluator::new(run.problem.model, &[], run.context)?,
        })
    }

    async fn explore<L: Lineariser>(
        &mut self,
        solver: &mut Solver<L>,
        run: Run<'_>,
        start: &Start<'_>,
        judge: &Judge,
        seed: Option<Seed<'_>>,
    ) -> Result<Explored> {
        let Self { plan, sampler, evaluator } = self;
        solver.lineariser.begin(run.problem);
        evaluator.forget_data();
        sampler.begin(plan);
        let narrower;
        let mut explorer =
            Explorer { solver, run, start, plan, sampler, evaluator, judge, minima: vec![], trials: 0, work: 0 };
        if let Some(Seed { values, chi2 }) = seed {
            let values = values.to_vec();
            let found = match (chi2, explorer.residuals(&values)?) {
                (Some(chi2), Some(residuals)) => {
                    Some(Minimum { values, chi2, residuals, has_converged: true, arrivals: 1 })
                }
                _ => explorer.descend(values, false).await?,
            };
            found.map(|found| explorer.record(found));
        }
        let mut declared = None;
        if run.problem.model.has_callback() && !explorer.is_satisfied() {
            let found = explorer.find_linear()?;
            let free = explorer.solver.solution.free.clone();
            let linear: Vec<bool> = free.iter().zip(explorer.solver.linear()).map(|(&j, &is)| is || found[j]).collect();
            let (searched, solved) = roles(start, &free, &linear);
            if searched.contains(&true) {
                narrower = Plan::new(run.problem.model, &searched, &solved);
                explorer.plan = &narrower;
            }
            declared = Some(explorer.solver.replace_linear(linear));
        }
        explorer.explore().await?;
        let explored = finalists(&mut explorer, seed).await;
        declared.map(|linear| explorer.solver.replace_linear(linear));
        explored
    }

    /// Those of some fits that are minima, and differ in their curves from the `best` and from one another.
    fn distinct<C: Covariance>(
        &mut self,
        best: &Solution<C>,
        fits: impl Iterator<Item = Solution<C>>,
        run: Run,
        judge: &Judge,
    ) -> Result<Vec<Solution<C>>> {
        let mut others = Vec::new();
        let mut curves = Vec::new();
        for fit in fits.filter(|fit| fit.status.converged() && fit.covariance.rank() >= best.covariance.rank()) {
            if curves.is_empty() {
                curves.extend(residuals::at(&mut self.evaluator, run, &best.values)?);
            }
            let Some(curve) = residuals::at(&mut self.evaluator, run, &fit.values)? else { continue };
            if !curves.iter().any(|known| judge.are_one_curve(known, &curve)) {
                curves.push(curve);
                others.push(fit);
            }
        }
        Ok(others)
    }
}

/// The minima that are worth a real fit, in their tidy forms.
async fn finalists<L: Lineariser>(explorer: &mut Explorer<'_, L>, seed: Option<Seed<'_>>) -> Result<Explored> {
    let is_brief = explorer.start.search.is_brief;
    let is_in_haste = is_brief || explorer.run.problem.model.has_callback();
    let count = if is_brief && explorer.is_satisfied() { 1 } else { FINALISTS };
    let minima = std::mem::take(&mut explorer.minima);
    let least_chi2 = minima.first().map_or(f64::INFINITY, |best| best.chi2);
    let mut explored = Explored { starts: Vec::new(), reordered: None, least_chi2, trials: explorer.trials };
    for (place, mut minimum) in minima.into_iter().take(count).enumerate() {
        let is_given = seed.is_some_and(|seed| seed.chi2.is_some() && seed.values == minimum.values);
        let is_out_of_reach = is_in_haste && minimum.chi2 > PROMISING.1 * least_chi2;
        if !is_given && (place == 0 || (minimum.has_converged && !is_out_of_reach)) {
            explorer.tidy(&mut minimum).await?;
            explored.starts.push(minimum.values);
        }
    }
    // Like terms that start alike come out in an order that rounding decides, and a batch needs one order.
    if let Some(Seed { values, .. }) = seed.filter(|_| is_brief && explorer.plan.terms.len() > 1) {
        let mut values = values.to_vec();
        let chi2 = explorer.try_values(&mut values).await?;
        if let Some(residuals) = explorer.residuals(&values)? {
            let mut given = Minimum { values, chi2, residuals, has_converged: true, arrivals: 1 };
            explored.reordered = explorer.put_in_order(&mut given).await?.then_some(given.values);
        }
    }
    Ok(explored)
}

/// Fits the other minima under the scales and variances that the best has estimated, so that their χ² compare.
pub(super) fn weigh_alike(
    problem: &Problem,
    start: &Start,
    best: &mut Solution,
    options: &Options,
    context: &Context,
) -> Result<()> {
    let has_estimates = problem.has_own_scale() || problem.following.is_some() || best.variances.is_some();
    let Some(findings) = best.findings.as_mut().filter(|_| has_estimates) else {
        return Ok(());
    };
    let variances = best.variances.as_ref().map(|variances| &variances.values[..]).or(problem.variances);
    let held = Problem { scales: best.scales, variances, ..*problem };
    let run = Run { problem, options, context };
    for other in std::mem::take(&mut findings.others) {
        let again = excused(run, solve(&held, &Start::warm(&other.values, start.fixed), options, context))?;
        if let Some(mut again) = again.filter(|again| again.status.converged()) {
            if best.variances.is_some() {
                again.errors = best.errors;
                again.variances.clone_from(&best.variances);
            }
            findings.others.push(again);
        }
    }
    findings.others.sort_by(|a, b| a.chi2.total_cmp(&b.chi2));
    Ok(())
}
