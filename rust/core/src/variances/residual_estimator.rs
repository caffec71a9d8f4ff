//! The solution of Cohen and Tuninsky's Eq. 13.
//!
//! On correlated data its right side has poles. Plain iteration then overshoots solutions that exist, and some of them
//! repel every iteration, however short its steps.

use nalgebra::{DMatrix, DVector};

use super::DOES_NOT_SETTLE;
use super::adjustment::{evaluation, no_solution};
use super::likelihood::{Likelihood, ResidualTerms};
use crate::{Error, Result};

/// Of the relative change that one more plain iteration would make.
const TOLERANCE: f64 = 1e-11;
/// The part of each step that is taken, in one attempt after another.
const STEP_FRACTIONS: [f64; 2] = [1.0, 0.1];
/// Iteration converges only linearly.
const MOST_ITERATIONS: usize = 2000;
/// Newton's method needs an evaluation for each unknown, so it is tried only with this many or fewer.
const MOST_UNKNOWNS: usize = 60;
const MOST_NEWTON_STEPS: usize = 40;
const MOST_HALVINGS: i32 = 12;
/// In the logarithm of a factor: the step of a difference, and the longest step of Newton's method.
const DIFFERENCE: f64 = 1e-7;
const LONGEST_STEP: f64 = 1.0;
/// Newton's method also starts from these multiples of the first factors.
const START_MULTIPLES: [f64; 4] = [1.0, 3.0, 10.0, 0.3];
/// And from the damped iteration, after each of these numbers of steps.
const SAMPLED_STEPS: [usize; 7] = [3, 10, 20, 40, 80, 160, MOST_ITERATIONS - 1];

struct Equation<'a> {
    likelihood: &'a dyn Likelihood,
    dof: &'a [f64],
    /// The sources that are adjusted.
    unknowns: Vec<usize>,
}

/// None in the place of a failure to find a solution.
fn attempt<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(Error::NoSolution { .. }) => Ok(None),
        other => other.map(Some),
    }
}

impl Equation<'_> {
    /// For each unknown, the right side over the left, less 1.
    fn excess(&self, factors: &[f64]) -> Result<DVector<f64>> {
        let ResidualTerms { observed, expected } = evaluation(self.likelihood, factors)?.residual_terms();
        let excess = self.unknowns.iter().map(|&p| {
            let t = factors[p];
            (self.dof[p] + t * t * observed[p]) / (self.dof[p] + t * expected[p]) / t - 1.0
        });
        Ok(DVector::from_iterator(self.unknowns.len(), excess))
    }

    /// Takes `fraction` of each step, and adds some of the points that it passes to `visited`.
    fn iterate(&self, mut factors: Vec<f64>, fraction: f64, visited: &mut Vec<Vec<f64>>) -> Result<Vec<f64>> {
        let mut most_changed = None;
        for iteration in 0..MOST_ITERATIONS {
            let excess = self.excess(&factors)?;
            for (&p, excess) in self.unknowns.iter().zip(&excess) {
                factors[p] *= 1.0 + fraction * excess;
                if !(factors[p] > 0.0 && factors[p].is_finite()) {
                    return no_solution("an estimate of a variance turns negative or divides by zero", Some(p));
                }
            }
            if excess.amax() < TOLERANCE {
                return Ok(factors);
            }
            most_changed = Some(self.unknowns[excess.iamax()]);
            if fraction < 1.0 && SAMPLED_STEPS.contains(&iteration) {
                visited.push(factors.clone());
            }
        }
        no_solution(DOES_NOT_SETTLE, most_changed)
    }

    /// Newton's method on the logarithms of the factors.
    fn newton(&self, mut factors: Vec<f64>) -> Result<Vec<f64>> {
        let mut excess = self.excess(&factors)?;
        'steps: for _ in 0..MOST_NEWTON_STEPS {
            if excess.iter().all(|excess| excess.abs() < TOLERANCE) {
                return Ok(factors);
            }
            let mut jacobian = DMatrix::zeros(excess.len(), excess.len());
            for (column, &p) in self.unknowns.iter().enumerate() {
                let mut moved = factors.clone();
                moved[p] *= 1.0 + DIFFERENCE;
                jacobian.set_column(column, &((self.excess(&moved)? - &excess) / DIFFERENCE));
            }
            let Some(step) = jacobian.lu().solve(&-&excess).filter(|step| step.norm().is_finite()) else { break };
            let longest = (LONGEST_STEP / step.amax()).min(1.0);
            for halvings in 0..MOST_HALVINGS {
                let mut moved = factors.clone();
                for (&p, step) in self.unknowns.iter().zip(&step) {
                    moved[p] *= (step * longest * 0.5_f64.powi(halvings)).exp();
                }
                if let Some(next) = attempt(self.excess(&moved))?.filter(|next| next.norm() < excess.norm()) {
                    factors = moved;
                    excess = next;
                    continue 'steps;
                }
            }
            break;
        }
        no_solution(DOES_NOT_SETTLE, None)
    }
}

/// The factors that solve the equation. If none are found, the error is that of the plain iteration from `start`.
pub(super) fn solve(likelihood: &dyn Likelihood, dof: &[f64], start: &[f64]) -> Result<Vec<f64>> {
    let equation = Equation { likelihood, dof, unknowns: (0..dof.len()).filter(|&p| dof[p].is_finite()).collect() };
    if equation.unknowns.is_empty() {
        return Ok(start.to_vec());
    }
    let mut starts = Vec::new();
    let mut first_failure = None;
    for fraction in STEP_FRACTIONS {
        match equation.iterate(start.to_vec(), fraction, &mut starts) {
            Err(error @ Error::NoSolution { .. }) => first_failure = first_failure.or(Some(error)),
            other => return other,
        }
    }
    if equation.unknowns.len() <= MOST_UNKNOWNS {
        let multiples = START_MULTIPLES.iter().map(|multiple| {
            start.iter().zip(dof).map(|(&t, dof)| if dof.is_finite() { t * multiple } else { t }).collect()
        });
        for factors in multiples.chain(starts) {
            if let Some(solution) = attempt(equation.newton(factors))? {
                return Ok(solution);
            }
        }
    }
    first_failure.map_or_else(|| no_solution(DOES_NOT_SETTLE, None), Err)
}
