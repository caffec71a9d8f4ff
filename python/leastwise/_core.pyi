from collections.abc import Sequence
from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from ._protocol import CoreOptions, CoreProblem, Floats, Outputs, Part, Solution, Stacks

__all__ = [
    "MAX_DENSE_ENTRIES",
    "MAX_NODES",
    "MAX_PARAMETERS",
    "VERSION",
    "Covariance",
    "Expression",
    "Noise",
    "all_close",
    "all_finite",
    "chi2",
    "compensate",
    "evaluate",
    "fit",
    "fit_many",
    "infer",
    "loss_shape",
    "round",
    "round_decimal",
    "sensitivities",
    "set_vector_level",
    "vector_level",
    "vector_levels",
    "whiten",
]

VERSION: str
MAX_NODES: int
MAX_PARAMETERS: int
MAX_DENSE_ENTRIES: int

@final
class Expression:
    """Nodes are ("constant", value), ("parameter", index), ("column", index) or (operation, *earlier nodes)."""

    def __new__(cls, nodes: Sequence[tuple[Any, ...]], parameters: int, columns: int) -> Expression: ...
    @staticmethod
    def operations() -> list[tuple[str, int]]:
        """Each operation's name and number of operands."""

@final
class Covariance:
    """A symmetric matrix, factored."""

    def __new__(cls, matrix: Floats) -> Covariance: ...
    def log_determinant(self) -> float: ...

@final
class Noise:
    @staticmethod
    def series(
        labels: NDArray[np.uintp],
        along: Floats | None,
        sigma: Floats | None,
        variance: NDArray[np.intp],
        value: Floats,
        relative: NDArray[np.bool_],
        restricted: bool,
    ) -> Noise:
        """The three tables have a row for each series: scatter, shift, tilt. A `variance` of -1 is the known `value`."""
    @staticmethod
    def budget(rows: int, sources: Sequence[tuple[str, Floats]], dof: Floats, method: str) -> Noise:
        """A source is "independent", "variances", "common" or "matrix", with its array."""

def all_close(one: Floats, other: Floats, tolerance: float) -> bool: ...
def all_finite(array: Floats) -> bool: ...
def fit(
    problem: CoreProblem, start: Floats, fixed: Sequence[bool], unknown: Sequence[bool], options: CoreOptions
) -> tuple[tuple[Any, ...], tuple[Floats, float, float] | None]:
    """The fields of a `Solution`, and those of a `Variances` if any were to be estimated."""

def fit_many(
    problem: CoreProblem,
    start: Floats,
    fixed: Sequence[bool],
    unknown: Sequence[bool],
    options: CoreOptions,
    stacks: Stacks,
    drop_missing: bool,
    outputs: Outputs,
    factors: Floats | None = None,
) -> None:
    """`factors` is room for a square F for each fit, with FFᵀ the covariance of all its parameters."""

def evaluate(
    parts: Sequence[Part], count: int, values: Floats, free: Sequence[int], lower: Floats | None, upper: Floats | None
) -> Floats:
    """A row of derivatives for each of `free`, and then a row of values."""

def chi2(problem: CoreProblem, values: Floats) -> float: ...
def whiten(problem: CoreProblem, vectors: Floats) -> Floats:
    """Rows whose products with each other are those of the given rows under the inverse covariance."""

def sensitivities(dse: float, count: int, norms: Floats) -> Floats: ...
def loss_shape(name: str, scale: float, residuals: Floats) -> Floats:
    """The rows rho(z)/z and rho'(z), for z = (residual/scale)**2."""

def round(
    problem: CoreProblem,
    solution: Solution,
    method: str,
    sizes: Floats,
    digit: int,
    max_increase: float | None,
    options: CoreOptions,
    scale: float | None = None,
) -> tuple[list[tuple[int, int, int]], float, int]:
    """(parameter, mantissa, exponent) in the order of rounding; chi2 there; the iterations of all refits.

    For "separately", `sizes` has each parameter's. For "reverse", "uncertainty" and "shortest" it has the
    coverage factor while 1, 2, ... are free. `scale` is the factor on the errors, where chi2 does not give it.
    """

def round_decimal(value: float, size: float, digit: int) -> tuple[int, int]:
    """The mantissa and exponent of `value` rounded at the `digit`-th digit of `size`."""

def compensate(solution: Solution, changes: Sequence[tuple[int, float]]) -> Floats:
    """Le Roy's Eq. 16."""

def infer(
    problem: CoreProblem, solution: Solution, gradients: Floats, with_spread: bool
) -> tuple[Floats, tuple[Floats, Floats | None, list[int], Floats | None] | None]:
    """For each gradient, the derivatives of its variance by the noise model's variances.

    Gradients are in the coordinates of the solution's factor. `with_spread` adds the variances of those variances;
    their covariance, unless there are too many, and which it is about; and Kenward and Roger's matrix, for series.
    """

def vector_levels() -> list[str]: ...
def vector_level() -> str: ...
def set_vector_level(name: str) -> None: ...
