"""`--by`: one fit for each group of rows."""

from __future__ import annotations

import warnings
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np

from .._analysis.rounding import Rounded
from .._errors import CannotRound, Error, FitWarning, InputError, listed
from .._labels import read_labels, rows_by_label
from .._progress import Progress
from .._reports import json
from .._reports.cells import count, figure, measured, plural
from .._reports.columns import Columns, unused
from .._reports.document import Document, Number, Table
from .._results.estimate import Estimate
from .._results.fit import Fit
from .analysis import derived, rounded
from .data import Data
from .job import Job, annotated, note_dropped
from .messages import with_flags
from .report import Report


class Group(NamedTuple):
    """`fit` is None if there could be none. `remarks` say why, or what else went wrong."""

    label: str
    size: int
    fit: Fit | None
    #: The parameters, and then the derived quantities.
    estimates: dict[str, Estimate]
    rounded: Rounded | None
    remarks: list[str]

    @property
    def converged(self) -> bool:
        return self.fit is not None and self.fit.converged


def _finish(label: str, size: int, fit: Fit, args: Namespace) -> Group:
    """A mistake in --derive is the same for every group, and so stops them all."""
    estimates = {name: fit[name] for name in fit.names} | derived(fit, list(fit.model.quantities))
    for name, estimate in derived(fit, args.derive or ()).items():
        if estimates.setdefault(name, estimate) is not estimate:
            raise InputError(f"--derive gives {name!r}, which the model has already. Choose another name.")
    remarks, constants = list(fit.notes), None
    if args.round and fit.converged:
        try:
            constants = rounded(fit, args)
        except CannotRound as error:
            remarks.append(str(error))
        else:
            remarks += constants.notes
    return Group(label, size, fit, estimates, constants, list(map(with_flags, remarks)))


def fit_groups(job: Job, data: Data) -> Report:
    args = job.args
    column, labels = data.label_column("--by", args.by), read_labels("--by", data.labels("--by", args.by))
    if not labels.names:
        raise InputError(f"--by: the column {column!r} is empty in every row to be fitted.")
    groups, errors, kept = [], [], list[int]()
    with Progress(True, len(labels.names), "fits") as progress, warnings.catch_warnings():
        # Each group's warnings are among its remarks.
        warnings.simplefilter("ignore", FitWarning)
        for label, rows in zip(labels.names, rows_by_label(labels), strict=True):
            try:
                fit = annotated(job.fit(data.take(rows)))
            except Error as error:
                errors.append(error)
                groups.append(Group(label, len(rows), None, {}, None, [with_flags(str(error))]))
                kept += rows.tolist()
            else:
                groups.append(_finish(label, len(rows), fit, args))
                kept += rows[fit.rows % len(rows)].tolist()
            progress.update(len(groups))
    if len(errors) == len(groups):
        raise type(errors[0])(f"No group could be fitted. For {groups[0].label!r}: {errors[0]}")
    note_dropped(data, kept)
    if failed := [group.label for group in groups if not group.converged]:
        message = (
            f"{len(failed)} of {len(groups)} fits failed or did not converge: {listed(failed)}. Their notes say why."
        )
        warnings.warn(message, FitWarning, stacklevel=1)
    notes = list(map(with_flags, data.notes))
    title = f"{plural(len(groups), 'fit')} of {job.models.models[0].description}, by {column}"
    content = {"kind": "groups", "by": column, "converged": not failed, "notes": notes}
    return Report(
        [] if args.format in ("csv", "json") else [_document(title, column, groups, notes)],
        lambda: content | {"groups": {group.label: _content(group) for group in groups}},
        lambda: _columns(column, groups),
        not failed,
    )


def _content(group: Group) -> json.Object:
    if group.fit is None:
        return {"converged": False, "status": "failed", "notes": group.remarks}
    others = {name: each for name, each in group.estimates.items() if name not in group.fit.names}
    return json.data(group.rounded or group.fit) | {
        "derived": {name: json.pick(each, "value stderr uncertainty_95 dof") for name, each in others.items()},
        "notes": group.remarks,
    }


def _names(groups: list[Group]) -> list[str]:
    return list(dict.fromkeys(name for group in groups for name in group.estimates))


def _rounded_texts(groups: list[Group], name: str) -> list[str | None]:
    return [group.rounded[name] if group.rounded and name in group.rounded.names else None for group in groups]


def _columns(by: str, groups: list[Group]) -> Columns:
    names, table = _names(groups), Columns()

    def add(header: str, cells: list[Any]) -> None:
        table[unused(header, {*table, *names})] = cells

    def of_estimates(name: str, part: str) -> list[Any]:
        return [getattr(group.estimates.get(name), part, None) for group in groups]

    add(by, [group.label for group in groups])
    for name in names:
        table[name] = of_estimates(name, "value")
        for part in ("stderr", "uncertainty_95"):
            add(f"{name}_{part}", of_estimates(name, part))
        if any(texts := _rounded_texts(groups, name)):
            add(f"{name}_rounded", texts)
    for part in ("chi2", "dof", "dse", "count"):
        add(part, [getattr(group.fit, part, None) for group in groups])
    add("dropped", [None if group.fit is None else group.size - group.fit.count for group in groups])
    add("converged", [group.converged for group in groups])
    add("status", ["failed" if group.fit is None else group.fit.status.name.lower() for group in groups])
    add("notes", [" ".join(group.remarks) for group in groups])
    return table


def _document(title: str, by: str, groups: list[Group], notes: list[str]) -> Document:
    headers, cells = [by], [[group.label for group in groups]]
    for name in _names(groups):
        found = [group.estimates.get(name) for group in groups]
        headers.append(name)
        cells.append([Number("-") if each is None else measured(each.value, each.stderr) for each in found])
        if any(texts := _rounded_texts(groups, name)):
            headers.append(f"{name} rounded")
            cells.append([Number(text or "-") for text in texts])
    headers += ["points", "dse"]
    cells.append([count(0 if group.fit is None else group.fit.count) for group in groups])
    cells.append([figure(np.nan if group.fit is None else group.fit.dse, 4) for group in groups])
    absolute = next(group.fit.absolute for group in groups if group.fit is not None)
    facts = [
        ("Errors", f"standard errors, {'not scaled (factor 1)' if absolute else 'scaled by the scatter in each group'}")
    ]
    remarks = [f"{group.label}: {remark}" for group in groups for remark in group.remarks]
    return Document(title, facts, [Table("", headers, list(zip(*cells, strict=True)))], notes + remarks)
