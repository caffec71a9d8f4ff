//! A model bound to its rows of data. It has one part, or one for each kind of row.

use std::borrow::Cow;

use super::users::Users;
use crate::error::{check_length, check_size};
use crate::expression::Expression;
use crate::stages::Stages;
use crate::{Error, Result};

/// The most parameters of all the parts together.
pub const MAX_MODEL_PARAMETERS: usize = 5_000_000;
/// With more parts than this, keeping a machine for each would take more room than their data.
const MANY_PARTS: usize = 2048;

/// A model that is known only by its values. It is given its part's columns, since they may differ from call to call.
pub trait Callback: Sync {
    fn values(&self, parameters: &[f64], columns: &[&[f64]], out: &mut [f64]) -> Result<()>;

    /// The derivatives, a column for each parameter, or `None` to have them found by differences.
    fn jacobian(&self, _parameters: &[f64], _columns: &[&[f64]]) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }
}

/// A callback as a function of its parameters alone.
#[derive(Clone, Copy)]
pub(crate) struct Function<'a> {
    pub callback: &'a dyn Callback,
    pub columns: &'a [&'a [f64]],
}

impl Function<'_> {
    pub fn values(&self, parameters: &[f64], out: &mut [f64]) -> Result<()> {
        self.callback.values(parameters, self.columns, out)
    }

    pub fn jacobian(&self, parameters: &[f64]) -> Result<Option<Vec<f64>>> {
        self.callback.jacobian(parameters, self.columns)
    }
}

#[derive(Clone, Copy)]
pub enum Source<'a> {
    Compiled(&'a Expression),
    Staged(&'a Stages),
    Callback(&'a dyn Callback),
}

/// A column of a part that holds a variable with errors.
#[derive(Clone, Copy)]
pub struct MovingColumn {
    pub column: usize,
    /// Its place in the problem's errors in x.
    pub variable: usize,
}

/// One term of a problem: a source on some rows, with its map of parameters.
#[derive(Clone)]
pub struct Part<'a> {
    pub source: Source<'a>,
    pub columns: Vec<&'a [f64]>,
    pub moving: &'a [MovingColumn],
    /// Which of the model's parameters each of the source's is.
    pub parameters: Vec<usize>,
    /// Which of the model's rows it gives, if not all of them.
    pub rows: Option<&'a [usize]>,
}

impl Part<'_> {
    /// How many rows it gives of a model that has `all`.
    pub(crate) fn count(&self, all: usize) -> usize {
        self.rows.map_or(all, <[usize]>::len)
    }

    /// Its own entries of an array that has one for each of the model's rows.
    pub(crate) fn own_rows<'b>(&self, all: &'b [f64]) -> Cow<'b, [f64]> {
        self.rows.map_or(Cow::Borrowed(all), |rows| rows.iter().map(|&row| all[row]).collect())
    }

    /// The model's row for one of its own.
    #[inline]
    pub(crate) fn row(&self, own: usize) -> usize {
        self.rows.map_or(own, |rows| rows[own])
    }
}

#[derive(Clone)]
pub struct Model<'a> {
    pub(crate) parts: Vec<Part<'a>>,
    rows: usize,
    parameters: usize,
}

impl<'a> Model<'a> {
    pub fn new(parts: Vec<Part<'a>>, rows: usize, parameters: usize) -> Result<Self> {
        check_size("the number of parameters", parameters, MAX_MODEL_PARAMETERS)?;
        let mut covered = 0;
        for part in &parts {
            let count = part.count(rows);
            covered += count;
            if part.parameters.iter().any(|&j| j >= parameters) || part.rows.unwrap_or(&[]).iter().any(|&i| i >= rows) {
                return Err(Error::Invalid("a part of the model names a parameter or row that does not exist".into()));
            }
            if let Source::Compiled(expression) = part.source {
                check_length("the list of a part's parameters", expression.parameters(), part.parameters.len())?;
                check_length("the list of data columns", expression.columns(), part.columns.len())?;
                part.columns.iter().try_for_each(|column| check_length("a data column", count, column.len()))?;
            }
            if let Source::Staged(stages) = part.source {
                stages.check(part.parameters.len(), &part.columns, count)?;
            }
        }
        check_length("the list of the parts' rows", rows, covered)?;
        Ok(Self { parts, rows, parameters })
    }

