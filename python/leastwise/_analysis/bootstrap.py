"""Errors from fitting again to drawn data."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._arrays import check_dense, number, whole
from .._errors import InputError, NoSolutionError, choose, listed, warn
from .._frozen import read_only
from .._noise.covariance import correlation_of
from .._problem.draws import generator
from .._progress import Progress, ProgressOption
from .._protocol import Floats
from .._results.base import Result
from .._results.estimate import coverage_factor
from .._results.fit import Fit, find_parameter
from .._types import Seed
from .profile import check_has_errors
from .resampling import Resampler

#: A note is given if Student's t widens the fit's own intervals by more than this share.
_NOTABLE_WIDENING = 0.05
#: A warning is given if more than this share of the fits fail.
_NOTABLE_FAILURES = 0.01


class Bootstrap(Result):
    """The result of `fit.bootstrap()`. Its arrays are in the order of `names`.

    `bootstrap[name]` is that parameter's column of `samples`, so arithmetic on such columns carries the errors over to
    any other quantity.
    """

    fit: Fit
    names: tuple[str, ...]
    #: "parametric" or "residuals".
    method: str
    #: The fit's own.
    values: Floats
    #: The parameters from each data set whose fit converged, a row each.
    samples: Floats
    #: The number of data sets whose fit did not.
    failed: int

    def __init__(self, fit: Fit, method: str, samples: Floats, failed: int) -> None:
        self._set(fit=fit, names=fit.names, method=method, values=fit.values, samples=samples, failed=failed)

    def __getitem__(self, name: str) -> Floats:
        return self.samples[:, find_parameter(name, self.names)]

    __iter__ = None

    @cached_property
    def bias(self) -> Floats:
        """The mean of the samples less the fitted values."""
        return read_only(np.asarray((self.samples - self.values).mean(axis=0)))

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the samples."""
        centred = self.samples - self.values - self.bias
        return read_only(centred.T @ centred / (len(centred) - 1))

    @cached_property
    def stderr(self) -> Floats:
        """The standard deviation of the samples."""
        return read_only(np.sqrt(np.diagonal(self.covariance)))

    @property
    def correlation(self) -> Floats:
        """The correlations of the samples."""
        return correlation_of(self.covariance)

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper ends for each parameter: the percentiles that hold this share of the samples."""
        if not 0 < number("level", level) < 1:
            raise InputError(f"level is {level}; it must be between 0 and 1, such as 0.95.")
        lower, upper = np.quantile(self.samples, [(1 - level) / 2, (1 + level) / 2], axis=0)
        return lower, upper

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of these numbers should know, in plain sentences."""
        return (*self._about_failures(), *self._about_noise())

    def _about_failures(self) -> Iterator[str]:
        if self.failed:
            yield (
                f"{self.failed} of {self.failed + len(self.samples)} fits did not converge and were left out. "
                "They are likely to be the extreme ones, so the errors may be too small."
            )

    def _about_noise(self) -> Iterator[str]:
        fit = self.fit
        if self.method == "residuals" and fit.absolute:
            yield "Resampled residuals have the size of the scatter, while the fit's errors have the stated size."
            return
        varying = fit.stderr > 0
        widening = (fit.uncertainty_95[varying] / fit.stderr[varying]).max(initial=0) / coverage_factor(np.inf) - 1
        if widening > _NOTABLE_WIDENING:
            yield (
                "The percentiles take the size of the noise as known, though few data tell it. "
                f"The fit's own 95% intervals allow for that, and are up to {widening:.0%} wider for it."
            )


def _read_method(fit: Fit, method: str | None) -> str:
    problem = fit._solved.problem
    if method is None:
        return problem.noise.bootstrap_method
    choose("method", method, ["parametric", "residuals"])
    if method == "residuals" and not problem.noise.has_plain_residuals:
        raise InputError(
            'method="residuals" cannot go with noise or sigma_x, since a residual then mixes several errors. '
            'Use "parametric".'
        )
    if method == "residuals" and fit.count <= fit._solved.solution.rank + 1:
        raise InputError('There are too few degrees of freedom to resample the residuals. Use method="parametric".')
    return method


def bootstrap(
    fit: Fit, samples: int, method: str | None, seed: Seed, threads: int | None, progress: ProgressOption
) -> Bootstrap:
    total = whole("samples", samples, 2)
    method = _read_method(fit, method)
    rng = generator(seed)
    check_dense("The samples", total, len(fit.names))
    check_has_errors(fit, "bootstrap")
    if fit.undetermined:
        raise InputError(
            f"This fit has no bootstrap, because the data leave {listed(fit.undetermined)} undetermined. "
            "Fix a parameter."
        )
    resampler = Resampler(fit._solved, method, None if threads is None else whole("threads", threads, 1))
    blocks = []
    with Progress(progress, total, "fit") as report:
        for begin in range(0, total, resampler.block):
            end = min(begin + resampler.block, total)
            blocks.append(resampler.fit(rng, end - begin))
            report.update(end)
    found = np.concatenate(blocks)
    if len(found) < 2:
        raise NoSolutionError(f"Only {len(found)} of the bootstrap's {total} fits converged. Try profile().")
    result = Bootstrap(fit, method, found, total - len(found))
    if result.failed > _NOTABLE_FAILURES * total:
        warn(*result._about_failures())
    return result
