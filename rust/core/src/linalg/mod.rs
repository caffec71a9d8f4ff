//! Factorisations of a whitened system [J r] that arrives in blocks of rows.

mod covariance;
mod dense;
mod pivoted;
mod sinks;
mod triangle;

pub use covariance::Covariance;
pub(crate) use dense::{cholesky, invert_lower, solve_lower};
pub(crate) use pivoted::Pivoted;
pub(crate) use sinks::{ExactGradient, Products, Reflections, Sink};
pub(crate) use triangle::Triangle;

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
    a.iter().zip(b).map(|(a, b)| a * b).sum()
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

pub fn all_finite(values: &[f64]) -> bool {
    // No early exit, so that this compiles to vector instructions.
    values.iter().fold(true, |finite, value| finite & value.is_finite())
}
