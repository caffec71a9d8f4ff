"""The reports about budgets and series."""

from __future__ import annotations

import numpy as np

from .._noise.series import KINDS
from .._protocol import Floats, Indices
from .._results.deviates import Deviates
from .._results.methods import MethodComparison
from .._results.noise import BudgetResult, SeriesResult
from .cells import count, dof, figure, measured, percent, plural
from .document import Document, Number, Table

MOST_ROWS = 60


def _shown(caption: str, importance: Floats, which: str) -> tuple[str, Indices]:
    """All the rows of a short table, or the most important of a long one."""
    if len(importance) <= MOST_ROWS:
        return caption, np.arange(len(importance))
    return f"{caption} (the {MOST_ROWS} {which}, of {len(importance)})", np.sort(
        np.argsort(-importance, kind="stable")[:MOST_ROWS]
    )


def budget(noise: BudgetResult) -> Document:
    fit = noise.fit
    facts = [
        ("As stated", f"chi-squared {figure(noise.chi2_before, 5)}; Birge ratio {figure(noise.birge_before, 4)}"),
        ("Adjusted", f"chi-squared {figure(noise.chi2_after, 5)}; Birge ratio {figure(noise.birge_after, 4)}"),
    ]
    largest = abs(noise.shares).max(axis=0)
    free = [index for index, stderr in enumerate(fit.stderr) if 0 < stderr < np.inf]
    shares = (
        {f"share of {fit.names[index]}": noise.shares[index] for index in free}
        if len(free) <= 3
        else {"largest share": largest}
    )
    caption, sources = _shown(
        "Sources, and their shares of each parameter's variance", largest, "with the largest shares"
    )
    stated, adjusted = noise.stated, noise.adjusted
    rows = [
        [noise.names[k], figure(stated[k], 3), figure(adjusted[k], 3) if noise.factors[k] else Number("at zero"), figure(noise.factors[k], 4),
         dof(noise.stated_dof[k]), dof(noise.dof[k]), *(percent(column[k]) for column in shares.values())]
        for k in sources
    ]  # fmt: skip
    tables = [Table(caption, ["source", "stated", "adjusted", "factor", "stated dof", "dof", *shares], rows)]
    normalised, observed, curve, places = (
        noise.normalised_residuals,
        fit._solved.problem.y,
        noise.adjusted_data,
        fit.rows,
    )
    caption, data = _shown("Data", abs(normalised), "most discrepant")
    labels = next((entry.labels for entry in noise._budget.entries if entry.labels is not None), places)
    rows = [
        [
            str(labels[i]),
            measured(observed[i], noise.stated_sigma[i]),
            figure(noise.sigma[i]),
            measured(curve.value[i], curve.stderr[i]),
            Number(f"{normalised[i]:.2f}"),
        ]
        for i in data
    ]
    tables.append(
        Table(caption, ["datum", "as stated", "adjusted sigma", "adjusted value", "normalised residual"], rows)
    )
    if fit.count <= MOST_ROWS:
        sizes = np.triu(abs(noise.correlation), 1)
        pairs = np.argwhere(sizes >= 0.005)
        pairs = pairs[np.argsort(-sizes[tuple(pairs.T)].round(12), kind="stable")]
        rows = [[str(labels[i]), str(labels[j]), Number(f"{noise.correlation[i, j]:.3f}")] for i, j in pairs[:10]]
        caption = "Correlations of the data after the adjustment" + (
            f" (the 10 strongest of {len(pairs)})" if len(pairs) > 10 else ""
        )
        tables += [Table(caption, ["datum", "with", "correlation"], rows)] if rows else []
    return Document(f"Budget of {plural(len(noise.factors), 'source')}, by {noise.method}", facts, tables)


