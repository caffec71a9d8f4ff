//! The normal equations of several problems at once, one in each lane of the vectors.

use bytemuck::{cast_slice, cast_slice_mut};

use super::cholesky::{self, Factor, LEAST_PIVOT};
use super::{Products, Triangle, sized};
use crate::vector::{Block, LINE, Lanes, Level, Line, dispatch, kernels};

/// Each list holds a vector for each entry.
pub(crate) struct LaneTriangles {
    level: Level,
    lanes: usize,
    size: usize,
    products: Vec<Line>,
    entries: Vec<Line>,
    reciprocals: Vec<Line>,
    norms: Vec<Line>,
    /// χ², or NaN where the normal equations are not finite or not well conditioned.
    chi2: Line,
}

#[inline(always)]
fn read_lane(vectors: &[Line], lanes: usize, lane: usize, out: &mut [f64]) {
    let entries = &cast_slice::<Line, f64>(vectors)[..out.len() * lanes];
    for (k, entry) in out.iter_mut().enumerate() {
        *entry = entries[k * lanes + lane];
    }
}

impl LaneTriangles {
    pub fn new(level: Level, size: usize) -> Self {
        let lanes = level.lanes();
        let vectors = |count: usize| vec![Line::default(); (count * lanes).div_ceil(LINE).max(1)];
        Self {
            level,
            lanes,
            size,
            products: vectors((size + 1) * (size + 1)),
            entries: vectors(size * (size + 1)),
            reciprocals: vectors(size),
            norms: vectors(size),
            chi2: Line::default(),
        }
    }

    pub fn clear(&mut self) {
        self.products.fill(Line::default());
    }

    /// Takes in rows [J r] in which the problems take turns.
    #[inline]
    pub fn absorb(&mut self, block: &Block) {
        kernels::add_products_by_lane(self.level, block, &mut self.products);
    }

    pub fn factor(&mut self) {
        dispatch!(self.level, simd => sized!(self.size, m => {
            let products = cast_slice(&self.products);
            let out = Factor {
                triangle: cast_slice_mut(&mut self.entries),
                reciprocals: cast_slice_mut(&mut self.reciprocals),
                norms: cast_slice_mut(&mut self.norms),
            };
            // An infinite square is no pivot of itself, so this also finds what is not finite.
            let is_usable = cholesky::factor(simd, m, products, out, LEAST_PIVOT, || false);
            let chi2 = is_usable.select(Lanes(simd, products[(m + 1) * (m + 1) - 1]), f64::NAN);
            cast_slice_mut(&mut self.chi2.0)[0] = chi2.1;
        }));
    }

    /// Copies out one lane's triangle. Returns false, and leaves `out` as it was, if that cannot be used.
    #[inline]
    pub fn triangle(&self, lane: usize, out: &mut Triangle) -> bool {
        if !self.chi2.0[lane].is_finite() {
            return false;
        }
        out.chi2 = self.chi2.0[lane];
        out.is_well_conditioned = true;
        sized!(self.lanes, lanes => sized!(self.size, m => {
            // This tells the compiler that the lane is within each vector.
            let lane = lane % lanes;
            let entries = &cast_slice::<Line, f64>(&self.entries)[..m * (m + 1) * lanes];
            for (i, row) in out.entries[..m * (m + 1)].chunks_exact_mut(m + 1).enumerate() {
                for j in i..row.len() {
                    row[j] = entries[(i * (m + 1) + j) * lanes + lane];
                }
            }
            read_lane(&self.reciprocals, lanes, lane, &mut out.reciprocals[..m]);
            read_lane(&self.norms, lanes, lane, &mut out.norms[..m]);
        }), 4 8);
        true
    }

    pub fn products(&self, lane: usize, out: &mut Products) {
        read_lane(&self.products, self.lanes, lane, &mut out.entries);
    }
}
