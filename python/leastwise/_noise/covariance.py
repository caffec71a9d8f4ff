"""Known covariance matrices: making one, checking one, and factoring one."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .. import _core
from .._arrays import as_array, check_dense, first, floats, number
from .._errors import InputError, suggest
from .._frozen import Frozen
from .._model.variables import Column
from .._protocol import Floats, Indices


def _last_place(value: float) -> float:
    """One unit in the last digit that it takes to print this number, to at most 13 significant digits."""
    digits, exponent = f"{value:.12e}".split("e")
    return 10.0 ** (int(exponent) - len(digits.split(".")[1].rstrip("0")))


def symmetric(name: str, matrix: Floats, rows: Indices | None = None) -> Floats:
    """The mean of a matrix and its transpose, which may differ only by rounding in the last printed digit."""
    if np.array_equal(matrix, matrix.T):
        return matrix
    scale = np.sqrt(abs(np.diagonal(matrix)))
    gaps, sizes = abs(matrix - matrix.T), np.outer(scale, scale)
    for i, j in np.argwhere(np.triu(gaps > 1e-6 * sizes)):
        one, other = matrix[i, j], matrix[j, i]
        # A last digit that is coarser than a hundredth of a correlation is no excuse.
        unit = min(*(_last_place(each) for each in (one, other) if each), 0.01 * sizes[i, j])
        if gaps[i, j] > 1.001 * unit:
            i, j = (i, j) if rows is None else rows[[i, j]]
            raise InputError(
                f"{name} is not symmetric: {name}[{i}, {j}] is {one:.6g} but {name}[{j}, {i}] is {other:.6g}. "
                "Correct the entry, or average the matrix with its transpose."
            )
    return (matrix + matrix.T) / 2


def read_covariance(name: str, value: Any, count: int, beside: str = "y") -> tuple[Floats, Column]:
    """The matrix, and its diagonal, where a NaN marks a missing datum."""
    value = as_array(name, value)
    if value.shape != (count, count):
        advice = " Pass standard deviations as sigma." if value.ndim < 2 and name == "cov" else ""
        raise InputError(
            f"{name} has shape {value.shape} but {beside} has {count} entries; it must be {count} × {count}.{advice}"
        )
    check_dense(name, count, count)
    matrix, masked = floats(name, value)
    return matrix, Column(
        f"the diagonal of {name}", np.diagonal(matrix).copy(), None if masked is None else np.diagonal(masked)
    )


def take_symmetric(name: str, matrix: Floats, rows: Indices | None) -> Floats:
    """The finite, symmetric matrix of some rows."""
    matrix = matrix if rows is None else matrix[np.ix_(rows, rows)]
    if not _core.all_finite(matrix):
        i, j = first(~np.isfinite(matrix)) if rows is None else rows[list(first(~np.isfinite(matrix)))]
        raise InputError(f"{name}[{i}, {j}] is not finite.")
    return np.ascontiguousarray(symmetric(name, matrix, rows))


def not_positive_definite(name: str, datum: int) -> str:
    return (
        f"{name} is not positive definite: it fails at datum {datum}, whose variance is not positive or is wholly "
        "accounted for by its covariances with the data before it. Check its correlations."
    )


class KnownCovariance(Frozen):
    """A covariance matrix on the rows that are fitted."""

    matrix: Floats
    _transient = ("core",)

    def __init__(self, matrix: Floats, rows: Indices | None = None) -> None:
        self._set(matrix=take_symmetric("cov", matrix, rows))
        try:
            self.core  # noqa: B018  (factoring is the check)
        except InputError as error:
            (datum,) = error._fault[1]  # type: ignore[attr-defined]
            raise InputError(not_positive_definite("cov", datum if rows is None else rows[datum])) from None

    @cached_property
    def core(self) -> _core.Covariance:
        return _core.Covariance(self.matrix)


def draw_correlated(matrix: Floats, rng: np.random.Generator, sets: int) -> Floats:
    """Gaussian errors with this covariance, a row for each set."""
    try:
        return rng.standard_normal((sets, len(matrix))) @ np.linalg.cholesky(matrix).T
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
    sigma: Any, correlation: Any = None, *, pairs: Any = None, labels: Sequence[Any] | None = None
) -> Floats:
    """A covariance matrix from standard deviations and their correlations.

    Give either the full `correlation` matrix, or the `pairs` that are correlated, as `(i, j, r)` or as a mapping from
    `(i, j)` to r. With `labels`, one for each datum, i and j are labels; otherwise they count from 0.
    A NaN in `sigma` marks a missing datum, which a fit with `missing="drop"` leaves out.
    """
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
        wrong = (abs(matrix) > 1 + 1e-6) | (np.eye(count, dtype=bool) & (abs(matrix - 1) > 1e-6) & (deviations > 0))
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
        (i, j), r = sorted((places[one], places[other])), number(f"The correlation of {one!r} and {other!r}", r)
        if i == j or abs(r) > 1 or ((i, j) in seen and matrix[i, j] != r):
            raise InputError(
                f"pairs has ({one!r}, {other!r}, {r}); each pair needs two different data and one r from -1 to 1."
            )
        seen.add((i, j))
        matrix[i, j] = matrix[j, i] = r
    return matrix
