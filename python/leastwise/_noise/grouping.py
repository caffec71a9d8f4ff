"""Which series share a scatter, a shift or a tilt, and which have one that is known."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np

from .._arrays import number
from .._errors import InputError, choose
from .._frozen import Frozen

#: The square of a size outside these is beyond the range of doubles.
_SMALLEST_SIZE = 1e-150
_LARGEST_SIZE = 1e150


class Known(Frozen):
    """A scatter, shift or tilt that is not estimated: a standard deviation `sd`, or a `ratio` to the scatter."""

    sd: float | None
    ratio: float | None

    def __init__(self, sd: float | None = None, *, ratio: float | None = None) -> None:
        if (sd is None) == (ratio is None):
            raise InputError("Known takes either sd or ratio.")
        name = "sd" if ratio is None else "ratio"
        if (size := number(name, sd if ratio is None else ratio)) < 0:
            raise InputError(f"Known's {name} is {size}; it cannot be negative.")
        if size and not _SMALLEST_SIZE < size < _LARGEST_SIZE:
            raise InputError(
                f"Known's {name} is {size}, whose square is beyond the range of doubles. Change the units."
            )
        self._set(**{"sd": None, "ratio": None, name: size})

    def __repr__(self) -> str:
        return f"Known(sd={self.sd})" if self.ratio is None else f"Known(ratio={self.ratio})"


#: A word, a size, the series that get their own, or what each series has.
Grouping: TypeAlias = Literal["pooled", "each"] | Known | Iterable[Hashable] | Mapping[Any, Hashable | Known] | None


def _read_entry(kind: str, series: Any, entry: Any) -> str | Known | None:
    """What a mapping says of one series."""
    if entry is None or isinstance(entry, Known):
        return entry
    # A size given bare would otherwise pass for a name, and two words have a meaning of their own in the result.
    is_size = isinstance(entry, numbers.Real) and not isinstance(entry, numbers.Integral)
    if is_size or not isinstance(entry, Hashable) or str(entry) in ("none", "known"):
        raise InputError(
            f"{kind}[{series!r}] is {entry!r:.60}, which cannot be a group's name. "
            "Give a Known for a size, None for no such error, or other text for a group."
        )
    return "own" if str(entry) == "each" else str(entry)


def read_grouping(kind: str, grouping: Any) -> Any:
    """A word, None, a `Known`, or a dict in which "own" marks a series that stands alone."""
    if isinstance(grouping, str):
        choose(kind, grouping, ["pooled", "each"])
        return grouping
    if isinstance(grouping, Mapping):
        grouping = {series: _read_entry(kind, series, entry) for series, entry in grouping.items()}
    elif np.iterable(grouping):
        try:
            grouping = dict.fromkeys(grouping, "own")
        except TypeError:
            raise InputError(
                f"{kind} must list series one by one. For groups, map each series to its group's name."
            ) from None
    elif not (grouping is None or isinstance(grouping, Known)):
        raise InputError(
            f'{kind} must be "pooled", "each", None, a Known, a list of series or a mapping, not {grouping!r:.60}.'
        )
    for entry in () if kind != "scatter" else grouping.values() if isinstance(grouping, dict) else [grouping]:
        if entry is None or (isinstance(entry, Known) and not entry.sd):
            raise InputError(
                "The scatter cannot be absent, zero or a ratio. To take sigma at its word, use Known(sd=1)."
            )
    return grouping


def members(grouping: Any, labels: tuple[Any, ...]) -> tuple[list[str | Known | None], list[int]]:
    """Each group, as its name or a `Known` or None; and each series' group, or one group for them all."""
    if grouping == "each":
        return ["own"] * len(labels), list(range(len(labels)))
    if not isinstance(grouping, dict):
        return [grouping], [0]
    entries = [grouping.get(label, "pooled") for label in labels]
    keys: list[Any] = [index if entry == "own" else entry for index, entry in enumerate(entries)]
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    return ["own" if type(key) is int else key for key in places], [places[key] for key in keys]
