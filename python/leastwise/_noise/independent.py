"""Independent Gaussian errors: of one size, or with a standard deviation for each reading."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._format.fields import write_numbers
from .._protocol import Floats
from .base import Noise
from .records import Saved, Written

if TYPE_CHECKING:
    from .._problem.solve import Solved


class EqualWeights(Noise):
    has_unit_weights = True
    is_sum_of_squares = True
    takes_loss = True

    def core_fields(self) -> dict[str, Any]:
        return {}

    def weighs_as(self, other: Noise) -> bool:
        return isinstance(other, EqualWeights)

    def write(self, solved: Solved) -> Written:
        return Written()

    @classmethod
    def read(cls, saved: Saved) -> Noise:
        return EQUAL_WEIGHTS


EQUAL_WEIGHTS = EqualWeights()


class Sigmas(Noise):
    sigma: Floats
    is_sum_of_squares = True
    takes_loss = True

    def __init__(self, sigma: Floats) -> None:
        # Not through `_set`, whose cost a small fit would notice.
        self.__dict__["sigma"] = sigma

    def core_fields(self) -> dict[str, Any]:
        return {"sigma": self.sigma}

    def weighs_as(self, other: Noise) -> bool:
        return isinstance(other, Sigmas) and np.array_equal(self.sigma, other.sigma)

    def write(self, solved: Solved) -> Written:
        return Written(sigma=write_numbers(self.sigma))

    @classmethod
    def read(cls, saved: Saved) -> Noise:
        assert saved.sigma is not None
        return cls(saved.sigma)
