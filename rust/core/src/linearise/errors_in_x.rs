//! Errors in x, by the full errors-in-variables solution.
//!
//! For given parameters each point is moved to its nearest place on the curve: by u standard deviations, such that
//! (e/σ)² + u² is least, where e = y − f(x + σₓu). With s = σₓ·∂f/∂x there, the signed root of that minimum is
//! (e + s·u)/√(σ² + s²), and its exact derivative is ∂f/∂p over the same root. So the moved points are data for an
//! ordinary fit, and the work is linear in their number. Nothing is divided by σ, which may be zero.

use crate::expression::{Expression, Leaf, Machine, Output, Request};
use crate::linalg::sized;
use crate::problem::MovingColumn;
use crate::vector::{Level, Line};
use crate::{Options, Result};

const MOST_STEPS: usize = 200;
/// The moves are found to this fraction of the fit's tolerance, within `PRECISIONS` of their own size.
const SHARE_OF_TOLERANCE: f64 = 0.1;
const PRECISIONS: (f64, f64) = (1e-10, 1e-4);
/// Where to begin if the curve ends or stands upright at the observed x, as a root does at zero.
const NUDGES: [f64; 2] = [0.1, -0.1];
/// A point whose next step is still this much of its distance rests on a kink or an end of the curve.
const CORNERED: f64 = 1e-3;
/// A change in a point's cost that is this small, relatively, may be hidden by rounding.
const UNRESOLVED: f64 = 1e-6;
/// The stretches, on each side of a point, in which a nearer branch is looked for.
const STRETCHES: i32 = 12;
/// A curve whose slope changes by less than this within a point's reach has no other branch there.
const STRAIGHT: f64 = 0.3;
/// How much a straight stretch may overstate the cost of the branch that it stands for.
const INTERPOLATION_MARGIN: f64 = 1.3;

/// The lists `x` and `sigma_x` go by variable, and every array by point.
pub(super) struct Points<'a> {
    pub x: &'a [&'a [f64]],
    pub sigma_x: &'a [&'a [f64]],
    pub y: &'a [f64],
    pub sigma: &'a [f64],
}

/// A model at given parameters, as a function of the variables that have errors.
pub(super) trait Curve {
    /// Writes the derivatives by each variable, one array after another, and then the values.
    fn evaluate(&mut self, x: &[Vec<f64>], out: &mut [f64]) -> Result<()>;
}

impl<F: FnMut(&[Vec<f64>], &mut [f64]) -> Result<()>> Curve for F {
    fn evaluate(&mut self, x: &[Vec<f64>], out: &mut [f64]) -> Result<()> {
        self(x, out)
    }
}

pub(super) struct CompiledCurve {
    machine: Machine,
    moving: Vec<usize>,
}

impl CompiledCurve {
    pub fn new(expression: &Expression, moving: &[MovingColumn], level: Level, points: usize) -> Self {
        let moving: Vec<usize> = moving.iter().map(|each| each.column).collect();
        let leaves = moving.iter().map(|&column| Leaf::Column(column)).collect();
        let program = expression.program(&Request { leaves, output: Output::Value, fast_math: false });
        Self { machine: Machine::new(program, level, points), moving }
    }

    pub fn at(&mut self, parameter: impl Fn(usize) -> Line, columns: &[&[f64]]) -> impl Curve {
        move |x: &[Vec<f64>], out: &mut [f64]| {
            let count = out.len() / (x.len() + 1);
            let column = |k: usize| self.moving.iter().position(|&each| each == k).map_or(columns[k], |v| &x[v]);
            self.machine.forget_data();
            self.machine.run(&parameter, column, 0..count, |first, block| {
                for output in 0..block.columns() {
                    out[output * count + first..][..block.rows()].copy_from_slice(block.column(output));
                }
            });
            Ok(())
        }
    }
}

/// What the curve is like where one point has been put.
#[derive(Clone, Copy, Default)]
struct Place {
    /// e, and e + s·u, which is the residual from the tangent.
    miss: f64,
    tangent_miss: f64,
    /// σ² + s².
    variance: f64,
    /// The squared lengths of the move, and of the Gauss–Newton step from here.
    move_square: f64,
    step_square: f64,
}

impl Place {
    #[inline(always)]
    fn is_finite(self) -> bool {
        (self.step_square + self.miss + self.variance).is_finite()
    }

    #[inline(always)]
    fn tangent_cost(self) -> f64 {
        self.tangent_miss * self.tangent_miss / self.variance
    }

    fn is_cornered(self) -> bool {
        self.step_square > CORNERED * CORNERED * (self.move_square + self.tangent_cost())
    }

