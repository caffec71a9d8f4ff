//! The noise of a function's values, from a table of differences along a line (Moré and Wild, 2011).
//!
//! Suitably scaled, the differences of a smooth function fall quickly with their order, and those of noise do not.

use super::differences::{Axis, Point};
use crate::Result;
use crate::linalg::norm;

const SAMPLES: usize = 11;
/// Noise is what falls by less than this over the last two orders.
const LARGEST_FALL: f64 = 4.0;
/// More than this is a feature of the model, such as an edge that passes a datum.
const LARGEST_NOISE: f64 = 1e-2;

/// Where the samples lie.
#[derive(Clone, Copy)]
pub(super) enum Window {
    Around,
    /// To one side, which keeps a kink at the point itself out of them.
    Beside,
}

/// The relative noise of the values at samples that are about `spacings` apart along the `axes`, or zero if none shows.
pub(super) fn measure(point: &Point, axes: &[Axis], spacings: &[f64], window: Window) -> Result<f64> {
    let intervals = (SAMPLES - 1) as f64;
    let mut table = Vec::with_capacity(SAMPLES);
    let mut parameters = point.parameters.to_vec();
    for sample in 0..SAMPLES {
        for (k, (axis, spacing)) in axes.iter().zip(spacings).enumerate() {
            // Unequal shares keep the line out of any direction in which two parameters cancel.
            let share = 1.0 - 0.5 * (k as f64 * std::f64::consts::FRAC_1_SQRT_2).fract();
            let spacing = (share * spacing).min((axis.upper - axis.lower) / intervals);
            let first = match window {
                Window::Around => axis.centre() - 0.5 * intervals * spacing,
                Window::Beside => axis.centre() + spacing,
            };
            let first = first.min(axis.upper - intervals * spacing).max(axis.lower);
            parameters[axis.index] = (first + sample as f64 * spacing).min(axis.upper);
        }
        let mut values = vec![0.0; point.values.len()];
        point.function.values(&parameters, &mut values)?;
        table.push(values);
    }
    let noise = level(table) / norm(point.values);
    Ok(if noise <= LARGEST_NOISE { noise } else { 0.0 })
}

/// The length of the noise in each of a `table` of equally spaced samples.
fn level(mut table: Vec<Vec<f64>>) -> f64 {
    let mut levels = [0.0; SAMPLES];
    // The variance of a difference of independent errors of unit variance: 2k choose k.
    let mut amplification = 1.0;
    for order in 1..SAMPLES {
        let subtract = |pair: &[Vec<f64>]| pair[1].iter().zip(&pair[0]).map(|(next, last)| next - last).collect();
        table = table.windows(2).map(subtract).collect();
        amplification *= 4.0 - 2.0 / order as f64;
        levels[order] = norm(&table.concat()) / (amplification * table.len() as f64).sqrt();
    }
    let [.., earlier, _, last] = levels;
    if LARGEST_FALL * last >= earlier { last } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, scattered};

    fn decays(noise: f64) -> Vec<Vec<f64>> {
        let errors = scattered(400, SAMPLES, 1);
        let value = |i: usize, k: usize| (-0.01 * i as f64 * (1.0 + 0.02 * k as f64)).exp() + noise * errors[(i, k)];
        (0..SAMPLES).map(|k| (0..400).map(|i| value(i, k)).collect()).collect()
    }

    #[test]
    fn the_level_of_uniform_noise_is_its_standard_deviation() {
        let expected = 1e-6 * (400.0_f64 / 3.0).sqrt();
        assert_close(&[level(decays(1e-6))], &[expected], 0.15);
    }

    #[test]
    fn a_smooth_function_has_no_noise() {
        assert_eq!(level(decays(0.0)), 0.0);
    }
}
