//! The highest maximum of the likelihood of series.
//!
//! The series' means, their slopes and the points within them each say something about the parameters. Where they
//! disagree there can be a maximum for each, which trusts it and takes the others for large errors.

use super::likelihood::{Likelihood, SearchSpace};
use super::newton::{Criterion, Minimum, descend};
use super::series::{SHIFT, Series, TILT};
use crate::{Error, Result};

/// With this many series or fewer, there may be several maxima whatever the residuals look like.
const FEW_SERIES: usize = 12;
/// With more, other values of the parameters must be able to remove this part of some variance's residuals. Half is
/// where the logarithm of their sum of squares stops being convex.
const NOTABLE_SHARE: f64 = 0.3;
/// And that part must be worth this many degrees of freedom, which chance seldom gives.
const NOTABLE_DOF: f64 = 8.0;
/// This many times its offset, a shift or tilt leaves its rows no say in the parameters.
const DISTRUSTED: f64 = 1e6;
/// Newton's tolerance on a trial, which only has to show where it leads.
const TRIAL_TOLERANCE: f64 = 1e-4;
/// A trial must lower −2 ln L by this much to be another maximum.
const HIGHER: f64 = 1e-5;
const MOST_SWEEPS: usize = 5;

/// Whether there may be a maximum other than this one.
pub(super) fn may_have_rival(series: &Series, minimum: &Minimum, space: &SearchSpace) -> bool {
    if series.groups.iter().map(|group| group.members.len()).sum::<usize>() <= FEW_SERIES {
        return true;
    }
    let traces = minimum.evaluation.traces();
    (0..traces.len()).filter(|&p| space.active[p]).any(|p| {
        let dof = traces[p] * (minimum.variances[p] + space.offset[p]);
        dof > NOTABLE_DOF && minimum.evaluation.explicable_share(p) > NOTABLE_SHARE.max(NOTABLE_DOF / dof)
    })
}

/// A start: shifts and tilts that begin at zero, and those that begin with no weight.
#[derive(Default)]
struct Trial {
    trusted: Vec<usize>,
    distrusted: Vec<usize>,
}

/// The trials treat all variances of a kind alike, so that their order cannot matter.
fn trials(series: &Series, space: &SearchSpace) -> Vec<Trial> {
    let kinds = [SHIFT, TILT].map(|kind| {
        let mut variances: Vec<usize> = series.groups.iter().filter_map(|group| group.errors[kind].variance).collect();
        variances.retain(|&p| space.active[p]);
        variances.sort_unstable();
        variances.dedup();
        variances
    });
    let [shifts, tilts] = &kinds;
    let mut trials = vec![
        Trial { distrusted: kinds.concat(), ..Trial::default() },
        Trial { trusted: kinds.concat(), ..Trial::default() },
    ];
    if !shifts.is_empty() && !tilts.is_empty() {
        trials.push(Trial { trusted: shifts.clone(), distrusted: tilts.clone() });
        trials.push(Trial { trusted: tilts.clone(), distrusted: shifts.clone() });
    }
    for kind in kinds.iter().filter(|kind| (2..=FEW_SERIES).contains(&kind.len())) {
        for &p in kind {
            trials.push(Trial { trusted: vec![p], distrusted: kind.iter().copied().filter(|&q| q != p).collect() });
            trials
                .push(Trial { trusted: vec![p], distrusted: kinds.concat().into_iter().filter(|&q| q != p).collect() });
        }
    }
    trials
}

/// The maximum that a trial leads to. Variances that it does not name start as in `space`.
fn follow<'a>(
    trial: &Trial,
    likelihood: &'a dyn Likelihood,
    mut space: SearchSpace,
    criterion: Criterion,
) -> Result<Minimum<'a>> {
    trial.trusted.iter().for_each(|&p| space.start[p] = 0.0);
    trial.distrusted.iter().for_each(|&p| space.start[p] = DISTRUSTED * (space.start[p] + space.offset[p]));
    if !trial.distrusted.is_empty()
        && let Some(evaluation) = likelihood.at(&space.start, true)?
    {
        // Each comes down in one step to the size of the residuals that are left when it has no say.
        let (traces, quadratics) = (evaluation.traces(), evaluation.quadratics());
        for &p in trial.distrusted.iter().filter(|&&p| traces[p] > 0.0) {
            space.start[p] = (space.start[p] * quadratics[p] / traces[p]).max(space.offset[p]);
        }
    }
    if !trial.trusted.is_empty() {
        let mut held = space.clone();
        trial.trusted.iter().for_each(|&p| held.active[p] = false);
        space.start = descend(likelihood, &held, criterion, TRIAL_TOLERANCE)?.variances;
    }
    descend(likelihood, &space, criterion, TRIAL_TOLERANCE)
}

/// The variances near a maximum that is higher than the one `found`, if any is found that `is_usable`.
pub(super) fn higher_maximum(
    series: &Series,
    likelihood: &dyn Likelihood,
    found: &Minimum,
    is_usable: impl Fn(&[f64]) -> bool,
) -> Result<Option<Vec<f64>>> {
    let criterion = series.criterion();
    let mut space = likelihood.search_space(None);
    let trials = trials(series, &space);
    let leaves_some_unnamed = |trial: &Trial| trial.trusted.len() + trial.distrusted.len() < trials[0].distrusted.len();
    let mut highest = None;
    let mut least_value = found.value;
    for sweep in 0..MOST_SWEEPS {
        // A scatter starts afresh, since at another maximum it may have taken up a shift or a tilt.
        let errors = highest.as_ref().unwrap_or(&found.variances);
        trials[0].distrusted.iter().for_each(|&p| space.start[p] = errors[p]);
        let before = least_value;
        for trial in trials.iter().filter(|trial| sweep == 0 || leaves_some_unnamed(trial)) {
            match follow(trial, likelihood, space.clone(), criterion) {
                Ok(other) if other.value < least_value.min(before - HIGHER) && is_usable(&other.variances) => {
                    least_value = other.value;
                    highest = Some(other.variances);
                }
                Ok(_) | Err(Error::NoSolution { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        if least_value == before {
            break;
        }
    }
    Ok(highest)
}