    fn cost(self, sigma: f64) -> f64 {
        if self.is_cornered() { self.move_square + (self.miss / sigma).powi(2) } else { self.tangent_cost() }
    }

    /// The cost, but rising no faster than `pull` in e. So a step along a bent curve is not barred by a tiny σ.
    #[inline(always)]
    fn merit(self, sigma: f64, pull: f64) -> f64 {
        let knee = pull * sigma * sigma;
        let miss = self.miss.abs();
        self.move_square + if miss < knee { (miss / sigma).powi(2) } else { pull * (2.0 * miss - knee) }
    }
}

/// Where every point has been put. `moves`, `slopes` and `steps` have an array for each variable, one after another.
#[derive(Clone, Default)]
struct Placing {
    moves: Vec<f64>,
    slopes: Vec<f64>,
    steps: Vec<f64>,
    places: Vec<Place>,
}

impl Placing {
    fn reset(&mut self, variables: usize, count: usize) {
        for list in [&mut self.moves, &mut self.slopes, &mut self.steps] {
            list.clear();
            list.resize(variables * count, 0.0);
        }
        self.places.resize(count, Place::default());
    }

    #[inline(always)]
    fn take_point(&mut self, other: &Self, variables: usize, i: usize) {
        self.places[i] = other.places[i];
        for at in (0..variables).map(|v| v * self.places.len() + i) {
            self.moves[at] = other.moves[at];
            self.slopes[at] = other.slopes[at];
            self.steps[at] = other.steps[at];
        }
    }
}

/// The moved points, as data whose ordinary residuals are the distances to the curve.
#[derive(Default)]
pub(super) struct Projection {
    pub x: Vec<Vec<f64>>,
    pub y: Vec<f64>,
    pub sigma: Vec<f64>,
    precision: f64,
    current: Placing,
    trial: Placing,
    /// The fraction of its Gauss–Newton step that each point is to try. It is zero once the point has arrived.
    lengths: Vec<f64>,
    table: Vec<f64>,
}

impl Projection {
    pub fn new(options: &Options) -> Self {
        let mut projection = Self::default();
        projection.set_precision(options);
        projection
    }

    pub fn set_precision(&mut self, options: &Options) {
        self.precision = (SHARE_OF_TOLERANCE * options.tolerance).clamp(PRECISIONS.0, PRECISIONS.1);
    }

    /// Each point's result depends on that point alone, unless it `seeks_nearest` among the branches of the curve.
    pub fn run(&mut self, points: &Points, curve: &mut impl Curve, seeks_nearest: bool) -> Result<()> {
        let (variables, count) = (points.x.len(), points.y.len());
        self.x.resize(variables, Vec::new());
        self.x.iter_mut().for_each(|column| column.resize(count, 0.0));
        self.table.resize((variables + 1) * count, 0.0);
        self.current.reset(variables, count);
        self.trial.reset(variables, count);
        self.evaluate_trial(points, curve)?;
        std::mem::swap(&mut self.current, &mut self.trial);
        for nudge in NUDGES {
            if !self.current.places.iter().all(|place| place.is_finite()) {
                self.trial.moves.fill(nudge);
                self.evaluate_trial(points, curve)?;
                for i in 0..count {
                    if !self.current.places[i].is_finite() {
                        self.current.take_point(&self.trial, variables, i);
                    }
                }
            }
        }
        self.descend(points, curve)?;
        for variable in (0..variables).filter(|_| seeks_nearest) {
            self.try_other_branches(points, curve, variable)?;
        }
        self.write_data(points);
        Ok(())
    }

    fn move_x(x: &mut [Vec<f64>], points: &Points, moves: &[f64]) {
        for (v, (moved, moves)) in x.iter_mut().zip(moves.chunks_exact(points.y.len().max(1))).enumerate() {
            for (((moved, x), sigma_x), step) in moved.iter_mut().zip(points.x[v]).zip(points.sigma_x[v]).zip(moves) {
                *moved = x + sigma_x * step;
            }
        }
    }

    /// Fills in the trial from its moves.
    fn evaluate_trial(&mut self, points: &Points, curve: &mut impl Curve) -> Result<()> {
        Self::move_x(&mut self.x, points, &self.trial.moves);
        curve.evaluate(&self.x, &mut self.table)?;
        let count = points.y.len();
        let Placing { moves, slopes, steps, places } = &mut self.trial;
        sized!(points.x.len(), variables => for (i, place) in places.iter_mut().enumerate() {
            let miss = points.y[i] - self.table[variables * count + i];
            *place = Place { miss, tangent_miss: miss, variance: points.sigma[i].powi(2), ..Place::default() };
            for (v, at) in (0..variables).map(|v| (v, v * count + i)) {
                let sigma_x = points.sigma_x[v][i];
                slopes[at] = if sigma_x == 0.0 { 0.0 } else { sigma_x * self.table[at] };
                place.tangent_miss += slopes[at] * moves[at];
                place.variance += slopes[at] * slopes[at];
                place.move_square += moves[at] * moves[at];
            }
            let pull = place.tangent_miss / place.variance;
            for at in (0..variables).map(|v| v * count + i) {
                steps[at] = slopes[at] * pull - moves[at];
                place.step_square += steps[at] * steps[at];
            }
            if points.sigma[i] == f64::INFINITY {
                *place = Place { variance: 1.0, ..Place::default() };
            }
        }, 1);
        Ok(())
    }

