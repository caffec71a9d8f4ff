"""The edges of a histogram's bins."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import first, floats
from .._errors import InputError
from .._protocol import Floats


def _read(name: str, value: Any) -> Floats:
    edges = floats(name, value)[0]
    if edges.ndim != 1:
        raise InputError(f"{name} has shape {edges.shape}; the edges of bins must be one-dimensional.")
    if not np.isfinite(edges).all():
        (row,) = first(~np.isfinite(edges))
        raise InputError(f"{name}[{row}] is {edges[row]}; the edges of bins must be finite. Leave out any open bin.")
    return edges


def read_edges(x: Any, count: int | None) -> tuple[Floats, Floats]:
    """Each bin's lower and upper edge, from all the edges in a row. There must be `count` bins, if that is given."""
    edges = _read("x", x)
    if len(edges) < 2 or count not in (None, len(edges) - 1):
        wanted = "at least 2" if count is None else f"{count + 1} for {count} bins"
        raise InputError(f"x has {len(edges)} edges, but Binned needs {wanted}, as np.histogram gives them.")
    if (wrong := np.diff(edges) <= 0).any():
        (row,) = first(wrong)
        raise InputError(f"The edges must rise, but x[{row + 1}] is {edges[row + 1]:g} after {edges[row]:g}.")
    return edges[:-1], edges[1:]


def read_edge_pairs(x: tuple[Any, ...], count: int | None) -> tuple[Floats, Floats]:
    """The same from an array of each."""
    if len(x) != 2:
        raise InputError(f"x holds {len(x)} arrays, but Binned takes the edges, or a pair of lower and upper edges.")
    lower, upper = _read("x[0]", x[0]), _read("x[1]", x[1])
    if len(lower) != len(upper) or count not in (None, len(lower)):
        bins = "each bin" if count is None else f"each of the {count} bins"
        raise InputError(f"x has {len(lower)} lower and {len(upper)} upper edges, but needs a pair for {bins}.")
    if (wrong := upper <= lower).any():
        (row,) = first(wrong)
        raise InputError(f"The edges must rise, but bin {row} runs from {lower[row]:g} to {upper[row]:g}.")
    return lower, upper
