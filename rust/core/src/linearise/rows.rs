//! Produces the whitened rows [J r] of a problem.
//!
//! One expression on independent data is streamed: each block goes from the machine to the sink, and J is never
//! stored. Anything else is evaluated into a matrix and whitened whole.

use std::ops::Range;

use nalgebra::DMatrix;

use crate::expression::{Expression, Machine, Output, Request};
use crate::linalg::{Products, Sink, norm};
use crate::model::Evaluator;
use crate::variances::Whitening;
use crate::vector::{Block, Blocks, Line, rows_of};
use crate::{Context, Problem, Result};

pub(crate) struct Rows {
    pub free: Vec<usize>,
    /// Every parameter.
    pub values: Vec<f64>,
    route: Route,
    blocks: Blocks,
}

#[allow(clippy::large_enum_variant)]
enum Route {
    /// A fit uses the hasty machine until that gives NaN where the careful one does not.
    Streamed { hasty: Machine, careful: Option<Box<Machine>>, needs_care: bool, capacity: usize },
    /// The whitened matrix is kept, because the solver often asks twice for the same point.
    Stored { evaluator: Evaluator, kept: Option<(Vec<f64>, DMatrix<f64>)> },
}

/// The unwhitened [J r] of a problem.
pub(crate) fn residual_matrix(
    evaluator: &mut Evaluator,
    problem: &Problem,
    values: &[f64],
    context: &Context,
) -> Result<DMatrix<f64>> {
    let mut matrix = evaluator.run(problem.model, values, problem.bounds, context)?;
    let last = matrix.len() - problem.y.len();
    matrix.as_mut_slice()[last..].iter_mut().zip(problem.y).for_each(|(value, y)| *value = y - *value);
    Ok(matrix)
}

/// The whitened rows that the priors add.
pub(crate) fn prior_rows(problem: &Problem, values: &[f64], free: &[usize]) -> DMatrix<f64> {
    DMatrix::from_fn(problem.priors.len(), free.len() + 1, |row, column| {
        let prior = problem.priors[row];
        free.get(column).map_or(prior.mean - values[prior.parameter], |&j| f64::from(j == prior.parameter))
            / prior.deviation
    })
}

pub(super) fn machine(
    expression: &Expression,
    problem: &Problem,
    free: &[usize],
    hasty: bool,
    rows: usize,
    context: &Context,
) -> Machine {
    let output = if let Whitening::Equal = problem.whitening { Output::Residual } else { Output::WeightedResidual };
    Machine::new(expression.program(Request { free: free.to_vec(), output, hasty }), context.level, rows)
}