    /// Gauss–Newton steps for all the points at once. Each has its own length, from the secant of its last two steps.
    fn descend(&mut self, points: &Points, curve: &mut impl Curve) -> Result<()> {
        self.lengths.clear();
        self.lengths.resize(points.y.len(), 1.0);
        for _ in 0..MOST_STEPS {
            if !sized!(points.x.len(), variables => self.propose(points, variables), 1) {
                break;
            }
            self.evaluate_trial(points, curve)?;
            sized!(points.x.len(), variables => self.judge(points, variables), 1);
        }
        Ok(())
    }

    /// Sets the trial's moves, and returns whether any point has still to move.
    #[inline(always)]
    fn propose(&mut self, points: &Points, variables: usize) -> bool {
        let count = points.y.len();
        let mut goes_on = false;
        for (i, (length, place)) in self.lengths.iter_mut().zip(&self.current.places).enumerate() {
            let mut is_visible = false;
            for (v, at) in (0..variables).map(|v| (v, v * count + i)) {
                let step = *length * self.current.steps[at];
                is_visible |= (step * points.sigma_x[v][i]).abs() > f64::EPSILON * points.x[v][i].abs();
                self.trial.moves[at] = self.current.moves[at] + step;
            }
            let square = *length * *length * place.step_square;
            let is_moving = is_visible
                && square > self.precision * self.precision * place.move_square
                && square * place.variance > (f64::EPSILON * points.y[i]).powi(2);
            if !is_moving {
                *length = 0.0;
                (0..variables).for_each(|v| self.trial.moves[v * count + i] = self.current.moves[v * count + i]);
            }
            goes_on |= is_moving;
        }
        goes_on
    }

    #[inline(always)]
    fn judge(&mut self, points: &Points, variables: usize) {
        let count = points.y.len();
        for i in 0..count {
            if self.lengths[i] == 0.0 {
                continue;
            }
            let (old, new) = (self.current.places[i], self.trial.places[i]);
            let pull = 2.0 * old.tangent_miss.abs() / old.variance;
            let merit = old.merit(points.sigma[i], pull);
            let rise = new.merit(points.sigma[i], pull) - merit;
            // Near the minimum the merit cannot tell a gain from rounding, but the length of the next step can.
            let is_better = rise < 0.0 || (rise <= UNRESOLVED * merit && new.step_square < 0.5 * old.step_square);
            if !(is_better && new.is_finite()) {
                self.lengths[i] /= 8.0;
                continue;
            }
            let along = |v: usize| self.current.steps[v * count + i] * self.trial.steps[v * count + i];
            let fall = old.step_square - (0..variables).map(along).sum::<f64>();
            self.lengths[i] *= if fall > 0.0 { (old.step_square / fall).clamp(0.1, 4.0) } else { 2.0 };
            self.current.take_point(&self.trial, variables, i);
        }
    }

