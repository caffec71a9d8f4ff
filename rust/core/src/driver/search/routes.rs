//! Routes down a graph, from a node whose value is wanted to a parameter that can give it that value.

use crate::expression::{Id, Node, Op};

/// Shared nodes can make a graph exponentially larger as a tree, so every walk is cut short.
const MOST_OPERANDS: usize = 48;
const MOST_VISITS: usize = 200;

/// A term with its sign, or a factor with its power.
#[derive(Clone, Copy)]
pub(super) struct Operand {
    pub node: Id,
    pub weight: f64,
}

/// How the value that is wanted of a node becomes that of its one open operand.
#[derive(Clone)]
pub(super) enum Step {
    /// The node is `sign` × the `known` factors × the operand to this `power`.
    Factor {
        known: Vec<Operand>,
        sign: f64,
        power: f64,
        leaves_data: bool,
    },
    /// The node is the `known` terms + `sign` × the operand.
    Term {
        known: Vec<Operand>,
        sign: f64,
    },
    Base {
        exponent: Id,
    },
    Exponent {
        base: Id,
    },
    Exp,
    /// A logarithm to the base whose natural logarithm is this.
    Log(f64),
}

impl Step {
    pub fn reads(&self) -> Vec<Id> {
        match self {
            Step::Factor { known, .. } | Step::Term { known, .. } => known.iter().map(|each| each.node).collect(),
            Step::Base { exponent: node } | Step::Exponent { base: node } => vec![*node],
            Step::Exp | Step::Log(_) => Vec::new(),
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Route {
    pub steps: Vec<Step>,
    /// How many of the steps are taken for several rows at once, before one number is drawn from them.
    pub by_rows: Option<usize>,
    /// The part's own index of the parameter at its end.
    pub parameter: usize,
    /// Whether it passes factors that are still open, and takes them for 1.
    pub is_loose: bool,
}

/// A graph in which some parameters have values, and the others are open.
pub(super) struct Reading<'a> {
    pub nodes: &'a [Node],
    pub has_data: Vec<bool>,
    pub is_open: Vec<bool>,
}

/// Which nodes depend on a leaf that is `chosen`.
pub(super) fn depending(nodes: &[Node], chosen: impl Fn(Node) -> bool) -> Vec<bool> {
    let mut depends = Vec::with_capacity(nodes.len());
    for &node in nodes {
        depends.push(chosen(node) || node.arguments().iter().any(|&argument| depends[argument]));
    }
    depends
}

impl<'a> Reading<'a> {
    pub fn new(nodes: &'a [Node], is_open: impl Fn(usize) -> bool) -> Self {
        Self {
            nodes,
            has_data: depending(nodes, |node| matches!(node, Node::Column(_))),
            is_open: depending(nodes, |node| matches!(node, Node::Parameter(index) if is_open(index))),
        }
    }

    /// A node as a sum.
    pub fn terms(&self, node: Id) -> Vec<Operand> {
        let mut terms = Vec::new();
        let mut pending = vec![Operand { node, weight: 1.0 }];
        while let Some(Operand { node, weight }) = pending.pop() {
            let has_room = terms.len() + pending.len() < MOST_OPERANDS;
            match self.nodes[node] {
                Node::Apply(op @ (Op::Add | Op::Subtract), [a, b, _]) if has_room && self.is_open[node] => {
                    pending.push(Operand { node: b, weight: if op == Op::Add { weight } else { -weight } });
                    pending.push(Operand { node: a, weight });
                }
                _ => terms.push(Operand { node, weight }),
            }
        }
        terms
    }

    /// A node as a product, with its sign. Equal factors are merged.
    fn factors(&self, node: Id) -> (Vec<Operand>, f64) {
        let mut factors: Vec<Operand> = Vec::new();
        let mut sign = 1.0;
        let mut pending = vec![Operand { node, weight: 1.0 }];
        let mut visits = 0;
        while let Some(Operand { node, weight }) = pending.pop() {
            visits += 1;
            let mut push = |node, power: f64| pending.push(Operand { node, weight: weight * power });
            match (self.nodes[node], self.is_open[node] && visits < MOST_VISITS) {
                (Node::Apply(op @ (Op::Multiply | Op::Divide), [a, b, _]), true) => {
                    push(a, 1.0);
                    push(b, if op == Op::Multiply { 1.0 } else { -1.0 });
                }
                (Node::Apply(Op::Negative, [a, ..]), true) => {
                    sign *= if weight % 2.0 == 0.0 { 1.0 } else { -1.0 };
                    push(a, 1.0);
                }
                (Node::Apply(Op::Absolute, [a, ..]), true) => push(a, 1.0),
                (Node::Apply(Op::Sqrt, [a, ..]), true) => push(a, 0.5),
                (Node::Apply(Op::Cbrt, [a, ..]), true) => push(a, 1.0 / 3.0),
                _ => match factors.iter_mut().find(|factor| factor.node == node) {
                    Some(factor) => factor.weight += weight,
                    None => factors.push(Operand { node, weight }),
                },
            }
        }
        factors.retain(|factor| factor.weight != 0.0);
        (factors, sign)
    }

    /// Every route from a node. If the value is `exact`, and no mere size, they also lead through sums and functions.
    pub fn routes(&self, node: Id, is_exact: bool) -> Vec<Route> {
        let mut walk = Walk { reading: self, is_exact, visits: 0, found: Vec::new() };
        walk.visit(node, Route::default());
        walk.found
    }
}

struct Walk<'a> {
    reading: &'a Reading<'a>,
    is_exact: bool,
    visits: usize,
    found: Vec<Route>,
}

impl Walk<'_> {
    fn visit(&mut self, node: Id, mut route: Route) {
        let Reading { nodes, has_data, is_open } = self.reading;
        self.visits += 1;
        if !is_open[node] || self.visits > MOST_VISITS {
            return;
        }
        let (op, [a, b, c]) = match nodes[node] {
            Node::Parameter(parameter) => return self.found.push(Route { parameter, ..route }),
            Node::Apply(op, operands) => (op, operands),
            _ => return,
        };
        let may_invert = self.is_exact || !has_data[node];
        let (step, operand) = match op {
            Op::Multiply | Op::Divide | Op::Negative | Op::Absolute | Op::Sqrt | Op::Cbrt => {
                return self.visit_product(node, &route);
            }
            Op::Add | Op::Subtract => return self.visit_sum(node, route),
            Op::Where => return [b, c].into_iter().for_each(|branch| self.visit(branch, route.clone())),
            Op::Minimum | Op::Maximum | Op::Hypot => {
                return [a, b].into_iter().for_each(|operand| self.visit(operand, route.clone()));
            }
            Op::Power if !is_open[b] => (Step::Base { exponent: b }, a),
            Op::Power if may_invert && !is_open[a] => (Step::Exponent { base: a }, b),
            Op::Exp if may_invert => (Step::Exp, a),
            Op::Log if may_invert => (Step::Log(1.0), a),
            Op::Log2 if may_invert => (Step::Log(std::f64::consts::LN_2), a),
            Op::Log10 if may_invert => (Step::Log(std::f64::consts::LN_10), a),
            _ => return,
        };
        // Sizes are spread outside a logarithm or an exponential, where they are still sizes.
        if !has_data[node] && !matches!(step, Step::Base { .. }) {
            route.by_rows.get_or_insert(route.steps.len());
        }
        route.steps.push(step);
        self.visit(operand, route);
    }

