"""Labels that sort rows into series or kinds."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ._arrays import is_missing
from ._errors import InputError
from ._protocol import Indices


class Labels(NamedTuple):
    """The distinct labels by first appearance, and each row's place among them, or -1 where it is missing."""

    names: tuple[Any, ...]
    codes: Indices
    masked: Any = None

    def take(self, rows: Indices | None) -> Labels:
        """The labels of some rows, without those that no longer appear."""
        if rows is None:
            return self
        kept = read_labels("labels", self.codes[rows])
        return Labels(tuple(self.names[code] for code in kept.names), kept.codes)

    def check_length(self, name: str, count: int) -> None:
        if len(self.codes) != count:
            raise InputError(f"{name} has {len(self.codes)} entries but y has {count}; they must match.")


def read_labels(name: str, labels: Any) -> Labels:
    """Any hashable values, one for each row."""
    if isinstance(labels, str | bytes) or not hasattr(labels, "__len__") or getattr(labels, "ndim", 1) != 1:
        raise InputError(f"{name} must be a one-dimensional sequence with a label for each row.")
    masked = np.ma.getmaskarray(labels).copy() if isinstance(labels, np.ma.MaskedArray) else None
    # numpy would turn a list of mixed labels into text, so only true arrays take the quick way.
    array = np.asarray(labels) if hasattr(labels, "dtype") else None
    if array is not None and array.dtype.kind in "biuU" and len(array):
        heads = np.flatnonzero(np.concatenate([[True], array[1:] != array[:-1]]))
        distinct, firsts, inverse = np.unique(array[heads], return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        names = distinct[order].tolist()
        codes = np.repeat(np.argsort(order)[inverse], np.diff(heads, append=len(array)))
    else:
        places: dict[Any, int] = {}
        try:
            entries = (
                each.item() if isinstance(each, np.generic) else each for each in (labels if array is None else array)
            )
            codes = np.array(
                [-1 if is_missing(each) else places.setdefault(each, len(places)) for each in entries], np.intp
            )
        except TypeError as error:
            raise InputError(f"{name} holds a value that cannot be a label: {error}.") from None
        names = list(places)
    if "" in names:
        blank = names.index("")
        codes = np.where(codes == blank, -1, codes - (codes > blank))
        del names[blank]
    if masked is not None:
        codes[masked] = -1
    return Labels(tuple(names), codes, masked)


def rows_by_label(labels: Labels) -> list[Indices]:
    """The rows of each label, in order."""
    order = np.argsort(labels.codes, kind="stable")
    edges = np.searchsorted(labels.codes[order], np.arange(len(labels.names) + 1))
    return np.split(order, edges)[1:-1]
