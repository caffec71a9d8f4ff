"""How `Model` reaches its own subclasses, and the built-in models, without importing them.

The package supplies `load`, and `models/_assembly.py` is what it loads.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, Protocol


class Assembly(Protocol):
    Convolved: Callable[..., Any]

    def class_for(self, function_or_formula: object) -> type[Any]:
        """The kind of model that `Model(function_or_formula)` is."""

    def prepare(self, given: object, start: object) -> Any:
        """The model of a function, a text, or a list of equations."""

    def combine(self, sign: str, left: object, right: object) -> Any:
        """A sum, a difference, a product or a quotient."""


load: Callable[[], Any]


@cache
def get() -> Assembly:
    found: Assembly = load()  # noqa: F821
    return found
