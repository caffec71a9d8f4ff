//! Small fits in the lanes of the vectors, so that they share the cost of every instruction.
//!
//! Each lane runs the whole driver, as a future. When a fit needs its normal equations it leaves its values here and
//! waits; once every lane has done so, one pass over the points sums them all. A lane that ends a fit takes the next,
//! and no lane affects another.

use std::cell::RefCell;
use std::pin::{Pin, pin};
use std::task::{self, Poll, Waker};

use super::errors_in_x::{CompiledCurve, Points, Projection};
use super::streamed::{data_column, row_machine};
use super::totals::Totals;
use crate::expression::Machine;
use crate::linalg::{LaneTriangles, Products, Triangle, sized};
use crate::problem::{MovingColumn, Squares, Whitening};
use crate::vector::{LINE, Line};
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
    machine: Machine,
    /// Every parameter, and then the scale of the loss.
    parameters: Vec<Line>,
    /// The model's columns, and y and sigma for each root. In each, the lanes take turns.
    columns: Vec<Vec<f64>>,
    /// Which of them differ from fit to fit.
    changing: Vec<usize>,
    /// Whether the machine keeps all the data, and reads the changing ones only as they are.
    is_loaded_for_good: bool,
    moving: Option<Moving>,
    triangles: LaneTriangles,
    cost: Option<Line>,
}

pub(crate) struct Lanes {
    count: usize,
    width: usize,
    points: usize,
    state: RefCell<State>,
}

fn put(interleaved: &mut [f64], lanes: usize, lane: usize, values: impl IntoIterator<Item = f64>) {
    sized!(lanes, lanes => {
        // This tells the compiler that the lane is within each vector.
        let lane = lane % lanes;
        interleaved.chunks_exact_mut(lanes).zip(values).for_each(|(vector, value)| vector[lane] = value);
    }, 2 4 8);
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
        let roots = if problem.has_errors_in_x() { 1 } else { expression.roots_for(columns, problem.y.len()) };
        let points = problem.y.len() / roots;
        let is_solved_directly = problem.objective.name() == Squares.name()
            && !problem.has_errors_in_x()
            && !problem.model.linear_parameters(free, |_| false).contains(&false);
        let is_correlated = problem.noise.is_some() || matches!(problem.whitening, Whitening::Correlated(_));
        if is_solved_directly || is_correlated || count == 1 || free.len() > MOST_PARAMETERS || points > MOST_POINTS {
            return None;
        }
        let entries = points * count;
        let in_every_lane = |k: usize| {
            data_column(problem, columns, points, k)
                .iter()
                .flat_map(|&value| std::iter::repeat_n(value, count))
                .collect()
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
        let of_each_root = |k: usize| (0..if k < columns.len() { 1 } else { roots }).map(move |root| k + 2 * root);
        let changing: Vec<usize> = changing.into_iter().flat_map(of_each_root).collect();
        let columns: Vec<Vec<f64>> = (0..columns.len() + 2 * roots).map(in_every_lane).collect();
        let mut machine = row_machine(expression, problem, free, true, roots, entries, context.level);
        machine.load_all(|k| &columns[k], entries);
        let is_loaded_for_good = moving.is_none() && changing.iter().all(|&k| machine.loaded_column(k).is_some());
        let state = State {
            is_loaded_for_good,
            machine,
            parameters: vec![Line::splat(1.0); problem.model.parameters() + 1],
            columns,
            changing,
            moving,
            triangles: LaneTriangles::new(context.level, free.len()),
            cost: None,
        };
        Some(Self { count, width, points, state: RefCell::new(state) })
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
        let Self { machine, parameters, columns, moving, triangles, cost, .. } = self;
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
        triangles.clear();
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
                triangles.absorb(block);
            },
        );
        triangles.factor();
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
            let values = data_column(problem, columns, self.lanes.points, k).iter().copied();
            // Where the machine holds a column just as it came, writing it there spares loading them all again.
            match state.machine.loaded_column(k).filter(|_| state.is_loaded_for_good) {
                Some(loaded) => put(loaded, count, self.index, values),
                None => put(&mut state.columns[k], count, self.index, values),
            }
        }
        if let Some(moving) = &mut state.moving {
            for (column, target) in moving.columns.iter().zip(&mut moving.deviations) {
                match problem.errors_in_x.deviations.get(column.variable) {
                    Some(deviations) => put(target, count, self.index, deviations.iter().copied()),
                    None => put(target, count, self.index, std::iter::repeat(0.0)),
                }
            }
        }
        if !state.is_loaded_for_good {
            state.machine.forget_data();
        }
    }

    /// Leaves the values at which this lane's normal equations are to be summed in the next pass.
    #[inline]
    pub(super) fn submit(self, values: &[f64], loss_scale: f64) {
        let parameters = &mut self.lanes.state.borrow_mut().parameters;
        let index = self.index % LINE;
        for (line, &value) in parameters.iter_mut().zip(values) {
            line.0[index] = value;
        }
        parameters[values.len()].0[index] = loss_scale;
    }

    /// After that pass, copies out the triangle if it is well conditioned.
    #[inline]
    pub(super) fn triangle(self, out: &mut Triangle) -> bool {
        let state = self.lanes.state.borrow();
        let cost = self.cost(&state);
        let is_usable = cost.is_none_or(f64::is_finite) && state.triangles.triangle(self.index, out);
        if let (true, Some(cost)) = (is_usable, cost) {
            out.chi2 = cost;
        }
        is_usable
    }

    /// After that pass, copies out the sums.
    pub(super) fn products(self, totals: &mut Totals<Products>) {
        let state = self.lanes.state.borrow();
        state.triangles.products(self.index, &mut totals.sink);
        totals.cost = self.cost(&state);
        totals.has_skipped = false;
    }

    #[inline]
    fn cost(self, state: &State) -> Option<f64> {
        state.cost.as_ref().map(|sums| sums.0[self.index..].iter().step_by(self.lanes.count).sum())
    }
}

/// Lets the other lanes run, until the pass that sums the normal equations of them all has been made.
#[inline]
pub(crate) fn next_pass() -> impl Future<Output = ()> {
    let mut has_waited = false;
    std::future::poll_fn(
        move |_| if std::mem::replace(&mut has_waited, true) { Poll::Ready(()) } else { Poll::Pending },
    )
}
