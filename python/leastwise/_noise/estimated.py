"""What all the kinds of noise share whose variances the core estimates."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._errors import InputError
from .._format.fields import write_number, write_numbers
from .._protocol import Floats, Variances
from .base import Noise, gaussian_log_likelihood
from .records import Likelihood, OwnError, Saved, Treatment, Wording, Written

if TYPE_CHECKING:
    from .._problem.solve import Solved
    from .._results.uncertainty import Uncertainty

#: Above this many estimated variances the core uses only the diagonal of their information.
_MOST_DENSE = 500
#: The shares of the variances in so many quantities are held at a time.
_BLOCK_ENTRIES = 2_000_000


class EstimatedNoise(Noise):
    method: str
    estimates_variances = True
    is_independent = False
    has_plain_residuals = False
    #: Whether the covariance of the variances comes from their information, and not from a closed form.
    uses_information = True
    _transient = ("core",)

    @cached_property
    def core(self) -> _core.Noise:
        return self._make_core()

    def _make_core(self) -> _core.Noise:
        raise NotImplementedError

    def core_fields(self) -> dict[str, Any]:
        return {"noise": self.core}

    def own_error(self, solved: Solved, sigma: Any, is_scaled: bool) -> OwnError:
        return OwnError(sigma, is_scaled=False)

    @property
    def estimated(self) -> int:
        """How many parameters the variances count for."""
        return self.count

    def log_determinant(self, solved: Solved) -> float:
        assert solved.solution.variances is not None
        return solved.solution.variances.log_determinant

    def likelihood(self, solved: Solved) -> Likelihood:
        problem, solution = solved
        parameters = solution.rank + self.estimated
        if self.method != "reml" or not self.estimated:
            return super().likelihood(solved)._replace(parameters=parameters)
        factor = solution.factor.reshape(len(solution.free), len(solution.free))[:, : solution.rank]
        # With the largest rows first, QR keeps the digits of the small ones.
        triangle = np.linalg.qr(factor[np.argsort(-abs(factor).max(axis=1, initial=0))], "r")
        determinant = problem.log_determinant_of_priors + self.log_determinant(solved)
        determinant -= 2 * np.log(abs(np.diagonal(triangle))).sum()
        value = gaussian_log_likelihood(solution.dof, determinant, solution.chi2)
        return Likelihood(value, parameters, restricted=True)

    def treatment(self) -> Treatment:
        return Treatment(model=(self.kind, self.method, self.count))

    @property
    def wording(self) -> Wording:
        return Wording(
            errors=f"from the estimated variances ({self.method}), not scaled (factor 1); 95% at the effective dof",
            batch_errors=f"from each fit's own variances ({self.method}), not scaled further (factor 1)",
            comparison_errors="from a noise model, whose variances count as estimated",
            profile_ends="where chi-squared has risen by {rise} (Student's t), with the variances held at their "
            "estimates",
            draws="Gaussian errors with the estimated variances, which each fit estimates again",
        )

    def notes(self, solved: Solved) -> Iterator[str]:
        yield from self.warnings(solved)
        if self.uses_information and self.estimated > _MOST_DENSE:
            yield (
                f"With over {_MOST_DENSE} variances, the degrees of freedom use only the diagonal of their information."
            )

    drift_advice = (
        "Either the model is wrong, or the errors drift, which lw.Autocorrelated fits and this noise does not."
    )

    def widen(self, errors: Uncertainty, root: Floats) -> tuple[Any, Any]:
        """Welch and Satterthwaite's degrees of freedom. For one quantity, Kenward and Roger's are the same."""
        with np.errstate(invalid="ignore", divide="ignore"):
            directions = np.nan_to_num(root / np.linalg.norm(root, axis=1, keepdims=True))
            blocks = np.array_split(directions, len(root) * self.count // _BLOCK_ENTRIES + 1)
            variances = [self.variance_of(errors, errors.shares(block)) for block in blocks]
            dof = 2 / np.maximum(np.concatenate(variances), 0)
        # The approximation can fall far below 1 where a variance is near zero, and t then runs to 1e100 and more.
        return self._corrected(errors, directions, np.maximum(dof, self._least_dof))

    @property
    def _least_dof(self) -> float:
        return 1.0

    def _corrected(self, errors: Uncertainty, directions: Floats, dof: Floats) -> tuple[Any, Any]:
        """For a quantity along each of these unit vectors: the factor on its standard error, and its `dof` at last."""
        return 1.0, dof

    def _section(self) -> dict[str, Any]:
        """Its own members of the `noise` section of a saved file."""
        raise NotImplementedError

    def write(self, solved: Solved) -> Written:
        found = solved.solution.variances
        assert found is not None
        estimates = {
            "variances": write_numbers(found.values),
            "chi2_before": write_number(found.first_chi2),
            "log_determinant": write_number(found.log_determinant),
        }
        section = {"kind": self.kind, "method": self.method, **self._section(), "estimates": estimates}
        return Written(sigma=write_numbers(self.sigma), noise=section)

    def read_variances(self, saved: Saved) -> Variances:
        if not saved.absolute:
            raise saved.noise.damaged("cannot go with errors that are scaled")
        estimates = saved.noise.entry("estimates")
        variances, before, determinant = estimates.members("variances", "chi2_before", "log_determinant")
        found = Variances(
            variances.numbers(self.count, "finite size"), before.number("not negative"), determinant.number("any")
        )
        try:
            self.core  # noqa: B018  (the core checks that the parts suit each other)
        except InputError as error:
            raise saved.noise.damaged(f"is not a valid noise model: {str(error).rstrip('.')}") from None
        return found
