//! Stages with their memory: each hands on its values, and only those derivatives that are not zero.

use super::{Map, Operation, Stage, Stages};
use crate::error::check_dense;
use crate::expression::{Expression, Leaf, Machine, Output, Request};
use crate::vector::maps::{Convolver, add_chained};
use crate::vector::{Level, Line};
use crate::{Context, Result};

/// Before a stage with more points than this, the watch is asked whether to go on.
const WATCHED_LENGTH: usize = 1 << 14;

/// The result of a stage. That of a data column is empty.
#[derive(Default)]
struct Array {
    length: usize,
    /// The free parameters that it depends on, by their place among the free ones, in rising order.
    slopes: Vec<usize>,
    /// A column for each of those, and then one of the values.
    entries: Vec<f64>,
}

impl Array {
    fn column(&self, index: usize) -> &[f64] {
        &self.entries[index * self.length..][..self.length]
    }

    fn column_mut(&mut self, index: usize) -> &mut [f64] {
        &mut self.entries[index * self.length..][..self.length]
    }

    fn slope(&self, free: usize) -> Option<&[f64]> {
        self.slopes.binary_search(&free).ok().map(|index| self.column(index))
    }
}

/// What a stage can read.
#[derive(Clone, Copy)]
struct Earlier<'a> {
    columns: &'a [&'a [f64]],
    arrays: &'a [Array],
}

impl<'a> Earlier<'a> {
    fn values(self, input: usize) -> &'a [f64] {
        let array = &self.arrays[input];
        self.columns.get(input).copied().unwrap_or_else(|| array.column(array.slopes.len()))
    }
}

/// A pointwise stage. Its machine gives the derivatives by `own`, then those by `varying`, and then the values.
struct Pointwise {
    machine: Machine,
    /// The free parameters that it names itself.
    own: Vec<usize>,
    /// The inputs that have derivatives.
    varying: Vec<usize>,
    /// Whether all its inputs are data columns, which the machine then loads only once.
    reads_only_data: bool,
}

impl Pointwise {
    fn new(expression: &Expression, stage: &Stage, free: &[usize], arrays: &[Array], level: Level) -> Self {
        let own: Vec<usize> = (0..free.len()).filter(|&k| expression.has_slope_in(free[k])).collect();
        let varying: Vec<usize> =
            (0..stage.inputs.len()).filter(|&column| !arrays[stage.inputs[column]].slopes.is_empty()).collect();
        let parameters = own.iter().map(|&k| Leaf::Parameter(free[k]));
        let leaves = parameters.chain(varying.iter().map(|&column| Leaf::Column(column))).collect();
        let request = Request { leaves, output: Output::Value, fast_math: false };
        Self {
            machine: Machine::new(expression.program(&request), level, stage.length),
            own,
            varying: varying.iter().map(|&column| stage.inputs[column]).collect(),
            reads_only_data: stage.inputs.iter().all(|&input| arrays[input].entries.is_empty()),
        }
    }

    fn run(&mut self, inputs: &[usize], parameters: &[f64], earlier: Earlier, out: &mut Array, level: Level) {
        let Self { machine, own, varying, reads_only_data } = self;
        if !*reads_only_data {
            machine.forget_data();
        }
        let parameter = |k: usize| Line::splat(parameters[k]);
        let column = |k: usize| earlier.values(inputs[k]);
        machine.run(parameter, column, 0..out.length, |first, block| {
            let rows = first..first + block.rows();
            for index in 0..out.slopes.len() {
                let free = out.slopes[index];
                let slope = &mut out.column_mut(index)[rows.clone()];
                match own.binary_search(&free) {
                    Ok(output) => slope.copy_from_slice(block.column(output)),
                    Err(_) => slope.fill(0.0),
                }
                for (output, &input) in (own.len()..).zip(varying.iter()) {
                    if let Some(inner) = earlier.arrays[input].slope(free) {
                        add_chained(level, block.column(output), &inner[rows.clone()], slope);
                    }
                }
            }
            out.column_mut(out.slopes.len())[rows].copy_from_slice(block.column(own.len() + varying.len()));
        });
    }
}

fn run_map(map: &Map, inputs: &[usize], earlier: Earlier, out: &mut Array, convolver: &mut Convolver, level: Level) {
    let other = |place: usize| inputs.get(1 - place).map_or(&[][..], |&input| earlier.values(input));
    out.entries.fill(0.0);
    for index in 0..out.slopes.len() {
        for (place, &input) in inputs.iter().enumerate() {
            if let Some(slope) = earlier.arrays[input].slope(out.slopes[index]) {
                map.add(slope, other(place), out.column_mut(index), convolver, level);
            }
        }
    }
    map.add(earlier.values(inputs[0]), other(0), out.column_mut(out.slopes.len()), convolver, level);
}

pub(crate) struct StageMachine {
    /// For each stage, unless it is a map.
    pointwise: Vec<Option<Pointwise>>,
    arrays: Vec<Array>,
    convolver: Convolver,
    free: usize,
}

impl StageMachine {
    /// For the derivatives by the `free` ones among the stages' parameters.
    pub fn new(stages: &Stages, free: &[usize], level: Level) -> Result<Self> {
        let mut arrays: Vec<Array> = stages.column_lengths.iter().map(|_| Array::default()).collect();
        let mut pointwise = Vec::with_capacity(stages.in_order.len());
        let mut entries = 0;
        for stage in &stages.in_order {
            let state = match &stage.operation {
                Operation::Pointwise(expression) => Some(Pointwise::new(expression, stage, free, &arrays, level)),
                Operation::Map(_) => None,
            };
            let inherited = stage.inputs.iter().flat_map(|&input| &arrays[input].slopes);
            let mut slopes: Vec<usize> = state.iter().flat_map(|state| &state.own).chain(inherited).copied().collect();
            slopes.sort_unstable();
            slopes.dedup();
            let size = stage.length * (slopes.len() + 1);
            entries += size;
            check_dense(entries, 1)?;
            arrays.push(Array { length: stage.length, slopes, entries: vec![0.0; size] });
            pointwise.push(state);
        }
        Ok(Self { pointwise, arrays, convolver: Convolver::default(), free: free.len() })
    }

    /// To be called when the columns no longer hold what they did in the last run.
    pub fn forget_data(&mut self) {
        self.pointwise.iter_mut().flatten().for_each(|stage| stage.machine.forget_data());
    }

    /// Hands `take` each derivative that is not zero, with its place among the free parameters, and then the values.
    pub fn run(
        &mut self,
        stages: &Stages,
        parameters: &[f64],
        columns: &[&[f64]],
        context: &Context,
        mut take: impl FnMut(usize, &[f64]),
    ) -> Result<()> {
        for (place, (stage, pointwise)) in stages.in_order.iter().zip(&mut self.pointwise).enumerate() {
            if stage.length > WATCHED_LENGTH {
                context.watch.check()?;
            }
            let (arrays, later) = self.arrays.split_at_mut(columns.len() + place);
            let earlier = Earlier { columns, arrays };
            let out = &mut later[0];
            if let Operation::Map(map) = &stage.operation {
                run_map(map, &stage.inputs, earlier, out, &mut self.convolver, context.level);
            } else if let Some(pointwise) = pointwise {
                pointwise.run(&stage.inputs, parameters, earlier, out, context.level);
            }
        }
        let result = self.arrays.last().expect("there is a stage");
        for (index, &output) in result.slopes.iter().chain([&self.free]).enumerate() {
            take(output, result.column(index));
        }
        Ok(())
    }
}
