"""Peaks in one variable."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._model.model import Model
from . import _voigt
from ._areas import sized
from ._base import POSITIVE, Target, Values
from ._search import SelfStarting
from ._voigt import FWHM_PER_SIGMA
from ._windows import find_bumps

#: The areas of a Gaussian and a Lorentzian whose height and full width are 1.
_GAUSSIAN_AREA, _LORENTZIAN_AREA = math.sqrt(2 * math.pi) / FWHM_PER_SIGMA, math.pi / 2
#: A typical peak's height and full width, over those of the box that matches it best.
_HEIGHT_OVER_BOX = 1.3
_WIDTH_OVER_BOX = 0.85
#: Those of each of two peaks that blend into one, over the blend's. They lie half its width apart.
_HALF_HEIGHT = 0.8
_HALF_WIDTH = 0.6
#: A Voigt profile starts with at least this sigma, as a share of its gamma.
_LEAST_SIGMA = 0.1


def _bell(u: Any) -> Any:
    return np.exp(-0.5 * (u * u))


def _cauchy(u: Any) -> Any:
    return 1 / (1 + u * u)


class Peak(SelfStarting):
    """Its outline is a height, a centre and a full width."""

    _rank, _family, _position, _is_bump = 3, "peak", "center", True
    _is_seldom_mistaken = True
    #: Each width parameter of a typical peak whose full width is 1.
    _widths: Mapping[str, float]

    def _propose(self, target: Target, sign: int) -> list[Values]:
        return [self._from_outline(outline) for outline in self._bumps(target, sign)]

    def _bumps(self, target: Target, sign: int) -> list[Values]:
        """The outlines of what stands out."""
        target = target.in_order()
        x = target.x[0]
        span = np.ptp(x, axis=1)
        edges = np.hstack([x[:, :1], (x[:, 1:] + x[:, :-1]) / 2, x[:, -1:]])
        outlines = []
        for height, (center,), (width,) in find_bumps(
            target, target.y * target.weight, target.weight, [edges], ["center"], sign
        ):
            # Repeated values of x can leave a box with no width.
            width = np.where(width > 0, width, np.where(span > 0, span, 1.0) / x.shape[1] ** 0.5)
            outlines.append({"height": _HEIGHT_OVER_BOX * height, "center": center, "fwhm": _WIDTH_OVER_BOX * width})
        return outlines

    def _outline(self, values: Values) -> Values:
        fwhm = sum(values[name] / share for name, share in self._widths.items()) / len(self._widths)
        return {"height": values["height"], "center": values["center"], "fwhm": fwhm}

    def _from_outline(self, outline: Values) -> Values:
        widths = {name: share * outline["fwhm"] for name, share in self._widths.items()}
        return {"height": outline["height"], "center": outline["center"], **widths}

    def _halves(self, outline: Values) -> list[tuple[Values, Values]]:
        height, center, fwhm = outline["height"], outline["center"], outline["fwhm"]
        left, right = (
            {"height": _HALF_HEIGHT * height, "center": center + side * fwhm / 4, "fwhm": _HALF_WIDTH * fwhm}
            for side in (-1, 1)
        )
        return [(left, right)]


class _Gaussian(Peak):
    _plain = ("height", "center", "sigma")
    _limits: Mapping[str, tuple[float, float]] = {"sigma": POSITIVE}
    _widths: Mapping[str, float] = {"sigma": 1 / FWHM_PER_SIGMA}

    def _curve(self, x: Sequence[Any], values: Values) -> Any:
        return values["height"] * _bell((x[0] - values["center"]) / values["sigma"])

    def _formulas(self) -> Mapping[str, str]:
        return {"fwhm": "sqrt(8*log(2))*{sigma}", "area": "sqrt(2*pi)*{height}*{sigma}"}


class _Lorentzian(Peak):
    _plain = ("height", "center", "gamma")
    _limits: Mapping[str, tuple[float, float]] = {"gamma": POSITIVE}
    _widths: Mapping[str, float] = {"gamma": 0.5}

    def _curve(self, x: Sequence[Any], values: Values) -> Any:
        return values["height"] * _cauchy((x[0] - values["center"]) / values["gamma"])

    def _formulas(self) -> Mapping[str, str]:
        return {"fwhm": "2*{gamma}", "area": "pi*{height}*{gamma}"}


class _Voigt(Peak):
    _plain = ("height", "center", "sigma", "gamma")
    _limits: Mapping[str, tuple[float, float]] = {"sigma": POSITIVE, "gamma": POSITIVE}
    _widths: Mapping[str, float] = {"sigma": 0.31, "gamma": 0.22}

    def _curve(self, x: Sequence[Any], values: Values) -> Any:
        widths = values["sigma"], values["gamma"]
        return values["height"] / _voigt.profile(0.0, *widths) * _voigt.profile(x[0] - values["center"], *widths)

    def _formulas(self) -> Mapping[str, str]:
        return {"fwhm": _voigt.fwhm_formula(), "area": "{height}*" + _voigt.area_formula()}

    def _loosened(self, values: Values) -> Values:
        # The profile depends on the square of sigma, so its slope is zero at zero.
        return {"sigma": np.maximum(values["sigma"], _LEAST_SIGMA * values["gamma"])}


class _PseudoVoigt(Peak):
    _plain = ("height", "center", "fwhm", "fraction")
    _limits: Mapping[str, tuple[float, float]] = {"fwhm": POSITIVE, "fraction": (0.0, 1.0)}
    _widths: Mapping[str, float] = {"fwhm": 1.0}

    def _curve(self, x: Sequence[Any], values: Values) -> Any:
        u = (x[0] - values["center"]) / values["fwhm"]
        lorentzian, gaussian = values["fraction"] / _LORENTZIAN_AREA, (1 - values["fraction"]) / _GAUSSIAN_AREA
        area = values["height"] / (lorentzian + gaussian)
        return area * lorentzian * _cauchy(2 * u) + area * gaussian * _bell(FWHM_PER_SIGMA * u)

    def _formulas(self) -> Mapping[str, str]:
        return {"area": "{height}*{fwhm}/({fraction}*2/pi + (1 - {fraction})*sqrt(4*log(2)/pi))"}

    def _from_outline(self, outline: Values) -> Values:
        return super()._from_outline(outline) | {"fraction": 0.5}


def gaussian(*, area: bool = False, variable: str = "x", prefix: str = "") -> Model:
    """`height * exp(-(x - center)^2 / (2*sigma^2))`, with the quantities `fwhm` and `area`.

    A dip has a negative height. As for every peak, `area=True` makes the area a parameter and the height a quantity.
    As for every built-in model, `variable` is the name of its column if x is a table, and `prefix` goes before the name
    of each parameter.
    """
    return sized(_Gaussian("gaussian()", [variable], prefix), area)


def lorentzian(*, area: bool = False, variable: str = "x", prefix: str = "") -> Model:
    """`height / (1 + ((x - center)/gamma)^2)`, with the quantities `fwhm` and `area`. `gamma` is the half width."""
    return sized(_Lorentzian("lorentzian()", [variable], prefix), area)


def voigt(*, area: bool = False, variable: str = "x", prefix: str = "") -> Model:
    """A Gaussian of standard deviation `sigma` convolved with a Lorentzian of half width `gamma`, with the given
    `height` at `center`. Either width may be zero. It has the quantities `fwhm` and `area`."""
    return sized(_Voigt("voigt()", [variable], prefix), area)


def pseudo_voigt(*, area: bool = False, variable: str = "x", prefix: str = "") -> Model:
    """The sum of a Lorentzian and a Gaussian with one `center` and one `fwhm`, and the total `height`. `fraction` is
    the Lorentzian's share of the area, from 0 to 1. It has the quantity `area`."""
    return sized(_PseudoVoigt("pseudo_voigt()", [variable], prefix), area)
