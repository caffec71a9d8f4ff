//! A linearised problem whose rows come in groups, each with parameters of its own beside some that are shared.
//!
//! The triangular factor of such a Jacobian is an arrow: rows [R T z] for each group, and below them one triangle in
//! the shared parameters. Every operation on it is linear in the number of groups.

mod elimination;
mod pattern;
mod shared_rows;
mod step;

use std::sync::Arc;

pub(crate) use elimination::Elimination;
use pattern::GroupRows;
pub use pattern::Pattern;
pub(crate) use shared_rows::SharedRows;

use super::{Linearisation, Step, StepRules, Triangle, add_scaled, dot};
use crate::inference::ArrowCovariance;
use crate::vector::Level;
use crate::{Context, Watch};
use step::Workspace;

/// A rank threshold that no column passes.
pub(crate) const NO_RANK: f64 = 2.0;

/// The factored rows of a run of groups.
#[derive(Clone, Default)]
pub(crate) struct Strip {
    /// [R T z] by rows, group after group.
    entries: Vec<f64>,
    /// The rank threshold of each group.
    thresholds: Vec<f64>,
}

/// The rows of one group, with its local columns already triangular.
pub(crate) struct Factored<'a, Entry> {
    pub locals: usize,
    /// Which of the shared parameters its other columns are. After them come the residuals.
    pub shared: &'a [usize],
    pub rank_threshold: f64,
    pub entry: Entry,
}

impl Strip {
    pub fn clear(&mut self) {
        self.entries.clear();
        self.thresholds.clear();
    }

    /// Keeps a row for each local parameter of the next group, and passes on the `others`.
    #[inline]
    pub fn push(
        &mut self,
        group: &Factored<impl Fn(usize, usize) -> f64>,
        others: impl Iterator<Item = usize>,
        all_shared: usize,
        passed_on: &mut SharedRows,
    ) {
        let Factored { locals, shared, entry, .. } = group;
        let spread = |row: usize, out: &mut [f64]| {
            shared.iter().zip(*locals..).for_each(|(&place, column)| out[place] = entry(row, column));
            out[all_shared] = entry(row, locals + shared.len());
        };
        for row in 0..*locals {
            self.entries.extend((0..*locals).map(|column| entry(row, column)));
            let first = self.entries.len();
            self.entries.resize(first + all_shared + 1, 0.0);
            spread(row, &mut self.entries[first..]);
        }
        others.for_each(|row| spread(row, passed_on.next_row()));
        self.thresholds.push(group.rank_threshold);
    }
}

#[derive(Clone)]
pub(crate) struct Arrow {
    pattern: Arc<Pattern>,
    level: Level,
    threads: usize,
    pub strips: Vec<Strip>,
    /// Its norms are those of the whole columns, so that a column which the groups explain counts as dependent.
    shared: Triangle,
    norms: Vec<f64>,
    pub chi2: f64,
    is_well_conditioned: bool,
}

impl Arrow {
    pub fn new(pattern: Arc<Pattern>, level: Level, threads: usize) -> Self {
        Self {
            level,
            threads,
            strips: vec![Strip::default(); pattern.strips.len()],
            shared: Triangle::new(pattern.shared.len()),
            norms: vec![0.0; pattern.size()],
            chi2: f64::NAN,
            is_well_conditioned: true,
            pattern,
        }
    }

    /// Completes it, once the strips are filled, with what they have passed on. Returns whether it is finite.
    pub fn complete(&mut self, passed_on: SharedRows) -> bool {
        passed_on.write_to(&mut self.shared);
        let mut norms = std::mem::take(&mut self.norms);
        let mut squares: Vec<f64> = self.shared.norms.iter().map(|norm| norm * norm).collect();
        let mut own = Triangle::default();
        let mut is_well_conditioned = true;
        for (rows, threshold) in (0..self.strips.len()).flat_map(|strip| self.groups_of(strip)) {
            load(&mut own, rows, threshold, |row| rows.last(row));
            is_well_conditioned &= own.is_well_conditioned;
            for (row, &j) in rows.locals.iter().enumerate() {
                norms[j] = own.norms[row];
                squares.iter_mut().zip(rows.shared(row)).for_each(|(square, entry)| *square += entry * entry);
            }
        }
        self.pattern.shared.iter().zip(&squares).for_each(|(&j, square)| norms[j] = square.sqrt());
        self.norms = norms;
        self.shared.rank_threshold = self.shared_threshold();
        self.shared.chi2 = self.chi2;
        self.shared.measure_against(&self.gather_shared(&self.norms));
        self.is_well_conditioned = is_well_conditioned && self.shared.is_well_conditioned;
        self.chi2.is_finite() && super::all_finite(&self.norms)
    }

    /// A combination that is lost in a callback's noise in only some of the groups is determined by the others.
    fn shared_threshold(&self) -> f64 {
        /// No function that is free of noise has a higher threshold.
        const SMOOTH: f64 = 1e-7;
        let thresholds = || self.strips.iter().flat_map(|strip| strip.thresholds.iter().copied());
        let usual = || thresholds().filter(|&threshold| threshold < NO_RANK);
        usual().reduce(f64::min).unwrap_or(SMOOTH).max(usual().fold(0.0, f64::max).min(SMOOTH))
    }

