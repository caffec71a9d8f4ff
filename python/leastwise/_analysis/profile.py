"""Likelihood intervals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._errors import InputError, warn
from .._frozen import read_only
from .._model.model import read_names
from .._progress import Progress, ProgressOption
from .._protocol import Floats
from .._results.base import Result
from .._results.estimate import Estimate
from .._results.fit import Fit, find_parameter
from .._results.marginal import shared_parameters
from .profiling import End, Path

#: A fall of chi-squared by more than this, in the units of `curve`, is a better fit and not the solver's tolerance.
_NOTABLE_FALL = 0.01
_REMARKS = {
    "bound": "is its bound, which the data allow: the interval is one-sided.",
    "edge": "is where the model stops being finite. Give it a bound there.",
    "open": "is infinite: the data set no limit on that side.",
    "unsure": "is doubtful: the profile jumps there, or a refit did not converge. The interval may be wider.",
    "lost": "could not be found. Give the parameter bounds.",
}


class Profile(Result):
    """The result of `fit.profile()`. Its arrays are in the order of `names`. `profile[name]` is `(lower, upper)`."""

    fit: Fit
    #: The parameters that were profiled.
    names: tuple[str, ...]
    level: float
    values: Floats
    #: The ends of the intervals. An end is a bound if it meets one, and infinite if the data set no limit.
    lower: Floats
    upper: Floats
    #: The rise of chi-squared that marks the ends, in the units of `curve`.
    threshold: Floats
    notes: tuple[str, ...]
    #: For each parameter, how its lower and its upper end came about.
    _kinds: tuple[tuple[str, str], ...]
    _curves: tuple[Floats, ...]

    def __init__(self, fit: Fit, level: float, ends: dict[str, tuple[End, End]], heights: list[float]) -> None:
        indices = [fit.names.index(name) for name in ends]
        pairs = list(ends.values())
        curves = tuple(_curve(fit, index, *pair) for index, pair in zip(indices, pairs, strict=True))
        lower = np.array([low.value for low, _ in pairs])
        upper = np.array([high.value for _, high in pairs])
        self._set(fit=fit, names=tuple(ends), level=level, values=fit.values[indices], lower=lower, upper=upper)
        self._set(threshold=np.square(heights), _curves=curves, _kinds=tuple((a.kind, b.kind) for a, b in pairs))
        self._set(notes=(*self._better_fits(), *self._about_ends(tuple(_REMARKS))))

    def __getitem__(self, name: str) -> tuple[float, float]:
        index = find_parameter(name, self.names)
        return float(self.lower[index]), float(self.upper[index])

    __iter__ = None

    def curve(self, name: str) -> tuple[Floats, Floats]:
        """The values that the parameter was given, in order, and the rise of chi-squared at each.

        The rise is scaled as the fit's errors are, so that for a linear model it is 1 at one standard error.
        """
        values, rises = self._curves[find_parameter(name, self.names)]
        return read_only(values), read_only(rises)

    def _about_ends(self, kinds: Sequence[str]) -> Iterator[str]:
        for name, pair in zip(self.names, self._kinds, strict=True):
            for side, kind in zip(("lower", "upper"), pair, strict=True):
                if kind in kinds:
                    yield f"The {side} end for {name!r} {_REMARKS[kind]}"

    def _better_fits(self) -> Iterator[str]:
        for name, (values, rises) in zip(self.names, self._curves, strict=True):
            if rises.min() < -_NOTABLE_FALL:
                yield (
                    f"Chi-squared is lower near {name} = {values[rises.argmin()]:.6g}, so the fit is not at the "
                    "least minimum and these intervals do not hold. Fit again from there."
                )


def _curve(fit: Fit, index: int, low: End, high: End) -> Floats:
    """A row of the values that one parameter was given, in order, and a row of the rises."""
    points = [(point.values[index], point.rise) for point in low.points + high.points]
    return np.array(sorted([(fit.values[index], 0.0), *points])).T


def check_has_errors(fit: Fit, what: str) -> None:
    """Refuse a fit that gives no minimum and no scatter to work from."""
    if not fit.converged:
        raise InputError(f"This fit has no {what}, because it did not converge: {fit.status.reason}.")
    if not np.isfinite(fit.scale):
        raise InputError(
            f"This fit has no {what}, because it has too few degrees of freedom to tell the scatter. "
            "Give sigma with absolute=True."
        )


def _height(estimate: Estimate, level: float) -> float:
    """The half width of the fit's own interval in standard errors, so that the two agree for a linear model."""
    unit = Estimate(0.0, 1.0, estimate._source, estimate._root)
    return float(unit.uncertainty(level))


def profile(fit: Fit, names: str | Sequence[str] | None, level: float, progress: ProgressOption) -> Profile:
    check_has_errors(fit, "profile")
    solution, fixed = fit._solved.solution, set(fit.fixed)
    usual = solution.free if solution.arrow is None else np.intersect1d(solution.free, shared_parameters(fit)).tolist()
    chosen = tuple(fit.names[index] for index in usual) if names is None else read_names("names", names)
    if not chosen:
        raise InputError("There is no free parameter to profile.")
    for name in chosen:
        if name in fixed:
            raise InputError(f"{name!r} is fixed, so it has no profile.")
        if name in fit.tied:
            raise InputError(f"{name!r} is tied to {fit.tied[name]}. Profile the parameters of that formula.")
    heights = [_height(fit[name], level) for name in chosen]
    ends: dict[str, tuple[End, End]] = {}
    with Progress(progress, len(chosen), "parameter") as report:
        for name, height in zip(chosen, heights, strict=True):
            path, stderr = Path(fit._solved, fit.names.index(name)), fit[name].stderr
            ends[name] = path.end(-1, stderr, height), path.end(+1, stderr, height)
            report.update(len(ends))
    result = Profile(fit, float(level), ends, heights)
    warn(*result._better_fits(), *result._about_ends(("unsure", "lost")))
    return result
