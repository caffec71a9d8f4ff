//! The best step on a triangle within bounds, by an active-set method.

use super::{Pivoted, Step, StepRules, Triangle, WATCHED_SIZE, dot, sized};
use crate::Watch;

/// A pull on a bound below this many roundings of the residuals does not release a parameter.
const LEAST_PULL: f64 = 8.0 * f64::EPSILON;

#[derive(Default)]
pub(crate) struct ActiveSet {
    /// The parameters that are kept on a bound, or are not to move.
    is_active: Vec<bool>,
    proposal: Vec<f64>,
    /// z − R·step.
    remainder: Vec<f64>,
    /// The problem in the other parameters: by Cholesky where that is well conditioned, and otherwise by QR.
    normal_equations: Vec<f64>,
    reduced: Triangle,
    uses_cholesky: bool,
    pub pivoted: Pivoted,
}

impl ActiveSet {
    #[inline(never)]
    pub fn step(&mut self, triangle: &Triangle, rules: &StepRules, step: &mut Step, watch: &dyn Watch) {
        let m = triangle.size;
        if self.normal_equations.is_empty() {
            self.is_active = vec![false; m];
            self.proposal = vec![0.0; m];
            self.remainder = vec![0.0; m];
            let small = if m < WATCHED_SIZE { m } else { 0 };
            self.normal_equations = vec![0.0; (small + 1).pow(2)];
            self.reduced = Triangle::new(small);
        }
        sized!(m, m => self.run(m, triangle, rules, step, watch));
    }

    #[inline(always)]
    fn run(&mut self, m: usize, triangle: &Triangle, rules: &StepRules, step: &mut Step, watch: &dyn Watch) {
        // A parameter with no effect stays where it is.
        let is_movable = |j: usize| rules.movable.is_none_or(|movable| movable[j]) && triangle.norms[j] > 0.0;
        step.change[..m].fill(0.0);
        step.target[..m].copy_from_slice(&rules.from[..m]);
        self.update_remainder(m, triangle, step);
        for j in 0..m {
            let (lower, upper) = rules.bounds[j];
            let is_on_bound = rules.from[j] == lower || rules.from[j] == upper;
            self.is_active[j] = !is_movable(j) || (is_on_bound && self.inward_pull(triangle, rules, step, j) <= 0.0);
        }
        for _ in 0..4 * m + 4 {
            self.propose(m, triangle, rules, step, watch);
            let is_blocked = self.advance(m, rules, step);
            self.update_remainder(m, triangle, step);
            if is_blocked {
                continue;
            }
            let mut strongest = (None, LEAST_PULL * triangle.chi2.sqrt());
            for j in (0..m).filter(|&j| self.is_active[j] && is_movable(j)) {
                let pull = self.inward_pull(triangle, rules, step, j);
                if pull > strongest.1 {
                    strongest = (Some(j), pull);
                }
            }
            match strongest.0 {
                Some(j) => self.is_active[j] = false,
                None => break,
            }
        }
        let mut square = 0.0;
        step.predicted_reduction = 0.0;
        for i in 0..m {
            let image = triangle.image(m, i, &step.change);
            square += image * image;
            step.predicted_reduction += image * (2.0 * triangle.z(i) - image);
        }
        step.length = square.sqrt();
    }

    /// The best step with the active parameters held where the present step has put them.
    #[inline(always)]
    fn propose(&mut self, m: usize, triangle: &Triangle, rules: &StepRules, step: &Step, watch: &dyn Watch) {
        for j in 0..m {
            self.proposal[j] = if self.is_active[j] { step.change[j] } else { 0.0 };
        }
        for i in 0..m {
            self.remainder[i] = triangle.z(i) - triangle.image(m, i, &self.proposal);
        }
        self.uses_cholesky = m < WATCHED_SIZE && !rules.is_refined && self.factor_normal_equations(m, triangle, rules);
        if self.uses_cholesky {
            self.reduced.solve(m, &mut self.proposal);
            return;
        }
        let root = rules.damping.sqrt();
        let damping = |j: usize| root * rules.scale[j];
        let threshold = triangle.rank_threshold;
        self.pivoted.factor(triangle, |j| !self.is_active[j], damping, |i| self.remainder[i], threshold, watch);
        self.pivoted.solve(&mut self.proposal);
    }

    #[inline(always)]
    fn factor_normal_equations(&mut self, m: usize, triangle: &Triangle, rules: &StepRules) -> bool {
        let width = m + 1;
        for i in 0..m {
            let row = &mut self.normal_equations[i * width..][..width];
            if self.is_active[i] {
                row.fill(0.0);
                row[i] = 1.0;
                continue;
            }
            for j in i..m {
                row[j] = if self.is_active[j] { 0.0 } else { triangle.transposed_image(m, i, |k| triangle.r(k, j)) };
            }
            row[i] += rules.damping * rules.scale[i] * rules.scale[i];
            row[m] = triangle.transposed_image(m, i, |k| self.remainder[k]);
        }
        self.reduced.rank_threshold = triangle.rank_threshold;
        self.reduced.factor_entries(m, &self.normal_equations, &());
        self.reduced.is_well_conditioned
    }

