//! A secant correction for Gauss–Newton steps that shrink only slowly (Anderson, 1965, with a depth of one).
//!
//! Gauss–Newton leaves out the residuals' own curvature. Where that matters, as for a weak peak or under a robust loss,
//! its steps creep towards the minimum or circle it. The last two of them show the true curvature along their way.

use crate::linalg::{Linearisation, Step, dot};

/// Steps that shrink by more than this from one to the next need no help.
const QUICK: f64 = 0.1;
/// The correction goes no further back than the last point, and no further on than this many steps.
const FURTHEST: f64 = 10.0;
/// The iterations that go without it after one has failed.
const REST: usize = 2;

pub(super) struct Secant {
    /// The last two Gauss–Newton steps, the length of the later, and the way between their points.
    last: Vec<f64>,
    before_last: Vec<f64>,
    last_length: f64,
    way: Vec<f64>,
    /// The iterations until it may be used again.
    wait: usize,
}

impl Secant {
    pub fn new(size: usize) -> Self {
        Self { last: vec![0.0; size], before_last: vec![0.0; size], last_length: 0.0, way: vec![0.0; size], wait: 1 }
    }

    #[inline]
    pub fn restart(&mut self) {
        self.wait = 1;
    }

    pub fn rest(&mut self) {
        self.wait = REST;
    }

    /// Takes note of a Gauss–Newton step. Returns whether it is shorter than `reach`, and slow to shrink.
    #[inline(always)]
    pub fn note(&mut self, change: &[f64], length: f64, reach: f64) -> bool {
        let is_slow = self.wait == 0 && length < reach && length > QUICK * self.last_length;
        self.wait = self.wait.saturating_sub(1);
        self.last_length = length;
        std::mem::swap(&mut self.last, &mut self.before_last);
        self.last[..change.len()].copy_from_slice(change);
        is_slow
    }

    /// Corrects the change and the predicted reduction of the `step` that was noted last, unless that would lead uphill.
    pub fn correct(&mut self, linearised: &impl Linearisation, step: &mut Step, gradient: &mut [f64]) -> bool {
        let difference = &mut self.before_last;
        difference.iter_mut().zip(&self.last).for_each(|(earlier, last)| *earlier = last - *earlier);
        linearised.gradient(gradient);
        let weight = (dot(difference, gradient) / linearised.length_of(difference).powi(2)).clamp(-FURTHEST, 1.0);
        for ((corrected, way), change) in difference.iter_mut().zip(&self.way).zip(&step.change) {
            *corrected = change - weight * (way + *corrected);
        }
        let reduction = dot(difference, gradient);
        if reduction > 0.0 {
            step.change.copy_from_slice(difference);
            step.predicted_reduction = reduction;
        }
        reduction > 0.0
    }

    #[inline(always)]
    pub fn record_move(&mut self, from: &[f64], to: &[f64]) {
        for ((way, from), to) in self.way[..from.len()].iter_mut().zip(from).zip(to) {
            *way = to - from;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Context;
    use crate::linalg::Triangle;

    #[test]
    fn steps_that_shrink_geometrically_are_summed() {
        let mut secant = Secant::new(1);
        let correct = |secant: &mut Secant, size: f64| {
            let fill = |column: usize, _, out: &mut [f64]| out[0] = if column == 0 { 1.0 } else { size };
            let triangle = Triangle::of((1, 2), fill, &Context::default()).unwrap();
            let mut step = Step { change: vec![size], target: vec![0.0], length: size, predicted_reduction: 0.0 };
            (secant.note(&[size], size, 10.0) && secant.correct(&triangle, &mut step, &mut [0.0]))
                .then_some(step.change[0])
        };
        assert_eq!(correct(&mut secant, 1.0), None);
        secant.record_move(&[0.0], &[1.0]);
        assert!((correct(&mut secant, 0.8).unwrap() - 0.8 / (1.0 - 0.8)).abs() < 1e-12);
    }
}
