"""The generator of random numbers for a caller's seed."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import InputError


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number that is not negative, or a numpy Generator, not {seed!r:.60}."
        ) from None
