//! Series with shift and tilt errors: V = σ²(I + γₐ11ᵀ + γᵦccᵀ) in each (Rudnyi's Eq. 4).
//!
//! Once c is centred, 1 and c are eigenvectors of V, and every other direction has the variance σ². That gives the
//! closed forms of his section 6.1.

use std::ops::Range;

use nalgebra::DMatrix;

use super::newton::Criterion;
use super::stated_sizes::StatedSizes;
use super::{ROUNDING, Whiten, Whitening};
use crate::error::check_length;
use crate::linalg::{LogProduct, add_scaled, dot};
use crate::problem::weights::divide_rows;
use crate::{Error, Result};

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
    pub const fn known(value: f64) -> Self {
        Self { variance: None, value, relative: false }
    }

    pub(super) fn at(self, variances: &[f64]) -> f64 {
        self.variance.map_or(self.value, |p| variances[p])
    }

    /// The variance itself, given the scatter's.
    pub(super) fn absolute(self, variances: &[f64], scatter: f64) -> f64 {
        self.at(variances) * if self.relative { scatter } else { 1.0 }
    }

    fn key(self) -> (Option<usize>, u64, bool) {
        (self.variance, self.value.to_bits(), self.relative)
    }
}

/// The places of the shift and the tilt in whatever has an entry for each.
pub(super) const SHIFT: usize = 0;
pub(super) const TILT: usize = 1;

/// A factor for each eigenspace of a series' covariance.
#[derive(Clone, Copy)]
pub(super) struct Factors {
    pub shift: f64,
    pub tilt: f64,
    /// For every other direction.
    pub scatter: f64,
}

/// One series.
#[derive(Clone)]
pub(super) struct Member {
    pub rows: Range<usize>,
    /// The squared lengths of the directions of the shift and the tilt: N and P. P is zero if there is no tilt.
    pub sizes: [f64; 2],
}

impl Member {
    /// Its part of the `shifts` of a series of `count` rows.
    #[inline]
    fn shift<'a>(&self, shifts: &'a [f64], count: usize) -> &'a [f64] {
        if shifts.len() == count { &shifts[self.rows.clone()] } else { &shifts[..self.rows.len()] }
    }
}

/// Series whose errors are alike in every way.
#[derive(Clone)]
pub(super) struct Group {
    pub scatter: Component,
    /// The shift and the tilt.
    pub errors: [Component; 2],
    pub members: Vec<Member>,
}

impl Group {
    /// The rows of some groups that follow one another.
    pub fn rows(groups: &[Self]) -> Range<usize> {
        let mut members = groups.iter().flat_map(|group| &group.members).map(|member| &member.rows);
        let first = members.next().cloned().unwrap_or_default();
        first.start..members.next_back().map_or(first.end, |last| last.end)
    }
}

pub struct Series {
    restricted: bool,
    count: usize,
    /// Sorted so that those that share a scatter stand together.
    pub(super) groups: Vec<Group>,
    /// The rows in the order of the members, unless they already are. What follows is in that order too.
    order: Option<Vec<usize>>,
    sigma: Option<Vec<f64>>,
    /// The direction of every member's shift, which is 1/sigma. Without sigma they all share a run of ones.
    shifts: Vec<f64>,
    /// The unit vector of every member's tilt.
    tilts: Vec<f64>,
}

impl Series {
    /// `labels` gives the series of each row, and `components` the scatter, shift and tilt of each of `size` series.
    pub fn new(
        labels: &[usize],
        along: Option<&[f64]>,
        sigma: Option<&[f64]>,
        size: usize,
        components: impl Fn(usize) -> [Component; 3],
        restricted: bool,
    ) -> Result<Self> {
        for column in [along, sigma].into_iter().flatten() {
            check_length("a column of the series", labels.len(), column.len())?;
        }
        let (groups, order) = arrange_members(labels, size, components)?;
        let unknowns = groups.iter().flat_map(|group| [group.scatter, group.errors[SHIFT], group.errors[TILT]]);
        let count = unknowns.filter_map(|each| each.variance).max().map_or(0, |p| p.saturating_add(1));
        if count > 3 * size {
            return Err(Error::Invalid("the series name more variances than they can have".into()));
        }
        Ok(Self::measure(restricted, count, groups, order, along, sigma))
    }

    /// The same series along other values, and with another sigma if one is given. Both have an entry for each row.
    pub(super) fn with_data(&self, along: Option<&[f64]>, sigma: Option<&[f64]>) -> Self {
        let own = if sigma.is_none() { self.original_sigma() } else { None };
        Self::measure(
            self.restricted,
            self.count,
            self.groups.clone(),
            self.order.clone(),
            along,
            sigma.or(own.as_deref()),
        )
    }

