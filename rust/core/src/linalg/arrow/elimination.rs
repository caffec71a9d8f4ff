//! Eliminating the local parameters of an arrow, which leaves a problem in the shared ones alone.

use std::sync::Arc;

use super::{Arrow, GroupRows, Pattern, SharedRows, load};
use crate::Watch;
use crate::inference::CovarianceFactor;
use crate::linalg::{Pivoted, Triangle};

#[derive(Default)]
struct EliminatedStrip {
    entries: Vec<f64>,
    ranks: Vec<usize>,
}

/// Each group has rows [F K k]. F is the factor of its covariance while the shared parameters are held, laid out as a
/// [`CovarianceFactor`], and k − K·s is its best step when they move by s.
#[derive(Default)]
pub(crate) struct Elimination {
    pub pattern: Arc<Pattern>,
    strips: Vec<EliminatedStrip>,
    pub shared: Triangle,
}

impl Elimination {
    /// A parameter that is `held` takes the step that this gives. Each other one has a row with its `damping`.
    /// Returns false if it was told to stop.
    pub fn run(
        &mut self,
        arrow: &Arrow,
        held: impl Fn(usize) -> Option<f64> + Sync,
        damping: impl Fn(usize) -> f64 + Sync,
        watch: &dyn Watch,
    ) -> bool {
        let shared = arrow.shared.size;
        self.pattern = Arc::clone(&arrow.pattern);
        self.strips.resize_with(arrow.strips.len(), EliminatedStrip::default);
        let mut passed_on: Vec<_> = self.strips.iter().map(|_| SharedRows::new(arrow.level, shared)).collect();
        let jobs = self.strips.iter_mut().zip(&mut passed_on).enumerate();
        let done = arrow.context(watch).share(
            jobs,
            || Ok(Room::default()),
            |room, (strip, (out, passed_on))| {
                out.entries.clear();
                out.ranks.clear();
                for (rows, threshold) in arrow.groups_of(strip) {
                    load(&mut room.own, rows, threshold, |row| {
                        rows.last(row) - rows.own_product(row, |j| held(j).unwrap_or(0.0))
                    });
                    room.factor(rows, shared, |j| held(j).is_none(), &damping);
                    room.write(shared, out, passed_on);
                }
                passed_on.settle();
                Ok(())
            },
        );
        self.shared.clone_from(&arrow.shared);
        if !passed_on.iter().all(SharedRows::is_empty) {
            let mut all = SharedRows::new(arrow.level, shared);
            for rows in passed_on {
                all.merge(rows);
            }
            all.add_triangle(&arrow.shared);
            all.write_to(&mut self.shared);
            self.shared.chi2 = arrow.chi2;
            self.shared.measure_against(&arrow.shared.norms);
        }
        done.is_ok()
    }

    /// Each with its rank.
    pub fn groups(&self) -> impl Iterator<Item = (GroupRows<'_>, usize)> {
        self.strips.iter().enumerate().flat_map(|(strip, EliminatedStrip { entries, ranks })| {
            self.pattern.split(strip, entries, self.shared.size + 1).zip(ranks.iter().copied())
        })
    }
}

/// For one group at a time.
#[derive(Default)]
struct Room {
    own: Triangle,
    pivoted: Pivoted,
    covariance: CovarianceFactor,
    solved: Vec<f64>,
}

impl Room {
    fn factor(
        &mut self,
        rows: GroupRows,
        shared: usize,
        is_free: impl Fn(usize) -> bool,
        damping: impl Fn(usize) -> f64,
    ) {
        let Self { own, pivoted, .. } = self;
        let side = |row: usize, column: usize| rows.shared(row).get(column).copied().unwrap_or_else(|| own.z(row));
        pivoted.load(own, |k| is_free(rows.locals[k]), |k| damping(rows.locals[k]), shared + 1, side);
        pivoted.reflect(own.size, own.rank_threshold, &());
    }

    fn write(&mut self, shared: usize, out: &mut EliminatedStrip, passed_on: &mut SharedRows) {
        let Self { own, pivoted, covariance, solved } = self;
        let size = own.size;
        if covariance.size != size {
            *covariance = CovarianceFactor::new(size);
        }
        covariance.take_from(pivoted, own.rank_threshold, &());
        out.ranks.push(covariance.rank);
        let (first, width) = (out.entries.len(), size + shared + 1);
        out.entries.resize(first + size * width, 0.0);
        let entries = &mut out.entries[first..];
        (0..size).for_each(|row| entries[row * width..][..size].copy_from_slice(covariance.row(row)));
        for side in 0..=shared {
            solved.clear();
            solved.resize(size, 0.0);
            pivoted.solve_side(side, solved);
            solved.iter().enumerate().for_each(|(row, &value)| entries[row * width + size + side] = value);
        }
        for row in 0..pivoted.unexplained(0).len() {
            passed_on.next_row().iter_mut().enumerate().for_each(|(side, out)| *out = pivoted.unexplained(side)[row]);
        }
    }
}
