//! The circular functions and their inverses. The polynomials are made as in `exponential`.
#![allow(clippy::unreadable_literal)]

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2, FRAC_PI_4, PI, SQRT_2};

use pulp::Simd;

use super::lanes::{Lanes, Mask, ROUNDER, SIGN_BIT};

/// π/2 in parts of 33 bits, so that their multiples below 2²⁰ are exact.
#[allow(clippy::approx_constant)]
const HALF_PI: [f64; 4] = [1.5707963267341256, 6.077100506303966e-11, 2.0222662487111665e-21, 8.4784276603689e-32];
/// The angles that have fewer than 2²⁰ quarter turns.
const REDUCIBLE: f64 = 1.6e6;
/// Sides between these give a quotient and a sum that neither underflow nor overflow.
const SHORTEST_SIDE: f64 = 1e-300;
const LONGEST_SIDE: f64 = 1e300;

/// (sin r − r)/r³ in r², for |r| ≤ π/4.
const SIN: [f64; 6] = [
    -0.16666666666666666,
    0.008333333333330827,
    -0.0001984126983657571,
    2.755731600817155e-06,
    -2.505111227257324e-08,
    1.591672619388911e-10,
];

/// (cos r − 1 + r²/2)/r⁴ in r², for |r| ≤ π/4.
const COS: [f64; 6] = [
    0.041666666666666664,
    -0.0013888888888887322,
    2.4801587298651292e-05,
    -2.755731721268659e-07,
    2.0876134024090145e-09,
    -1.1381754653662795e-11,
];

/// (atan t − t)/t³ in t², for |t| ≤ tan(π/8).
const ATAN: [f64; 11] = [
    -0.3333333333333333,
    0.1999999999999548,
    -0.14285714284657894,
    0.11111111014561013,
    -0.09090904549884611,
    0.0769218253511664,
    -0.06664502215671353,
    0.05858068756860806,
    -0.05085030492807691,
    0.03921955253246738,
    -0.019162068915809672,
];

impl<S: Simd> Lanes<S> {
    /// Writes self as nπ/2 + r, and returns n + `ROUNDER`, sin r and cos r.
    #[inline(always)]
    fn quadrant(self) -> (Self, Self, Self) {
        let shifted = self.mul_add(FRAC_2_PI, ROUNDER);
        let n = shifted - ROUNDER;
        let mut r = self;
        for part in HALF_PI {
            r = n.mul_add(-part, r);
        }
        let square = r * r;
        let sin = square.polynomial(&SIN).mul_add(square * r, r);
        let cos = square.polynomial(&COS).mul_add(square, -0.5).mul_add(square, 1.0);
        (shifted, sin, cos)
    }

    /// Whether n is odd, from n + `ROUNDER`.
    #[inline(always)]
    pub fn is_odd(self) -> Mask<S> {
        self.map_bits(|bits| (bits << SIGN_BIT) | 1f64.to_bits()).below(0.0)
    }

    #[inline(always)]
    fn sin_after(self, quarter_turns: f64, scalar: fn(f64, f64) -> f64) -> Self {
        let (shifted, sin, cos) = self.quadrant();
        let shifted = shifted + quarter_turns;
        // The second bit of n gives the sign.
        let value = shifted.is_odd().select(cos, sin).times_sign_of(shifted.map_bits(|bits| bits << (SIGN_BIT - 1)));
        value.or_scalar(self.abs().below(REDUCIBLE), self, self, scalar)
    }

    #[inline(always)]
    pub fn sin(self) -> Self {
        self.sin_after(0.0, |x, _| libm::sin(x))
    }

    #[inline(always)]
    pub fn cos(self) -> Self {
        self.sin_after(1.0, |x, _| libm::cos(x))
    }

    #[inline(always)]
    pub fn tan(self) -> Self {
        let (shifted, sin, cos) = self.quadrant();
        let odd = shifted.is_odd();
        let value = odd.select(-cos, sin) / odd.select(sin, cos);
        value.or_scalar(self.abs().below(REDUCIBLE), self, self, |x, _| libm::tan(x))
    }

    /// The angle of the point (x, self).
    #[inline(always)]
    pub fn atan2(self, x: Self) -> Self {
        let steep = self.abs().above(x.abs());
        let small = steep.select(x, self).abs();
        let large = steep.select(self, x).abs();
        let turned = small.above(large * (SQRT_2 - 1.0));
        let t = turned.select(small - large, small) / turned.select(small + large, large);
        let square = t * t;
        let angle = square.polynomial(&ATAN).mul_add(square * t, t) + turned.select(FRAC_PI_4, 0.0);
        let angle = steep.select(FRAC_PI_2 - angle, angle);
        let angle = x.below(0.0).select(PI - angle, angle).times_sign_of(self);
        angle.or_scalar(large.above(SHORTEST_SIDE) & (small + large).below(LONGEST_SIDE), self, x, libm::atan2)
    }

    /// √(1 − x²), without the cancellation near ±1.
    #[inline(always)]
    fn other_side(self) -> Self {
        ((1.0 - self) * (1.0 + self)).sqrt()
    }

    #[inline(always)]
    pub fn asin(self) -> Self {
        self.atan2(self.other_side())
    }

    #[inline(always)]
    pub fn acos(self) -> Self {
        self.other_side().atan2(self)
    }
}

#[cfg(test)]
mod tests {
    use crate::expression::Op;
    use crate::vector::testing::{check_binary, check_unary};

    #[test]
    fn the_circular_functions_and_their_inverses_match_libm() {
        check_unary(Op::Sin, libm::sin);
        check_unary(Op::Cos, libm::cos);
        check_unary(Op::Tan, libm::tan);
        check_unary(Op::Arcsin, libm::asin);
        check_unary(Op::Arccos, libm::acos);
        check_binary(Op::Arctan2, libm::atan2);
    }
}
