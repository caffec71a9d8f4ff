"""Gaussian errors with a covariance matrix that is known, at least up to a factor."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._errors import InputError
from .._format.fields import write_triangle
from .._protocol import Floats, Indices
from .base import Noise, needs_sigma
from .conditioning import judge_conditioning, singularity
from .covariance import not_positive_definite, root_for_drawing, take_symmetric
from .records import Saved, Treatment, Written

if TYPE_CHECKING:
    from .._problem.solve import Solved


class KnownCovariance(Noise):
    matrix: Floats
    is_independent = False
    _transient = ("core",)

    def __init__(self, matrix: Floats, rows: Indices | None = None) -> None:
        self._set(matrix=take_symmetric("cov", matrix, rows))
        try:
            self.core  # noqa: B018  (factoring is the check)
        except InputError as error:
            if (fault := error.fault) is None or fault.datum is None:
                raise
            place = fault.datum if rows is None else rows[fault.datum]
            raise InputError(not_positive_definite("cov", place, singularity(self.matrix, rows))) from None

    @cached_property
    def core(self) -> _core.Covariance:
        return _core.Covariance(self.matrix)

    def core_fields(self) -> dict[str, Any]:
        return {"covariance": self.core}

    @property
    def given_deviations(self) -> Floats:
        return np.sqrt(np.diagonal(self.matrix))

    def usual_sigma(self, curve: Any, at_data: bool) -> Any:
        raise needs_sigma("The errors of the data came from cov or a Budget")

    def unwhiten(self, whitened: Floats) -> Floats:
        return whitened @ root_for_drawing(self.matrix).T

    def log_determinant(self, solved: Solved) -> float:
        return self.core.log_determinant()

    def weighs_as(self, other: Noise) -> bool:
        return isinstance(other, KnownCovariance) and np.array_equal(self.matrix, other.matrix)

    def treatment(self) -> Treatment:
        return Treatment(correlations=np.sort(self.matrix, axis=None).tobytes())

    def check(self, rows: Indices | None) -> list[str]:
        return judge_conditioning("cov", self.matrix, rows)

    def write(self, solved: Solved) -> Written:
        return Written(cov=write_triangle(self.matrix))

    @classmethod
    def read(cls, saved: Saved) -> Noise:
        matrix = saved.cov.triangle(saved.size)
        try:
            return cls(matrix)
        except InputError:
            raise saved.cov.damaged("is not positive definite") from None
