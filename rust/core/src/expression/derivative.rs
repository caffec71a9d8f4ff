//! Exact derivatives, by reverse accumulation.

use std::f64::consts::{FRAC_2_SQRT_PI, LOG2_E, LOG10_E};

use super::{Graph, Id, Node, Op, nodes};

/// A derivative as a factor that is the same at every point times one that is not.
/// Keeping them apart lets the first be computed once for all the points.
#[derive(Clone, Copy)]
struct Term {
    common: Id,
    varying: Id,
}

struct Accumulator<'a> {
    graph: &'a mut Graph,
    /// `Multiply`, or `Chain` to keep 0 × ∞ and the unused branch of a `where` from giving NaN.
    product: Op,
    one: Id,
}

/// Adds to the graph `weight` times the derivative of `root` with respect to each of the `leaves`.
pub(super) fn differentiate(graph: &mut Graph, root: Id, weight: Id, leaves: &[Id], product: Op) -> Vec<Id> {
    let zero = graph.constant(0.0);
    let one = graph.constant(1.0);
    let mut active = vec![false; graph.nodes().len()];
    for &leaf in leaves {
        active[leaf] = true;
    }
    for (id, node) in graph.nodes().iter().enumerate() {
        active[id] |= node.arguments().iter().any(|&argument| active[argument]);
    }
    let mut adjoints: Vec<Option<Term>> = vec![None; active.len()];
    adjoints[root] = Some(Term { common: one, varying: weight });
    let mut accumulator = Accumulator { graph, product, one };
    for id in (0..=root).rev() {
        let (Some(adjoint), Node::Apply(op, arguments)) = (adjoints[id], accumulator.graph.nodes()[id]) else {
            continue;
        };
        for place in (0..op.arity()).filter(|&place| active[arguments[place]]) {
            if let Some(term) = accumulator.pull_back(adjoint, op, id, arguments, place) {
                let sum = &mut adjoints[arguments[place]];
                *sum = Some(sum.map_or(term, |earlier| accumulator.sum(earlier, term)));
            }
        }
    }
    leaves.iter().map(|&leaf| adjoints[leaf].map_or(zero, |term| accumulator.whole(term))).collect()
}

