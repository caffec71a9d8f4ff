"""What every kind of noise knows. The defaults are those of Gaussian errors of one size."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .. import _core
from .._errors import Error, Fault, InputError
from .._frozen import Frozen
from .._model.binding import Binding
from .._protocol import ColumnStack, CoreProblem, Floats, Indices, Part, Solution, Variances
from .neighbours import in_order
from .records import BatchEstimates, Likelihood, Misfit, OwnError, Saved, Treatment, Wording, Written

if TYPE_CHECKING:
    from .._problem.problem import Problem
    from .._problem.solve import Solved
    from .._results.uncertainty import Uncertainty


class Noise(Frozen):
    """The errors of the rows that are fitted. Nothing outside `_noise` asks which kind it has."""

    #: As the caller gave them. Those in x are by the key of the variable.
    sigma: Floats | None = None
    sigma_x: dict[Any, Floats] | None = None
    #: The variable that the errors run along, if any.
    along: Floats | None = None

    #: Whether the core estimates its variances, and how many they are. Intervals then need each whole fit.
    estimates_variances = False
    count = 0
    #: Whether a reading can be left out by its weight alone.
    is_independent = True
    #: Whether every reading has a weight of 1, so that χ² has the units of y squared.
    has_unit_weights = False
    #: Whether χ² is just the sum of the squares of the residuals over `sigma`.
    is_sum_of_squares = False
    #: Whether it may go under a robust loss.
    takes_loss = False
    #: Whether it lessens the pull of outliers. The errors then follow a scatter that is measured apart from χ².
    is_robust = False
    #: Whether the readings are counted. χ² is then a deviance, and errors are scaled by Pearson's χ² in its place.
    is_discrete = False
    #: Whether the sizes of the errors are taken from the fitted curve.
    follows_curve = False

    # The core.

    def core_fields(self) -> dict[str, Any]:
        """Its fields of a `CoreProblem`."""
        raise NotImplementedError

    def as_modelled(self, y: Floats) -> Floats:
        """The caller's readings, or those that were drawn, as the model gives them."""
        return y

    def parts(self, binding: Binding) -> list[Part]:
        """The model as the core must see it."""
        return binding.parts()

    @property
    def core_along(self) -> Floats | None:
        """`along`, if the core uses it."""
        return self.along

    def check_model(self, binding: Binding, y: Floats, near: Floats) -> Binding:
        """Before a fit: the model once it has passed any checks that need values, such as a start."""
        return binding

    def explain(self, error: Error, fault: Fault) -> Error:
        """The core's error in the user's terms."""
        return error

    def refuse_start(self, problem: Problem, curve: Floats, at: str) -> None:
        """For a fit that could not begin `at` some values: raise any fault of the readings, or of the `curve` there."""

    def holding(self, solution: Solution) -> Noise:
        """With any setting that the solution estimated, other than the variances, held at that."""
        return self

    def at_curve(self, curve: Floats) -> Noise:
        """With any sizes that follow the curve held at this one."""
        return self

    def released(self) -> Noise:
        """With those sizes following the curve again."""
        return self

    def aligned(self, part: Self, variances: Floats) -> Floats:
        """The variances of the same noise on a `part` of these rows, in our order. Those that it lacks are NaN."""
        return variances

    # Standard deviations. None stands for equal ones, or for none that are known.

    @property
    def given_deviations(self) -> Floats | None:
        """Those that came with the data, as `sigma` or in `cov`."""
        return self.sigma

    @property
    def stated_deviations(self) -> Floats | None:
        """Those that are known before the fit."""
        return self.given_deviations

    def deviations(self, solved: Solved) -> Floats | None:
        """Each reading's as the fit used it, before any scaling by dse."""
        return self.given_deviations

    def deviations_in_series(self, solved: Solved) -> Floats | None:
        """The same, up to a factor for each series."""
        return self.deviations(solved)

    def weights_for_guesses(self, sigma: Floats | None) -> Floats | None:
        """The deviations that a model guesses its start with. `sigma` is a batch's, with a row for each fit."""
        return self.given_deviations if sigma is None else sigma

    def usual_sigma(self, curve: Any, at_data: bool) -> Any:
        """That of a new observation of `curve`, where the fit leaves no doubt about it."""
        if self.sigma is None:
            return 1.0
        if at_data:
            return self.sigma
        if np.ptp(self.sigma):
            raise needs_sigma("The data differ in their errors")
        return self.sigma[0]

    def own_error(self, solved: Solved, sigma: Any, is_scaled: bool) -> OwnError:
        """Of a new observation. `is_scaled` says whether its `sigma` is to be scaled as the fit's own was."""
        with np.errstate(invalid="ignore"):
            scaled = np.where(np.equal(sigma, 0), 0.0, np.multiply(solved.solution.scale, sigma))
        return OwnError(scaled if is_scaled else sigma, is_scaled)

    def corrections(self, solved: Solved) -> dict[Any, Floats] | None:
        """With errors in x, what to add to each observed variable for its best estimate."""
        return None

    # Drawing data.

    #: The bootstrap's default method, and whether it may resample residuals at all.
    bootstrap_method = "parametric"
    has_plain_residuals = True

    def draw(
        self, curve: Floats, rng: np.random.Generator, sets: int, variances: Floats | None = None, scale: float = 1.0
    ) -> Floats:
        """Readings about `curve`, a row for each set. Without `variances` the errors have their stated sizes."""
        return curve + scale * self.draw_errors(len(curve), variances, rng, sets)

    def draw_errors(self, size: int, variances: Floats | None, rng: np.random.Generator, sets: int) -> Floats:
        """For a noise whose errors do not depend on the curve."""
        return self.unwhiten(rng.standard_normal((sets, size)))

    def unwhiten(self, whitened: Floats) -> Floats:
        """Errors in y from independent ones of unit size, a row for each set."""
        return whitened if self.sigma is None else whitened * self.sigma

    def residual_pool(self, solved: Solved) -> Floats:
        """The whitened residuals, centred and enlarged by what the fit has taken out of them."""
        residuals = _core.whitened_residuals(solved.problem.core(), solved.solution.values)
        centred: Floats = residuals - residuals.mean()
        dof = len(residuals) - solved.solution.rank
        return centred * math.sqrt((residuals @ residuals) / dof / (centred.var() or 1.0))

    def true_binding(self, solved: Solved) -> Binding:
        """The model at the best estimate of x."""
        return solved.problem.binding

    def draw_columns(self, posed: CoreProblem, rng: np.random.Generator, sets: int, scale: float) -> list[ColumnStack]:
        """New readings of whichever variables have errors."""
        return []

    # The likelihood, and comparing fits.

    #: Why there is no likelihood, if there is none.
    without_likelihood: str | None = None
    #: What to do about restricted likelihoods that cannot be compared.
    restricted_advice: str | None = None
    #: Whether something other than the likelihood of the data had a say in the variances.
    is_off_the_maximum = False

    def log_determinant(self, solved: Solved) -> float:
        """Of the covariance of the readings."""
        return 0.0 if self.sigma is None else float(2 * np.log(self.sigma).sum())

    def likelihood(self, solved: Solved) -> Likelihood:
        problem, solution = solved
        count = solution.dof + solution.rank
        determinant = problem.log_determinant_of_priors + self.log_determinant(solved)
        if problem.options.absolute:
            return Likelihood(gaussian_log_likelihood(count, determinant, solution.chi2), solution.rank)
        # One more parameter, the scale of the errors, takes its most likely value.
        spread = count * math.log(solution.chi2 / count) if solution.chi2 else -math.inf
        if problem.priors:
            spread = count * (2 * math.log(solution.scale) - 1) + solution.chi2 / solution.scale**2
        value = -(count * math.log(2 * math.pi * math.e) + spread + determinant) / 2
        return Likelihood(float(value), solution.rank + 1)

    def misfit(self, solved: Solved) -> Misfit:
        """What a test of the fit against its stated errors goes by."""
        solution = solved.solution
        return Misfit(solution.chi2, solution.dof, solution.chi2 / solution.dof if solution.dof else math.nan)

    def weighs_as(self, other: Noise) -> bool:
        """Whether χ² means the same under both."""
        return False

    def other_data(self) -> object:
        """What counts as data besides y, in any order of rows."""
        return None

    def treatment(self) -> Treatment:
        return Treatment()

    # Describing it.

    @property
    def wording(self) -> Wording:
        return Wording()

    @property
    def row_labels(self) -> list[Any] | None:
        """A label for each reading, if the noise gave them any."""
        return None

    def check(self, rows: Indices | None) -> list[str]:
        """Before any fit: refuse what cannot work, and give the cautions that hold whatever the readings are."""
        return []

    def about_readings(self, y: Floats) -> list[str]:
        """Cautions that need no fit."""
        return []

    def cautions(self, solution: Solution, absolute: bool) -> Iterable[str]:
        """About the settings as they were stated. The fit keeps them, since its own noise no longer tells."""
        return ()

    def warnings(self, solved: Solved) -> Iterable[str]:
        """Those that a single fit gives."""
        return ()

    def notes(self, solved: Solved) -> Iterable[str]:
        """For a reader of the result."""
        return self.warnings(solved)

    def interval_notes(self, errors: Uncertainty) -> Iterable[str]:
        """Where the 95% intervals cannot be taken at their word."""
        return ()

    #: What to make of residuals that follow one another.
    drift_advice = "Either the model is wrong, or the errors drift. If they drift, fit with noise=lw.Autocorrelated()."

    def ordered_residuals(self, solved: Solved) -> Iterable[Floats]:
        """Runs of residuals in order of x, which are independent and of one size if the fit is right."""
        problem = solved.problem
        if (abscissa := problem.binding.variables.abscissa) is None:
            return ()
        whitened = _core.whitened_residuals(problem.core(), solved.solution.values)[: len(problem.y)]
        models = [slice(None) if piece.rows is None else piece.rows for piece in problem.binding.pieces]
        return [in_order(whitened[rows], abscissa[rows]) for rows in models]

    def widen(self, errors: Uncertainty, root: Floats) -> tuple[Any, Any]:
        """For each row: the factor on its standard error that an interval needs beyond t, and the dof of that t."""
        return 1.0, errors.solution.error_dof

    def variance_of(self, errors: Uncertainty, weights: Floats) -> Floats:
        """Of Σ weight × variance, for each row of weights, as the method of estimation has it."""
        return errors.spread.variance_of(weights)

    def estimates(self, variances: Floats) -> BatchEstimates | None:
        """What `fit.noise` and `fits.noise` hold."""
        return None

    # Saving it.

    #: Its `kind` in a saved file and in a JSON report, and the first version of the format that has it.
    kind = ""
    format_version = 1

    def write(self, solved: Solved) -> Written:
        raise NotImplementedError

    @classmethod
    def read(cls, saved: Saved) -> Noise:
        raise NotImplementedError

    def read_variances(self, saved: Saved) -> Variances | None:
        return None


def gaussian_log_likelihood(count: int, log_determinant: float, chi2: float) -> float:
    return float(-(count * math.log(2 * math.pi) + log_determinant + chi2) / 2)


def needs_sigma(reason: str) -> InputError:
    return InputError(f"{reason}, so the band of a new observation needs its standard deviation: pass sigma.")
