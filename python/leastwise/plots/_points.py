"""Points that stay readable whether there are ten or a million."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._protocol import Floats
from ._canvas import BLUE, NAVY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: With more points than these, the error bars go, then the markers are kept as pixels, then a density is shaded.
MOST_BARS = 200
MOST_VECTORS = 1000
MOST_MARKERS = 20_000
_CELLS = (360, 160)


def scatter(
    ax: Axes, x: Floats, y: Floats, total: int | None = None, *, xerr: Any = None, yerr: Any = None, **look: Any
) -> Any:
    """Draw some of a plot's `total` points, and return their entry for a legend."""
    total = len(x) if total is None else total
    look = {"color": BLUE, "marker": "o", "linestyle": "none", "markeredgewidth": 0, **look}
    if total > MOST_MARKERS:
        _density(ax, x, y)
        look.update(marker="s", alpha=0.6)
        return ax.plot([], [], **look)[0]
    look = {"markersize": float(np.interp(np.log10(max(total, 1)), [1.7, 2.7, 4], [5, 3.8, 1.8])), **look}
    if total <= MOST_BARS and (xerr is not None or yerr is not None):
        return ax.errorbar(x, y, yerr, xerr, elinewidth=0.9, **look)
    many = total > MOST_VECTORS
    return ax.plot(x, y, alpha=0.55 if many else 0.9, rasterized=many, **look)[0]


def _density(ax: Axes, x: Floats, y: Floats) -> None:
    """Darker where there are more points. A cell with only one is still plain to see, so no outlier is lost."""
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    finite = np.isfinite(x) & np.isfinite(y)
    edges, cells = [], []
    for values, size, axis in zip((x[finite], y[finite]), _CELLS, (ax.xaxis, ax.yaxis), strict=True):
        # The cells are equal on the screen, also where the caller's axis is logarithmic.
        transform = axis.get_transform()
        shown = transform.transform(values)
        low, high = (shown.min(), shown.max()) if shown.size else (0.0, 1.0)
        low, high = (low, high) if high > low else (low - (abs(low) or 1) / 20, low + (abs(low) or 1) / 20)
        edges.append(transform.inverted().transform(np.linspace(low, high, size + 1)))
        cells.append(np.minimum(((shown - low) / (high - low) * size).astype(np.intp), size - 1))
    counts = np.bincount(cells[1] * _CELLS[0] + cells[0], minlength=_CELLS[0] * _CELLS[1]).reshape(_CELLS[::-1])
    shades = LinearSegmentedColormap.from_list("density", ["#74b9e0", BLUE, NAVY])
    norm = LogNorm(1, max(counts.max(), 10))
    mesh = ax.pcolormesh(*edges, np.ma.masked_equal(counts, 0), cmap=shades, norm=norm, rasterized=True, zorder=1)
    del mesh.sticky_edges.x[:], mesh.sticky_edges.y[:]
