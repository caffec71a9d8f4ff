//! The restricted likelihood of errors that drift, and the search for its highest maximum.
//!
//! L is the bidiagonal matrix that whitens, and G = L·F·Lᵀ the whitened derivative of the covariance by one variance.
//! For the scale, G is a multiple of the identity. For the length, G = B + Bᵀ − 2A, where A is diagonal with the
//! entries kept·slope/fresh², and B takes a whitened vector to slope/fresh times the error before each row.

use nalgebra::{DMatrix, Matrix2, Vector2};

use super::DOES_NOT_SETTLE;
use super::autocorrelated::{Autocorrelated, LENGTH, Link, SCALE};
use super::likelihood::{Evaluation, HessianTerms, Likelihood, Linearised, Projection, SearchSpace};
use super::root::{Sample, find_root};
use crate::linalg::stack;
use crate::{Context, Error, Result};

/// The greatest ratio between neighbours in the scan over lengths.
const SCAN_RATIO: f64 = 2.0;
/// Of the slope of −2 ln L by the logarithm of the length, of that logarithm itself, and of the scale.
const TOLERANCE: f64 = 1e-10;
const MOST_SCALE_ITERATIONS: usize = 200;

pub(super) struct AutocorrelatedLikelihood<'a> {
    noise: &'a Autocorrelated,
    /// [J r] in order of time.
    system: DMatrix<f64>,
    priors: DMatrix<f64>,
    context: &'a Context<'a>,
}

impl<'a> AutocorrelatedLikelihood<'a> {
    pub fn new(noise: &'a Autocorrelated, linearised: Linearised, context: &'a Context) -> Self {
        let Linearised { system, priors, change } = linearised;
        Self { noise, system: noise.arrange(&system) * &change, priors: priors * &change, context }
    }
}

impl Likelihood for AutocorrelatedLikelihood<'_> {
    /// At a length of zero the derivatives vanish, though their ratios do not. The least length stands in for it.
    fn search_space(&self, previous: Option<&[f64]>) -> SearchSpace {
        let noise = self.noise;
        let rows = noise.rows() as f64;
        let least = noise.least_length();
        let mean_square = || self.system.column(self.system.ncols() - 1).norm_squared() / rows;
        let scale = previous.map_or_else(mean_square, |previous| previous[SCALE]);
        let length = previous.map_or(noise.span() / rows, |previous| previous[LENGTH]).max(least);
        SearchSpace {
            start: vec![scale, noise.known_length.unwrap_or(length)],
            offset: vec![0.0, least],
            floor: vec![0.0; 2],
            active: vec![true, noise.known_length.is_none()],
        }
    }

    fn at(&self, variances: &[f64], _restricted: bool) -> Result<Option<Box<dyn Evaluation + '_>>> {
        self.context.watch.check()?;
        let chain = self.noise.whitener(variances);
        let whitened = stack(chain.whiten_arranged(self.system.clone()), &self.priors);
        let Some((projection, residuals)) = Projection::of(&whitened, self.context) else { return Ok(None) };
        let rows = self.noise.rows();
        let parameters = whitened.ncols() - 1;
        let basis = whitened.rows(0, rows) * &projection.change;
        let by_length = times_length_derivative(&chain.links, &basis);
        let images = [&basis / chain.scale, by_length];
        let moments = images.each_ref().map(|image| basis.tr_mul(image));

        let diagonal = |link: &Link| link.kept * link.slope / link.fresh.powi(2);
        let square = |link: &Link| 4.0 * diagonal(link).powi(2) + 2.0 * (link.slope / link.fresh).powi(2);
        let whole_traces = [rows as f64 / chain.scale, -2.0 * chain.links.iter().map(diagonal).sum::<f64>()];
        let fitted = |p: usize| moments[p].view((0, 0), (parameters, parameters));
        let information = Matrix2::from_fn(|p, q| {
            let whole = if p.min(q) == SCALE {
                whole_traces[p.max(q)] / chain.scale
            } else {
                chain.links.iter().map(square).sum()
            };
            whole - 2.0 * images[p].columns(0, parameters).dot(&images[q].columns(0, parameters))
                + fitted(p).dot(&fitted(q))
        });
        Ok(Some(Box::new(AutocorrelatedEvaluation {
            chi2: residuals.norm_squared(),
            log_determinant: chain.log_determinant_arranged() + projection.log_determinant,
            traces: [SCALE, LENGTH].map(|p| whole_traces[p] - fitted(p).trace()),
            projection,
            moments,
            information,
        })))
    }
}

