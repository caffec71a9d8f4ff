"""The one check of a trace against real calls of its function. It needs no data.

Agreement proves little where a term vanishes: a filter of a peak of height 0, or of one beyond the ends of x, is the
identity. So the check goes on to other values until each parameter has been seen to matter.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .. import _core
from .._protocol import Floats, Part

DISAGREES = "its trace disagrees with a real call"

#: Two evaluations may differ by this share of their largest term,
ROUNDING = 1e-12
#: and by this share of their range, since a formula such as (1 - exp(-k*x))/k magnifies its own rounding.
_CANCELLATION = 1e-8
#: A parameter matters if its effect is this many times what is put down to rounding.
_MARGIN = 1e4
#: The derivatives that judge this are taken at no more rows, to bound their memory.
_MOST_ROWS = 4096
#: So many of a graph's columns suggest values to try.
_PROBED_COLUMNS = 2
#: Its multiples fill the unit interval evenly, so no two parameters get the same value, and none a round one.
_GOLDEN_SECTION = (math.sqrt(5) - 1) / 2


def is_faithful(
    parts: Sequence[Part], count: int, function: Callable[[Floats], Floats], near: Floats, *, escaped: bool
) -> bool:
    """Whether the compiled `parts` give the `count` values that `function` does, at `near` and wherever else it takes.

    A trace that `escaped` (see `Graph`) is tried at every probe, and fails unless each parameter mattered at one.
    """
    first = _compare(parts, count, near, function(near), strictly=True)
    if first is None:
        return False
    unseen = _idle(first, near)
    if not (unseen or escaped):
        return True
    for values in _probes(first, near, parts):
        try:
            real = function(values)
        except Exception:
            # These values are ours, and may be outside the function's domain.
            continue
        table = _compare(parts, count, values, real, strictly=False)
        if table is None:
            return False
        unseen &= _idle(table, values)
        if not (unseen or escaped):
            return True
    return not (unseen and escaped)


def _compare(parts: Sequence[Part], count: int, values: Floats, real: Floats, *, strictly: bool) -> Floats | None:
    """The trace's derivatives and then its values, a row each; or None if it does not give the `real` result.

    Only `strictly` must the two also overflow and fail at the same points.
    """
    if count > _MOST_ROWS and len(parts) == 1 and not isinstance(parts[0].source, _core.Stages):
        table = _core.evaluate([_thinned(parts[0], count)], _MOST_ROWS, values, range(len(values)), None, None)
        traced = _core.evaluate(parts, count, values, (), None, None)[0]
    else:
        table = _core.evaluate(parts, count, values, range(len(values)), None, None)
        traced = table[-1]
    if _core.all_close(traced, real, ROUNDING):
        return table
    finite = np.isfinite(real) & np.isfinite(traced)
    if strictly and not np.array_equal(traced[~finite], real[~finite], equal_nan=True):
        return None
    if not finite.any():
        return table
    with np.errstate(over="ignore"):
        largest_term = (_largest(table)[:-1] * abs(values)).max(initial=abs(real[finite]).max())
        allowed = ROUNDING * largest_term + _CANCELLATION * np.ptp(real[finite])
        return table if abs(traced[finite] - real[finite]).max() <= allowed else None


def _largest(table: Floats) -> Floats:
    """Each parameter's steepest slope, and then the largest value, of those that are finite."""
    sizes: Floats = np.where(np.isfinite(table) & np.isfinite(table[-1]), abs(table), 0).max(axis=1, initial=0)
    return sizes


def _idle(table: Floats, values: Floats) -> set[int]:
    """The parameters whose terms are too small at these values for a fault in them to show."""

    def given(sizes: list[float]) -> set[int]:
        least = _MARGIN * _CANCELLATION * abs(sizes[-1])
        return {index for index, value in enumerate(values.tolist()) if not abs(sizes[index] * value) > least}

    # Most often one point shows that all of them matter, which spares a small fit the search of the table.
    if table.size and not given(table[:, table.shape[1] // 2].tolist()):
        return set()
    return given(_largest(table).tolist())


def _thinned(part: Part, count: int) -> Part:
    rows = np.linspace(0, count - 1, _MOST_ROWS).astype(np.intp)
    return part._replace(columns=[column[rows] for column in part.columns])


def _probes(table: Floats, near: Floats, parts: Sequence[Part]) -> Iterator[Floats]:
    """Other values to try, those likeliest to wake an idle parameter first. `table` is that at `near`."""
    *slopes, size = _largest(table).tolist()
    fractions = np.arange(1, len(near) + 1) * _GOLDEN_SECTION % 1
    about_one = 0.5 + fractions
    raised = near.copy()
    for index in _idle(table, near):
        if slopes[index] > ROUNDING:
            raised[index] = about_one[index] * (size / slopes[index] or 1)
        elif not near[index]:
            raised[index] = about_one[index]
    yield raised
    yield about_one
    yield about_one * (-1.0) ** np.arange(len(near))
    yield near * about_one
    for column in [column for part in parts for column in part.columns][:_PROBED_COLUMNS]:
        finite = column[np.isfinite(column)]
        if len(finite) and (span := float(finite.max()) - float(finite.min())):
            # Places among the points, then widths, then rates.
            yield finite.min() + span * (0.25 + fractions / 2)
            yield about_one * span / 4
            yield about_one * 4 / span