def series(noise: SeriesResult) -> Document:
    """A row for each series, as in Rudnyi's Table 3."""
    groups, at_zero, counts = noise.groups, noise.at_zero, noise.counts
    caption, shown = _shown(
        "Series, with the standard deviation of each error", -np.arange(len(counts), dtype=np.float64), "first"
    )
    columns: dict[str, list[str]] = {
        "series": [str(noise.labels[i]) for i in shown],
        "points": [count(counts[i]) for i in shown],
    }
    for kind in (kind for kind in KINDS if set(groups[kind]) != {"none"}):
        sizes, errors = getattr(noise, kind), getattr(noise, f"{kind}_stderr")

        def cell(i: int, kind: str = kind, sizes: Floats = sizes, errors: Floats = errors) -> str:
            if groups[kind][i] == "none" or (kind == "tilt" and not noise.has_tilt[i]):
                return Number("-")
            if kind in at_zero and at_zero[kind][i]:
                return Number("at zero")
            return measured(sizes[i], errors[i]) if errors[i] > 0 else figure(sizes[i], 3)

        columns[kind], columns[f"{kind} group"] = list(map(cell, shown)), [groups[kind][i] for i in shown]
    likelihood = f"{noise.fit.log_likelihood:.4f}" + (" (restricted)" if noise.fit._likelihood.restricted else "")
    facts = [
        (
            "Series",
            f"{len(counts)}, with {plural(noise._series.count, 'unknown variance')}; log-likelihood {likelihood}",
        )
    ]
    return Document(
        f"Errors of {len(counts)} series, by {noise.method.upper()}",
        facts,
        [Table(caption, list(columns), list(zip(*columns.values(), strict=True)))],
    )


def deviates(result: Deviates) -> Document:
    caption, shown = _shown("Apparent errors", np.hypot(result.shift, np.nan_to_num(result.scaled_tilt)), "largest")
    rows = [
        [
            str(result.labels[i]),
            count(result.counts[i]),
            *(figure(each[i], 3) for each in (result.shift, result.tilt, result.scaled_tilt, result.scatter)),
        ]
        for i in shown
    ]
    return Document(
        f"Deviates of {len(result.labels)} series",
        [],
        [Table(caption, ["series", "points", "shift", "tilt", "scaled tilt", "scatter"], rows)],
    )


def methods(comparison: MethodComparison) -> Document:
    """A row for each method, as in Rudnyi's Tables 1, 2 and 4."""
    solved = [fit for fit in comparison.values() if fit is not None]
    result = Document(
        "Methods compared" + "".join(f" for {fit.model.description}" for fit in solved[:1]),
        notes=list(comparison.reasons.values()),
    )
    result.notes += [
        f"{method}: {fit.notes[0]}" for method, fit in comparison.items() if fit is not None and not fit.converged
    ]
    is_series = any(isinstance(fit.noise, SeriesResult) for fit in solved)
    names = solved[0].names if solved else ("",)
    rows = [
        [name, method, measured(fit.values[index], fit.stderr[index]), figure(fit.uncertainty_95[index]), dof(fit[name].dof)]
        if fit is not None else [name, method, Number("no solution"), "", ""]
        for index, name in enumerate(names) for method, fit in comparison.items()
    ]  # fmt: skip
    result.tables.append(Table("", ["parameter", "method", "value(stderr)", "95% uncertainty", "dof"], rows))
    rows = []
    for method, fit in ((method, fit) for method, fit in comparison.items() if fit is not None):
        if is_series:
            rows.append(
                [
                    method,
                    *(figure(float(np.median(getattr(fit.noise, kind))), 3) for kind in KINDS),
                    Number(f"{fit.log_likelihood:.3f}"),
                ]
            )
        else:
            rows.append(
                [
                    method,
                    figure(fit.chi2, 5),
                    figure(fit.dse, 4),
                    figure(fit.noise.factors.min(), 3),
                    figure(fit.noise.factors.max(), 3),
                ]
            )
    if is_series:
        result.tables.append(Table("The median series", ["method", *KINDS, "log-likelihood"], rows))
        result.notes.append(
            "The likelihoods of ols and reml are restricted ones, and cannot be compared with that of ml."
        )
    elif rows:
        result.tables.append(
            Table(
                "After the adjustment",
                ["method", "chi-squared", "Birge ratio", "least factor", "greatest factor"],
                rows,
            )
        )
    return result
