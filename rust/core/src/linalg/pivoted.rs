//! QR with column pivoting, on some columns of a triangle. It serves damping, bounds and deficient rank alike.

use super::{Triangle, add_scaled, dot, is_stopped, norm};
use crate::Watch;

#[derive(Default)]
pub(crate) struct Pivoted {
    /// The chosen columns at unit length, and then the right-hand sides, each `rows` long.
    matrix: Vec<f64>,
    rows: usize,
    /// Which parameter each column is, and the length that it was divided by.
    pub columns: Vec<(usize, f64)>,
    pub rank: usize,
    pub work: Vec<f64>,
}

impl Pivoted {
    /// Factors the `chosen` columns of R with the rows diag(`damping`) below them, against the right-hand side `rhs`.
    /// A column that keeps less than `threshold` of its length counts as dependent on the others.
    pub fn factor(
        &mut self,
        triangle: &Triangle,
        chosen: impl Fn(usize) -> bool,
        damping: impl Fn(usize) -> f64,
        rhs: impl Fn(usize) -> f64,
        threshold: f64,
        watch: &dyn Watch,
    ) {
        self.load(triangle, chosen, damping, 1, |row, _| rhs(row));
        self.reflect(triangle.size, threshold, watch);
    }

    /// Takes the matrix to be factored, with any number of right-hand `sides`. Their entries go by row and side.
    #[inline]
    pub(super) fn load(
        &mut self,
        triangle: &Triangle,
        chosen: impl Fn(usize) -> bool,
        damping: impl Fn(usize) -> f64,
        sides: usize,
        rhs: impl Fn(usize, usize) -> f64,
    ) {
        let m = triangle.size;
        self.columns.clear();
        self.columns.extend((0..m).filter(|&j| chosen(j)).map(|j| (j, triangle.norms[j].hypot(damping(j)))));
        let count = self.columns.len();
        let rows = if (0..m).any(|j| damping(j) > 0.0) { m + count } else { m };
        self.rows = rows;
        self.matrix.clear();
        self.matrix.resize(rows * (count + sides), 0.0);
        for (k, (j, length)) in self.columns.iter_mut().enumerate() {
            if *length == 0.0 {
                *length = 1.0;
            }
            let column = &mut self.matrix[k * rows..][..rows];
            for i in 0..=*j {
                column[i] = triangle.r(i, *j) / *length;
            }
            if rows > m {
                column[m + k] = damping(*j) / *length;
            }
        }
        for side in 0..sides {
            for i in 0..m {
                self.matrix[(count + side) * rows + i] = rhs(i, side);
            }
        }
    }

    /// Factors what was loaded from a triangle of this `size`.
    #[inline]
    pub(super) fn reflect(&mut self, size: usize, threshold: f64, watch: &dyn Watch) {
        let count = self.columns.len();
        self.rank = (0..count).find(|&k| is_stopped(size, watch) || !self.eliminate(k, threshold)).unwrap_or(count);
    }

    /// What the independent columns leave of a right-hand side, in orthonormal coordinates.
    #[inline]
    pub(super) fn unexplained(&self, side: usize) -> &[f64] {
        &self.matrix[(self.columns.len() + side) * self.rows..][self.rank..self.rows]
    }

    fn eliminate(&mut self, k: usize, threshold: f64) -> bool {
        let rows = self.rows;
        let (mut best, mut length) = (k, 0.0);
        for j in k..self.columns.len() {
            let rest = norm(&self.matrix[j * rows..][k..rows]);
            // Ties go to the earlier parameter, so that rounding does not choose among dependent ones.
            if rest > 1.001 * length {
                (best, length) = (j, rest);
            }
        }
        if length <= threshold {
            return false;
        }
        self.columns.swap(k, best);
        for i in 0..rows {
            self.matrix.swap(k * rows + i, best * rows + i);
        }
        let (pivot, others) = self.matrix[k * rows..].split_at_mut(rows);
        let diagonal = -length.copysign(pivot[k]);
        pivot[k] -= diagonal;
        let scale = 1.0 / (diagonal * pivot[k]);
        for other in others.chunks_exact_mut(rows) {
            let factor = dot(&pivot[k..], &other[k..]) * scale;
            add_scaled(&mut other[k..], factor, &pivot[k..]);
        }
        pivot[k] = diagonal;
        true
    }

    /// Solves with the leading triangle, in place on `work`.
    pub fn back_substitute(&mut self) {
        for k in (0..self.rank).rev() {
            let column = &self.matrix[k * self.rows..];
            self.work[k] /= column[k];
            let solved = self.work[k];
            add_scaled(&mut self.work[..k], -solved, column);
        }
    }

    /// Puts in `work` the coefficients that best express `column` by the independent ones.
    pub fn express(&mut self, column: usize) {
        self.work.clear();
        self.work.extend_from_slice(&self.matrix[column * self.rows..][..self.rank]);
        self.back_substitute();
    }

    /// Writes the least-squares solution to the chosen entries of `step`. Dependent parameters get zero.
    pub fn solve(&mut self, step: &mut [f64]) {
        self.solve_side(0, step);
    }

    #[inline]
    pub(super) fn solve_side(&mut self, side: usize, step: &mut [f64]) {
        self.express(self.columns.len() + side);
        self.scatter(step);
    }

    /// gᵀ(AᵀA)⁻¹g, where A is the factored matrix.
    fn inverse_form(&mut self, g: impl Fn(usize) -> f64) -> f64 {
        self.work.clear();
        for (k, &(j, length)) in self.columns[..self.rank].iter().enumerate() {
            let column = &self.matrix[k * self.rows..];
            let solved = (g(j) / length - dot(&self.work, column)) / column[k];
            self.work.push(solved);
        }
        dot(&self.work, &self.work)
    }

    /// Writes (AᵀA)⁻¹g to the chosen entries of `step`, and returns its product with g.
    pub fn solve_normal(&mut self, g: impl Fn(usize) -> f64, step: &mut [f64]) -> f64 {
        let form = self.inverse_form(g);
        self.back_substitute();
        self.scatter(step);
        form
    }

    fn scatter(&self, step: &mut [f64]) {
        for (k, &(j, length)) in self.columns.iter().enumerate() {
            step[j] = self.work.get(k).map_or(0.0, |value| value / length);
        }
    }
}
