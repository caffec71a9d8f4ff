//! The strongest periods of some residuals, at any spacing of the points.

use std::f64::consts::TAU;

use nalgebra::Complex;

const PEAKS: usize = 8;
/// The grid has this many cells for each point, so that moving a point to its cell costs little of the phase.
const CELLS_A_POINT: usize = 8;
const MOST_CELLS: usize = 1 << 20;
/// The share of the grid that the data cover. The rest is padding, which makes the scan finer than a peak is wide.
const COVERED: f64 = 0.25;
/// Points are evenly spaced if none is further than this share of a step from its place.
const EVEN: f64 = 1e-3;

pub(super) struct Periodogram {
    /// In cycles over the data, the strongest first.
    pub peaks: Vec<f64>,
    /// For evenly spaced points, Nyquist's limit: anything higher is an alias of something lower.
    pub most_cycles: f64,
}

/// The least and the greatest of the finite values.
pub(super) fn extent(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let finite = values.into_iter().filter(|value| value.is_finite());
    finite.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)))
}

/// The number of steps of an even grid that has every one of these positions, which run from 0 to 1.
fn even_steps(positions: &[f64]) -> Option<f64> {
    let mut sorted: Vec<f64> = positions.iter().copied().filter(|position| position.is_finite()).collect();
    sorted.sort_unstable_by(f64::total_cmp);
    let gaps = sorted.windows(2).map(|pair| pair[1] - pair[0]);
    let steps = extent(gaps.filter(|&gap| gap > EVEN / sorted.len() as f64)).0.recip().round();
    let is_on_grid = |position: &f64| (position * steps - (position * steps).round()).abs() < EVEN;
    (steps >= 1.0 && sorted.iter().all(is_on_grid)).then_some(steps)
}

impl Periodogram {
    #[allow(clippy::cast_possible_truncation, clippy::cast_sign_loss)]
    pub fn new(along: &[f64], residual: impl Fn(usize) -> f64) -> Self {
        /// Uneven points can tell frequencies apart well above half their number.
        const UNEVEN_CYCLES_A_POINT: f64 = 2.0;
        let (low, high) = extent(along.iter().copied());
        let positions: Vec<f64> = along.iter().map(|value| (value - low) / (high - low)).collect();
        let uneven = UNEVEN_CYCLES_A_POINT * along.len() as f64;
        let most_cycles = even_steps(&positions).map_or(uneven, |steps| uneven.min(steps / 2.0));
        let cells = ((2.0 * most_cycles) as usize * CELLS_A_POINT).next_power_of_two().clamp(64, MOST_CELLS);
        let mut grid = vec![Complex::new(0.0, 0.0); cells];
        let mean = (0..along.len()).map(&residual).sum::<f64>() / along.len() as f64;
        for (row, position) in positions.iter().enumerate().filter(|(_, position)| position.is_finite()) {
            grid[(position * COVERED * cells as f64).round() as usize].re += residual(row) - mean;
        }
        transform(&mut grid);
        let last = ((most_cycles / COVERED) as usize + 1).min(cells / 2);
        let power: Vec<f64> = grid[..=last].iter().map(Complex::norm_sqr).collect();
        let mut peaks: Vec<usize> =
            (1..last).filter(|&k| power[k] > power[k - 1] && power[k] >= power[k + 1]).collect();
        peaks.sort_by(|&a, &b| power[b].total_cmp(&power[a]));
        Self { peaks: peaks.iter().take(PEAKS).map(|&k| k as f64 * COVERED).collect(), most_cycles }
    }
}

/// Cooley and Tukey's transform, of a length that is a power of two.
fn transform(values: &mut [Complex<f64>]) {
    let count = values.len();
    for k in 0..count {
        let reversed = k.reverse_bits() >> (usize::BITS - count.ilog2());
        if k < reversed {
            values.swap(k, reversed);
        }
    }
    for half in (0..count.ilog2()).map(|level| 1 << level) {
        let (sin, cos) = (-TAU / (2 * half) as f64).sin_cos();
        for block in values.chunks_exact_mut(2 * half) {
            let (even, odd) = block.split_at_mut(half);
            let mut twiddle = Complex::new(1.0, 0.0);
            for (even, odd) in even.iter_mut().zip(odd) {
                let turned = *odd * twiddle;
                *odd = *even - turned;
                *even += turned;
                twiddle *= Complex::new(cos, sin);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wave_on_an_even_grid_peaks_at_its_own_frequency_and_not_at_an_alias() {
        let along: Vec<f64> = (0..101).map(|i| 50.0 + f64::from(i)).collect();
        let found = Periodogram::new(&along, |row| (TAU * 0.37 * along[row]).sin());
        assert!((found.peaks[0] - 37.0).abs() <= COVERED && found.most_cycles == 50.0);
    }
}
