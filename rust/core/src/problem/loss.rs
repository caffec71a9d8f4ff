//! Robust losses. Minimising Σρ(r²) is least squares in the residuals sign(r)·√ρ(r²).

use crate::vector::Block;

/// A loss, with the whitened residual at which it departs from the square. The definitions are scipy's.
#[derive(Clone, Copy, Debug)]
pub enum Loss {
    Huber(f64),
    SoftL1(f64),
    Cauchy(f64),
    Arctan(f64),
}

impl Loss {
    /// ρ(z)/z and ρ′(z), for z = (residual/scale)².
    pub fn shape(self, residual: f64) -> (f64, f64) {
        let (Loss::Huber(scale) | Loss::SoftL1(scale) | Loss::Cauchy(scale) | Loss::Arctan(scale)) = self;
        let z = (residual / scale).powi(2);
        match self {
            _ if z < f64::EPSILON => (1.0, 1.0),
            Loss::Huber(_) if z <= 1.0 => (1.0, 1.0),
            Loss::Huber(_) => ((2.0 * z.sqrt() - 1.0) / z, 1.0 / z.sqrt()),
            Loss::SoftL1(_) => (2.0 / ((1.0 + z).sqrt() + 1.0), 1.0 / (1.0 + z).sqrt()),
            Loss::Cauchy(_) => (z.ln_1p() / z, 1.0 / (1.0 + z)),
            Loss::Arctan(_) => (z.atan() / z, 1.0 / (1.0 + z * z)),
        }
    }

    /// Replaces whitened rows [J r] by those of the transformed residuals.
    pub(super) fn apply(self, block: &mut Block) {
        let last = block.columns() - 1;
        for row in 0..block.rows() {
            let (ratio, slope) = self.shape(block.column(last)[row]);
            let shrink = ratio.sqrt();
            block.column_mut(last)[row] *= shrink;
            for column in 0..last {
                block.column_mut(column)[row] *= slope / shrink;
            }
        }
    }
}
