"""Curves of a dose or a time that is not negative, whose scale may lie anywhere in several decades."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import number
from .._errors import InputError
from .._model.model import Model
from .._protocol import Floats
from ._base import POSITIVE, Target, Values, best_of, described, replaced_where
from ._search import SelfStarting

#: The scales that are tried, evenly by ratios over the positive x.
_SCALES = 9
#: One curve may be two, whose scales are this factor above and below its own.
_SPLIT = 3.0
#: It keeps the far side of a steep curve from overflowing.
_LARGEST_EXPONENT = 300


class _Scaled(SelfStarting):
    """Its `_position` is a scale of x, or the reciprocal of one."""

    _rank = 1
    _origin = 0.0
    #: For each proposal, the sets of values of its other nonlinear parameters among which it chooses.
    _shapes: Sequence[Sequence[Values]] = (({},),)
    _remedy = ""

    def _curve(self, x: Sequence[Any], values: Values) -> Any:
        return super()._curve([x[0] - self._origin] if self._origin else x, values)

    def _of_scale(self, scale: Floats) -> Floats:
        return scale

    def _propose(self, target: Target, sign: int) -> list[Values]:
        x = target.x[0] - self._origin
        least, most = np.where(x > 0, x, np.inf).min(axis=1), x.max(axis=1)
        positions = [self._of_scale(least * (most / least) ** share) for share in np.linspace(0, 1, _SCALES)]
        return [
            best_of([self._option(target, shape | {self._position: at}) for shape in shapes for at in positions])
            for shapes in self._shapes
        ]

    def _option(self, target: Target, tried: Values) -> tuple[Floats, Values]:
        """How much these nonlinear parameters lower chi-squared, and all the values that go with them."""
        values = {
            name: target.known.get(name, np.clip(value, target.lower[name], target.upper[name]))
            for name, value in tried.items()
        }
        unit = dict.fromkeys(self._plain, 0.0) | {self._plain[0]: 1.0}
        shape = self._curve(target.x, unit | {name: each[:, None] for name, each in values.items()})
        multiple, reduction = target.match(shape)
        return reduction, values | self._linear(target, shape, multiple)

    def _linear(self, target: Target, shape: Floats, multiple: Floats) -> Values:
        return {self._plain[0]: multiple}

    def _halves(self, outline: Values) -> list[tuple[Values, Values]]:
        amplitude, position = self._plain[0], self._position
        one, other = (
            outline | {amplitude: outline[amplitude] / 2, position: outline[position] * factor}
            for factor in (1 / _SPLIT, _SPLIT)
        )
        return [(one, other)]

    def _check(self, x: Sequence[Floats], values: Values) -> None:
        if x[0].min() < self._origin:
            raise InputError(
                f"{self.description} needs x of {self._origin:g} or more, but x holds {x[0].min():g}. {self._remedy}"
            )


class _Hill(_Scaled):
    _plain = ("top", "bottom", "center", "exponent")
    _limits: Mapping[str, tuple[float, float]] = {"center": POSITIVE}
    _family, _position, _has_sign = "hill", "center", False
    _shapes = tuple([{"exponent": way * size} for size in (1.0, 3.0)] for way in (1, -1))
    _remedy = "x is the dose itself. For the logarithms of doses, use logistic() + constant()."
    # A dose of zero is kept out of the logarithm, where the derivatives would be NaN.
    _formula = (
        "bottom + (top - bottom)*where(x == 0, (1 - sign(exponent))/2, "
        f"expit(max(exponent*(log(x + (x == 0)) - log(center)), -{_LARGEST_EXPONENT})))"
    )

    def _formulas(self) -> Mapping[str, str]:
        return {"height": "{top} - {bottom}"}

    def _propose(self, target: Target, sign: int) -> list[Values]:
        return super()._propose(target._replace(floating=True), sign)

    def _linear(self, target: Target, shape: Floats, multiple: Floats) -> Values:
        bottom = target.mean(target.y - multiple[:, None] * shape)
        return {"top": bottom + multiple, "bottom": bottom}

    def _finish(self, values: Values, steered: Collection[str]) -> Values:
        if set(steered) - {"center"}:
            return values
        swapped = {"top": values["bottom"], "bottom": values["top"], "exponent": -values["exponent"]}
        return replaced_where(values["top"] < values["bottom"], values, swapped)


class _MichaelisMenten(_Scaled):
    _plain = ("vmax", "km")
    _limits: Mapping[str, tuple[float, float]] = {"km": POSITIVE}
    _family, _position = "saturation", "km"
    _formula = "vmax*x/(km + x)"

    def _formulas(self) -> Mapping[str, str]:
        return {"efficiency": "{vmax}/{km}"}

    def _check(self, x: Sequence[Floats], values: Values) -> None:
        """A blank that has been subtracted can leave a concentration below zero, where the formula still holds."""


class _Stretched(_Scaled):
    _plain = ("amplitude", "rate", "exponent")
    _limits: Mapping[str, tuple[float, float]] = {"rate": POSITIVE, "exponent": POSITIVE}
    _rank, _family, _position = 0, "stretched", "rate"
    _shapes = ([{"exponent": size} for size in (0.5, 1.0, 2.0)],)
    _remedy = "Set origin to the x at which the decay begins, and leave out the earlier rows."
    _formula = "amplitude*exp(-where(x == 0, 0, exp(exponent*log(rate*(x + (x == 0))))))"

    def _of_scale(self, scale: Floats) -> Floats:
        return 1 / scale

    def _formulas(self) -> Mapping[str, str]:
        return {
            "lifetime": "1/{rate}",
            "half_life": "log(2)^(1/{exponent})/{rate}",
            "mean_lifetime": "exp(gammaln(1 + 1/{exponent}))/{rate}",
        }


def hill(*, variable: str = "x", prefix: str = "") -> Model:
    """The four-parameter logistic, `bottom + (top - bottom) / (1 + (center/x)^exponent)`, for a dose x of 0 or more.

    `center` is the EC50 or IC50. `top` comes out above `bottom`, so a response that falls has a negative `exponent`.
    The quantity `height` is their difference.
    """
    return _Hill("hill()", [variable], prefix)


def michaelis_menten(*, variable: str = "x", prefix: str = "") -> Model:
    """`vmax * x / (km + x)`, with the quantity `efficiency`, which is vmax/km."""
    return _MichaelisMenten("michaelis_menten()", [variable], prefix)


def stretched_exponential(*, origin: float = 0.0, variable: str = "x", prefix: str = "") -> Model:
    """`amplitude * exp(-(rate*(x - origin))^exponent)`, from the origin on.

    It has the quantities `lifetime` (1/rate), `half_life` and `mean_lifetime` (the area over the amplitude).
    """
    origin = number("origin", origin)
    return _Stretched(described("stretched_exponential", origin=origin), [variable], prefix, _origin=origin)
