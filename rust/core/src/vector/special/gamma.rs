//! The gamma function, its logarithm and its logarithmic derivative.

use std::f64::consts::PI;

use pulp::Simd;

use crate::vector::lanes::{Lanes, ROUNDER};

/// ln Γ(2 + r)/r in 2r, for |r| ≤ ½.
const LOG_GAMMA: [f64; 19] = [
    0.42278433509846713,
    0.16123351671205663,
    -0.016838075263299526,
    0.0025726010534725475,
    -0.0004615969392919965,
    9.032844784482085e-05,
    -1.8636779872571238e-05,
    3.981793089152702e-06,
    -8.716982577147836e-07,
    1.9425326866834958e-07,
    -4.3873353209819413e-08,
    1.0012495486246804e-08,
    -2.3043733412297016e-09,
    5.352422368894483e-10,
    -1.2475047214537376e-10,
    2.807778288259308e-11,
    -6.59958014835239e-12,
    2.126623574915764e-12,
    -5.043453967888303e-13,
];
/// From here Stirling's series is exact to rounding.
const LARGE: f64 = MOST_SHIFTS as f64;
const MOST_SHIFTS: usize = 10;
/// B₂ₖ/(2k(2k − 1)), with B the Bernoulli numbers.
const STIRLING: [f64; 8] = [
    1.0 / 12.0,
    -1.0 / 360.0,
    1.0 / 1260.0,
    -1.0 / 1680.0,
    1.0 / 1188.0,
    -691.0 / 360360.0,
    1.0 / 156.0,
    -3617.0 / 122400.0,
];
/// B₂ₖ/2k, from the derivative of that series.
const DIGAMMA: [f64; 8] = {
    let mut terms = STIRLING;
    let mut k = 0;
    while k < terms.len() {
        terms[k] *= (2 * k + 1) as f64;
        k += 1;
    }
    terms
};
const ROOT_TWO_PI: f64 = 2.5066282746310007;
const LOG_ROOT_TWO_PI: f64 = 0.9189385332046728;
/// Γ overflows a little above this.
const GAMMA_IN_RANGE: f64 = 171.0;
/// The logarithm's formula is in range below this.
const LOG_GAMMA_IN_RANGE: f64 = 1e300;

/// Γ(x) = exp(`log_core`) · `above`/`below`, for 0 < x ≤ `LARGE`.
struct Reduced<S: Simd> {
    log_core: Lanes<S>,
    above: Lanes<S>,
    below: Lanes<S>,
}

#[inline(always)]
fn reduce<S: Simd>(x: Lanes<S>) -> Reduced<S> {
    let whole = x + ROUNDER - ROUNDER;
    let rest = x - whole;
    let mut above = x.constant(1.0);
    for k in 2..MOST_SHIFTS {
        above = above * whole.above(k as f64).select(rest + k as f64, 1.0);
    }
    let below = whole.equals(0.0).select(x.mul_add(x, x), whole.equals(1.0).select(x, 1.0));
    Reduced { log_core: rest * (rest + rest).polynomial(&LOG_GAMMA), above, below }
}

#[inline(always)]
fn stirling_correction<S: Simd>(x: Lanes<S>) -> Lanes<S> {
    let inverse = 1.0 / x;
    (inverse * inverse).polynomial(&STIRLING) * inverse
}

#[inline(always)]
pub fn gamma<S: Simd>(x: Lanes<S>) -> Lanes<S> {
    let Reduced { log_core, above, below } = reduce(x.clamp(0.0, LARGE));
    let mut value = log_core.exp() * above / below;
    if !x.below(LARGE).all() {
        let large = x.clamp(LARGE, GAMMA_IN_RANGE);
        // The whole power would overflow before Γ does.
        let root = large.pow(large.mul_add(0.5, -0.25));
        let stirling = root * (-large).exp() * root * (stirling_correction(large).exp() * ROOT_TWO_PI);
        value = x.below(LARGE).select(value, stirling);
    }
    value.or_scalar(x.above(0.0) & x.below(GAMMA_IN_RANGE), x, x, |x, _| libm::tgamma(x))
}

/// ln |Γ(x)|.
#[inline(always)]
pub fn gammaln<S: Simd>(x: Lanes<S>) -> Lanes<S> {
    let Reduced { log_core, above, below } = reduce(x.clamp(0.0, LARGE));
    let is_small = x.below(LARGE);
    // One of the two factors is 1.
    let is_raised = below.equals(1.0);
    let logarithm = is_small.select(is_raised.select(above, below), x).log();
    let small = log_core + is_raised.select(logarithm, -logarithm);
    let large = (x - 0.5).mul_add(logarithm - 1.0, stirling_correction(x) + (LOG_ROOT_TWO_PI - 0.5));
    let is_ordinary = x.above(0.0) & x.below(LOG_GAMMA_IN_RANGE);
    is_small.select(small, large).or_scalar(is_ordinary, x, x, |x, _| if x.is_infinite() { x } else { libm::lgamma(x) })
}

#[inline(always)]
pub fn digamma<S: Simd>(x: Lanes<S>) -> Lanes<S> {
    let is_negative = x.below(0.0);
    let mut raised = is_negative.select(1.0 - x, x);
    // ψ(x) = ψ(x + 1) − 1/x, with the fractions summed over one denominator.
    let mut numerator = x.constant(0.0);
    let mut denominator = x.constant(1.0);
    for _ in 0..MOST_SHIFTS {
        let is_small = raised.below(LARGE);
        numerator = is_small.select(numerator.mul_add(raised, denominator), numerator);
        denominator = is_small.select(denominator * raised, denominator);
        raised = is_small.select(raised + 1.0, raised);
    }
    let inverse = 1.0 / raised;
    let correction = (inverse * inverse).polynomial(&DIGAMMA).mul_add(inverse, 0.5) * inverse;
    let value = raised.log() - correction - numerator / denominator;
    if (!is_negative).all() {
        return value;
    }
    is_negative.select(value - PI / ((x - (x + 0.5).floor()) * PI).tan(), value)
}
