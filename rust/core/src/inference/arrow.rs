//! The covariance of shared and local parameters, in room that is linear in the number of groups.

use std::sync::Arc;

use super::{Covariance, CovarianceFactor};
use crate::Watch;
use crate::linalg::{Elimination, Pattern, Pivoted, add_scaled, dot, norm};

/// With F the factor of the shared parameters, that of a group is [R⁻¹, −R⁻¹TF]. So the errors of its parameters
/// include the doubt in the shared ones.
#[derive(Clone, Debug)]
pub struct ArrowCovariance {
    pub pattern: Arc<Pattern>,
    pub shared: CovarianceFactor,
    /// A square for each group, laid out as a [`CovarianceFactor`] that has the group's entry of `ranks`.
    pub own: Vec<f64>,
    pub ranks: Vec<usize>,
    /// For each local parameter, its entry in each column of the shared factor.
    pub coupling: Vec<f64>,
    rank: usize,
    variances: Vec<f64>,
    deviations: Vec<f64>,
}

impl ArrowCovariance {
    pub(crate) fn new(pattern: Arc<Pattern>) -> Self {
        let size = pattern.size();
        Self {
            shared: CovarianceFactor::new(pattern.shared.len()),
            own: Vec::new(),
            ranks: Vec::new(),
            coupling: Vec::new(),
            rank: size,
            variances: vec![0.0; size],
            deviations: vec![0.0; size],
            pattern,
        }
    }

    /// From an elimination with no damping and nothing held.
    pub(crate) fn set(&mut self, elimination: &Elimination, watch: &dyn Watch) {
        let Self { pattern, shared, own, ranks, coupling, variances, deviations, .. } = self;
        shared.reveal_rank(&elimination.shared, &mut Pivoted::default(), watch);
        for (k, &j) in pattern.shared.iter().enumerate() {
            variances[j] = shared.variance(k);
            deviations[j] = shared.deviations[k];
        }
        let spreads: Vec<f64> = pattern.shared.iter().map(|&j| variances[j].sqrt()).collect();
        own.clear();
        ranks.clear();
        coupling.clear();
        for (rows, rank) in elimination.groups() {
            ranks.push(rank);
            for (row, &j) in rows.locals.iter().enumerate() {
                own.extend_from_slice(rows.own(row));
                let first = coupling.len();
                coupling.resize(first + shared.size, 0.0);
                let coupled = &mut coupling[first..];
                let slopes = rows.shared(row);
                slopes.iter().enumerate().for_each(|(k, slope)| add_scaled(coupled, -slope, shared.row(k)));
                let (determined, open) = coupled.split_at_mut(shared.rank);
                let (own_determined, own_open) = rows.own(row).split_at(rank);
                variances[j] = dot(determined, determined) + dot(own_determined, own_determined);
                // Less than this is what the error of the Jacobian would leave in an uninvolved parameter.
                let carried: f64 = slopes.iter().zip(&spreads).map(|(slope, spread)| slope.abs() * spread).sum();
                let noise = elimination.shared.rank_threshold * (norm(own_determined) + carried);
                open.iter_mut().filter(|entry| entry.abs() <= noise).for_each(|entry| *entry = 0.0);
                let is_open = open.iter().chain(own_open).any(|&entry| entry != 0.0);
                deviations[j] = if is_open { f64::INFINITY } else { variances[j].sqrt() };
            }
        }
        self.rank = self.shared.rank + self.ranks.iter().sum::<usize>();
    }
}

impl Covariance for ArrowCovariance {
    fn rank(&self) -> usize {
        self.rank
    }

    fn deviations(&self) -> &[f64] {
        &self.deviations
    }

    fn variance(&self, parameter: usize) -> f64 {
        self.variances[parameter]
    }

    /// Only shared parameters may be summed.
    fn variance_of_sum(&self, terms: &[(usize, f64)]) -> f64 {
        if let [(parameter, factor)] = *terms {
            return factor * factor * self.variances[parameter];
        }
        let among_shared = |&(j, factor): &(usize, f64)| Some((self.pattern.shared.binary_search(&j).ok()?, factor));
        let terms: Option<Vec<_>> = terms.iter().map(among_shared).collect();
        terms.map_or(f64::NAN, |terms| self.shared.variance_of_sum(&terms))
    }

    fn widen(&mut self, factor: f64) {
        self.shared.widen(factor);
        self.own.iter_mut().chain(&mut self.coupling).chain(&mut self.deviations).for_each(|entry| *entry *= factor);
        self.variances.iter_mut().for_each(|variance| *variance *= factor * factor);
    }

    fn forget(&mut self) {
        *self = Self::new(Arc::clone(&self.pattern));
        self.shared.forget();
        self.deviations.fill(f64::NAN);
    }
}
