//! Orders the operations of a graph, and gives each value a register.

use std::sync::Arc;

use super::derivative::differentiate;
use super::graph::Stage;
use super::{Expression, Graph, Id, Node, Op, rewrite};
use crate::problem::{Objective, Row, RowTerms};
use crate::vector::Table;

/// What a program differentiates by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Leaf {
    Parameter(usize),
    Column(usize),
}

/// What a program computes after the derivatives.
#[derive(Clone, Copy)]
pub(crate) enum Output<'a> {
    Value,
    /// The objective's working residual and any cost, with the derivatives weighted to match. The program reads y and
    /// any sigma as further columns, and the scale of a loss as a further parameter.
    Rows {
        objective: &'a dyn Objective,
        has_sigma: bool,
        /// Above 1, the outputs and the pair of further columns are repeated for each of the expression's roots.
        roots: usize,
    },
}

pub(crate) struct Request<'a> {
    pub leaves: Vec<Leaf>,
    pub output: Output<'a>,
    /// A fast-math program may differ in the last bit, and may give NaN where a strict one gives a number.
    pub fast_math: bool,
}

/// What tells one request from another.
#[derive(PartialEq, Eq)]
pub(super) struct RequestKey {
    leaves: Vec<Leaf>,
    objective: Option<&'static str>,
    has_sigma: bool,
    roots: usize,
    fast_math: bool,
}

