//! Newton's method on the variances. Its equations are solved by conjugate gradients, so that the Hessian of
//! thousands of variances is never formed.

use super::likelihood::{Evaluation, HessianTerms, Likelihood, SearchSpace};
use crate::linalg::{add_scaled, dot};
use crate::{Error, Result};

/// What is to be minimised.
#[derive(Clone, Copy)]
pub(super) enum Criterion<'a> {
    /// −2 ln L, plus ν(1/t + ln t) for each variance that has degrees of freedom ν (Cohen and Tuninsky's Eq. 8).
    Likelihood { restricted: bool, dof: &'a [f64] },
    /// Σ(t − 1)², with an augmented Lagrangian for the constraint ln(χ²/target) = 0.
    LeastChange { target: f64, multiplier: f64, stiffness: f64 },
}

impl Criterion<'_> {
    /// The term in one variance alone: its value, slope, curvature and expected curvature.
    fn penalty(&self, p: usize, t: f64) -> [f64; 4] {
        match *self {
            Criterion::Likelihood { dof, .. } => match dof.get(p) {
                Some(&nu) if nu > 0.0 && nu.is_finite() => {
                    [nu * ((1.0 - t) / t + t.ln()), nu * (t - 1.0) / (t * t), nu * (2.0 - t) / t.powi(3), nu / (t * t)]
                }
                _ => [0.0; 4],
            },
            Criterion::LeastChange { .. } => [(t - 1.0).powi(2), 2.0 * (t - 1.0), 2.0, 2.0],
        }
    }

    /// The term in χ²: its value, slope and curvature.
    fn misfit(&self, chi2: f64) -> [f64; 3] {
        match *self {
            Criterion::Likelihood { .. } => [chi2, 1.0, 0.0],
            Criterion::LeastChange { target, multiplier, stiffness } => {
                let excess = (chi2 / target).ln();
                let pull = multiplier + stiffness * excess;
                [(multiplier + 0.5 * stiffness * excess) * excess, pull / chi2, (stiffness - pull) / (chi2 * chi2)]
            }
        }
    }

    fn is_likelihood(&self) -> bool {
        matches!(self, Criterion::Likelihood { .. })
    }
}

struct Point<'a> {
    variances: Vec<f64>,
    evaluation: Box<dyn Evaluation + 'a>,
    value: f64,
}

/// The criterion's derivatives by ln(t + offset). Variances that are held have a `stretch` of zero.
struct Derivatives<'a> {
    evaluation: &'a dyn Evaluation,
    is_likelihood: bool,
    misfit: [f64; 3],
    quadratics: Vec<f64>,
    penalties: Vec<[f64; 4]>,
    stretch: Vec<f64>,
    gradient: Vec<f64>,
    diagonal: Vec<f64>,
}

impl<'a> Derivatives<'a> {
    fn new(point: &'a Point, space: &SearchSpace, criterion: Criterion) -> Self {
        let (evaluation, t, is_likelihood) = (&*point.evaluation, &point.variances, criterion.is_likelihood());
        let (misfit, quadratics) = (criterion.misfit(evaluation.chi2()), evaluation.quadratics());
        let penalties: Vec<[f64; 4]> = t.iter().enumerate().map(|(p, &t)| criterion.penalty(p, t)).collect();
        let zeros = || vec![0.0; t.len()];
        let (mut gradient, mut diagonal) =
            if is_likelihood { (evaluation.traces(), evaluation.information()) } else { (zeros(), zeros()) };
        let mut stretch = zeros();
        for p in 0..t.len() {
            let slope = gradient[p] - misfit[1] * quadratics[p] + penalties[p][1];
            if space.active[p] && (t[p] > space.floor[p] || slope < 0.0) {
                stretch[p] = t[p] + space.offset[p];
            }
            gradient[p] = slope * stretch[p];
            diagonal[p] = ((diagonal[p] + penalties[p][3]) * stretch[p] * stretch[p])
                .max(gradient[p].abs())
                .max(f64::MIN_POSITIVE);
        }
        Self { evaluation, is_likelihood, misfit, quadratics, penalties, stretch, gradient, diagonal }
    }

