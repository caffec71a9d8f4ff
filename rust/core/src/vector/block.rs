//! Columns of numbers laid out for vector instructions.

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

/// The numbers in a cache line, which is also the widest vector.
pub(crate) const LINE: usize = 8;

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Line(pub [f64; LINE]);

impl Line {
    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; LINE])
    }
}

/// Some rows of a matrix, by columns. Each column is padded with zeros to a whole number of cache lines.
pub struct Block<'a> {
    lines: &'a mut [Line],
    stride: usize,
    rows: usize,
    columns: usize,
}

impl<'a> Block<'a> {
    /// Takes columns that start every `stride` lines, and clears their padding.
    #[inline]
    pub(crate) fn new(lines: &'a mut [Line], stride: usize, rows: usize, columns: usize) -> Self {
        let (whole, rest) = (rows / LINE, rows % LINE);
        if rest > 0 {
            let keep: [u64; LINE] = std::array::from_fn(|i| if i < rest { u64::MAX } else { 0 });
            for column in 0..columns {
                for (value, keep) in lines[column * stride + whole].0.iter_mut().zip(keep) {
                    *value = f64::from_bits(value.to_bits() & keep);
                }
            }
        }
        Self { lines, stride, rows, columns }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    /// Leaves out the columns from `columns` on.
    #[inline]
    pub(crate) fn truncate(&mut self, columns: usize) {
        self.columns = self.columns.min(columns);
    }

    /// The sums of one column's entries, by their place in a line.
    #[inline]
    pub(crate) fn sum_by_place(&self, index: usize) -> Line {
        let mut sums = Line::default();
        for line in self.padded(index) {
            sums.0.iter_mut().zip(line.0).for_each(|(sum, entry)| *sum += entry);
        }
        sums
    }

    pub fn column(&self, index: usize) -> &[f64] {
        &cast_slice(self.padded(index))[..self.rows]
    }

    pub fn column_mut(&mut self, index: usize) -> &mut [f64] {
        &mut cast_slice_mut(&mut self.lines[index * self.stride..])[..self.rows]
    }

    #[inline(always)]
    pub(crate) fn padded(&self, index: usize) -> &[Line] {
        &self.lines[index * self.stride..][..self.rows.div_ceil(LINE)]
    }

    /// One column to read, and the block of the columns after it to write.
    #[inline(always)]
    pub(crate) fn split(&mut self, index: usize) -> (&[Line], Block<'_>) {
        let (head, lines) = self.lines[index * self.stride..].split_at_mut(self.stride);
        let rest = Block { lines, stride: self.stride, rows: self.rows, columns: self.columns - index - 1 };
        (&head[..self.rows.div_ceil(LINE)], rest)
    }

    #[inline(always)]
    pub(crate) fn padded_mut(&mut self, index: usize) -> &mut [Line] {
        &mut self.lines[index * self.stride..][..self.rows.div_ceil(LINE)]
    }
}

/// Room in which a stored matrix is cut into blocks.
#[derive(Default)]
pub struct Blocks(Vec<Line>);

impl Blocks {
    const ROWS: usize = 256;

    /// Hands `take` the successive blocks of a matrix. `fill(column, first_row, out)` supplies the entries.
    pub fn each(
        &mut self,
        (rows, columns): (usize, usize),
        fill: impl Fn(usize, usize, &mut [f64]),
        mut take: impl FnMut(&mut Block),
    ) {
        // An odd stride keeps the columns out of each other's cache sets.
        let stride = rows.min(Self::ROWS).div_ceil(LINE) | 1;
        self.0.resize(stride * columns, Line::default());
        for first in (0..rows).step_by(Self::ROWS) {
            let mut block = Block::new(&mut self.0, stride, (rows - first).min(Self::ROWS), columns);
            for column in 0..columns {
                fill(column, first, block.column_mut(column));
            }
            take(&mut block);
        }
    }
}

/// Supplies [`Blocks::each`] with the rows of a matrix in memory, from `start` on.
pub fn rows_of(matrix: &nalgebra::DMatrix<f64>, start: usize) -> impl Fn(usize, usize, &mut [f64]) {
    let (entries, rows) = (matrix.as_slice(), matrix.nrows());
    move |column, first, out| out.copy_from_slice(&entries[column * rows + start + first..][..out.len()])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::scattered;

    #[test]
    fn blocks_hold_every_row_once_and_are_padded_with_zeros() {
        let matrix = scattered(Blocks::ROWS + 11, 2, 1);
        let mut second = Vec::new();
        Blocks::default().each(matrix.shape(), rows_of(&matrix, 0), |block| {
            second.extend_from_slice(cast_slice::<_, f64>(block.padded(1)));
        });
        assert_eq!(second, [matrix.column(1).as_slice(), &[0.0; 5]].concat());
    }
}
