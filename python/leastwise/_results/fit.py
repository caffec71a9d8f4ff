"""The result of one fit."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._errors import InputError, suggest
from .._frozen import read_only
from .._habits import explain_attribute
from .._model.model import Model
from .._model.variables import XLike
from .._noise.covariance import correlation_of
from .._noise.records import Likelihood
from .._problem.priors import Findings
from .._problem.solve import Solved
from .._protocol import Floats, Indices, Status
from .._types import BootstrapMethod, LabelsLike, Quantity, RoundingMethod, RoundingOrder, Seed
from . import notes
from .arrow import uncertainty_of
from .base import Result
from .estimate import Estimate, covariance_of
from .noise import describe
from .uncertainty import Uncertainty

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from .._analysis.bootstrap import Bootstrap
    from .._analysis.profile import Profile
    from .._analysis.rounding import DigitTable, Rounded
    from .._progress import ProgressOption

_NOT_THE_BEST = "This is another minimum that the search found, and not the best."


def find_parameter(name: str, names: tuple[str, ...]) -> int:
    if name not in names:
        raise UnknownParameter(f"{name!r} is not a parameter of this fit. {suggest(name, names)}")
    return names.index(name)


def as_corrections(moves: dict[Any, Floats] | None) -> Floats | dict[Any, Floats] | None:
    """One array for one variable, and otherwise a dict of them."""
    if moves is None:
        return None
    locked = {key: read_only(each) for key, each in moves.items()}
    return next(iter(locked.values())) if len(locked) == 1 else locked


class UnknownParameter(InputError, KeyError):
    """Also a KeyError, since it comes from indexing."""

    __str__ = InputError.__str__


class Fit(Result):
    """The result of `lw.fit`. Its arrays are in the order of `names`, and `fit[name]` is an `Estimate`."""

    #: The parameters, fixed and tied ones included.
    names: tuple[str, ...]
    values: Floats
    #: Zero for a fixed parameter, and infinite for an undetermined one.
    stderr: Floats
    #: The weighted sum of squares, priors included. With a loss, the sum of the losses; for counts, the deviance.
    chi2: float
    #: The number of data and priors, less the number of parameters that they determine.
    dof: int
    converged: bool
    #: Why the fit stopped.
    status: Status
    iterations: int
    model: Model
    _solved: Solved
    _extra_notes: tuple[str, ...] = ()

    def __init__(self, solved: Solved) -> None:
        binding, solution = solved.problem.binding, solved.solution
        solution.values.setflags(write=False)
        solution.stderr.setflags(write=False)
        self.__dict__.update(
            _solved=solved,
            model=binding.model,
            names=binding.names,
            values=solution.values,
            stderr=solution.stderr,
            chi2=solution.chi2,
            dof=solution.dof,
            iterations=solution.iterations,
            status=solution.status,
            converged=solution.status.converged,
        )

    @cached_property
    def _errors(self) -> Uncertainty:
        return uncertainty_of(self._solved)

    @cached_property
    def _parameters(self) -> Estimate:
        return Estimate(self.values, self.stderr, self._errors, partial(self._errors.root_of, slice(None)))

    def __getitem__(self, name: str) -> Estimate:
        index = find_parameter(name, self.names)
        root = partial(self._errors.root_of, slice(index, index + 1))
        return Estimate(self.values.item(index), self.stderr.item(index), self._errors, root)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    __iter__ = None

    if not TYPE_CHECKING:
        __getattr__ = explain_attribute

    def _of_free(self, values: Any, otherwise: float) -> Floats:
        result = np.full(len(self.names), otherwise)
        result[self._solved.solution.free] = values
        return read_only(result)

    @property
    def fixed(self) -> tuple[str, ...]:
        """The parameters that were fixed."""
        free, tied = set(self._solved.solution.free), self.tied
        return tuple(name for index, name in enumerate(self.names) if index not in free and name not in tied)

    @cached_property
    def tied(self) -> dict[str, str]:
        """The parameters that were tied, each with its formula."""
        return self._solved.problem.binding.tied_formulas

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The parameters that the data do not determine."""
        return tuple(self.names[index] for index in np.flatnonzero(self._errors.is_undetermined))

    @property
    def count(self) -> int:
        """The number of data that were fitted. A complex reading is two."""
        return len(self._solved.problem.y)

    @property
    def rows(self) -> Indices:
        """Which of the caller's rows those were: the entries of y in C order, with all the real parts first."""
        rows = self._solved.problem.rows
        return np.arange(self.count) if rows is None else rows.copy()

    @property
    def absolute(self) -> bool:
        """Whether the errors are as the weights give them, and not scaled to the scatter."""
        return self._solved.problem.is_absolute

    @property
    def scale(self) -> float:
        """The factor on the errors: dse, or 1 if they are absolute. With priors or a loss, the data's own scatter."""
        return self._errors.scale

    @property
    def reduced_chi2(self) -> float:
        """chi2 over dof."""
        return self.chi2 / self.dof if self.dof else math.nan

    @property
    def dse(self) -> float:
        """The dimensionless standard error, or Birge ratio: the root of the reduced chi2."""
        return math.sqrt(self.reduced_chi2)

    @property
    def uncertainty_95(self) -> Floats:
        """Half the width of each parameter's 95% interval."""
        result: Floats = self._parameters.uncertainty_95
        return result

    @cached_property
    def sensitivity(self) -> Floats:
        """The change in each parameter that the data can just notice (Le Roy's Eq. 4). Zero unless it is free."""
        problem, solution = self._solved
        scatter = self.scale if problem.has_own_scale else self.dse
        sizes = _core.sensitivities(scatter if self.dof else 1.0, solution.dof + solution.rank, solution.norms)
        return self._of_free(np.where(solution.norms == 0, np.inf, sizes), 0.0)

    @cached_property
    def freedom(self) -> Floats:
        """Each standard error with the other parameters held, over that with all of them free."""
        errors = self._errors
        deviations = errors.deviations[errors.solution.free]
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = 1 / (errors.solution.norms * deviations)
        return self._of_free(np.where(np.isinf(deviations), 0, np.minimum(ratios, 1)), 1.0)

    @property
    def covariance(self) -> Floats:
        """The covariance of the parameters. To propagate errors use `derive`, which loses no digits as this can."""
        return self._parameters.covariance

    @cached_property
    def correlation(self) -> Floats:
        """The correlations of the parameters. They are NaN for an undetermined one."""
        return read_only(correlation_of(covariance_of(self._errors.determined, self._errors.deviations)))

    @cached_property
    def residuals(self) -> NDArray[Any]:
        """Observed less calculated, for the rows that were fitted.

        A y that is complex or has several axes gives them its shape and its type, with NaN for a missing reading.
        """
        problem = self._solved.problem
        if problem.layout is None:
            return self._residuals
        shaped: NDArray[Any] = problem.layout.shaped(self._residuals, problem.rows)
        return read_only(shaped)

    @cached_property
    def _residuals(self) -> Floats:
        problem = self._solved.problem
        residuals: Floats = problem.y - problem.binding.evaluate(self.values)[0]
        return read_only(residuals)

    @cached_property
    def x_corrections(self) -> Any:
        """With `sigma_x`, what to add to each x for its best estimate: an array, or a dict of them. Otherwise None."""
        return as_corrections(self._solved.problem.noise.corrections(self._solved))

    @cached_property
    def _likelihood(self) -> Likelihood:
        return self._solved.problem.noise.likelihood(self._solved)

    @property
    def log_likelihood(self) -> float:
        """With its constant. It is the restricted one for a REML fit, and NaN for a robust one."""
        return self._likelihood.value

    @property
    def aic(self) -> float:
        """Akaike's criterion. Estimated variances count as parameters, and so does the scale of scaled errors."""
        return 2 * self._likelihood.parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the parameters counted as for `aic`."""
        return self._likelihood.parameters * math.log(self.count) - 2 * self.log_likelihood

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What a reader of these numbers should know, in plain sentences."""
        return (*self._extra_notes, *notes.about(self))

    def _findings(self) -> Findings:
        """What it tells a later fit that takes it as `priors`."""
        if not self.converged:
            raise InputError(f"priors is a fit that did not converge: {self.status.reason}.")
        rows = [index for index in self._solved.solution.free if math.isfinite(self.stderr[index])]
        root = self._parameters._root
        assert root is not None
        return Findings([self.names[index] for index in rows], self.values[rows], root[rows])

    def _annotated(self, extra: Sequence[str], dropped: int = 0) -> Fit:
        """The same fit with more notes. `dropped` counts rows that the caller left out before it."""
        result = Fit(self._solved)
        counted = (
            [f"{dropped} {'row was' if dropped == 1 else 'rows were'} left out before the fit."] if dropped else []
        )
        result._set(_extra_notes=(*extra, *counted, *self._extra_notes))
        return result

    @property
    def minima(self) -> tuple[Fit, ...]:
        """The distinct minima that the search found, best first. This fit is the first, or the only one.

        Values that give the same curve, as two terms do when they are swapped, count as one minimum.
        """
        problem, solution = self._solved
        others = solution.findings.others if solution.findings else ()
        problem = problem._replace(context=problem.context._replace(cautions=(_NOT_THE_BEST,)))
        return (self, *(Fit(Solved(problem, other)) for other in others))

    @cached_property
    def noise(self) -> Any:
        """What was estimated about the errors: a `SeriesResult`, a `BudgetResult`, or None."""
        return describe(self)

    def predict(self, x: XLike = None, *, labels: LabelsLike | Hashable = None) -> Estimate:
        """The fitted curve at `x`, or at the data. Its errors are the band of the curve itself.

        An `x` with a unit is converted to that of the fit. A `Joint` model also needs `labels`: one label, or one for
        each point.
        """
        from .._analysis.propagation import predict

        return predict(self, x, labels)

    def components(self, x: XLike = None) -> dict[str, Estimate]:
        """Each term of a sum of models, as `predict` gives the whole. They add up to that.

        A term is named by the prefix of its parameters, such as `"gaussian1"`, or else by its kind.
        """
        from .._analysis.components import components

        return components(self, x)

    def _at_rows(self) -> Estimate:
        """The real value that is calculated for each row that was fitted."""
        from .._analysis.propagation import predict_rows

        return predict_rows(self)

    def predict_observation(
        self, x: XLike = None, *, sigma: ArrayLike | None = None, labels: LabelsLike | Hashable = None
    ) -> Estimate:
        """A new observation at `x`. Its band is that of the curve, widened by the observation's own scatter.

        `sigma` is the new observation's standard deviation. It is scaled as the fit's own `sigma` or `cov` was, and
        otherwise taken as it is. It can be left out if all the data had the same.
        """
        from .._analysis.propagation import predict_observation

        return predict_observation(self, x, sigma, labels)

    def derive(self, quantity: Quantity | Sequence[Quantity]) -> Estimate:
        """A quantity that follows from the parameters, with their correlations carried through.

        `quantity` is a formula, one of `model.quantities`, or a function whose arguments are named as parameters are.
        A function may return an array, and may do anything, such as a quadrature. A list of quantities gives one
        `Estimate`, with their covariance.
        """
        from .._analysis.propagation import derive

        return derive(self, quantity)

    def refit(self, fixed: Mapping[str, float] | None = None, **values: float) -> Fit:
        """Hold some parameters at new values and refit the others, from the start that their correlations predict."""
        from .._analysis.refit import refit

        return refit(self, fixed, values)

    def round(
        self,
        method: RoundingMethod = "srr",
        *,
        order: RoundingOrder = "uncertainty",
        digit: int = 1,
        max_increase: float | None = None,
    ) -> Rounded:
        """Round the parameters to few digits that still reproduce the data.

        Args:
            method: `"srr"`, sequential rounding and refitting; `"shortest"`, a search for fewer digits still;
                `"sensitivity"`, each at its sensitivity; or `"uncertainty"`, each at its own, which can ruin a fit.
            order: For `"srr"`: `"uncertainty"` rounds the relatively least certain first, and `"reverse"` the last.
            digit: The significant digit of the uncertainty or sensitivity at which to round.
            max_increase: The largest relative rise of dse to allow, such as 0.001. Digits are added until it holds.
        """
        from .._analysis.rounding import round_fit

        return round_fit(self, method, order, digit, max_increase)

    def rounding_table(self, digits: Sequence[int] = (1, 2, 3, 4, 6, 8, 10, 12)) -> DigitTable:
        """The dse that is left by rounding each parameter at each of these digits of its own uncertainty."""
        from .._analysis.rounding import rounding_table

        return rounding_table(self, digits)

    def profile(
        self, names: str | Sequence[str] | None = None, *, level: float = 0.95, progress: ProgressOption = True
    ) -> Profile:
        """Likelihood intervals, which need not be symmetric and end at a bound if they meet one.

        Each of `names` is moved while the others are fitted again. By default that is every free parameter, or in a
        global fit every shared one.
        """
        from .._analysis.profile import profile

        return profile(self, names, level, progress)

    def bootstrap(
        self,
        samples: int = 1000,
        *,
        method: BootstrapMethod | None = None,
        seed: Seed = 0,
        threads: int | None = None,
        progress: ProgressOption = True,
    ) -> Bootstrap:
        """Errors from fitting again to many data sets that are drawn as the noise model says.

        `method` is `"parametric"` or `"residuals"`. The same `seed` gives the same result.
        """
        from .._analysis.bootstrap import bootstrap

        return bootstrap(self, samples, method, seed, threads, progress)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data and its model's graph, as versioned JSON that `lw.load` reads."""
        from .._saving import save

        save(self, path)
