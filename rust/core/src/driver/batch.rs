//! Many fits of one model. Each takes the steps that a single fit would, whichever fits and threads are beside it.

use std::cell::{Cell, RefCell};

use super::{Driver, solve};
use crate::error::check_length;
use crate::linearise::{Dense, Lanes, Run, run_alone};
use crate::problem::{ErrorsInX, Following, Model, Priors, Search, Whitening};
use crate::variances::Noise;
use crate::vector::{Level, dispatch};
use crate::{Bounds, Context, Error, Options, Problem, Result, Solution, Start, Status, all_finite};

/// A thread takes about this many readings at a time, and no more than this many fits.
const JOB_READINGS: usize = 32_768;
const JOB_FITS: usize = 512;
/// Jobs are made smaller if a thread would have fewer than this many.
const JOBS_A_THREAD: usize = 4;

/// One column of one part of the model.
#[derive(Clone, Copy)]
pub struct ColumnStack<'a> {
    pub part: usize,
    pub column: usize,
    pub rows: &'a [f64],
}

/// The parts of a problem that change from fit to fit. Each has a row for every fit, or is empty to leave that part as
/// it is in the problem and the start.
#[derive(Default)]
pub struct Stacks<'a> {
    pub y: &'a [f64],
    pub sigma: &'a [f64],
    pub columns: Vec<ColumnStack<'a>>,
    /// By variable.
    pub sigma_x: Vec<&'a [f64]>,
    /// What the noise model runs along. Series need it wherever their sigma changes.
    pub along: &'a [f64],
    pub starts: &'a [f64],
    pub bounds: Bounds<'a>,
    pub prior_means: &'a [f64],
    /// Whether a reading with a NaN, or an infinite sigma, gets no weight. Otherwise it fails its fit.
    pub drops_missing: bool,
}

/// Room for the results, a row for each fit.
pub struct Results<'a> {
    pub values: &'a mut [f64],
    pub stderr: &'a mut [f64],
    pub variances: &'a mut [f64],
    /// Empty, or a square over all the parameters: F by rows, with FFᵀ their covariance, and then the directions that
    /// the data leave open. `ranks` says where those begin.
    pub factors: &'a mut [f64],
    pub ranks: &'a mut [i32],
    pub chi2: &'a mut [f64],
    pub dof: &'a mut [i32],
    /// Empty, or the degrees of freedom of each fit's errors.
    pub error_dof: &'a mut [f64],
    pub iterations: &'a mut [i32],
    pub status: &'a mut [u8],
}

impl Results<'_> {
    fn split_off(&mut self, fits: usize) -> Self {
        #[allow(clippy::mut_mut)]
        fn take<'a, T>(rest: &mut &'a mut [T], fits: usize, all: usize) -> &'a mut [T] {
            let count = rest.len() / all * fits.min(all);
            rest.split_off_mut(..count).unwrap_or_default()
        }
        let all = self.status.len();
        Self {
            values: take(&mut self.values, fits, all),
            stderr: take(&mut self.stderr, fits, all),
            variances: take(&mut self.variances, fits, all),
            factors: take(&mut self.factors, fits, all),
            ranks: take(&mut self.ranks, fits, all),
            chi2: take(&mut self.chi2, fits, all),
            dof: take(&mut self.dof, fits, all),
            error_dof: take(&mut self.error_dof, fits, all),
            iterations: take(&mut self.iterations, fits, all),
            status: take(&mut self.status, fits, all),
        }
    }

    #[inline]
    fn record(&mut self, at: usize, solution: &Solution) {
        let narrow = |count: usize| i32::try_from(count).unwrap_or(i32::MAX);
        let size = solution.values.len();
        self.values[at * size..][..size].copy_from_slice(&solution.values);
        solution.write_stderr(&mut self.stderr[at * size..][..size]);
        self.chi2[at] = solution.chi2;
        self.dof[at] = narrow(solution.dof);
        self.iterations[at] = narrow(solution.iterations);
        self.status[at] = solution.status as u8;
        if let Some(dof) = self.error_dof.get_mut(at) {
            *dof = solution.errors.dof;
        }
        if !self.variances.is_empty() {
            let count = self.variances.len() / self.status.len();
            let variances = &mut self.variances[at * count..][..count];
            match &solution.variances {
                Some(estimated) => variances.copy_from_slice(&estimated.values),
                None => variances.fill(f64::NAN),
            }
        }
        if !self.factors.is_empty() {
            let rank = solution.covariance.rank;
            self.ranks[at] = narrow(rank);
            let factor = &mut self.factors[at * size * size..][..size * size];
            factor.fill(0.0);
            for (k, &j) in solution.free.iter().enumerate() {
                for (l, &entry) in solution.covariance.row(k).iter().enumerate() {
                    factor[j * size + l] = if l < rank && entry != 0.0 { solution.errors.scale * entry } else { entry };
                }
            }
        }
    }
}

