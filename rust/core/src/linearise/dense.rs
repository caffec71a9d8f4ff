//! The linearisation in which every row may touch every parameter: one triangle.

use super::jacobian::EXACT_RANK_THRESHOLD;
use super::lanes::Lane;
use super::rows::Rows;
use super::shared_start::SharedStart;
use super::totals::{Residuals, Totals};
use super::{Lineariser, Run, Wanted};
use crate::error::check_size;
use crate::expression::MAX_PARAMETERS;
use crate::inference::CovarianceFactor;
use crate::linalg::{ExactGradient, Products, Reflections, Sink, Triangle};
use crate::problem::{Priors, Squares, Whitening};
use crate::vector::Blocks;
use crate::{Context, Problem, Result};

/// With no more points than this, compiling a program without derivatives would cost more than it saves in one fit.
const FEW_POINTS: usize = 2048;

/// Where the next linearisation has been prepared.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Prepared {
    Nowhere,
    InLane,
    AtSharedStart,
}

pub(crate) struct Dense<'a> {
    rows: Rows,
    /// In a batch, the lane in which the normal equations are summed.
    lane: Option<Lane<'a>>,
    shared_start: Option<Box<SharedStart>>,
    /// Whether the next linearisation is the first of a fit that may share it.
    is_at_start: bool,
    prepared: Prepared,
    products: Totals<Products>,
    reflections: Totals<Reflections>,
    exact: Totals<ExactGradient>,
    blocks: Blocks,
    /// Rows without derivatives, for χ² and for the residuals. They are made on first use.
    for_chi2: Option<Box<(Rows, Totals<Products>)>>,
    for_residuals: Option<Box<(Rows, Totals<Residuals>)>>,
}

impl<'a> Dense<'a> {
    pub fn new(problem: &Problem, free: Vec<usize>, lane: Option<Lane<'a>>, context: &Context) -> Result<Self> {
        check_size("the number of parameters that are solved for together", free.len(), MAX_PARAMETERS)?;
        let width = free.len() + 1;
        Ok(Self {
            products: Totals::new(Products::new(context.level, width), width),
            reflections: Totals::new(Reflections::new(context.level, width), width),
            exact: Totals::new(ExactGradient::new(context.level, free.len()), width),
            rows: Rows::new(problem, free, context)?,
            lane,
            shared_start: None,
            is_at_start: false,
            prepared: Prepared::Nowhere,
            blocks: Blocks::default(),
            for_chi2: None,
            for_residuals: None,
        })
    }

    /// To be called before each fit of a batch in which only y differs from fit to fit.
    pub fn share_start(&mut self) {
        self.is_at_start = self.rows.is_streamed();
    }

    /// Returns whether the shared start serves this request.
    fn measure_at_start(&mut self, run: Run, values: &[f64], wanted: Wanted) -> bool {
        if !SharedStart::serves(run.problem, self.rows.free.len()) {
            return false;
        }
        if !self.shared_start.as_ref().is_some_and(|start| start.is_for(run.problem, values)) {
            // The ordinary way meets any error again, and reports it.
            let start = SharedStart::new(run, values, &self.rows.free, wanted, EXACT_RANK_THRESHOLD);
            self.shared_start = start.ok().map(Box::new);
        }
        self.shared_start.as_mut().is_some_and(|start| start.measure(run.problem.y))
    }

    /// `lane` is where they have been summed already, if anywhere.
    fn sum_products(&mut self, run: Run, values: &[f64], lane: Option<Lane>) -> Result<()> {
        if let Some(lane) = lane {
            lane.products(&mut self.products);
        }
        if lane.is_none() || !self.products.is_finite() {
            self.rows.feed(run, values, &mut self.products)?;
        }
        add_priors(run.problem, values, &self.rows.free, &mut self.blocks, &mut self.products);
        Ok(())
    }

    /// Linearises from the start, or from the sums in a `lane`.
    fn reduce(
        &mut self,
        run: Run,
        values: &[f64],
        wanted: Wanted,
        lane: Option<Lane>,
        out: &mut Triangle,
    ) -> Result<bool> {
        out.chi2 = f64::INFINITY;
        // A callback's derivatives cost many calls, so χ² is asked for first.
        if wanted.ceiling.is_finite() && run.problem.model.has_callback() {
            let chi2 = self.chi2(run, values)?;
            if chi2.is_nan() || chi2 > wanted.ceiling {
                out.chi2 = chi2.min(f64::INFINITY);
                return Ok(false);
            }
        }
        if wanted.normal_equations {
            self.sum_products(run, values, lane)?;
            if !self.products.is_finite() {
                return Ok(false);
            }
            if let Some(movable) = wanted.movable {
                self.products.sink.hold(|j| !movable[j]);
            }
            out.rank_threshold = self.rows.rank_threshold();
            out.factor(&self.products.sink, run.context.watch);
            out.chi2 = self.products.cost.unwrap_or(out.chi2);
            if out.is_well_conditioned || out.chi2 > wanted.ceiling {
                return Ok(out.chi2 <= wanted.ceiling);
            }
            out.chi2 = f64::INFINITY;
        }
        self.rows.feed(run, values, &mut self.reflections)?;
        add_priors(run.problem, values, &self.rows.free, &mut self.blocks, &mut self.reflections);
        if !self.reflections.is_finite() {
            return Ok(false);
        }
        out.rank_threshold = self.rows.rank_threshold();
        out.adopt(&self.reflections.sink);
        out.chi2 = self.reflections.cost.unwrap_or(out.chi2);
        // A derivative may be skipped at a point or two, but a parameter must be left some.
        if self.reflections.has_skipped && out.norms.contains(&0.0) {
            out.chi2 = f64::INFINITY;
            return Ok(false);
        }
        Ok(out.chi2 <= wanted.ceiling)
    }
}

