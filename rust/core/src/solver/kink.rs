//! Kinks in χ², such as a broken line has where its knee passes a point.
//!
//! At a kink the gradient is that of one side, and every step along it fails on the other. The shortest mixture of the
//! gradients of both sides leads along the kink, and is zero at a minimum (Wolfe, 1975).

use super::trust_region::scaled_length;
use super::{Solver, undamped};
use crate::Result;
use crate::inference::Status;
use crate::linalg::{Linearisation, Step, dot};
use crate::linearise::{Lineariser, Run, Wanted};

/// The other side is sampled this far away: in standard errors, and relative to the values.
const SAMPLING_DISTANCE: f64 = 1e-6;
/// The step along the kink, in standard errors, below which this is a minimum. Nearer than that the samples cannot see.
const SHORTEST_STEP: f64 = 1e-4;
const MOST_SAMPLES: usize = 12;
const MOST_HALVINGS: i32 = 24;

impl<L: Lineariser> Solver<L> {
    /// For a descent that has stalled. Returns its final status, or none if a step has been taken.
    pub(super) async fn step_along_kink(&mut self, run: Run<'_>, data_norm: f64) -> Result<Option<Status>> {
        if !self.current.linearised.is_well_conditioned() {
            return Ok(Some(Status::Stalled));
        }
        let size = self.start.len();
        let test = self.convergence_test(run, data_norm);
        let mut mixed = self.current.linearised.clone();
        let (mut gradient, mut sampled) = (vec![0.0; size], vec![0.0; size]);
        let (mut step, mut sampled_step) = (Step::new(size), Step::new(size));
        mixed.gradient(&mut gradient);
        for _ in 0..MOST_SAMPLES {
            self.step_for(run, &mut mixed, &gradient, &mut step);
            if step.length <= SHORTEST_STEP * test.unit {
                return Ok(Some(Status::Converged));
            }
            let norms = self.current.linearised.norms();
            let relative = scaled_length(&self.current.values, norms) / scaled_length(&step.change, norms);
            self.move_trial(&step, SAMPLING_DISTANCE * (test.unit / step.length).min(relative));
            let is_finite = self.linearise_trial(run, Wanted::ALL).await?;
            if !is_finite || (self.trial.linearised.chi2() - test.chi2).abs() > test.unit * test.unit {
                break;
            }
            self.trial.linearised.gradient(&mut sampled);
            let (slope, sampled_slope) = (dot(&gradient, &step.change), dot(&sampled, &step.change));
            if sampled_slope > 0.5 * slope {
                return self.search_line(run, &step, test.resolution).await;
            }
            self.step_for(run, &mut mixed, &sampled, &mut sampled_step);
            let across = dot(&sampled, &sampled_step.change) - dot(&gradient, &sampled_step.change);
            let share = ((slope - sampled_slope) / (slope - sampled_slope + across)).clamp(0.0, 1.0);
            gradient.iter_mut().zip(&sampled).for_each(|(mixed, sampled)| *mixed += share * (sampled - *mixed));
        }
        Ok(Some(Status::Stalled))
    }

    /// The Gauss–Newton step from the current point, if its gradient were this.
    fn step_for(&mut self, run: Run, linearised: &mut L::Linearisation, gradient: &[f64], step: &mut Step) {
        linearised.set_gradient(gradient);
        let rules = undamped(&self.current.values, &self.bounds, &self.scale);
        linearised.step(&rules, &mut self.workspace, step, run.context.watch);
    }

    fn move_trial(&mut self, step: &Step, fraction: f64) {
        for (j, &(lower, upper)) in self.bounds.iter().enumerate() {
            self.trial.values[j] = (self.current.values[j] + fraction * step.change[j]).clamp(lower, upper);
        }
    }

    async fn search_line(&mut self, run: Run<'_>, step: &Step, resolution: f64) -> Result<Option<Status>> {
        let wanted = Wanted { ceiling: self.solution.chi2 - resolution, ..Wanted::ALL };
        for halvings in 0..MOST_HALVINGS {
            self.move_trial(step, 0.5_f64.powi(halvings));
            if self.linearise_trial(run, wanted).await? {
                self.accept_trial();
                self.secant.restart();
                return Ok(None);
            }
        }
        Ok(Some(Status::Stalled))
    }
}
