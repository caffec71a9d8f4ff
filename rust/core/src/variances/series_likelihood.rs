//! Series reduced to independent rows: two of each series' own, and a triangle for all that share a scatter.

use std::ops::Range;

use nalgebra::DMatrix;

use super::likelihood::{Evaluation, Likelihood, Linearised, SearchSpace};
use super::series::{Component, Group, Series};
use super::series_evaluation::SeriesEvaluation;
use crate::linalg::{Reflections, Sink, zeros};
use crate::vector::{Blocks, rows_of};
use crate::{Context, Result};

/// Rows whose variances are the scatter's, plus each row's size times the error's.
pub(super) struct Class {
    pub scatter: Component,
    pub error: Component,
    pub rows: Range<usize>,
    /// How many data the rows stand for.
    pub count: f64,
}

pub(super) struct SeriesLikelihood<'a> {
    pub unknowns: usize,
    pub classes: Vec<Class>,
    /// [J r], and each row's size.
    pub rows: DMatrix<f64>,
    pub sizes: Vec<f64>,
    pub context: &'a Context<'a>,
    /// For each scatter: the classes of its shifts and tilts, followed by that of its triangle.
    scatters: Vec<Range<usize>>,
}

impl Class {
    /// How many data each row stands for.
    pub fn share(&self) -> f64 {
        self.count / self.rows.len() as f64
    }
}

/// The reduced rows, as they are gathered.
struct Reduction {
    columns: Vec<Vec<f64>>,
    sizes: Vec<f64>,
    classes: Vec<Class>,
    triangle: Reflections,
    blocks: Blocks,
}

impl Reduction {
    /// Adds a class from `start` to the last row.
    fn close(&mut self, [scatter, error]: [Component; 2], start: usize, count: usize) {
        self.classes.push(Class { scatter, error, rows: start..self.sizes.len(), count: count as f64 });
    }

    /// Adds the triangle of some `rows` that all have one `size`, as a class that stands for `count` data.
    fn add_triangle(
        &mut self,
        components: [Component; 2],
        (matrix, rows): (&DMatrix<f64>, Range<usize>),
        size: f64,
        count: usize,
    ) {
        let (start, width) = (self.sizes.len(), self.columns.len());
        self.triangle.clear();
        self.blocks.each((rows.len(), width), rows_of(matrix, rows.start), |block| self.triangle.absorb(block));
        for (k, column) in self.columns.iter_mut().enumerate() {
            column.extend(self.triangle.entries[k..].iter().step_by(width));
        }
        self.sizes.resize(start + width, size);
        self.close(components, start, count);
    }

    /// Adds the rows of `matrix` whose size is not zero. Where all are alike, as in a balanced design, their triangle
    /// serves as well.
    fn add_rows(&mut self, components: [Component; 2], matrix: &DMatrix<f64>, sizes: &[f64]) {
        let start = self.sizes.len();
        if sizes.len() > 4 * matrix.ncols() && sizes.iter().all(|&size| size > 0.0 && size == sizes[0]) {
            return self.add_triangle(components, (matrix, 0..sizes.len()), sizes[0], sizes.len());
        }
        let sources = matrix.as_slice().chunks_exact(sizes.len()).chain([sizes]);
        for (target, source) in self.columns.iter_mut().chain([&mut self.sizes]).zip(sources) {
            target.reserve(sizes.len() + 2 * matrix.ncols());
            target.extend(source.iter().zip(sizes).filter(|(_, size)| **size > 0.0).map(|(entry, _)| entry));
        }
        if self.sizes.len() > start {
            self.close(components, start, self.sizes.len() - start);
        }
    }

    /// Takes a group's shifts and tilts out of `within`, and adds them. Returns how many there were.
    fn add_group(&mut self, series: &Series, group: &Group, within: &mut DMatrix<f64>) -> usize {
        let ((n, width), count) = (within.shape(), group.members.len());
        let mut own = [zeros(count, width), zeros(count, width)];
        for (row, member) in group.members.iter().enumerate() {
            for (k, column) in within.as_mut_slice().chunks_exact_mut(n).enumerate() {
                [own[0][k * count + row], own[1][k * count + row]] = series.stretch(member, column, [0.0, 0.0, 1.0]);
            }
        }
        for kind in 0..2 {
            let sizes: Vec<f64> = group.members.iter().map(|member| member.sizes[kind]).collect();
            self.add_rows([group.scatter, group.errors[kind]], &own[kind], &sizes);
        }
        count + group.members.iter().filter(|member| member.sizes[1] > 0.0).count()
    }
}

