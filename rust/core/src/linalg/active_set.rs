//! The best step on a linearised problem, within the bounds and a trust region.

use super::region::{Region, scaled_length};
use crate::Watch;
use crate::linalg::{Pivoted, Triangle, sized};

pub(super) struct Stepper {
    pub bounds: Vec<(f64, f64)>,
    /// What each parameter's step is multiplied by to measure it against the trust region.
    pub scale: Vec<f64>,
    /// See `Rows::rank_threshold`.
    pub threshold: f64,
    /// Marquardt's λ for the last step.
    pub damping: f64,
    pub step: Vec<f64>,
    /// Where the step ends: exactly on a bound, if it reaches one.
    pub target: Vec<f64>,
    /// The step's length ‖R·step‖, and the fall in χ² that it promises.
    pub length: f64,
    pub gain: f64,
    /// The parameters that are kept on a bound, or were not to move.
    pub held: Vec<bool>,
    pub pivoted: Pivoted,
    proposal: Vec<f64>,
    remainder: Vec<f64>,
}

impl Stepper {
    pub fn new(size: usize) -> Self {
        let zeros = vec![0.0; size];
        Self {
            bounds: vec![(f64::NEG_INFINITY, f64::INFINITY); size],
            scale: zeros.clone(),
            threshold: 0.0,
            damping: 0.0,
            step: zeros.clone(),
            target: zeros.clone(),
            length: 0.0,
            gain: 0.0,
            held: vec![false; size],
            pivoted: Pivoted::default(),
            proposal: zeros.clone(),
            remainder: zeros,
        }
    }

    /// The undamped step. Returns false if no bound or deficiency of rank was in its way.
    #[inline]
    pub fn gauss_newton(&mut self, triangle: &Triangle, from: &[f64], watch: &dyn Watch) -> bool {
        self.damping = 0.0;
        let plain = triangle.sound && sized!(triangle.size, m => self.plain(m, triangle, from));
        if !plain {
            self.bounded(triangle, from, |_| true, watch);
        }
        !plain
    }

    #[inline(always)]
    fn plain(&mut self, m: usize, triangle: &Triangle, from: &[f64]) -> bool {
        self.gain = triangle.solve(m, &mut self.step);
        self.length = self.gain.sqrt();
        let (from, step, target, bounds) = (&from[..m], &self.step[..m], &mut self.target[..m], &self.bounds[..m]);
        let mut inside = true;
        for j in 0..m {
            target[j] = from[j] + step[j];
            inside &= bounds[j].0 <= target[j] && target[j] <= bounds[j].1;
        }
        inside
    }

    /// The undamped step in the `movable` parameters alone.
    pub fn partial(&mut self, triangle: &Triangle, from: &[f64], movable: &[bool], watch: &dyn Watch) {
        self.damping = 0.0;
        self.bounded(triangle, from, |j| movable[j], watch);
    }

    #[inline]
    pub fn scaled_length(&self) -> f64 {
        scaled_length(&self.step, &self.scale)
    }

    /// Finds the damping that gives a scaled length near the region's radius, by Moré's (1978) safeguarded Newton iteration.
    pub fn damped(&mut self, triangle: &Triangle, from: &[f64], region: &Region, watch: &dyn Watch) {
        let radius = region.radius;
        let pull = |j: usize| triangle.transposed_image(j, |i| triangle.z(i)) / self.scale[j];
        let gradient = (0..from.len()).filter(|&j| self.scale[j] > 0.0).map(|j| pull(j).powi(2)).sum::<f64>().sqrt();
        let (mut low, mut high) = (0.0, (gradient / radius).max(f64::MIN_POSITIVE));
        self.damping = region.damping;
        for remaining in (0..30).rev() {
            if !(self.damping > low && self.damping < high) || remaining == 0 {
                self.damping = if remaining == 0 { high } else { (1e-3 * high).max((low * high).sqrt()) };
            }
            self.bounded(triangle, from, |_| true, watch);
            let length = self.scaled_length();
            if (length - radius).abs() <= 0.1 * radius || length == 0.0 || remaining == 0 {
                return;
            }
            *(if length > radius { &mut low } else { &mut high }) = self.damping;
            let slope = self.pivoted.inverse_form(|j| self.scale[j] * (self.scale[j] * self.step[j] / length));
            self.damping += (length - radius) / (radius * slope);
        }
    }

