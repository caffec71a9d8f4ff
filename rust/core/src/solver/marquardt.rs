//! Levenberg–Marquardt iteration.

use super::convergence::Yardstick;
use super::region::{Proposal, Region, scaled_length};
use super::{Fitter, MOST_INFLATION, Rows, Run, Status};
use crate::Result;

/// The state of one descent from the start.
struct Descent {
    /// Whether the linear parameters are solved for after every step, which is variable projection.
    projects: bool,
    region: Region,
    /// See `Yardstick::new`.
    data_norm: f64,
}

impl Fitter {
    /// Descends by plain steps, which are cheapest. A descent that drags on is in a long curved valley, and goes on by
    /// variable projection. One that fails, or ends where a parameter has no effect, is tried again in that way from
    /// the start, and the better result is kept.
    pub(super) fn solve_nonlinear(&mut self, run: &Run) -> Result<(Status, usize)> {
        const PATIENCE: usize = 60;
        let (most, can_project) = (run.options.max_iterations, self.linear.contains(&true));
        self.trial.values.copy_from_slice(&self.start);
        let (mut status, mut iterations) =
            self.descend(run, false, if can_project { most.min(PATIENCE) } else { most })?;
        if status == Status::MaxIterations && iterations < most {
            self.trial.values.copy_from_slice(&self.current.values);
            let (later, more) = self.descend(run, true, (most - iterations).div_ceil(2))?;
            (status, iterations) = (later, iterations + more);
        }
        let is_good = status.converged() && self.covariance.rank == self.start.len();
        if is_good || !can_project || status == Status::BadStart || iterations == most {
            return Ok((status, iterations));
        }
        let (point, covariance) = (self.current.clone(), self.covariance.clone());
        self.trial.values.copy_from_slice(&self.start);
        let (second, more) = self.descend(run, true, most - iterations)?;
        let margin = if second.converged() && !status.converged() { 1.0 + 1e-6 } else { 1.0 - 1e-9 };
        if second != Status::BadStart && self.current.triangle.chi2 < margin * point.triangle.chi2 {
            return Ok((second, iterations + more));
        }
        (self.current, self.covariance) = (point, covariance);
        Ok((status, iterations + more))
    }

    /// Solves for the linear parameters at the trial point: all of them, or those that had no start.
    /// They are solved from zero, since a correction to a wild value would lose every digit of the answer.
    fn project_trial(&mut self, run: &Run, all: bool) -> Result<bool> {
        for (j, &(lower, upper)) in self.stepper.bounds.iter().enumerate() {
            if self.linear[j] && (all || self.unknown[j]) {
                self.trial.values[j] = 0.0_f64.clamp(lower, upper);
            }
        }
        if !self.linearise_trial(run, false, f64::INFINITY)? {
            return Ok(false);
        }
        self.stepper.threshold = self.rows.rank_threshold();
        self.stepper.partial(
            &self.trial.triangle,
            &self.trial.values,
            if all { &self.linear } else { &self.unknown },
            run.context.watch,
        );
        self.trial.values.copy_from_slice(&self.stepper.target);
        Ok(true)
    }

