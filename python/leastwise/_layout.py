"""How a y of any shape, real or complex, becomes the rows that are fitted, and how results go back to its shape.

The rows are the entries of y in C order. A complex y has all its real parts, and then all its imaginary parts.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._arrays import as_array, entry_name, floats
from ._errors import InputError
from ._protocol import Floats, Indices

Shape: TypeAlias = tuple[int, ...]


def broadcasts(shape: Shape, target: Shape) -> bool:
    """Whether an array of this shape can be stretched to `target` by numpy's rules."""
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(own in (1, wanted) for own, wanted in pairs)


def stretched(array: Any, shape: Shape) -> Any:
    """`np.broadcast_to`, which would drop a mask."""
    if not np.ma.isMaskedArray(array):
        return np.broadcast_to(array, shape)
    return np.ma.array(np.broadcast_to(array.data, shape), mask=np.broadcast_to(np.ma.getmaskarray(array), shape))


def parts_of(array: Any, axis: int = 0) -> Any:
    """The real and the imaginary parts along a new axis. A number that lacks either part lacks both."""
    data = np.ma.getdata(array)
    parts = np.stack([data.real, data.imag], axis, dtype=np.float64)
    if (is_missing := np.isnan(parts).any(axis, keepdims=True)).any():
        parts = np.where(is_missing, np.nan, parts)
    if not np.ma.isMaskedArray(array):
        return parts
    return np.ma.array(parts, mask=np.stack([np.ma.getmaskarray(array)] * 2, axis))


def joined(real: Any, imaginary: Any) -> NDArray[np.complex128]:
    """`real + 1j * imaginary` would turn an infinite part into NaN."""
    result = np.empty(np.shape(real), np.complex128)
    result.real = real
    result.imag = imaginary
    return result


