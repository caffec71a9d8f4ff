//! A vector of doubles with ordinary operators, so that the mathematics reads as it would for one number.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Not, Sub};
use std::slice::{from_mut, from_ref};

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::Simd;

pub const SIGN_BIT: u32 = 63;
const SIGN: u64 = 1 << SIGN_BIT;
/// Adding this to a double below 2⁵¹ rounds it to an integer, which then stands in the sum's lowest bits.
pub const ROUNDER: f64 = 6_755_399_441_055_744.0;

#[derive(Clone, Copy)]
pub struct Lanes<S: Simd>(pub S, pub S::f64s);

#[derive(Clone, Copy)]
pub struct Mask<S: Simd>(S, S::m64s);

/// What can stand beside a vector in an operation: another vector, or a number for every lane.
pub trait Operand<S: Simd>: Copy {
    fn raw(self, simd: S) -> S::f64s;
}

impl<S: Simd> Operand<S> for f64 {
    #[inline(always)]
    fn raw(self, simd: S) -> S::f64s {
        simd.splat_f64s(self)
    }
}

impl<S: Simd> Operand<S> for Lanes<S> {
    #[inline(always)]
    fn raw(self, _: S) -> S::f64s {
        self.1
    }
}

macro_rules! operators {
    ($($trait:ident $method:ident $instruction:ident),*) => {$(
        impl<S: Simd, T: Operand<S>> $trait<T> for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: T) -> Self {
                Self(self.0, self.0.$instruction(self.1, other.raw(self.0)))
            }
        }
        impl<S: Simd> $trait<Lanes<S>> for f64 {
            type Output = Lanes<S>;
            #[inline(always)]
            fn $method(self, other: Lanes<S>) -> Lanes<S> {
                other.constant(self).$method(other)
            }
        }
    )*};
}
operators!(Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);

impl<S: Simd> Neg for Lanes<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(self.0, self.0.neg_f64s(self.1))
    }
}

macro_rules! comparisons {
    ($($method:ident $instruction:ident),*) => {$(
        #[inline(always)]
        pub fn $method(self, other: impl Operand<S>) -> Mask<S> {
            Mask(self.0, self.0.$instruction(self.1, other.raw(self.0)))
        }
    )*};
}

