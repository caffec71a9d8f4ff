//! Cholesky's method on small normal equations.
//!
//! A triangle is [R z] by rows: `m` of them, each `m + 1` long. `stop` is asked now and then whether to break off.

use pulp::Simd;

use crate::vector::{Lanes, Mask};

/// The normal equations are trusted while each column keeps this much of its squared length once the columns
/// before it are projected out. They then lose at most about seven of their sixteen digits.
pub(super) const LEAST_PIVOT: f64 = 1e-7;
/// A smaller square has lost digits to underflow.
const LEAST_SQUARE: f64 = 1e-290;

/// Room for the factor of normal equations. Each lane of the vectors holds a problem of its own.
pub(super) struct Factor<'a, S: Simd> {
    pub triangle: &'a mut [S::f64s],
    /// Of R's diagonal.
    pub reciprocals: &'a mut [S::f64s],
    /// The lengths of J's columns.
    pub norms: &'a mut [S::f64s],
}

/// Turns the upper triangle of [J r]ᵀ[J r] into [R z]. Returns where each column keeps `least_pivot` of its square.
#[inline(always)]
pub(super) fn factor<S: Simd>(
    simd: S,
    m: usize,
    products: &[S::f64s],
    out: Factor<S>,
    least_pivot: f64,
    stop: impl Fn() -> bool,
) -> Mask<S> {
    let width = m + 1;
    let Factor { triangle, reciprocals, norms } = out;
    let (a, products) = (&mut triangle[..m * width], &products[..m * width]);
    let (reciprocals, norms) = (&mut reciprocals[..m], &mut norms[..m]);
    for i in 0..m {
        for j in i..width {
            a[i * width + j] = products[i * width + j];
        }
    }
    let everywhere = Lanes::splat(simd, 0.0).equals(0.0);
    let mut is_well_conditioned = everywhere;
    for k in 0..m {
        if stop() {
            return !everywhere;
        }
        let pivot = Lanes(simd, a[k * width + k]);
        let square = Lanes(simd, products[k * width + k]);
        is_well_conditioned = is_well_conditioned & pivot.above(least_pivot * square) & pivot.above(LEAST_SQUARE);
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
        reciprocals[k] = reciprocal.1;
        norms[k] = square.sqrt().1;
        for j in k..width {
            row[j] = (Lanes(simd, row[j]) * reciprocal).1;
        }
    }
    is_well_conditioned
}

/// Solves R·step = z, and returns ‖z‖².
#[inline(always)]
pub(super) fn solve(m: usize, triangle: &[f64], reciprocals: &[f64], step: &mut [f64]) -> f64 {
    let (a, step, reciprocals) = (&triangle[..m * (m + 1)], &mut step[..m], &reciprocals[..m]);
    let mut square = 0.0;
    for i in (0..m).rev() {
        let row = &a[i * (m + 1)..][..=m];
        let mut sum = row[m];
        square += sum * sum;
        for j in (i + 1..m).rev() {
            sum -= row[j] * step[j];
        }
        step[i] = sum * reciprocals[i];
    }
    square
}

/// Writes R⁻¹ by rows, and the length of each row.
#[inline(always)]
pub(super) fn invert(
    m: usize,
    triangle: &[f64],
    reciprocals: &[f64],
    inverse: &mut [f64],
    lengths: &mut [f64],
    stop: impl Fn() -> bool,
) {
    let (a, inverse, reciprocals) = (&triangle[..m * (m + 1)], &mut inverse[..m * m], &reciprocals[..m]);
    inverse.fill(0.0);
    for i in (0..m).rev() {
        if stop() {
            return;
        }
        let (row, below) = inverse[i * m..].split_at_mut(m);
        row[i] = reciprocals[i];
        for (k, lower) in (i + 1..m).zip(below.chunks_exact(m)) {
            let factor = a[i * (m + 1) + k] * reciprocals[i];
            for j in k..m {
                row[j] -= factor * lower[j];
            }
        }
        lengths[i] = row[i..].iter().map(|entry| entry * entry).sum::<f64>().sqrt();
    }
}

#[cfg(test)]
mod tests {
    use pulp::Scalar;

    use super::*;

    #[test]
    fn a_two_by_two_system_has_its_closed_form() {
        // JᵀJ = [[4, 2], [2, 10]] = RᵀR with R = [[2, 1], [0, 3]], and Jᵀr = (8, 22).
        let (mut triangle, mut reciprocals, mut step) = ([0.0; 6], [0.0; 2], [0.0; 2]);
        let out = Factor { triangle: &mut triangle, reciprocals: &mut reciprocals, norms: &mut [0.0; 2] };
        assert!(factor(Scalar, 2, &[4.0, 2.0, 8.0, 0.0, 10.0, 22.0], out, LEAST_PIVOT, || false).all());
        let reduction = solve(2, &triangle, &reciprocals, &mut step);
        assert!((step[0] - 1.0).abs() < 1e-15 && (step[1] - 2.0).abs() < 1e-15 && (reduction - 52.0).abs() < 1e-13);
        let (mut inverse, mut lengths) = ([0.0; 4], [0.0; 2]);
        invert(2, &triangle, &reciprocals, &mut inverse, &mut lengths, || false);
        assert!((lengths[0].powi(2) - 10.0 / 36.0).abs() < 1e-15 && (lengths[1].powi(2) - 4.0 / 36.0).abs() < 1e-15);
    }

    #[test]
    fn nearly_equal_columns_are_not_well_conditioned() {
        let out = Factor { triangle: &mut [0.0; 6], reciprocals: &mut [0.0; 2], norms: &mut [0.0; 2] };
        assert!(!factor(Scalar, 2, &[1.0, 1.0, 0.0, 0.0, 1.0 + 1e-9, 0.0], out, LEAST_PIVOT, || false).all());
    }
}
