//! Fixing the parameters of a linearised fit one by one, without the data. For a linear model this is exact.

use crate::linalg::{add_scaled, dot, norm};
use crate::{Error, Result, Solution};

#[derive(Clone)]
pub(super) struct Elimination {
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

impl Elimination {
    pub fn new(solution: &Solution) -> Self {
        let row = |(k, &j): (usize, &usize)| (j, solution.covariance.row(k)[..solution.covariance.rank].to_vec());
        Self {
            values: solution.values.clone(),
            chi2: solution.chi2,
            free: solution.free.iter().enumerate().map(row).collect(),
        }
    }

    /// Fixes a free parameter at `value`, and moves the others to their best values given that.
    pub fn fix(&mut self, parameter: usize, value: f64) -> Response {
        let position = self.free.iter().position(|(j, _)| *j == parameter).expect("only free parameters are fixed");
        let (_, mut pivot) = self.free.remove(position);
        let deviation = norm(&pivot);
        let change = value - self.values[parameter];
        self.values[parameter] = value;
        let mut slopes = Vec::with_capacity(self.free.len());
        let last = pivot.len().saturating_sub(1);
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

/// Every parameter's best value, to first order, once some are moved to new values and fixed (Eq. 16).
pub fn compensate(solution: &Solution, changes: &[(usize, f64)]) -> Result<Vec<f64>> {
    let mut elimination = Elimination::new(solution);
    for &(parameter, value) in changes {
        if elimination.free.iter().any(|(j, _)| *j == parameter) {
            elimination.fix(parameter, value);
        } else {
            *elimination.values.get_mut(parameter).ok_or_else(|| Error::Invalid("no such parameter".into()))? = value;
        }
    }
    Ok(elimination.values)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, scattered};

    #[test]
    fn fixing_parameters_in_turn_conditions_their_gaussian() {
        let factor = scattered(4, 4, 1);
        let free = (0..4).map(|j| (j, factor.row(j).iter().copied().collect())).collect();
        let mut elimination = Elimination { values: vec![0.0; 4], chi2: 0.0, free };
        elimination.fix(1, -0.2);
        elimination.fix(0, 0.5);

        let covariance = &factor * factor.transpose();
        let changes = nalgebra::DVector::from(vec![0.5, -0.2]);
        let weighted = covariance.view((0, 0), (2, 2)).try_inverse().unwrap() * &changes;
        assert_close(&elimination.values, (covariance.columns(0, 2) * &weighted).as_slice(), 1e-12);
        assert_close(&[elimination.chi2], &[changes.dot(&weighted)], 1e-12);
    }
}