impl Request<'_> {
    pub(super) fn key(&self) -> RequestKey {
        let (objective, has_sigma, roots) = match self.output {
            Output::Value => (None, false, 1),
            Output::Rows { objective, has_sigma, roots } => (Some(objective.name()), has_sigma, roots),
        };
        RequestKey { leaves: self.leaves.clone(), objective, has_sigma, roots, fast_math: self.fast_math }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Place {
    /// One number for all the points.
    Scalar(usize),
    /// What depends on the data alone, which may be kept for all the points.
    Data(usize),
    /// What depends on both, for one block of points.
    Register(usize),
}

pub(super) struct Step {
    pub op: Op,
    pub out: Place,
    pub arguments: [Place; 3],
}

/// The first `outputs` registers receive the derivatives and then the output, for each of the `roots` in turn.
#[derive(Default)]
pub(crate) struct Program {
    pub(super) outputs: usize,
    pub(super) roots: usize,
    pub(super) registers: usize,
    pub(super) data: usize,
    pub(super) scalars: usize,
    /// (value, scalar), (parameter, scalar) and (column, data).
    pub(super) constants: Vec<(f64, usize)>,
    pub(super) parameters: Vec<(usize, usize)>,
    pub(super) columns: Vec<(usize, usize)>,
    /// The columns that no step on the data alone reads.
    pub(super) plain_columns: Vec<usize>,
    /// Steps on constants alone, on parameters without data, on data without parameters, and on both.
    pub(super) stages: [Vec<Step>; 4],
    pub(super) tables: Vec<Arc<Table>>,
}

fn rank(stage: Stage) -> usize {
    usize::from(stage.parameters) + 2 * usize::from(stage.data)
}

impl Program {
    pub(super) fn compile(expression: &Expression, request: &Request) -> Self {
        let (source, mut values) = match (request.output, &expression.several) {
            (Output::Rows { roots: 2.., .. }, Some(several)) => (&several.graph, several.ids.clone()),
            _ => (&expression.graph, vec![expression.root]),
        };
        let mut graph = if request.fast_math { rewrite::use_reciprocals(source, &mut values) } else { source.clone() };
        let product = if request.fast_math { Op::Multiply } else { Op::Chain };
        let one = graph.constant(1.0);
        let mut outputs = Vec::new();
        for (root, &value) in values.iter().enumerate() {
            let terms = match request.output {
                Output::Value => RowTerms { root_weight: one, residual: value, cost: None },
                Output::Rows { objective, has_sigma, .. } => {
                    let y = expression.columns + 2 * root;
                    let observed = graph.column(y);
                    let sigma = if has_sigma { graph.column(y + 1) } else { one };
                    let inverse_sigma = graph.apply(Op::Divide, &[one, sigma]);
                    let scale = graph.parameter(expression.parameters);
                    objective.emit(&mut graph, Row { value, observed, inverse_sigma, scale, product })
                }
            };
            let leaf_node = |leaf: &Leaf| match *leaf {
                Leaf::Parameter(index) => graph.parameter(index),
                Leaf::Column(index) => graph.column(index),
            };
            let leaves: Vec<Id> = request.leaves.iter().map(leaf_node).collect();
            outputs.extend(differentiate(&mut graph, value, terms.root_weight, &leaves, product));
            outputs.push(terms.residual);
            outputs.extend(terms.cost);
        }
        if request.fast_math {
            graph = rewrite::fuse(&graph, &mut outputs);
        }
        Self { roots: values.len(), tables: expression.tables.clone(), ..Self::allocate(&graph, &outputs) }
    }

    fn allocate(graph: &Graph, outputs: &[Id]) -> Self {
        let mut program = Self { outputs: outputs.len(), registers: outputs.len(), ..Self::default() };
        let mut uses = graph.uses(outputs);
        let mut order: Vec<Id> = (0..uses.len()).filter(|&id| uses[id] > 0).collect();
        // Siblings stand together, so that the interpreter runs their kernel once.
        order.sort_by_key(|&id| {
            (rank(graph.stage(id)), matches!(graph.nodes()[id], Node::Apply(..)), graph.eldest_sibling(id))
        });
        let mut places: Vec<Option<Place>> = vec![None; uses.len()];
        for (register, &id) in outputs.iter().enumerate() {
            if rank(graph.stage(id)) == 3 {
                places[id].get_or_insert(Place::Register(register));
            }
        }
        let (mut spare_data, mut spare_registers) = (Vec::new(), Vec::new());
        for id in order {
            let (node, stage) = (graph.nodes()[id], graph.stage(id));
            let place_of = |places: &[Option<Place>], id: Id| places[id].expect("operands come first");
            for &argument in node.arguments() {
                // A value from an earlier stage keeps its register, because later stages run more often.
                uses[argument] -= usize::from(graph.stage(argument) == stage);
                match (uses[argument], place_of(&places, argument)) {
                    (0, Place::Data(index)) => spare_data.push(index),
                    (0, Place::Register(index)) => spare_registers.push(index),
                    _ => {}
                }
            }
            let out = *places[id].get_or_insert_with(|| match rank(stage) {
                3 => Place::Register(spare_registers.pop().unwrap_or_else(|| next(&mut program.registers))),
                2 => Place::Data(spare_data.pop().unwrap_or_else(|| next(&mut program.data))),
                _ => Place::Scalar(next(&mut program.scalars)),
            });
            let (Place::Scalar(slot) | Place::Data(slot) | Place::Register(slot)) = out;
            match node {
                Node::Constant(bits) => program.constants.push((f64::from_bits(bits), slot)),
                Node::Parameter(index) => program.parameters.push((index, slot)),
                Node::Column(index) => program.columns.push((index, slot)),
                Node::Apply(op, arguments) => {
                    let arguments = arguments.map(|argument| place_of(&places, argument));
                    program.stages[rank(stage)].push(Step { op, out, arguments });
                }
            }
        }
        program.plain_columns = program.columns.iter().map(|&(index, _)| index).collect();
        for (id, node) in graph.nodes().iter().enumerate().filter(|&(id, _)| places[id].is_some()) {
            for &argument in node.arguments().iter().filter(|_| !graph.stage(id).parameters) {
                program.plain_columns.retain(|&index| graph.nodes()[argument] != Node::Column(index));
            }
        }
        for (register, &id) in outputs.iter().enumerate() {
            match places[id] {
                Some(Place::Register(own)) if own == register => {}
                place => program.stages[3].extend(place.map(|place| Step {
                    op: Op::Copy,
                    out: Place::Register(register),
                    arguments: [place; 3],
                })),
            }
        }
        program
    }
}

fn next(counter: &mut usize) -> usize {
    *counter += 1;
    *counter - 1
}
