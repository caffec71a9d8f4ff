//! Models in stages.

use std::sync::Arc;

use leastwise_core::stages::{self, Map, Operation};
use numpy::PyReadonlyArrayDyn;
use pyo3::prelude::*;

use crate::arrays::{Doubles, entries};
use crate::model::Expression;
use crate::session::{exception, input_error};

#[pyclass(frozen, module = "leastwise._core")]
pub struct Stages(pub stages::Stages);

#[derive(FromPyObject)]
struct Stage<'py> {
    kind: String,
    setting: Bound<'py, PyAny>,
    inputs: Vec<usize>,
    length: usize,
}

impl Stage<'_> {
    fn core(self) -> PyResult<stages::Stage> {
        let Self { kind, setting, inputs, length } = self;
        let operation = match kind.as_str() {
            "pointwise" => Operation::Pointwise(Arc::clone(&setting.cast::<Expression>()?.get().0)),
            "convolution" => Operation::Map(Map::Convolution { first: setting.extract()? }),
            "cumulative_sum" => Operation::Map(Map::CumulativeSum),
            "sum" => Operation::Map(Map::Sum),
            "selection" => {
                let rows: PyReadonlyArrayDyn<isize> = setting.extract()?;
                Operation::Map(Map::Selection(entries(&rows)?.iter().map(|&row| row.try_into().ok()).collect()))
            }
            "matrix" => Operation::Map(Map::Matrix(entries(&setting.extract::<Doubles>()?)?.to_vec())),
            _ => return Err(input_error("no such kind of stage")),
        };
        Ok(stages::Stage { operation, inputs, length })
    }
}

#[pymethods]
impl Stages {
    #[new]
    fn new(py: Python, stages: Vec<Stage>, parameters: usize, column_lengths: Vec<usize>) -> PyResult<Self> {
        let stages = stages.into_iter().map(Stage::core).collect::<PyResult<_>>()?;
        stages::Stages::new(stages, parameters, column_lengths).map(Self).map_err(|error| exception(py, error))
    }
}
