//! The terms of a model, such as the peaks of a spectrum. The search moves one at a time, and puts like ones in order.

use super::plan::Draw;
use super::routes::depending;
use super::sketch::Sketch;
use crate::expression::{Node, Op};

/// A set of draws, as bits.
type Set = u128;
pub(super) const MOST_DRAWS: usize = Set::BITS as usize;
/// A product or a function with more searched parameters than this is taken apart.
const LARGEST_TERM: u32 = 5;

/// The draws of each term. Every draw is in one at least.
pub(super) fn find_terms(sketches: &[Sketch], draws: &[Draw]) -> Vec<Vec<usize>> {
    let mut sets: Vec<Set> = Vec::new();
    for Sketch { nodes, parameters, root, .. } in sketches {
        let has_data = depending(nodes, |node| matches!(node, Node::Column(_)));
        let mut under: Vec<Set> = Vec::with_capacity(nodes.len());
        for node in nodes {
            under.push(match *node {
                Node::Parameter(index) => {
                    draws.iter().position(|draw| draw.parameter == parameters[index]).map_or(0, |k| 1 << k)
                }
                _ => node.arguments().iter().fold(0, |set, &argument| set | under[argument]),
            });
        }
        let mut is_outer = vec![false; nodes.len()];
        is_outer[*root] = true;
        for id in (0..nodes.len()).rev() {
            if !is_outer[id] || !has_data[id] || under[id] == 0 {
                continue;
            }
            let is_plain = |operand: usize| !has_data[operand] || under[operand] == 0;
            let comes_apart = match nodes[id] {
                Node::Apply(Op::Add | Op::Subtract | Op::Negative, _) => true,
                Node::Apply(Op::Multiply, [a, b, _]) => is_plain(a) || is_plain(b),
                Node::Apply(Op::Divide, [_, b, _]) => is_plain(b),
                Node::Apply(Op::Where, [condition, ..]) => under[condition] == 0,
                _ => false,
            };
            if comes_apart || under[id].count_ones() > LARGEST_TERM {
                nodes[id].arguments().iter().for_each(|&argument| is_outer[argument] = true);
            } else {
                sets.push(under[id]);
            }
        }
    }
    sets.extend((0..draws.len()).map(|k| 1 << k));
    sets.sort_unstable();
    sets.dedup();
    let is_largest = |&&set: &&Set| !sets.iter().any(|&other| other != set && other & set == set);
    let members = |set: &Set| (0..draws.len()).filter(|k| set >> k & 1 == 1).collect();
    let mut terms: Vec<Vec<usize>> = sets.iter().filter(is_largest).map(members).collect();
    terms.sort_by_key(|term| term.iter().map(|&k| draws[k].parameter).sum::<usize>());
    terms
}
