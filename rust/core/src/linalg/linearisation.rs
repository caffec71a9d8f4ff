//! What the solver asks of a linearised problem, whatever the pattern of its Jacobian.

use crate::Watch;
use crate::inference::Covariance;

/// What a step must keep to. Every list goes by free parameter.
#[derive(Clone, Copy)]
pub(crate) struct StepRules<'a> {
    pub from: &'a [f64],
    pub bounds: &'a [(f64, f64)],
    /// If given, the other parameters stay where they are.
    pub movable: Option<&'a [bool]>,
    /// Marquardt's λ, and what each parameter's step is multiplied by before it is damped.
    pub damping: f64,
    pub scale: &'a [f64],
    /// Whether the step is to be refined, and so needs an orthogonal factorisation.
    pub is_refined: bool,
}

#[derive(Clone)]
pub(crate) struct Step {
    pub change: Vec<f64>,
    /// Where it ends: exactly on a bound, if it reaches one.
    pub target: Vec<f64>,
    /// ‖J·change‖, which is its length in standard errors times the scatter.
    pub length: f64,
    pub predicted_reduction: f64,
}

impl Step {
    pub fn new(size: usize) -> Self {
        Self { change: vec![0.0; size], target: vec![0.0; size], length: 0.0, predicted_reduction: 0.0 }
    }

    /// Sets the target from the change, and returns whether it is within the bounds.
    #[inline(always)]
    pub fn aim(&mut self, from: &[f64], bounds: &[(f64, f64)]) -> bool {
        let mut is_inside = true;
        let (targets, changes) = (&mut self.target[..from.len()], &self.change[..from.len()]);
        for (((target, change), from), (lower, upper)) in targets.iter_mut().zip(changes).zip(from).zip(bounds) {
            *target = from + change;
            is_inside &= (*lower..=*upper).contains(target);
        }
        is_inside
    }
}

/// A whitened [J r] at one point, in some factored form.
pub(crate) trait Linearisation: Clone {
    /// Room for finding steps, which keeps the factorisation of the last.
    type Workspace: Default;
    type Covariance: Covariance;

    fn chi2(&self) -> f64;

    /// The length of each column of J.
    fn norms(&self) -> &[f64];

    /// Whether the normal equations keep enough digits.
    fn is_well_conditioned(&self) -> bool;

    /// Writes Jᵀr.
    fn gradient(&self, out: &mut [f64]);

    /// Makes it as if Jᵀr were this. It must be well conditioned.
    fn set_gradient(&mut self, gradient: &[f64]);

    /// ‖J·vector‖.
    fn length_of(&self, vector: &[f64]) -> f64;

    /// Minimises ‖J·step − r‖² + λ‖scale·step‖² within the rules.
    fn step(&self, rules: &StepRules, workspace: &mut Self::Workspace, step: &mut Step, watch: &dyn Watch);

    /// With N the normal matrix of the last damped or refined step, over the parameters that it left free: writes
    /// N⁻¹·vector, and returns its product with `vector`.
    fn solve_normal(workspace: &mut Self::Workspace, vector: &[f64], out: &mut [f64]) -> f64;

    /// Finds the covariance by plain inversion, and returns the largest factor by which correlation inflates an error.
    /// It must be well conditioned.
    fn invert(&self, covariance: &mut Self::Covariance, watch: &dyn Watch) -> f64;

    /// Finds the covariance on the directions that the data determine.
    fn reveal_rank(&self, workspace: &mut Self::Workspace, covariance: &mut Self::Covariance, watch: &dyn Watch);
}
