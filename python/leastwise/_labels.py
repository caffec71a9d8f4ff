"""Labels that sort rows into series or kinds."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ._arrays import as_array, is_missing
from ._errors import InputError
from ._layout import Layout
from ._protocol import Indices

#: These have a length, but no entry for each row.
_NOT_ROWS = (str, bytes, dict, set, frozenset)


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

    def spread(self, name: str, layout: Layout | None) -> Labels:
        """With a label for each row of a y that is not one real column."""
        if layout is None:
            return self
        masked = None if self.masked is None else layout.spread(name, self.masked)
        return Labels(self.names, layout.spread(name, self.codes), masked)

    def check_length(self, name: str, count: int) -> None:
        if len(self.codes) != count:
            raise InputError(f"{name} has {len(self.codes)} entries but y has {count}; they must match.")


def _by_sorting(entries: np.ndarray[Any, Any]) -> tuple[list[Any], Indices]:
    if (entries[1:] > entries[:-1]).all():
        return entries.tolist(), np.arange(len(entries))
    distinct, firsts, inverse = np.unique(entries, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return distinct[order].tolist(), np.argsort(order)[inverse]


def _by_hashing(name: str, entries: list[Any]) -> tuple[list[Any], Indices]:
    try:
        places = dict.fromkeys(entries, -1)
    except TypeError as error:
        raise InputError(f"{name} holds a value that cannot be a label: {error}.") from None
    names = [each for each in places if type(each) is str or not is_missing(each)]
    places.update(zip(names, range(len(names)), strict=True))
    return names, np.fromiter(map(places.__getitem__, entries), np.intp, len(entries))


def _as_dates(times: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """numpy hands over times in nanoseconds as bare integers, and coarser ones as dates."""
    if np.datetime_data(times.dtype)[0] != "ns":
        return times
    coarse = times.astype(f"{times.dtype.kind}8[us]")
    return coarse if np.array_equal(coarse, times, equal_nan=True) else times


def _unwrapped(name: str, labels: Any) -> tuple[Any, Any]:
    """The labels as an array or a list, and their mask if they have one."""
    if hasattr(labels, "to_pylist"):
        return labels.to_pylist(), None
    if not hasattr(labels, "dtype"):
        if type(np.ma.masked) not in set(map(type, labels)):
            return labels, None
        masked = np.array([each is np.ma.masked for each in labels])
        return [None if each is np.ma.masked else each for each in labels], masked
    array = as_array(name, labels)
    if array.dtype.kind == "f" and not isinstance(labels.dtype, np.dtype):
        # Integers with a gap among them become doubles in numpy, where long ones run together.
        return list(labels), None
    return np.ma.getdata(array), np.ma.getmaskarray(array).copy() if np.ma.isMaskedArray(array) else None


def read_labels(name: str, labels: Any) -> Labels:
    """Any hashable values, one for each row."""
    if isinstance(labels, _NOT_ROWS) or not hasattr(labels, "__len__") or getattr(labels, "ndim", 1) != 1:
        raise InputError(f"{name} must be a one-dimensional sequence with a label for each row.")
    labels, masked = _unwrapped(name, labels)
    # numpy would turn a list of mixed labels into text, so only true arrays take the quick way.
    array = labels if isinstance(labels, np.ndarray) else None
    if array is not None and array.dtype.kind in "biuU" and len(array):
        edges = np.concatenate([[True], array[1:] != array[:-1], [True]]).nonzero()[0]
        heads = array[edges[:-1]]
        names, codes = _by_sorting(heads) if len(heads) > 200 else _by_hashing(name, heads.tolist())
        codes = codes.repeat(edges[1:] - edges[:-1])
    else:
        entries = labels if array is None else _as_dates(array) if array.dtype.kind in "mM" else array
        names, codes = _by_hashing(name, [each.item() if isinstance(each, np.generic) else each for each in entries])
    if (array is None or array.dtype.kind not in "biuf") and "" in names:
        blank = names.index("")
        codes = np.where(codes == blank, -1, codes - (codes > blank))
        del names[blank]
    if masked is not None:
        codes[masked] = -1
    return Labels(tuple(names), codes, masked)


def rows_by_label(labels: Labels) -> list[Indices]:
    """The rows of each label, in order."""
    order = labels.codes.argsort(kind="stable")
    edges = labels.codes[order].searchsorted(np.arange(len(labels.names) + 1))
    return [order[first:last] for first, last in pairwise(edges.tolist())]
