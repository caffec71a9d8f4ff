"""The reports about budgets and series."""

from __future__ import annotations

import numpy as np

from .._analysis.deviates import Deviates
from .._model.joint import JointVariables
from .._noise.bound_series import KINDS
from .._protocol import Floats, Indices
from .._results.fit import Fit
from .._results.methods import MethodComparison
from .._results.noise import BudgetResult, NoiseResult, SeriesResult
from . import selection
from .cells import count, decimals, dof, figure, measured, percent, plural
from .document import Document, Number, Table
from .fit_tables import strongest_pairs

#: A table of up to MOST_ROWS is given whole, and a longer one is cut to FEW_ROWS.
MOST_ROWS = 60
FEW_ROWS = 20
#: With more free parameters than this, their shares get a table of their own.
MOST_SHARE_COLUMNS = 3
#: A correlation of the data below this is not listed.
LEAST_CORRELATION = 0.005


def _shown(caption: str, importance: Floats, which: str, few: int = FEW_ROWS) -> tuple[str, Indices]:
    """All the rows of a short table, or the most important of a long one."""
    if len(importance) <= MOST_ROWS:
        return caption, np.arange(len(importance))
    return f"{caption} (the {few} {which}, of {len(importance)})", selection.most_important(importance, few)


def numbers(noise: NoiseResult) -> Document:
    facts = [(name.capitalize(), str(figure(value, 4))) for name, value in noise._numbers.items()]
    return Document(f"Errors that are {noise._kind}", facts)


def _sources(noise: BudgetResult) -> list[Table]:
    fit, names = noise.fit, noise.names
    free = [index for index, stderr in enumerate(fit.stderr) if 0 < stderr < np.inf]
    beside = len(free) <= MOST_SHARE_COLUMNS
    caption = "Sources, and their shares of each parameter's variance" if beside else "Sources"
    shared = int(selection.shared_sources(noise).sum())
    which = "that are common or have the largest shares" if 0 < shared < MOST_ROWS else "with the largest shares"
    caption, shown = _shown(caption, selection.of_sources(noise), which, min(shared + FEW_ROWS, MOST_ROWS))
    columns: dict[str, list[str]] = {
        "source": [names[k] for k in shown],
        "stated": [figure(size, 3) for size in noise.stated[shown]],
        "adjusted": [
            figure(noise.stated[k] * noise.factors[k], 3) if noise.factors[k] else Number("at zero") for k in shown
        ],
        "factor": [figure(factor, 4) for factor in noise.factors[shown]],
        "stated dof": list(map(dof, noise.stated_dof[shown])),
        "adjusted dof": list(map(dof, noise.dof[shown])),
    }
    if beside:
        columns |= {f"share of {fit.names[index]}": list(map(percent, noise.shares[index, shown])) for index in free}
        return [Table.of_columns(caption, columns)]
    places, rows = min(len(names), 3), []
    for index in free:
        largest = selection.ranked(abs(noise.shares[index]))[:places]
        rows.append(
            [fit.names[index], *(cell for k in largest for cell in (names[k], percent(noise.shares[index, k])))]
        )
    shares = Table(
        "The largest shares of each parameter's variance", ["parameter", *["source", "share"] * places], rows
    )
    return [Table.of_columns(caption, columns), shares]


