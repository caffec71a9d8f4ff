"""The labels along the axes of pandas' and xarray's arrays, and matching one array's to another's."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._arrays import as_array
from ._errors import InputError
from ._protocol import Indices
from ._units import Measured, is_labelled_array, unit_of


def axes_of(value: Any) -> list[Any]:
    """The labels along each axis, or None for one that has none. The list is empty for a bare array."""
    if value is None or type(value) is np.ndarray:
        return []
    if hasattr(type(value), "iloc"):
        return list(value.axes)
    if is_labelled_array(value):
        return [value.indexes.get(name) for name in value.dims]
    if getattr(type(value), "_fields", None) == ("values", "labels"):
        return [value.labels] * 2
    return []


def index_of(value: Any) -> Any:
    """The labels of the rows, or None."""
    return next(iter(axes_of(value)), None)


def indexes_of(**arrays: Any) -> tuple[tuple[str, Any], ...]:
    """The name and the index of each of these that has one."""
    return tuple((name, index) for name, array in arrays.items() if (index := index_of(array)) is not None)


def by_label(name: str, value: Any, among: Collection[Any] | None = None) -> Any:
    """A Series as a dict, if its index holds names: any at all, or one `among` these. Anything else is unchanged."""
    axes = axes_of(value)
    if len(axes) != 1 or axes[0] is None or axes[0].dtype.kind not in "OU":
        return value
    labels = list(axes[0])
    if not any(isinstance(label, str) and (among is None or label in among) for label in labels):
        return value
    if len(set(labels)) < len(labels):
        raise InputError(f"{name} has the label {Counter(labels).most_common(1)[0][0]!r} twice.")
    return dict(zip(labels, value.data if is_labelled_array(value) else value, strict=True))


def _only_counts(labels: Sequence[Any]) -> bool:
    """Whether these are the labels that pandas makes up for an array that has none."""
    return all(type(label) is int and label == place for place, label in enumerate(labels))


class Axis(NamedTuple):
    """The labels that others must follow, and what messages call their owner."""

    owner: str
    labels: Any

    def _differing(self, labels: Any) -> tuple[list[Any], list[Any]] | None:
        """Those labels and ours, if they disagree. Whether the lengths match is checked with the numbers."""
        if labels is None or self.labels is None or len(labels) != len(self.labels):
            return None
        if hasattr(labels, "equals") and labels.equals(self.labels):
            return None
        theirs, ours = list(labels), list(self.labels)
        if theirs == ours:
            return None
        for one, other in ((theirs, ours), (ours, theirs)):
            if _only_counts(one) and not all(type(label) is int for label in other) and set(one) != set(other):
                return None
        return theirs, ours

    def disagreement(self, name: str, labels: Any) -> list[str]:
        """A caution about something that goes by position, if its labels are not ours."""
        if (pair := self._differing(labels)) is None:
            return []
        row, (one, other) = next((row, both) for row, both in enumerate(zip(*pair, strict=True)) if both[0] != both[1])
        return [
            f"The indexes of {name} and {self.owner} disagree: row {row} is {one!r:.40} in {name} and {other!r:.40} in "
            f"{self.owner}. They were matched by position. To match them by label, reindex {name} as {self.owner} is; "
            "if the positions are right, pass bare arrays."
        ]

    def order(self, name: str, labels: Any, cautions: list[str], *, is_matrix: bool = False) -> Indices | None:
        """Where each of our labels is among those, if they are the same in another order."""
        if (pair := self._differing(labels)) is None:
            return None
        theirs, ours = pair
        if set(theirs) == set(ours):
            places = {label: place for place, label in enumerate(theirs)}
            if len(places) == len(theirs) and not _only_counts(theirs) and not _only_counts(ours):
                return np.array([places[label] for label in ours], np.intp)
            if is_matrix:
                raise InputError(
                    f"{name} has the labels of {self.owner} in another order, but they repeat or only count the rows, "
                    "so they may mean nothing. Put both in one order, or pass a bare array to go by position."
                )
        cautions += self.disagreement(name, labels)
        return None


def _reordered(value: Any, orders: Sequence[Indices | None]) -> Any:
    if all(order is None for order in orders):
        return value
    array = as_array("the array", value)
    for axis, order in enumerate(orders):
        array = array if order is None else array.take(order, axis)
    return Measured(array, unit_of(value))


def aligned(name: str, value: Any, partner: Sequence[Axis], cautions: list[str]) -> Any:
    """`value` in the order of its partner, whose last axes are its own."""
    axes = axes_of(value)
    if not 0 < len(axes) <= len(partner):
        return value
    pairs = zip(partner[-len(axes) :], axes, strict=True)
    return _reordered(value, [axis.order(name, labels, cautions) for axis, labels in pairs])


def square(name: str, matrix: Any) -> Any:
    """A matrix with its columns in the order of its rows."""
    axes = axes_of(matrix)
    if len(axes) != 2:
        return matrix
    matrix = matrix.values if isinstance(matrix, tuple) else matrix  # type: ignore[attr-defined]
    # Rows and columns often have different kinds of label, which is no disagreement.
    order = Axis("its rows", axes[0]).order(name, axes[1], [], is_matrix=True)
    return _reordered(matrix, [None, order])


def labels_of_matrix(matrix: Any) -> Any:
    """Those of its rows, or of its columns if the rows are only counted."""
    axes = [labels for labels in axes_of(matrix) if labels is not None]
    return next((labels for labels in axes if not _only_counts(list(labels))), axes[0] if axes else None)


def aligned_matrix(name: str, matrix: Any, partner: Axis, cautions: list[str]) -> Any:
    """A covariance or correlation matrix, in the order of its data."""
    if len(axes_of(matrix)) != 2:
        return matrix
    order = partner.order(name, labels_of_matrix(matrix), cautions, is_matrix=True)
    return _reordered(square(name, matrix), [order, order])
