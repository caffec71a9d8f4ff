//! Small fits in the lanes of the vectors, so that they share the cost of every instruction.
//!
//! Each lane runs the whole driver, as a future. When a fit needs its normal equations it leaves its values here and
//! waits; once every lane has done so, one pass over the points sums them all. A lane that ends a fit takes the next,
//! and no lane affects another.

use std::cell::RefCell;
use std::pin::{Pin, pin};
use std::task::{self, Poll, Waker};

use bytemuck::{cast_slice, cast_slice_mut};

use super::errors_in_x::{CompiledCurve, Points, Projection};
use super::streamed::{data_column, row_machine};
use super::totals::Totals;
use crate::expression::Machine;
use crate::linalg::Products;
use crate::problem::{MovingColumn, Squares, Whitening};
use crate::vector::{LINE, Level, Line, kernels};
use crate::{Context, Objective, Options, Problem, Result};

/// A larger fit keeps the vectors busy by itself.
const MOST_POINTS: usize = 512;
const MOST_PARAMETERS: usize = 24;

/// Drives a future that has no lane, and so never waits.
#[inline]
pub(crate) fn run_alone<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut task::Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result,
        Poll::Pending => unreachable!("only a lane waits"),
    }
}

/// The room for errors in x.
struct Moving {
    columns: Vec<MovingColumn>,
    /// For each of `columns`, the standard deviations.
    deviations: Vec<Vec<f64>>,
    curve: CompiledCurve,
    projection: Projection,
}

struct State {
    level: Level,
    machine: Machine,
    /// Every parameter, and then the scale of the loss.
    parameters: Vec<Line>,
    /// The model's columns, y and sigma. In each, the lanes take turns.
    columns: Vec<Vec<f64>>,
    /// Which of them differ from fit to fit.
    changing: Vec<usize>,
    moving: Option<Moving>,
    /// A vector for each entry of [J r]ᵀ[J r].
    products: Vec<Line>,
    cost: Option<Line>,
}

pub(crate) struct Lanes {
    count: usize,
    width: usize,
    state: RefCell<State>,
}

fn put(interleaved: &mut [f64], lanes: usize, lane: usize, values: impl IntoIterator<Item = f64>) {
    interleaved.chunks_exact_mut(lanes).zip(values).for_each(|(vector, value)| vector[lane] = value);
}

impl Lanes {
    /// For problems like this one, in which y and the `changing` columns of the machine differ from fit to fit.
    /// None if they are not of a kind that gains by it.
    pub fn new(
        problem: &Problem,
        free: &[usize],
        changing: Vec<usize>,
        options: &Options,
        context: &Context,
    ) -> Option<Self> {
        let (expression, columns) = problem.model.single()?;
        let count = context.level.lanes();
        let points = problem.y.len();
        let is_solved_directly = problem.objective.name() == Squares.name()
            && !problem.has_errors_in_x()
            && !problem.model.linear_parameters(free, |_| false).contains(&false);
        let is_correlated = problem.noise.is_some() || matches!(problem.whitening, Whitening::Correlated(_));
        if is_solved_directly || is_correlated || count == 1 || free.len() > MOST_PARAMETERS || points > MOST_POINTS {
            return None;
        }
        let entries = points * count;
        let in_every_lane = |k: usize| {
            data_column(problem, columns, k).iter().flat_map(|&value| std::iter::repeat_n(value, count)).collect()
        };
        let moving = problem.has_errors_in_x().then(|| {
            let columns = problem.model.parts[0].moving.to_vec();
            Moving {
                deviations: vec![vec![0.0; entries]; columns.len()],
                curve: CompiledCurve::new(expression, &columns, context.level, entries),
                projection: Projection::new(options),
                columns,
            }
        });
        let width = free.len() + 1;
        let state = State {
            level: context.level,
            machine: row_machine(expression, problem, free, true, entries, context.level),
            parameters: vec![Line::splat(1.0); problem.model.parameters() + 1],
            columns: (0..columns.len() + 2).map(in_every_lane).collect(),
            changing,
            moving,
            products: vec![Line::default(); (width * width * count).div_ceil(LINE)],
            cost: None,
        };
        Some(Self { count, width, state: RefCell::new(state) })
    }

