//! Rounding the parameters of a fit to the fewest digits that still reproduce the data (Le Roy, sections III to V).

mod decimal;
mod elimination;
mod sequential;
mod shortest;

use std::ops::RangeInclusive;

pub use decimal::Decimal;
pub use elimination::compensate;

use crate::driver::arrow::solve_arrow;
use crate::error::check_length;
use crate::{Context, Error, Options, Problem, Result, Solution, Start, chi2, solve};

/// The most digits that are added to meet a limit on χ²: more than a double has.
const MOST_EXTRA_DIGITS: i32 = 20;

/// The tolerance of a refit, in standard errors. It only has to be well below the next rounding.
const REFIT_TOLERANCE: f64 = 1e-6;

/// Which parameter is rounded next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// The last (SRR-A).
    Reverse,
    /// The one with the largest relative uncertainty (SRR-B).
    Uncertainty,
}

#[derive(Clone, Copy, Debug)]
pub enum Method<'a> {
    /// Each parameter alone, at a digit of its entry here: its uncertainty, or its sensitivity.
    Separately(&'a [f64]),
    /// Sequential rounding and refitting.
    Sequential(Order),
    /// A search around the path of `Sequential`.
    Shortest,
}

#[derive(Clone, Copy, Debug)]
pub struct Rules<'a> {
    pub method: Method<'a>,
    /// The significant digit of the uncertainty at which to round, from 1.
    pub digit: i32,
    /// The largest relative rise of dse to allow.
    pub max_increase: Option<f64>,
    /// The factor from a standard error to a 95% uncertainty while 1, 2, ... parameters are free.
    pub coverage: &'a [f64],
    /// The factor on the errors, where χ² does not give it: with a loss, with priors, or in an exact fit.
    pub scale: Option<f64>,
    /// The free local parameters of a global fit, which are refitted and never rounded. The solution is then that of
    /// the shared ones alone.
    pub locals: &'a [usize],
}

#[derive(Clone, Debug)]
pub struct Rounded {
    /// The free parameters in the order that they were rounded, each with its result.
    pub steps: Vec<(usize, Decimal)>,
    /// Every parameter.
    pub values: Vec<f64>,
    /// From the model itself, at the rounded values.
    pub chi2: f64,
    /// The solver's iterations over all the refits.
    pub iterations: usize,
}

impl Rounded {
    pub fn digits(&self) -> u32 {
        self.steps.iter().map(|(_, decimal)| decimal.digits()).sum()
    }
}

/// A finished fit that is to be rounded.
#[derive(Clone, Copy)]
struct Task<'a> {
    problem: &'a Problem<'a>,
    solution: &'a Solution,
    locals: &'a [usize],
    options: &'a Options,
    context: &'a Context<'a>,
}

impl Task<'_> {
    fn bounds(&self, parameter: usize) -> RangeInclusive<f64> {
        let (lower, upper) = self.problem.bounds.of(parameter);
        lower..=upper
    }

    /// Fits the `free` parameters again from these values, and any local ones with them.
    fn refit(&self, values: &[f64], free: impl Iterator<Item = usize>) -> Result<Solution> {
        let mut fixed = vec![true; values.len()];
        free.chain(self.locals.iter().copied()).for_each(|j| fixed[j] = false);
        let (start, options) = (Start::warm(values, &fixed), Options { tolerance: REFIT_TOLERANCE, ..*self.options });
        if self.locals.is_empty() {
            return solve(self.problem, &start, &options, self.context);
        }
        Ok(solve_arrow(self.problem, &start, self.locals, &options, self.context)?.into_shared())
    }

    /// The number of data, less those that the local parameters use up.
    fn count(&self) -> usize {
        if self.locals.is_empty() { self.problem.count() } else { self.solution.dof + self.solution.free.len() }
    }

    fn measure(&self, steps: Vec<(usize, Decimal)>, iterations: usize) -> Result<Rounded> {
        let mut values = self.solution.values.clone();
        for &(j, decimal) in &steps {
            values[j] = decimal.value();
        }
        if !self.locals.is_empty() {
            let refitted = self.refit(&values, std::iter::empty())?;
            if refitted.status.has_values() {
                values = refitted.values;
            }
        }
        Ok(Rounded { chi2: chi2(self.problem, &values, self.context)?, steps, values, iterations })
    }

    fn round_at(&self, rules: &Rules, digit: i32) -> Result<Rounded> {
        match rules.method {
            Method::Separately(sizes) => {
                check_length("the list of uncertainties", self.solution.values.len(), sizes.len())?;
                let round = |&j: &usize| {
                    let place = Decimal::place(sizes[j], digit);
                    (j, Decimal::within(self.solution.values[j], place, &self.bounds(j)))
                };
                self.measure(self.solution.free.iter().map(round).collect(), 0)
            }
            Method::Sequential(order) => sequential::round(self, order, digit, rules),
            Method::Shortest => sequential::round(self, Order::Uncertainty, digit, rules),
        }
    }
}

