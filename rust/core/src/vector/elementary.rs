//! The error functions, and the piecewise functions with numpy's treatment of NaN.
//! The polynomials are made as in `exponential`.
#![allow(clippy::unreadable_literal)]

use pulp::Simd;

use super::lanes::Lanes;

/// erf(x)/x in x², for |x| ≤ 1.
#[allow(clippy::approx_constant)]
const ERF: [f64; 12] = [
    1.1283791670955126,
    -0.37612638903183543,
    0.11283791670945006,
    -0.02686617064323777,
    0.0052239776071164225,
    -0.0008548325975389692,
    0.00012055294904839707,
    -1.492473690741966e-05,
    1.6447424703317362e-06,
    -1.6208483801871705e-07,
    1.3720064546777686e-08,
    -7.795898827002142e-10,
];

/// (1 + 2x) exp(x²) erfc(x) in (x − 4)/(x + 4), for 0 ≤ x ≤ 28.
const ERFC: [f64; 22] = [
    1.2329951186255526,
    -0.13962111684056255,
    0.015379652102606133,
    0.06809705425470212,
    -0.10103906603558063,
    0.09373283499798463,
    -0.06633036582729279,
    0.03716751554242076,
    -0.016197733895959854,
    0.005031969952329153,
    -0.0007577743061693371,
    -0.00019925669640425623,
    0.00015062567141369432,
    -2.4398609353512906e-05,
    -1.1232086023404734e-05,
    5.706827475068264e-06,
    3.0994402010831546e-07,
    -8.187662562915786e-07,
    5.883230632914435e-08,
    1.0181247475149971e-07,
    -9.456271524915692e-09,
    -8.906208663934622e-09,
];

/// The centre of the map from x to the variable of `ERFC`.
const ERFC_CENTRE: f64 = 4.0;
/// Beyond these, erf rounds to one and erfc to zero.
const ERF_SATURATES: f64 = 7.0;
const ERFC_VANISHES: f64 = 28.0;
/// Below this, 1 − erf loses no digit.
const ERFC_FROM_ERF: f64 = 0.5;

impl<S: Simd> Lanes<S> {
    /// exp(x²) erfc(x), for 0 ≤ x ≤ `ERFC_VANISHES`.
    #[inline(always)]
    pub fn scaled_erfc(self) -> Self {
        ((self - ERFC_CENTRE) / (self + ERFC_CENTRE)).polynomial(&ERFC) / self.mul_add(2.0, 1.0)
    }

    /// erfc(min(|self|, limit)).
    #[inline(always)]
    fn erfc_of_size(self, limit: f64) -> Self {
        let x = self.abs().clamp(0.0, limit);
        let (square, square_tail) = x.two_product(x);
        x.scaled_erfc() * (-square).exp_with_tail(Some(-square_tail))
    }

    #[inline(always)]
    pub fn erf(self) -> Self {
        let far = (1.0 - self.erfc_of_size(ERF_SATURATES)).times_sign_of(self);
        self.abs().below(1.0).select(self * (self * self).polynomial(&ERF), far)
    }

    #[inline(always)]
    pub fn erfc(self) -> Self {
        let tail = self.erfc_of_size(ERFC_VANISHES);
        let far = self.below(0.0).select(2.0 - tail, tail);
        self.abs().below(ERFC_FROM_ERF).select(1.0 - self * (self * self).polynomial(&ERF), far)
    }

    /// self × ln y, but 0 where self is.
    #[inline(always)]
    pub fn xlogy(self, y: Self) -> Self {
        (self.equals(0.0) & y.equals(y)).select(0.0, self * y.log())
    }

    #[inline(always)]
    pub fn sign(self) -> Self {
        self.above(0.0).select(1.0, self.below(0.0).select(-1.0, self.abs()))
    }

    #[inline(always)]
    pub fn floor(self) -> Self {
        /// 2⁵², from which every double is a whole number.
        const WHOLE: f64 = 4_503_599_627_370_496.0;
        let nearest = (self.abs() + WHOLE - WHOLE).times_sign_of(self);
        self.abs().below(WHOLE).select(nearest - nearest.above(self).select(1.0, 0.0), self)
    }

    #[inline(always)]
    pub fn minimum(self, other: Self) -> Self {
        (self.at_most(other) | !self.equals(self)).select(self, other)
    }

    #[inline(always)]
    pub fn maximum(self, other: Self) -> Self {
        (self.at_least(other) | !self.equals(self)).select(self, other)
    }

    /// The remainder with the sign of the divisor, as in Python.
    #[inline(always)]
    pub fn remainder(self, divisor: Self) -> Self {
        let rest = self.zip_lanes(divisor, libm::fmod);
        ((rest.below(0.0) & divisor.above(0.0)) | (rest.above(0.0) & divisor.below(0.0))).select(rest + divisor, rest)
    }

    /// A product in which zero wins over infinity and NaN.
    #[inline(always)]
    pub fn chain(self, other: Self) -> Self {
        (self.equals(0.0) | other.equals(0.0)).select(0.0, self * other)
    }
}

#[cfg(test)]
mod tests {
    use crate::expression::Op;
    use crate::vector::testing::{check_binary, check_unary};

    #[test]
    fn the_error_functions_match_libm() {
        check_unary(Op::Erf, libm::erf);
        check_unary(Op::Erfc, libm::erfc);
    }

    #[test]
    fn the_piecewise_functions_follow_numpy() {
        check_unary(Op::Floor, f64::floor);
        check_unary(Op::Sign, |a| if a == 0.0 { 0.0 } else { a.signum() });
        check_binary(Op::Minimum, |a, b| if a.is_nan() || b.is_nan() { f64::NAN } else { a.min(b) });
        check_binary(Op::Maximum, |a, b| if a.is_nan() || b.is_nan() { f64::NAN } else { a.max(b) });
    }
}
