//! Sequential rounding and refitting (Le Roy, section IV).

use super::decimal::DOUBLE_DIGITS;
use super::elimination::Elimination;
use super::{Decimal, Order, Rounded, Rules, Task};
use crate::Result;
use crate::error::check_length;
use crate::inference::sensitivity;
use crate::linalg::norm;

/// A refit has left this minimum, or a bound is in its way, if χ² rises by more than this many times the predicted rise,
const RISE_FACTOR: f64 = 10.0;
/// plus this many times dse²: two standard errors.
const RISE_ALLOWANCE: f64 = 4.0;

pub(super) fn round(task: &Task, order: Order, digit: i32, rules: &Rules) -> Result<Rounded> {
    let coverage = rules.coverage;
    let scale = rules.scale.or(task.problem.absolute.then_some(1.0));
    check_length("the list of coverage factors", task.solution.free.len(), coverage.len())?;
    let count = task.count();
    let unbounded =
        task.solution.free.iter().chain(task.locals).all(|&j| task.bounds(j) == (f64::NEG_INFINITY..=f64::INFINITY));
    let mut elimination = Elimination::new(task.solution);
    let mut steps = Vec::new();
    let mut iterations = 0;
    while let Some((parameter, deviation)) = choose(&elimination, order) {
        task.context.watch.check()?;
        let free = elimination.free.len();
        let dse = scale.unwrap_or_else(|| (elimination.chi2 / count.saturating_sub(free) as f64).sqrt());
        let stderr = dse * deviation;
        let noticeable = sensitivity(dse, count, 1, deviation.recip());
        // Nothing is left to make up for the rounding of the last one.
        let size = if free == 1 && noticeable < stderr { noticeable } else { coverage[free - 1] * stderr };
        let place = Decimal::place(size, digit);
        if task.solution.linear && unbounded {
            let decimal = Decimal::nearest(elimination.values[parameter], place);
            elimination.fix(parameter, decimal.value());
            steps.push((parameter, decimal));
        } else {
            let decimal = refit(task, &mut elimination, parameter, place, dse, &mut iterations)?;
            steps.push((parameter, decimal));
        }
    }
    task.measure(steps, iterations)
}

/// The next parameter to round, and its unscaled standard deviation.
fn choose(elimination: &Elimination, order: Order) -> Option<(usize, f64)> {
    let mut free = elimination.free.iter().map(|(j, row)| (*j, norm(row)));
    let relative = |&(j, deviation): &(usize, f64)| deviation / elimination.values[j].abs();
    match order {
        Order::Reverse => free.next_back(),
        Order::Uncertainty => free.max_by(|a, b| relative(a).total_cmp(&relative(b))),
    }
}

/// Rounds one parameter and refits the rest from Eq. 6's start. While that fails, it keeps one more digit.
fn refit(
    task: &Task,
    elimination: &mut Elimination,
    parameter: usize,
    place: i32,
    dse: f64,
    iterations: &mut usize,
) -> Result<Decimal> {
    let value = elimination.values[parameter];
    for extra in 0..i32::from(DOUBLE_DIGITS) {
        task.context.watch.check()?;
        let decimal = Decimal::within(value, place - extra, &task.bounds(parameter));
        let mut guess = elimination.clone();
        guess.fix(parameter, decimal.value());
        let found = task.refit(&guess.values, guess.free.iter().map(|&(j, _)| j))?;
        *iterations += found.iterations;
        let tolerable = elimination.chi2 + RISE_FACTOR * (guess.chi2 - elimination.chi2) + RISE_ALLOWANCE * dse * dse;
        if found.status.converged() && found.covariance.rank == found.free.len() && found.chi2 <= tolerable {
            *elimination = Elimination::new(&found);
            return Ok(decimal);
        }
    }
    elimination.fix(parameter, value);
    Ok(Decimal::shortest(value))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rounding::Method;
    use crate::rounding::tests::round_line;

    #[test]
    fn the_intercept_makes_up_for_the_rounding_of_the_slope() {
        // The slope is 2.124(4). Given that, the best intercept is 5.2638 − 2.124 × 1003, with a sensitivity of 0.00098.
        let rounded = round_line(Method::Sequential(Order::Reverse), None);
        let slope = Decimal { mantissa: 2124, exponent: -3 };
        let intercept = Decimal { mantissa: -21_251_082, exponent: -4 };
        assert_eq!(rounded.steps, [(1, slope), (0, intercept)]);
    }
}
