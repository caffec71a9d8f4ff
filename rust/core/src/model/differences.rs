//! Derivatives of a callback by finite differences, with a step that is found from the function itself.
//!
//! A step in proportion to the parameter fails for one near zero, and for a narrow peak far from the origin.
//! So each step is moved until the errors from rounding and from curvature balance.

use super::Function;
use crate::Result;
use crate::linalg::norm;

/// A relative error that is not worth improving on.
const GOOD: f64 = 5e-10;

/// What has been learnt about one parameter, for the next Jacobian.
#[derive(Clone, Copy, Default)]
pub(super) struct Step {
    size: f64,
    pub error: f64,
}

/// The function at a point, about to be moved along one parameter.
pub(super) struct Probe<'a> {
    pub function: &'a dyn Function,
    pub parameters: &'a mut [f64],
    pub values: &'a [f64],
    pub index: usize,
    pub bounds: (f64, f64),
}

struct Slope {
    derivative: Vec<f64>,
    rounding: f64,
    /// The step over the distance in which the derivative changes by its own size.
    bend: f64,
}

impl Slope {
    fn error(&self) -> f64 {
        self.rounding + self.bend * self.bend
    }
}

impl Probe<'_> {
    fn quotient(&mut self, offset: f64) -> Result<(f64, Vec<f64>)> {
        let centre = self.parameters[self.index];
        let moved = (centre + offset).clamp(self.bounds.0, self.bounds.1);
        let mut values = vec![0.0; self.values.len()];
        self.parameters[self.index] = moved;
        let result = self.function.values(self.parameters, &mut values);
        self.parameters[self.index] = centre;
        result?;
        values.iter_mut().zip(self.values).for_each(|(value, base)| *value = (*value - base) / (moved - centre));
        Ok((moved - centre, values))
    }

    /// A second-order difference: central where both sides are allowed and finite, otherwise on one side.
    fn slope(&mut self, step: f64) -> Result<Option<Slope>> {
        let centre = self.parameters[self.index];
        let (mut below, mut above) = (centre - self.bounds.0, self.bounds.1 - centre);
        // Many functions fail if a parameter changes sign.
        if centre > 0.0 && above >= 2.0 * step {
            below = below.min(centre / 2.0);
        } else if centre < 0.0 && below >= 2.0 * step {
            above = above.min(-centre / 2.0);
        }
        let step = step.min(below.max(above) / 2.0);
        let first = if above >= step && (below >= step || above >= below) { step } else { -step };
        let finite = |(_, quotient): &(f64, Vec<f64>)| norm(quotient).is_finite();
        let mut one = self.quotient(first)?;
        let mut other = self.quotient(if below.min(above) >= step { -first } else { 2.0 * first })?;
        if !finite(&one) {
            std::mem::swap(&mut one, &mut other);
        }
        if finite(&one) && !finite(&other) {
            other = self.quotient(one.0 / 2.0)?;
        }
        if !(finite(&one) && finite(&other)) || one.0 == other.0 {
            return Ok(None);
        }
        let ((a, da), (b, db)) = (one, other);
        let change: Vec<f64> = da.iter().zip(&db).map(|(da, db)| db - da).collect();
        let derivative: Vec<f64> = da.iter().zip(&change).map(|(da, change)| da - change * a / (b - a)).collect();
        let size = norm(&derivative);
        let rounding = f64::EPSILON * (norm(self.values) / size + centre.abs()) / step;
        Ok(Some(Slope { derivative, rounding, bend: norm(&change) / size }))
    }

    /// The derivative, which is NaN if the function is finite on neither side.
    pub fn derivative(mut self, memory: &mut Step) -> Result<Vec<f64>> {
        let magnitude = self.parameters[self.index].abs();
        let least = 64.0 * f64::EPSILON * magnitude;
        let usual = f64::EPSILON.cbrt() * if magnitude > 0.0 { magnitude } else { 1.0 };
        let mut step = if memory.size > least { memory.size } else { usual };
        let (mut best, mut flat, mut even, mut noisy) = (None::<(f64, Slope)>, false, false, false);
        for _ in 0..16 {
            let slope = self.slope(step)?;
            flat |= slope.is_some();
            let factor = match (slope, &best) {
                (Some(slope), _) if slope.error() < best.as_ref().map_or(f64::INFINITY, |(_, best)| best.error()) => {
                    let factor = match () {
                        () if slope.error() <= GOOD.max(4.0 * memory.error.min(1e-6)) => 1.0,
                        () if noisy => 10.0,
                        () if slope.bend <= 8.0 * slope.rounding => (slope.rounding / 1e-11).min(1e3),
                        () => (slope.rounding / (2.0 * slope.bend * slope.bend)).cbrt().clamp(1e-3, 1e3),
                    };
                    best = Some((step, slope));
                    factor
                }
                // A shorter step made things worse, so what looked like curvature is the function's own noise.
                (_, Some((size, _))) if step < *size && !noisy => {
                    noisy = true;
                    10.0 * size / step
                }
                (_, Some(_)) => 1.0,
                // The same response on both sides: the step may have jumped over a whole feature.
                (Some(slope), None) if slope.bend > 0.0 => {
                    even = true;
                    1e-3
                }
                (Some(_), None) if even => 1.0,
                // No response at all: the step may have been lost in rounding.
                (Some(_), None) => (magnitude.max(1.0) / step).clamp(1.0, 1e4),
                (None, None) if flat => 1.0,
                (None, None) => 1e-3,
            };
            if (0.4..2.5).contains(&factor) || step * factor <= least {
                break;
            }
            step *= factor;
        }
        let Some((size, slope)) = best else {
            *memory = Step::default();
            return Ok(vec![if flat { 0.0 } else { f64::NAN }; self.values.len()]);
        };
        *memory = Step { size, error: slope.error() };
        Ok(slope.derivative)
    }
}
