"""Putting residuals beside their neighbours."""

from __future__ import annotations

import numpy as np

from .._protocol import Floats


def in_order(residuals: Floats, along: Floats) -> Floats:
    """Sorted by `along`. Those at one value of it have no order, and become one residual of the same variance."""
    if (along[1:] > along[:-1]).all():
        return residuals
    _, places, counts = np.unique(along, return_inverse=True, return_counts=True)
    return np.asarray(np.bincount(places, residuals) / np.sqrt(counts))
