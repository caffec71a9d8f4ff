//! Lambert's W on every branch, by Halley's iteration from the starts of Corless and others.

use std::f64::consts::{E, TAU};

use pulp::Simd;

use super::complex::Complex;
use crate::vector::lanes::{Lanes, Mask};

/// 1/e, as a double and the rest.
const INVERSE_E: [f64; 2] = [0.36787944117144233, -1.2428753672788363e-17];
/// W in p = ±√(2(ez + 1)), about the branch point.
const BRANCH_SERIES: [f64; 8] =
    [-1.0, 1.0, -1.0 / 3.0, 11.0 / 72.0, -43.0 / 540.0, 769.0 / 17280.0, -221.0 / 8505.0, 680863.0 / 43545600.0];
/// Within this of the branch point the series is the start, and within the second it is exact and iterating is not.
const SERIES_STARTS: f64 = 0.3;
const SERIES_IS_EXACT: f64 = 1e-4;
/// Within this of ½ the principal branch starts from ln(1 + z), since ln z passes through zero there.
const AROUND_THE_ORIGIN: f64 = 1.5;
/// The iteration triples the digits, so a step this small leaves only rounding.
const SETTLED: f64 = 1e-7;
const MOST_STEPS: usize = 50;

#[inline(always)]
fn log<S: Simd>(z: Complex<S>) -> Complex<S> {
    let size = z.size();
    let shape = Complex { re: z.re / size, im: z.im / size };
    Complex { re: shape.norm().log().mul_add(0.5, size.log()), im: z.im.atan2(z.re) }
}

#[inline(always)]
fn sqrt<S: Simd>(z: Complex<S>) -> Complex<S> {
    let larger = ((z.norm().sqrt() + z.re.abs()) * 0.5).sqrt();
    let smaller = z.im.abs() * 0.5 / larger;
    let is_right = z.re.at_least(0.0);
    Complex { re: is_right.select(larger, smaller), im: is_right.select(smaller, larger).times_sign_of(z.im) }
}

/// `offset` is z + 1/e. Also says where the start needs no iteration.
#[inline(always)]
fn start<S: Simd>(z: Complex<S>, offset: Complex<S>, branch: Lanes<S>) -> (Complex<S>, Mask<S>) {
    let is_principal = branch.equals(0.0);
    let side = z.re.constant(1.0).times_sign_of(z.im);
    // The branch that meets the principal one at −1/e is −1 above the axis, and 1 below it.
    let is_adjacent = branch.equals(-side);
    let is_beside_cut = z.re.below(-INVERSE_E[0]) & z.im.abs().below(SERIES_STARTS * 2.0);
    let is_central = is_principal & z.plus(-0.5).norm().below(AROUND_THE_ORIGIN * AROUND_THE_ORIGIN) & !is_beside_cut;
    let mut logarithm = log(z.plus(is_central.select(1.0, 0.0)));
    logarithm.im = branch.mul_add(TAU, logarithm.im);
    let is_real = is_adjacent & z.im.equals(0.0) & z.re.below(0.0) & offset.re.at_least(0.0);
    logarithm.im = is_real.select(0.0, logarithm.im);
    let asymptotic = logarithm - log(logarithm.times(is_real.select(-1.0, 1.0)));
    let p = sqrt(offset.times(2.0 * E)).times(is_principal.select(1.0, -1.0));
    let is_close = offset.norm().below(SERIES_STARTS * SERIES_STARTS)
        | (is_principal & is_beside_cut & offset.norm().below(SERIES_STARTS));
    let takes_series = (is_principal | is_adjacent) & is_close;
    let guess = p.polynomial(&BRANCH_SERIES).or(takes_series, logarithm.or(is_central, asymptotic));
    (guess, takes_series & offset.size().below(SERIES_IS_EXACT))
}

/// The real and imaginary parts of W(x + iy) on a `branch`, and then those of its derivative.
#[inline(always)]
pub fn lambertw<S: Simd>(x: Lanes<S>, y: Lanes<S>, branch: Lanes<S>) -> [Lanes<S>; 4] {
    let branch = (branch + 0.5).floor();
    let z = Complex { re: x, im: y };
    let (mut w, mut is_settled) = start(z, z.plus(INVERSE_E[0]).plus(INVERSE_E[1]), branch);
    for _ in 0..MOST_STEPS {
        // In two halves, exp(−w) stays in range.
        let half = w.times(-0.5).exp();
        let miss = w - z * half * half;
        let above = w.plus(1.0);
        let step = miss * above * (above * above - (w.plus(2.0) * miss).times(0.5)).inverse();
        w = w.or(is_settled, w - step);
        is_settled = is_settled | !step.size().above(w.size().minimum(above.size()) * SETTLED);
        if is_settled.all() {
            break;
        }
    }
    let at_zero = Complex { re: branch.equals(0.0).select(x, f64::NEG_INFINITY), im: x.constant(0.0) };
    let at_infinity = Complex { re: z.size(), im: branch.mul_add(TAU, y.atan2(x)) };
    let w = at_zero.or(z.size().equals(0.0), at_infinity.or(z.size().equals(f64::INFINITY), w));
    let slope = w.times(-1.0).exp() * w.plus(1.0).inverse();
    [w.re, w.im, slope.re, slope.im]
}