    /// Finds the directions of each member's shift and tilt.
    fn measure(
        restricted: bool,
        count: usize,
        mut groups: Vec<Group>,
        order: Option<Vec<usize>>,
        along: Option<&[f64]>,
        sigma: Option<&[f64]>,
    ) -> Self {
        let rows = Group::rows(&groups).len();
        let arrange = |column: &[f64]| {
            order.as_ref().map_or_else(|| column.to_vec(), |order| order.iter().map(|&i| column[i]).collect())
        };
        let sigma = sigma.map(arrange);
        let shifts = sigma.as_ref().map_or_else(
            || vec![1.0; groups.iter().flat_map(|group| &group.members).map(|each| each.rows.len()).max().unwrap_or(0)],
            |sigma| sigma.iter().map(|sigma| sigma.recip()).collect(),
        );
        let mut tilts = along.map_or_else(|| vec![0.0; rows], arrange);
        for member in groups.iter_mut().flat_map(|group| &mut group.members) {
            let shift = member.shift(&shifts, rows);
            let tilt = &mut tilts[member.rows.clone()];
            // Measuring from the first point keeps a distant `along`'s digits, and makes equal values exactly zero.
            let origin = tilt[0];
            tilt.iter_mut().zip(shift).for_each(|(c, weight)| *c = (*c - origin) * weight);
            member.sizes[SHIFT] = dot(shift, shift);
            add_scaled(tilt, -dot(tilt, shift) / member.sizes[SHIFT], shift);
            member.sizes[TILT] = normalise(tilt);
        }
        Self { restricted, count, groups, order, sigma, shifts, tilts }
    }

    pub(super) fn criterion(&self) -> Criterion<'static> {
        Criterion::Likelihood { restricted: self.restricted, stated: StatedSizes::NONE }
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    pub(super) fn rows(&self) -> usize {
        self.tilts.len()
    }

    /// Weighted by sigma alone, for the first fit.
    pub(crate) fn original_sigma(&self) -> Option<Vec<f64>> {
        let mut original = self.sigma.clone()?;
        self.order.iter().flatten().zip(self.sigma.iter().flatten()).for_each(|(&row, &sigma)| original[row] = sigma);
        Some(original)
    }

    /// The scatter of a lone series whose every point is needed for its shift and tilt. Its likelihood has no maximum.
    pub(crate) fn unsupported_scatter(&self) -> Option<usize> {
        self.by_scatter().find_map(|groups| {
            let [Group { scatter, errors, members }] = groups else { return None };
            let [member] = &members[..] else { return None };
            let absorbed = 1 + usize::from(member.sizes[TILT] > 0.0 && errors[TILT].variance.is_some());
            scatter.variance.filter(|_| member.rows.len() <= absorbed)
        })
    }

    /// An estimated scatter that is no more than the rounding error of its data `y`, whose whitened length is `norm`.
    pub(super) fn exact_scatter(&self, variances: &[f64], y: &[f64], norm: f64) -> Option<usize> {
        let is_small = |scatter: Component, size: f64| scatter.at(variances).sqrt() <= ROUNDING * size;
        let mut suspects = self.by_scatter().filter(|groups| is_small(groups[0].scatter, norm)).peekable();
        suspects.peek()?;
        let y = self.arrange(DMatrix::from_column_slice(y.len(), 1, y));
        suspects.find_map(|groups| {
            let rows = Group::rows(groups);
            let size = y.rows_range(rows.clone()).norm() / (rows.len() as f64).sqrt();
            groups[0].scatter.variance.filter(|_| is_small(groups[0].scatter, size))
        })
    }

    pub(super) fn by_scatter(&self) -> impl Iterator<Item = &[Group]> {
        self.groups.chunk_by(|a, b| a.scatter == b.scatter)
    }

    /// Puts the rows in the members' order, and divides them by sigma.
    pub(super) fn arrange(&self, mut matrix: DMatrix<f64>) -> DMatrix<f64> {
        if let Some(order) = &self.order {
            let mut original = vec![0.0; order.len()];
            for column in matrix.as_mut_slice().chunks_exact_mut(order.len()) {
                original.copy_from_slice(column);
                column.iter_mut().zip(order).for_each(|(entry, &row)| *entry = original[row]);
            }
        }
        self.sigma.iter().for_each(|sigma| divide_rows(&mut matrix, sigma));
        matrix
    }

    /// Multiplies a member's part of a column by one factor along its shift, one along its tilt, and one in every
    /// other direction. Returns the first two parts as they were.
    #[inline]
    pub(super) fn scale(&self, member: &Member, column: &mut [f64], factors: Factors) -> [f64; 2] {
        let entries = &mut column[member.rows.clone()];
        let directions = member.shift(&self.shifts, self.rows()).iter().zip(&self.tilts[member.rows.clone()]);
        let mut along_shift = 0.0;
        let mut along_tilt = 0.0;
        for (entry, (shift, tilt)) in entries.iter().zip(directions.clone()) {
            along_shift += entry * shift;
            along_tilt += entry * tilt;
        }
        let shift_excess = along_shift * ((factors.scatter - factors.shift) / member.sizes[SHIFT]);
        let tilt_excess = along_tilt * (factors.scatter - factors.tilt);
        for (entry, (shift, tilt)) in entries.iter_mut().zip(directions) {
            *entry = *entry * factors.scatter - shift_excess * shift - tilt_excess * tilt;
        }
        [along_shift * member.sizes[SHIFT].sqrt().recip(), along_tilt]
    }

