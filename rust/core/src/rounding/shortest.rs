//! A beam search for fewer digits than sequential rounding finds.
//!
//! Sequential rounding is a greedy walk on a lattice. This takes the parameters in the same order, but tries each at
//! three places and on both sides, and keeps the partial results of lowest χ² for every total of digits.

use super::walk::Walk;
use super::{Decimal, Rounded, Task};
use crate::Result;

#[derive(Clone, Copy)]
struct Choice {
    digits: u32,
    chi2: f64,
    /// Its place among the choices for the parameter before.
    parent: usize,
    decimal: Decimal,
    change: f64,
}

/// The result with the fewest digits whose χ² is within `limit`, or `baseline` if the model bears none out.
pub(super) fn search(task: &Task, limit: f64, baseline: Rounded) -> Result<Rounded> {
    const CHECKED: usize = 200;
    let size = task.solution.values.len();
    let width = (4_000_000 / (size * size).max(1)).clamp(2, 400);
    let mut walk = Walk::new(task.solution);
    let root = Choice { digits: 0, chi2: walk.chi2, parent: 0, decimal: Decimal::shortest(0.0), change: 0.0 };
    // For each partial result of the last level, every parameter's best value.
    let (mut levels, mut values) = (vec![vec![root]], walk.values.clone());
    for &(parameter, greedy) in &baseline.steps {
        task.context.watch.check()?;
        let response = walk.fix(parameter, walk.values[parameter]);
        let (lower, upper) = task.problem.bounds.of(parameter);
        let mut choices = Vec::new();
        for exponent in greedy.exponent - 1..=greedy.exponent + 1 {
            let unit = Decimal { mantissa: 1, exponent }.value();
            for (parent, before) in levels[levels.len() - 1].iter().enumerate() {
                let value = values[parent * size + parameter];
                let below = (value / unit).floor();
                for multiple in [below, below + 1.0].into_iter().filter(|multiple| multiple.abs() < 1e15) {
                    #[allow(clippy::cast_possible_truncation)]
                    let decimal = Decimal { mantissa: multiple as i64, exponent };
                    let change = multiple * unit - value;
                    let chi2 = before.chi2 + (change / response.deviation).powi(2);
                    let repeats_a_coarser_one = exponent <= greedy.exponent && decimal.mantissa % 10 == 0;
                    if chi2 <= limit && !repeats_a_coarser_one && (lower..=upper).contains(&(multiple * unit)) {
                        choices.push(Choice {
                            digits: before.digits + decimal.digits(),
                            chi2,
                            parent,
                            decimal,
                            change,
                        });
                    }
                }
            }
        }
        choices.sort_unstable_by(|a, b| a.digits.cmp(&b.digits).then(a.chi2.total_cmp(&b.chi2)));
        let kept: Vec<Choice> =
            choices.chunk_by(|a, b| a.digits == b.digits).flat_map(|same| same.iter().take(width)).copied().collect();
        let mut next = Vec::with_capacity(kept.len() * size);
        for choice in &kept {
            let first = next.len();
            next.extend_from_slice(&values[choice.parent * size..][..size]);
            response.slopes.iter().for_each(|&(j, slope)| next[first + j] += slope * choice.change);
        }
        values = next;
        levels.push(kept);
    }
    let finals =
        levels[levels.len() - 1].iter().enumerate().take_while(|(_, choice)| choice.digits < baseline.digits());
    let finals: Vec<_> = finals.collect();
    // The linearisation may mislead, so the model itself judges the best few of each length.
    for &(mut index, _) in
        finals.chunk_by(|a, b| a.1.digits == b.1.digits).flat_map(|same| same.iter().take(20)).take(CHECKED)
    {
        let mut steps = baseline.steps.clone();
        for (step, level) in steps.iter_mut().zip(&levels[1..]).rev() {
            (step.1, index) = (level[index].decimal, level[index].parent);
        }
        let inside = |&(j, decimal): &(usize, Decimal)| {
            Decimal::within(decimal.value(), decimal.exponent, task.problem.bounds.of(j)) == decimal
        };
        if steps.iter().all(inside) {
            let found = task.measure(steps, baseline.iterations)?;
            if found.chi2 <= limit {
                return Ok(found);
            }
        }
    }
    Ok(baseline)
}