    /// No place is nearer to a point than its distance along one variable, so that reach is scanned.
    fn try_other_branches(&mut self, points: &Points, curve: &mut impl Curve, variable: usize) -> Result<()> {
        let (variables, count) = (points.x.len(), points.y.len());
        let own = variable * count..(variable + 1) * count;
        let reach_of = |(place, &sigma): (&Place, &f64)| {
            let cost = place.cost(sigma);
            if cost.is_finite() { cost.sqrt() } else { (place.move_square + place.tangent_cost()).sqrt() }
        };
        let reaches: Vec<f64> = self.current.places.iter().zip(points.sigma).map(reach_of).collect();
        let mut sample = |this: &mut Self, share: f64| {
            this.trial.moves.fill(0.0);
            this.trial.moves[own.clone()].iter_mut().zip(&reaches).for_each(|(step, reach)| *step = share * reach);
            this.evaluate_trial(points, curve)
        };
        let mut is_straight = true;
        for share in [-1.0, 1.0] {
            sample(self, share)?;
            is_straight &= own.clone().zip(0..).all(|(at, i)| {
                let bend = self.trial.slopes[at] - self.current.slopes[at];
                let offset = self.trial.places[i].tangent_miss - self.current.places[i].tangent_miss;
                let allowed = STRAIGHT * STRAIGHT * self.current.places[i].variance;
                bend * bend <= allowed && offset * offset <= allowed * reaches[i] * reaches[i]
            });
        }
        if is_straight {
            return Ok(());
        }
        let mut lowest: Vec<f64> = reaches.iter().map(|reach| INTERPOLATION_MARGIN * reach * reach).collect();
        let mut candidates = self.current.moves.clone();
        let mut last_misses = vec![f64::NAN; count];
        for node in -STRETCHES..=STRETCHES {
            sample(self, f64::from(node) / f64::from(STRETCHES))?;
            for (at, i) in own.clone().zip(0..) {
                let (end, miss) = (self.trial.moves[at], self.trial.places[i].miss);
                let stretch = reaches[i] / f64::from(STRETCHES);
                let slope = (std::mem::replace(&mut last_misses[i], miss) - miss) / stretch;
                let variance = points.sigma[i].powi(2) + slope * slope;
                let free_move = slope * (miss + slope * end) / variance;
                let best = free_move.max(end - stretch).min(end);
                let cost = if best == free_move {
                    (miss + slope * end).powi(2) / variance
                } else {
                    best * best + ((miss + slope * (end - best)) / points.sigma[i]).powi(2)
                };
                if cost < lowest[i] && (best - self.current.moves[at]).abs() > 2.0 * stretch {
                    lowest[i] = cost;
                    (0..variables).for_each(|v| candidates[v * count + i] = 0.0);
                    candidates[at] = best;
                }
            }
        }
        let before = self.current.clone();
        self.trial.moves = candidates;
        self.evaluate_trial(points, curve)?;
        std::mem::swap(&mut self.current, &mut self.trial);
        self.descend(points, curve)?;
        for (i, &sigma) in points.sigma.iter().enumerate() {
            let is_nearer = self.current.places[i].cost(sigma) < before.places[i].cost(sigma);
            if !is_nearer {
                self.current.take_point(&before, variables, i);
            }
        }
        Ok(())
    }

    fn write_data(&mut self, points: &Points) {
        Self::move_x(&mut self.x, points, &self.current.moves);
        self.y.clear();
        self.sigma.clear();
        for ((place, &y), &sigma) in self.current.places.iter().zip(points.y).zip(points.sigma) {
            let (residual, deviation) = if sigma == f64::INFINITY {
                (0.0, sigma)
            } else if place.is_cornered() {
                // No slope describes the curve there. The distance changes as e/σ² over itself.
                let cost = place.cost(sigma);
                let residual = cost * sigma * sigma / place.miss;
                (residual, residual.abs() / cost.sqrt())
            } else {
                (place.tangent_miss, place.variance.sqrt())
            };
            self.y.push(y - place.miss + residual);
            self.sigma.push(deviation);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Projects one point on y = x², and returns its moved x and its squared distance.
    fn on_parabola(x: f64, y: f64, sigma: f64, seeks_nearest: bool) -> (f64, f64) {
        let mut parabola = |x: &[Vec<f64>], out: &mut [f64]| {
            out.copy_from_slice(&[2.0 * x[0][0], x[0][0] * x[0][0]]);
            Ok(())
        };
        let mut projection = Projection::new(&Options::default());
        let points = Points { x: &[&[x]], sigma_x: &[&[1.0]], y: &[y], sigma: &[sigma] };
        projection.run(&points, &mut parabola, seeks_nearest).unwrap();
        let moved = projection.x[0][0];
        (moved, ((projection.y[0] - moved * moved) / projection.sigma[0]).powi(2))
    }

    #[test]
    fn a_point_goes_to_the_foot_of_its_normal() {
        // The normal at (1, 1) passes through (3, 0).
        let (moved, cost) = on_parabola(3.0, 0.0, 1.0, false);
        assert!((moved - 1.0).abs() < 1e-8 && (cost - 5.0).abs() < 1e-12);
    }

    #[test]
    fn with_y_exact_a_point_moves_sideways() {
        let (moved, cost) = on_parabola(2.5, 4.0, 0.0, true);
        assert!((moved - 2.0).abs() < 1e-9 && (cost - 0.25).abs() < 1e-12);
    }

    #[test]
    fn a_point_above_the_vertex_leaves_it_for_a_flank() {
        assert_eq!(on_parabola(0.0, 4.5, 1.0, false).0, 0.0);
        let (moved, cost) = on_parabola(0.0, 4.5, 1.0, true);
        assert!((moved.abs() - 2.0).abs() < 1e-8 && (cost - 4.25).abs() < 1e-12);
    }
}
