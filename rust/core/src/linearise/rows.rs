//! The whitened rows [J r] of one problem, whatever its model and its noise.

use super::Run;
use super::effective::EffectiveData;
use super::jacobian::EXACT_RANK_THRESHOLD;
use super::stored::Stored;
use super::streamed::Streamed;
use super::totals::Totals;
use crate::linalg::Sink;
use crate::problem::Whitening;
use crate::{Context, Problem, Result};

#[allow(clippy::large_enum_variant)]
enum Route {
    Streamed(Streamed),
    Stored(Stored),
}

impl Route {
    fn forget_data(&mut self) {
        match self {
            Route::Streamed(streamed) => streamed.forget_data(),
            Route::Stored(stored) => stored.forget_data(),
        }
    }
}

pub(super) struct Rows {
    pub free: Vec<usize>,
    route: Route,
    effective: Option<Box<EffectiveData>>,
    /// Set once fast math has given NaN where strict math does not.
    pub needs_strict_math: bool,
}

impl Rows {
    pub fn new(problem: &Problem, free: Vec<usize>, context: &Context) -> Result<Self> {
        let route = match (problem.model.single(), problem.whitening) {
            (Some(_), Whitening::Equal | Whitening::Independent(_)) => Route::Streamed(Streamed::default()),
            _ => Route::Stored(Stored::new(problem, &free, context)?),
        };
        Ok(Self { free, route, effective: None, needs_strict_math: false })
    }

    pub fn forget_data(&mut self) {
        self.needs_strict_math = false;
        self.route.forget_data();
    }

    pub fn is_streamed(&self) -> bool {
        matches!(self.route, Route::Streamed(_))
    }

    /// The relative error of the Jacobian, with a margin: columns closer than this cannot be told apart.
    #[inline]
    pub fn rank_threshold(&self) -> f64 {
        match &self.route {
            Route::Streamed(_) => EXACT_RANK_THRESHOLD,
            Route::Stored(stored) => stored.evaluator.rank_threshold(),
        }
    }

    pub fn measure_noise(&mut self, problem: &Problem, values: &[f64]) -> Result<f64> {
        match &mut self.route {
            Route::Streamed(_) => Ok(f64::EPSILON),
            Route::Stored(stored) => stored.evaluator.measure_noise(problem.model, values, problem.bounds),
        }
    }

    /// Fills `totals` with the rows of the readings at `values`.
    #[inline]
    pub fn feed<K: Sink>(&mut self, run: Run, values: &[f64], totals: &mut Totals<K>) -> Result<()> {
        let Self { free, route, effective, needs_strict_math } = self;
        let Run { problem, context, .. } = run;
        let mut feed = |route: &mut Route, problem: &Problem| {
            let mut is_strict = *needs_strict_math;
            loop {
                totals.clear();
                totals.skips_singular = is_strict && problem.model.is_piecewise();
                match route {
                    Route::Streamed(streamed) => streamed.feed(problem, values, free, is_strict, totals, context)?,
                    Route::Stored(stored) => stored.feed(problem, values, totals, context)?,
                }
                let is_finite = totals.is_finite();
                if is_finite || is_strict {
                    *needs_strict_math |= is_strict && is_finite;
                    totals.skips_singular = false;
                    return Ok(());
                }
                is_strict = true;
            }
        };
        if !problem.has_errors_in_x() {
            return feed(route, problem);
        }
        route.forget_data();
        effective.get_or_insert_default().with(run, values, |problem| feed(route, problem))
    }
}
