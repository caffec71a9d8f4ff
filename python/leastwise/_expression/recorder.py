"""What a function that is written in the core's operations needs of a tape."""

from __future__ import annotations

from typing import Any, NoReturn, Protocol


class Recorder(Protocol):
    """Each method gives a symbol, or raises."""

    allows_maps: bool

    def apply(self, operation: str, *operands: Any) -> Any: ...
    def call(self, name: str, *operands: Any) -> Any: ...
    def lift(self, value: Any) -> Any: ...
    def filled(self, like: Any, value: Any) -> Any: ...
    def refuse(self, reason: str) -> NoReturn: ...
