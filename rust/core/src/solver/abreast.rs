//! Small fits run abreast, one in each lane of the vectors, so that they share the cost of every instruction.
//!
//! This follows `marquardt` for as long as a fit needs only undamped steps inside its bounds and sound normal
//! equations, as most fits of a batch do. Any other drops out, to be made alone from its start. No lane affects another.

use super::convergence::Yardstick;
use super::region::{Proposal, Region, scaled_length};
use super::rows::{data_column, machine};
use super::{Fitter, Found, LEAST_CHI2, MOST_INFLATION, Options, Outcome, Status};
use crate::expression::Machine;
use crate::linalg::{TrianglesAbreast, Vectors, sized};
use crate::variances::Whitening;
use crate::vector::Line;
use crate::{Context, Problem};

/// A larger fit keeps the vectors busy by itself.
const MOST_POINTS: usize = 512;
const MOST_PARAMETERS: usize = 24;
/// The others wait for the slowest, so it is sent on its own after this many iterations.
const PATIENCE: usize = 16;

#[derive(Clone, Copy, PartialEq)]
enum State {
    Out,
    Running,
    Converged,
}

/// The fit in one lane. Its lists go by free parameter.
#[derive(Clone)]
struct Member {
    state: State,
    iterations: usize,
    chi2: f64,
    values: Vec<f64>,
    bounds: Vec<(f64, f64)>,
    scale: Vec<f64>,
    region: Region,
    /// The step that led here, and what it is to be judged by.
    last: (Proposal, Yardstick),
}

pub(crate) struct Abreast {
    machine: Machine,
    points: usize,
    free: Vec<usize>,
    unknown: Vec<bool>,
    /// Every parameter, and the columns of the data.
    parameters: Vec<Line>,
    columns: Vec<Vectors>,
    triangles: TrianglesAbreast,
    members: Vec<Member>,
}

impl Abreast {
    /// For problems like `problem`, which `fitter` serves. None if they are not of a kind that gains by it.
    pub fn new(fitter: &Fitter, problem: &Problem, context: &Context) -> Option<Self> {
        let ((expression, columns), free) = (problem.model.single()?, fitter.rows.free.clone());
        let (lanes, points, m) = (context.level.lanes(), problem.y.len(), free.len());
        let is_plain = problem.priors.is_empty()
            && problem.loss.is_none()
            && !matches!(problem.whitening, Whitening::Correlated(_))
            && fitter.linear.contains(&false);
        if !is_plain || lanes == 1 || m > MOST_PARAMETERS || !(m..=MOST_POINTS).contains(&points) {
            return None;
        }
        let member = Member {
            state: State::Out,
            iterations: 0,
            chi2: 0.0,
            values: vec![0.0; m],
            bounds: vec![(0.0, 0.0); m],
            scale: vec![0.0; m],
            region: Region::new(0.0, 0.0, false),
            last: Default::default(),
        };
        let mut abreast = Self {
            machine: machine(expression, problem, &free, true, points * lanes, context),
            points,
            free,
            unknown: fitter.unknown.clone(),
            parameters: vec![Line::splat(1.0); problem.model.parameters()],
            columns: (0..columns.len() + 2).map(|_| Vectors::new(lanes, points)).collect(),
            triangles: TrianglesAbreast::new(context.level, m),
            members: vec![member; lanes],
        };
        for (k, column) in abreast.columns.iter_mut().enumerate() {
            (0..lanes).for_each(|lane| column.put(lane, data_column(problem, columns, k)));
        }
        Some(abreast)
    }

    pub fn lanes(&self) -> usize {
        self.members.len()
    }

    /// Puts a fit in a lane. Of its data, only the columns that are `changing` are read.
    #[inline]
    pub fn enter(&mut self, lane: usize, problem: &Problem, start: &[f64], changing: &[usize]) {
        let columns = problem.model.single().map_or(&[][..], |(_, columns)| columns);
        for &k in changing {
            self.columns[k].put(lane, data_column(problem, columns, k));
        }
        self.parameters.iter_mut().zip(start).for_each(|(line, &value)| line.0[lane] = value);
        let member = &mut self.members[lane];
        (member.state, member.iterations) = (State::Running, 0);
        for (k, &j) in self.free.iter().enumerate() {
            let (lower, upper) = problem.bounds.of(j);
            let value = if self.unknown[k] { 0.0 } else { start[j] };
            (member.values[k], member.bounds[k], member.scale[k]) = (value.clamp(lower, upper), (lower, upper), 0.0);
        }
    }

