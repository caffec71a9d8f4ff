//! Models as expression graphs: their exact derivatives, and their translation into vector programs.

mod derivative;
mod graph;
mod machine;
mod op;
mod program;
mod rewrite;
mod roots;

use std::sync::{Arc, Mutex};

pub use graph::{Graph, Id, Node};
pub(crate) use machine::Machine;
pub use op::Op;
use program::RequestKey;
pub(crate) use program::{Leaf, Output, Program, Request};
use roots::Roots;
pub use roots::Selector;

use crate::error::check_size;
pub use crate::vector::Table;
use crate::{Error, Result};

/// Adds nodes to a graph from a prefix expression such as `(Add {1.0} (Multiply a a))`. A number stands in braces.
macro_rules! nodes {
    ($graph:ident, ($op:ident $($argument:tt)+)) => {{
        let arguments = [$(nodes!($graph, $argument)),+];
        $graph.apply($crate::expression::Op::$op, &arguments)
    }};
    ($graph:ident, {$value:expr}) => { $graph.constant($value) };
    ($graph:ident, $id:ident) => { $id };
}
pub(crate) use nodes;

pub const MAX_NODES: usize = 200_000;
pub const MAX_PARAMETERS: usize = 2_000;

/// One value of a graph, as a function of parameters and data columns.
pub struct Expression {
    graph: Graph,
    root: Id,
    several: Option<Roots>,
    parameters: usize,
    columns: usize,
    tables: Vec<Arc<Table>>,
    programs: Mutex<Vec<(RequestKey, Arc<Program>)>>,
}

impl Expression {
    pub fn new(graph: Graph, root: Id, parameters: usize, columns: usize) -> Result<Self> {
        check_size("the number of operations in the model", graph.nodes().len(), MAX_NODES)?;
        check_size("the number of parameters", parameters, MAX_PARAMETERS)?;
        check_size("the number of data columns", columns, MAX_NODES)?;
        let strays = |node: &Node| match *node {
            Node::Parameter(index) => index >= parameters,
            Node::Column(index) => index >= columns,
            Node::Apply(op, _) => !Op::NAMED.iter().any(|&(_, named)| named == op),
            Node::Constant(_) => false,
        };
        if root >= graph.nodes().len() || graph.nodes().iter().any(strays) {
            return Err(Error::Invalid(
                "the model refers to a value, operation, parameter or column that does not exist".into(),
            ));
        }
        Ok(Self { graph, root, several: None, parameters, columns, tables: Vec::new(), programs: Mutex::default() })
    }

    /// Checks and takes nodes from outside. Each may refer to earlier ones only, and the last is the result.
    pub fn from_nodes(nodes: &[Node], parameters: usize, columns: usize) -> Result<Self> {
        check_size("the number of operations in the model", nodes.len(), MAX_NODES)?;
        let (mut graph, mut ids) = (Graph::default(), Vec::with_capacity(nodes.len()));
        for (position, node) in nodes.iter().enumerate() {
            if node.arguments().iter().any(|&argument| argument >= position) {
                return Err(Error::Invalid(format!("node {position} of the model uses one that is not before it")));
            }
            ids.push(graph.import(*node, &ids));
        }
        Self::new(graph, ids.last().copied().unwrap_or(usize::MAX), parameters, columns)
    }

    /// Gives it the tables that the second operand of a `Lookup` counts among. A missing one gives NaN.
    #[must_use]
    pub fn with_tables(self, tables: Vec<Table>) -> Self {
        Self { tables: tables.into_iter().map(Arc::new).collect(), ..self }
    }

    pub fn parameters(&self) -> usize {
        self.parameters
    }

    /// Tells it which columns choose among its several values, so that it can work them out together.
    #[must_use]
    pub fn with_selectors(self, selectors: Vec<Selector>) -> Self {
        Self { several: Roots::new(&self.graph, self.root, selectors), ..self }
    }

    /// How many blocks of these rows can be worked out together, each from a root of its own.
    #[inline]
    pub(crate) fn roots_for(&self, columns: &[&[f64]], rows: usize) -> usize {
        self.several.as_ref().filter(|roots| roots.are_in_blocks(columns, rows)).map_or(1, |roots| roots.ids.len())
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    pub(crate) fn nodes(&self) -> &[Node] {
        self.graph.nodes()
    }

    pub(crate) fn root(&self) -> Id {
        self.root
    }

    pub(crate) fn tables(&self) -> &[Arc<Table>] {
        &self.tables
    }

    /// Whether the value is a linear function of the chosen parameters, with the others held.
    pub fn is_linear_in(&self, chosen: impl Fn(usize) -> bool) -> bool {
        self.degree(chosen, |_| 0) <= 1
    }

    /// Its degree in the chosen parameters, given that of each column: 0, 1, or 2 for anything that is not linear.
    pub(crate) fn degree(&self, chosen: impl Fn(usize) -> bool, of_column: impl Fn(usize) -> u8) -> u8 {
        const CURVED: u8 = 2;
        let mut degrees: Vec<u8> = Vec::with_capacity(self.root + 1);
        for node in &self.graph.nodes()[..=self.root] {
            let degree = match *node {
                Node::Parameter(index) => u8::from(chosen(index)),
                Node::Column(index) => of_column(index),
                Node::Apply(op, [a, b, c]) => match (op, [degrees[a], degrees[b], degrees[c]]) {
                    (Op::Add | Op::Subtract, [a, b, _]) | (Op::Where, [0, a, b]) => a.max(b),
                    (Op::Negative, [a, ..]) | (Op::Divide, [a, 0, _]) => a,
                    (Op::Multiply, [a, b, _]) => (a + b).min(CURVED),
                    (_, [0, 0, 0]) => 0,
                    _ => CURVED,
                },
                Node::Constant(_) => 0,
            };
            degrees.push(degree);
        }
        degrees[self.root]
    }

    /// Whether its derivative by a parameter is anything but zero, as it is not for one that only moves a step.
    pub fn has_slope_in(&self, parameter: usize) -> bool {
        let mut slopes: Vec<bool> = Vec::with_capacity(self.root + 1);
        for node in &self.graph.nodes()[..=self.root] {
            slopes.push(match *node {
                Node::Parameter(index) => index == parameter,
                Node::Apply(Op::Where, [_, then, otherwise]) => slopes[then] || slopes[otherwise],
                Node::Apply(op, _) if op.jumps() && op != Op::Remainder => false,
                _ => node.arguments().iter().any(|&argument| slopes[argument]),
            });
        }
        slopes[self.root]
    }

    /// Whether it is put together from pieces, at whose joints a derivative need not exist.
    pub fn is_piecewise(&self) -> bool {
        let joins =
            |op: Op| op.jumps() || matches!(op, Op::Minimum | Op::Maximum | Op::Absolute | Op::Where | Op::Lookup);
        self.graph.nodes().iter().any(|node| matches!(*node, Node::Apply(op, _) if joins(op)))
    }

    /// The compiled form, kept for the next fit that asks for the same.
    pub(crate) fn program(&self, request: &Request) -> Arc<Program> {
        const KEPT: usize = 8;
        let compile = || Arc::new(Program::compile(self, request));
        let key = request.key();
        // Never wait here: a fork can leave the lock held by a thread that the child does not have.
        let Ok(mut programs) = self.programs.try_lock() else { return compile() };
        if let Some((_, program)) = programs.iter().find(|(known, _)| *known == key) {
            return Arc::clone(program);
        }
        let program = compile();
        if programs.len() == KEPT {
            programs.remove(0);
        }
        programs.push((key, Arc::clone(&program)));
        program
    }
}
