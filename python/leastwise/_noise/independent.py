"""Independent Gaussian errors: of one size, or with a standard deviation for each reading."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._format.fields import write_numbers
from .._protocol import Floats
from .base import Noise
from .records import Saved, Written

if TYPE_CHECKING:
    from .._problem.solve import Solved

#: Weights from the counts bias a curve by about one count, which matters little above so many.
_SMALL_COUNT = 100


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

    def notes(self, solved: Solved) -> Iterator[str]:
        if _are_roots_of_small_counts(self.sigma, solved.problem.y):
            yield (
                "sigma is the root of the counts. A count that is low by chance then gets too much weight, so the "
                "curve comes out low by about one count. Pass noise=lw.Poisson() in place of sigma."
            )

    def write(self, solved: Solved) -> Written:
        return Written(sigma=write_numbers(self.sigma))

    @classmethod
    def read(cls, saved: Saved) -> Noise:
        assert saved.sigma is not None
        return cls(saved.sigma)


def _are_roots_of_small_counts(sigma: Floats, y: Floats) -> bool:
    """Whatever was done about the empty bins, such as adding 1 to every count."""
    if y.min() < 0 or (y % 1).any() or not np.ptp(sigma):
        return False
    counts, variances = y[y > 0], sigma[y > 0] ** 2
    if not len(counts) or np.quantile(counts, 0.25) > _SMALL_COUNT:
        return False
    return any(np.allclose(variances, counts + added, rtol=0.01, atol=0) for added in (0, 1))
