//! Graphs and callbacks.

use leastwise_core::expression::{self, MAX_PARAMETERS, Node, Op};
use leastwise_core::model::{self, Function, Model, Source};
use leastwise_core::{Error, Result};
use numpy::{PyArray1, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::arrays::{Doubles, entries};
use crate::interpreter;
use crate::session::{exception, input_error};

#[pyclass(frozen, module = "leastwise._core")]
pub struct Expression(expression::Expression);

fn node(item: &Bound<PyTuple>) -> PyResult<Node> {
    let kind = item.get_item(0)?;
    let index = |place| item.get_item(place)?.extract::<usize>();
    let (node, length) = match kind.extract::<&str>()? {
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
    fn new(py: Python, nodes: Vec<Bound<PyAny>>, parameters: usize, columns: usize) -> PyResult<Self> {
        let read = |(position, item): (usize, &Bound<PyAny>)| {
            let node = item.cast().ok().and_then(|item| node(item).ok());
            node.ok_or_else(|| {
                input_error(format!("node {position} of the model is not a known operation with its operands"))
            })
        };
        let nodes = nodes.iter().enumerate().map(read).collect::<PyResult<Vec<_>>>()?;
        expression::Expression::from_nodes(&nodes, parameters, columns).map(Self).map_err(|error| exception(py, error))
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

fn call(function: &Py<PyAny>, parameters: &[f64]) -> Result<Vec<f64>> {
    interpreter::attach(|py| {
        let arguments = PyTuple::new(py, [PyArray1::from_slice(py, parameters)])?;
        let result = interpreter::call(function.bind(py), &arguments)?;
        if let Ok(entries) = entries(&result.extract::<Doubles>()?) {
            return Ok(entries.to_vec());
        }
        // A view of a packed record or of a buffer may be unaligned. Its copy is aligned, and in C order.
        let copy = interpreter::call(&result.getattr("copy")?, &PyTuple::empty(py))?;
        Ok(entries(&copy.extract::<Doubles>()?)?.to_vec())
    })
}

impl Function for Callback {
    fn values(&self, parameters: &[f64], out: &mut [f64]) -> Result<()> {
        let values = call(&self.values, parameters)?;
        if values.len() != out.len() {
            return Err(Error::Length { what: "the model's result", expected: out.len(), actual: values.len() });
        }
        out.copy_from_slice(&values);
        Ok(())
    }

    fn jacobian(&self, parameters: &[f64]) -> Result<Option<Vec<f64>>> {
        self.jacobian.as_ref().map(|jacobian| call(jacobian, parameters)).transpose()
    }
}

#[derive(FromPyObject)]
enum PartSource<'py> {
    Compiled(Bound<'py, Expression>),
    Callback(Callback),
}

#[derive(FromPyObject)]
pub struct Part<'py>(PartSource<'py>, Vec<Doubles<'py>>, Option<Vec<usize>>, Option<PyReadonlyArrayDyn<'py, usize>>);

pub fn model<'a>(py: Python, parts: &'a [Part], rows: usize, parameters: usize) -> PyResult<Model<'a>> {
    let borrow = |Part(source, columns, own, rows): &'a Part| {
        let source = match source {
            PartSource::Compiled(expression) => Source::Compiled {
                expression: &expression.get().0,
                columns: columns.iter().map(entries).collect::<PyResult<_>>()?,
            },
            PartSource::Callback(callback) => Source::Callback(callback),
        };
        let parameters = own.clone().unwrap_or_else(|| (0..parameters.min(MAX_PARAMETERS)).collect());
        Ok(model::Part { source, parameters, rows: rows.as_ref().map(entries).transpose()? })
    };
    Model::new(parts.iter().map(borrow).collect::<PyResult<_>>()?, rows, parameters)
        .map_err(|error| exception(py, error))
}
