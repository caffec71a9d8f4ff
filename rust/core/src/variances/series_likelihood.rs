//! Series reduced to independent rows: two of each series' own, and a triangle for all that share a scatter.

use std::ops::Range;

use nalgebra::DMatrix;

use super::likelihood::{Evaluation, Likelihood, Linearised, SearchSpace, ridge_solution};
use super::series::{Component, Factors, Group, SHIFT, Series, TILT};
use super::series_evaluation::SeriesEvaluation;
use crate::linalg::{Reflections, Sink, zeros};
use crate::vector::{Blocks, rows_of};
use crate::{Context, Result};

/// Like rows are worth reducing to a triangle once there are this many for each column.
const ROWS_WORTH_REDUCING: usize = 4;
/// A sum of squares below this part of the one that it came from is rounding error.
const SQUARED_ROUNDING: f64 = 1e-18;
/// A shift or tilt starts at no less than this part of the scatter's effect, so that the search can move either way.
const LEAST_START: f64 = 0.5;
/// With more rows than this, an evaluation is long enough to look for an interrupt.
const WATCHED_ROWS: usize = 2000;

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
        matrix: &DMatrix<f64>,
        rows: Range<usize>,
        size: f64,
        count: usize,
    ) {
        let start = self.sizes.len();
        let width = self.columns.len();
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
        if sizes.len() > ROWS_WORTH_REDUCING * matrix.ncols()
            && sizes.iter().all(|&size| size > 0.0 && size == sizes[0])
        {
            return self.add_triangle(components, matrix, 0..sizes.len(), sizes[0], sizes.len());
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
        const SCATTER_ALONE: Factors = Factors { shift: 0.0, tilt: 0.0, scatter: 1.0 };
        let (n, width) = within.shape();
        let count = group.members.len();
        let mut own = [zeros(count, width), zeros(count, width)];
        for (row, member) in group.members.iter().enumerate() {
            for (k, column) in within.as_mut_slice().chunks_exact_mut(n).enumerate() {
                let [shift, tilt] = series.scale(member, column, SCATTER_ALONE);
                own[SHIFT][k * count + row] = shift;
                own[TILT][k * count + row] = tilt;
            }
        }
        for kind in [SHIFT, TILT] {
            let sizes: Vec<f64> = group.members.iter().map(|member| member.sizes[kind]).collect();
            self.add_rows([group.scatter, group.errors[kind]], &own[kind], &sizes);
        }
        count + group.members.iter().filter(|member| member.sizes[TILT] > 0.0).count()
    }
}

impl<'a> SeriesLikelihood<'a> {
    pub fn new(series: &Series, linearised: Linearised, context: &'a Context) -> Self {
        let Linearised { system, priors, change } = linearised;
        let mut within = series.arrange(system);
        let width = change.nrows();
        let absent = Component::known(0.0);
        let mut reduction = Reduction {
            columns: vec![Vec::new(); width],
            sizes: Vec::new(),
            classes: Vec::new(),
            triangle: Reflections::new(context.level, width),
            blocks: Blocks::default(),
        };
        let mut scatters = Vec::new();
        for groups in series.by_scatter() {
            let first = reduction.classes.len();
            let points = Group::rows(groups);
            let own: usize = groups.iter().map(|group| reduction.add_group(series, group, &mut within)).sum();
            let spare = points.len() - own;
            reduction.add_triangle([groups[0].scatter, absent], &within, points, 0.0, spare);
            scatters.push(first..reduction.classes.len());
        }
        drop(within);
        if !priors.is_empty() {
            reduction.add_triangle([Component::known(1.0), absent], &priors, 0..priors.nrows(), 0.0, priors.nrows());
        }
        let Reduction { columns, sizes, classes, .. } = reduction;
        let rows = DMatrix::from_vec(sizes.len(), width, columns.concat()) * change;
        Self { unknowns: series.count(), classes, rows, sizes, context, scatters }
    }

    /// The mean square of what no change of the parameters could fit in a scatter's `triangle`. In a short series that
    /// is nothing but rounding error, and the whole of its residuals serves.
    fn scatter_within(&self, triangle: &Class) -> f64 {
        let rows = self.rows.rows_range(triangle.rows.clone());
        let parameters = rows.ncols() - 1;
        let whole = rows.column(parameters).norm_squared();
        if triangle.count <= triangle.rows.len() as f64 {
            return whole / triangle.count;
        }
        // The columns of J have unit length over all the rows.
        let step = ridge_solution(&rows.tr_mul(&rows), 1.0);
        let left = (rows.column(parameters) - rows.columns(0, parameters) * step).norm_squared();
        (if left > SQUARED_ROUNDING * whole { left } else { whole }) / triangle.count
    }
}

