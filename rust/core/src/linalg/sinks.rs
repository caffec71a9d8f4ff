//! The sums that are taken over the rows of [J r], so that J is never stored.

use crate::vector::{Block, Blocks, Level, Line, kernels};

pub(crate) trait Sink: Clone + Send + Sync {
    /// Whether it is a sum, to which the order of the rows is nothing.
    const IS_SUM: bool = false;

    fn clear(&mut self);
    /// Takes in a block, and may overwrite it.
    fn absorb(&mut self, block: &mut Block);
    /// Takes in what another sink has absorbed.
    fn merge(&mut self, other: &Self);
    fn is_finite(&self) -> bool;
}

/// The normal equations: the upper triangle of [J r]ᵀ[J r], by rows.
#[derive(Clone)]
pub(crate) struct Products {
    level: Level,
    width: usize,
    pub entries: Vec<f64>,
}

impl Products {
    pub fn new(level: Level, width: usize) -> Self {
        Self { level, width, entries: vec![0.0; width * width] }
    }

    pub fn chi2(&self) -> f64 {
        self.entries[self.entries.len() - 1]
    }

    /// Parts these parameters from the rest and from the residuals, so that a step leaves them where they are.
    pub fn hold(&mut self, is_held: impl Fn(usize) -> bool) {
        for j in (0..self.width - 1).filter(|&j| is_held(j)) {
            for i in 0..self.width {
                self.entries[i.min(j) * self.width + i.max(j)] = f64::from(i == j);
            }
        }
    }
}

impl Sink for Products {
    const IS_SUM: bool = true;

    fn clear(&mut self) {
        self.entries.fill(0.0);
    }

    #[inline]
    fn absorb(&mut self, block: &mut Block) {
        kernels::add_products(self.level, block, &mut self.entries);
    }

    fn merge(&mut self, other: &Self) {
        super::add_scaled(&mut self.entries, 1.0, &other.entries);
    }

    #[inline]
    fn is_finite(&self) -> bool {
        (0..self.width).map(|j| self.entries[j * (self.width + 1)]).sum::<f64>().is_finite()
    }
}

/// The triangular factor of the QR decomposition of [J r], by rows.
#[derive(Clone)]
pub(crate) struct Reflections {
    level: Level,
    width: usize,
    pub entries: Vec<f64>,
}

impl Reflections {
    pub fn new(level: Level, width: usize) -> Self {
        Self { level, width, entries: vec![0.0; width * width] }
    }
}

impl Sink for Reflections {
    const IS_SUM: bool = true;

    fn clear(&mut self) {
        self.entries.fill(0.0);
    }

    fn absorb(&mut self, block: &mut Block) {
        kernels::absorb_rows(self.level, block, &mut self.entries);
    }

    fn merge(&mut self, other: &Self) {
        let width = self.width;
        let fill = |column: usize, first: usize, out: &mut [f64]| {
            out.iter_mut().zip(first..).for_each(|(out, row)| *out = other.entries[row * width + column]);
        };
        Blocks::default().each((width, width), fill, |block| self.absorb(block));
    }

    fn is_finite(&self) -> bool {
        super::norm(&self.entries).is_finite()
    }
}

/// For a linear system [A b] at the parameters `at`: Aᵀr and then χ², in double-double arithmetic.
#[derive(Clone)]
pub(crate) struct ExactGradient {
    level: Level,
    pub at: Vec<f64>,
    sums: Vec<[f64; 2]>,
    room: Vec<Line>,
}

impl ExactGradient {
    pub fn new(level: Level, parameters: usize) -> Self {
        Self { level, at: vec![0.0; parameters], sums: vec![[0.0; 2]; parameters + 1], room: Vec::new() }
    }

    pub fn gradient(&self, parameter: usize) -> f64 {
        self.sums[parameter][0] + self.sums[parameter][1]
    }

    pub fn chi2(&self) -> f64 {
        self.gradient(self.at.len())
    }
}

impl Sink for ExactGradient {
    fn clear(&mut self) {
        self.sums.fill([0.0; 2]);
    }

    fn absorb(&mut self, block: &mut Block) {
        kernels::add_exact_gradient(self.level, block, &self.at, &mut self.room, &mut self.sums);
    }

    fn merge(&mut self, other: &Self) {
        for (sum, &[high, low]) in self.sums.iter_mut().zip(&other.sums) {
            kernels::add_exactly(sum, high);
            sum[1] += low;
        }
    }

    fn is_finite(&self) -> bool {
        self.sums.as_flattened().iter().all(|sum| sum.is_finite())
    }
}