impl<S: Simd> Lanes<S> {
    comparisons!(below less_than_f64s, at_most less_than_or_equal_f64s, equals equal_f64s);
    comparisons!(above greater_than_f64s, at_least greater_than_or_equal_f64s);

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self(simd, simd.splat_f64s(value))
    }

    #[inline(always)]
    pub fn constant(self, value: f64) -> Self {
        Self::splat(self.0, value)
    }

    /// `self * factor + term`, with one rounding where the processor can.
    #[inline(always)]
    pub fn mul_add(self, factor: impl Operand<S>, term: impl Operand<S>) -> Self {
        Self(self.0, self.0.mul_add_e_f64s(self.1, factor.raw(self.0), term.raw(self.0)))
    }

    /// The rounded product and its exact error.
    #[inline(always)]
    pub fn two_product(self, other: impl Operand<S>) -> (Self, Self) {
        let product = self * other;
        (product, Self(self.0, self.0.mul_add_f64s(self.1, other.raw(self.0), (-product).1)))
    }

    /// The rounded sum and its exact error (Knuth).
    #[inline(always)]
    pub fn two_sum(self, other: Self) -> (Self, Self) {
        let sum = self + other;
        let part = sum - self;
        (sum, (self - (sum - part)) + (other - part))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self(self.0, self.0.abs_f64s(self.1))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        Self(self.0, self.0.sqrt_f64s(self.1))
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.0.reduce_sum_f64s(self.1)
    }

    /// Limits each lane to a range. NaN stays NaN.
    #[inline(always)]
    pub fn clamp(self, low: f64, high: f64) -> Self {
        self.below(low).select(low, self.above(high).select(high, self))
    }

    /// Flips the sign in the lanes where the sign bit of `other` is set.
    #[inline(always)]
    pub fn times_sign_of(self, other: Self) -> Self {
        Self(self.0, self.0.xor_f64s(self.1, self.0.and_f64s(other.1, f64::from_bits(SIGN).raw(self.0))))
    }

    /// Σ `coefficients[k]` xᵏ, with the even and odd terms in separate chains to halve the latency.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, coefficients: &[f64; N]) -> Self {
        let square = self * self;
        let mut chains = [self.constant(coefficients[N - 1]), self.constant(coefficients[N - 2])];
        for k in 2..N {
            chains[k % 2] = chains[k % 2].mul_add(square, coefficients[N - 1 - k]);
        }
        chains[N % 2].mul_add(self, chains[(N + 1) % 2])
    }

    /// Applies an integer function to the bits of each lane. The compiler turns simple ones into vector instructions.
    #[inline(always)]
    pub fn map_bits(mut self, function: impl Fn(u64) -> u64) -> Self {
        for bits in cast_slice_mut::<S::f64s, u64>(from_mut(&mut self.1)) {
            *bits = function(*bits);
        }
        self
    }

    /// Applies a scalar function lane by lane.
    #[inline(always)]
    pub fn zip_lanes(mut self, other: Self, function: fn(f64, f64) -> f64) -> Self {
        let others = cast_slice::<S::f64s, f64>(from_ref(&other.1));
        for (lane, &other) in cast_slice_mut::<S::f64s, f64>(from_mut(&mut self.1)).iter_mut().zip(others) {
            *lane = function(*lane, other);
        }
        self
    }

    /// Keeps `self` where `ordinary` holds, and asks the scalar `function` of `a` and `b` elsewhere.
    #[inline(always)]
    pub fn or_scalar(self, ordinary: Mask<S>, a: Self, b: Self, function: fn(f64, f64) -> f64) -> Self {
        if ordinary.all() { self } else { ordinary.select(self, a.zip_lanes(b, function)) }
    }
}

impl<S: Simd> Mask<S> {
    #[inline(always)]
    pub fn select(self, then: impl Operand<S>, otherwise: impl Operand<S>) -> Lanes<S> {
        Lanes(self.0, self.0.select_f64s(self.1, then.raw(self.0), otherwise.raw(self.0)))
    }

    #[inline(always)]
    pub fn all(self) -> bool {
        self.0.first_true_m64s((!self).1) >= S::F64_LANES
    }
}

impl<S: Simd> BitAnd for Mask<S> {
    type Output = Self;
    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(self.0, self.0.and_m64s(self.1, other.1))
    }
}

impl<S: Simd> BitOr for Mask<S> {
    type Output = Self;
    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0, self.0.or_m64s(self.1, other.1))
    }
}

impl<S: Simd> Not for Mask<S> {
    type Output = Self;
    #[inline(always)]
    fn not(self) -> Self {
        Self(self.0, self.0.not_m64s(self.1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    fn one(value: f64) -> Lanes<pulp::Scalar> {
        Lanes::splat(pulp::Scalar::new(), value)
    }

    #[test]
    fn a_sum_and_a_product_keep_their_exact_rounding_errors() {
        let small = 0.5_f64.powi(30);
        let (sum, tail) = one(small * small).two_sum(one(1.0));
        assert_eq!([sum.sum(), tail.sum()], [1.0, small * small]);
        let (product, tail) = one(1.0 + small).two_product(1.0 - small);
        assert_eq!([product.sum(), tail.sum()], [1.0, -small * small]);
    }

    #[test]
    fn a_polynomial_of_odd_or_even_length_takes_its_constant_first() {
        assert_eq!(one(10.0).polynomial(&[1.0, 2.0, 3.0]).sum(), 321.0);
        assert_eq!(one(10.0).polynomial(&[1.0, 2.0, 3.0, 4.0]).sum(), 4321.0);
    }
}
