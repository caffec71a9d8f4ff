//! Series with shift and tilt errors: V = σ²(I + γₐ11ᵀ + γᵦccᵀ) in each (Rudnyi's Eq. 4).
//!
//! Once c is centred, 1 and c are eigenvectors of V, and every other direction has the variance σ². That gives the
//! closed forms of his section 6.1, and leaves a series with two rows of its own and a share of a common triangle.

use std::ops::Range;

use nalgebra::DMatrix;

use super::row_surface::{Link, RowSurface, RowVariances};
use super::surface::{Landscape, Linearised, Plan, Surface};
use super::whitening::divide_rows;
use super::{Whiten, Whitening, stack};
use crate::error::check_length;
use crate::linalg::{Reflections, Sink, add_scaled, dot};
use crate::vector::Blocks;
use crate::{Context, Error, Result};

/// The scatter, shift or tilt of one series.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Component {
    /// Which unknown variance it is. If none, it is known to be `value`.
    pub variance: Option<usize>,
    pub value: f64,
    /// Whether it is a multiple γ of the scatter's variance.
    pub relative: bool,
}

impl Component {
    fn at(self, variances: &[f64]) -> f64 {
        self.variance.map_or(self.value, |p| variances[p])
    }

    /// The variance itself, given the scatter's.
    fn absolute(self, variances: &[f64], scatter: f64) -> f64 {
        self.at(variances) * if self.relative { scatter } else { 1.0 }
    }
}

struct Member {
    rows: Range<usize>,
    scatter: Component,
    /// The shift and the tilt, with the squared length of their directions: N and P. P is zero if there is no tilt.
    errors: [(Component, f64); 2],
}

impl Member {
    fn errors(&self) -> impl Iterator<Item = (usize, Component, f64)> {
        self.errors
            .iter()
            .enumerate()
            .filter(|(_, error)| error.1 > 0.0)
            .map(|(kind, &(error, size))| (kind, error, size))
    }
}

pub struct Series {
    pub(super) restricted: bool,
    count: usize,
    /// Sorted so that those that share a scatter stand together.
    members: Vec<Member>,
    /// The rows in the order of the members, unless they already are. What follows is in that order too.
    order: Option<Vec<usize>>,
    sigma: Option<Vec<f64>>,
    /// The unit vectors of every member's shift, and of its tilt.
    directions: [Vec<f64>; 2],
}

