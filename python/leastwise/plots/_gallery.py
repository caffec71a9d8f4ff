"""Which plots go with which result."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.average import Average, AveragedCurve
from .._analysis.bootstrap import Bootstrap
from .._analysis.comparison import Comparison
from .._analysis.deviates import Deviates
from .._analysis.profile import Profile
from .._analysis.rounding import DigitTable, Rounded
from .._errors import Error
from .._results.fit import Fit
from .._results.fits import Fits
from .._results.global_fits import GlobalFits
from .._results.methods import MethodComparison
from .._results.noise import BudgetResult, NoiseResult, SeriesResult
from .._types import AxesLike
from . import _canvas, _correlation, _curves, _groups, _intervals, _rounding, _series, _spreads

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plot = Callable[..., "Figure"]

_MAIN: dict[type, Plot] = {
    Fits: _spreads.batch,
    Rounded: _rounding.rounding,
    DigitTable: _rounding.rounding,
    Average: _intervals.average,
    AveragedCurve: _intervals.average,
    BudgetResult: _intervals.budget,
    SeriesResult: _series.deviates,
    Deviates: _series.deviates,
    MethodComparison: _intervals.methods,
    Comparison: _intervals.criteria,
    Profile: _spreads.profile,
    Bootstrap: _spreads.bootstrap,
}
_CAPTIONS: dict[Plot, str] = {
    _curves.fit: "The data and the fit, with the residuals beneath.",
    _correlation.correlation: "The correlations of the free parameters.",
    _groups.maps: "The data and the residuals, with a row for each group.",
    _groups.local: "Each local parameter against its group, with one standard error.",
    _spreads.batch: "The parameters of the fits that converged.",
    _rounding.rounding: "The dse that is left by rounding, against the digits that are kept.",
    _intervals.average: "Each model's estimate, and their average.",
    _intervals.budget: "The data, with one standard deviation as stated and as adjusted.",
    _intervals.methods: "The parameters by each method.",
    _intervals.criteria: "Each model's AIC and BIC, less the least.",
    _spreads.profile: "The rise of chi-squared as each parameter is moved and the others are fitted again.",
    _spreads.bootstrap: "The parameters from each data set that was drawn.",
    _series.deviates: "The residuals of each series.",
    _series.tilt_shift: "The apparent tilt of each series against its apparent shift.",
}


def draw(result: object, ax: AxesLike | None, **options: Any) -> Figure:
    """The main plot of a result."""
    if isinstance(result, NoiseResult):
        return _curves.residuals(result.fit, ax, **options)
    result = _subject(result)
    main: Plot | None = _curves.fit if isinstance(result, Fit) and options else _main(result)
    assert main is not None
    return main(result, ax, **options)


def _subject(result: object) -> object:
    return result.joint if isinstance(result, GlobalFits) else result


def _main(result: object) -> Plot | None:
    if isinstance(result, Fit):
        return _groups.maps if _groups.has_many_groups(result) else _curves.fit
    return _MAIN.get(type(result))


def _plots(result: object) -> list[Plot]:
    plots = [main] if (main := _main(result)) else []
    if isinstance(result, Fit):
        if result._solved.solution.arrow is not None and result._solved.problem.binding.aliases:
            plots.append(_groups.local)
        plots += _plots(result.noise)
        if len(result._solved.solution.free) > 2:
            plots.append(_correlation.correlation)
    if isinstance(result, SeriesResult | Deviates) and np.any(result._series.centred):
        plots.append(_series.tilt_shift)
    return plots


def _svg(plot: Plot, result: Any) -> bytes:
    """The same whatever the user's settings are. Text is left to the browser, which has fonts for every script."""
    from matplotlib import style

    stream = io.BytesIO()
    with style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": "leastwise"}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        plot(result, _canvas.OFFSCREEN).savefig(stream, format="svg", dpi=150, metadata={"Date": None})
    return stream.getvalue()


def pictures(result: Any) -> list[tuple[str, bytes | None]]:
    """For a page: each plot's caption and SVG, or the reason why it is missing and None."""
    found: list[tuple[str, bytes | None]] = []
    result = _subject(result)
    for plot in _plots(result):
        try:
            _canvas.require_matplotlib()
        except ImportError as error:
            return [(f"The plots are missing from this page. {error}", None)]
        try:
            found.append((_CAPTIONS[plot], _svg(plot, result)))
        except Error as error:
            found.append((f"A plot is missing here. {error}", None))
    return found
