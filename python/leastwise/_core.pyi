from collections.abc import Callable, Sequence
from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from ._protocol import CoreOptions, CoreProblem, Floats, Part, Results, RoundingRules, Solution, Stacks, Stage, Start

__all__ = [
    "MAX_DENSE_ENTRIES",
    "MAX_MODEL_PARAMETERS",
    "MAX_NODES",
    "MAX_PARAMETERS",
    "VERSION",
    "Covariance",
    "Expression",
    "Noise",
    "Stages",
    "all_close",
    "all_finite",
    "chi2",
    "chi2_by_part",
    "chi2_of_mean",
    "compensate",
    "corrections_in_x",
    "evaluate",
    "evaluate_by_part",
    "pull_slopes",
    "round",
    "round_decimal",
    "sensitivities",
    "set_vector_level",
    "solve",
    "solve_arrow",
    "solve_many",
    "variance_covariance",
    "variance_shares",
    "vector_level",
    "vector_levels",
    "whiten",
    "whitened_residuals",
]

VERSION: str
MAX_NODES: int
MAX_PARAMETERS: int
MAX_MODEL_PARAMETERS: int
MAX_DENSE_ENTRIES: int

@final
class Expression:
    """Nodes are ("constant", value), ("parameter", index), ("column", index) or (operation, *earlier nodes)."""

    def __new__(
        cls, nodes: Sequence[tuple[Any, ...]], parameters: int, columns: int, selectors: Sequence[tuple[int, int]] = ...
    ) -> Expression:
        """A selector is a column that chooses among several values, and how many there are."""
    @staticmethod
    def operations() -> list[tuple[str, int]]:
        """Each operation's name and number of operands."""

@final
class Stages:
    """Pointwise stages and linear maps. The result of the last is the model's value."""

    def __new__(cls, stages: Sequence[Stage], parameters: int, column_lengths: Sequence[int]) -> Stages: ...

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
    def budget(
        rows: int, sources: Sequence[tuple[str, Floats]], dof: Floats, method: str, scale_dof: float | None = None
    ) -> Noise:
        """A source is "independent", "variances", "common" or "matrix", with its array."""
    @staticmethod
    def autocorrelated(times: Floats, sigma: Floats | None, length: float | None) -> Noise:
        """Its variances are the square of the scatter, and the length, which is estimated unless it is given."""
    def shared_factor(self, factors: Floats) -> float:
        """Of a budget: the factor that all the stated variances share, given each source's whole factor."""

def all_close(one: Floats, other: Floats, tolerance: float) -> bool: ...
def all_finite(array: Floats) -> bool: ...
def solve(
    problem: CoreProblem, start: Start, options: CoreOptions, progress: Callable[[int], object] | None = None
) -> dict[str, Any]:
    """The fields of a `Solution`. `progress` is called now and then with the count of iterations."""

def solve_many(problem: CoreProblem, start: Start, options: CoreOptions, stacks: Stacks, results: Results) -> None: ...
def evaluate(
    parts: Sequence[Part], count: int, values: Floats, free: Sequence[int], lower: Floats | None, upper: Floats | None
) -> Floats:
    """A row of derivatives for each of `free`, and then a row of values."""

def solve_arrow(
    problem: CoreProblem,
    start: Start,
    locals: NDArray[np.uintp],
    options: CoreOptions,
    progress: Callable[[int], object] | None = None,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of a `Solution`, whose `factor` is that of the shared parameters, and the others of an `Arrow`."""

def evaluate_by_part(
    parts: Sequence[Part], count: int, values: Floats, free: Sequence[int], lower: Floats | None, upper: Floats | None
) -> dict[str, Any]:
    """The `values`, and the `derivatives` that can differ from zero, with their `rows` and `columns`."""

def chi2_by_part(problem: CoreProblem, values: Floats, threads: int) -> Floats: ...
def chi2(problem: CoreProblem, values: Floats) -> float: ...
def chi2_of_mean(y: Floats, sigma: Floats | None) -> float: ...
def whiten(problem: CoreProblem, vectors: Floats) -> Floats:
    """Rows whose products with each other are those of the given rows under the inverse covariance."""

def sensitivities(dse: float, count: int, norms: Floats) -> Floats: ...
def whitened_residuals(problem: CoreProblem, values: Floats) -> Floats: ...
def corrections_in_x(problem: CoreProblem, values: Floats) -> list[Floats]:
    """For each of the problem's `sigma_x`, what to add to that variable for its best estimate."""

def pull_slopes(name: str, scale: float, residuals: Floats) -> Floats:
    """The curvature of a loss at each whitened residual."""

def round(problem: CoreProblem, solution: Solution, rules: RoundingRules, options: CoreOptions) -> dict[str, Any]:
    """`parameters`, `mantissas` and `exponents` in the order of rounding; all `values` and `chi2` there; `iterations`."""

def round_decimal(value: float, size: float, digit: int) -> tuple[int, int]:
    """The mantissa and exponent of `value` rounded at the `digit`-th digit of `size`."""

def compensate(solution: Solution, changes: Sequence[tuple[int, float]]) -> Floats:
    """Le Roy's Eq. 16."""

def variance_shares(problem: CoreProblem, solution: Solution, gradients: Floats) -> Floats:
    """For each gradient, in the coordinates of the solution's factor, the derivatives of its variance by the noise's."""

def variance_covariance(problem: CoreProblem, solution: Solution) -> dict[str, Any]:
    """Of the noise model's variances: its `diagonal`; `dense` among the `estimated` ones, or with too many what is
    `shared`; and for series and budgets, Kenward and Roger's `inflated` covariance of the parameters.
    """

def vector_levels() -> list[str]: ...
def vector_level() -> str: ...
def set_vector_level(name: str) -> None: ...
