"""The deviates of series (Rudnyi, section 4.2)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis import deviates as results
from .._protocol import Floats
from .._reports import selection
from .._results.fit import Fit
from .._results.noise import SeriesResult
from .._types import AxesLike
from . import _canvas as canvas
from ._points import scatter

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SERIES = 40
#: Of more series than MOST_SERIES, this many are named in the plot of tilt against shift.
FEW_NAMES = 12
_FONT_SIZE = 8
#: The characters that fit along the bottom before the names must stand upright.
_CHARACTERS_ACROSS = 70
#: In points: the gaps that are tried between a mark and its name, and the distance within which marks crowd.
_GAPS = (4.0, 9, 15, 22, 30, 40, 52, 66)
_CROWDED = 30
#: A name outside the axes is worse than any overlap.
_OUTSIDE_PENALTY = 1e6


def _read(result: Any) -> results.Deviates:
    result = result.fit if isinstance(result, SeriesResult) else result
    if isinstance(result, Fit):
        return results.deviates(result)
    return canvas.expect(result, results.Deviates, "a fit with a Series, or a result of lw.deviates")


def deviates(result: Fit | SeriesResult | results.Deviates, ax: AxesLike | None = None) -> Figure:
    """The residuals of each series side by side, each with the line of its apparent shift and tilt.

    In each series' strip, the tilt's variable runs from left to right. Of over 40 series, the 40 that deviate most are
    shown. `result` is a fit with a `Series`, or `lw.deviates(fit, labels)` for any other fit.
    """
    found = _read(result)
    series, size = found._series, len(found.labels)
    shown, codes = selection.most_important(selection.of_deviates(found), MOST_SERIES), series.labels.codes
    axes = canvas.one_axes(ax, 4.2, float(np.interp(len(shown), [12, MOST_SERIES], [canvas.WIDTH, 10])))
    rows = np.flatnonzero(np.isin(codes, shown))
    strips = np.searchsorted(shown, codes[rows])
    places, lines = np.zeros(len(rows)), []
    for strip, index in enumerate(shown):
        own = strips == strip
        along, tilt = series.centred[rows[own]], np.nan_to_num(found.tilt[index])
        ends = np.array([along.min(), along.max()])
        # With nothing to tilt along, the points keep the order of their rows.
        spread = (along - ends[0]) / np.ptp(ends) if np.ptp(ends) else (np.arange(len(along)) + 0.5) / len(along)
        places[own] = strip + 0.8 * (spread - 0.5)
        lines += axes.plot([strip - 0.4, strip + 0.4], found.shift[index] + tilt * ends, color=canvas.RED, zorder=3)
        if strip % 2:
            axes.axvspan(strip - 0.5, strip + 0.5, color=canvas.GREY, alpha=0.1, linewidth=0, zorder=0)
    points = scatter(axes, places, found.fit._residuals[rows])
    canvas.zero_line(axes)
    names = [canvas.plain(found.labels[index], 20) for index in shown]
    upright = len(names) * (max(map(len, names)) + 1) > _CHARACTERS_ACROSS
    axes.set_xticks(range(len(shown)), names, rotation=90 * upright, fontsize="small" if upright else None)
    axes.set_xlim(-0.5, len(shown) - 0.5)
    axes.set_xlabel("series" if len(shown) == size else f"series (the {len(shown)} that deviate most, of {size})")
    axes.set_ylabel("residual")
    tilted = not np.isnan(found.tilt).all()
    canvas.legend_above(axes, [points, lines[0]], ["residuals", "apparent shift" + " and tilt" * tilted])
    return canvas.figure_of(axes)


def _name_points(ax: Axes, names: Sequence[str], x: Floats, y: Floats) -> None:
    """Put each name in the nearest free place, with a line to its point if that is far off."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    canvas.figure_of(ax).draw_without_rendering()
    font = FontProperties(size=_FONT_SIZE)
    to_points = 72 / canvas.figure_of(ax).dpi
    centres, frame = ax.transData.transform(np.column_stack([x, y])) * to_points, ax.bbox.get_points() * to_points
    # Each box is its centre and half its size.
    boxes = np.column_stack([centres, np.full((len(centres), 2), 3.0)])
    angles = np.pi / 8 * np.array([0, 8, 4, 12, 2, 6, 14, 10, 1, 7, 15, 9, 3, 5, 13, 11])
    gaps = np.repeat(_GAPS, len(angles))
    directions = np.tile(np.column_stack([np.cos(angles), np.sin(angles)]), (len(gaps) // len(angles), 1))
    crowding = (np.linalg.norm(centres[:, None] - centres, axis=2) < _CROWDED).sum(axis=1)
    for index in np.argsort(-crowding, kind="stable"):
        half = (
            np.array([text_to_path.get_text_width_height_descent(names[index], font, False)[0] + 2, _FONT_SIZE + 1]) / 2
        )
        offsets = directions * gaps[:, None] + np.clip(2 * directions, -1, 1) * half
        tried = centres[index] + offsets
        overlaps = np.maximum(boxes[:, 2:] + half - abs(tried[:, None] - boxes[:, :2]), 0).prod(axis=2).sum(axis=1)
        outside = ((tried - half < frame[0]) | (tried + half > frame[1])).any(axis=1)
        best = np.argmin(overlaps + _OUTSIDE_PENALTY * outside)
        boxes = np.vstack([boxes, [*tried[best], *half]])
        line = {"arrowstyle": "-", "color": canvas.GREY, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2}
        ax.annotate(
            names[index],
            (x[index], y[index]),
            tuple(offsets[best]),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=_FONT_SIZE,
            arrowprops=line if gaps[best] > _GAPS[0] else None,
            bbox={"pad": 0, "facecolor": "none", "edgecolor": "none"},
        ).set_in_layout(False)


def tilt_shift(result: Fit | SeriesResult | results.Deviates, ax: AxesLike | None = None) -> Figure:
    """Each series' apparent tilt against its apparent shift, marked by label, as in Rudnyi's Figure 6.

    The tilt is scaled to the units of the shift. A series that has no tilt is an open mark at zero. Of over 40 series,
    only the outermost are named.
    """
    found = _read(result)
    axes = canvas.one_axes(ax, 5.2)
    level = np.isnan(found.scaled_tilt)
    tilt = np.nan_to_num(found.scaled_tilt)
    size = len(found.labels)
    scatter(axes, found.shift[~level], tilt[~level])
    if level.any():
        marks = scatter(axes, found.shift[level], tilt[level], markerfacecolor="none", markeredgewidth=1)
        canvas.legend_above(axes, [marks], ["no tilt can be found"])
    canvas.zero_line(axes)
    axes.axvline(0, color=canvas.GREY, linewidth=0.8, zorder=1.5)
    axes.margins(0.08)
    if not tilt.any():
        axes.set_ylim(np.array([-1, 1]) * (abs(found.shift).max() or 1))
    axes.set(xlabel="apparent shift", ylabel="apparent tilt × rms spread of its variable")
    distances = np.hypot(*(each / (abs(each).max() or 1) for each in (found.shift, tilt)))
    named = selection.most_important(distances, size if size <= MOST_SERIES else FEW_NAMES)
    _name_points(axes, [canvas.plain(found.labels[index], 20) for index in named], found.shift[named], tilt[named])
    return canvas.figure_of(axes)
