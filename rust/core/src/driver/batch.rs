//! Many fits of one model. Each takes the steps that a single fit would, whichever fits and threads are beside it.

use std::borrow::Cow;

use crate::error::check_length;
use crate::model::{Model, Source};
use crate::solver::{Abreast, Fitter, Found, Lost, Outcome};
use crate::variances::{Estimated, Noise, Whitening, estimate};
use crate::{Bounds, Context, Error, Options, Problem, Result, Start, Status, all_finite};

/// A problem, and the parts of it that change from fit to fit. Each of those lists has a row for every fit,
/// or is empty to leave that part as it is in `problem` and `start`.
pub struct Batch<'a> {
    pub problem: Problem<'a>,
    pub start: Start<'a>,
    pub noise: Option<&'a Noise>,
    pub y: &'a [f64],
    pub sigma: &'a [f64],
    /// By the index of the column, for a model that is one expression.
    pub columns: Vec<(usize, &'a [f64])>,
    pub starts: &'a [f64],
    pub bounds: Bounds<'a>,
    /// Whether to leave out points with a NaN, where that is simple: one expression, and independent data.
    pub drop_missing: bool,
}

/// Room for the results, a row for each fit.
pub struct Results<'a> {
    pub values: &'a mut [f64],
    pub stderr: &'a mut [f64],
    pub variances: &'a mut [f64],
    /// Empty, or a square over all the parameters: F by rows, with FFᵀ their covariance. A row of an undetermined
    /// parameter is not finite.
    pub factors: &'a mut [f64],
    pub chi2: &'a mut [f64],
    pub dof: &'a mut [i32],
    pub iterations: &'a mut [i32],
    pub status: &'a mut [u8],
}

impl Results<'_> {
    fn split_off(&mut self, fits: usize) -> Self {
        #[allow(clippy::mut_mut)]
        fn take<'a, T>(rest: &mut &'a mut [T], (fits, of): (usize, usize)) -> &'a mut [T] {
            let count = rest.len() / of * fits;
            rest.split_off_mut(..count).unwrap_or_default()
        }
        let share = (fits.min(self.status.len()), self.status.len());
        Self {
            values: take(&mut self.values, share),
            stderr: take(&mut self.stderr, share),
            variances: take(&mut self.variances, share),
            factors: take(&mut self.factors, share),
            chi2: take(&mut self.chi2, share),
            dof: take(&mut self.dof, share),
            iterations: take(&mut self.iterations, share),
            status: take(&mut self.status, share),
        }
    }

    /// Parameters that are not free keep their `start`.
    #[inline]
    fn record(&mut self, at: usize, (outcome, absolute): (&Outcome, bool), start: &[f64], found: &impl Found) {
        let (row, small) = (at * start.len()..(at + 1) * start.len(), |n| i32::try_from(n).unwrap_or(i32::MAX));
        let (values, stderr) = (&mut self.values[row.clone()], &mut self.stderr[row]);
        for (j, &value) in start.iter().enumerate() {
            (values[j], stderr[j]) = (value, 0.0);
        }
        for (k, &j) in found.free().iter().enumerate() {
            (values[j], stderr[j]) = (found.value(k), outcome.scale(found.deviation(k), absolute));
        }
        if let Some(factor) = self.factors.chunks_exact_mut(start.len().pow(2).max(1)).nth(at) {
            factor.fill(0.0);
            for (k, &j) in found.free().iter().enumerate() {
                let scale = stderr[j] / found.deviation(k);
                (0..found.free().len()).for_each(|l| factor[j * start.len() + l] = scale * found.factor(k, l));
            }
        }
        (self.chi2[at], self.status[at]) = (outcome.chi2, outcome.status as u8);
        (self.dof[at], self.iterations[at]) = (small(outcome.dof), small(outcome.iterations));
    }
}

#[inline]
fn row<'a>(stack: &'a [f64], fit: usize, shared: &'a [f64]) -> &'a [f64] {
    if stack.is_empty() { shared } else { &stack[fit * shared.len()..][..shared.len()] }
}

