//! The linear maps over the points.

use crate::error::check_length;
use crate::vector::Level;
use crate::vector::maps::{Convolver, add_multiple};
use crate::{Error, Result};

pub enum Map {
    /// The full convolution of two inputs, from this entry on. It is linear in each.
    Convolution {
        first: usize,
    },
    CumulativeSum,
    Sum,
    /// For each entry of the result, which of the input's it is. `None` gives zero.
    Selection(Vec<Option<usize>>),
    /// The entries by columns. It has a column for each entry of the input.
    Matrix(Vec<f64>),
}

impl Map {
    /// Checks that it can give a result of this `length` from inputs of these.
    pub(super) fn check(&self, inputs: &[usize], length: usize) -> Result<()> {
        let operands = if matches!(self, Map::Convolution { .. }) { 2 } else { 1 };
        check_length("the list of a map's inputs", operands, inputs.len())?;
        let fits = match self {
            Map::Convolution { first } => first.saturating_add(length) < inputs[0].saturating_add(inputs[1]),
            Map::CumulativeSum => length == inputs[0],
            Map::Sum => length == 1,
            Map::Selection(rows) => rows.len() == length && rows.iter().flatten().all(|&row| row < inputs[0]),
            Map::Matrix(entries) => length.checked_mul(inputs[0]) == Some(entries.len()),
        };
        if fits { Ok(()) } else { Err(Error::Invalid("a map of the model does not fit its input".into())) }
    }

    /// Adds to `out` the map of `input`. Only a convolution reads `other`.
    pub(super) fn add(&self, input: &[f64], other: &[f64], out: &mut [f64], convolver: &mut Convolver, level: Level) {
        match self {
            Map::Convolution { first } => convolver.add(level, input, other, *first, out),
            Map::CumulativeSum => {
                let mut sum = 0.0;
                for (out, entry) in out.iter_mut().zip(input) {
                    sum += entry;
                    *out += sum;
                }
            }
            Map::Sum => out[0] += pairwise_sum(input),
            Map::Selection(rows) => {
                for (out, row) in out.iter_mut().zip(rows) {
                    *out += row.map_or(0.0, |row| input[row]);
                }
            }
            Map::Matrix(entries) => {
                for (column, &factor) in entries.chunks_exact(out.len()).zip(input) {
                    add_multiple(level, column, factor, out);
                }
            }
        }
    }
}

/// Its rounding error grows with the logarithm of the length, as that of numpy's sum does.
fn pairwise_sum(entries: &[f64]) -> f64 {
    const SUMMED_IN_TURN: usize = 32;
    if entries.len() <= SUMMED_IN_TURN {
        return entries.iter().sum();
    }
    let (left, right) = entries.split_at(entries.len() / 2);
    pairwise_sum(left) + pairwise_sum(right)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mapped(map: &Map, input: &[f64], other: &[f64], length: usize) -> Vec<f64> {
        let mut out = vec![0.0; length];
        map.add(input, other, &mut out, &mut Convolver::default(), Level::best());
        out
    }

    #[test]
    fn each_map_gives_what_is_worked_by_hand() {
        let input = [1.0, 2.0, 4.0];
        assert_eq!(mapped(&Map::Convolution { first: 1 }, &input, &[1.0, 10.0], 3), [12.0, 24.0, 40.0]);
        assert_eq!(mapped(&Map::CumulativeSum, &input, &[], 3), [1.0, 3.0, 7.0]);
        assert_eq!(mapped(&Map::Sum, &input, &[], 1), [7.0]);
        assert_eq!(mapped(&Map::Selection(vec![Some(2), None]), &input, &[], 2), [4.0, 0.0]);
        assert_eq!(mapped(&Map::Matrix(vec![1.0, 0.0, 1.0, 1.0, 0.0, -1.0]), &input, &[], 2), [3.0, -2.0]);
    }

    #[test]
    fn a_map_that_reaches_beyond_its_input_is_refused() {
        assert!(Map::Convolution { first: 1 }.check(&[3, 2], 3).is_ok());
        assert!(Map::Convolution { first: 2 }.check(&[3, 2], 3).is_err());
        assert!(Map::Selection(vec![Some(3)]).check(&[3], 1).is_err());
    }
}
