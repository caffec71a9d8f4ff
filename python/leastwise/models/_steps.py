"""Steps from one level to another, and the rectangle that two of them make."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._errors import choose
from .._model.model import Model
from .._protocol import Floats
from ._areas import sized
from ._base import POSITIVE, Target, Values, best_of, described, ladder, replaced_where
from ._peaks import Peak
from ._search import SelfStarting

#: It keeps the far side of a sharp step from overflowing, where that is below 1e-304 of the height.
_LARGEST_EXPONENT = 700.0
#: The lowest rate that is tried, times the span of x. Such a step just fills the span.
_GENTLEST = 4
#: A local jump is sought between stretches of one in this many points.
_LOCAL_JUMP = 8
#: An edge of a rectangle starts out rising over this share of its width.
_EDGE_OVER_WIDTH = 0.25


class _Edge(NamedTuple):
    """A rise from 0 to 1, as a formula in {u}, and its slope at u = 0."""

    formula: str
    slope: float

    def at(self, center: str, sigma: str) -> str:
        return self.formula.format(u=f"((x - {center})/{sigma})")


_EDGES = {
    "erf": _Edge("erfc(-{u}/sqrt(2))/2", 1 / math.sqrt(2 * math.pi)),
    "logistic": _Edge(f"expit(max({{u}}, -{_LARGEST_EXPONENT / 2}))", 1 / 4),
    "arctan": _Edge("(1/2 + arctan({u})/pi)", 1 / math.pi),
    "linear": _Edge("clip({u} + 1/2, 0, 1)", 1.0),
}


class _Logistic(SelfStarting):
    _plain = ("height", "center", "rate")
    _rank, _family, _position = 1, "step", "center"
    _is_seldom_mistaken = True

    def _curve(self, x: Sequence[Any], values: Values) -> Any:
        return values["height"] / (
            1 + np.exp(np.minimum(values["rate"] * (values["center"] - x[0]), _LARGEST_EXPONENT))
        )

    def _propose(self, target: Target, sign: int) -> list[Values]:
        target = target.in_order()
        x = target.x[0]
        span = np.ptp(x, axis=1)
        centers = [target.known["center"] if "center" in target.known else _sharpest_change(target, x.shape[1], 0)]
        if target.floating and "center" not in target.known:
            # A sloping baseline has already taken up the step as a whole, and leaves only a local jump.
            centers += [_sharpest_change(target, x.shape[1] // _LOCAL_JUMP + 1, way) for way in (1, -1)]
        proposals = []
        for direction, center in product((1, -1), centers):
            options = []
            for steepness in ladder(_GENTLEST, x.shape[1]):
                rate = np.clip(direction * steepness / span, target.lower["rate"], target.upper["rate"])
                values = {"height": 1.0, "center": center, "rate": target.known.get("rate", rate)}
                height, reduction = target.match(
                    self._curve([x], {k: np.reshape(v, (-1, 1)) for k, v in values.items()})
                )
                options.append((reduction, values | {"height": height}))
            proposals.append(best_of(options))
        return proposals

    def _twin(self, values: Values) -> Values | None:
        height, rate = values["height"], values["rate"]
        return values | {"height": -height, "rate": np.where(rate < 0, -rate, np.nan)} if (rate < 0).any() else None

    def _halves(self, outline: Values) -> list[tuple[Values, Values]]:
        height, center, rate = outline["height"], outline["center"], outline["rate"]
        one, other = ({"height": height / 2, "center": center + side / rate, "rate": 2 * rate} for side in (-1, 1))
        return [(one, other)]


class _Step(SelfStarting):
    """Its outline is the logistic step that is as steep at the centre."""

    _plain = ("height", "center", "sigma")
    _rank, _family, _position = 1, "step", "center"
    _edge: _Edge
    _logistic = _Logistic("logistic()", ["x"], "")

    def _reciprocal(self, rate_or_sigma: Any) -> Any:
        return self._edge.slope / _EDGES["logistic"].slope / rate_or_sigma

    def _outline(self, values: Values) -> Values:
        return values | {"rate": self._reciprocal(values["sigma"])}

    def _from_outline(self, outline: Values) -> Values:
        return outline | {"sigma": self._reciprocal(outline["rate"])}

    def _propose(self, target: Target, sign: int) -> list[Values]:
        # Of the bounds on sigma, only the sign carries over.
        target = target._replace(
            known=self._outline(target.known) if "sigma" in target.known else target.known,
            lower=target.lower | {"rate": np.where(target.lower["sigma"] >= 0, 0.0, -np.inf)},
            upper=target.upper | {"rate": np.where(target.upper["sigma"] <= 0, 0.0, np.inf)},
        )
        return [self._from_outline(each) for each in self._logistic._propose(target, sign)]

    def _twin(self, values: Values) -> Values | None:
        twin = self._logistic._twin(self._outline(values))
        return twin and self._from_outline(twin)

    def _halves(self, outline: Values) -> list[tuple[Values, Values]]:
        return self._logistic._halves(outline)


class _Rectangle(Peak):
    _plain = ("height", "center1", "sigma1", "center2", "sigma2")
    _limits: Mapping[str, tuple[float, float]] = {"sigma1": POSITIVE, "sigma2": POSITIVE}
    _position = "center1"
    _is_seldom_mistaken = False
    _edge: _Edge

    def _formulas(self) -> Mapping[str, str]:
        return {
            "midpoint": "({center1} + {center2})/2",
            "width": "{center2} - {center1}",
            "area": "{height}*({center2} - {center1})",
        }

    def _propose(self, target: Target, sign: int) -> list[Values]:
        target = target.in_order()
        anywhere = target._replace(
            lower=target.lower | {"center": target.lower["center1"]},
            upper=target.upper | {"center": target.upper["center2"]},
        )
        # The box that stands out most may be the floor beside a wide rectangle, so the two edges are also sought.
        reach = target.y.shape[1] // _LOCAL_JUMP + 1
        rise, fall = (_sharpest_change(anywhere, reach, way) for way in (1, -1))
        edges = {"height": np.sign(fall - rise), "center": (rise + fall) / 2, "fwhm": abs(fall - rise)}
        return [*super()._propose(anywhere, sign), self._from_outline(edges)]

    def _outline(self, values: Values) -> Values:
        first, second = values["center1"], values["center2"]
        height = values["height"] * np.sign(second - first)
        return {"height": height, "center": (first + second) / 2, "fwhm": abs(second - first)}

    def _from_outline(self, outline: Values) -> Values:
        center, width = outline["center"], outline["fwhm"]
        sigma = _EDGE_OVER_WIDTH * width * self._edge.slope
        ends = {"center1": center - width / 2, "center2": center + width / 2}
        return {"height": outline["height"], "sigma1": sigma, "sigma2": sigma, **ends}

    def _finish(self, values: Values, steered: Collection[str]) -> Values:
        if steered:
            return values
        others = {"center1": "center2", "center2": "center1", "sigma1": "sigma2", "sigma2": "sigma1"}
        swapped = {name: values[other] for name, other in others.items()} | {"height": -values["height"]}
        return replaced_where(values["center2"] < values["center1"], values, swapped)


def _sharpest_change(target: Target, reach: int, way: int) -> Any:
    """The x, within the centre's bounds, at which the `reach` points before differ most surely from those after.

    `way` is 1 for a rise, -1 for a fall and 0 for either.
    """
    x = target.x[0]
    split = np.arange(1, target.y.shape[1])

    def sides(values: Floats) -> tuple[Floats, Floats]:
        running = np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0)))
        first, last = np.maximum(split - reach, 0), np.minimum(split + reach, len(split) + 1)
        return running[:, split] - running[:, first], running[:, last] - running[:, split]

    before, after = sides(target.weight * target.y)
    left, right = sides(target.weight)
    jump = after / right - before / left
    reduction = np.nan_to_num(jump**2 / (1 / left + 1 / right), posinf=0.0) * (way * jump >= 0)
    between = np.broadcast_to((x[:, 1:] + x[:, :-1]) / 2, reduction.shape)
    allowed = (target.lower["center"][:, None] <= between) & (between <= target.upper["center"][:, None])
    return between[np.arange(len(reduction)), (reduction * allowed).argmax(axis=1)]


def logistic(*, variable: str = "x", prefix: str = "") -> Model:
    """`height / (1 + exp(-rate*(x - center)))`: a step from 0 to `height`, or back for a negative rate.

    Beside a constant either sign of the rate would do, and it is made positive. A step down then has a negative height.
    """
    return _Logistic("logistic()", [variable], prefix)


def _with_form(name: str, form: str) -> str:
    choose("form", form, _EDGES)
    return described(name) if form == "erf" else described(name, repr(form))


def step(form: str = "erf", *, variable: str = "x", prefix: str = "") -> Model:
    """A step from 0 to `height` at `center`, or back for a negative `sigma`. Beside a constant, `sigma` is positive.

    With u = (x − center)/sigma, the forms are `"erf"`, (1 + erf(u/√2))/2; `"logistic"`, 1/(1 + exp(−u)); `"arctan"`,
    ½ + arctan(u)/π; and `"linear"`, a ramp from u = −½ to ½.
    """
    description = _with_form("step", form)
    edge = _EDGES[form]
    return _Step(description, [variable], prefix, _edge=edge, _formula=f"height*{edge.at('center', 'sigma')}")


def rectangle(form: str = "erf", *, area: bool = False, variable: str = "x", prefix: str = "") -> Model:
    """A `step` up to `height` at `center1` and another back down at `center2`, with the widths `sigma1` and `sigma2`.

    It has the quantities `midpoint`, `width` and `area`.
    """
    description = _with_form("rectangle", form)
    edge = _EDGES[form]
    formula = f"height*({edge.at('center1', 'sigma1')} - {edge.at('center2', 'sigma2')})"
    return sized(_Rectangle(description, [variable], prefix, _edge=edge, _formula=formula), area)
