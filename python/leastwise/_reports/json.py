"""Reports for programs: strict JSON, in which every number has all its digits and one that is not finite is null."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import singledispatch
from typing import Any

import numpy as np

from .. import _core
from .._analysis.average import Average, AveragedCurve
from .._analysis.bootstrap import Bootstrap
from .._analysis.comparison import Comparison
from .._analysis.deviates import Deviates
from .._analysis.profile import Profile
from .._analysis.rounding import DigitTable, Rounded
from .._protocol import Status
from .._results.fit import Fit
from .._results.fits import Fits
from .._results.global_fits import GlobalFits
from .._results.marginal import marginal, shared_parameters
from .._results.methods import MethodComparison
from .._results.noise import BudgetResult, NoiseResult, SeriesResult
from . import selection
from .columns import Columns, columns

#: Keys may be added within a version, but none is removed or changes its meaning.
VERSION = 1
#: The most series, sources or data that are listed, and the most data whose covariance matrices are.
MOST_ROWS = 200
MOST_DENSE = 60

Object = dict[str, Any]


@singledispatch
def data(result: Any) -> Object:
    raise TypeError(f"{type(result).__name__} has no JSON report")


def pick(result: Any, names: str) -> Object:
    return {name: getattr(result, name) for name in names.split()}


def records(table: Columns, rows: Iterable[int] | None = None) -> list[Object]:
    rows = range(len(next(iter(table.values())))) if rows is None else rows
    return [{name: column[row] for name, column in table.items()} for row in rows]


def by_name(table: Columns) -> Object:
    key = next(iter(table))
    return {record.pop(key): record for record in records(table)}


def _listed(key: str, table: Columns, importance: Any) -> Object:
    rows = selection.most_important(importance, MOST_ROWS)
    return {key: records(table, rows), f"{key}_omitted": len(importance) - len(rows)}


def _matrices(fit: Fit) -> Object:
    """A global fit has those of its shared parameters too, and if it is large, no others."""
    if fit._solved.solution.arrow is None:
        return pick(fit, "covariance correlation")
    is_large = len(fit.names) > _core.MAX_PARAMETERS
    whole = {"covariance": None, "correlation": None} if is_large else pick(fit, "covariance correlation")
    return whole | {"shared": pick(marginal(fit, shared_parameters(fit)), "names covariance correlation")}


@data.register
def _(fit: Fit) -> Object:
    derived = {name: pick(fit.derive(name), "value stderr uncertainty_95 dof") for name in fit.model.quantities}
    return {
        "kind": "fit",
        "model": fit.model.description,
        **pick(
            fit, "converged status iterations count chi2 dof reduced_chi2 dse absolute scale log_likelihood aic bic"
        ),
        "parameters": by_name(columns(fit)),
        "derived": derived,
        **pick(fit, "names undetermined"),
        **_matrices(fit),
        "notes": fit.notes,
        "noise": fit.noise and data(fit.noise),
        **_search(fit),
    }


def _search(fit: Fit) -> Object:
    if (findings := fit._solved.solution.findings) is None:
        return {}
    minima = [{"chi2": each.chi2, "values": dict(zip(fit.names, each.values, strict=True))} for each in fit.minima]
    return {"search": {"trials": findings.trials, "minima": minima}}


@data.register
def _(rounded: Rounded) -> Object:
    """The fit's own report with more in it."""
    return {
        **data(rounded.fit),
        "kind": "rounded",
        "parameters": by_name(columns(rounded)),
        "rounding": pick(rounded, "method digits chi2 dse increase order"),
        "notes": [*rounded.fit.notes, *rounded.notes],
    }


@data.register
def _(table: DigitTable) -> Object:
    rows, srr = records(columns(table)), pick(table.srr, "digits dse")
    return {"kind": "digit_table", "model": table.fit.model.description, "dse": table.fit.dse, "rows": rows, "srr": srr}


@data.register
def _(fits: Fits) -> Object:
    """Arrays are nested lists of the batch's shape."""
    statuses = np.array([status.name.lower() for status in Status])[fits.status]
    return {
        "kind": "fits",
        "model": fits.model.description,
        **pick(fits, "shape converged" if fits.labels is None else "shape labels converged"),
        "status": statuses,
        **pick(fits, "iterations chi2 dof dse"),
        "absolute": fits._batch.options.absolute,
        "parameters": {name: pick(fits[name], "value stderr uncertainty_95") for name in fits.names},
        "noise": fits.noise and vars(fits.noise),
    }


