"""The methods of a noise model, side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from types import MappingProxyType

from .base import Result
from .fit import Fit


class MethodComparison(Result, Mapping[str, Fit | None]):
    """The result of `lw.compare_methods`: a mapping from each method to its `Fit`, or to None if it has no solution."""

    _fits: dict[str, Fit | None]
    _reasons: dict[str, str]

    def __init__(self, fits: dict[str, Fit | None], reasons: dict[str, str]) -> None:
        self._set(_fits=fits, _reasons=reasons)

    @property
    def reasons(self) -> Mapping[str, str]:
        """Why each method without a solution has none."""
        return MappingProxyType(self._reasons)

    def __getitem__(self, method: str) -> Fit | None:
        return self._fits[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)
