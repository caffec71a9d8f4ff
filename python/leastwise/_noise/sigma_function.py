"""Standard deviations that are a function of the fitted curve."""

from __future__ import annotations

import copy
import math
import pickle
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _core
from .._arrays import first, floats, vector
from .._errors import Error, Fault, InputError, reworded
from .._expression.graph import Graph
from .._expression.symbols import Tape
from .._format.fields import write_numbers
from .._layout import Layout
from .._model.variables import Variables
from .._protocol import Callback, Floats, Indices, Part
from .base import Noise, needs_sigma
from .counts import as_noise_model
from .records import OwnError, Saved, Treatment, Wording, Written
from .stated import NoiseModel

if TYPE_CHECKING:
    from .._problem.solve import Solved

#: The key of the curve among a graph's columns.
_CURVE = "curve"
#: A trace is checked against a real call on a curve of these sizes, with either sign.
_PROBED_SIZES = (1e-6, 1e9)
_PROBED_POINTS = 64
_SAME_SIGMA = 1e-9
_NAME = "The function for sigma"


def with_sigma_function(sigma: Any, noise: Any, cov: Any = None, sigma_x: Any = None) -> tuple[Any, NoiseModel | None]:
    """The caller's `sigma` and `noise`, where a function in the first becomes the second."""
    if not callable(sigma):
        return sigma, as_noise_model(noise)
    for name, other in (("noise", noise), ("cov", cov), ("sigma_x", sigma_x)):
        if other is not None:
            raise InputError(
                f"A function for sigma cannot go with {name}. Give sigma as numbers, such as the function's values on "
                "the curve of a first fit. In a Budget, a source with fractional=True follows the curve."
            )
    return None, SigmaFunction(sigma)


def _part(graph: Graph, curve: Floats) -> Part:
    return Part(graph.expression(), [curve, *graph.columns[1:]])


def _evaluated(graph: Graph, curve: Floats) -> Floats:
    sigma: Floats = _core.evaluate([_part(graph, curve)], len(curve), np.empty(0), [], None, None)[0]
    return sigma


def _trace(function: Callable[[Any], Any], count: int | None) -> Graph | None:
    """None if the function must be called back. With a `count`, it may hold arrays of that length."""
    size = count or _PROBED_POINTS
    curve = np.geomspace(*_PROBED_SIZES, size) * np.where(np.arange(size) % 2, -1, 1)
    tape = Tape(count)
    try:
        with np.errstate(all="ignore"):
            graph = tape.graph(function(tape.column(_CURVE)), 0)
            agrees = np.allclose(_evaluated(graph, curve), function(curve.copy()), _SAME_SIGMA, 0, equal_nan=True)
    except Exception:
        # If the fault is the function's own, a real call raises it again.
        return None
    return graph if agrees and not graph.escaped else None


class SigmaFunction(NoiseModel):
    """What the caller passed as `sigma`. `graph` is its trace, if that holds for any number of points."""

    function: Callable[[Any], Any] | None
    graph: Graph | None
    _may_be_scaled = True

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._set(function=function, graph=_trace(function, None))

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self.function)
        except (pickle.PicklingError, AttributeError, TypeError):
            if self.graph is not None:
                return {"function": None, "graph": self.graph}
        return super().__getstate__()

    def _read(self, x: Any, variables: Variables, count: int) -> _ReadFunction:
        return _ReadFunction(self, count, variables.arrangement.layout if variables.arrangement else None)


class _ReadFunction(NamedTuple):
    stated: SigmaFunction
    total: int
    layout: Layout | None

    def columns(self) -> tuple[()]:
        return ()

    def weights(self) -> tuple[()]:
        return ()

    def bind(self, rows: Indices | None, sigma: Floats | None) -> Noise:
        function = self.stated.function
        graph = None if self.layout and self.layout.is_complex else self.stated.graph
        if graph is None:
            if function is None:
                raise InputError(f"{_NAME} did not survive pickling. Define it at the top level of a module.")
            graph = None if self.layout else _trace(function, self.total)
            if graph is None:
                return FollowingSigmas(_Called(function, rows, self.total, self.layout), rows, self.total)
        return FollowingSigmas(graph if rows is None else graph.at_rows(rows), rows, self.total)


