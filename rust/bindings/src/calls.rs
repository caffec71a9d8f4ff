//! The calls about one fit.

use leastwise_core::rounding::{self, Decimal, Method, Order, Rules};
use leastwise_core::variances::{Inference, estimate};
use leastwise_core::{self as core, Bounds, Start, solver};
use nalgebra::DMatrix;
use numpy::{IntoPyArray, PyArray2};
use pyo3::prelude::*;

use crate::arrays::{Doubles, columns, entries, or_empty, rows};
use crate::model::{Part, model};
use crate::problem::{Options, Problem, Solution, SolutionTuple, Vector, loss, solution_tuple};
use crate::session::{input_error, run};

type Matrix<'py> = Bound<'py, PyArray2<f64>>;

#[pyfunction]
pub fn fit<'py>(
    py: Python<'py>,
    problem: Problem,
    start: Doubles,
    fixed: Vec<bool>,
    unknown: Vec<bool>,
    options: Options,
) -> PyResult<(SolutionTuple<'py>, Option<(Vector<'py>, f64, f64)>)> {
    let (problem, settings) = (problem.borrow(py)?, options.core());
    let start = Start { values: entries(&start)?, fixed: &fixed, unknown: &unknown };
    if let (Some(noise), None) = (problem.noise, problem.variances) {
        let found =
            problem.run(py, options.3, |problem, context| estimate(problem, noise, &start, &settings, context))?;
        let estimates = (found.variances.into_pyarray(py), found.first_chi2, found.log_determinant);
        return Ok((solution_tuple(py, found.solution, true), Some(estimates)));
    }
    let solution = problem.run(py, options.3, |problem, context| core::fit(problem, &start, &settings, context))?;
    Ok((solution_tuple(py, solution, settings.absolute), None))
}

#[pyfunction]
pub fn evaluate<'py>(
    py: Python<'py>,
    parts: Vec<Part>,
    count: usize,
    values: Doubles,
    free: Vec<usize>,
    lower: Option<Doubles>,
    upper: Option<Doubles>,
) -> PyResult<Matrix<'py>> {
    let (values, bounds) =
        (entries(&values)?, Bounds { lower: or_empty(lower.as_ref())?, upper: or_empty(upper.as_ref())? });
    let model = model(py, &parts, count, values.len())?;
    rows(py, run(py, 1, |context| core::model::evaluate(&model, values, &free, bounds, context))?)
}

#[pyfunction]
pub fn chi2(py: Python, problem: Problem, values: Doubles) -> PyResult<f64> {
    let values = entries(&values)?;
    problem.borrow(py)?.run(py, 1, |problem, context| core::chi2(problem, values, context))
}

#[pyfunction]
pub fn whiten<'py>(py: Python<'py>, problem: Problem, vectors: Doubles) -> PyResult<Matrix<'py>> {
    let matrix = columns(&vectors)?;
    rows(py, problem.borrow(py)?.run(py, 1, |problem, _| problem.whiten(matrix))?)
}

#[pyfunction]
pub fn sensitivities<'py>(py: Python<'py>, dse: f64, count: usize, norms: Doubles) -> PyResult<Vector<'py>> {
    let norms = entries(&norms)?;
    Ok(norms
        .iter()
        .map(|&norm| solver::sensitivity(dse, count, norms.len(), norm))
        .collect::<Vec<_>>()
        .into_pyarray(py))
}

#[pyfunction]
pub fn loss_shape<'py>(py: Python<'py>, name: &str, scale: f64, residuals: Doubles) -> PyResult<Matrix<'py>> {
    let (loss, residuals) = (loss(name, scale)?, entries(&residuals)?);
    rows(
        py,
        DMatrix::from_row_iterator(residuals.len(), 2, residuals.iter().flat_map(|&r| <[f64; 2]>::from(loss.shape(r)))),
    )
}

#[pyfunction(signature = (problem, solution, method, sizes, digit, max_increase, options, scale = None))]
pub fn round(
    py: Python,
    problem: Problem,
    solution: Solution,
    method: &str,
    sizes: Doubles,
    digit: i32,
    max_increase: Option<f64>,
    options: Options,
    scale: Option<f64>,
) -> PyResult<(Vec<(usize, i64, i32)>, f64, usize)> {
    let (solution, sizes) = (solution.core()?, entries(&sizes)?);
    let (method, coverage) = match method {
        "separately" => (Method::Separately(sizes), &[][..]),
        "reverse" => (Method::Sequential(Order::Reverse), sizes),
        "uncertainty" => (Method::Sequential(Order::Uncertainty), sizes),
        "shortest" => (Method::Shortest, sizes),
        _ => return Err(input_error("no such method")),
    };
    let rules = Rules { method, digit, max_increase, coverage, scale };
    let rounded = problem
        .borrow(py)?
        .run(py, options.3, |problem, context| rounding::round(problem, &solution, &rules, &options.core(), context))?;
    let steps = rounded.steps.iter().map(|&(j, decimal)| (j, decimal.mantissa, decimal.exponent)).collect();
    Ok((steps, rounded.chi2, rounded.iterations))
}

#[pyfunction]
pub fn round_decimal(value: f64, size: f64, digit: i32) -> (i64, i32) {
    let decimal = Decimal::nearest(value, Decimal::place(size, digit));
    (decimal.mantissa, decimal.exponent)
}

#[pyfunction]
pub fn compensate<'py>(py: Python<'py>, solution: Solution, changes: Vec<(usize, f64)>) -> PyResult<Vector<'py>> {
    let solution = solution.core()?;
    Ok(run(py, 1, |_| rounding::compensate(&solution, &changes))?.into_pyarray(py))
}

#[pyfunction]
pub fn infer<'py>(
    py: Python<'py>,
    problem: Problem,
    solution: Solution,
    gradients: Doubles,
    with_spread: bool,
) -> PyResult<(Matrix<'py>, Option<(Vector<'py>, Option<Matrix<'py>>, Vec<usize>, Option<Matrix<'py>>)>)> {
    let (problem, solution, gradients) = (problem.borrow(py)?, solution.core()?, columns(&gradients)?);
    let (Some(noise), Some(variances)) = (problem.noise, problem.variances) else {
        return Err(input_error("this fit has no estimated variances"));
    };
    let (shares, spread) = run(py, 1, |context| {
        Inference::with(&problem.core(), noise, &solution, variances, context, |inference| {
            let mut shares = DMatrix::zeros(noise.count(), gradients.ncols());
            for (mut column, gradient) in shares.column_iter_mut().zip(gradients.column_iter()) {
                context.watch.check()?;
                column.copy_from_slice(&inference.shares(gradient.as_slice())?);
            }
            let spread = with_spread.then(|| inference.variance_covariance(context)).transpose()?;
            Ok((shares, spread.map(|spread| (inference.inflated_covariance(&spread), spread))))
        })
    })?;
    let Some((inflated, spread)) = spread else { return Ok((rows(py, shares)?, None)) };
    let matrix = |matrix: Option<DMatrix<f64>>| matrix.map(|matrix| rows(py, matrix)).transpose();
    let (estimated, dense) = (spread.estimated(), matrix(spread.dense)?);
    Ok((rows(py, shares)?, Some((spread.diagonal.into_pyarray(py), dense, estimated, matrix(inflated)?))))
}
