"""Curves that are exponential in x, in its logarithm or in its reciprocal."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import number, whole
from .._errors import InputError, choose
from .._model.combination import Combination
from .._model.model import Model
from .._model.tree import Tree
from .._protocol import Floats
from ._base import Target, Values, best_of, described, ladder
from ._search import SelfStarting

#: The gas constant in each unit of energy, per kelvin. These follow exactly from the SI's defining constants.
_BOLTZMANN, _AVOGADRO, _CHARGE = 1.380649e-23, 6.02214076e23, 1.602176634e-19
_JOULES_PER_KCAL = 4184
_GAS_CONSTANTS = {
    "J/mol": _BOLTZMANN * _AVOGADRO,
    "kJ/mol": _BOLTZMANN * _AVOGADRO / 1000,
    "kcal/mol": _BOLTZMANN * _AVOGADRO / _JOULES_PER_KCAL,
    "eV": _BOLTZMANN / _CHARGE,
    "K": 1.0,
}
#: The rates that are tried, times the span of the data: the slowest, and the limits of the fastest.
_SLOWEST = 0.5
_FASTEST = (2, 1e9)
#: That of a factor whose shape does not show.
_MODERATE = 3.0
#: One decay may be two, on either side of its rate or with a fast one beside it. These are their rates over its own.
_SPLIT_RATES = ((0.5, 2.0), (1.0, 8.0))
#: Beyond this the squares of the amplitude's derivative are out of the range of doubles.
_LARGEST_EXPONENT = 300
_MOST_TERMS = 20


class Decay(SelfStarting):
    """`amplitude * exp(-rate * t)`, where those are its first two parameters and t is a function of x."""

    _rank = 0
    _origin = 0.0

    def _time(self, x: Any) -> Any:
        return x - self._origin if self._origin else x

    def _curve(self, x: Sequence[Any], values: Values) -> Any:
        time = self._time(x[0]) - values["anchor"] if "anchor" in values else self._time(x[0])
        return values[self._plain[0]] * np.exp(-values[self._plain[1]] * time)

    def _propose(self, target: Target, sign: int) -> list[Values]:
        amplitude, rate = self._plain[:2]
        time = self._time(target.x[0])
        finite = np.where(np.isfinite(time), time, np.nan)
        first: Floats = np.fmin.reduce(finite, axis=1)
        last: Floats = np.fmax.reduce(finite, axis=1)

        def option(value: Any) -> tuple[Any, Values]:
            value = np.clip(value, target.lower[rate], target.upper[rate]) if is_bounded else value
            anchor = np.where(value > 0, first, last)
            multiple, reduction = target.match(np.exp(-value[:, None] * (time - anchor[:, None])))
            return reduction, {amplitude: multiple, rate: value, "anchor": anchor}

        is_bounded = np.isfinite([target.lower[rate], target.upper[rate]]).any()
        if rate in target.known:
            return [option(target.known[rate])[1]]
        # From nearly straight to a fall within the closest points, which may be spaced by ratios.
        inner = [np.where(gap > 0, gap, np.inf).min(axis=1) for gap in (time - first[:, None], last[:, None] - time)]
        ladders = []
        for direction, gap in zip((1, -1), inner, strict=True):
            fastest = np.clip(np.nan_to_num(2 * (last - first) / gap), *_FASTEST)
            steps = ladder(_SLOWEST, fastest.max() / _SLOWEST)
            options = [option(direction * step / (last - first)) for step in steps]
            ladders.append(
                [
                    (np.where(step <= fastest, reduction, -1), each)
                    for step, (reduction, each) in zip(steps, options, strict=True)
                ]
            )
        if not target.floating:
            return [best_of(ladders[0] + ladders[1])]
        moderate = [option(way * _MODERATE / (last - first))[1] for way in (1, -1) if target.is_factor]
        return [*map(best_of, ladders), *moderate]

    def _halves(self, outline: Values) -> list[tuple[Values, Values]]:
        amplitude, rate = self._plain[:2]

        def half(factor: float) -> Values:
            return outline | {amplitude: outline[amplitude] / 2, rate: outline[rate] * factor}

        return [(half(slow), half(fast)) for slow, fast in _SPLIT_RATES]

    def _finish(self, values: Values, steered: Collection[str]) -> Values:
        amplitude, rate = self._plain[:2]
        return values | {amplitude: values[amplitude] * np.exp(values[rate] * values["anchor"]), "anchor": 0.0}

    def _check(self, x: Sequence[Floats], values: Values) -> None:
        with np.errstate(all="ignore"):
            time = self._time(x[0])
            exponent = abs(values[self._plain[1]][0]) * abs(time).min()
        if _LARGEST_EXPONENT < exponent < np.inf:
            raise InputError(
                f"In {self.description}, {self.names[0]} would differ from the data by {exponent / np.log(10):.0f} "
                f"powers of ten, which is too many to compute with. {self._remedy(x[0])}"
            )

    def _remedy(self, x: Floats) -> str:
        return f"It is the value at x = {self._origin:g}: pass an origin among the data, such as origin={x.min():.15g}."


class _Exponential(Decay):
    _plain = ("amplitude", "rate")
    _family, _position = "exponential", "rate"

    def _formulas(self) -> Mapping[str, str]:
        return {"lifetime": "1/{rate}", "half_life": "log(2)/{rate}"}


class _PowerLaw(Decay):
    _plain = ("amplitude", "exponent")
    _family, _position = "power law", "exponent"

    def _time(self, x: Any) -> Any:
        return -np.log(x)

    def _curve(self, x: Sequence[Any], values: Values) -> Any:
        base = x[0] * np.exp(values["anchor"]) if "anchor" in values else x[0]
        return values["amplitude"] * base ** values["exponent"]

    def _check(self, x: Sequence[Floats], values: Values) -> None:
        if x[0].min() < 0:
            raise InputError(f"power_law() needs x that is not negative, but x holds {x[0].min():g}.")
        super()._check(x, values)

    def _remedy(self, x: Floats) -> str:
        return "Change the unit of x, so that the data lie near 1."


class _Arrhenius(Decay):
    _plain = ("prefactor", "activation_energy")
    _family, _position = "arrhenius", "activation_energy"
    _gas_constant: float

    def _time(self, x: Any) -> Any:
        return 1 / (self._gas_constant * x)

    def _check(self, x: Sequence[Floats], values: Values) -> None:
        if x[0].min() <= 0:
            raise InputError(f"{self.description} needs temperatures in kelvin, but x holds {x[0].min():g}.")
        super()._check(x, values)

    def _remedy(self, x: Floats) -> str:
        return "Check that x is the temperature in kelvin, or fit the logarithm of y."


def exponential(terms: int = 1, *, origin: float = 0.0, variable: str = "x", prefix: str = "") -> Model:
    """`amplitude * exp(-rate*(x - origin))`, with the quantities `lifetime` and `half_life`.

    Growth has a negative rate. Several `terms` are numbered, as `amplitude1`, `rate1`, ..., from the lowest rate to the
    highest. `origin` is the x at which the amplitudes hold: set it if the data lie many lifetimes from zero.
    """
    terms = whole("terms", terms, 1, _MOST_TERMS)
    origin = number("origin", origin)
    single = described("exponential", origin=origin)
    if terms == 1:
        return _Exponential(single, [variable], prefix, _origin=origin)
    parts = [_Exponential(single, [variable], prefix, str(k + 1), _origin=origin) for k in range(terms)]
    return Combination(parts, Tree("+", tuple(range(terms))), described("exponential", str(terms), origin=origin))


def power_law(*, variable: str = "x", prefix: str = "") -> Model:
    """`amplitude * x^exponent`, for x that is not negative."""
    return _PowerLaw("power_law()", [variable], prefix)


def arrhenius(unit: str = "J/mol", *, variable: str = "x", prefix: str = "") -> Model:
    """`prefactor * exp(-activation_energy / (R*x))`, for a temperature x in kelvin.

    `unit` is that of the energy: `"J/mol"`, `"kJ/mol"`, `"kcal/mol"`, `"eV"`, or `"K"` for R = 1.
    """
    choose("unit", unit, _GAS_CONSTANTS)
    return _Arrhenius(f"arrhenius({unit!r})", [variable], prefix, _gas_constant=_GAS_CONSTANTS[unit])