def budget(noise: BudgetResult) -> Document:
    fit = noise.fit
    adjusted = noise.adjusted_data
    labels = selection.data_labels(fit)
    guessed = ", with the first guesses of the sources whose dof is 0" if (noise.stated_dof == 0).any() else ""
    facts = [
        (
            "As stated",
            f"chi-squared {figure(noise.chi2_before, 5)}; Birge ratio {figure(noise.birge_before, 4)}{guessed}",
        ),
        ("Adjusted", f"chi-squared {figure(noise.chi2_after, 5)}; Birge ratio {figure(noise.birge_after, 4)}"),
    ]
    if noise.scale_dof < np.inf:
        shared = f"{figure(noise.shared_factor, 4)} on all the stated sizes, from 1 with {noise.scale_dof:g} dof"
        facts.append(("Shared factor", shared))
    caption, shown = _shown("Data", selection.of_data(noise), "most discrepant")
    columns: dict[str, list[str]] = {
        "datum": [str(labels[i]) for i in shown],
        "as stated": list(map(measured, fit._solved.problem.y[shown], noise.stated_sigma[shown])),
        "adjusted sigma": list(map(figure, noise.sigma[shown])),
        "adjusted value": list(map(measured, adjusted.value[shown], adjusted.stderr[shown])),
        "normalised residual": [decimals(each, 2) for each in noise.normalised_residuals[shown]],
    }
    tables = [*_sources(noise), Table.of_columns(caption, columns)]
    caption = "Correlations of the input data after the adjustment"
    if fit.count <= MOST_ROWS:
        tables += strongest_pairs(caption, "datum", labels, noise.correlation, LEAST_CORRELATION)
    return Document(f"Budget of {plural(len(noise.factors), 'source')}, by {noise.method}", facts, tables)


def _series_rows(noise: SeriesResult) -> tuple[str, Indices, dict[str, list[str]]]:
    """The caption's end, the series that stands for each row, and the first columns."""
    labels, counts = noise.labels, noise.counts
    if len(labels) > MOST_ROWS:
        classes, firsts = selection.alike_series(noise)
        members, points = np.bincount(classes), np.bincount(classes, counts).astype(np.intp)
        caption, shown = _shown(
            "; those with the same errors share a row", members.astype(np.float64), "largest groups"
        )
        names = [f"{labels[firsts[k]]}" + f" and {members[k] - 1} more" * int(members[k] > 1) for k in shown]
        return caption, firsts[shown], {"series": names, "points": list(map(count, points[shown]))}
    columns: dict[str, list[str]] = {"series": list(map(str, labels))}
    variables = noise.fit._solved.problem.binding.variables
    if isinstance(variables, JointVariables):
        found = [np.unique(variables.labels.codes[noise._series.labels.codes == k]) for k in range(len(labels))]
        models = [str(variables.labels.names[codes[0]]) if len(codes) == 1 else "several" for codes in found]
        columns |= {"model": models} if models != columns["series"] else {}
    return "", np.arange(len(labels)), columns | {"points": list(map(count, counts))}


def _grouping(groups: dict[str, str]) -> str:
    """Such as "pooled", or "shift own": what is not named is pooled."""
    if len(set(groups.values())) == 1:
        return next(iter(groups.values()))
    kinds: dict[str, list[str]] = {}
    for kind, group in groups.items():
        kinds.setdefault(group, []).append(kind)
    return "; ".join(f"{', '.join(own)}: {group}" for group, own in kinds.items() if group != "pooled")


def series(noise: SeriesResult) -> Document:
    """A row for each series, as in Rudnyi's Table 3."""
    groups, at_zero = noise.groups, noise.at_zero
    ending, shown, columns = _series_rows(noise)
    kinds = [kind for kind in KINDS if set(groups[kind]) != {"none"}]

    def absent(kind: str, i: int) -> bool:
        return groups[kind][i] == "none" or (kind == "tilt" and not ending and not noise.has_tilt[i])

    def size(kind: str, i: int) -> str:
        value, stderr = getattr(noise, kind)[i], getattr(noise, f"{kind}_stderr")[i]
        if absent(kind, i):
            return Number("-")
        if kind in at_zero and value == 0 and groups[kind][i] not in ("known", "none"):
            return Number("at zero")
        return measured(value, stderr) if stderr > 0 else figure(value, 3)

    for kind in kinds:
        columns[kind] = [size(kind, i) for i in shown]
    for kind in kinds[1:]:
        ratios = getattr(noise, kind) / noise.scatter
        columns[f"{kind}/scatter"] = [Number("-") if absent(kind, i) else figure(ratios[i], 3) for i in shown]
    columns["group"] = [_grouping({kind: groups[kind][i] for kind in kinds}) for i in shown]
    caption = "Series, with the standard deviation of each kind of error"
    caption += "; the scatter is a factor on sigma" * (noise._series.sigma is not None)
    likelihood = decimals(noise.fit.log_likelihood, 4) + " (restricted)" * noise.fit._likelihood.restricted
    variances = plural(noise._series.count, "unknown variance")
    return Document(
        f"Errors of {len(noise.labels)} series, by {noise.method.upper()}",
        [("Series", f"{len(noise.labels)}, with {variances}; log-likelihood {likelihood}")],
        [Table.of_columns(caption + ending, columns)],
    )


