//! Trial values, drawn by a plan's rules.
//!
//! A rule is followed at a few points at once. Each gives the value at which the goal is met there, and the draw is
//! from among those or about them.

use std::f64::consts::{PI, TAU};

use super::guide::{Guide, points};
use super::periodogram::{Periodogram, extent};
use super::plan::{Goal, Plan, Rule};
use super::random::Random;
use super::routes::{Operand, Step};
use crate::Problem;
use crate::expression::Node;
use crate::vector::{LINE, Level, Line};

const ATTEMPTS: usize = 4;
/// How often a rule gives way to one that is less telling.
const OTHER_RULE: f64 = 0.25;
/// Formulas are mostly written so that their parameters are positive.
const NEGATIVE: f64 = 0.25;
/// How often a size is drawn from far beyond those that the data suggest, and by what factors each kind goes beyond.
const WIDE: f64 = 0.35;
const NEAR_FACTOR: f64 = 2.0;
const WIDE_FACTOR: f64 = 20.0;
/// How often a place is among the data: if it is subtracted, and if it is added. And how often it is just beside them.
const AMONG: (f64, f64) = (0.75, 0.35);
const BESIDE: f64 = 0.1;
/// How often a frequency is one of the periodogram's peaks.
const PEAK: f64 = 0.7;
const FEWEST_CYCLES: f64 = 0.1;
/// How often a parameter between two bounds is drawn from them alone.
const FROM_BOUNDS: f64 = 0.2;
/// Without a graph: the narrowest likely feature, as a share of a variable's range.
const NARROWEST: f64 = 0.01;

/// The first few trials put each term at the largest residual, or near it.
const MODEST_MANNER: f64 = 0.5;

type Points = [usize; LINE];

/// What draws are made for.
#[derive(Clone, Copy)]
pub(super) struct Scene<'a> {
    pub problem: &'a Problem<'a>,
    pub plan: &'a Plan,
    /// The variables of a model that has no graph.
    pub variables: &'a [&'a [f64]],
    pub level: Level,
}

#[derive(Default)]
pub(super) struct Sampler {
    pub random: Random,
    pub guide: Guide,
    /// Whether to keep to the likeliest values, as the first few trials do.
    pub is_modest: bool,
    /// A line for each node.
    memory: Vec<Line>,
    /// By term, the part and the point at which this trial puts it.
    anchors: Vec<Option<(usize, usize)>>,
    /// The points at which a part's column is least and greatest, by part and column.
    ends: Vec<((usize, usize), [usize; 2])>,
}

/// A column's entry for one of `count` points. Before a linear map over the points, a column may have another length.
#[inline]
fn entry_at(column: &[f64], point: usize, count: usize) -> f64 {
    let entry = if column.len() == count { point } else { point * column.len() / count };
    column.get(entry).copied().unwrap_or(f64::NAN)
}

/// A power that keeps the sign of its base where that has a meaning, and otherwise drops it.
#[inline]
fn raise(base: f64, power: f64) -> f64 {
    match power {
        1.0 => base,
        -1.0 => base.recip(),
        2.0 => base * base,
        -2.0 => (base * base).recip(),
        0.5 => base.abs().sqrt(),
        -0.5 => base.abs().sqrt().recip(),
        _ if power.fract() == 0.0 => base.powf(power),
        _ => base.abs().powf(power),
    }
}

impl Sampler {
    /// To be called for each new problem.
    pub fn begin(&mut self, plan: &Plan) {
        self.random = Random::default();
        self.ends.clear();
        self.memory.resize(plan.nodes, Line::default());
    }

    /// Draws new `values` for these of the plan's draws, which are in rising order.
    pub fn draw(&mut self, scene: Scene, draws: impl Iterator<Item = usize>, values: &mut [f64]) {
        self.anchors.clear();
        self.anchors.resize(scene.plan.terms.len(), None);
        for k in draws {
            let parameter = scene.plan.draws[k].parameter;
            values[parameter] = self.draw_within_bounds(scene, k, values);
        }
    }

