"""Reading the caller's numbers. What comes back is always a private copy."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from . import _core
from ._errors import InputError
from ._protocol import Flags, Floats

_DOUBLE = np.dtype(np.float64)


def check_real(name: str, array: np.ndarray[Any, Any]) -> None:
    """Refuse an array whose conversion to floats would lose its meaning."""
    if array.dtype.kind == "c":
        raise InputError(
            f"{name} is complex. Fit its real and imaginary parts as separate rows, for example in a Joint."
        )
    if array.dtype.kind in "mM":
        raise InputError(f"{name} holds dates or durations. Convert them to numbers in a unit of your choice.")
    if array.dtype.kind in "SUV":
        raise InputError(f"{name} holds text or records, not numbers.")


def as_array(name: str, value: Any) -> np.ndarray[Any, Any]:
    """An array of any type and shape, without a copy where there is one already."""
    try:
        return value if isinstance(value, np.ma.MaskedArray) else np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} is not a regular array: its rows differ in length.") from error


def is_vector(value: Any, count: int) -> bool:
    """Whether this is already `count` doubles, with no mask."""
    return type(value) is np.ndarray and value.dtype is _DOUBLE and value.shape == (count,)


def floats(name: str, value: Any) -> tuple[Floats, Flags | None]:
    """The numbers, with NaN where `value` is masked, and that mask if anything is."""
    if type(value) is np.ndarray and value.dtype is _DOUBLE:
        return value.copy(), None
    array = as_array(name, value)
    check_real(name, array)
    try:
        result = np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        result = _from_objects(name, array)
    if isinstance(array, np.ma.MaskedArray) and (mask := np.ma.getmaskarray(array)).any():
        result[mask] = np.nan
        return result, mask.copy()
    return result, None


def _from_objects(name: str, array: np.ndarray[Any, Any]) -> Floats:
    result = np.empty(array.shape)
    for index, entry in np.ndenumerate(array):
        try:
            result[index] = np.nan if is_missing(entry) else float(entry)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{entry_name(name, index)} is {entry!r:.60}, which is not a real number.") from None
    return result


def is_missing(entry: object) -> bool:
    """Whether this is None, NaN or one of pandas' marks for a missing value."""
    return (
        entry is None or type(entry).__name__ in ("NAType", "NaTType") or (isinstance(entry, float) and entry != entry)
    )


def entry_name(name: str, index: Any) -> str:
    """Such as `y[3]` or `cov[1, 2]`."""
    parts = [str(int(each)) for each in np.atleast_1d(index)]
    return f"{name}[{', '.join(parts)}]" if parts else name


def first(flags: Flags) -> tuple[int, ...]:
    """The index of the first true entry."""
    return tuple(int(each) for each in np.unravel_index(np.argmax(flags), flags.shape))


def vector(name: str, value: Any, count: int) -> tuple[Floats, Flags | None]:
    """A number for each of `count` data. One number stands for them all."""
    array, mask = floats(name, value)
    if array.shape == (count,):
        return array, mask
    if array.ndim == 0:
        return np.full(count, array), None if mask is None else np.ones(count, bool)
    if array.ndim == 1:
        raise InputError(f"{name} has {len(array)} entries but y has {count}; they must match.")
    raise InputError(f"{name} has shape {array.shape}; it must be one-dimensional, with {count} entries as y has.")


def finite(name: str, value: Any, ndim: tuple[int, ...] | None = None) -> Floats:
    """Numbers among which none may be missing."""
    array, _ = floats(name, value)
    if ndim is not None and array.ndim not in ndim:
        raise InputError(f"{name} has shape {array.shape}; it must have {' or '.join(map(str, ndim))} dimensions.")
    if not _core.all_finite(array):
        index = first(~np.isfinite(array))
        raise InputError(f"{entry_name(name, index)} is {array[index]}; it must be finite.")
    return array


def number(name: str, value: Any, *, infinite: bool = False) -> float:
    """One real number."""
    if type(value) is not float:
        array, _ = floats(name, value)
        if array.ndim or value is None:
            raise InputError(f"{name} must be one number, not {value!r:.60}.")
        value = float(array)
    if not math.isfinite(value) and (math.isnan(value) or not infinite):
        raise InputError(f"{name} is {value}; it must be {'a number' if infinite else 'finite'}.")
    return float(value)


def whole(name: str, value: Any, least: int, most: int = 2**31 - 1) -> int:
    """One integer within a range."""
    if type(value) is not int and (isinstance(value, bool) or not isinstance(value, numbers.Integral)):
        raise InputError(f"{name} must be a whole number, not {value!r:.60}.")
    if not least <= int(value) <= most:
        raise InputError(f"{name} is {value}; it must be from {least} to {most}.")
    return int(value)


def check_dense(what: str, rows: int, columns: int) -> None:
    """Refuse a matrix that is too large, before it is allocated."""
    if rows * columns > _core.MAX_DENSE_ENTRIES:
        raise InputError(f"{what} would be {rows} × {columns}, over the limit of {_core.MAX_DENSE_ENTRIES:,} entries.")
