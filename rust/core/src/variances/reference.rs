//! The likelihood by dense algebra, as the textbooks write it, for the tests of every quicker form.

use nalgebra::{DMatrix, DVector};

use super::likelihood::{HessianTerms, Likelihood, Linearised};
use super::{Budget, Component, Method, Series, Source};
use crate::Context;
use crate::testing::{assert_close, scattered};

/// The covariance of the data as a function of the variances.
pub type CovarianceOf<'a> = &'a dyn Fn(&[f64]) -> DMatrix<f64>;

pub fn linearised(system: &DMatrix<f64>) -> Linearised {
    let width = system.ncols();
    Linearised { system: system.clone(), priors: DMatrix::zeros(0, width), change: DMatrix::identity(width, width) }
}

/// Two groups of four readings, each with a mean of its own to fit and a variance of its own.
pub struct TwoGroups;

impl TwoGroups {
    /// The sum of squares about each mean.
    pub const SQUARES: [f64; 2] = [20.0, 1.0];
    pub const DOF: f64 = 3.0;

    pub fn budget(dof: [f64; 2], method: Method) -> Budget {
        let members = Self::system();
        let (first, second) = (members.column(0), members.column(1));
        let sources = [Source::Variances(first.as_slice()), Source::Variances(second.as_slice())];
        Budget::new(8, &sources, dof.to_vec(), method).unwrap()
    }

    pub fn likelihood<'a>(budget: &'a Budget, context: &'a Context) -> Box<dyn Likelihood + 'a> {
        budget.likelihood(linearised(&Self::system()), context)
    }

    fn system() -> DMatrix<f64> {
        let readings = [1.0, 3.0, 5.0, 7.0, 2.0, 3.0, 2.0, 3.0];
        DMatrix::from_fn(8, 3, |i, k| if k == 2 { readings[i] } else { f64::from(i / 4 == k) })
    }
}

/// Interleaved series of unequal length, which share a scatter, a shift and a tilt variance.
pub struct ThreeSeries;

impl ThreeSeries {
    pub const ROWS: usize = 13;
    const LABELS: [usize; 13] = [0, 1, 2, 0, 1, 2, 0, 1, 2, 1, 2, 2, 2];

    pub fn series(relative: bool) -> Series {
        let along: Vec<f64> = (0..Self::ROWS).map(|i| i as f64).collect();
        let component = |p: usize| Component { variance: Some(p), value: 0.0, relative: relative && p > 0 };
        Series::new(&Self::LABELS, Some(&along), None, 3, |_| [0, 1, 2].map(component), true).unwrap()
    }

    /// Rudnyi's Eq. 4.
    pub fn covariance(t: &[f64], relative: bool) -> DMatrix<f64> {
        let centred = |i: usize| {
            let rows: Vec<usize> = (0..Self::ROWS).filter(|&k| Self::LABELS[k] == Self::LABELS[i]).collect();
            i as f64 - rows.iter().sum::<usize>() as f64 / rows.len() as f64
        };
        let unit = if relative { t[0] } else { 1.0 };
        DMatrix::from_fn(Self::ROWS, Self::ROWS, |i, k| {
            let shared = f64::from(Self::LABELS[i] == Self::LABELS[k]) * (t[1] + t[2] * centred(i) * centred(k));
            t[0] * f64::from(i == k) + unit * shared
        })
    }
}

/// Generalised least squares at one set of variances.
pub struct Dense {
    pub jacobian: DMatrix<f64>,
    pub weight: DMatrix<f64>,
    /// (JᵀWJ)⁻¹.
    pub parameter_covariance: DMatrix<f64>,
    /// P, and the matrix in the traces: P again, or W without the restriction.
    projector: DMatrix<f64>,
    traced: DMatrix<f64>,
    /// Wr.
    weighted: DVector<f64>,
    /// F for each variance.
    pub derivatives: Vec<DMatrix<f64>>,
    chi2: f64,
    log_determinant: f64,
}

fn moved(variances: &[f64], p: usize, change: f64) -> Vec<f64> {
    let mut moved = variances.to_vec();
    moved[p] += change;
    moved
}

