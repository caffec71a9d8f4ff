//! The derivative of a callback by one parameter, from second-order finite differences.
//!
//! A step in proportion to the parameter fails for one near zero, and for a narrow peak far from the origin.
//! So each step is moved until the error from the noise of the values balances the truncation error.

use crate::Result;
use crate::linalg::norm;
use crate::problem::Function;

/// A relative error that is not worth improving on.
const SUFFICIENT_ERROR: f64 = 5e-10;
/// The last Jacobian's step is kept while its error has grown by no more than this factor,
const ERROR_GROWTH: f64 = 4.0;
/// unless that error was above this, and not for the noise alone.
const LARGEST_KEPT_ERROR: f64 = 1e-6;
/// A curvature within this many noise errors of zero cannot be told from zero.
const SIGNIFICANT_CURVATURE: f64 = 8.0;
/// The noise error to aim for where the function looks linear.
const LINEAR_ERROR: f64 = 1e-11;
/// The most by which one trial changes the step, and the most after one that had no effect at all.
const LARGEST_FACTOR: f64 = 1e3;
const LARGEST_FACTOR_IF_FLAT: f64 = 1e4;
/// How the step grows from trial to trial while unmeasured noise hides the curvature.
const FACTOR_IF_ROUGH: f64 = 10.0;
/// Factors that would change the error too little to pay for two more calls.
const IDLE_FACTORS: std::ops::Range<f64> = 0.4..2.5;
/// The shortest step, relative to the parameter.
const SHORTEST_STEP: f64 = 64.0 * f64::EPSILON;
const MOST_TRIALS: usize = 16;

/// The step that was found for one parameter. The next Jacobian starts from it.
#[derive(Clone, Copy, Default)]
pub(super) struct Step {
    pub size: f64,
    /// The estimated relative error of the derivative.
    pub error: f64,
    /// The distance in which the derivative changes by its own size.
    pub curvature_length: f64,
    /// Whether the search met signs of noise beyond what it was told of.
    pub is_rough: bool,
}

/// A function and its values at one point.
pub(super) struct Point<'a> {
    pub function: Function<'a>,
    pub parameters: &'a [f64],
    pub values: &'a [f64],
}

/// The function along one parameter.
pub(super) struct Axis<'a> {
    pub point: &'a Point<'a>,
    pub index: usize,
    pub lower: f64,
    pub upper: f64,
}

/// A first-order difference quotient.
struct Quotient {
    offset: f64,
    slopes: Vec<f64>,
    is_single_precision: bool,
}

impl Quotient {
    fn is_finite(&self) -> bool {
        norm(&self.slopes).is_finite()
    }
}

/// A second-order difference. Its errors are relative to the derivative.
struct Difference {
    step: f64,
    derivative: Vec<f64>,
    noise_error: f64,
    /// The change of the derivative over the step.
    curvature: f64,
    is_single_precision: bool,
}

impl Difference {
    fn error(&self) -> f64 {
        self.noise_error + self.curvature * self.curvature
    }

    /// The factor on the step that minimises the error.
    fn best_factor(&self) -> f64 {
        if self.curvature <= SIGNIFICANT_CURVATURE * self.noise_error {
            return (self.noise_error / LINEAR_ERROR).min(LARGEST_FACTOR);
        }
        let balance = (self.noise_error / (2.0 * self.curvature * self.curvature)).cbrt();
        balance.clamp(LARGEST_FACTOR.recip(), LARGEST_FACTOR)
    }
}

/// What the trials of one search for a step have shown.
#[derive(Default)]
struct Search {
    sufficient_error: f64,
    /// The step up to which a function that does not respond is tried.
    longest_if_flat: f64,
    best: Option<Difference>,
    was_finite: bool,
    /// The response was the same on both sides.
    was_symmetric: bool,
    is_rough: bool,
}

impl Search {
    /// Takes in the trial of a `step`, and returns the factor on it for the next.
    fn record(&mut self, step: f64, trial: Option<Difference>) -> f64 {
        self.was_finite |= trial.is_some();
        let least_error = self.best.as_ref().map_or(f64::INFINITY, Difference::error);
        match (trial, &self.best) {
            (Some(trial), _) if trial.error() < least_error => {
                let factor = match () {
                    () if trial.error() <= self.sufficient_error => 1.0,
                    () if self.is_rough => FACTOR_IF_ROUGH,
                    () => trial.best_factor(),
                };
                self.best = Some(trial);
                factor
            }
            // A shorter step made things worse, so what looked like curvature is the function's own noise.
            (_, Some(best)) if step < best.step && !self.is_rough => {
                self.is_rough = true;
                FACTOR_IF_ROUGH * best.step / step
            }
            (_, Some(_)) => 1.0,
            // The step may have jumped over a whole feature.
            (Some(trial), None) if trial.curvature > 0.0 => {
                self.was_symmetric = true;
                LARGEST_FACTOR.recip()
            }
            (Some(_), None) if self.was_symmetric => 1.0,
            // No response at all: the step may have been lost in rounding.
            (Some(_), None) => (self.longest_if_flat / step).clamp(1.0, LARGEST_FACTOR_IF_FLAT),
            (None, None) if self.was_finite => 1.0,
            (None, None) => LARGEST_FACTOR.recip(),
        }
    }
}

