//! The best step on an arrow within bounds.
//!
//! With every group at its own best within its bounds, the damped χ² is a convex, piecewise quadratic function of the
//! shared step. Newton's method on it changes the active bounds of all the groups at once, where an active-set method
//! would take a pass over the groups for each bound.

use super::{Arrow, Elimination, load};
use crate::Watch;
use crate::linalg::active_set::ActiveSet;
use crate::linalg::{Linearisation, Step, StepRules, Triangle, add_scaled, dot};

const MOST_ROUNDS: usize = 30;
const MOST_HALVINGS: i32 = 12;

#[derive(Default)]
pub(crate) struct Workspace {
    elimination: Elimination,
    of_shared: ActiveSet,
    /// The step of each local parameter that is kept on a bound, or is not to move.
    held: Vec<Option<f64>>,
}

/// The rules of a step, for some of the parameters.
#[derive(Default)]
struct OwnRules {
    from: Vec<f64>,
    bounds: Vec<(f64, f64)>,
    movable: Vec<bool>,
    scale: Vec<f64>,
}

impl OwnRules {
    fn of<'a>(&'a mut self, rules: &StepRules, parameters: &[usize]) -> StepRules<'a> {
        fn gather<T>(out: &mut Vec<T>, parameters: &[usize], entry: impl Fn(usize) -> T) {
            out.clear();
            out.extend(parameters.iter().map(|&j| entry(j)));
        }
        gather(&mut self.from, parameters, |j| rules.from[j]);
        gather(&mut self.bounds, parameters, |j| rules.bounds[j]);
        gather(&mut self.movable, parameters, |j| is_movable(rules, j));
        gather(&mut self.scale, parameters, |j| rules.scale[j]);
        StepRules {
            from: &self.from,
            bounds: &self.bounds,
            movable: rules.movable.map(|_| &self.movable[..]),
            scale: &self.scale,
            damping: rules.damping,
            is_refined: rules.is_refined,
        }
    }
}

#[inline]
fn is_movable(rules: &StepRules, parameter: usize) -> bool {
    rules.movable.is_none_or(|movable| movable[parameter])
}

#[inline]
fn is_on_bound(rules: &StepRules, parameter: usize, value: f64) -> bool {
    value == rules.bounds[parameter].0 || value == rules.bounds[parameter].1
}

impl Workspace {
    pub fn step(&mut self, arrow: &Arrow, rules: &StepRules, step: &mut Step, watch: &dyn Watch) {
        self.held.clear();
        self.held.extend((0..rules.from.len()).map(|j| (!is_movable(rules, j)).then_some(0.0)));
        let starts_on_bound = |&j: &usize| is_movable(rules, j) && is_on_bound(rules, j, rules.from[j]);
        if arrow.pattern.locals.iter().any(starts_on_bound) || !self.step_freely(arrow, rules, step, watch) {
            self.step_within_bounds(arrow, rules, step, watch);
        }
        let effect = arrow.measure(&step.change);
        step.length = effect.square.sqrt();
        step.predicted_reduction = effect.reduction;
    }

    /// The best step of the shared parameters while the `held` ones stay so. There is none if it was told to stop.
    fn shared_step(&mut self, arrow: &Arrow, rules: &StepRules, watch: &dyn Watch) -> Option<Step> {
        let root = rules.damping.sqrt();
        if !self.elimination.run(arrow, |j| self.held[j], |j| root * rules.scale[j], watch) {
            self.elimination = Elimination::default();
            return None;
        }
        let mut step = Step::new(arrow.shared.size);
        // Normal equations would take what the groups leave of a column, which may be only rounding, for all of it.
        let mut own = OwnRules::default();
        let rules = StepRules { is_refined: true, ..own.of(rules, &arrow.pattern.shared) };
        self.elimination.shared.step(&rules, &mut self.of_shared, &mut step, watch);
        Some(step)
    }

    /// Steps as if the local parameters had no bounds, and returns whether they have kept within them.
    fn step_freely(&mut self, arrow: &Arrow, rules: &StepRules, step: &mut Step, watch: &dyn Watch) -> bool {
        let Some(shared) = self.shared_step(arrow, rules, watch) else { return false };
        scatter(&shared, &arrow.pattern.shared, step);
        let mut is_inside = true;
        for (rows, _) in self.elimination.groups() {
            for (row, &j) in rows.locals.iter().enumerate() {
                step.change[j] = rows.last(row) - dot(rows.shared(row), &shared.change);
                step.target[j] = rules.from[j] + step.change[j];
                is_inside &= (rules.bounds[j].0..=rules.bounds[j].1).contains(&step.target[j]);
            }
        }
        is_inside
    }

