//! The call for many fits.

use leastwise_core::batch::{Batch, Results};
use leastwise_core::{Bounds, Start};
use numpy::{Element, PyReadwriteArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{Doubles, entries, or_empty};
use crate::problem::{Options, Problem};
use crate::session::{input_error, run};

/// y, sigma, columns, starts, lower and upper bounds: those that change from fit to fit.
#[derive(FromPyObject)]
pub struct Stacks<'py>(
    Doubles<'py>,
    Option<Doubles<'py>>,
    Vec<(usize, Doubles<'py>)>,
    Option<Doubles<'py>>,
    Option<Doubles<'py>>,
    Option<Doubles<'py>>,
);

type Room<'py, T> = PyReadwriteArrayDyn<'py, T>;

#[derive(FromPyObject)]
pub struct Outputs<'py>(
    Room<'py, f64>,
    Room<'py, f64>,
    Room<'py, f64>,
    Room<'py, f64>,
    Room<'py, i32>,
    Room<'py, i32>,
    Room<'py, u8>,
);

fn room<'a, T: Element>(array: &'a mut Room<T>) -> PyResult<&'a mut [T]> {
    let in_order = array.is_c_contiguous();
    array
        .as_slice_mut()
        .ok()
        .filter(|_| in_order)
        .ok_or_else(|| input_error("the core needs aligned arrays in C order"))
}

#[pyfunction(signature = (problem, start, fixed, unknown, options, stacks, drop_missing, outputs, factors = None))]
pub fn fit_many(
    py: Python,
    problem: Problem,
    start: Doubles,
    fixed: Vec<bool>,
    unknown: Vec<bool>,
    options: Options,
    stacks: Stacks,
    drop_missing: bool,
    mut outputs: Outputs,
    mut factors: Option<Room<f64>>,
) -> PyResult<()> {
    let (problem, Stacks(y, sigma, columns, starts, lower, upper)) = (problem.borrow(py)?, &stacks);
    let (start, y) = (Start { values: entries(&start)?, fixed: &fixed, unknown: &unknown }, entries(y)?);
    let (sigma, starts) = (or_empty(sigma.as_ref())?, or_empty(starts.as_ref())?);
    let columns = columns.iter().map(|(index, column)| Ok((*index, entries(column)?))).collect::<PyResult<_>>()?;
    let bounds = Bounds { lower: or_empty(lower.as_ref())?, upper: or_empty(upper.as_ref())? };
    let Outputs(values, stderr, variances, chi2, dof, iterations, status) = &mut outputs;
    let results = Results {
        values: room(values)?,
        stderr: room(stderr)?,
        variances: room(variances)?,
        factors: factors.as_mut().map(room).transpose()?.unwrap_or_default(),
        chi2: room(chi2)?,
        dof: room(dof)?,
        iterations: room(iterations)?,
        status: room(status)?,
    };
    run(py, options.3, |context| {
        let batch = Batch {
            problem: problem.core(),
            start,
            noise: problem.noise,
            y,
            sigma,
            columns,
            starts,
            bounds,
            drop_missing,
        };
        batch.run(results, &options.core(), context)
    })
}
