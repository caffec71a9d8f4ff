//! What a model's graph says of its parameters: an order in which to draw them, and rules for each.
//!
//! A rule is a value that some node should have, and a route from there to the parameter. The argument of a function
//! is a pure number of modest size, the terms of a sum have like sizes, and the whole is about y. None needs a unit.

use super::routes::{Operand, Reading, Route, Step, depending};
use super::sketch::{Sketch, sketches};
use super::terms::find_terms;
use crate::expression::{Id, Node, Op};
use crate::problem::Model;
use crate::vector::{Instruction, Routine, Slot};

const MOST_RULES: usize = 8;

/// What a rule asks of its node. A parameter is drawn as early as its first goal in this order allows.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Goal {
    /// The angle of a wave, apart from what varies.
    Phase,
    /// It cancels a variable somewhere, as the centre of a peak does.
    Place,
    Exponent,
    /// It turns through some cycles over the data.
    Frequency,
    /// It is raised to a variable power, and is near 1.
    Growth,
    /// It is about as large as its reference, or as 1, somewhere in the data.
    Size,
    /// It is y.
    Reading,
    /// As `Size`, where nothing varies.
    Number,
}

pub(super) struct Rule {
    pub goal: Goal,
    pub part: usize,
    /// The terms that the node would cancel. With none, it is a pure number.
    pub reference: Vec<Operand>,
    pub route: Route,
    /// The first column that it reads.
    pub column: Option<usize>,
    /// What must be set and run, for the nodes that it reads to have their values.
    pub leaves: Vec<(Id, Node)>,
    pub routine: Routine,
}

/// One searched parameter. With no rules, nothing is known of it.
pub(super) struct Draw {
    pub parameter: usize,
    /// The most telling come first.
    pub rules: Vec<Rule>,
    /// The first of the plan's terms that has it.
    pub term: usize,
    /// Whether an earlier parameter of that term is a place along the same column.
    pub is_second_place: bool,
}

impl Draw {
    pub fn goal(&self) -> Option<Goal> {
        self.rules.first().map(|rule| rule.goal)
    }
}

pub(super) struct Plan {
    pub draws: Vec<Draw>,
    /// The draws that shape each term of the model, in rising order.
    pub terms: Vec<Vec<usize>>,
    /// The size of the largest graph.
    pub nodes: usize,
}

/// A rule that has not been compiled.
struct Candidate<'a> {
    goal: Goal,
    sketch: &'a Sketch<'a>,
    reference: Vec<Operand>,
    route: Route,
    parameter: usize,
}

impl Candidate<'_> {
    fn rank(&self) -> (bool, Goal) {
        (self.route.is_loose, self.goal)
    }
}

impl Plan {
    /// Both lists go by parameter. Those that are `solved` for have no value while the others are drawn.
    pub fn new(model: &Model, searched: &[bool], solved: &[bool]) -> Self {
        let sketches = sketches(model);
        let mut pending = searched.to_vec();
        let mut draws: Vec<Draw> = Vec::new();
        while pending.contains(&true) {
            let mut candidates = candidates(&sketches, |j| pending[j] || solved[j]);
            candidates.retain(|candidate| pending[candidate.parameter]);
            candidates.sort_by_key(Candidate::rank);
            let first = candidates.first().map(Candidate::rank);
            let leading = candidates.iter().take_while(|candidate| Some(candidate.rank()) == first);
            let mut chosen: Vec<usize> = leading.map(|candidate| candidate.parameter).collect();
            match first {
                None => chosen.extend(pending.iter().position(|&is_pending| is_pending)),
                // One value may be all that the others lack for a better rule.
                Some((true, _) | (_, Goal::Reading | Goal::Number)) => chosen.truncate(1),
                Some(_) => {}
            }
            for parameter in chosen {
                if std::mem::take(&mut pending[parameter]) {
                    let rules = rules_for(parameter, &candidates);
                    draws.push(Draw { parameter, rules, term: 0, is_second_place: false });
                }
            }
        }
        let terms = find_terms(&sketches, &draws);
        for k in 0..draws.len() {
            let term = terms.iter().position(|term| term.contains(&k)).unwrap_or(0);
            let placed =
                |draw: &Draw| draw.rules.first().filter(|rule| rule.goal == Goal::Place).map(|rule| rule.column);
            draws[k].is_second_place =
                draws[..k].iter().any(|draw| draw.term == term && placed(draw) == placed(&draws[k]));
            draws[k].term = term;
        }
        Self { draws, terms, nodes: sketches.iter().map(|sketch| sketch.nodes.len()).max().unwrap_or(0) }
    }
}

fn rules_for(parameter: usize, candidates: &[Candidate]) -> Vec<Rule> {
    let own: Vec<&Candidate> = candidates.iter().filter(|candidate| candidate.parameter == parameter).collect();
    let Some(first) = own.first() else { return Vec::new() };
    let is_useful = |candidate: &&&Candidate| {
        candidate.route.is_loose == first.route.is_loose && (first.goal != Goal::Phase || candidate.goal == Goal::Phase)
    };
    own.iter().filter(is_useful).take(MOST_RULES).map(|candidate| compile(candidate)).collect()
}

