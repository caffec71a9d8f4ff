//! Errors that drift: V = scale·uᵢuⱼ·exp(−|tᵢ − tⱼ|/length).
//!
//! In order of time, an error depends on those before it only through the last. So all the work is linear in the data.

use nalgebra::DMatrix;

use super::{Whiten, Whitening};
use crate::error::check_length;
use crate::{Error, Result, all_finite};

/// The places of its two variances.
pub(super) const SCALE: usize = 0;
pub(super) const LENGTH: usize = 1;

/// A length this many times shorter than the least gap leaves no correlation above 10⁻⁵, and is as good as zero.
const GAPS_IN_NO_LENGTH: f64 = 12.0;

pub struct Autocorrelated {
    times: Vec<f64>,
    sigma: Option<Vec<f64>>,
    /// The rows in order of time.
    order: Vec<usize>,
    /// In that order, the time since the row before. It is infinite for the first.
    gaps: Vec<f64>,
    /// If it is not to be estimated.
    pub(super) known_length: Option<f64>,
}

/// How one error follows from the one before: `kept` times that, plus `fresh` times a new error of unit size.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub kept: f64,
    pub fresh: f64,
    /// The derivative of `kept` by the length.
    pub slope: f64,
}

impl Link {
    fn new(gap: f64, length: f64) -> Self {
        /// Beyond so many lengths a correlation is far below rounding, and would only bring slow subnormal numbers.
        const FORGOTTEN: f64 = 80.0;
        let lengths = gap / length;
        if lengths > FORGOTTEN {
            return Self { kept: 0.0, fresh: 1.0, slope: 0.0 };
        }
        let lost = -(-lengths).exp_m1();
        let kept = 1.0 - lost;
        Self { kept, fresh: (lost * (1.0 + kept)).sqrt(), slope: kept * lengths / length }
    }
}

impl Autocorrelated {
    pub fn new(times: &[f64], sigma: Option<&[f64]>, known_length: Option<f64>) -> Result<Self> {
        check_length("sigma", times.len(), sigma.map_or(times.len(), <[f64]>::len))?;
        let mut order: Vec<usize> = (0..times.len()).collect();
        order.sort_unstable_by(|&a, &b| times[a].total_cmp(&times[b]));
        let between = order.windows(2).map(|pair| times[pair[1]] - times[pair[0]]);
        let gaps: Vec<f64> = [f64::INFINITY].into_iter().chain(between).collect();
        if times.is_empty() || !all_finite(times) || !all_finite(&gaps[1..]) || gaps.contains(&0.0) {
            return Err(Error::Invalid("autocorrelated errors need times that are finite and all differ".into()));
        }
        Ok(Self { times: times.to_vec(), sigma: sigma.map(<[f64]>::to_vec), order, gaps, known_length })
    }

    /// The same with other times or another sigma.
    pub(super) fn with_data(&self, times: Option<&[f64]>, sigma: Option<&[f64]>) -> Result<Self> {
        Self::new(times.unwrap_or(&self.times), sigma.or(self.sigma.as_deref()), self.known_length)
    }

    pub(super) fn rows(&self) -> usize {
        self.order.len()
    }

    pub(crate) fn sigma(&self) -> Option<Vec<f64>> {
        self.sigma.clone()
    }

    /// The longest length that is tried.
    pub(super) fn span(&self) -> f64 {
        self.times[self.order[self.rows() - 1]] - self.times[self.order[0]]
    }

    /// The shortest, which stands for zero.
    pub(super) fn least_length(&self) -> f64 {
        self.gaps.iter().copied().fold(f64::INFINITY, f64::min) / GAPS_IN_NO_LENGTH
    }

    /// Puts the rows in order of time, and divides them by sigma.
    pub(super) fn arrange(&self, matrix: &DMatrix<f64>) -> DMatrix<f64> {
        DMatrix::from_fn(self.rows(), matrix.ncols(), |place, column| {
            let row = self.order[place];
            matrix[(row, column)] / self.sigma.as_ref().map_or(1.0, |sigma| sigma[row])
        })
    }

    pub(super) fn whitener(&self, variances: &[f64]) -> Chain<'_> {
        let mut links: Vec<Link> = Vec::with_capacity(self.rows());
        for (place, &gap) in self.gaps.iter().enumerate() {
            let is_as_before = place > 0 && gap == self.gaps[place - 1];
            links.push(if is_as_before { links[place - 1] } else { Link::new(gap, variances[LENGTH]) });
        }
        Chain { noise: self, scale: variances[SCALE], links }
    }
}

/// The errors at one scale and length.
pub(super) struct Chain<'a> {
    noise: &'a Autocorrelated,
    pub scale: f64,
    pub links: Vec<Link>,
}

impl Chain<'_> {
    /// Whitens a matrix that is already arranged.
    pub fn whiten_arranged(&self, mut matrix: DMatrix<f64>) -> DMatrix<f64> {
        let deviation = self.scale.sqrt();
        for column in matrix.as_mut_slice().chunks_exact_mut(self.links.len()) {
            let mut before = 0.0;
            for (entry, link) in column.iter_mut().zip(&self.links) {
                let own = *entry;
                *entry = (own - link.kept * before) / (link.fresh * deviation);
                before = own;
            }
        }
        matrix
    }

    /// Without the part that comes from sigma.
    pub fn log_determinant_arranged(&self) -> f64 {
        let of_runs = self.links.chunk_by(|a, b| a.fresh == b.fresh).map(|run| run.len() as f64 * run[0].fresh.ln());
        self.links.len() as f64 * self.scale.ln() + 2.0 * of_runs.sum::<f64>()
    }
}

impl Whiten for Chain<'_> {
    fn rows(&self) -> usize {
        self.links.len()
    }

    fn whiten(&self, matrix: DMatrix<f64>) -> DMatrix<f64> {
        self.whiten_arranged(self.noise.arrange(&matrix))
    }

    fn log_determinant(&self) -> f64 {
        let of_sigma = self.noise.sigma.as_deref().map_or(0.0, |sigma| Whitening::Independent(sigma).log_determinant());
        self.log_determinant_arranged() + of_sigma
    }
}