impl<'a> SeriesLikelihood<'a> {
    pub fn new(series: &Series, linearised: Linearised, context: &'a Context) -> Self {
        let Linearised { system, priors, change } = linearised;
        let (mut within, width, absent) = (series.arrange(system), change.nrows(), Component::known(0.0));
        let mut reduction = Reduction {
            columns: vec![Vec::new(); width],
            sizes: Vec::new(),
            classes: Vec::new(),
            triangle: Reflections::new(context.level, width),
            blocks: Blocks::default(),
        };
        let mut scatters = Vec::new();
        for groups in series.by_scatter() {
            let (first, points) = (reduction.classes.len(), Group::rows(groups));
            let own: usize = groups.iter().map(|group| reduction.add_group(series, group, &mut within)).sum();
            let spare = points.len() - own;
            reduction.add_triangle([groups[0].scatter, absent], (&within, points), 0.0, spare);
            scatters.push(first..reduction.classes.len());
        }
        drop(within);
        if !priors.is_empty() {
            reduction.add_triangle([Component::known(1.0), absent], (&priors, 0..priors.nrows()), 0.0, priors.nrows());
        }
        let Reduction { columns, sizes, classes, .. } = reduction;
        let rows = DMatrix::from_vec(sizes.len(), width, columns.concat()) * change;
        Self { unknowns: series.count(), classes, rows, sizes, context, scatters }
    }
}

impl Likelihood for SeriesLikelihood<'_> {
    /// Starts from the moments of the present residuals.
    fn search_space(&self, previous: Option<&[f64]>) -> SearchSpace {
        let (residuals, blank) =
            (&self.rows.as_slice()[self.rows.len() - self.sizes.len()..], vec![0.0; self.unknowns]);
        let squares = |class: &Class| residuals[class.rows.clone()].iter().map(|r| r * r).sum::<f64>();
        let mut space = SearchSpace {
            start: blank.clone(),
            offset: blank.clone(),
            floor: blank,
            active: vec![false; self.unknowns],
        };
        // For each shift or tilt variance: its rows, their excess over the scatter, and their sensitivity to it.
        let mut sums = vec![(0.0, 0.0, 0.0); self.unknowns];
        for classes in &self.scatters {
            let (own, triangle) = (&self.classes[classes.start..classes.end - 1], &self.classes[classes.end - 1]);
            if let Some(p) = triangle.scatter.variance {
                // The triangle's last row holds what no change of the parameters could fit. In a short series that
                // is nothing but rounding error.
                let (whole, left) = (squares(triangle), residuals[triangle.rows.end - 1].powi(2));
                let is_left = triangle.count > triangle.rows.len() as f64 && left > 1e-24 * whole;
                let within = if is_left { left } else { whole } / triangle.count;
                let between =
                    || own.iter().map(squares).sum::<f64>() / own.iter().map(|class| class.count).sum::<f64>();
                let guess = if within.is_normal() { within } else { between() };
                (space.start[p], space.active[p]) = (previous.map_or(guess, |previous| previous[p]), true);
            }
            let scatter = triangle.scatter.at(&space.start);
            for class in own {
                if let Some(p) = class.error.variance {
                    let size = class.share() * self.sizes[class.rows.clone()].iter().sum::<f64>();
                    let (sum, slope) = (&mut sums[p], if class.error.relative { size } else { size / scatter });
                    *sum = (sum.0 + class.count, sum.1 + squares(class) / scatter - class.count, sum.2 + slope);
                }
            }
        }
        for (p, &(rows, excess, slope)) in sums.iter().enumerate().filter(|(_, sum)| sum.0 > 0.0) {
            (space.offset[p], space.active[p]) = (rows / slope, true);
            space.start[p] = previous.map_or(excess.max(0.5 * rows) / slope, |previous| previous[p]);
        }
        space
    }

    fn at(&self, variances: &[f64], restricted: bool) -> Result<Option<Box<dyn Evaluation + '_>>> {
        if self.sizes.len() > 2000 {
            self.context.watch.check()?;
        }
        Ok(SeriesEvaluation::new(self, variances, restricted).map(|evaluation| Box::new(evaluation) as _))
    }
}
