"""Sinusoids, steady and damped."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import number
from .._model.model import Model
from .._protocol import Floats
from ._base import POSITIVE, Target, Values, described, dot
from ._decays import Decay
from ._windows import count_into

#: The envelopes under which a frequency is sought, as rates times the span of x.
_DAMPINGS = (0.0, 5.0, 25.0)
#: The peaks of a periodogram that are tried: this many at most, and those that reach this share of the highest.
_MOST_RIVALS, _RIVAL_SHARE = 4, 0.8
#: The most numbers in one array of spectra.
_MOST_ENTRIES = 1 << 22
#: The data fill one part in this many of the grid, which so samples the periodogram in each cycle per span.
_OVERSAMPLING = 3
#: The fastest wave still has this many nodes of the grid in each cycle.
_NODES_PER_CYCLE = 4
#: The range of the search, in cycles over the span. Fewer than the first cannot be told from a trend.
_FEWEST_CYCLES = 0.3
_MOST_CYCLES_PER_POINT = 64


class _Sinusoid(Decay):
    _plain: tuple[str, ...] = ("amplitude", "rate", "frequency", "phase")
    _limits: Mapping[str, tuple[float, float]] = {"frequency": POSITIVE}
    _rank, _family, _position = 2, "wave", "frequency"
    _has_sign = False

    def _curve(self, x: Sequence[Any], values: Values) -> Any:
        wave = self._wave(x[0], values)
        return super()._curve(x, values) * wave

    def _wave(self, x: Any, values: Values) -> Any:
        return np.sin(2 * np.pi * values["frequency"] * self._time(x) + values["phase"])

    def _formulas(self) -> Mapping[str, str]:
        return {"period": "1/{frequency}"}

    def _propose(self, target: Target, sign: int) -> list[Values]:
        target = target.in_order()
        time = self._time(target.x[0])
        elapsed = time - time[:, :1]
        signal = target.weight * target.levelled()
        span = elapsed[:, -1]
        known = target.known
        proposals: list[Values] = []
        for rate in [known["rate"]] if "rate" in known else [damping / span for damping in _DAMPINGS]:
            envelope = np.exp(-rate[:, None] * elapsed)
            damped = signal * envelope
            # Gaps in the data put ghosts beside a line. Damping blurs them, so only the first envelope has rivals.
            most = 1 if proposals else _MOST_RIVALS
            found = [known["frequency"]] if "frequency" in known else _strong_frequencies(target, elapsed, damped, most)
            for frequency in found:
                angle = 2 * np.pi * frequency[:, None] * time
                sine, cosine = dot(damped, np.sin(angle)), dot(damped, np.cos(angle))
                amplitude = 2 * np.hypot(sine, cosine) / dot(target.weight, envelope**2)
                values = amplitude, rate, frequency, np.arctan2(cosine, sine), time[:, 0]
                proposals.append(dict(zip((*_Sinusoid._plain, "anchor"), values, strict=True)))
        return proposals

    def _halves(self, outline: Values) -> list[tuple[Values, Values]]:
        return []

    def _finish(self, values: Values, steered: Collection[str]) -> Values:
        return _with_usual_phase(super()._finish(values, steered), steered)


class _Steady(_Sinusoid):
    """Its outline is a damped sinusoid whose rate is zero."""

    _plain = ("amplitude", "frequency", "phase")

    def _curve(self, x: Sequence[Any], values: Values) -> Any:
        return values["amplitude"] * self._wave(x[0], values)

    def _propose(self, target: Target, sign: int) -> list[Values]:
        return super()._propose(target._replace(known=target.known | {"rate": np.zeros(1)}), sign)

    def _outline(self, values: Values) -> Values:
        return values | {"rate": 0.0}

    def _finish(self, values: Values, steered: Collection[str]) -> Values:
        return _with_usual_phase(values, steered)

    def _check(self, x: Sequence[Floats], values: Values) -> None:
        """With no envelope, nothing can overflow."""


def _with_usual_phase(values: Values, steered: Collection[str]) -> Values:
    if "phase" in steered:
        return values
    flipped = (values["amplitude"] < 0) & ("amplitude" not in steered)
    phase = np.pi - (np.pi - values["phase"] - np.pi * flipped) % (2 * np.pi)
    return values | {"amplitude": np.where(flipped, -1, 1) * values["amplitude"], "phase": phase}


def _strong_frequencies(target: Target, elapsed: Floats, signal: Floats, most: int) -> list[Floats]:
    """The highest peaks of the periodogram, within the bounds and below half the usual rate of sampling, or else NaN.

    Each point goes to the nearest node of a fine grid, so that one Fourier transform serves for any spacing.
    """
    fits, count = signal.shape
    span = elapsed[:, -1]
    gaps = np.sort(np.diff(elapsed, axis=1, append=elapsed[:, -1:]), axis=1)
    # The median of the gaps that are not zero.
    usual = gaps[np.arange(len(gaps)), np.minimum((count + (gaps == 0).sum(axis=1)) // 2, count - 1)]
    lower, upper = target.lower["frequency"] * span, target.upper["frequency"] * span
    cycles = np.where(np.isfinite(upper), upper, np.maximum(span / usual / 2, 2 * lower))
    cycles = np.clip(np.nan_to_num(cycles), 1, _MOST_CYCLES_PER_POINT * count)
    sizes = 2 ** np.ceil(np.log2(_NODES_PER_CYCLE * _OVERSAMPLING * cycles)).astype(np.intp)
    places = np.broadcast_to(np.nan_to_num(elapsed / span[:, None]), signal.shape)
    best = np.empty((most, fits))
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for rows in np.array_split(alike, min(len(alike), 1 + len(alike) * size // _MOST_ENTRIES)):
            grid = count_into(np.rint(places[rows] * (size / _OVERSAMPLING)).astype(np.intp), size, signal[rows])
            power = abs(np.fft.rfft(grid))
            tried = np.arange(power.shape[1]) / _OVERSAMPLING
            allowed = (np.maximum(lower[rows, None], _FEWEST_CYCLES) <= tried) & (tried < cycles[rows, None])
            power = np.pad(power * allowed, ((0, 0), (1, 1)))
            peaks = power[:, 1:-1] * ((power[:, 1:-1] > power[:, :-2]) & (power[:, 1:-1] >= power[:, 2:]))
            each = np.arange(len(rows))
            least = _RIVAL_SHARE * peaks.max(axis=1)
            for rank in range(most):
                top = peaks.argmax(axis=1)
                best[rank, rows] = np.where(peaks[each, top] >= least, tried[top], np.nan)
                peaks[each, top] = -1
    return [row / span for rank, row in enumerate(best) if not (rank and np.isnan(row).all())]


def sinusoid(*, origin: float = 0.0, variable: str = "x", prefix: str = "") -> Model:
    """`amplitude * sin(2*pi*frequency*(x - origin) + phase)`, with the quantity `period`.

    The frequency is in cycles per unit of x, and the phase in radians.
    """
    origin = number("origin", origin)
    return _Steady(described("sinusoid", origin=origin), [variable], prefix, _origin=origin)


def damped_sinusoid(*, origin: float = 0.0, variable: str = "x", prefix: str = "") -> Model:
    """`amplitude * exp(-rate*t) * sin(2*pi*frequency*t + phase)`, with t = x − origin and the quantity `period`.

    The frequency is in cycles per unit of x, and the phase in radians. `origin` is the x at which the amplitude and
    the phase hold: set it if the data lie far from zero.
    """
    origin = number("origin", origin)
    return _Sinusoid(described("damped_sinusoid", origin=origin), [variable], prefix, _origin=origin)
