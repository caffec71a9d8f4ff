//! What is summed over the rows: a sink for [J r], and the objective's cost apart from it.

use std::ops::Range;

use crate::linalg::Sink;
use crate::vector::Block;
use crate::{Context, Result};

#[derive(Clone)]
pub(super) struct Totals<K> {
    pub sink: K,
    /// The number of columns of [J r]. One more holds the cost.
    width: usize,
    /// None while the cost is the sum of squares that the sink has.
    pub cost: Option<f64>,
    /// Whether to take a derivative that is not finite as zero. A piece that is a root has none where it sets in.
    pub skips_singular: bool,
    pub has_skipped: bool,
}

impl<K: Sink> Totals<K> {
    pub fn new(sink: K, width: usize) -> Self {
        Self { sink, width, cost: None, skips_singular: false, has_skipped: false }
    }

    fn skip_singular(&mut self, block: &mut Block) {
        for column in 0..self.width - 1 {
            for entry in block.column_mut(column).iter_mut().filter(|entry| !entry.is_finite()) {
                *entry = 0.0;
                self.has_skipped = true;
            }
        }
    }
}

impl<K: Sink> Sink for Totals<K> {
    #[inline]
    fn clear(&mut self) {
        self.sink.clear();
        self.cost = None;
        self.has_skipped = false;
    }

    #[inline]
    fn absorb(&mut self, block: &mut Block) {
        if block.columns() > self.width {
            *self.cost.get_or_insert(0.0) += block.sum_by_place(self.width).0.iter().sum::<f64>();
            block.truncate(self.width);
        }
        if self.skips_singular {
            self.skip_singular(block);
        }
        self.sink.absorb(block);
    }

    fn merge(&mut self, other: &Self) {
        self.sink.merge(&other.sink);
        self.has_skipped |= other.has_skipped;
        if let Some(cost) = other.cost {
            *self.cost.get_or_insert(0.0) += cost;
        }
    }

    #[inline]
    fn is_finite(&self) -> bool {
        self.sink.is_finite() && self.cost.is_none_or(f64::is_finite)
    }
}

/// Keeps the last column.
#[derive(Clone, Default)]
pub(super) struct Residuals(pub Vec<f64>);

impl Sink for Residuals {
    fn clear(&mut self) {
        self.0.clear();
    }

    fn absorb(&mut self, block: &mut Block) {
        self.0.extend_from_slice(block.column(block.columns() - 1));
    }

    fn merge(&mut self, other: &Self) {
        self.0.extend_from_slice(&other.0);
    }

    fn is_finite(&self) -> bool {
        crate::all_finite(&self.0)
    }
}

/// The rows that one thread takes at a time.
const CHUNK: usize = 16_384;
/// Wider rows than this come in shorter chunks, of about `CHUNK_WORK` products.
const WIDE: usize = 180;
const CHUNK_WORK: usize = 1 << 29;
/// The chunks whose sums are kept at one time.
const WAVE: usize = 128;

/// The rows between one look at the watch and the next.
#[inline]
pub(super) fn chunk_rows(width: usize) -> usize {
    if width <= WIDE { CHUNK } else { (CHUNK_WORK / (width * width)).next_multiple_of(256) }
}

/// Sums over the rows in chunks, which threads share. The chunks are the same for any number of threads.
pub(super) fn sum_chunks<K: Sink, State>(
    totals: &mut Totals<K>,
    rows: usize,
    context: &Context,
    prepare: impl Fn() -> State + Sync,
    work: impl Fn(&mut State, &mut Totals<K>, Range<usize>) + Sync,
) -> Result<()> {
    let chunk = chunk_rows(totals.width);
    // Merging the sums of a wide problem would cost more than taking them.
    if rows <= chunk || chunk < CHUNK {
        let mut state = prepare();
        for start in (0..rows).step_by(chunk) {
            if start > 0 {
                context.watch.check()?;
            }
            work(&mut state, totals, start..rows.min(start + chunk));
        }
        return Ok(());
    }
    let empty = totals.clone();
    let wave = context.threads.max(WAVE) * chunk;
    for first in (0..rows).step_by(wave) {
        let starts = (first..rows.min(first + wave)).step_by(chunk);
        let mut sums = vec![empty.clone(); starts.len()];
        context.share(
            starts.zip(&mut sums),
            || Ok(prepare()),
            |state, (start, sum)| {
                work(state, sum, start..rows.min(start + chunk));
                Ok(())
            },
        )?;
        for sum in &sums {
            totals.merge(sum);
        }
    }
    Ok(())
}
