"""Peaks that lean to one side, or whose wings have a shape of their own."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._model.model import Model
from .._protocol import Floats
from ._areas import sized
from ._base import POSITIVE, Target, Values
from ._peaks import Peak
from ._voigt import FWHM_PER_SIGMA

#: At this power and below, the wings of a peak hold an infinite area.
_INTEGRABLE = (0.5, np.inf)
#: Such wings start between a Lorentzian's, whose power is 1, and a Gaussian's.
_TYPICAL_POWER = 2.0
#: A log-normal peak starts no wider than this many times its centre.
_WIDEST_LOGNORMAL = 10


def _wing_area(power: str) -> str:
    """The integral of (1 + u²) to the minus `power`."""
    return f"where({power} > 0.5, sqrt(pi)*exp(gammaln({power} - 0.5) - gammaln({power})), 1/0)"


class _Moffat(Peak):
    _plain = ("height", "center", "gamma", "beta")
    _limits: Mapping[str, tuple[float, float]] = {"gamma": POSITIVE, "beta": _INTEGRABLE}
    _formula = "height*exp(-beta*log1p(((x - center)/gamma)^2))"

    def _formulas(self) -> Mapping[str, str]:
        return {"fwhm": "2*{gamma}*sqrt(expm1(log(2)/{beta}))", "area": "{height}*{gamma}*" + _wing_area("{beta}")}

    def _outline(self, values: Values) -> Values:
        return {"height": values["height"], "center": values["center"], "fwhm": self._quantity("fwhm", values)}

    def _from_outline(self, outline: Values) -> Values:
        gamma = outline["fwhm"] / self._quantity("fwhm", {"gamma": 1.0, "beta": _TYPICAL_POWER})
        return {"height": outline["height"], "center": outline["center"], "gamma": gamma, "beta": _TYPICAL_POWER}


class _Pearson7(Peak):
    _plain = ("height", "center", "fwhm", "exponent")
    _limits: Mapping[str, tuple[float, float]] = {"fwhm": POSITIVE, "exponent": _INTEGRABLE}
    _widths: Mapping[str, float] = {"fwhm": 1.0}
    _formula = "height*exp(-exponent*log1p(expm1(log(2)/exponent)*(2*(x - center)/fwhm)^2))"

    def _formulas(self) -> Mapping[str, str]:
        return {"area": "{height}*{fwhm}/(2*sqrt(expm1(log(2)/{exponent})))*" + _wing_area("{exponent}")}

    def _from_outline(self, outline: Values) -> Values:
        return super()._from_outline(outline) | {"exponent": _TYPICAL_POWER}


class _Lognormal(Peak):
    _plain = ("height", "center", "sigma")
    _limits: Mapping[str, tuple[float, float]] = {"center": POSITIVE, "sigma": POSITIVE}
    _is_seldom_mistaken = False
    _formula = "height*(x > 0)*exp(-(log(where(x > 0, x, 1)/center)/sigma)^2/2)"

    def _formulas(self) -> Mapping[str, str]:
        return {
            "fwhm": "2*{center}*sinh(sqrt(2*log(2))*{sigma})",
            "median": "{center}*exp({sigma}^2)",
            "area": "sqrt(2*pi)*{height}*{center}*{sigma}*exp({sigma}^2/2)",
        }

    def _outline(self, values: Values) -> Values:
        return {"height": values["height"], "center": values["center"], "fwhm": self._quantity("fwhm", values)}

    def _from_outline(self, outline: Values) -> Values:
        center = np.maximum(outline["center"], outline["fwhm"] / _WIDEST_LOGNORMAL)
        sigma = 2 * np.arcsinh(outline["fwhm"] / (2 * center)) / FWHM_PER_SIGMA
        return {"height": outline["height"], "center": center, "sigma": sigma}

    def _check(self, x: Sequence[Floats], values: Values) -> None:
        if x[0].max() <= 0:
            raise InputError(f"{self.description} is zero unless x is positive, but the largest x is {x[0].max():g}.")


class _Lean(NamedTuple):
    """A typical form of an asymmetric peak, for a bump of height 1 and full width 1 at zero."""

    height: float
    center: float
    width: float
    #: The last parameter, times the width if it is a rate.
    asymmetry: float


class _Leaning(Peak):
    """Its parameters are a height, a centre, a width and an asymmetry. It proposes each of its `_leans`."""

    _is_seldom_mistaken = False
    _leans: tuple[_Lean, ...]

    def _propose(self, target: Target, sign: int) -> list[Values]:
        return [self._leaning(outline, lean) for outline in self._bumps(target, sign) for lean in self._leans]

    def _leaning(self, outline: Values, lean: _Lean) -> Values:
        fwhm = outline["fwhm"]
        height, center, width = (
            lean.height * outline["height"],
            outline["center"] + lean.center * fwhm,
            lean.width * fwhm,
        )
        asymmetry = lean.asymmetry / width if self._plain[-1] == "rate" else lean.asymmetry
        return dict(zip(self._plain, (height, center, width, asymmetry), strict=True))

    def _outline(self, values: Values) -> Values:
        lean = self._leans[0]
        fwhm = values[self._plain[2]] / lean.width
        center = values["center"] - lean.center * fwhm * np.sign(values[self._plain[3]])
        return {"height": values["height"] / lean.height, "center": center, "fwhm": fwhm}

    def _from_outline(self, outline: Values) -> Values:
        return self._leaning(outline, self._leans[0])


class _Skewed(_Leaning):
    _plain = ("height", "center", "sigma", "skew")
    _limits: Mapping[str, tuple[float, float]] = {"sigma": POSITIVE}
    # No fit gets across a skew of zero, where a change in it does only what one in the centre does.
    _leans = (_Lean(0.63, -0.33, 0.65, 2.5), _Lean(0.63, 0.33, 0.65, -2.5))
    _formula = "height*exp(-((x - center)/sigma)^2/2)*erfc(-skew*(x - center)/(sqrt(2)*sigma))"

    def _formulas(self) -> Mapping[str, str]:
        return {
            "mean": "{center} + sqrt(2/pi)*{sigma}*{skew}/hypot(1, {skew})",
            "area": "sqrt(2*pi)*{height}*{sigma}",
        }


class _Modified(_Leaning):
    _plain = ("height", "center", "sigma", "rate")
    _limits: Mapping[str, tuple[float, float]] = {"sigma": POSITIVE, "rate": POSITIVE}
    _leans = (_Lean(1.3, -0.25, 0.35, 1.0), _Lean(2.5, -0.35, 0.17, 0.25))
    # exp(z² − u²/2)·erfc(z), in the form that does not overflow on each side of z = 0.
    _formula = (
        "height*sqrt(pi/2)*sigma*rate*where({z} > 0, exp(-{u}^2/2)*erfcx(max({z}, -1)), "
        "exp(min(sigma*rate*(sigma*rate/2 - {u}), 1))*erfc({z}))"
    ).format(u="((x - center)/sigma)", z="((sigma*rate - (x - center)/sigma)/sqrt(2))")

    def _formulas(self) -> Mapping[str, str]:
        return {"lifetime": "1/{rate}", "mean": "{center} + 1/{rate}", "area": "sqrt(2*pi)*{height}*{sigma}"}


class _Fano(_Leaning):
    _plain = ("height", "center", "gamma", "q")
    _limits: Mapping[str, tuple[float, float]] = {"gamma": POSITIVE}
    _has_sign = False
    # A bump may be the maximum of a profile, or the window beside it.
    _leans = (
        _Lean(1.0, -0.2, 0.5, 2.0),
        _Lean(1.0, 0.2, 0.5, -2.0),
        _Lean(-1.0, 0.2, 0.5, 0.5),
        _Lean(-1.0, -0.2, 0.5, -0.5),
    )
    _formula = "height*(q + (x - center)/gamma)^2/((1 + q^2)*(1 + ((x - center)/gamma)^2))"

    def _formulas(self) -> Mapping[str, str]:
        return {"continuum": "{height}/(1 + {q}^2)", "area": "pi*{height}*{gamma}*({q}^2 - 1)/({q}^2 + 1)"}

    def _propose(self, target: Target, sign: int) -> list[Values]:
        # It stands on a continuum of its own, and the sign of its height does not say whether it is a dip.
        either = target._replace(
            floating=True,
            known={name: value for name, value in target.known.items() if name != "height"},
            lower=target.lower | {"height": -math.inf},
            upper=target.upper | {"height": math.inf},
        )
        return super()._propose(either, sign)

    def _twin(self, values: Values) -> Values | None:
        height = values["height"]
        twin = values | {"height": -height, "q": np.where(height < 0, -1 / values["q"], np.nan)}
        return twin if (height < 0).any() else None


def moffat(*, area: bool = False, variable: str = "x", prefix: str = "") -> Model:
    """`height / (1 + ((x - center)/gamma)^2)^beta`, with the quantities `fwhm` and `area`. `beta` is above ½."""
    return sized(_Moffat("moffat()", [variable], prefix), area)


def pearson7(*, area: bool = False, variable: str = "x", prefix: str = "") -> Model:
    """`height / (1 + (2^(1/exponent) - 1)*(2*(x - center)/fwhm)^2)^exponent`, with the quantity `area`.

    It is a Lorentzian for an `exponent` of 1, and tends to a Gaussian as that grows. `exponent` is above ½.
    """
    return sized(_Pearson7("pearson7()", [variable], prefix), area)


def lognormal(*, area: bool = False, variable: str = "x", prefix: str = "") -> Model:
    """`height * exp(-log(x/center)^2 / (2*sigma^2))`, and zero unless x is positive.

    It is proportional to the log-normal density whose mode is `center`. It has the quantities `fwhm`, `median` and
    `area`.
    """
    return sized(_Lognormal("lognormal()", [variable], prefix), area)


def skewed_gaussian(*, area: bool = False, variable: str = "x", prefix: str = "") -> Model:
    """`gaussian()` times `1 + erf(skew*(x - center)/(sqrt(2)*sigma))`, with the quantities `mean` and `area`.

    `height` is the value at `center`, and the top lies towards the long tail, which is on the right for a positive
    `skew`.
    """
    return sized(_Skewed("skewed_gaussian()", [variable], prefix), area)


def modified_gaussian(*, area: bool = False, variable: str = "x", prefix: str = "") -> Model:
    """The exponentially modified Gaussian: `gaussian()` convolved with `rate * exp(-rate*x)`, a tail to the right.

    `height`, `center` and `sigma` are those of the Gaussian. It has the quantities `lifetime`, `mean` and `area`.
    """
    return sized(_Modified("modified_gaussian()", [variable], prefix), area)


def fano(*, area: bool = False, variable: str = "x", prefix: str = "") -> Model:
    """`height * (q + u)^2 / ((1 + q^2)*(1 + u^2))`, with u = (x − center)/gamma. `height` is its greatest value.

    The quantity `continuum` is its level far away, and `area` is what lies above that level: zero for a `q` of ±1, and
    negative between. Beside a constant, a height of either sign would do, and it is made positive.
    """
    return sized(_Fano("fano()", [variable], prefix), area)
