"""Plots with a panel for each parameter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.bootstrap import Bootstrap
from .._analysis.profile import Profile
from .._errors import InputError
from .._protocol import Floats
from .._results.fits import Fits
from .._types import AxesLike
from . import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _usual_range(values: Floats) -> tuple[float, float]:
    """The range of the values, less any that lie so far out as to squeeze the rest into one bin or one colour."""
    low, high = np.percentile(values, [2, 98])
    inside = values[abs(values - (low + high) / 2) <= 1.5 * (high - low)]
    low, high = (inside.min(), inside.max()) if inside.size else (low, high)
    margin = 0 if high - low > 1e-12 * abs(high) else (abs(high) or 1) / 100
    return low - margin, high + margin


def _histogram(axes: Axes, name: str, values: Floats) -> None:
    low, high = _usual_range(values)
    counts, edges = np.histogram(values, int(np.clip(np.sqrt(len(values)), 5, 50)), (low, high))
    axes.stairs(counts, edges, fill=True, color=canvas.BLUE, alpha=0.75)
    beyond = len(values) - counts.sum()
    axes.set(xlabel=canvas.plain(name, 24) + f" ({beyond} off the scale)" * int(beyond > 0), ylabel="fits")
    axes.locator_params(axis="y", integer=True)
    canvas.whole_values(axes, 4)


def batch(fits: Fits, ax: AxesLike | None = None, *, names: Sequence[str] | None = None) -> Figure:
    """A histogram of each of `names` or of the first six free parameters; or a map, if the batch has two dimensions."""
    if not fits.converged.any():
        raise InputError("No fit of this batch converged, so there is nothing to plot.")
    fixed = [name for name, held in zip(fits.names, fits._batch.settings.fixed, strict=True) if held]
    chosen = canvas.chosen(names, fits.names, fixed)
    panels = canvas.panels(ax, len(chosen))
    for axes, name in zip(panels, chosen, strict=True):
        values = fits[name].value
        if len(fits.shape) != 2 or min(fits.shape) == 1:
            _histogram(axes, name, np.asarray(values)[fits.converged])
            continue
        low, high = _usual_range(values[fits.converged])
        image = axes.imshow(np.where(fits.converged, values, np.nan), vmin=low, vmax=high, aspect="auto")
        axes.figure.colorbar(image, ax=axes)
        axes.locator_params(integer=True)
        axes.set(xlabel="second index", ylabel="first index")
        axes.set_title(canvas.plain(name, 24), fontsize="medium")
    return canvas.figure_of(panels[0])


def _legend(panels: Sequence[Axes], entries: dict[str, Any]) -> None:
    """One for all the panels, in a strip above the data of the first."""
    for axes in panels:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.3 * (high - low))
    panels[0].legend(list(entries.values()), list(entries), loc="upper center", frameon=False, fontsize="x-small")


def bootstrap(bootstrap: Bootstrap, ax: AxesLike | None = None, *, names: Sequence[str] | None = None) -> Figure:
    """A histogram of each of `names` or of the first six free parameters, with its value and 95% interval."""
    chosen = canvas.chosen(names, bootstrap.names, bootstrap.fit.fixed)
    panels = canvas.panels(ax, len(chosen))
    ends = np.array(bootstrap.interval())
    entries = {}
    for axes, name in zip(panels, chosen, strict=True):
        index = bootstrap.names.index(name)
        _histogram(axes, name, bootstrap[name])
        entries["fitted value"] = axes.axvline(bootstrap.values[index], ymax=0.76, color=canvas.RED)
        for end in ends[:, index]:
            entries["95% interval"] = axes.axvline(end, ymax=0.76, color=canvas.RED, linestyle=":")
    _legend(panels, entries)
    return canvas.figure_of(panels[0])


def profile(profile: Profile, ax: AxesLike | None = None, *, names: Sequence[str] | None = None) -> Figure:
    """The rise of chi-squared at the values that were tried, beside the parabola that the standard error implies."""
    chosen = canvas.chosen(names, profile.names)
    panels, entries = canvas.panels(ax, len(chosen)), {}
    for axes, name in zip(panels, chosen, strict=True):
        values, rises = profile.curve(name)
        estimate = profile.fit[name]
        threshold = profile.threshold[profile.names.index(name)]
        ends = np.array(profile[name])
        near = np.isfinite(rises) & (rises <= 1.5 * threshold)
        entries["profile"] = axes.plot(values[near], rises[near], "o", color=canvas.BLUE, markersize=4, zorder=3)[0]
        if 0 < estimate.stderr < np.inf:
            steps = np.linspace(-1, 1, 101) * np.sqrt(1.2 * threshold)
            entries["if linear"] = axes.plot(estimate.value + steps * estimate.stderr, steps**2, color=canvas.GREY)[0]
        ends = np.where(np.isfinite(ends), ends, axes.get_xlim())
        entries[canvas.plain(f"{100 * profile.level:.6g}% interval")] = axes.plot(
            ends, [threshold] * 2, color=canvas.RED
        )[0]
        axes.set(xlabel=canvas.plain(name, 24), ylabel="rise of chi-squared")
        canvas.whole_values(axes, 4)
    _legend(panels, entries)
    return canvas.figure_of(panels[0])
