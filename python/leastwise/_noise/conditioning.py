"""Whether a covariance matrix is singular. Rounding decides if Cholesky's method notices, so its eigenvalues judge."""

from __future__ import annotations

import math

import numpy as np

from .._errors import InputError, listed
from .._protocol import Floats, Indices
from .._symmetry import last_place

_EPSILON = float(np.finfo(np.float64).eps)
#: Below this ratio of its eigenvalues, the weights of a matrix have fewer than four digits.
_NEARLY_SINGULAR = 1e-12
#: Entries with fewer digits than this gives, such as a correlation of 0.999, are taken to be exact.
_COARSEST_ROUNDING = 1e-3
#: A matrix is far from singular if the sizes in each row of its correlations add up to less than this.
_DOMINANT = 1.9
#: So many entries are enough to tell how many digits were kept.
_SAMPLE = 8


def _correlations(matrix: Floats) -> Floats:
    scale = np.sqrt(abs(np.diagonal(matrix)))
    scale[scale == 0] = 1
    with np.errstate(over="ignore", invalid="ignore"):
        result: Floats = matrix / scale[:, None]
        result /= scale
    return result


def _rounding(matrix: Floats) -> float:
    """The relative error of entries that were printed, or kept in single precision. Otherwise it is next to nothing."""
    sample = [each for each in (*matrix[-1, :_SAMPLE].tolist(), *np.diagonal(matrix)[:_SAMPLE].tolist()) if each]
    if len(set(sample)) < _SAMPLE:
        return 0.0
    printed = math.inf
    for entry in sample:
        printed = min(printed, last_place(entry) / abs(entry))
        if printed < _NEARLY_SINGULAR:
            break
    if printed > _COARSEST_ROUNDING:
        return 0.0
    with np.errstate(over="ignore"):
        is_single = np.array(sample, np.float32).tolist() == sample
    return max(10 * printed, float(np.finfo(np.float32).eps) * is_single)


def _redundant(null: Floats) -> list[int]:
    """A datum for each direction that has no variance, such that the rest are independent."""
    chosen = []
    for _ in range(null.shape[1]):
        lengths = np.linalg.norm(null, axis=1)
        row = int(np.flatnonzero(lengths >= 0.9 * lengths.max())[-1])
        direction = null[row] / lengths[row]
        null = null - np.outer(null @ direction, direction)
        chosen.append(row)
    return sorted(chosen)


def _describe(correlations: Floats, rank: int, rows: Indices | None) -> str:
    size = len(correlations)
    which = f"{size - rank} of them"
    if size - rank <= 12:
        spare = _redundant(np.linalg.eigh(correlations)[1][:, : size - rank])
        which = f"datum {listed(spare if rows is None else rows[spare].tolist(), 12)}, or others like it"
    return (
        f"its rank is {rank}, for {size} data. If some data follow from the rest, as when they are normalised to their "
        f"sum, mask {which}. If the matrix was estimated from repeats, it needs many more of them than data; or fit "
        "each repeat with fit_many, and take the errors from the scatter of the results."
    )


def singularity(matrix: Floats, rows: Indices | None) -> str | None:
    """The rank and the remedy, if the matrix is singular and has no eigenvalue that is truly negative."""
    correlations = _correlations(matrix)
    if not np.isfinite(correlations).all():
        return None
    eigenvalues = np.linalg.eigvalsh(correlations)
    floor = max(_NEARLY_SINGULAR * eigenvalues[-1], _rounding(matrix) * len(matrix) ** 0.5)
    return _describe(correlations, int((eigenvalues > floor).sum()), rows) if abs(eigenvalues[0]) <= floor else None


def judge_conditioning(name: str, matrix: Floats, rows: Indices | None) -> list[str]:
    """Refuse a matrix that is singular to the precision of doubles, and give a caution about one that is nearly so."""
    correlations, size = _correlations(matrix), len(matrix)
    # No eigenvalue is further from 1 than the correlations of some row add up to (Gershgorin).
    largest = float(abs(correlations).sum(axis=1).max())
    if not _DOMINANT < largest < np.inf:
        return []
    rounding = _rounding(matrix) * size**0.5
    nearly = max(_NEARLY_SINGULAR, size * _EPSILON)
    correlations.flat[:: size + 1] -= max(nearly * largest, rounding)
    try:
        # This succeeds if every eigenvalue is above the shift, and costs a fraction of finding them.
        np.linalg.cholesky(correlations.T)
        return []
    except np.linalg.LinAlgError:
        correlations = _correlations(matrix)
    eigenvalues = np.linalg.eigvalsh(correlations)
    floor = max(nearly * eigenvalues[-1], rounding)
    if abs(eigenvalues[0]) > floor:
        return []
    description = _describe(correlations, int((eigenvalues > floor).sum()), rows)
    if eigenvalues[0] <= size * _EPSILON * eigenvalues[-1]:
        raise InputError(f"{name} is singular: {description}")
    return [f"{name} is nearly singular, so its last digits may decide the fit. To that precision {description}"]