/// What the rows of one shift or tilt variance say about its size.
#[derive(Clone, Copy, Default)]
struct Moments {
    rows: f64,
    /// Their χ² under the scatter alone, less their number.
    excess: f64,
    /// The derivative of the expected excess by the variance.
    sensitivity: f64,
}

impl Likelihood for SeriesLikelihood<'_> {
    /// Starts from the moments of the present residuals.
    fn search_space(&self, previous: Option<&[f64]>) -> SearchSpace {
        let residuals = &self.rows.as_slice()[self.rows.len() - self.sizes.len()..];
        let blank = vec![0.0; self.unknowns];
        let squares = |class: &Class| residuals[class.rows.clone()].iter().map(|r| r * r).sum::<f64>();
        let mut space = SearchSpace {
            start: blank.clone(),
            offset: blank.clone(),
            floor: blank,
            active: vec![false; self.unknowns],
        };
        let mut moments = vec![Moments::default(); self.unknowns];
        for classes in &self.scatters {
            let own = &self.classes[classes.start..classes.end - 1];
            let triangle = &self.classes[classes.end - 1];
            if let Some(p) = triangle.scatter.variance {
                let between =
                    || own.iter().map(squares).sum::<f64>() / own.iter().map(|class| class.count).sum::<f64>();
                let guess = || Some(self.scatter_within(triangle)).filter(|it| it.is_normal()).unwrap_or_else(between);
                space.start[p] = previous.map_or_else(guess, |previous| previous[p]);
                space.active[p] = true;
            }
            let scatter = triangle.scatter.at(&space.start);
            for class in own {
                if let Some(p) = class.error.variance {
                    let size = class.share() * self.sizes[class.rows.clone()].iter().sum::<f64>();
                    let sums = &mut moments[p];
                    sums.rows += class.count;
                    sums.excess = sums.excess + squares(class) / scatter - class.count;
                    sums.sensitivity += if class.error.relative { size } else { size / scatter };
                }
            }
        }
        for (p, &Moments { rows, excess, sensitivity }) in
            moments.iter().enumerate().filter(|(_, sums)| sums.rows > 0.0)
        {
            space.offset[p] = rows / sensitivity;
            space.active[p] = true;
            space.start[p] = previous.map_or(excess.max(LEAST_START * rows) / sensitivity, |previous| previous[p]);
        }
        space
    }

    fn at(&self, variances: &[f64], restricted: bool) -> Result<Option<Box<dyn Evaluation + '_>>> {
        if self.sizes.len() > WATCHED_ROWS {
            self.context.watch.check()?;
        }
        Ok(SeriesEvaluation::new(self, variances, restricted).map(|evaluation| Box::new(evaluation) as _))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, scattered};
    use crate::variances::newton::{Criterion, minimise};
    use crate::variances::reference::linearised;
    use crate::variances::stated_sizes::StatedSizes;

    #[test]
    fn a_balanced_design_is_reduced_to_triangles_and_gives_the_analysis_of_variance() {
        let (errors, shifts) = (scattered(4, 12, 1), scattered(1, 12, 2));
        let readings = DMatrix::from_fn(4, 12, |i, k| errors[(i, k)] + 3.0 * shifts[k]);
        let within = readings.row_variance().sum() * 4.0 / 36.0;
        let between = readings.row_mean().variance() * 12.0 / 11.0 - within / 4.0;

        let labels: Vec<usize> = (0..48).map(|i| i / 4).collect();
        let unknown = |p| Component { variance: Some(p), value: 0.0, relative: false };
        let series = Series::new(&labels, None, None, 12, |_| [unknown(0), unknown(1), Component::known(0.0)], true);
        let system = DMatrix::from_fn(48, 2, |i, k| if k == 0 { 1.0 } else { readings[i] });
        let context = Context::default();
        let likelihood = SeriesLikelihood::new(&series.unwrap(), linearised(&system), &context);
        assert_eq!(likelihood.rows.nrows(), 4);
        let criterion = Criterion::Likelihood { restricted: true, stated: StatedSizes::NONE };
        let found = minimise(&likelihood, &likelihood.search_space(None), criterion, 1e-12).unwrap();
        assert_close(&found, &[within, between], 1e-9);
    }
}
