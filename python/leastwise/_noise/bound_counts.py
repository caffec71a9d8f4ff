"""Poisson and binomial noise on the rows that are fitted. Chi-squared is their deviance."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from .. import _core
from .._arrays import first
from .._errors import InputError, listed
from .._format.fields import Range, write_numbers
from .._protocol import Flags, Floats
from .base import Noise, needs_sigma
from .deviance import deviance_moments
from .records import Likelihood, Misfit, Saved, Treatment, Wording, Written

if TYPE_CHECKING:
    from .._problem.problem import Problem
    from .._problem.solve import Solved

#: A bin that expects fewer events than this is on the boundary, if the fit could as well move it by far more.
_NO_EVENTS = 1e-6
#: Below the number of counts that gives an estimate this skewness, symmetric intervals hold less than 93%.
_FEW_COUNTS = 25
#: If the fitted values leave less than this share of the deviance's variance, it says nothing about the fit.
_LEAST_FREE_VARIANCE = 1e-4
#: Nor does it where the fit leaves less than this of its mean, as when every outcome is certain.
_LEAST_MEAN_DEVIANCE = 0.5
#: Numpy draws no larger counts.
_LARGEST_MEAN = 1e18


class _Events(NamedTuple):
    """What a fit expects of each reading, in numbers of events."""

    mean: Floats
    variance: Floats
    #: The change of the mean over a standard error along each of the directions that the data determine.
    slopes: Floats

    @property
    def on_boundary(self) -> Flags:
        reach = (self.slopes**2).sum(axis=1)
        flags: Flags = (self.variance < _NO_EVENTS) & (reach > self.variance) & (reach > _NO_EVENTS**2)
        return flags


def _reading(problem: Problem, row: int) -> str:
    row = problem.original_row(row)
    return f"y[{row}]" if problem.layout is None else problem.layout.entry("y", row)


class BoundCounts(Noise):
    #: The caller's one argument for each reading: its name, the rule for it, and its range in a saved file.
    by_point: Floats
    argument: ClassVar[str]
    rule: ClassVar[str]
    saved_range: ClassVar[Range]
    #: In the reports.
    title: ClassVar[str]
    is_discrete = True
    has_plain_residuals = False
    format_version = 2

    def __init__(self, by_point: Floats) -> None:
        self._set(by_point=by_point)

    @staticmethod
    def allows(by_point: Any) -> Any:
        raise NotImplementedError

    @staticmethod
    def core_sigma(by_point: Floats) -> Floats:
        """The core takes the argument in the place of a standard deviation."""
        raise NotImplementedError

    @staticmethod
    def posed(y: Floats, by_point: Floats) -> Floats:
        """The readings as the model gives them."""
        return y

    def as_modelled(self, y: Floats) -> Floats:
        return self.posed(y, self.by_point)

    @property
    def trials(self) -> Floats | None:
        return None

    def _events(self, solved: Solved) -> _Events:
        problem, solution = solved
        table = problem.binding.evaluate(solution.values, solution.free, problem.lower, problem.upper)
        factor = solution.factor.reshape(len(solution.free), len(solution.free))[:, : solution.rank]
        curve, slopes = table[-1], np.nan_to_num(table[:-1].T) @ factor
        if (trials := self.trials) is None:
            return _Events(curve + self.by_point, np.maximum(curve + self.by_point, 0), slopes)
        return _Events(trials * curve, np.maximum(trials * curve * (1 - curve), 0), trials[:, None] * slopes)

    def deviations(self, solved: Solved) -> Floats:
        """A bin that expects nothing is given its share of one event, as it is for the errors."""
        problem, solution = solved
        least = 1 / math.sqrt(len(problem.y)) / (1 if self.trials is None else self.trials)
        deviations = self.usual_sigma(problem.binding.evaluate(solution.values)[0], at_data=True)
        return np.where(deviations < math.sqrt(_NO_EVENTS) * least, least, deviations)

    def _one_for_all(self, at_data: bool) -> Any:
        if not at_data and np.ptp(self.by_point):
            raise needs_sigma(f"The data differ in their {self.argument}")
        return self.by_point if at_data else self.by_point[0]

    def _saturated(self, y: Floats) -> float:
        """The log-likelihood of a model that passes through every point."""
        raise NotImplementedError

    def likelihood(self, solved: Solved) -> Likelihood:
        problem, solution = solved
        deviance = solution.chi2
        if problem.priors:
            stated = problem._replace(prior_scale=None)
            deviance = _core.chi2(stated.core(), solution.values)
            deviance += stated.log_determinant_of_priors + len(problem.priors) * math.log(2 * math.pi)
        return Likelihood(self._saturated(problem.y) - deviance / 2, solution.rank)

    def misfit(self, solved: Solved) -> Misfit:
        """The chi-squared distribution with the deviance's mean and variance, given the fitted values (McCullagh)."""
        problem, solution = solved
        events = self._events(solved)
        moments = deviance_moments(events.mean, self.trials)
        # The weights that the errors were taken with.
        weights = 1 / np.maximum(events.variance, 1 / len(problem.y) if events.on_boundary.any() else _NO_EVENTS)
        explained = float(np.sum((moments.covariance * weights @ events.slopes) ** 2))
        leverage = np.minimum((events.slopes**2).sum(axis=1) * weights, 1)
        of_priors = max(solution.dof - len(problem.y) + leverage.sum(), 0) if problem.priors else 0
        mean = moments.mean.sum() - moments.shrinkage @ leverage + of_priors
        variance = (moments.variance.sum() - explained) * (1 - leverage.mean()) + 2 * of_priors
        if not (
            solution.dof and mean > _LEAST_MEAN_DEVIANCE and variance > _LEAST_FREE_VARIANCE * moments.variance.sum()
        ):
            return Misfit(math.nan, 0.0, math.nan)
        stretch = 2 * mean / variance
        return Misfit(float(stretch * solution.chi2), float(stretch * mean), float(solution.chi2 / mean))

    def weighs_as(self, other: Noise) -> bool:
        return isinstance(other, type(self)) and np.array_equal(self.by_point, other.by_point)

    def treatment(self) -> Treatment:
        return Treatment(model=self.kind)

    @property
    def wording(self) -> Wording:
        likelihood = f"from the {self.title} likelihood"
        return Wording(
            absolute=f"{likelihood}, whose deviance is chi-squared; not scaled",
            scaled_by=f"from those of the {self.title} likelihood by Pearson's",
            batch_scaled="by each fit's own Pearson's chi-squared",
            comparison_errors=likelihood,
            draws=f"{self.title} readings about the fitted curve",
        )

    def notes(self, solved: Solved) -> Iterator[str]:
        yield from self.warnings(solved)
        problem = solved.problem
        events = self._events(solved)
        if (on_boundary := events.on_boundary).any():
            edge = "a mean of 0" if self.trials is None else "a probability of 0 or 1"
            yield (
                f"The fit is on a boundary: the model reaches {edge} at point "
                f"{problem.original_row(first(on_boundary)[0])}, and can go no further. The errors of the parameters "
                "that set it there are only a guide; profile() gives their intervals."
            )
        elif skewed := [problem.binding.names[index] for index in self._skewed(solved, events)]:
            yield (
                f"Few events decide {listed(skewed, 12)}, so the errors are not symmetric, and the 95% intervals may "
                "hold less often. profile() gives better ones."
            )

    def _skewed(self, solved: Solved, events: _Events) -> list[int]:
        """The parameters whose estimates are as skewed as a small count is."""
        solution = solved.solution
        factor = solution.factor.reshape(len(solution.free), len(solution.free))[:, : solution.rank]
        variance = np.maximum(events.variance, _NO_EVENTS)
        third = events.variance * (1 if self.trials is None else 1 - 2 * events.mean / self.trials)
        with np.errstate(invalid="ignore", divide="ignore"):
            influence = events.slopes @ (factor.T / np.linalg.norm(factor, axis=1)) / variance[:, None]
        # Skewness of either sign can cancel, and the variance is then still that of a few events.
        has_few = ((third @ influence**3) ** 2 > 1 / _FEW_COUNTS) | (events.variance @ influence**4 > 2 / _FEW_COUNTS)
        return [index for index, flag in zip(solution.free, has_few, strict=True) if flag]

    def _refuse_curve(self, curve: Floats, where: str, remedy: str, problem: Problem | None = None) -> None:
        if self.trials is None:
            wrong, rule = curve + (0 if problem is None else self.by_point) < -_NO_EVENTS, "a mean count is 0 or more"
        else:
            wrong, rule = self.trials * abs(curve - curve.clip(0, 1)) > _NO_EVENTS, "a probability is from 0 to 1"
        if wrong.any():
            (row,) = first(wrong)
            state = "negative" if curve[row] < 0 else "above 1"
            point = row if problem is None else problem.original_row(row)
            raise InputError(
                f"The model is {state} {where}: it is {curve[row]:g} at point {point}, but {rule}. {remedy}"
            )

    def _check_readings(self, problem: Problem) -> None:
        raise NotImplementedError

    def refuse_start(self, problem: Problem, curve: Floats, at: str) -> None:
        self._check_readings(problem)
        remedy = "Give another start, or leave out those of the linear parameters, which need none."
        self._refuse_curve(curve, f"at the start ({at})", remedy, problem)

    def draw(
        self, curve: Floats, rng: np.random.Generator, sets: int, variances: Floats | None = None, scale: float = 1.0
    ) -> Floats:
        self._refuse_curve(
            curve if self.trials is not None else curve + self.by_point, "with these values", "Change them."
        )
        return self._draw(curve, rng, (sets, len(curve)), scale**2)

    def _draw(self, curve: Floats, rng: np.random.Generator, shape: tuple[int, int], dispersion: float) -> Floats:
        """With `dispersion` times the variance, as if events came in bunches of that size."""
        raise NotImplementedError

    def write(self, solved: Solved) -> Written:
        return Written(noise={"kind": self.kind, self.argument: write_numbers(self.by_point)})

    @classmethod
    def read(cls, saved: Saved) -> Noise:
        _, by_point = saved.noise.members("kind", cls.argument)
        if saved.sigma is not None:
            raise saved.noise.damaged("is for counts, which cannot go with sigma")
        return cls(by_point.numbers(saved.size, cls.saved_range))


