//! `leastwise._core`: checks arrays, releases the GIL and maps errors. `_core.pyi` documents the interface.

// PyO3 hands over its arguments by value, and tuples are how results go back.
#![allow(clippy::needless_pass_by_value, clippy::type_complexity, clippy::too_many_arguments)]

mod arrays;
mod batch;
mod calls;
mod interpreter;
mod model;
mod noise;
mod problem;
mod session;

#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use crate::arrays::{all_close, all_finite};
    #[pymodule_export]
    use crate::batch::fit_many;
    #[pymodule_export]
    use crate::calls::{
        chi2, compensate, evaluate, fit, infer, loss_shape, round, round_decimal, sensitivities, whiten,
    };
    #[pymodule_export]
    use crate::model::Expression;
    #[pymodule_export]
    use crate::noise::{Covariance, Noise};
    #[pymodule_export]
    use crate::session::{set_vector_level, vector_level, vector_levels};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const MAX_NODES: usize = leastwise_core::expression::MAX_NODES;
    #[pymodule_export]
    const MAX_PARAMETERS: usize = leastwise_core::expression::MAX_PARAMETERS;
    #[pymodule_export]
    const MAX_DENSE_ENTRIES: usize = leastwise_core::MAX_DENSE_ENTRIES;

    #[pymodule_init]
    fn init(module: &pyo3::Bound<'_, pyo3::types::PyModule>) -> pyo3::PyResult<()> {
        crate::interpreter::stop_threads_before_forks(module.py())
    }
}
