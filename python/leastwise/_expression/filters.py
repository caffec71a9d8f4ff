"""What stands in for scipy's convolutions, filters and integrals while a function is traced."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import (
    Recorder,
    as_curve,
    check_axis,
    concatenate,
    convolve,
    cumulative_sum,
    is_symbol,
    pad,
    trapezia,
    trapezoid,
)

#: Where both arrays are longer than this, scipy's transforms beat the core's direct sum, even in a callback.
_MOST_TAPS = 4096
#: What `np.pad` calls each of scipy's ways to extend a curve.
_PADDING = {
    "reflect": "symmetric", "grid-mirror": "symmetric", "mirror": "reflect", "nearest": "edge",
    "wrap": "wrap", "grid-wrap": "wrap", "constant": "constant", "grid-constant": "constant",
}  # fmt: skip


def _signal_convolve(tape: Recorder, in1: Any, in2: Any, mode: str = "full", axes: Any = None) -> Any:
    check_axis(tape, axes)
    in1, length = as_curve(tape, in1)
    in2, other_length = as_curve(tape, in2)
    if min(length, other_length) > _MOST_TAPS:
        tape.refuse(
            f"it convolves two arrays of more than {_MOST_TAPS} points, at which scipy's transforms are quicker"
        )
    if mode != "same":
        return convolve(tape, in1, in2, mode)
    # Unlike numpy's, the result is as long as the first array, even if that is the shorter.
    first = (other_length - 1) // 2
    return convolve(tape, in1, in2)[first : first + length]


def _convolve1d(
    tape: Recorder, input: Any, weights: Any, axis: Any = -1, *, mode: str = "reflect", cval: float = 0.0
) -> Any:
    check_axis(tape, axis)
    weights, size = as_curve(tape, weights)
    extended = pad(tape, input, ((size - 1) // 2, size // 2), _PADDING[mode], cval)
    return convolve(tape, extended, weights, "valid")


def _gaussian_filter1d(
    tape: Recorder,
    input: Any,
    sigma: Any,
    axis: Any = -1,
    order: int = 0,
    *,
    truncate: float = 4.0,
    radius: int | None = None,
    **edges: Any,
) -> Any:
    from scipy.ndimage import gaussian_filter1d

    if is_symbol(sigma):
        tape.refuse("the width of its Gaussian filter depends on a parameter, and so does the filter's length")
    reach = int(truncate * float(sigma) + 0.5) if radius is None else radius
    impulse = np.pad([1.0], reach)
    weights = gaussian_filter1d(impulse, sigma, order=order, mode="constant", radius=reach)
    return _convolve1d(tape, input, weights, axis, **edges)


def _uniform_filter1d(tape: Recorder, input: Any, size: int, axis: Any = -1, **edges: Any) -> Any:
    check_axis(tape, axis)
    # Of an even size, it reaches further back than forward, which is the mirror image of a convolution.
    extended = pad(tape, input, (size // 2, (size - 1) // 2), _PADDING[edges.pop("mode", "reflect")], **edges)
    return convolve(tape, extended, np.full(size, 1 / size), "valid")


def _cumulative_trapezoid(
    tape: Recorder, y: Any, x: Any = None, dx: Any = 1.0, axis: Any = -1, initial: Any = None
) -> Any:
    areas = cumulative_sum(tape, trapezia(tape, y, x, dx, axis))
    return areas if initial is None else concatenate(tape, [initial, areas])


FILTERS: dict[tuple[str, str], Callable[..., Any]] = {
    ("scipy.signal", "fftconvolve"): _signal_convolve,
    ("scipy.signal", "oaconvolve"): _signal_convolve,
    ("scipy.signal", "convolve"): lambda tape, in1, in2, mode="full", method="": _signal_convolve(tape, in1, in2, mode),
    ("scipy.ndimage", "convolve1d"): _convolve1d,
    ("scipy.ndimage", "gaussian_filter1d"): _gaussian_filter1d,
    ("scipy.ndimage", "uniform_filter1d"): _uniform_filter1d,
    ("scipy.integrate", "cumulative_trapezoid"): _cumulative_trapezoid,
    ("scipy.integrate", "trapezoid"): trapezoid,
}
