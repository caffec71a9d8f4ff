//! Large dense triangles. nalgebra's own are unblocked, so these recurse on halves to do their work in `gemm`.

use nalgebra::{DMatrix, DMatrixView, DMatrixViewMut, Dyn, U1};

use crate::{Error, Result, Watch};

const LEAF: usize = 16;

type View<'a> = DMatrixView<'a, f64, U1, Dyn>;
type ViewMut<'a> = DMatrixViewMut<'a, f64, U1, Dyn>;

/// The lower factor L of a symmetric matrix LLᵀ.
pub(crate) fn factor_lower(mut matrix: DMatrix<f64>, watch: &dyn Watch) -> Result<DMatrix<f64>> {
    const PANEL: usize = 96;
    let n = matrix.nrows();
    let diagonal = matrix.diagonal();
    for first in (0..n).step_by(PANEL) {
        watch.check()?;
        let width = PANEL.min(n - first);
        let (done, mut panel) = matrix.columns_range_pair_mut(..first, first..first + width);
        let beside = done.rows(first, width).transpose();
        let mut panel = panel.rows_range_mut(first..);
        if first > 0 {
            panel.gemm(-1.0, &done.rows_range(first..), &beside, 1.0);
        }
        for k in 0..width {
            let (before, mut column) = panel.columns_range_pair_mut(..k, k);
            column.gemv(-1.0, &before, &before.row(k).transpose(), 1.0);
            // A pivot within rounding error of zero means a singular matrix, whatever its sign.
            let floor = 4.0 * f64::EPSILON * ((first + k + 1) as f64).sqrt() * diagonal[first + k].abs();
            if column[k] <= floor || !column[k].is_finite() {
                return Err(Error::NotPositiveDefinite { datum: first + k });
            }
            column /= column[k].sqrt();
        }
    }
    matrix.fill_upper_triangle(0.0, 1);
    Ok(matrix)
}

/// Overwrites `rhs` with L⁻¹·rhs.
pub(crate) fn solve_lower(lower: &DMatrix<f64>, rhs: &mut DMatrix<f64>) {
    solve_view(lower.as_view(), rhs.as_view_mut());
}

fn solve_view(lower: View, mut rhs: ViewMut) {
    let n = lower.nrows();
    if n <= LEAF {
        lower.solve_lower_triangular_unchecked_mut(&mut rhs);
        return;
    }
    let half = n / 2;
    let (mut top, mut bottom) = rhs.rows_range_pair_mut(..half, half..);
    solve_view(lower.view_range(..half, ..half), top.as_view_mut());
    bottom.gemm(-1.0, &lower.view_range(half.., ..half), &top, 1.0);
    solve_view(lower.view_range(half.., half..), bottom);
}

pub(crate) fn invert_lower(lower: &DMatrix<f64>, watch: &dyn Watch) -> Result<DMatrix<f64>> {
    const PANEL: usize = 192;
    let n = lower.nrows();
    let mut inverse = DMatrix::identity(n, n);
    for first in (0..n).step_by(PANEL) {
        watch.check()?;
        solve_view(lower.view_range(first.., first..), inverse.view_range_mut(first.., first..n.min(first + PANEL)));
    }
    Ok(inverse)
}

/// A product in panels, so that it can be stopped. It is then NaN.
pub(crate) fn product(left: &DMatrix<f64>, right: &DMatrix<f64>, watch: &dyn Watch) -> DMatrix<f64> {
    let panel = (2_000_000_000 / left.len().max(1)).max(32);
    let mut result = super::zeros(left.nrows(), right.ncols());
    for first in (0..right.ncols()).step_by(panel) {
        if super::is_stopped(left.ncols(), watch) {
            result.fill(f64::NAN);
            break;
        }
        let columns = first..right.ncols().min(first + panel);
        result.columns_range_mut(columns.clone()).gemm(1.0, left, &right.columns_range(columns), 0.0);
    }
    result
}
