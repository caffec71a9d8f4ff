"""Reading a y that is complex or has several axes. Every array that goes with it is given an entry for each row."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._arrays import as_array, floats
from .._errors import InputError
from .._layout import Layout, Shape, broadcasts, stretched
from .._model.arrangement import Arrangement
from .._model.joint_variables import GroupedVariables, JointVariables
from .._model.linear import Linear
from .._model.model import Model
from .._model.variables import Column, Variables, is_table, is_tuple, table_keys
from .._units import is_labelled_array


def by_dimension(value: Any, y: Any) -> Any:
    """A DataArray with the dimensions of `y` in their order, if that has all of its own. Those it lacks have size 1."""
    if not (is_labelled_array(value) and is_labelled_array(y) and set(value.dims) <= set(y.dims)):
        return value
    return value.expand_dims([name for name in y.dims if name not in value.dims]).transpose(*y.dims)


def _entries(model: Model, x: Any, shape: Shape) -> dict[Any, Any]:
    """Each variable by its key."""
    if x is None:
        return {}
    if is_table(x):
        return {key: x[key] for key in table_keys(x)}
    if is_tuple(x) or (isinstance(x, list) and x and as_array("x", x[0]).ndim > 1):
        return dict(enumerate(x))
    array = as_array("x", x)
    has_several = len(model.variables) > 1 or not broadcasts(array.shape, shape)
    if has_several and array.ndim > 1 and broadcasts(array.shape[1:], shape):
        return dict(enumerate(array))
    return {0: x}


def _arrays(entries: dict[Any, Any], y: Any) -> Iterator[tuple[Any, Any]]:
    """Names line the axes up only if x spans all of y, since they must not make replicates of a batch."""
    spanned = {name for each in entries.values() if is_labelled_array(each) for name in each.dims}
    goes_by_name = is_labelled_array(y) and spanned == set(y.dims)
    for key, entry in entries.items():
        yield key, as_array("x", by_dimension(entry, y) if goes_by_name else entry)


def _layout_for(shapes: list[Shape], shape: Shape, is_complex: bool) -> Layout | None:
    """None if variables of these shapes cannot go with y."""
    with contextlib.suppress(ValueError):
        points = np.broadcast_shapes(*shapes)
        # With no variable, a y of one axis is still one curve.
        lacking = 0 if len(shape) == 1 else len(shape) - len(points)
        if broadcasts(points, shape):
            return Layout(shape, is_complex, lacking)
        if points == shape[: len(points)]:
            return Layout(shape, is_complex, lacking, has_responses_last=True)
    return None


def _mismatch(given: dict[Any, Shape], shape: Shape) -> InputError:
    if len(given) == 1:
        return InputError(f"x has shape {next(iter(given.values()))}, which does not broadcast to that of y, {shape}.")
    return InputError(
        f"The variables in x have the shapes {', '.join(map(str, given.values()))}, which do not broadcast to that "
        f"of y, {shape}. For an image, pass the grids of np.meshgrid."
    )


def _spread(array: Any, shape: Shape, is_complex: bool) -> Any:
    """A column of a table that does not go with y is left as it is, since the model may not use it."""
    if (layout := _layout_for([array.shape], shape, is_complex)) is None:
        return array
    return stretched(array.reshape(layout.aligned(array.shape)), layout.shape_of_rows).ravel()


def _used(variables: Variables) -> Iterator[Any]:
    if isinstance(variables, GroupedVariables):
        variables = variables.everywhere
    for each in variables.own if isinstance(variables, JointVariables) else [variables]:
        yield from each.columns


def read_shaped(model: Model, x: Any, y: Any) -> tuple[Model, Variables, Column, Any, Layout]:
    """The settled model, its variables, y and x by rows, and the layout."""
    array = as_array("y", y)
    shape, is_complex = array.shape, array.dtype.kind == "c"
    arrays = dict(_arrays(_entries(model, x, shape), y))
    given = {key: each.shape for key, each in arrays.items()}
    if not is_table(x) and _layout_for(list(given.values()), shape, is_complex) is None:
        raise _mismatch(given, shape)
    columns = {key: _spread(each, shape, is_complex) for key, each in arrays.items()}
    flat: Any = columns if is_table(x) else None if x is None else tuple(columns.values())
    is_one_array = flat is not None and not (is_table(x) or is_tuple(x))
    if is_one_array and len(flat) == 1:
        (flat,) = flat
    bare = Layout(shape, is_complex)
    model, variables = model._laid_out(bare)._read(flat, bare.total)
    if is_one_array and variables.form == "tuple" and len(set(given.values())) == 1:
        variables.form = "rows"
    if isinstance(model, Linear):
        bare.check_type(is_complex=False)
        layout = bare
    else:
        layout = _arrange(variables, given if is_table(x) else dict(enumerate(given.values())), bare)
    return model, variables, Column("y", *floats("y", layout.spread("y", array))), flat, layout


def _arrange(variables: Variables, given: dict[Any, Shape], bare: Layout) -> Layout:
    given = {key: given[key] for key in _used(variables)}
    layout = _layout_for(list(given.values()), bare.shape, bare.is_complex)
    if layout is None:
        raise _mismatch(given, bare.shape)
    if layout.has_responses_last and any(each and broadcasts(each, bare.shape) for each in given.values()):
        raise _mismatch(given, bare.shape)
    variables.arrange(Arrangement(layout, given))
    return layout


def spread_errors(layout: Layout, name: str, value: Any) -> Any:
    """Standard deviations by rows. Those of x may be a tuple or a mapping, with an entry for each variable."""
    if value is None or isinstance(value, str | bool | np.bool_):
        return value
    if name == "sigma_x" and isinstance(value, Mapping):
        return {key: spread_errors(layout, f"{name}[{key!r}]", each) for key, each in value.items()}
    if name == "sigma_x" and isinstance(value, tuple):
        return tuple(spread_errors(layout, f"{name}[{place}]", each) for place, each in enumerate(value))
    return layout.spread(name, value)


def check_errors_in_x(layout: Layout) -> None:
    if layout.is_complex or layout.response_axes:
        shared = "the two parts of a complex reading" if layout.is_complex else "several responses"
        raise InputError(
            f"sigma_x cannot go with this y: {shared} share each x, so an error in it would correlate them. "
            "Carry that error over to y, and give it as cov."
        )