impl<'a> Batch<'a> {
    /// Runs every fit. One that fails gets its status, and the others go on.
    pub fn run(&self, mut results: Results, options: &Options, context: &Context) -> Result<()> {
        let fits = results.status.len();
        self.check(&results)?;
        let size = if self.noise.is_some() { 1 } else { (16_384 / self.problem.y.len().max(1)).clamp(1, 256) };
        let size = if size > 8 { size.next_multiple_of(8) } else { size };
        let jobs = (0..fits).step_by(size).map(|first| (first, results.split_off(size)));
        // A callback needs its caller's lock, and other threads would only queue for it.
        let threads = if self.problem.model.has_callback() { 1 } else { context.threads };
        let alone = Context { threads: if fits == 1 { threads } else { 1 }, ..*context };
        let prepare = || {
            let fitter = Fitter::new(&self.problem, &self.start, &alone)?;
            let abreast = self.noise.is_none().then(|| Abreast::new(&fitter, &self.problem, &alone)).flatten();
            Ok((fitter, abreast, self.problem.model.clone()))
        };
        Context { threads, ..*context }.share(jobs, prepare, |(fitter, abreast, model), (first, mut results)| {
            let mut done = vec![false; results.status.len()];
            if let Some(abreast) = abreast {
                self.run_abreast(first, (abreast, model), (&mut results, &mut done), options);
            }
            (0..done.len())
                .filter(|&at| !done[at])
                .try_for_each(|at| self.run_one(first + at, (fitter, model), (&mut results, at), options, &alone))
        })
    }

    fn check(&self, results: &Results) -> Result<()> {
        self.problem.check(&self.start)?;
        let (fits, n, m) = (results.status.len(), self.problem.y.len(), self.start.values.len());
        let sigma = if let Whitening::Independent(sigma) = self.problem.whitening { sigma.len() } else { 0 };
        let limits = self.problem.bounds.lower.len();
        let stacks = [
            (self.y, n),
            (self.sigma, sigma),
            (self.starts, m),
            (self.bounds.lower, limits),
            (self.bounds.upper, limits),
        ];
        for (stack, width) in stacks.into_iter().chain(self.columns.iter().map(|&(_, stack)| (stack, n))) {
            if !stack.is_empty() {
                check_length("an array with a row for each fit", fits * width, stack.len())?;
            }
        }
        let columns = self.problem.model.single().map_or(0, |(_, columns)| columns.len());
        if self.columns.iter().any(|&(index, _)| index >= columns) {
            return Err(Error::Invalid("only the columns of a single expression can change from fit to fit".into()));
        }
        check_length("the room for variances", fits * self.noise.map_or(0, Noise::count), results.variances.len())?;
        if !results.factors.is_empty() {
            check_length("the room for factors", fits * m * m, results.factors.len())?;
        }
        [results.values.len(), results.stderr.len()]
            .iter()
            .try_for_each(|&n| check_length("the room for values", fits * m, n))?;
        [results.chi2.len(), results.dof.len(), results.iterations.len()]
            .iter()
            .try_for_each(|&n| check_length("the room for results", fits, n))
    }