/// G·`whitened`, for the length.
fn times_length_derivative(links: &[Link], whitened: &DMatrix<f64>) -> DMatrix<f64> {
    let mut image = DMatrix::zeros(links.len(), whitened.ncols());
    let columns = whitened.as_slice().chunks_exact(links.len());
    for (target, column) in image.as_mut_slice().chunks_exact_mut(links.len()).zip(columns) {
        let mut before = 0.0;
        for ((target, entry), link) in target.iter_mut().zip(column).zip(links) {
            *target = link.slope / link.fresh * (before - 2.0 * link.kept * entry / link.fresh);
            before = link.kept * before + link.fresh * entry;
        }
        let mut after = 0.0;
        for ((target, entry), link) in target.iter_mut().zip(column).zip(links).rev() {
            *target += link.fresh * after;
            after = link.kept * after + link.slope / link.fresh * entry;
        }
    }
    image
}

struct AutocorrelatedEvaluation {
    chi2: f64,
    log_determinant: f64,
    projection: Projection,
    traces: [f64; 2],
    /// [Q e]ᵀG[Q e] for each variance, with Q the whitened basis and e the whitened residuals.
    moments: [DMatrix<f64>; 2],
    information: Matrix2<f64>,
}

impl Evaluation for AutocorrelatedEvaluation {
    fn chi2(&self) -> f64 {
        self.chi2
    }

    fn projection(&self) -> &Projection {
        &self.projection
    }

    fn log_determinant(&self) -> f64 {
        self.log_determinant
    }

    fn traces(&self) -> Vec<f64> {
        self.traces.to_vec()
    }

    fn quadratics(&self) -> Vec<f64> {
        self.moments.iter().map(|moment| moment[moment.len() - 1]).collect()
    }

    /// The search takes no Newton steps, so the expected information serves for the observed too.
    fn curvature(&self, mix: HessianTerms, vector: &[f64]) -> Vec<f64> {
        (self.information * Vector2::from_column_slice(vector) * (mix.expected + mix.average)).as_slice().to_vec()
    }

    fn information(&self) -> Vec<f64> {
        self.information.diagonal().as_slice().to_vec()
    }

    fn shares(&self, gradient: &[f64]) -> Vec<f64> {
        let coordinates = self.projection.coordinates(gradient).push(0.0);
        self.moments.iter().map(|moment| coordinates.dot(&(moment * &coordinates))).collect()
    }
}

/// −2 ln L at one length, with the scale at its best.
struct Profiled {
    scale: f64,
    length: f64,
    value: f64,
    /// By the logarithm of the length.
    slope: f64,
}

