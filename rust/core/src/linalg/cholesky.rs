//! Cholesky's method on small normal equations. Each lane of the vectors holds a problem of its own.
//!
//! A triangle is [R z] by rows: `m` of them, each `m + 1` long. `stop` is asked now and then whether to break off.

use pulp::Simd;

use crate::vector::{Lanes, Mask};

/// The normal equations are trusted while each column keeps this much of its squared length once the columns
/// before it are projected out. They then lose at most about seven of their sixteen digits.
pub(super) const SOUND_PIVOT: f64 = 1e-7;

/// Turns the upper triangle of [J r]ᵀ[J r] into [R z], with the `reciprocals` of R's diagonal and the `norms` of J's
/// columns. Returns where that is sound.
#[inline(always)]
pub(super) fn factor<S: Simd>(
    simd: S,
    m: usize,
    products: &[S::f64s],
    [triangle, reciprocals, norms]: [&mut [S::f64s]; 3],
    stop: impl Fn() -> bool,
) -> Mask<S> {
    let width = m + 1;
    let (a, products) = (&mut triangle[..m * width], &products[..m * width]);
    let (norms, reciprocals) = (&mut norms[..m], &mut reciprocals[..m]);
    a.copy_from_slice(products);
    let everywhere = Lanes::splat(simd, 0.0).equals(0.0);
    let mut sound = everywhere;
    for k in 0..m {
        if stop() {
            return !everywhere;
        }
        let (pivot, whole) = (Lanes(simd, a[k * width + k]), Lanes(simd, products[k * width + k]));
        sound = sound & pivot.above(SOUND_PIVOT * whole) & pivot.above(1e-290);
        // Eliminating before the square root is taken keeps that off the critical path.
        let inverse = 1.0 / pivot;
        let (row, below) = a[k * width..].split_at_mut(width);
        for (i, lower) in (k + 1..m).zip(below.chunks_exact_mut(width)) {
            let factor = Lanes(simd, row[i]) * inverse;
            for j in i..width {
                lower[j] = (Lanes(simd, lower[j]) - factor * Lanes(simd, row[j])).1;
            }
        }
        let reciprocal = inverse.sqrt();
        (reciprocals[k], norms[k]) = (reciprocal.1, whole.sqrt().1);
        for j in k..width {
            row[j] = (Lanes(simd, row[j]) * reciprocal).1;
        }
    }
    sound
}

/// Solves R·step = z, and returns ‖z‖².
#[inline(always)]
pub(super) fn solve<S: Simd>(
    simd: S,
    m: usize,
    [triangle, reciprocals]: [&[S::f64s]; 2],
    step: &mut [S::f64s],
) -> S::f64s {
    let (a, step, reciprocals) = (&triangle[..m * (m + 1)], &mut step[..m], &reciprocals[..m]);
    let mut length2 = Lanes::splat(simd, 0.0);
    for i in (0..m).rev() {
        let row = &a[i * (m + 1)..][..=m];
        let mut sum = Lanes(simd, row[m]);
        length2 = length2 + sum * sum;
        for j in (i + 1..m).rev() {
            sum = sum - Lanes(simd, row[j]) * Lanes(simd, step[j]);
        }
        step[i] = (sum * Lanes(simd, reciprocals[i])).1;
    }
    length2.1
}

/// Writes R⁻¹ by rows, and the length of each row.
#[inline(always)]
pub(super) fn invert<S: Simd>(
    simd: S,
    m: usize,
    [triangle, reciprocals]: [&[S::f64s]; 2],
    [inverse, lengths]: [&mut [S::f64s]; 2],
    stop: impl Fn() -> bool,
) {
    let (a, inverse, reciprocals) = (&triangle[..m * (m + 1)], &mut inverse[..m * m], &reciprocals[..m]);
    inverse.fill(simd.splat_f64s(0.0));
    for i in (0..m).rev() {
        if stop() {
            return;
        }
        let (row, below) = inverse[i * m..].split_at_mut(m);
        row[i] = reciprocals[i];
        for (k, lower) in (i + 1..m).zip(below.chunks_exact(m)) {
            let factor = Lanes(simd, a[i * (m + 1) + k]) * Lanes(simd, reciprocals[i]);
            for j in k..m {
                row[j] = (Lanes(simd, row[j]) - factor * Lanes(simd, lower[j])).1;
            }
        }
        let mut length2 = Lanes::splat(simd, 0.0);
        for &entry in &row[i..] {
            length2 = length2 + Lanes(simd, entry) * Lanes(simd, entry);
        }
        lengths[i] = length2.sqrt().1;
    }
}
