//! The linearisation in which each part of the model is a group with parameters of its own: an arrow.

mod basis;
mod layout;
mod single;

use std::sync::Arc;

use super::jacobian::EXACT_RANK_THRESHOLD;
use super::{Lineariser, Run, Wanted};
use crate::inference::ArrowCovariance;
use crate::linalg::{Arrow, Factored, NO_RANK, Pattern, SharedRows, Strip, Triangle, add_scaled};
use crate::problem::Whitening;
use crate::vector::Level;
use crate::{Context, Error, Problem, Result};
use basis::{Basis, Family, Projection};
use layout::{Layout, Role};
use single::{Posed, Single, Whole};

pub(crate) struct Groups {
    layout: Layout,
    level: Level,
    threads: usize,
    /// Whether the groups have been compared since the data last changed, and those that were found alike.
    is_compared: bool,
    family: Option<Family>,
    /// By group, whether its local parameters count as undetermined, whatever their columns. It may be empty.
    pub lost: Vec<bool>,
}

/// What the groups of one strip work with.
#[derive(Default)]
struct Room {
    single: Single,
    projection: Projection,
    triangle: Triangle,
}

/// A basis, and the groups that it serves.
struct Common<'a> {
    basis: Basis,
    family: &'a Family,
}

impl Common<'_> {
    fn serves(&self, whole: &Whole, group: usize) -> bool {
        self.family.is_member[group] && whole.priors_of(group).next().is_none()
    }
}

/// What a strip adds to a linearisation.
struct Linearised<'a> {
    strip: &'a mut Strip,
    passed_on: SharedRows,
    chi2: f64,
}

/// What a strip adds to an exact gradient.
#[derive(Clone)]
struct Gradient {
    local: Vec<f64>,
    shared: Vec<f64>,
    chi2: f64,
}

impl Groups {
    /// Of the `candidates`, a free parameter is local if just one part has it.
    pub fn new(problem: &Problem, free: &[usize], candidates: &[usize], context: &Context) -> Result<Self> {
        if problem.is_correlated() {
            return Err(Error::Invalid("correlated data cannot be fitted group by group".into()));
        }
        // A callback needs its caller's lock, and other threads would only queue for it.
        let threads = if problem.model.has_callback() { 1 } else { context.threads };
        let layout = Layout::new(problem.model, free, candidates)?;
        let is_local = |&j: &usize| matches!(layout.roles[j], Role::Local { .. });
        if problem.priors.are_correlated() && problem.priors.parameters.iter().any(is_local) {
            return Err(Error::Invalid("parameters whose priors are correlated cannot be local".into()));
        }
        Ok(Self { layout, level: context.level, threads, is_compared: false, family: None, lost: Vec::new() })
    }

    pub fn pattern(&self) -> Arc<Pattern> {
        Arc::clone(&self.layout.pattern)
    }

    fn compare_groups(&mut self, problem: &Problem, values: &[f64]) {
        if !std::mem::replace(&mut self.is_compared, true) {
            self.family = Family::find(&self.layout, problem, values);
        }
    }

