//! Runs one operation at every level, for the tests of the vector functions.

use crate::expression::{Graph, Op};
use crate::testing::values_at;
use crate::vector::Level;

/// Sizes from the least to the greatest, on both sides of every limit between formulas, with both signs.
fn arguments() -> Vec<f64> {
    let ordinary = [0.0, 1e-310, 1e-200, 1e-9, 0.1, 0.49, 0.51, 0.999, 1.0, 1.001, 2.5, 6.9, 7.1, 19.0, 26.0, 51.0];
    let large = [698.0, 701.0, 709.5, 747.0, 1.5e6, 1.7e6, 2e9, 1e16, 1e160, 1e308, f64::INFINITY, f64::NAN];
    ordinary.into_iter().chain(large).flat_map(|size| [size, -size]).collect()
}

fn check_at(op: Op, a: f64, b: f64, expected: f64) {
    const TOLERANCE: f64 = 8.0 * f64::EPSILON;
    let mut graph = Graph::default();
    let operands = [graph.parameter(0), graph.parameter(1)];
    let root = graph.apply(op, &operands[..op.arity()]);
    for found in Level::available().into_iter().flat_map(|level| values_at(level, &graph, root, &[a, b]).0) {
        let is_close =
            expected.is_finite() && (found - expected).abs() <= TOLERANCE * expected.abs().max(f64::MIN_POSITIVE);
        assert!(
            is_close || found == expected || (found.is_nan() && expected.is_nan()),
            "{op:?}({a:e}, {b:e}) is {found:e}, not {expected:e}"
        );
    }
}

pub fn check_unary(op: Op, reference: fn(f64) -> f64) {
    for a in arguments() {
        check_at(op, a, a, reference(a));
    }
}

pub fn check_binary(op: Op, reference: fn(f64, f64) -> f64) {
    for a in arguments() {
        for b in arguments() {
            check_at(op, a, b, reference(a, b));
        }
    }
}
