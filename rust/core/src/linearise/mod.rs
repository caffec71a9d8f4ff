//! From a problem and some values to its linearisation. The solver sees a problem only through this.

mod by_part;
mod dense;
mod differences;
mod effective;
mod errors_in_x;
mod evaluator;
mod groups;
mod jacobian;
mod lanes;
mod noise;
mod rows;
mod shared_start;
mod stored;
mod streamed;
mod totals;

pub use by_part::{SparseTable, evaluate_by_part};
pub(crate) use dense::Dense;
pub use effective::corrections_in_x;
pub(crate) use evaluator::Evaluator;
pub use evaluator::evaluate;
pub(crate) use groups::Groups;
pub(crate) use lanes::{Lane, Lanes, next_pass, run_alone};
pub(crate) use stored::{RowWeights, residual_matrix};

use crate::inference::Covariance;
use crate::linalg::Linearisation;
use crate::{Context, Options, Problem, Result};

/// What every step of a calculation needs to know.
#[derive(Clone, Copy)]
pub(crate) struct Run<'a> {
    pub problem: &'a Problem<'a>,
    pub options: &'a Options,
    pub context: &'a Context<'a>,
}

/// What is wanted of a linearisation.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'a> {
    /// Whether the normal equations are worth trying before QR.
    pub normal_equations: bool,
    /// Above this χ², nothing else is needed.
    pub ceiling: f64,
    /// If given, only these free parameters will be moved, and the other columns may be left out.
    pub movable: Option<&'a [bool]>,
}

impl Wanted<'_> {
    pub const ALL: Self = Self { normal_equations: true, ceiling: f64::INFINITY, movable: None };
    pub const BY_QR: Self = Self { normal_equations: false, ..Self::ALL };
}

/// Linearises problems of one form: the same model, objective and free parameters, with any data and scales.
///
/// `values` has every parameter. Every other list goes by free parameter.
pub(crate) trait Lineariser {
    type Linearisation: Linearisation<Covariance = Self::Covariance>;
    type Covariance: Covariance;

    /// Room for a linearisation.
    fn allocate(&self) -> Self::Linearisation;

    /// To be called when the data are no longer those of the last call.
    fn begin(&mut self, problem: &Problem);

    /// Says whether the next linearisation is at a start that a batch shares, and returns whether it was to be.
    fn replace_at_start(&mut self, _is_at_start: bool) -> bool {
        false
    }

    /// Asks for a linearisation to be prepared together with those of the other lanes. If it returns true, the caller
    /// must wait for the [`next_pass`], and then call `linearise` with the same arguments.
    fn submit(&mut self, _run: Run, _values: &[f64], _wanted: Wanted) -> bool {
        false
    }

    /// Returns false, with only the χ² of `out` set, if that is above the ceiling. It is infinite if anything is not
    /// finite.
    fn linearise(
        &mut self,
        run: Run<'_>,
        values: &[f64],
        wanted: Wanted<'_>,
        out: &mut Self::Linearisation,
    ) -> Result<bool>;

    /// χ² without derivatives.
    fn chi2(&mut self, run: Run, values: &[f64]) -> Result<f64>;

    /// The whitened residuals of the readings that are not missing, with no loss applied.
    fn residuals(&mut self, run: Run, values: &[f64], out: &mut Vec<f64>) -> Result<()>;

    /// For a linear model, Jᵀr and χ² after `step` from `values`, with no digits lost in the residuals.
    fn exact_gradient(&mut self, run: Run, values: &[f64], step: &[f64], gradient: &mut [f64]) -> Result<f64>;

    /// The relative error of the model's values near `values`: that of the arithmetic, or a callback's own noise.
    fn measure_noise(&mut self, run: Run, values: &[f64]) -> Result<f64>;
}
