"""`start`, `fixed`, `bounds` and `priors`, from names to arrays. In a batch, any value may differ from fit to fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._alignment import by_label
from .._arrays import as_array, entry_name, first, floats, number
from .._errors import InputError, suggest
from .._habits import bounds_advice
from .._model.binding import Binding
from .._model.model import Hints
from .._protocol import Floats, Start
from .._types import Search
from .._units import BARE
from .foreign import is_lmfit_parameter, unpack_lmfit
from .priors import Prior, from_earlier_fit
from .problem import Problem
from .search import read_search, request

Shape = tuple[int, ...]

_OPEN = -math.inf, math.inf
_FLOATS = frozenset({float, np.float64})


def by_name(argument: str, given: Any, binding: Binding) -> Iterator[tuple[int, str, Any]]:
    """Each parameter that `given` names, as its index, its name in messages and its entry."""
    if given is None:
        return
    if type(given) is not dict and not hasattr(given := by_label(argument, given), "items"):
        if argument == "bounds":
            raise InputError(bounds_advice(given, binding.names))
        raise InputError(f"{argument} must map parameter names to their settings, as in {{{binding.names[0]!r}: ...}}.")
    names, aliases = binding.names, binding.aliases or {}
    places = {name: index for index, name in enumerate(names)} if given else {}
    # A bare local name comes first, so that one of its copies can be set apart.
    for name, entry in sorted(given.items(), key=lambda item: item[0] in places) if aliases else given.items():
        if name not in places and name not in aliases:
            raise InputError(
                f"{argument} names {name!r}, which is not a parameter of the model. {suggest(name, names)}"
            )
        for index in [places[name]] if name in places else aliases[name]:
            yield index, f"{argument}[{name!r}]", entry


def _pair(name: str, entry: Any, meaning: str) -> tuple[Any, Any]:
    try:
        one, other = entry
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a pair, {meaning}, not {entry!r:.60}.") from None
    return one, other


def _value(name: str, entry: Any, shape: Shape | None, infinite: bool = False) -> Any:
    """A float or, in a batch of this `shape`, perhaps an array with one for each fit."""
    if type(entry) in BARE:
        return number(name, entry, infinite=infinite)
    array = as_array(name, entry)
    if array.dtype == bool:
        raise InputError(
            f"{name} is {entry!r:.40}, but it takes a value and not True or False. To hold a parameter, give fixed the "
            "value to hold it at; to leave it free, leave it out of fixed."
        )
    if shape is None or array.ndim == 0:
        return number(name, array[()] if array.ndim == 0 else entry, infinite=infinite)
    try:
        return np.broadcast_to(floats(name, array)[0], shape)
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{name} has shape {array.shape}; it must be one number, or one for each fit: {shape}."
        ) from None


def _named_start(start: Any, names: tuple[str, ...], shape: Shape | None) -> Any:
    if start is None or hasattr(start, "items"):
        return start
    if shape is not None and isinstance(start, np.ndarray) and start.ndim > 1:
        start = np.moveaxis(start, -1, 0)
    entries = [start] if isinstance(start, str) or not np.iterable(start) else list(start)
    if len(entries) != len(names):
        raise InputError(f"start has {len(entries)} values for the {len(names)} parameters {', '.join(names)}.")
    return dict(zip(names, entries, strict=True))


def _values(argument: str, given: Any, binding: Binding, shape: Shape | None) -> dict[int, Any]:
    return {index: _value(name, entry, shape) for index, name, entry in by_name(argument, given, binding)}


class Settings(NamedTuple):
    """By parameter. `known` has the starts that were given, and the fixed values. A tied one counts as `fixed`."""

    names: tuple[str, ...]
    known: dict[int, Any]
    fixed: list[bool]
    bounds: dict[int, tuple[Any, Any]]
    search: Search = "auto"

    def select(self, pick: Callable[[Any], Any]) -> Settings:
        """The settings of some of the fits: `pick` takes them from each array."""

        def picked(value: Any) -> Any:
            return value if type(value) is float else pick(value)

        bounds = {index: (picked(low), picked(high)) for index, (low, high) in self.bounds.items()}
        return self._replace(known={index: picked(value) for index, value in self.known.items()}, bounds=bounds)

    def searching(self, search: object) -> Settings:
        return self if type(search) is str and search == "auto" else self._replace(search=read_search(search))

    def limits(self) -> tuple[Floats, Floats] | tuple[None, None]:
        """The lower and upper bounds, with the parameters along the last axis."""
        if not self.bounds:
            return None, None
        pairs = [self.bounds.get(index, _OPEN) for index in range(len(self.names))]
        lower, upper = np.broadcast_arrays(_stack([pair[0] for pair in pairs]), _stack([pair[1] for pair in pairs]))
        return np.ascontiguousarray(lower), np.ascontiguousarray(upper)

    def start(self, problem: Problem, block: Floats | None = None, sigma: Floats | None = None) -> Start:
        """In a batch, `block` has each fit's y, and the values may have a row for each."""
        count = len(self.names)
        ties = problem.binding.ties
        if len(self.known) == count:
            given = Start(_stack([self.known[index] for index in range(count)]), self.fixed)
            return given._replace(search=request(True, problem.binding)) if self.search is True else given
        values = {index: mean for index, mean, _ in problem.priors} | self.known
        for tie in ties.each if ties else ():
            # What it will be is a hint for the guesses of the others.
            if values.keys() >= set(tie.sources):
                rows = _stack([values.get(index, 1.0) for index in range(count)])
                values[tie.parameter] = tie.table(rows.reshape(-1, count))[-1].reshape(rows.shape[:-1])[()]
        for index, _, value in by_name("the guess", self._guesses(problem, values, block, sigma), problem.binding):
            values.setdefault(index, value)
        entries = [values.get(index, 1.0) for index in range(count)]
        for index, (low, high) in self.bounds.items():
            if index not in self.known:
                entries[index] = _inside(entries[index], low, high)
        start = _stack(entries)
        unknown = [not (index in values or self.fixed[index]) for index in range(count)]
        search = request(self.search, problem.binding) if self.search is True or True in unknown else None
        return Start(start.reshape(-1) if block is None else start, self.fixed, unknown, search=search)

    def _guesses(
        self, problem: Problem, values: dict[int, Any], block: Floats | None, sigma: Floats | None
    ) -> dict[str, Any]:
        model, names = problem.binding.model, self.names
        tied = problem.binding.tied_formulas
        hints = Hints(
            known={names[index]: value for index, value in values.items()},
            fixed=[name for index, name in enumerate(names) if self.fixed[index] and name not in tied],
            bounds={names[index]: pair for index, pair in self.bounds.items()},
            sigma=problem.noise.weights_for_guesses(sigma),
            robust=problem.noise.is_robust,
            batch=block is not None,
            threads=problem.options.core(len(problem.y) if block is None else None).threads,
        )
        y = problem.y[None] if block is None else block
        return {**model._defaults, **model._guess(problem.binding.variables, y, hints)}


