"""The work on one chunk. It knows nothing of xarray, and is what Dask sends to a worker."""

from __future__ import annotations

import copyreg
import io
import math
import pickle
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._frozen import Frozen
from ..._model.function import FunctionModel
from ..._results.fits import Fits
from ..._units import Measured, Unit
from ..fit_many import fit_many

STATISTICS = ("chi2", "dof", "dse", "status", "converged", "iterations")


class Slot(NamedTuple):
    """In the arguments of `fit_many`, an array that differs from fit to fit."""

    place: int
    has_points: bool
    unit: Unit | None = None
    #: That of its mask, which xarray would turn into NaN.
    mask: Slot | None = None


class Output(NamedTuple):
    """A variable of the result. `labels` are the coordinates of any dimension that it adds."""

    name: str
    array: Any
    labels: dict[str, Sequence[Any]]


def outputs_of(fits: Fits) -> list[Output]:
    outputs = [
        Output(name + suffix, array[..., index], {})
        for index, name in enumerate(fits.names)
        for suffix, array in (("", fits.values), ("_stderr", fits.stderr))
    ]
    outputs += [Output(name, getattr(fits, name), {}) for name in STATISTICS]
    if (estimates := fits._noise_estimates) is not None:
        labels = {} if estimates.dimension is None else {f"noise_{estimates.dimension}": estimates.labels}
        outputs += [Output(f"noise_{name}", array, labels) for name, array in estimates.arrays.items()]
    return outputs


def fit_filled(call: dict[str, Any], fill: Callable[[Slot], Any]) -> Fits:
    """`fit_many`, with an array for each slot."""

    def filled(value: Any) -> Any:
        if isinstance(value, Slot):
            array = fill(value) if value.mask is None else np.ma.array(fill(value), mask=fill(value.mask))
            return array if value.unit is None else Measured(array, value.unit)
        if type(value) is dict:
            return {key: filled(each) for key, each in value.items()}
        return type(value)(map(filled, value)) if type(value) in (tuple, list) else value

    arguments = filled(call)
    if "noise_by_point" in arguments:
        arguments["noise"] = arguments["noise"]._with_points(arguments.pop("noise_by_point"))
    return fit_many(**arguments)


class Task:
    """Fits the arrays that it is called with, with their last `axes` raveled into one."""

    __name__ = "fit_xarray"

    def __init__(self, call: dict[str, Any], axes: int, is_deferred: bool) -> None:
        self.call = _snapshot(call) if is_deferred else call
        self.axes = axes

    def __call__(self, *arrays: Any) -> tuple[Any, ...]:
        def fill(slot: Slot) -> Any:
            array = arrays[slot.place]
            if not slot.has_points or self.axes == 1:
                return array
            return array.reshape(*array.shape[: -self.axes], math.prod(array.shape[-self.axes :]))

        call = pickle.loads(self.call) if isinstance(self.call, bytes) else self.call
        return tuple(output.array.copy() for output in outputs_of(fit_filled(call, fill)))


def _snapshot(call: dict[str, Any]) -> bytes | dict[str, Any]:
    """The arguments as they are now, since a closure, a global or an array may change before the result is computed."""
    import cloudpickle  # type: ignore[import-untyped]

    class Pickler(cloudpickle.CloudPickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            # A lambda would travel as its graph alone, but a worker has still to check that against a real call.
            if isinstance(value, FunctionModel):
                return copyreg.__newobj__, (type(value),), Frozen.__getstate__(value)  # type: ignore[attr-defined]
            return super().reducer_override(value)

    stream = io.BytesIO()
    try:
        Pickler(stream).dump(call)
    except (pickle.PicklingError, TypeError, ValueError, AttributeError):
        # Such a function can still run on Dask's threads.
        return call
    return stream.getvalue()
