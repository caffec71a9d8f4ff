"""Tracing through the functions of scipy that convert their arguments to arrays, and so offer no protocol.

Nothing is patched, so no other thread can notice. When a trace fails inside scipy, a copy of the user's function is
traced instead, in which each global, closed-over value and import leads to our stand-ins. A route that the copy
misses fails as before, and the function is called back. The trace is checked against the original, like any other.
"""

from __future__ import annotations

import builtins
import sys
from collections.abc import Callable, Iterator
from functools import partial
from traceback import walk_tb
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from .distributions import DISTRIBUTIONS
from .filters import FILTERS
from .interpolation import SPLINES
from .symbols import Symbol

#: By module and name. Each is given the tape and then the call's own arguments, a method's object first, and only if
#: one of them is a symbol. It calls `tape.refuse` for whatever it cannot follow.
STAND_INS: dict[tuple[str, str], Callable[..., Any]] = {
    **DISTRIBUTIONS,
    **SPLINES,
    **FILTERS,
}

#: Their code leads to no stand-in that matters, and is never copied.
_LEFT_ALONE = sys.stdlib_module_names | {"numpy", "pandas", "xarray", "leastwise"}
#: A longer list is data, and is not searched for functions.
_MOST_ENTRIES = 256


def _package(module_name: Any) -> str:
    return str(module_name).partition(".")[0]


def arose_in_scipy(error: BaseException) -> bool:
    return any(_package(frame.f_globals.get("__name__")) == "scipy" for frame, _ in walk_tb(error.__traceback__))


def with_stand_ins(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that does the same, except where it would hand a symbol to an entry of `STAND_INS`."""
    copy: Callable[..., Any] = _Substitution().of(function)
    return copy


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


class _Substitution:
    """Makes the copies, each only when it is called."""

    def __init__(self) -> None:
        self.stand_ins: dict[int, Callable[..., Any]] = {}
        for (module, path), stand_in in STAND_INS.items():
            # A module that nobody has imported cannot be in use.
            original: Any = sys.modules.get(module)
            for name in path.split("."):
                original = original and getattr(original, name, None)
            if original is not None:
                self.stand_ins[id(original)] = stand_in
        self.builtins = vars(builtins) | {"__import__": lambda *args: self.of(builtins.__import__(*args))}

    def of(self, value: Any) -> Any:
        """What the copy sees in place of `value`."""
        kind = type(value)
        if kind in (list, tuple, dict):
            return self._of_entries(value)
        if kind is partial:
            return partial(self.of(value.func), *self.of(value.args), **self.of(value.keywords))
        if kind is MethodType:
            function = self.of(value.__func__)
            return value if function is value.__func__ else partial(function, self.of(value.__self__))
        if kind is _View or isinstance(value, Symbol):
            return value
        if isinstance(value, ModuleType):
            package = _package(value.__name__)
        else:
            package = _package((value if isinstance(value, FunctionType | type) else kind).__module__)
        is_plain_data = hasattr(kind, "__array__") or hasattr(kind, "__float__")
        if (package in _LEFT_ALONE and kind.__name__ != "SimpleNamespace") or is_plain_data:
            return value
        return _View(value, self, in_scipy=package == "scipy")

    def _of_entries(self, container: Any) -> Any:
        if len(container) > _MOST_ENTRIES:
            return container
        old = list(container.values() if type(container) is dict else container)
        new = [self.of(entry) for entry in old]
        if all(one is other for one, other in zip(old, new, strict=True)):
            return container
        return dict(zip(container, new, strict=True)) if type(container) is dict else type(container)(new)

    def call_scipy(self, function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        args = tuple(map(_unwrapped, args))
        options = {name: _unwrapped(value) for name, value in options.items()}
        if stand_in := self.stand_ins.get(id(function)):
            # A frozen distribution keeps its arguments.
            kept = (*getattr(args[0], "args", ()), *getattr(args[0], "kwds", {}).values()) if args else ()
            for argument in (*args, *options.values(), *kept):
                if isinstance(argument, Symbol):
                    return stand_in(argument.tape, *args, **options)
        # The result may be a spline, or a frozen distribution.
        return self.of(function(*args, **options))

    def copy(self, function: FunctionType) -> FunctionType:
        scope = function.__globals__
        seen = {name: self.of(scope[name]) for name in _names_in(function.__code__) if name in scope}
        copy = FunctionType(
            function.__code__,
            scope | seen | {"__builtins__": self.builtins},
            function.__name__,
            self.of(function.__defaults__),
            tuple(map(self._of_cell, function.__closure__ or ())),
        )
        copy.__kwdefaults__ = self.of(function.__kwdefaults__)
        return copy

    def _of_cell(self, cell: CellType) -> CellType:
        try:
            value = cell.cell_contents
        except ValueError:
            return cell
        seen = self.of(value)
        return cell if seen is value else CellType(seen)


class _View:
    """A module, a function or an object, whose attributes and calls are substituted in turn."""

    __slots__ = ("_in_scipy", "_substitution", "_target")

    def __init__(self, target: Any, substitution: _Substitution, *, in_scipy: bool) -> None:
        self._target = target
        self._substitution = substitution
        self._in_scipy = in_scipy

    def __getattr__(self, name: str) -> Any:
        return self._substitution.of(getattr(self._target, name))

    def __getitem__(self, key: Any) -> Any:
        return self._substitution.of(self._target[key])

    def __call__(self, /, *args: Any, **options: Any) -> Any:
        target, substitution = self._target, self._substitution
        if not isinstance(target, FunctionType | type) and isinstance(type(target).__call__, FunctionType):
            return substitution.of(target.__call__)(*args, **options)
        if self._in_scipy:
            return substitution.call_scipy(target, args, options)
        if isinstance(target, FunctionType):
            return substitution.copy(target)(*args, **options)
        return substitution.of(target(*args, **options))


def _unwrapped(value: Any) -> Any:
    return value._target if type(value) is _View else value
