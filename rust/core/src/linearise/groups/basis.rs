//! Groups that share x and sigma, and are linear in their own parameters: the model is evaluated and factored once.
//!
//! Such a group has the curve f + Σ aⱼφⱼ, so its Jacobian lies in the span of the φⱼ and of the derivatives of f and
//! the φⱼ by the shared parameters. With Q an orthonormal basis of that span, only Qᵀr is left to find for each group.

use nalgebra::DMatrix;

use super::layout::{Layout, Role, Slots};
use super::single::{Whole, is_same};
use crate::linalg::{add_scaled, all_finite, wide_dot};
use crate::linearise::evaluate;
use crate::problem::{Bounds, Whitening};
use crate::vector::{Level, dispatch};
use crate::{Problem, Result};

/// The groups that are like one another.
pub(super) struct Family {
    /// One of them.
    pattern: usize,
    pub is_member: Vec<bool>,
}

impl Family {
    /// Those that are like the first of the longest, if that saves any work.
    pub fn find(layout: &Layout, problem: &Problem, values: &[f64]) -> Option<Self> {
        let model = problem.model;
        let (pattern, first) = model.parts.iter().enumerate().rev().max_by_key(|(_, part)| part.count(model.rows()))?;
        let mut slots = Slots::default();
        layout.find_slots(first, &mut slots);
        let locals = &slots.free[..slots.locals];
        if locals.is_empty() || model.part_alone(pattern).linear_parameters(locals, |_| true).contains(&false) {
            return None;
        }
        let plays_alike = |(&one, &other): (&usize, &usize)| match (layout.roles[one], layout.roles[other]) {
            (Role::Local { .. }, Role::Local { .. }) => true,
            (Role::Fixed, Role::Fixed) => values[one] == values[other],
            (one, other) => one == other,
        };
        let (mut room, mut other_room) = (Vec::new(), Vec::new());
        let is_like = |group: usize| {
            let part = &model.parts[group];
            is_same(first.source, part.source)
                && part.count(model.rows()) == first.count(model.rows())
                && part.parameters.iter().zip(&first.parameters).all(plays_alike)
                && part.columns.iter().zip(&first.columns).all(|(one, other)| are_identical(one, other))
                && sigma_of(problem).is_none_or(|sigma| {
                    let own = layout.own_rows(model, group, sigma, &mut room);
                    are_identical(own, layout.own_rows(model, pattern, sigma, &mut other_room))
                })
        };
        let is_member: Vec<bool> = (0..model.parts.len()).map(is_like).collect();
        // The basis costs as much as a group for each local parameter, and one more.
        (is_member.iter().filter(|&&is_member| is_member).count() > locals.len() + 1)
            .then_some(Self { pattern, is_member })
    }
}

fn are_identical(one: &[f64], other: &[f64]) -> bool {
    bytemuck::cast_slice::<f64, u64>(one) == bytemuck::cast_slice::<f64, u64>(other)
}

fn sigma_of<'a>(problem: &Problem<'a>) -> Option<&'a [f64]> {
    if let Whitening::Independent(sigma) = problem.whitening { Some(sigma) } else { None }
}

/// One column of the span beyond the φⱼ.
struct Slope {
    /// The column of a group's [J r] that it adds to.
    column: usize,
    /// The local parameter that it is multiplied by, if any.
    amplitude: Option<usize>,
}

/// A family's model at some values of the shared parameters. Every column is whitened.
pub(super) struct Basis {
    pub slots: Slots,
    weights: Vec<f64>,
    /// f, and the φⱼ one after another.
    offset: Vec<f64>,
    curves: Vec<f64>,
    slopes: Vec<Slope>,
    q: DMatrix<f64>,
    /// Qᵀ times the φⱼ and the slopes, which is triangular.
    r: DMatrix<f64>,
}

/// Room for one group at a time.
#[derive(Default)]
pub(super) struct Projection {
    y: Vec<f64>,
    amplitudes: Vec<f64>,
    residuals: Vec<f64>,
    /// Qᵀ[J r] by columns, each `rows` long.
    pub entries: Vec<f64>,
    pub rows: usize,
}