    fn draw_within_bounds(&mut self, scene: Scene, k: usize, values: &[f64]) -> f64 {
        let draw = &scene.plan.draws[k];
        let (lower, upper) = scene.problem.bounds.of(draw.parameter);
        let is_enclosed = (upper - lower).is_finite();
        let mut value = f64::NAN;
        let attempts = if is_enclosed && self.random.chance(FROM_BOUNDS) { 0 } else { ATTEMPTS };
        for attempt in 0..attempts {
            let leading = draw.rules.iter().take_while(|rule| Some(rule.goal) == draw.goal()).count();
            let may_be_any = attempt > 0 || (!self.is_modest && self.random.chance(OTHER_RULE));
            value = match draw.rules.get(self.random.below(if may_be_any { draw.rules.len() } else { leading })) {
                Some(rule) => self.follow(scene, k, rule, values),
                None => self.draw_blindly(scene),
            };
            if let Some(inside) = [value, -value].into_iter().find(|&value| lower < value && value < upper) {
                return inside;
            }
        }
        let size = if value.is_finite() { value.abs() } else { self.draw_blindly(scene).abs() };
        match (is_enclosed, lower.is_finite(), upper.is_finite()) {
            (true, ..) if lower > 0.0 => self.random.size_between(lower, upper),
            (true, ..) => self.random.between(lower, upper),
            (_, true, _) => lower + size,
            (_, _, true) => upper - size,
            _ => size,
        }
    }

    /// A value with one of the units that a parameter is likely to have.
    fn draw_blindly(&mut self, scene: Scene) -> f64 {
        let random = &mut self.random;
        let y = scene.problem.y[random.below(scene.problem.y.len())];
        let columns = if scene.variables.is_empty() { &scene.problem.model.parts[0].columns } else { scene.variables };
        let column = columns.get(random.below(columns.len())).filter(|column| !column.is_empty());
        let column = column.copied().unwrap_or(&[1.0]);
        let point = self.guide.point(0, random.uniform(), random);
        let place = entry_at(column, point, points(scene.problem, &scene.problem.model.parts[0]));
        let (low, high) = extent(column.iter().copied());
        let length = if high > low { (high - low) * random.size_between(NARROWEST, 1.0) } else { place };
        let spread = random.size_between(1.0 / NEAR_FACTOR, NEAR_FACTOR) * random.sign(NEGATIVE / 2.0);
        match random.below(16) {
            0..=2 => place,
            3..=5 => length * spread,
            6..=8 => spread / length,
            9 => spread * place * random.size_between(1.0, WIDE_FACTOR),
            10 => spread * TAU / length,
            11 => spread * y,
            12 => spread * y / length,
            _ => spread * random.size_between(1.0 / NEAR_FACTOR, NEAR_FACTOR),
        }
    }

    fn ends(&mut self, scene: Scene, rule: &Rule) -> [usize; 2] {
        let part = &scene.problem.model.parts[rule.part];
        let Some(index) = rule.column else { return [0, points(scene.problem, part) - 1] };
        if let Some((_, ends)) = self.ends.iter().find(|(key, _)| *key == (rule.part, index)) {
            return *ends;
        }
        let column = part.columns[index];
        let ends = <[f64; 2]>::from(extent(column.iter().copied()));
        let ends = ends.map(|end| column.iter().position(|&value| value == end).unwrap_or(0));
        let ends = ends.map(|entry| entry * points(scene.problem, part) / column.len().max(1));
        self.ends.push(((rule.part, index), ends));
        ends
    }

    /// The point of the draw's term first, then one near it, the two ends, and others at random.
    fn choose_points(&mut self, scene: Scene, k: usize, rule: &Rule) -> Points {
        let draw = &scene.plan.draws[k];
        let count = points(scene.problem, &scene.problem.model.parts[rule.part]);
        let anchor = match self.anchors[draw.term] {
            Some((part, point)) if part == rule.part && !(rule.goal == Goal::Place && draw.is_second_place) => point,
            _ => {
                let manner = self.random.uniform() * if self.is_modest { MODEST_MANNER } else { 1.0 };
                self.guide.point(rule.part, manner, &mut self.random)
            }
        };
        self.anchors[draw.term] = Some((rule.part, anchor));
        let [first, last] = self.ends(scene, rule);
        let mut chosen: Points = std::array::from_fn(|_| self.random.below(count));
        let near = if anchor + 2 < count { anchor + 2 } else { anchor.saturating_sub(2) };
        chosen[..4].copy_from_slice(&[anchor, near, first, last]);
        chosen
    }

