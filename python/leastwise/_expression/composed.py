"""Functions of numpy and scipy.special, written in terms of the core's operations."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

from .interpolation import interp
from .recorder import Recorder

#: Below this angle sinc comes from its series, which is exact to rounding there.
_SINC_SERIES_BELOW = 0.25
#: sin(u)/u in u², from the highest power down.
_SINC_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(6, -1, -1)]


def _polyval(tape: Recorder, coefficients: Any, x: Any) -> Any:
    first, *rest = coefficients
    total = tape.filled(x, first)
    for term in rest:
        total = tape.apply("add", tape.apply("multiply", total, x), term)
    return total


def _clip(tape: Recorder, x: Any, low: Any = None, high: Any = None) -> Any:
    raised = tape.filled(x, x) if low is None else tape.apply("maximum", x, low)
    return raised if high is None else tape.apply("minimum", raised, high)


def _logaddexp(tape: Recorder, a: Any, b: Any) -> Any:
    ordered = tape.apply("less_equal", b, a)
    high, low = tape.apply("where", ordered, a, b), tape.apply("where", ordered, b, a)
    # Equal infinities must not give NaN.
    gap = low - _clip(tape, high, -sys.float_info.max, sys.float_info.max)
    return high + tape.apply("log1p", tape.apply("exp", gap))


def _sinc(tape: Recorder, x: Any) -> Any:
    # The derivative of the quotient would be all rounding error near 0.
    angle = tape.apply("multiply", math.pi, x)
    near = tape.apply("less", tape.apply("absolute", angle), _SINC_SERIES_BELOW)
    safe = tape.apply("where", near, 1, angle)
    return tape.apply("where", near, _polyval(tape, _SINC_SERIES, angle * angle), tape.apply("sin", safe) / safe)


def _floor_divide(tape: Recorder, x: Any, y: Any) -> Any:
    # The remainder is rounded to y itself where x is negligible beside it, and of the other sign.
    rest, quotient = tape.apply("remainder", x, y), tape.apply("divide", x, y)
    whole = tape.apply("where", tape.apply("equal", rest, y), -1, quotient - rest / y + 0.5)
    return tape.apply("floor", tape.apply("where", y, whole, quotient))


def _unless_nan(operation: str) -> Callable[[Recorder, Any, Any], Any]:
    def choose(tape: Recorder, x: Any, y: Any) -> Any:
        of_both = tape.apply("where", tape.apply("equal", y, y), tape.apply(operation, x, y), x)
        return tape.apply("where", tape.apply("equal", x, x), of_both, y)

    return choose


def _select(tape: Recorder, conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = tape.apply("where", condition, choice, default)
    return default


def _piecewise(tape: Recorder, x: Any, conditions: Any, pieces: Any, *args: Any) -> Any:
    conditions = conditions if isinstance(conditions, list | tuple) else [conditions]
    x = tape.lift(x)
    # numpy gives each function a part of x. A symbol stands for any part, as long as it is not summed or indexed.
    allowed, tape.allows_maps = tape.allows_maps, False
    values = [piece(tape.filled(x, x), *args) if callable(piece) else piece for piece in pieces]
    tape.allows_maps = allowed
    default = values.pop() if len(values) > len(conditions) else 0
    return tape.filled(x, _select(tape, conditions[::-1], values[::-1], default))


def _real_lambertw(tape: Recorder, x: Any) -> Any:
    is_complex = tape.apply("lambertw_imag", x, 0, 0)
    return tape.apply("where", is_complex, math.nan, tape.apply("lambertw_real", x, 0, 0))


def _scaled(factor: float) -> Callable[[Recorder, Any], Any]:
    return lambda tape, x: tape.apply("multiply", x, factor)


COMPOSED: dict[str, Callable[..., Any]] = {
    "positive": lambda t, x: t.filled(x, x),
    "copy": lambda t, x: t.filled(x, x),
    "real": lambda t, x: t.filled(x, x),
    "conjugate": lambda t, x: t.filled(x, x),
    "imag": lambda t, x: t.filled(x, 0),
    "angle": lambda t, x, in_degrees=False: t.call("degrees" if in_degrees else "copy", t.apply("arctan2", 0, x)),
    "ravel": lambda t, x: x,
    "square": lambda t, x: t.apply("multiply", x, x),
    "reciprocal": lambda t, x: t.apply("divide", 1, x),
    "fabs": lambda t, x: t.apply("absolute", x),
    "float_power": lambda t, x, y: t.apply("power", x, y),
    "exp2": lambda t, x: t.apply("power", 2, x),
    "exp10": lambda t, x: t.apply("power", 10, x),
    "arctan": lambda t, x: t.apply("arctan2", x, 1),
    "deg2rad": _scaled(math.pi / 180),
    "radians": _scaled(math.pi / 180),
    "rad2deg": _scaled(180 / math.pi),
    "degrees": _scaled(180 / math.pi),
    "sinc": _sinc,
    "ceil": lambda t, x: -t.apply("floor", t.apply("negative", x)),
    "trunc": lambda t, x: t.apply("sign", x) * t.apply("floor", t.apply("absolute", x)),
    "floor_divide": _floor_divide,
    "fmin": _unless_nan("minimum"),
    "fmax": _unless_nan("maximum"),
    "greater": lambda t, x, y: t.apply("less", y, x),
    "greater_equal": lambda t, x, y: t.apply("less_equal", y, x),
    "not_equal": lambda t, x, y: 1 - t.apply("equal", x, y),
    "isnan": lambda t, x: t.call("not_equal", x, x),
    "isfinite": lambda t, x: t.apply("less", t.apply("absolute", x), math.inf),
    "logical_not": lambda t, x: t.apply("equal", x, 0),
    "logical_and": lambda t, x, y: t.apply("where", x, t.call("not_equal", y, 0), 0),
    "logical_or": lambda t, x, y: t.apply("where", x, 1, t.call("not_equal", y, 0)),
    "logical_xor": lambda t, x, y: t.call("not_equal", t.apply("equal", x, 0), t.apply("equal", y, 0)),
    "heaviside": lambda t, x, at_zero: t.apply("where", x, (t.apply("sign", x) + 1) / 2, at_zero),
    "logaddexp": _logaddexp,
    "expit": lambda t, x: 1 / (1 + t.apply("exp", t.apply("negative", x))),
    "ndtr": lambda t, x: t.apply("erfc", t.apply("multiply", x, -math.sqrt(0.5))) / 2,
    "lambertw": _real_lambertw,
    "interp": interp,
    "clip": _clip,
    "polyval": _polyval,
    "select": _select,
    "piecewise": _piecewise,
    "zeros_like": lambda t, x: t.filled(x, 0),
    "ones_like": lambda t, x: t.filled(x, 1),
    "full_like": lambda t, like, value: t.filled(like, value),
}
