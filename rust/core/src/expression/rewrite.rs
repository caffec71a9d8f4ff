//! Rewrites that trade the last bit of a result for speed.

use super::{Graph, Id, Node, Op};

/// Marks the nodes that feed a comparison or another step, and so must be rounded exactly as numpy rounds them.
fn guarded(graph: &Graph) -> Vec<bool> {
    let mut guarded = vec![false; graph.nodes().len()];
    for (id, node) in graph.nodes().iter().enumerate().rev() {
        if guarded[id] || matches!(node, Node::Apply(op, _) if op.jumps()) {
            node.arguments().iter().for_each(|&argument| guarded[argument] = true);
        }
    }
    guarded
}

/// Copies a graph node by node, letting `replace` offer another form of each unguarded one. Updates `roots`.
fn rebuild(old: &Graph, roots: &mut [Id], mut replace: impl FnMut(&mut Graph, Id, &[Id]) -> Option<Id>) -> Graph {
    let guarded = guarded(old);
    let mut new = Graph::default();
    let mut ids = Vec::with_capacity(old.nodes().len());
    for (id, &node) in old.nodes().iter().enumerate() {
        let replaced = if guarded[id] { None } else { replace(&mut new, id, &ids) };
        ids.push(replaced.unwrap_or_else(|| new.import(node, &ids)));
    }
    for root in roots {
        *root = ids[*root];
    }
    new
}

/// Turns a/b into a·(1/b). The reciprocal is often the same for all points, and the derivatives need it anyway.
pub(super) fn use_reciprocals(old: &Graph, roots: &mut [Id]) -> Graph {
    rebuild(old, roots, |new, id, ids| {
        let Node::Apply(Op::Divide, [a, b, _]) = old.nodes()[id] else { return None };
        old.stage(id).parameters.then(|| {
            let one = new.constant(1.0);
            let reciprocal = new.apply(Op::Divide, &[one, ids[b]]);
            new.apply(Op::Multiply, &[ids[a], reciprocal])
        })
    })
}

/// Merges a product that is used once into the sum or product that uses it.
pub(super) fn fuse(old: &Graph, roots: &mut [Id]) -> Graph {
    let uses = old.uses(roots);
    let mut fused = vec![false; uses.len()];
    rebuild(old, roots, |new, id, ids| {
        let Node::Apply(op, [a, b, _]) = old.nodes()[id] else { return None };
        let (op, choices) = match op {
            Op::Add => (Op::MultiplyAdd, &[(b, a), (a, b)][..]),
            Op::Multiply => (Op::MultiplyThree, &[(b, a), (a, b)][..]),
            Op::Subtract => (Op::MultiplyFrom, &[(b, a)][..]),
            _ => return None,
        };
        let arguments = choices.iter().find_map(|&(inner, other)| match old.nodes()[inner] {
            Node::Apply(Op::Multiply, [x, y, _]) if uses[inner] == 1 && !fused[inner] => {
                (old.stage(inner) == old.stage(id)).then_some([x, y, other])
            }
            _ => None,
        })?;
        fused[id] = true;
        Some(new.apply(op, &arguments.map(|argument| ids[argument])))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::value_of;

    #[test]
    fn a_product_is_fused_into_its_one_user_with_the_same_value() {
        for (op, fused, expected) in [
            (Op::Add, Op::MultiplyAdd, 11.0),
            (Op::Subtract, Op::MultiplyFrom, -1.0),
            (Op::Multiply, Op::MultiplyThree, 30.0),
        ] {
            let mut old = Graph::default();
            let [a, b, c] = [0, 1, 2].map(|k| old.parameter(k));
            let product = old.apply(Op::Multiply, &[a, b]);
            let mut roots = [old.apply(op, &[c, product])];
            let new = fuse(&old, &mut roots);
            assert!(matches!(new.nodes()[roots[0]], Node::Apply(found, _) if found == fused));
            assert_eq!(value_of(&new, roots[0], &[2.0, 3.0, 5.0]), expected);
        }
    }

    #[test]
    fn a_quotient_becomes_a_product_unless_it_feeds_a_step() {
        // In doubles, 49 × (1/49) is just below one.
        for (op, expected) in [(Op::Absolute, 49.0 * (1.0 / 49.0)), (Op::Floor, 1.0)] {
            let mut old = Graph::default();
            let [a, b] = [0, 1].map(|k| old.parameter(k));
            let quotient = old.apply(Op::Divide, &[a, b]);
            let mut roots = [old.apply(op, &[quotient])];
            assert_eq!(value_of(&use_reciprocals(&old, &mut roots), roots[0], &[49.0, 49.0]), expected);
        }
    }
}