class BoundPoisson(BoundCounts):
    kind = "poisson"
    title = "Poisson"
    argument = "read_variance"
    rule = "a variance must be finite, and cannot be negative."
    saved_range = "finite size"

    @staticmethod
    def allows(by_point: Any) -> Any:
        return (by_point >= 0) & (by_point < np.inf)

    @staticmethod
    def core_sigma(by_point: Floats) -> Floats:
        return np.sqrt(1 + by_point)

    def core_fields(self) -> dict[str, Any]:
        return {"objective": self.kind, "sigma": self.core_sigma(self.by_point) if self.by_point.any() else None}

    def usual_sigma(self, curve: Any, at_data: bool) -> Any:
        return np.sqrt(np.maximum(curve + self._one_for_all(at_data), 0))

    def _saturated(self, y: Floats) -> float:
        from scipy.special import gammaln, xlogy

        counts = np.maximum(y + self.by_point, 0)
        return float(np.sum(xlogy(counts, counts) - counts - gammaln(counts + 1)))

    def _check_readings(self, problem: Problem) -> None:
        if (wrong := (problem.y < 0) & (self.core_sigma(self.by_point) == 1)).any():
            (row,) = first(wrong)
            raise InputError(
                f"{_reading(problem, row)} is {problem.y[row]:g}; a count cannot be negative. Fit the raw counts, "
                "with any background in the model. For a camera's read noise, give Poisson its read_variance."
            )

    def _draw(self, curve: Floats, rng: np.random.Generator, shape: tuple[int, int], dispersion: float) -> Floats:
        mean = np.maximum(curve, 0)
        if mean.max() >= _LARGEST_MEAN * dispersion:
            return np.asarray(rng.normal(curve, np.sqrt(dispersion * (mean + self.by_point)), shape))
        counts: Floats = dispersion * rng.poisson(mean / dispersion, shape).astype(np.float64)
        if self.by_point.any():
            counts += rng.normal(curve - mean, np.sqrt(dispersion * self.by_point), shape)
        return counts


