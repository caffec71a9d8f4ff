"""Asking the core to search for starts, and what a caller must be told about what it found."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._errors import InputError, listed
from .._model.binding import Binding
from .._protocol import Floats, SearchRequest, Solution
from .._types import Search

#: A minimum is as good as the best if χ² is higher by less than this many times its rise over a standard error: the
#: limit of a 95% interval.
_AS_GOOD = 3.84
#: It is another answer if a value differs by more than this many standard errors.
_APART = 3
_MOST_NAMED = 4


def read_search(search: object) -> Search:
    if isinstance(search, bool | np.bool_):
        return bool(search)
    if isinstance(search, str) and search == "auto":
        return "auto"
    raise InputError(f'search must be "auto", True or False, not {search!r:.60}.')


def request(search: Search, binding: Binding) -> SearchRequest | None:
    return None if search is False else SearchRequest(search is True, _variables_of_callback(binding))


def _variables_of_callback(binding: Binding) -> list[Floats]:
    """The core has the variables of a graph, but not those of a function that it calls back."""
    for piece in binding.pieces:
        if piece.graph is None:
            columns = (np.asarray(column.values) for column in piece.variables.columns.values())
            return [np.require(each, None, ["C", "A"]).ravel() for each in columns if each.dtype == np.float64]
    return []


def about_rivals(names: tuple[str, ...], best: Solution) -> Iterator[str]:
    """Minima that give the same curve, as two terms do when they are swapped, are never listed as others."""
    for place, other in enumerate(best.findings.others if best.findings else (), 1):
        apart = np.flatnonzero(abs(other.values - best.values) > _APART * best.stderr)
        if apart.size and other.chi2 - best.chi2 < _AS_GOOD * best.unit_rise:
            values = listed(f"{names[j]} = {other.values[j]:.6g}" for j in apart[:_MOST_NAMED])
            yield (
                f"Another minimum is statistically as good, with {values}: chi-squared is {other.chi2:.5g} there and "
                f"{best.chi2:.5g} here. The errors do not allow for it. See fit.minima[{place}], and choose between "
                "them with bounds or a start."
            )
            return
