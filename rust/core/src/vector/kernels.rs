//! The loops over the rows of a block that factorisations are made of.

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::Simd;

use super::lanes::Lanes;
use super::{Block, Level, Line, dispatch};

/// A sum of squares below this has lost its digits to underflow.
const LEAST_SQUARES: f64 = 1e-295;
/// The columns that one pass over a reflector serves.
const REFLECTED_TOGETHER: usize = 6;

#[inline(always)]
fn vectors<'a, S: Simd, const N: usize>(block: &'a Block, first: usize) -> [&'a [S::f64s]; N] {
    let mut columns = [&[][..]; N];
    for k in 0..N {
        columns[k] = cast_slice(block.padded(first + k));
    }
    columns
}

/// The products of each of `left` with each of `right`. With `UPPER`, only those on or above the diagonal.
#[inline(always)]
fn dots<S: Simd, const I: usize, const J: usize, const UPPER: bool>(
    simd: S,
    left: [&[S::f64s]; I],
    right: [&[S::f64s]; J],
    mut take: impl FnMut(usize, usize, Lanes<S>),
) {
    let mut sums = [[Lanes::splat(simd, 0.0); J]; I];
    for row in 0..left[0].len() {
        for i in 0..I {
            for j in if UPPER { i } else { 0 }..J {
                sums[i][j] = Lanes(simd, left[i][row]).mul_add(Lanes(simd, right[j][row]), sums[i][j]);
            }
        }
    }
    for i in 0..I {
        for j in if UPPER { i } else { 0 }..J {
            take(i, j, sums[i][j]);
        }
    }
}

/// Where the products of columns go, by rows.
trait Totals<S: Simd> {
    fn add(&mut self, index: usize, sums: Lanes<S>);
}

impl<S: Simd> Totals<S> for [f64] {
    #[inline(always)]
    fn add(&mut self, index: usize, sums: Lanes<S>) {
        self[index] += sums.sum();
    }
}

/// Each lane keeps its own.
impl<S: Simd> Totals<S> for [Line] {
    #[inline(always)]
    fn add(&mut self, index: usize, sums: Lanes<S>) {
        let total = &mut cast_slice_mut::<Line, S::f64s>(self)[index];
        *total = (sums + Lanes(sums.0, *total)).1;
    }
}

#[inline(always)]
fn triangle<S: Simd, const N: usize>(simd: S, block: &Block, first: usize, products: &mut (impl Totals<S> + ?Sized)) {
    let columns = vectors::<S, N>(block, first);
    let width = block.columns();
    dots::<S, N, N, true>(
        simd,
        columns,
        columns,
        #[inline(always)]
        |i, j, sums| products.add((first + i) * width + first + j, sums),
    );
}

#[inline(always)]
fn tile<S: Simd, const I: usize, const J: usize>(
    simd: S,
    block: &Block,
    first: usize,
    second: usize,
    products: &mut (impl Totals<S> + ?Sized),
) {
    let left = vectors::<S, I>(block, first);
    let right = vectors::<S, J>(block, second);
    let width = block.columns();
    dots::<S, I, J, false>(
        simd,
        left,
        right,
        #[inline(always)]
        |i, j, sums| products.add((first + i) * width + second + j, sums),
    );
}

/// Tiles of `I` columns by up to three, and triangles of up to `most`, whose sums all stay in registers.
#[inline(always)]
fn tiled_products<S: Simd, const I: usize>(
    simd: S,
    block: &Block,
    most: usize,
    products: &mut (impl Totals<S> + ?Sized),
) {
    let width = block.columns();
    let mut first = 0;
    while width - first > most {
        triangle::<S, I>(simd, block, first, products);
        for second in (first + I..width).step_by(3) {
            match width - second {
                1 => tile::<S, I, 1>(simd, block, first, second, products),
                2 => tile::<S, I, 2>(simd, block, first, second, products),
                _ => tile::<S, I, 3>(simd, block, first, second, products),
            }
        }
        first += I;
    }
    match width - first {
        0 => {}
        1 => triangle::<S, 1>(simd, block, first, products),
        2 => triangle::<S, 2>(simd, block, first, products),
        3 => triangle::<S, 3>(simd, block, first, products),
        4 => triangle::<S, 4>(simd, block, first, products),
        5 => triangle::<S, 5>(simd, block, first, products),
        _ => triangle::<S, 6>(simd, block, first, products),
    }
}

