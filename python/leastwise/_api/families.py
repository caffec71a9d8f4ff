"""Several fits to one set of data: a family of models, or every method of a noise model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from .._analysis.average import named_fits
from .._errors import InputError, NoSolutionError
from .._model.model import ModelLike
from .._model.variables import XLike
from .._noise.stated import NoiseModel
from .._results.fit import Fit
from .._results.methods import MethodComparison
from .._types import ColumnLike
from .fit import fit


def fit_each(
    models: Mapping[str, ModelLike] | Iterable[ModelLike], x: XLike, y: ColumnLike, **options: Any
) -> dict[str, Fit]:
    """Fit each of several models to the same data, with the same options of `fit`. `lw.average` takes the result."""
    if isinstance(models, str) or not isinstance(models, Iterable):
        raise InputError("models must be a list of models, or a mapping from names to them.")
    if isinstance(models, Mapping):
        return named_fits({name: fit(model, x, y, **options) for name, model in models.items()})
    return named_fits([fit(model, x, y, **options) for model in models])


def compare_methods(
    model: ModelLike, x: XLike, y: ColumnLike, *, noise: NoiseModel, **options: Any
) -> MethodComparison:
    """Fit by every method of a noise model, and set the results side by side.

    A `Budget` has six methods. A `Series` has `"ols"`, `"ml"` and `"reml"`, where the first ignores the shifts and
    tilts. The other options are those of `fit`.
    """
    if not (isinstance(noise, NoiseModel) and noise._methods):
        raise InputError(f"noise must be a Series or a Budget, not {noise!r:.60}.")
    fits: dict[str, Fit | None] = {}
    reasons = {}
    for method in noise._methods:
        try:
            variant = noise._by_method(method)
        except InputError as refusal:
            fits[method], reasons[method] = None, str(refusal)
            continue
        try:
            fits[method] = fit(model, x, y, noise=variant, **options)
        except NoSolutionError as error:
            fits[method], reasons[method] = None, str(error)
    return MethodComparison(fits, reasons)
