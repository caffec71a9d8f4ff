//! A callback's Jacobian by finite differences, and how far the function's own noise lets it be trusted.
//!
//! Noise is measured only on suspicion, so a smooth and well conditioned function pays nothing for it. There are two
//! scales. Noise between neighbouring values, as from single precision, sets the steps. An adaptive integrator is
//! smooth at that scale, but its error changes over some percent of a parameter. That error has a derivative too, which
//! can make dependent columns look independent.

use nalgebra::DMatrix;

use super::differences::{Axis, Point, Step};
use super::noise::{self, Window};
use crate::Result;
use crate::linalg::{all_finite, norm};

/// The rank threshold of exact derivatives: their rounding error, with a margin.
pub(crate) const EXACT_RANK_THRESHOLD: f64 = 1e-13;
/// The largest threshold without measured noise. A larger error comes from a kink, and says nothing about the rank.
const LARGEST_SMOOTH_THRESHOLD: f64 = 1e-7;
/// Columns that differ by more than this are independent, whatever the noise.
const LARGEST_THRESHOLD: f64 = 1e-2;
/// The factor from an estimated error to what it may really be.
const MARGIN: f64 = 10.0;
/// Less noise than this is the rounding error of a long calculation in doubles.
const LEAST_NOISE: f64 = 1e-13;
/// The spacing of the samples of an integrator's error, and the step over which a parameter is tested for linearity,
/// relative to the parameter's scale.
const WIDE_SPACING: f64 = 0.02;
const LINEARITY_STEP: f64 = 0.1;
/// The most by which a column's error exceeds its change over that step. The step averages out the finer noise.
const LINEARITY_MARGIN: f64 = 1e4;
/// A measurement holds until a parameter has moved by this much of its scale.
const REACH: f64 = 0.25;

/// The noise over some percent of the parameters, and where it was measured.
struct WideNoise {
    level: f64,
    centres: Vec<f64>,
    scales: Vec<f64>,
    /// The relative error that it may leave in each column.
    column_errors: Vec<f64>,
}

/// What has been learnt about a callback, from one Jacobian to the next.
pub(super) struct Differences {
    steps: Vec<Step>,
    /// The relative noise between neighbouring values.
    narrow_noise: f64,
    wide_noise: Option<WideNoise>,
    rank_threshold: f64,
}

impl Differences {
    pub fn new(columns: usize) -> Self {
        Self {
            steps: vec![Step::default(); columns],
            narrow_noise: f64::EPSILON,
            wide_noise: None,
            rank_threshold: EXACT_RANK_THRESHOLD,
        }
    }

    pub fn rank_threshold(&self) -> f64 {
        self.rank_threshold
    }

    pub fn value_noise(&self) -> f64 {
        self.narrow_noise.max(self.wide_noise.as_ref().map_or(0.0, |noise| noise.level))
    }

    /// The derivative along each of the `axes`.
    pub fn columns(&mut self, point: &Point, axes: &[Axis]) -> Result<Vec<Vec<f64>>> {
        let columns = self.differentiate(axes)?;
        if !self.steps.iter().any(|step| step.is_rough) {
            return Ok(columns);
        }
        let spacings: Vec<f64> = self.steps.iter().map(|step| step.size).collect();
        let noise = noise::measure(point, axes, &spacings, Window::Beside)?;
        if noise < LEAST_NOISE.max(2.0 * self.narrow_noise) {
            return Ok(columns);
        }
        self.narrow_noise = noise;
        self.steps.iter_mut().for_each(|step| step.error = 0.0);
        self.differentiate(axes)
    }

    fn differentiate(&mut self, axes: &[Axis]) -> Result<Vec<Vec<f64>>> {
        axes.iter().zip(&mut self.steps).map(|(axis, step)| axis.derivative(self.narrow_noise, step)).collect()
    }

