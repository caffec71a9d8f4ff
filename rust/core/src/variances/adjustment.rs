//! The estimators of a budget's factors (Cohen and Tuninsky).

use super::likelihood::{Evaluation, Likelihood, SearchSpace};
use super::newton::{Criterion, minimise};
use super::root::{Sample, find_root};
use super::{Budget, DOES_NOT_SETTLE, FALLS_TO_ZERO, residual_estimator};
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// Eq. 9: the stated sizes.
    Fixed,
    /// One factor, χ²/ν, on every source.
    Birge,
    /// Eq. 24.
    MinVariance,
    /// Eq. 15, which makes the restricted likelihood stationary.
    Reml,
    /// Eq. 13.
    Residual,
    /// The least Σ(t − 1)² that gives χ² = ν.
    LeastChange,
}

pub(super) fn no_solution<T>(reason: &'static str, variance: Option<usize>) -> Result<T> {
    Err(Error::NoSolution { reason, variance })
}

pub(super) fn evaluation<'a>(likelihood: &'a dyn Likelihood, factors: &[f64]) -> Result<Box<dyn Evaluation + 'a>> {
    likelihood
        .at(factors, true)?
        .map_or_else(|| no_solution("the adjusted covariance is not positive definite", None), Ok)
}

/// The factor on each source's variance, for a linearised fit with `nu` degrees of freedom.
pub(super) fn adjust(
    budget: &Budget,
    likelihood: &dyn Likelihood,
    mut space: SearchSpace,
    nu: f64,
    tolerance: f64,
) -> Result<Vec<f64>> {
    let stated = vec![1.0; budget.count()];
    let birge = || match evaluation(likelihood, &stated)?.chi2() / nu {
        ratio if ratio.is_normal() && nu > 0.0 => Ok(ratio),
        _ => no_solution("the model fits the data exactly, so they say nothing about their errors", None),
    };
    match budget.method {
        Method::Fixed => Ok(stated),
        Method::Birge => Ok(vec![birge()?; budget.count()]),
        Method::MinVariance => min_variance(likelihood, &budget.dof, nu),
        Method::Reml => {
            let stated = budget.stated_sizes();
            if stated.has_shared_factor() {
                if stated.scale_dof == 0.0 {
                    birge()?;
                }
                stated.approach(likelihood, &mut space)?;
            }
            minimise(likelihood, &space, Criterion::Likelihood { restricted: true, stated }, tolerance)
        }
        Method::Residual => residual_estimator::solve(likelihood, &budget.dof, &space.start),
        Method::LeastChange => least_change(likelihood, space, birge()?, nu),
    }
}

/// Solves t = νₚ/(νₚ + ν − χ²), with χ² taken at those factors.
///
/// The unknown is the logarithm of the factor of the source with the fewest degrees of freedom. χ² falls as it rises.
fn min_variance(likelihood: &dyn Likelihood, dof: &[f64], nu: f64) -> Result<Vec<f64>> {
    /// The logarithm of a factor of 10¹⁰, which is taken for infinity.
    const LARGEST: f64 = 23.0;
    const TOLERANCE: f64 = 1e-13;
    let least = dof.iter().copied().fold(f64::INFINITY, f64::min);
    if least.is_infinite() {
        return Ok(vec![1.0; dof.len()]);
    }
    let gap = |unknown: f64| least * (-unknown).exp();
    let factors = |unknown| {
        dof.iter()
            .map(|&own| if own.is_finite() { own / (own - least + gap(unknown)) } else { 1.0 })
            .collect::<Vec<_>>()
    };
    let excess = |unknown| Ok(evaluation(likelihood, &factors(unknown))?.chi2() - (nu + least - gap(unknown)));
    // χ² = 0 is one end of the range. The other is found by doubling.
    let mut low = (least / (least + nu)).ln();
    let mut at_low: f64 = excess(low)?;
    let mut high: f64 = 0.0;
    let mut at_high: f64 = excess(high)?;
    while at_high > 0.0 {
        if high >= LARGEST {
            return no_solution("a variance grows without limit", dof.iter().position(|&own| own == least));
        }
        low = high;
        at_low = at_high;
        high = (2.0 * high + 1.0).min(LARGEST);
        at_high = excess(high)?;
    }
    let bracket = [Sample { place: low, value: at_low }, Sample { place: high, value: at_high }];
    find_root(excess, bracket, TOLERANCE * nu.min(least), TOLERANCE).map(factors)
}

