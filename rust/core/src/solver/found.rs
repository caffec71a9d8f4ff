//! What a batch reads of a finished fit, wherever that is kept.

use super::Fitter;
use crate::Solution;
use crate::linalg::Covariance;

/// `k` and `l` count the free parameters. Nothing is scaled by dse.
pub(crate) trait Found {
    fn free(&self) -> &[usize];
    fn value(&self, k: usize) -> f64;
    fn deviation(&self, k: usize) -> f64;
    /// An entry of F, with FFᵀ the covariance.
    fn factor(&self, k: usize, l: usize) -> f64;
}

fn determined_part(covariance: &Covariance, k: usize, l: usize) -> f64 {
    if l < covariance.rank { covariance.row(k)[l] } else { 0.0 }
}

impl Found for Fitter {
    fn free(&self) -> &[usize] {
        &self.rows.free
    }

    fn value(&self, k: usize) -> f64 {
        self.current.values[k]
    }

    fn deviation(&self, k: usize) -> f64 {
        self.covariance.deviations[k]
    }

    fn factor(&self, k: usize, l: usize) -> f64 {
        determined_part(&self.covariance, k, l)
    }
}

impl Found for Solution {
    fn free(&self) -> &[usize] {
        &self.free
    }

    fn value(&self, k: usize) -> f64 {
        self.values[self.free[k]]
    }

    fn deviation(&self, k: usize) -> f64 {
        self.covariance.deviations[k]
    }

    fn factor(&self, k: usize, l: usize) -> f64 {
        determined_part(&self.covariance, k, l)
    }
}

/// A fit of these free parameters that could not be made.
pub(crate) struct Lost(pub Vec<usize>);

impl Found for Lost {
    fn free(&self) -> &[usize] {
        &self.0
    }

    fn value(&self, _: usize) -> f64 {
        f64::NAN
    }

    fn deviation(&self, _: usize) -> f64 {
        f64::NAN
    }

    fn factor(&self, _: usize, _: usize) -> f64 {
        f64::NAN
    }
}
