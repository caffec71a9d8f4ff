//! Where the residuals of the best fit so far say that something is missing: at which rows, and at which frequencies.

use super::periodogram::Periodogram;
use super::random::Random;
use crate::Problem;
use crate::problem::Part;

/// How often a row is the one with the largest residual, and how often it is chosen by its residual's square.
const LARGEST: f64 = 0.2;
const BY_RESIDUAL: f64 = 0.6;

#[derive(Default)]
pub(super) struct Guide {
    residuals: Vec<f64>,
    /// By part.
    parts: Vec<Weights>,
    /// By draw. Each is made on first use.
    pub periodograms: Vec<Option<Periodogram>>,
}

#[derive(Default)]
struct Weights {
    /// The running sum of the squared residuals.
    sums: Vec<f64>,
    largest: usize,
}

/// How many points a part has.
pub(super) fn points(problem: &Problem, part: &Part) -> usize {
    part.count(problem.y.len())
}

impl Guide {
    pub fn follow(&mut self, problem: &Problem, residuals: &[f64]) {
        self.residuals.clear();
        self.residuals.extend_from_slice(residuals);
        self.periodograms.clear();
        self.parts.resize_with(problem.model.parts.len(), Weights::default);
        for (part, weights) in problem.model.parts.iter().zip(&mut self.parts) {
            let (mut sum, mut most) = (0.0, 0.0);
            weights.sums.clear();
            weights.largest = 0;
            for point in 0..points(problem, part) {
                let square = residuals[part.row(point)].powi(2);
                if square > most {
                    most = square;
                    weights.largest = point;
                }
                sum += square;
                weights.sums.push(sum);
            }
        }
    }

    pub fn residual(&self, row: usize) -> f64 {
        self.residuals[row]
    }

    /// One of a part's points, from a number between 0 and 1 that says how it is chosen.
    pub fn point(&self, part: usize, manner: f64, random: &mut Random) -> usize {
        let Weights { sums, largest } = &self.parts[part];
        if manner < LARGEST {
            *largest
        } else if manner < LARGEST + BY_RESIDUAL {
            let share = random.uniform() * sums.last().unwrap_or(&0.0);
            sums.partition_point(|&sum| sum < share).min(sums.len() - 1)
        } else {
            random.below(sums.len())
        }
    }
}
