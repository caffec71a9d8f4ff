//! Evaluates any model into a stored matrix.

use nalgebra::DMatrix;

use super::differences::{Axis, Point};
use super::jacobian::{Differences, EXACT_RANK_THRESHOLD};
use crate::error::{check_dense, check_length};
use crate::expression::{Leaf, Machine, Output, Request};
use crate::linalg::{all_finite, zeros};
use crate::problem::{Bounds, Function, Model, Part, Source};
use crate::stages::StageMachine;
use crate::vector::Line;
use crate::{Context, Result};

/// A free parameter of one part.
#[derive(Clone, Copy)]
struct FreeParameter {
    /// Its index among the part's own parameters.
    index: usize,
    /// Its column in the result.
    column: usize,
}

struct PartState {
    free: Vec<FreeParameter>,
    machine: Option<Machine>,
    staged: Option<Box<StageMachine>>,
    differences: Differences,
}

pub(crate) struct Evaluator {
    parts: Vec<PartState>,
    width: usize,
    /// Whether the Jacobian is to be solved with, so that its rank matters.
    judges_rank: bool,
}

/// The derivatives with respect to the `free` parameters, a column each, and then a column of the values.
pub fn evaluate(
    model: &Model,
    values: &[f64],
    free: &[usize],
    bounds: Bounds,
    context: &Context,
) -> Result<DMatrix<f64>> {
    check_length("the list of parameter values", model.parameters(), values.len())?;
    bounds.check(model.parameters())?;
    if model.has_many_parts() {
        check_dense(model.rows(), free.len() + 1)?;
        return Ok(super::evaluate_by_part(model, values, free, bounds, context)?.into_dense(free.len()));
    }
    let mut evaluator = Evaluator { judges_rank: false, ..Evaluator::new(model, free, context)? };
    evaluator.run(model, values, bounds, context)
}

impl Evaluator {
    pub fn new(model: &Model, free: &[usize], context: &Context) -> Result<Self> {
        check_dense(model.rows(), free.len() + 1)?;
        let state = |part: &Part| {
            let locate = |(index, j): (usize, &usize)| {
                Some(FreeParameter { index, column: free.iter().position(|free| free == j)? })
            };
            let free: Vec<_> = part.parameters.iter().enumerate().filter_map(locate).collect();
            let machine = if let Source::Compiled(expression) = part.source {
                let leaves = free.iter().map(|each| Leaf::Parameter(each.index)).collect();
                let request = Request { leaves, output: Output::Value, fast_math: false };
                let rows = part.count(model.rows());
                Some(Machine::new(expression.program(&request), context.level, rows))
            } else {
                None
            };
            let staged = if let Source::Staged(stages) = part.source {
                let indices: Vec<usize> = free.iter().map(|each| each.index).collect();
                Some(Box::new(StageMachine::new(stages, &indices, context.level)?))
            } else {
                None
            };
            Ok(PartState { differences: Differences::new(free.len()), free, machine, staged })
        };
        let parts = model.parts.iter().map(state).collect::<Result<_>>()?;
        Ok(Self { parts, width: free.len() + 1, judges_rank: true })
    }

    /// To be called when the data are no longer those of the last run.
    pub fn forget_data(&mut self) {
        for part in &mut self.parts {
            part.differences = Differences::new(part.free.len());
            part.machine.iter_mut().for_each(Machine::forget_data);
            part.staged.iter_mut().for_each(|staged| staged.forget_data());
        }
    }

    /// The relative error of the last Jacobian, with a margin: columns closer than this cannot be told apart.
    pub fn rank_threshold(&self) -> f64 {
        self.parts.iter().map(|part| part.differences.rank_threshold()).fold(EXACT_RANK_THRESHOLD, f64::max)
    }

    /// The relative noise of the model's values, as far as it has been measured, and at least their rounding error.
    fn value_noise(&self) -> f64 {
        self.parts.iter().map(|part| part.differences.value_noise()).fold(f64::EPSILON, f64::max)
    }