    /// The model of one expression on every row.
    pub fn compiled(expression: &'a Expression, columns: Vec<&'a [f64]>, rows: usize) -> Result<Self> {
        let count = expression.parameters();
        let parameters = (0..count).collect();
        let part = Part { source: Source::Compiled(expression), columns, moving: &[], parameters, rows: None };
        Self::new(vec![part], rows, count)
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn parameters(&self) -> usize {
        self.parameters
    }

    pub(crate) fn has_many_parts(&self) -> bool {
        self.parts.len() > MANY_PARTS
    }

    pub(crate) fn users(&self) -> Users {
        Users::new(&self.parts, self.parameters)
    }

    /// One part as a model of its own rows and parameters.
    pub(crate) fn part_alone(&self, index: usize) -> Self {
        let part = &self.parts[index];
        let parameters = part.parameters.len();
        let alone = Part { columns: part.columns.clone(), parameters: (0..parameters).collect(), rows: None, ..*part };
        Self { parts: vec![alone], rows: part.count(self.rows), parameters }
    }

    /// The expression and its columns, if the model is just that.
    #[inline]
    pub(crate) fn single(&self) -> Option<(&'a Expression, &[&'a [f64]])> {
        match &self.parts[..] {
            [Part { source: Source::Compiled(expression), columns, parameters, rows: None, .. }] => {
                parameters.iter().copied().eq(0..self.parameters).then_some((*expression, columns))
            }
            _ => None,
        }
    }

    pub(super) fn check_moving_columns(&self, variables: usize) -> Result<()> {
        for part in &self.parts {
            for moving in part.moving {
                let column = part.columns.get(moving.column).filter(|_| moving.variable < variables);
                let column = column.ok_or_else(|| Error::Invalid("errors in x name a column that is absent".into()))?;
                check_length("a column with errors", part.count(self.rows), column.len())?;
            }
        }
        Ok(())
    }

    pub(crate) fn has_callback(&self) -> bool {
        self.parts.iter().any(|part| matches!(part.source, Source::Callback(_)))
    }

    pub(crate) fn is_piecewise(&self) -> bool {
        self.parts.iter().any(|part| match part.source {
            Source::Compiled(expression) => expression.is_piecewise(),
            Source::Staged(stages) => stages.is_piecewise(),
            Source::Callback(_) => false,
        })
    }

    /// For each of the `free` parameters, false if the derivative by it is known to be zero everywhere.
    pub(crate) fn have_slopes(&self, free: &[usize]) -> Vec<bool> {
        let users = self.users();
        free.iter().map(|&j| self.has_slope_in(j, users.of(j))).collect()
    }

    fn has_slope_in(&self, parameter: usize, parts: &[usize]) -> bool {
        let mut parts = parts.iter().map(|&index| &self.parts[index]);
        parts.any(|part| match (part.source, part.parameters.iter().position(|&j| j == parameter)) {
            (Source::Compiled(expression), Some(own)) => expression.has_slope_in(own),
            (Source::Staged(stages), Some(own)) => stages.has_slope_in(own),
            (_, own) => own.is_some(),
        })
    }

    fn is_linear_in(&self, chosen: &[bool], parts: impl Iterator<Item = usize>) -> bool {
        parts.map(|index| &self.parts[index]).all(|part| match part.source {
            Source::Compiled(expression) => expression.is_linear_in(|k| chosen[part.parameters[k]]),
            Source::Staged(stages) => stages.is_linear_in(|k| chosen[part.parameters[k]]),
            Source::Callback(_) => !part.parameters.iter().any(|&j| chosen[j]),
        })
    }

    /// Marks as many of the `free` parameters as enter linearly together. Those that are `wanted` have first claim.
    pub fn linear_parameters(&self, free: &[usize], wanted: impl Fn(usize) -> bool) -> Vec<bool> {
        let mut chosen = vec![false; self.parameters];
        for &j in free {
            chosen[j] = true;
        }
        if !self.is_linear_in(&chosen, 0..self.parts.len()) {
            let users = (self.parts.len() > 1).then(|| self.users());
            chosen.fill(false);
            for &j in free.iter().filter(|&&j| wanted(j)).chain(free.iter().filter(|&&j| !wanted(j))) {
                chosen[j] = true;
                let parts = users.as_ref().map_or(&[0][..], |users| users.of(j));
                chosen[j] = self.is_linear_in(&chosen, parts.iter().copied());
            }
        }
        free.iter().map(|&j| chosen[j]).collect()
    }
}
