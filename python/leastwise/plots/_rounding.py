"""What rounding costs (Le Roy, Table 2)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._analysis.rounding import DigitTable, Rounded
from .._errors import InputError
from .._results.fit import Fit
from .._types import AxesLike
from . import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHODS = {
    "srr": "sequential rounding and refitting",
    "shortest": "the search for the fewest digits",
    "sensitivity": "each at its sensitivity",
    "uncertainty": "this rounding",
}


def _table(fit: Fit) -> DigitTable:
    """Up to the digit at which rounding stops mattering."""
    last = np.ceil(-np.log10(max(fit.freedom.min(), 1e-12))) + 2
    return fit.rounding_table(range(1, max(int(last), 4) + 1))


def rounding(result: Fit | Rounded | DigitTable, ax: AxesLike | None = None) -> Figure:
    """The dse that is left, against the digits that are kept.

    The line is for rounding every parameter at the 1st, 2nd, ... digit of its own uncertainty. The star is sequential
    rounding and refitting, and a `Rounded` by another method gets a mark too.
    """
    if not isinstance(result, DigitTable):
        what = "a Fit, a Rounded or a result of rounding_table"
        table = _table(result.fit if isinstance(result, Rounded) else canvas.expect(result, Fit, what))
    else:
        table = result
    if not table.fit.dse > 0:
        raise InputError("The model fits the data exactly, so there is no dse to compare with.")
    axes, order = canvas.one_axes(ax, 4.2), np.argsort(table.digit)
    digits, dse = np.array(table.digits)[order], table.dse[order]
    axes.plot(digits, dse, "o-", color=canvas.BLUE, label="each parameter at the n-th digit of its uncertainty")
    for digit, *place in zip(np.array(table.digit)[order], digits, dse, strict=True):
        axes.annotate(str(digit), tuple(place), (4, 5), textcoords="offset points", color=canvas.BLUE, fontsize="small")
    marks = [(table.srr, _METHODS["srr"], "*", canvas.RED, 14)]
    if isinstance(result, Rounded) and result.text != table.srr.text:
        marks.append(
            (result, _METHODS["uncertainty" if result.method == "srr" else result.method], "D", canvas.GREEN, 7)
        )
    for rounded, name, marker, colour, size in marks:
        label = f"{name}: {rounded.digits} digits"
        axes.plot(rounded.digits, rounded.dse, marker, color=colour, markersize=size, label=label, zorder=3)
    axes.axhline(table.fit.dse, color=canvas.GREY, linewidth=0.8, linestyle="--", label="before rounding", zorder=1)
    if np.nanmax([*dse, *(rounded.dse for rounded, *_ in marks)]) > 10 * table.fit.dse:
        axes.set_yscale("log")
    else:
        axes.ticklabel_format(axis="y", useOffset=False)
    axes.margins(0.06, 0.1)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="digits kept, in all the parameters", ylabel="dse")
    axes.legend(loc="best", fontsize="small")
    return canvas.figure_of(axes)
