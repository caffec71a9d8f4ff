//! Newton's method on the variances. Its equations are solved by conjugate gradients, so that the Hessian of
//! thousands of variances is never formed.

use super::likelihood::{Evaluation, HessianTerms, Likelihood, SearchSpace};
use super::stated_sizes::StatedSizes;
use super::{DOES_NOT_SETTLE, FALLS_TO_ZERO};
use crate::linalg::{add_scaled, dot};
use crate::{Error, Result};

const MOST_ITERATIONS: usize = 300;
const MOST_HALVINGS: i32 = 30;
/// The longest step in the logarithm of a variance.
const LONGEST_STEP: f64 = 3.0;
/// The rounding error of the criterion has a relative part and an absolute one.
const RELATIVE_RESOLUTION: f64 = 1e-12;
const ABSOLUTE_RESOLUTION: f64 = 1e-9;
/// A predicted reduction within this many rounding errors cannot be checked, and Newton's method then needs no check.
const UNCHECKED_REDUCTION: f64 = 100.0;
/// A line search that fails with no more than this left to gain has reached the minimum.
const NEGLIGIBLE_REDUCTION: f64 = 1e-5;
/// A search that fails with a variance at this part of its start has driven it to zero.
const COLLAPSED: f64 = 1e-8;
/// Conjugate gradients cut the squared residual by at least this factor, which tightens near the minimum,
const LARGEST_FORCING: f64 = 1e-2;
/// but not below this.
const LEAST_RESIDUAL: f64 = 1e-20;
const MOST_CONJUGATE_STEPS: usize = 100;

/// A function of one number, at one point.
#[derive(Clone, Copy, Default)]
struct Term {
    value: f64,
    slope: f64,
    curvature: f64,
    /// What stands in for the curvature where the Hessian must be positive.
    positive_curvature: f64,
}

/// Which matrix Newton's equations use.
#[derive(Clone, Copy, PartialEq)]
enum Hessian {
    Exact,
    /// A positive matrix in its place: for a likelihood, the expected information.
    Positive,
}

impl Term {
    fn curvature_in(&self, hessian: Hessian) -> f64 {
        if hessian == Hessian::Exact { self.curvature } else { self.positive_curvature }
    }
}

/// What is to be minimised.
#[derive(Clone, Copy)]
pub(super) enum Criterion<'a> {
    /// −2 ln L, plus what the degrees of freedom of the stated sizes add.
    Likelihood { restricted: bool, stated: StatedSizes<'a> },
    /// Σ(t − 1)², with an augmented Lagrangian for the constraint ln(χ²/target) = 0.
    LeastChange { target: f64, multiplier: f64, penalty_weight: f64 },
}

impl Criterion<'_> {
    fn stated(&self) -> StatedSizes<'_> {
        match *self {
            Criterion::Likelihood { stated, .. } => stated,
            Criterion::LeastChange { .. } => StatedSizes::NONE,
        }
    }

    /// The term in one variance, with the factor that the stated sizes share held at `shared`.
    fn penalty(&self, p: usize, t: f64, shared: f64) -> Term {
        match *self {
            Criterion::Likelihood { stated, .. } => match stated.weight(p) {
                nu if nu > 0.0 => Term {
                    value: nu * ((shared - t) / t + (t / shared).ln()),
                    slope: nu * (t - shared) / (t * t),
                    curvature: nu * (2.0 * shared - t) / t.powi(3),
                    positive_curvature: nu / (t * t),
                },
                _ => Term::default(),
            },
            Criterion::LeastChange { .. } => {
                Term { value: (t - 1.0).powi(2), slope: 2.0 * (t - 1.0), curvature: 2.0, positive_curvature: 2.0 }
            }
        }
    }

    /// The term in χ².
    fn misfit(&self, chi2: f64) -> Term {
        match *self {
            Criterion::Likelihood { .. } => Term { value: chi2, slope: 1.0, ..Term::default() },
            Criterion::LeastChange { target, multiplier, penalty_weight } => {
                let excess = (chi2 / target).ln();
                let next_multiplier = multiplier + penalty_weight * excess;
                let curvature = (penalty_weight - next_multiplier) / (chi2 * chi2);
                Term {
                    value: (multiplier + 0.5 * penalty_weight * excess) * excess,
                    slope: next_multiplier / chi2,
                    curvature,
                    positive_curvature: curvature.max(0.0),
                }
            }
        }
    }

    fn is_likelihood(&self) -> bool {
        matches!(self, Criterion::Likelihood { .. })
    }
}

pub(super) struct Point<'a> {
    pub variances: Vec<f64>,
    pub evaluation: Box<dyn Evaluation + 'a>,
    pub value: f64,
}

