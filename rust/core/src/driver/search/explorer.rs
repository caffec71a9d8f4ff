//! The rounds of a search: many cheap trials, descents from the best of them, and a list of where those end.

use super::excused;
use super::plan::{Goal, Plan};
use super::residuals::{self, Judge};
use super::sampler::{Sampler, Scene, split_at_frequency};
use crate::linearise::{Evaluator, Lineariser, Run};
use crate::solver::Solver;
use crate::{Result, Start};

/// The trials of one round after another. The best of many is often in the same false valley, so some rounds have few.
const TRIALS: [usize; 4] = [24, 6, 96, 12];
const FIRST_BRIEF_TRIALS: usize = 4;
const TRIALS_A_TERM: usize = 16;
const MOST_ITERATIONS: usize = 40;
const MOST_MINIMA: usize = 8;
/// A search ends when this many rounds for each searched parameter, and one more, have found nothing better: if the
/// best minimum has been reached often enough, and otherwise.
const PATIENCE: (usize, usize) = (4, 16);
const ENOUGH_ARRIVALS: usize = 4;
/// The most linearisations: as entries of J in all, and within these limits.
const MOST_ENTRIES: usize = 200_000_000;
const LINEARISATIONS: (usize, usize) = (200, 60_000);
/// A callback has about this many calls instead, of which a derivative by one parameter takes that many.
const MOST_CALLS: usize = 6000;
const CALLS_A_DERIVATIVE: usize = 4;
/// A row of a batch has this share of the patience and of the work.
const BRIEF_SHARE: usize = 4;

/// Where a descent ended.
pub(super) struct Minimum {
    pub values: Vec<f64>,
    pub chi2: f64,
    /// Whitened, with zero for a missing reading.
    pub residuals: Vec<f64>,
    pub has_converged: bool,
    pub arrivals: usize,
}

pub(super) struct Trial {
    pub values: Vec<f64>,
    chi2: f64,
}

pub(super) struct Explorer<'a, L: Lineariser> {
    pub solver: &'a mut Solver<L>,
    /// Of a least-squares problem.
    pub run: Run<'a>,
    pub start: &'a Start<'a>,
    pub plan: &'a Plan,
    pub sampler: &'a mut Sampler,
    pub evaluator: &'a mut Evaluator,
    pub judge: &'a Judge,
    /// The best first.
    pub minima: Vec<Minimum>,
    pub trials: usize,
    /// In linearisations, or for a callback in calls.
    pub work: usize,
}

