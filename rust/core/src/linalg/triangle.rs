//! A linearised problem, reduced to its triangular form.

use pulp::Scalar;

use super::active_set::ActiveSet;
use super::cholesky::{self, Factor, LEAST_PIVOT};
use super::{Linearisation, Products, Reflections, Sink, Step, StepRules, is_stopped, sized};
use crate::inference::CovarianceFactor;
use crate::vector::Blocks;
use crate::{Context, Watch};

/// R and z = Qᵀr of a whitened Jacobian J = QR, with the residuals r.
#[derive(Clone, Default)]
pub(crate) struct Triangle {
    pub size: usize,
    /// [R z] by rows.
    pub(super) entries: Vec<f64>,
    pub(super) reciprocals: Vec<f64>,
    /// The length of each column of J.
    pub norms: Vec<f64>,
    pub chi2: f64,
    /// Whether R is far from singular.
    pub is_well_conditioned: bool,
    /// The relative error of J, with a margin: columns closer than this cannot be told apart.
    pub rank_threshold: f64,
}

impl Triangle {
    pub fn new(size: usize) -> Self {
        Self {
            size,
            entries: vec![0.0; size * (size + 1)],
            reciprocals: vec![0.0; size],
            norms: vec![0.0; size],
            chi2: f64::NAN,
            is_well_conditioned: true,
            rank_threshold: 0.0,
        }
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
        if !triangle.is_well_conditioned {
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

    /// From one of the same size.
    #[inline]
    pub fn copy_from(&mut self, other: &Self) {
        sized!(self.size, m => {
            self.entries[..m * (m + 1)].copy_from_slice(&other.entries[..m * (m + 1)]);
            self.reciprocals[..m].copy_from_slice(&other.reciprocals[..m]);
            self.norms[..m].copy_from_slice(&other.norms[..m]);
        });
        self.chi2 = other.chi2;
        self.is_well_conditioned = other.is_well_conditioned;
        self.rank_threshold = other.rank_threshold;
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

    /// Factors the normal equations by Cholesky. Unless the result is well conditioned, only χ² may be used.
    #[inline]
    pub fn factor(&mut self, products: &Products, watch: &dyn Watch) {
        self.chi2 = products.chi2();
        sized!(self.size, m => self.factor_entries(m, &products.entries, watch));
    }

    /// Columns that differ by less than their own errors are not independent, however well Cholesky parts them.
    #[inline(always)]
    fn least_pivot(&self) -> f64 {
        LEAST_PIVOT.max(self.rank_threshold * self.rank_threshold)
    }

    #[inline(always)]
    pub(super) fn factor_entries(&mut self, m: usize, products: &[f64], watch: &dyn Watch) {
        let stop = || is_stopped(m, watch);
        let least = self.least_pivot();
        let out = Factor { triangle: &mut self.entries, reciprocals: &mut self.reciprocals, norms: &mut self.norms };
        self.is_well_conditioned = cholesky::factor(Scalar, m, products, out, least, stop).all();
    }

    /// Takes the result of a QR decomposition, which serves however it is conditioned.
    pub fn adopt(&mut self, reflections: &Reflections) {
        let (m, width) = (self.size, self.size + 1);
        let square_of = |j: usize| (0..=j).map(|i| reflections.entries[i * width + j].powi(2)).sum::<f64>();
        self.entries.copy_from_slice(&reflections.entries[..m * width]);
        self.chi2 = square_of(m);
        for j in 0..m {
            self.norms[j] = square_of(j).sqrt();
            self.reciprocals[j] = 1.0 / self.r(j, j);
        }
        self.judge_pivots();
    }

    /// Takes a triangle of any size, as each `row` of R with its entry of z. χ² is then the part that a step can remove.
    #[inline]
    pub(super) fn set_rows<'a>(&mut self, size: usize, row: impl Fn(usize) -> (&'a [f64], f64)) {
        if size != self.size {
            *self = Self { rank_threshold: self.rank_threshold, ..Self::new(size) };
        }
        self.norms.fill(0.0);
        self.chi2 = 0.0;
        for (i, out) in self.entries.chunks_exact_mut(size + 1).enumerate() {
            let (entries, z) = row(i);
            for ((out, square), &entry) in out.iter_mut().zip(&mut self.norms).zip(entries) {
                *out = entry;
                *square += entry * entry;
            }
            out[size] = z;
            self.chi2 += z * z;
            self.reciprocals[i] = 1.0 / entries[i];
        }
        self.norms.iter_mut().for_each(|square| *square = square.sqrt());
        self.judge_pivots();
    }

    /// Takes its columns for what is left of longer ones, which have these `norms`.
    pub(super) fn measure_against(&mut self, norms: &[f64]) {
        self.norms.copy_from_slice(norms);
        self.judge_pivots();
    }

    #[inline]
    fn judge_pivots(&mut self) {
        let least = self.least_pivot();
        self.is_well_conditioned = (0..self.size).all(|j| self.r(j, j).powi(2) > least * self.norms[j].powi(2));
    }

    /// Solves R·step = z, and returns ‖z‖². R must not be singular.
    #[inline(always)]
    pub fn solve(&self, m: usize, step: &mut [f64]) -> f64 {
        cholesky::solve(m, &self.entries, &self.reciprocals, step)
    }

    /// Writes R⁻¹ by rows, and the length of each row. R must not be singular.
    #[inline(always)]
    pub fn invert(&self, m: usize, inverse: &mut [f64], lengths: &mut [f64], watch: &dyn Watch) {
        cholesky::invert(m, &self.entries, &self.reciprocals, inverse, lengths, || is_stopped(m, watch));
    }

    /// Sets z so that Rᵀz is `gradient`. R must not be singular.
    #[inline(always)]
    pub(super) fn set_right_side(&mut self, m: usize, gradient: &[f64]) {
        let width = m + 1;
        for j in 0..m {
            let known: f64 = (0..j).map(|i| self.entries[i * width + j] * self.entries[i * width + m]).sum();
            self.entries[j * width + m] = (gradient[j] - known) * self.reciprocals[j];
        }
    }

    /// One entry of R·step.
    #[inline(always)]
    pub(super) fn image(&self, m: usize, row: usize, step: &[f64]) -> f64 {
        let (entries, step) = (&self.entries[row * (m + 1)..][row..m], &step[row..m]);
        super::dot(entries, step)
    }

    /// One entry of Rᵀ·vector.
    #[inline(always)]
    pub(super) fn transposed_image(&self, m: usize, column: usize, vector: impl Fn(usize) -> f64) -> f64 {
        let mut sum = 0.0;
        for i in (0..m).take_while(|&i| i <= column) {
            sum += self.entries[i * (m + 1) + column] * vector(i);
        }
        sum
    }
}

impl Linearisation for Triangle {
    type Workspace = ActiveSet;
    type Covariance = CovarianceFactor;