class BoundBinomial(BoundCounts):
    kind = "binomial"
    title = "binomial"
    argument = "trials"
    rule = "a number of trials must be positive and finite. To leave a point out, mask it."
    saved_range = "positive"

    @staticmethod
    def allows(by_point: Any) -> Any:
        return (by_point > 0) & (by_point < np.inf)

    @staticmethod
    def core_sigma(by_point: Floats) -> Floats:
        return 1 / np.sqrt(by_point)

    @staticmethod
    def posed(y: Floats, by_point: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return y / by_point

    @property
    def trials(self) -> Floats:
        return self.by_point

    def core_fields(self) -> dict[str, Any]:
        return {"objective": self.kind, "sigma": self.core_sigma(self.by_point)}

    def weights_for_guesses(self, sigma: Floats | None) -> Floats:
        return self.core_sigma(self.by_point) if sigma is None else sigma

    def usual_sigma(self, curve: Any, at_data: bool) -> Any:
        return np.sqrt(np.maximum(curve * (1 - curve), 0) / self._one_for_all(at_data))

    def other_data(self) -> object:
        return sorted(self.by_point.tolist())

    def _saturated(self, y: Floats) -> float:
        from scipy.special import gammaln, xlogy

        successes, failures = self.trials * y, self.trials * (1 - y)
        ways = gammaln(self.trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
        return float(np.sum(ways + xlogy(successes, y) + xlogy(failures, 1 - y)))

    def about_readings(self, y: Floats) -> list[str]:
        successes = self.trials * y
        if successes.max() > 1 + _NO_EVENTS or self.trials.max() <= 1 or np.allclose(successes, successes.round()):
            return []
        return ["y looks like proportions, but Binomial takes the numbers of successes. Multiply y by the trials."]

    def _check_readings(self, problem: Problem) -> None:
        if (wrong := (problem.y < 0) | (problem.y > 1)).any():
            (row,) = first(wrong)
            trials = self.trials[row]
            fault = "negative" if problem.y[row] < 0 else f"more than its {trials:g} trials"
            raise InputError(
                f"{_reading(problem, row)} is {problem.y[row] * trials:g}; the number of successes cannot be "
                f"{fault}. Correct it, or mask the point."
            )

    def _draw(self, curve: Floats, rng: np.random.Generator, shape: tuple[int, int], dispersion: float) -> Floats:
        bunches = np.clip(np.round(self.trials / max(dispersion, 1 / _LARGEST_MEAN)), 1, _LARGEST_MEAN)
        successes = rng.binomial(bunches.astype(np.int64), curve.clip(0, 1), shape)
        return np.minimum(successes * (self.trials / bunches), self.trials)
