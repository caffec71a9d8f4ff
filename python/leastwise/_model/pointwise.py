"""Whether a model that was fitted at one x can be trusted at another."""

from __future__ import annotations

import numpy as np

from .. import _core
from .._errors import InputError, MissingFunction
from .._protocol import Floats, Indices, Part
from .binding import Piece
from .dependence import SOLVER_NOISE, slack, subsets
from .fingerprint import agree, check_unchanged

#: An integrator's steps follow the ends of its interval. At scipy's default tolerance of 1e-3 a step, its values then
#: move by up to this share of their range.
_LOOSE_SOLVER_NOISE = 2e-2
#: A difference is no noise if a change of the parameters accounts for all but this share of it.
_UNEXPLAINED = 0.03


def check_pointwise(piece: Piece, values: Floats, y: Floats, purpose: str) -> float:
    """Refuse a function whose value at a point depends on which other points there are, or that has changed.

    Returns by how much its values move with the ends of x, if that is the noise of an integrator.
    """
    if piece.pointwise:
        return 0.0
    description = piece.model.description
    whole = piece.model._callbacks(piece.variables).values(values).copy()
    if piece.fingerprint:
        piece.fingerprint.check(description)
    elif piece.graph is not None:
        check_unchanged(description, whole, piece.at(values), y)
    allowed = slack(whole, SOLVER_NOISE if piece.graph is None else 0)

    def difference(rows: Indices) -> Floats:
        """Zeros if it is within what is allowed."""
        try:
            part = piece.model._callbacks(piece.variables.take(rows)).values(values)
        except MissingFunction:
            raise
        except Exception:
            return np.full(len(rows), np.inf)
        if agree(part, whole[rows], y[rows]) or np.allclose(part, whole[rows], 0, allowed, equal_nan=True):
            return np.zeros(len(rows))
        with np.errstate(invalid="ignore"):
            return part - whole[rows]

    noise = 0.0
    for rows in subsets(piece.variables):
        change = difference(rows)
        if not change.any():
            continue
        size = float(abs(change).max())
        is_noise = (
            piece.graph is None
            and size <= slack(whole, _LOOSE_SOLVER_NOISE)
            and not difference(_with_ends(rows, len(whole))).any()
            and not _is_change_of_parameters(piece, values, rows, change)
        )
        if not is_noise:
            raise InputError(
                f"{purpose} is not possible: the value of {description} at a point depends on the other points, or "
                "on arrays outside x. Compute such things as x.mean() outside the model, and pass every array "
                "through x."
            )
        noise = max(noise, size)
    return noise


def _with_ends(rows: Indices, count: int) -> Indices:
    """An integrator takes the same steps again if it is given its first interval and its end."""
    return np.union1d(rows, [0, min(1, count - 1), count - 1])


def _is_change_of_parameters(piece: Piece, values: Floats, rows: Indices, change: Floats) -> bool:
    """A weak term in x/x.max() or x - x[0] also follows only the ends of x, but it mimics other values."""
    if len(rows) <= 2 * len(values):
        return False
    part = Part(piece.model._callbacks(piece.variables))
    table = _core.evaluate([part], piece.variables.count, values, range(len(values)), None, None)
    slopes = np.nan_to_num(table[:-1, rows].T, posinf=0, neginf=0)
    lengths = np.linalg.norm(slopes, axis=0)
    slopes /= np.where(lengths > 0, lengths, 1)
    unexplained = change - slopes @ np.linalg.lstsq(slopes, change, rcond=None)[0]
    return bool(np.linalg.norm(unexplained) < _UNEXPLAINED * np.linalg.norm(change))