def _stack(entries: list[Any]) -> Floats:
    if all(type(entry) is float for entry in entries):
        return np.array(entries, np.float64)
    return np.stack(np.broadcast_arrays(*entries), axis=-1, dtype=np.float64)


def _inside(value: Any, low: Any, high: Any) -> Any:
    """A value that the caller did not choose moves well inside the bounds, since models are often singular on them."""
    if type(value) is type(low) is type(high) is float and low < value < high:
        return value
    with np.errstate(invalid="ignore"):
        middle = np.where(np.isfinite(low) & np.isfinite(high), np.add(low, high) / 2, np.nan)
        beyond = np.where(
            np.isfinite(low),
            low + np.where(low == 0, 1, np.abs(low) / 2),
            high - np.where(high == 0, 1, np.abs(high) / 2),
        )
    return np.where((low < value) & (value < high), value, np.where(np.isnan(middle), beyond, middle))


def _whole_start(start: Any, names: tuple[str, ...]) -> dict[int, float] | None:
    """A start of plain finite numbers for every parameter, which is the commonest and needs no more reading."""
    if type(start) not in (dict, list, tuple) or len(start) != len(names):
        return None
    entries: Any = list(map(start.get, names)) if type(start) is dict else start
    if not _FLOATS.issuperset(map(type, entries)) or not all(map(math.isfinite, entries)):
        return None
    return dict(enumerate(map(float, entries)))


