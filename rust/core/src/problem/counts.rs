//! The deviance of counts: Poisson's, and the binomial one, which is Poisson's for the successes and for the failures.
//!
//! A count's variance is its mean, and so vanishes where the mean does. Here it has a floor, below which the deviance
//! goes on as a parabola. That lets a step cross zero, and makes the boundary a penalty that is as steep as the floor is
//! low. The objective's scale is the reciprocal of the floor, and the driver raises it to infinity.

use super::{Objective, Row, RowTerms};
use crate::expression::{Graph, Id, nodes};

/// The scale at which every variance is 1, so that the deviance is a sum of squares.
pub(crate) const EQUAL_VARIANCES: f64 = 1.0;
/// The floor that an empty bin keeps at an infinite scale. Its deviance is too high by this at most.
pub(crate) const LOWEST_FLOOR: f64 = 1e-9;
/// The same for a bin with counts, which only has to keep the variance positive.
const TINY: f64 = 1e-290;
/// Keeps the logarithm finite in an empty bin, where it is multiplied by zero.
const ABOVE_MINUS_ONE: f64 = f64::EPSILON - 1.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counts {
    /// Any sigma is that of a reading of one count: its square is 1 plus the read variance.
    Poisson,
    /// y is the share of successes, and sigma is one over the root of the number of trials.
    Binomial,
}

/// A number of events, and the number that the model expects.
#[derive(Clone, Copy)]
pub(crate) struct Tally<T> {
    pub observed: T,
    pub expected: T,
}

impl Counts {
    /// Whether a reading is one that could be counted. With read noise, any is.
    #[inline]
    pub(crate) fn allows(self, y: f64, sigma: f64) -> bool {
        match self {
            Counts::Poisson => y >= 0.0 || sigma > 1.0,
            Counts::Binomial => (0.0..=1.0).contains(&y),
        }
    }

    /// Visits the events of a reading `y` whose model has this `value`: its counts, or its successes and its failures.
    #[inline]
    pub(crate) fn each_tally(self, y: f64, value: f64, sigma: f64, mut visit: impl FnMut(Tally<f64>)) {
        match self {
            Counts::Poisson => {
                let read_variance = sigma * sigma - 1.0;
                visit(Tally { observed: (y + read_variance).max(0.0), expected: value + read_variance });
            }
            Counts::Binomial => {
                let trials = 1.0 / (sigma * sigma);
                visit(Tally { observed: trials * y, expected: trials * value });
                visit(Tally { observed: trials * (1.0 - y), expected: trials * (1.0 - value) });
            }
        }
    }
}

struct Deviance {
    cost: Id,
    inverse_variance: Id,
    /// Observed less expected.
    excess: Id,
}

fn deviance(graph: &mut Graph, Tally { observed, expected }: Tally<Id>, scale: Id) -> Deviance {
    let is_square = nodes!(graph, (Equal scale {EQUAL_VARIANCES}));
    let is_deviance = nodes!(graph, (Subtract {1.0} is_square));
    let lowest = nodes!(graph, (Where observed {TINY} {LOWEST_FLOOR}));
    let floor = nodes!(graph, (Maximum (Divide {1.0} scale) lowest));
    let ceiling = nodes!(graph, (Where is_square {1.0} {f64::INFINITY}));
    let variance = nodes!(graph, (Minimum (Maximum expected floor) ceiling));
    let inverse_variance = nodes!(graph, (Divide {1.0} variance));
    let excess = nodes!(graph, (Subtract observed expected));
    let to_floor = nodes!(graph, (Multiply (Subtract observed variance) is_deviance));
    // ln(1 + x) keeps the digits that ln(y/μ) would lose among many counts.
    let logarithm = nodes!(graph, (Log1p (Maximum (Multiply to_floor inverse_variance) {ABOVE_MINUS_ONE})));
    let half = nodes!(graph, (Subtract (Multiply observed logarithm) to_floor));
    let below_floor = nodes!(graph, (Multiply (Subtract excess to_floor) (Add excess to_floor)));
    let cost = nodes!(graph, (Add (Multiply below_floor inverse_variance) (Add half half)));
    Deviance { cost, inverse_variance, excess }
}

