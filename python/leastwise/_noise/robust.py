"""A robust loss, which lessens the pull of outliers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _core
from .._arrays import number
from .._errors import Error, Fault, InputError, choose
from .._format.fields import Field, write_number
from .._model.binding import Binding
from .._protocol import ColumnStack, CoreProblem, Floats, Part, Solution
from .base import Noise
from .records import Likelihood, Treatment, Wording, Written

if TYPE_CHECKING:
    from .._problem.solve import Solved

LOSSES = ("huber", "soft_l1", "cauchy", "arctan")
#: Below this share of the scatter, a loss treats most of the ordinary readings as outliers.
_LEAST_LOSS_SCALE = 0.25


class Loss(NamedTuple):
    name: str
    #: The whitened residual at which it sets in, or None if that is to follow from the data.
    scale: float | None


def with_loss(readings: Noise, loss: str | None, loss_scale: float | None) -> Noise:
    """The noise under the caller's `loss`, if there is one."""
    if loss is None or loss == "linear":
        if loss_scale is not None:
            raise InputError("loss_scale needs a loss.")
        return readings
    choose("loss", loss, LOSSES)
    if not readings.takes_loss:
        raise InputError("A robust loss judges each point alone, so it cannot go with cov or noise.")
    if loss_scale is not None and (loss_scale := number("loss_scale", loss_scale)) <= 0:
        raise InputError(f"loss_scale is {loss_scale}; it must be positive.")
    return Robust(readings, Loss(loss, loss_scale))


class Robust(Noise):
    """A loss on the residuals as another noise whitens them. Whatever concerns the single readings is left to that."""

    readings: Noise
    loss: Loss
    is_robust = True
    without_likelihood = "has a robust loss, and so no likelihood to compare. Fit without loss."

    def __init__(self, readings: Noise, loss: Loss) -> None:
        self._set(
            readings=readings,
            loss=loss,
            sigma=readings.sigma,
            sigma_x=readings.sigma_x,
            follows_curve=readings.follows_curve,
            is_independent=readings.is_independent,
            format_version=readings.format_version,
            has_unit_weights=readings.has_unit_weights,
            has_plain_residuals=readings.has_plain_residuals,
            bootstrap_method="residuals" if readings.has_plain_residuals else "parametric",
        )

    def core_fields(self) -> dict[str, Any]:
        return self.readings.core_fields() | {"objective": self.loss.name, "loss_scale": self.loss.scale}

    def parts(self, binding: Binding) -> list[Part]:
        return self.readings.parts(binding)

    def check_model(self, binding: Binding, y: Floats, near: Floats) -> Binding:
        return self.readings.check_model(binding, y, near)

    def holding(self, solution: Solution) -> Noise:
        return Robust(self.readings, self.loss._replace(scale=solution.loss_scale))

    def at_curve(self, curve: Floats) -> Noise:
        return Robust(self.readings.at_curve(curve), self.loss)

    def released(self) -> Noise:
        return Robust(self.readings.released(), self.loss)

    def explain(self, error: Error, fault: Fault) -> Error:
        return self.readings.explain(error, fault)

    def weights_for_guesses(self, sigma: Floats | None) -> Floats | None:
        return self.readings.weights_for_guesses(sigma)

    def usual_sigma(self, curve: Any, at_data: bool) -> Any:
        return self.readings.usual_sigma(curve, at_data)

    def corrections(self, solved: Solved) -> dict[Any, Floats] | None:
        return self.readings.corrections(solved)

    def residual_pool(self, solved: Solved) -> Floats:
        """Outliers spoil the mean. The fit's errors assume symmetry, and so does this."""
        residuals = _core.whitened_residuals(solved.problem.core(), solved.solution.values)
        return np.concatenate([residuals, -residuals]) * math.sqrt(len(residuals) / solved.solution.dof)

    def true_binding(self, solved: Solved) -> Binding:
        return self.readings.true_binding(solved)

    def draw_columns(self, posed: CoreProblem, rng: np.random.Generator, sets: int, scale: float) -> list[ColumnStack]:
        return self.readings.draw_columns(posed, rng, sets, scale)

    def likelihood(self, solved: Solved) -> Likelihood:
        return Likelihood(math.nan, solved.solution.rank)

    def treatment(self) -> Treatment:
        return self.readings.treatment()._replace(loss=self.loss.name)

    @property
    def wording(self) -> Wording:
        return self.readings.wording._replace(
            scaled_by="for the robust loss by",
            batch_errors="scaled for the robust loss, by each fit's own scatter",
            dataset_errors="robust",
            profile_ends="where the summed loss has risen by {rise} times its rise over one standard error "
            "(Student's t)",
            draws="Gaussian errors of the size that the median residual implies",
            after_residuals=" and with either sign",
        )

    def cautions(self, solution: Solution, absolute: bool) -> Iterator[str]:
        is_stated = self.loss.scale is not None or absolute
        if is_stated and solution.loss_scale and solution.loss_scale < _LEAST_LOSS_SCALE * solution.scatter:
            yield (
                f"The loss sets in at {solution.loss_scale:.3g}, but the weighted residuals scatter by "
                f"{solution.scatter:.3g}. So most points count as outliers, and the errors are unreliable. Leave out "
                "loss_scale and absolute, and the loss will follow the scatter."
            )

    def notes(self, solved: Solved) -> Iterator[str]:
        yield (
            f"A {self.loss.name} loss was used from a weighted residual of {self.loss.scale:.3g}. The errors are "
            "Huber's for an M-estimate: they come from the scatter of the points that the loss trusts, and assume "
            "symmetric errors."
        )
        yield from self.readings.notes(solved)

    def write(self, solved: Solved) -> Written:
        assert self.loss.scale is not None
        loss = {"name": self.loss.name, "scale": write_number(self.loss.scale)}
        return self.readings.write(solved)._replace(loss=loss)

    @classmethod
    def read_over(cls, readings: Noise, field: Field) -> Noise:
        name, scale = field.members("name", "scale")
        return cls(readings, Loss(name.choice(LOSSES), scale.number("positive")))
