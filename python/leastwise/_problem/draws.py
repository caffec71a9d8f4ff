"""Random errors for a problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import InputError
from .._noise.covariance import draw_correlated
from .._protocol import Floats
from .problem import Problem


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number that is not negative, or a numpy Generator, not {seed!r:.60}."
        ) from None


def draw_errors(problem: Problem, variances: Floats | None, rng: np.random.Generator, sets: int) -> Floats:
    """Gaussian errors under a problem's noise model, a row for each set. With none, they have unit variance."""
    if problem.noise is not None:
        return problem.noise.draw(variances, rng, sets)
    if problem.covariance is not None:
        return draw_correlated(problem.covariance.matrix, rng, sets)
    return rng.standard_normal((sets, len(problem.y))) * (1.0 if problem.sigma is None else problem.sigma)
