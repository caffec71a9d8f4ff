"""`--sigma` as a formula of the fitted curve."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .._errors import InputError
from .._expression.formula import parse
from .._expression.symbols import Symbol, Tape
from .._protocol import Part
from .data import Data, about

_CURVE = "curve"
_OTHER_ERRORS = ("noise", "cov", "correlation", "pairs", "budget", "source", "series", "dof", "method", "sigma_x")


def take_sigma_formula(args: Namespace, data: Data) -> None:
    """Move a formula of `curve` from `sigma` to `sigma_formula`, unless the table has a column of that name."""
    text = args.sigma or ""
    if _CURVE in data.table or text in data.table or not re.search(rf"\b{_CURVE}\b", text):
        return
    for option in (option for option in _OTHER_ERRORS if getattr(args, option, None)):
        raise InputError(
            f"--{option.replace('_', '-')} cannot go with a --sigma that follows the curve. In a budget, write "
            "--source 0.05 fractional."
        )
    args.sigma, args.sigma_formula = None, text


def sigma_function(text: str, data: Data) -> Callable[[Any], Any]:
    with about("--sigma"):
        formula = parse(text)
        columns = {name: data.numbers(data.table.find(name)) for name in formula.names if name != _CURVE}

    def sigma(curve: Any) -> Any:
        tape = curve.tape if isinstance(curve, Symbol) else Tape(len(curve))
        result = formula.record(tape, {name: tape.lift(each) for name, each in (columns | {_CURVE: curve}).items()})
        if isinstance(curve, Symbol):
            return result
        graph = tape.graph(result, 0)
        return _core.evaluate([Part(graph.expression(), graph.columns)], len(curve), np.empty(0), [], None, None)[0]

    return sigma
