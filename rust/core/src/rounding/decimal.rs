//! Decimal numbers with a definite last digit.

use std::ops::RangeInclusive;

/// `mantissa` × 10^`exponent`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decimal {
    pub mantissa: i64,
    pub exponent: i32,
}

/// A place finer than any digit of any double.
const FINEST: i32 = -400;
/// The significant digits that tell any two doubles apart.
pub(super) const DOUBLE_DIGITS: u8 = 17;
/// The longest step inward from a bound, in units of the last place. There χ² still falls outward, so a longer one
/// would cost more than another digit.
const LONGEST_STEP_INWARD: f64 = 0.75;

impl Decimal {
    /// Reads Rust's `{:e}` form, which is correctly rounded from the exact value of the double.
    fn parse(scientific: &str) -> Self {
        let (digits, exponent) = scientific.split_once('e').unwrap_or_default();
        let decimals = digits.split_once('.').map_or(0, |(_, decimals)| i32::try_from(decimals.len()).unwrap_or(0));
        Self {
            mantissa: digits.replace('.', "").parse().unwrap_or(0),
            exponent: exponent.parse().unwrap_or(0) - decimals,
        }
    }

    /// The shortest decimal that gives this double back.
    pub fn shortest(value: f64) -> Self {
        Self::parse(&format!("{value:e}"))
    }

    /// The exponent of the `digit`-th significant digit of `size`.
    pub fn place(size: f64, digit: i32) -> i32 {
        let size = Self::shortest(size);
        if size.mantissa == 0 {
            FINEST
        } else {
            (size.exponent + size.digits().cast_signed()).saturating_sub(digit).max(FINEST)
        }
    }

    /// The multiple of 10^`place` nearest to `value`, or the value itself if a double has no such digit.
    pub fn nearest(value: f64, place: i32) -> Self {
        let kept = if value == 0.0 { -1 } else { Self::place(value, 0).saturating_sub(place) };
        match usize::try_from(kept) {
            Ok(kept) if kept >= DOUBLE_DIGITS.into() => Self::shortest(value),
            Ok(0) => {
                let half = Self { mantissa: 5, exponent: place - 1 }.value();
                Self { mantissa: i64::from(value > half) - i64::from(value < -half), exponent: place }
            }
            Ok(kept) => {
                // A carry, as from 9.96 to 10.0, moves the point but not the place.
                let found = Self::parse(&format!("{value:.*e}", kept - 1));
                Self { mantissa: found.mantissa * if found.exponent > place { 10 } else { 1 }, exponent: place }
            }
            Err(_) => Self { mantissa: 0, exponent: place },
        }
    }

    /// The same, but inside the bounds: on the other side if need be, or else with more digits.
    pub fn within(value: f64, place: i32, bounds: &RangeInclusive<f64>) -> Self {
        let candidates = (FINEST..=place).rev().flat_map(|place| {
            let nearest = Self::nearest(value, place);
            [nearest, Self { mantissa: nearest.mantissa + if nearest.value() > value { -1 } else { 1 }, ..nearest }]
        });
        candidates
            .into_iter()
            .filter(|each| (each.value() - value).abs() <= LONGEST_STEP_INWARD * Self { mantissa: 1, ..*each }.value())
            .find(|each| bounds.contains(&each.value()))
            .unwrap_or_else(|| Self::shortest(value))
    }

    /// The nearest double.
    pub fn value(self) -> f64 {
        format!("{}e{}", self.mantissa, self.exponent).parse().unwrap_or(f64::NAN)
    }

    /// From the first digit that is not zero to the last, trailing zeros included. Zero has none.
    pub fn digits(self) -> u32 {
        self.mantissa.unsigned_abs().checked_ilog10().map_or(0, |log| log + 1)
    }
}

#[cfg(test)]
mod tests {
    use super::Decimal;

    fn parts(decimal: Decimal) -> (i64, i32) {
        (decimal.mantissa, decimal.exponent)
    }

    #[test]
    fn rounding_follows_the_exact_value_of_the_double() {
        assert_eq!(parts(Decimal::nearest(2.675, -2)), (267, -2));
        assert_eq!(parts(Decimal::nearest(-0.000_000_508, -6)), (-1, -6));
        assert_eq!(parts(Decimal::nearest(0.04, 0)), (0, 0));
    }

    #[test]
    fn a_carry_keeps_the_place_and_counts_its_zeros() {
        let carried = Decimal::nearest(9.96, -1);
        assert_eq!((parts(carried), carried.digits()), ((100, -1), 3));
    }

    #[test]
    fn a_power_of_ten_has_its_first_digit_at_its_own_exponent() {
        assert_eq!([Decimal::place(1e-3, 1), Decimal::place(9.99e-4, 1), Decimal::place(1000.0, 2)], [-3, -4, 2]);
    }

    #[test]
    fn a_bound_turns_the_rounding_inward_or_adds_digits() {
        assert_eq!(parts(Decimal::within(0.143, -1, &(0.143..=1.0))), (2, -1));
        assert_eq!(parts(Decimal::within(0.113, -1, &(0.113..=1.0))), (12, -2));
        assert_eq!(parts(Decimal::within(0.123, -1, &(0.115..=0.125))), (12, -2));
    }
}