#[inline]
fn add_priors<K: Sink>(problem: &Problem, values: &[f64], free: &[usize], blocks: &mut Blocks, totals: &mut Totals<K>) {
    let priors = problem.priors;
    if priors.count() == 0 {
        return;
    }
    let scale = problem.scales.of_priors();
    let fill = |column: usize, first: usize, out: &mut [f64]| {
        out.iter_mut().zip(first..).for_each(|(out, prior)| *out = scale * priors.entry(prior, column, values, free));
    };
    blocks.each((priors.count(), free.len() + 1), fill, |block| totals.absorb(block));
    if let Some(cost) = &mut totals.cost {
        *cost += scale * scale * priors.chi2(values);
    }
}

impl Lineariser for Dense<'_> {
    type Linearisation = Triangle;
    type Covariance = CovarianceFactor;

    fn allocate(&self) -> Triangle {
        Triangle::new(self.rows.free.len())
    }

    fn replace_at_start(&mut self, is_at_start: bool) -> bool {
        std::mem::replace(&mut self.is_at_start, is_at_start)
    }

    #[inline]
    fn begin(&mut self, problem: &Problem) {
        self.rows.forget_data();
        self.for_chi2.iter_mut().for_each(|made| made.0.forget_data());
        self.for_residuals.iter_mut().for_each(|made| made.0.forget_data());
        if let Some(lane) = self.lane {
            lane.load(problem);
        }
    }

    #[inline]
    fn submit(&mut self, run: Run, values: &[f64], wanted: Wanted) -> bool {
        let may_branch = run.problem.has_errors_in_x() && !run.problem.errors_in_x.stays_on_branch;
        let is_at_start = std::mem::take(&mut self.is_at_start);
        self.prepared = if !wanted.normal_equations {
            Prepared::Nowhere
        } else if is_at_start && self.measure_at_start(run, values, wanted) {
            Prepared::AtSharedStart
        } else if let Some(lane) = self.lane.filter(|_| !self.rows.needs_strict_math && !may_branch) {
            lane.submit(values, run.problem.scales.of_loss());
            Prepared::InLane
        } else {
            Prepared::Nowhere
        };
        self.prepared == Prepared::InLane
    }

    #[inline]
    fn linearise(&mut self, run: Run, values: &[f64], wanted: Wanted, out: &mut Triangle) -> Result<bool> {
        let prepared = std::mem::replace(&mut self.prepared, Prepared::Nowhere);
        if let (Prepared::AtSharedStart, Some(start)) = (prepared, &self.shared_start) {
            start.write(out);
            return Ok(out.chi2 <= wanted.ceiling);
        }
        let lane = self.lane.filter(|_| prepared == Prepared::InLane);
        let is_whole = wanted.movable.is_none() && run.problem.priors.count() == 0;
        if is_whole && lane.is_some_and(|lane| lane.triangle(out)) {
            out.rank_threshold = EXACT_RANK_THRESHOLD;
            return Ok(out.chi2 <= wanted.ceiling);
        }
        self.reduce(run, values, wanted, lane, out)
    }

    fn chi2(&mut self, run: Run, values: &[f64]) -> Result<f64> {
        let Run { problem, context, .. } = run;
        let is_small = self.lane.is_none() && self.rows.is_streamed() && problem.y.len() <= FEW_POINTS;
        let (rows, totals) = if is_small || self.rows.free.is_empty() {
            (&mut self.rows, &mut self.products)
        } else {
            let made = match &mut self.for_chi2 {
                Some(made) => made,
                absent => {
                    let totals = Totals::new(Products::new(context.level, 1), 1);
                    absent.insert(Box::new((Rows::new(problem, Vec::new(), context)?, totals)))
                }
            };
            (&mut made.0, &mut made.1)
        };
        rows.feed(run, values, totals)?;
        add_priors(problem, values, &rows.free, &mut self.blocks, totals);
        Ok(totals.cost.unwrap_or(totals.sink.chi2()))
    }

    fn residuals(&mut self, run: Run, values: &[f64], out: &mut Vec<f64>) -> Result<()> {
        let problem = &Problem { objective: &Squares, priors: Priors::default(), ..*run.problem };
        let made = match &mut self.for_residuals {
            Some(made) => made,
            absent => {
                let totals = Totals::new(Residuals::default(), 1);
                absent.insert(Box::new((Rows::new(problem, Vec::new(), run.context)?, totals)))
            }
        };
        let (rows, totals) = &mut **made;
        rows.feed(Run { problem, ..run }, values, totals)?;
        std::mem::swap(out, &mut totals.sink.0);
        if let (1.., Whitening::Independent(sigma)) = (problem.missing, problem.whitening) {
            let mut sigma = sigma.iter();
            out.retain(|_| sigma.next().is_some_and(|sigma| sigma.is_finite()));
        }
        Ok(())
    }

    fn exact_gradient(&mut self, run: Run, values: &[f64], step: &[f64], gradient: &mut [f64]) -> Result<f64> {
        self.exact.sink.at.copy_from_slice(step);
        self.rows.feed(run, values, &mut self.exact)?;
        add_priors(run.problem, values, &self.rows.free, &mut self.blocks, &mut self.exact);
        for (k, entry) in gradient.iter_mut().enumerate() {
            *entry = self.exact.sink.gradient(k);
        }
        Ok(if self.exact.sink.is_finite() { self.exact.sink.chi2() } else { f64::INFINITY })
    }

    fn measure_noise(&mut self, run: Run, values: &[f64]) -> Result<f64> {
        self.rows.measure_noise(run.problem, values)
    }
}