fn poisson(graph: &mut Graph, row: Row) -> RowTerms {
    let Row { value, observed, inverse_sigma, scale, product } = row;
    let one = graph.constant(1.0);
    let mut tally = Tally { observed, expected: value };
    let mut is_present = one;
    if inverse_sigma != one {
        is_present = nodes!(graph, (Less {0.0} inverse_sigma));
        let of_one_count = nodes!(graph, (Divide {1.0} (Multiply inverse_sigma inverse_sigma)));
        let read_variance = nodes!(graph, (Where is_present (Subtract of_one_count {1.0}) {0.0}));
        tally.observed = nodes!(graph, (Maximum (Add observed read_variance) {0.0}));
        tally.expected = nodes!(graph, (Add value read_variance));
    }
    let Deviance { cost, inverse_variance, excess } = deviance(graph, tally, scale);
    let root = nodes!(graph, (Sqrt inverse_variance));
    let root_weight = graph.apply(product, &[root, is_present]);
    RowTerms {
        root_weight,
        residual: graph.apply(product, &[excess, root_weight]),
        cost: Some(graph.apply(product, &[cost, is_present])),
    }
}

fn binomial(graph: &mut Graph, row: Row) -> RowTerms {
    let Row { value, observed, inverse_sigma, scale, product } = row;
    let trials = nodes!(graph, (Multiply inverse_sigma inverse_sigma));
    let is_present = nodes!(graph, (Less {0.0} inverse_sigma));
    let of_shares = |graph: &mut Graph, observed: Id, expected: Id| {
        let observed = nodes!(graph, (Multiply trials observed));
        let expected = graph.apply(product, &[trials, expected]);
        deviance(graph, Tally { observed, expected }, scale)
    };
    let Deviance { cost, inverse_variance, excess } = of_shares(graph, observed, value);
    let (failed, failing) = (nodes!(graph, (Subtract {1.0} observed)), nodes!(graph, (Subtract {1.0} value)));
    let Deviance { cost: failures_cost, inverse_variance: of_failures, .. } = of_shares(graph, failed, failing);
    let root = nodes!(graph, (Sqrt (Add inverse_variance of_failures)));
    RowTerms {
        root_weight: nodes!(graph, (Multiply root trials)),
        residual: nodes!(graph, (Multiply root excess)),
        cost: Some(nodes!(graph, (Multiply (Add cost failures_cost) is_present))),
    }
}

impl Objective for Counts {
    fn name(&self) -> &'static str {
        match self {
            Counts::Poisson => "poisson",
            Counts::Binomial => "binomial",
        }
    }

    fn emit(&self, graph: &mut Graph, row: Row) -> RowTerms {
        match self {
            Counts::Poisson => poisson(graph, row),
            Counts::Binomial => binomial(graph, row),
        }
    }

    fn is_square(&self, scale: f64) -> bool {
        scale == EQUAL_VARIANCES
    }

    fn counts(&self) -> Option<Counts> {
        Some(*self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linearise::RowWeights;
    use crate::testing::assert_close;
    use crate::vector::Level;

    #[test]
    fn poisson_rows_have_the_textbook_deviance_and_weights() {
        let mut weights = RowWeights::new(&Counts::Poisson, Level::best(), 2);
        weights.run([&[4.0, 0.25], &[6.0, 0.0], &[1.0, 1.0]], f64::INFINITY, |_, block| {
            assert_close(block.column(0), &[0.5, 2.0], 1e-15);
            assert_close(block.column(1), &[1.0, -0.5], 1e-15);
            assert_close(block.column(2), &[12.0 * 1.5_f64.ln() - 4.0, 0.5], 1e-14);
        });
    }
}
