"""What the fits of a batch are called, and `axis=`, which says where in y their points lie."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._alignment import axes_of
from .._arrays import as_array, whole
from .._errors import InputError
from .._model.variables import is_table, is_tuple, table_keys
from .._units import Measured, is_labelled_array, unit_of


class FitLabels(NamedTuple):
    """A label for each fit."""

    #: A sequence, such as a pandas index.
    values: Any
    #: What they are labels of. Labels that are tuples may have a name for each entry.
    names: tuple[Any, ...] = ()
    #: Tables count the fits from 0 unless `by` or `axis` asked for labels.
    in_tables: bool = True


def labels_of_rows(y: Any, ndim: int, *, in_tables: bool) -> FitLabels | None:
    """The index of y's one leading axis, if it has one."""
    axes = axes_of(y)
    if len(axes) != ndim + 1 or axes[0] is None:
        return None
    return FitLabels(axes[0], tuple(getattr(axes[0], "names", ())), in_tables)


def _read_axes(axis: Any, ndim: int, shape: tuple[int, ...]) -> list[int]:
    given = list(axis) if isinstance(axis, tuple | list) else [axis]
    axes = [whole("axis", each, -(2**31)) for each in given]
    if not axes or not all(-len(shape) <= each < len(shape) for each in axes):
        raise InputError(f"axis is {axis!r}, but y has shape {shape}. Name the axis along which a fit's points lie.")
    axes = [each % len(shape) for each in axes]
    if len(set(axes)) < len(axes):
        raise InputError(f"axis is {axis!r}, which names an axis twice.")
    if ndim not in (1, len(axes)):
        raise InputError(f"ndim is {ndim}, but axis is {axis!r}. Give a tuple of all the axes of one fit.")
    return axes


def _side_by_side(name: str, table: Any, keys: list[Any]) -> Any:
    """The columns of a table that has no index, as those of one array."""
    if set(table_keys(table)) != set(keys):
        raise InputError(f"{name} must have the columns of y, since each goes with the curve of that name.")
    columns = [as_array(f"{name}[{key!r}]", table[key]) for key in keys]
    if len({each.shape for each in columns}) != 1 or columns[0].ndim != 1:
        raise InputError(f"The columns of {name} must be of one length. For curves of any length, use by=.")
    units = {str(unit_of(table[key])) for key in keys}
    if len(units) > 1:
        raise InputError(f"The columns of {name} have different units: {', '.join(sorted(units))}. Convert them.")
    stack = np.ma.stack if any(map(np.ma.isMaskedArray, columns)) else np.stack
    return Measured(stack(columns, axis=1), unit_of(table[keys[0]]))


class Turned(NamedTuple):
    """The arguments of a batch, with the points of a fit along their last `ndim` axes."""

    x: Any
    y: Any
    data: dict[str, Any]
    ndim: int
    labels: FitLabels | None


def points_last(x: Any, y: Any, data: dict[str, Any], axis: Any, ndim: int) -> Turned:
    """An array with more axes than one fit has is laid out as y is. Any other is shared, and stays as it is."""
    keys = None
    if is_table(y) and not axes_of(y):
        keys = table_keys(y)
        y = _side_by_side("y", y, keys)
        if is_table(data["sigma"]):
            data = data | {"sigma": _side_by_side("sigma", data["sigma"], keys)}
    shape = as_array("y", y).shape
    axes = _read_axes(axis, ndim, shape)
    order = [each for each in range(len(shape)) if each not in axes] + axes

    def turned(name: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: turned(f"{name}[{key!r}]", each) for key, each in value.items()}
        if name in ("x", "sigma_x") and is_tuple(value):
            return tuple(turned(f"{name}[{place}]", each) for place, each in enumerate(value))
        if value is None or isinstance(value, str) or (is_table(value) and name not in ("y", "sigma")):
            return value
        array = as_array(name, value)
        if not len(axes) < array.ndim <= len(shape):
            return value
        if is_labelled_array(value) and is_labelled_array(y) and set(value.dims) == set(y.dims):
            return value.transpose(*(y.dims[each] for each in order))
        if hasattr(type(value), "iloc") and len(shape) == 2:
            return value.T if order[0] else value
        array = array[(None,) * (len(shape) - array.ndim)].transpose(order)
        return Measured(array, unit) if (unit := unit_of(value)) else array

    by_rows = turned("y", y)
    labels = FitLabels(keys) if keys and axes == [0] else labels_of_rows(by_rows, len(axes), in_tables=True)
    errors = {name: turned(name, data[name]) for name in ("sigma", "sigma_x")}
    if (noise := data["noise"]) is not None and noise._by_point is not None:
        errors["noise"] = noise._with_points(turned("noise", noise._by_point))
    return Turned(turned("x", x), by_rows, data | errors, len(axes), labels)