def deviates(result: Deviates) -> Document:
    caption, shown = _shown("Apparent errors", selection.of_deviates(result), "largest")
    sizes = {"shift": result.shift, "tilt": result.tilt, "scaled tilt": result.scaled_tilt, "scatter": result.scatter}
    columns: dict[str, list[str]] = {
        "series": [str(result.labels[i]) for i in shown],
        "points": list(map(count, result.counts[shown])),
    }
    for name, values in sizes.items():
        if not np.isnan(values).all():
            columns[name] = [figure(value, 3) for value in values[shown]]
    title = f"Deviates of {len(result.labels)} series from {result.fit.model.description}"
    return Document(title, [], [Table.of_columns(caption, columns)])


def _series_methods(solved: dict[str, Fit]) -> Table:
    kinds = [kind for kind in KINDS if any(set(fit.noise.groups[kind]) != {"none"} for fit in solved.values())]

    def size(noise: SeriesResult, kind: str) -> str:
        return Number("-") if set(noise.groups[kind]) == {"none"} else figure(np.median(getattr(noise, kind)), 3)

    rows = [
        [method, *(size(fit.noise, kind) for kind in kinds), decimals(fit.log_likelihood, 3)]
        for method, fit in solved.items()
    ]
    return Table("Standard deviations, as medians over the series", ["method", *kinds, "log-likelihood"], rows)


def _budget_methods(solved: dict[str, Fit]) -> Table:
    rows = [
        [
            method,
            figure(fit.chi2, 5),
            figure(fit.dse, 4),
            *(figure(end(fit.noise.factors), 3) for end in (np.min, np.max)),
        ]
        for method, fit in solved.items()
    ]
    return Table(
        "After the adjustment", ["method", "chi-squared", "Birge ratio", "least factor", "greatest factor"], rows
    )


def methods(comparison: MethodComparison) -> Document:
    """A row for each method, as in Rudnyi's Tables 1, 2 and 4."""
    solved = {method: fit for method, fit in comparison.items() if fit is not None}
    first = next(iter(solved.values()), None)
    rows = []
    for name in first.names if first else ("",):
        for method in comparison:
            found = solved[method][name] if method in solved else None
            cells = [measured(found.value, found.stderr), figure(found.uncertainty_95), dof(found.dof)] if found else []
            rows.append([name, method, *(cells or map(Number, ["no solution", "", ""]))])
    result = Document(
        "Methods compared" + (f" for {first.model.description}" if first else ""),
        [("Errors", "from each method's own variances, not scaled further (factor 1)")],
        [Table("", ["parameter", "method", "value(stderr)", "95% uncertainty", "dof"], rows)],
        [
            *comparison.reasons.values(),
            *(f"{method}: {fit.notes[0]}" for method, fit in solved.items() if not fit.converged),
        ],
    )
    if first and isinstance(first.noise, SeriesResult):
        result.tables.append(_series_methods(solved))
        result.notes.append(
            "The likelihoods of ols and reml are restricted ones, and cannot be compared with that of ml."
        )
    elif first and isinstance(first.noise, BudgetResult):
        result.tables.append(_budget_methods(solved))
    return result
