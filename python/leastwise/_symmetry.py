"""The one rule for when a covariance or correlation matrix counts as symmetric."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ._protocol import Floats

#: Differences below this, as correlations, are those of arithmetic.
_NEGLIGIBLE = 1e-6
#: A last digit that is coarser than this, as a correlation, is no excuse for a difference.
_COARSEST_DIGIT = 0.01


class Asymmetry(NamedTuple):
    """An entry above the diagonal that is not its mirror image."""

    row: int
    column: int
    #: Whether one whole triangle holds only zeros.
    is_half: bool


def last_place(value: float) -> float:
    """One unit in the last digit that it takes to print this number, to at most 13 significant digits."""
    digits, exponent = f"{value:.12e}".split("e")
    return 10.0 ** (int(exponent) - len(digits.split(".")[1].rstrip("0")))


def with_both_triangles(matrix: Floats) -> Floats:
    """A triangle that is wholly missing is the mirror image of the other."""
    if len(matrix) < 2 or not (np.isnan(matrix[0, 1]) or np.isnan(matrix[1, 0])):
        return matrix
    upper = np.triu(np.ones(matrix.shape, bool), 1)
    for triangle in (upper, upper.T):
        if np.isnan(matrix[triangle]).all():
            return np.where(triangle, matrix.T, matrix)
    return matrix


def symmetrised(matrix: Floats) -> Floats | Asymmetry:
    """The mean of a finite matrix and its transpose, which may differ only by rounding in the last printed digit."""
    if np.array_equal(matrix, matrix.T):
        return matrix
    scale = np.sqrt(abs(np.diagonal(matrix)))
    with np.errstate(over="ignore"):
        gaps, sizes = abs(matrix - matrix.T), np.outer(scale, scale)
    is_half = not (np.triu(matrix, 1).any() and np.tril(matrix, -1).any())
    for row, column in np.argwhere(np.triu(gaps > _NEGLIGIBLE * sizes)).tolist():
        places = [last_place(each) for each in (matrix[row, column], matrix[column, row]) if each]
        if is_half or gaps[row, column] > 1.001 * min(*places, _COARSEST_DIGIT * sizes[row, column]):
            return Asymmetry(row, column, is_half)
    return matrix / 2 + matrix.T / 2
