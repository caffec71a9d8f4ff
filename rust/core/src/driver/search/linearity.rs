//! The parameters of a callback that enter linearly: found by calling it, and solved for with one call each.

use nalgebra::{DMatrix, DVector};

use super::explorer::Explorer;
use crate::Result;
use crate::linalg::norm;
use crate::linearise::Lineariser;

/// The points at which a parameter must show an effect and no curvature, and the draws in which to find them.
const POINTS: usize = 2;
const MOST_DRAWS: usize = 12;
/// A second difference is curvature above this share of the first, which is an effect above this share of the values.
const CURVED: f64 = 1e-6;
const EFFECT: f64 = 1e-7;

impl<L: Lineariser> Explorer<'_, L> {
    /// By parameter. They are linear together, and not only one at a time.
    pub fn find_linear(&mut self) -> Result<Vec<bool>> {
        self.sampler.is_modest = false;
        self.sampler.guide.follow(self.run.problem, &self.judge.of_constant);
        let mut linear = vec![false; self.start.values.len()];
        for draw in &self.plan.draws {
            linear[draw.parameter] = true;
            let mut straight = 0;
            for _ in 0..MOST_DRAWS {
                let mut values = self.start.values.to_vec();
                self.sampler.draw(self.scene(), 0..self.plan.draws.len(), &mut values);
                match self.is_straight(&values, &linear, draw.parameter)? {
                    Some(true) => straight += 1,
                    Some(false) => break,
                    None => {}
                }
                if straight == POINTS {
                    break;
                }
            }
            linear[draw.parameter] = straight == POINTS;
        }
        Ok(linear)
    }

    /// As `try_values`, without the many calls that derivatives by every parameter would take.
    pub fn try_by_calls(&mut self, values: &mut [f64]) -> Result<f64> {
        let problem = self.run.problem;
        let free = self.solver.solution.free.iter().zip(self.solver.linear());
        let linear: Vec<usize> = free.filter(|(_, is_linear)| **is_linear).map(|(&j, _)| j).collect();
        let within = |j: usize, value: f64| value.clamp(problem.bounds.of(j).0, problem.bounds.of(j).1);
        self.work += 1 + linear.len();
        for &j in &linear {
            values[j] = within(j, 0.0);
        }
        let Some(origin) = self.residuals(values)?.map(DVector::from_vec) else { return Ok(f64::INFINITY) };
        let size = norm(problem.y);
        let mut columns = DMatrix::zeros(origin.len(), linear.len());
        for (k, &j) in linear.iter().enumerate() {
            let mut moved = values.to_vec();
            moved[j] = within(j, values[j] + if values[j] < problem.bounds.of(j).1 { size } else { -size });
            let Some(curve) = self.residuals(&moved)? else { return Ok(f64::INFINITY) };
            columns.set_column(k, &((&origin - DVector::from_vec(curve)) / (moved[j] - values[j])));
        }
        let Some(normal) = columns.tr_mul(&columns).cholesky() else { return Ok(f64::INFINITY) };
        let mut change = normal.solve(&columns.tr_mul(&origin));
        for (change, &j) in change.iter_mut().zip(&linear) {
            *change = within(j, values[j] + *change) - values[j];
            values[j] = within(j, values[j] + *change);
        }
        Ok((origin - columns * change).norm_squared().min(f64::INFINITY))
    }

    /// Whether the model is straight as the `chosen` parameters move together. None if the newest has no effect.
    fn is_straight(&mut self, values: &[f64], chosen: &[bool], newest: usize) -> Result<Option<bool>> {
        let bounds = self.run.problem.bounds;
        let moved = |share: f64, only: Option<usize>| -> Vec<f64> {
            let mut moved = values.to_vec();
            for j in (0..values.len()).filter(|&j| chosen[j] && only.is_none_or(|only| only == j)) {
                let (lower, upper) = bounds.of(j);
                moved[j] += share * ((2.0 * values[j]).clamp(lower, upper) - values[j]);
            }
            moved
        };
        let mut curves = Vec::new();
        for point in [moved(0.0, None), moved(0.5, None), moved(1.0, None), moved(1.0, Some(newest))] {
            let Some(curve) = self.residuals(&point)? else { return Ok(None) };
            curves.push(curve);
        }
        let length = |entry: &dyn Fn(usize) -> f64| norm(&(0..curves[0].len()).map(entry).collect::<Vec<_>>());
        let effect = length(&|i| curves[3][i] - curves[0][i]);
        let curvature = length(&|i| curves[0][i] - 2.0 * curves[1][i] + curves[2][i]);
        Ok((effect > EFFECT * norm(&curves[0])).then_some(curvature < CURVED * effect))
    }
}
