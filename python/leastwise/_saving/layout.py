"""The shape of y, and where the rows of x lie in it, in a saved file. A fit to one real column has neither."""

from __future__ import annotations

import math
from typing import Any

from .._format.fields import Field
from .._format.limits import check_entries
from .._layout import Layout, Shape, broadcasts
from .._model.arrangement import Arrangement
from .._model.variables import Variables

#: numpy's own limit is not much above it.
_MOST_AXES = 31


def write_layout(layout: Layout) -> dict[str, Any]:
    return {
        "shape": list(layout.shape),
        "complex": layout.is_complex,
        "response_axes": layout.response_axes,
        "responses_last": layout.has_responses_last,
    }


def _read_shape(field: Field) -> Shape:
    if field.length() > _MOST_AXES:
        raise field.damaged(f"has more than {_MOST_AXES} axes")
    shape = tuple(size.whole(1) for size in field.entries())
    check_entries(math.prod(shape))
    return shape


def read_layout(field: Field) -> Layout:
    sizes, is_complex, axes, are_last = field.members("shape", "complex", "response_axes", "responses_last")
    shape = _read_shape(sizes)
    return Layout(shape, is_complex.flag(), axes.whole(0, len(shape)), are_last.flag())


def write_arrangement(variables: Variables) -> dict[str, Any]:
    arrangement = variables.arrangement
    assert arrangement is not None
    whole = variables.gaps.whole.arrangement if variables.gaps else arrangement
    assert whole is not None
    return {
        "layout": write_layout(arrangement.layout),
        "shapes": [list(arrangement.given[key]) for key in variables.columns],
        "places": None if whole.places is None else whole.places.tolist(),
    }


def read_arrangement(field: Field, variables: Variables) -> None:
    """Where there are gaps, the `places` are those of the rows that have an x."""
    described, shapes, kept = field.members("layout", "shapes", "places")
    layout = read_layout(described)
    given = dict(zip(variables.columns, map(_read_shape, shapes.entries(len(variables.columns))), strict=True))
    points = len(layout.shape) - layout.response_axes
    if not all(len(each) <= points and broadcasts(layout.aligned(each), layout.shape) for each in given.values()):
        raise shapes.damaged("do not broadcast to the shape of y")
    whole = variables.gaps.whole if variables.gaps else variables
    if kept.value is None and whole.count != layout.total:
        raise kept.damaged("must say which rows there are")
    places = None if kept.value is None else kept.ascending(whole.count, layout.total - 1)
    whole.arrangement = Arrangement(layout, given, places)
    if variables.gaps:
        variables.arrangement = whole.arrangement.take(variables.gaps.rows)
