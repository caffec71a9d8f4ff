//! The normal equations of several problems at once, one in each lane of the vectors.

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::Simd;

use super::{cholesky, sized};
use crate::vector::{Block, LINE, Level, Line, dispatch, kernels};

/// A list of vectors.
pub(crate) struct Vectors {
    lanes: usize,
    lines: Vec<Line>,
}

impl Vectors {
    pub fn new(lanes: usize, count: usize) -> Self {
        Self { lanes, lines: vec![Line::default(); (lanes * count).div_ceil(LINE)] }
    }

    #[inline(always)]
    pub fn at(&self, index: usize, lane: usize) -> f64 {
        self.entries()[index * self.lanes + lane]
    }

    #[inline(always)]
    pub fn entries(&self) -> &[f64] {
        cast_slice(&self.lines)
    }

    /// Fills one lane of the first vectors.
    #[inline]
    pub fn put(&mut self, lane: usize, values: &[f64]) {
        let vectors = cast_slice_mut::<Line, f64>(&mut self.lines).chunks_exact_mut(self.lanes);
        vectors.zip(values).for_each(|(vector, &value)| vector[lane] = value);
    }

    /// Reads one lane of the first vectors.
    #[inline(always)]
    pub fn get(&self, lane: usize, values: &mut [f64]) {
        values.iter_mut().enumerate().for_each(|(index, value)| *value = self.at(index, lane));
    }

    #[inline(always)]
    fn read<S: Simd>(&self, _: S) -> &[S::f64s] {
        cast_slice(&self.lines)
    }

    #[inline(always)]
    fn write<S: Simd>(&mut self, _: S) -> &mut [S::f64s] {
        cast_slice_mut(&mut self.lines)
    }
}

pub(crate) struct TrianglesAbreast {
    level: Level,
    size: usize,
    products: Vectors,
    entries: Vectors,
    reciprocals: Vectors,
    /// R⁻¹ by rows.
    pub inverse: Vectors,
    /// The fall in χ² that the step promises, or NaN where the triangle is not sound.
    gain: Vectors,
    pub norms: Vectors,
    pub step: Vectors,
    pub deviations: Vectors,
}

impl TrianglesAbreast {
    pub fn new(level: Level, size: usize) -> Self {
        let (vector, matrix) =
            (|| Vectors::new(level.lanes(), size), || Vectors::new(level.lanes(), (size + 1).pow(2)));
        Self {
            level,
            size,
            products: matrix(),
            entries: matrix(),
            reciprocals: vector(),
            inverse: matrix(),
            gain: vector(),
            norms: vector(),
            step: vector(),
            deviations: vector(),
        }
    }

    pub fn clear(&mut self) {
        self.products.lines.fill(Line::default());
    }

    /// Takes in rows [J r] in which the problems take turns.
    #[inline]
    pub fn absorb(&mut self, block: &Block) {
        kernels::add_products_by_lane(self.level, block, &mut self.products.lines);
    }

    /// Parts these parameters from the rest and from the residuals, so that the step leaves them where they are.
    pub fn hold(&mut self, held: impl Fn(usize) -> bool) {
        let (width, lanes) = (self.size + 1, self.products.lanes);
        for (place, vector) in cast_slice_mut(&mut self.products.lines).chunks_exact_mut(lanes).enumerate() {
            let (i, j) = (place / width, place % width);
            if i < self.size && (held(i) || (j < self.size && held(j))) {
                vector.fill(f64::from(i == j));
            }
        }
    }

    /// Finds the undamped steps.
    pub fn solve(&mut self) {
        dispatch!(self.level, simd => sized!(self.size, m => {
            let outputs = [self.entries.write(simd), self.reciprocals.write(simd), self.norms.write(simd)];
            let sound = cholesky::factor(simd, m, self.products.read(simd), outputs, || false);
            let triangle = [self.entries.read(simd), self.reciprocals.read(simd)];
            let gain = crate::vector::Lanes(simd, cholesky::solve(simd, m, triangle, self.step.write(simd)));
            self.gain.write(simd)[0] = sound.select(gain, f64::NAN).1;
        }));
    }

    /// Finds the unscaled standard deviations.
    pub fn invert(&mut self) {
        dispatch!(self.level, simd => {
            let outputs = [self.inverse.write(simd), self.deviations.write(simd)];
            cholesky::invert(simd, self.size, [self.entries.read(simd), self.reciprocals.read(simd)], outputs, || false);
        });
    }

    #[inline]
    pub fn chi2(&self, lane: usize) -> f64 {
        self.products.at((self.size + 1).pow(2) - 1, lane)
    }

    #[inline]
    pub fn gain(&self, lane: usize) -> f64 {
        self.gain.at(0, lane)
    }
}
