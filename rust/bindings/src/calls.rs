//! The calls that evaluate a problem, or work on a finished fit.

use leastwise_core::inference::{self, sensitivity};
use leastwise_core::rounding::{self, Decimal, Method, Order, Rules};
use leastwise_core::variances::Inference;
use leastwise_core::{self as core, Bounds, driver, linearise};
use nalgebra::DMatrix;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{Doubles, Matrix, Vector, columns, entries, or_empty, rows};
use crate::model::{Part, model};
use crate::problem::{Options, Problem, objective};
use crate::session::{input_error, run};
use crate::solution::Solution;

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
    let values = entries(&values)?;
    let bounds = Bounds { lower: or_empty(lower.as_ref())?, upper: or_empty(upper.as_ref())? };
    let model = model(py, &parts, count, values.len())?;
    rows(py, run(py, 1, |context| linearise::evaluate(&model, values, &free, bounds, context))?)
}

#[pyfunction]
pub fn chi2(py: Python, problem: Problem, values: Doubles) -> PyResult<f64> {
    let (problem, values) = (problem.borrow(py)?, entries(&values)?);
    run(py, 1, |context| core::chi2(&problem.core(), values, context))
}

#[pyfunction]
pub fn chi2_of_mean(y: Doubles, sigma: Option<Doubles>) -> PyResult<f64> {
    Ok(inference::chi2_of_mean(entries(&y)?, or_empty(sigma.as_ref())?))
}

#[pyfunction]
pub fn whitened_residuals<'py>(py: Python<'py>, problem: Problem, values: Doubles) -> PyResult<Vector<'py>> {
    let (problem, values) = (problem.borrow(py)?, entries(&values)?);
    Ok(run(py, 1, |context| driver::whitened_residuals(&problem.core(), values, context))?.into_pyarray(py))
}

#[pyfunction]
pub fn corrections_in_x<'py>(py: Python<'py>, problem: Problem, values: Doubles) -> PyResult<Vec<Vector<'py>>> {
    let (problem, values) = (problem.borrow(py)?, entries(&values)?);
    let corrections = run(py, 1, |context| linearise::corrections_in_x(&problem.core(), values, context))?;
    Ok(corrections.into_iter().map(|each| each.into_pyarray(py)).collect())
}

#[pyfunction]
pub fn whiten<'py>(py: Python<'py>, problem: Problem, vectors: Doubles) -> PyResult<Matrix<'py>> {
    let (problem, matrix) = (problem.borrow(py)?, columns(&vectors)?);
    rows(py, run(py, 1, |context| problem.core().with_held_variances(context, |problem| problem.whiten(matrix)))?)
}

#[pyfunction]
pub fn sensitivities<'py>(py: Python<'py>, dse: f64, count: usize, norms: Doubles) -> PyResult<Vector<'py>> {
    let norms = entries(&norms)?;
    Ok(norms.iter().map(|&norm| sensitivity(dse, count, norms.len(), norm)).collect::<Vec<_>>().into_pyarray(py))
}

#[pyfunction]
pub fn pull_slopes<'py>(py: Python<'py>, name: &str, scale: f64, residuals: Doubles) -> PyResult<Vector<'py>> {
    let loss = objective(name)?.loss().ok_or_else(|| input_error("this objective is not a loss"))?;
    let residuals = entries(&residuals)?;
    Ok(run(py, 1, |context| Ok(inference::pull_slopes(loss, scale, residuals, context.level)))?.into_pyarray(py))
}

#[derive(FromPyObject)]
pub struct RoundingRules<'py> {
    method: String,
    sizes: Doubles<'py>,
    digit: i32,
    max_increase: Option<f64>,
    scale: Option<f64>,
    locals: Vec<usize>,
}

#[derive(IntoPyObject)]
pub struct Rounded {
    parameters: Vec<usize>,
    mantissas: Vec<i64>,
    exponents: Vec<i32>,
    values: Vec<f64>,
    chi2: f64,
    iterations: usize,
}

