//! A model whose points depend on one another: pointwise stages, with linear maps over the points between them.
//!
//! Arrays are numbered: first the data columns, and then the result of each stage. The last is the model's value.

mod machine;
mod map;

use std::sync::Arc;

pub(crate) use machine::StageMachine;
pub use map::Map;

use crate::error::{check_dense, check_length};
use crate::expression::Expression;
use crate::{Error, Result};

pub enum Operation {
    /// Its columns are the stage's inputs, and it has all of the model's parameters.
    Pointwise(Arc<Expression>),
    Map(Map),
}

pub struct Stage {
    pub operation: Operation,
    /// The arrays that it reads.
    pub inputs: Vec<usize>,
    /// That of its result.
    pub length: usize,
}

pub struct Stages {
    in_order: Vec<Stage>,
    parameters: usize,
    column_lengths: Vec<usize>,
}

impl Stages {
    pub fn new(stages: Vec<Stage>, parameters: usize, column_lengths: Vec<usize>) -> Result<Self> {
        if stages.is_empty() {
            return Err(Error::Invalid("the model has no stages".into()));
        }
        let mut lengths = column_lengths.clone();
        for stage in &stages {
            check_dense(stage.length, 1)?;
            let inputs: Option<Vec<usize>> = stage.inputs.iter().map(|&input| lengths.get(input).copied()).collect();
            let inputs = inputs
                .filter(|inputs| stage.length > 0 && !inputs.contains(&0))
                .ok_or_else(|| Error::Invalid("a stage of the model has an array that is empty or absent".into()))?;
            match &stage.operation {
                Operation::Pointwise(expression) => {
                    check_length("the list of a stage's parameters", parameters, expression.parameters())?;
                    check_length("the list of a stage's inputs", expression.columns(), inputs.len())?;
                    inputs.iter().try_for_each(|&length| check_length("a stage's input", stage.length, length))?;
                }
                Operation::Map(map) => map.check(&inputs, stage.length)?,
            }
            lengths.push(stage.length);
        }
        Ok(Self { in_order: stages, parameters, column_lengths })
    }

    pub(crate) fn each(&self) -> &[Stage] {
        &self.in_order
    }

    /// Checks that it takes so many parameters and these columns, and gives so many rows.
    pub(crate) fn check(&self, parameters: usize, columns: &[&[f64]], rows: usize) -> Result<()> {
        check_length("the list of a part's parameters", self.parameters, parameters)?;
        check_length("the list of data columns", self.column_lengths.len(), columns.len())?;
        for (&length, column) in self.column_lengths.iter().zip(columns) {
            check_length("a data column", length, column.len())?;
        }
        check_length("the model's result", rows, self.in_order.last().map_or(0, |stage| stage.length))
    }

    /// Whether the value is a linear function of the chosen parameters, with the others held.
    pub(crate) fn is_linear_in(&self, chosen: impl Fn(usize) -> bool) -> bool {
        let mut degrees = vec![0; self.column_lengths.len()];
        for stage in &self.in_order {
            degrees.push(match &stage.operation {
                Operation::Pointwise(expression) => expression.degree(&chosen, |k| degrees[stage.inputs[k]]),
                // A map is linear in each of its inputs, as a product is.
                Operation::Map(_) => stage.inputs.iter().map(|&input| degrees[input]).sum::<u8>().min(2),
            });
        }
        degrees.last().is_some_and(|&degree| degree <= 1)
    }

    pub(crate) fn has_slope_in(&self, parameter: usize) -> bool {
        self.expressions().any(|expression| expression.has_slope_in(parameter))
    }

    pub(crate) fn is_piecewise(&self) -> bool {
        self.expressions().any(Expression::is_piecewise)
    }

    fn expressions(&self) -> impl Iterator<Item = &Expression> {
        self.in_order.iter().filter_map(|stage| match &stage.operation {
            Operation::Pointwise(expression) => Some(&**expression),
            Operation::Map(_) => None,
        })
    }
}