impl Dense {
    pub fn new(system: &DMatrix<f64>, covariance: CovarianceOf, variances: &[f64], restricted: bool) -> Self {
        let m = system.ncols() - 1;
        let jacobian = system.columns(0, m).into_owned();
        let weight = covariance(variances).try_inverse().unwrap();
        let parameter_covariance = (jacobian.transpose() * &weight * &jacobian).try_inverse().unwrap();
        let projector = &weight - &weight * &jacobian * &parameter_covariance * jacobian.transpose() * &weight;
        let weighted = &projector * system.column(m);
        let restriction = f64::from(restricted) * parameter_covariance.determinant().ln();
        // The covariance is linear in each variance alone, so a step of one is exact.
        let derivative = |p: usize| covariance(&moved(variances, p, 1.0)) - covariance(variances);
        Self {
            chi2: weighted.dot(&system.column(m)),
            log_determinant: -weight.determinant().ln() - restriction,
            derivatives: (0..variances.len()).map(derivative).collect(),
            traced: if restricted { projector.clone() } else { weight.clone() },
            jacobian,
            weight,
            parameter_covariance,
            projector,
            weighted,
        }
    }

    fn each(&self, term: impl Fn(&DMatrix<f64>) -> f64) -> Vec<f64> {
        self.derivatives.iter().map(term).collect()
    }

    fn traces(&self) -> Vec<f64> {
        self.each(|f| (&self.traced * f).trace())
    }

    fn quadratics(&self) -> Vec<f64> {
        self.each(|f| self.weighted.dot(&(f * &self.weighted)))
    }

    /// Of −2 ln L.
    fn gradient(&self) -> DVector<f64> {
        DVector::from(self.traces()) - DVector::from(self.quadratics())
    }
}

/// Compares a `likelihood` of `system`, and its derivatives, with dense algebra.
pub fn check(
    likelihood: &dyn Likelihood,
    system: &DMatrix<f64>,
    covariance: CovarianceOf,
    variances: &[f64],
    restricted: bool,
) {
    const STEP: f64 = 1e-5;
    let dense_at = |variances: &[f64]| Dense::new(system, covariance, variances, restricted);
    let found_at = |variances: &[f64]| likelihood.at(variances, restricted).unwrap().unwrap();
    let (dense, found) = (dense_at(variances), found_at(variances));
    assert_close(&[found.chi2()], &[dense.chi2], 1e-10);
    assert_close(&found.traces(), &dense.traces(), 1e-10);
    assert_close(&found.quadratics(), &dense.quadratics(), 1e-10);

    let gradient = scattered(dense.jacobian.ncols(), 1, 2);
    let influence = &dense.weight * &dense.jacobian * &dense.parameter_covariance * &gradient;
    assert_close(&found.shares(gradient.as_slice()), &dense.each(|f| influence.dot(&(f * &influence))), 1e-10);

    for (p, own) in dense.derivatives.iter().enumerate() {
        let far = moved(variances, p, 1.0);
        let rise = found_at(&far).log_determinant() - found.log_determinant();
        assert_close(&[rise], &[dense_at(&far).log_determinant - dense.log_determinant], 1e-10);

        let unit = moved(&vec![0.0; variances.len()], p, 1.0);
        let expected = dense.each(|f| (f * &dense.traced * own * &dense.traced).trace());
        assert_close(&found.curvature(HessianTerms::EXPECTED, &unit), &expected, 1e-10);

        let average = dense.each(|f| dense.weighted.dot(&(f * &dense.projector * own * &dense.weighted)));
        let terms = HessianTerms { expected: 0.0, average: 1.0, nonlinear: 0.0 };
        assert_close(&found.curvature(terms, &unit), &average, 1e-10);

        let [below, above] = [-STEP, STEP].map(|step| dense_at(&moved(variances, p, step)).gradient());
        assert_close(
            &found.curvature(HessianTerms::OBSERVED, &unit),
            ((above - below) / (2.0 * STEP)).as_slice(),
            1e-6,
        );
    }
}
