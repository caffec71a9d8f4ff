//! Evaluates any model into a stored matrix.

use nalgebra::DMatrix;

use super::differences::{Probe, Step};
use super::{Function, Model, Part, Source};
use crate::error::{check_dense, check_length};
use crate::expression::{Machine, Output, Request};
use crate::linalg::{all_finite, zeros};
use crate::problem::Bounds;
use crate::vector::Line;
use crate::{Context, Result};

struct PartState {
    /// Each free parameter of the part: its index in the source, and its column in the result.
    free: Vec<(usize, usize)>,
    machine: Option<Machine>,
    steps: Vec<Step>,
}

pub(crate) struct Evaluator {
    parts: Vec<PartState>,
    width: usize,
}

/// The derivatives with respect to the `free` parameters, a column each, and then a column of the values.
pub fn evaluate(
    model: &Model,
    values: &[f64],
    free: &[usize],
    bounds: Bounds,
    context: &Context,
) -> Result<DMatrix<f64>> {
    check_length("the list of parameter values", model.parameters, values.len())?;
    bounds.check(model.parameters)?;
    Evaluator::new(model, free, context)?.run(model, values, bounds, context)
}

impl Evaluator {
    pub fn new(model: &Model, free: &[usize], context: &Context) -> Result<Self> {
        check_dense(model.rows, free.len() + 1)?;
        let state = |part: &Part| {
            let column = |(k, j): (usize, &usize)| Some((k, free.iter().position(|free| free == j)?));
            let free: Vec<_> = part.parameters.iter().enumerate().filter_map(column).collect();
            let machine = if let Source::Compiled { expression, .. } = part.source {
                let request = Request { free: free.iter().map(|f| f.0).collect(), output: Output::Value, hasty: false };
                let rows = part.rows.map_or(model.rows, <[usize]>::len);
                Some(Machine::new(expression.program(request), context.level, rows))
            } else {
                None
            };
            PartState { steps: vec![Step::default(); free.len()], free, machine }
        };
        Ok(Self { parts: model.parts.iter().map(state).collect(), width: free.len() + 1 })
    }

    /// To be called when the data are no longer those of the last run.
    pub fn forget_data(&mut self) {
        for part in &mut self.parts {
            part.steps.fill(Step::default());
            part.machine.iter_mut().for_each(Machine::forget_data);
        }
    }

    /// The largest relative error of a column of the last Jacobian, beyond rounding.
    pub fn derivative_error(&self) -> f64 {
        self.parts.iter().flat_map(|part| &part.steps).map(|step| step.error).fold(0.0, f64::max)
    }

    pub fn run(&mut self, model: &Model, values: &[f64], bounds: Bounds, context: &Context) -> Result<DMatrix<f64>> {
        const ROWS_BETWEEN_CHECKS: usize = 1 << 16;
        let (mut matrix, last) = (zeros(model.rows, self.width), self.width - 1);
        for (part, state) in model.parts.iter().zip(&mut self.parts) {
            let count = part.rows.map_or(model.rows, <[usize]>::len);
            let free = &state.free;
            let mut store = |output: usize, first: usize, entries: &[f64]| {
                let column = free.get(output).map_or(last, |&(_, column)| column);
                let target = &mut matrix.as_mut_slice()[column * model.rows..];
                match part.rows {
                    None => target[first..][..entries.len()].copy_from_slice(entries),
                    Some(rows) => rows[first..].iter().zip(entries).for_each(|(&row, &entry)| target[row] = entry),
                }
            };
            let mut own: Vec<f64> = part.parameters.iter().map(|&j| values[j]).collect();
            match (&part.source, &mut state.machine) {
                (Source::Compiled { columns, .. }, Some(machine)) => {
                    for first in (0..count).step_by(ROWS_BETWEEN_CHECKS) {
                        if first > 0 {
                            context.watch.check()?;
                        }
                        let rows = first..count.min(first + ROWS_BETWEEN_CHECKS);
                        machine.run(
                            |k| Line::splat(own[k]),
                            |k| columns[k],
                            rows,
                            |first, block| {
                                (0..block.columns()).for_each(|output| store(output, first, block.column(output)));
                            },
                        );
                    }
                }
                (&Source::Callback(function), _) => {
                    let bounds = |k: usize| bounds.of(part.parameters[k]);
                    call_back(function, &mut own, count, (free, &mut state.steps), bounds, store)?;
                }
                (Source::Compiled { .. }, None) => unreachable!("every compiled part is given a machine"),
            }
        }
        Ok(matrix)
    }
}

fn call_back(
    function: &dyn Function,
    parameters: &mut [f64],
    count: usize,
    (free, steps): (&[(usize, usize)], &mut [Step]),
    bounds: impl Fn(usize) -> (f64, f64),
    mut store: impl FnMut(usize, usize, &[f64]),
) -> Result<()> {
    let mut values = vec![0.0; count];
    function.values(parameters, &mut values)?;
    store(free.len(), 0, &values);
    if free.is_empty() || !all_finite(&values) {
        values.fill(f64::NAN);
        (0..free.len()).for_each(|output| store(output, 0, &values));
        return Ok(());
    }
    if let Some(jacobian) = function.jacobian(parameters)? {
        check_length("the Jacobian", count * parameters.len(), jacobian.len())?;
        free.iter().enumerate().for_each(|(output, &(k, _))| store(output, 0, &jacobian[k * count..][..count]));
        return Ok(());
    }
    for (output, (&(index, _), step)) in free.iter().zip(steps).enumerate() {
        let probe = Probe { function, parameters, values: &values, index, bounds: bounds(index) };
        store(output, 0, &probe.derivative(step)?);
    }
    Ok(())
}
