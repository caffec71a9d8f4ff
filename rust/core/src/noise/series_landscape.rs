//! Series reduced to independent rows: two of each series' own, and a triangle for all that share a scatter.

use std::ops::Range;

use nalgebra::DMatrix;

use super::series::{Component, Series};
use super::series_surface::SeriesSurface;
use super::surface::{Landscape, Linearised, Plan, Surface};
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

pub(super) struct SeriesLandscape<'a> {
    pub unknowns: usize,
    pub classes: Vec<Class>,
    /// [J r], and each row's size.
    pub rows: DMatrix<f64>,
    pub sizes: Vec<f64>,
    pub context: &'a Context<'a>,
    /// For each scatter: the classes of its shifts and tilts, followed by that of its triangle.
    scatters: Vec<Range<usize>>,
}

impl<'a> SeriesLandscape<'a> {
    pub fn new(series: &Series, linearised: Linearised, context: &'a Context) -> Self {
        let Linearised { system, priors, change } = linearised;
        let mut within = series.arrange(system);
        let (n, width) = within.shape();
        let members = series.groups.iter().flat_map(|group| &group.members);
        let own: usize = members.map(|member| 1 + usize::from(member.sizes[1] > 0.0)).sum();
        let height = own + series.by_scatter().count() * width + priors.nrows();
        let (mut rows, mut sizes) = (zeros(height, width), vec![0.0; height]);
        let (mut classes, mut scatters, mut blocks) = (Vec::<Class>::new(), Vec::new(), Blocks::default());
        let mut triangle = Reflections::new(context.level, width);
        let (mut row, mut points) = (0, 0..0);
        for groups in series.by_scatter() {
            let (scatter, first_class, first_row) = (groups[0].scatter, classes.len(), row);
            points.start = points.end;
            for group in groups {
                let starts = [row, row + group.members.len()];
                let mut next = starts;
                for member in &group.members {
                    let kinds = 1 + usize::from(member.sizes[1] > 0.0);
                    let targets = rows.as_mut_slice().chunks_exact_mut(height);
                    for (column, target) in within.as_mut_slice().chunks_exact_mut(n).zip(targets) {
                        let parts = series.stretch(member, column, [0.0, 0.0, 1.0]);
                        (0..kinds).for_each(|kind| target[next[kind]] = parts[kind]);
                    }
                    for kind in 0..kinds {
                        sizes[next[kind]] = member.sizes[kind];
                        next[kind] += 1;
                    }
                    points.end = member.rows.end;
                }
                for kind in (0..2).filter(|&kind| next[kind] > starts[kind]) {
                    let rows = starts[kind]..next[kind];
                    classes.push(Class { scatter, error: group.errors[kind], count: rows.len() as f64, rows });
                }
                row = next[1];
            }
            triangle.clear();
            blocks.each((points.len(), width), rows_of(&within, points.start), |block| triangle.absorb(block));
            for (place, &entry) in triangle.entries.iter().enumerate() {
                rows[(row + place / width, place % width)] = entry;
            }
            let count = (points.len() - (row - first_row)) as f64;
            classes.push(Class { scatter, error: Component::known(0.0), rows: row..row + width, count });
            scatters.push(first_class..classes.len());
            row += width;
        }
        if row < height {
            rows.rows_range_mut(row..).copy_from(&priors);
            let (scatter, error) = (Component::known(1.0), Component::known(0.0));
            classes.push(Class { scatter, error, rows: row..height, count: priors.nrows() as f64 });
        }
        drop(within);
        Self { unknowns: series.count(), classes, rows: rows * change, sizes, context, scatters }
    }
}

impl Landscape for SeriesLandscape<'_> {
    /// Starts from the moments of the present residuals.
    fn plan(&self, previous: Option<&[f64]>) -> Plan {
        let (residuals, blank) =
            (&self.rows.as_slice()[self.rows.len() - self.sizes.len()..], vec![0.0; self.unknowns]);
        let squares = |class: &Class| residuals[class.rows.clone()].iter().map(|r| r * r).sum::<f64>();
        let mut plan =
            Plan { start: blank.clone(), offset: blank.clone(), floor: blank, active: vec![false; self.unknowns] };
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
                (plan.start[p], plan.active[p]) = (previous.map_or(guess, |previous| previous[p]), true);
            }
            let scatter = triangle.scatter.at(&plan.start);
            for class in own {
                if let Some(p) = class.error.variance {
                    let size: f64 = self.sizes[class.rows.clone()].iter().sum();
                    let (sum, slope) = (&mut sums[p], if class.error.relative { size } else { size / scatter });
                    *sum = (sum.0 + class.count, sum.1 + squares(class) / scatter - class.count, sum.2 + slope);
                }
            }
        }
        for (p, &(rows, excess, slope)) in sums.iter().enumerate().filter(|(_, sum)| sum.0 > 0.0) {
            (plan.offset[p], plan.active[p]) = (rows / slope, true);
            plan.start[p] = previous.map_or(excess.max(0.5 * rows) / slope, |previous| previous[p]);
        }
        plan
    }

    fn at(&self, variances: &[f64], restricted: bool) -> Result<Option<Box<dyn Surface + '_>>> {
        if self.sizes.len() > 2000 {
            self.context.watch.check()?;
        }
        Ok(SeriesSurface::new(self, variances, restricted).map(|surface| Box::new(surface) as _))
    }
}
