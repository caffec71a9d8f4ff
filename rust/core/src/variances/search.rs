//! The search for the variances, from one linearisation of the model to the next.

use nalgebra::DMatrix;

use super::adjustment::adjust;
use super::autocorrelated::SCALE;
use super::autocorrelated_likelihood::best_length;
use super::inference::{check_determined, check_not_collapsed};
use super::likelihood::{Likelihood, Linearised, SearchSpace};
use super::newton::{Minimum, descend, minimise};
use super::series_maxima::{higher_maximum, may_have_rival};
use super::{Noise, ROUNDING, Series};
use crate::linearise::{Evaluator, residual_matrix};
use crate::{Context, Error, Problem, Result, Solution, Watch};

/// Newton's tolerance on the first linearisation of a nonlinear model, which is not worth following to the end, and
/// on any other.
const FIRST_TOLERANCE: f64 = 1e-2;
const TOLERANCE: f64 = 1e-10;
/// The relative change from round to round at which the variances have settled.
const SETTLED: f64 = 1e-6;

/// The problem at a solution, in the coordinates in which that solution's covariance is the identity.
/// That leaves out undetermined directions, and keeps the rest well conditioned.
pub(crate) fn linearise(problem: &Problem, solution: &Solution, context: &Context) -> Result<Linearised> {
    let (m, rank) = (solution.free.len(), solution.covariance.rank);
    let change = DMatrix::from_fn(m + 1, rank + 1, |j, k| {
        if j < m && k < rank { solution.covariance.row(j)[k] } else { f64::from(j == m && k == rank) }
    });
    let mut evaluator = Evaluator::new(problem.model, &solution.free, context)?;
    let system = residual_matrix(&mut evaluator, problem, &solution.values, context)?;
    Ok(Linearised { system, priors: problem.priors.rows(&solution.values, &solution.free), change })
}

pub(crate) struct Search<'a> {
    noise: &'a Noise,
    y: &'a [f64],
    /// Whether the linearisation is the model itself.
    is_exact: bool,
    data_norm: f64,
    /// The space of the first round.
    first_space: Option<SearchSpace>,
    /// Whether other maxima have been looked for. That is done once, where the first has settled.
    has_looked_around: bool,
}

pub(crate) struct Round {
    pub next: Vec<f64>,
    /// The same, but once they have settled, zero for those that are on their floor.
    pub zeroed: Vec<f64>,
    pub has_settled: bool,
}

impl<'a> Search<'a> {
    pub fn new(noise: &'a Noise, y: &'a [f64], is_exact: bool, data_norm: f64) -> Self {
        Self { noise, y, is_exact, data_norm, first_space: None, has_looked_around: false }
    }

    /// The best variances on a likelihood with `nu` degrees of freedom.
    pub fn round(&mut self, likelihood: &dyn Likelihood, last: &[f64], nu: f64, watch: &dyn Watch) -> Result<Round> {
        let noise = self.noise;
        let is_first = self.first_space.is_none();
        let space = likelihood.search_space((!is_first).then_some(last));
        if is_first {
            check_determined(noise, likelihood, &space, watch)?;
        }
        let tolerance = if is_first && !self.is_exact { FIRST_TOLERANCE } else { TOLERANCE };
        let began = self.first_space.get_or_insert_with(|| space.clone()).clone();
        let are_unchanged = |next: &[f64]| {
            !is_first && (0..next.len()).all(|p| (next[p] - last[p]).abs() <= SETTLED * (next[p] + space.offset[p]))
        };
        let next = match noise {
            Noise::Budget(budget) => adjust(budget, likelihood, space.clone(), nu, tolerance)?,
            Noise::Series(series) => {
                let found = descend(likelihood, &space, series.criterion(), tolerance)?;
                if let Some(p) = series.exact_scatter(&found.variances, self.y, self.data_norm) {
                    return Err(Error::Indeterminate(vec![p]));
                }
                let is_due = !self.has_looked_around && (self.is_exact || are_unchanged(&found.variances));
                self.has_looked_around |= is_due;
                if is_due && may_have_rival(series, &found, &space) {
                    self.highest(series, likelihood, found, &began, watch)?
                } else {
                    found.variances
                }
            }
            Noise::Autocorrelated(noise) => {
                let rounding = ROUNDING * self.data_norm / (self.y.len() as f64).sqrt();
                if space.start[SCALE].sqrt() <= rounding {
                    return Err(Error::Indeterminate(vec![SCALE]));
                }
                best_length(noise, likelihood, space.start[SCALE], nu)?
            }
        };
        check_not_collapsed(noise, likelihood, &began, &next, watch)?;
        let is_floored = |p: usize| space.floor[p] > 0.0 && next[p] <= space.floor[p];
        let each = || 0..next.len();
        let has_settled = are_unchanged(&next) || (self.is_exact && !each().any(is_floored));
        let zeroed = each().map(|p| if has_settled && is_floored(p) { 0.0 } else { next[p] }).collect();
        Ok(Round { next, zeroed, has_settled })
    }

    /// The variances at the highest maximum, which may be the one `found`.
    fn highest(
        &self,
        series: &Series,
        likelihood: &dyn Likelihood,
        found: Minimum,
        began: &SearchSpace,
        watch: &dyn Watch,
    ) -> Result<Vec<f64>> {
        let is_usable = |variances: &[f64]| {
            series.exact_scatter(variances, self.y, self.data_norm).is_none()
                && check_not_collapsed(self.noise, likelihood, began, variances, watch).is_ok()
        };
        let Some(near) = higher_maximum(series, likelihood, &found, is_usable)? else { return Ok(found.variances) };
        match minimise(likelihood, &likelihood.search_space(Some(&near)), series.criterion(), TOLERANCE) {
            Ok(higher) if is_usable(&higher) => Ok(higher),
            Ok(_) | Err(Error::NoSolution { .. }) => Ok(found.variances),
            Err(error) => Err(error),
        }
    }
}