    #[inline]
    fn chi2(&self) -> f64 {
        self.chi2
    }

    #[inline]
    fn norms(&self) -> &[f64] {
        &self.norms
    }

    #[inline]
    fn is_well_conditioned(&self) -> bool {
        self.is_well_conditioned
    }

    fn gradient(&self, out: &mut [f64]) {
        sized!(self.size, m => for (j, entry) in out[..m].iter_mut().enumerate() {
            *entry = self.transposed_image(m, j, |i| self.z(i));
        });
    }

    fn set_gradient(&mut self, gradient: &[f64]) {
        sized!(self.size, m => self.set_right_side(m, gradient));
    }

    fn length_of(&self, vector: &[f64]) -> f64 {
        sized!(self.size, m => (0..m).map(|i| self.image(m, i, vector).powi(2)).sum::<f64>().sqrt())
    }

    #[inline]
    fn step(&self, rules: &StepRules, workspace: &mut ActiveSet, step: &mut Step, watch: &dyn Watch) {
        if self.is_well_conditioned && rules.damping == 0.0 && rules.movable.is_none() && !rules.is_refined {
            let is_inside = sized!(self.size, m => {
                step.predicted_reduction = self.solve(m, &mut step.change);
                step.aim(&rules.from[..m], &rules.bounds[..m])
            });
            step.length = step.predicted_reduction.sqrt();
            if is_inside {
                return;
            }
        }
        workspace.step(self, rules, step, watch);
    }

    fn solve_normal(workspace: &mut ActiveSet, vector: &[f64], out: &mut [f64]) -> f64 {
        workspace.solve_normal(vector, out)
    }

    #[inline]
    fn invert(&self, covariance: &mut CovarianceFactor, watch: &dyn Watch) -> f64 {
        covariance.invert(self, watch)
    }

    fn reveal_rank(&self, workspace: &mut ActiveSet, covariance: &mut CovarianceFactor, watch: &dyn Watch) {
        covariance.reveal_rank(self, &mut workspace.pivoted, watch);
    }
}