impl Accumulator<'_> {
    fn whole(&mut self, term: Term) -> Id {
        self.graph.apply(self.product, &[term.common, term.varying])
    }

    fn sum(&mut self, a: Term, b: Term) -> Term {
        if a.varying == b.varying {
            Term { common: self.graph.apply(Op::Add, &[a.common, b.common]), ..a }
        } else if a.common == b.common {
            Term { varying: self.graph.apply(Op::Add, &[a.varying, b.varying]), ..a }
        } else {
            let parts = [self.whole(a), self.whole(b)];
            Term { common: self.one, varying: self.graph.apply(Op::Add, &parts) }
        }
    }

    fn times(&mut self, term: Term, factor: Id) -> Term {
        if self.graph.stage(factor).data {
            Term { varying: self.graph.apply(self.product, &[term.varying, factor]), ..term }
        } else {
            Term { common: self.graph.apply(self.product, &[term.common, factor]), ..term }
        }
    }

    /// The `adjoint` of the node `out` times its partial derivative with respect to the operand at `place`.
    fn pull_back(&mut self, adjoint: Term, op: Op, out: Id, operands: [Id; 3], place: usize) -> Option<Term> {
        let [a, b, c] = operands;
        let one = self.one;
        let graph = &mut *self.graph;
        macro_rules! factors {
            ($($factor:tt)*) => { vec![$(nodes!(graph, $factor)),*] };
        }
        let factors: Vec<Id> = match (op, place) {
            (Op::Add | Op::Copy, _) | (Op::Subtract | Op::Remainder, 0) => factors![],
            (Op::Subtract | Op::Negative, _) => factors![{ -1.0 }],
            (Op::Multiply | Op::Chain, 0) => factors![b],
            (Op::Multiply | Op::Chain, _) => factors![a],
            (Op::Divide, 0) => factors![(Divide one b)],
            (Op::Divide, _) => factors![{-1.0} out (Divide one b)],
            (Op::Power, 0) => factors![b (Power a (Add b {-1.0}))],
            (Op::Power, _) => factors![out (Log a)],
            (Op::Remainder, _) => factors![{-1.0} (Floor (Divide a b))],
            (Op::Hypot, 0) => factors![a (Divide one out)],
            (Op::Hypot, _) => factors![b (Divide one out)],
            (Op::Sqrt, _) => factors![{0.5} (Divide one out)],
            (Op::Cbrt, _) => factors![{1.0 / 3.0} (Divide one (Multiply out out))],
            (Op::Exp, _) => factors![out],
            (Op::Expm1, _) => factors![(Exp a)],
            (Op::Log, _) => factors![(Divide one a)],
            (Op::Log1p, _) => factors![(Divide one (Add a one))],
            (Op::Log2, _) => factors![{LOG2_E} (Divide one a)],
            (Op::Log10, _) => factors![{LOG10_E} (Divide one a)],
            (Op::Sin, _) => factors![(Cos a)],
            (Op::Cos, _) => factors![{-1.0} (Sin a)],
            (Op::Tan, _) => factors![(Add one (Multiply out out))],
            (Op::Arcsin, _) => factors![(Divide one (Sqrt (Multiply (Subtract one a) (Add one a))))],
            (Op::Arccos, _) => factors![{-1.0} (Divide one (Sqrt (Multiply (Subtract one a) (Add one a))))],
            (Op::Arctan2, 0) => factors![b (Divide one (Add (Multiply a a) (Multiply b b)))],
            (Op::Arctan2, _) => factors![{-1.0} a (Divide one (Add (Multiply a a) (Multiply b b)))],
            (Op::Sinh, _) => factors![(Cosh a)],
            (Op::Cosh, _) => factors![(Sinh a)],
            // 1 − tanh² would cancel to nothing in the tails.
            (Op::Tanh, _) => factors![(Divide one (Multiply (Cosh a) (Cosh a)))],
            (Op::Arcsinh, _) => factors![(Divide one (Sqrt (Add one (Multiply a a))))],
            (Op::Arccosh, _) => factors![(Divide one (Sqrt (Multiply (Subtract a one) (Add a one))))],
            (Op::Arctanh, _) => factors![(Divide one (Multiply (Subtract one a) (Add one a)))],
            (Op::Erf, _) => factors![{FRAC_2_SQRT_PI} (Exp (Negative (Multiply a a)))],
            (Op::Erfc, _) => factors![{-FRAC_2_SQRT_PI} (Exp (Negative (Multiply a a)))],
            (Op::Absolute, _) => factors![(Sign a)],
            (Op::Minimum, 0) => factors![(LessEqual a b)],
            (Op::Minimum, _) => factors![(Less b a)],
            (Op::Maximum, 0) => factors![(LessEqual b a)],
            (Op::Maximum, _) => factors![(Less a b)],
            (Op::Where, 1) => factors![(Where a one {0.0})],
            (Op::Where, 2) => factors![(Where a {0.0} one)],
            // An analytic function's two parts follow the Cauchy–Riemann equations.
            (Op::WofzReal, 0) | (Op::WofzImag, 1) => factors![(WofzSlopeReal a b)],
            (Op::WofzReal, _) => factors![{-1.0} (WofzSlopeImag a b)],
            (Op::WofzImag, _) => factors![(WofzSlopeImag a b)],
            (Op::LambertwReal, 0) | (Op::LambertwImag, 1) => factors![(LambertwSlopeReal a b c)],
            (Op::LambertwReal, 1) => factors![{-1.0} (LambertwSlopeImag a b c)],
            (Op::LambertwImag, 0) => factors![(LambertwSlopeImag a b c)],
            (Op::VoigtProfile, 0) => factors![(VoigtByX a b c)],
            (Op::VoigtProfile, 1) => factors![(VoigtBySigma a b c)],
            (Op::VoigtProfile, _) => factors![(VoigtByGamma a b c)],
            (Op::Erfcx, _) => factors![(ErfcxSlope a)],
            (Op::Gamma, _) => factors![out (Digamma a)],
            (Op::Gammaln, _) => factors![(Digamma a)],
            (Op::J0, _) => factors![{-1.0} (J1 a)],
            (Op::J1, _) => factors![(Subtract (J0 a) (Where a (Divide out a) {0.5}))],
            (Op::I0, _) => factors![(I1 a)],
            (Op::I1, _) => factors![(Subtract (I0 a) (Where a (Divide out a) {0.5}))],
            (Op::I0e, _) => factors![(Subtract (I1e a) (Multiply (Sign a) out))],
            (Op::I1e, _) => factors![(Subtract (I0e a) (Add (Where a (Divide out a) {0.5}) (Absolute out)))],
            (Op::Xlogy, 0) => factors![(Log b)],
            (Op::Xlogy, _) => factors![(Chain a (Divide one b))],
            (Op::Lookup, 0) => factors![(LookupSlope a b)],
            (
                Op::Where
                | Op::Sign
                | Op::Floor
                | Op::Less
                | Op::LessEqual
                | Op::Equal
                | Op::LambertwReal
                | Op::LambertwImag
                | Op::Lookup,
                _,
            ) => return None,
            _ => unreachable!("the compiler's own operations arise only after differentiation"),
        };
        Some(factors.into_iter().fold(adjoint, |term, factor| self.times(term, factor)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::value_of;

    #[test]
    fn the_rule_of_every_operation_matches_central_differences() {
        const STEP: f64 = 1e-6;
        for &(name, op) in Op::NAMED.iter().filter(|(_, op)| *op != Op::Lookup) {
            let mut graph = Graph::default();
            let leaves: Vec<Id> = (0..op.arity()).map(|k| graph.parameter(k)).collect();
            let (root, one) = (graph.apply(op, &leaves), graph.constant(1.0));
            let first = if op == Op::Arccosh { 1.7 } else { 0.7 };
            for (k, derivative) in differentiate(&mut graph, root, one, &leaves, Op::Chain).into_iter().enumerate() {
                for inputs in [[first, 0.3, 2.0], [first, 1.9, 2.0]] {
                    let [below, above] = [-STEP, STEP].map(|step| {
                        let mut moved = inputs;
                        moved[k] += step;
                        value_of(&graph, root, &moved)
                    });
                    let error = value_of(&graph, derivative, &inputs) - (above - below) / (2.0 * STEP);
                    assert!(error.abs() < 1e-8, "{name}, operand {k}");
                }
            }
        }
    }

    #[test]
    fn the_unused_branch_of_a_where_does_not_spoil_the_derivative() {
        let mut graph = Graph::default();
        let (a, zero, one) = (graph.parameter(0), graph.constant(0.0), graph.constant(1.0));
        let (is_positive, root_of_a) = (graph.apply(Op::Less, &[zero, a]), graph.apply(Op::Sqrt, &[a]));
        let root = graph.apply(Op::Where, &[is_positive, root_of_a, a]);
        let derivative = differentiate(&mut graph, root, one, &[a], Op::Chain)[0];
        assert_eq!([-4.0, 4.0].map(|a| value_of(&graph, derivative, &[a])), [1.0, 0.25]);
    }
}
