//! One group as a problem of its own, which the dense lineariser then serves with every kind of model and noise.

use super::layout::{Layout, Role, Slots};
use crate::linearise::{Dense, Lineariser, Run};
use crate::problem::{Bounds, ErrorsInX, Priors, Source, Whitening};
use crate::{Problem, Result};

/// The whole problem at some values, as the groups see it.
pub(super) struct Whole<'a> {
    pub layout: &'a Layout,
    pub run: Run<'a>,
    pub values: &'a [f64],
    /// The priors on local parameters, each after its group, in order. Then the others.
    local_priors: Vec<(usize, usize)>,
    pub other_priors: Vec<usize>,
}

impl<'a> Whole<'a> {
    pub fn new(layout: &'a Layout, run: Run<'a>, values: &'a [f64]) -> Self {
        let (mut local_priors, mut other_priors) = (Vec::new(), Vec::new());
        for (prior, &j) in run.problem.priors.parameters.iter().enumerate() {
            match layout.roles[j] {
                Role::Local { group } => local_priors.push((group, prior)),
                _ => other_priors.push(prior),
            }
        }
        local_priors.sort_unstable();
        Self { layout, run, values, local_priors, other_priors }
    }

    pub fn priors_of(&self, group: usize) -> impl Iterator<Item = usize> {
        let first = self.local_priors.partition_point(|&(owner, _)| owner < group);
        self.local_priors[first..].iter().take_while(move |(owner, _)| *owner == group).map(|&(_, prior)| prior)
    }

    /// The whitened residual of a prior, as it is weighed against the data.
    pub fn prior_residual(&self, prior: usize) -> f64 {
        self.run.problem.scales.of_priors() * self.run.problem.priors.residual(prior, self.values)
    }

    /// Its derivatives by the shared parameters.
    pub fn prior_slopes(&self, prior: usize) -> impl Iterator<Item = f64> {
        let problem = self.run.problem;
        self.layout.shared.iter().map(move |&j| problem.scales.of_priors() * problem.priors.slope(prior, j))
    }
}

/// What a group's problem is handed on with.
pub(super) struct Posed<'a> {
    pub lineariser: &'a mut Dense<'static>,
    pub run: Run<'a>,
    pub values: &'a [f64],
    pub slots: &'a Slots,
}

/// A lineariser, and the groups that it can serve.
struct Kept {
    lineariser: Dense<'static>,
    /// The group that it was made for.
    group: usize,
    free: Vec<usize>,
    rows: usize,
}

/// Room for posing the groups of one strip in turn.
#[derive(Default)]
pub(super) struct Single {
    kept: Option<Kept>,
    slots: Slots,
    values: Vec<f64>,
    y: Vec<f64>,
    sigma: Vec<f64>,
}

impl Single {
    /// Calls `work` on a group's problem, with a lineariser that has its derivatives or has none.
    pub fn pose<T>(
        &mut self,
        whole: &Whole,
        group: usize,
        has_derivatives: bool,
        work: impl FnOnce(Posed) -> Result<T>,
    ) -> Result<T> {
        let Self { kept, slots, values, y, sigma } = self;
        let (layout, all) = (whole.layout, whole.run.problem);
        let part = &all.model.parts[group];
        layout.find_slots(part, slots);
        values.clear();
        values.extend(part.parameters.iter().map(|&j| whole.values[j]));
        let model = all.model.part_alone(group);
        let (whitening, missing) = match all.whitening {
            Whitening::Independent(deviations) => {
                let own = layout.own_rows(all.model, group, deviations, sigma);
                let missing = if all.missing > 0 { own.iter().filter(|sigma| sigma.is_infinite()).count() } else { 0 };
                (Whitening::Independent(own), missing)
            }
            other => (other, 0),
        };
        let in_x: Vec<_> = all.errors_in_x.deviations.iter().map(|deviations| part.own_rows(deviations)).collect();
        let in_x: Vec<&[f64]> = in_x.iter().map(AsRef::as_ref).collect();
        let limits = |side: &[f64]| part.parameters.iter().filter_map(|&j| side.get(j).copied()).collect::<Vec<_>>();
        let (lower, upper) = (limits(all.bounds.lower), limits(all.bounds.upper));
        let (mut parameters, mut means, mut deviations) = (Vec::new(), Vec::new(), Vec::new());
        for prior in whole.priors_of(group) {
            parameters.extend(part.parameters.iter().position(|&j| j == all.priors.parameters[prior]));
            means.push(all.priors.means[prior]);
            deviations.push(all.priors.deviations[prior]);
        }
        let problem = &Problem {
            model: &model,
            y: layout.own_rows(all.model, group, all.y, y),
            whitening,
            missing,
            errors_in_x: ErrorsInX { deviations: &in_x, ..all.errors_in_x },
            bounds: Bounds { lower: &lower, upper: &upper },
            priors: Priors { parameters: &parameters, means: &means, deviations: &deviations, decorrelation: &[] },
            following: None,
            ..*all
        };
        let free = if has_derivatives { &slots.free[..] } else { &[] };
        let serves = |kept: &Kept| {
            kept.free == free && kept.rows >= model.rows() && is_same(all.model.parts[kept.group].source, part.source)
        };
        let kept = match kept {
            Some(kept) if serves(kept) => kept,
            other => {
                let lineariser = Dense::new(problem, free.to_vec(), None, whole.run.context)?;
                other.insert(Kept { lineariser, group, free: free.to_vec(), rows: model.rows() })
            }
        };
        kept.lineariser.begin(problem);
        work(Posed { lineariser: &mut kept.lineariser, run: Run { problem, ..whole.run }, values, slots })
    }
}

/// Whether two sources are one compiled expression.
pub(super) fn is_same(one: Source, other: Source) -> bool {
    matches!((one, other), (Source::Compiled(one), Source::Compiled(other)) if std::ptr::eq(one, other))
}