    /// Gives the nodes that a rule reads their values at some points.
    fn evaluate(&mut self, scene: Scene, rule: &Rule, chosen: &Points, values: &[f64]) {
        let part = &scene.problem.model.parts[rule.part];
        let count = points(scene.problem, part);
        for &(id, leaf) in &rule.leaves {
            self.memory[id] = match leaf {
                Node::Constant(bits) => Line::splat(f64::from_bits(bits)),
                Node::Parameter(index) => Line::splat(values[part.parameters[index]]),
                Node::Column(index) => Line(chosen.map(|point| entry_at(part.columns[index], point, count))),
                Node::Apply(..) => unreachable!("an operation is no leaf"),
            };
        }
        rule.routine.run(scene.level, &mut self.memory, 0..1);
    }

    fn sum(&self, terms: &[Operand], lane: usize) -> f64 {
        terms.iter().map(|term| term.weight * self.memory[term.node].0[lane]).sum()
    }

    fn product(&self, factors: &[Operand], lane: usize) -> f64 {
        factors.iter().map(|factor| raise(self.memory[factor.node].0[lane], factor.weight)).product()
    }

    /// What is wanted at the end of some steps, if this is wanted at their beginning.
    fn invert(&self, steps: &[Step], lane: usize, wanted: f64) -> f64 {
        steps.iter().fold(wanted, |wanted, step| match step {
            Step::Factor { known, sign, power, .. } => raise(sign * wanted / self.product(known, lane), power.recip()),
            Step::Term { known, sign } => sign * (wanted - self.sum(known, lane)),
            Step::Base { exponent } => wanted.abs().powf(self.memory[*exponent].0[lane].recip()),
            Step::Exponent { base } => wanted.abs().ln() / self.memory[*base].0[lane].ln(),
            Step::Exp => wanted.abs().ln(),
            Step::Log(of_base) => (wanted * of_base).exp(),
        })
    }

    fn follow(&mut self, scene: Scene, k: usize, rule: &Rule, values: &[f64]) -> f64 {
        if rule.goal == Goal::Frequency && split_at_frequency(rule).is_some() {
            return self.draw_frequency(scene, k, rule, values);
        }
        let points = self.choose_points(scene, k, rule);
        self.evaluate(scene, rule, &points, values);
        let steps = &rule.route.steps[..];
        if rule.goal == Goal::Phase {
            let angle = self.random.between(-PI, PI);
            return self.invert(steps, 0, angle);
        }
        let (by_rows, rest) = steps.split_at(rule.route.by_rows.unwrap_or(steps.len()));
        let part = &scene.problem.model.parts[rule.part];
        let growth = if rule.goal == Goal::Growth { (self.spread() * self.random.sign(0.5)).exp() } else { 1.0 };
        let met: [f64; LINE] = std::array::from_fn(|lane| {
            let wanted = match rule.goal {
                Goal::Reading => scene.problem.y[part.row(points[lane])],
                _ if rule.reference.is_empty() => growth,
                _ => -self.sum(&rule.reference, lane),
            };
            self.invert(by_rows, lane, wanted)
        });
        let any = met[self.random.below(LINE)];
        let is_shifted = |step: &Step| matches!(step, Step::Term { known, .. } if !known.is_empty());
        let value = match rule.goal {
            Goal::Place => self.draw_place(&met, rule.reference.iter().all(|term| term.weight > 0.0)),
            Goal::Growth => any,
            Goal::Reading if by_rows.iter().any(is_shifted) => any,
            Goal::Reading => self.draw_size(&met) * any.signum(),
            _ => self.draw_size(&met),
        };
        self.invert(rest, 0, value)
    }

    fn spread(&mut self) -> f64 {
        self.random.size_between(1.0 / WIDE_FACTOR, WIDE_FACTOR)
    }

