//! The Jacobian of a model with many parts, of which only the entries that can differ from zero are kept.

use nalgebra::DMatrix;

use super::evaluate;
use crate::error::check_length;
use crate::linalg::zeros;
use crate::problem::{Bounds, Model};
use crate::{Context, Error, Result};

/// A model's values, and its derivatives as a list of entries.
#[derive(Default)]
pub struct SparseTable {
    pub values: Vec<f64>,
    pub rows: Vec<usize>,
    /// Places among the free parameters.
    pub columns: Vec<usize>,
    pub derivatives: Vec<f64>,
}

impl SparseTable {
    pub(super) fn into_dense(self, free: usize) -> DMatrix<f64> {
        let mut matrix = zeros(self.values.len(), free + 1);
        matrix.column_mut(free).copy_from_slice(&self.values);
        for ((row, column), derivative) in self.rows.into_iter().zip(self.columns).zip(self.derivatives) {
            matrix[(row, column)] = derivative;
        }
        matrix
    }
}

/// What [`evaluate`] gives, in room that is linear in the number of parts.
pub fn evaluate_by_part(
    model: &Model,
    values: &[f64],
    free: &[usize],
    bounds: Bounds,
    context: &Context,
) -> Result<SparseTable> {
    check_length("the list of parameter values", model.parameters(), values.len())?;
    bounds.check(model.parameters())?;
    let mut places = vec![None; values.len()];
    for (place, &j) in free.iter().enumerate() {
        *places.get_mut(j).ok_or_else(|| Error::Invalid("a free parameter does not exist".into()))? = Some(place);
    }
    let mut table = SparseTable { values: vec![0.0; model.rows()], ..SparseTable::default() };
    for (index, part) in model.parts.iter().enumerate() {
        context.watch.check()?;
        let own = |all: &[f64]| part.parameters.iter().filter_map(|&j| all.get(j).copied()).collect::<Vec<_>>();
        let (slots, columns): (Vec<usize>, Vec<usize>) =
            part.parameters.iter().enumerate().filter_map(|(slot, &j)| Some((slot, places[j]?))).unzip();
        let own_bounds = Bounds { lower: &own(bounds.lower), upper: &own(bounds.upper) };
        let found = evaluate(&model.part_alone(index), &own(values), &slots, own_bounds, context)?;
        for (own_row, entries) in found.row_iter().enumerate() {
            let row = part.row(own_row);
            table.values[row] = entries[columns.len()];
            table.rows.extend(columns.iter().map(|_| row));
            table.columns.extend_from_slice(&columns);
            table.derivatives.extend(entries.iter().take(columns.len()));
        }
    }
    Ok(table)
}
