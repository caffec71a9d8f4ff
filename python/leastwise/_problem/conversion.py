"""Units in a fit. It is made in those of x and y: errors and new values of x are converted, and parameters are bare."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from .._alignment import by_label
from .._arrays import in_unit
from .._errors import warn
from .._model.binding import Binding
from .._model.joint import JointVariables
from .._model.linear import Design, Linear
from .._model.model import Model
from .._model.variables import CENTER, Variables, is_table, table_keys
from .._units import BARE, Unit, is_dropped, unit_of

#: The powers of the units of y and of x that a parameter is likely to have.
_POWERS = sorted(product((0, 1, -1, 2), (0, 1, -1, 2, -2, 3, -3, 4, -4)), key=lambda pair: abs(pair[0]) + abs(pair[1]))


class Units(NamedTuple):
    """Those of y, and of each variable that has one, by its key."""

    y: Unit | None
    x: dict[Any, Unit]

    def __reduce__(self) -> tuple[Any, ...]:
        # As text, a result can go where the package, or a registry of the caller's own, is not.
        return Units, (self.y and Unit(self.y.text), {key: Unit(unit.text) for key, unit in self.x.items()})


NO_UNITS = Units(None, {})


def variable_names(model: Model, variables: Variables) -> dict[Any, Any]:
    """The name of each variable, by its key."""
    if isinstance(variables, JointVariables):
        pairs = zip(variables.models, variables.own, strict=True)
        return {key: name for part, own in pairs for key, name in variable_names(part, own).items()}
    keys = [CENTER] if variables.form == "bins" else list(variables.columns)
    if variables.form == "table":
        return dict(zip(keys, keys, strict=True))
    names = model.names if isinstance(variables, Design) else model.variables
    return dict(zip(keys, names if len(names) == len(keys) else keys, strict=True))


def for_each_variable(argument: str, value: Any, names: dict[Any, Any], change: Callable[[str, Any, Any], Any]) -> Any:
    """`value` has an entry for each variable, by name or in order. Each becomes `change(its name, its key, entry)`."""
    if is_table(value):
        keys = {name: key for key, name in names.items()}
        given = {name: value[name] for name in table_keys(value)}
        return given | {
            name: change(f"{argument}[{name!r}]", keys[name], given[name]) for name in keys if name in given
        }
    if len(names) == 1 and not (isinstance(value, tuple) and len(value) == 1):
        return change(argument, next(iter(names)), value)
    if not np.iterable(value) or len(entries := list(value)) != len(names):
        return value
    pairs = enumerate(zip(names, entries, strict=True))
    return tuple(change(f"{argument}[{place}]", key, entry) for place, (key, entry) in pairs)


def entries_of(x: Any, names: dict[Any, Any]) -> dict[Any, tuple[str, Any]]:
    """Each variable as it was given, with its name in messages, by its key."""
    entries: dict[Any, tuple[str, Any]] = {}
    if len(names) > 1 and not is_table(x) and not isinstance(x, list | tuple):
        return dict.fromkeys(names, ("x", x))
    for_each_variable("x", x, names, lambda name, key, entry: entries.setdefault(key, (name, entry)))
    return entries


def in_fitted_units(binding: Binding, units: Units, x: Any) -> Any:
    """A new x for a fit, as bare numbers in the units of its own. A Series that names the variables is a table."""
    if x is None or type(x) in BARE or (type(x) is np.ndarray and x.dtype != object):
        return x
    names, cautions = variable_names(binding.model, binding.variables), list[str]()
    design_keys = binding.model._keys if isinstance(binding.model, Linear) else ()
    x = by_label("x", x, [*names.values(), *design_keys])

    def convert(name: str, key: Any, entry: Any) -> Any:
        return in_unit(name, entry, units.x.get(key), "x in the fit", cautions)

    if isinstance(binding.variables, Design):
        for name, entry in [(f"x[{key!r}]", x[key]) for key in table_keys(x)] if is_table(x) else [("x", x)]:
            convert(name, None, entry)
    elif any(unit_of(entry) for _, entry in entries_of(x, names).values()):
        x = for_each_variable("x", x, names, convert)
    warn(*cautions)
    return x


def new_sigma(units: Units, sigma: Any) -> Any:
    """The standard deviation of a new observation, in the unit of y."""
    cautions: list[str] = []
    sigma = in_unit("sigma", sigma, units.y, "y in the fit", cautions, spread=True)
    warn(*cautions)
    return sigma


def mixed_variables(units: Units, entries: dict[Any, tuple[str, Any]]) -> Iterator[str]:
    """Cautions about variables of one kind in different units, which a model may add or compare."""
    for (one, unit), (other, target) in combinations(units.x.items(), 2):
        if unit.factor(target) not in (None, 1.0):
            yield (
                f"{entries[one][0]} is in {unit} and {entries[other][0]} in {target}, and the model gets their bare "
                "numbers. Convert them to one unit, or pass bare numbers if the model allows for the difference."
            )


def _quantities(name: str, value: Any) -> Iterator[tuple[str, Unit]]:
    if isinstance(value, (list, tuple, Mapping)):
        for key, entry in enumerate(value) if isinstance(value, (list, tuple)) else value.items():
            if type(entry) not in BARE:
                yield from _quantities(f"{name}[{key!r}]", entry)
    elif (unit := unit_of(value)) and is_dropped(unit):
        yield name, unit


def _in_units_of_data(unit: Unit, units: Units) -> Iterator[tuple[Unit, float]]:
    """Each product of powers of the data's units that `unit` converts to, with the factor. The simplest come first."""
    for target in (*units.x.values(), units.y):
        if target is not None and (factor := unit.factor(target)) is not None:
            yield target, factor
    of_y = units.y and units.y.one
    for powers, of_x in product(_POWERS[1:], [each.one for each in units.x.values()] or [None]):
        target = None
        # A unit that is absent, or only text, or has an offset, has no powers.
        with contextlib.suppress(Exception):
            bases: list[Any] = [of_y, of_x]
            target = unit_of(math.prod(base**power for base, power in zip(bases, powers, strict=True) if power))
        if target is not None and (factor := unit.factor(target)) is not None:
            yield target, factor


def dropped_from_parameters(units: Units, **settings: Any) -> list[str]:
    """Cautions about starts, bounds and the like whose units are not made of those of the data."""
    cautions = []
    for argument, given in settings.items():
        if given is None or BARE.issuperset(map(type, given.values() if type(given) is dict else [given])):
            continue
        for name, unit in _quantities(argument, given):
            target, factor = next(_in_units_of_data(unit, units), (None, unit.radians or math.nan))
            if math.isclose(factor, 1):
                continue
            advice = "Give it as a bare number, in the unit that the model needs."
            if target is not None:
                advice = f"The units of the data suggest {target}: convert it to that, or give a bare number."
            cautions.append(f"{name} is in {unit}, but parameters have no units, so its number was used. {advice}")
    return cautions
