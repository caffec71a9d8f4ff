//! A problem with errors in x, as the ordinary problem that it is at given parameters.

use super::errors_in_x::{CompiledCurve, Curve, Points, Projection};
use super::{Evaluator, Run};
use crate::problem::{Bounds, Callback, ErrorsInX, Model, Part, Source, Whitening};
use crate::vector::Line;
use crate::{Context, Options, Problem, Result};

#[derive(Default)]
pub(super) struct EffectiveData {
    /// For each part of the model.
    projections: Vec<Projection>,
    curves: Vec<Option<CompiledCurve>>,
    y: Vec<f64>,
    sigma: Vec<f64>,
}

impl EffectiveData {
    /// Calls `work` on the problem whose points have been moved to the curve at `values`.
    pub fn with<T>(&mut self, run: Run, values: &[f64], work: impl FnOnce(&Problem) -> Result<T>) -> Result<T> {
        self.project(run, values)?;
        let mut model = run.problem.model.clone();
        for (part, projection) in model.parts.iter_mut().zip(&self.projections) {
            for (moving, moved) in part.moving.iter().zip(&projection.x) {
                part.columns[moving.column] = moved;
            }
        }
        let whitening = Whitening::Independent(&self.sigma);
        work(&Problem { model: &model, y: &self.y, whitening, errors_in_x: ErrorsInX::default(), ..*run.problem })
    }

    fn project(&mut self, run: Run, values: &[f64]) -> Result<()> {
        let Run { problem, options, context } = run;
        let Whitening::Independent(sigma) = problem.whitening else { unreachable!("the problem has been checked") };
        let parts = &problem.model.parts;
        self.projections.resize_with(parts.len(), Projection::default);
        self.curves.resize_with(parts.len(), || None);
        self.y.resize(problem.y.len(), 0.0);
        self.sigma.resize(problem.y.len(), 0.0);
        for ((part, projection), compiled) in parts.iter().zip(&mut self.projections).zip(&mut self.curves) {
            let count = part.count(problem.y.len());
            let own_rows = |all| part.own_rows(all);
            let sigma_x: Vec<_> =
                part.moving.iter().map(|each| own_rows(problem.errors_in_x.deviations[each.variable])).collect();
            let points = Points {
                x: &part.moving.iter().map(|each| part.columns[each.column]).collect::<Vec<_>>(),
                sigma_x: &sigma_x.iter().map(|each| &each[..]).collect::<Vec<_>>(),
                y: &own_rows(problem.y),
                sigma: &own_rows(sigma),
            };
            let seeks_nearest = !problem.errors_in_x.stays_on_branch;
            projection.set_precision(options);
            match part.source {
                Source::Compiled(expression) => {
                    let new_curve = || CompiledCurve::new(expression, part.moving, context.level, count);
                    let parameter = |k: usize| Line::splat(values[part.parameters[k]]);
                    let mut curve = compiled.get_or_insert_with(new_curve).at(parameter, &part.columns);
                    projection.run(&points, &mut curve, seeks_nearest)?;
                }
                Source::Staged(_) => {
                    return Err(crate::Error::Invalid("errors in x need a model whose points stand apart".into()));
                }
                Source::Callback(callback) => {
                    let mut curve = CalledCurve::new(callback, part, &points, values, context);
                    projection.run(&points, &mut curve, seeks_nearest)?;
                }
            }
            for own in 0..count {
                self.y[part.row(own)] = projection.y[own];
                self.sigma[part.row(own)] = projection.sigma[own];
            }
        }
        Ok(())
    }
}

/// For each variable with errors, what to add to each observed x for its best estimate.
pub fn corrections_in_x(problem: &Problem, values: &[f64], context: &Context) -> Result<Vec<Vec<f64>>> {
    problem.check(values)?;
    let mut corrections = vec![vec![0.0; problem.y.len()]; problem.errors_in_x.deviations.len()];
    if corrections.is_empty() {
        return Ok(corrections);
    }
    let mut effective = EffectiveData::default();
    effective.project(Run { problem, options: &Options::default(), context }, values)?;
    for (part, projection) in problem.model.parts.iter().zip(&effective.projections) {
        for (moving, moved) in part.moving.iter().zip(&projection.x) {
            for (own, (moved, observed)) in moved.iter().zip(part.columns[moving.column]).enumerate() {
                corrections[moving.variable][part.row(own)] = moved - observed;
            }
        }
    }
    Ok(corrections)
}

/// A callback's slopes come from differences by an offset, which moves all of a variable's points at once.
struct CalledCurve<'a> {
    callback: &'a dyn Callback,
    part: &'a Part<'a>,
    parameters: Vec<f64>,
    /// How far each point moves for an offset of one: its error, unless that is beyond the whole range of x.
    units: Vec<Vec<f64>>,
    evaluator: Option<Evaluator>,
    context: &'a Context<'a>,
}

impl<'a> CalledCurve<'a> {
    fn new(callback: &'a dyn Callback, part: &'a Part, points: &Points, values: &[f64], context: &'a Context) -> Self {
        let unit = |(x, sigma_x): (&&[f64], &&[f64])| {
            let range = x.iter().copied().fold(f64::MIN, f64::max) - x.iter().copied().fold(f64::MAX, f64::min);
            sigma_x.iter().map(|&sigma| if range > 0.0 { sigma.min(range) } else { sigma }).collect()
        };
        let parameters = part.parameters.iter().map(|&j| values[j]).collect();
        let units = points.x.iter().zip(points.sigma_x).map(unit).collect();
        Self { callback, part, parameters, units, evaluator: None, context }
    }
}

impl Callback for CalledCurve<'_> {
    fn values(&self, offsets: &[f64], x: &[&[f64]], out: &mut [f64]) -> Result<()> {
        let shift = |v: usize| x[v].iter().zip(&self.units[v]).map(|(x, unit)| x + offsets[v] * unit).collect();
        let shifted: Vec<Vec<f64>> = (0..offsets.len()).map(shift).collect();
        let mut columns = self.part.columns.clone();
        for (moving, shifted) in self.part.moving.iter().zip(&shifted) {
            columns[moving.column] = shifted;
        }
        self.callback.values(&self.parameters, &columns, out)
    }
}

impl Curve for CalledCurve<'_> {
    fn evaluate(&mut self, x: &[Vec<f64>], out: &mut [f64]) -> Result<()> {
        let count = out.len() / (x.len() + 1);
        let offsets: Vec<usize> = (0..x.len()).collect();
        let evaluator = self.evaluator.take();
        let columns = x.iter().map(Vec::as_slice).collect();
        let part =
            Part { source: Source::Callback(self), columns, moving: &[], parameters: offsets.clone(), rows: None };
        let model = Model::new(vec![part], count, x.len())?;
        let mut evaluator = evaluator.map_or_else(|| Evaluator::new(&model, &offsets, self.context), Ok)?;
        let table = evaluator.run(&model, &vec![0.0; x.len()], Bounds::default(), self.context)?;
        self.evaluator = Some(evaluator);
        out.copy_from_slice(table.as_slice());
        out.iter_mut().zip(self.units.iter().flatten()).for_each(|(slope, unit)| *slope /= unit);
        Ok(())
    }
}