    /// The problem and the start of one fit, and the status that it ends with if they are not usable as they are.
    #[inline]
    fn pose<'b>(&'b self, fit: usize, model: &'b mut Model<'a>) -> (Problem<'b>, Start<'b>, Option<Status>) {
        let (mut problem, start) =
            (self.problem, Start { values: row(self.starts, fit, self.start.values), ..self.start });
        problem.y = row(self.y, fit, problem.y);
        let Bounds { lower, upper } = problem.bounds;
        problem.bounds =
            Bounds { lower: row(self.bounds.lower, fit, lower), upper: row(self.bounds.upper, fit, upper) };
        let mut clean = all_finite(problem.y);
        if let Whitening::Independent(sigma) = &mut problem.whitening {
            *sigma = row(self.sigma, fit, sigma);
            clean &= self.sigma.is_empty() || sigma.iter().all(|&sigma| sigma > 0.0 && sigma.is_finite());
        }
        if let Source::Compiled { columns, .. } = &mut model.parts[0].source {
            for &(index, stack) in &self.columns {
                columns[index] = row(stack, fit, columns[index]);
                clean &= all_finite(columns[index]);
            }
        }
        let can_start = all_finite(start.values) && problem.bounds.check(start.values.len()).is_ok();
        let flaw = if can_start { (!clean).then_some(Status::BadData) } else { Some(Status::BadStart) };
        (Problem { model, ..problem }, start, flaw)
    }

    /// Runs the fits from `first` on, a vector of them at a time, and marks those that are `done`.
    fn run_abreast(
        &self,
        first: usize,
        (abreast, model): (&mut Abreast, &mut Model<'a>),
        (results, done): (&mut Results, &mut [bool]),
        options: &Options,
    ) {
        let own = model.single().map_or(0, |(_, columns)| columns.len());
        let mut changing: Vec<usize> = self.columns.iter().map(|&(index, _)| index).chain([own]).collect();
        changing.extend((!self.sigma.is_empty()).then_some(own + 1));
        for group in (0..done.len()).step_by(abreast.lanes()) {
            for lane in 0..abreast.lanes().min(done.len() - group) {
                if let (problem, start, None) = self.pose(first + group + lane, model) {
                    abreast.enter(lane, &problem, start.values, &changing);
                }
            }
            for (lane, outcome, found) in abreast.run(options) {
                let start = row(self.starts, first + group + lane, self.start.values);
                results.record(group + lane, (&outcome, options.absolute), start, &found);
                done[group + lane] = true;
            }
        }
    }

    fn run_one(
        &self,
        fit: usize,
        (fitter, model): (&mut Fitter, &mut Model<'a>),
        (results, at): (&mut Results, usize),
        options: &Options,
        context: &Context,
    ) -> Result<()> {
        let (problem, start, flaw) = self.pose(fit, model);
        let count = self.noise.map_or(0, Noise::count);
        results.variances[at * count..][..count].fill(f64::NAN);
        let fail = |results: &mut Results, status| {
            results.record(at, (&Outcome::failed(status), true), start.values, &Lost(start.free()));
            Ok(())
        };
        let mut solve = |results: &mut Results, problem: &Problem| {
            let outcome = fitter.run(problem, start.values, options, context)?;
            results.record(at, (&outcome, options.absolute), start.values, &*fitter);
            Ok(())
        };
        match (flaw, self.noise) {
            (None, None) => solve(results, &problem),
            (Some(Status::BadData), None) if self.drop_missing => {
                with_complete_rows(&problem, |problem| solve(results, problem))
                    .unwrap_or_else(|| fail(results, Status::BadData))
            }
            (Some(status), _) => fail(results, status),
            (None, Some(noise)) => match estimate(&problem, noise, &start, options, context) {
                Ok(Estimated { solution, variances, .. }) => {
                    results.variances[at * count..][..count].copy_from_slice(&variances);
                    results.record(at, (&solution.outcome, true), start.values, &solution);
                    Ok(())
                }
                Err(Error::NoSolution { .. } | Error::Indeterminate(_)) => fail(results, Status::NoSolution),
                Err(error) => Err(error),
            },
        }
    }
}

/// Calls `solve` on the problem without its rows that hold a NaN. None if that cannot be done, or bad data remain.
fn with_complete_rows(problem: &Problem, solve: impl FnOnce(&Problem) -> Result<()>) -> Option<Result<()>> {
    let (expression, columns) = problem.model.single()?;
    let sigma = match problem.whitening {
        Whitening::Equal => Cow::Owned(vec![1.0; problem.y.len()]),
        Whitening::Independent(sigma) => Cow::Borrowed(sigma),
        Whitening::Correlated(_) => return None,
    };
    let all: Vec<&[f64]> = [problem.y, &sigma].into_iter().chain(columns.iter().copied()).collect();
    let rows: Vec<usize> = (0..problem.y.len()).filter(|&i| !all.iter().any(|column| column[i].is_nan())).collect();
    let kept: Vec<Vec<f64>> = all.iter().map(|column| rows.iter().map(|&i| column[i]).collect()).collect();
    if !kept.iter().all(|column| all_finite(column)) || kept[1].iter().any(|&sigma| sigma <= 0.0) {
        return None;
    }
    let model = Model::compiled(expression, kept[2..].iter().map(Vec::as_slice).collect(), rows.len()).ok()?;
    let whitening =
        if let Whitening::Equal = problem.whitening { Whitening::Equal } else { Whitening::Independent(&kept[1]) };
    Some(solve(&Problem { model: &model, y: &kept[0], whitening, ..*problem }))
}
