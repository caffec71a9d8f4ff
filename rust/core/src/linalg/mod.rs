//! Factorisations of a whitened system [J r] that arrives in blocks of rows.

mod active_set;
mod arrow;
mod cholesky;
mod dense;
mod lanes;
mod linearisation;
mod pivoted;
mod sinks;
mod triangle;

pub use arrow::Pattern;
pub(crate) use arrow::{Arrow, Elimination, Factored, NO_RANK, SharedRows, Strip};
pub(crate) use lanes::LaneTriangles;
pub(crate) use linearisation::{Linearisation, Step, StepRules};
use nalgebra::DMatrix;

pub(crate) use dense::{factor_lower, invert_lower, product, solve_lower};
pub(crate) use pivoted::Pivoted;
pub(crate) use sinks::{ExactGradient, Products, Reflections, Sink};
pub(crate) use triangle::Triangle;

pub(crate) const WATCHED_SIZE: usize = 200;

/// Evaluates `$body` with `$size` a constant where it is small, so that the loops in it are unrolled.
macro_rules! sized {
    ($value:expr, $size:ident => $body:expr) => {
        sized!($value, $size => $body, 1 2 3 4 5 6)
    };
    ($value:expr, $size:ident => $body:expr, $($small:literal)*) => {
        match $value {
            $($small => {
                let $size = $small;
                $body
            })*
            $size => $body,
        }
    };
}
pub(crate) use sized;

#[inline(always)]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    const LONG: usize = 12;
    let length = a.len().min(b.len());
    if length >= LONG {
        return long_dot(&a[..length], &b[..length]);
    }
    let mut sum = 0.0;
    for k in 0..length {
        sum += a[k] * b[k];
    }
    sum
}

#[inline]
fn long_dot(a: &[f64], b: &[f64]) -> f64 {
    dot_in_parts::<4>(a, b)
}

/// For a caller that is compiled for the processor's own vectors.
#[inline(always)]
pub(crate) fn wide_dot(a: &[f64], b: &[f64]) -> f64 {
    dot_in_parts::<8>(a, b)
}

/// With several sums at once, since each addition must wait for the last.
#[inline(always)]
fn dot_in_parts<const PARTS: usize>(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<PARTS>(), b.as_chunks::<PARTS>());
    let mut sums = [0.0; PARTS];
    for (a, b) in a.iter().zip(b) {
        for k in 0..PARTS {
            sums[k] += a[k] * b[k];
        }
    }
    let mut width = PARTS;
    while width > 1 {
        width /= 2;
        for k in 0..width {
            sums[k] += sums[k + width];
        }
    }
    sums[0] + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// Whether a loop over the columns of a matrix of this `size` is to break off. Small ones are soon over, and never ask.
#[inline(always)]
pub(crate) fn is_stopped(size: usize, watch: &dyn crate::Watch) -> bool {
    size >= WATCHED_SIZE && watch.check().is_err()
}

#[inline(always)]
pub(crate) fn norm(a: &[f64]) -> f64 {
    dot(a, a).sqrt()
}

/// `target` += `factor` × `source`.
#[inline(always)]
pub(crate) fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    target.iter_mut().zip(source).for_each(|(target, source)| *target += factor * source);
}

/// Unlike nalgebra's own, this leaves fresh pages unwritten.
pub(crate) fn zeros(rows: usize, columns: usize) -> DMatrix<f64> {
    DMatrix::from_vec(rows, columns, vec![0.0; rows * columns])
}

/// One matrix above another.
pub(crate) fn stack(top: DMatrix<f64>, bottom: &DMatrix<f64>) -> DMatrix<f64> {
    if bottom.is_empty() {
        return top;
    }
    let rows = top.nrows();
    let mut stacked = top.resize_vertically(rows + bottom.nrows(), 0.0);
    stacked.rows_mut(rows, bottom.nrows()).copy_from(bottom);
    stacked
}

/// The logarithm of a long product of factors from 1 to about 1e200, without a logarithm for each.
pub(crate) struct LogProduct {
    product: f64,
    log: f64,
}

impl Default for LogProduct {
    fn default() -> Self {
        Self { product: 1.0, log: 0.0 }
    }
}

impl LogProduct {
    #[inline]
    pub fn include(&mut self, factor: f64) {
        self.product *= factor;
        if self.product > 1e100 {
            (self.log, self.product) = (self.log(), 1.0);
        }
    }

    pub fn log(&self) -> f64 {
        self.log + self.product.ln()
    }
}

#[inline(always)]
pub fn all_finite(values: &[f64]) -> bool {
    // Only an exponent of all ones carries into the sign bit. Unlike a comparison, this compiles to few instructions.
    let carried = values.iter().fold(0, |carried, value| carried | (value.abs().to_bits() + (1 << 52)));
    carried >> 63 == 0
}
