"""What the options ask of finished fits: rounding, derived quantities, predictions, intervals and averages."""

from __future__ import annotations

import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._analysis.average import average
from .._analysis.comparison import compare
from .._analysis.rounding import Rounded
from .._errors import Error, FitWarning, InputError, NoSolutionError, listed, suggest
from .._model.joint import Joint, JointVariables
from .._reports import json
from .._reports.cells import figure, measured
from .._reports.columns import Columns, unused
from .._reports.document import Document, Number, Table
from .._results.estimate import Estimate
from .._results.fit import Fit
from .._results.shaped import ComplexEstimate
from .data import about
from .messages import with_flags
from .report import Report
from .values import grid, number, split_name

#: The options that need a fit at its minimum.
OF_ONE_FIT = ("round", "rounding_table", "derive", "predict", "profile", "bootstrap")


def flags_given(args: Namespace, names: Sequence[str]) -> list[str]:
    given = [name for name in names if (value := getattr(args, name, None)) is not None and value is not False]
    return [f"--{name.replace('_', '-')}" for name in given]


def check_options(args: Namespace) -> None:
    """An option that would be ignored is refused."""
    needs = {"round": ("order", "digit", "max_increase"), "bootstrap": ("seed",), "average": ("unconverged",)}
    for main, dependent in needs.items():
        if getattr(args, main) is None and (flags := flags_given(args, dependent)):
            raise InputError(f"{flags[0]} needs --{main}.")


def rounded(fit: Fit, args: Namespace) -> Rounded:
    options = {name: value for name in ("order", "digit", "max_increase") if (value := getattr(args, name)) is not None}
    return fit.round(args.round, **options)


def derived(fit: Fit, quantities: Sequence[str]) -> dict[str, Estimate]:
    """Each is a formula, or `NAME=FORMULA`."""
    result = {}
    for entry in quantities:
        name, formula = split_name(entry)
        if (name := name or formula) in result:
            raise InputError(f"--derive gives {name!r} twice.")
        with about("--derive"):
            result[name] = fit.derive(formula)
    return result


def _estimates(keys: Columns, estimates: Sequence[Estimate] | Estimate) -> Columns:
    if isinstance(estimates, ComplexEstimate):
        parts = [_estimates(keys, part) for part in (estimates.real, estimates.imag)]
        stacked: Columns = {name: [*parts[0][name], *parts[1][name]] for name in parts[0]}
        size = len(next(iter(parts[0].values())))
        return {unused("part", keys): ["real"] * size + ["imag"] * size} | stacked
    table = dict(keys)
    for part in ("value", "stderr", "uncertainty_95", "dof"):
        if isinstance(estimates, Estimate):
            table[unused(part, keys)] = np.broadcast_to(getattr(estimates, part), len(next(iter(keys.values()))))
        else:
            table[unused(part, keys)] = [getattr(each, part) for each in estimates]
    return table


def _shown(title: str, table: Columns) -> Document:
    """`table` is as `_estimates` makes it."""
    *keys, values, stderr, uncertainties, _ = table.values()
    cells = [[Number(f"{each:.15g}") if isinstance(each, float) else each for each in key] for key in keys]
    cells += [list(map(measured, values, stderr)), list(map(figure, uncertainties))]
    headers = [*list(table)[: len(keys)], "value(stderr)", "95% uncertainty"]
    return Document(title, tables=[Table("", headers, list(zip(*cells, strict=True)))])


class _NewPoints(NamedTuple):
    """Those of `--predict`: as they are shown, and as `Fit.predict` takes them."""

    shown: Columns
    x: Columns
    labels: list[Any] | None


def _predictions(fit: Fit, words: Sequence[str]) -> Columns:
    points = _new_points(fit, words)
    with about("--predict"):
        return _estimates(points.shown, fit.predict(points.x, labels=points.labels))


def _new_points(fit: Fit, words: Sequence[str]) -> _NewPoints:
    points, variables = grid("--predict", words), fit._solved.problem.binding.variables
    if isinstance(fit.model, Joint) and isinstance(variables, JointVariables):
        key = fit.model._labels if isinstance(fit.model._labels, str) else "label"
        known = list(dict.fromkeys(name for model in variables.models for name in model.variables))
        needed = [key]
    else:
        key, known = None, list(variables.columns if variables.form == "table" else fit.model.variables)
        needed = known
    for name in (name for name in points if name != key and name not in known):
        raise InputError(f"--predict names {name!r}, which is not a variable of the model. {suggest(name, known)}")
    for name in (name for name in needed if name not in points):
        raise InputError(f"--predict needs {name}=VALUES too.")
    with about("--predict"):
        numbers = {name: {cell: number(cell) for cell in set(cells)} for name, cells in points.items() if name != key}
        x: Columns = {name: [numbers[name][cell] for cell in points[name]] for name in numbers}
        if key is None:
            return _NewPoints(x, x, None)
        assert isinstance(variables, JointVariables)
        labels = {str(label): label for label in variables.labels.names}
        return _NewPoints({key: points[key], **x}, x, [labels.get(cell, cell) for cell in points[key]])