    /// Runs the fits that have been entered, and gives the lane and the results of each that has converged.
    pub fn run(&mut self, options: &Options) -> impl Iterator<Item = (usize, Outcome, Lane<'_>)> {
        for member in self.members.iter_mut().filter(|member| member.state == State::Converged) {
            member.state = State::Out;
        }
        self.machine.forget_data();
        if self.unknown.contains(&true) {
            self.solve_for_unknown();
        }
        while self.members.iter().any(|member| member.state == State::Running) {
            self.linearise();
            self.triangles.solve();
            sized!(self.free.len(), m => for (lane, member) in self.members.iter_mut().enumerate() {
                if member.state == State::Running {
                    member.state = member.advance(m, (&self.triangles, lane), self.points, options);
                }
            });
        }
        // A lane that has finished stays at its last point, so its triangle is still there.
        self.triangles.invert();
        let (abreast, m) = (&*self, self.free.len());
        let TrianglesAbreast { deviations, norms, .. } = &abreast.triangles;
        abreast.members.iter().enumerate().filter_map(move |(lane, &Member { state, iterations, chi2, .. })| {
            let is_sound = (0..m).all(|k| deviations.at(k, lane) * norms.at(k, lane) <= MOST_INFLATION);
            let outcome =
                Outcome { status: Status::Converged, iterations, chi2, dof: abreast.points - m, linear: false };
            (state == State::Converged && is_sound).then_some((lane, outcome, Lane(abreast, lane)))
        })
    }

    fn linearise(&mut self) {
        for (lane, member) in self.members.iter().enumerate().filter(|(_, member)| member.state == State::Running) {
            self.free.iter().zip(&member.values).for_each(|(&j, &value)| self.parameters[j].0[lane] = value);
        }
        self.triangles.clear();
        let (parameter, column) = (|j: usize| self.parameters[j], |k: usize| self.columns[k].entries());
        self.machine
            .run(parameter, column, 0..self.points * self.members.len(), |_, block| self.triangles.absorb(block));
    }

    /// Finds the linear parameters that have no start.
    fn solve_for_unknown(&mut self) {
        self.linearise();
        self.triangles.hold(|k| !self.unknown[k]);
        self.triangles.solve();
        let mut step = vec![0.0; self.free.len()];
        for (lane, member) in self.members.iter_mut().enumerate() {
            self.triangles.step.get(lane, &mut step);
            if !(self.triangles.gain(lane).is_finite() && member.move_by(&step)) {
                member.state = State::Out;
            }
        }
    }
}

pub(crate) struct Lane<'a>(&'a Abreast, usize);

impl Found for Lane<'_> {
    fn free(&self) -> &[usize] {
        &self.0.free
    }

    fn value(&self, k: usize) -> f64 {
        self.0.members[self.1].values[k]
    }

    fn deviation(&self, k: usize) -> f64 {
        self.0.triangles.deviations.at(k, self.1)
    }

    fn factor(&self, k: usize, l: usize) -> f64 {
        self.0.triangles.inverse.at(k * self.0.free.len() + l, self.1)
    }
}

impl Member {
    /// Returns whether it is still inside its bounds.
    #[inline(always)]
    fn move_by(&mut self, step: &[f64]) -> bool {
        let mut inside = true;
        for ((step, value), (lower, upper)) in
            step.iter().zip(&mut self.values[..step.len()]).zip(&self.bounds[..step.len()])
        {
            *value += step;
            inside &= *lower <= *value && *value <= *upper;
        }
        inside
    }

    /// Judges the step that led to the present point, and takes the next.
    #[inline(always)]
    fn advance(
        &mut self,
        m: usize,
        (triangles, lane): (&TrianglesAbreast, usize),
        count: usize,
        options: &Options,
    ) -> State {
        let (mut step, mut norms) = ([0.0; MOST_PARAMETERS], [0.0; MOST_PARAMETERS]);
        let (step, norms) = (&mut step[..m], &mut norms[..m]);
        triangles.step.get(lane, step);
        triangles.norms.get(lane, norms);
        let (chi2, gain) = (triangles.chi2(lane), triangles.gain(lane));
        let full_length = gain.sqrt();
        let scale = &mut self.scale[..m];
        scale.iter_mut().zip(&*norms).for_each(|(scale, &norm)| *scale = if norm > *scale { norm } else { *scale });
        if self.iterations == 0 {
            self.region = Region::new(scaled_length(&self.values[..m], scale), chi2, false);
        } else if !self.region.judge(self.last.0, &self.last.1, chi2, || full_length) {
            return State::Out;
        }
        let yardstick = Yardstick::new(options, count, (&self.values[..m], norms, chi2), 0.0);
        self.last = (Proposal { gain, scaled_length: scaled_length(step, scale), full_length }, yardstick);
        if !((chi2 + gain).is_finite() && self.move_by(step)) {
            return State::Out;
        }
        if yardstick.has_converged((step, full_length), norms, options.tolerance) {
            self.chi2 = chi2 - gain;
            let is_done = yardstick.is_negligible(full_length) && self.chi2 >= LEAST_CHI2;
            return if is_done { State::Converged } else { State::Out };
        }
        self.iterations += 1;
        let goes_on =
            self.iterations <= options.max_iterations.min(PATIENCE) && self.region.holds(self.last.0.scaled_length);
        if goes_on { State::Running } else { State::Out }
    }
}
