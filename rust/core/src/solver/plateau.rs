//! Plateaus: places where χ² is flat because the model has ceased to respond to a parameter, as it does to the centre
//! of a peak that lies outside the data. The derivatives say nothing there, so other values are tried.

use super::Solver;
use super::marquardt::Course;
use crate::Result;
use crate::inference::{Covariance, Status};
use crate::linalg::Linearisation;
use crate::linearise::{Lineariser, Run};

/// A nonlinear parameter whose error is this many times its value may be on a plateau.
const LOOSE: f64 = 10.0;
/// The factors by which it is then moved, each up and down.
const FACTORS: [f64; 6] = [2.0, 5.0, 20.0, 100.0, 1e3, 1e5];
/// A callback gets only the first few, since an integrator may take very long at wild values.
const CALLBACK_FACTORS: usize = 4;
const MOST_ESCAPES: usize = 3;
/// With more loose parameters than this, the model has too many and is on no mere plateau.
const MOST_LOOSE: usize = 12;
/// A parameter has no effect here if its whole value moves the fit by less than this many standard errors.
const NO_EFFECT: f64 = 1e-8;

impl<L: Lineariser> Solver<L> {
    #[inline]
    fn is_loose(&self, j: usize, unit: f64) -> bool {
        let value = self.current.values[j].abs();
        !self.linear[j] && value > 0.0 && self.solution.covariance.deviations()[j] * unit > LOOSE * value
    }

    /// A parameter on a bound may leave others with no effect at all, as a height of zero does. That is a minimum.
    fn is_silenced_by_bound(&self) -> bool {
        let is_on_bound = |(value, (lower, upper)): (&f64, &(f64, f64))| value == lower || value == upper;
        let norms = self.current.linearised.norms();
        let mut on_bound = self.current.values.iter().zip(&self.bounds).map(is_on_bound).zip(norms);
        norms.contains(&0.0) && on_bound.any(|(is_on_bound, &norm)| is_on_bound && norm > 0.0)
    }

    #[inline]
    pub(super) fn may_be_on_plateau(&self, run: Run) -> bool {
        let unit = self.convergence_test(run, 0.0).unit;
        let loose = (0..self.start.len()).filter(|&j| self.is_loose(j, unit)).count();
        (1..=MOST_LOOSE).contains(&loose) && !self.is_silenced_by_bound()
    }

    /// Descends again from any trial value that is clearly better. Returns the status in place of `status`.
    pub(super) async fn leave_plateau(&mut self, run: Run<'_>, course: Course, mut status: Status) -> Result<Status> {
        let data_norm = super::data_norm(run.problem);
        let factors = if run.problem.model.has_callback() { &FACTORS[..CALLBACK_FACTORS] } else { &FACTORS };
        let has_slope = run.problem.model.have_slopes(&self.solution.free);
        for escapes in 0.. {
            let test = self.convergence_test(run, data_norm);
            if !test.resolves(test.chi2) || !self.may_be_on_plateau(run) {
                break;
            }
            let mut best = None;
            // Each value must be clearly better than the nearer ones before it.
            let margin = (test.unit * test.unit).max(test.resolution);
            let mut lowest = test.chi2 - margin;
            let mut is_plateau = self.is_dead(&has_slope) || self.has_run_away();
            for j in 0..self.start.len() {
                if !self.is_loose(j, test.unit) || !has_slope[j] {
                    continue;
                }
                let value = self.current.values[j];
                // On a bound, the flat end of a slope is the minimum.
                let is_inside = self.bounds[j].0 < value && value < self.bounds[j].1;
                let has_no_effect =
                    is_inside && value.abs() * self.current.linearised.norms()[j] <= NO_EFFECT * test.unit;
                for factor in factors.iter().flat_map(|&factor| [factor, factor.recip()]) {
                    let chi2 = self.probe(run, j, value * factor).await?;
                    is_plateau |=
                        has_no_effect && chi2.is_finite() && (chi2 - test.chi2).abs() > test.negligible_change();
                    if chi2 < lowest {
                        lowest = chi2 - margin;
                        best = Some(self.trial.values.clone());
                    }
                }
            }
            let can_go_on = escapes < MOST_ESCAPES && self.solution.iterations < course.last_iteration;
            if let Some(values) = best.filter(|_| can_go_on) {
                self.trial.values = values;
                status = self.descend_again(run, course, status).await?;
                if self.solution.chi2 < test.chi2 {
                    continue;
                }
            }
            return Ok(if is_plateau { Status::Stalled } else { status });
        }
        Ok(status)
    }

    /// Whether every nonlinear parameter has lost its effect, and taken that of any amplitude with it.
    fn is_dead(&self, has_slope: &[bool]) -> bool {
        let norms = self.current.linearised.norms();
        let of_kind = |is_linear: bool| (0..norms.len()).filter(move |&j| has_slope[j] && self.linear[j] == is_linear);
        of_kind(false).next().is_some()
            && of_kind(false).all(|j| norms[j] == 0.0)
            && (of_kind(true).any(|j| norms[j] == 0.0) || of_kind(true).next().is_none())
    }

    /// Whether every nonlinear parameter is undetermined, and one has gone further than any trial value would take it.
    fn has_run_away(&self) -> bool {
        let furthest = FACTORS[FACTORS.len() - 1];
        let deviations = self.solution.covariance.deviations();
        let is_far = |j: usize| self.start[j] != 0.0 && self.current.values[j].abs() > furthest * self.start[j].abs();
        (0..self.start.len()).any(|j| !self.linear[j] && deviations[j].is_infinite() && is_far(j))
            && (0..self.start.len()).all(|j| self.linear[j] || deviations[j].is_infinite())
    }

    /// χ² with one parameter moved, and the linear ones solved for. It is NaN if that cannot be had.
    async fn probe(&mut self, run: Run<'_>, parameter: usize, value: f64) -> Result<f64> {
        let (lower, upper) = self.bounds[parameter];
        if value <= lower || value >= upper {
            return Ok(f64::NAN);
        }
        self.trial.values.copy_from_slice(&self.current.values);
        self.trial.values[parameter] = value;
        let chi2 = if self.can_project(run) { self.project_trial(run, true).await } else { self.trial_chi2(run) };
        // The caller did not ask for these values, so a callback may refuse them. An interrupt stands.
        chi2.or_else(|error| if run.context.watch.excuses(&error) { Ok(f64::NAN) } else { Err(error) })
    }
}
