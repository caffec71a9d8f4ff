"""What the report of each kind of result says."""

from __future__ import annotations

from functools import singledispatch
from typing import Any

import numpy as np

from .._notation import with_uncertainty
from .._protocol import Status
from .._results.average import Average
from .._results.deviates import Deviates
from .._results.fit import Fit
from .._results.fits import Fits
from .._results.methods import MethodComparison
from .._results.noise import BudgetResult, SeriesResult
from .._results.rounding import DigitTable, Rounded
from . import noise_tables
from .cells import count, dof, figure, measured, percent, plural
from .document import Document, Number, Table

STRONG_CORRELATION = 0.9
MOST_CORRELATIONS = 10


@singledispatch
def document(result: Any) -> Document:
    raise TypeError(f"{type(result).__name__} has no report")


def _scaling(fit: Fit) -> str:
    problem = fit._solved.problem
    if isinstance(fit.noise, SeriesResult):
        return f"from the series' variances ({fit.noise.method.upper()}), not scaled (factor 1); 95% by Kenward-Roger"
    if isinstance(fit.noise, BudgetResult):
        return f"from the budget ({fit.noise.method}), not scaled further (factor 1); 95% at the effective degrees of freedom"
    if fit.absolute:
        return "absolute, not scaled (factor 1); 95% from the normal distribution"
    how = "by dse =" if problem.loss is None else "for the robust loss by"
    return f"scaled {how} {figure(fit.scale, 4)}; 95% from Student's t"


def _correlations(fit: Fit) -> list[Table]:
    sizes = np.triu(np.nan_to_num(abs(fit.correlation)), 1)
    strong = np.argwhere(sizes >= STRONG_CORRELATION)
    strong = strong[np.argsort(-sizes[tuple(strong.T)].round(12), kind="stable")]
    rows = [
        [fit.names[i], fit.names[j], Number(f"{fit.correlation[i, j]:.{6 if sizes[i, j] > 0.9995 else 3}f}")]
        for i, j in strong[:MOST_CORRELATIONS]
    ]
    caption = "Strong correlations" + (
        f" (the {len(rows)} strongest of {len(strong)})" if len(strong) > len(rows) else ""
    )
    return [Table(caption, ["parameter", "with", "correlation"], rows)] if rows else []


def _parameters(fit: Fit) -> Table:
    marks = dict.fromkeys(fit.fixed, "fixed") | dict.fromkeys(fit.undetermined, "undetermined")
    columns: dict[str, list[str]] = {
        "parameter": list(fit.names),
        "value(stderr)": list(map(measured, fit.values, fit.stderr)),
        "95% uncertainty": list(map(figure, fit.uncertainty_95)),
        "sensitivity": list(map(figure, fit.sensitivity)),
    }
    if fit.noise is not None:
        columns["dof"] = list(map(dof, fit._parameters.dof))
    if marks:
        columns[""] = [marks.get(name, "") for name in fit.names]
    return Table("", list(columns), list(zip(*columns.values(), strict=True)))


@document.register
def _(fit: Fit) -> Document:
    free, steps = (
        len(fit.names) - len(fit.fixed),
        "" if fit.status == Status.SOLVED else f" after {plural(fit.iterations, 'iteration')}",
    )
    facts = [
        (
            "Data",
            f"{plural(fit.count, 'point')}, {plural(free, 'free parameter')}, {plural(fit.dof, 'degree')} of freedom",
        ),
        ("Result", f"{'converged' if fit.converged else 'DID NOT CONVERGE'}{steps}: {fit.status.reason}"),
        ("Chi-squared", f"{figure(fit.chi2, 5)}; reduced {figure(fit.reduced_chi2, 4)}; dse {figure(fit.dse, 4)}"),
        ("Errors", _scaling(fit)),
    ]
    result = Document(
        f"Fit of {fit.model.description}", facts, [_parameters(fit), *_correlations(fit)], list(fit.notes)
    )
    if derived := {name: fit.derive(name) for name in fit.model.quantities}:
        rows = [
            [name, measured(each.value, each.stderr), figure(each.uncertainty_95)] for name, each in derived.items()
        ]
        result.tables.insert(1, Table("Derived", ["quantity", "value(stderr)", "95% uncertainty"], rows))
    if fit.noise is not None:
        noise = document(fit.noise)
        result.facts += noise.facts
        result.tables += noise.tables
    return result