/// Rounds the free parameters of a converged `solution` of `problem`.
pub fn round(
    problem: &Problem,
    solution: &Solution,
    rules: &Rules,
    options: &Options,
    context: &Context,
) -> Result<Rounded> {
    solution.check(problem)?;
    if solution.covariance.rank < solution.free.len() || !solution.values.iter().all(|value| value.is_finite()) {
        return Err(Error::Invalid("a fit with undetermined parameters cannot be rounded".into()));
    }
    if rules.locals.iter().any(|&j| j >= solution.values.len()) {
        return Err(Error::Invalid("a local parameter does not exist".into()));
    }
    let task = Task { problem, solution, locals: rules.locals, options, context };
    // Both sides of the comparison are evaluated alike, so that enough digits always satisfy it.
    let limit = match rules.max_increase {
        Some(increase) => Some(chi2(problem, &solution.values, context)?.max(solution.chi2) * (1.0 + increase).powi(2)),
        None => None,
    };
    let allowed = |rounded: &Rounded| rounded.chi2 <= limit.unwrap_or(f64::INFINITY);
    let mut rounded = task.round_at(rules, rules.digit)?;
    if limit.is_some() {
        for extra in 1..=MOST_EXTRA_DIGITS {
            if !allowed(&rounded) {
                rounded = task.round_at(rules, rules.digit.saturating_add(extra))?;
            }
        }
        if !allowed(&rounded) {
            rounded =
                task.measure(solution.free.iter().map(|&j| (j, Decimal::shortest(solution.values[j]))).collect(), 0)?;
        }
    }
    if let Method::Shortest = rules.method {
        return shortest::search(&task, limit.unwrap_or(rounded.chi2), rounded);
    }
    Ok(rounded)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expression::{Expression, Graph, Op};
    use crate::problem::Model;
    use crate::testing::assert_close;

    /// A line far from the origin, whose intercept and slope are strongly correlated.
    pub const X: [f64; 5] = [1001.0, 1002.0, 1003.0, 1004.0, 1005.0];
    pub const Y: [f64; 5] = [1.013, 3.146, 5.252, 7.401, 9.507];

    pub fn line_chi2(intercept: f64, slope: f64) -> f64 {
        X.iter().zip(Y).map(|(x, y)| (y - intercept - slope * x).powi(2)).sum()
    }

    /// Rounds the line at the first digit of its standard errors. Parameter 0 is the intercept, and 1 the slope.
    pub fn round_line(method: Method, max_increase: Option<f64>) -> Rounded {
        let mut graph = Graph::default();
        let (intercept, slope, x) = (graph.parameter(0), graph.parameter(1), graph.column(0));
        let rise = graph.apply(Op::Multiply, &[slope, x]);
        let root = graph.apply(Op::Add, &[intercept, rise]);
        let expression = Expression::new(graph, root, 2, 1).unwrap();
        let model = Model::compiled(&expression, vec![&X], X.len()).unwrap();
        let (problem, options, context) = (Problem::new(&model, &Y), Options::default(), Context::default());
        let solution = solve(&problem, &Start::at(&[0.0, 0.0]), &options, &context).unwrap();
        let rules = Rules { method, digit: 1, max_increase, coverage: &[1.0, 1.0], scale: None, locals: &[] };
        round(&problem, &solution, &rules, &options, &context).unwrap()
    }

    /// By the closed form, the slope is 2.1243 and the line passes through (1003, 5.2638).
    pub fn least_chi2() -> f64 {
        line_chi2(5.2638 - 2.1243 * 1003.0, 2.1243)
    }

    #[test]
    fn rounding_each_parameter_alone_reports_the_chi2_of_the_rounded_values() {
        let rounded = round_line(Method::Separately(&[4.0, 0.004]), None);
        assert_eq!([rounded.steps[0].1.value(), rounded.steps[1].1.value()], [-2125.0, 2.124]);
        assert_close(&[rounded.chi2], &[line_chi2(-2125.0, 2.124)], 1e-9);
    }

    #[test]
    fn digits_are_added_until_the_limit_on_chi2_is_met() {
        let rounded = round_line(Method::Separately(&[4.0, 0.004]), Some(0.01));
        assert!(line_chi2(rounded.steps[0].1.value(), rounded.steps[1].1.value()) <= least_chi2() * 1.01 * 1.01);
    }
}
