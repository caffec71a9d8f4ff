//! Global fits: parts that are repeated for many groups, and the calls whose cost is linear in those.

use leastwise_core::driver::arrow;
use leastwise_core::inference::ArrowCovariance;
use leastwise_core::{self as core, Bounds, linearise, problem};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArrayDyn};
use pyo3::prelude::*;

use crate::arrays::{Doubles, Vector, entries, or_empty};
use crate::model::{Part, model};
use crate::problem::{Options, Problem, Start};
use crate::session::{input_error, run, run_reporting};
use crate::solution::SolutionFields;

type Places<'py> = PyReadonlyArrayDyn<'py, usize>;
type Indices<'py> = Bound<'py, PyArray1<usize>>;

#[derive(FromPyObject)]
pub struct Groups<'py> {
    starts: Places<'py>,
    parameters: Places<'py>,
}

impl Groups<'_> {
    /// Adds a part for each group of the rows of `whole`.
    pub fn split<'a>(&self, whole: &problem::Part<'a>, parts: &mut Vec<problem::Part<'a>>) -> PyResult<()> {
        let (starts, parameters) = (entries(&self.starts)?, entries(&self.parameters)?);
        let width = whole.parameters.len();
        let misfit = || input_error("the groups of a part do not suit its rows and parameters");
        if width == 0 || (parameters.len() / width) + 1 != starts.len() {
            return Err(misfit());
        }
        parts.reserve(starts.len());
        for (ends, parameters) in starts.windows(2).zip(parameters.chunks_exact(width)) {
            let own = || ends[0]..ends[1];
            let columns = whole.columns.iter().map(|column| column.get(own())).collect::<Option<_>>();
            let rows = whole.rows.and_then(|rows| rows.get(own())).ok_or_else(misfit)?;
            let columns = columns.ok_or_else(misfit)?;
            parts.push(problem::Part { columns, parameters: parameters.to_vec(), rows: Some(rows), ..*whole });
        }
        Ok(())
    }
}

/// What an arrow has beside the factor of its shared parameters. It becomes a dict.
#[derive(IntoPyObject)]
pub struct ArrowFields<'py> {
    shared: Indices<'py>,
    shared_rank: usize,
    locals: Indices<'py>,
    starts: Indices<'py>,
    own: Vector<'py>,
    ranks: Indices<'py>,
    coupling: Vector<'py>,
}

#[pyfunction(signature = (problem, start, locals, options, progress = None))]
pub fn solve_arrow<'py>(
    py: Python<'py>,
    problem: Problem,
    start: Start,
    locals: Places,
    options: Options,
    progress: Option<Py<PyAny>>,
) -> PyResult<(SolutionFields<'py>, ArrowFields<'py>)> {
    let variables = start.variables()?;
    let (problem, start, locals) = (problem.borrow(py)?, start.core(&variables)?, entries(&locals)?);
    let work = |context: &core::Context| arrow::solve_arrow(&problem.core(), &start, locals, &options.core(), context);
    let mut solution = run_reporting(py, options.threads, progress, work)?;
    // Only the best minimum's covariance is handed over, so the others cannot be listed.
    solution.findings.iter_mut().for_each(|findings| findings.others.clear());
    let ArrowCovariance { pattern, shared, own, ranks, coupling, .. } = &mut solution.covariance;
    let arrow = ArrowFields {
        shared: PyArray1::from_slice(py, &pattern.shared),
        shared_rank: shared.rank,
        locals: PyArray1::from_slice(py, &pattern.locals),
        starts: PyArray1::from_slice(py, &pattern.starts),
        own: std::mem::take(own).into_pyarray(py),
        ranks: std::mem::take(ranks).into_pyarray(py),
        coupling: std::mem::take(coupling).into_pyarray(py),
    };
    Ok((SolutionFields::new(py, solution, |covariance| covariance.shared.factor), arrow))
}

#[pyfunction]
pub fn chi2_by_part<'py>(py: Python<'py>, problem: Problem, values: Doubles, threads: usize) -> PyResult<Vector<'py>> {
    let (problem, values) = (problem.borrow(py)?, entries(&values)?);
    Ok(run(py, threads, |context| arrow::chi2_by_part(&problem.core(), values, context))?.into_pyarray(py))
}

/// It becomes a dict.
#[derive(IntoPyObject)]
pub struct SparseTable<'py> {
    values: Vector<'py>,
    rows: Indices<'py>,
    columns: Indices<'py>,
    derivatives: Vector<'py>,
}

#[pyfunction]
pub fn evaluate_by_part<'py>(
    py: Python<'py>,
    parts: Vec<Part>,
    count: usize,
    values: Doubles,
    free: Vec<usize>,
    lower: Option<Doubles>,
    upper: Option<Doubles>,
) -> PyResult<SparseTable<'py>> {
    let values = entries(&values)?;
    let bounds = Bounds { lower: or_empty(lower.as_ref())?, upper: or_empty(upper.as_ref())? };
    let model = model(py, &parts, count, values.len())?;
    let table = run(py, 1, |context| linearise::evaluate_by_part(&model, values, &free, bounds, context))?;
    Ok(SparseTable {
        values: table.values.into_pyarray(py),
        rows: table.rows.into_pyarray(py),
        columns: table.columns.into_pyarray(py),
        derivatives: table.derivatives.into_pyarray(py),
    })
}
