"""Plots of results, drawn with matplotlib.

Each takes a result and, optionally, the axes to draw on. It returns the figure, to show, save or change. A result's own
`plot()` draws the one that suits it.
"""

from ._correlation import correlation
from ._curves import fit, residuals
from ._groups import local, maps
from ._intervals import average, budget
from ._rounding import rounding
from ._series import deviates, tilt_shift

__all__ = [
    "average",
    "budget",
    "correlation",
    "deviates",
    "fit",
    "local",
    "maps",
    "residuals",
    "rounding",
    "tilt_shift",
]
