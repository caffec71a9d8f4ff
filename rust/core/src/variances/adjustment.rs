//! The estimators of a budget's factors (Cohen and Tuninsky).

use super::Budget;
use super::likelihood::{Evaluation, Likelihood, SearchSpace};
use super::newton::{Criterion, minimise};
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

fn no_solution<T>(reason: &'static str, variance: Option<usize>) -> Result<T> {
    Err(Error::NoSolution { reason, variance })
}

fn evaluation<'a>(likelihood: &'a dyn Likelihood, factors: &[f64]) -> Result<Box<dyn Evaluation + 'a>> {
    likelihood
        .at(factors, true)?
        .map_or_else(|| no_solution("the adjusted covariance is not positive definite", None), Ok)
}

/// The factor on each source's variance, for a linearised fit with `nu` degrees of freedom.
pub(super) fn adjust(
    budget: &Budget,
    likelihood: &dyn Likelihood,
    space: SearchSpace,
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
            minimise(likelihood, &space, Criterion::Likelihood { restricted: true, dof: &budget.dof }, tolerance)
        }
        Method::Residual => residual(likelihood, &budget.dof, space.start),
        Method::LeastChange => least_change(likelihood, space, birge()?, nu),
    }
}

/// Solves t = νₚ/(νₚ + ν − χ²), with χ² taken at those factors.
///
/// The unknown is the logarithm of the factor of the source with the fewest degrees of freedom. χ² falls as it rises.
fn min_variance(likelihood: &dyn Likelihood, dof: &[f64], nu: f64) -> Result<Vec<f64>> {
    const LARGEST: f64 = 23.0;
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
    let (mut high, mut above, mut below): (f64, f64, f64) = (0.0, excess(low)?, excess(0.0)?);
    while below > 0.0 {
        if high >= LARGEST {
            return no_solution("a variance grows without limit", dof.iter().position(|&own| own == least));
        }
        (low, above, high) = (high, below, (2.0 * high + 1.0).min(LARGEST));
        below = excess(high)?;
    }
    // The Illinois form of false position.
    for _ in 0..100 {
        if below.abs() <= 1e-13 * nu.min(least) || (high - low).abs() <= 1e-13 {
            break;
        }
        let middle = high - below * (high - low) / (below - above);
        let value = excess(middle)?;
        (low, above) = if value * below < 0.0 { (high, below) } else { (low, above / 2.0) };
        (high, below) = (middle, value);
    }
    Ok(factors(high))
}

/// Iterates Eq. 13.
fn residual(likelihood: &dyn Likelihood, dof: &[f64], mut factors: Vec<f64>) -> Result<Vec<f64>> {
    let mut restless = 0;
    for _ in 0..2000 {
        let (observed, expected) = evaluation(likelihood, &factors)?.residual_terms();
        let mut change = 0.0;
        for (p, t) in factors.iter_mut().enumerate().filter(|(p, _)| dof[*p].is_finite()) {
            let next = (dof[p] + *t * *t * observed[p]) / (dof[p] + *t * expected[p]);
            if !(next > 0.0 && next.is_finite()) {
                return no_solution("an estimate of a variance turns negative or divides by zero", Some(p));
            }
            if (next / *t - 1.0).abs() > change {
                (change, restless) = ((next / *t - 1.0).abs(), p);
            }
            *t = next;
        }
        if change < 1e-11 {
            return Ok(factors);
        }
    }
    no_solution("the variances do not settle", Some(restless))
}

/// By the method of multipliers.
fn least_change(likelihood: &dyn Likelihood, mut space: SearchSpace, birge: f64, nu: f64) -> Result<Vec<f64>> {
    let count = space.start.len();
    space.start.fill(birge);
    space.active.fill(true);
    let (mut multiplier, mut stiffness, mut last) = (0.0, 20.0 * count as f64 * birge.max(1.0).powi(2), f64::INFINITY);
    for _ in 0..60 {
        let criterion = Criterion::LeastChange { target: nu, multiplier, stiffness };
        space.start = minimise(likelihood, &space, criterion, 1e-15 * stiffness)?;
        if let Some(p) = space.start.iter().position(|&t| t < 1e-6 * birge.min(1.0)) {
            return no_solution("a variance that must be positive falls to zero", Some(p));
        }
        let excess = (evaluation(likelihood, &space.start)?.chi2() / nu).ln();
        if excess.abs() < 1e-10 {
            return Ok(space.start);
        }
        multiplier += stiffness * excess;
        stiffness *= if excess.abs() > 0.2 * last { 5.0 } else { 1.0 };
        last = excess.abs();
    }
    no_solution("the variances do not settle", None)
}
