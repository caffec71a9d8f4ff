//! Noise models, prepared once and then shared by every call about a fit.

use leastwise_core::problem::{DenseCovariance, Whiten};
use leastwise_core::variances::{self, Autocorrelated, Budget, Component, Method, Series, Source};
use numpy::PyReadonlyArrayDyn;
use pyo3::prelude::*;

use crate::arrays::{Doubles, columns, entries, optional};
use crate::session::{input_error, run};

#[pyclass(frozen, module = "leastwise._core")]
pub struct Covariance(pub DenseCovariance);

#[pymethods]
impl Covariance {
    #[new]
    fn new(py: Python, matrix: Doubles) -> PyResult<Self> {
        let matrix = columns(&matrix)?;
        run(py, 1, |context| DenseCovariance::new(matrix, context)).map(Self)
    }

    fn log_determinant(&self) -> f64 {
        self.0.log_determinant()
    }
}

#[pyclass(frozen, module = "leastwise._core")]
pub struct Noise(pub variances::Noise);

#[pymethods]
impl Noise {
    #[staticmethod]
    fn series(
        py: Python,
        labels: PyReadonlyArrayDyn<usize>,
        along: Option<Doubles>,
        sigma: Option<Doubles>,
        variance: PyReadonlyArrayDyn<isize>,
        value: Doubles,
        relative: PyReadonlyArrayDyn<bool>,
        restricted: bool,
    ) -> PyResult<Self> {
        let (labels, along, sigma) = (entries(&labels)?, optional(along.as_ref())?, optional(sigma.as_ref())?);
        let (variance, value, relative) = (entries(&variance)?, entries(&value)?, entries(&relative)?);
        if value.len() != variance.len() || relative.len() != variance.len() {
            return Err(input_error("the tables of the series differ in size"));
        }
        let component =
            |k: usize| Component { variance: variance[k].try_into().ok(), value: value[k], relative: relative[k] };
        let components = |i: usize| [component(3 * i), component(3 * i + 1), component(3 * i + 2)];
        let series = run(py, 1, |_| Series::new(labels, along, sigma, variance.len() / 3, components, restricted))?;
        Ok(Self(variances::Noise::Series(series)))
    }

    #[staticmethod]
    fn autocorrelated(py: Python, times: Doubles, sigma: Option<Doubles>, length: Option<f64>) -> PyResult<Self> {
        let (times, sigma) = (entries(&times)?, optional(sigma.as_ref())?);
        run(py, 1, |_| Autocorrelated::new(times, sigma, length)).map(variances::Noise::Autocorrelated).map(Self)
    }

    fn shared_factor(&self, py: Python, factors: Doubles) -> PyResult<f64> {
        let variances::Noise::Budget(budget) = &self.0 else { return Err(input_error("this is not a budget")) };
        let factors = entries(&factors)?;
        run(py, 1, |_| budget.shared_factor(factors))
    }

    #[staticmethod]
    #[pyo3(signature = (rows, sources, dof, method, scale_dof = None))]
    fn budget(
        py: Python,
        rows: usize,
        sources: Vec<(String, Doubles)>,
        dof: Doubles,
        method: &str,
        scale_dof: Option<f64>,
    ) -> PyResult<Self> {
        let method = match method {
            "fixed" => Method::Fixed,
            "birge" => Method::Birge,
            "min-variance" => Method::MinVariance,
            "reml" => Method::Reml,
            "residual" => Method::Residual,
            "least-change" => Method::LeastChange,
            _ => return Err(input_error("no such method")),
        };
        let sources = sources.iter().map(|(kind, array)| match kind.as_str() {
            "independent" => entries(array).map(Source::Independent),
            "variances" => entries(array).map(Source::Variances),
            "common" => entries(array).map(Source::Common),
            "matrix" => entries(array).map(Source::Matrix),
            _ => Err(input_error("no such kind of source")),
        });
        let (sources, dof) = (sources.collect::<PyResult<Vec<_>>>()?, entries(&dof)?.to_vec());
        let scale_dof = scale_dof.unwrap_or(f64::INFINITY);
        let budget = run(py, 1, |_| Budget::new(rows, &sources, dof, method)?.with_scale_dof(scale_dof))?;
        Ok(Self(variances::Noise::Budget(budget)))
    }
}