/// What that machine reads: the model's `columns`, then y, then sigma.
#[inline]
pub(super) fn data_column<'a>(problem: &Problem<'a>, columns: &[&'a [f64]], index: usize) -> &'a [f64] {
    match (columns.get(index), problem.whitening) {
        (Some(column), _) => column,
        (None, _) if index == columns.len() => problem.y,
        (None, Whitening::Independent(sigma)) => sigma,
        (None, _) => &[],
    }
}

#[inline]
fn absorb(problem: &Problem, sink: &mut impl Sink, block: &mut Block) {
    if let Some(loss) = problem.loss {
        loss.apply(block);
    }
    sink.absorb(block);
}

const CHUNK: usize = 16_384;

/// The rows between one look at the watch and the next.
#[inline]
fn chunk_rows(width: usize) -> usize {
    if width <= 180 { CHUNK } else { ((1 << 29) / (width * width)).next_multiple_of(256) }
}

/// Sums over the rows in chunks, which threads share. The chunks are the same for any number of threads.
fn sum_chunks<K: Sink, State>(
    sink: &mut K,
    (rows, width): (usize, usize),
    context: &Context,
    prepare: impl Fn() -> State + Sync,
    work: impl Fn(&mut State, &mut K, Range<usize>) + Sync,
) -> Result<()> {
    let chunk = chunk_rows(width);
    // Merging the sums of a wide problem would cost more than taking them.
    if rows <= chunk || chunk < CHUNK {
        let mut state = prepare();
        for start in (0..rows).step_by(chunk) {
            if start > 0 {
                context.watch.check()?;
            }
            work(&mut state, sink, start..rows.min(start + chunk));
        }
        return Ok(());
    }
    let (empty, wave) = (sink.clone(), context.threads.max(128) * chunk);
    for first in (0..rows).step_by(wave) {
        let starts = (first..rows.min(first + wave)).step_by(chunk);
        let mut sums = vec![empty.clone(); starts.len()];
        context.share(
            starts.zip(&mut sums),
            || Ok(prepare()),
            |state, (start, sum)| {
                work(state, sum, start..rows.min(start + chunk));
                Ok(())
            },
        )?;
        for sum in &sums {
            sink.merge(sum);
        }
    }
    Ok(())
}

impl Rows {
    pub fn new(problem: &Problem, free: Vec<usize>, context: &Context) -> Result<Self> {
        let route = match (problem.model.single(), problem.whitening) {
            (Some((expression, _)), Whitening::Equal | Whitening::Independent(_)) => {
                let capacity = problem.y.len();
                let hasty = machine(expression, problem, &free, true, capacity, context);
                Route::Streamed { hasty, careful: None, needs_care: false, capacity }
            }
            _ => Route::Stored { evaluator: Evaluator::new(problem.model, &free, context)?, kept: None },
        };
        Ok(Self { free, values: vec![0.0; problem.model.parameters()], route, blocks: Blocks::default() })
    }

    /// Prepares for new data, with every parameter at `values`.
    pub fn begin(&mut self, values: &[f64]) {
        self.values.copy_from_slice(values);
        match &mut self.route {
            Route::Streamed { hasty, careful, needs_care, .. } => {
                *needs_care = false;
                hasty.forget_data();
                if let Some(machine) = careful {
                    machine.forget_data();
                }
            }
            Route::Stored { evaluator, kept } => {
                evaluator.forget_data();
                *kept = None;
            }
        }
    }

    #[inline]
    pub fn set(&mut self, free_values: &[f64]) {
        self.free.iter().zip(free_values).for_each(|(&j, &value)| self.values[j] = value);
    }

    /// The relative error of the Jacobian, with a margin: columns closer than this cannot be told apart.
    #[inline]
    pub fn rank_threshold(&self) -> f64 {
        match &self.route {
            Route::Streamed { .. } => crate::model::EXACT_RANK_THRESHOLD,
            Route::Stored { evaluator, .. } => evaluator.rank_threshold(),
        }
    }

    /// Fills `sink` with the rows at the present values.
    #[inline]
    pub fn feed<K: Sink>(&mut self, problem: &Problem, sink: &mut K, context: &Context) -> Result<()> {
        let (free, values, width) = (&self.free, &self.values, self.free.len() + 1);
        sink.clear();
        match (&mut self.route, problem.model.single()) {
            (Route::Streamed { hasty, careful, needs_care, capacity }, Some((expression, columns))) => {
                let column = |k: usize| data_column(problem, columns, k);
                let stream = |machine: &mut Machine, sink: &mut K, rows: Range<usize>| {
                    machine.run(|j| Line::splat(values[j]), column, rows, |_, block| absorb(problem, sink, block));
                };
                let (rows, capacity) = (problem.y.len(), *capacity);
                let new = |hasty| machine(expression, problem, free, hasty, capacity, context);
                let mut pass = |sink: &mut K, with_care: bool| {
                    if rows > chunk_rows(width) {
                        return sum_chunks(sink, (rows, width), context, || new(!with_care), stream);
                    }
                    stream(
                        if with_care { careful.get_or_insert_with(|| Box::new(new(false))) } else { hasty },
                        sink,
                        0..rows,
                    );
                    Ok(())
                };
                pass(sink, *needs_care)?;
                if !*needs_care && !sink.is_finite() {
                    sink.clear();
                    pass(sink, true)?;
                    *needs_care = sink.is_finite();
                }
            }
            (Route::Stored { evaluator, kept }, _) => {
                kept.take_if(|(at, _)| at != values);
                let (_, matrix) = if let Some(kept) = kept {
                    kept
                } else {
                    let matrix = residual_matrix(evaluator, problem, values, context)?;
                    kept.insert((values.clone(), problem.whitening.apply(matrix)))
                };
                sum_chunks(sink, (matrix.nrows(), width), context, Blocks::default, |blocks, sink, range| {
                    blocks
                        .each((range.len(), width), rows_of(matrix, range.start), |block| absorb(problem, sink, block));
                })?;
            }
            (Route::Streamed { .. }, None) => unreachable!("a fitter serves problems of one form"),
        }
        if !problem.priors.is_empty() {
            let priors = prior_rows(problem, values, free);
            self.blocks.each(priors.shape(), rows_of(&priors, 0), |block| sink.absorb(block));
        }
        Ok(())
    }

    /// χ² without derivatives.
    pub fn chi2(problem: &Problem, values: &[f64], context: &Context) -> Result<f64> {
        let (mut rows, mut sum) = (Self::new(problem, Vec::new(), context)?, Products::new(context.level, 1));
        rows.begin(values);
        rows.feed(problem, &mut sum, context)?;
        Ok(sum.chi2())
    }

    /// The length of the whitened observations, which sets the rounding error of the residuals.
    pub fn data_norm(problem: &Problem) -> f64 {
        match problem.whitening {
            Whitening::Equal => norm(problem.y),
            Whitening::Independent(sigma) => {
                problem.y.iter().zip(sigma).map(|(y, s)| (y / s).powi(2)).sum::<f64>().sqrt()
            }
            // Rounding errors are not correlated as the data are, so the signs are mixed.
            Whitening::Correlated(_) => {
                let signed = |i: usize, _| if i.is_multiple_of(2) { problem.y[i] } else { -problem.y[i] };
                problem.whitening.apply(DMatrix::from_fn(problem.y.len(), 1, signed)).norm()
            }
        }
    }
}