    pub fn each(&self) -> impl Iterator<Item = Lane<'_>> {
        (0..self.count).map(|index| Lane { lanes: self, index })
    }

    /// Drives a task in each lane until all have ended, or one fails.
    pub fn run<F: Future<Output = Result<()>>>(&self, tasks: impl Iterator<Item = F>) -> Result<()> {
        let mut tasks: Vec<Option<Pin<Box<F>>>> = tasks.map(|task| Some(Box::pin(task))).collect();
        let mut context = task::Context::from_waker(Waker::noop());
        loop {
            for slot in &mut tasks {
                if let Some(Poll::Ready(result)) = slot.as_mut().map(|task| task.as_mut().poll(&mut context)) {
                    result?;
                    *slot = None;
                }
            }
            if tasks.iter().all(Option::is_none) {
                return Ok(());
            }
            self.state.borrow_mut().sum_products(self.width)?;
        }
    }
}

impl State {
    fn sum_products(&mut self, width: usize) -> Result<()> {
        let Self { level, machine, parameters, columns, moving, products, cost, .. } = self;
        let y = columns.len() - 2;
        if let Some(Moving { columns: moved, deviations, curve, projection }) = moving {
            let columns: Vec<&[f64]> = columns.iter().map(Vec::as_slice).collect();
            let points = Points {
                x: &moved.iter().map(|each| columns[each.column]).collect::<Vec<_>>(),
                sigma_x: &deviations.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                y: columns[y],
                sigma: columns[y + 1],
            };
            projection.run(&points, &mut curve.at(|j| parameters[j], &columns), false)?;
            machine.forget_data();
        }
        let column = |k: usize| match moving.as_ref() {
            None => &columns[k][..],
            Some(moving) if k == y => &moving.projection.y,
            Some(moving) if k == y + 1 => &moving.projection.sigma,
            Some(moving) => match moving.columns.iter().position(|each| each.column == k) {
                Some(place) => &moving.projection.x[place],
                None => &columns[k][..],
            },
        };
        products.fill(Line::default());
        *cost = None;
        machine.run(
            |j| parameters[j],
            column,
            0..columns[y].len(),
            |_, block| {
                if block.columns() > width {
                    let sums = &mut cost.get_or_insert_default().0;
                    sums.iter_mut().zip(block.sum_by_place(width).0).for_each(|(sum, part)| *sum += part);
                    block.truncate(width);
                }
                kernels::add_products_by_lane(*level, block, products);
            },
        );
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Lane<'a> {
    lanes: &'a Lanes,
    index: usize,
}

impl Lane<'_> {
    /// Puts the data of a fit in this lane.
    #[inline]
    pub(super) fn load(self, problem: &Problem) {
        let state = &mut *self.lanes.state.borrow_mut();
        let count = self.lanes.count;
        let columns = &problem.model.parts[0].columns;
        for &k in &state.changing {
            put(&mut state.columns[k], count, self.index, data_column(problem, columns, k).iter().copied());
        }
        if let Some(moving) = &mut state.moving {
            for (column, target) in moving.columns.iter().zip(&mut moving.deviations) {
                match problem.errors_in_x.deviations.get(column.variable) {
                    Some(deviations) => put(target, count, self.index, deviations.iter().copied()),
                    None => put(target, count, self.index, std::iter::repeat(0.0)),
                }
            }
        }
        state.machine.forget_data();
    }

    /// Sums the normal equations of this lane's readings, together with those of the other lanes.
    #[inline]
    pub(super) async fn sum_products(self, values: &[f64], loss_scale: f64, totals: &mut Totals<Products>) {
        self.set_parameters(values, loss_scale);
        let mut has_waited = false;
        std::future::poll_fn(
            |_| if std::mem::replace(&mut has_waited, true) { Poll::Ready(()) } else { Poll::Pending },
        )
        .await;
        let state = self.lanes.state.borrow();
        let count = self.lanes.count;
        let vectors = cast_slice::<Line, f64>(&state.products).chunks_exact(count);
        totals.sink.entries.iter_mut().zip(vectors).for_each(|(entry, vector)| *entry = vector[self.index]);
        totals.cost = state.cost.map(|sums| sums.0[self.index..].iter().step_by(count).sum());
        totals.has_skipped = false;
    }

    #[inline]
    fn set_parameters(self, values: &[f64], loss_scale: f64) {
        let mut state = self.lanes.state.borrow_mut();
        let vectors = cast_slice_mut::<Line, f64>(&mut state.parameters).chunks_exact_mut(LINE);
        vectors.zip(values.iter().chain([&loss_scale])).for_each(|(line, &value)| line[self.index] = value);
    }
}
