//! The likelihood of series. Many rows share each variance, so one pass sums all that its derivatives need.
//!
//! A row has the variance v, and is [q e] once whitened: its part of the basis Q, and its residual. s is the derivative
//! of ln v by one unknown variance.

use nalgebra::DMatrix;

use super::VarianceCovariance;
use super::likelihood::{Evaluation, HessianTerms, Projection, ridge_solution};
use super::series_likelihood::{Class, SeriesLikelihood};
use crate::linalg::{LogProduct, Triangle, add_scaled, dot, sized};

/// Sums over the rows of one class. A list of two goes by scatter and error, and a list of three by their pairs.
#[derive(Default)]
struct ClassSums {
    chi2: f64,
    /// Σ s.
    slopes: [f64; 2],
    expected: [f64; 3],
    average: [f64; 3],
    nonlinear: f64,
}

/// The terms of a second derivative that come from single rows.
struct Pair {
    variances: [usize; 2],
    terms: HessianTerms,
}

pub(super) struct SeriesEvaluation<'a> {
    likelihood: &'a SeriesLikelihood<'a>,
    variances: Vec<f64>,
    /// 1/√v.
    weights: Vec<f64>,
    projection: Projection,
    restricted: bool,
    chi2: f64,
    log_determinant: f64,
    /// For each variance, the lower triangle of Σ s·[q e]ᵀ[q e], packed by rows.
    moments: Vec<f64>,
    /// For each variance, Σ s over the data.
    counts: Vec<f64>,
    pairs: Vec<Pair>,
}

/// The number of entries in a packed triangle.
const fn packed(size: usize) -> usize {
    size * (size + 1) / 2
}

fn unpack(entries: &[f64], size: usize) -> DMatrix<f64> {
    DMatrix::from_fn(size, size, |i, j| entries[packed(i.max(j)) + i.min(j)])
}

/// Adds `factor` times the outer product of `row` to a packed triangle.
#[inline(always)]
fn add_outer(sums: &mut [f64], factor: f64, row: &[f64]) {
    for i in 0..row.len() {
        add_scaled(&mut sums[packed(i)..packed(i + 1)], factor * row[i], &row[..=i]);
    }
}

impl<'a> SeriesEvaluation<'a> {
    pub fn new(likelihood: &'a SeriesLikelihood, variances: &[f64], restricted: bool) -> Option<Self> {
        let (height, width) = likelihood.rows.shape();
        let mut weights = Vec::with_capacity(height);
        let mut log_determinant = 0.0;
        for class in &likelihood.classes {
            let scatter = class.scatter.at(variances);
            let sizes = &likelihood.sizes[class.rows.clone()];
            let gamma = class.error.absolute(variances, scatter) / scatter;
            let mut ratios = LogProduct::default();
            weights.extend(sizes.iter().map(|size| (scatter * (1.0 + size * gamma)).sqrt().recip()));
            for size in sizes {
                ratios.include(1.0 + size * gamma);
            }
            log_determinant += class.count * scatter.ln() + class.share() * ratios.log();
        }
        let fill = |column: usize, first: usize, out: &mut [f64]| {
            let entries = likelihood.rows.as_slice()[column * height + first..].iter().zip(&weights[first..]);
            out.iter_mut().zip(entries).for_each(|(out, (entry, weight))| *out = entry * weight);
        };
        let projection =
            Projection::new(&Triangle::of((height, width), fill, likelihood.context)?, likelihood.context.watch);
        let mut evaluation = Self {
            likelihood,
            variances: variances.to_vec(),
            weights,
            restricted,
            chi2: 0.0,
            log_determinant: log_determinant + f64::from(restricted) * projection.log_determinant,
            projection,
            moments: vec![0.0; variances.len() * packed(width)],
            counts: vec![0.0; variances.len()],
            pairs: Vec::with_capacity(4 * likelihood.classes.len()),
        };
        let mut room = vec![0.0; 2 * packed(width) + width];
        sized!(width, width => likelihood.classes.iter().for_each(|class| evaluation.add_class(width, class, &mut room)));
        Some(evaluation)
    }

