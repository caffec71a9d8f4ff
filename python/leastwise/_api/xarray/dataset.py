"""From the arguments of `fit_xarray` to its Dataset."""

from __future__ import annotations

import contextlib
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..._alignment import aligned_matrix
from ..._errors import InputError, warn
from ..._model.function import FunctionModel
from ..._model.model import Model, as_model
from ..._noise.stated import NoiseModel
from ..._problem.foreign import read_start
from ..._protocol import Status
from .layout import Form, Layout
from .task import Output, Slot, Task, fit_filled, outputs_of

_STATUS_FLAGS = {
    "flag_values": np.array(list(Status), np.uint8),
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}


def _read_call(model: Any, x: Any, options: dict[str, Any], layout: Layout) -> dict[str, Any]:
    """The arguments of `fit_many`, with a slot for each array that is split up."""
    call = dict(options, y=Slot(place=0, has_points=True, unit=layout.unit), ndim=len(layout.shape))
    if isinstance(start := call.get("start"), xr.Dataset):
        fitted = [name for name in start.data_vars if f"{name}_stderr" in start.data_vars]
        call["start"] = {name: start[name] for name in fitted or start.data_vars}
    elif not (isinstance(start, xr.DataArray) and set(start.dims) <= set(layout.data.dims)):
        call["start"] = read_start(start)
    for name in ("sigma", "sigma_x"):
        if not callable(call.get(name)):
            call[name] = layout.variables(name, call.get(name))
    for name, depth in (("start", 1), ("fixed", 1), ("bounds", 2)):
        call[name] = layout.settings(name, call.get(name), depth)
    model = as_model(model, call["start"])
    noise = call.get("noise")
    for name, index in (*model._indexes, *getattr(noise, "_indexes", ())):
        layout.check_index(name, index)
    cautions: list[str] = []
    call["cov"] = aligned_matrix("cov", call.get("cov"), layout.points, cautions)
    if isinstance(noise, NoiseModel) and noise._by_point is not None:
        call["noise_by_point"] = layout.by_point(f"The argument of {type(noise).__name__}", noise._by_point)
        call["noise"] = noise._with_points(1.0)
    elif isinstance(noise, NoiseModel):
        call["noise"] = noise._reconciled(layout.points, layout.unit, cautions)
    warn(*cautions)
    return call | {"model": model, "x": layout.variables("x", layout.default_x(model) if x is None else x)}


def _check_names(outputs: Sequence[Output], layout: Layout) -> None:
    added = dict.fromkeys(name for output in outputs for name in output.labels)
    kept = {*layout.coords, *layout.data.dims} - set(layout.dims)
    for name, uses in Counter([*(output.name for output in outputs), *added, *kept]).items():
        if uses > 1:
            raise InputError(
                f"The result would have two things called {name!r}. Rename that parameter, or that coordinate of data."
            )


def _coordinate(labels: Sequence[Any]) -> Any:
    """Labels of mixed types must not all turn into text, nor tuples into rows."""
    is_plain = len(set(map(type, labels))) == 1 and not isinstance(labels[0], tuple)
    return list(labels) if is_plain else np.fromiter(labels, object)


def _form_taken(model: Any, data: xr.DataArray, dim: Any, x: Any, options: dict[str, Any]) -> Form:
    """The first form of x on which a function works. To any other model they are all the same."""
    is_function = isinstance(model, FunctionModel) or (callable(model) and not isinstance(model, Model))
    if not (is_function and isinstance(dim, list | tuple) and len(dim) > 1):
        return Form.RAVELED
    for form in (Form.GRIDS, Form.RESPONSES):
        # If none works, the last will say why.
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            layout = Layout(data, dim, form)
            batch = fit_filled(_read_call(model, x, options, layout), layout.empty)._batch
            batch.template.binding.evaluate(batch.first_start())
            return form
    return Form.RAVELED


def fit_along(model: Any, data: xr.DataArray, dim: Any, x: Any, options: dict[str, Any]) -> xr.Dataset:
    if "ndim" in options:
        raise InputError("fit_xarray takes no ndim. Give dim as a list of the dimensions of one fit.")
    layout = Layout(data, dim, _form_taken(model, data, dim, x, options))
    call = _read_call(model, x, options, layout)
    # A batch of no fits checks the arguments and names the results, and reads no data.
    trial = fit_filled(call, layout.empty)
    outputs = outputs_of(trial)
    _check_names(outputs, layout)
    chunked = layout.chunked()
    if chunked is not None:
        if call.get("shared") is not None and any(len(sizes) > 1 for sizes in chunked[0].chunks or ()):
            raise InputError(
                "shared makes one fit of all the data, so they cannot be split among Dask's chunks. Call data.load() "
                "first, or put them in one chunk with data.chunk(-1)."
            )
        if callable(call.get("progress")):
            raise InputError("A progress function cannot follow fits on Dask. Use Dask's own ProgressBar or dashboard.")
        # Dask already runs a task on each core.
        call |= {"threads": call.get("threads") or 1, "progress": False}
    added = {name: labels for output in outputs for name, labels in output.labels.items()}
    results = xr.apply_ufunc(
        Task(call, len(layout.dims) if layout.form is Form.RAVELED else 1, is_deferred=chunked is not None),
        *(chunked or [array.variable for array in layout.arrays]),
        input_core_dims=[[name for name in layout.dims if name in array.dims] for array in layout.arrays],
        output_core_dims=[list(output.labels) for output in outputs],
        keep_attrs=False,
        dask="parallelized",
        dask_gufunc_kwargs={
            "output_sizes": {name: len(labels) for name, labels in added.items()},
            "meta": tuple(np.empty(0, output.array.dtype) for output in outputs),
        },
    )
    variables = {output.name: result for output, result in zip(outputs, results, strict=True)}
    variables["status"].attrs = _STATUS_FLAGS
    problem = trial._batch.template
    wording = problem.noise.wording
    errors = wording.dataset_errors or (
        "absolute" if problem.is_absolute else f"scaled {wording.batch_scaled or 'by dse'}"
    )
    kept = data.coords.to_dataset().drop_dims(layout.dims, errors="ignore")
    result = kept.assign_coords({name: _coordinate(labels) for name, labels in added.items()}).assign(variables)
    return result.assign_attrs(model=trial.model.description, errors=errors)