/// Where a search ended. Its evaluation is from before the last step, which is too short to change it.
pub(super) type Minimum<'a> = Point<'a>;

/// The criterion's derivatives by ln(t + offset).
struct Derivatives<'a> {
    evaluation: &'a dyn Evaluation,
    is_likelihood: bool,
    misfit: Term,
    quadratics: Vec<f64>,
    penalties: Vec<Term>,
    /// See [`StatedSizes::expected_coupling`].
    expected_coupling: Vec<f64>,
    exact_coupling: Vec<f64>,
    /// The derivative of each variance by that logarithm, or zero if it is fixed or is to stay on its floor.
    scales: Vec<f64>,
    gradient: Vec<f64>,
    preconditioner: Vec<f64>,
}

impl<'a> Derivatives<'a> {
    fn new(point: &'a Point, space: &SearchSpace, criterion: Criterion) -> Self {
        let evaluation = &*point.evaluation;
        let t = &point.variances;
        let is_likelihood = criterion.is_likelihood();
        let misfit = criterion.misfit(evaluation.chi2());
        let quadratics = evaluation.quadratics();
        let stated = criterion.stated();
        let shared = stated.shared_factor(t);
        let penalties: Vec<Term> = t.iter().enumerate().map(|(p, &t)| criterion.penalty(p, t, shared)).collect();
        let zeros = || vec![0.0; t.len()];
        let mut gradient = if is_likelihood { evaluation.traces() } else { zeros() };
        let mut preconditioner = if is_likelihood { evaluation.information() } else { zeros() };
        let mut scales = zeros();
        for p in 0..t.len() {
            let slope = gradient[p] - misfit.slope * quadratics[p] + penalties[p].slope;
            if space.active[p] && (t[p] > space.floor[p] || slope < 0.0) {
                scales[p] = t[p] + space.offset[p];
            }
            gradient[p] = slope * scales[p];
            let curvature = (preconditioner[p] + penalties[p].positive_curvature) * scales[p] * scales[p];
            preconditioner[p] = curvature.max(gradient[p].abs()).max(f64::MIN_POSITIVE);
        }
        Self {
            evaluation,
            is_likelihood,
            misfit,
            quadratics,
            penalties,
            expected_coupling: stated.expected_coupling(t),
            exact_coupling: stated.exact_coupling(t, shared),
            scales,
            gradient,
            preconditioner,
        }
    }

    fn times(&self, hessian: Hessian, vector: &[f64]) -> Vec<f64> {
        let scaled: Vec<f64> = vector.iter().zip(&self.scales).map(|(entry, scale)| entry * scale).collect();
        let exact = hessian == Hessian::Exact;
        let terms = match (self.is_likelihood, exact) {
            (true, true) => HessianTerms::OBSERVED,
            (true, false) => HessianTerms::EXPECTED,
            (false, _) => {
                let slope = if exact { self.misfit.slope } else { self.misfit.slope.max(0.0) };
                HessianTerms { expected: 0.0, average: 2.0 * slope, nonlinear: 0.0 }
            }
        };
        let mut product = self.evaluation.curvature(terms, &scaled);
        add_scaled(&mut product, self.misfit.curvature_in(hessian) * dot(&self.quadratics, &scaled), &self.quadratics);
        let coupling = if exact { &self.exact_coupling } else { &self.expected_coupling };
        add_scaled(&mut product, -dot(coupling, &scaled), coupling);
        for p in 0..product.len() {
            let penalty = self.penalties[p].curvature_in(hessian);
            // The gradient's share comes from the logarithm. Its size alone keeps the stand-in's steps below one.
            let own = if exact { self.gradient[p] } else { self.gradient[p].abs() };
            product[p] = (product[p] + penalty * scaled[p]) * self.scales[p] + own * vector[p];
        }
        product
    }

    /// Newton's step, by preconditioned conjugate gradients. None if the exact Hessian curves the wrong way.
    fn step(&self, hessian: Hessian) -> Option<Vec<f64>> {
        let precondition =
            |residual: &[f64]| residual.iter().zip(&self.preconditioner).map(|(r, d)| r / d).collect::<Vec<_>>();
        let mut residual: Vec<f64> = self.gradient.iter().map(|slope| -slope).collect();
        let mut step = vec![0.0; residual.len()];
        let mut direction = precondition(&residual);
        let mut size = dot(&residual, &direction);
        let goal = (size * size.min(LARGEST_FORCING)).max(LEAST_RESIDUAL);
        for _ in 0..(2 * step.len()).min(MOST_CONJUGATE_STEPS) {
            if size <= goal {
                break;
            }
            let image = self.times(hessian, &direction);
            let curvature = dot(&direction, &image);
            if curvature <= 0.0 || !curvature.is_finite() {
                return (hessian == Hessian::Positive).then_some(step);
            }
            add_scaled(&mut step, size / curvature, &direction);
            add_scaled(&mut residual, -size / curvature, &image);
            let mut next = precondition(&residual);
            let next_size = dot(&residual, &next);
            add_scaled(&mut next, next_size / size, &direction);
            direction = next;
            size = next_size;
        }
        Some(step)
    }
}

