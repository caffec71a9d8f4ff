//! The trust region (Moré, 1978): how long a step may be, and whether one is accepted.

use super::convergence::Yardstick;

/// A step that has been proposed.
#[derive(Clone, Copy, Default)]
pub(super) struct Proposal {
    /// The fall in χ² that it promises.
    pub gain: f64,
    /// Its length in the region's measure.
    pub scaled_length: f64,
    /// The whitened length of the undamped step.
    pub full_length: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Region {
    pub radius: f64,
    /// The best guess at Marquardt's λ for the next step.
    pub damping: f64,
    /// The shortest undamped step so far.
    shortest: f64,
}

/// The length of a vector whose entries are each multiplied by their `scale`.
#[inline(always)]
pub(super) fn scaled_length(vector: &[f64], scale: &[f64]) -> f64 {
    vector.iter().zip(scale).map(|(entry, scale)| (entry * scale).powi(2)).sum::<f64>().sqrt()
}

impl Region {
    /// For a start with this χ², whose parameters have the scaled length `size`. Projection is for hard problems, and
    /// hides how far a step moves the linear parameters, so a descent that `projects` starts gently.
    #[inline]
    pub fn new(size: f64, chi2: f64, projects: bool) -> Self {
        let radius = if projects && size > 0.0 { 0.1 * size } else { size.max(chi2.sqrt()) };
        Self { radius, damping: 0.0, shortest: f64::INFINITY }
    }

    #[inline]
    pub fn holds(&self, scaled_length: f64) -> bool {
        scaled_length <= 1.1 * self.radius
    }

    /// Whether to accept a step that led to `chi2`, and resizes the region. `next_length` gives the length of the
    /// undamped step from there.
    #[inline(always)]
    pub fn judge(
        &mut self,
        step: Proposal,
        yardstick: &Yardstick,
        chi2: f64,
        next_length: impl FnOnce() -> f64,
    ) -> bool {
        self.shortest = self.shortest.min(step.full_length);
        let (negligible, resolved) = (yardstick.is_negligible(step.full_length), yardstick.resolves(step.gain));
        let ratio = (yardstick.chi2 - chi2) / step.gain;
        // χ² cannot judge the last few steps, so they are accepted if the next one is shorter still.
        let accepted = resolved && ratio > 1e-4
            || negligible && chi2 <= yardstick.ceiling(step.full_length) && next_length() < 0.9 * self.shortest;
        if !accepted || (resolved && !negligible && ratio < 0.25) {
            let shrink = if ratio >= 0.0 { 0.5 } else { (0.5 / (1.0 - 0.5 * ratio)).max(0.1) };
            self.radius = shrink * self.radius.min(step.scaled_length);
            self.damping /= shrink;
        } else if ratio > 0.75 || self.damping == 0.0 {
            self.radius = 2.0 * step.scaled_length;
            self.damping /= 2.0;
        }
        accepted
    }
}
