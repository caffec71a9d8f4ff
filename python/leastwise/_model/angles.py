"""Variables in degrees and the like, which a model gets as bare numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from .._expression.graph import Graph
from .._units import Unit
from .binding import Binding

_TRIGONOMETRY = ("sin", "cos", "tan")


def _is_converted(factor: float, radians: float) -> bool:
    """Whether a constant factor makes radians of an angle or of a simple multiple, or cycles of a frequency."""
    twelfths = 12 * factor / radians
    is_harmonic = 0.5 < twelfths < 200 and math.isclose(twelfths, round(twelfths), rel_tol=1e-3)
    return is_harmonic or math.isclose(factor, math.tau)


def _scaled(one: float, kind: str, other: float) -> float:
    return one * other if kind == "multiply" else one / (other or 1.0)


def _takes_as_radians(graph: Graph, key: Any, radians: float) -> bool:
    """Whether a variable reaches a sine, cosine or tangent without being converted on the way."""
    # The constant factor in each product that does not depend on the variable.
    constants: dict[int, float] = {}
    # The constant factor on the variable in each node that depends on it.
    factors: dict[int, float] = {}
    for place, (kind, *operands) in enumerate(graph.nodes):
        if kind == "constant":
            constants[place] = abs(operands[0])
        elif kind == "column" and graph.columns[operands[0]] == key:
            factors[place] = 1.0
        elif kind not in ("parameter", "column") and (reached := [factors[at] for at in operands if at in factors]):
            factor = max(reached)
            if kind in _TRIGONOMETRY:
                if not _is_converted(factor, radians):
                    return True
                continue
            if kind in ("multiply", "divide"):
                one, other = (factors.get(at, constants.get(at, 1.0)) for at in operands)
                factor = _scaled(one, kind, other)
            factors[place] = factor
        elif kind in ("multiply", "divide"):
            constants[place] = _scaled(constants.get(operands[0], 1.0), kind, constants.get(operands[1], 1.0))
    return False


def angle_caution(name: str, unit: Unit) -> str:
    return (
        f"{name} is in {unit}, and the model gets its bare numbers, which sin, cos and tan take for radians. "
        "Convert it to radians, or pass bare numbers if the model allows for that."
    )


def dropped_angles(binding: Binding, units: Mapping[Any, Unit]) -> Iterator[str]:
    """Cautions about angles that a model may take for radians. Of a function that is called back, nothing is known."""
    for key, unit in units.items():
        if (radians := unit.radians) is None or radians == 1:
            continue
        pieces = [piece for piece in binding.pieces if key in piece.variables.columns]
        if any(
            not (piece.graph and piece.pointwise) or _takes_as_radians(piece.graph, key, radians) for piece in pieces
        ):
            yield angle_caution(pieces[0].variables.columns[key].name, unit)
