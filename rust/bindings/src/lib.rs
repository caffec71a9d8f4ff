//! `leastwise._core`: checks arrays, releases the GIL and maps errors. `_core.pyi` documents the interface.

// PyO3 hands over its arguments by value.
#![allow(clippy::needless_pass_by_value, clippy::too_many_arguments)]

mod arrays;
mod arrow;
mod calls;
mod interpreter;
mod model;
mod noise;
mod problem;
mod session;
mod solution;
mod solve;
mod stages;

#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use crate::arrays::{all_close, all_finite};
    #[pymodule_export]
    use crate::arrow::{chi2_by_part, evaluate_by_part, solve_arrow};
    #[pymodule_export]
    use crate::calls::{
        chi2, chi2_of_mean, compensate, corrections_in_x, evaluate, pull_slopes, round, round_decimal, sensitivities,
        variance_covariance, variance_shares, whiten, whitened_residuals,
    };
    #[pymodule_export]
    use crate::model::Expression;
    #[pymodule_export]
    use crate::noise::{Covariance, Noise};
    #[pymodule_export]
    use crate::session::{set_vector_level, vector_level, vector_levels};
    #[pymodule_export]
    use crate::solve::{solve, solve_many};
    #[pymodule_export]
    use crate::stages::Stages;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const MAX_NODES: usize = leastwise_core::expression::MAX_NODES;
    #[pymodule_export]
    const MAX_PARAMETERS: usize = leastwise_core::expression::MAX_PARAMETERS;
    #[pymodule_export]
    const MAX_MODEL_PARAMETERS: usize = leastwise_core::problem::MAX_MODEL_PARAMETERS;
    #[pymodule_export]
    const MAX_DENSE_ENTRIES: usize = leastwise_core::MAX_DENSE_ENTRIES;

    #[pymodule_init]
    fn init(module: &pyo3::Bound<'_, pyo3::types::PyModule>) -> pyo3::PyResult<()> {
        crate::interpreter::stop_threads_before_forks(module.py())
    }
}
