//! A part of a model as the search reads it: one pointwise graph.

use std::sync::Arc;

use crate::expression::{Id, Node, Op, Table};
use crate::problem::{Model, Source};
use crate::stages::{Operation, Stages};

/// A larger graph is searched as a callback is, and further parts would only repeat what these have said.
const MOST_NODES: usize = 4000;
const MOST_PARTS: usize = 256;

pub(super) struct Sketch<'a> {
    pub part: usize,
    /// Which of the model's parameters each of the graph's is.
    pub parameters: &'a [usize],
    pub nodes: Vec<Node>,
    pub root: Id,
    pub tables: Vec<Arc<Table>>,
}

/// Those of the parts that can be read.
pub(super) fn sketches<'a>(model: &'a Model) -> Vec<Sketch<'a>> {
    let parts = model.parts.iter().enumerate().take(MOST_PARTS);
    let read = parts.filter_map(|(part, own)| {
        let mut sketch = Sketch { part, parameters: &own.parameters, nodes: Vec::new(), root: 0, tables: Vec::new() };
        match own.source {
            Source::Callback(_) => return None,
            Source::Staged(stages) => sketch.join(stages, own.columns.len()),
            Source::Compiled(expression) => {
                sketch.nodes = expression.nodes().to_vec();
                sketch.root = expression.root();
                sketch.tables = expression.tables().to_vec();
            }
        }
        Some(sketch)
    });
    read.filter(|sketch| sketch.nodes.len() <= MOST_NODES).collect()
}

impl Sketch<'_> {
    fn push(&mut self, node: Node) -> Id {
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    /// Joins the stages end to end. A map over the points keeps sizes roughly, so it is read as its inputs' product.
    fn join(&mut self, stages: &Stages, columns: usize) {
        let mut arrays: Vec<Id> = (0..columns).map(|index| self.push(Node::Column(index))).collect();
        for stage in stages.each() {
            let inputs: Vec<Id> = stage.inputs.iter().map(|&input| arrays[input]).collect();
            self.root = match &stage.operation {
                Operation::Map(_) => {
                    let product = inputs.into_iter().reduce(|a, b| self.push(Node::Apply(Op::Multiply, [a, b, a])));
                    product.unwrap_or(self.root)
                }
                Operation::Pointwise(expression) => {
                    let mut ids: Vec<Id> = Vec::new();
                    for &node in expression.nodes() {
                        ids.push(match node {
                            Node::Column(index) => inputs[index],
                            Node::Apply(op, operands) => self.push(Node::Apply(op, operands.map(|id| ids[id]))),
                            _ => self.push(node),
                        });
                    }
                    ids[expression.root()]
                }
            };
            arrays.push(self.root);
        }
    }
}
