"""Bringing the errors into the order and the units of their data, for arguments that are more than numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._alignment import Axis, aligned, aligned_matrix, axes_of, by_label, index_of
from .._arrays import in_unit
from .._model.linear import Design
from .._model.model import Model
from .._model.variables import Variables
from .._noise.stated import NoiseModel
from .._units import is_labelled_array, unit_of
from .conversion import NO_UNITS, Units, entries_of, for_each_variable, mixed_variables, variable_names
from .flattening import by_dimension
from .resolution import rounded_on_reading


class Errors(NamedTuple):
    """The arguments that describe the errors of the data."""

    sigma: Any
    cov: Any
    noise: NoiseModel | None
    sigma_x: Any


class Context(NamedTuple):
    """What the arguments said besides their numbers."""

    units: Units = NO_UNITS
    #: Sentences for a `FitWarning`, and for the notes of the result.
    cautions: tuple[str, ...] = ()


NO_CONTEXT = Context()


def axes_of_y(y: Any) -> list[Axis]:
    return [Axis("y", labels) for labels in axes_of(y) or [None]]


def _transposed_like(value: Any, y: Any, is_one_fit: bool) -> Any:
    if is_labelled_array(value) and is_labelled_array(y) and (is_one_fit or set(value.dims) == set(y.dims)):
        return by_dimension(value, y) if value.dims else value
    return value


def _by_position(partner: Axis, others: Sequence[tuple[str, Any]]) -> list[str]:
    """A caution about the first of the `others` whose labels are not the partner's."""
    return next(filter(None, (partner.disagreement(name, labels) for name, labels in others)), [])


def reconcile(model: Model, variables: Variables, x: Any, y: Any, errors: Errors) -> tuple[Errors, Context]:
    """`model` and `variables` are as they were read from `x`. The points of `y` are along its last axis."""
    sigma, cov, noise, sigma_x = errors
    names = {} if isinstance(variables, Design) else variable_names(model, variables)
    entries = entries_of(x, names) if names else {}
    units = Units(unit_of(y), {key: unit for key, (_, entry) in entries.items() if (unit := unit_of(entry))})
    cautions = list(mixed_variables(units, entries))
    for name, given in (("y", y), *entries.values()):
        cautions += rounded_on_reading(name, given)

    axes = axes_of_y(y)
    is_shaped = variables.arrangement is not None
    rows = [(name, labels[-1]) for name, entry in entries.values() if (labels := axes_of(entry))]
    rows += [*model._indexes, *(noise._indexes if noise else ())]
    if len(axes) > 1 and axes[-1].labels is not None:
        # The columns of a batch are often x itself, so only the same labels in another order are suspect.
        rows = [(name, labels) for name, labels in rows if labels is not None and set(labels) == set(axes[-1].labels)]
    if axes[-1].labels is not None:
        cautions += _by_position(axes[-1], rows)
    elif rows:
        # Nothing says which of two orders is that of a bare y, so neither is changed.
        others = [(name, index_of(each)) for name, each in (("sigma", sigma), ("cov", cov)) if len(axes) == 1]
        cautions += _by_position(Axis(*rows[0]), [*rows[1:], *others])

    sigma = aligned("sigma", _transposed_like(sigma, y, is_shaped), axes, cautions)
    sigma = in_unit("sigma", sigma, units.y, "y", cautions, spread=True)
    cov = aligned_matrix("cov", cov, axes[-1], cautions)
    if unit_of(cov):
        cov = in_unit("cov", cov, units.y and units.y.squared(), "y squared", cautions, spread=True)
    if noise is not None:
        noise = noise._reconciled(axes[-1], units.y, cautions)

    def error_of_x(name: str, key: Any, entry: Any) -> Any:
        partner, given = entries.get(key, ("x", None))
        own = [Axis(partner, labels) for labels in axes_of(given)]
        entry = aligned(name, _transposed_like(entry, y, is_shaped), own or axes, cautions)
        return in_unit(name, entry, units.x.get(key), partner, cautions, spread=True)

    if sigma_x is not None and names:
        sigma_x = for_each_variable("sigma_x", by_label("sigma_x", sigma_x, names.values()), names, error_of_x)
    return Errors(sigma, cov, noise, sigma_x), Context(units, tuple(dict.fromkeys(cautions)))
