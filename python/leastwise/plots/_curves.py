"""A fit's data, curve, band and residuals."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.propagation import predict_rows
from .._errors import InputError
from .._model.linear import Design
from .._model.sparse import SparseDesign
from .._protocol import Floats, Indices
from .._results.estimate import Estimate
from .._results.fit import Fit
from .._types import AxesLike, ColumnLike
from . import _canvas as canvas
from ._points import MOST_BARS, MOST_VECTORS, scatter
from ._view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GRID = 200
#: Error bars that differ by more than this factor cannot be judged side by side.
_UNEVEN_SIGMA = 10
_LINES = ("-", "--", "-.", ":")


def _outline(view: View, rows: Indices) -> Indices:
    """Few of the rows, in the order of x, that still trace every peak and trough of the curve."""
    rows = rows[np.argsort(view.x[rows], kind="stable")]
    if len(rows) <= 2 * _GRID:
        return rows
    kept = []
    for part in np.array_split(rows, _GRID // 2):
        kept.append(part[np.unique([0, view.calculated[part].argmin(), view.calculated[part].argmax(), len(part) - 1])])
    return np.concatenate(kept)


def _curves(view: View, logarithmic: bool) -> Iterator[tuple[Any, Floats, Estimate]]:
    """Each model's label and curve: between the data too, if the model can be evaluated there."""
    at_data = None
    layout = view.fit._solved.problem.layout
    curves = [(label, *each) for label, rows in view.models() for each in view.by_response(rows)]
    for label, response, rows in curves:
        rows = _outline(view, rows)
        x = view.x[rows]
        binding = view.fit._solved.problem.binding
        has_bins = any(piece.variables.form == "bins" for piece in binding.pieces)
        if view.against == "variable" and not (has_bins or isinstance(binding.variables, Design | SparseDesign)):
            grid = np.union1d(x, (np.geomspace if logarithmic and x[0] > 0 else np.linspace)(x[0], x[-1], _GRID))
            try:
                curve = predict_rows(view.fit, grid, label)
                yield label, grid, curve if layout is None else curve[layout.at(grid.shape).curves == response]
                continue
            except InputError:
                pass  # The model's value at a point depends on the other points.
        at_data = predict_rows(view.fit) if at_data is None else at_data
        yield label, x, at_data[rows]


def _draw_model(ax: Axes, view: View, coloured: bool) -> dict[str, Any]:
    """Returns the entries for the legend."""
    colour = "#222222" if coloured else canvas.RED
    rows = view.rows
    if view.against == "calculated":
        ends = [view.x[rows].min(), view.x[rows].max()]
        return {"observed = calculated": ax.plot(ends, ends, color=colour, linewidth=1.2, zorder=3)[0]}
    if not view.has_curves:
        many = len(rows) > MOST_VECTORS
        return {
            "calculated": ax.plot(view.x[rows], view.calculated[rows], "_", color=colour, zorder=3, rasterized=many)[0]
        }
    entries, band = {}, None
    curves = list(_curves(view, ax.get_xscale() == "log"))
    has_own_colour = coloured and view.grouped_by in ("model", "response") and len(curves) == len(view.groups)
    for index, (label, x, curve) in enumerate(curves):
        named = len(curves) > 1 and len(curves) <= len(_LINES) and view.grouped_by == "series"
        own = canvas.style(index)["color"] if has_own_colour else colour
        (line,) = ax.plot(x, curve.value, _LINES[index if named else 0], color=own, linewidth=1.3, zorder=3)
        if not has_own_colour:
            entries[f"fit: {label}" if named else "fit"] = line
        if np.isfinite(curve.stderr).any():
            band = ax.fill_between(x, *curve.interval(), color=own, alpha=0.2, linewidth=0, zorder=1.8)
    return entries | ({} if band is None else {"95% band of the curve": band})


