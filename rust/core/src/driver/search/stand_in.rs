//! The least-squares problem that is searched in the place of the real one.

use super::residuals::without_outliers;
use crate::problem::counts::EQUAL_VARIANCES;
use crate::problem::{ErrorsInX, Priors, Scales, Whitening};
use crate::{Problem, Start};

pub(super) struct StandIn {
    y: Option<Vec<f64>>,
    sigma: Option<Vec<f64>>,
    /// Whether it is the real problem.
    pub is_exact: bool,
}

impl StandIn {
    pub fn new(problem: &Problem, start: &Start) -> Self {
        let sigma = match problem.whitening {
            // Only an error in x lets a reading be exact.
            Whitening::Independent(sigma) if sigma.contains(&0.0) => {
                Some(sigma.iter().map(|&sigma| if sigma.is_finite() { 1.0 } else { sigma }).collect())
            }
            _ => None,
        };
        Self {
            y: problem.objective.loss().map(|_| without_outliers(problem, start)),
            sigma,
            is_exact: problem.is_least_squares() && !problem.has_own_scale(),
        }
    }

    pub fn problem<'a>(&'a self, real: &Problem<'a>) -> Problem<'a> {
        if self.is_exact {
            return *real;
        }
        let of_counts = real.objective.counts().map(|_| Scales { loss: Some(EQUAL_VARIANCES), ..Scales::PLAIN });
        Problem {
            y: self.y.as_deref().unwrap_or(real.y),
            whitening: self.sigma.as_deref().map_or(real.whitening, Whitening::Independent),
            errors_in_x: ErrorsInX::default(),
            priors: Priors::default(),
            absolute: false,
            scales: of_counts.unwrap_or(Scales::PLAIN),
            ..*real
        }
    }
}