#[pyfunction]
pub fn round(
    py: Python,
    problem: Problem,
    solution: Solution,
    rules: RoundingRules,
    options: Options,
) -> PyResult<Rounded> {
    let (problem, solution, sizes) = (problem.borrow(py)?, solution.core()?, entries(&rules.sizes)?);
    let (method, coverage) = match rules.method.as_str() {
        "separately" => (Method::Separately(sizes), &[][..]),
        "reverse" => (Method::Sequential(Order::Reverse), sizes),
        "uncertainty" => (Method::Sequential(Order::Uncertainty), sizes),
        "shortest" => (Method::Shortest, sizes),
        _ => return Err(input_error("no such method")),
    };
    let RoundingRules { digit, max_increase, scale, ref locals, .. } = rules;
    let rules = Rules { method, digit, max_increase, coverage, scale, locals };
    let rounded = run(py, options.threads, |context| {
        let work = |problem: &core::Problem| rounding::round(problem, &solution, &rules, &options.core(), context);
        problem.core().with_held_variances(context, work)
    })?;
    Ok(Rounded {
        parameters: rounded.steps.iter().map(|(parameter, _)| *parameter).collect(),
        mantissas: rounded.steps.iter().map(|(_, decimal)| decimal.mantissa).collect(),
        exponents: rounded.steps.iter().map(|(_, decimal)| decimal.exponent).collect(),
        values: rounded.values,
        chi2: rounded.chi2,
        iterations: rounded.iterations,
    })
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

/// Runs `work` on the likelihood of a finished fit's variances.
fn infer<T: Send>(
    py: Python,
    problem: &Problem,
    solution: &Solution,
    work: impl FnOnce(&Inference, &core::Context) -> core::Result<T> + Send,
) -> PyResult<T> {
    let (problem, solution) = (problem.borrow(py)?, solution.core()?);
    let problem = problem.core();
    let (Some(noise), Some(variances)) = (problem.noise, problem.variances) else {
        return Err(input_error("this fit has no estimated variances"));
    };
    run(py, 1, |context| Inference::with(&problem, noise, &solution, variances, context, |each| work(each, context)))
}

#[pyfunction]
pub fn variance_shares<'py>(
    py: Python<'py>,
    problem: Problem,
    solution: Solution,
    gradients: Doubles,
) -> PyResult<Matrix<'py>> {
    let gradients = columns(&gradients)?;
    let count = problem.borrow(py)?.core().variances.map_or(0, <[f64]>::len);
    let shares = infer(py, &problem, &solution, |inference, context| {
        let mut shares = DMatrix::zeros(count, gradients.ncols());
        for (mut column, gradient) in shares.column_iter_mut().zip(gradients.column_iter()) {
            context.watch.check()?;
            column.copy_from_slice(&inference.shares(gradient.as_slice())?);
        }
        Ok(shares)
    })?;
    rows(py, shares)
}

#[derive(IntoPyObject)]
pub struct VarianceCovariance<'py> {
    diagonal: Vector<'py>,
    shared: Vector<'py>,
    dense: Option<Matrix<'py>>,
    estimated: Vec<usize>,
    inflated: Option<Matrix<'py>>,
}

#[pyfunction]
pub fn variance_covariance<'py>(
    py: Python<'py>,
    problem: Problem,
    solution: Solution,
) -> PyResult<VarianceCovariance<'py>> {
    let (inflated, covariance) = infer(py, &problem, &solution, |inference, context| {
        let covariance = inference.variance_covariance(context)?;
        Ok((inference.inflated_covariance(&covariance, context.watch)?, covariance))
    })?;
    let matrix = |matrix: Option<DMatrix<f64>>| matrix.map(|matrix| rows(py, matrix)).transpose();
    Ok(VarianceCovariance {
        estimated: covariance.estimated(),
        dense: matrix(covariance.dense)?,
        diagonal: covariance.diagonal.into_pyarray(py),
        shared: covariance.shared.into_pyarray(py),
        inflated: matrix(inflated)?,
    })
}
