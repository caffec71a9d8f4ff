//! The records of `leastwise._protocol` that pose a problem, read as the core's types.

use leastwise_core::problem::{
    ErrorsInX, Following, Model, Priors, Scales, Search, Searched, Whitening, objective_named,
};
use leastwise_core::variances::Noise;
use leastwise_core::{self as core, Bounds, Objective};
use pyo3::prelude::*;

use crate::arrays::{Doubles, entries, optional, or_empty};
use crate::model::{Part, model};
use crate::session::input_error;

#[derive(FromPyObject)]
struct PriorLists {
    parameters: Vec<usize>,
    means: Vec<f64>,
    deviations: Vec<f64>,
    decorrelation: Vec<f64>,
}

#[derive(FromPyObject)]
pub struct Problem<'py> {
    parts: Vec<Part<'py>>,
    parameters: usize,
    y: Doubles<'py>,
    absolute: bool,
    sigma: Option<Doubles<'py>>,
    covariance: Option<Bound<'py, crate::noise::Covariance>>,
    noise: Option<Bound<'py, crate::noise::Noise>>,
    variances: Option<Doubles<'py>>,
    sigma_function: Option<Part<'py>>,
    fractional: Option<Vec<bool>>,
    objective: Option<String>,
    loss_scale: Option<f64>,
    sigma_x: Option<Vec<Doubles<'py>>>,
    lower: Option<Doubles<'py>>,
    upper: Option<Doubles<'py>>,
    priors: Option<PriorLists>,
    prior_scale: Option<f64>,
}

/// A problem whose arrays are borrowed as slices, so that the GIL can be released.
pub struct Borrowed<'a> {
    model: Model<'a>,
    y: &'a [f64],
    whitening: Whitening<'a>,
    objective: &'static dyn Objective,
    sigma_x: Vec<&'a [f64]>,
    noise: Option<&'a Noise>,
    variances: Option<&'a [f64]>,
    sigma_function: Option<Model<'a>>,
    fractional: Option<&'a [bool]>,
    absolute: bool,
    bounds: Bounds<'a>,
    priors: Priors<'a>,
    scales: Scales,
}

pub fn objective(name: &str) -> PyResult<&'static dyn Objective> {
    objective_named(name).ok_or_else(|| input_error(format!("the core has no objective named {name:?}")))
}

impl Problem<'_> {
    pub fn borrow(&self, py: Python) -> PyResult<Borrowed<'_>> {
        let y = entries(&self.y)?;
        let correlated = self.covariance.as_ref().map(|covariance| Whitening::Correlated(&covariance.get().0));
        let independent = optional(self.sigma.as_ref())?.map(Whitening::Independent);
        let priors = self.priors.as_ref().map(|lists| Priors {
            parameters: &lists.parameters,
            means: &lists.means,
            deviations: &lists.deviations,
            decorrelation: &lists.decorrelation,
        });
        Ok(Borrowed {
            model: model(py, &self.parts, y.len(), self.parameters)?,
            y,
            whitening: correlated.or(independent).unwrap_or(Whitening::Equal),
            objective: self.objective.as_deref().map_or(Ok(&core::problem::Squares as _), objective)?,
            sigma_x: self.sigma_x.iter().flatten().map(entries).collect::<PyResult<_>>()?,
            noise: self.noise.as_ref().map(|noise| &noise.get().0),
            variances: optional(self.variances.as_ref())?,
            sigma_function: self
                .sigma_function
                .as_ref()
                .map(|part| model(py, std::slice::from_ref(part), y.len(), 0))
                .transpose()?,
            fractional: self.fractional.as_deref(),
            absolute: self.absolute,
            bounds: Bounds { lower: or_empty(self.lower.as_ref())?, upper: or_empty(self.upper.as_ref())? },
            priors: priors.unwrap_or_default(),
            scales: Scales { loss: self.loss_scale, prior: self.prior_scale },
        })
    }
}

impl Borrowed<'_> {
    pub fn core(&self) -> core::Problem<'_> {
        core::Problem {
            model: &self.model,
            y: self.y,
            whitening: self.whitening,
            missing: 0,
            objective: self.objective,
            errors_in_x: ErrorsInX { deviations: &self.sigma_x, stays_on_branch: false },
            noise: self.noise,
            variances: self.variances,
            following: self.sigma_function.as_ref().map(Following::Sigma).or(self.fractional.map(Following::Fractions)),
            absolute: self.absolute,
            bounds: self.bounds,
            priors: self.priors,
            scales: self.scales,
        }
    }
}

#[derive(FromPyObject)]
struct SearchRequest<'py> {
    is_over_all: bool,
    variables: Vec<Doubles<'py>>,
}

#[derive(FromPyObject)]
pub struct Start<'py> {
    values: Doubles<'py>,
    fixed: Vec<bool>,
    unknown: Vec<bool>,
    is_warm: bool,
    search: Option<SearchRequest<'py>>,
}

impl Start<'_> {
    pub fn variables(&self) -> PyResult<Vec<&[f64]>> {
        self.search.iter().flat_map(|search| &search.variables).map(entries).collect()
    }

    pub fn core<'a>(&'a self, variables: &'a [&'a [f64]]) -> PyResult<core::Start<'a>> {
        let Self { values, fixed, unknown, is_warm, search } = self;
        let over = match search {
            None => Searched::None,
            Some(search) if search.is_over_all => Searched::All,
            Some(_) => Searched::Unknown,
        };
        let search = Search { over, variables, is_brief: false };
        Ok(core::Start { values: entries(values)?, fixed, unknown, is_warm: *is_warm, search })
    }
}

#[derive(Clone, Copy, FromPyObject)]
pub struct Options {
    tolerance: f64,
    max_iterations: usize,
    pub threads: usize,
}

impl Options {
    pub fn core(self) -> core::Options {
        core::Options { tolerance: self.tolerance, max_iterations: self.max_iterations }
    }
}
