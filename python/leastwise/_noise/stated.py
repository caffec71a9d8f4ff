"""What a caller passes as `noise`: as stated, and then read against the data. On the fitted rows it is a `Noise`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Protocol

from .._alignment import Axis
from .._frozen import Frozen
from .._layout import Layout
from .._model.variables import Column, Variables
from .._protocol import Floats, Indices
from .._units import Unit
from .base import Noise


class ReadNoise(Protocol):
    def columns(self) -> Iterable[Column]:
        """Those in which a missing value makes its row missing."""

    def weights(self) -> Iterable[Column]:
        """Those among them in which infinity gives a row no weight."""

    def bind(self, rows: Indices | None, sigma: Floats | None) -> Noise: ...


class NoiseModel(Frozen):
    """The base of whatever may be passed as `noise`."""

    #: The name and the index of each array that it holds with an entry for every row.
    _indexes: tuple[tuple[str, Any], ...] = ()
    #: Whether `absolute=False` may scale the errors that it gives.
    _may_be_scaled = False
    #: Those that `compare_methods` sets side by side.
    _methods: tuple[str, ...] = ()

    #: An argument with an entry for each reading, which in a batch may differ from fit to fit.
    _by_point: Any = None

    def _with_points(self, values: Any) -> NoiseModel:
        """The same with these as `_by_point`."""
        return self

    def _posed_block(self, x: Any, layout: Layout, y: Floats, by_point: Floats | None) -> tuple[Floats, Floats | None]:
        """With `_by_point`: y and any sigma for the core, from those of some fits. None is the same for all."""
        raise NotImplementedError

    def _by_method(self, method: str) -> NoiseModel:
        """The same under one of `_methods`."""
        raise NotImplementedError

    def _length(self) -> int | None:
        """How many rows it speaks of, if it says."""
        return None

    def _reconciled(self, rows: Axis, unit: Unit | None, cautions: list[str]) -> NoiseModel:
        """The same noise model in the order and the unit of y."""
        return self

    def _read(self, x: Any, variables: Variables, count: int) -> ReadNoise:
        raise NotImplementedError
