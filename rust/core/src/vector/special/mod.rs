//! The special functions. A kernel gives a whole family of results at once, such as a value and its derivatives.
//!
//! Each polynomial is a Chebyshev fit, made in 50-digit arithmetic, to the function and range that its comment gives.
#![allow(clippy::unreadable_literal)]

pub(super) mod bessel;
mod complex;
pub(super) mod faddeeva;
pub(super) mod gamma;
pub(super) mod lambert;
mod table;

pub use table::Table;
pub(super) use table::look_up;

#[cfg(test)]
mod tests {
    use crate::expression::Op;
    use crate::vector::testing::check_binary;

    #[test]
    fn xlogy_is_zero_where_x_is_unless_y_is_nan() {
        check_binary(Op::Xlogy, |x, y| if x == 0.0 && !y.is_nan() { 0.0 } else { x * y.ln() });
    }
}
