//! Which parameters are shared, and which belong to each group.

use std::ops::Range;

/// Parameters are counted among the free ones.
#[derive(Debug, Default)]
pub struct Pattern {
    pub shared: Vec<usize>,
    /// Group by group. Those of a group begin at its entry of `starts`, which has one more for the end.
    pub locals: Vec<usize>,
    pub starts: Vec<usize>,
    /// The runs of groups that one thread takes at a time. They are the same for any number of threads.
    pub(crate) strips: Vec<Range<usize>>,
}

impl Pattern {
    #[inline]
    pub fn size(&self) -> usize {
        self.shared.len() + self.locals.len()
    }

    #[inline]
    pub fn of_group(&self, group: usize) -> &[usize] {
        &self.locals[self.starts[group]..self.starts[group + 1]]
    }

    /// The local parameters of each group of a strip, with its share of `entries`: a row for each of them, which is
    /// `extra` longer than their number.
    pub(super) fn split<'a>(
        &'a self,
        strip: usize,
        mut entries: &'a [f64],
        extra: usize,
    ) -> impl Iterator<Item = GroupRows<'a>> {
        self.strips[strip].clone().map(move |group| {
            let locals = self.of_group(group);
            let width = locals.len() + extra;
            let (own, rest) = entries.split_at(locals.len() * width);
            entries = rest;
            GroupRows { locals, entries: own, width }
        })
    }
}

/// A row for each local parameter of a group: a square over those, a column for each shared one, and a last column.
#[derive(Clone, Copy)]
pub(crate) struct GroupRows<'a> {
    pub locals: &'a [usize],
    entries: &'a [f64],
    width: usize,
}

impl<'a> GroupRows<'a> {
    #[inline]
    pub fn own(self, row: usize) -> &'a [f64] {
        &self.entries[row * self.width..][..self.locals.len()]
    }

    #[inline]
    pub fn shared(self, row: usize) -> &'a [f64] {
        &self.entries[row * self.width..][self.locals.len()..self.width - 1]
    }

    #[inline]
    pub fn last(self, row: usize) -> f64 {
        self.entries[(row + 1) * self.width - 1]
    }

    /// The product of a row's square with the group's entries of a `vector` over all the free parameters.
    #[inline]
    pub fn own_product(self, row: usize, vector: impl Fn(usize) -> f64) -> f64 {
        self.own(row).iter().zip(self.locals).map(|(entry, &j)| entry * vector(j)).sum()
    }
}