#[inline]
fn row<'a>(stack: &'a [f64], fit: usize, shared: &'a [f64]) -> &'a [f64] {
    if stack.is_empty() { shared } else { &stack[fit * shared.len()..][..shared.len()] }
}

/// Solves the problem once for each row of the stacks. A fit that fails gets its status, and the others go on.
pub fn solve_many(
    problem: &Problem,
    start: &Start,
    stacks: &Stacks,
    mut results: Results,
    options: &Options,
    context: &Context,
) -> Result<()> {
    let ones = vec![1.0; problem.y.len()];
    let mut problem = *problem;
    if stacks.drops_missing && problem.noise.is_none() && matches!(problem.whitening, Whitening::Equal) {
        problem.whitening = Whitening::Independent(&ones);
    }
    let start = Start { search: Search { is_brief: true, ..start.search }, ..*start };
    let batch = Batch { problem, start, stacks };
    batch.check(&results)?;
    let fits = results.status.len();
    // A callback needs its caller's lock, and other threads would only queue for it.
    let has_callback = problem.model.has_callback() || problem.following.is_some_and(Following::has_callback);
    let threads = if has_callback { 1 } else { context.threads };
    let size = (JOB_READINGS / problem.y.len().max(1)).min(JOB_FITS).min(fits.div_ceil(JOBS_A_THREAD * threads));
    let size = if problem.noise.is_some() { 1 } else { size.max(1) };
    let jobs = (0..fits).step_by(size).map(|first| (first, results.split_off(size)));
    let quiet = Unreported(context.watch);
    let alone = Context { threads: if fits == 1 { threads } else { 1 }, watch: &quiet, ..*context };
    Context { threads, ..*context }.share(
        jobs,
        || Ok(()),
        |(), (first, results)| batch.run(first, results, options, &alone),
    )
}

/// A watch that is not told of each fit's iterations.
struct Unreported<'a>(&'a dyn crate::Watch);

impl crate::Watch for Unreported<'_> {
    fn check(&self) -> Result<()> {
        self.0.check()
    }

    fn excuses(&self, error: &Error) -> bool {
        self.0.excuses(error)
    }
}

struct Batch<'a> {
    problem: Problem<'a>,
    start: Start<'a>,
    stacks: &'a Stacks<'a>,
}

/// The room in which one fit after another is posed.
struct Posing<'a> {
    model: Model<'a>,
    sigma_x: Vec<&'a [f64]>,
    /// The readings with those that are missing given no weight.
    y: Vec<f64>,
    sigma: Vec<f64>,
    noise: Option<Noise>,
}

