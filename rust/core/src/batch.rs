//! Many fits of one model. Each goes through the same solver as a single fit, and gives the same bits.

use std::borrow::Cow;

use crate::error::check_length;
use crate::model::{Model, Source};
use crate::noise::{Noise, Whitening, estimate};
use crate::solver::{Fitter, Outcome};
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
    pub chi2: &'a mut [f64],
    pub dof: &'a mut [i32],
    pub iterations: &'a mut [i32],
    pub status: &'a mut [u8],
}

impl<'a> Results<'a> {
    fn split_off(&mut self, fits: usize) -> Self {
        fn take<'a, T>(rest: &mut &'a mut [T], (fits, of): (usize, usize)) -> &'a mut [T] {
            let count = rest.len() / of * fits;
            rest.split_off_mut(..count).unwrap_or_default()
        }
        let share = (fits.min(self.status.len()), self.status.len());
        Self {
            values: take(&mut self.values, share),
            stderr: take(&mut self.stderr, share),
            variances: take(&mut self.variances, share),
            chi2: take(&mut self.chi2, share),
            dof: take(&mut self.dof, share),
            iterations: take(&mut self.iterations, share),
            status: take(&mut self.status, share),
        }
    }

    fn record(&mut self, at: usize, outcome: &Outcome, values: &[f64], stderr: impl Iterator<Item = (usize, f64)>) {
        let (row, small) = (at * values.len()..(at + 1) * values.len(), |n| i32::try_from(n).unwrap_or(i32::MAX));
        self.values[row.clone()].copy_from_slice(values);
        let errors = &mut self.stderr[row];
        errors.fill(0.0);
        stderr.for_each(|(j, error)| errors[j] = error);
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
        let jobs = (0..fits).step_by(size).map(|first| (first, results.split_off(size)));
        // A callback needs its caller's lock, and other threads would only queue for it.
        let threads = if self.problem.model.has_callback() { 1 } else { context.threads };
        let alone = Context { threads: if fits == 1 { threads } else { 1 }, ..*context };
        let prepare = || Ok((Fitter::new(&self.problem, &self.start, &alone)?, self.problem.model.clone()));
        Context { threads, ..*context }.share(jobs, prepare, |(fitter, model), (first, mut results)| {
            (0..results.status.len())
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
        [results.values.len(), results.stderr.len()]
            .iter()
            .try_for_each(|&n| check_length("the room for values", fits * m, n))?;
        [results.chi2.len(), results.dof.len(), results.iterations.len()]
            .iter()
            .try_for_each(|&n| check_length("the room for results", fits, n))
    }

    fn run_one(
        &self,
        fit: usize,
        (fitter, model): (&mut Fitter, &mut Model<'a>),
        (results, at): (&mut Results, usize),
        options: &Options,
        context: &Context,
    ) -> Result<()> {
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
        let problem = Problem { model, ..problem };
        let fail = |results: &mut Results, status| {
            let values: Vec<f64> =
                (0..start.values.len()).map(|j| if start.is_fixed(j) { start.values[j] } else { f64::NAN }).collect();
            results.record(at, &Outcome::failed(status), &values, start.free().into_iter().map(|j| (j, f64::NAN)));
            Ok(())
        };
        let mut solve = |results: &mut Results, problem: &Problem| {
            let outcome = fitter.run(problem, start.values, options, context)?;
            let stderr = fitter.deviations().map(|(j, deviation)| (j, outcome.scale(deviation, options.absolute)));
            results.record(at, &outcome, fitter.values(), stderr);
            Ok(())
        };
        if !all_finite(start.values) || problem.bounds.check(start.values.len()).is_err() {
            return fail(results, Status::BadStart);
        }
        match self.noise {
            None if clean => solve(results, &problem),
            None if self.drop_missing => with_complete_rows(&problem, |problem| solve(results, problem))
                .unwrap_or_else(|| fail(results, Status::BadData)),
            Some(noise) => {
                let variances = &mut results.variances[at * noise.count()..][..noise.count()];
                variances.fill(f64::NAN);
                match clean.then(|| estimate(&problem, noise, &start, options, context)) {
                    None => fail(results, Status::BadData),
                    Some(Ok(found)) => {
                        variances.copy_from_slice(&found.variances);
                        let stderr = found.solution.stderr(true).into_iter().enumerate();
                        results.record(at, &found.solution.outcome, &found.solution.values, stderr);
                        Ok(())
                    }
                    Some(Err(Error::NoSolution { .. } | Error::Indeterminate(_))) => fail(results, Status::NoSolution),
                    Some(Err(error)) => Err(error),
                }
            }
            None => fail(results, Status::BadData),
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
