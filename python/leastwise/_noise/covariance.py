"""Covariance matrices: making one, reading one and checking one."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._alignment import Axis, aligned, aligned_matrix, index_of
from .._arrays import as_array, check_dense, first, floats, number
from .._errors import InputError, suggest, warn
from .._model.variables import Column
from .._protocol import Floats, Indices
from .._symmetry import Asymmetry, symmetrised, with_both_triangles
from .._types import PairsLike
from .._units import is_dropped, unit_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


#: A correlation that is typed or rounded may be this far beyond 1.
_CORRELATION_ROUNDING = 1e-6


def _symmetric(name: str, matrix: Floats, rows: Indices | None) -> Floats:
    found = symmetrised(matrix)
    if not isinstance(found, Asymmetry):
        return found
    i, j = found.row, found.column
    one, other = matrix[i, j], matrix[j, i]
    i, j = (i, j) if rows is None else rows[[i, j]]
    advice = "Correct whichever is wrong."
    if found.is_half:
        advice = "One triangle is all zeros. If only half of a matrix m was given, pass m + m.T - np.diag(np.diag(m))."
    raise InputError(
        f"{name} is not symmetric: {name}[{i}, {j}] is {one:.6g} but {name}[{j}, {i}] is {other:.6g}. {advice}"
    )


def read_covariance(name: str, value: Any, count: int, beside: str = "y") -> tuple[Floats, Column]:
    """The matrix, and its diagonal, where a NaN marks a missing datum."""
    value = as_array(name, value)
    if value.shape != (count, count):
        advice = ""
        if value.ndim < 2 and name == "cov":
            advice = " Pass standard deviations as sigma, with absolute=True; or variances as cov=np.diag(variances)."
        raise InputError(
            f"{name} has shape {value.shape} but {beside} has {count} entries; it must be {count} × {count}.{advice}"
        )
    check_dense(name, count, count)
    matrix, masked = floats(name, value)
    return with_both_triangles(matrix), Column(
        f"the diagonal of {name}", np.diagonal(matrix).copy(), None if masked is None else np.diagonal(masked)
    )


def take_symmetric(name: str, matrix: Floats, rows: Indices | None) -> Floats:
    """The finite, symmetric matrix of some rows."""
    matrix = matrix if rows is None else matrix[np.ix_(rows, rows)]
    if not _core.all_finite(matrix):
        i, j = first(~np.isfinite(matrix)) if rows is None else rows[list(first(~np.isfinite(matrix)))]
        raise InputError(f"{name}[{i}, {j}] is not finite.")
    return np.ascontiguousarray(_symmetric(name, matrix, rows))


def not_positive_definite(name: str, datum: int, singular: str | None) -> str:
    """`singular` has the rank and the remedy, if that is the fault."""
    advice = f"It is singular: {singular}" if singular else "Check its correlations."
    return (
        f"{name} is not positive definite: it fails at datum {datum}, whose variance is not positive or is wholly "
        f"accounted for by its covariances with the data before it. {advice}"
    )


def root_for_drawing(matrix: Floats) -> Floats:
    """L, with LLᵀ the covariance."""
    try:
        return np.asarray(np.linalg.cholesky(matrix), np.float64)
    except np.linalg.LinAlgError:
        raise InputError("The covariance matrix is not positive definite, so no errors can be drawn from it.") from None


def correlation_of(matrix: Floats) -> Floats:
    """The correlation matrix of a covariance. A variable with no variance is correlated with itself alone."""
    scale = np.sqrt(np.diagonal(matrix))
    with np.errstate(invalid="ignore", divide="ignore"):
        result: Floats = np.clip(matrix / scale[:, None] / scale, -1, 1)
    result[scale == 0] = result[:, scale == 0] = 0
    np.fill_diagonal(result, 1)
    return result


def covariance(
    sigma: ArrayLike,
    correlation: ArrayLike | None = None,
    *,
    pairs: PairsLike | None = None,
    labels: Iterable[Hashable] | None = None,
) -> Floats:
    """A covariance matrix from standard deviations and their correlations.

    Give either the full `correlation` matrix, or the `pairs` that are correlated, as `(i, j, r)` or as a mapping from
    `(i, j)` to r. With `labels`, one for each datum, i and j are labels; otherwise they count from 0.
    A NaN in `sigma` marks a missing datum, which a fit with `missing="drop"` leaves out.
    The matrix is in the order of `labels`, or else of `sigma`. A Series or a DataFrame is put in that order.
    """
    cautions: list[str] = []
    correlation = aligned_matrix("correlation", correlation, Axis("sigma", index_of(sigma)), cautions)
    if is_dropped(unit := unit_of(sigma)):
        cautions.append(f"sigma is in {unit}, but the matrix is bare numbers. Pass bare numbers in the unit of y.")
    if labels is not None:
        labels = list(labels)
        sigma = aligned("sigma", sigma, [Axis("labels", labels)], [])
    warn(*cautions)
    deviations = floats("sigma", sigma)[0]
    if deviations.ndim != 1:
        raise InputError(f"sigma has shape {deviations.shape}; it must be one-dimensional.")
    count = len(deviations)
    check_dense("The covariance matrix", count, count)
    if (wrong := (deviations < 0) | np.isinf(deviations)).any():
        (i,) = first(wrong)
        raise InputError(f"sigma[{i}] is {deviations[i]:g}; a standard deviation cannot be negative or infinite.")
    if correlation is not None and (pairs is not None or labels is not None):
        raise InputError("Give either correlation, or pairs with their labels, not both.")
    if correlation is None:
        matrix = _from_pairs(pairs, range(count) if labels is None else list(labels), count)
    else:
        matrix = take_symmetric("correlation", read_covariance("correlation", correlation, count, "sigma")[0], None)
        off_the_diagonal = abs(matrix) > 1 + _CORRELATION_ROUNDING
        on_the_diagonal = np.eye(count, dtype=bool) & (abs(matrix - 1) > _CORRELATION_ROUNDING) & (deviations > 0)
        wrong = off_the_diagonal | on_the_diagonal
        if wrong.any():
            i, j = first(wrong)
            raise InputError(
                f"correlation[{i}, {j}] is {matrix[i, j]:g}; it must be {'1' if i == j else 'from -1 to 1'}."
            )
    return matrix * np.outer(deviations, deviations)


def _triples(pairs: Any) -> Iterator[Any]:
    if isinstance(pairs, Mapping):
        pairs = [(*pair, r) if isinstance(pair, tuple) else (pair, r) for pair, r in pairs.items()]
    elif hasattr(pairs, "itertuples"):
        pairs = pairs.itertuples(index=False)
    for entry in () if pairs is None else pairs if np.iterable(pairs) else [pairs]:
        triple = tuple(entry) if np.iterable(entry) and not isinstance(entry, str) else ()
        if len(triple) != 3 or not all(isinstance(each, Hashable) for each in triple[:2]):
            raise InputError(f"Each of pairs must be (i, j, r), not {entry!r:.60}.")
        yield triple


def _from_pairs(pairs: Any, labels: Sequence[Any], count: int) -> Floats:
    places = {label: index for index, label in enumerate(labels)}
    if len(places) != count or len(labels) != count:
        raise InputError(f"labels must be {count} distinct names, one for each datum.")
    matrix, seen = np.eye(count), set[tuple[int, int]]()
    for one, other, r in _triples(pairs):
        for label in {one, other} - places.keys():
            raise InputError(f"pairs names {label!r}, which is not a datum. {suggest(label, places)}")
        i, j = sorted((places[one], places[other]))
        r = number(f"The correlation of {one!r} and {other!r}", r)
        if i == j or abs(r) > 1 or ((i, j) in seen and matrix[i, j] != r):
            raise InputError(
                f"pairs has ({one!r}, {other!r}, {r}); each pair needs two different data and one r from -1 to 1."
            )
        seen.add((i, j))
        matrix[i, j] = matrix[j, i] = r
    return matrix
