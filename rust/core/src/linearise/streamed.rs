//! The rows of one expression on independent data. Each block goes from the machine to the sink, and J is never stored.

use std::ops::Range;

use super::totals::{Totals, chunk_rows, sum_chunks};
use crate::expression::{Expression, Leaf, Machine, Output, Request};
use crate::linalg::Sink;
use crate::problem::Whitening;
use crate::vector::{Level, Line};
use crate::{Context, Problem, Result};

/// The machine that gives the rows of problems of this form, for up to `capacity` points.
pub(super) fn row_machine(
    expression: &Expression,
    problem: &Problem,
    free: &[usize],
    fast_math: bool,
    roots: usize,
    capacity: usize,
    level: Level,
) -> Machine {
    let has_sigma = !matches!(problem.whitening, Whitening::Equal);
    let request = Request {
        leaves: free.iter().map(|&j| Leaf::Parameter(j)).collect(),
        output: Output::Rows { objective: problem.objective, has_sigma, roots },
        fast_math,
    };
    Machine::new(expression.program(&request), level, capacity)
}

/// What that machine reads at its `points`: the model's `columns`, and then y and sigma for each root.
#[inline]
pub(super) fn data_column<'a>(problem: &Problem<'a>, columns: &[&'a [f64]], points: usize, index: usize) -> &'a [f64] {
    let Some(further) = index.checked_sub(columns.len()) else { return &columns[index][..points] };
    let first = further / 2 * points;
    match (further % 2, problem.whitening) {
        (0, _) => &problem.y[first..][..points],
        (_, Whitening::Independent(sigma)) => &sigma[first..][..points],
        _ => &[],
    }
}

/// Each machine is made on first use.
#[derive(Default)]
pub(super) struct Streamed {
    fast: Option<Machine>,
    strict: Option<Box<Machine>>,
    /// For several roots at once, and how many these data allow.
    together: Option<Box<Machine>>,
    roots: Option<usize>,
}

impl Streamed {
    pub fn forget_data(&mut self) {
        self.fast.iter_mut().for_each(Machine::forget_data);
        self.strict.iter_mut().chain(&mut self.together).for_each(|machine| machine.forget_data());
        self.roots = None;
    }

    #[inline]
    pub fn feed<K: Sink>(
        &mut self,
        problem: &Problem,
        values: &[f64],
        free: &[usize],
        is_strict: bool,
        totals: &mut Totals<K>,
        context: &Context,
    ) -> Result<()> {
        let (expression, columns) = problem.model.single().expect("only one expression is streamed");
        let fast_math = !is_strict;
        let roots = if fast_math && K::IS_SUM {
            *self.roots.get_or_insert_with(|| expression.roots_for(columns, problem.y.len()))
        } else {
            1
        };
        let points = problem.y.len() / roots;
        let scale = problem.scales.of_loss();
        let stream = |machine: &mut Machine, totals: &mut Totals<K>, rows: Range<usize>| {
            let parameter = |j: usize| Line::splat(values.get(j).copied().unwrap_or(scale));
            machine.run(parameter, |k| data_column(problem, columns, points, k), rows, |_, block| totals.absorb(block));
        };
        let new_machine = || row_machine(expression, problem, free, fast_math, roots, points, context.level);
        if points > chunk_rows(free.len() + 1) {
            return sum_chunks(totals, points, context, new_machine, stream);
        }
        let machine = if roots > 1 {
            self.together.get_or_insert_with(|| Box::new(new_machine()))
        } else if fast_math {
            self.fast.get_or_insert_with(new_machine)
        } else {
            self.strict.get_or_insert_with(|| Box::new(new_machine()))
        };
        stream(machine, totals, 0..points);
        Ok(())
    }
}
