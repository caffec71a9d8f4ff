"""The curves of several models, and their averaged band."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.average import AveragedCurve
from .._reports import selection
from .._types import AxesLike
from . import _canvas as canvas
from ._points import scatter
from ._view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The last colour is the average's own.
_MODEL_COLOURS = canvas.COLOURS[:-1]
_MOST_CURVES = 40
#: So few points are shown as points, since a line between them would not be the model's.
_FEW_POINTS = 5


def _draw(axes: Axes, average: AveragedCurve, relative: bool) -> dict[str, Any]:
    """If `relative`, less the average. Returns the entries for the legend."""
    value, half = np.ravel(average.value), np.ravel(average.uncertainty_95)
    places = np.arange(len(value)) if average.x is None else np.ravel(average.x)
    order = np.argsort(places, kind="stable")
    origin = value if relative else 0.0
    curves = average.values.reshape(len(average.models), -1) - origin
    weights = average.weights.reshape(len(average.models), -1).mean(axis=1)
    is_line = average.x is not None and len(value) > _FEW_POINTS
    look: dict[str, Any] = {} if is_line else {"linestyle": "none", "marker": "_", "markersize": 12}
    is_named = len(average.models) <= len(_MODEL_COLOURS)
    entries: dict[str, Any] = {}
    shown = selection.most_important(weights, _MOST_CURVES)
    others = f"{len(shown)} models" + (f" of {len(weights)}" if len(shown) < len(weights) else "")
    for index in shown:
        colour = _MODEL_COLOURS[index] if is_named else canvas.GREY
        (line,) = axes.plot(places[order], curves[index, order], color=colour, linewidth=0.9, zorder=2.5, **look)
        entries[canvas.plain(average.models[index], 24) + " " * index if is_named else others] = line
    places, centre, half = places[order], (value - origin)[order], half[order]
    if not is_line:
        return entries | {"average, 95%": axes.errorbar(places, centre, half, fmt="o", color=canvas.RED, markersize=4)}
    band = axes.fill_between(places, centre - half, centre + half, color=canvas.RED, alpha=0.18, linewidth=0)
    (line,) = axes.plot(places, centre, color=canvas.RED, linewidth=1.6, zorder=3)
    return entries | {"average, 95%": (band, line)}


def averaged_curve(average: AveragedCurve, ax: AxesLike | None = None) -> Figure:
    """Beneath is the same less the average, where a narrow band can be seen. A single `ax` gets the upper panel."""
    figure = canvas.new_figure(ax, 5.4)
    panels = canvas.given_axes(ax, 1, 2) if figure is None else figure.subplots(2, sharex=True, height_ratios=(3, 2))
    entries = _draw(panels[0], average, relative=False)
    view = View(average.fits[0], None, None)
    has_variable = average.x is not None and view.against == "variable"
    if has_variable and len(view.models()) == 1:
        entries["data"] = scatter(panels[0], view.x, view.fit._solved.problem.y, color=canvas.NAVY, zorder=3.5)
    panels[0].set_ylabel("prediction")
    if len(panels) > 1:
        _draw(panels[1], average, relative=True)
        panels[1].set_ylabel("less the average")
    panels[-1].set_xlabel(canvas.plain(view.x_name) if has_variable else "point")
    canvas.legend_above(panels[0], list(entries.values()), list(entries))
    return canvas.figure_of(panels[0])
