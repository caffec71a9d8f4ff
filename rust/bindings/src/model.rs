//! Graphs and callbacks.

use std::sync::Arc;

use leastwise_core::expression::{self, MAX_PARAMETERS, Node, Op, Selector, Table};
use leastwise_core::problem::{self, Model, MovingColumn, Source};
use leastwise_core::{Error, Result};
use numpy::{PyArray1, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::arrays::{Doubles, entries};
use crate::arrow::Groups;
use crate::interpreter;
use crate::session::{exception, input_error};
use crate::stages::Stages;

#[pyclass(frozen, module = "leastwise._core")]
pub struct Expression(pub Arc<expression::Expression>);

/// The breaks and the coefficients, each as the bytes of its doubles.
fn table(item: &Bound<PyAny>) -> PyResult<Table> {
    let doubles = |name| -> PyResult<Vec<f64>> {
        let bytes = item.getattr(name)?;
        let double = |chunk: &[u8]| f64::from_ne_bytes(std::array::from_fn(|k| chunk[k]));
        Ok(bytes.extract::<&[u8]>()?.chunks_exact(size_of::<f64>()).map(double).collect())
    };
    Table::new(doubles("breaks")?, doubles("coefficients")?).map_err(|error| exception(item.py(), error))
}

/// A constant that is a table joins `tables`, and its node is its number among them.
fn node(item: &Bound<PyTuple>, tables: &mut Vec<Table>) -> PyResult<Node> {
    let kind = item.get_item(0)?;
    let index = |place| item.get_item(place)?.extract::<usize>();
    let (node, length) = match kind.extract::<&str>()? {
        "constant" if item.get_item(1)?.is_instance_of::<PyTuple>() => {
            tables.push(table(&item.get_item(1)?)?);
            (Node::Constant(((tables.len() - 1) as f64).to_bits()), 1)
        }
        "constant" => (Node::Constant(item.get_item(1)?.extract::<f64>()?.to_bits()), 1),
        "parameter" => (Node::Parameter(index(1)?), 1),
        "column" => (Node::Column(index(1)?), 1),
        name => {
            let op = Op::from_name(name).ok_or_else(|| input_error("no such operation"))?;
            let argument = |place| index(if place <= op.arity() { place } else { 1 });
            (Node::Apply(op, [argument(1)?, argument(2)?, argument(3)?]), op.arity())
        }
    };
    if item.len() == length + 1 { Ok(node) } else { Err(input_error("too many operands")) }
}

#[pymethods]
impl Expression {
    #[new]
    #[pyo3(signature = (nodes, parameters, columns, selectors = Vec::new()))]
    fn new(
        py: Python,
        nodes: Vec<Bound<PyAny>>,
        parameters: usize,
        columns: usize,
        selectors: Vec<(usize, usize)>,
    ) -> PyResult<Self> {
        let mut tables = Vec::new();
        let read = |(position, item): (usize, &Bound<PyAny>)| {
            let node = item.cast().ok().and_then(|item| node(item, &mut tables).ok());
            node.ok_or_else(|| {
                input_error(format!("node {position} of the model is not a known operation with its operands"))
            })
        };
        let nodes = nodes.iter().enumerate().map(read).collect::<PyResult<Vec<_>>>()?;
        let selectors = selectors.into_iter().map(|(column, choices)| Selector { column, choices }).collect();
        let expression = expression::Expression::from_nodes(&nodes, parameters, columns);
        let expression = expression.map_err(|error| exception(py, error))?;
        Ok(Self(Arc::new(expression.with_tables(tables).with_selectors(selectors))))
    }

    #[staticmethod]
    fn operations() -> Vec<(&'static str, usize)> {
        Op::NAMED.iter().map(|&(name, op)| (name, op.arity())).collect()
    }
}

#[derive(FromPyObject)]
struct Callback {
    values: Py<PyAny>,
    jacobian: Option<Py<PyAny>>,
}

fn call(function: &Py<PyAny>, parameters: &[f64], columns: &[&[f64]]) -> Result<Vec<f64>> {
    interpreter::attach(|py| {
        let arrays: Vec<_> = [parameters].iter().chain(columns).map(|each| PyArray1::from_slice(py, each)).collect();
        let result = interpreter::call(function.bind(py), &PyTuple::new(py, arrays)?)?;
        if let Ok(entries) = entries(&result.extract::<Doubles>()?) {
            return Ok(entries.to_vec());
        }
        // A view of a packed record or of a buffer may be unaligned. Its copy is aligned, and in C order.
        let copy = interpreter::call(&result.getattr("copy")?, &PyTuple::empty(py))?;
        Ok(entries(&copy.extract::<Doubles>()?)?.to_vec())
    })
}

impl problem::Callback for Callback {
    fn values(&self, parameters: &[f64], columns: &[&[f64]], out: &mut [f64]) -> Result<()> {
        let values = call(&self.values, parameters, columns)?;
        if values.len() != out.len() {
            return Err(Error::Length { what: "the model's result", expected: out.len(), actual: values.len() });
        }
        out.copy_from_slice(&values);
        Ok(())
    }

    fn jacobian(&self, parameters: &[f64], columns: &[&[f64]]) -> Result<Option<Vec<f64>>> {
        self.jacobian.as_ref().map(|jacobian| call(jacobian, parameters, columns)).transpose()
    }
}

#[derive(FromPyObject)]
enum PartSource<'py> {
    Compiled(Bound<'py, Expression>),
    Staged(Bound<'py, Stages>),
    Callback(Callback),
}

/// For each column, its place among the variables with errors, or None.
fn moving_columns(variables: &Bound<PyAny>) -> PyResult<Vec<MovingColumn>> {
    let variables: Vec<Option<usize>> = variables.extract::<Option<_>>()?.unwrap_or_default();
    let moving = |(column, variable): (usize, Option<usize>)| Some(MovingColumn { column, variable: variable? });
    Ok(variables.into_iter().enumerate().filter_map(moving).collect())
}

#[derive(FromPyObject)]
pub struct Part<'py> {
    source: PartSource<'py>,
    columns: Vec<Doubles<'py>>,
    parameters: Option<Vec<usize>>,
    rows: Option<PyReadonlyArrayDyn<'py, usize>>,
    #[pyo3(from_py_with = moving_columns)]
    moving: Vec<MovingColumn>,
    groups: Option<Groups<'py>>,
}

impl Part<'_> {
    fn core(&self, all_parameters: usize) -> PyResult<problem::Part<'_>> {
        Ok(problem::Part {
            source: match &self.source {
                PartSource::Compiled(expression) => Source::Compiled(&expression.get().0),
                PartSource::Staged(stages) => Source::Staged(&stages.get().0),
                PartSource::Callback(callback) => Source::Callback(callback),
            },
            columns: self.columns.iter().map(entries).collect::<PyResult<_>>()?,
            moving: &self.moving,
            parameters: self.parameters.clone().unwrap_or_else(|| (0..all_parameters.min(MAX_PARAMETERS)).collect()),
            rows: self.rows.as_ref().map(entries).transpose()?,
        })
    }
}

pub fn model<'a>(py: Python, parts: &'a [Part], rows: usize, parameters: usize) -> PyResult<Model<'a>> {
    let mut all = Vec::with_capacity(parts.len());
    for part in parts {
        match &part.groups {
            None => all.push(part.core(parameters)?),
            Some(groups) => groups.split(&part.core(parameters)?, &mut all)?,
        }
    }
    Model::new(all, rows, parameters).map_err(|error| exception(py, error))
}