    fn step_within_bounds(&mut self, arrow: &Arrow, rules: &StepRules, step: &mut Step, watch: &dyn Watch) {
        let mut shared = Step { target: arrow.gather_shared(rules.from), ..Step::new(arrow.shared.size) };
        let mut gain = follow(arrow, rules, &shared, step);
        let held_in = |step: &Step, j: usize| {
            (!is_movable(rules, j) || is_on_bound(rules, j, step.target[j])).then_some(step.change[j])
        };
        for _ in 0..MOST_ROUNDS {
            arrow.pattern.locals.iter().for_each(|&j| self.held[j] = held_in(step, j));
            let Some(mut trial) = self.shared_step(arrow, rules, watch) else { return };
            let mut trial_gain = follow(arrow, rules, &trial, step);
            if arrow.pattern.locals.iter().all(|&j| self.held[j] == held_in(step, j)) {
                return;
            }
            for _ in 0..MOST_HALVINGS {
                if trial_gain > gain {
                    break;
                }
                trial.change.iter_mut().zip(&shared.change).for_each(|(far, &near)| *far = far.midpoint(near));
                trial.target.iter_mut().zip(&shared.target).for_each(|(far, &near)| *far = far.midpoint(near));
                trial_gain = follow(arrow, rules, &trial, step);
            }
            if trial_gain <= gain || trial_gain.is_nan() {
                follow(arrow, rules, &shared, step);
                return;
            }
            shared = trial;
            gain = trial_gain;
        }
    }

    pub fn solve_normal(&mut self, vector: &[f64], out: &mut [f64]) -> f64 {
        let pattern = &self.elimination.pattern;
        out.fill(0.0);
        if pattern.size() != out.len() {
            // The last step was told to stop.
            return f64::NAN;
        }
        let mut reduced: Vec<f64> = pattern.shared.iter().map(|&j| vector[j]).collect();
        let mut form = 0.0;
        for (rows, rank) in self.elimination.groups() {
            let locals = || rows.locals.iter().enumerate();
            for column in 0..rank {
                let along: f64 = locals().map(|(row, &j)| rows.own(row)[column] * vector[j]).sum();
                form += along * along;
                locals().for_each(|(row, &j)| out[j] += rows.own(row)[column] * along);
            }
            locals().for_each(|(row, &j)| add_scaled(&mut reduced, -vector[j], rows.shared(row)));
        }
        let mut shared = vec![0.0; reduced.len()];
        form += Triangle::solve_normal(&mut self.of_shared, &reduced, &mut shared);
        pattern.shared.iter().zip(&shared).for_each(|(&j, &entry)| out[j] = entry);
        for (rows, _) in self.elimination.groups() {
            rows.locals.iter().enumerate().for_each(|(row, &j)| out[j] -= dot(rows.shared(row), &shared));
        }
        form
    }
}

fn scatter(own: &Step, parameters: &[usize], whole: &mut Step) {
    for (k, &j) in parameters.iter().enumerate() {
        whole.change[j] = own.change[k];
        whole.target[j] = own.target[k];
    }
}

/// Completes a step of the `shared` parameters with the best of each group. Returns the fall of the damped χ².
fn follow(arrow: &Arrow, rules: &StepRules, shared: &Step, step: &mut Step) -> f64 {
    scatter(shared, &arrow.pattern.shared, step);
    let (mut own, mut own_rules) = (Triangle::default(), OwnRules::default());
    let (mut own_step, mut active_set) = (Step::new(0), ActiveSet::default());
    for (rows, threshold) in (0..arrow.strips.len()).flat_map(|strip| arrow.groups_of(strip)) {
        if own_step.change.len() != rows.locals.len() {
            own_step = Step::new(rows.locals.len());
            active_set = ActiveSet::default();
        }
        load(&mut own, rows, threshold, |row| rows.last(row) - dot(rows.shared(row), &shared.change));
        own.step(&own_rules.of(rules, rows.locals), &mut active_set, &mut own_step, &());
        scatter(&own_step, rows.locals, step);
    }
    let damped: f64 = step.change.iter().zip(rules.scale).map(|(change, scale)| (change * scale).powi(2)).sum();
    arrow.measure(&step.change).reduction - rules.damping * damped
}
