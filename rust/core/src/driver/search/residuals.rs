//! What the search reads from residuals: whether they are noise, and whether two fits are the same curve.

use super::excused;
use crate::inference::robust::median;
use crate::linalg::dot;
use crate::linearise::{Evaluator, Run};
use crate::{Problem, Result, Start};

/// With fewer degrees of freedom than this, anything can pass for noise.
const LEAST_DOF: f64 = 12.0;
/// A callback is too slow to be searched on that doubt alone.
const CALLBACK_LEAST_DOF: f64 = 3.0;
/// Noise of uneven size is believed if the fit leaves less than this share of a constant's χ².
const LITTLE_LEFT: f64 = 0.1;
/// In standard deviations. A wave of any frequency shows at one of the first two lags.
const MOST_CORRELATION: f64 = 3.0;
const LAGS: usize = 2;
/// What the squared sum of a stretch of residuals may exceed its likely largest value by, in variances.
const STRETCH_MARGIN: f64 = 7.0;
/// A fit must gain this many variances over a constant, or it may be one of many that fit the noise.
const LEAST_GAIN: f64 = 200.0;
/// Curves that differ by less than this many variances, in all, are the same.
const SAME_CURVE: f64 = 0.02;
/// The χ² that rounding leaves: as a share of that of a constant, and of that of zero.
const ROUNDING: (f64, f64) = (1e-16, 1e-27);
const SORTED_COLUMNS: usize = 2;

/// The sizes that residuals are judged against.
pub(super) struct Judge {
    /// The whitened residuals of a constant, with zero for a missing reading.
    pub of_constant: Vec<f64>,
    pub constant_chi2: f64,
    pub rounding: f64,
    dof: f64,
    least_dof: f64,
    /// The rows in the order of each variable that does not rise or fall already.
    orders: Vec<Vec<usize>>,
}

/// The whitened residuals, with zero for a missing reading. None where the model is not finite.
pub(super) fn at(evaluator: &mut Evaluator, run: Run, values: &[f64]) -> Result<Option<Vec<f64>>> {
    let Run { problem, context, .. } = run;
    let Some(curve) = excused(run, evaluator.run(problem.model, values, problem.bounds, context))? else {
        return Ok(None);
    };
    let mut residuals: Vec<f64> = curve.data.into();
    for (row, (entry, y)) in residuals.iter_mut().zip(problem.y).enumerate() {
        let sigma = problem.whitening.sigma(row);
        *entry = if sigma.is_finite() { (y - *entry) / sigma } else { 0.0 };
    }
    Ok(dot(&residuals, &residuals).is_finite().then_some(residuals))
}

/// For each of the first variables that is out of order, the rows of every part in its order.
pub(super) fn orders(problem: &Problem, start: &Start) -> Vec<Vec<usize>> {
    let is_in_order = |column: &[f64]| column.is_sorted() || column.iter().rev().is_sorted();
    let parts = &problem.model.parts;
    let order = |index: usize| {
        let column = |part: usize| {
            let column = parts[part].columns.get(index).or(start.search.variables.get(index));
            column.filter(|column| column.len() == parts[part].count(problem.y.len()))
        };
        if (0..parts.len()).filter_map(column).all(|column| is_in_order(column)) {
            return None;
        }
        let mut order = Vec::with_capacity(problem.y.len());
        for (place, part) in parts.iter().enumerate() {
            let mut own: Vec<usize> = (0..part.count(problem.y.len())).collect();
            if let Some(column) = column(place) {
                own.sort_by(|&a, &b| column[a].total_cmp(&column[b]));
            }
            order.extend(own.into_iter().map(|row| part.row(row)));
        }
        Some(order)
    };
    (0..SORTED_COLUMNS).filter_map(order).collect()
}

impl Judge {
    pub fn new(problem: &Problem, start: &Start, free: usize) -> Self {
        let weight = |row: usize| problem.whitening.sigma(row).powi(-2);
        let (mut weights, mut sum, mut squares) = (0.0, 0.0, 0.0);
        for (row, y) in problem.y.iter().enumerate() {
            weights += weight(row);
            sum += weight(row) * y;
            squares += weight(row) * y * y;
        }
        let mean = sum / weights;
        let of_constant: Vec<f64> =
            problem.y.iter().enumerate().map(|(row, y)| (y - mean) / problem.whitening.sigma(row)).collect();
        let constant_chi2 = dot(&of_constant, &of_constant);
        Self {
            of_constant,
            constant_chi2,
            rounding: ROUNDING.0 * constant_chi2 + ROUNDING.1 * squares,
            dof: problem.readings().saturating_sub(free).max(1) as f64,
            least_dof: if problem.model.has_callback() { CALLBACK_LEAST_DOF } else { LEAST_DOF },
            orders: orders(problem, start),
        }
    }

