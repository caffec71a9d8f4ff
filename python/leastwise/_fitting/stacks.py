"""Arrays with a row for each fit, read a block at a time so that none is ever copied whole."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import as_array, check_real, floats
from .._errors import InputError
from .._protocol import Floats


def take_block(array: np.ndarray[Any, Any], leading: int, begin: int, end: int) -> Any:
    """Entries `begin` to `end` of the first `leading` axes, counted in C order."""
    if leading <= 1 or array.flags.c_contiguous:
        return array.reshape(-1, *array.shape[leading:])[begin:end] if leading != 1 else array[begin:end]
    return array[np.unravel_index(np.arange(begin, end), array.shape[:leading])]


class Stack:
    """An argument of shape (..., N), broadcast to that of y."""

    def __init__(self, name: str, value: Any, shape: tuple[int, ...] | None = None) -> None:
        array = as_array(name, value)
        check_real(name, array)
        self.name, self.shape = name, shape or array.shape
        mask = np.ma.getmask(array)
        try:
            self.data = np.broadcast_to(np.ma.getdata(array), self.shape)
        except ValueError:
            raise InputError(
                f"{name} has shape {array.shape} but y has {self.shape}. It must have {self.shape[-1]} entries, shared by "
                "all the fits, or that many for each fit." + " For several variables, pass a tuple." * (name == "x")
            ) from None
        self.mask = None if mask is np.ma.nomask else np.broadcast_to(mask, self.shape)

    def block(self, begin: int, end: int) -> tuple[Floats, Any]:
        """Doubles in C order, with NaN where they are masked, and the mask. They may be the caller's own memory."""
        leading = len(self.shape) - 1
        rows = take_block(self.data, leading, begin, end)
        values = floats(self.name, rows)[0] if rows.dtype == object else np.require(rows, np.float64, ["C", "A"])
        if self.mask is None:
            return values, None
        mask = take_block(self.mask, leading, begin, end)
        return np.where(mask, np.nan, values).copy(order="C"), mask

    def row(self, fit: int) -> Any:
        """One fit's entries, as a single fit would take them."""
        values, mask = self.block(fit, fit + 1)
        return values[0] if mask is None else np.ma.array(values[0], mask=mask[0])
