//! The rows that the groups pass on to the shared parameters.

use crate::linalg::{Reflections, Sink, Triangle};
use crate::vector::{Blocks, Level};

/// The rows that are gathered before they are reflected together.
const PENDING_ROWS: usize = 256;

/// Takes rows [S r] one at a time, and keeps their triangle.
pub(crate) struct SharedRows {
    level: Level,
    width: usize,
    pending: Vec<f64>,
    sink: Option<Reflections>,
}

impl SharedRows {
    pub fn new(level: Level, shared: usize) -> Self {
        Self { level, width: shared + 1, pending: Vec::new(), sink: None }
    }

    pub fn is_empty(&self) -> bool {
        self.sink.is_none() && self.pending.is_empty()
    }

    /// A row of zeros, to be filled in.
    #[inline]
    pub fn next_row(&mut self) -> &mut [f64] {
        if self.pending.len() == PENDING_ROWS * self.width {
            self.absorb_pending();
        }
        let first = self.pending.len();
        self.pending.resize(first + self.width, 0.0);
        &mut self.pending[first..]
    }

    fn absorb_pending(&mut self) {
        let Self { level, width, pending, sink } = self;
        if pending.is_empty() {
            return;
        }
        let sink = sink.get_or_insert_with(|| Reflections::new(*level, *width));
        let fill = |column: usize, first: usize, out: &mut [f64]| {
            out.iter_mut().zip(first..).for_each(|(out, row)| *out = pending[row * *width + column]);
        };
        Blocks::default().each((pending.len() / *width, *width), fill, |block| sink.absorb(block));
        pending.clear();
    }

    /// Does the work that is outstanding, and gives back its room.
    pub fn settle(&mut self) {
        self.absorb_pending();
        self.pending = Vec::new();
    }

    pub fn merge(&mut self, mut other: Self) {
        other.absorb_pending();
        match (&mut self.sink, other.sink) {
            (Some(sink), Some(other)) => sink.merge(&other),
            (absent @ None, other) => *absent = other,
            (_, None) => {}
        }
    }

    pub fn add_triangle(&mut self, triangle: &Triangle) {
        for i in 0..triangle.size {
            self.next_row().iter_mut().enumerate().for_each(|(j, entry)| *entry = triangle.r(i, j));
        }
    }

    pub fn write_to(mut self, triangle: &mut Triangle) {
        self.absorb_pending();
        triangle.adopt(&self.sink.unwrap_or_else(|| Reflections::new(self.level, self.width)));
    }
}
