//! Exponentials, logarithms, powers and the hyperbolic functions.
//!
//! Each polynomial is a Chebyshev fit, made in 60-digit arithmetic, to the function and range that its comment gives.
#![allow(clippy::unreadable_literal)]

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E, LOG10_E};

use pulp::Simd;

use super::lanes::{Lanes, Mask, ROUNDER};

/// ln 2 in two parts. The first has 32 bits, so its multiples are exact.
const LN_2_HIGH: f64 = 0.6931471803691238;
const LN_2_LOW: f64 = 1.9082149292705877e-10;

/// What the nearest doubles leave of ⅔, log₂e and log₁₀e.
const TWO_THIRDS_LOW: f64 = 3.700743415417188e-17;
const LOG2_E_LOW: f64 = 2.0355273740931033e-17;
const LOG10_E_LOW: f64 = 1.098319650216765e-17;

/// The layout of a double.
const FRACTION_BITS: u32 = 52;
const EXPONENT_BIAS: u32 = 1023;

/// Within this of zero, exp is a normal number with room to spare. The hyperbolic functions stay inside that.
const EXP_ORDINARY: f64 = 700.0;
const HYPERBOLIC_ORDINARY: f64 = 699.0;
/// Beyond these, exp rounds to zero and to infinity, expm1 to −1, and tanh to 1.
const EXP_VANISHES: f64 = -746.0;
const EXP_OVERFLOWS: f64 = 710.0;
const EXPM1_SATURATES: f64 = -50.0;
const TANH_SATURATES: f64 = 20.0;
/// A larger exponent needs more bits of the logarithm than `long_log_times` has.
const LARGEST_EXPONENT: f64 = 1e9;
/// Above this, asinh x is ln 2x to the last bit.
const ASINH_ASYMPTOTIC: f64 = 1e9;
/// Below this, a square does not overflow.
const SQUARABLE: f64 = 1e150;

/// (eʳ − 1 − r)/r² for |r| ≤ ½ ln 2.
const EXP: [f64; 10] = [
    0.5000000000000001,
    0.16666666666666669,
    0.04166666666662413,
    0.008333333333330062,
    0.0013888888917213717,
    0.00019841269863053618,
    2.4801521295954376e-05,
    2.7557268459997064e-06,
    2.7620088445409746e-07,
    2.510038549551032e-08,
];

/// (2 atanh s − 2s − ⅔s³)/s⁵ in s², for |s| ≤ 3 − √8.
const LOG: [f64; 7] = [
    0.4000000000000003,
    0.2857142857133801,
    0.22222222271326808,
    0.1818180821092188,
    0.1538557746330829,
    0.1328586883754184,
    0.1291471218397585,
];

impl<S: Simd> Lanes<S> {
    /// 2ⁿ, from n + `ROUNDER`.
    #[inline(always)]
    fn power_of_two(self) -> Self {
        self.map_bits(|bits| bits.wrapping_add(EXPONENT_BIAS.into()) << FRACTION_BITS)
    }

    /// Writes exp(self + tail) as 2ⁿ(1 + q), and returns n + `ROUNDER` and q.
    #[inline(always)]
    fn exp_parts(self, tail: Option<Self>) -> (Self, Self) {
        let shifted = self.mul_add(LOG2_E, ROUNDER);
        let n = shifted - ROUNDER;
        let mut r = n.mul_add(-LN_2_LOW, n.mul_add(-LN_2_HIGH, self));
        if let Some(tail) = tail {
            r = r + tail;
        }
        (shifted, r.polynomial(&EXP).mul_add(r * r, r))
    }

    /// exp(self + tail), where `tail` holds digits that `self` has no room for.
    #[inline(always)]
    pub fn exp_with_tail(self, tail: Option<Self>) -> Self {
        if self.abs().below(EXP_ORDINARY).all() {
            let (shifted, q) = self.exp_parts(tail);
            return (q + 1.0) * shifted.power_of_two();
        }
        // Scaling in two halves overflows and underflows as it should. Lanes that must come to zero are
        // kept out of it, because processors are slow on subnormal numbers.
        let vanishes = self.below(EXP_VANISHES);
        let (shifted, q) = vanishes.select(0.0, self.clamp(EXP_VANISHES, EXP_OVERFLOWS)).exp_parts(tail);
        let half = (shifted - ROUNDER).mul_add(0.5, ROUNDER);
        vanishes.select(0.0, (q + 1.0) * half.power_of_two() * (shifted - half + ROUNDER).power_of_two())
    }