    /// Minimises ‖R·step − z‖² + λ‖scale·step‖² inside the bounds, by an active-set method.
    fn bounded(&mut self, triangle: &Triangle, from: &[f64], movable: impl Fn(usize) -> bool, watch: &dyn Watch) {
        let (m, root) = (from.len(), self.damping.sqrt());
        self.step.fill(0.0);
        self.target.copy_from_slice(from);
        self.update_remainder(triangle);
        for j in 0..m {
            let on_bound = from[j] == self.bounds[j].0 || from[j] == self.bounds[j].1;
            self.held[j] = !movable(j) || (on_bound && self.inward_pull(triangle, j) <= 0.0);
        }
        for _ in 0..4 * m + 4 {
            for j in 0..m {
                self.proposal[j] = if self.held[j] { self.step[j] } else { 0.0 };
            }
            let rhs = |i| triangle.z(i) - triangle.image(i, &self.proposal);
            self.pivoted.factor(triangle, |j| !self.held[j], |j| root * self.scale[j], rhs, self.threshold, watch);
            self.pivoted.solve(&mut self.proposal);
            let blocked = self.advance(from);
            self.update_remainder(triangle);
            if blocked {
                continue;
            }
            let pulls = (0..m).filter(|&j| self.held[j] && movable(j)).map(|j| (j, self.inward_pull(triangle, j)));
            let negligible = 8.0 * f64::EPSILON * triangle.chi2.sqrt();
            match pulls.filter(|&(_, pull)| pull > negligible).max_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((j, _)) => self.held[j] = false,
                None => break,
            }
        }
        let (mut length2, mut gain) = (0.0, 0.0);
        for i in 0..m {
            let image = triangle.image(i, &self.step);
            length2 += image * image;
            gain += image * (2.0 * triangle.z(i) - image);
        }
        (self.length, self.gain) = (length2.sqrt(), gain);
    }

    /// Moves the step towards the proposal until a bound is met. Returns whether one was, and holds that parameter.
    fn advance(&mut self, from: &[f64]) -> bool {
        let (mut fraction, mut blocker) = (1.0, None);
        for j in (0..from.len()).filter(|&j| !self.held[j]) {
            let wanted = from[j] + self.proposal[j];
            let allowed = wanted.clamp(self.bounds[j].0, self.bounds[j].1);
            let reach = (allowed - from[j] - self.step[j]) / (self.proposal[j] - self.step[j]);
            if allowed != wanted && reach <= fraction {
                (fraction, blocker) = (reach.max(0.0), Some((j, allowed)));
            }
        }
        for j in (0..from.len()).filter(|&j| !self.held[j]) {
            self.step[j] = if blocker.is_some() {
                self.step[j] + fraction * (self.proposal[j] - self.step[j])
            } else {
                self.proposal[j]
            };
            self.target[j] = (from[j] + self.step[j]).clamp(self.bounds[j].0, self.bounds[j].1);
        }
        if let Some((j, bound)) = blocker {
            (self.held[j], self.target[j], self.step[j]) = (true, bound, bound - from[j]);
        }
        blocker.is_some()
    }

    fn update_remainder(&mut self, triangle: &Triangle) {
        for i in 0..self.step.len() {
            self.remainder[i] = triangle.z(i) - triangle.image(i, &self.step);
        }
    }

    /// How strongly a parameter that is on a bound is drawn away from it, in the units of the residuals.
    fn inward_pull(&self, triangle: &Triangle, j: usize) -> f64 {
        let (lower, upper) = self.bounds[j];
        if lower == upper || triangle.norms[j] == 0.0 {
            return 0.0;
        }
        let pull =
            triangle.transposed_image(j, |i| self.remainder[i]) - self.damping * self.scale[j].powi(2) * self.step[j];
        (if self.target[j] == lower { pull } else { -pull }) / triangle.norms[j]
    }
}
