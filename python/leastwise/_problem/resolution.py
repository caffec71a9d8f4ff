"""Problems that doubles cannot resolve, and the remedy for each."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import LARGEST_EXACT
from .._model.binding import Binding
from .._model.linear import Design
from .._model.variables import Column
from .._protocol import Floats, Solution

_EPSILON = float(np.finfo(np.float64).eps)
#: Rounding matters once it is this share of a standard deviation.
_NOTICEABLE = 0.1
#: A linear fit is refined in higher precision, so rounding harms only its predictions, once it is this many.
_SWAMPING = 3
#: A variable is far from its origin at this many times its range. At the second, that alone explains a lost rank.
_FAR, _VERY_FAR = 10, 1e4
#: Terms cancel if they are this many times their sum.
_CANCELLATION = 1e6
#: Singular values of the scaled Jacobian above this are beyond doubt.
_CLEARLY_DETERMINED = 1e-9


def rounded_on_reading(name: str, given: Any) -> list[str]:
    """A caution about integers, such as times in nanoseconds, whose differences doubles do not keep."""
    if getattr(getattr(given, "dtype", None), "kind", "") not in ("i", "u") and type(given) is not list:
        return []
    if type(given) is list and not (given and type(given[0]) is int and abs(given[0]) > LARGEST_EXACT):
        return []
    if np.ndim(given) != 1 or (values := np.asarray(given)).dtype.kind not in "iu" or not len(values):
        return []
    low, high = int(values.min()), int(values.max())
    spacing = float(np.spacing(float(max(-low, high))))
    if spacing <= 1 or low == high or spacing < 1e-3 * (high - low) / len(values):
        return []
    return [
        f"{name} holds integers that doubles round to multiples of {spacing:g}, which blurs their differences. "
        f"Subtract an origin, such as {low}, while they are still integers."
    ]


def finer_than_doubles(name: str, values: Floats, deviations: Floats) -> list[str]:
    """A caution about standard deviations that the rounding of their data would swamp. Zero means exact."""
    # These are the quickest of numpy's reductions.
    largest = max(values.item(values.argmax()), -values.item(values.argmin()))
    if _EPSILON * largest < _NOTICEABLE * deviations.item(deviations.argmin()):
        return []
    lost = (_EPSILON * abs(values) > _NOTICEABLE * deviations) & (deviations > 0)
    # No measurement is this fine. Among ordinary data, such a point is one that the curve is meant to pass through.
    pinned = _EPSILON**2 * abs(values) > deviations
    if not lost.all():
        lost &= ~pinned
    if not lost.any():
        return []
    value, deviation = values[lost][0], deviations[lost][0]
    return [
        f"{name} has the value {value:.17g} with a standard deviation of {deviation:.3g}, but doubles of that size are "
        f"{np.spacing(abs(value)):.2g} apart, so rounding distorts chi-squared and the errors. Subtract a reference "
        "value before the data become doubles, as with decimal.Decimal, and fit the differences."
    ]


def is_far(values: Floats, times: float = _FAR) -> bool:
    """Whether a variable lies many `times` its range from zero."""
    if not len(values) or abs(values.item(0)) <= times * abs(values.item(-1) - values.item(0)):
        return False
    low, high = values.item(values.argmin()), values.item(values.argmax())
    return 0 < times * (high - low) < abs(low)


def far_variables(binding: Binding) -> Iterator[tuple[Any, Column]]:
    for piece in binding.pieces:
        for key, column in piece.variables.columns.items():
            if is_far(column.values):
                yield key, column


def _rank_about_its_middle(binding: Binding, solution: Solution, key: Any, values: Floats) -> int:
    """The rank that the fit would have with a variable measured from the middle of its range."""
    moved = binding.model._bind(binding.variables.replace({key: values - values.mean()})).tied(binding.ties)
    slopes = moved.evaluate(solution.values, solution.free)[:-1]
    if not np.isfinite(slopes).all():
        return 0
    sizes = abs(slopes).max(axis=1, keepdims=True)
    return int(np.linalg.matrix_rank(slopes / np.where(sizes > 0, sizes, 1), _CLEARLY_DETERMINED))


def _is_lost_in_rounding(solution: Solution, y: Floats, sigma: Floats | None) -> bool:
    """Whether the terms of the model cancel so far that their rounding shows beside the residuals."""
    with np.errstate(all="ignore"):
        terms = float(abs(solution.values[solution.free]) @ solution.norms)
        if not _EPSILON * terms > (_SWAMPING if solution.linear else _NOTICEABLE) * solution.chi2**0.5:
            return False
        return bool(terms > _CANCELLATION * np.linalg.norm(y if sigma is None else y / sigma))


def may_suffer(solution: Solution, y: Floats, sigma: Floats | None) -> bool:
    """Whether a fit shows any of the signs of a variable that is too far from zero."""
    if solution.rank < len(solution.free) or not solution.status.converged:
        return True
    return solution.dof > 0 and _is_lost_in_rounding(solution, y, sigma)


def far_from_origin(binding: Binding, solution: Solution, y: Floats, sigma: Floats | None) -> list[str]:
    """A caution about a fit that suffers because a variable is far from zero, as a Julian date is."""
    for key, (name, values, _) in far_variables(binding):
        if not may_suffer(solution, y, sigma):
            break
        piece = binding.pieces[0]
        if solution.rank == len(solution.free) and solution.status.converged:
            suffers = True
        elif piece.pointwise and piece.rows is None and not isinstance(piece.variables, Design):
            suffers = _rank_about_its_middle(binding, solution, key, values) > solution.rank
        else:
            suffers = is_far(values, _VERY_FAR) and bool(solution.norms.all())
        if not suffers:
            continue
        origin = round(float(values.mean()), -int(np.floor(np.log10(np.ptp(values)))))
        remedy = f"Write the model in its distance from {origin!r}, as polynomial(n, origin={origin!r}) does."
        if isinstance(piece.variables, Design):
            remedy = "Build the design from variables that are measured from an origin among the data."
        return [
            f"{name} lies {abs(origin) / np.ptp(values):.2g} times its range from zero, where doubles cannot tell the "
            f"model's terms apart, so the fit is not to be trusted. {remedy}"
        ]
    return []