#[allow(clippy::cast_possible_truncation)]
fn is_single_precision(values: &[f64]) -> bool {
    values.iter().all(|&value| f64::from(value as f32) == value)
}

impl Axis<'_> {
    pub fn centre(&self) -> f64 {
        self.point.parameters[self.index]
    }

    fn quotient(&self, offset: f64) -> Result<Quotient> {
        let mut moved = self.point.parameters.to_vec();
        moved[self.index] = (self.centre() + offset).clamp(self.lower, self.upper);
        let offset = moved[self.index] - self.centre();
        let mut values = vec![0.0; self.point.values.len()];
        self.point.function.values(&moved, &mut values)?;
        let is_single_precision = is_single_precision(&values);
        for (value, central) in values.iter_mut().zip(self.point.values) {
            *value = (*value - central) / offset;
        }
        Ok(Quotient { offset, slopes: values, is_single_precision })
    }

    /// Central where both sides are allowed and finite, otherwise on one side. `noise` is that of the values.
    fn difference(&self, wanted: f64, noise: f64) -> Result<Option<Difference>> {
        let centre = self.centre();
        let mut below = centre - self.lower;
        let mut above = self.upper - centre;
        // Many functions fail if a parameter changes sign.
        if centre > 0.0 && above >= 2.0 * wanted {
            below = below.min(centre / 2.0);
        } else if centre < 0.0 && below >= 2.0 * wanted {
            above = above.min(-centre / 2.0);
        }
        let step = wanted.min(below.max(above) / 2.0);
        let offset = if above >= step && (below >= step || above >= below) { step } else { -step };
        let mut one = self.quotient(offset)?;
        let mut other = self.quotient(if below.min(above) >= step { -offset } else { 2.0 * offset })?;
        if !one.is_finite() {
            std::mem::swap(&mut one, &mut other);
        }
        if one.is_finite() && !other.is_finite() {
            other = self.quotient(one.offset / 2.0)?;
        }
        if !(one.is_finite() && other.is_finite()) || one.offset == other.offset {
            return Ok(None);
        }
        // The two quotients, extrapolated to an offset of zero.
        let changes: Vec<f64> = one.slopes.iter().zip(&other.slopes).map(|(one, other)| other - one).collect();
        let extrapolate = |(slope, change): (&f64, &f64)| slope - change * one.offset / (other.offset - one.offset);
        let derivative: Vec<f64> = one.slopes.iter().zip(&changes).map(extrapolate).collect();
        let size = norm(&derivative);
        Ok(Some(Difference {
            step: wanted,
            derivative,
            noise_error: (noise * norm(self.point.values) / size + f64::EPSILON * centre.abs()) / step,
            curvature: norm(&changes) / size,
            is_single_precision: one.is_single_precision && other.is_single_precision,
        }))
    }

    /// The relative change of the derivative over a `step`, which is infinite if it cannot be found.
    pub fn curvature(&self, step: f64) -> Result<f64> {
        Ok(self.difference(step, 0.0)?.map_or(f64::INFINITY, |difference| difference.curvature))
    }

    /// The derivative of a function whose values have the relative `noise`. It is NaN if they are finite on neither
    /// side. The search starts from the `last` step, and leaves its own there.
    pub fn derivative(&self, noise: f64, last: &mut Step) -> Result<Vec<f64>> {
        let magnitude = self.centre().abs();
        let shortest = SHORTEST_STEP * magnitude;
        let usual = noise.cbrt() * if magnitude > 0.0 { magnitude } else { 1.0 };
        let kept_error = last.error.min(LARGEST_KEPT_ERROR.max(noise.sqrt()));
        let mut search = Search {
            sufficient_error: SUFFICIENT_ERROR.max(ERROR_GROWTH * kept_error),
            longest_if_flat: magnitude.max(1.0),
            ..Search::default()
        };
        // A noisy function is never accurate enough to end the search, which must not run off to absurd values.
        let longest = if noise > f64::EPSILON { (0.5 * magnitude).max(last.size) } else { f64::INFINITY };
        let mut step = if last.size > shortest { last.size } else { usual };
        for _ in 0..MOST_TRIALS {
            let mut factor = search.record(step, self.difference(step, noise)?);
            if search.best.as_ref().is_some_and(|best| best.noise_error < noise.sqrt()) {
                factor = factor.min((longest / step).max(1.0));
            }
            if IDLE_FACTORS.contains(&factor) || step * factor <= shortest {
                break;
            }
            step *= factor;
        }
        let Some(best) = search.best else {
            *last = Step::default();
            return Ok(vec![if search.was_finite { 0.0 } else { f64::NAN }; self.point.values.len()]);
        };
        *last = Step {
            size: best.step,
            error: best.error(),
            curvature_length: best.step / best.curvature,
            is_rough: search.is_rough || (best.is_single_precision && noise == f64::EPSILON),
        };
        Ok(best.derivative)
    }
}
