//! The Faddeeva function w(z) = exp(−z²) erfc(−iz), and the Voigt profile and erfcx that come from it.
//!
//! Clear of the real axis it is Laplace's continued fraction, with a rational function for all but its first levels.
//! Beside the axis the real part is far below the imaginary, and needs more care. There it is the modified trapezoidal
//! rule of Al Azah and Chandler-Wilde for (i/π) ∫ exp(−t²)/(z − t) dt, whose real part is a sum of positive terms, and
//! far away it is the asymptotic series. The tails of the fraction and of the series give the derivatives, without
//! the cancellation in w′ = 2i/√π − 2zw.

use std::f64::consts::{FRAC_2_SQRT_PI, SQRT_2, TAU};

use pulp::Simd;

use super::complex::Complex;
use crate::vector::lanes::{Lanes, Mask, ROUNDER};

const INVERSE_ROOT_PI: f64 = FRAC_2_SQRT_PI / 2.0;
/// The continued fraction serves above this imaginary part, where the squares of its terms are in range.
const CLEAR_OF_AXIS: f64 = 0.0625;
const FRACTION_IN_RANGE: f64 = 1e100;
/// With s = −iz, √π w = 1/(s + ½/(s + K)). These are the numerator and the denominator of (L + s)K in (L − s)/(L + s),
/// fitted by least squares along the edge of that region, to within 3e-17.
const NUMERATOR: [f64; 21] = [
    1.8442557079693813,
    2.2865857787133423,
    5.237073288587239,
    4.89572130810145,
    6.111509937140284,
    4.489894819720134,
    3.864114837441174,
    2.256636553857818,
    1.438457000795541,
    0.6631784998772438,
    0.31871479581487755,
    0.11328165450515235,
    0.04044859937368,
    0.010574722013690587,
    0.0026664476715047977,
    0.00046723953392192224,
    7.346700575940144e-05,
    6.838624727511964e-06,
    4.255083161382e-07,
    -4.1542012961250213e-10,
    -1.177419550078253e-09,
];
const DENOMINATOR: [f64; 19] = [
    1.0,
    0.5236611307776661,
    2.14493573534755,
    0.9340381939031176,
    2.0459933369132903,
    0.7498112122457994,
    1.1287559073262683,
    0.3442228182672531,
    0.3891893236944154,
    0.09573134902667735,
    0.08482836333539368,
    0.01596097854645634,
    0.011355448735068961,
    0.0014984536256822316,
    0.0008695719139396416,
    6.88107409418223e-05,
    3.300310649574054e-05,
    1.0913651880045797e-06,
    4.397246376563579e-07,
];
/// That L.
const MAP_CENTRE: f64 = 4.0;
/// The rule's step h. Its error is exp(−π²/h²).
const STEP: f64 = 0.5;
const NODES: usize = 13;
/// (2h/π) exp(−t²) at t = kh. The first is halved, since that node has no mirror image.
const TRAPEZOID: [f64; NODES] = [
    0.15915494309189535,
    0.24789998861930593,
    0.11709966304863832,
    0.033549615174146834,
    0.005830048930056387,
    0.00061448263638567,
    3.9282560692794874e-05,
    1.5231501724646621e-06,
    3.582105865656037e-08,
    5.109599595451596e-10,
    4.4206698309835716e-12,
    2.3197546274792352e-14,
    7.383270480955346e-17,
];
/// The same at t = (k + ½)h.
const MIDPOINT: [f64; NODES] = [
    0.29902446510372366,
    0.18136750608957886,
    0.06672137678689243,
    0.014887551487783037,
    0.002014810997298772,
    0.00016538575794068584,
    8.234072037663923e-06,
    2.4864743044832886e-07,
    4.55413654670324e-09,
    5.059188713200906e-11,
    3.4088545407919113e-13,
    1.3931209375186925e-15,
    3.4532015562339372e-18,
];
/// Above π/h the pole at z no longer disturbs the rule.
const POLE_MATTERS_BELOW: f64 = TAU;
/// The |z| from which the series is exact to rounding.
const FAR: f64 = 8.0;
/// The series lacks exp(−z²), which shows in the real part only this near to the real axis.
const ON_THE_AXIS: f64 = 1e-6;
/// exp(−z²) is zero long before this |z|, whose square is still in range.
const GAUSSIAN_VANISHES: f64 = 1e100;
/// The series is 1 + t(1 + 3tR) in t = 1/(2z²). This is R = 1 + 5t + 5·7t² + …
const TAIL: [f64; 20] = {
    let mut terms = [1.0; 20];
    let mut k = 1;
    while k < terms.len() {
        terms[k] = terms[k - 1] * (2 * k + 3) as f64;
        k += 1;
    }
    terms
};

/// F(ζ) = w(ζ/s)/s, with its first two derivatives by ζ. It has a limit as the width s goes to zero.
#[derive(Clone, Copy)]
struct Scaled<S: Simd> {
    value: Complex<S>,
    slope: Complex<S>,
    curvature: Complex<S>,
}