    #[inline(always)]
    pub fn exp(self) -> Self {
        self.exp_with_tail(None)
    }

    #[inline(always)]
    pub fn expm1(self) -> Self {
        let (shifted, q) = self.clamp(EXPM1_SATURATES, EXP_ORDINARY).exp_parts(None);
        let scale = shifted.power_of_two();
        q.mul_add(scale, scale - 1.0).or_scalar(self.below(EXP_ORDINARY), self, self, |x, _| libm::expm1(x))
    }

    #[inline(always)]
    fn is_positive_normal(self) -> Mask<S> {
        self.at_least(f64::MIN_POSITIVE) & self.at_most(f64::MAX)
    }

    /// Writes a positive normal number as 2ᵏ(1 + f), with 1 + f between √½ and √2, and returns k and f.
    #[inline(always)]
    fn log_parts(self) -> (Self, Self) {
        const OFFSET: u64 = 1f64.to_bits() - FRAC_1_SQRT_2.to_bits();
        let k = self.map_bits(|bits| (bits.wrapping_add(OFFSET) >> FRACTION_BITS) | ROUNDER.to_bits())
            - (ROUNDER + f64::from(EXPONENT_BIAS));
        let mantissa =
            self.map_bits(|bits| (bits.wrapping_add(OFFSET) & ((1 << FRACTION_BITS) - 1)) + FRAC_1_SQRT_2.to_bits());
        (k, mantissa - 1.0)
    }

    #[inline(always)]
    fn log_of_normal(self) -> Self {
        let (k, f) = self.log_parts();
        let s = f / (f + 2.0);
        let square = s * s;
        // ln(1 + f) = 2 atanh s, and 2s = f − sf leaves the leading term exact.
        let series = square.polynomial(&LOG).mul_add(square, 2.0 / 3.0).mul_add(square, -f);
        k.mul_add(LN_2_HIGH, f + s.mul_add(series, k * LN_2_LOW))
    }

    #[inline(always)]
    pub fn log(self) -> Self {
        self.log_of_normal().or_scalar(self.is_positive_normal(), self, self, |x, _| libm::log(x))
    }

    #[inline(always)]
    pub fn log1p(self) -> Self {
        let (sum, lost) = self.two_sum(self.constant(1.0));
        (sum.log_of_normal() + lost / sum).or_scalar(sum.is_positive_normal(), self, self, |x, _| libm::log1p(x))
    }

    /// `factor` times the logarithm of a positive normal number, as a leading part and a tail: about 65 bits.
    #[inline(always)]
    fn long_log_times(self, factor: Self) -> (Self, Self) {
        let (k, f) = self.log_parts();
        let (divisor, divisor_tail) = f.two_sum(f.constant(2.0));
        let inverse = 1.0 / divisor;
        let s = f * inverse;
        let (back, back_tail) = s.two_product(divisor);
        let s_tail = (f - back - back_tail - s * divisor_tail) * inverse;
        let (square, square_tail) = s.two_product(s);
        let (cube, cube_tail) = square.two_product(s);
        let (term, term_tail) = cube.two_product(2.0 / 3.0);
        let small = cube * square.polynomial(&LOG).mul_add(square, TWO_THIRDS_LOW)
            + square_tail.mul_add(s, cube_tail).mul_add(2.0 / 3.0, term_tail)
            + (s_tail + s_tail) * square.mul_add(square + 1.0, 1.0);
        let (series, series_tail) = (s + s).two_sum(term);
        let (log, log_tail) = (k * LN_2_HIGH).two_sum(series);
        let (log, log_tail) = log.two_sum(k.mul_add(LN_2_LOW, small + series_tail + log_tail));
        let (product, product_tail) = log.two_product(factor);
        (product, log_tail.mul_add(factor, product_tail))
    }

