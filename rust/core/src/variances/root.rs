//! The root of a function of one unknown.

use crate::Result;

const MOST_ITERATIONS: usize = 100;

/// The function's `value` at one `place`.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub place: f64,
    pub value: f64,
}

/// A place between two samples of opposite sign, by the Illinois form of false position. It stops at a value no
/// larger than `small_value`, or at a bracket no wider than `small_width`.
pub(super) fn find_root(
    mut function: impl FnMut(f64) -> Result<f64>,
    [mut earlier, mut latest]: [Sample; 2],
    small_value: f64,
    small_width: f64,
) -> Result<f64> {
    for _ in 0..MOST_ITERATIONS {
        let width = latest.place - earlier.place;
        if latest.value.abs() <= small_value || width.abs() <= small_width {
            break;
        }
        let place = latest.place - latest.value * width / (latest.value - earlier.value);
        let value = function(place)?;
        if value * latest.value < 0.0 {
            earlier = latest;
        } else {
            earlier.value /= 2.0;
        }
        latest = Sample { place, value };
    }
    Ok(latest.place)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn a_strongly_curved_function_does_not_hold_one_end_still() {
        let function = |place: f64| place.exp() - 2.0;
        let ends = [-5.0, 8.0].map(|place| Sample { place, value: function(place) });
        let root = find_root(|place| Ok(function(place)), ends, 1e-14, 0.0).unwrap();
        assert_close(&[root], &[std::f64::consts::LN_2], 1e-13);
    }
}
