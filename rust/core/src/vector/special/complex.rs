//! Complex numbers in lanes, for the kernels' own use.

use std::ops::{Add, Mul, Sub};

use pulp::Simd;

use crate::vector::lanes::{Lanes, Mask, Operand};

#[derive(Clone, Copy)]
pub(super) struct Complex<S: Simd> {
    pub re: Lanes<S>,
    pub im: Lanes<S>,
}

impl<S: Simd> Add for Complex<S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Simd> Sub for Complex<S> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<S: Simd> Mul for Complex<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self { re: self.re.mul_add(other.re, -(self.im * other.im)), im: self.re.mul_add(other.im, self.im * other.re) }
    }
}

impl<S: Simd> Complex<S> {
    #[inline(always)]
    pub fn constant(self, value: f64) -> Self {
        Self { re: self.re.constant(value), im: self.re.constant(0.0) }
    }

    #[inline(always)]
    pub fn times(self, factor: impl Operand<S>) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    #[inline(always)]
    pub fn plus(self, term: impl Operand<S>) -> Self {
        Self { re: self.re + term, ..self }
    }

    #[inline(always)]
    pub fn times_i(self) -> Self {
        Self { re: -self.im, im: self.re }
    }

    /// The square of the modulus.
    #[inline(always)]
    pub fn norm(self) -> Lanes<S> {
        self.re.mul_add(self.re, self.im * self.im)
    }

    /// The larger part's size.
    #[inline(always)]
    pub fn size(self) -> Lanes<S> {
        self.re.abs().maximum(self.im.abs())
    }

    /// For a number whose square is in range.
    #[inline(always)]
    pub fn inverse(self) -> Self {
        Self { re: self.re, im: -self.im }.times(1.0 / self.norm())
    }

    /// `size` exp(i `angle`).
    #[inline(always)]
    pub fn polar(size: Lanes<S>, angle: Lanes<S>) -> Self {
        if angle.equals(0.0).all() {
            return Self { re: size, im: angle };
        }
        Self { re: size * angle.cos(), im: angle.equals(0.0).select(angle, size * angle.sin()) }
    }

    #[inline(always)]
    pub fn exp(self) -> Self {
        Self::polar(self.re.exp(), self.im)
    }

    /// Σ `coefficients[k]` zᵏ, by division by the real quadratic that has z as a root.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, coefficients: &[f64; N]) -> Self {
        let twice_real = self.re + self.re;
        let minus_norm = -self.norm();
        let mut slope = self.re.constant(coefficients[N - 1]);
        let mut rest = self.re.constant(coefficients[N - 2]);
        for k in (0..N - 2).rev() {
            (slope, rest) = (twice_real.mul_add(slope, rest), minus_norm.mul_add(slope, coefficients[k]));
        }
        self.times(slope).plus(rest)
    }

    /// `self` where `mask` holds, and `other` elsewhere.
    #[inline(always)]
    pub fn or(self, mask: Mask<S>, other: Self) -> Self {
        Self { re: mask.select(self.re, other.re), im: mask.select(self.im, other.im) }
    }
}
