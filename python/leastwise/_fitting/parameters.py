"""`start`, `fixed`, `bounds` and `priors`, from names to arrays. In a batch, any value may differ from fit to fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arrays import entry_name, first, floats, number
from .._errors import InputError, suggest
from .._model.binding import Binding
from .._protocol import Floats

Shape = tuple[int, ...]


def by_name(argument: str, given: Any, binding: Binding) -> Iterator[tuple[int, str, Any]]:
    """Each parameter that `given` names, as its index, its name in messages and its entry."""
    if given is None:
        return
    if type(given) is not dict and not hasattr(given, "items"):
        raise InputError(f"{argument} must map parameter names to their settings, as in {{{binding.names[0]!r}: ...}}.")
    names, aliases = binding.names, binding.aliases or {}
    # A bare local name comes first, so that one of its copies can be set apart.
    for name, entry in sorted(given.items(), key=lambda item: item[0] in names) if aliases else given.items():
        if name not in names and name not in aliases:
            raise InputError(
                f"{argument} names {name!r}, which is not a parameter of the model. {suggest(name, names)}"
            )
        for index in [names.index(name)] if name in names else aliases[name]:
            yield index, f"{argument}[{name!r}]", entry


def _pair(name: str, entry: Any, meaning: str) -> tuple[Any, Any]:
    try:
        one, other = entry
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a pair, {meaning}, not {entry!r:.60}.") from None
    return one, other


def _value(name: str, entry: Any, shape: Shape | None, infinite: bool = False) -> Any:
    """A float or, in a batch of this `shape`, perhaps an array with one for each fit."""
    if shape is None or np.ndim(entry) == 0:
        return number(name, entry, infinite=infinite)
    try:
        return np.broadcast_to(floats(name, entry)[0], shape)
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{name} has shape {np.shape(entry)}; it must be one number, or one for each fit: {shape}."
        ) from None


def _ordered_start(start: Any, binding: Binding, shape: Shape | None) -> Any:
    if start is None or type(start) is dict or hasattr(start, "items"):
        return start
    entries = (
        np.moveaxis(start, -1, 0)
        if shape is not None and np.ndim(start) > 1 and isinstance(start, np.ndarray)
        else start
    )
    if isinstance(entries, str) or not np.iterable(entries):
        entries = [entries]
    entries = list(entries)
    if len(entries) != len(binding.names):
        raise InputError(
            f"start has {len(entries)} values for the {len(binding.names)} parameters {', '.join(binding.names)}."
        )
    return dict(zip(binding.names, entries, strict=True))


class Settings(NamedTuple):
    """By parameter. `known` has the starts that were given, and the fixed values."""

    names: tuple[str, ...]
    known: dict[int, Any]
    fixed: list[bool]
    bounds: dict[int, tuple[Any, Any]]

    def select(self, pick: Callable[[Any], Any]) -> Settings:
        """The settings of some of the fits: `pick` takes them from each array."""

        def picked(value: Any) -> Any:
            return value if type(value) is float else pick(value)

        bounds = {index: (picked(low), picked(high)) for index, (low, high) in self.bounds.items()}
        return self._replace(known={index: picked(value) for index, value in self.known.items()}, bounds=bounds)

    def limits(self) -> tuple[Floats, Floats] | tuple[None, None]:
        """The lower and upper bounds, with the parameters along the last axis."""
        if not self.bounds:
            return None, None
        pairs = [self.bounds.get(index, (-math.inf, math.inf)) for index in range(len(self.names))]
        lower, upper = np.broadcast_arrays(_stack([pair[0] for pair in pairs]), _stack([pair[1] for pair in pairs]))
        return np.ascontiguousarray(lower), np.ascontiguousarray(upper)

    def start(self, binding: Binding, y: Floats) -> tuple[Floats, list[bool]]:
        """The starting values, and which of them are mere placeholders. `y` has a row for each fit."""
        values = dict(self.known)
        if len(values) < len(self.names):
            known = {self.names[index]: value for index, value in values.items()}
            guesses = {**binding.model._defaults, **binding.model._guess(binding.variables, y, known)}
            for index, _, value in by_name("the guess", guesses, binding):
                values.setdefault(index, value)
        unknown = [index not in values for index in range(len(self.names))]
        entries = [values.get(index, 1.0) for index in range(len(self.names))]
        for index, (low, high) in self.bounds.items():
            if index not in self.known:
                entries[index] = _inside(entries[index], low, high)
        return _stack(entries), unknown


def _stack(entries: list[Any]) -> Floats:
    if all(type(entry) is float for entry in entries):
        return np.array(entries, dtype=np.float64)
    return np.stack(np.broadcast_arrays(*entries), axis=-1, dtype=np.float64)


def _inside(value: Any, low: Any, high: Any) -> Any:
    """A value that the caller did not choose is moved well inside the bounds, since models are often singular on them."""
    with np.errstate(invalid="ignore"):
        middle = np.where(np.isfinite(low) & np.isfinite(high), np.add(low, high) / 2, np.nan)
        beyond = np.where(
            np.isfinite(low),
            low + np.where(low == 0, 1, np.abs(low) / 2),
            high - np.where(high == 0, 1, np.abs(high) / 2),
        )
    return np.where((low < value) & (value < high), value, np.where(np.isnan(middle), beyond, middle))


def read_settings(binding: Binding, start: Any, fixed: Any, bounds: Any, shape: Shape | None = None) -> Settings:
    """Check the caller's settings. `shape` is that of a batch."""
    names = binding.names
    if not names:
        raise InputError(f"The model {binding.model.description} has no parameters to fit.")
    starts = by_name("start", _ordered_start(start, binding, shape), binding)
    known = {index: _value(name, entry, shape) for index, name, entry in starts}
    held = {index: _value(name, entry, shape) for index, name, entry in by_name("fixed", fixed, binding)}
    limits = {}
    for index, name, entry in by_name("bounds", bounds, binding):
        low, high = _pair(name, entry, "(low, high)")
        low = -math.inf if low is None else _value(f"{name}[0]", low, shape, infinite=True)
        high = math.inf if high is None else _value(f"{name}[1]", high, shape, infinite=True)
        _refuse(
            np.logical_not(low < high),
            name,
            "is ({1}, {2}); the lower bound must be below the upper. To hold it, use fixed.",
            low,
            low,
            high,
        )
        for argument, given in (("fixed", held), ("start", known)):
            if index in given:
                value = given[index]
                _refuse(
                    (value < low) | (value > high),
                    f"{argument}[{names[index]!r}]",
                    "is {0}, outside its bounds ({1}, {2}).",
                    value,
                    low,
                    high,
                )
                break
        limits[index] = low, high
    return Settings(names, known | held, [index in held for index in range(len(names))], limits)


def _refuse(wrong: Any, name: str, message: str, *values: Any) -> None:
    if wrong is not False and np.any(wrong):
        wrong, *arrays = np.broadcast_arrays(wrong, *values)
        index = first(wrong)
        raise InputError(f"{entry_name(name, index)} {message.format(*(array[index] for array in arrays))}")


def read_priors(
    priors: Mapping[str, Any] | None, binding: Binding, fixed: list[bool]
) -> tuple[tuple[int, float, float], ...]:
    """Each prior as (parameter, mean, standard deviation)."""
    result = {}
    for index, name, entry in by_name("priors", priors, binding):
        mean, deviation = (number(name, each) for each in _pair(name, entry, "(mean, standard deviation)"))
        if deviation <= 0:
            raise InputError(
                f"{name} has the standard deviation {deviation}; it must be positive. To hold a parameter, use fixed."
            )
        if fixed[index]:
            raise InputError(f"{binding.names[index]!r} is both fixed and given a prior; choose one.")
        result[index] = index, mean, deviation
    return tuple(result.values())