    /// Calls `visit` with each row's [q e], and its s by the scatter and by the error.
    #[inline(always)]
    fn each_row(&self, width: usize, class: &Class, row: &mut [f64], mut visit: impl FnMut(&[f64], [f64; 2])) {
        let height = self.weights.len();
        let entries = self.likelihood.rows.as_slice();
        let row = &mut row[..width];
        let change = &self.projection.change.as_slice()[..width * width];
        let (gamma, scale) = if class.error.relative {
            (class.error.at(&self.variances), class.scatter.at(&self.variances))
        } else {
            (0.0, 1.0)
        };
        for i in class.rows.clone() {
            let weight = self.weights[i];
            let size = self.likelihood.sizes[i];
            for k in 0..width {
                row[k] = entries[k * height + i] * weight;
            }
            for k in (0..width).rev() {
                row[k] = dot(&row[..=k], &change[k * width..]);
            }
            visit(row, [weight * weight * (1.0 + size * gamma), weight * weight * size * scale]);
        }
    }

    #[inline(always)]
    fn add_class(&mut self, width: usize, class: &Class, room: &mut [f64]) {
        let length = packed(width);
        let share = class.share();
        room.fill(0.0);
        let (moments, row) = room.split_at_mut(2 * length);
        let (by_scatter, by_error) = moments.split_at_mut(length);
        let mut sums = ClassSums::default();
        self.each_row(
            width,
            class,
            row,
            #[inline(always)]
            |row, [s, t]| {
                let q = &row[..width - 1];
                let square = row[width - 1] * row[width - 1];
                let leverage = if self.restricted { dot(q, q) } else { 0.0 };
                add_outer(by_scatter, s, row);
                add_outer(by_error, t, row);
                sums.chi2 += square;
                sums.slopes[0] += s;
                sums.slopes[1] += t;
                sums.nonlinear += t * (share - leverage - square);
                for (k, product) in [s * s, s * t, t * t].into_iter().enumerate() {
                    sums.expected[k] += product * (share - 2.0 * leverage);
                    sums.average[k] += product * square;
                }
            },
        );
        self.chi2 += sums.chi2;
        // A relative error's variance is the product of two unknowns.
        let mixed = if class.error.relative { sums.nonlinear / class.scatter.at(&self.variances) } else { 0.0 };
        let nonlinear = [0.0, mixed, 0.0];
        let unknowns =
            || [class.scatter.variance, class.error.variance].into_iter().zip(0..).filter_map(|(p, k)| Some((p?, k)));
        for (p, k) in unknowns() {
            add_scaled(&mut self.moments[p * length..][..length], 1.0, &moments[k * length..]);
            self.counts[p] += share * sums.slopes[k];
            for (q, l) in unknowns() {
                let terms = HessianTerms {
                    expected: sums.expected[k + l],
                    average: sums.average[k + l],
                    nonlinear: nonlinear[k + l],
                };
                self.pairs.push(Pair { variances: [p, q], terms });
            }
        }
    }

    fn parameters(&self) -> usize {
        self.likelihood.rows.ncols() - 1
    }

    fn each_moment(&self) -> impl Iterator<Item = &[f64]> {
        self.moments.chunks_exact(packed(self.parameters() + 1))
    }

    /// Weights a sum of moments so that its product with another is their part of a second derivative.
    fn weigh(&self, mix: HessianTerms, sums: &mut [f64]) {
        let m = self.parameters();
        let expected = f64::from(self.restricted) * mix.expected;
        for i in 0..=m {
            let (beside, diagonal) = if i < m { (2.0 * expected, expected) } else { (-mix.average, 0.0) };
            for (j, sum) in sums[packed(i)..packed(i + 1)].iter_mut().enumerate() {
                *sum *= if j < i { beside } else { diagonal };
            }
        }
    }
}

