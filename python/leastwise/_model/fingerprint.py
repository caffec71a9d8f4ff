"""Noticing that a function has changed since its fit, as it does when it reads the variable of a loop."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _core
from .._errors import InputError
from .._expression.check import ROUNDING
from .._protocol import Floats

#: Shares of the typical residual. Two evaluations are the same within the first;
_NEGLIGIBLE = 1e-6
#: and within the second, their difference may be noise of the function's own, which does no harm.
_HARMLESS = 1e-3


class Fingerprint(NamedTuple):
    """What a callback gave at the end of a fit."""

    #: The model whose callback it is, and the variables' columns, which are known by identity.
    owner: object
    columns: object
    #: The callback at the x of the fit.
    function: Callable[[Floats], Floats]
    values: Floats
    result: Floats
    y: Floats

    def check(self, description: str) -> None:
        check_unchanged(description, self.function(self.values), self.result, self.y)


def check_unchanged(description: str, now: Floats, then: Floats, y: Floats) -> None:
    if not (agree(now, then) or np.allclose(now, then, 0, _HARMLESS * np.median(abs(y - then)))):
        raise InputError(
            f"{description} no longer gives the values that it gave in the fit. If it uses a variable from "
            "outside, such as that of a loop, bind the value with functools.partial and fit again. If it draws "
            "random numbers, seed them in each call."
        )


def agree(one: Floats, other: Floats, y: Floats | None = None, tolerance: float = ROUNDING) -> bool:
    """Whether two evaluations differ only by rounding: next to their size, or to how far they are from `y`."""
    if _core.all_close(np.ascontiguousarray(one), np.ascontiguousarray(other), tolerance):
        return True
    with np.errstate(all="ignore"):
        finite = np.isfinite(other)
        if not np.array_equal(one[~finite], other[~finite], equal_nan=True):
            return False
        limit = tolerance * abs(other[finite]).max(initial=0)
        if y is not None and finite.any():
            limit = max(limit, _NEGLIGIBLE * np.nan_to_num(np.median(abs(y - other)[finite])))
        return bool((abs(one - other)[finite] <= limit).all())
