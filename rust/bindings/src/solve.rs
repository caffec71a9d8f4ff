//! The calls into the driver: for one problem, and for a stack of them.

use leastwise_core::driver::batch;
use leastwise_core::{self as core, Bounds};
use numpy::{Element, PyReadwriteArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{Doubles, entries, or_empty};
use crate::problem::{Options, Problem, Start};
use crate::session::{input_error, run, run_reporting};
use crate::solution::SolutionFields;

#[pyfunction(signature = (problem, start, options, progress = None))]
pub fn solve<'py>(
    py: Python<'py>,
    problem: Problem,
    start: Start,
    options: Options,
    progress: Option<Py<PyAny>>,
) -> PyResult<SolutionFields<'py>> {
    let problem = problem.borrow(py)?;
    let variables = start.variables()?;
    let start = start.core(&variables)?;
    let work = |context: &core::Context| core::solve(&problem.core(), &start, &options.core(), context);
    Ok(SolutionFields::new(py, run_reporting(py, options.threads, progress, work)?, |covariance| covariance.factor))
}

#[derive(FromPyObject)]
struct ColumnStack<'py> {
    part: usize,
    column: usize,
    rows: Doubles<'py>,
}

#[derive(FromPyObject)]
pub struct Stacks<'py> {
    y: Doubles<'py>,
    sigma: Option<Doubles<'py>>,
    columns: Vec<ColumnStack<'py>>,
    sigma_x: Vec<Option<Doubles<'py>>>,
    along: Option<Doubles<'py>>,
    starts: Option<Doubles<'py>>,
    lower: Option<Doubles<'py>>,
    upper: Option<Doubles<'py>>,
    prior_means: Option<Doubles<'py>>,
    drops_missing: bool,
}

impl Stacks<'_> {
    fn core(&self) -> PyResult<batch::Stacks<'_>> {
        let mut columns = Vec::new();
        for ColumnStack { part, column, rows } in &self.columns {
            columns.push(batch::ColumnStack { part: *part, column: *column, rows: entries(rows)? });
        }
        Ok(batch::Stacks {
            y: entries(&self.y)?,
            sigma: or_empty(self.sigma.as_ref())?,
            columns,
            sigma_x: self.sigma_x.iter().map(|stack| or_empty(stack.as_ref())).collect::<PyResult<_>>()?,
            along: or_empty(self.along.as_ref())?,
            starts: or_empty(self.starts.as_ref())?,
            bounds: Bounds { lower: or_empty(self.lower.as_ref())?, upper: or_empty(self.upper.as_ref())? },
            prior_means: or_empty(self.prior_means.as_ref())?,
            drops_missing: self.drops_missing,
        })
    }
}

type Room<'py, T> = PyReadwriteArrayDyn<'py, T>;

#[derive(FromPyObject)]
pub struct Results<'py> {
    values: Room<'py, f64>,
    stderr: Room<'py, f64>,
    variances: Room<'py, f64>,
    chi2: Room<'py, f64>,
    dof: Room<'py, i32>,
    iterations: Room<'py, i32>,
    status: Room<'py, u8>,
    error_dof: Option<Room<'py, f64>>,
    factors: Option<Room<'py, f64>>,
    ranks: Option<Room<'py, i32>>,
}

fn room<'a, T: Element>(array: &'a mut Room<T>) -> PyResult<&'a mut [T]> {
    let is_in_order = array.is_c_contiguous();
    let entries = array.as_slice_mut().ok().filter(|_| is_in_order);
    entries.ok_or_else(|| input_error("the core needs aligned arrays in C order"))
}

fn optional_room<'a, T: Element>(array: Option<&'a mut Room<T>>) -> PyResult<&'a mut [T]> {
    Ok(array.map(room).transpose()?.unwrap_or_default())
}

impl Results<'_> {
    fn core(&mut self) -> PyResult<batch::Results<'_>> {
        Ok(batch::Results {
            values: room(&mut self.values)?,
            stderr: room(&mut self.stderr)?,
            variances: room(&mut self.variances)?,
            factors: optional_room(self.factors.as_mut())?,
            ranks: optional_room(self.ranks.as_mut())?,
            chi2: room(&mut self.chi2)?,
            dof: room(&mut self.dof)?,
            error_dof: optional_room(self.error_dof.as_mut())?,
            iterations: room(&mut self.iterations)?,
            status: room(&mut self.status)?,
        })
    }
}

#[pyfunction]
pub fn solve_many(
    py: Python,
    problem: Problem,
    start: Start,
    options: Options,
    stacks: Stacks,
    mut results: Results,
) -> PyResult<()> {
    let problem = problem.borrow(py)?;
    let variables = start.variables()?;
    let (start, stacks, results) = (start.core(&variables)?, stacks.core()?, results.core()?);
    run(py, options.threads, |context| {
        batch::solve_many(&problem.core(), &start, &stacks, results, &options.core(), context)
    })
}