    fn common(&self, whole: &Whole) -> Result<Option<Common<'_>>> {
        let Some(family) = self.family.as_ref().filter(|_| whole.run.problem.is_least_squares()) else {
            return Ok(None);
        };
        Ok(Basis::new(family, whole)?.map(|basis| Common { basis, family }))
    }

    /// Calls `work` on every group, in order within its strip, with that strip's entry of `outputs`. Then `finish`.
    fn each_group<T: Send>(
        &self,
        whole: &Whole,
        outputs: &mut [T],
        work: impl Fn(&mut Room, &mut T, usize) -> Result<()> + Sync,
        finish: impl Fn(&mut T) + Sync,
    ) -> Result<()> {
        let context = Context { threads: self.threads, ..*whole.run.context };
        context.share(
            self.layout.pattern.strips.iter().zip(outputs),
            || Ok(()),
            |(), (groups, output)| {
                // What is kept from group to group decides the order of some sums, so each strip begins afresh.
                let mut room = Room::default();
                groups.clone().try_for_each(|group| work(&mut room, output, group))?;
                finish(output);
                Ok(())
            },
        )
    }

    fn for_strips<T: Clone>(&self, initial: T) -> Vec<T> {
        vec![initial; self.layout.pattern.strips.len()]
    }

    /// χ² of each group, with its priors, and then that of the other priors.
    pub fn chi2_by_group(&mut self, run: Run, values: &[f64]) -> Result<Vec<f64>> {
        self.compare_groups(run.problem, values);
        let alone = on_one_thread(run.context);
        let whole = &Whole::new(&self.layout, Run { context: &alone, ..run }, values);
        let common = self.common(whole)?;
        let mut costs = self.for_strips(Vec::new());
        let work = |room: &mut Room, costs: &mut Vec<f64>, group: usize| {
            costs.push(match common.as_ref().filter(|common| common.serves(whole, group)) {
                Some(common) => common.basis.chi2(whole, group, &mut room.projection),
                None => room.single.pose(whole, group, false, |own| own.lineariser.chi2(own.run, own.values))?,
            });
            Ok(())
        };
        self.each_group(whole, &mut costs, work, |_| {})?;
        let of_priors = whole.other_priors.iter().map(|&prior| whole.prior_residual(prior).powi(2)).sum();
        Ok(costs.into_iter().flatten().chain([of_priors]).collect())
    }

    /// What `work` makes of each group's own problem, given its values and which of them are local.
    pub fn each_alone<T: Send>(
        &self,
        run: Run,
        values: &[f64],
        work: impl Fn(Run, &[f64], &[usize]) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let alone = on_one_thread(run.context);
        let whole = &Whole::new(&self.layout, Run { context: &alone, ..run }, values);
        let mut strips: Vec<Vec<T>> = self.layout.pattern.strips.iter().map(|_| Vec::new()).collect();
        let visit = |room: &mut Room, strip: &mut Vec<T>, group: usize| {
            let own = |own: Posed| work(own.run, own.values, &own.slots.free[..own.slots.locals]);
            strip.push(room.single.pose(whole, group, false, own)?);
            Ok(())
        };
        self.each_group(whole, &mut strips, visit, |_| {})?;
        Ok(strips.into_iter().flatten().collect())
    }

    fn linearise_group(
        &self,
        whole: &Whole,
        common: Option<&Common>,
        room: &mut Room,
        out: &mut Linearised,
        group: usize,
    ) -> Result<()> {
        let Room { single, projection, triangle } = room;
        let all_shared = whole.layout.shared.len();
        if let Some(Common { basis, .. }) = common.filter(|common| common.serves(whole, group)) {
            out.chi2 += basis.chi2(whole, group, projection);
            basis.project(whole.run.context.level, projection);
            let entry = |row: usize, column: usize| projection.entries[column * projection.rows + row];
            let (locals, shared) = (basis.slots.locals, &basis.slots.shared[..]);
            let factored = Factored { locals, shared, rank_threshold: EXACT_RANK_THRESHOLD, entry };
            out.strip.push(&factored, locals..projection.rows, all_shared, &mut out.passed_on);
            return Ok(());
        }
        single.pose(whole, group, true, |Posed { lineariser, run, values, slots }| {
            let size = slots.free.len();
            if triangle.size != size || size == 0 {
                *triangle = lineariser.allocate();
            }
            lineariser.linearise(run, values, Wanted::BY_QR, triangle)?;
            out.chi2 += triangle.chi2;
            let entry = |row: usize, column: usize| triangle.r(row, column);
            let rank_threshold = if self.lost.get(group) == Some(&true) { NO_RANK } else { triangle.rank_threshold };
            let factored = Factored { locals: slots.locals, shared: &slots.shared, rank_threshold, entry };
            // A group with fewer rows than parameters leaves rows of mere rounding in its triangle.
            let has_content = |&row: &usize| {
                run.problem.count() >= size
                    || (row..size).any(|j| entry(row, j).abs() > f64::EPSILON * triangle.norms[j])
            };
            out.strip.push(&factored, (slots.locals..size).filter(has_content), all_shared, &mut out.passed_on);
            Ok(())
        })
    }
}

fn on_one_thread<'a>(context: &Context<'a>) -> Context<'a> {
    Context { threads: 1, ..*context }
}

impl Lineariser for Groups {
    type Linearisation = Arrow;
    type Covariance = ArrowCovariance;

    fn allocate(&self) -> Arrow {
        Arrow::new(self.pattern(), self.level, self.threads)
    }

    fn begin(&mut self, _: &Problem) {
        self.is_compared = false;
    }

    fn linearise(&mut self, run: Run, values: &[f64], wanted: Wanted, out: &mut Arrow) -> Result<bool> {
        // A callback's derivatives cost many calls, so χ² is asked for first.
        if wanted.ceiling.is_finite() && run.problem.model.has_callback() {
            out.chi2 = self.chi2(run, values)?.min(f64::INFINITY);
            if out.chi2 > wanted.ceiling {
                return Ok(false);
            }
        }
        self.compare_groups(run.problem, values);
        let alone = on_one_thread(run.context);
        let whole = &Whole::new(&self.layout, Run { context: &alone, ..run }, values);
        let common = self.common(whole)?;
        let no_rows = || SharedRows::new(self.level, self.layout.shared.len());
        out.strips.iter_mut().for_each(Strip::clear);
        let mut strips: Vec<_> =
            out.strips.iter_mut().map(|strip| Linearised { strip, passed_on: no_rows(), chi2: 0.0 }).collect();
        let work = |room: &mut Room, strip: &mut Linearised, group: usize| {
            self.linearise_group(whole, common.as_ref(), room, strip, group)
        };
        self.each_group(whole, &mut strips, work, |strip| strip.passed_on.settle())?;
        let (mut passed_on, mut chi2) = (no_rows(), 0.0);
        for strip in strips {
            run.context.watch.check()?;
            passed_on.merge(strip.passed_on);
            chi2 += strip.chi2;
        }
        for &prior in &whole.other_priors {
            let residual = whole.prior_residual(prior);
            let row = whole.prior_slopes(prior).chain([residual]);
            passed_on.next_row().iter_mut().zip(row).for_each(|(out, entry)| *out = entry);
            chi2 += residual * residual;
        }
        out.chi2 = chi2;
        if !out.complete(passed_on) {
            out.chi2 = f64::INFINITY;
            return Ok(false);
        }
        Ok(out.chi2 <= wanted.ceiling)
    }

