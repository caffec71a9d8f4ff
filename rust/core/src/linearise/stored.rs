//! The rows of any model: evaluated into a matrix, and then weighted whole.

use std::sync::LazyLock;

use nalgebra::DMatrix;

use super::Evaluator;
use super::totals::{Totals, sum_chunks};
use crate::expression::{Expression, Leaf, Machine, Node, Output, Request};
use crate::linalg::Sink;
use crate::problem::{Objective, Squares, Whitening};
use crate::vector::{Block, Blocks, Level, Line, rows_of};
use crate::{Context, Problem, Result};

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

/// An objective on values that have been computed already.
pub(crate) struct RowWeights {
    machine: Machine,
    zeros: Vec<f64>,
    ones: Vec<f64>,
}

impl RowWeights {
    pub fn new(objective: &dyn Objective, level: Level, rows: usize) -> Self {
        static IDENTITY: LazyLock<Expression> =
            LazyLock::new(|| Expression::from_nodes(&[Node::Column(0)], 0, 1).expect("a column is a model"));
        let output = Output::Rows { objective, has_sigma: true, roots: 1 };
        let request = Request { leaves: vec![Leaf::Column(0)], output, fast_math: false };
        Self { machine: Machine::new(IDENTITY.program(&request), level, rows), zeros: Vec::new(), ones: Vec::new() }
    }

    /// From the model's values, y and sigma, hands `take` blocks of the root weight, the working residual and any cost,
    /// each with its first row.
    pub fn run(&mut self, columns: [&[f64]; 3], scale: f64, take: impl FnMut(usize, &mut Block)) {
        self.machine.forget_data();
        self.machine.run(|_| Line::splat(scale), |k| columns[k], 0..columns[0].len(), take);
    }

    /// Hands `take` the root weights of whitened residuals, in stretches, each with its first row.
    pub fn of_residuals(&mut self, residuals: &[f64], scale: f64, mut take: impl FnMut(usize, &[f64])) {
        let (mut zeros, mut ones) = (std::mem::take(&mut self.zeros), std::mem::take(&mut self.ones));
        zeros.resize(residuals.len(), 0.0);
        ones.resize(residuals.len(), 1.0);
        self.run([&zeros, residuals, &ones], scale, |first, block| take(first, block.column(0)));
        self.zeros = zeros;
        self.ones = ones;
    }
}

/// The weighted rows at some values. They are kept, because the solver often asks twice for the same point.
struct Kept {
    values: Vec<f64>,
    scale: f64,
    rows: DMatrix<f64>,
}

pub(super) struct Stored {
    pub evaluator: Evaluator,
    kept: Option<Kept>,
    /// Made on first use.
    weights: Option<Box<RowWeights>>,
}

impl Stored {
    pub fn new(problem: &Problem, free: &[usize], context: &Context) -> Result<Self> {
        Ok(Self { evaluator: Evaluator::new(problem.model, free, context)?, kept: None, weights: None })
    }

    pub fn forget_data(&mut self) {
        self.evaluator.forget_data();
        self.kept = None;
    }

    pub fn feed<K: Sink>(
        &mut self,
        problem: &Problem,
        values: &[f64],
        totals: &mut Totals<K>,
        context: &Context,
    ) -> Result<()> {
        let scale = problem.scales.of_loss();
        let kept = match self.kept.take().filter(|kept| kept.values == values && kept.scale == scale) {
            Some(kept) => kept,
            None => Kept { values: values.to_vec(), scale, rows: self.weighted_rows(problem, values, context)? },
        };
        let matrix = &self.kept.insert(kept).rows;
        sum_chunks(totals, matrix.nrows(), context, Blocks::default, |blocks, totals, range| {
            blocks.each((range.len(), matrix.ncols()), rows_of(matrix, range.start), |block| totals.absorb(block));
        })
    }

    fn weighted_rows(&mut self, problem: &Problem, values: &[f64], context: &Context) -> Result<DMatrix<f64>> {
        if problem.objective.name() == Squares.name() && problem.missing == 0 {
            return Ok(problem.whitening.apply(residual_matrix(&mut self.evaluator, problem, values, context)?));
        }
        let table = self.evaluator.run(problem.model, values, problem.bounds, context)?;
        let (rows, width) = table.shape();
        let ones;
        let sigma = if let Whitening::Independent(sigma) = problem.whitening {
            sigma
        } else {
            ones = vec![1.0; rows];
            &ones
        };
        let curve = table.as_slice()[(width - 1) * rows..].to_vec();
        let mut matrix = table.insert_column(width, 0.0);
        let mut has_cost = false;
        let new_weights = || Box::new(RowWeights::new(problem.objective, context.level, rows));
        let weights = self.weights.get_or_insert_with(new_weights);
        weights.run([&curve, problem.y, sigma], problem.scales.of_loss(), |first, block| {
            has_cost = block.columns() > 2;
            for (j, column) in matrix.as_mut_slice().chunks_exact_mut(rows).enumerate() {
                let column = &mut column[first..][..block.rows()];
                if j < width - 1 {
                    for (entry, &weight) in column.iter_mut().zip(block.column(0)) {
                        // The model need not be finite where a reading is missing.
                        *entry = if weight == 0.0 { 0.0 } else { *entry * weight };
                    }
                } else if j < width || has_cost {
                    column.copy_from_slice(block.column(j + 2 - width));
                }
            }
        });
        Ok(if has_cost { matrix } else { matrix.remove_column(width) })
    }
}
