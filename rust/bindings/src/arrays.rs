//! Between numpy's arrays and slices.

use nalgebra::DMatrix;
use numpy::{Element, IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::session::input_error;

pub type Doubles<'py> = PyReadonlyArrayDyn<'py, f64>;
pub type Vector<'py> = Bound<'py, PyArray1<f64>>;
pub type Matrix<'py> = Bound<'py, PyArray2<f64>>;

/// The entries by rows. `as_slice` alone would also accept Fortran order, and silently transpose.
pub fn entries<'a, T: Element>(array: &'a PyReadonlyArrayDyn<T>) -> PyResult<&'a [T]> {
    match array.as_slice() {
        Ok(entries) if array.is_c_contiguous() => Ok(entries),
        _ => Err(input_error("the core needs aligned arrays in C order")),
    }
}

/// Several times quicker than numpy on the short arrays of a single fit.
#[pyfunction]
pub fn all_finite(array: Doubles) -> PyResult<bool> {
    Ok(leastwise_core::all_finite(entries(&array)?))
}

/// Whether two arrays of one length differ, entry by entry, by no more than a relative `tolerance`.
#[pyfunction]
pub fn all_close(one: Doubles, other: Doubles, tolerance: f64) -> PyResult<bool> {
    let (one, other) = (entries(&one)?, entries(&other)?);
    let close = |(one, other): (&f64, &f64)| other.is_finite() && (one - other).abs() <= tolerance * other.abs();
    Ok(one.len() == other.len() && one.iter().zip(other).all(close))
}

pub fn optional<'a>(array: Option<&'a Doubles>) -> PyResult<Option<&'a [f64]>> {
    array.map(entries).transpose()
}

pub fn or_empty<'a>(array: Option<&'a Doubles>) -> PyResult<&'a [f64]> {
    Ok(optional(array)?.unwrap_or_default())
}

/// A matrix whose columns are the rows of a 2-D array.
pub fn columns(array: &Doubles) -> PyResult<DMatrix<f64>> {
    match *array.shape() {
        [count, length] => Ok(DMatrix::from_column_slice(length, count, entries(array)?)),
        _ => Err(input_error("the core needs a matrix here")),
    }
}

/// An array whose rows are the columns of a matrix.
pub fn rows(py: Python<'_>, matrix: DMatrix<f64>) -> PyResult<Matrix<'_>> {
    let shape = [matrix.ncols(), matrix.nrows()];
    Vec::from(matrix.data).into_pyarray(py).reshape(shape)
}
