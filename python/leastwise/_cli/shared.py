"""`--by` with `--shared`: one global fit, with a row for each group in its table."""

from __future__ import annotations

import numpy as np

from .._model.joint_variables import JointVariables
from .._reports import json
from .._reports.columns import Columns, unused
from .._results.fit import Fit
from .report import Report


def _by_group(fit: Fit, column: str) -> Columns:
    joint, variables = fit._solved.problem.binding.model, fit._solved.problem.binding.variables
    assert isinstance(variables, JointVariables)
    labels, names = variables.labels, variables.models[0].names
    places = np.asarray(joint._layout(labels.names, variables.models).places)  # type: ignore[attr-defined]
    table: Columns = {unused(column, set(names)): labels.names}
    for name, copies in zip(names, places.T, strict=True):
        table[name] = fit.values[copies]
        for part in ("stderr", "uncertainty_95"):
            table[unused(f"{name}_{part}", {*table, *names})] = getattr(fit, part)[copies]
    table[unused("count", set(table))] = np.bincount(labels.codes, minlength=len(places))
    table[unused("converged", set(table))] = [fit.converged] * len(places)
    return table


def add_groups(report: Report, fit: Fit, column: str) -> None:
    """Rounded constants keep their own table, which has a row for each parameter."""
    if len(report.sections) == 1:
        report.table = lambda: _by_group(fit, column)
    report.extend(lambda _: {"by": column, "groups": json.by_name(_by_group(fit, column))})