    fn draw_place(&mut self, met: &[f64; LINE], is_added: bool) -> f64 {
        let among = if is_added { AMONG.1 } else { AMONG.0 };
        let manner = if self.is_modest && !is_added { 0.0 } else { self.random.uniform() };
        let (low, high) = extent(*met);
        if manner < among {
            // Never quite at a point, where a derivative or a quotient may not exist.
            met[0] + (met[1] - met[0]) * self.random.between(-0.25, 0.25)
        } else if manner < among + BESIDE {
            let distance = (high - low) * self.random.size_between(NARROWEST, NEAR_FACTOR);
            if self.random.chance(0.5) { low - distance } else { high + distance }
        } else {
            self.draw_size(met)
        }
    }

    fn draw_size(&mut self, met: &[f64; LINE]) -> f64 {
        let (least, most) = extent(met.iter().map(|value| value.abs()).filter(|&size| size > 0.0));
        if self.is_modest {
            return self.random.size_between(least, most);
        }
        // Where a variable hardly changes, a function of it changes only if its argument is large.
        let sameness = if most > least { (most / (most - least)).min(WIDE_FACTOR.powi(2)) } else { 1.0 };
        let factor = if self.random.chance(WIDE) { WIDE_FACTOR * sameness } else { NEAR_FACTOR };
        self.random.size_between(least / factor, most * factor) * self.random.sign(NEGATIVE)
    }

    /// What a frequency multiplies at a point: the angle, if the factor that holds the parameter were 1.
    fn angle_of(&self, to_frequency: &[Step], known: &[Operand], lane: usize) -> f64 {
        self.product(known, lane) / self.invert(to_frequency, lane, 1.0)
    }

    fn draw_frequency(&mut self, scene: Scene, k: usize, rule: &Rule, values: &[f64]) -> f64 {
        let Some(Split { before, known, power, after }) = split_at_frequency(rule) else { return f64::NAN };
        let part = &scene.problem.model.parts[rule.part];
        self.guide.periodograms.resize_with(scene.plan.draws.len(), || None);
        let periodogram = self.guide.periodograms[k].take().unwrap_or_else(|| {
            let count = points(scene.problem, part);
            let mut along = Vec::with_capacity(count + LINE);
            for first in (0..count).step_by(LINE) {
                self.evaluate(scene, rule, &std::array::from_fn(|lane| (first + lane).min(count - 1)), values);
                along.extend((0..LINE).map(|lane| self.angle_of(before, known, lane)));
            }
            Periodogram::new(&along[..count], |point| self.guide.residual(part.row(point)))
        });
        let Periodogram { peaks, most_cycles } = &periodogram;
        let cycles = if !peaks.is_empty() && (self.is_modest || self.random.chance(PEAK)) {
            let rank = self.random.below(peaks.len()).min(self.random.below(peaks.len()));
            let rank = if self.random.chance(0.5) { 0 } else { rank };
            (peaks[rank] + self.random.between(-0.15, 0.15)).min(*most_cycles)
        } else {
            self.random.size_between(FEWEST_CYCLES, *most_cycles)
        };
        self.guide.periodograms[k] = Some(periodogram);
        let points = self.choose_points(scene, k, rule);
        self.evaluate(scene, rule, &points, values);
        let (low, high) = extent((0..LINE).map(|lane| self.angle_of(before, known, lane)));
        let sign = if self.is_modest { 1.0 } else { self.random.sign(NEGATIVE / 2.0) };
        self.invert(after, 0, sign * raise(TAU * cycles / (high - low), power.recip()))
    }

    /// The change of a phase that turns its wave by one cycle.
    pub fn period(&mut self, scene: Scene, rule: &Rule, values: &[f64]) -> f64 {
        self.evaluate(scene, rule, &[0; LINE], values);
        (self.invert(&rule.route.steps, 0, TAU) - self.invert(&rule.route.steps, 0, 0.0)).abs()
    }
}

/// A route about the product in which a frequency meets its variable.
pub(super) struct Split<'a> {
    before: &'a [Step],
    known: &'a [Operand],
    /// Negative for a period.
    pub power: f64,
    after: &'a [Step],
}

pub(super) fn split_at_frequency(rule: &Rule) -> Option<Split<'_>> {
    let steps = &rule.route.steps;
    steps.iter().enumerate().find_map(|(at, step)| match step {
        Step::Factor { known, power, leaves_data: true, .. } => {
            Some(Split { before: &steps[..at], known, power: *power, after: &steps[at + 1..] })
        }
        _ => None,
    })
}