impl<S: Simd> Scaled<S> {
    /// From a solution f of f′ = i `source` − 2zf: w itself, or exp(−z²) with no source.
    #[inline(always)]
    fn from_equation(z: Complex<S>, f: Complex<S>, source: f64, inverse_width: Lanes<S>) -> Self {
        let mut slope = (z * f).times(-2.0);
        slope.im = slope.im + source;
        let curvature = (f + z * slope).times(-2.0);
        Self {
            value: f.times(inverse_width),
            slope: slope.times(inverse_width).times(inverse_width),
            curvature: curvature.times(inverse_width).times(inverse_width).times(inverse_width),
        }
    }

    #[inline(always)]
    fn or(self, mask: Mask<S>, other: Self) -> Self {
        Self {
            value: self.value.or(mask, other.value),
            slope: self.slope.or(mask, other.slope),
            curvature: self.curvature.or(mask, other.curvature),
        }
    }
}

/// w(z) for |z| ≤ `FAR` in the upper half plane.
#[inline(always)]
fn by_quadrature<S: Simd>(z: Complex<S>) -> Complex<S> {
    let Complex { re: x, im: y } = z;
    // Of the two sets of nodes, take the one that stays a quarter of a step from x.
    let shifted = x.mul_add(2.0 / STEP, ROUNDER);
    let takes_trapezoid = shifted.is_odd();
    let angle = (shifted - ROUNDER).mul_add(-0.5, x * (1.0 / STEP)) * TAU;
    let square = z * z;
    let floor = square.im * square.im;
    let mut plain = x.constant(0.0);
    let mut weighted = plain;
    for k in (0..NODES).rev() {
        let node = k as f64 * STEP;
        let node_squared = takes_trapezoid.select(node * node, (node + STEP / 2.0) * (node + STEP / 2.0));
        let gap = square.re - node_squared;
        let term = takes_trapezoid.select(TRAPEZOID[k], MIDPOINT[k]) / gap.mul_add(gap, floor);
        plain = plain + term;
        weighted = term.mul_add(node_squared, weighted);
    }
    let radial = z.norm() * plain;
    let sum = Complex { re: y * (radial + weighted), im: x * (radial - weighted) };

    // The pole adds 2 exp(−z²) d/(d + exp(−i angle)), where d = exp(−2πy/h).
    let damping = (y * (-TAU / STEP)).exp();
    let turn = Complex { re: angle.cos() + damping, im: angle.sin() };
    let size = y.below(POLE_MATTERS_BELOW).select(2.0 * damping / turn.norm(), 0.0);
    sum + (gaussian(z) * turn).times(size)
}

/// exp(−z²).
#[inline(always)]
fn gaussian<S: Simd>(z: Complex<S>) -> Complex<S> {
    let (square, tail) = z.re.two_product(z.re);
    let (exponent, rest) = (z.im * z.im).two_sum(-square);
    Complex::polar(exponent.exp_with_tail(Some((rest - tail).clamp(-1.0, 1.0))), -2.0 * z.re * z.im)
}

#[inline(always)]
fn by_series<S: Simd>(zeta: Complex<S>, width: Lanes<S>) -> Scaled<S> {
    let shrink = 1.0 / zeta.size();
    let inverse = zeta.constant(0.0).or(shrink.equals(0.0), zeta.times(shrink).inverse().times(shrink));
    let inverse_z = inverse.times(width);
    let t = (inverse_z * inverse_z).times(0.5);
    let second_tail = t.polynomial(&TAIL).times(3.0);
    let first_tail = (t * second_tail).plus(1.0);
    let lorentzian = inverse.times_i().times(INVERSE_ROOT_PI);
    let steeper = lorentzian * inverse;
    Scaled {
        value: lorentzian * (t * first_tail).plus(1.0),
        slope: (steeper * first_tail).times(-1.0),
        curvature: steeper * inverse * (second_tail - first_tail),
    }
}

#[inline(always)]
fn by_fraction<S: Simd>(zeta: Complex<S>, width: Lanes<S>) -> Scaled<S> {
    // Each level is multiplied through by the width, which leaves nothing to divide by it.
    let s = Complex { re: zeta.im, im: -zeta.re };
    let reach = width * MAP_CENTRE;
    let square = width * width;
    let inverse = s.plus(reach).inverse();
    let mapped = inverse.times(reach + reach).plus(-1.0);
    let tail = inverse * mapped.polynomial(&NUMERATOR) * mapped.polynomial(&DENOMINATOR).inverse();
    let level = (s + tail.times(square)).inverse();
    let value = (s + level.times(square * 0.5)).inverse().times(INVERSE_ROOT_PI);
    let product = level * value;
    Scaled { value, slope: product.times_i(), curvature: (product * tail).times(-2.0) }
}