/// The variances at the minimum, or as near it as a fall of `tolerance` in the criterion.
pub(super) fn minimise(
    likelihood: &dyn Likelihood,
    space: &SearchSpace,
    criterion: Criterion,
    tolerance: f64,
) -> Result<Vec<f64>> {
    Ok(descend(likelihood, space, criterion, tolerance)?.variances)
}

/// The same, with the criterion there.
pub(super) fn descend<'a>(
    likelihood: &'a dyn Likelihood,
    space: &SearchSpace,
    criterion: Criterion,
    tolerance: f64,
) -> Result<Minimum<'a>> {
    let restricted = !matches!(criterion, Criterion::Likelihood { restricted: false, .. });
    let evaluate = |variances: Vec<f64>| -> Result<Option<Point<'a>>> {
        Ok(likelihood.at(&variances, restricted)?.map(|evaluation| {
            let shared = criterion.stated().shared_factor(&variances);
            let own: f64 = variances.iter().enumerate().map(|(p, &t)| criterion.penalty(p, t, shared).value).sum();
            let penalties = own + criterion.stated().shared_penalty(shared);
            let determinant = if criterion.is_likelihood() { evaluation.log_determinant() } else { 0.0 };
            Point { value: criterion.misfit(evaluation.chi2()).value + determinant + penalties, variances, evaluation }
        }))
    };
    let failure = |t: &[f64]| {
        let shrunk = |p: &usize| space.active[*p] && space.offset[*p] == 0.0 && t[*p] <= COLLAPSED * space.start[*p];
        match (0..t.len()).find(shrunk) {
            variance @ Some(_) => Error::NoSolution { reason: FALLS_TO_ZERO, variance },
            None => Error::NoSolution { reason: DOES_NOT_SETTLE, variance: None },
        }
    };
    let mut point = evaluate(space.start.clone())?.ok_or_else(|| failure(&space.start))?;
    for _ in 0..MOST_ITERATIONS {
        let derivatives = Derivatives::new(&point, space, criterion);
        let step = derivatives.step(Hessian::Exact).or_else(|| derivatives.step(Hessian::Positive)).unwrap_or_default();
        let predicted_reduction = -dot(&derivatives.gradient, &step);
        let moved = |fraction: f64| -> Vec<f64> {
            let change =
                |p: usize| derivatives.scales[p] * (fraction * step[p]).clamp(-LONGEST_STEP, LONGEST_STEP).exp_m1();
            point.variances.iter().enumerate().map(|(p, t)| (t + change(p)).max(space.floor[p])).collect()
        };
        if predicted_reduction <= tolerance {
            let variances = moved(1.0);
            return Ok(Point { variances, value: point.value - predicted_reduction / 2.0, ..point });
        }
        let resolution = RELATIVE_RESOLUTION * (point.value.abs() + point.evaluation.chi2()) + ABSOLUTE_RESOLUTION;
        let allowed_rise = resolution * f64::from(predicted_reduction < UNCHECKED_REDUCTION * resolution);
        let mut next = None;
        for halvings in 0..MOST_HALVINGS {
            next = evaluate(moved(0.5_f64.powi(halvings)))?.filter(|next| next.value < point.value + allowed_rise);
            if next.is_some() {
                break;
            }
        }
        point = match next {
            Some(next) => next,
            None if predicted_reduction < NEGLIGIBLE_REDUCTION => return Ok(point),
            None => return Err(failure(&point.variances)),
        };
    }
    Err(failure(&point.variances))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Context;
    use crate::testing::assert_close;
    use crate::variances::Method;
    use crate::variances::reference::TwoGroups;

    #[test]
    fn reml_reaches_the_sample_variances_from_near_and_far() {
        let (budget, context) = (TwoGroups::budget([0.0; 2], Method::Reml), Context::default());
        let likelihood = TwoGroups::likelihood(&budget, &context);
        for start in [[1.0, 1.0], [1e-6, 1e6], [1e8, 1e-3]] {
            let criterion = Criterion::Likelihood { restricted: true, stated: StatedSizes::NONE };
            let found = minimise(&*likelihood, &likelihood.search_space(Some(&start)), criterion, 1e-12).unwrap();
            assert_close(&found, &TwoGroups::SQUARES.map(|squares| squares / TwoGroups::DOF), 1e-9);
        }
    }
}