impl Series {
    /// `labels` gives the series of each row, and `components` the scatter, shift and tilt of each series.
    pub fn new(
        labels: &[usize],
        along: Option<&[f64]>,
        sigma: Option<&[f64]>,
        components: &[[Component; 3]],
        restricted: bool,
    ) -> Result<Self> {
        let n = labels.len();
        [along, sigma]
            .iter()
            .flatten()
            .try_for_each(|column| check_length("a column of the series", n, column.len()))?;
        let count =
            components.as_flattened().iter().filter_map(|each| each.variance).max().map_or(0, |p| p.saturating_add(1));
        let mut sizes = vec![0; components.len()];
        labels.iter().for_each(|&label| sizes.get_mut(label).into_iter().for_each(|size| *size += 1));
        if n == 0 || sizes.iter().sum::<usize>() != n || sizes.contains(&0) || count > 3 * sizes.len() {
            return Err(Error::Invalid("the labels do not match the list of series".into()));
        }
        let mut sorted: Vec<usize> = (0..sizes.len()).collect();
        sorted.sort_by_key(|&i| (components[i][0].variance, components[i][0].value.to_bits()));
        let (mut next, mut members) = (vec![0; sizes.len()], Vec::<Member>::with_capacity(sizes.len()));
        for &i in &sorted {
            let [scatter, shift, tilt] = components[i];
            next[i] = members.last().map_or(0, |member| member.rows.end);
            members.push(Member { rows: next[i]..next[i] + sizes[i], scatter, errors: [(shift, 0.0), (tilt, 0.0)] });
        }
        let order = (!(labels.is_sorted() && sorted.is_sorted())).then(|| {
            let mut order = vec![0; n];
            for (row, &label) in labels.iter().enumerate() {
                order[next[label]] = row;
                next[label] += 1;
            }
            order
        });
        let arrange = |column: &[f64]| {
            order.as_ref().map_or_else(|| column.to_vec(), |order| order.iter().map(|&i| column[i]).collect())
        };
        let sigma = sigma.map(arrange);
        let mut shifts =
            sigma.as_ref().map_or_else(|| vec![1.0; n], |sigma| sigma.iter().map(|sigma| sigma.recip()).collect());
        let mut tilts = along.map_or_else(|| vec![0.0; n], arrange);
        for member in &mut members {
            let (shift, tilt) = (&mut shifts[member.rows.clone()], &mut tilts[member.rows.clone()]);
            // Measuring from the first point keeps the digits of a distant `along`, and makes equal values exactly zero.
            let origin = tilt[0];
            tilt.iter_mut().zip(&*shift).for_each(|(c, weight)| *c = (*c - origin) * weight);
            member.errors[0].1 = normalise(shift);
            project_out(tilt, shift);
            member.errors[1].1 = normalise(tilt);
        }
        Ok(Self { restricted, count, members, order, sigma, directions: [shifts, tilts] })
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    pub(super) fn rows(&self) -> usize {
        self.directions[0].len()
    }

    /// Weighted by sigma alone, for the first fit.
    pub(super) fn original_sigma(&self) -> Option<Vec<f64>> {
        let mut original = self.sigma.clone()?;
        self.order.iter().flatten().zip(self.sigma.iter().flatten()).for_each(|(&row, &sigma)| original[row] = sigma);
        Some(original)
    }

    /// The scatter of a lone series whose every point is needed for its shift and tilt. Its likelihood has no maximum.
    pub(super) fn unsupported_scatter(&self) -> Option<usize> {
        self.groups().find_map(|group| match group {
            [member] => {
                let absorbed =
                    member.errors().filter(|(kind, error, _)| *kind == 0 || error.variance.is_some()).count();
                member.scatter.variance.filter(|_| member.rows.len() <= absorbed)
            }
            _ => None,
        })
    }

    fn groups(&self) -> impl Iterator<Item = &[Member]> {
        self.members.chunk_by(|a, b| a.scatter == b.scatter)
    }

    /// Puts the rows in the members' order, and divides them by sigma.
    fn arrange(&self, matrix: DMatrix<f64>) -> DMatrix<f64> {
        let mut matrix = if let Some(order) = &self.order { matrix.select_rows(order) } else { matrix };
        self.sigma.iter().for_each(|sigma| divide_rows(&mut matrix, sigma));
        matrix
    }

    fn direction(&self, kind: usize, member: &Member) -> &[f64] {
        &self.directions[kind][member.rows.clone()]
    }

    pub(super) fn whitener(&self, variances: &[f64]) -> SeriesWhitener<'_> {
        let deviations = |member: &Member| {
            let scatter = member.scatter.at(variances);
            let [shift, tilt] = member.errors.map(|(error, size)| scatter + size * error.absolute(variances, scatter));
            [shift.sqrt(), tilt.sqrt(), scatter.sqrt()]
        };
        SeriesWhitener { series: self, deviations: self.members.iter().map(deviations).collect() }
    }

