"""The error of a quantity that moves in steps, such as the place of a maximum on a grid. Its slope is 0, or useless.

Each entry of a quantity is a row here. The rows of one fit share its errors; those of a batch have their own.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._protocol import Flags, Floats

#: In standard errors. A smooth quantity changes over the first, and a step matters if it is within the second.
_TREAD, _NEAR = 1e-6, 3.0
#: What has no error at all is probed further, out to a million standard errors.
_FAR = _NEAR * 4.0 ** np.arange(1, 10)
#: The least move, as a share of the parameter's value: many times its rounding.
_LEAST_MOVE = 1e-13
#: A change below this share of the largest entry is not a step, but the tail of something smooth.
_LEAST_STEP = 1e-9
#: With their mirror images, they give a standard deviation to a few percent.
_DRAWS = 128
#: The standard deviation of a rounding error, in steps.
_ROUNDING = 1 / math.sqrt(12)

COARSE = (
    "The quantity moves in steps that are wider than its error, as a value read off a grid does. Its standard error "
    "allows for the size of a step, and is only rough. Use a finer grid, or interpolate."
)


class Steps(NamedTuple):
    """`stderr` and `root`, as an `Estimate` has them, hold only for the rows that are `found`."""

    found: Flags
    stderr: Floats
    root: Floats
    are_coarse: bool


class Neighbourhood(NamedTuple):
    """A quantity around the fitted values. The other arrays have a row for each of its own, or one for all."""

    #: The quantity, given the parameters' moves.
    moved: Callable[[Floats], Floats]
    central: Floats
    values: Floats
    stderr: Floats

    def _change(self, index: int, distance: float) -> Floats:
        """For a move of one parameter by so many standard errors. NaN counts as none."""
        value, stderr = abs(self.values[:, index]), self.stderr[:, index]
        unit = np.where(np.isfinite(stderr), stderr, np.where(value > 0, value, 1) / _NEAR)
        moves = np.zeros(self.values.shape)
        moves[:, index] = np.copysign(np.maximum(abs(distance) * unit, _LEAST_MOVE * value), distance) * (stderr > 0)
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(abs(self.moved(moves) - self.central), posinf=0)

    def _nearest_step(self, index: int, has_no_error: Flags) -> Floats:
        """The change at the first step along one parameter, or 0 if it is smooth there or does not change."""
        step = np.zeros(len(self.central))
        if not self.stderr[:, index].any():
            return step
        flat = self._change(index, _TREAD) == 0
        if flat.any():
            flat &= self._change(index, -_TREAD) == 0
        size = abs(self.central)
        least = _LEAST_STEP * (size if len(self.values) > 1 else size[np.isfinite(size)].max(initial=0))
        for side in (1, -1):
            sought = flat & (step == 0)
            for distance in (_NEAR, *_FAR):
                if not sought.any():
                    break
                change = self._change(index, side * distance)
                if (reached := sought & (change > least)).any():
                    # Beyond a step the quantity is flat again. Beyond a kink it is not.
                    is_step = reached & (self._change(index, side * distance * (1 + _TREAD)) == change)
                    step = np.where(is_step, change, step)
                sought &= ~reached & has_no_error
        return step

    def steps(self, linear_stderr: Floats, factors: Callable[[], Floats]) -> Steps | None:
        """None if no row moves in steps. `factors` gives each F, with FFᵀ the covariance of the parameters."""
        sizes = np.stack([self._nearest_step(j, linear_stderr == 0) for j in range(self.values.shape[1])], axis=1)
        found = sizes.any(axis=1) & np.isfinite(self.central) & ~np.isinf(linear_stderr)
        if not found.any():
            return None
        scatter, root, smallest = self._sampled(np.nan_to_num(factors(), posinf=0, neginf=0))
        nearest = np.where(found, np.where(sizes > 0, sizes, np.inf).min(axis=1), 0)
        # Where the draws are seldom off the central tread, they cannot show how far the truth may be from it.
        step = np.where(np.isfinite(smallest), smallest, nearest)
        coarse = (scatter < step) | ~np.isfinite(smallest)
        stderr = np.where(coarse, np.hypot(scatter, _ROUNDING * step), scatter)
        root[~root.any(axis=1), :1] = 1
        root *= (stderr / np.linalg.norm(root, axis=1))[:, None]
        stderr[((sizes > 0) & np.isinf(self.stderr)).any(axis=1)] = np.inf
        return Steps(found, stderr, root, bool((coarse & found).any()))

    def _sampled(self, factors: Floats) -> tuple[Floats, Floats, Floats]:
        """Over draws of the parameters: the standard deviation, the regression on the draws, and the least change."""
        rank = factors.shape[-1]
        count = max(_DRAWS, 2 * rank)
        # Orthogonal draws are exact for whatever is linear.
        half = np.linalg.qr(np.random.default_rng(0).normal(size=(count, rank)))[0] * math.sqrt(count)
        mean, square = np.zeros((2, len(self.central)))
        root = np.zeros((len(self.central), max(rank, 1)))
        smallest = np.full(len(self.central), np.inf)
        for draw in np.concatenate([half, -half]):
            with np.errstate(invalid="ignore"):
                change = np.nan_to_num(self.moved(factors @ draw) - self.central, posinf=0, neginf=0)
            mean += change / (2 * count)
            square += change**2 / (2 * count)
            root[:, :rank] += np.outer(change, draw)
            smallest = np.where(change != 0, np.minimum(smallest, abs(change)), smallest)
        return np.sqrt(np.maximum(square - mean**2, 0)), root, smallest
