//! Everything that can go wrong in the core.

/// Why a calculation could not be done.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{what} has {actual} entries where {expected} are needed")]
    Length { what: &'static str, expected: usize, actual: usize },
    #[error("{0}")]
    Invalid(String),
    #[error("{what} would be {size}, over the limit of {limit}")]
    TooLarge { what: &'static str, size: usize, limit: usize },
    #[error("the covariance matrix is not positive definite: it fails at datum {datum}")]
    NotPositiveDefinite { datum: usize },
    /// The data say nothing about these variances, or cannot tell them apart.
    #[error("the variances {0:?} cannot be determined")]
    Indeterminate(Vec<usize>),
    /// The estimator has no solution. `variance` is the one at fault, where one is.
    #[error("{reason}")]
    NoSolution { reason: &'static str, variance: Option<usize> },
    /// The squares of the variances cannot be held.
    #[error("they are beyond the range of doubles in these units")]
    OutOfRange,
    /// An error from the caller's own code, such as a callback or an interrupt, carried through unchanged.
    #[error(transparent)]
    External(Box<dyn std::error::Error + Send + Sync>),
}

pub type Result<T> = std::result::Result<T, Error>;

/// The most entries of any dense matrix: 3.2 GB.
pub const MAX_DENSE_ENTRIES: usize = 400_000_000;

pub(crate) fn check_length(what: &'static str, expected: usize, actual: usize) -> Result<()> {
    if expected == actual { Ok(()) } else { Err(Error::Length { what, expected, actual }) }
}

pub(crate) fn check_size(what: &'static str, size: usize, limit: usize) -> Result<()> {
    if size <= limit { Ok(()) } else { Err(Error::TooLarge { what, size, limit }) }
}

pub(crate) fn check_dense(rows: usize, columns: usize) -> Result<()> {
    check_size("the number of entries in a dense matrix", rows.saturating_mul(columns), MAX_DENSE_ENTRIES)
}