    /// Turns the rows onto each member's shift and tilt, and reduces the rest of each group to a triangle.
    pub(super) fn reduce<'a>(&'a self, linearised: Linearised, context: &'a Context) -> SeriesLandscape<'a> {
        let mut within = self.arrange(linearised.system);
        let (n, width) = within.shape();
        let own = self.members.iter().map(|member| member.errors().count()).sum::<usize>();
        let mut rows = DMatrix::zeros(own + self.groups().count() * width, width);
        for (column, mut target) in within.as_mut_slice().chunks_exact_mut(n).zip(rows.column_iter_mut()) {
            let mut row = 0;
            for member in &self.members {
                for (kind, ..) in member.errors() {
                    target[row] = project_out(&mut column[member.rows.clone()], self.direction(kind, member));
                    row += 1;
                }
            }
        }
        let (mut counts, mut blocks) = (vec![1.0; own], Blocks::default());
        for group in self.groups() {
            let (start, end) = (group[0].rows.start, group[group.len() - 1].rows.end);
            let fill = |column: usize, first: usize, out: &mut [f64]| {
                out.copy_from_slice(&within.as_slice()[column * n + start + first..][..out.len()]);
            };
            let mut triangle = Reflections::new(context.level, width);
            blocks.each((end - start, width), fill, |block| triangle.absorb(block));
            rows.rows_mut(counts.len(), width).copy_from(&DMatrix::from_row_slice(width, width, &triangle.entries));
            // The triangle's last row holds the residuals' length, and is counted for all the group's spare points.
            counts.resize(counts.len() + width - 1, 0.0);
            counts.push(group.iter().map(|member| (member.rows.len() - member.errors().count()) as f64).sum());
        }
        counts.resize(counts.len() + linearised.priors.nrows(), 1.0);
        SeriesLandscape { series: self, rows: stack(rows, &linearised.priors), counts, own, context }
    }
}

/// Scales a vector to unit length, and returns its squared length before.
fn normalise(vector: &mut [f64]) -> f64 {
    let size = dot(vector, vector);
    let scale = if size > 0.0 { size.sqrt().recip() } else { 0.0 };
    vector.iter_mut().for_each(|entry| *entry *= scale);
    size
}

/// Removes a vector's part along a unit `direction`, and returns that part.
#[inline]
fn project_out(vector: &mut [f64], direction: &[f64]) -> f64 {
    let part = dot(vector, direction);
    add_scaled(vector, -part, direction);
    part
}

pub(super) struct SeriesWhitener<'a> {
    series: &'a Series,
    /// Each member's standard deviation along its shift, along its tilt, and in every other direction.
    deviations: Vec<[f64; 3]>,
}

impl Whiten for SeriesWhitener<'_> {
    fn rows(&self) -> usize {
        self.series.rows()
    }

    fn whiten(&self, matrix: DMatrix<f64>) -> DMatrix<f64> {
        let mut matrix = self.series.arrange(matrix);
        for column in matrix.as_mut_slice().chunks_exact_mut(self.rows()) {
            for (member, deviations) in self.series.members.iter().zip(&self.deviations) {
                let (entries, scale) = (&mut column[member.rows.clone()], deviations[2].recip());
                let [shift, tilt] = [0, 1].map(|kind| self.series.direction(kind, member));
                let (along_shift, along_tilt) = (dot(entries, shift), dot(entries, tilt));
                let (less_shift, less_tilt) =
                    (along_shift * (scale - deviations[0].recip()), along_tilt * (scale - deviations[1].recip()));
                for ((entry, shift), tilt) in entries.iter_mut().zip(shift).zip(tilt) {
                    *entry = *entry * scale - less_shift * shift - less_tilt * tilt;
                }
            }
        }
        matrix
    }

    fn log_determinant(&self) -> f64 {
        let member = |(member, [shift, tilt, scatter]): (&Member, &[f64; 3])| {
            2.0 * (member.rows.len() as f64 * scatter.ln() + (shift / scatter * (tilt / scatter)).ln())
        };
        let weights = self.series.sigma.as_deref().map_or(0.0, |sigma| Whitening::Independent(sigma).log_determinant());
        self.series.members.iter().zip(&self.deviations).map(member).sum::<f64>() + weights
    }
}

