"""Plots of a global fit, whose groups are too many to draw as curves."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._model.joint_variables import JointVariables
from .._protocol import Floats, Indices
from .._results.fit import Fit
from .._results.fits import Fits
from .._types import AxesLike
from . import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: More groups than this are drawn as maps.
MOST_CURVES = 12
_MOST_NAMED_GROUPS = 20
#: Up to so many groups get error bars, and more get a band.
_MOST_BARS = 60
#: The most cells of a map along either axis. Readings that fall in one cell are averaged.
_MOST_CELLS = 1000
#: An axis whose steps differ by more than this factor is drawn by rank, so that its fine part can be seen.
_UNEVEN_STEPS = 20
_RANK_TICKS = 7
_NEEDS_GROUPS = "This plot takes a fit with groups: that of a Joint, or of fit_many with shared."


def has_many_groups(fit: Fit) -> bool:
    variables = fit._solved.problem.binding.variables
    is_global = fit._solved.solution.arrow is not None and isinstance(variables, JointVariables)
    return is_global and len(variables.labels.names) > MOST_CURVES  # type: ignore[attr-defined]


def _read(result: Fit | Fits) -> tuple[Fit, JointVariables]:
    try:
        fit = canvas.expect(result.joint if isinstance(result, Fits) else result, Fit, "a global fit")
    except InputError:
        raise InputError(_NEEDS_GROUPS) from None
    variables = fit._solved.problem.binding.variables
    if not isinstance(variables, JointVariables):
        raise InputError(_NEEDS_GROUPS)
    return fit, variables


def _positions(labels: Sequence[Any]) -> Floats | None:
    """The labels themselves, if they are numbers, even as text."""
    try:
        numbers = np.array([float(each) if isinstance(each, Real) or "_" not in each else np.nan for each in labels])
    except (TypeError, ValueError):
        return None
    return numbers if np.isfinite(numbers).all() and len(np.unique(numbers)) == len(numbers) else None


def _group_axis(axis: Any, labels: Sequence[Any]) -> Floats:
    """Where each group lies along the `axis`, which is labelled to suit."""
    axis.set_label_text("group")
    if (numbers := _positions(labels)) is not None:
        return numbers
    ticks = range(0, len(labels), -(-len(labels) // _MOST_NAMED_GROUPS))
    rotation = 90 if axis.axis_name == "x" else 0
    axis.set_ticks(ticks, [canvas.plain(labels[tick], 16) for tick in ticks], fontsize="x-small", rotation=rotation)
    return np.arange(len(labels), dtype=np.float64)


class _Cells(NamedTuple):
    """One axis of a map."""

    edges: Floats
    of_row: Indices


def _cells(values: Floats, most: int) -> _Cells:
    distinct, places = np.unique(values, return_inverse=True)
    if len(distinct) == 1:
        return _Cells(distinct + np.array([-0.5, 0.5]), places)
    middles = (distinct[1:] + distinct[:-1]) / 2
    edges = np.concatenate([[2 * distinct[0] - middles[0]], middles, [2 * distinct[-1] - middles[-1]]])
    step = -(-len(distinct) // most)
    return _Cells(np.append(edges[:-1:step], edges[-1]), places // step)


def _along(fit: Fit, variables: JointVariables) -> tuple[str, Floats]:
    """The model's one variable, or else each reading's place within its group."""
    problem, codes = fit._solved.problem, variables.labels.codes
    if (abscissa := variables.abscissa) is not None and problem.layout is None:
        return next(iter(fit.model.variables), "x"), abscissa
    order = codes.argsort(kind="stable")
    places = np.empty(len(codes))
    places[order] = np.arange(len(codes)) - codes[order].searchsorted(codes[order])
    return "point", places


def _by_rank(axes: Axes, edges: Floats) -> None:
    ranks = np.arange(len(edges), dtype=np.float64)
    axes.set_xscale("function", functions=(lambda x: np.interp(x, edges, ranks), lambda k: np.interp(k, ranks, edges)))
    places = np.linspace(0, ranks[-1], 2 * _RANK_TICKS + 1)
    marks = np.interp(places, ranks, edges)
    # Each tick is as round a number as the stretch of the axis around it allows.
    digits = np.ceil(-np.log10(np.minimum(marks[1::2] - marks[:-1:2], marks[2::2] - marks[1::2])))
    ticks = [round(mark, int(place)) for mark, place in zip(marks[1::2].tolist(), digits, strict=True)]
    axes.set_xticks(ticks, [f"{tick:z.10g}".replace("-", "−") for tick in ticks])


def maps(fit: Fit | Fits, ax: AxesLike | None = None) -> Figure:
    """The data and the residuals of a global fit as two maps, with a row for each group. `ax` is two Axes."""
    fit, variables = _read(fit)
    problem, codes = fit._solved.problem, variables.labels.codes
    figure = canvas.new_figure(ax, 5.6)
    panels = canvas.given_axes(ax, 2) if figure is None else list(figure.subplots(2, sharex=True))
    name, x = _along(fit, variables)
    across = _cells(x, min(_MOST_CELLS, 2 * int(np.bincount(codes).max())))
    sigma = problem.noise.deviations(fit._solved)
    with np.errstate(divide="ignore", invalid="ignore"):
        residuals = fit._residuals if sigma is None else fit._residuals / sigma
    shown = {"observed": problem.y, "residual" if sigma is None else "residual / sigma": residuals}
    for axes, (title, values) in zip(panels, shown.items(), strict=True):
        down = _cells(_group_axis(axes.yaxis, variables.labels.names)[codes], _MOST_CELLS)
        shape = len(down.edges) - 1, len(across.edges) - 1
        cells, size = down.of_row * shape[1] + across.of_row, shape[0] * shape[1]
        with np.errstate(invalid="ignore"):
            means = (np.bincount(cells, values, size) / np.bincount(cells, minlength=size)).reshape(shape)
        low, high = np.percentile(means[np.isfinite(means)], [0.5, 99.5])
        reach = max(-low, high) or 1.0
        is_signed = values is residuals or min(-low, high) > reach / 4
        colours = canvas.require_matplotlib().colormaps["RdBu_r" if is_signed else "viridis"]
        limits = {"vmin": -reach, "vmax": reach} if is_signed else {"vmin": low, "vmax": high}
        cmap = colours.with_extremes(bad="#bbbbbb")
        mesh = axes.pcolormesh(across.edges, down.edges, means, cmap=cmap, rasterized=True, **limits)
        axes.figure.colorbar(mesh, ax=axes, label=title, extend="both")
    steps = np.diff(across.edges)
    is_uneven = steps.max() > _UNEVEN_STEPS * np.percentile(steps, 25)
    for axes in panels if is_uneven else ():
        _by_rank(axes, across.edges)
    panels[1].set_xlabel(canvas.plain(name) + " (spaced as the readings are)" * int(is_uneven))
    return canvas.figure_of(panels[0])


def local(fit: Fit | Fits, ax: AxesLike | None = None, *, names: Sequence[str] | None = None) -> Figure:
    """Each of `names`, or of the first six local parameters, against its group, with one standard error."""
    fit, variables = _read(fit)
    copies = {name: np.array(each, np.intp) for name, each in (fit._solved.problem.binding.aliases or {}).items()}
    is_fixed = np.isin(fit.names, fit.fixed)
    chosen = canvas.chosen(names, tuple(copies), [name for name, each in copies.items() if is_fixed[each].all()])
    panels = canvas.panels(ax, len(chosen))
    for axes, name in zip(panels, chosen, strict=True):
        positions = _group_axis(axes.xaxis, variables.labels.names)[[name in each.names for each in variables.models]]
        order = positions.argsort()
        positions, values, stderr = positions[order], fit.values[copies[name][order]], fit.stderr[copies[name][order]]
        is_known = np.isfinite(stderr)
        values, stderr = np.where(is_known, values, np.nan), np.where(is_known, stderr, 0)
        if len(values) <= _MOST_BARS:
            axes.errorbar(positions, values, stderr, fmt="o", color=canvas.BLUE, markersize=3, linewidth=1)
        else:
            axes.vlines(positions, values - stderr, values + stderr, color=canvas.SKY, linewidth=0.6, rasterized=True)
            axes.plot(positions, values, ".", color=canvas.BLUE, markersize=2, rasterized=True)
        axes.set_ylabel(canvas.plain(name, 24))
        if unknown := np.count_nonzero(~is_known):
            axes.set_title(f"{unknown} undetermined, not shown", fontsize="small")
    return canvas.figure_of(panels[0])
