//! A beam search for fewer digits than sequential rounding finds.
//!
//! Sequential rounding is a greedy path on a lattice. This takes the parameters in the same order, but tries each at
//! three places and on both sides, and keeps the partial results of lowest χ² for every total of digits.

use super::elimination::Elimination;
use super::{Decimal, Rounded, Task};
use crate::Result;

/// The beam is as wide as this much work on the parameters' values allows, within limits.
const BEAM_WORK: usize = 4_000_000;
const NARROWEST_BEAM: usize = 2;
const WIDEST_BEAM: usize = 400;
/// How many results the model itself judges: of each total of digits, and in all.
const CHECKED_PER_LENGTH: usize = 20;
const CHECKED: usize = 200;
/// Doubles hold every whole number below this exactly.
const LARGEST_MANTISSA: f64 = 1e15;

/// The rounding of one parameter, on top of choices for those before it.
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
    let size = task.solution.values.len();
    let width = (BEAM_WORK / (size * size).max(1)).clamp(NARROWEST_BEAM, WIDEST_BEAM);
    let mut elimination = Elimination::new(task.solution);
    let root = Choice { digits: 0, chi2: elimination.chi2, parent: 0, decimal: Decimal::shortest(0.0), change: 0.0 };
    let mut levels = vec![vec![root]];
    // For each partial result of the last level, every parameter's best value.
    let mut values = elimination.values.clone();
    for &(parameter, greedy) in &baseline.steps {
        task.context.watch.check()?;
        let response = elimination.fix(parameter, elimination.values[parameter]);
        let bounds = task.bounds(parameter);
        let mut choices = Vec::new();
        for exponent in greedy.exponent - 1..=greedy.exponent + 1 {
            let unit = Decimal { mantissa: 1, exponent }.value();
            for (parent, before) in levels[levels.len() - 1].iter().enumerate() {
                let value = values[parent * size + parameter];
                let below = (value / unit).floor();
                for multiple in [below, below + 1.0].into_iter().filter(|multiple| multiple.abs() < LARGEST_MANTISSA) {
                    #[allow(clippy::cast_possible_truncation)]
                    let decimal = Decimal { mantissa: multiple as i64, exponent };
                    let change = multiple * unit - value;
                    let chi2 = before.chi2 + (change / response.deviation).powi(2);
                    let repeats_a_coarser_one = exponent <= greedy.exponent && decimal.mantissa % 10 == 0;
                    if chi2 <= limit && !repeats_a_coarser_one && bounds.contains(&(multiple * unit)) {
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
    verify(task, limit, baseline, &levels)
}

/// The linearisation may mislead, so the model itself judges the best few results of each length.
fn verify(task: &Task, limit: f64, baseline: Rounded, levels: &[Vec<Choice>]) -> Result<Rounded> {
    let finals = &levels[levels.len() - 1];
    let shorter: Vec<usize> = (0..finals.len()).take_while(|&k| finals[k].digits < baseline.digits()).collect();
    let by_length = shorter.chunk_by(|&a, &b| finals[a].digits == finals[b].digits);
    for mut index in by_length.flat_map(|same| same.iter().take(CHECKED_PER_LENGTH)).take(CHECKED).copied() {
        let mut steps = baseline.steps.clone();
        for ((_, decimal), level) in steps.iter_mut().zip(&levels[1..]).rev() {
            *decimal = level[index].decimal;
            index = level[index].parent;
        }
        let inside = |&(j, decimal): &(usize, Decimal)| {
            Decimal::within(decimal.value(), decimal.exponent, &task.bounds(j)) == decimal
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rounding::tests::{least_chi2, line_chi2, round_line};
    use crate::rounding::{Method, Order};

    #[test]
    fn the_search_saves_digits_within_the_limit_on_chi2() {
        let greedy = round_line(Method::Sequential(Order::Uncertainty), Some(0.5));
        let shortest = round_line(Method::Shortest, Some(0.5));
        assert!(shortest.digits() < greedy.digits());
        let value =
            |j: usize| shortest.steps.iter().find(|step| step.0 == j).map(|step| Decimal::value(step.1)).unwrap();
        assert!(line_chi2(value(0), value(1)) <= least_chi2() * 1.5 * 1.5);
    }
}
