"""Each result's main table with all its digits and all its rows, for DataFrames and JSON."""

from __future__ import annotations

from functools import singledispatch
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.average import Average, AveragedCurve
from .._analysis.bootstrap import Bootstrap
from .._analysis.comparison import Comparison
from .._analysis.deviates import Deviates
from .._analysis.profile import Profile
from .._analysis.rounding import DigitTable, Rounded
from .._errors import missing_extra
from .._noise.bound_series import KINDS
from .._protocol import Status
from .._results.fit import Fit
from .._results.fits import Fits
from .._results.methods import MethodComparison
from .._results.noise import BudgetResult, NoiseResult, SeriesResult

if TYPE_CHECKING:
    from pandas import DataFrame

Columns = dict[str, Any]


@singledispatch
def columns(result: Any) -> Columns:
    """The first column names the rows."""
    raise TypeError(f"{type(result).__name__} has no table of numbers")


def _attributes(result: Any, *names: str) -> Columns:
    return {name: getattr(result, name) for name in names}


@columns.register
def _(fit: Fit) -> Columns:
    fixed = set(fit.fixed)
    return {
        "parameter": fit.names,
        "value": fit.values,
        **_attributes(fit, "stderr", "uncertainty_95"),
        "dof": fit._parameters.dof,
        **_attributes(fit, "sensitivity", "freedom"),
        "fixed": [name in fixed for name in fit.names],
        **({"tied": [fit.tied.get(name, "") for name in fit.names]} if fit.tied else {}),
    }


@columns.register
def _(rounded: Rounded) -> Columns:
    return {**columns(rounded.fit), "rounded": rounded.text}


@columns.register
def _(table: DigitTable) -> Columns:
    return _attributes(table, "digit", "digits", "dse")


@columns.register
def _(average: AveragedCurve) -> Columns:
    places = {"point": np.arange(np.size(average.value))} if average.x is None else {"x": np.ravel(average.x)}
    return {**places, "value": np.ravel(average.value), "uncertainty_95": np.ravel(average.uncertainty_95)}


@columns.register
def _(average: Average) -> Columns:
    return {
        "model": average.models,
        "value": average.values,
        "stderr": average.stderr,
        "uncertainty_95": average.uncertainties_95,
        "dse": average.dse,
        "weight": average.weights,
    }


@columns.register
def _(noise: NoiseResult) -> Columns:
    return {"quantity": list(noise._numbers), "value": list(noise._numbers.values())}


@columns.register
def _(noise: BudgetResult) -> Columns:
    return {
        "source": noise.names,
        **_attributes(noise, "stated", "adjusted"),
        "factor": noise.factors,
        **_attributes(noise, "stated_dof", "dof"),
        **{f"share_{name}": shares for name, shares in zip(noise.fit.names, noise.shares, strict=True)},
    }


@columns.register
def _(noise: SeriesResult) -> Columns:
    result: Columns = {"series": noise.labels, "points": noise.counts}
    for kind, groups in noise.groups.items():
        result |= {**_attributes(noise, kind, f"{kind}_stderr"), f"{kind}_group": groups}
    return result


@columns.register
def _(deviates: Deviates) -> Columns:
    return {"series": deviates.labels, "points": deviates.counts, **_attributes(deviates, *KINDS, "scaled_tilt")}


@columns.register
def _(comparison: MethodComparison) -> Columns:
    """A method with no solution has a row of NaN."""
    fits = list(comparison.values())
    names = next((fit.names for fit in fits if fit is not None), ())
    values, stderr = (
        np.array([np.full(len(names), np.nan) if fit is None else getattr(fit, part) for fit in fits])
        for part in ("values", "stderr")
    )
    others = {
        name: [np.nan if fit is None else getattr(fit, name) for fit in fits]
        for name in ("chi2", "dse", "log_likelihood")
    }
    table = side_by_side(names, values, stderr, others)
    return {unused("method", table): list(comparison), **table}


@columns.register
def _(profile: Profile) -> Columns:
    return {"parameter": profile.names, "value": profile.values, **_attributes(profile, "lower", "upper", "threshold")}


@columns.register
def _(bootstrap: Bootstrap) -> Columns:
    lower, upper = bootstrap.interval()
    spread = _attributes(bootstrap, "stderr", "bias")
    return {"parameter": bootstrap.names, "value": bootstrap.values, **spread, "lower": lower, "upper": upper}


@columns.register
def _(comparison: Comparison) -> Columns:
    names = ("parameters", "dof", "chi2", "dse", "log_likelihood", "aic", "delta_aic", "bic", "delta_bic")
    return {"model": comparison.models, **_attributes(comparison, *names), "weight": comparison.weights}


def unused(name: str, taken: Any) -> str:
    """A parameter may be called `chi2` or `a_stderr`. It keeps its name, and our column gains an underscore."""
    return unused(f"{name}_", taken) if name in taken else name


def side_by_side(names: tuple[str, ...], values: Any, stderr: Any, others: Columns) -> Columns:
    """A row for each fit."""
    table: Columns = {}
    for k, name in enumerate(names):
        table[name] = values[:, k]
        table[unused(f"{name}_stderr", {*names, *table})] = stderr[:, k]
    for name, column in others.items():
        table[unused(name, table)] = column
    return table


def to_dataframe(result: Any) -> DataFrame:
    try:
        import pandas  # type: ignore[import-untyped, unused-ignore]
    except ImportError as error:
        raise missing_extra("pandas", "pandas") from error
    if not isinstance(result, Fits):
        (name, labels), *others = columns(result).items()
        return pandas.DataFrame(dict(others), index=pandas.Index(list(labels), name=name, tupleize_cols=False))
    summary: Columns = {
        name: np.ravel(getattr(result, name)) for name in ("chi2", "dof", "dse", "converged", "iterations")
    }
    statuses = pandas.Index([each.name.lower() for each in Status])
    summary["status"] = pandas.Categorical.from_codes(np.ravel(result.status), statuses)
    values, stderr = (each.reshape(len(result), len(result.names)) for each in (result.values, result.stderr))
    index = pandas.MultiIndex.from_product(list(map(range, result.shape))) if len(result.shape) > 1 else None
    if (named := result._batch.labels) and named.in_tables:
        if len(named.names) > 1:
            index = pandas.MultiIndex.from_tuples(list(named.values), names=named.names)
        else:
            index = pandas.Index(named.values, name=next(iter(named.names), None), tupleize_cols=False)
    return pandas.DataFrame(side_by_side(result.names, values, stderr, summary), index=index)
