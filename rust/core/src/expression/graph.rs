//! A graph in which equal subexpressions are one node.

use rustc_hash::FxHashMap;

use super::Op;

/// The largest exponent that is turned into products. Their rounding error grows with it.
const LARGEST_WHOLE_POWER: f64 = 16.0;

/// A node's position in its graph. Operands always come before the node that uses them.
pub type Id = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    /// The bits of a number.
    Constant(u64),
    Parameter(usize),
    Column(usize),
    /// Unused places repeat the first operand.
    Apply(Op, [Id; 3]),
}

impl Node {
    pub fn arguments(&self) -> &[Id] {
        match self {
            Node::Apply(op, arguments) => &arguments[..op.arity()],
            _ => &[],
        }
    }
}

/// What a node depends on, which says how often it must be computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stage {
    pub parameters: bool,
    pub data: bool,
}

#[derive(Clone, Default)]
pub struct Graph {
    nodes: Vec<Node>,
    stages: Vec<Stage>,
    known: FxHashMap<Node, Id>,
}

impl Graph {
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub fn constant(&mut self, value: f64) -> Id {
        self.insert(Node::Constant(value.to_bits()))
    }

    pub fn parameter(&mut self, index: usize) -> Id {
        self.insert(Node::Parameter(index))
    }

    pub fn column(&mut self, index: usize) -> Id {
        self.insert(Node::Column(index))
    }

    /// The node for `op` of `arguments`, simplified where that is safe for every value.
    ///
    /// # Panics
    /// If an argument is not of this graph, or their number is not the operation's.
    pub fn apply(&mut self, op: Op, arguments: &[Id]) -> Id {
        assert_eq!(arguments.len(), op.arity());
        let mut ids: [Id; 3] = std::array::from_fn(|k| *arguments.get(k).unwrap_or(&arguments[0]));
        if matches!(op, Op::Add | Op::Multiply | Op::Chain) && ids[1] < ids[0] {
            ids = [ids[1], ids[0], ids[1]];
        }
        let [a, b, _] = ids;
        match (op, self.value(a), self.value(b)) {
            (Op::Add, Some(a), Some(b)) => self.constant(a + b),
            (Op::Multiply, Some(a), Some(b)) => self.constant(a * b),
            (Op::Divide, Some(a), Some(b)) => self.constant(a / b),
            (Op::Equal, Some(a), Some(b)) => self.constant(f64::from(a == b)),
            (Op::Where, Some(condition), _) => ids[if condition == 0.0 { 2 } else { 1 }],
            (Op::Negative, Some(a), _) => self.constant(-a),
            (Op::Add | Op::Subtract, _, Some(0.0)) | (Op::Multiply | Op::Divide | Op::Chain, _, Some(1.0)) => a,
            (Op::Add, Some(0.0), _) | (Op::Multiply | Op::Chain, Some(1.0), _) => b,
            (Op::Power, _, Some(0.5)) => self.apply(Op::Sqrt, &[a]),
            (Op::Power, _, Some(exponent)) if exponent.fract() == 0.0 && exponent.abs() <= LARGEST_WHOLE_POWER => {
                self.whole_power(a, exponent)
            }
            _ => self.insert(Node::Apply(op, ids)),
        }
    }

    /// Small whole powers by repeated squaring: much faster than `pow`, and within a few ulp.
    fn whole_power(&mut self, base: Id, exponent: f64) -> Id {
        if exponent == 0.0 {
            return self.constant(1.0);
        }
        if exponent < 0.0 {
            let one = self.constant(1.0);
            let power = self.whole_power(base, -exponent);
            return self.apply(Op::Divide, &[one, power]);
        }
        let half = self.whole_power(base, (exponent / 2.0).floor());
        let square = self.apply(Op::Multiply, &[half, half]);
        if exponent % 2.0 == 0.0 { square } else { self.apply(Op::Multiply, &[square, base]) }
    }

    /// Copies a node of another graph, whose earlier nodes became `ids` here.
    pub(super) fn import(&mut self, node: Node, ids: &[Id]) -> Id {
        let Node::Apply(op, old) = node else { return self.insert(node) };
        let arguments: [Id; 3] = std::array::from_fn(|k| if k < op.arity() { ids[old[k]] } else { 0 });
        self.apply(op, &arguments[..op.arity()])
    }

    pub(super) fn value(&self, id: Id) -> Option<f64> {
        if let Node::Constant(bits) = self.nodes[id] { Some(f64::from_bits(bits)) } else { None }
    }

    pub(super) fn stage(&self, id: Id) -> Stage {
        self.stages[id]
    }

    /// How many times each node is used on the way to `roots`. Zero means that it is not needed.
    pub(super) fn uses(&self, roots: &[Id]) -> Vec<usize> {
        let mut uses = vec![0; self.nodes.len()];
        for &root in roots {
            uses[root] += 1;
        }
        for id in (0..self.nodes.len()).rev() {
            if uses[id] > 0 {
                self.nodes[id].arguments().iter().for_each(|&argument| uses[argument] += 1);
            }
        }
        uses
    }

    /// The first node that the same kernel computes from the same operands. That may be the node itself.
    pub(super) fn eldest_sibling(&self, id: Id) -> Id {
        let Node::Apply(op, arguments) = self.nodes[id] else { return id };
        let known = |&member: &Op| self.known.get(&Node::Apply(member, arguments)).copied();
        op.family().and_then(|family| family.iter().filter_map(known).min()).unwrap_or(id)
    }

    fn insert(&mut self, node: Node) -> Id {
        *self.known.entry(node).or_insert_with(|| {
            let operands = || node.arguments().iter().map(|&id| self.stages[id]);
            let parameters = matches!(node, Node::Parameter(_)) || operands().any(|stage| stage.parameters);
            let data = matches!(node, Node::Column(_)) || operands().any(|stage| stage.data);
            self.stages.push(Stage { parameters, data });
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::value_of;

    #[test]
    fn a_sum_in_either_order_is_one_node_and_a_difference_is_not() {
        let mut graph = Graph::default();
        let (a, x) = (graph.parameter(0), graph.column(0));
        assert_eq!(graph.apply(Op::Add, &[a, x]), graph.apply(Op::Add, &[x, a]));
        assert_ne!(graph.apply(Op::Subtract, &[a, x]), graph.apply(Op::Subtract, &[x, a]));
    }

    #[test]
    fn a_product_with_zero_is_kept_since_the_other_factor_may_be_infinite() {
        let mut graph = Graph::default();
        let (a, zero) = (graph.parameter(0), graph.constant(0.0));
        let product = graph.apply(Op::Multiply, &[a, zero]);
        assert!(value_of(&graph, product, &[f64::INFINITY]).is_nan());
    }

    #[test]
    fn small_whole_powers_become_products_of_the_same_value() {
        let mut graph = Graph::default();
        let base = graph.parameter(0);
        for exponent in -16..=16 {
            let constant = graph.constant(exponent.into());
            let power = graph.apply(Op::Power, &[base, constant]);
            assert_eq!(value_of(&graph, power, &[-2.0]), (-2.0_f64).powi(exponent));
        }
        assert!(!graph.nodes().iter().any(|node| matches!(node, Node::Apply(Op::Power, _))));
    }
}
