"""Peelle's puzzle: a common error that is sized by the readings drags a fit below them all."""

from __future__ import annotations

import numpy as np

from .._protocol import Floats

#: A source is a share of the readings if that share varies by less than this, which allows for printed digits,
_SAME_SHARE = 0.02
#: and by less than this part of what its share of the curve does.
_CLOSER = 0.3


def _relative_spread(shares: Floats) -> float:
    return float(shares.std() / abs(shares.mean()))


def follows_the_readings(common: Floats, y: Floats, curve: Floats) -> bool:
    """Whether a common source has the noise of the readings in it, on the rows that it moves."""
    moved = (common != 0) & (y != 0) & (curve != 0)
    if moved.sum() < 2 or not np.ptp(common[moved]):
        return False
    with np.errstate(divide="ignore", invalid="ignore"):
        for sizes in (common[moved], abs(common[moved]) * np.sign(y[moved])):
            if _relative_spread(sizes / y[moved]) < min(_SAME_SHARE, _CLOSER * _relative_spread(sizes / curve[moved])):
                return True
    return False


def peelle_note(name: str) -> str:
    return (
        f"The common source {name!r} is proportional to the readings. A reading that is low by chance then has a "
        "smaller error, and the fit comes out too low (Peelle's puzzle). State each such source as a fraction, "
        "with fractional=True, and it is multiplied by the fitted curve."
    )
