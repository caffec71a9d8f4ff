"""What the report of each kind of result says."""

from __future__ import annotations

from functools import singledispatch
from typing import Any

import numpy as np

from .._analysis.average import Average, AveragedCurve
from .._analysis.bootstrap import Bootstrap
from .._analysis.comparison import Comparison
from .._analysis.deviates import Deviates
from .._analysis.profile import Profile
from .._analysis.rounding import DigitTable, Rounded
from .._errors import listed
from .._notation import with_uncertainty
from .._protocol import Status
from .._results.fit import Fit
from .._results.fits import Fits
from .._results.global_fits import GlobalFits
from .._results.methods import MethodComparison
from .._results.noise import BudgetResult, NoiseResult, SeriesResult
from . import analysis_tables, fit_tables, noise_tables
from .cells import figure, measured, percent, plural
from .document import Document, Number, Table

#: Of an averaged curve.
_MOST_POINTS = 21

#: Of the fits of a batch, by their labels.
_MOST_LISTED = 100


@singledispatch
def document(result: Any) -> Document:
    """For reading in a terminal or a notebook, and so never with a refit."""
    raise TypeError(f"{type(result).__name__} has no report")


def for_publication(result: Any) -> Document:
    result = result.joint if isinstance(result, GlobalFits) else result
    return _with_noise(fit_tables.fit_for_publication(result), result) if isinstance(result, Fit) else document(result)


def _with_noise(result: Document, fit: Fit) -> Document:
    if fit.noise is not None:
        noise = document(fit.noise)
        result.facts += noise.facts
        result.tables += noise.tables
    return result


@document.register
def _(fit: Fit) -> Document:
    return _with_noise(fit_tables.fit_for_reading(fit), fit)


document.register(Rounded, fit_tables.rounded)
document.register(DigitTable, fit_tables.digit_table)
document.register(NoiseResult, noise_tables.numbers)
document.register(BudgetResult, noise_tables.budget)
document.register(SeriesResult, noise_tables.series)
document.register(Deviates, noise_tables.deviates)
document.register(MethodComparison, noise_tables.methods)
document.register(Profile, analysis_tables.profile)
document.register(Bootstrap, analysis_tables.bootstrap)
document.register(Comparison, analysis_tables.comparison)


def _batch_errors(fits: Fits) -> str:
    problem = fits._batch.template
    if own := problem.noise.wording.batch_errors:
        return own
    if problem.options.absolute:
        return f"{problem.noise.wording.absolute} (factor 1)"
    if scaled := problem.noise.wording.batch_scaled:
        return f"scaled {scaled}"
    if problem.priors:
        return "scaled to the scatter of each fit's own data"
    dse = fits.dse[fits.converged & (fits.dof > 0)]
    return "scaled by each fit's own dse" + (f", whose median is {figure(np.median(dse), 4)}" if dse.size else "")


def _list_by_label(result: Document, fits: Fits, heading: str) -> None:
    labels = fits.labels or ()
    rows = [
        [str(label), *map(measured, values, stderr), figure(dse, 4)]
        for label, values, stderr, dse in zip(labels[:_MOST_LISTED], fits.values, fits.stderr, fits.dse, strict=False)
    ]
    title = "Each fit" if len(rows) == len(labels) else f"The first {len(rows)} fits; to_dataframe() has them all"
    result.tables.append(Table(title, [heading, *fits.names, "dse"], rows))
    if failed := [labels[place] for place in np.flatnonzero(~fits.converged)]:
        result.notes.append(f"These failed or did not converge: {listed(failed)}.")


@document.register
def _(fits: Fits) -> Document:
    statuses, numbers = np.unique(fits.status, return_counts=True)
    facts = [
        (Status(status).name.replace("_", " ").capitalize(), f"{plural(number, 'fit')}: {Status(status).reason}")
        for status, number in zip(statuses, numbers, strict=True)
    ]
    shape = f", in shape {fits.shape}" if len(fits.shape) > 1 else ""
    title = f"{plural(len(fits), 'fit')} of {fits.model.description}{shape}"
    result = Document(title, [*facts, ("Errors", _batch_errors(fits))])
    if fits.converged.any():
        spread = np.percentile(fits.values[fits.converged], [50, 5, 95], axis=0).T
        errors = fits.stderr[fits.converged]
        rows = [
            [name, *(figure(each, 5) for each in values), figure(stderr)]
            for name, values, stderr in zip(fits.names, spread, np.median(errors, axis=0), strict=True)
        ]
        headers = ["parameter", "median", "5%", "95%", "median stderr"]
        result.tables.append(Table("Over the fits that converged", headers, rows))
        if loose := int(np.isinf(errors).any(axis=-1).sum()):
            result.notes.append(f"In {loose} of those fits a parameter is undetermined, and its error is infinite.")
    if (named := fits._batch.labels) and named.in_tables:
        _list_by_label(result, fits, ", ".join(str(name) for name in named.names if name is not None) or "label")
    result.notes += fits._batch.template.binding.notes_on_ties()
    result.notes += dict.fromkeys(
        f"The model ran on the slow path, as a callback, because {piece.slow}."
        for piece in fits._batch.template.binding.pieces
        if piece.slow
    )
    return result


@document.register
def _(fits: GlobalFits) -> Document:
    return document(fits.joint)


@document.register
def _(average: Average) -> Document:
    columns: dict[str, list[str]] = {
        "model": list(average.models),
        "value(stderr)": list(map(measured, average.values, average.stderr)),
        "95% uncertainty": list(map(figure, average.uncertainties_95)),
        "dse": [figure(dse, 4) for dse in average.dse],
        "weight": list(map(percent, average.weights)),
    }
    value = with_uncertainty(average.value, average.uncertainty_95, concise=False)
    scaled = {"absolute" if fit.absolute else "scaled to its own scatter" for fit in average.fits}
    facts = [
        ("Average", f"{value} (95%, with the spread between the models)"),
        ("Errors", f"each model's are {' or '.join(sorted(scaled))}"),
    ]
    title = f"{average.quantity} averaged over {plural(len(average.models), 'model')}"
    return Document(title, facts, [Table.of_columns("", columns)], list(average.notes))


@document.register
def _(average: AveragedCurve) -> Document:
    value, half = np.ravel(average.value).tolist(), np.ravel(average.uncertainty_95).tolist()
    shown = np.unique(np.linspace(0, len(value) - 1, min(len(value), _MOST_POINTS)).round().astype(int))
    places = shown if average.x is None else np.ravel(average.x)[shown]
    points: dict[str, list[str]] = {
        "point" if average.x is None else "x": [Number(f"{place:.10g}") for place in places],
        "average ± 95% uncertainty": [Number(with_uncertainty(value[k], half[k], concise=False)) for k in shown],
    }
    weights = average.weights.reshape(len(average.models), len(value))
    models: dict[str, list[str]] = {
        "model": list(average.models),
        "dse": [figure(dse, 4) for dse in average.dse],
        "least weight": list(map(percent, weights.min(axis=1))),
        "greatest weight": list(map(percent, weights.max(axis=1))),
    }
    caption = "" if len(shown) == len(value) else f"{len(shown)} of the {len(value)} points"
    return Document(
        f"Predictions averaged over {plural(len(average.models), 'model')}",
        [("Uncertainty", "95% at each point, with the spread between the models")],
        [Table.of_columns(caption, points), Table.of_columns("Models", models)],
        list(average.notes),
    )
