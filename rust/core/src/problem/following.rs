//! Errors whose sizes follow the fitted curve.

use super::Model;
use crate::error::check_length;
use crate::variances::Noise;
use crate::{Error, Problem, Result};

#[derive(Clone, Copy)]
pub enum Following<'a> {
    /// Each reading's sigma, as a model with no parameters whose first column is the curve. The problem's own sigma
    /// only marks what is missing.
    Sigma(&'a Model<'a>),
    /// Which sources of the problem's budget are stated as fractions of the curve.
    Fractions(&'a [bool]),
}

impl Following<'_> {
    pub(crate) fn has_callback(self) -> bool {
        matches!(self, Following::Sigma(function) if function.has_callback())
    }

    pub(super) fn check(self, problem: &Problem) -> Result<()> {
        match (self, problem.noise) {
            (Following::Sigma(function), None)
                if matches!(problem.whitening, super::Whitening::Independent(_))
                    && matches!(&function.parts[..], [part] if !part.columns.is_empty())
                    && function.parameters() == 0 =>
            {
                check_length("the function for sigma", problem.y.len(), function.rows())
            }
            (Following::Fractions(flags), Some(noise @ Noise::Budget(_))) if problem.variances.is_none() => {
                check_length("the list of fractional sources", noise.count(), flags.len())
            }
            _ => Err(Error::Invalid("only independent errors, or a budget's sources, can follow the curve".into())),
        }
    }
}
