"""Matching the arguments of `fit_xarray` to the dimensions of its data."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..._alignment import Axis, aligned, axes_of, index_of
from ..._arrays import as_array, floats
from ..._errors import InputError, suggest, warn
from ..._model.linear import Linear
from ..._model.model import Model
from ..._units import Measured, Unit, unit_of
from .task import Slot


class Form(Enum):
    """How a function is given the points of a fit along several dimensions."""

    #: Each variable has the shape of the data.
    GRIDS = auto()
    #: Each has only its own dimensions, and the function returns a response for each place along the others.
    RESPONSES = auto()
    RAVELED = auto()


class Layout:
    """Sorts the arguments into those that all fits share, and `arrays`, which are split up along with the data."""

    def __init__(self, data: xr.DataArray, dim: Any, form: Form = Form.RAVELED) -> None:
        dims = tuple(dim) if isinstance(dim, list | tuple) else (dim,)
        for name in dims:
            if not isinstance(name, Hashable) or name not in data.dims:
                raise InputError(f"data has no dimension {name!r:.60}. {suggest(name, data.dims)}")
        if not dims or len(set(dims)) < len(dims):
            raise InputError(f"dim must name one or more different dimensions, not {dim!r:.60}.")
        self.unit = unit_of(data)
        self.data = data = _bare("data", data)
        self.dims = dims
        self.arrays = [data]
        #: The labels of the points of a fit.
        self.points = Axis("data", data.indexes.get(dims[0]) if len(dims) == 1 else None)
        self.sizes = {name: data.sizes[name] for name in dims}
        self.form = form
        #: That of one fit, as `fit_many` sees it.
        self.shape = (math.prod(self.sizes.values()),) if form is Form.RAVELED else tuple(self.sizes.values())
        #: Those that the result keeps.
        self.coords = {name: each for name, each in data.coords.items() if not set(dims) & set(each.dims)}

    def _aligned(self, name: str, array: xr.DataArray) -> xr.DataArray:
        for extra in (each for each in array.dims if each not in self.data.dims):
            raise InputError(f"{name} has the dimension {extra!r}, which data has not.")
        try:
            return xr.align(array, self.data, join="exact", copy=False)[0]
        except ValueError:
            raise InputError(
                f"{name} does not have the sizes and coordinates of data. Match them, for example with reindex_like."
            ) from None

    def check_index(self, name: str, index: Any) -> None:
        """Refuse an array of the model or the noise whose coordinates say that it is not in the order of the points."""
        if self.points.disagreement(name, index):
            raise InputError(
                f"{name} does not have the coordinates of data along {self.dims[0]!r}. Match them, for example with "
                "reindex_like, or pass a bare array to go by position."
            )

    def _slot(self, array: xr.DataArray, has_points: bool, unit: Unit | None) -> Slot:
        self.arrays.append(array)
        return Slot(len(self.arrays) - 1, has_points, unit)

    def empty(self, slot: Slot) -> Any:
        """What would fill a slot in a batch of no fits."""
        return np.empty((0, *self.shape) if slot.has_points else 0, self.arrays[slot.place].dtype)

    def by_point(self, name: str, value: Any) -> Any:
        """Something that has a value at every point."""
        if isinstance(value, str):
            if value not in self.data.coords and value not in self.data.dims:
                raise InputError(
                    f"{name} names {value!r}, which is not a coordinate. {suggest(value, self.data.coords)}"
                )
            value = self.data[value]
        unit = unit_of(value)
        if isinstance(value, xr.DataArray):
            value = _bare(name, value)
        elif as_array(name, value).ndim == 0:
            return value
        else:
            if name.startswith("sigma") and len(axes_of(value)) == 1:
                cautions: list[str] = []
                value = aligned(name, value, [self.points], cautions)
                warn(*cautions)
            elif len(axes_of(value)) == 1:
                warn(*self.points.disagreement(name, index_of(value)))
            value = as_array(name, value)
            shapes = {self.data.shape: self.data.dims, tuple(self.sizes.values()): self.dims}
            # A square array does not say which of its axes is which.
            ambiguous = len(self.dims) == self.data.ndim > 1 and self.dims != self.data.dims and len(shapes) == 1
            if value.shape not in shapes or ambiguous:
                raise _unnamed(name, value)
            if np.ma.isMaskedArray(value):
                return self._masked(value, shapes[value.shape], unit)
            value = xr.DataArray(value, dims=shapes[value.shape])
        array = self._aligned(name, value)
        if self.form is Form.RESPONSES and name.startswith("x") and set(array.dims) <= set(self.dims):
            return Measured(as_array(name, array.transpose(*self.dims, missing_dims="ignore")), unit)
        array = array.expand_dims({each: size for each, size in self.sizes.items() if each not in array.dims})
        if array.ndim > len(self.dims):
            return self._slot(array, True, unit)
        shared = as_array(name, array.transpose(*self.dims)).reshape(self.shape)
        return shared if unit is None else Measured(shared, unit)

    def _masked(self, value: Any, dims: tuple[Hashable, ...], unit: Unit | None) -> Any:
        """A masked array, which a DataArray cannot hold."""
        if len(dims) == len(self.dims):
            return Measured(value.transpose([dims.index(each) for each in self.dims]).reshape(self.shape), unit)
        mask = self._slot(xr.DataArray(np.ma.getmaskarray(value), dims=dims), True, None)
        return self._slot(xr.DataArray(value.data, dims=dims), True, unit)._replace(mask=mask)

    def variables(self, name: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: self.by_point(f"{name}[{key!r}]", each) for key, each in value.items()}
        if isinstance(value, tuple):
            return tuple(self.by_point(f"{name}[{place}]", each) for place, each in enumerate(value))
        return self.by_point(name, value)

    def by_fit(self, name: str, value: Any) -> Any:
        """A start, a bound or a fixed value."""
        if not isinstance(value, xr.DataArray):
            if np.ndim(value):
                raise _unnamed(name, value)
            return value
        for along in (each for each in self.dims if each in value.dims):
            raise InputError(f"{name} varies along {along!r}, but each fit can have only one value of it.")
        unit, value = unit_of(value), _bare(name, value)
        return self._slot(self._aligned(name, value), False, unit) if value.ndim else Measured(value.values, unit)

    def settings(self, name: str, value: Any, depth: int) -> Any:
        """Values of `by_fit`, within `depth` levels of mappings and sequences."""
        if depth and hasattr(value, "items"):
            return {key: self.settings(f"{name}[{key!r}]", each, depth - 1) for key, each in value.items()}
        if depth and np.iterable(value) and not isinstance(value, str | xr.DataArray):
            return [self.settings(f"{name}[{place}]", each, depth - 1) for place, each in enumerate(value)]
        return self.by_fit(name, value)

    def default_x(self, model: Model) -> Any:
        """The coordinates that the model names, if one runs along the fit, and otherwise those of its dimensions.

        So in a cube with the dimensions y, x and time, the x of a model that is fitted along time is the time.
        """
        named = [name for name in (*model.variables, *model.names) if name in self.data.coords or name in self.dims]
        if any(name not in self.coords for name in named):
            return {name: name for name in named}
        if isinstance(model, Linear) or (not model.variables and len(model.names) == 1):
            return None
        own = tuple(self.data[name] for name in self.dims)
        return own[0] if len(own) == 1 else own

    def chunked(self) -> list[xr.Variable] | None:
        """If any of the arrays is on Dask, all of them in the same chunks, with no fit split between two."""
        lazy = [array for array in self.arrays if array.chunks is not None]
        if not lazy:
            return None
        stated = dict(lazy[0].variable.chunksizes)
        is_split = any(len(stated.get(name, ())) > 1 for name in self.dims)
        wanted = {name: "auto" if is_split else stated.get(name, "auto") for name in self.data.dims}
        data = self.data.variable.chunk(wanted | dict.fromkeys(self.dims, -1))
        others = [each.variable.chunk({name: data.chunksizes[name] for name in each.dims}) for each in self.arrays[1:]]
        return [data, *others]


def _bare(name: str, array: xr.DataArray) -> xr.DataArray:
    """Without its unit, and as doubles if it holds objects, whose size Dask cannot judge. Nothing is computed."""
    data = array.data
    if hasattr(data, "m_as"):
        data = data.magnitude
    elif isinstance(data, np.ndarray) and not np.ma.isMaskedArray(plain := as_array(name, data)):
        data = plain
    if data.dtype == object and hasattr(data, "map_blocks"):
        data = data.map_blocks(partial(_as_doubles, name), dtype=np.float64, meta=np.empty((0,) * data.ndim))
    return array if data is array.data else array.copy(deep=False, data=data)


def _as_doubles(name: str, block: Any) -> Any:
    values, mask = floats(name, block)
    return values if mask is None else np.ma.array(values, mask=mask)


def _unnamed(name: str, value: Any) -> InputError:
    return InputError(f"{name} has shape {np.shape(value)}. Pass it as a DataArray, so that its dimensions have names.")