class Layout(NamedTuple):
    """The shape of one fit's y. Its axes are those of the points, which x spans, and those of the responses."""

    shape: Shape
    is_complex: bool = False
    #: How many axes x lacks. The model must give a curve for each place along them.
    response_axes: int = 0
    #: Whether those axes come last, as the columns that an integrator returns do.
    has_responses_last: bool = False

    @property
    def shape_of_rows(self) -> Shape:
        return (2, *self.shape) if self.is_complex else self.shape

    @property
    def total(self) -> int:
        """The number of rows."""
        return math.prod(self.shape_of_rows)

    @property
    def responses(self) -> Shape:
        if self.has_responses_last:
            return self.shape[len(self.shape) - self.response_axes :]
        return self.shape[: self.response_axes]

    def at(self, points: Shape) -> Layout:
        """That of the same responses at other points."""
        shape = points + self.responses if self.has_responses_last else self.responses + points
        return self._replace(shape=shape)

    def aligned(self, points: Shape) -> Shape:
        """The shape of an array over the points, with its axes where y has them."""
        padded = (1,) * (len(self.shape) - self.response_axes - len(points)) + points
        return padded + (1,) * self.response_axes if self.has_responses_last else padded

    def spread(self, name: str, value: Any) -> Any:
        """An entry for each row, from an array that broadcasts to y, or from one that has that already."""
        array = as_array(name, value)
        if array.dtype.kind == "c" and self.is_complex and broadcasts(array.shape, self.shape):
            return parts_of(stretched(array, self.shape)).ravel()
        if array.shape == (self.total,):
            return array
        if array.shape == (math.prod(self.shape),):
            array = array.reshape(self.shape)
        if not broadcasts(array.shape, self.shape):
            raise InputError(f"{name} has shape {array.shape}, which does not broadcast to that of y, {self.shape}.")
        return stretched(array, self.shape_of_rows).ravel()

    def for_each_part(self, matrix: Any) -> Any:
        """A matrix over the readings of a complex y holds for each part, and leaves the two independent."""
        size = math.prod(self.shape)
        if not self.is_complex or np.shape(matrix) != (size, size):
            return matrix
        return np.kron(np.eye(2), floats("cov", matrix)[0])

    def shaped(self, values: Floats, rows: Indices | None = None) -> Any:
        """In the shape and the type of y, with NaN outside `rows`. The last axis of `values` runs over the rows."""
        leading = values.shape[:-1]
        if rows is not None:
            whole = np.full((*leading, self.total), np.nan)
            whole[..., rows] = values
            values = whole
        values = values.reshape(leading + self.shape_of_rows)
        return joined(*np.moveaxis(values, len(leading), 0)) if self.is_complex else values

    @property
    def curve_names(self) -> list[str]:
        """A name for each real curve: each part of each response."""
        responses = [entry_name("y", place) for place in np.ndindex(self.responses)]
        if self.has_responses_last:
            responses = [name.replace("[", "[:, ") for name in responses]
        parts = (".real", ".imag") if self.is_complex else ("",)
        return [response + part for part in parts for response in responses]

    @property
    def curves(self) -> Indices:
        """Which of those each row is on, in the shape of the rows."""
        responses = self.at((1,) * (len(self.shape) - self.response_axes))
        return np.broadcast_to(np.arange(responses.total).reshape(responses.shape_of_rows), self.shape_of_rows)

    def entry(self, name: str, row: int) -> str:
        """Such as `y[2, 3]`, for a message about one row."""
        part, place = divmod(row, math.prod(self.shape))
        entry = entry_name(name, np.unravel_index(place, self.shape))
        return f"{entry}.imag" if part else entry

    def rows_of(self, result: Any) -> Floats:
        """A value for each row, from what a model returned."""
        array = _regular(result)
        self.check_type(array.dtype.kind == "c")
        array = self._in_shape(array)
        return floats("What the model returned", parts_of(array) if self.is_complex else array)[0].ravel()

    def _in_shape(self, array: Any) -> Any:
        if array.shape == self.shape:
            return array
        is_full = array.ndim == len(self.shape)
        if (is_full or (array.size == 1 and not self.response_axes)) and broadcasts(array.shape, self.shape):
            return stretched(array, self.shape)
        is_raveled = array.shape == (math.prod(self.shape),) and not self.response_axes
        if is_raveled or (array.ndim > len(self.shape) and _squeezed(array.shape) == _squeezed(self.shape)):
            return array.reshape(self.shape)
        if self.response_axes and array.ndim < len(self.shape):
            raise self.one_curve()
        raise InputError(f"The model returned shape {array.shape}, which does not broadcast to y's, {self.shape}.")

    def check_type(self, is_complex: bool) -> None:
        """Refuse a model that is not complex just where y is."""
        if is_complex and not self.is_complex:
            raise complex_model()
        if self.is_complex and not is_complex:
            raise InputError(
                "y is complex, but the model is real. Make the model complex (a formula writes i as 1j), "
                "or fit y.real or abs(y)."
            )

    def one_curve(self) -> InputError:
        """The refusal of a model that has no value of its own for each response."""
        opening = f"y has shape {self.shape}, but the model gives one curve over x."
        if math.prod(self.responses) == 1:
            return InputError(f"{opening} Pass np.squeeze(y).")
        axes = ", ".join(["None"] * self.response_axes)
        pooled = f"x[:, {axes}]" if self.has_responses_last else f"x[{axes}, :]"
        apart = " on y.T" if self.has_responses_last else ""
        return InputError(
            f"{opening} For a fit to each curve, use fit_many{apart}. For one fit to replicates, give x the axes of y: "
            f"x[:, None] if each curve is a column, and x[None, :] if it is a row (here {pooled}). "
            "For an image, pass the grids of np.meshgrid."
        )


def layout_of_point(result: Any, points: int) -> Layout | None:
    """That of a model's value at one point, from what it returned for so many. None for one real number."""
    array = _regular(result)
    is_complex = array.dtype.kind == "c"
    if array.ndim < 2 or points not in (array.shape[0], array.shape[-1]):
        return Layout((), is_complex) if is_complex else None
    are_last = array.shape[-1] != points
    return Layout(array.shape[1:] if are_last else array.shape[:-1], is_complex, array.ndim - 1, are_last)


def complex_model() -> InputError:
    return InputError("The model is complex, but y is real. Give complex data, or take .real or abs in the model.")


def _squeezed(shape: Shape) -> Shape:
    return tuple(size for size in shape if size != 1)


def _regular(result: Any) -> Any:
    """A tuple of rows may hold a constant for one of them."""
    if isinstance(result, list | tuple):
        rows = [_regular(each) for each in result]
        try:
            return np.array(np.broadcast_arrays(*rows))
        except ValueError:
            shapes = ", ".join(str(row.shape) for row in rows)
            raise InputError(f"The model returned rows of the shapes {shapes}, which do not broadcast.") from None
    return np.ma.filled(result, np.nan) if np.ma.isMaskedArray(result) else np.asarray(result)