    /// Moves the step towards the proposal until a bound is met. Returns whether one was, and makes it active.
    #[inline(always)]
    fn advance(&mut self, m: usize, rules: &StepRules, step: &mut Step) -> bool {
        let StepRules { from, bounds, .. } = *rules;
        let mut fraction = 1.0;
        let mut blocker = None;
        for j in (0..m).filter(|&j| !self.is_active[j]) {
            let wanted = from[j] + self.proposal[j];
            let allowed = wanted.clamp(bounds[j].0, bounds[j].1);
            if allowed != wanted {
                let reach = (allowed - from[j] - step.change[j]) / (self.proposal[j] - step.change[j]);
                if reach <= fraction {
                    fraction = reach.max(0.0);
                    blocker = Some((j, allowed));
                }
            }
        }
        for j in (0..m).filter(|&j| !self.is_active[j]) {
            let partial = step.change[j] + fraction * (self.proposal[j] - step.change[j]);
            step.change[j] = if blocker.is_some() { partial } else { self.proposal[j] };
            step.target[j] = (from[j] + step.change[j]).clamp(bounds[j].0, bounds[j].1);
        }
        if let Some((j, bound)) = blocker {
            self.is_active[j] = true;
            step.target[j] = bound;
            step.change[j] = bound - from[j];
        }
        blocker.is_some()
    }

    #[inline(always)]
    fn update_remainder(&mut self, m: usize, triangle: &Triangle, step: &Step) {
        for i in 0..m {
            self.remainder[i] = triangle.z(i) - triangle.image(m, i, &step.change);
        }
    }

    /// How strongly a parameter that is on a bound is drawn away from it, in the units of the residuals.
    #[inline(always)]
    fn inward_pull(&self, triangle: &Triangle, rules: &StepRules, step: &Step, j: usize) -> f64 {
        let (lower, upper) = rules.bounds[j];
        if lower == upper {
            return 0.0;
        }
        let damping = rules.damping * rules.scale[j].powi(2) * step.change[j];
        let pull = triangle.transposed_image(triangle.size, j, |i| self.remainder[i]) - damping;
        (if step.target[j] == lower { pull } else { -pull }) / triangle.norms[j]
    }

    pub fn solve_normal(&mut self, vector: &[f64], out: &mut [f64]) -> f64 {
        if !self.uses_cholesky {
            out.fill(0.0);
            return self.pivoted.solve_normal(|j| vector[j], out);
        }
        for (j, entry) in self.proposal.iter_mut().enumerate() {
            *entry = if self.is_active[j] { 0.0 } else { vector[j] };
        }
        sized!(out.len(), m => {
            self.reduced.set_right_side(m, &self.proposal);
            self.reduced.solve(m, out);
        });
        dot(&self.proposal, out)
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;
    use crate::Context;
    use crate::vector::rows_of;

    #[test]
    fn cholesky_and_qr_give_the_step_that_meets_the_conditions_for_a_minimum() {
        let system = DMatrix::from_fn(9, 5, |i, j| ((i * i + 3 * j * (i + 1)) as f64).sin());
        let (design, residuals) = (system.columns(0, 4), system.column(4));
        let triangle = Triangle::of(system.shape(), rows_of(&system, 0), &Context::default()).unwrap();
        for (limit, damping, is_refined) in [(0.1, 0.0, false), (0.1, 0.0, true), (0.05, 2.0, false), (9.0, 2.0, true)]
        {
            let bounds = [(-limit, limit); 4];
            let rules =
                StepRules { from: &[0.0; 4], bounds: &bounds, movable: None, damping, scale: &[1.0; 4], is_refined };
            let (mut step, mut active_set) = (Step::new(4), ActiveSet::default());
            active_set.step(&triangle, &rules, &mut step, &());
            assert_eq!(active_set.uses_cholesky, !is_refined);
            let change = DVector::from(step.target.clone());
            let left = residuals - design * &change;
            let pulls = design.transpose() * &left - damping * &change;
            for (value, pull) in change.iter().zip(&pulls) {
                assert!((value.abs() == limit && value * pull > 0.0) || (value.abs() < limit && pull.abs() < 1e-12));
            }
            assert_eq!(change.amax() == limit, limit < 1.0);
            assert!((residuals.norm_squared() - left.norm_squared() - step.predicted_reduction).abs() < 1e-12);
        }
    }
}