impl<'a, L: Lineariser> Explorer<'a, L> {
    pub fn scene(&self) -> Scene<'a> {
        let variables = self.start.search.variables;
        Scene { problem: self.run.problem, plan: self.plan, variables, level: self.run.context.level }
    }

    pub fn residuals(&mut self, values: &[f64]) -> Result<Option<Vec<f64>>> {
        residuals::at(self.evaluator, self.run, values)
    }

    /// Solves for the linear parameters of `values`, and returns χ².
    pub async fn try_values(&mut self, values: &mut [f64]) -> Result<f64> {
        if self.run.problem.model.has_callback() {
            return self.try_by_calls(values);
        }
        self.work += 1;
        Ok(excused(self.run, self.solver.try_values(self.run, values).await)?.unwrap_or(f64::INFINITY))
    }

    pub async fn descend(&mut self, mut values: Vec<f64>, projects: bool) -> Result<Option<Minimum>> {
        let most = if self.run.problem.model.has_callback() { MOST_ITERATIONS / 2 } else { MOST_ITERATIONS };
        let iterations = most.min(self.run.options.max_iterations);
        let ended = self.solver.descend_from(self.run, &mut values, projects, iterations).await;
        let calls = 1 + CALLS_A_DERIVATIVE * self.solver.solution.free.len();
        let each = if self.run.problem.model.has_callback() { calls } else { 1 };
        self.work += each * (1 + self.solver.solution.iterations) * (1 + usize::from(projects));
        let Some(status) = excused(self.run, ended)?.filter(|status| status.has_values()) else { return Ok(None) };
        let chi2 = self.solver.solution.chi2;
        let residuals = self.residuals(&values)?;
        Ok(residuals.map(|residuals| Minimum {
            values,
            chi2,
            residuals,
            has_converged: status.converged(),
            arrivals: 1,
        }))
    }

    /// Whether some values have a lower frequency than others, and none that is much higher.
    fn is_slower(&self, values: &[f64], others: &[f64]) -> bool {
        const CLEARLY: f64 = 1.01;
        let waves = self.plan.draws.iter().filter(|draw| draw.goal() == Some(Goal::Frequency));
        let ratio = waves.filter_map(|draw| {
            let power = split_at_frequency(&draw.rules[0])?.power;
            Some((others[draw.parameter] / values[draw.parameter]).abs().powf(power.signum()))
        });
        ratio.product::<f64>() > CLEARLY
    }

    /// Adds to the list of minima. Returns whether this one is new, and the best.
    pub fn record(&mut self, mut found: Minimum) -> bool {
        /// Creeping along a valley that has no end is no progress.
        const CLEAR_GAIN: f64 = 1e-3;
        let is_best = self.minima.first().is_none_or(|best| found.chi2 < (1.0 - CLEAR_GAIN) * best.chi2);
        if let Some(at) = self.minima.iter().position(|old| self.judge.are_one_curve(&old.residuals, &found.residuals))
        {
            let mut old = self.minima.remove(at);
            old.arrivals += 1;
            found.arrivals = old.arrivals;
            let is_better = (found.has_converged, old.chi2) > (old.has_converged, found.chi2);
            if self.is_slower(&old.values, &found.values) || !(is_better || self.is_slower(&found.values, &old.values))
            {
                found = old;
            }
        }
        let at = self.minima.partition_point(|other| other.chi2 <= found.chi2);
        self.minima.insert(at, found);
        self.minima.truncate(MOST_MINIMA);
        is_best
    }

    /// Whether the best minimum leaves nothing to look for.
    pub fn is_satisfied(&self) -> bool {
        let may_be_uneven = self.start.search.is_brief && self.plan.terms.len() == 1;
        self.minima.first().is_some_and(|best| {
            self.judge.is_exact(&best.residuals)
                || (best.has_converged && self.judge.leaves_noise(&best.residuals, may_be_uneven))
        })
    }

    /// Trials that differ from `base` in these draws, the best first.
    pub async fn try_many(&mut self, base: &[f64], draws: &[usize], count: usize) -> Result<Vec<Trial>> {
        let mut trials = Vec::with_capacity(count);
        for _ in 0..count {
            self.run.context.watch.check()?;
            let mut values = base.to_vec();
            self.sampler.draw(self.scene(), draws.iter().copied(), &mut values);
            self.trials += 1;
            let chi2 = self.try_values(&mut values).await?;
            if chi2.is_finite() {
                trials.push(Trial { values, chi2 });
            }
        }
        trials.sort_by(|one, other| one.chi2.total_cmp(&other.chi2));
        Ok(trials)
    }

    /// Improves a trial by moving one term after another to where the rest leave most unexplained.
    async fn place_terms(&mut self, trial: &mut Trial) -> Result<()> {
        for term in &self.plan.terms {
            let Some(residuals) = self.residuals(&trial.values)? else { break };
            self.sampler.guide.follow(self.run.problem, &residuals);
            let count = if self.sampler.is_modest { FIRST_BRIEF_TRIALS } else { TRIALS_A_TERM };
            let best = self.try_many(&trial.values, term, count).await?.into_iter().next();
            if let Some(better) = best.filter(|best| best.chi2 < trial.chi2) {
                *trial = better;
            }
        }
        Ok(())
    }

    /// The starts of a round that draws everything anew.
    async fn fresh_starts(&mut self, turn: usize) -> Result<Vec<Trial>> {
        let is_first_brief = self.sampler.is_modest;
        let count = if is_first_brief { FIRST_BRIEF_TRIALS } else { TRIALS[turn % TRIALS.len()] };
        self.sampler.guide.follow(self.run.problem, &self.judge.of_constant);
        let all: Vec<usize> = (0..self.plan.draws.len()).collect();
        let mut trials = self.try_many(self.start.values, &all, count).await?;
        self.choose(&mut trials);
        if let (Some(first), 2..) = (trials.first_mut(), self.plan.terms.len()) {
            self.place_terms(first).await?;
        }
        Ok(trials)
    }

    /// The starts of a round that moves a part of a good minimum: one term, or else one parameter.
    async fn moved_starts(&mut self, turn: usize) -> Result<Vec<Trial>> {
        const OF_RUNNER_UP: f64 = 0.25;
        const TWO_TERMS: f64 = 0.3;
        let random = &mut self.sampler.random;
        let at = if random.chance(OF_RUNNER_UP) { random.below(self.minima.len().min(3)) } else { 0 };
        let terms = &self.plan.terms;
        let mut draws =
            if terms.len() > 1 { terms[turn % terms.len()].clone() } else { vec![turn % self.plan.draws.len()] };
        if terms.len() > 2 && turn >= terms.len() && random.chance(TWO_TERMS) {
            draws.extend(&terms[random.below(terms.len())]);
            draws.sort_unstable();
            draws.dedup();
        }
        self.sampler.guide.follow(self.run.problem, &self.minima[at].residuals);
        let base = self.minima[at].values.clone();
        let mut trials = self.try_many(&base, &draws, TRIALS_A_TERM).await?;
        self.choose(&mut trials);
        Ok(trials)
    }

    /// Keeps the best trial, and one more of the better half.
    fn choose(&mut self, trials: &mut Vec<Trial>) {
        if trials.len() > 2 {
            let other = 1 + self.sampler.random.below(trials.len() / 2);
            trials.swap(1, other);
        }
        trials.truncate(if self.sampler.is_modest { 1 } else { 2 });
    }

    fn most_work(&self) -> usize {
        let problem = self.run.problem;
        let entries = problem.y.len() * (self.solver.solution.free.len() + 1);
        let most = (MOST_ENTRIES / entries).clamp(LINEARISATIONS.0, LINEARISATIONS.1);
        if problem.model.has_callback() { MOST_CALLS } else { most }
    }

    pub async fn explore(&mut self) -> Result<()> {
        let is_brief = self.start.search.is_brief;
        let is_slow = self.run.problem.model.has_callback();
        let share = if is_brief { BRIEF_SHARE } else { 1 };
        let most_work = (self.most_work() / share).max(LINEARISATIONS.0);
        let size = self.plan.draws.len() + 1;
        // A weak term in the wrong place leaves what looks like noise, so where it is cheap every term is moved once.
        let is_cheap = !is_brief && !is_slow && most_work == LINEARISATIONS.1;
        let least_rounds = if is_cheap { 1 + 2 * self.plan.terms.len() } else { 0 };
        let mut last_gain = 0;
        for round in 0.. {
            let is_often_reached = self.minima.first().is_some_and(|best| best.arrivals >= ENOUGH_ARRIVALS);
            let patience = size * if is_often_reached { PATIENCE.0 } else { PATIENCE.1 };
            if (round >= least_rounds && self.is_satisfied())
                || (round - last_gain) * share > patience
                || self.work > most_work
            {
                break;
            }
            self.sampler.is_modest = is_brief && round == 0;
            let starts = if round % 2 == 0 || self.minima.is_empty() {
                self.fresh_starts(round / 2).await?
            } else {
                self.moved_starts(round / 2).await?
            };
            // Variable projection has wider valleys, and plain steps cost half as much.
            let projects = !is_slow && (!self.sampler.is_modest || self.plan.terms.len() > 1);
            for trial in starts {
                if let Some(found) = self.descend(trial.values, projects).await?
                    && self.record(found)
                {
                    last_gain = round;
                }
            }
        }
        Ok(())
    }
}