/// By the method of multipliers.
fn least_change(likelihood: &dyn Likelihood, mut space: SearchSpace, birge: f64, nu: f64) -> Result<Vec<f64>> {
    /// The first weight of the constraint for each source: enough to dominate Σ(t − 1)².
    const FIRST_PENALTY: f64 = 20.0;
    /// The weight grows by this whenever a round leaves more than `SUFFICIENT_FALL` of the constraint's excess.
    const PENALTY_GROWTH: f64 = 5.0;
    const SUFFICIENT_FALL: f64 = 0.2;
    /// Of the inner minimisation, relative to the weight, and of ln(χ²/ν).
    const INNER_TOLERANCE: f64 = 1e-15;
    const TOLERANCE: f64 = 1e-10;
    /// A factor this far below the Birge ratio is on its way to zero.
    const COLLAPSED: f64 = 1e-6;
    const MOST_ROUNDS: usize = 60;
    let count = space.start.len();
    space.start.fill(birge);
    space.active.fill(true);
    let mut multiplier = 0.0;
    let mut penalty_weight = FIRST_PENALTY * count as f64 * birge.max(1.0).powi(2);
    let mut last_excess = f64::INFINITY;
    for _ in 0..MOST_ROUNDS {
        let criterion = Criterion::LeastChange { target: nu, multiplier, penalty_weight };
        space.start = minimise(likelihood, &space, criterion, INNER_TOLERANCE * penalty_weight)?;
        if let Some(p) = space.start.iter().position(|&t| t < COLLAPSED * birge.min(1.0)) {
            return no_solution(FALLS_TO_ZERO, Some(p));
        }
        let excess = (evaluation(likelihood, &space.start)?.chi2() / nu).ln();
        if excess.abs() < TOLERANCE {
            return Ok(space.start);
        }
        multiplier += penalty_weight * excess;
        if excess.abs() > SUFFICIENT_FALL * last_excess {
            penalty_weight *= PENALTY_GROWTH;
        }
        last_excess = excess.abs();
    }
    no_solution(DOES_NOT_SETTLE, None)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Context;
    use crate::testing::assert_close;
    use crate::variances::reference::TwoGroups;

    const NU: f64 = 2.0 * TwoGroups::DOF;
    const DOF: [f64; 2] = [4.0, 10.0];

    fn factors(method: Method) -> Vec<f64> {
        let (budget, context) = (TwoGroups::budget(DOF, method), Context::default());
        let likelihood = TwoGroups::likelihood(&budget, &context);
        adjust(&budget, &*likelihood, likelihood.search_space(None), NU, 1e-12).unwrap()
    }

    fn chi2(factors: &[f64]) -> f64 {
        TwoGroups::SQUARES[0] / factors[0] + TwoGroups::SQUARES[1] / factors[1]
    }

    #[test]
    fn the_birge_ratio_scales_every_source() {
        assert_close(&factors(Method::Birge), &[chi2(&[1.0, 1.0]) / NU; 2], 1e-12);
    }

    #[test]
    fn reml_pools_the_stated_variance_with_the_observed_one() {
        let pooled = [0, 1].map(|p| (DOF[p] + TwoGroups::SQUARES[p]) / (DOF[p] + TwoGroups::DOF));
        assert_close(&factors(Method::Reml), &pooled, 1e-9);
    }

    #[test]
    fn the_residual_estimator_corrects_the_squares_for_their_leverage() {
        let expected = [0, 1].map(|p| (DOF[p] + TwoGroups::SQUARES[p] / 0.75) / (DOF[p] + 4.0));
        assert_close(&factors(Method::Residual), &expected, 1e-9);
    }

    #[test]
    fn the_minimum_variance_factors_solve_their_equation() {
        let found = factors(Method::MinVariance);
        assert_close(&found, &DOF.map(|own| own / (own + NU - chi2(&found))), 1e-10);
    }

    #[test]
    fn the_least_change_meets_its_constraint_and_lagranges_condition() {
        let found = factors(Method::LeastChange);
        assert_close(&[chi2(&found)], &[NU], 1e-9);
        let [first, second] = [0, 1].map(|p| (found[p] - 1.0) * found[p].powi(2) / TwoGroups::SQUARES[p]);
        assert_close(&[first], &[second], 1e-5);
    }
}
