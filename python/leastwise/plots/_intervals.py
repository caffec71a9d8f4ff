"""Plots with a row of error bars for each datum, model or method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.average import Average, AveragedCurve
from .._analysis.comparison import Comparison
from .._errors import InputError
from .._notation import with_uncertainty
from .._protocol import Floats
from .._reports import selection
from .._reports.cells import percent
from .._results.fit import Fit
from .._results.methods import MethodComparison
from .._results.noise import BudgetResult
from .._types import AxesLike
from . import _canvas as canvas
from ._averaged_curve import averaged_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_ROWS = 40


def _name_rows(axes: Axes, names: Sequence[Any]) -> None:
    axes.set_yticks(range(len(names)), [canvas.plain(name, 50) for name in names], fontsize="small")
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


def _rows(ax: AxesLike | None, names: Sequence[Any]) -> Axes:
    widest = min(max(len(str(name)) for name in names), 50)
    axes = canvas.one_axes(ax, 1.3 + max(0.21 * len(names), 1.2), max(canvas.WIDTH, 5.5 + 0.065 * widest))
    _name_rows(axes, names)
    return axes


def _bars(axes: Axes, values: Floats, halves: Floats, **look: Any) -> Any:
    places = np.arange(len(values))
    # A bar that is infinite is left out.
    halves = np.where(np.isfinite(halves), halves, np.nan)
    return axes.hlines(places, values - halves, values + halves, **look)


def _band(axes: Axes, value: float, half: float) -> Any:
    line = axes.axvline(value, color=canvas.RED, linewidth=1.2, zorder=1.6)
    return (
        (axes.axvspan(value - half, value + half, color=canvas.RED, alpha=0.15, linewidth=0), line)
        if half < np.inf
        else line
    )


def budget(result: Fit | BudgetResult, ax: AxesLike | None = None) -> Figure:
    """Each datum with its stated and its adjusted standard deviation, for a fit with a `Budget`.

    If the data all measure one quantity they are shown as they are, with the adjusted value. Otherwise each residual is
    in units of its stated standard deviation. Of over 40 data, the 40 most discrepant are shown.
    """
    noise = result.noise if isinstance(result, Fit) else result
    if not isinstance(noise, BudgetResult):
        raise InputError("This plot takes a fit that was made with noise=lw.Budget(...).")
    fit = noise.fit
    adjusted = noise.adjusted_data
    labels = selection.data_labels(fit)
    shown = selection.most_important(selection.of_data(noise), MOST_ROWS)
    axes = _rows(ax, [labels[row] for row in shown])
    stated, sigma = noise.stated_sigma[shown], noise.sigma[shown]
    if np.ptp(adjusted.value) == 0:
        values, common = fit._solved.problem.y[shown], adjusted[0]
        name = next((name for name, value in zip(fit.names, fit.values, strict=True) if value == common.value), "value")
        reference = {
            f"{canvas.plain(name, 20)} = {common}, with its 95% band": _band(axes, common.value, common.uncertainty_95)
        }
    else:
        values = fit._residuals[shown] / stated
        sigma = sigma / stated
        stated = np.ones(len(shown))
        name = "residual / stated standard deviation"
        reference = {}
        axes.axvline(0, color=canvas.RED, linewidth=1.2, zorder=1.6)
    entries = {
        "stated": _bars(axes, values, stated, color=canvas.SKY, linewidth=7, zorder=2),
        "adjusted": _bars(axes, values, sigma, color=canvas.NAVY, linewidth=1.3, zorder=3),
        **reference,
    }
    axes.plot(values, range(len(shown)), "o", color=canvas.NAVY, markersize=3.5, zorder=4)
    axes.set_xlabel(canvas.plain(name))
    axes.set_ylabel("" if len(shown) == fit.count else f"the {len(shown)} most discrepant of {fit.count} data")
    canvas.whole_values(axes)
    canvas.legend_above(axes, list(entries.values()), list(entries))
    return canvas.figure_of(axes)


def average(average: Average, ax: AxesLike | None = None) -> Figure:
    """Each model's estimate with its 95% uncertainty and its weight, and the average with its own.

    Of over 40 models, the 40 with the greatest weights are shown. For an average at new x, it draws the data, each
    model's curve and the averaged band, and beneath them the same less the average.
    """
    if isinstance(average, AveragedCurve):
        return averaged_curve(average, ax)
    shown = selection.most_important(canvas.expect(average, Average, "a result of lw.average").weights, MOST_ROWS)
    axes, size = _rows(ax, [average.models[index] for index in shown]), len(average.models)
    values, weights = average.values[shown], average.weights[shown]
    band = _band(axes, average.value, average.uncertainty_95)
    bars = _bars(axes, values, average.uncertainties_95[shown], color=canvas.BLUE, linewidth=1.3)
    marks = axes.scatter(values, range(len(shown)), 6 + 50 * weights / weights.max(), canvas.BLUE, marker="s", zorder=3)
    side = axes.secondary_yaxis("right")
    side.set_yticks(range(len(shown)), [canvas.plain(percent(weight)) for weight in weights], fontsize="small")
    side.tick_params(length=0)
    side.set_ylabel("weight")
    axes.use_sticky_edges = False
    axes.set_xlabel(canvas.plain(average.quantity))
    axes.set_ylabel("" if len(shown) == size else f"the {len(shown)} with most weight, of {size} models")
    canvas.whole_values(axes)
    value = with_uncertainty(average.value, average.uncertainty_95, concise=False)
    canvas.legend_above(
        axes, [(bars, marks), band], [canvas.plain(text) for text in ("model, 95%", f"average {value}, 95%")]
    )
    return canvas.figure_of(axes)


def methods(comparison: MethodComparison, ax: AxesLike | None = None, *, names: Sequence[str] | None = None) -> Figure:
    """A panel for each of `names`, or of the first six free parameters, with each method's 95% interval."""
    first = next((fit for fit in comparison.values() if fit is not None), None)
    if first is None:
        raise InputError("No method has a solution, so there is nothing to plot.")
    chosen = canvas.chosen(names, first.names, first.fixed)
    panels = canvas.panels(ax, len(chosen))
    for axes, name in zip(panels, chosen, strict=True):
        found = [None if fit is None else fit[name] for fit in comparison.values()]
        values, halves = np.array([(each.value, each.uncertainty_95) if each else (np.nan, np.nan) for each in found]).T
        _bars(axes, values, halves, color=canvas.BLUE, linewidth=1.3)
        axes.plot(values, range(len(values)), "o", color=canvas.BLUE, markersize=4)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            axes.text(
                0.5,
                row,
                "no solution",
                ha="center",
                va="center",
                color=canvas.GREY,
                transform=axes.get_yaxis_transform(),
            )
        _name_rows(axes, list(comparison))
        axes.set_xlabel(canvas.plain(f"{name}, with its 95% interval"))
        canvas.whole_values(axes, 4)
    return canvas.figure_of(panels[0])


def criteria(comparison: Comparison, ax: AxesLike | None = None) -> Figure:
    """How far each model's AIC and BIC lie above the least. Of over 40 models, the 40 best are shown."""
    shown = selection.most_important(-np.log1p(comparison.delta_aic), MOST_ROWS)
    axes, rows = _rows(ax, [comparison.models[index] for index in shown]), range(len(shown))
    marks = [
        axes.plot(comparison.delta_aic[shown], rows, "o", color=canvas.BLUE)[0],
        axes.plot(comparison.delta_bic[shown], rows, "s", color=canvas.RED, markerfacecolor="none", markersize=9)[0],
    ]
    axes.set_xscale("symlog", linthresh=10)
    axes.set_xlim(-0.5, max(10, 1.5 * comparison.delta_aic[shown].max(), 1.5 * comparison.delta_bic[shown].max()))
    ticks = [tick for tick in (0, 2, 4, 6, 10, *10.0 ** np.arange(2, 16)) if tick <= axes.get_xlim()[1]]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.grid(axis="y", alpha=0.3)
    axes.set_xlabel("criterion less the least (logarithmic above 10)")
    canvas.legend_above(axes, marks, ["AIC", "BIC"])
    return canvas.figure_of(axes)
