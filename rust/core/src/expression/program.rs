//! Orders the operations of a graph, and gives each value a register.

use super::derivative::differentiate;
use super::graph::Stage;
use super::{Expression, Graph, Id, Node, Op, rewrite};

/// What a program computes after the derivatives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Output {
    Value,
    /// y less the value. y is an extra column.
    Residual,
    /// The same, with everything divided by a standard deviation, which is one more column.
    WeightedResidual,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Request {
    /// The parameters to differentiate by.
    pub free: Vec<usize>,
    pub output: Output,
    /// A hasty program may differ in the last bit, and may give NaN where a careful one gives a number.
    pub hasty: bool,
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

/// The first `outputs` registers receive the derivatives and then the output.
#[derive(Default)]
pub(crate) struct Program {
    pub(super) outputs: usize,
    pub(super) registers: usize,
    pub(super) data: usize,
    pub(super) scalars: usize,
    /// (value, scalar), (parameter, scalar) and (column, data).
    pub(super) constants: Vec<(f64, usize)>,
    pub(super) parameters: Vec<(usize, usize)>,
    pub(super) columns: Vec<(usize, usize)>,
    /// Steps on constants alone, on parameters without data, on data without parameters, and on both.
    pub(super) stages: [Vec<Step>; 4],
}

fn rank(stage: Stage) -> usize {
    usize::from(stage.parameters) + 2 * usize::from(stage.data)
}

impl Program {
    pub(super) fn compile(expression: &Expression, request: &Request) -> Self {
        let mut root = [expression.root];
        let mut graph = if request.hasty {
            rewrite::use_reciprocals(&expression.graph, &mut root)
        } else {
            expression.graph.clone()
        };
        let mut weight = graph.constant(1.0);
        if request.output == Output::WeightedResidual {
            let sigma = graph.column(expression.columns + 1);
            weight = graph.apply(Op::Divide, &[weight, sigma]);
        }
        let leaves: Vec<Id> = request.free.iter().map(|&index| graph.parameter(index)).collect();
        let product = if request.hasty { Op::Multiply } else { Op::Chain };
        let mut outputs = differentiate(&mut graph, root[0], weight, &leaves, product);
        outputs.push(if request.output == Output::Value {
            root[0]
        } else {
            let observed = graph.column(expression.columns);
            let residual = graph.apply(Op::Subtract, &[observed, root[0]]);
            graph.apply(Op::Multiply, &[residual, weight])
        });
        if request.hasty {
            graph = rewrite::fuse(&graph, &mut outputs);
        }
        Self::allocate(&graph, &outputs)
    }

    fn allocate(graph: &Graph, outputs: &[Id]) -> Self {
        let mut program = Self { outputs: outputs.len(), registers: outputs.len(), ..Self::default() };
        let mut uses = graph.uses(outputs);
        let mut order: Vec<Id> = (0..uses.len()).filter(|&id| uses[id] > 0).collect();
        order.sort_by_key(|&id| (rank(graph.stage(id)), matches!(graph.nodes()[id], Node::Apply(..))));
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
