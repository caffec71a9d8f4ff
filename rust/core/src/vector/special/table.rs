//! Piecewise polynomials: interpolated templates and splines.

use std::slice::{from_mut, from_ref};
use std::sync::Arc;

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::Simd;

use crate::vector::lanes::Lanes;
use crate::{Error, Result};

/// A polynomial between each two breaks. The first and the last go on beyond the ends.
pub struct Table {
    breaks: Vec<f64>,
    /// For each piece, in the distance from its left break, from the highest power down.
    coefficients: Vec<f64>,
    terms: usize,
    /// Pieces per unit, which finds the piece at once where the breaks are even.
    density: f64,
}

impl Table {
    pub fn new(breaks: Vec<f64>, coefficients: Vec<f64>) -> Result<Self> {
        let pieces = breaks.len().saturating_sub(1);
        let is_ordered = breaks.is_sorted() && breaks.iter().all(|each| each.is_finite());
        if pieces == 0 || !is_ordered || coefficients.is_empty() || !coefficients.len().is_multiple_of(pieces) {
            return Err(Error::Invalid(
                "a table needs finite breaks in order, and a polynomial between each two".into(),
            ));
        }
        let density = pieces as f64 / (breaks[pieces] - breaks[0]);
        Ok(Self { terms: coefficients.len() / pieces, breaks, coefficients, density })
    }

    #[inline(always)]
    fn piece_at(&self, x: f64) -> usize {
        let last = self.breaks.len() - 2;
        #[allow(clippy::cast_sign_loss, clippy::cast_possible_truncation)]
        let guess = (((x - self.breaks[0]) * self.density) as usize).min(last);
        if self.breaks[guess] <= x && x < self.breaks[guess + 1] {
            return guess;
        }
        self.breaks[1..=last].partition_point(|&each| each <= x)
    }

    /// The value and the slope.
    #[inline(always)]
    fn at(&self, x: f64) -> [f64; 2] {
        if x.is_nan() {
            return [x; 2];
        }
        let piece = self.piece_at(x);
        let distance = x - self.breaks[piece];
        let terms = &self.coefficients[piece * self.terms..][..self.terms];
        let horner = |[value, slope]: [f64; 2], &term| [value * distance + term, slope * distance + value];
        terms[1..].iter().fold([terms[0], 0.0], horner)
    }
}

/// The value and the slope at `x` of the table with the number `which`, which is the same in every lane.
#[inline(always)]
pub fn look_up<S: Simd>(tables: &[Arc<Table>], x: Lanes<S>, which: Lanes<S>) -> [Lanes<S>; 2] {
    let mut value = x.constant(f64::NAN);
    let mut slope = value;
    #[allow(clippy::cast_sign_loss, clippy::cast_possible_truncation)]
    if let Some(table) = tables.get(cast_slice::<S::f64s, f64>(from_ref(&which.1))[0] as usize) {
        let values = cast_slice_mut::<S::f64s, f64>(from_mut(&mut value.1));
        let slopes = cast_slice_mut::<S::f64s, f64>(from_mut(&mut slope.1));
        for (lane, &x) in cast_slice::<S::f64s, f64>(from_ref(&x.1)).iter().enumerate() {
            [values[lane], slopes[lane]] = table.at(x);
        }
    }
    [value, slope]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uneven_pieces_are_found_and_the_outer_ones_go_on() {
        let table = Table::new(vec![0.0, 1.0, 10.0], vec![2.0, 0.0, -1.0, 2.0]).unwrap();
        assert_eq!([-1.0, 0.5, 1.0, 3.0, 12.0].map(|x| table.at(x)[0]), [-2.0, 1.0, 2.0, 0.0, -9.0]);
        assert_eq!([0.5, 3.0].map(|x| table.at(x)[1]), [2.0, -1.0]);
    }

    #[test]
    fn breaks_out_of_order_are_refused() {
        assert!(Table::new(vec![1.0, 0.0], vec![1.0]).is_err());
    }
}