pub(super) struct SeriesLandscape<'a> {
    series: &'a Series,
    /// The members' `own` rows, then each group's triangle, then the priors.
    rows: DMatrix<f64>,
    counts: Vec<f64>,
    own: usize,
    context: &'a Context<'a>,
}

impl Landscape for SeriesLandscape<'_> {
    /// Starts from the moments of the present residuals.
    fn plan(&self, previous: Option<&[f64]>) -> Plan {
        let (series, width) = (self.series, self.rows.ncols());
        let (residuals, count) = (self.rows.column(width - 1), series.count);
        let mut plan = Plan {
            start: vec![0.0; count],
            offset: vec![0.0; count],
            floor: vec![0.0; count],
            active: vec![false; count],
        };
        // For each shift or tilt variance: its rows, their excess over the scatter, and their sensitivity to it.
        let (mut sums, mut row) = (vec![(0.0, 0.0, 0.0); count], 0);
        for (index, group) in series.groups().enumerate() {
            let (last, own) =
                (self.own + (index + 1) * width - 1, group.iter().map(|member| member.errors().count()).sum());
            let within = residuals[last].powi(2) / self.counts[last];
            if let Some(p) = group[0].scatter.variance {
                let guess =
                    if within.is_normal() { within } else { residuals.rows(row, own).norm_squared() / own as f64 };
                (plan.start[p], plan.active[p]) = (previous.map_or(guess, |previous| previous[p]), true);
            }
            let scatter = group[0].scatter.at(&plan.start);
            for (_, error, size) in group.iter().flat_map(Member::errors) {
                if let Some(p) = error.variance {
                    let sum = &mut sums[p];
                    let slope = if error.relative { size } else { size / scatter };
                    *sum = (sum.0 + 1.0, sum.1 + residuals[row].powi(2) / scatter - 1.0, sum.2 + slope);
                }
                row += 1;
            }
        }
        for (p, &(rows, excess, slope)) in sums.iter().enumerate().filter(|(_, sum)| sum.0 > 0.0) {
            (plan.offset[p], plan.active[p]) = (rows / slope, true);
            plan.start[p] = previous.map_or(excess.max(0.5 * rows) / slope, |previous| previous[p]);
        }
        plan
    }

    fn at(&self, variances: &[f64], restricted: bool) -> Result<Option<Box<dyn Surface + '_>>> {
        if self.own > 2000 {
            self.context.watch.check()?;
        }
        let (values, links) = (Vec::with_capacity(self.counts.len()), Vec::with_capacity(2 * self.counts.len()));
        let mut rows = RowVariances { unknowns: variances.len(), values, links, bends: Vec::with_capacity(self.own) };
        let mut add = |scatter: Component, error: Option<(Component, f64)>| {
            let (row, base) = (rows.values.len(), scatter.at(variances));
            let mut link = |variance: Option<usize>, slope| {
                rows.links.extend(variance.map(|variance| Link { row, variance, slope }))
            };
            let Some((error, size)) = error else {
                link(scatter.variance, 1.0);
                return rows.values.push(base);
            };
            link(scatter.variance, if error.relative { 1.0 + size * error.at(variances) } else { 1.0 });
            link(error.variance, if error.relative { size * base } else { size });
            if let (true, Some(variance), Some(other)) = (error.relative, scatter.variance, error.variance) {
                rows.bends.push((Link { row, variance, slope: size }, other));
            }
            rows.values.push(base + size * error.absolute(variances, base));
        };
        for member in &self.series.members {
            member.errors().for_each(|(_, error, size)| add(member.scatter, Some((error, size))));
        }
        for group in self.series.groups() {
            (0..self.rows.ncols()).for_each(|_| add(group[0].scatter, None));
        }
        rows.values.resize(self.counts.len(), 1.0);
        Ok(RowSurface::new(&self.rows, &self.counts, rows, restricted, self.context.level)
            .map(|surface| Box::new(surface) as _))
    }
}
