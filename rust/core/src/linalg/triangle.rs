//! A linearised problem, reduced to its triangular form.

use pulp::Scalar;

use super::cholesky::{self, SOUND_PIVOT};
use super::{Products, Reflections, Sink, is_stopped, sized};
use crate::vector::Blocks;
use crate::{Context, Watch};

/// R and z = Qᵀr of a whitened Jacobian J = QR, with the residuals r.
#[derive(Clone, Default)]
pub(crate) struct Triangle {
    pub size: usize,
    /// [R z] by rows.
    entries: Vec<f64>,
    reciprocals: Vec<f64>,
    /// The length of each column of J.
    pub norms: Vec<f64>,
    pub chi2: f64,
    /// Whether R is far from singular.
    pub sound: bool,
}

impl Triangle {
    pub fn new(size: usize) -> Self {
        let vector = vec![0.0; size];
        let entries = vec![0.0; size * (size + 1)];
        Self { size, entries, reciprocals: vector.clone(), norms: vector, chi2: f64::NAN, sound: true }
    }

    /// The triangle of an [J r] that `fill` supplies to [`Blocks::each`], or none if J is singular or not finite.
    pub fn of(shape: (usize, usize), fill: impl Fn(usize, usize, &mut [f64]), context: &Context) -> Option<Self> {
        let Context { level, watch, .. } = *context;
        let (width, mut blocks) = (shape.1, Blocks::default());
        let (mut triangle, mut products) = (Self::new(width - 1), Products::new(level, width));
        blocks.each(shape, &fill, |block| {
            if !is_stopped(width, watch) {
                products.absorb(block);
            }
        });
        triangle.factor(&products, watch);
        if !triangle.sound {
            let mut reflections = Reflections::new(level, width);
            blocks.each(shape, &fill, |block| {
                if !is_stopped(width, watch) {
                    reflections.absorb(block);
                }
            });
            triangle.adopt(&reflections);
        }
        (!is_stopped(width, watch)
            && products.is_finite()
            && triangle.reciprocals.iter().all(|entry| entry.is_finite()))
        .then_some(triangle)
    }

    /// ln det JᵀJ.
    pub fn log_determinant(&self) -> f64 {
        self.reciprocals.iter().map(|entry| -2.0 * entry.abs().ln()).sum()
    }

    #[inline(always)]
    pub fn r(&self, row: usize, column: usize) -> f64 {
        self.entries[row * (self.size + 1) + column]
    }

    #[inline(always)]
    pub fn z(&self, row: usize) -> f64 {
        self.r(row, self.size)
    }

    /// Factors the normal equations by Cholesky. Unless the result is `sound`, only χ² may be used.
    pub fn factor(&mut self, products: &Products, watch: &dyn Watch) {
        self.chi2 = products.chi2();
        let outputs = [&mut self.entries[..], &mut self.reciprocals, &mut self.norms];
        self.sound =
            sized!(self.size, m => cholesky::factor(Scalar, m, &products.entries, outputs, || is_stopped(m, watch)))
                .all();
    }

    /// Takes the result of a QR decomposition, which serves whether or not it is `sound`.
    pub fn adopt(&mut self, reflections: &Reflections) {
        let (m, width) = (self.size, self.size + 1);
        let length2 = |j: usize| (0..=j).map(|i| reflections.entries[i * width + j].powi(2)).sum::<f64>();
        self.entries.copy_from_slice(&reflections.entries[..m * width]);
        (self.chi2, self.sound) = (length2(m), true);
        for j in 0..m {
            let (whole, diagonal) = (length2(j), self.r(j, j));
            self.sound &= diagonal * diagonal > SOUND_PIVOT * whole;
            (self.norms[j], self.reciprocals[j]) = (whole.sqrt(), 1.0 / diagonal);
        }
    }

    /// Solves R·step = z, and returns ‖z‖². R must not be singular.
    #[inline(always)]
    pub fn solve(&self, m: usize, step: &mut [f64]) -> f64 {
        cholesky::solve(Scalar, m, [&self.entries, &self.reciprocals], step)
    }

    /// Writes R⁻¹ by rows, and the length of each row. R must not be singular.
    #[inline(always)]
    pub fn invert(&self, m: usize, inverse: &mut [f64], lengths: &mut [f64], watch: &dyn Watch) {
        cholesky::invert(Scalar, m, [&self.entries, &self.reciprocals], [inverse, lengths], || is_stopped(m, watch));
    }

    /// One entry of R·step.
    #[inline]
    pub fn image(&self, row: usize, step: &[f64]) -> f64 {
        super::dot(&self.entries[row * (self.size + 1)..][row..self.size], &step[row..])
    }

    /// One entry of Rᵀ·vector.
    pub fn transposed_image(&self, column: usize, vector: impl Fn(usize) -> f64) -> f64 {
        (0..=column).map(|i| self.r(i, column) * vector(i)).sum()
    }
}