    /// The logarithm times a factor that is given in two parts, so that powers of the base give whole numbers.
    #[inline(always)]
    fn log_in_base(self, high: f64, low: f64, scalar: fn(f64, f64) -> f64) -> Self {
        let (product, tail) = self.long_log_times(self.constant(high));
        (product + product.mul_add(low / high, tail)).or_scalar(self.is_positive_normal(), self, self, scalar)
    }

    #[inline(always)]
    pub fn log2(self) -> Self {
        self.log_in_base(LOG2_E, LOG2_E_LOW, |x, _| libm::log2(x))
    }

    #[inline(always)]
    pub fn log10(self) -> Self {
        self.log_in_base(LOG10_E, LOG10_E_LOW, |x, _| libm::log10(x))
    }

    #[inline(always)]
    pub fn pow(self, exponent: Self) -> Self {
        let (product, tail) = self.long_log_times(exponent);
        let ordinary = self.is_positive_normal() & exponent.abs().below(LARGEST_EXPONENT);
        product.exp_with_tail(Some(tail)).or_scalar(ordinary, self, exponent, libm::pow)
    }

    #[inline(always)]
    pub fn sinh(self) -> Self {
        let grown = self.abs().clamp(0.0, HYPERBOLIC_ORDINARY).expm1();
        let size = 0.5 * (grown + grown / (grown + 1.0));
        size.times_sign_of(self).or_scalar(self.abs().below(HYPERBOLIC_ORDINARY), self, self, |x, _| libm::sinh(x))
    }

    #[inline(always)]
    pub fn cosh(self) -> Self {
        let grown = self.abs().exp();
        grown
            .mul_add(0.5, 0.5 / grown)
            .or_scalar(self.abs().below(HYPERBOLIC_ORDINARY), self, self, |x, _| libm::cosh(x))
    }

    #[inline(always)]
    pub fn tanh(self) -> Self {
        let grown = (2.0 * self.abs().clamp(0.0, TANH_SATURATES)).expm1();
        (grown / (grown + 2.0)).times_sign_of(self)
    }

    #[inline(always)]
    pub fn asinh(self) -> Self {
        let x = self.abs();
        let near = (x + x * x / (1.0 + x.mul_add(x, 1.0).sqrt())).clamp(0.0, 10.0 * ASINH_ASYMPTOTIC);
        let large = x.above(ASINH_ASYMPTOTIC);
        (large.select(x, near).log1p() + large.select(LN_2 - 1.0 / x, 0.0)).times_sign_of(self)
    }

    #[inline(always)]
    pub fn acosh(self) -> Self {
        let excess = self - 1.0;
        let size = (excess + (excess * (self + 1.0)).sqrt()).log1p();
        size.or_scalar(self.at_least(1.0) & self.below(SQUARABLE), self, self, |x, _| {
            if x >= 1.0 { libm::log(x) + LN_2 } else { f64::NAN }
        })
    }

    #[inline(always)]
    pub fn atanh(self) -> Self {
        let x = self.abs();
        (0.5 * ((x + x) / (1.0 - x)).log1p()).times_sign_of(self)
    }
}

#[cfg(test)]
mod tests {
    use crate::expression::Op;
    use crate::vector::testing::{check_binary, check_unary};

    #[test]
    fn exponentials_logarithms_and_powers_match_libm() {
        check_unary(Op::Exp, libm::exp);
        check_unary(Op::Expm1, libm::expm1);
        check_unary(Op::Log, libm::log);
        check_unary(Op::Log1p, libm::log1p);
        check_unary(Op::Log2, libm::log2);
        check_unary(Op::Log10, libm::log10);
        check_binary(Op::Power, libm::pow);
    }

    #[test]
    fn the_hyperbolic_functions_match_libm() {
        check_unary(Op::Sinh, libm::sinh);
        check_unary(Op::Cosh, libm::cosh);
        check_unary(Op::Tanh, libm::tanh);
        check_unary(Op::Arcsinh, libm::asinh);
        check_unary(Op::Arctanh, libm::atanh);
        check_unary(Op::Arccosh, |a| if a >= 1.0 { libm::acosh(a) } else { f64::NAN });
    }
}
