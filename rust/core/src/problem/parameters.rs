//! Where the parameters may go, and where they begin.

use crate::error::check_length;
use crate::{Error, Result};

/// Limits on every parameter. Both lists are empty if there are none.
#[derive(Clone, Copy, Default)]
pub struct Bounds<'a> {
    pub lower: &'a [f64],
    pub upper: &'a [f64],
}

impl Bounds<'_> {
    #[inline]
    pub fn of(&self, parameter: usize) -> (f64, f64) {
        if self.lower.is_empty() {
            (f64::NEG_INFINITY, f64::INFINITY)
        } else {
            (self.lower[parameter], self.upper[parameter])
        }
    }

    pub(crate) fn check(&self, parameters: usize) -> Result<()> {
        if !self.lower.is_empty() {
            check_length("the list of lower bounds", parameters, self.lower.len())?;
        }
        check_length("the list of upper bounds", self.lower.len(), self.upper.len())?;
        if self.lower.iter().zip(self.upper).all(|(lower, upper)| lower <= upper) {
            Ok(())
        } else {
            Err(Error::Invalid("a lower bound is above its upper bound".into()))
        }
    }
}

/// The parameters for which other starts are looked for. Fixed ones never are, and linear ones are solved for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Searched {
    None,
    Unknown,
    All,
}

#[derive(Clone, Copy)]
pub struct Search<'a> {
    pub over: Searched,
    /// The variables that a callback reads, which say how large its parameters may be.
    pub variables: &'a [&'a [f64]],
    /// Whether it ends at the first good fit and lists no other minima, as in a batch.
    pub is_brief: bool,
}

impl Search<'_> {
    pub const NONE: Self = Self { over: Searched::None, variables: &[], is_brief: false };
}

/// Where a fit begins. The flags go by parameter, and a missing flag is false.
#[derive(Clone, Copy)]
pub struct Start<'a> {
    pub values: &'a [f64],
    pub fixed: &'a [bool],
    /// Values that are only placeholders. Those that enter linearly are solved for first.
    pub unknown: &'a [bool],
    /// Whether the values come from a fit of nearly the same problem, so that no simpler fit need lead the way, and no
    /// other valley is looked for.
    pub is_warm: bool,
    pub search: Search<'a>,
}

impl<'a> Start<'a> {
    pub fn at(values: &'a [f64]) -> Self {
        Self { values, fixed: &[], unknown: &[], is_warm: false, search: Search::NONE }
    }

    pub fn warm(values: &'a [f64], fixed: &'a [bool]) -> Self {
        Self { values, fixed, unknown: &[], is_warm: true, search: Search::NONE }
    }

    pub fn is_fixed(&self, parameter: usize) -> bool {
        self.fixed.get(parameter) == Some(&true)
    }

    pub fn is_unknown(&self, parameter: usize) -> bool {
        self.unknown.get(parameter) == Some(&true)
    }

    /// Whether the caller gave every value. If any was guessed, `unknown` has a flag for each.
    pub fn is_all_given(&self) -> bool {
        self.unknown.is_empty()
    }

    pub(crate) fn is_searched(&self, parameter: usize) -> bool {
        self.search.over == Searched::All || (self.search.over == Searched::Unknown && self.is_unknown(parameter))
    }

    pub fn free(&self) -> Vec<usize> {
        (0..self.values.len()).filter(|&j| !self.is_fixed(j)).collect()
    }
}