document.register(BudgetResult, noise_tables.budget)
document.register(SeriesResult, noise_tables.series)
document.register(Deviates, noise_tables.deviates)
document.register(MethodComparison, noise_tables.methods)


@document.register
def _(fits: Fits) -> Document:
    statuses, numbers = np.unique(fits.status, return_counts=True)
    facts = [
        (Status(status).name.lower().replace("_", " ").capitalize(), f"{number}: {Status(status).reason}")
        for status, number in zip(statuses, numbers, strict=True)
    ]
    result = Document(f"{plural(len(fits), 'fit')} of {fits.model.description}, in shape {fits.shape}", facts)
    if fits.converged.any():
        low, middle, high = np.percentile(fits.values[fits.converged], [5, 50, 95], axis=0)
        errors = np.median(fits.stderr[fits.converged], axis=0)
        rows = [
            [name, figure(a, 5), figure(b, 5), figure(c, 5), figure(d)]
            for name, a, b, c, d in zip(fits.names, middle, low, high, errors, strict=True)
        ]
        result.tables.append(
            Table("Over the fits that converged", ["parameter", "median", "5%", "95%", "median stderr"], rows)
        )
    result.facts.append(
        ("Errors", "absolute, not scaled" if fits._batch.options.absolute else "scaled by each fit's own scatter")
    )
    result.notes += dict.fromkeys(
        f"The model ran on the slow path, as a callback, because {piece.slow}."
        for piece in fits._batch.template.binding.pieces
        if piece.slow
    )
    return result


@document.register
def _(rounded: Rounded) -> Document:
    fit = rounded.fit
    method = {"srr": "sequential rounding and refitting", "shortest": "a search for the fewest digits"}.get(
        rounded.method, f"each at its {rounded.method}"
    )
    change = f"{rounded.increase:+.3%}" if abs(rounded.increase) < 10 else f"{figure(rounded.increase + 1)} times"
    facts = [
        ("Method", method),
        ("Digits", str(rounded.digits)),
        ("dse", f"{figure(fit.dse, 6)} before, {figure(rounded.dse, 6)} after ({change})"),
    ]
    columns = zip(fit.names, fit.values, fit.uncertainty_95, fit.sensitivity, rounded.text, strict=True)
    rows = [
        [name, figure(value, 15), figure(uncertainty), figure(sensitivity), Number(text)]
        for name, value, uncertainty, sensitivity, text in columns
    ]
    table = Table("", ["parameter", "value", "95% uncertainty", "sensitivity", "rounded"], rows)
    held = [f"Held fixed, and written in full: {', '.join(fit.fixed)}."] if fit.fixed else []
    return Document(f"Rounded constants of {fit.model.description}", facts, [table], [*rounded.notes, *held])


@document.register
def _(table: DigitTable) -> Document:
    rows = [
        [f"at digit {digit} of the uncertainty", count(digits), figure(dse, 6)]
        for digit, digits, dse in zip(table.digit, table.digits, table.dse, strict=True)
    ]
    rows.append(["sequentially, with refitting", count(table.srr.digits), figure(table.srr.dse, 6)])
    facts = [("dse", f"{figure(table.fit.dse, 6)} before rounding")]
    return Document(
        f"What rounding does to {table.fit.model.description}",
        facts,
        [Table("", ["rounded", "digits kept", "dse"], rows)],
    )


@document.register
def _(average: Average) -> Document:
    columns = zip(
        average.models,
        average.values,
        average.stderr,
        average.uncertainties_95,
        average.dse,
        average.weights,
        strict=True,
    )
    rows = [
        [name, measured(value, stderr), figure(uncertainty), figure(dse, 4), percent(weight)]
        for name, value, stderr, uncertainty, dse, weight in columns
    ]
    facts = [("Average", f"{with_uncertainty(average.value, average.uncertainty_95, concise=False)} (95%)")]
    table = Table("", ["model", "value(stderr)", "95% uncertainty", "dse", "weight"], rows)
    return Document(
        f"{average.quantity} averaged over {plural(len(rows), 'model')}", facts, [table], list(average.notes)
    )
