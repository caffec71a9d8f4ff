"""What a model function's arguments mean."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError


class Signature(NamedTuple):
    """The arguments that may be variables or parameters. The first `positional` of them are passed by position."""

    names: tuple[str, ...]
    positional: int
    defaults: dict[str, float]
    variadic: bool


def _is_start(default: Any) -> bool:
    return not isinstance(default, bool) and isinstance(default, numbers.Real) and math.isfinite(default)


def read_signature(function: Callable[..., Any]) -> Signature:
    """An argument with a finite default starts there. One with another, or a keyword-only one, is left at it."""
    if type(function) is FunctionType and not function.__dict__ and not function.__defaults__:
        # inspect.signature would take a fifth of the time of a small fit.
        code = function.__code__
        if not code.co_kwonlyargcount:
            return Signature(
                code.co_varnames[: code.co_argcount], code.co_argcount, {}, bool(code.co_flags & inspect.CO_VARARGS)
            )
    try:
        arguments = inspect.signature(
            function.pyfunc if isinstance(function, np.vectorize) else function
        ).parameters.values()
    except (TypeError, ValueError):
        raise InputError(
            f"The arguments of {function!r} cannot be read. Wrap it in a function that names them."
        ) from None
    names: list[str] = []
    defaults = {}
    positional = 0
    skipped = False
    for each in arguments:
        numeric = _is_start(each.default)
        if skipped and (each.kind is each.VAR_POSITIONAL or (each.kind is each.POSITIONAL_ONLY and numeric)):
            raise InputError(f"{each.name!r} cannot be passed, since it follows an option. Put the option last.")
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            continue
        if each.default is not each.empty and names and (each.kind is each.KEYWORD_ONLY or not numeric):
            skipped = True
            continue
        names.append(each.name)
        positional += each.kind is not each.KEYWORD_ONLY and not skipped
        if numeric:
            defaults[each.name] = float(each.default)
    return Signature(tuple(names), positional, defaults, any(each.kind is each.VAR_POSITIONAL for each in arguments))
