"""The three stages of a noise model: as stated, read against the data, and bound to the rows that are fitted."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, Self

from .. import _core
from .._alignment import Axis
from .._errors import Error
from .._frozen import Frozen
from .._model.variables import Column, Variables
from .._protocol import Floats, Indices
from .._units import Unit

if TYPE_CHECKING:
    import numpy as np

    from .._problem.solve import Solved


class BoundNoise(Frozen):
    """A noise model on the rows that are fitted."""

    #: The number of its variances.
    count: int
    method: str
    _transient = ("core",)

    @cached_property
    def core(self) -> _core.Noise:
        return self._make_core()

    def _make_core(self) -> _core.Noise:
        raise NotImplementedError

    def explain(self, error: Error, kind: str, indices: list[int]) -> Error:
        """The core's error in the user's terms. `indices` are of the "variances" or the "datum" at fault."""
        raise NotImplementedError

    def warnings(self, solved: Solved) -> Iterable[str]:
        return ()

    def aligned(self, part: Self, variances: Floats) -> Floats:
        """The variances of the same noise model on a `part` of these rows, in our order. Those it lacks are NaN."""
        raise NotImplementedError

    def draw(self, variances: Floats | None, rng: np.random.Generator, sets: int) -> Floats:
        """Random errors, a row for each set, with these variances or else the stated ones."""
        raise NotImplementedError


class ReadNoise(Protocol):
    def columns(self) -> Iterable[Column]:
        """Those in which a missing value makes its row missing."""

    def weights(self) -> Iterable[Column]:
        """Those among them in which infinity gives a row no weight."""

    def bind(self, rows: Indices | None, sigma: Floats | None) -> BoundNoise: ...


class NoiseModel(Frozen):
    """The base of `Series` and `Budget`."""

    #: The name and the index of each array that it holds with an entry for every row.
    _indexes: tuple[tuple[str, Any], ...] = ()

    def _reconciled(self, rows: Axis, unit: Unit | None, cautions: list[str]) -> NoiseModel:
        """The same noise model in the order and the unit of y."""
        return self

    def _read(self, x: Any, variables: Variables, count: int) -> ReadNoise:
        raise NotImplementedError


def reworded(error: Error, message: str) -> Error:
    """The same kind of error with another message."""
    result = type(error)(message)
    result.__dict__.update(error.__dict__)
    return result


def listed(names: Iterable[Any], most: int = 6) -> str:
    """Names for a sentence."""
    shown = [repr(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")
