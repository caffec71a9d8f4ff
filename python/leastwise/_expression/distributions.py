"""Stand-ins for the methods of `scipy.stats.norm`."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

from .symbols import Symbol, Tape

_ROOT_TWO_PI = math.sqrt(2 * math.pi)

#: In the standard score and the scale.
_NORMAL: dict[str, Callable[[Tape, Symbol, Symbol], Any]] = {
    "pdf": lambda tape, score, scale: tape.call("exp", -0.5 * (score * score)) / (_ROOT_TWO_PI * scale),
    "logpdf": lambda tape, score, scale: -0.5 * (score * score) - tape.call("log", _ROOT_TWO_PI * scale),
    "cdf": lambda tape, score, _: tape.call("ndtr", score),
    "sf": lambda tape, score, _: tape.call("ndtr", -score),
}


def _method(name: str, tape: Tape, distribution: Any, x: Any, *shapes: Any, **options: Any) -> Any:
    if type(distribution) is not type(sys.modules["scipy.stats"].norm):
        tape.refuse(f"it calls {name} of scipy.stats.{distribution.name}")

    def normal(loc: Any = 0.0, scale: Any = 1.0) -> Any:
        # scipy gives NaN unless the scale is positive.
        scale = tape.call("where", tape.call("less", 0.0, scale), scale, math.nan)
        return _NORMAL[name](tape, (tape.lift(x) - loc) / scale, scale)

    return normal(*shapes, **options)


def _stand_in(name: str) -> Callable[..., Any]:
    return lambda tape, /, *args, **options: _method(name, tape, *args, **options)


def _frozen_stand_in(name: str) -> Callable[..., Any]:
    return lambda tape, frozen, x: _method(name, tape, frozen.dist, x, *frozen.args, **frozen.kwds)


DISTRIBUTIONS = {
    **{("scipy.stats", f"rv_continuous.{name}"): _stand_in(name) for name in _NORMAL},
    **{
        ("scipy.stats._distn_infrastructure", f"rv_continuous_frozen.{name}"): _frozen_stand_in(name)
        for name in _NORMAL
    },
}