impl Basis {
    /// There is none if anything is not finite, or if the span is no smaller than a group.
    pub fn new(family: &Family, whole: &Whole) -> Result<Option<Self>> {
        let Whole { layout, run, values, .. } = *whole;
        let (all, part) = (run.problem.model, &run.problem.model.parts[family.pattern]);
        let model = all.part_alone(family.pattern);
        let rows = model.rows();
        let mut slots = Slots::default();
        layout.find_slots(part, &mut slots);
        let (locals, width) = (slots.locals, slots.free.len());
        let weights: Vec<f64> = sigma_of(run.problem)
            .map_or_else(|| vec![1.0; rows], |sigma| part.own_rows(sigma).iter().map(|sigma| sigma.recip()).collect());
        let mut own: Vec<f64> = part.parameters.iter().map(|&j| values[j]).collect();
        slots.free[..locals].iter().for_each(|&slot| own[slot] = 0.0);
        let whitened = |own: &[f64]| {
            let mut table = evaluate(&model, own, &slots.free, Bounds::default(), run.context)?;
            table.iter_mut().zip(weights.iter().cycle()).for_each(|(entry, weight)| *entry *= weight);
            Result::Ok(table)
        };
        let at_zero = whitened(&own)?;
        let curves = at_zero.as_slice()[..locals * rows].to_vec();
        let (mut span, mut slopes) = (curves.clone(), Vec::new());
        let mut include = |table: &DMatrix<f64>, amplitude: Option<usize>| {
            for column in (locals..width).filter(|&column| table.column(column).iter().any(|&entry| entry != 0.0)) {
                span.extend(table.column(column).iter());
                slopes.push(Slope { column, amplitude });
            }
        };
        include(&at_zero, None);
        for (amplitude, &slot) in slots.free[..locals].iter().enumerate() {
            // At the size that it has in the fit, its term loses no digits that matter beside the slopes of f.
            let members = all.parts.iter().zip(&family.is_member).filter(|(_, is_member)| **is_member);
            let largest = members.map(|(part, _)| values[part.parameters[slot]].abs()).fold(0.0, f64::max);
            if largest > 0.0 {
                own[slot] = largest;
                include(&((whitened(&own)? - &at_zero) / largest), Some(amplitude));
                own[slot] = 0.0;
            }
        }
        let offset = at_zero.as_slice()[width * rows..].to_vec();
        let size = locals + slopes.len();
        if size >= rows || !all_finite(&span) || !all_finite(&offset) {
            return Ok(None);
        }
        let (q, r) = DMatrix::from_vec(rows, size, span).qr().unpack();
        let is_finite = all_finite(q.as_slice()) && all_finite(r.as_slice());
        Ok(is_finite.then_some(Self { slots, weights, offset, curves, slopes, q, r }))
    }

    /// χ² of one member, which leaves its residuals in `out`.
    pub fn chi2(&self, whole: &Whole, group: usize, out: &mut Projection) -> f64 {
        let problem = whole.run.problem;
        let Projection { y, amplitudes, residuals, .. } = out;
        let y = whole.layout.own_rows(problem.model, group, problem.y, y);
        let parameters = &problem.model.parts[group].parameters;
        amplitudes.clear();
        amplitudes.extend(self.slots.free[..self.slots.locals].iter().map(|&slot| whole.values[parameters[slot]]));
        residuals.resize(y.len(), 0.0);
        dispatch!(whole.run.context.level, _simd => {
            for (((residual, y), weight), offset) in residuals.iter_mut().zip(y).zip(&self.weights).zip(&self.offset) {
                *residual = y * weight - offset;
            }
            for (amplitude, curve) in amplitudes.iter().zip(self.curves.chunks_exact(y.len())) {
                add_scaled(residuals, -amplitude, curve);
            }
            wide_dot(residuals, residuals)
        })
    }

    /// Finds Qᵀ[J r] of the member whose χ² was last taken.
    pub fn project(&self, level: Level, out: &mut Projection) {
        let (locals, size) = (self.slots.locals, self.r.nrows());
        let Projection { amplitudes, residuals, entries, rows, .. } = out;
        *rows = size;
        let (own, slopes) = self.r.as_slice().split_at(locals * size);
        entries.clear();
        entries.extend_from_slice(own);
        entries.resize((self.slots.free.len() + 1) * size, 0.0);
        for (slope, image) in self.slopes.iter().zip(slopes.chunks_exact(size)) {
            add_scaled(&mut entries[slope.column * size..], slope.amplitude.map_or(1.0, |j| amplitudes[j]), image);
        }
        let last = &mut entries[self.slots.free.len() * size..];
        dispatch!(level, _simd => {
            for (entry, direction) in last.iter_mut().zip(self.q.as_slice().chunks_exact(residuals.len())) {
                *entry = wide_dot(direction, residuals);
            }
        });
    }
}