    fn context<'a>(&self, watch: &'a dyn Watch) -> Context<'a> {
        Context { level: self.level, threads: self.threads, watch }
    }

    /// Each with its rank threshold.
    fn groups_of(&self, strip: usize) -> impl Iterator<Item = (GroupRows<'_>, f64)> {
        let Strip { entries, thresholds } = &self.strips[strip];
        self.pattern.split(strip, entries, self.shared.size + 1).zip(thresholds.iter().copied())
    }

    fn groups(&self) -> impl Iterator<Item = GroupRows<'_>> {
        (0..self.strips.len()).flat_map(|strip| self.groups_of(strip)).map(|(rows, _)| rows)
    }

    fn gather_shared<T: Copy>(&self, all: &[T]) -> Vec<T> {
        self.pattern.shared.iter().map(|&j| all[j]).collect()
    }

    fn measure(&self, change: &[f64]) -> Effect {
        let shared = self.gather_shared(change);
        let mut effect = Effect { square: 0.0, reduction: 0.0 };
        let mut include = |image: f64, z: f64| {
            effect.square += image * image;
            effect.reduction += image * (2.0 * z - image);
        };
        for rows in self.groups() {
            for row in 0..rows.locals.len() {
                include(rows.own_product(row, |j| change[j]) + dot(rows.shared(row), &shared), rows.last(row));
            }
        }
        (0..shared.len()).for_each(|row| include(self.shared.image(shared.len(), row, &shared), self.shared.z(row)));
        effect
    }
}

/// What a change of the parameters does: ‖J·change‖², and the fall of χ² that it promises.
struct Effect {
    square: f64,
    reduction: f64,
}

/// Makes `triangle` a group's problem in its own parameters, with the right-hand side `z`.
#[inline]
fn load(triangle: &mut Triangle, rows: GroupRows, rank_threshold: f64, z: impl Fn(usize) -> f64) {
    triangle.rank_threshold = rank_threshold;
    triangle.set_rows(rows.locals.len(), |row| (rows.own(row), z(row)));
}

impl Linearisation for Arrow {
    type Workspace = Workspace;
    type Covariance = ArrowCovariance;

    fn chi2(&self) -> f64 {
        self.chi2
    }

    fn norms(&self) -> &[f64] {
        &self.norms
    }

    fn is_well_conditioned(&self) -> bool {
        self.is_well_conditioned
    }

    fn gradient(&self, out: &mut [f64]) {
        let mut shared = vec![0.0; self.shared.size];
        self.shared.gradient(&mut shared);
        out.fill(0.0);
        for rows in self.groups() {
            for row in 0..rows.locals.len() {
                rows.locals.iter().zip(rows.own(row)).for_each(|(&j, entry)| out[j] += entry * rows.last(row));
                add_scaled(&mut shared, rows.last(row), rows.shared(row));
            }
        }
        self.pattern.shared.iter().zip(shared).for_each(|(&j, entry)| out[j] = entry);
    }

    fn set_gradient(&mut self, gradient: &[f64]) {
        let mut shared = self.gather_shared(gradient);
        let mut own = Triangle::default();
        for strip in 0..self.strips.len() {
            let mut entries = Vec::with_capacity(self.strips[strip].entries.len());
            for (rows, threshold) in self.groups_of(strip) {
                load(&mut own, rows, threshold, |_| 0.0);
                own.set_gradient(&rows.locals.iter().map(|&j| gradient[j]).collect::<Vec<_>>());
                for row in 0..own.size {
                    entries.extend(rows.own(row).iter().chain(rows.shared(row)).chain(&[own.z(row)]));
                    add_scaled(&mut shared, -own.z(row), rows.shared(row));
                }
            }
            self.strips[strip].entries = entries;
        }
        self.shared.set_gradient(&shared);
    }

    fn length_of(&self, vector: &[f64]) -> f64 {
        self.measure(vector).square.sqrt()
    }

    fn step(&self, rules: &StepRules, workspace: &mut Workspace, step: &mut Step, watch: &dyn Watch) {
        workspace.step(self, rules, step, watch);
    }

    fn solve_normal(workspace: &mut Workspace, vector: &[f64], out: &mut [f64]) -> f64 {
        workspace.solve_normal(vector, out)
    }

    /// An arrow always comes from reflections, so no inflation calls for another factorisation.
    fn invert(&self, covariance: &mut ArrowCovariance, watch: &dyn Watch) -> f64 {
        self.reveal_rank(&mut Workspace::default(), covariance, watch);
        1.0
    }

    fn reveal_rank(&self, _: &mut Workspace, covariance: &mut ArrowCovariance, watch: &dyn Watch) {
        let mut elimination = Elimination::default();
        if elimination.run(self, |_| None, |_| 0.0, watch) {
            covariance.set(&elimination, watch);
        }
    }
}
