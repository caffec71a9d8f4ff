//! Fixing the parameters of a linearised fit one by one, without the data. For a linear model this is exact.

use crate::linalg::{add_scaled, dot, norm};
use crate::{Error, Result, Solution};

#[derive(Clone)]
pub(super) struct Walk {
    /// Every parameter.
    pub values: Vec<f64>,
    pub chi2: f64,
    /// Each parameter that is still free, with its row of a factor F of their covariance FFᵀ.
    pub free: Vec<(usize, Vec<f64>)>,
}

/// What fixing one parameter does to the others.
pub(super) struct Response {
    /// Its own standard deviation just before.
    pub deviation: f64,
    /// How far each parameter still free moves when it moves by one (Eq. 6).
    pub slopes: Vec<(usize, f64)>,
}

impl Walk {
    pub fn new(solution: &Solution) -> Self {
        let row = |(k, &j): (usize, &usize)| (j, solution.covariance.row(k)[..solution.covariance.rank].to_vec());
        Self {
            values: solution.values.clone(),
            chi2: solution.outcome.chi2,
            free: solution.free.iter().enumerate().map(row).collect(),
        }
    }

    /// Fixes a free parameter at `value`, and moves the others to their best values given that.
    pub fn fix(&mut self, parameter: usize, value: f64) -> Response {
        let position = self.free.iter().position(|(j, _)| *j == parameter).expect("only free parameters are fixed");
        let (_, mut pivot) = self.free.remove(position);
        let (deviation, change) = (norm(&pivot), value - self.values[parameter]);
        self.values[parameter] = value;
        let (mut slopes, last) = (Vec::with_capacity(self.free.len()), pivot.len().saturating_sub(1));
        if deviation > 0.0 {
            self.chi2 += (change / deviation).powi(2);
            // A reflection puts all of this parameter's uncertainty in the last column of F, which is then dropped.
            let length = -deviation.copysign(pivot[last]);
            pivot[last] -= length;
            for (j, row) in &mut self.free {
                let factor = dot(row, &pivot) / length / pivot[last];
                add_scaled(row, factor, &pivot);
                let slope = row.pop().unwrap_or(0.0) / length;
                self.values[*j] += slope * change;
                slopes.push((*j, slope));
            }
        }
        Response { deviation, slopes }
    }
}

/// Every parameter's best value, to first order, once some are moved to new values and held (Eq. 16).
pub fn compensate(solution: &Solution, changes: &[(usize, f64)]) -> Result<Vec<f64>> {
    let mut walk = Walk::new(solution);
    for &(parameter, value) in changes {
        if walk.free.iter().any(|(j, _)| *j == parameter) {
            walk.fix(parameter, value);
        } else {
            *walk.values.get_mut(parameter).ok_or_else(|| Error::Invalid("no such parameter".into()))? = value;
        }
    }
    Ok(walk.values)
}
