"""Models that are linear in all their parameters, and so need no start."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._arrays import finite, number, whole
from .._errors import InputError
from .._model.formula import FormulaModel
from .._model.model import Model
from .._protocol import Floats
from ._base import Builtin, Values, described, read_prefix

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_CUBIC = 3
#: The graph of a spline grows as the square of this.
_MOST_KNOTS = 200
_UNIT_DOMAIN = (-1.0, 1.0)


class _Series(Builtin):
    """Each parameter multiplies a function of x."""

    def _basis(self, x: Any) -> list[Any]:
        raise NotImplementedError

    def _curve(self, x: Sequence[Any], values: Values) -> Any:
        return _sum([values[name] * term for name, term in zip(self._plain, self._basis(x[0]), strict=True)])


def _sum(terms: list[Any]) -> Any:
    return sum(terms[1:], terms[0])


class _Line(_Series):
    _plain = ("slope", "intercept")
    _origin: float

    def _basis(self, x: Any) -> list[Any]:
        return [x - self._origin if self._origin else x, 1.0]


class _Chebyshev(_Series):
    _domain: tuple[float, float]

    def _basis(self, x: Any) -> list[Any]:
        low, high = self._domain
        u = (x - (low + high) / 2) / ((high - low) / 2)
        terms = [1.0, u]
        while len(terms) < len(self._plain):
            terms.append(2 * u * terms[-1] - terms[-2])
        return terms[: len(self._plain)]


class _Spline(_Series):
    _knots: Floats

    def _basis(self, x: Any) -> list[Any]:
        """The splines that are 1 at one knot and 0 at the others."""
        from scipy.interpolate import make_interp_spline

        count = len(self._knots)
        cardinal = make_interp_spline(self._knots, np.eye(count), k=min(_CUBIC, count - 1))
        splines = _b_splines(x, cardinal.t.tolist(), cardinal.k)
        return [
            _sum([weight * each for weight, each in zip(weights, splines, strict=True) if weight])
            for weights in cardinal.c.T.tolist()
        ]


def _b_splines(x: Any, knots: list[float], degree: int) -> list[Any]:
    """By the recurrence of Cox and de Boor. The first and the last piece go on beyond the ends."""
    before = [0.0, *(x < knot for knot in knots[degree + 1 : -degree - 1]), 1.0]
    splines = [1.0 * right - left for left, right in pairwise(before)]
    for order in range(1, degree + 1):
        raised: list[Any] = [0.0]
        for place, each in enumerate(splines, degree + 1 - order):
            share = (x - knots[place]) / (knots[place + order] - knots[place])
            raised[-1] = raised[-1] + (1 - share) * each
            raised.append(share * each)
        splines = raised
    return splines


def constant(*, prefix: str = "") -> Model:
    """`offset`, whatever x is: a flat baseline for any other model."""
    model = FormulaModel(f"{read_prefix(prefix)}offset", ())
    model._set(description="constant()")
    return model


def line(*, origin: float = 0.0, variable: str = "x", prefix: str = "") -> Model:
    """`slope*(x - origin) + intercept`."""
    origin = number("origin", origin)
    return _Line(described("line", origin=origin), [variable], prefix, _origin=origin)


def chebyshev(degree: int, domain: ArrayLike = _UNIT_DOMAIN, *, variable: str = "x", prefix: str = "") -> Model:
    """`c0*T0(u) + ... + c<degree>*T<degree>(u)`, where u runs from −1 to 1 as x runs over `domain`.

    These are the coefficients of numpy's `Chebyshev(coef, domain)`. Give the range of the data as the `domain`, which
    keeps a high degree well conditioned.
    """
    degree = whole("degree", degree, 0, _core.MAX_PARAMETERS - 1)
    ends = finite("domain", domain)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise InputError(f"domain must be a pair (low, high), such as the range of x, not {domain!r:.60}.")
    pair = tuple(ends.tolist())
    description = described("chebyshev", str(degree), domain=pair != _UNIT_DOMAIN and pair)
    return _Chebyshev(description, [variable], prefix, _plain=tuple(f"c{k}" for k in range(degree + 1)), _domain=pair)


def spline(knots: ArrayLike, *, variable: str = "x", prefix: str = "") -> Model:
    """The cubic spline that takes the values `s0`, `s1`, ... at the `knots`, which rise and should span the data.

    It is scipy's `CubicSpline(knots, values)`: its ends are "not-a-knot", and its end pieces go on beyond them.
    """
    places = finite("knots", knots).copy()
    if places.ndim != 1 or not 2 <= len(places) <= _MOST_KNOTS:
        raise InputError(
            f"knots must be from 2 to {_MOST_KNOTS} values of x, such as np.linspace(x.min(), x.max(), 8), "
            f"not {knots!r:.60}."
        )
    for place in np.flatnonzero(np.diff(places) <= 0):
        raise InputError(
            f"knots must rise, but knots[{place + 1}] is {places[place + 1]:g}, after {places[place]:g}. Sort them, "
            "and give each once."
        )
    names = tuple(f"s{k}" for k in range(len(places)))
    return _Spline(f"spline({len(places)} knots)", [variable], prefix, _plain=names, _knots=places)