    pub fn are_one_curve(&self, one: &[f64], other: &[f64]) -> bool {
        let distance: f64 = one.iter().zip(other).map(|(one, other)| (one - other).powi(2)).sum();
        distance <= SAME_CURVE * dot(one, one) / self.dof + self.rounding
    }

    pub fn is_exact(&self, residuals: &[f64]) -> bool {
        dot(residuals, residuals) <= self.rounding
    }

    /// Whether a fit explains much, and leaves nothing that another could explain.
    /// With one term, a few large residuals cannot be another that is missing, and so the noise `may_be_uneven`.
    pub fn leaves_noise(&self, residuals: &[f64], may_be_uneven: bool) -> bool {
        let chi2 = dot(residuals, residuals);
        let variance = chi2 / self.dof;
        let in_order = |order: &Vec<usize>| order.iter().map(|&row| residuals[row]).collect();
        let may_be_uneven = may_be_uneven && chi2 < LITTLE_LEFT * self.constant_chi2;
        let is_noise =
            |residuals: Vec<f64>| (may_be_uneven && is_uncorrelated(&residuals)) || is_white(residuals, chi2, variance);
        self.dof >= self.least_dof
            && self.constant_chi2 - chi2 > LEAST_GAIN * variance
            && is_noise(residuals.to_vec())
            && self.orders.iter().all(|order| is_noise(in_order(order)))
    }
}

/// A test that holds whatever the size of each residual's noise.
fn is_uncorrelated(residuals: &[f64]) -> bool {
    /// It has less power than the other, so its limit is lower.
    const MOST_DEVIATIONS: f64 = 2.0;
    (1..=LAGS).all(|lag| {
        let products = || residuals.iter().zip(&residuals[lag..]).map(|(one, next)| one * next);
        let sum: f64 = products().sum();
        // A fit leaves its residuals a little anticorrelated.
        let limit = if sum > 0.0 { MOST_DEVIATIONS } else { MOST_CORRELATION };
        sum.abs() <= limit * products().map(|product| product * product).sum::<f64>().sqrt()
    })
}

fn is_white(mut sums: Vec<f64>, chi2: f64, mut variance: f64) -> bool {
    let count = sums.len() as f64;
    if (1..=LAGS).any(|lag| dot(&sums, &sums[lag..]).abs() * count.sqrt() > MOST_CORRELATION * chi2) {
        return false;
    }
    let limit = 2.0 * count.ln() + STRETCH_MARGIN;
    while !sums.is_empty() {
        if sums.iter().any(|sum| sum * sum > limit * variance) {
            return false;
        }
        let half = sums.len() / 2;
        (0..half).for_each(|k| sums[k] = sums[2 * k] + sums[2 * k + 1]);
        sums.truncate(half);
        variance *= 2.0;
    }
    true
}

/// y with each reading that is far from its neighbours replaced by their median, which is Hampel's filter.
pub(super) fn without_outliers(problem: &Problem, start: &Start) -> Vec<f64> {
    const WINDOW: usize = 5;
    /// In median steps from one reading to the next.
    const FAR: f64 = 5.0;
    let mut y = problem.y.to_vec();
    let is_single = problem.model.parts.iter().all(|part| part.columns.len() <= 1);
    let sorted = orders(problem, start).into_iter().next().filter(|_| is_single);
    let mut rows = sorted.unwrap_or_else(|| (0..y.len()).collect());
    rows.retain(|&row| problem.whitening.sigma(row).is_finite());
    if rows.len() < 2 * WINDOW {
        return y;
    }
    let mut steps: Vec<f64> = rows.windows(2).map(|pair| (y[pair[1]] - y[pair[0]]).abs()).collect();
    let limit = FAR * median(&mut steps, 0);
    for window in rows.windows(WINDOW) {
        let mut readings: [f64; WINDOW] = std::array::from_fn(|k| problem.y[window[k]]);
        readings.sort_unstable_by(f64::total_cmp);
        let middle = readings[WINDOW / 2];
        let row = window[WINDOW / 2];
        if (y[row] - middle).abs() > limit {
            y[row] = middle;
        }
    }
    y
}
