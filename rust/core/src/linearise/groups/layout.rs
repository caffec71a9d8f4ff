//! The parts of a model as the groups of an arrow.

use std::sync::Arc;

use crate::error::{check_dense, check_size};
use crate::expression::MAX_PARAMETERS;
use crate::linalg::Pattern;
use crate::problem::{Model, Part};
use crate::{Error, Result};

/// A strip has at least this many rows, and this many for each shared parameter, since it keeps a triangle of those.
const STRIP_ROWS: usize = 8192;
const STRIP_ROWS_A_PARAMETER: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Fixed,
    Local {
        group: usize,
    },
    /// With its place among the shared parameters.
    Shared(usize),
}

pub(super) struct Layout {
    pub pattern: Arc<Pattern>,
    /// By parameter of the model.
    pub roles: Vec<Role>,
    /// The model's parameter for each of the shared ones.
    pub shared: Vec<usize>,
    /// The first row of each group whose rows follow one another.
    first_rows: Vec<Option<usize>>,
}

/// A group's free parameters, by their places among those of its part: first the local ones, and then the shared.
#[derive(Default)]
pub(super) struct Slots {
    pub free: Vec<usize>,
    pub locals: usize,
    /// The place of each of its shared parameters among all those.
    pub shared: Vec<usize>,
}

impl Layout {
    /// Of the `candidates`, a free parameter is local if just one part has it.
    pub fn new(model: &Model, free: &[usize], candidates: &[usize]) -> Result<Self> {
        let mut is_candidate = vec![false; model.parameters()];
        for &j in candidates {
            *is_candidate.get_mut(j).ok_or_else(|| Error::Invalid("a local parameter does not exist".into()))? = true;
        }
        let users = model.users();
        let mut roles = vec![Role::Fixed; model.parameters()];
        let mut places = vec![0; model.parameters()];
        let mut pattern = Pattern { starts: vec![0], ..Pattern::default() };
        for (place, &j) in free.iter().enumerate() {
            places[j] = place;
            roles[j] = match users.of(j) {
                &[group] if is_candidate[j] => Role::Local { group },
                _ => Role::Shared(pattern.shared.len()),
            };
            pattern.shared.extend(matches!(roles[j], Role::Shared(_)).then_some(place));
        }
        check_size("the number of shared parameters", pattern.shared.len(), MAX_PARAMETERS)?;
        let least_rows = STRIP_ROWS.max(STRIP_ROWS_A_PARAMETER * pattern.shared.len());
        let (mut first, mut rows) = (0, 0);
        for (group, part) in model.parts.iter().enumerate() {
            let locals = part.parameters.iter().filter(|&&j| roles[j] == Role::Local { group });
            pattern.locals.extend(locals.map(|&j| places[j]));
            pattern.starts.push(pattern.locals.len());
            rows += part.count(model.rows());
            if rows >= least_rows || group + 1 == model.parts.len() {
                pattern.strips.push(first..group + 1);
                (first, rows) = (group + 1, 0);
            }
        }
        check_dense(pattern.locals.len(), pattern.shared.len() + 1)?;
        let shared = pattern.shared.iter().map(|&place| free[place]).collect();
        Ok(Self { pattern: Arc::new(pattern), roles, shared, first_rows: model.parts.iter().map(first_row).collect() })
    }

    pub fn find_slots(&self, part: &Part, slots: &mut Slots) {
        let roles = || part.parameters.iter().map(|&j| self.roles[j]).enumerate();
        slots.free.clear();
        slots.shared.clear();
        slots.free.extend(roles().filter(|(_, role)| matches!(role, Role::Local { .. })).map(|(slot, _)| slot));
        slots.locals = slots.free.len();
        for (slot, role) in roles() {
            if let Role::Shared(place) = role {
                slots.free.push(slot);
                slots.shared.push(place);
            }
        }
    }

    /// A group's entries of an array that has one for each of the model's rows. They are copied to `room` if need be.
    #[inline]
    pub fn own_rows<'a>(&self, model: &Model, group: usize, all: &'a [f64], room: &'a mut Vec<f64>) -> &'a [f64] {
        let part = &model.parts[group];
        if let Some(first) = self.first_rows[group] {
            return &all[first..][..part.count(model.rows())];
        }
        room.clear();
        room.extend(part.rows.unwrap_or_default().iter().map(|&row| all[row]));
        room
    }
}

fn first_row(part: &Part) -> Option<usize> {
    let rows = part.rows.unwrap_or_default();
    let first = rows.first().copied().unwrap_or(0);
    rows.iter().zip(first..).all(|(&row, next)| row == next).then_some(first)
}