    /// Sets the rank threshold for these `columns`. It is raised only as far as a combination of them that is lost in
    /// its own error, so that one noisy column does not condemn others that are accurate but ill conditioned.
    pub fn judge_rank(&mut self, point: &Point, axes: &[Axis], columns: &[Vec<f64>]) -> Result<()> {
        let largest_error = self.steps.iter().map(|step| step.error).fold(0.0, f64::max);
        self.rank_threshold = (MARGIN * largest_error).clamp(EXACT_RANK_THRESHOLD, LARGEST_SMOOTH_THRESHOLD);
        let weak = weak_combinations(columns);
        if weak.is_empty() {
            return Ok(());
        }
        self.measure_wide_noise(point, axes)?;
        let Some(wide) = self.wide_noise.as_ref().filter(|_| self.value_noise() >= LEAST_NOISE) else { return Ok(()) };
        for combination in weak {
            let part = |k: usize| combination.coefficients[k] * wide.column_errors[k].max(self.steps[k].error);
            let error = MARGIN * norm(&(0..columns.len()).map(part).collect::<Vec<_>>());
            if combination.length < error {
                // A pivot is longer than the combination, and weights change both.
                let threshold = (MARGIN * combination.length).min(LARGEST_THRESHOLD);
                self.rank_threshold = self.rank_threshold.max(threshold);
            }
        }
        Ok(())
    }

    /// Measures the noise over some percent of the parameters, unless that has been done near this point.
    pub fn measure_wide_noise(&mut self, point: &Point, axes: &[Axis]) -> Result<()> {
        if let Some(wide) = &self.wide_noise
            && (0..axes.len()).all(|k| (axes[k].centre() - wide.centres[k]).abs() <= REACH * wide.scales[k])
        {
            return Ok(());
        }
        let scale = |(axis, step): (&Axis, &Step)| axis.centre().abs().max(step.size).min(step.curvature_length);
        let scales: Vec<f64> = axes.iter().zip(&self.steps).map(scale).collect();
        let spacings: Vec<f64> = scales.iter().map(|scale| WIDE_SPACING * scale).collect();
        let level = noise::measure(point, axes, &spacings, Window::Around)?;
        let mut column_errors = vec![0.0; axes.len()];
        if level >= LEAST_NOISE {
            // The least error that differences can have at this noise. A parameter outside the integrator, such as a
            // coefficient of a baseline, shows by its linearity that it has less.
            let attainable = level.powf(2.0 / 3.0);
            for ((error, axis), scale) in column_errors.iter_mut().zip(axes).zip(&scales) {
                *error = attainable.min(axis.curvature(LINEARITY_STEP * scale)? * LINEARITY_MARGIN);
            }
        }
        let centres = axes.iter().map(Axis::centre).collect();
        self.wide_noise = Some(WideNoise { level, centres, scales, column_errors });
        Ok(())
    }
}

/// A unit vector of coefficients on columns of unit length, and the length of their sum.
struct Combination {
    coefficients: Vec<f64>,
    length: f64,
}

/// The singular vectors of the columns that are short enough for noise to explain.
fn weak_combinations(columns: &[Vec<f64>]) -> Vec<Combination> {
    let entries = columns.concat();
    if columns.len() < 2 || entries.is_empty() || !all_finite(&entries) {
        return Vec::new();
    }
    let mut matrix = DMatrix::from_vec(columns[0].len(), columns.len(), entries);
    for (mut scaled, column) in matrix.column_iter_mut().zip(columns) {
        scaled /= norm(column).max(f64::MIN_POSITIVE);
    }
    // A column of zeros is dependent at any threshold, and is kept out of this.
    let mut products = matrix.tr_mul(&matrix);
    products.fill_diagonal(1.0);
    let shift = DMatrix::from_diagonal_element(columns.len(), columns.len(), LARGEST_THRESHOLD.powi(2));
    if (&products - shift).cholesky().is_some() {
        return Vec::new();
    }
    let vectors = products.symmetric_eigen().eigenvectors;
    let combinations = vectors
        .column_iter()
        .map(|vector| Combination { coefficients: vector.as_slice().to_vec(), length: (&matrix * vector).norm() });
    combinations.filter(|combination| combination.length < LARGEST_THRESHOLD).collect()
}
