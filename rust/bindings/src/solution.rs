//! The `Solution` of `leastwise._protocol`, on its way out of the core and back in.

use leastwise_core::inference::{Covariance, CovarianceFactor};
use leastwise_core::{self as core, Status};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{Doubles, Vector, entries};

#[derive(IntoPyObject)]
struct Variances<'py> {
    values: Vector<'py>,
    first_chi2: f64,
    log_determinant: f64,
}

#[derive(IntoPyObject)]
struct Findings<'py> {
    trials: usize,
    others: Vec<SolutionFields<'py>>,
}

/// It becomes a dict.
#[derive(IntoPyObject)]
pub struct SolutionFields<'py> {
    status: u8,
    iterations: usize,
    chi2: f64,
    dof: usize,
    linear: bool,
    values: Vector<'py>,
    free: Vec<usize>,
    rank: usize,
    factor: Vector<'py>,
    stderr: Vector<'py>,
    norms: Vector<'py>,
    scale: f64,
    error_dof: f64,
    unit_rise: f64,
    scatter: f64,
    loss_scale: Option<f64>,
    prior_scale: Option<f64>,
    variances: Option<Variances<'py>>,
    findings: Option<Findings<'py>>,
}

impl<'py> SolutionFields<'py> {
    /// `factor` takes the entries of that field from the covariance.
    pub fn new<C: Covariance>(py: Python<'py>, solution: core::Solution<C>, factor: fn(C) -> Vec<f64>) -> Self {
        Self {
            stderr: solution.stderr().into_pyarray(py),
            status: solution.status as u8,
            iterations: solution.iterations,
            chi2: solution.chi2,
            dof: solution.dof,
            linear: solution.linear,
            values: solution.values.into_pyarray(py),
            free: solution.free,
            rank: solution.covariance.rank(),
            factor: factor(solution.covariance).into_pyarray(py),
            norms: solution.norms.into_pyarray(py),
            scale: solution.errors.scale,
            error_dof: solution.errors.dof,
            unit_rise: solution.errors.unit_rise,
            scatter: solution.errors.scatter,
            loss_scale: solution.scales.loss,
            prior_scale: solution.scales.prior,
            findings: solution.findings.map(|findings| Findings {
                trials: findings.trials,
                others: findings.others.into_iter().map(|other| Self::new(py, other, factor)).collect(),
            }),
            variances: solution.variances.map(|variances| Variances {
                values: variances.values.into_pyarray(py),
                first_chi2: variances.first_chi2,
                log_determinant: variances.log_determinant,
            }),
        }
    }
}

/// What rounding and inference need of a solution.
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
    pub fn core(&self) -> PyResult<core::Solution> {
        let factor = entries(&self.factor)?.to_vec();
        let covariance = CovarianceFactor { size: self.free.len(), rank: self.rank, factor, deviations: Vec::new() };
        Ok(core::Solution {
            status: Status::Converged,
            chi2: self.chi2,
            dof: self.dof,
            linear: self.linear,
            ..core::Solution::new(entries(&self.values)?.to_vec(), self.free.clone(), covariance)
        })
    }
}
