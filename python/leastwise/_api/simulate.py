"""Simulated data (Rudnyi's GENERATE)."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._alignment import by_label, square
from .._arrays import as_array, check_dense, first, whole
from .._errors import InputError, reworded, warn
from .._model.angles import dropped_angles
from .._model.binding import Binding
from .._model.evaluation import bind_at, read_values, values_of
from .._model.model import Model, ModelLike, as_model
from .._model.variables import XLike, is_tuple
from .._noise.sigma_function import with_sigma_function
from .._noise.stated import NoiseModel
from .._problem.conversion import dropped_from_parameters
from .._problem.draws import generator
from .._problem.foreign import is_lmfit_parameter, read_start
from .._problem.parameters import by_name
from .._problem.problem import Options, read_problem
from .._types import Seed, SigmaLike

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray


def _length(sigma: Any, cov: Any, noise: Any) -> int | None:
    """How many rows the errors speak of."""
    for array in (sigma, square("cov", cov)):
        if shape := as_array("sigma or cov", array).shape:
            return int(shape[0])
    return noise._length() if isinstance(noise, NoiseModel) else None


def _blank_y(model: Model, x: Any, length: int | None) -> NDArray[Any]:
    """Zeros of the shape and the type that the model gives at this x. Failing that, the errors say how many."""
    try:
        if is_tuple(x) and any(np.ndim(each) > 1 for each in x):
            curve: NDArray[Any] = model(x, *np.ones(len(model.names)))
            return np.zeros_like(curve)
        variables = bind_at(model, x).variables
    except InputError:
        if length is None:
            raise
        return np.zeros(length)
    if variables.arrangement is None:
        return np.zeros(length or variables.count)
    blank: NDArray[Any] = variables.arrangement.layout.shaped(np.zeros(variables.count))
    return blank


def _known_names(binding: Binding) -> set[str]:
    return {*binding.names, *(binding.aliases or ())}


def _bare_values(values: Any, binding: Binding) -> Any:
    if not isinstance(values, Mapping):
        return [as_array("values", value)[()] for value in values]
    known = _known_names(binding)
    # lmfit keeps derived quantities among its parameters.
    values = {name: each for name, each in values.items() if name in known or not is_lmfit_parameter(each)}
    return {binding.names[index]: as_array(name, each)[()] for index, name, each in by_name("values", values, binding)}


def simulate(
    model: ModelLike,
    x: XLike,
    values: Mapping[str, float] | Sequence[float],
    *,
    sigma: SigmaLike | None = None,
    cov: ArrayLike | None = None,
    noise: NoiseModel | Literal["poisson"] | None = None,
    size: int | None = None,
    seed: Seed = None,
) -> NDArray[Any]:
    """Draw data from a model with the parameters `values`, and errors as `fit` would describe them.

    `Poisson` gives counts, and `Binomial` numbers of successes.
    `Autocorrelated` needs its `length`, and `sigma`.
    A `Budget` is drawn at its stated sizes, and a `Series` must have `Known` or None for each of its own. The result
    has the shape and the type of the model's values, after an axis of `size` if that is given, as `fit_many` takes it.
    The same `seed` gives the same data.
    """
    if sigma is None and cov is None and noise is None:
        raise InputError(
            "simulate needs sigma, cov or noise. For the bare curve, call the model: lw.Model(model)(x, ...)."
        )
    sigma, noise = with_sigma_function(sigma, noise, cov)
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(f"values must give every parameter, by name or in order, not {values!r:.60}.")
    given, values = values, read_start(values, "values")
    prepared = as_model(model, values)
    unknown = set(prepared.names) - values.keys() if isinstance(values, Mapping) else ()
    x = by_label("x", x, {*prepared.variables, *unknown})
    blank = _blank_y(prepared, x, _length(sigma, cov, noise))
    options = Options(absolute=True, tolerance=1.0, max_iterations=0, threads=1)
    try:
        problem = read_problem(
            prepared, x, blank, options, sigma=sigma, cov=cov, noise=noise, sigma_x=None, missing="raise"
        )
    except InputError as error:
        # The messages are a fit's, and here the caller gave no y.
        message = re.sub(r" To leave .*", "", str(error)).replace("but y has", "but the simulation has")
        raise reworded(error, message) from None
    if problem.rows is not None:
        raise InputError("simulate cannot take masked rows.")
    binding = problem.binding
    units = problem.context.units
    warn(*problem.context.cautions, *dropped_angles(binding, units.x), *dropped_from_parameters(units, values=values))
    if isinstance(values, dict) and values is not given and values.keys().isdisjoint(_known_names(binding)):
        # The index of this Series is about something else.
        values = list(values.values())
    curve = values_of(binding, read_values(binding, _bare_values(values, binding)))
    if not np.isfinite(curve).all():
        raise InputError(f"The model is not finite at point {first(~np.isfinite(curve))[0]} with these values.")
    sets = 1 if size is None else whole("size", size, 0)
    check_dense("The simulated data", sets, len(curve))
    data = problem.noise.at_curve(curve).draw(curve, generator(seed), sets)
    data = data if problem.layout is None else problem.layout.shaped(data)
    return data[0] if size is None else data