#[inline(always)]
fn all_products<S: Simd>(simd: S, block: &Block, products: &mut (impl Totals<S> + ?Sized)) {
    if S::REGISTER_COUNT >= 32 {
        tiled_products::<S, 6>(simd, block, 6, products);
    } else {
        tiled_products::<S, 3>(simd, block, 5, products);
    }
}

/// Adds BᵀB to the upper triangle of the row-major `products`.
pub fn add_products(level: Level, block: &Block, products: &mut [f64]) {
    dispatch!(level, simd => all_products(simd, block, products));
}

/// The same for the rows that fall in each lane, with a vector for each product.
pub fn add_products_by_lane(level: Level, block: &Block, products: &mut [Line]) {
    dispatch!(level, simd => all_products(simd, block, products));
}

/// Householder's I + scale·vvᵀ, where v has its `head` in the triangle's current row and its `tail` in the block.
#[derive(Clone, Copy)]
struct Reflector<'a, S: Simd> {
    head: f64,
    tail: &'a [S::f64s],
    scale: f64,
}

/// Reflects `N` columns of `rest`, from `first`, and their entries `tops` in the triangle's current row.
#[inline(always)]
fn reflect<S: Simd, const N: usize>(
    simd: S,
    reflector: Reflector<S>,
    rest: &mut Block,
    first: usize,
    tops: &mut [f64],
) {
    let Reflector { head, tail, scale } = reflector;
    let mut factors = [0.0; N];
    dots::<S, 1, N, false>(
        simd,
        [tail],
        vectors::<S, N>(rest, first),
        #[inline(always)]
        |_, j, sums| factors[j] = sums.sum(),
    );
    for j in 0..N {
        let factor = (factors[j] + head * tops[first + j]) * scale;
        tops[first + j] += factor * head;
        for (entry, &along) in cast_slice_mut::<Line, S::f64s>(rest.padded_mut(first + j)).iter_mut().zip(tail) {
            *entry = Lanes(simd, along).mul_add(factor, Lanes(simd, *entry)).1;
        }
    }
}

/// Turns the row-major upper `triangle` R into that of R stacked on the block, by Householder reflections.
pub fn absorb_rows(level: Level, block: &mut Block, triangle: &mut [f64]) {
    #[inline(always)]
    fn run<S: Simd>(simd: S, block: &mut Block, triangle: &mut [f64]) {
        let width = block.columns();
        for k in 0..width {
            let (pivot, mut rest) = block.split(k);
            let pivot: &[S::f64s] = cast_slice(pivot);
            let mut below = 0.0;
            dots::<S, 1, 1, false>(
                simd,
                [pivot],
                [pivot],
                #[inline(always)]
                |_, _, sums| below = sums.sum(),
            );
            if below < LEAST_SQUARES {
                continue;
            }
            let row = &mut triangle[k * width + k..(k + 1) * width];
            let diagonal = -(row[0] * row[0] + below).sqrt().copysign(row[0]);
            let head = row[0] - diagonal;
            row[0] = diagonal;
            let reflector = Reflector { head, tail: pivot, scale: 1.0 / (diagonal * head) };
            let tops = &mut row[1..];
            let mut first = 0;
            while first + REFLECTED_TOGETHER <= tops.len() {
                reflect::<S, REFLECTED_TOGETHER>(simd, reflector, &mut rest, first, tops);
                first += REFLECTED_TOGETHER;
            }
            for first in first..tops.len() {
                reflect::<S, 1>(simd, reflector, &mut rest, first, tops);
            }
        }
    }
    dispatch!(level, simd => run(simd, block, triangle));
}

