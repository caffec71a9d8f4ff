//! Rounding the parameters of a fit to the fewest digits that still reproduce the data (Le Roy, sections III to V).

mod decimal;
mod sequential;
mod shortest;
mod walk;

pub use decimal::Decimal;
pub use walk::compensate;

use crate::error::check_length;
use crate::{Context, Error, Options, Problem, Result, Solution, chi2};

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
}

#[derive(Clone, Debug)]
pub struct Rounded {
    /// The free parameters in the order that they were rounded, each with its result.
    pub steps: Vec<(usize, Decimal)>,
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
    options: &'a Options,
    context: &'a Context<'a>,
}

impl Task<'_> {
    fn measure(&self, steps: Vec<(usize, Decimal)>, iterations: usize) -> Result<Rounded> {
        let mut values = self.solution.values.clone();
        for &(j, decimal) in &steps {
            values[j] = decimal.value();
        }
        Ok(Rounded { chi2: chi2(self.problem, &values, self.context)?, steps, iterations })
    }

    fn round_at(&self, rules: &Rules, digit: i32) -> Result<Rounded> {
        match rules.method {
            Method::Separately(sizes) => {
                check_length("the list of uncertainties", self.solution.values.len(), sizes.len())?;
                let round = |&j: &usize| {
                    (
                        j,
                        Decimal::within(
                            self.solution.values[j],
                            Decimal::place(sizes[j], digit),
                            self.problem.bounds.of(j),
                        ),
                    )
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
    let task = Task { problem, solution, options, context };
    // Both sides of the comparison are evaluated alike, so that enough digits always satisfy it.
    let limit = match rules.max_increase {
        Some(increase) => {
            Some(chi2(problem, &solution.values, context)?.max(solution.outcome.chi2) * (1.0 + increase).powi(2))
        }
        None => None,
    };
    let allowed = |rounded: &Rounded| rounded.chi2 <= limit.unwrap_or(f64::INFINITY);
    let mut rounded = task.round_at(rules, rules.digit)?;
    if limit.is_some() {
        for extra in 1..=20 {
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