fn compile(candidate: &Candidate) -> Rule {
    let Sketch { part, nodes, tables, .. } = candidate.sketch;
    let mut is_read = vec![false; nodes.len()];
    let references = candidate.reference.iter().map(|term| term.node);
    for node in candidate.route.steps.iter().flat_map(Step::reads).chain(references) {
        is_read[node] = true;
    }
    let mut leaves = Vec::new();
    let mut instructions = Vec::new();
    for (id, &node) in nodes.iter().enumerate().rev() {
        if !is_read[id] {
            continue;
        }
        node.arguments().iter().for_each(|&argument| is_read[argument] = true);
        if let Node::Apply(op, operands) = node {
            let arguments = operands.map(|line| Slot { line, varies: true, slides: false });
            instructions.push(Instruction { op, out: id, arguments });
        } else {
            leaves.push((id, node));
        }
    }
    instructions.reverse();
    Rule {
        goal: candidate.goal,
        part: *part,
        reference: candidate.reference.clone(),
        route: candidate.route.clone(),
        column: leaves.iter().rev().find_map(|leaf| if let Node::Column(index) = leaf.1 { Some(index) } else { None }),
        leaves,
        routine: Routine::new(instructions, 1, 1).with_tables(tables),
    }
}

/// Every rule that could be followed while these parameters are open.
fn candidates<'a>(sketches: &'a [Sketch], is_open: impl Fn(usize) -> bool) -> Vec<Candidate<'a>> {
    let mut found = Vec::new();
    for sketch in sketches {
        let Sketch { nodes, parameters, root, .. } = sketch;
        let reading = Reading::new(nodes, |index| is_open(parameters[index]));
        let is_variable = depending(nodes, |node| matches!(node, Node::Parameter(_) | Node::Column(_)));
        let mut aim = |goal: Goal, node: Id, reference: &[Operand], is_loose: bool| {
            for mut route in reading.routes(node, goal == Goal::Reading) {
                route.is_loose |= is_loose;
                let parameter = parameters[route.parameter];
                found.push(Candidate {
                    goal: refined(goal, &route),
                    sketch,
                    reference: reference.to_vec(),
                    route,
                    parameter,
                });
            }
        };
        for id in (0..nodes.len()).filter(|&id| reading.is_open[id]) {
            aim_operands(&reading, id, &is_variable, &mut aim);
        }
        aim(Goal::Reading, *root, &[], false);
    }
    found
}

/// A part of an angle that multiplies nothing variable is a phase.
fn refined(goal: Goal, route: &Route) -> Goal {
    let multiplies_data = route.steps.iter().any(|step| matches!(step, Step::Factor { leaves_data: true, .. }));
    match goal {
        Goal::Frequency if multiplies_data || route.is_loose => goal,
        Goal::Frequency if route.steps.iter().all(|step| matches!(step, Step::Factor { .. } | Step::Term { .. })) => {
            Goal::Phase
        }
        Goal::Frequency => Goal::Size,
        _ => goal,
    }
}

/// Calls `aim` with each goal that an operation sets, its node, its reference, and whether it is a loose one.
fn aim_operands(reading: &Reading, id: Id, is_variable: &[bool], aim: &mut impl FnMut(Goal, Id, &[Operand], bool)) {
    let Reading { nodes, has_data, is_open } = reading;
    let Node::Apply(op, [a, b, c]) = nodes[id] else { return };
    let size = |node: Id| if has_data[node] { Goal::Size } else { Goal::Number };
    let difference = |a, b| vec![Operand { node: a, weight: 1.0 }, Operand { node: b, weight: -1.0 }];
    let has_like_operands = matches!(op, Op::Hypot | Op::Arctan2 | Op::Remainder | Op::VoigtProfile);
    let terms = match op {
        Op::Multiply | Op::Divide | Op::Negative | Op::Absolute | Op::Sqrt | Op::Cbrt | Op::Sign | Op::Lookup => return,
        Op::Xlogy => return aim(size(b), b, &[], false),
        Op::Add | Op::Subtract => reading.terms(id),
        Op::Less | Op::LessEqual | Op::Equal | Op::Minimum | Op::Maximum => difference(a, b),
        _ if has_like_operands => nodes[id].arguments().iter().map(|&node| Operand { node, weight: 1.0 }).collect(),
        Op::Where => difference(b, c),
        Op::Sin | Op::Cos | Op::Tan if has_data[a] => return aim(Goal::Frequency, a, &[], false),
        Op::Power if has_data[b] => {
            aim(Goal::Size, b, &[], false);
            return aim(Goal::Growth, id, &[], false);
        }
        Op::Power => return aim(if is_variable[a] { Goal::Exponent } else { Goal::Number }, b, &[], false),
        // Any other function takes pure numbers.
        _ => return nodes[id].arguments().iter().for_each(|&operand| aim(size(operand), operand, &[], false)),
    };
    let (open, known): (Vec<_>, Vec<_>) = terms.into_iter().partition(|term| is_open[term.node]);
    if known.is_empty() {
        return;
    }
    let knows_data = known.iter().any(|term| has_data[term.node]);
    let numbers = open.iter().filter(|term| !has_data[term.node]).count();
    for term in &open {
        let reference: Vec<_> =
            known.iter().map(|each| Operand { weight: each.weight * term.weight, ..*each }).collect();
        let is_place = knows_data && !has_data[term.node] && !has_like_operands;
        let size = if knows_data { Goal::Size } else { size(term.node) };
        aim(if is_place { Goal::Place } else { size }, term.node, &reference, is_place && numbers > 1);
    }
}