class _Called(NamedTuple):
    """A function that is called back. It is given a curve in the shape of the whole y."""

    function: Callable[[Any], Any]
    rows: Indices | None
    total: int
    layout: Layout | None

    def __call__(self, _parameters: Any, curve: Floats) -> Floats:
        kept = slice(None) if self.rows is None else self.rows
        whole = np.full(self.total, np.nanmean(curve))
        whole[kept] = curve
        with np.errstate(all="ignore"):
            sigma = self.function(whole if self.layout is None else self.layout.shaped(whole))
        name = "What the function for sigma returned"
        if sigma is None:
            raise InputError(f"{_NAME} returned None. It must return a standard deviation for each point.")
        return vector(name, sigma if self.layout is None else self.layout.spread(name, sigma), self.total)[0][kept]


class FollowingSigmas(Noise):
    """`sigma` is None until it is held at a fitted curve. `source` is None in a file that could not keep it."""

    source: Graph | _Called | None
    rows: Indices | None
    size: int
    kind = "sigma function"
    format_version = 2
    follows_curve = True
    takes_loss = True
    is_off_the_maximum = True

    def __init__(self, source: Graph | _Called | None, rows: Indices | None, total: int) -> None:
        size = total if rows is None else len(rows)
        self._set(source=source, rows=rows, size=size, is_independent=isinstance(source, Graph))

    def _present_source(self) -> Graph | _Called:
        if self.source is None:
            raise InputError(f"{_NAME} could not be compiled, so it is not in the saved fit. Make the fit again.")
        return self.source

    def core_fields(self) -> dict[str, Any]:
        if self.sigma is not None:
            return {"sigma": self.sigma}
        source, ones = self._present_source(), np.ones(self.size)
        part = _part(source, ones) if isinstance(source, Graph) else Part(Callback(source.__call__, None), [ones])
        return {"sigma": ones, "sigma_function": part}

    def _refusal(self, row: int, what: str) -> str:
        return (
            f"{_NAME} gives {what} at point {row if self.rows is None else self.rows[row]}, but a standard deviation "
            "must be positive and finite. Give it a floor, as in np.hypot(0.05 * curve, 0.1), or mask the point."
        )

    def explain(self, error: Error, fault: Fault) -> Error:
        if fault.datum is None:
            return error
        return reworded(error, self._refusal(fault.datum, "zero, a negative number or NaN on the fitted curve"))

    def at_curve(self, curve: Floats) -> Noise:
        source = self._present_source()
        sigma = _evaluated(source, curve) if isinstance(source, Graph) else source(None, curve)
        if (wrong := ~((sigma > 0) & (sigma < math.inf))).any():
            (row,) = first(wrong)
            raise InputError(self._refusal(row, f"{sigma[row]:g} for a curve of {curve[row]:g}"))
        return self._with(sigma)

    def released(self) -> Noise:
        return self._with(None)

    def _with(self, sigma: Floats | None) -> Noise:
        result = copy.copy(self)
        result._set(sigma=sigma)
        return result

    @property
    def given_deviations(self) -> None:
        return None

    def deviations(self, solved: Solved) -> Floats | None:
        return self.sigma

    def usual_sigma(self, curve: Any, at_data: bool) -> Any:
        if at_data:
            return self.sigma
        if not isinstance(self.source, Graph) or self.source.for_one_x:
            raise needs_sigma(f"{_NAME} holds only for the points that were fitted")
        return _evaluated(self.source, floats("curve", curve)[0].ravel()).reshape(np.shape(curve))

    def own_error(self, solved: Solved, sigma: Any, is_scaled: bool) -> OwnError:
        return super().own_error(solved, sigma, is_scaled=True)

    def treatment(self) -> Treatment:
        return Treatment(model=(self.kind, self.source.nodes if isinstance(self.source, Graph) else None))

    @property
    def wording(self) -> Wording:
        return Wording(
            weights="from a function of the fitted curve",
            after_draws="; each fit takes its weights from its own curve",
        )

    def write(self, solved: Solved) -> Written:
        graph = self.source if isinstance(self.source, Graph) else None
        return Written(sigma=write_numbers(self.sigma), noise={"kind": self.kind, "function": graph})

    @classmethod
    def read(cls, saved: Saved) -> Noise:
        _, function = saved.noise.members("kind", "function")
        if saved.sigma is None:
            raise saved.noise.damaged("needs the sigma that its function gave")
        graph = None if function.value is None else saved.read_function(function, _CURVE)
        return cls(graph, saved.rows, saved.total)._with(saved.sigma)