impl<'a> Batch<'a> {
    fn check(&self, results: &Results) -> Result<()> {
        let Self { problem, start, stacks } = self;
        problem.check(start.values)?;
        let (fits, n, m) = (results.status.len(), problem.y.len(), start.values.len());
        let takes_own_data = problem.noise.is_some_and(Noise::takes_own_data);
        let has_sigma = takes_own_data || matches!(problem.whitening, Whitening::Independent(_));
        let limits = problem.bounds.lower.len();
        let mut widths = vec![
            (stacks.y, n),
            (stacks.sigma, if has_sigma { n } else { 0 }),
            (stacks.along, if takes_own_data { n } else { 0 }),
            (stacks.starts, m),
            (stacks.bounds.lower, limits),
            (stacks.bounds.upper, limits),
            (stacks.prior_means, problem.priors.count()),
        ];
        widths.extend(stacks.sigma_x.iter().map(|&stack| (stack, n)));
        for stack in &stacks.columns {
            let column = problem.model.parts.get(stack.part).and_then(|part| part.columns.get(stack.column));
            let column = column.ok_or_else(|| Error::Invalid("a stack is for a column that is absent".into()))?;
            widths.push((stack.rows, column.len()));
        }
        for (stack, width) in widths.into_iter().filter(|(stack, _)| !stack.is_empty()) {
            check_length("an array with a row for each fit", fits * width, stack.len())?;
        }
        check_length("the room for variances", fits * problem.noise.map_or(0, Noise::count), results.variances.len())?;
        if !results.factors.is_empty() {
            check_length("the room for factors", fits * m * m, results.factors.len())?;
            check_length("the room for ranks", fits, results.ranks.len())?;
        }
        if !results.error_dof.is_empty() {
            check_length("the room for degrees of freedom", fits, results.error_dof.len())?;
        }
        for length in [results.values.len(), results.stderr.len()] {
            check_length("the room for values", fits * m, length)?;
        }
        for length in [results.chi2.len(), results.dof.len(), results.iterations.len()] {
            check_length("the room for results", fits, length)?;
        }
        Ok(())
    }

    /// Runs the fits from `first` on that `results` has room for.
    fn run(&self, first: usize, results: Results, options: &Options, context: &Context) -> Result<()> {
        let Self { problem, start, stacks } = self;
        let count = results.status.len();
        let (next, results) = (Cell::new(0), RefCell::new(results));
        let by_fit = [stacks.sigma, stacks.starts, stacks.bounds.lower, stacks.bounds.upper];
        let shares_start =
            by_fit.iter().all(|stack| stack.is_empty()) && stacks.columns.is_empty() && !problem.has_errors_in_x();
        let work = async |lane| {
            let mut driver = Driver::dense(problem, start, lane, context)?;
            let sigma_x = problem.errors_in_x.deviations.to_vec();
            let mut posing = Posing { model: problem.model.clone(), sigma_x, y: vec![], sigma: vec![], noise: None };
            while next.get() < count {
                let at = next.replace(next.get() + 1);
                if shares_start {
                    driver.solver.lineariser.share_start();
                }
                self.fit(first + at, &mut posing, &mut driver, options, context).await?;
                results.borrow_mut().record(at, &driver.solver.solution);
            }
            Ok(())
        };
        let y = problem.model.parts.first().map_or(0, |part| part.columns.len());
        let mut changing: Vec<usize> = stacks.columns.iter().map(|stack| stack.column).chain([y]).collect();
        if !stacks.sigma.is_empty() || stacks.drops_missing || problem.has_errors_in_x() || problem.following.is_some()
        {
            changing.push(y + 1);
        }
        match Lanes::new(problem, &start.free(), changing, options, context) {
            Some(lanes) => lanes.run(lanes.each().map(|lane| work(Some(lane)))),
            None => run_alone(work(None)),
        }
    }

    #[inline]
    async fn fit(
        &self,
        fit: usize,
        posing: &mut Posing<'a>,
        driver: &mut Driver<Dense<'_>>,
        options: &Options,
        context: &Context<'_>,
    ) -> Result<()> {
        let start = Start { values: row(self.stacks.starts, fit, self.start.values), ..self.start };
        let status = match self.pose(fit, posing, context.level) {
            None => Status::BadData,
            Some(problem) if !all_finite(start.values) || problem.bounds.check(start.values.len()).is_err() => {
                Status::BadStart
            }
            Some(problem) if problem.noise.is_none() => {
                match driver.fit(Run { problem: &problem, options, context }, &start).await {
                    // A function for sigma has given none.
                    Err(Error::NotPositiveDefinite { .. }) => Status::BadData,
                    result => return result,
                }
            }
            Some(problem) => match solve(&problem, &start, options, context) {
                Ok(solution) => {
                    driver.solver.solution = solution;
                    return Ok(());
                }
                Err(Error::NoSolution { .. } | Error::Indeterminate(_) | Error::OutOfRange) => Status::NoSolution,
                Err(Error::NotPositiveDefinite { .. }) if problem.following.is_some() => Status::BadData,
                Err(error) => return Err(error),
            },
        };
        driver.solver.solution.values.copy_from_slice(start.values);
        driver.solver.solution.fail(status);
        Ok(())
    }

