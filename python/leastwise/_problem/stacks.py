"""Arrays with a row for each fit, read a block at a time so that none is ever copied whole."""

from __future__ import annotations

import math
import os
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._arrays import as_array, check_real, floats
from .._errors import InputError
from .._layout import Layout, Shape, joined, parts_of
from .._protocol import Floats

#: joblib sends a large array to a worker as a file in such a folder, which it deletes once the call has returned.
_JOBLIB_FOLDER = "joblib_memmapping_folder"


def take_block(array: np.ndarray[Any, Any], leading: int, begin: int, end: int) -> Any:
    """Entries `begin` to `end` of the first `leading` axes, counted in C order."""
    if leading <= 1 or array.flags.c_contiguous:
        return array.reshape(-1, *array.shape[leading:])[begin:end] if leading != 1 else array[begin:end]
    return array[np.unravel_index(np.arange(begin, end), array.shape[:leading])]


class _Mapped(NamedTuple):
    """Where an array lies in a file."""

    path: str
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: np.dtype[Any]

    def open(self, name: str) -> np.ndarray[Any, Any]:
        try:
            return np.ndarray(self.shape, self.dtype, np.memmap(self.path, mode="r"), self.offset, self.strides)
        except (OSError, TypeError, ValueError) as error:
            raise InputError(f"{name} was mapped from {self.path!r}, which can no longer be read: {error}") from None


def _once(array: np.ndarray[Any, Any]) -> tuple[slice, ...]:
    """The index that takes one entry of each axis that is only broadcast."""
    return tuple(slice(None if stride else 1) for stride in array.strides)


def _packed(array: np.ndarray[Any, Any]) -> Any:
    """What to pickle of an array. A mapped file may be larger than memory, so of that it is only the place."""
    array = root = array[_once(array)]
    while isinstance(root.base, np.ndarray):
        root = root.base
    if not (isinstance(root, np.memmap) and root.mode != "c" and root.filename and os.path.isfile(root.filename)):
        return array
    if _JOBLIB_FOLDER in os.fspath(root.filename):
        return np.array(array)
    offset = root.offset + array.ctypes.data - root.ctypes.data
    return _Mapped(os.fspath(root.filename), offset, array.shape, array.strides, array.dtype)


class Stack:
    """An argument that is broadcast to the `shape` of y, whose last `ndim` axes are one fit."""

    _pickled: Any

    def __init__(self, name: str, value: Any, shape: Shape, ndim: int = 1, is_complex: bool = False) -> None:
        array = as_array(name, value)
        if not (is_complex and name in ("y", "sigma")):
            check_real(name, array)
        self.name, self.shape = name, shape
        self.layout = Layout(shape[-ndim:], is_complex)
        #: The shape of one fit's entries as they were given.
        self.given = array.shape[-ndim:] if ndim > 1 else shape[-1:]
        mask = np.ma.getmask(array)
        try:
            self.data = np.broadcast_to(np.ma.getdata(array), self.shape)
        except ValueError:
            needed = f"{shape[-1]} entries" if ndim == 1 else f"the shape {shape[-ndim:]}"
            raise InputError(
                f"{name} has shape {array.shape} but y has {self.shape}. It must have {needed}, "
                "shared by all the fits, or that many for each fit."
                + " For several variables, pass a tuple."
                * (name == "x")
            ) from None
        self.mask = None if mask is np.ma.nomask else np.broadcast_to(mask, self.shape)

    def __getstate__(self) -> dict[str, Any]:
        data = self._pickled if "data" not in self.__dict__ else _packed(self.data)
        mask = None if self.mask is None else self.mask[_once(self.mask)]
        kept = {name: self.__dict__[name] for name in ("name", "shape", "layout", "given")}
        return kept | {"_pickled": data, "mask": mask}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.mask = None if self.mask is None else np.broadcast_to(self.mask, self.shape)

    @cached_property
    def data(self) -> np.ndarray[Any, Any]:
        """After pickling. A file is opened only if it is needed, so that results can go where it is not."""
        data = self._pickled
        return np.broadcast_to(data.open(self.name) if isinstance(data, _Mapped) else data, self.shape)

    def block(self, begin: int, end: int) -> tuple[Floats, Any]:
        """Doubles in C order, with NaN where they are masked, and the mask. They may be the caller's own memory."""
        leading = len(self.shape) - len(self.layout.shape)
        rows = self._by_rows(take_block(self.data, leading, begin, end))
        mask = None if self.mask is None else self._by_rows(take_block(self.mask, leading, begin, end))
        if rows.dtype == object:
            rows = floats(self.name, rows if mask is None else np.ma.array(rows, mask=mask))[0]
        values = np.require(rows, np.float64, ["C", "A"])
        if self.name == "sigma" and not _core.all_finite(values):
            # A point with no weight is left out as a missing one is.
            values = np.where(values == np.inf, np.nan, values)
        if mask is None:
            return values, None
        return np.where(mask, np.nan, values).copy(order="C"), mask

    def _by_rows(self, block: Any) -> Any:
        if self.layout.is_complex:
            block = parts_of(block, axis=1) if block.dtype.kind == "c" else np.stack([block, block], axis=1)
        return block.reshape(len(block), self.layout.total)

    def row(self, fit: int) -> Any:
        """One fit's entries, as a single fit would take them."""
        values, mask = self.block(fit, fit + 1)
        row = self.as_given(values[0])
        return row if mask is None else np.ma.array(row, mask=self._once(mask[0]))

    def as_given(self, values: Floats) -> Any:
        """The same from a value for each of a fit's rows."""
        if self.data.dtype.kind == "c":
            return joined(*map(self._once, np.split(values, 2)))
        return self._once(values)

    def _once(self, values: Any) -> Any:
        shape = self.layout.shape
        return values[: math.prod(shape)].reshape(shape)[tuple(map(slice, self.given))]