/// `nu` is the fit's degrees of freedom. If the readings have them all, no prior shares in χ², and one step is exact.
fn profile(likelihood: &dyn Likelihood, mut scale: f64, length: f64, nu: f64) -> Result<Profiled> {
    for _ in 0..MOST_SCALE_ITERATIONS {
        let Some(evaluation) = likelihood.at(&[scale, length], true)? else { break };
        let traces = evaluation.traces();
        let quadratics = evaluation.quadratics();
        let own_dof = scale * traces[SCALE];
        let own_chi2 = scale * quadratics[SCALE];
        let ratio = own_chi2 / own_dof;
        scale *= ratio;
        if !(scale.is_normal() && scale > 0.0) {
            return Err(Error::Indeterminate(vec![SCALE]));
        }
        if (own_dof - nu).abs() <= TOLERANCE * nu || (ratio - 1.0).abs() <= TOLERANCE {
            let of_priors = evaluation.chi2() - own_chi2;
            let value = evaluation.log_determinant() + own_dof * (ratio.ln() + 1.0) + of_priors;
            return Ok(Profiled {
                scale,
                length,
                value,
                slope: length * (traces[LENGTH] - quadratics[LENGTH] / ratio),
            });
        }
    }
    Err(Error::NoSolution { reason: DOES_NOT_SETTLE, variance: Some(SCALE) })
}

/// The scale and the length at the highest maximum. Uneven times can give several, so all lengths are scanned.
pub(super) fn best_length(
    noise: &Autocorrelated,
    likelihood: &dyn Likelihood,
    scale: f64,
    nu: f64,
) -> Result<Vec<f64>> {
    let at = |length: f64| profile(likelihood, scale, length, nu);
    if let Some(length) = noise.known_length {
        return Ok(vec![at(length)?.scale, length]);
    }
    let span = noise.span();
    let range = span.ln() - noise.least_length().ln();
    #[allow(clippy::cast_possible_truncation, clippy::cast_sign_loss)]
    let steps = (range / SCAN_RATIO.ln()).ceil() as usize;
    // A place is the logarithm of the length over the span.
    let at_place = |place: f64| at(span * place.exp());
    let mut best = at(0.0)?;
    let mut consider = |candidate: Profiled| {
        if candidate.value < best.value {
            best = candidate;
        }
    };
    let mut shorter: Option<Sample> = None;
    for step in (0..=steps).rev() {
        let place = -range * step as f64 / steps as f64;
        let here = at_place(place)?;
        let sample = Sample { place, value: here.slope };
        if let Some(shorter) = shorter.filter(|shorter| shorter.value < 0.0 && sample.value >= 0.0) {
            let root = find_root(|place| Ok(at_place(place)?.slope), [shorter, sample], TOLERANCE, TOLERANCE)?;
            consider(at_place(root)?);
        } else if step == 0 && here.slope < 0.0 {
            consider(here);
        }
        shorter = Some(sample);
    }
    Ok(vec![best.scale, best.length])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, scattered};
    use crate::variances::reference::{Dense, linearised};

    #[test]
    fn unsorted_uneven_times_have_the_dense_traces_and_information() {
        let times = [3.0, 0.0, 0.4, 7.0, 2.2, 5.5, 5.0, 9.0];
        let covariance =
            |t: &[f64]| DMatrix::from_fn(8, 8, |i, j| t[0] * (-f64::abs(times[i] - times[j]) / t[1]).exp());
        let (system, context) = (scattered(8, 3, 1), Context::default());
        let noise = Autocorrelated::new(&times, None, None).unwrap();
        let likelihood = AutocorrelatedLikelihood::new(&noise, linearised(&system), &context);
        let evaluation = likelihood.at(&[0.7, 1.3], true).unwrap().unwrap();

        let dense = Dense::new(&system, &covariance, &[0.7, 1.3], true);
        let weighted = &dense.weight * &dense.jacobian;
        let projector = &dense.weight - &weighted * &dense.parameter_covariance * weighted.transpose();
        // The covariance is not linear in the length, so `dense.derivatives` do not serve.
        let at_unit_scale = covariance(&[1.0, 1.3]);
        let by_length = at_unit_scale.map(|correlation| -0.7 / 1.3 * correlation * correlation.ln());
        let products = [&projector * at_unit_scale, &projector * by_length];
        assert_close(&evaluation.traces(), &[products[0].trace(), products[1].trace()], 1e-10);
        assert_close(&evaluation.information(), &[0, 1].map(|p| (&products[p] * &products[p]).trace()), 1e-10);
    }
}