def of_fit(fit: Fit, args: Namespace) -> Report:
    report = Report.of(fit, fit.converged)
    if not fit.converged:
        if skipped := flags_given(args, OF_ONE_FIT):
            warnings.warn(f"Skipped {', '.join(skipped)}, since the fit did not converge.", FitWarning, stacklevel=1)
        return report
    if args.round:
        report = Report.of(rounded(fit, args))
        report.sections.insert(0, fit)
    if args.rounding_table:
        report.add("--rounding-table", fit.rounding_table())
    if args.derive:
        quantities = derived(fit, args.derive)
        table = _estimates({"quantity": list(quantities)}, list(quantities.values()))
        report.sections.append(_shown("Derived quantities", table))
        report.extend(lambda content: {"derived": content["derived"] | json.by_name(table)})
        report.other_tables["--derive"] = lambda: table
    if args.predict:
        predictions = _predictions(fit, args.predict)
        report.sections += [_shown("Predictions", predictions)]
        report.extend(lambda _: {"predictions": json.records(predictions)})
        report.other_tables["--predict"] = lambda: predictions
    if args.profile is not None:
        with about("--profile"):
            report.add("--profile", fit.profile(args.profile or None))
    if args.bootstrap is not None:
        with about("--bootstrap"):
            report.add("--bootstrap", fit.bootstrap(args.bootstrap, seed=args.seed or 0))
    return report


def of_fits(fits: dict[str, Fit], args: Namespace, notes: list[str]) -> Report:
    """Several fits to the same data: averaged, or else compared. `notes` are about the data."""
    failed = [name for name, fit in fits.items() if not fit.converged]
    is_averaged = args.average is not None
    if is_averaged and failed and (args.unconverged != "drop" or len(failed) == len(fits)):
        advice = "Try a better --start" + ", or give --unconverged drop" * (len(failed) < len(fits))
        raise NoSolutionError(f"No average was made, since these fits did not converge: {listed(failed)}. {advice}.")
    each = {name: of_fit(fit, args) for name, fit in fits.items()}
    content: json.Object = {"kind": "models", "converged": not failed, "notes": notes}
    report = Report(
        [Document(f"{len(fits)} models, fitted to the same data", notes=notes)],
        lambda: content | {"fits": {name: own.content() for name, own in each.items()}},
        lambda: _stacked("model", {name: own.table() for name, own in each.items()}),
        not failed or is_averaged,
    )
    for option in dict.fromkeys(option for own in each.values() for option in own.other_tables):
        tables = {name: own.other_tables[option] for name, own in each.items() if own.converged}
        report.other_tables[option] = lambda tables=tables: _stacked(
            "model", {name: make() for name, make in tables.items()}
        )  # type: ignore[misc]
    if args.average:
        _add_averages(report, fits, args)
    elif is_averaged:
        _add_averaged_curve(report, fits, args)
    else:
        _add_comparison(report, fits, notes)
    if not is_averaged or set(flags_given(args, OF_ONE_FIT)) - (set() if args.average else {"--predict"}):
        report.sections += [section for own in each.values() for section in own.sections]
    return report


def _add_averages(report: Report, fits: dict[str, Fit], args: Namespace) -> None:
    with about("--average"):
        averages = {text: average(fits, text, unconverged=args.unconverged or "raise") for text in args.average}
    report.sections += averages.values()
    report.extend(lambda _: {"averages": {text: json.data(each) for text, each in averages.items()}})
    report.other_tables["--average"] = lambda: {
        "quantity": list(averages),
        **{part: [getattr(each, part) for each in averages.values()] for part in ("value", "uncertainty_95")},
    }


def _add_averaged_curve(report: Report, fits: dict[str, Fit], args: Namespace) -> None:
    if not args.predict:
        raise InputError("--average needs the parameters or formulas to average, or else --predict.")
    points = _new_points(next(iter(fits.values())), args.predict)
    with about("--average"):
        curve = average(fits, x=points.x, labels=points.labels, unconverged=args.unconverged or "raise")
    report.sections.append(curve)
    report.extend(lambda _: {"averaged_curve": json.data(curve)})
    del report.other_tables["--predict"]
    report.other_tables["--average"] = lambda: {
        **points.shown,
        unused("value", points.shown): curve.value,
        unused("uncertainty_95", points.shown): curve.uncertainty_95,
    }


def _add_comparison(report: Report, fits: dict[str, Fit], notes: list[str]) -> None:
    """Fits that cannot be compared are still worth showing."""
    try:
        comparison = compare(fits)
    except Error as error:
        notes.append(f"The models were not compared. {with_flags(str(error))}")
        return
    report.sections.append(comparison)
    report.extend(lambda _: {"comparison": json.data(comparison)})


def _stacked(key: str, tables: dict[str, Columns]) -> Columns:
    """Tables with the same columns, one beneath another, after a column that names each."""
    headers = dict.fromkeys(header for table in tables.values() for header in table)
    rows: list[tuple[str, dict[str, Any]]] = [
        (name, row) for name, table in tables.items() for row in json.records(table)
    ]
    return {
        unused(key, headers): [name for name, _ in rows],
        **{header: [row.get(header) for _, row in rows] for header in headers},
    }