    fn visit_product(&mut self, node: Id, route: &Route) {
        let Reading { has_data, is_open, .. } = self.reading;
        let (factors, sign) = self.reading.factors(node);
        let (open, known): (Vec<_>, Vec<_>) = factors.into_iter().partition(|factor| is_open[factor.node]);
        let knows_data = known.iter().any(|factor| has_data[factor.node]);
        for factor in &open {
            let mut route = route.clone();
            let leaves_data = knows_data && !has_data[factor.node];
            route.is_loose |= open.len() > 1;
            route.steps.push(Step::Factor { known: known.clone(), sign, power: factor.weight, leaves_data });
            self.visit(factor.node, route);
        }
    }

    fn visit_sum(&mut self, node: Id, mut route: Route) {
        let Reading { has_data, is_open, .. } = self.reading;
        let (open, known): (Vec<_>, Vec<_>) = self.reading.terms(node).into_iter().partition(|term| is_open[term.node]);
        if let [term] = open[..]
            && (self.is_exact || !has_data[node])
        {
            if !has_data[node] {
                route.by_rows.get_or_insert(route.steps.len());
            }
            route.steps.push(Step::Term { known, sign: term.weight });
            return self.visit(term.node, route);
        }
        // Each term is about as large as the sum. Those that vary come first, and the others then have a rule of their own.
        let varies = open.iter().any(|term| has_data[term.node]);
        for term in open.iter().filter(|term| has_data[term.node] == varies) {
            let mut route = route.clone();
            route.steps.push(Step::Term { known: Vec::new(), sign: term.weight });
            self.visit(term.node, route);
        }
    }
}
