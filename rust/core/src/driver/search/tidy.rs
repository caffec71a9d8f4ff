//! Among values that give one curve, those that a person would write: positive, with small phases, and in order.
//!
//! No symmetry is assumed. Each change is tried, with the linear parameters solved for, and kept if the curve stays.

use super::explorer::{Explorer, Minimum};
use super::plan::Goal;
use crate::Result;
use crate::linearise::Lineariser;

impl<L: Lineariser> Explorer<'_, L> {
    pub async fn tidy(&mut self, minimum: &mut Minimum) -> Result<()> {
        self.make_positive(minimum).await?;
        self.put_in_order(minimum).await?;
        self.reduce_phases(minimum).await
    }

    /// The values with the linear ones solved for, if they are allowed and give the minimum's curve.
    async fn equivalent(&mut self, minimum: &Minimum, mut values: Vec<f64>) -> Result<Option<Vec<f64>>> {
        let problem = self.run.problem;
        let is_allowed = |j: usize| {
            let (lower, upper) = problem.bounds.of(j);
            values[j] == minimum.values[j]
                || (lower <= values[j] && values[j] <= upper && !problem.priors.parameters.contains(&j))
        };
        if !(0..values.len()).all(is_allowed) || !self.try_values(&mut values).await?.is_finite() {
            return Ok(None);
        }
        let residuals = self.residuals(&values)?;
        Ok(residuals
            .is_some_and(|residuals| self.judge.are_one_curve(&minimum.residuals, &residuals))
            .then_some(values))
    }

    /// Turns the sign of a parameter alone, or with that of another in its term.
    async fn make_positive(&mut self, minimum: &mut Minimum) -> Result<()> {
        let draws = &self.plan.draws;
        for draw in draws.iter().filter(|draw| draw.goal() != Some(Goal::Phase)) {
            if minimum.values[draw.parameter] >= 0.0 {
                continue;
            }
            for other in self.plan.terms[draw.term].iter().map(|&k| &draws[k]) {
                if other.goal() != Some(Goal::Phase) && minimum.values[other.parameter] >= 0.0 {
                    continue;
                }
                let mut values = minimum.values.clone();
                values[draw.parameter] = -minimum.values[draw.parameter];
                values[other.parameter] = -minimum.values[other.parameter];
                if let Some(values) = self.equivalent(minimum, values).await? {
                    minimum.values = values;
                    break;
                }
            }
        }
        Ok(())
    }

    /// Moves each phase by half a cycle if that makes an amplitude positive, and by whole cycles towards zero.
    async fn reduce_phases(&mut self, minimum: &mut Minimum) -> Result<()> {
        for draw in self.plan.draws.iter().filter(|draw| draw.goal() == Some(Goal::Phase)) {
            let j = draw.parameter;
            let period = self.sampler.period(self.scene(), &draw.rules[0], &minimum.values);
            let negatives =
                |values: &[f64]| (0..values.len()).filter(|&other| other != j && values[other] < 0.0).count();
            for shift in [0.0, 0.5] {
                let mut values = minimum.values.clone();
                let cycles = values[j] / period + shift;
                values[j] = period * (cycles - cycles.round());
                // Bounds such as 0 and 2π ask for another cycle.
                let (lower, upper) = self.run.problem.bounds.of(j);
                values[j] += period * (f64::from(values[j] < lower) - f64::from(values[j] > upper));
                if let Some(values) = self.equivalent(minimum, values).await?
                    && (shift == 0.0 || negatives(&values) < negatives(&minimum.values))
                {
                    minimum.values = values;
                }
            }
        }
        Ok(())
    }

    /// Sorts like terms by the first parameter in which they differ, which is a place if they have one.
    /// Returns whether any moved.
    pub async fn put_in_order(&mut self, minimum: &mut Minimum) -> Result<bool> {
        let (draws, terms) = (&self.plan.draws, &self.plan.terms);
        let mut has_moved = false;
        for (at, first) in terms.iter().enumerate() {
            for second in &terms[at + 1..] {
                let own = |term: &[usize], other: &[usize]| -> Vec<usize> {
                    term.iter().copied().filter(|k| !other.contains(k)).collect()
                };
                let (first, second) = (own(first, second), own(second, first));
                if !first.iter().map(|&k| draws[k].goal()).eq(second.iter().map(|&k| draws[k].goal())) {
                    continue;
                }
                let keys = [draws[first[0]].parameter, draws[second[0]].parameter];
                let is_in_order = |values: &[f64]| values[keys[0]] <= values[keys[1]];
                if is_in_order(&minimum.values) {
                    continue;
                }
                let mut values = minimum.values.clone();
                first.iter().zip(&second).for_each(|(&a, &b)| values.swap(draws[a].parameter, draws[b].parameter));
                let mut swapped = self.equivalent(minimum, values.clone()).await?;
                if swapped.is_none() && draws.len() > first.len() + second.len() {
                    swapped = self.with_the_rest_refitted(minimum, values).await?;
                }
                if let Some(values) = swapped.filter(|values| is_in_order(values)) {
                    minimum.values = values;
                    has_moved = true;
                }
            }
        }
        Ok(has_moved)
    }

    /// For terms whose shares are not linear, as f and 1 − f are not beside a common amplitude.
    async fn with_the_rest_refitted(&mut self, minimum: &Minimum, mut values: Vec<f64>) -> Result<Option<Vec<f64>>> {
        const TRIALS: usize = 12;
        let plan = self.plan;
        let is_share = |k: &usize| matches!(plan.draws[*k].goal(), Some(Goal::Number | Goal::Reading));
        let shares: Vec<usize> = (0..plan.draws.len()).filter(is_share).collect();
        if shares.is_empty() {
            return Ok(None);
        }
        self.sampler.is_modest = false;
        self.sampler.guide.follow(self.run.problem, &minimum.residuals);
        if let Some(best) = self.try_many(&values, &shares, TRIALS).await?.into_iter().next() {
            values = best.values;
        }
        match self.descend(values, true).await? {
            Some(found) => self.equivalent(minimum, found.values).await,
            None => Ok(None),
        }
    }
}