def _draw_points(ax: Axes, view: View, y: Floats, yerr: Floats | None, xerr: Floats | None = None) -> list[Any]:
    handles = []
    for index, rows in enumerate(view.groups.values()):
        bars = {name: sizes[rows] for name, sizes in (("xerr", xerr), ("yerr", yerr)) if sizes is not None}
        handles.append(scatter(ax, view.x[rows], y[rows], len(view.rows), **canvas.style(index), **bars))
    return handles


def _draw_residuals(ax: Axes, view: View) -> list[Any]:
    residuals, sigma = view.fit._residuals, view.sigma
    weighted = False
    if sigma is not None:
        shown = sigma[view.rows]
        # With no room for error bars, only the weighted residuals can be judged by eye.
        weighted = len(shown) > MOST_BARS or shown.max() > _UNEVEN_SIGMA * shown.min()
        if weighted:
            residuals = residuals / sigma
    handles = _draw_points(ax, view, residuals, None if weighted else sigma)
    canvas.zero_line(ax)
    ax.set_ylabel("residual / sigma" if weighted else "residual")
    return handles


def _label_x(ax: Axes, view: View) -> None:
    ax.set_xlabel(canvas.plain(view.x_name))
    if view.against == "row":
        ax.locator_params(axis="x", integer=True)
        if view.row_names is not None:
            ax.set_xticks(view.x[view.rows], [canvas.plain(name, 20) for name in view.row_names], rotation=90)
            ax.set_xlabel("")


def _legend_of_groups(ax: Axes, view: View, handles: list[Any]) -> Any:
    labels = [canvas.plain(name, 18) for name in view.groups]
    return ax.legend(
        handles,
        labels,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=1 + (len(labels) > 15),
        frameon=False,
        fontsize="small",
        labelspacing=0.25,
        columnspacing=0.4,
        handletextpad=0.1,
        markerscale=1 + (len(view.rows) > MOST_BARS) / 2,
        title=view.grouped_by,
        title_fontsize="small",
    )


def fit(fit: Fit, ax: AxesLike | None = None, *, x: ColumnLike | None = None, label: Hashable = None) -> Figure:
    """The data, the fitted curve with its 95% band, and the residuals beneath.

    Args:
        fit: A result of `lw.fit`.
        ax: Two axes, for the data and for the residuals; or one, for the data alone.
        x: What to plot against: the name of one of the model's variables, or a value for each row. By default it is the
            model's variable. A model of several variables is plotted against its calculated values.
        label: For a `Joint` model, show only the rows with this label.
    """
    view = View(fit, x, label)
    coloured = len(view.groups) > 1
    figure = canvas.new_figure(ax, 5.2, canvas.WIDTH + 1.2 * coloured)
    top, *below = (
        canvas.given_axes(ax, 1, 2) if figure is None else figure.subplots(2, sharex=True, height_ratios=[2.6, 1])
    )
    handles = _draw_points(top, view, fit._solved.problem.y, view.sigma, view.sigma_x)
    entries = ({} if coloured else {"data": handles[0]}) | _draw_model(top, view, coloured)
    if coloured:
        top.add_artist(_legend_of_groups(top, view, handles)).set_clip_on(False)
    canvas.legend_above(top, list(entries.values()), [canvas.plain(text, 28) for text in entries])
    top.set_ylabel("observed")
    for axes in below:
        _draw_residuals(axes, view)
    _label_x((top, *below)[-1], view)
    if figure is not None:
        figure.align_ylabels()
    return canvas.figure_of(top)


def residuals(fit: Fit, ax: AxesLike | None = None, *, x: ColumnLike | None = None, label: Hashable = None) -> Figure:
    """Observed less calculated: the lower part of `fit`, with the same arguments.

    The residuals are divided by their standard deviations if those differ widely, or are too many to draw as bars.
    """
    view = View(fit, x, label)
    axes = canvas.one_axes(ax, 3.6)
    handles = _draw_residuals(axes, view)
    if len(view.groups) > 1:
        _legend_of_groups(axes, view, handles)
    _label_x(axes, view)
    return canvas.figure_of(axes)
