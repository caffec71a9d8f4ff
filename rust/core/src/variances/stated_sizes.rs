//! What a budget's degrees of freedom say about its factors, before any data.
//!
//! Each factor t with ν degrees of freedom adds ν(g/t + ln(t/g)) to −2 ln L (Cohen and Tuninsky's Eq. 8, where g = 1).
//! g is a factor that all the stated sizes share. It is itself stated as 1, and adds ν₀(1/g + ln g).

use super::likelihood::{Likelihood, SearchSpace};
use crate::Result;

#[derive(Clone, Copy)]
pub(super) struct StatedSizes<'a> {
    /// By source. It may be empty, if none has any.
    pub dof: &'a [f64],
    /// ν₀.
    pub scale_dof: f64,
}

impl StatedSizes<'_> {
    pub const NONE: Self = Self { dof: &[], scale_dof: f64::INFINITY };

    /// A source's degrees of freedom, or zero if it is known or is only a guess.
    pub fn weight(&self, p: usize) -> f64 {
        self.dof.get(p).copied().filter(|dof| dof.is_finite()).unwrap_or(0.0)
    }

    /// Σν.
    pub fn total(&self) -> f64 {
        (0..self.dof.len()).map(|p| self.weight(p)).sum()
    }

    pub fn has_shared_factor(&self) -> bool {
        self.scale_dof.is_finite() && self.total() > 0.0
    }

    /// The best g for these factors: the positive root of g²Σν/t − g(Σν − ν₀) − ν₀.
    pub fn shared_factor(&self, factors: &[f64]) -> f64 {
        if !self.has_shared_factor() {
            return 1.0;
        }
        let stated = (0..factors.len()).filter(|&p| self.weight(p) > 0.0);
        let quadratic: f64 = stated.map(|p| self.weight(p) / factors[p]).sum();
        let linear = self.total() - self.scale_dof;
        let root = linear.hypot(2.0 * (quadratic * self.scale_dof).sqrt());
        if linear > 0.0 { (linear + root) / (2.0 * quadratic) } else { 2.0 * self.scale_dof / (root - linear) }
    }

    /// The term in g alone.
    pub fn shared_penalty(&self, shared: f64) -> f64 {
        if self.has_shared_factor() { self.scale_dof * ((1.0 - shared) / shared + shared.ln()) } else { 0.0 }
    }

    /// Fitting g out takes the outer product of this vector from the expected information. Empty if g is known.
    pub fn expected_coupling(&self, factors: &[f64]) -> Vec<f64> {
        self.coupling(factors, self.scale_dof, |_| 1.0)
    }

    /// The same for the exact Hessian.
    pub fn exact_coupling(&self, factors: &[f64], shared: f64) -> Vec<f64> {
        self.coupling(factors, self.scale_dof * (2.0 - shared) / shared, |t| shared / t)
    }

    fn coupling(&self, factors: &[f64], own_curvature: f64, ratio: impl Fn(f64) -> f64) -> Vec<f64> {
        if !self.has_shared_factor() {
            return Vec::new();
        }
        let root = (self.total() + own_curvature).sqrt();
        let entry =
            |(p, &t): (usize, &f64)| if self.weight(p) > 0.0 { self.weight(p) * ratio(t) / t / root } else { 0.0 };
        factors.iter().enumerate().map(entry).collect()
    }

    /// Moves the start towards the maximum by the fixed-point iteration. It scales all the sizes together from its first
    /// step, where Newton's method could blame a few sources, and end at another maximum.
    pub fn approach(&self, likelihood: &dyn Likelihood, space: &mut SearchSpace) -> Result<()> {
        const NEAR: f64 = 1e-3;
        const MOST_ROUNDS: usize = 200;
        let mut shared = self.shared_factor(&space.start);
        let mut factors = space.start.clone();
        for _ in 0..MOST_ROUNDS {
            let Some(evaluation) = likelihood.at(&factors, true)? else { break };
            space.start.clone_from(&factors);
            let (traces, quadratics) = (evaluation.traces(), evaluation.quadratics());
            let total = |terms: &[f64]| -> f64 {
                (0..terms.len()).filter(|&p| self.weight(p) > 0.0).map(|p| space.start[p] * terms[p]).sum()
            };
            shared = (self.scale_dof + shared * total(&quadratics)) / (self.scale_dof + total(&traces));
            let mut is_near = true;
            for (p, t) in factors.iter_mut().enumerate().filter(|(p, _)| space.active[*p]) {
                let next = (self.dof[p] * shared + *t * *t * quadratics[p]) / (self.dof[p] + *t * traces[p]);
                if !(next > 0.0 && next.is_finite()) {
                    return Ok(());
                }
                is_near &= (next - *t).abs() <= NEAR * (*t + space.offset[p]);
                *t = next.max(space.floor[p]);
            }
            if is_near {
                break;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn with_no_opinion_of_its_own_the_shared_factor_is_the_harmonic_mean_of_the_stated_sources() {
        let stated = StatedSizes { dof: &[2.0, 6.0, 0.0, f64::INFINITY], scale_dof: 0.0 };
        assert_close(&[stated.shared_factor(&[1.0, 3.0, 50.0, 1.0])], &[2.0], 1e-15);
    }
}
