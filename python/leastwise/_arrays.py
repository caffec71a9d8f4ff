"""Reading the caller's numbers. What comes back is always a private copy."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from . import _core
from ._errors import InputError, warn
from ._protocol import Flags, Floats
from ._units import BARE, Measured, Unit, is_dropped, is_labelled_array, unit_of

_DOUBLE = np.dtype(np.float64)
#: Every whole number up to this is a double.
LARGEST_EXACT = 2**53
_NUMBERS = BARE - {type(None)}
#: Entries of a list that can hide no mask and no unit.
_PLAIN_ENTRIES = BARE | {bool, str, np.ndarray, np.int64, np.float32}


def check_real(name: str, array: np.ndarray[Any, Any]) -> None:
    """Refuse an array whose conversion to floats would lose its meaning."""
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex, and must be real. Take its real and imaginary parts separately.")
    if array.dtype.kind in "mM":
        raise InputError(f"{name} holds dates or durations. Convert them to numbers in a unit of your choice.")
    if array.dtype.kind in "SUV":
        raise InputError(f"{name} holds text or records, not numbers.")


def as_array(name: str, value: Any) -> np.ndarray[Any, Any]:
    """An array of any type and shape, without a copy where there is one already.

    A mask of any kind becomes numpy's. The numbers are those in the unit that `unit_of` gives.
    """
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return value
    if type(value) in BARE:
        return np.asarray(value)
    if isinstance(value, list | tuple):
        return _from_entries(name, value)
    if isinstance(value, np.ma.MaskedArray):
        # A subclass, such as a column of astropy's, would bring its own arithmetic.
        return value if type(value) is np.ma.MaskedArray else np.ma.array(np.asarray(value), mask=np.ma.getmask(value))
    if (inner := _wrapped(value)) is not None:
        return as_array(name, inner)
    if isinstance(value, np.ndarray) and hasattr(value, "unmasked"):
        return np.ma.array(np.asarray(value.unmasked), mask=value.mask)  # type: ignore[attr-defined]
    if all(hasattr(type(value), each) for each in ("data", "mask", "uncertainty")):
        data = as_array(name, value.data)
        return data if value.mask is None else np.ma.array(data, mask=np.broadcast_to(value.mask, data.shape))
    array = _regular(name, value)
    if array.dtype == object and array.ndim and any(map(_is_more_than_a_number, _one_of_each_type(array))):
        return _from_entries(name, array.tolist())
    return array


def _wrapped(value: Any) -> Any:
    """The array inside a DataArray, a quantity of pint's or a Dask array."""
    if isinstance(value, Measured):
        return value.values
    if is_labelled_array(value):
        return value.data
    if hasattr(type(value), "m_as"):
        return value.magnitude
    if hasattr(type(value), "__dask_graph__") and hasattr(type(value), "dtype"):
        return value.compute()
    return None


def _regular(name: str, value: Any) -> np.ndarray[Any, Any]:
    try:
        return np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} is not a regular array: its rows differ in length.") from error


def _one_of_each_type(array: np.ndarray[Any, Any]) -> Iterable[Any]:
    return dict(zip(map(type, array.flat), array.flat, strict=True)).values()


def _is_more_than_a_number(entry: Any) -> bool:
    return entry is np.ma.masked or (not isinstance(entry, list | tuple) and unit_of(entry) is not None)


def _from_entries(name: str, entries: Sequence[Any]) -> np.ndarray[Any, Any]:
    """numpy would drop the masks and the units of the entries of a list."""
    if _PLAIN_ENTRIES.issuperset(map(type, entries)):
        return _regular(name, entries)
    target, arrays = unit_of(entries), []
    for place, entry in enumerate(entries):
        array, unit = as_array(name, entry), unit_of(entry)
        if unit is not None and target is not None:
            array = unit.convert(f"{name}[{place}]", array, target, "the entries before it")
        elif is_dropped(unit or target) and entry is not np.ma.masked and not is_missing(entry):
            raise InputError(
                f"{name} mixes bare numbers with quantities in {unit or target}. Give each entry its unit."
            )
        arrays.append(array)
    data = _regular(name, [np.ma.getdata(array)[()] for array in arrays])
    if not any(map(np.ma.isMaskedArray, arrays)):
        return data
    return np.ma.array(data, mask=[np.ma.getmaskarray(array) for array in arrays])


def in_unit(
    name: str, value: Any, target: Unit | None, partner: str, cautions: list[str], *, spread: bool = False
) -> Any:
    """`value` as bare numbers in the unit of its `partner`. Numbers that are bare already are taken to be in it."""
    if (unit := unit_of(value)) is None:
        return value.values if isinstance(value, Measured) else value
    array = as_array(name, value)
    if target is not None and unit.one is not None:
        check_real(name, array)
        return unit.convert(name, array, target, partner, spread=spread)
    if target is not None and unit.text != target.text:
        cautions.append(
            f"{name} is labelled {unit} and {partner} {target}. Labels are not converted, so give both in one unit."
        )
    elif target is None and is_dropped(unit):
        cautions.append(
            f"{name} is in {unit}, but {partner} has no unit to convert it to, so its bare numbers were used. "
            "Give units to both, or to neither."
        )
    return array


def are_bare(*values: Any) -> bool:
    """Whether these are plainly numbers and nothing more: no unit, no label, and no integers too long for doubles."""
    for value in values:
        if type(value) is np.ndarray:
            if value.dtype is _DOUBLE or value.dtype.kind == "f":
                continue
            if value.dtype.kind not in "iu" or not value.size or abs(value.item(0)) > LARGEST_EXACT:
                return False
        elif type(value) is list:
            if not (value and _NUMBERS.issuperset(map(type, value)) and abs(value[0]) <= LARGEST_EXACT):
                return False
        elif type(value) not in BARE:
            return False
    return True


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
    masked = np.ma.getmaskarray(array)
    for index, entry in np.ndenumerate(array):
        try:
            result[index] = np.nan if masked[index] or is_missing(entry) else float(entry)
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
        if is_dropped(unit := unit_of(value)):
            warn(f"{name} is in {unit}, and its bare number was used. Give it as a number in the units of the data.")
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
