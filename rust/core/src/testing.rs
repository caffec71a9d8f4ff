//! What the unit tests share.

use nalgebra::DMatrix;

use crate::expression::{Graph, Id, Node};
use crate::vector::{Instruction, Level, Line, Routine, Slot};

/// A matrix of repeatable entries, uniform between −1 and 1.
pub fn scattered(rows: usize, columns: usize, seed: u64) -> DMatrix<f64> {
    // Knuth's linear congruential generator for MMIX.
    let mut state = seed;
    DMatrix::from_fn(rows, columns, |_, _| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 11) as f64 / (1_u64 << 52) as f64 - 1.0
    })
}

/// Asserts that two lists agree to a `tolerance` that is relative to the largest expected entry.
#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let limit = tolerance * expected.iter().map(|entry| entry.abs()).fold(0.0, f64::max);
    let agree = found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() <= limit);
    assert!(agree && found.len() == expected.len(), "found {found:?}, expected {expected:?}");
}

/// The value of one node, with no compiler in between. `inputs` serves for the parameters and the columns alike.
pub fn value_of(graph: &Graph, root: Id, inputs: &[f64]) -> f64 {
    values_at(Level::best(), graph, root, inputs).0[0]
}

/// The same in every lane, at one level.
pub fn values_at(level: Level, graph: &Graph, root: Id, inputs: &[f64]) -> Line {
    let mut memory = vec![Line::default(); root + 1];
    let mut instructions = Vec::new();
    for (id, node) in graph.nodes()[..=root].iter().enumerate() {
        match *node {
            Node::Constant(bits) => memory[id] = Line::splat(f64::from_bits(bits)),
            Node::Parameter(index) | Node::Column(index) => memory[id] = Line::splat(inputs[index]),
            Node::Apply(op, operands) => {
                let arguments = operands.map(|line| Slot { line, varies: true, slides: false });
                instructions.push(Instruction { op, out: id, arguments });
            }
        }
    }
    Routine::new(instructions, 1, 1).run(level, &mut memory, 0..1);
    memory[root]
}