    /// Descends from the trial point.
    fn descend(&mut self, run: &Run, projects: bool, most: usize) -> Result<(Status, usize)> {
        let usable = !(projects || self.unknown.contains(&true)) || self.project_trial(run, projects)?;
        if !(usable && self.linearise_trial(run, true, f64::INFINITY)?) {
            return Ok((Status::BadStart, 0));
        }
        self.accept_trial();
        self.stepper.scale.fill(0.0);
        self.update_scale(projects);
        let size = scaled_length(&self.current.values, &self.stepper.scale);
        let mut descent =
            Descent { projects, region: Region::new(size, self.current.triangle.chi2, projects), data_norm: 0.0 };
        let (mut iterations, mut last_step) = (0, false);
        let status = loop {
            self.stepper.gauss_newton(&self.current.triangle, &self.current.values, run.context.watch);
            let (yardstick, step) = (self.yardstick(run, &descent), (&self.stepper.step[..], self.stepper.length));
            let converged = yardstick.has_converged(step, &self.current.triangle.norms, run.options.tolerance);
            if converged && yardstick.is_negligible(self.stepper.length) {
                // The linearisation is exact over so short a step, so it is taken without another evaluation.
                self.current.values.copy_from_slice(&self.stepper.target);
                self.current.triangle.chi2 = (self.current.triangle.chi2 - self.stepper.gain).max(0.0);
                break Status::Converged;
            }
            if converged && last_step {
                break Status::Converged;
            }
            last_step = converged;
            if iterations == most {
                break Status::MaxIterations;
            }
            iterations += 1;
            if let Some(status) = self.take_step(run, &mut descent, yardstick)? {
                break if converged { Status::Converged } else { status };
            }
        };
        self.find_covariance(run, MOST_INFLATION)?;
        Ok((status, iterations))
    }

    #[inline]
    fn yardstick(&self, run: &Run, descent: &Descent) -> Yardstick {
        let point = (&self.current.values[..], &self.current.triangle.norms[..], self.current.triangle.chi2);
        Yardstick::new(run.options, run.problem.count(), point, descent.data_norm)
    }

    /// Shrinks the trust region until a step is accepted. Returns a status if none can be.
    #[inline]
    fn take_step(&mut self, run: &Run, descent: &mut Descent, mut yardstick: Yardstick) -> Result<Option<Status>> {
        let (full_length, watch) = (self.stepper.length, run.context.watch);
        for rejected in 0..200 {
            if rejected > 0 || run.problem.y.len() * self.start.len() > 4096 {
                watch.check()?;
            }
            if rejected > 0 || !descent.region.holds(self.stepper.scaled_length()) {
                self.stepper.damped(&self.current.triangle, &self.current.values, &descent.region, watch);
            }
            descent.region.damping = self.stepper.damping;
            let step = Proposal { gain: self.stepper.gain, scaled_length: self.stepper.scaled_length(), full_length };
            let chi2 = self.try_step(run, descent.projects, yardstick.ceiling(full_length))?;
            let next_length = || {
                self.stepper.gauss_newton(&self.trial.triangle, &self.trial.values, watch);
                self.stepper.length
            };
            if descent.region.judge(step, &yardstick, chi2, next_length) {
                self.accept_trial();
                self.update_scale(descent.projects);
                return Ok(None);
            }
            let resolved = yardstick.resolves(step.gain);
            if descent.data_norm == 0.0 {
                descent.data_norm = Rows::data_norm(run.problem);
                yardstick = self.yardstick(run, descent);
            }
            if yardstick.is_negligible(full_length) && (!resolved || rejected >= 3) {
                return Ok(Some(Status::NoiseLimit));
            }
            if !resolved {
                break;
            }
        }
        Ok(Some(Status::Stalled))
    }

    /// Measures each parameter by the longest that its column has been, which makes the steps independent of units.
    #[inline]
    fn update_scale(&mut self, projects: bool) {
        for (j, scale) in self.stepper.scale.iter_mut().enumerate() {
            if !(projects && self.linear[j]) {
                *scale = scale.max(self.current.triangle.norms[j]);
            }
        }
    }

    /// χ² at the end of the step, or infinity if anything there is not finite. Up to `ceiling`, it is linearised there.
    #[inline]
    fn try_step(&mut self, run: &Run, projects: bool, ceiling: f64) -> Result<f64> {
        self.trial.values.copy_from_slice(&self.stepper.target);
        if projects && !self.project_trial(run, true)? {
            return Ok(f64::INFINITY);
        }
        let usable = self.linearise_trial(run, self.current.triangle.sound, ceiling)?;
        let chi2 = self.trial.triangle.chi2;
        Ok(if usable || chi2 > ceiling { chi2 } else { f64::INFINITY })
    }
}