    fn chi2(&mut self, run: Run, values: &[f64]) -> Result<f64> {
        let costs = self.chi2_by_group(run, values)?;
        // In the order of `linearise`, so that the two round alike.
        let of_strips = self.layout.pattern.strips.iter().map(|groups| costs[groups.clone()].iter().sum::<f64>());
        Ok(of_strips.chain(costs.last().copied()).sum())
    }

    fn residuals(&mut self, run: Run, values: &[f64], out: &mut Vec<f64>) -> Result<()> {
        let alone = on_one_thread(run.context);
        let whole = &Whole::new(&self.layout, Run { context: &alone, ..run }, values);
        let mut strips = self.for_strips(Vec::new());
        let work = |room: &mut Room, strip: &mut Vec<f64>, group: usize| {
            let mut residuals = Vec::new();
            room.single
                .pose(whole, group, false, |own| own.lineariser.residuals(own.run, own.values, &mut residuals))?;
            strip.append(&mut residuals);
            Ok(())
        };
        self.each_group(whole, &mut strips, work, |_| {})?;
        let problem = run.problem;
        let is_present = |row: usize| match problem.whitening {
            Whitening::Independent(sigma) => problem.missing == 0 || sigma[row].is_finite(),
            _ => true,
        };
        let rows =
            problem.model.parts.iter().flat_map(|part| (0..part.count(problem.y.len())).map(|own| part.row(own)));
        out.clear();
        out.resize(problem.y.len(), 0.0);
        rows.filter(|&row| is_present(row)).zip(strips.iter().flatten()).for_each(|(row, &each)| out[row] = each);
        let mut rows = 0..;
        out.retain(|_| rows.next().is_some_and(is_present));
        Ok(())
    }

    fn exact_gradient(&mut self, run: Run, values: &[f64], step: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let alone = on_one_thread(run.context);
        let whole = &Whole::new(&self.layout, Run { context: &alone, ..run }, values);
        let pattern = &*self.layout.pattern;
        let mut total = Gradient { local: Vec::new(), shared: vec![0.0; pattern.shared.len()], chi2: 0.0 };
        let mut strips = self.for_strips(total.clone());
        let work = |room: &mut Room, strip: &mut Gradient, group: usize| {
            room.single.pose(whole, group, true, |Posed { lineariser, run, values, slots }| {
                let shared = slots.shared.iter().map(|&place| &pattern.shared[place]);
                let own_step: Vec<f64> = pattern.of_group(group).iter().chain(shared).map(|&j| step[j]).collect();
                let mut own = vec![0.0; own_step.len()];
                strip.chi2 += lineariser.exact_gradient(run, values, &own_step, &mut own)?;
                strip.local.extend_from_slice(&own[..slots.locals]);
                slots.shared.iter().zip(&own[slots.locals..]).for_each(|(&place, entry)| strip.shared[place] += entry);
                Ok(())
            })
        };
        self.each_group(whole, &mut strips, work, |_| {})?;
        for mut strip in strips {
            total.local.append(&mut strip.local);
            add_scaled(&mut total.shared, 1.0, &strip.shared);
            total.chi2 += strip.chi2;
        }
        for &prior in &whole.other_priors {
            let slopes: Vec<f64> = whole.prior_slopes(prior).collect();
            let moved: f64 = slopes.iter().zip(&pattern.shared).map(|(slope, &j)| slope * step[j]).sum();
            let residual = whole.prior_residual(prior) - moved;
            add_scaled(&mut total.shared, residual, &slopes);
            total.chi2 += residual * residual;
        }
        let places = pattern.locals.iter().chain(&pattern.shared);
        places.zip(total.local.iter().chain(&total.shared)).for_each(|(&j, &entry)| gradient[j] = entry);
        Ok(total.chi2)
    }

    fn measure_noise(&mut self, run: Run, values: &[f64]) -> Result<f64> {
        if !run.problem.model.has_callback() {
            return Ok(f64::EPSILON);
        }
        let whole = &Whole::new(&self.layout, run, values);
        let mut strips = self.for_strips(f64::EPSILON);
        let work = |room: &mut Room, noise: &mut f64, group: usize| {
            let own = room.single.pose(whole, group, true, |own| own.lineariser.measure_noise(own.run, own.values))?;
            *noise = noise.max(own);
            Ok(())
        };
        self.each_group(whole, &mut strips, work, |_| {})?;
        Ok(strips.into_iter().fold(f64::EPSILON, f64::max))
    }
}
