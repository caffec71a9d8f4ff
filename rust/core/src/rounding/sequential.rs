//! Sequential rounding and refitting (Le Roy, section IV).

use super::walk::Walk;
use super::{Decimal, Order, Rounded, Rules, Task};
use crate::error::check_length;
use crate::linalg::norm;
use crate::solver::sensitivity;
use crate::{Options, Result, Start, fit};

pub(super) fn round(task: &Task, order: Order, digit: i32, rules: &Rules) -> Result<Rounded> {
    let (coverage, scale) = (rules.coverage, rules.scale.or(task.options.absolute.then_some(1.0)));
    check_length("the list of coverage factors", task.solution.free.len(), coverage.len())?;
    let (count, bounds) = (task.problem.count(), task.problem.bounds);
    let unbounded = task.solution.free.iter().all(|&j| bounds.of(j) == (f64::NEG_INFINITY, f64::INFINITY));
    let (mut walk, mut steps, mut iterations) = (Walk::new(task.solution), Vec::new(), 0);
    while let Some((parameter, deviation)) = choose(&walk, order) {
        task.context.watch.check()?;
        let free = walk.free.len();
        let dse = scale.unwrap_or_else(|| (walk.chi2 / count.saturating_sub(free) as f64).sqrt());
        let (stderr, noticeable) = (dse * deviation, sensitivity(dse, count, 1, deviation.recip()));
        // Nothing is left to make up for the rounding of the last one.
        let size = if free == 1 && noticeable < stderr { noticeable } else { coverage[free - 1] * stderr };
        let place = Decimal::place(size, digit);
        if task.solution.outcome.linear && unbounded {
            let decimal = Decimal::nearest(walk.values[parameter], place);
            walk.fix(parameter, decimal.value());
            steps.push((parameter, decimal));
        } else {
            let decimal = refit(task, &mut walk, (parameter, place), dse, &mut iterations)?;
            steps.push((parameter, decimal));
        }
    }
    task.measure(steps, iterations)
}

/// The next parameter to round, and its unscaled standard deviation.
fn choose(walk: &Walk, order: Order) -> Option<(usize, f64)> {
    let mut free = walk.free.iter().map(|(j, row)| (*j, norm(row)));
    let relative = |&(j, deviation): &(usize, f64)| deviation / walk.values[j].abs();
    match order {
        Order::Reverse => free.next_back(),
        Order::Uncertainty => free.max_by(|a, b| relative(a).total_cmp(&relative(b))),
    }
}

/// Rounds one parameter and refits the rest from Eq. 6's start. While that fails, it keeps one more digit.
fn refit(
    task: &Task,
    walk: &mut Walk,
    (parameter, place): (usize, i32),
    dse: f64,
    iterations: &mut usize,
) -> Result<Decimal> {
    let (value, options) = (walk.values[parameter], Options { tolerance: 1e-6, ..*task.options });
    let mut fixed = vec![true; walk.values.len()];
    walk.free.iter().for_each(|&(j, _)| fixed[j] = j == parameter);
    for extra in 0..17 {
        task.context.watch.check()?;
        let decimal = Decimal::within(value, place - extra, task.problem.bounds.of(parameter));
        let mut guess = walk.clone();
        guess.fix(parameter, decimal.value());
        let found =
            fit(task.problem, &Start { values: &guess.values, fixed: &fixed, unknown: &[] }, &options, task.context)?;
        *iterations += found.outcome.iterations;
        // A rise far beyond the one foreseen means that the refit has left this minimum, or a bound is in its way.
        let tolerable = walk.chi2 + 10.0 * (guess.chi2 - walk.chi2) + 4.0 * dse * dse;
        if found.outcome.status.converged()
            && found.covariance.rank == found.free.len()
            && found.outcome.chi2 <= tolerable
        {
            *walk = Walk::new(&found);
            return Ok(decimal);
        }
    }
    walk.fix(parameter, value);
    Ok(Decimal::shortest(value))
}
