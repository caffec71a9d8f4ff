"""The correlation matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError
from .._reports.global_tables import listed_parameters
from .._results.fit import Fit
from .._results.marginal import marginal
from .._types import AxesLike
from . import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_NUMBERS = 12
MOST_NAMES = 70


def correlation(fit: Fit, ax: AxesLike | None = None) -> Figure:
    """The correlations of the free parameters, or of a global fit's shared ones. Undetermined ones are grey."""
    if (places := listed_parameters(canvas.expect(fit, Fit, "a result of lw.fit"))) is not None:
        fit = marginal(fit, places)
    fixed = set(fit.fixed)
    free = [index for index, name in enumerate(fit.names) if name not in fixed and name not in fit.tied]
    if not free:
        raise InputError("Every parameter of this fit is fixed, so there are no correlations to plot.")
    matrix, size = fit.correlation[np.ix_(free, free)], len(free)
    side = float(np.interp(size, [2, MOST_NUMBERS, MOST_NAMES], [2.8, 5.8, 8]))
    axes = canvas.one_axes(ax, side, side + 1.1)
    colours = canvas.require_matplotlib().colormaps["RdBu_r"].with_extremes(bad="#bbbbbb")
    image = axes.imshow(matrix, cmap=colours, vmin=-1, vmax=1, interpolation="nearest")
    axes.figure.colorbar(image, axes.inset_axes((1.04, 0, 0.04, 1)), label="correlation", ticks=[-1, -0.5, 0, 0.5, 1])
    ticks = np.arange(0, size, -(-size // MOST_NAMES))
    names = [canvas.plain(fit.names[free[tick]], 20) for tick in ticks]
    points = float(np.interp(len(ticks), [20, MOST_NAMES], [10, 6.5]))
    upright = size * max(map(len, names)) > 8 * side
    axes.set_xticks(ticks, names, rotation=90 * upright, fontsize=points)
    axes.set_yticks(ticks, names, fontsize=points)
    axes.tick_params(length=0)
    axes.grid(False)
    for (row, column), value in np.ndenumerate(matrix) if size <= MOST_NUMBERS else ():
        if row != column and np.isfinite(value):
            text = f"{value:z.{3 if abs(value) >= 0.995 else 2}f}".replace("-", "−")
            colour = "white" if abs(value) > 0.6 else "black"
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=9 if size <= 7 else 7)
    return canvas.figure_of(axes)