@data.register
def _(fits: GlobalFits) -> Object:
    joint = fits.joint
    statistics = "count chi2 dof reduced_chi2 dse scale log_likelihood aic bic undetermined notes"
    shared = pick(marginal(joint, shared_parameters(joint)), "names covariance correlation")
    return data.dispatch(Fits)(fits) | {"joint": pick(joint, statistics), "shared": shared}


@data.register
def _(average: AveragedCurve) -> Object:
    each = {
        "model": average.models,
        "value": average.values,
        "stderr": average.stderr,
        "uncertainty_95": average.uncertainties_95,
        "dse": average.dse,
        "weight": average.weights,
    }
    return {
        "kind": "averaged_curve",
        **pick(average, "x value uncertainty_95"),
        "models": by_name(each),
        "notes": average.notes,
    }


@data.register
def _(average: Average) -> Object:
    models = by_name(columns(average))
    return {
        "kind": "average",
        **pick(average, "quantity value uncertainty_95"),
        "models": models,
        "notes": average.notes,
    }


@data.register
def _(noise: NoiseResult) -> Object:
    return {"kind": noise._kind, **noise._numbers}


@data.register
def _(noise: BudgetResult) -> Object:
    fit, adjusted = noise.fit, noise.adjusted_data
    sources = {name: column for name, column in columns(noise).items() if not name.startswith("share_")}
    observations = {
        "datum": selection.data_labels(fit),
        "value": fit._solved.problem.y,
        **pick(noise, "stated_sigma sigma"),
        "adjusted_value": adjusted.value,
        "adjusted_stderr": adjusted.stderr,
        "normalised_residual": noise.normalised_residuals,
    }
    small = fit.count <= MOST_DENSE
    return {
        "kind": "budget",
        **pick(noise, "method chi2_before chi2_after birge_before birge_after"),
        **(pick(noise, "scale_dof shared_factor") if noise.scale_dof < np.inf else {}),
        **_listed("sources", {**sources, "shares": noise.shares.T}, selection.of_sources(noise)),
        **_listed("data", observations, selection.of_data(noise)),
        "covariance": noise.covariance if small else None,
        "correlation": noise.correlation if small else None,
        "adjusted_covariance": adjusted.covariance if small else None,
    }


@data.register
def _(noise: SeriesResult) -> Object:
    return {"kind": "series", "method": noise.method, **_listed("series", columns(noise), selection.of_series(noise))}


@data.register
def _(deviates: Deviates) -> Object:
    return {"kind": "deviates", **_listed("series", columns(deviates), selection.of_deviates(deviates))}


@data.register
def _(comparison: MethodComparison) -> Object:
    methods = {method: None if fit is None else data(fit) for method, fit in comparison.items()}
    return {"kind": "methods", "methods": methods, "reasons": comparison.reasons}


@data.register
def _(profile: Profile) -> Object:
    model, parameters = profile.fit.model.description, by_name(columns(profile))
    return {"kind": "profile", "model": model, "level": profile.level, "parameters": parameters, "notes": profile.notes}


@data.register
def _(bootstrap: Bootstrap) -> Object:
    return {
        "kind": "bootstrap",
        "model": bootstrap.fit.model.description,
        "samples": len(bootstrap.samples),
        **pick(bootstrap, "failed method"),
        "parameters": by_name(columns(bootstrap)),
        **pick(bootstrap, "names covariance notes"),
    }


@data.register
def _(comparison: Comparison) -> Object:
    return {"kind": "comparison", "models": by_name(columns(comparison)), **pick(comparison, "best notes")}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Status):
        return value.name.lower()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    # A label can be anything, such as a date.
    return value if value is None or isinstance(value, str | int) else str(value)


def _indented(value: Any, margin: str = "") -> str:
    """A line for each key, but one line for a list of numbers."""
    inner = margin + "  "
    if isinstance(value, dict) and value:
        entries, brackets = [f"{json.dumps(key)}: {_indented(each, inner)}" for key, each in value.items()], "{}"
    elif isinstance(value, list) and value and isinstance(value[0], list | dict):
        entries, brackets = [json.dumps(each, allow_nan=False) for each in value], "[]"
    else:
        return json.dumps(value, allow_nan=False)
    return f"{brackets[0]}\n{inner}" + f",\n{inner}".join(entries) + f"\n{margin}{brackets[1]}"


def write(results: Sequence[Any]) -> str:
    """The first result's object. Any others are in it, each under its kind."""
    first, *others = map(data, results)
    return _indented(_plain({"format": VERSION, **first, **{other["kind"]: other for other in others}}))
