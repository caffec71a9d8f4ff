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
    /// The Gauss–Newton step at the last point, with its length, and the way from there to this point.
    last: Vec<f64>,
    last_length: f64,
    way: Vec<f64>,
    /// The iterations until it may be used again.
    wait: usize,
}

impl Secant {
    pub fn new(size: usize) -> Self {
        Self { last: vec![0.0; size], last_length: 0.0, way: vec![0.0; size], wait: 1 }
    }

    #[inline]
    pub fn restart(&mut self) {
        self.wait = 1;
    }

    pub fn rest(&mut self) {
        self.wait = REST;
    }

    /// Takes note of the Gauss–Newton `step`. If it is shorter than `reach` and slow to shrink, corrects its change
    /// and its predicted reduction, and returns true.
    #[inline]
    pub fn correct(
        &mut self,
        linearised: &impl Linearisation,
        step: &mut Step,
        reach: f64,
        [gradient, difference]: &mut [Vec<f64>; 2],
    ) -> bool {
        let is_wanted = self.wait == 0 && step.length < reach && step.length > QUICK * self.last_length;
        self.wait = self.wait.saturating_sub(1);
        self.last_length = step.length;
        for ((difference, last), &change) in difference.iter_mut().zip(&mut self.last).zip(&step.change) {
            *difference = change - std::mem::replace(last, change);
        }
        if !is_wanted {
            return false;
        }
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

    #[inline]
    pub fn record_move(&mut self, from: &[f64], to: &[f64]) {
        self.way.iter_mut().zip(from).zip(to).for_each(|((way, from), to)| *way = to - from);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Context;
    use crate::linalg::Triangle;

    #[test]
    fn steps_that_shrink_geometrically_are_summed() {
        let (mut secant, mut scratch) = (Secant::new(1), [vec![0.0], vec![0.0]]);
        let mut correct = |secant: &mut Secant, size: f64| {
            let fill = |column: usize, _, out: &mut [f64]| out[0] = if column == 0 { 1.0 } else { size };
            let triangle = Triangle::of((1, 2), fill, &Context::default()).unwrap();
            let mut step = Step { change: vec![size], target: vec![0.0], length: size, predicted_reduction: 0.0 };
            secant.correct(&triangle, &mut step, 10.0, &mut scratch).then_some(step.change[0])
        };
        assert_eq!(correct(&mut secant, 1.0), None);
        secant.record_move(&[0.0], &[1.0]);
        assert!((correct(&mut secant, 0.8).unwrap() - 0.8 / (1.0 - 0.8)).abs() < 1e-12);
    }
}