    pub(super) fn whitener(&self, variances: &[f64]) -> SeriesWhitener<'_> {
        let mut weights = Vec::new();
        let mut ratios = LogProduct::default();
        let mut log_determinant = self.sigma.as_deref().map_or(0.0, |u| Whitening::Independent(u).log_determinant());
        for group in &self.groups {
            let scatter = group.scatter.at(variances);
            let gammas = group.errors.map(|error| error.absolute(variances, scatter) / scatter);
            let weight = scatter.sqrt().recip();
            let mut points = 0;
            weights.extend(group.members.iter().map(|member| {
                let [shift, tilt] = [SHIFT, TILT].map(|kind| 1.0 + member.sizes[kind] * gammas[kind]);
                ratios.include(shift * tilt);
                points += member.rows.len();
                Factors { shift: weight / shift.sqrt(), tilt: weight / tilt.sqrt(), scatter: weight }
            }));
            log_determinant += points as f64 * scatter.ln();
        }
        SeriesWhitener { series: self, weights, log_determinant: log_determinant + ratios.log() }
    }
}

/// The groups, with their members' rows one after another, and the rows in that order unless they already are.
fn arrange_members(
    labels: &[usize],
    size: usize,
    components: impl Fn(usize) -> [Component; 3],
) -> Result<(Vec<Group>, Option<Vec<usize>>)> {
    let mut counts = vec![0; size];
    let mut runs = 0;
    for run in labels.chunk_by(|a, b| a == b) {
        counts.get_mut(run[0]).into_iter().for_each(|count| *count += run.len());
        runs += 1;
    }
    if labels.is_empty() || counts.iter().sum::<usize>() != labels.len() || counts.contains(&0) {
        return Err(Error::Invalid("the labels do not match the list of series".into()));
    }
    let mut sorted: Vec<usize> = (0..size).collect();
    sorted.sort_by_key(|&i| components(i).map(Component::key));
    let mut groups = Vec::<Group>::new();
    // Where the next row of each series goes.
    let mut next = vec![0; size];
    let mut row = 0;
    let mut in_order = runs == size;
    for &i in &sorted {
        let [scatter, errors @ ..] = components(i);
        let member = Member { rows: row..row + counts[i], sizes: [0.0; 2] };
        match groups.last_mut() {
            Some(group) if (group.scatter, group.errors) == (scatter, errors) => group.members.push(member),
            _ => groups.push(Group { scatter, errors, members: vec![member] }),
        }
        in_order &= labels[row] == i;
        next[i] = row;
        row += counts[i];
    }
    let in_order = in_order && sorted.iter().all(|&i| labels[next[i] + counts[i] - 1] == i);
    let order = (!in_order).then(|| {
        let mut order = vec![0; labels.len()];
        for (row, &label) in labels.iter().enumerate() {
            order[next[label]] = row;
            next[label] += 1;
        }
        order
    });
    Ok((groups, order))
}

/// Scales a vector to unit length, and returns its squared length before.
fn normalise(vector: &mut [f64]) -> f64 {
    let size = dot(vector, vector);
    let scale = if size > 0.0 { size.sqrt().recip() } else { 0.0 };
    for entry in vector {
        *entry *= scale;
    }
    size
}

pub(super) struct SeriesWhitener<'a> {
    series: &'a Series,
    /// Each member's inverse standard deviations.
    weights: Vec<Factors>,
    log_determinant: f64,
}

impl Whiten for SeriesWhitener<'_> {
    fn rows(&self) -> usize {
        self.series.rows()
    }

    fn whiten(&self, matrix: DMatrix<f64>) -> DMatrix<f64> {
        let mut matrix = self.series.arrange(matrix);
        let members = self.series.groups.iter().flat_map(|group| &group.members);
        for (member, &weights) in members.zip(&self.weights) {
            for column in matrix.as_mut_slice().chunks_exact_mut(self.rows()) {
                self.series.scale(member, column, weights);
            }
        }
        matrix
    }

    fn log_determinant(&self) -> f64 {
        self.log_determinant
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{assert_close, scattered};
    use crate::variances::Whiten;
    use crate::variances::reference::ThreeSeries;

    #[test]
    fn whitening_gives_the_products_and_the_determinant_of_the_dense_covariance() {
        let (columns, variances) = (scattered(ThreeSeries::ROWS, 3, 1), [0.7, 1.3, 0.2]);
        for relative in [false, true] {
            let (series, covariance) = (ThreeSeries::series(relative), ThreeSeries::covariance(&variances, relative));
            let whitener = series.whitener(&variances);
            assert_close(&[whitener.log_determinant()], &[covariance.determinant().ln()], 1e-12);
            let whitened = whitener.whiten(columns.clone());
            let expected = columns.transpose() * covariance.try_inverse().unwrap() * &columns;
            assert_close(whitened.tr_mul(&whitened).as_slice(), expected.as_slice(), 1e-12);
        }
    }
}
