"""The `noise` section of a saved file: a `Series` or a `Budget` on the fitted rows, and what was estimated."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import InputError
from .._labels import Labels
from .._noise.base import BoundNoise
from .._noise.budget import METHODS, BoundBudget, Entry
from .._noise.series import KINDS, BoundSeries
from .._protocol import Floats, Indices, Variances
from .fields import Field, Range, write_labels, write_number, write_numbers, write_triangle

_SOURCES: dict[str, Range] = {
    "independent": "finite size",
    "common": "finite",
    "variances": "finite size",
    "matrix": "finite",
}


def write_noise(noise: BoundNoise, found: Variances) -> dict[str, Any]:
    estimates = {
        "variances": write_numbers(found.values),
        "chi2_before": write_number(found.first_chi2),
        "log_determinant": write_number(found.log_determinant),
    }
    if isinstance(noise, BoundBudget):
        sources = [_write_source(entry) for entry in noise.entries]
        return {"kind": "budget", "method": noise.method, "sources": sources, "estimates": estimates}
    assert isinstance(noise, BoundSeries)
    components = {
        kind: {
            "estimate": noise.variance[:, column].tolist(),
            "known": write_numbers(noise.value[:, column]),
            "relative": noise.relative[:, column].tolist(),
        }
        for column, kind in enumerate(KINDS)
    }
    return {
        "kind": "series",
        "method": noise.method,
        "labels": write_labels(noise.labels.names),
        "label_of_row": noise.labels.codes.tolist(),
        "along": write_numbers(noise.along),
        "lacks_along": noise.lacks_along,
        "groups": [list(group) for group in noise.groups],
        **components,
        "estimates": estimates,
    }


def _write_source(entry: Entry) -> dict[str, Any]:
    values = write_triangle(entry.values) if entry.kind == "matrix" else write_numbers(entry.values)
    dof = write_numbers(entry.dof) if entry.kind == "independent" else write_number(float(entry.dof))
    names = entry.labels.tolist() if entry.labels is not None and entry.labels.dtype.kind in "UO" else None
    return {"kind": entry.kind, "name": entry.name, "values": values, "dof": dof, "names": names}


def read_noise(field: Field, count: int, rows: Indices | None, sigma: Floats | None) -> tuple[BoundNoise, Variances]:
    noise: BoundNoise
    if field.kind("series", "budget") == "series":
        noise = _read_series(field, count, sigma)
    else:
        _, method, sources, _ = field.members("kind", "method", "sources", "estimates")
        if sigma is not None or not sources.length():
            raise field.damaged("is a budget, which needs sources and cannot go with sigma")
        noise = BoundBudget(
            [_read_source(each, count, rows) for each in sources.entries()], method.choice(METHODS), rows
        )
    variances, before, determinant = field.entry("estimates").members("variances", "chi2_before", "log_determinant")
    found = Variances(
        variances.numbers(noise.count, "finite size"), before.number("not negative"), determinant.number("any")
    )
    try:
        noise.core  # noqa: B018  (the core checks that the parts suit each other)
    except InputError as error:
        raise field.damaged(f"is not a valid noise model: {str(error).rstrip('.')}") from None
    return noise, found


def _read_source(field: Field, count: int, rows: Indices | None) -> Entry:
    kind = field.kind(*_SOURCES)
    _, name, sizes, dof, names = field.members("kind", "name", "values", "dof", "names")
    values = sizes.triangle(count) if kind == "matrix" else sizes.numbers(count, _SOURCES[kind])
    # As objects, since an array of text gives every entry the room of the longest.
    labels = None if names.value is None else np.array(names.texts(count), object)
    if kind != "independent":
        return Entry(kind, name.text(), values, np.array(dof.number("zero to infinity")), labels)
    if labels is None:
        labels = np.arange(count) if rows is None else rows
    return Entry(kind, name.text(), values, dof.numbers(count, "zero to infinity"), labels)


def _read_series(field: Field, count: int, sigma: Floats | None) -> BoundSeries:
    _, method, names, codes, along, lacks_along, grouping, *components, _ = field.members(
        "kind", "method", "labels", "label_of_row", "along", "lacks_along", "groups", *KINDS, "estimates"
    )
    size = names.length()
    labels = Labels(names.labels(), codes.indices(count, 0, size - 1))
    if not np.bincount(labels.codes, minlength=size).all():
        raise codes.damaged("leaves a series with no rows")
    groups = [(kind.choice(KINDS), name.text()) for kind, name in (each.entries(2) for each in grouping.entries())]
    columns = []
    for kind, component in zip(KINDS, components, strict=True):
        estimate, known, relative = component.members("estimate", "known", "relative")
        places = estimate.indices(size, -1, len(groups) - 1)
        if set(places.tolist()) - {-1} != {place for place, group in enumerate(groups) if group[0] == kind}:
            raise estimate.damaged(f"must use the groups of the {kind}, and no others")
        columns.append((places, known.numbers(size, "finite size"), relative.flags(size)))
    variance, value, flags = (np.column_stack(table) for table in zip(*columns, strict=True))
    return BoundSeries(
        labels,
        along.optional(Field.numbers, count, "any"),
        sigma,
        (variance, value, flags),
        groups,
        method.choice(("reml", "ml")),
        lacks_along.flag(),
    )
