//! A linearised problem, reduced to its triangular form.

use super::{Products, Reflections, Sink, is_stopped, sized};
use crate::vector::Blocks;
use crate::{Context, Watch};

/// The normal equations are trusted while each column keeps this much of its squared length once the columns
/// before it are projected out. They then lose at most about seven of their sixteen digits.
const SOUND_PIVOT: f64 = 1e-7;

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
        self.sound = sized!(self.size, m => self.cholesky(m, &products.entries, watch));
    }

    #[inline(always)]
    fn cholesky(&mut self, m: usize, products: &[f64], watch: &dyn Watch) -> bool {
        let width = m + 1;
        let (a, products) = (&mut self.entries[..m * width], &products[..m * width]);
        let (norms, reciprocals) = (&mut self.norms[..m], &mut self.reciprocals[..m]);
        a.copy_from_slice(products);
        let mut sound = true;
        for k in 0..m {
            if is_stopped(m, watch) {
                return false;
            }
            let (pivot, whole) = (a[k * width + k], products[k * width + k]);
            sound &= pivot > SOUND_PIVOT * whole && pivot > 1e-290;
            // Eliminating before the square root is taken keeps that off the critical path.
            let inverse = 1.0 / pivot;
            let (row, below) = a[k * width..].split_at_mut(width);
            for (i, lower) in (k + 1..m).zip(below.chunks_exact_mut(width)) {
                let factor = row[i] * inverse;
                for j in i..width {
                    lower[j] -= factor * row[j];
                }
            }
            (reciprocals[k], norms[k]) = (inverse.sqrt(), whole.sqrt());
            for j in k..width {
                row[j] *= reciprocals[k];
            }
        }
        sound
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
        let (a, step, reciprocals) = (&self.entries[..m * (m + 1)], &mut step[..m], &self.reciprocals[..m]);
        let mut length2 = 0.0;
        for i in (0..m).rev() {
            let row = &a[i * (m + 1)..][..=m];
            length2 += row[m] * row[m];
            step[i] = (i + 1..m).rev().fold(row[m], |sum, j| sum - row[j] * step[j]) * reciprocals[i];
        }
        length2
    }

    /// Writes R⁻¹ by rows. R must not be singular.
    #[inline(always)]
    pub fn invert(&self, m: usize, inverse: &mut [f64], watch: &dyn Watch) {
        let (a, inverse, reciprocals) = (&self.entries[..m * (m + 1)], &mut inverse[..m * m], &self.reciprocals[..m]);
        inverse.fill(0.0);
        for i in (0..m).rev() {
            if is_stopped(m, watch) {
                return;
            }
            let (row, below) = inverse[i * m..].split_at_mut(m);
            row[i] = reciprocals[i];
            for (k, lower) in (i + 1..m).zip(below.chunks_exact(m)) {
                let factor = a[i * (m + 1) + k] * reciprocals[i];
                for j in k..m {
                    row[j] -= factor * lower[j];
                }
            }
        }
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