/// For a block [A b], adds Aᵀr and rᵀr to `sums`, where r = b − Ap, all in double-double arithmetic.
pub fn add_exact_gradient(level: Level, block: &Block, p: &[f64], room: &mut Vec<Line>, sums: &mut [[f64; 2]]) {
    #[inline(always)]
    fn run<S: Simd>(simd: S, block: &Block, p: &[f64], room: &mut [Line], sums: &mut [[f64; 2]]) {
        let (high, low) = room.split_at_mut(room.len() / 2);
        high.copy_from_slice(block.padded(p.len()));
        let (high, low) = (cast_slice_mut::<Line, S::f64s>(high), cast_slice_mut::<Line, S::f64s>(low));
        for (j, &value) in p.iter().enumerate() {
            for ((high, low), &a) in high.iter_mut().zip(&mut *low).zip(cast_slice(block.padded(j))) {
                let (product, product_tail) = Lanes(simd, a).two_product(-value);
                let (sum, sum_tail) = Lanes(simd, *high).two_sum(product);
                *high = sum.1;
                *low = (Lanes(simd, *low) + (product_tail + sum_tail)).1;
            }
        }
        for (high, low) in high.iter_mut().zip(&mut *low) {
            let (sum, tail) = Lanes(simd, *high).two_sum(Lanes(simd, *low));
            *high = sum.1;
            *low = tail.1;
        }
        for (j, sum) in sums.iter_mut().enumerate() {
            let column: &[S::f64s] = if j < p.len() { cast_slice(block.padded(j)) } else { high };
            let mut total = Lanes::splat(simd, 0.0);
            let mut tail = total;
            for ((&a, &high), &low) in column.iter().zip(&*high).zip(&*low) {
                let (product, product_tail) = Lanes(simd, a).two_product(Lanes(simd, high));
                let sum_tail;
                (total, sum_tail) = total.two_sum(product);
                tail = tail + Lanes(simd, a).mul_add(Lanes(simd, low), product_tail + sum_tail);
            }
            for &lane in cast_slice::<S::f64s, f64>(&[total.1]) {
                add_exactly(sum, lane);
            }
            sum[1] += tail.sum();
        }
    }
    room.clear();
    room.resize(2 * block.padded(0).len(), Line::default());
    dispatch!(level, simd => run(simd, block, p, room, sums));
}

/// Adds to a number that is kept as a leading part and a tail.
#[inline(always)]
pub fn add_exactly(sum: &mut [f64; 2], term: f64) {
    let scalar = pulp::Scalar::new();
    let (total, tail) = Lanes(scalar, sum[0]).two_sum(Lanes(scalar, term));
    *sum = [total.1, sum[1] + tail.1];
}

#[cfg(test)]
mod tests {
    use super::*;
    use nalgebra::DMatrix;

    use crate::testing::{assert_close, scattered};
    use crate::vector::{Blocks, rows_of};

    #[test]
    fn products_and_reflections_give_the_normal_matrix_at_every_width_and_level() {
        for level in Level::available() {
            for width in 1..=16 {
                let matrix = scattered(301, width, 1);
                let mut products = vec![0.0; width * width];
                let mut triangle = products.clone();
                Blocks::default().each(matrix.shape(), rows_of(&matrix, 0), |block| {
                    add_products(level, block, &mut products);
                    absorb_rows(level, block, &mut triangle);
                });
                let normal = matrix.tr_mul(&matrix);
                assert_close(&products, normal.lower_triangle().as_slice(), 1e-13);
                let triangle = DMatrix::from_row_slice(width, width, &triangle);
                assert_close(triangle.tr_mul(&triangle).as_slice(), normal.as_slice(), 1e-13);
            }
        }
    }

    #[test]
    fn the_exact_gradient_keeps_a_residual_that_doubles_would_lose() {
        // 1 − (1 + h)(1 − h) = h².
        let h = 0.5_f64.powi(30);
        let matrix = DMatrix::from_row_slice(1, 2, &[1.0 + h, 1.0]);
        for level in Level::available() {
            let mut sums = [[0.0; 2]; 2];
            Blocks::default().each((1, 2), rows_of(&matrix, 0), |block| {
                add_exact_gradient(level, block, &[1.0 - h], &mut Vec::new(), &mut sums);
            });
            assert_eq!(sums.map(|[high, low]| high + low), [(1.0 + h) * h * h, h.powi(4)]);
        }
    }
}
