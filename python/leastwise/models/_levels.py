"""A level, and a smooth step from one level to another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._model.formula import FormulaModel
from .._model.model import Model
from ._base import Curve, Target, Values, best_of, read_prefix


class _Logistic(Curve):
    _plain = ("height", "center", "rate")
    _rank, _family, _position = 1, "step", "center"

    def _curve(self, x: Sequence[Any], values: Values) -> Any:
        # The cap keeps the far side of a sharp step from overflowing, where it is below 1e-304 of the height.
        return values["height"] / (1 + np.exp(np.minimum(values["rate"] * (values["center"] - x[0]), 700.0)))

    def _propose(self, target: Target, sign: int) -> list[Values]:
        target = target.in_order()
        x, span = target.x[0], np.ptp(target.x[0], axis=1)
        center = target.known.get("center", _sharpest_change(target))
        proposals = []
        # Beside a constant the two directions fit equally well, and the first is kept.
        for direction in (1, -1):
            options = []
            for steepness in 4 * 3.0 ** np.arange(1 + np.log(x.shape[1]) // np.log(3)):
                rate = np.clip(direction * steepness / span, target.lower["rate"], target.upper["rate"])
                values = {"height": 1.0, "center": center, "rate": target.known.get("rate", rate)}
                height, gain = target.match(self._curve([x], {k: np.reshape(v, (-1, 1)) for k, v in values.items()}))
                options.append((gain, values | {"height": height}))
            proposals.append(best_of(options))
        return proposals

    def _halves(self, outline: Values) -> list[tuple[Values, Values]]:
        height, center, rate = outline["height"], outline["center"], outline["rate"]
        one, other = ({"height": height / 2, "center": center + side / rate, "rate": 2 * rate} for side in (-1, 1))
        return [(one, other)]


def _sharpest_change(target: Target) -> Any:
    """The x, within the centre's bounds, at which a jump between two levels explains the most."""
    x, weight = target.x[0], target.weight
    before = np.cumsum(weight, axis=1)
    excess = np.cumsum(weight * (target.y - target.mean(target.y)[:, None]), axis=1)
    gain = np.nan_to_num(excess**2 / (before * (before[:, -1:] - before)), posinf=0.0)
    gain[:, -1] = 0
    between = np.broadcast_to((x + np.hstack([x[:, 1:], x[:, -1:]])) / 2, gain.shape)
    allowed = (target.lower["center"][:, None] <= between) & (between <= target.upper["center"][:, None])
    return between[np.arange(len(gain)), (gain * allowed).argmax(axis=1)]


def logistic(*, variable: str = "x", prefix: str = "") -> Model:
    """`height / (1 + exp(-rate*(x - center)))`: a step from 0 to `height`, or back for a negative rate.

    Beside a constant, a step down could have either sign of rate. The guess takes a positive rate and a negative height.
    """
    return _Logistic("logistic()", [variable], prefix)


def constant(*, prefix: str = "") -> Model:
    """`offset`, whatever x is: a flat baseline for any other model."""
    model = FormulaModel(f"{read_prefix(prefix)}offset", ())
    model._set(description="constant()")
    return model
