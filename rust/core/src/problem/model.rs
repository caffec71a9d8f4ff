//! A model bound to its rows of data. It has one part, or one for each kind of row.

mod differences;
mod evaluator;
mod jacobian;
mod noise;

pub(crate) use evaluator::Evaluator;
pub use evaluator::evaluate;
pub(crate) use jacobian::EXACT_RANK_THRESHOLD;

use crate::error::{check_length, check_size};
use crate::expression::{Expression, MAX_PARAMETERS};
use crate::{Error, Result};

/// A model that is known only by its values.
pub trait Function: Sync {
    fn values(&self, parameters: &[f64], out: &mut [f64]) -> Result<()>;

    /// The derivatives, a column for each parameter, or `None` to have them found by differences.
    fn jacobian(&self, _parameters: &[f64]) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }
}

#[derive(Clone)]
pub enum Source<'a> {
    Compiled { expression: &'a Expression, columns: Vec<&'a [f64]> },
    Callback(&'a dyn Function),
}

#[derive(Clone)]
pub struct Part<'a> {
    pub source: Source<'a>,
    /// Which of the model's parameters each of the source's is.
    pub parameters: Vec<usize>,
    /// Which of the model's rows it gives, if not all of them.
    pub rows: Option<&'a [usize]>,
}

#[derive(Clone)]
pub struct Model<'a> {
    pub(crate) parts: Vec<Part<'a>>,
    rows: usize,
    parameters: usize,
}

impl<'a> Model<'a> {
    pub fn new(parts: Vec<Part<'a>>, rows: usize, parameters: usize) -> Result<Self> {
        check_size("the number of parameters", parameters, MAX_PARAMETERS)?;
        let mut covered = 0;
        for part in &parts {
            let count = part.rows.map_or(rows, <[usize]>::len);
            covered += count;
            if part.parameters.iter().any(|&j| j >= parameters) || part.rows.unwrap_or(&[]).iter().any(|&i| i >= rows) {
                return Err(Error::Invalid("a part of the model names a parameter or row that does not exist".into()));
            }
            if let Source::Compiled { expression, columns } = &part.source {
                check_length("the list of a part's parameters", expression.parameters(), part.parameters.len())?;
                check_length("the list of data columns", expression.columns(), columns.len())?;
                columns.iter().try_for_each(|column| check_length("a data column", count, column.len()))?;
            }
        }
        check_length("the list of the parts' rows", rows, covered)?;
        Ok(Self { parts, rows, parameters })
    }

    /// The model of one expression on every row.
    pub fn compiled(expression: &'a Expression, columns: Vec<&'a [f64]>, rows: usize) -> Result<Self> {
        let count = expression.parameters();
        let part =
            Part { source: Source::Compiled { expression, columns }, parameters: (0..count).collect(), rows: None };
        Self::new(vec![part], rows, count)
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn parameters(&self) -> usize {
        self.parameters
    }

    /// The expression and its columns, if the model is just that.
    #[inline]
    pub(crate) fn single(&self) -> Option<(&'a Expression, &[&'a [f64]])> {
        match &self.parts[..] {
            [Part { source: Source::Compiled { expression, columns }, parameters, rows: None }] => {
                parameters.iter().copied().eq(0..self.parameters).then_some((*expression, columns))
            }
            _ => None,
        }
    }

    pub(crate) fn has_callback(&self) -> bool {
        self.parts.iter().any(|part| matches!(part.source, Source::Callback(_)))
    }

    fn is_linear_in(&self, chosen: &[bool]) -> bool {
        self.parts.iter().all(|part| match part.source {
            Source::Compiled { expression, .. } => expression.is_linear_in(|k| chosen[part.parameters[k]]),
            Source::Callback(_) => !part.parameters.iter().any(|&j| chosen[j]),
        })
    }

    /// Marks as many of the `free` parameters as enter linearly together. Those that are `wanted` have first claim.
    pub fn linear_parameters(&self, free: &[usize], wanted: impl Fn(usize) -> bool) -> Vec<bool> {
        let mut chosen = vec![false; self.parameters];
        for &j in free {
            chosen[j] = true;
        }
        if !self.is_linear_in(&chosen) {
            chosen.fill(false);
            for &j in free.iter().filter(|&&j| wanted(j)).chain(free.iter().filter(|&&j| !wanted(j))) {
                chosen[j] = true;
                chosen[j] = self.is_linear_in(&chosen);
            }
        }
        free.iter().map(|&j| chosen[j]).collect()
    }
}