/// For a `width` that is not negative.
#[inline(always)]
fn scaled<S: Simd>(zeta: Complex<S>, width: Lanes<S>) -> Scaled<S> {
    let is_in_range = zeta.im.above(1.0 / FRACTION_IN_RANGE) & (zeta.re.abs() + zeta.im).below(FRACTION_IN_RANGE);
    let is_clear = zeta.im.above(width * CLEAR_OF_AXIS) & is_in_range;
    let zero = zeta.constant(0.0);
    let mut found = Scaled { value: zero, slope: zero, curvature: zero };
    if !(!is_clear).all() {
        found = by_fraction(zeta, width);
    }
    if is_clear.all() { found } else { found.or(is_clear, anywhere(zeta, width)) }
}

#[inline(always)]
fn anywhere<S: Simd>(zeta: Complex<S>, width: Lanes<S>) -> Scaled<S> {
    let inverse_width = 1.0 / width;
    let z = zeta.times(inverse_width);
    let is_lower = zeta.im.below(0.0);
    // Below the axis, w(z) = 2 exp(−z²) − w(−z).
    let side = is_lower.select(-1.0, 1.0);
    let is_near = z.norm().below(FAR * FAR);
    let zero = z.constant(0.0);
    let mut found = Scaled { value: zero, slope: zero, curvature: zero };
    if !is_near.all() {
        // The series is odd in z, and so already is −w(−z) below the axis.
        found = by_series(zeta.or(!is_near, z.constant(1.0)), is_near.select(0.0, width));
    }
    if !(!is_near).all() {
        let inside = z.or(is_near, zero);
        let w = by_quadrature(inside.times(side)).times(side);
        found = Scaled::from_equation(inside, w, FRAC_2_SQRT_PI, inverse_width).or(is_near, found);
    }
    let hugs_axis = !is_near & z.im.abs().below(ON_THE_AXIS);
    let lacks_gaussian = (is_lower | hugs_axis) & z.size().below(GAUSSIAN_VANISHES);
    if (!lacks_gaussian).all() {
        return found;
    }
    let z = z.or(lacks_gaussian, zero);
    let extra = Scaled::from_equation(z, gaussian(z).times(hugs_axis.select(1.0, 2.0)), 0.0, inverse_width);
    let whole = Scaled {
        value: found.value + extra.value,
        slope: found.slope + extra.slope,
        curvature: found.curvature + extra.curvature,
    };
    whole.or(lacks_gaussian, found)
}

/// The real and imaginary parts of w(x + iy), and then those of its derivative.
#[inline(always)]
pub fn wofz<S: Simd>(x: Lanes<S>, y: Lanes<S>) -> [Lanes<S>; 4] {
    let Scaled { value, slope, .. } = scaled(Complex { re: x, im: y }, x.constant(1.0));
    [value.re, value.im, slope.re, slope.im]
}

/// scipy's `voigt_profile`, and its derivatives by x, `sigma` and `gamma`.
#[inline(always)]
pub fn voigt<S: Simd>(x: Lanes<S>, sigma: Lanes<S>, gamma: Lanes<S>) -> [Lanes<S>; 4] {
    // The profile changes sign when both widths do.
    let sign = sigma.below(0.0).select(-1.0, 1.0);
    let Scaled { value, slope, curvature } = scaled(Complex { re: x, im: gamma * sign }, sigma.abs() * SQRT_2);
    let factor = sign * INVERSE_ROOT_PI;
    let is_spike = x.equals(0.0) & sigma.equals(0.0) & gamma.equals(0.0);
    [
        is_spike.select(f64::INFINITY, value.re * factor),
        slope.re * factor,
        // The profile obeys the heat equation in σ²/2.
        curvature.re * sigma * factor,
        slope.im * -INVERSE_ROOT_PI,
    ]
}

/// exp(x²) erfc(x), which is w(ix), and its derivative.
#[inline(always)]
pub fn erfcx<S: Simd>(x: Lanes<S>) -> [Lanes<S>; 2] {
    let size = x.abs();
    let is_near = size.below(FAR);
    let mut value = is_near.select(size, 0.0).scaled_erfc();
    let mut slope = (value * size).mul_add(2.0, -FRAC_2_SQRT_PI);
    if !is_near.all() {
        let inverse = 1.0 / is_near.select(FAR, size);
        let t = -0.5 * inverse * inverse;
        let first_tail = (t.polynomial(&TAIL) * 3.0).mul_add(t, 1.0);
        value = is_near.select(value, first_tail.mul_add(t, 1.0) * inverse * INVERSE_ROOT_PI);
        slope = is_near.select(slope, first_tail * t * FRAC_2_SQRT_PI);
    }
    let is_negative = x.below(0.0);
    if (!is_negative).all() {
        return [value, slope];
    }
    let (square, tail) = x.clamp(-GAUSSIAN_VANISHES, 0.0).two_product(x.clamp(-GAUSSIAN_VANISHES, 0.0));
    let growth = 2.0 * square.exp_with_tail(Some(tail.clamp(-1.0, 1.0)));
    [is_negative.select(growth - value, value), is_negative.select((2.0 * x).mul_add(growth, slope), slope)]
}