impl Evaluation for SeriesEvaluation<'_> {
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
        let fitted = if self.restricted { self.parameters() } else { 0 };
        let leverage = |moment: &[f64]| (1..=fitted).map(|i| moment[packed(i) - 1]).sum::<f64>();
        self.each_moment().zip(&self.counts).map(|(moment, count)| count - leverage(moment)).collect()
    }

    fn quadratics(&self) -> Vec<f64> {
        self.each_moment().map(|moment| moment[moment.len() - 1]).collect()
    }

    fn curvature(&self, mix: HessianTerms, vector: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; packed(self.parameters() + 1)];
        for (moment, &factor) in self.each_moment().zip(vector).filter(|(_, factor)| **factor != 0.0) {
            add_scaled(&mut sums, factor, moment);
        }
        self.weigh(mix, &mut sums);
        let mut product: Vec<f64> = self.each_moment().map(|moment| dot(moment, &sums)).collect();
        for &Pair { variances: [p, q], terms } in &self.pairs {
            product[p] +=
                (mix.expected * terms.expected + mix.average * terms.average + mix.nonlinear * terms.nonlinear)
                    * vector[q];
        }
        product
    }

    fn information(&self) -> Vec<f64> {
        let mut weights = vec![1.0; packed(self.parameters() + 1)];
        self.weigh(HessianTerms::EXPECTED, &mut weights);
        let square = |moment: &[f64]| moment.iter().zip(&weights).map(|(entry, weight)| entry * entry * weight).sum();
        let mut sums: Vec<f64> = self.each_moment().map(square).collect();
        for pair in self.pairs.iter().filter(|pair| pair.variances[0] == pair.variances[1]) {
            sums[pair.variances[0]] += pair.terms.expected;
        }
        sums
    }

    fn shares(&self, gradient: &[f64]) -> Vec<f64> {
        let mut outer = vec![0.0; packed(self.parameters() + 1)];
        add_outer(&mut outer, 2.0, self.projection.coordinates(gradient).as_slice());
        (1..=self.parameters()).for_each(|i| outer[packed(i) - 1] /= 2.0);
        self.each_moment().map(|moment| dot(moment, &outer)).collect()
    }

    fn explicable_share(&self, variance: usize) -> f64 {
        let m = self.parameters();
        let products = unpack(&self.moments[variance * packed(m + 1)..], m + 1);
        let step = ridge_solution(&products, products.view((0, 0), (m, m)).trace());
        step.dot(&products.column(m).rows(0, m)) / products[(m, m)]
    }

    fn inflated_covariance(&self, covariance: &VarianceCovariance) -> Option<DMatrix<f64>> {
        let m = self.parameters();
        let moments: Vec<_> = self.each_moment().collect();
        let mut sums = vec![0.0; packed(m + 1)];
        let mut row = vec![0.0; m + 1];
        for class in &self.likelihood.classes {
            let (scatter, error) = (class.scatter.variance, class.error.variance);
            let [ss, st, tt] = [(scatter, scatter), (scatter, error), (error, error)]
                .map(|(p, q)| p.zip(q).map_or(0.0, |(p, q)| covariance.entry(p, q)));
            self.each_row(m + 1, class, &mut row, |row, [s, t]| {
                add_outer(&mut sums, s * s * ss + 2.0 * s * t * st + t * t * tt, row);
            });
        }
        let mut bias = unpack(&sums, m);
        for (p, moment) in moments.iter().enumerate() {
            sums.fill(0.0);
            covariance.partners(p).for_each(|q| add_scaled(&mut sums, covariance.entry(p, q), moments[q]));
            bias -= unpack(moment, m) * unpack(&sums, m);
        }
        let inverse = self.projection.inverse();
        Some(inverse * (DMatrix::identity(m, m) + 2.0 * bias) * inverse.transpose())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Context;
    use crate::testing::{assert_close, scattered};
    use crate::variances::reference::{Dense, ThreeSeries, check, linearised};

    const VARIANCES: [f64; 3] = [0.7, 1.3, 0.2];

    #[test]
    fn series_have_the_textbook_likelihood_in_every_form() {
        let (system, context) = (scattered(ThreeSeries::ROWS, 3, 1), Context::default());
        for relative in [false, true] {
            let likelihood = SeriesLikelihood::new(&ThreeSeries::series(relative), linearised(&system), &context);
            for restricted in [false, true] {
                check(&likelihood, &system, &|t| ThreeSeries::covariance(t, relative), &VARIANCES, restricted);
            }
        }
    }

    #[test]
    fn the_inflated_covariance_is_kenward_and_rogers() {
        let (system, context) = (scattered(ThreeSeries::ROWS, 3, 1), Context::default());
        let likelihood = SeriesLikelihood::new(&ThreeSeries::series(false), linearised(&system), &context);
        let uncertain = VarianceCovariance::independent(vec![0.1, 0.5, 0.02]);
        let found =
            SeriesEvaluation::new(&likelihood, &VARIANCES, true).unwrap().inflated_covariance(&uncertain).unwrap();

        let dense = Dense::new(&system, &|t| ThreeSeries::covariance(t, false), &VARIANCES, true);
        let (phi, weighted) = (&dense.parameter_covariance, &dense.weight * &dense.jacobian);
        let mut expected = phi.clone();
        for (f, variance) in dense.derivatives.iter().zip(&uncertain.diagonal) {
            let p = weighted.transpose() * f * &weighted;
            let q = weighted.transpose() * f * &dense.weight * f * &weighted;
            expected += phi * (q - &p * phi * &p) * phi * (2.0 * variance);
        }
        assert_close(found.as_slice(), expected.as_slice(), 1e-10);
    }
}