    /// Looks for noise around `values`, and returns `value_noise`. The Jacobians look only on suspicion, and can miss
    /// the jumps of an integrator. This takes some calls of each callback, so it is for a fit that has stalled.
    pub fn measure_noise(&mut self, model: &Model, values: &[f64], bounds: Bounds) -> Result<f64> {
        for (part, state) in model.parts.iter().zip(&mut self.parts) {
            let Source::Callback(callback) = part.source else { continue };
            let function = Function { callback, columns: &part.columns };
            let parameters: Vec<f64> = part.parameters.iter().map(|&j| values[j]).collect();
            let mut central = vec![0.0; part.count(model.rows())];
            function.values(&parameters, &mut central)?;
            let point = Point { function, parameters: &parameters, values: &central };
            let axes = axes(&point, part, &state.free, bounds);
            state.differences.columns(&point, &axes)?;
            state.differences.measure_wide_noise(&point, &axes)?;
        }
        Ok(self.value_noise())
    }

    pub fn run(&mut self, model: &Model, values: &[f64], bounds: Bounds, context: &Context) -> Result<DMatrix<f64>> {
        const ROWS_BETWEEN_CHECKS: usize = 1 << 16;
        let mut matrix = zeros(model.rows(), self.width);
        let last = self.width - 1;
        for (part, state) in model.parts.iter().zip(&mut self.parts) {
            let count = part.count(model.rows());
            let free = &state.free;
            let mut store = |output: usize, first: usize, entries: &[f64]| {
                let column = free.get(output).map_or(last, |each| each.column);
                let target = &mut matrix.as_mut_slice()[column * model.rows()..];
                match part.rows {
                    None => target[first..][..entries.len()].copy_from_slice(entries),
                    Some(rows) => rows[first..].iter().zip(entries).for_each(|(&row, &entry)| target[row] = entry),
                }
            };
            let own: Vec<f64> = part.parameters.iter().map(|&j| values[j]).collect();
            match (&part.source, &mut state.machine) {
                (Source::Compiled(_), Some(machine)) => {
                    for first in (0..count).step_by(ROWS_BETWEEN_CHECKS) {
                        if first > 0 {
                            context.watch.check()?;
                        }
                        let rows = first..count.min(first + ROWS_BETWEEN_CHECKS);
                        machine.run(
                            |k| Line::splat(own[k]),
                            |k| part.columns[k],
                            rows,
                            |first, block| {
                                (0..block.columns()).for_each(|output| store(output, first, block.column(output)));
                            },
                        );
                    }
                }
                (Source::Staged(stages), _) => {
                    let staged = state.staged.as_mut().expect("every staged part is given a machine");
                    staged.run(stages, &own, &part.columns, context, |output, entries| store(output, 0, entries))?;
                }
                (&Source::Callback(callback), _) => {
                    let function = Function { callback, columns: &part.columns };
                    let mut central = vec![0.0; count];
                    function.values(&own, &mut central)?;
                    store(free.len(), 0, &central);
                    let point = Point { function, parameters: &own, values: &central };
                    let axes = axes(&point, part, free, bounds);
                    let columns = derivatives(&point, &axes, &mut state.differences, self.judges_rank)?;
                    for (output, column) in columns.iter().enumerate() {
                        store(output, 0, column);
                    }
                }
                (Source::Compiled(_), None) => unreachable!("every compiled part is given a machine"),
            }
        }
        Ok(matrix)
    }
}

fn axes<'a>(point: &'a Point, part: &Part, free: &[FreeParameter], bounds: Bounds) -> Vec<Axis<'a>> {
    let axis = |&FreeParameter { index, .. }: &FreeParameter| {
        let (lower, upper) = bounds.of(part.parameters[index]);
        Axis { point, index, lower, upper }
    };
    free.iter().map(axis).collect()
}

/// A callback's derivative along each axis: from its own Jacobian if it has one, and otherwise by differences.
fn derivatives(
    point: &Point,
    axes: &[Axis],
    differences: &mut Differences,
    judges_rank: bool,
) -> Result<Vec<Vec<f64>>> {
    let count = point.values.len();
    if axes.is_empty() || !all_finite(point.values) {
        return Ok(vec![vec![f64::NAN; count]; axes.len()]);
    }
    if let Some(jacobian) = point.function.jacobian(point.parameters)? {
        check_length("the Jacobian", count * point.parameters.len(), jacobian.len())?;
        return Ok(axes.iter().map(|axis| jacobian[axis.index * count..][..count].to_vec()).collect());
    }
    let columns = differences.columns(point, axes)?;
    if judges_rank {
        differences.judge_rank(point, axes, &columns)?;
    }
    Ok(columns)
}
