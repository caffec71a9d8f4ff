//! The loops of the linear maps over the points, and of the chain rule between them. Their arrays need no alignment.

use bytemuck::{cast_slice, cast_slice_mut, pod_read_unaligned};
use pulp::Simd;

use super::lanes::Lanes;
use super::{LINE, Level, Line, dispatch};

/// The vectors of a convolution that are summed side by side, so that no multiplication waits for the last.
const SUMS: usize = 8;
/// The most entries that those can hold.
const STRETCH: usize = SUMS * LINE;

/// Adds `factor` times `entries` to `out`.
pub(crate) fn add_multiple(level: Level, entries: &[f64], factor: f64, out: &mut [f64]) {
    dispatch!(level, _simd => {
        for (out, entry) in out.iter_mut().zip(entries) {
            *out += factor * entry;
        }
    });
}

/// Adds to `out` the products of two derivatives. Where either is zero, the other need not be finite.
pub(crate) fn add_chained(level: Level, outer: &[f64], inner: &[f64], out: &mut [f64]) {
    dispatch!(level, _simd => {
        for ((out, &outer), &inner) in out.iter_mut().zip(outer).zip(inner) {
            *out += if outer == 0.0 || inner == 0.0 { 0.0 } else { outer * inner };
        }
    });
}

/// Convolves by the direct sum, whose small entries keep their digits as those of a Fourier transform do not.
#[derive(Default)]
pub(crate) struct Convolver {
    /// The longer operand, with a `STRETCH` of zeros on either side.
    padded: Vec<f64>,
}

impl Convolver {
    /// Adds to `out` the full convolution of two arrays, from its entry `first` on.
    pub fn add(&mut self, level: Level, one: &[f64], other: &[f64], first: usize, out: &mut [f64]) {
        let (signal, taps) = if one.len() >= other.len() { (one, other) } else { (other, one) };
        self.padded.clear();
        self.padded.resize(STRETCH, 0.0);
        self.padded.extend_from_slice(signal);
        self.padded.resize(signal.len() + 2 * STRETCH, 0.0);
        dispatch!(level, simd => convolve(simd, &self.padded, taps, first, out));
    }
}

#[inline(always)]
fn vector_at<S: Simd>(simd: S, entries: &[f64], index: usize) -> Lanes<S> {
    Lanes(simd, pod_read_unaligned(cast_slice(&entries[index * S::F64_LANES..][..S::F64_LANES])))
}

#[inline(always)]
fn convolve<S: Simd>(simd: S, padded: &[f64], taps: &[f64], first: usize, out: &mut [f64]) {
    let lanes = S::F64_LANES;
    let width = SUMS * lanes;
    let length = padded.len() - 2 * STRETCH;
    let mut totals = [Line::default(); SUMS];
    for (stretch, out) in out.chunks_mut(width).enumerate() {
        let start = first + stretch * width;
        let mut sums = [Lanes::splat(simd, 0.0); SUMS];
        // The other lags meet nothing but zeros.
        let mut lags = (start + 1).saturating_sub(length)..taps.len().min(start + width);
        // Two lags that are a vector apart read the same entries, and reading is what takes the time.
        while lags.len() >= 2 * lanes {
            for lag in lags.start..lags.start + lanes {
                let near = Lanes::splat(simd, taps[lag]);
                let far = Lanes::splat(simd, taps[lag + lanes]);
                let window = &padded[STRETCH + start - lag - lanes..][..width + lanes];
                let mut earlier = vector_at(simd, window, 0);
                for k in 0..SUMS {
                    let entries = vector_at(simd, window, k + 1);
                    sums[k] = entries.mul_add(near, earlier.mul_add(far, sums[k]));
                    earlier = entries;
                }
            }
            lags.start += 2 * lanes;
        }
        for lag in lags {
            let tap = Lanes::splat(simd, taps[lag]);
            let window = &padded[STRETCH + start - lag..][..width];
            for k in 0..SUMS {
                sums[k] = vector_at(simd, window, k).mul_add(tap, sums[k]);
            }
        }
        for k in 0..SUMS {
            cast_slice_mut::<Line, S::f64s>(&mut totals)[k] = sums[k].1;
        }
        for (out, total) in out.iter_mut().zip(cast_slice::<Line, f64>(&totals)) {
            *out += total;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ones_convolve_to_a_trapezium_at_every_level() {
        let expected: Vec<f64> = (3..219_u32).map(|k| f64::from((k + 1).min(70).min(219 - k))).collect();
        for level in Level::available() {
            let mut out = vec![0.0; expected.len()];
            Convolver::default().add(level, &[1.0; 70], &[1.0; 150], 3, &mut out);
            assert_eq!(out, expected);
        }
    }
}