    /// The problem of one fit, or none if its data cannot be used.
    #[inline]
    fn pose<'b>(&'b self, fit: usize, posing: &'b mut Posing<'a>, level: Level) -> Option<Problem<'b>> {
        let Self { problem: shared, stacks, .. } = self;
        let Posing { model, sigma_x, y, sigma, noise } = posing;
        let mut problem = *shared;
        problem.y = row(stacks.y, fit, shared.y);
        problem.bounds.lower = row(stacks.bounds.lower, fit, shared.bounds.lower);
        problem.bounds.upper = row(stacks.bounds.upper, fit, shared.bounds.upper);
        problem.priors = Priors { means: row(stacks.prior_means, fit, shared.priors.means), ..shared.priors };
        let mut is_complete = dispatch!(level, _simd => all_finite(problem.y));
        for stack in &stacks.columns {
            let column = &mut model.parts[stack.part].columns[stack.column];
            *column = row(stack.rows, fit, column);
            is_complete &= all_finite(column);
        }
        for (deviations, stack) in sigma_x.iter_mut().zip(&stacks.sigma_x) {
            *deviations = row(stack, fit, deviations);
            is_complete &= deviations.iter().all(|sigma| (0.0..f64::INFINITY).contains(sigma));
        }
        problem.model = model;
        problem.errors_in_x = ErrorsInX { deviations: sigma_x, ..shared.errors_in_x };
        let own = |stack: &'a [f64]| (!stack.is_empty()).then(|| row(stack, fit, shared.y));
        if let Some(own) = own(stacks.sigma) {
            is_complete &= own.iter().all(|&sigma| sigma > 0.0 && sigma < f64::INFINITY);
            problem.whitening = if problem.noise.is_some() { problem.whitening } else { Whitening::Independent(own) };
        }
        if let Some(stated) = shared.noise
            && !(stacks.sigma.is_empty() && stacks.along.is_empty())
        {
            let along = own(stacks.along);
            is_complete &= along.is_none_or(all_finite);
            problem.noise = Some(noise.insert(stated.with_data(along, own(stacks.sigma))?));
        }
        if is_complete && !problem.has_errors_in_x() {
            return Some(problem);
        }
        let Whitening::Independent(stated) = problem.whitening else { return None };
        y.clear();
        y.extend_from_slice(problem.y);
        sigma.clear();
        sigma.extend_from_slice(stated);
        problem.missing = self.weigh_missing(&problem, y, sigma)?;
        (problem.missing == 0 || stacks.drops_missing).then(|| Problem {
            y,
            whitening: Whitening::Independent(sigma),
            ..problem
        })
    }

    /// Gives each missing reading no weight, and counts them. None if a reading is neither missing nor usable.
    fn weigh_missing(&self, problem: &Problem, y: &mut [f64], sigma: &mut [f64]) -> Option<usize> {
        let sigma_x = problem.errors_in_x.deviations;
        for stack in &self.stacks.columns {
            let part = &problem.model.parts[stack.part];
            for (own, x) in part.columns[stack.column].iter().enumerate().filter(|(_, x)| !x.is_finite()) {
                let y = &mut y[part.row(own)];
                *y = if x.is_nan() || y.is_nan() { f64::NAN } else { f64::INFINITY };
            }
        }
        let mut missing = 0;
        for (i, (y, sigma)) in y.iter_mut().zip(sigma).enumerate() {
            if y.is_nan() || sigma.is_nan() || *sigma == f64::INFINITY || sigma_x.iter().any(|each| each[i].is_nan()) {
                *y = 0.0;
                *sigma = f64::INFINITY;
                missing += 1;
                continue;
            }
            let has_error = *sigma > 0.0 || (*sigma == 0.0 && sigma_x.iter().any(|each| each[i] > 0.0));
            if !(has_error && y.is_finite() && sigma_x.iter().all(|each| (0.0..f64::INFINITY).contains(&each[i]))) {
                return None;
            }
        }
        Some(missing)
    }
}
