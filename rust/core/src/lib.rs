//! The numerics of leastwise: least squares with exact derivatives, on vector instructions chosen at run time.
//!
//! A [`Problem`] is a model, its data and their noise. [`solve`] turns it into a [`Solution`].
//!
//! ```
//! use leastwise_core::expression::{Expression, Graph, Op};
//! use leastwise_core::problem::Model;
//! use leastwise_core::{Context, Options, Problem, Start, solve};
//!
//! // amplitude * exp(-rate * t)
//! let mut graph = Graph::default();
//! let (amplitude, rate, t) = (graph.parameter(0), graph.parameter(1), graph.column(0));
//! let exponent = graph.apply(Op::Multiply, &[rate, t]);
//! let exponent = graph.apply(Op::Negative, &[exponent]);
//! let decay = graph.apply(Op::Exp, &[exponent]);
//! let root = graph.apply(Op::Multiply, &[amplitude, decay]);
//! let expression = Expression::new(graph, root, 2, 1)?;
//!
//! let times = [0.0, 1.0, 2.0, 3.0, 4.0];
//! let counts = [80.3, 39.6, 20.2, 9.9, 5.1];
//! let model = Model::compiled(&expression, vec![&times], times.len())?;
//! let problem = Problem::new(&model, &counts);
//! let solution = solve(&problem, &Start::at(&[50.0, 1.0]), &Options::default(), &Context::default())?;
//!
//! assert!(solution.status.converged());
//! let (rate, error) = (solution.values[1], solution.stderr()[1]);
//! assert!((rate - std::f64::consts::LN_2).abs() < 2.0 * error);
//! # Ok::<(), leastwise_core::Error>(())
//! ```

mod context;
pub mod driver;
mod error;
pub mod expression;
pub mod inference;
mod linalg;
pub mod linearise;
pub mod problem;
pub mod rounding;
mod solver;
pub mod stages;
#[cfg(test)]
mod testing;
pub mod variances;
pub mod vector;

pub use context::{Context, Watch, stop_threads};
pub use driver::{chi2, solve};
pub use error::{Error, MAX_DENSE_ENTRIES, Result};
pub use inference::{Solution, Status};
pub use linalg::all_finite;
pub use problem::{Bounds, Objective, Problem, Start};
pub use solver::Options;
