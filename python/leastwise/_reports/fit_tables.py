"""The reports of one fit and of its rounded constants."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any

import numpy as np

from .._analysis.rounding import DigitTable, Rounded, why_not_round
from .._errors import Error
from .._notation import to_place_of
from .._protocol import Floats, Status
from .._results.fit import Fit
from .._results.marginal import marginal
from .cells import correlation, count, dof, exact, figure, measured, plural
from .document import Document, Number, Table
from .global_tables import global_fact, listed_parameters, local_summary
from .selection import ranked

STRONG_CORRELATION = 0.9
MOST_CORRELATIONS = 10
#: Below this freedom, two digits of the standard error can move the curve by more than the data allow.
LEAST_FREEDOM = 0.02


def errors_fact(fit: Fit) -> tuple[str, str]:
    """How the errors were scaled, which every report of them says."""
    problem = fit._solved.problem
    wording = problem.noise.wording
    if wording.errors is not None:
        how = wording.errors
    elif fit.absolute:
        how = f"{wording.absolute} (factor 1); 95% from the normal distribution"
    elif not fit.dof:
        how = "unknown, with no degrees of freedom to scale them by"
    else:
        by = wording.scaled_by or ("to the scatter of the data by" if problem.priors else "by dse =")
        how = f"scaled {by} {figure(fit.scale, 4)}; 95% from Student's t"
    return "Errors", how + (f"; weights {wording.weights}" if wording.weights else "")


def _data_fact(fit: Fit) -> tuple[str, str]:
    free = plural(len(fit._solved.solution.free), "free parameter")
    return "Data", f"{plural(fit.count, 'point')}, {free}, {plural(fit.dof, 'degree')} of freedom"


def _search_fact(fit: Fit) -> list[tuple[str, str]]:
    if (findings := fit._solved.solution.findings) is None:
        return []
    others = findings.others
    found = (
        f"{len(others) + 1} minima; the next has chi-squared {figure(others[0].chi2, 5)}" if others else "one minimum"
    )
    return [("Start", f"by a search, which found {found}")]


def strongest_pairs(caption: str, noun: str, names: Sequence[Any], matrix: Floats, least: float) -> list[Table]:
    """The largest correlations, if any reach `least`."""
    sizes = np.triu(np.nan_to_num(abs(matrix)), 1)
    pairs = np.argwhere(sizes >= least)
    shown = pairs[ranked(sizes[tuple(pairs.T)])[:MOST_CORRELATIONS]]
    rows = [[str(names[i]), str(names[j]), correlation(matrix[i, j])] for i, j in shown]
    caption += f" (the {len(rows)} strongest of {len(pairs)})" if len(pairs) > len(rows) else ""
    return [Table(caption, [noun, "with", "correlation"], rows)] if rows else []


def _parameters(fit: Fit, constants: dict[str, list[str]]) -> Table:
    """`constants` is a column of values to calculate with. It takes the place of the sensitivities."""
    marks = (
        dict.fromkeys(fit.fixed, "fixed")
        | dict.fromkeys(fit.tied, "tied")
        | dict.fromkeys(fit.undetermined, "undetermined")
    )
    columns: dict[str, list[str]] = {
        "value(stderr)": list(map(measured, fit.values, fit.stderr)),
        "95% uncertainty": list(map(figure, fit.uncertainty_95)),
    }
    if not constants:
        columns["sensitivity"] = list(map(figure, fit.sensitivity))
    if fit.noise is not None:
        columns["dof"] = list(map(dof, fit._parameters.dof))
    for index in map(fit.names.index, fit.fixed):
        for header, cells in columns.items():
            cells[index] = exact(fit.values[index]) if header == "value(stderr)" else Number("-")
    for index in map(fit.names.index, () if constants else fit.tied):
        columns["sensitivity"][index] = Number("-")
    remarks = {"": [marks.get(name, "") for name in fit.names]} if marks else {}
    return Table.of_columns("", {"parameter": list(fit.names), **constants, **columns, **remarks})


def _derived(fit: Fit) -> list[Table]:
    derived = {name: fit.derive(name) for name in fit.model.quantities}
    rows = [[name, measured(each.value, each.stderr), figure(each.uncertainty_95)] for name, each in derived.items()]
    return [Table("Derived quantities", ["quantity", "value(stderr)", "95% uncertainty"], rows)] if rows else []


def _correlations(fit: Fit) -> Floats:
    """Without those of the tied parameters, which only repeat their formulas."""
    is_tied = np.isin(fit.names, list(fit.tied))
    return np.where(is_tied | is_tied[:, None], 0, fit.correlation) if fit.tied else fit.correlation


def _fit(fit: Fit, constants: dict[str, list[str]]) -> Document:
    steps = "" if fit.status == Status.SOLVED else f" after {plural(fit.iterations, 'iteration')}"
    facts = [
        _data_fact(fit),
        ("Result", f"{'converged' if fit.converged else 'DID NOT CONVERGE'}{steps}: {fit.status.reason}"),
        (
            "Chi-squared",
            figure(fit.chi2, 5) + f"; reduced {figure(fit.reduced_chi2, 4)}; dse {figure(fit.dse, 4)}" * (fit.dof > 0),
        ),
        errors_fact(fit),
        *_search_fact(fit),
    ]
    shown, summaries = fit, []
    if fit._solved.solution.arrow is not None:
        facts.insert(1, global_fact(fit))
    if (places := listed_parameters(fit)) is not None:
        shown, summaries = marginal(fit, places), [local_summary(fit)]
        constants = {header: [cells[place] for place in places] for header, cells in constants.items()}
    tables = [
        *([_parameters(shown, constants)] if shown.names else []),
        *summaries,
        *_derived(fit),
        *strongest_pairs("Strong correlations", "parameter", shown.names, _correlations(shown), STRONG_CORRELATION),
    ]
    return Document(f"Fit of {fit.model.description}", facts, tables, list(fit.notes))


def fit_for_reading(fit: Fit) -> Document:
    result = _fit(fit, {})
    if why_not_round(fit) is None and fit.freedom[~fit._errors.is_undetermined].min(initial=1) < LEAST_FREEDOM:
        result.notes.append(
            "The parameters are so correlated that the digits shown here may not reproduce the data. "
            "To publish them, round the fit."
        )
    return result


def fit_for_publication(fit: Fit) -> Document:
    """With constants that reproduce the data: those of sequential rounding and refitting, or else every digit."""
    reason = why_not_round(fit)
    if reason is None:
        try:
            rounded = Rounded(fit, "srr")
            rounded = Rounded(fit, "srr", max_increase=0.01) if rounded.notes else rounded
        except Error as error:
            reason = f"the model could not be fitted again. {str(error).rstrip('.')}"
        else:
            result = _fit(fit, {"rounded": list(map(Number, rounded.text))})
            how = "sequential, with refitting; calculate with the rounded values, which give dse"
            result.facts.append(("Rounding", f"{how} {_after(rounded)}"))
            return result
    result = _fit(fit, {"in full": list(map(exact, fit.values))})
    result.facts.append(("Rounding", f"none, because {reason}"))
    return result


def _after(rounded: Rounded) -> str:
    if not np.isfinite(rounded.increase):
        return figure(rounded.dse, 6)
    change = f"{rounded.increase:+z.3%}" if abs(rounded.increase) < 10 else f"{figure(rounded.increase + 1)} times more"
    return f"{figure(rounded.dse, 6)} ({change})"


def rounded(rounded: Rounded) -> Document:
    """As in Le Roy's Table 1."""
    fit, fixed = rounded.fit, set(rounded.fit.fixed)
    methods = {"srr": "sequential rounding and refitting", "shortest": "a search for the fewest digits"}
    facts = [
        _data_fact(fit),
        errors_fact(fit),
        ("Method", methods.get(rounded.method, f"each parameter at its {rounded.method}")),
        ("Digits", f"{rounded.digits} in all"),
        ("dse", f"{figure(fit.dse, 6)} before rounding; after it {_after(rounded)}"),
    ]
    columns: Iterable[Any] = zip(fit.names, fit.values, fit.uncertainty_95, fit.sensitivity, rounded.text, strict=True)
    if (places := listed_parameters(fit)) is not None:
        facts.append(("Local parameters", "refitted to the rounded values, and kept in full; the data table has them"))
        columns = compress(columns, np.isin(np.arange(len(fit.names)), places))
    rows = [
        [name, exact(value), Number("fixed"), Number("-"), Number(text)]
        if name in fixed
        else [name, measured(value, fit[name].stderr), figure(uncertainty), Number("tied"), Number(text)]
        if name in fit.tied
        else [name, Number(to_place_of(value, sensitivity)), figure(uncertainty), figure(sensitivity), Number(text)]
        for name, value, uncertainty, sensitivity, text in columns
    ]
    table = Table("", ["parameter", "value", "95% uncertainty", "sensitivity", "rounded"], rows)
    return Document(f"Rounded constants of {fit.model.description}", facts, [table], list(rounded.notes))


def digit_table(table: DigitTable) -> Document:
    """As in Le Roy's Table 2."""
    rows = [
        [f"at digit {digit} of the uncertainty", count(digits), figure(dse, 6)]
        for digit, digits, dse in zip(table.digit, table.digits, table.dse, strict=True)
    ]
    rows.append(["sequentially, with refitting", count(table.srr.digits), figure(table.srr.dse, 6)])
    return Document(
        f"What rounding does to {table.fit.model.description}",
        [("dse", f"{figure(table.fit.dse, 6)} before rounding")],
        [Table("", ["rounded", "digits kept", "dse"], rows)],
    )
