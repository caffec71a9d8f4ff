//! The several values of one expression: the two parts of a complex number, or a model's responses.
//!
//! A selector is a column that says which value each row takes, so the one root of the expression is right on any rows.
//! Where the rows are a block for each value, all at the same points, a root for each does their common work once.

use super::{Graph, Id, MAX_NODES, Node};

/// More than these would crowd the registers out of the cache.
const MOST_ROOTS: usize = 64;

#[derive(Clone, Copy, Debug)]
pub struct Selector {
    pub column: usize,
    /// Its values run from 0 to just below this.
    pub choices: usize,
}

pub(super) struct Roots {
    pub graph: Graph,
    /// One for each setting of the selectors, of which the last changes fastest.
    pub ids: Vec<Id>,
    selectors: Vec<Selector>,
}

/// The value of a column in the rows of one root, if it is a selector.
fn setting(selectors: &[Selector], root: usize, column: usize) -> Option<f64> {
    let place = selectors.iter().position(|selector| selector.column == column)?;
    let period: usize = selectors[place + 1..].iter().map(|selector| selector.choices).product();
    Some((root / period % selectors[place].choices) as f64)
}

impl Roots {
    /// None if there is only one, or there are too many to gain by.
    pub fn new(whole: &Graph, root: Id, selectors: Vec<Selector>) -> Option<Self> {
        let count = selectors.iter().try_fold(1_usize, |count, selector| count.checked_mul(selector.choices))?;
        if !(2..=MOST_ROOTS).contains(&count) || count * whole.nodes().len() > MAX_NODES {
            return None;
        }
        let mut graph = Graph::default();
        let specialised = |index: usize| {
            let mut ids = Vec::with_capacity(root + 1);
            for &node in &whole.nodes()[..=root] {
                let value = if let Node::Column(column) = node { setting(&selectors, index, column) } else { None };
                ids.push(match value {
                    Some(value) => graph.constant(value),
                    None => graph.import(node, &ids),
                });
            }
            ids[root]
        };
        let ids = (0..count).map(specialised).collect();
        Some(Self { graph, ids, selectors })
    }

    /// Whether these columns have a block of rows for each root in turn, all at the same points.
    pub fn are_in_blocks(&self, columns: &[&[f64]], rows: usize) -> bool {
        let points = rows / self.ids.len();
        let is_in_blocks = |(index, column): (usize, &&[f64])| {
            column.chunks(points).enumerate().all(|(root, block)| match setting(&self.selectors, root, index) {
                Some(value) => block.iter().all(|&entry| entry == value),
                None => block == &column[..points],
            })
        };
        points > 0 && points * self.ids.len() == rows && columns.iter().enumerate().all(is_in_blocks)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expression::nodes;

    /// a·x where the selector is 0, and its square elsewhere.
    fn two_roots() -> Roots {
        let mut graph = Graph::default();
        let (a, x, selector) = (graph.parameter(0), graph.column(0), graph.column(1));
        let line = nodes!(graph, (Multiply a x));
        let root = nodes!(graph, (Where (Equal selector {0.0}) line (Multiply line line)));
        Roots::new(&graph, root, vec![Selector { column: 1, choices: 2 }]).unwrap()
    }

    #[test]
    fn the_roots_share_their_common_work() {
        let roots = two_roots();
        assert_eq!(roots.graph.nodes()[roots.ids[1]].arguments(), [roots.ids[0]; 2]);
    }

    #[test]
    fn only_whole_blocks_at_the_same_points_are_taken_together() {
        let roots = two_roots();
        assert!(roots.are_in_blocks(&[&[3.0, 4.0, 3.0, 4.0], &[0.0, 0.0, 1.0, 1.0]], 4));
        assert!(!roots.are_in_blocks(&[&[3.0, 4.0, 3.0, 5.0], &[0.0, 0.0, 1.0, 1.0]], 4));
        assert!(!roots.are_in_blocks(&[&[3.0, 3.0, 3.0, 3.0], &[0.0, 1.0, 1.0, 1.0]], 4));
        assert!(!roots.are_in_blocks(&[&[3.0, 3.0, 3.0], &[0.0, 1.0, 1.0]], 3));
    }
}
