"""A level, and a smooth step from one level to another."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from .._model.formula import FormulaModel
from .._model.model import Model
from .._protocol import Floats
from ._base import Target, Values, best_of, ladder, read_prefix
from ._search import SelfStarting

#: It keeps the far side of a sharp step from overflowing, where that is below 1e-304 of the height.
_LARGEST_EXPONENT = 700.0
#: The lowest rate that is tried, times the span of x. Such a step just fills the span.
_GENTLEST = 4
#: A local jump is sought between stretches of one in this many points.
_LOCAL_JUMP = 8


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


def constant(*, prefix: str = "") -> Model:
    """`offset`, whatever x is: a flat baseline for any other model."""
    model = FormulaModel(f"{read_prefix(prefix)}offset", ())
    model._set(description="constant()")
    return model