    /// The Hessian times `vector` or, unless `exact`, a positive matrix in its place.
    fn times(&self, vector: &[f64], exact: bool) -> Vec<f64> {
        let stretched: Vec<f64> = vector.iter().zip(&self.stretch).map(|(v, s)| v * s).collect();
        let positive = |value: f64| if exact { value } else { value.max(0.0) };
        let mix = match (self.is_likelihood, exact) {
            (true, true) => HessianTerms::OBSERVED,
            (true, false) => HessianTerms::EXPECTED,
            (false, _) => HessianTerms { expected: 0.0, average: 2.0 * positive(self.misfit[1]), nonlinear: 0.0 },
        };
        let mut product = self.evaluation.curvature(mix, &stretched);
        add_scaled(&mut product, positive(self.misfit[2]) * dot(&self.quadratics, &stretched), &self.quadratics);
        for p in 0..product.len() {
            let penalty = self.penalties[p][if exact { 2 } else { 3 }];
            // The gradient's share comes from the logarithm. Its size alone keeps the stand-in's steps below one.
            let own = if exact { self.gradient[p] } else { self.gradient[p].abs() };
            product[p] = (product[p] + penalty * stretched[p]) * self.stretch[p] + own * vector[p];
        }
        product
    }

    /// Newton's step, by preconditioned conjugate gradients. None if a direction curves the wrong way.
    fn step(&self, exact: bool) -> Option<Vec<f64>> {
        let precondition =
            |residual: &[f64]| residual.iter().zip(&self.diagonal).map(|(r, d)| r / d).collect::<Vec<_>>();
        let mut residual: Vec<f64> = self.gradient.iter().map(|slope| -slope).collect();
        let (mut step, mut direction) = (vec![0.0; residual.len()], precondition(&residual));
        let mut size = dot(&residual, &direction);
        let goal = (size * size.min(1e-2)).max(1e-20);
        for _ in 0..(2 * step.len()).min(100) {
            if size <= goal {
                break;
            }
            let image = self.times(&direction, exact);
            let curvature = dot(&direction, &image);
            if curvature <= 0.0 || !curvature.is_finite() {
                return (!exact).then_some(step);
            }
            add_scaled(&mut step, size / curvature, &direction);
            add_scaled(&mut residual, -size / curvature, &image);
            let mut next = precondition(&residual);
            let previous = std::mem::replace(&mut size, dot(&residual, &next));
            add_scaled(&mut next, size / previous, &direction);
            direction = next;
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
    const LONGEST_STEP: f64 = 3.0;
    let restricted = !matches!(criterion, Criterion::Likelihood { restricted: false, .. });
    let evaluate = |variances: Vec<f64>| -> Result<Option<Point>> {
        Ok(likelihood.at(&variances, restricted)?.map(|evaluation| {
            let penalties: f64 = variances.iter().enumerate().map(|(p, &t)| criterion.penalty(p, t)[0]).sum();
            let determinant = if criterion.is_likelihood() { evaluation.log_determinant() } else { 0.0 };
            Point { value: criterion.misfit(evaluation.chi2())[0] + determinant + penalties, variances, evaluation }
        }))
    };
    let failure = |t: &[f64]| {
        let shrunk = |p: &usize| space.active[*p] && space.offset[*p] == 0.0 && t[*p] <= 1e-8 * space.start[*p];
        match (0..t.len()).find(shrunk) {
            variance @ Some(_) => {
                Error::NoSolution { reason: "a variance that must be positive falls to zero", variance }
            }
            None => Error::NoSolution { reason: "the variances do not settle", variance: None },
        }
    };
    let mut point = evaluate(space.start.clone())?.ok_or_else(|| failure(&space.start))?;
    for _ in 0..300 {
        let derivatives = Derivatives::new(&point, space, criterion);
        let step = derivatives.step(true).or_else(|| derivatives.step(false)).unwrap_or_default();
        let fall = -dot(&derivatives.gradient, &step);
        let moved = |fraction: f64| -> Vec<f64> {
            let change =
                |p: usize| derivatives.stretch[p] * (fraction * step[p]).clamp(-LONGEST_STEP, LONGEST_STEP).exp_m1();
            point.variances.iter().enumerate().map(|(p, t)| (t + change(p)).max(space.floor[p])).collect()
        };
        if fall <= tolerance {
            return Ok(moved(1.0));
        }
        // Below this the criterion cannot judge a step, and Newton's method needs no judging.
        let resolution = 1e-12 * (point.value.abs() + point.evaluation.chi2()) + 1e-9;
        let mut next = None;
        for halvings in 0..30 {
            next = evaluate(moved(0.5_f64.powi(halvings)))?
                .filter(|next| next.value < point.value + resolution * f64::from(fall < 100.0 * resolution));
            if next.is_some() {
                break;
            }
        }
        point = match next {
            Some(next) => next,
            None if fall < 1e-5 => return Ok(point.variances),
            None => return Err(failure(&point.variances)),
        };
    }
    Err(failure(&point.variances))
}
