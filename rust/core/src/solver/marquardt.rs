//! Levenberg–Marquardt iteration with a trust region (Moré, 1978).

use super::convergence::Yardstick;
use super::{Fitter, Rows, Run, Status};
use crate::Result;

/// The state of one descent from the start.
struct Descent {
    /// Whether the linear parameters are solved for after every step, which is variable projection.
    projects: bool,
    radius: f64,
    damping: f64,
    /// The shortest undamped step so far.
    shortest: f64,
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
        let mut descent = Descent { projects, radius: f64::NAN, damping: 0.0, shortest: f64::INFINITY, data_norm: 0.0 };
        let (mut iterations, mut last_step) = (0, false);
        let status = loop {
            self.stepper.gauss_newton(&self.current.triangle, &self.current.values, run.context.watch);
            let yardstick = Yardstick::new(run, &self.current, descent.data_norm);
            let converged = yardstick.has_converged(&self.stepper, &self.current.triangle.norms, run.options.tolerance);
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
        self.find_covariance(run, 3e3)?;
        Ok((status, iterations))
    }

    /// Shrinks the trust region until a step is accepted. Returns a status if none can be.
    #[inline]
    fn take_step(&mut self, run: &Run, descent: &mut Descent, mut yardstick: Yardstick) -> Result<Option<Status>> {
        self.update_scale(descent);
        let (full_length, chi2) = (self.stepper.length, self.current.triangle.chi2);
        descent.shortest = descent.shortest.min(full_length);
        for rejected in 0..200 {
            if rejected > 0 || run.problem.y.len() * self.start.len() > 4096 {
                run.context.watch.check()?;
            }
            if rejected > 0 || self.stepper.scaled_length() > 1.1 * descent.radius {
                self.stepper.damped(
                    &self.current.triangle,
                    &self.current.values,
                    descent.radius,
                    descent.damping,
                    run.context.watch,
                );
            }
            let (gain, length) = (self.stepper.gain, self.stepper.scaled_length());
            descent.damping = self.stepper.damping;
            let negligible = yardstick.is_negligible(full_length);
            let usable =
                self.try_step(run, descent.projects, chi2 + if negligible { yardstick.slack() } else { 0.0 })?;
            let ratio = (chi2 - self.trial.triangle.chi2) / gain;
            let resolved = gain > yardstick.resolution();
            // χ² cannot judge the last few steps, so they are accepted if the next one is shorter still.
            let accepted = usable
                && (resolved && ratio > 1e-4
                    || negligible && {
                        self.stepper.gauss_newton(&self.trial.triangle, &self.trial.values, run.context.watch);
                        self.stepper.length < 0.9 * descent.shortest
                    });
            if !accepted || (resolved && !negligible && ratio < 0.25) {
                let shrink = if ratio >= 0.0 { 0.5 } else { (0.5 / (1.0 - 0.5 * ratio)).max(0.1) };
                descent.radius = shrink * descent.radius.min(length);
                descent.damping /= shrink;
            } else if ratio > 0.75 || descent.damping == 0.0 {
                descent.radius = 2.0 * length;
                descent.damping /= 2.0;
            }
            if accepted {
                self.accept_trial();
                return Ok(None);
            }
            if descent.data_norm == 0.0 {
                descent.data_norm = Rows::data_norm(run.problem);
                yardstick = Yardstick::new(run, &self.current, descent.data_norm);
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
    fn update_scale(&mut self, descent: &mut Descent) {
        for (j, scale) in self.stepper.scale.iter_mut().enumerate() {
            if !(descent.projects && self.linear[j]) {
                *scale = scale.max(self.current.triangle.norms[j]);
            }
        }
        if descent.radius.is_nan() {
            let size: f64 = self.current.values.iter().zip(&self.stepper.scale).map(|(v, s)| (v * s).powi(2)).sum();
            // Projection is for hard problems, and hides how far a step moves the linear parameters: it starts gently.
            let gentle = descent.projects && size > 0.0;
            descent.radius = if gentle { 0.1 * size.sqrt() } else { size.max(self.current.triangle.chi2).sqrt() };
        }
    }

    /// Linearises at the end of the step. Returns whether that point is finite, with χ² at most `ceiling`.
    #[inline]
    fn try_step(&mut self, run: &Run, projects: bool, ceiling: f64) -> Result<bool> {
        self.trial.values.copy_from_slice(&self.stepper.target);
        if projects && !self.project_trial(run, true)? {
            return Ok(false);
        }
        self.linearise_trial(run, self.current.triangle.sound, ceiling)
    }
}
