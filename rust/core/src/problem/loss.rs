//! Robust losses, as scipy defines them. With z = (r/scale)², a row costs scale²·ρ(z), and has the weight ρ′(z).

use super::{Objective, Row, RowTerms};
use crate::expression::{Graph, Op, nodes};

/// Added to z, so that ρ(z)/z is 1 and not 0/0 where the residual is zero or the scale infinite.
const TINY: f64 = 1e-100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    Huber,
    SoftL1,
    Cauchy,
    Arctan,
}

impl Loss {
    /// The scale, in standard deviations, at which it is 95% as efficient as least squares on Gaussian data.
    pub fn tuning(self) -> f64 {
        match self {
            Loss::Huber => 1.345,
            Loss::SoftL1 => 1.287,
            Loss::Cauchy => 2.385,
            Loss::Arctan => 2.571,
        }
    }

    /// ψ′ of a residual that has this weight, where ψ = residual × weight is its pull on the fit.
    pub(crate) fn pull_slope(self, weight: f64) -> f64 {
        match self {
            Loss::Huber => f64::from(weight >= 1.0),
            Loss::SoftL1 => weight.powi(3),
            Loss::Cauchy => weight * (2.0 * weight - 1.0),
            Loss::Arctan => weight * (4.0 * weight - 3.0),
        }
    }
}

impl Objective for Loss {
    fn name(&self) -> &'static str {
        match self {
            Loss::Huber => "huber",
            Loss::SoftL1 => "soft_l1",
            Loss::Cauchy => "cauchy",
            Loss::Arctan => "arctan",
        }
    }

    fn emit(&self, graph: &mut Graph, row: Row) -> RowTerms {
        let Row { scale, inverse_sigma, .. } = row;
        let residual = row.whitened_residual(graph);
        let size = nodes!(graph, (Multiply residual (Divide {1.0} scale)));
        let z = nodes!(graph, (Add (Multiply size size) {TINY}));
        let inverse_weight = match self {
            Loss::Huber => nodes!(graph, (Maximum (Absolute size) {1.0})),
            Loss::SoftL1 => nodes!(graph, (Sqrt (Add z {1.0}))),
            Loss::Cauchy => nodes!(graph, (Add z {1.0})),
            Loss::Arctan => nodes!(graph, (Add (Multiply z z) {1.0})),
        };
        let weight = nodes!(graph, (Divide {1.0} inverse_weight));
        let cost_over_square = match self {
            Loss::Huber => nodes!(graph, (Multiply weight (Subtract {2.0} weight))),
            Loss::SoftL1 => nodes!(graph, (Divide {2.0} (Add inverse_weight {1.0}))),
            Loss::Cauchy => nodes!(graph, (Divide (Log1p z) z)),
            Loss::Arctan => nodes!(graph, (Divide (Arctan2 z {1.0}) z)),
        };
        let root = graph.apply(Op::Sqrt, &[weight]);
        RowTerms {
            root_weight: nodes!(graph, (Multiply root inverse_sigma)),
            residual: nodes!(graph, (Multiply root residual)),
            cost: Some(nodes!(graph, (Multiply (Multiply residual residual) cost_over_square))),
        }
    }

    fn is_square(&self, scale: f64) -> bool {
        scale == f64::INFINITY
    }

    fn loss(&self) -> Option<Loss> {
        Some(*self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linearise::RowWeights;
    use crate::vector::Level;

    fn rho(loss: Loss, z: f64) -> f64 {
        match loss {
            Loss::Huber if z <= 1.0 => z,
            Loss::Huber => 2.0 * z.sqrt() - 1.0,
            Loss::SoftL1 => 2.0 * ((1.0 + z).sqrt() - 1.0),
            Loss::Cauchy => z.ln_1p(),
            Loss::Arctan => z.atan(),
        }
    }

    #[test]
    fn each_loss_has_its_textbook_cost_and_the_weight_that_is_its_derivative() {
        const SCALE: f64 = 2.0;
        const STEP: f64 = 1e-6;
        let residuals = [0.0, -0.3, 1.9, 2.1, -7.0, 40.0];
        for loss in [Loss::Huber, Loss::SoftL1, Loss::Cauchy, Loss::Arctan] {
            let cost = |r: f64| SCALE * SCALE * rho(loss, (r / SCALE).powi(2));
            let mut weights = RowWeights::new(&loss, Level::best(), residuals.len());
            weights.run([&[0.0; 6], &residuals, &[1.0; 6]], SCALE, |_, block| {
                for (i, &r) in residuals.iter().enumerate() {
                    let pull = (cost(r + STEP) - cost(r - STEP)) / (4.0 * STEP);
                    assert!((block.column(2)[i] - cost(r)).abs() < 1e-12, "{loss:?} at {r}");
                    assert!((block.column(0)[i] * block.column(1)[i] - pull).abs() < 1e-7, "{loss:?} at {r}");
                }
            });
        }
    }

    #[test]
    fn at_an_infinite_scale_every_loss_is_the_square() {
        for loss in [Loss::Huber, Loss::SoftL1, Loss::Cauchy, Loss::Arctan] {
            let mut weights = RowWeights::new(&loss, Level::best(), 2);
            weights.run([&[1.0, 1.0], &[1.0, 7.0], &[2.0, 2.0]], f64::INFINITY, |_, block| {
                assert_eq!(block.column(0), [0.5, 0.5]);
                assert_eq!(block.column(2), [0.0, 9.0]);
            });
        }
    }
}