def read_settings(binding: Binding, start: Any, fixed: Any, bounds: Any, shape: Shape | None = None) -> Settings:
    """Check the caller's settings. `shape` is that of a batch."""
    names = binding.names
    if not names:
        raise InputError(f"The model {binding.model.description} has no parameters to fit.")
    if fixed is bounds is binding.ties is None and not binding.model._bounds and (whole := _whole_start(start, names)):
        return Settings(names, whole, [False] * len(names), {})
    start, held, limits = _named_start(start, names, shape), {}, {}
    is_plain = not isinstance(start, dict) or BARE.issuperset(map(type, start.values()))
    if not is_plain and any(map(is_lmfit_parameter, start.values())):
        start, own_fixed, own_bounds = unpack_lmfit(start, binding)
        held, limits = _values("start", own_fixed, binding, shape), _read_bounds(own_bounds, binding, shape, {})
    known = _values("start", start, binding, shape)
    held |= _values("fixed", fixed, binding, shape)
    known, flags = known | held, [index in held for index in range(len(names))]
    limits = _read_bounds(bounds, binding, shape, limits)
    if binding.ties:
        _check_untied(binding, fixed, bounds)
        for index in binding.ties.parameters:
            # The model's own bounds, and lmfit's settings, give way to a tie.
            flags[index] = True
            limits.pop(index, None)
    for index in sorted(limits.keys() & known.keys()):
        value, (low, high) = known[index], limits[index]
        name = f"{'fixed' if flags[index] else 'start'}[{names[index]!r}]"
        _refuse((value < low) | (value > high), name, "is {0}, outside its bounds ({1}, {2}).", value, low, high)
    return Settings(names, known, flags, limits)


def _check_untied(binding: Binding, fixed: Any, bounds: Any) -> None:
    tied = binding.tied_formulas
    for index, _, _ in by_name("fixed", fixed, binding):
        if (name := binding.names[index]) in tied:
            raise InputError(f"{name!r} is both tied and fixed; choose one, or fix what it is tied to: {tied[name]}.")
    for index, _, entry in by_name("bounds", bounds, binding):
        if (name := binding.names[index]) in tied and any(
            each is not None and np.isfinite(each).any() for each in entry
        ):
            raise InputError(f"{name!r} is both tied and bounded. Bound what it is tied to instead: {tied[name]}.")


def _read_bounds(
    bounds: Any, binding: Binding, shape: Shape | None, earlier: dict[int, tuple[Any, Any]]
) -> dict[int, tuple[Any, Any]]:
    """The `earlier` bounds, or else the model's own, stand wherever the caller gives none."""
    own = {index: pair for index, _, pair in by_name("the model", binding.model._bounds, binding)} | earlier
    limits = dict(own)
    for index, name, entry in by_name("bounds", bounds, binding):
        low, high = (
            own.get(index, _OPEN)[side] if given is None else _value(f"{name}[{side}]", given, shape, infinite=True)
            for side, given in enumerate(_pair(name, entry, "(low, high)"))
        )
        message = "is ({0}, {1}); the lower bound must be below the upper. To hold it, use fixed."
        _refuse(np.logical_not(low < high), name, message, low, high)
        limits[index] = low, high
    return limits


def _refuse(wrong: Any, name: str, message: str, *values: Any) -> None:
    if wrong is not False and np.any(wrong):
        wrong, *arrays = np.broadcast_arrays(wrong, *values)
        index = first(wrong)
        raise InputError(f"{entry_name(name, index)} {message.format(*(array[index] for array in arrays))}")


def read_priors(priors: Any, binding: Binding, fixed: list[bool]) -> tuple[Prior, ...]:
    if hasattr(type(priors), "_findings"):
        return from_earlier_fit(priors._findings(), binding, fixed)
    result = {}
    for index, name, entry in by_name("priors", priors, binding):
        mean, deviation = (_value(name, each, None) for each in _pair(name, entry, "(mean, standard deviation)"))
        if deviation <= 0:
            raise InputError(
                f"{name} has the standard deviation {deviation}; it must be positive. To hold a parameter, use fixed."
            )
        if binding.names[index] in binding.tied_formulas:
            raise InputError(
                f"{binding.names[index]!r} is both tied and given a prior. Put that on what it is tied to."
            )
        if fixed[index]:
            raise InputError(f"{binding.names[index]!r} is both fixed and given a prior; choose one.")
        result[index] = Prior(index, mean, deviation)
    return tuple(result.values())
