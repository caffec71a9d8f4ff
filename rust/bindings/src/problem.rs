//! The tuples of `leastwise._protocol`, read as the core's types.

use leastwise_core::linalg::Covariance;
use leastwise_core::model::Model;
use leastwise_core::solver::{Loss, Outcome};
use leastwise_core::variances::{self, Whitening};
use leastwise_core::{self as core, Bounds, Context, Prior, Status};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::arrays::{Doubles, entries, optional, or_empty};
use crate::model::{Part, model};
use crate::session::{input_error, run};

#[derive(FromPyObject)]
pub struct Problem<'py>(
    Vec<Part<'py>>,
    usize,
    Doubles<'py>,
    Option<Doubles<'py>>,
    Option<Bound<'py, crate::noise::Covariance>>,
    Option<Bound<'py, crate::noise::Noise>>,
    Option<Doubles<'py>>,
    Option<Doubles<'py>>,
    Option<Doubles<'py>>,
    Vec<(usize, f64, f64)>,
    Option<(String, f64)>,
);

pub fn loss(name: &str, scale: f64) -> PyResult<Loss> {
    match name {
        "huber" => Ok(Loss::Huber(scale)),
        "soft_l1" => Ok(Loss::SoftL1(scale)),
        "cauchy" => Ok(Loss::Cauchy(scale)),
        "arctan" => Ok(Loss::Arctan(scale)),
        _ => Err(input_error("no such loss")),
    }
}

/// A problem whose arrays are borrowed as slices, so that the GIL can be released.
pub struct Borrowed<'a> {
    model: Model<'a>,
    y: &'a [f64],
    whitening: Whitening<'a>,
    bounds: Bounds<'a>,
    priors: Vec<Prior>,
    loss: Option<Loss>,
    pub noise: Option<&'a variances::Noise>,
    /// The noise model's variances, once they have been estimated.
    pub variances: Option<&'a [f64]>,
}

impl Problem<'_> {
    pub fn borrow(&self, py: Python) -> PyResult<Borrowed<'_>> {
        let Self(parts, parameters, y, sigma, covariance, noise, variances, lower, upper, priors, robust) = self;
        let y = entries(y)?;
        let correlated = covariance.as_ref().map(|covariance| Whitening::Correlated(&covariance.get().0));
        Ok(Borrowed {
            model: model(py, parts, y.len(), *parameters)?,
            y,
            whitening: correlated.or(optional(sigma.as_ref())?.map(Whitening::Independent)).unwrap_or(Whitening::Equal),
            bounds: Bounds { lower: or_empty(lower.as_ref())?, upper: or_empty(upper.as_ref())? },
            priors: priors.iter().map(|&(parameter, mean, deviation)| Prior { parameter, mean, deviation }).collect(),
            loss: robust.as_ref().map(|(name, scale)| loss(name, *scale)).transpose()?,
            noise: noise.as_ref().map(|noise| &noise.get().0),
            variances: optional(variances.as_ref())?,
        })
    }
}

impl Borrowed<'_> {
    pub fn core(&self) -> core::Problem<'_> {
        let Self { model, y, whitening, bounds, priors, loss, .. } = self;
        core::Problem { model, y, whitening: *whitening, bounds: *bounds, priors, loss: *loss }
    }

    /// Runs `work` on the problem, with any estimated variances held.
    pub fn run<T: Send>(
        &self,
        py: Python,
        threads: usize,
        work: impl FnOnce(&core::Problem, &Context) -> core::Result<T> + Send,
    ) -> PyResult<T> {
        run(py, threads, |context| match (self.noise, self.variances) {
            (Some(noise), Some(variances)) => {
                let whitener = noise.whitener(variances, context)?;
                work(&core::Problem { whitening: Whitening::Correlated(&*whitener), ..self.core() }, context)
            }
            _ => work(&self.core(), context),
        })
    }
}

/// Tolerance, most iterations, whether errors are absolute, threads.
#[derive(Clone, Copy, FromPyObject)]
pub struct Options(f64, usize, bool, pub usize);

impl Options {
    pub fn core(self) -> core::Options {
        core::Options { tolerance: self.0, max_iterations: self.1, absolute: self.2 }
    }
}

#[derive(FromPyObject)]
pub struct Solution<'py> {
    chi2: f64,
    dof: usize,
    linear: bool,
    values: Doubles<'py>,
    free: Vec<usize>,
    rank: usize,
    factor: Doubles<'py>,
}

impl Solution<'_> {
    /// What rounding and inference need of it.
    pub fn core(&self) -> PyResult<core::Solution> {
        let (size, rank, factor) = (self.free.len(), self.rank, entries(&self.factor)?.to_vec());
        Ok(core::Solution {
            outcome: Outcome {
                status: Status::Converged,
                iterations: 0,
                chi2: self.chi2,
                dof: self.dof,
                linear: self.linear,
            },
            values: entries(&self.values)?.to_vec(),
            free: self.free.clone(),
            covariance: Covariance { size, rank, factor, deviations: Vec::new() },
            norms: Vec::new(),
        })
    }
}

pub type Vector<'py> = Bound<'py, PyArray1<f64>>;
pub type SolutionTuple<'py> =
    (u8, usize, f64, usize, bool, Vector<'py>, Vec<usize>, usize, Vector<'py>, Vector<'py>, Vector<'py>);

pub fn solution_tuple(py: Python<'_>, solution: core::Solution, absolute: bool) -> SolutionTuple<'_> {
    let stderr = solution.stderr(absolute).into_pyarray(py);
    let core::Solution { outcome, values, free, covariance, norms } = solution;
    let Outcome { status, iterations, chi2, dof, linear } = outcome;
    let (values, factor, norms) = (values.into_pyarray(py), covariance.factor.into_pyarray(py), norms.into_pyarray(py));
    (status as u8, iterations, chi2, dof, linear, values, free, covariance.rank, factor, stderr, norms)
}
