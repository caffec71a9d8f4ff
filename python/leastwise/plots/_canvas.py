"""What all plots share: their axes, their colours, and labels that stay text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._errors import InputError, missing_extra
from .._model.model import read_names
from .._reports import latex_text
from .._reports.document import printable, shortened
from .._results.fit import find_parameter
from .._types import AxesLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

T = TypeVar("T")

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072b2"
RED = "#d55e00"
GREEN = "#009e73"
ORANGE = "#e69f00"
PINK = "#cc79a7"
SKY = "#56b4e9"
GREY = "#777777"
NAVY = "#04294a"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
MARKERS = "os^Dv"
#: As many groups as can each have a look of their own.
MOST_STYLES = len(COLOURS) * len(MARKERS)
WIDTH = 7.0
#: The parameters that get a panel unless the caller names them.
_MOST_PANELS = 6
#: An axis that spans less than this share of its values gets an offset, or its ticks would be too long.
_NARROW_RANGE = 1e-6
#: In place of `ax`: a new figure that pyplot does not know of, and so neither shows nor keeps.
OFFSCREEN: Any = object()


def require_matplotlib() -> Any:
    try:
        import matplotlib
    except ImportError as error:
        raise missing_extra("matplotlib", "plot") from error
    return matplotlib


def expect(result: Any, kind: type[T], what: str) -> T:
    if not isinstance(result, kind):
        raise InputError(f"This plot takes {what}, not {type(result).__name__}.")
    return result


def new_figure(ax: AxesLike | None, height: float, width: float = WIDTH) -> Figure | None:
    """None if the caller has given axes."""
    require_matplotlib()
    if ax is OFFSCREEN:
        from matplotlib.figure import Figure

        return Figure((width, height), layout="constrained")
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width, height), layout="constrained")
    return None


def given_axes(ax: AxesLike | None, *counts: int) -> list[Axes]:
    """The caller's axes, which must be as many as one of `counts`."""
    from matplotlib.axes import Axes

    axes = list(np.ravel(np.asarray(ax, dtype=object)))
    if len(axes) not in counts or not all(isinstance(each, Axes) for each in axes):
        raise InputError(f"ax must be {' or '.join(map(str, counts))} matplotlib Axes, not {ax!r:.60}.")
    return axes


def one_axes(ax: AxesLike | None, height: float, width: float = WIDTH) -> Axes:
    figure = new_figure(ax, height, width)
    return given_axes(ax, 1)[0] if figure is None else figure.subplots()


def chosen(names: Any, known: tuple[str, ...], fixed: Sequence[str] = ()) -> list[str]:
    """The parameters that get a panel: `names`, or else the first six that are free."""
    if names is None:
        result = [name for name in known if name not in fixed][:_MOST_PANELS]
    else:
        result = [known[find_parameter(name, known)] for name in read_names("names", names)]
    if not result:
        raise InputError("There is no parameter to plot.")
    return result


def panels(ax: AxesLike | None, count: int) -> list[Axes]:
    """Axes for each of several parameters."""
    across = 2 if count == 4 else min(count, 3)
    down = -(-count // across)
    figure = new_figure(ax, 0.4 + 2.3 * down, WIDTH if count > 1 else 4.5)
    return given_axes(ax, count) if figure is None else [figure.add_subplot(down, across, k + 1) for k in range(count)]


def figure_of(ax: Axes) -> Figure:
    """The whole figure, also for axes in a subfigure."""
    figure: Any = ax.figure
    whole: Figure = figure.figure
    return whole


def plain(label: Any, most: int = 60) -> str:
    """The user's text, written so that matplotlib does not take it for mathematics or for a hidden legend entry."""
    settings = require_matplotlib().rcParams
    text = shortened(printable(str(label)), most)
    if settings["text.usetex"]:
        return latex_text.escape(text)
    text = text.replace("$", r"\$") if settings["text.parse_math"] else text
    return f" {text}" if text.startswith("_") else text


def style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def legend_above(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Outside the axes, where it can hide no data."""
    ax.legend(
        handles,
        labels,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=min(len(labels), 4) or 1,
        frameon=False,
        fontsize="small",
        borderaxespad=0.1,
        columnspacing=1.2,
        handletextpad=0.5,
    )


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=1.5)


def whole_values(ax: Axes, ticks: int = 6) -> None:
    """Ticks such as 6.674 along the bottom, where matplotlib would write an offset apart, unless they get long."""
    low, high = ax.get_xlim()
    ax.locator_params(axis="x", nbins=ticks)
    ax.ticklabel_format(axis="x", useOffset=bool(high - low < _NARROW_RANGE * abs(high)))
