//! What a fit minimises: a cost for each row, with the weight and the working residual that its steps are taken by.
//!
//! An objective is emitted as nodes of the model's graph, so it runs wherever a model does: on vectors and in lanes.

use super::{Counts, Loss};
use crate::expression::{Graph, Id, Op};

/// The nodes that an objective is made from.
#[derive(Clone, Copy)]
pub struct Row {
    /// The model's value.
    pub value: Id,
    pub observed: Id,
    /// 1/sigma, which is zero for a missing reading.
    pub inverse_sigma: Id,
    /// The scale of a loss.
    pub scale: Id,
    /// The product to take with `inverse_sigma`, so that zero wins over NaN where the program needs it to.
    pub product: Op,
}

impl Row {
    pub fn whitened_residual(self, graph: &mut Graph) -> Id {
        let residual = graph.apply(Op::Subtract, &[self.observed, self.value]);
        graph.apply(self.product, &[residual, self.inverse_sigma])
    }
}

/// The derivative of `cost` by the model's value is −2 × `root_weight` × `residual`.
#[derive(Clone, Copy)]
pub struct RowTerms {
    /// What the model's derivatives are multiplied by.
    pub root_weight: Id,
    pub residual: Id,
    /// The row's part of χ², unless that is the square of `residual`.
    pub cost: Option<Id>,
}

pub trait Objective: Sync {
    /// Its name in Python, which also tells compiled programs apart.
    fn name(&self) -> &'static str;

    fn emit(&self, graph: &mut Graph, row: Row) -> RowTerms;

    /// Whether, at this scale, the cost is the square of the whitened residual.
    fn is_square(&self, scale: f64) -> bool;

    fn loss(&self) -> Option<Loss> {
        None
    }

    fn counts(&self) -> Option<Counts> {
        None
    }
}

/// Least squares.
pub struct Squares;

impl Objective for Squares {
    fn name(&self) -> &'static str {
        "squares"
    }

    fn emit(&self, graph: &mut Graph, row: Row) -> RowTerms {
        RowTerms { root_weight: row.inverse_sigma, residual: row.whitened_residual(graph), cost: None }
    }

    fn is_square(&self, _: f64) -> bool {
        true
    }
}

const OBJECTIVES: &[&dyn Objective] =
    &[&Squares, &Loss::Huber, &Loss::SoftL1, &Loss::Cauchy, &Loss::Arctan, &Counts::Poisson, &Counts::Binomial];

pub fn objective_named(name: &str) -> Option<&'static dyn Objective> {
    OBJECTIVES.iter().copied().find(|objective| objective.name() == name)
}
