"""The records that cross into the Rust core, which reads them by the names of their fields.

Its arrays are float64 in C order unless a type says otherwise.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from . import _core

if TYPE_CHECKING:
    from numpy.typing import NDArray

Floats: TypeAlias = "NDArray[np.float64]"
Indices: TypeAlias = "NDArray[np.intp]"
Flags: TypeAlias = "NDArray[np.bool_]"


class Status(IntEnum):
    """Why a fit stopped. Those that leave it with no values appear only in batches, and in a single fit are raised."""

    CONVERGED = 0
    SOLVED = 1
    NOISE_LIMIT = 2
    MAX_ITERATIONS = 3
    STALLED = 4
    BAD_START = 5
    BAD_DATA = 6
    TOO_FEW_POINTS = 7
    NO_SOLUTION = 8

    @property
    def converged(self) -> bool:
        """Whether the values are at a minimum."""
        return self in _CONVERGED

    @property
    def has_values(self) -> bool:
        """Whether there are values at all, at a minimum or not."""
        return self not in _WITHOUT_VALUES

    @property
    def reason(self) -> str:
        """The same in words."""
        return _REASONS[self]


_CONVERGED = frozenset({Status.CONVERGED, Status.SOLVED, Status.NOISE_LIMIT})
_WITHOUT_VALUES = frozenset({Status.BAD_START, Status.BAD_DATA, Status.TOO_FEW_POINTS, Status.NO_SOLUTION})
_REASONS = {
    Status.CONVERGED: "the step fell below the tolerance and the sensitivities",
    Status.SOLVED: "the model is linear and was solved directly",
    Status.NOISE_LIMIT: "the steps reached the limit of the arithmetic",
    Status.MAX_ITERATIONS: "the iteration limit was reached",
    Status.STALLED: "no step lowers chi-squared, though this does not look like a minimum",
    Status.BAD_START: "the model or a derivative is not finite at the start, or is no possible mean of counts",
    Status.BAD_DATA: "the data hold NaN or infinity, an impossible count, or a sigma that is not positive",
    Status.TOO_FEW_POINTS: "there are fewer points than parameters",
    Status.NO_SOLUTION: "the variances could not be estimated",
}
_STATUSES = tuple(Status)


def have_converged(statuses: NDArray[np.uint8]) -> Flags:
    return np.array([status.converged for status in Status])[statuses]


def have_values(statuses: NDArray[np.uint8]) -> Flags:
    return np.array([status.has_values for status in Status])[statuses]


class Callback(NamedTuple):
    """A model as a function of the array of its parameters, and then of any columns that its `Part` has.

    The Jacobian has a row for each parameter.
    """

    values: Callable[..., Floats]
    jacobian: Callable[..., Floats] | None


class Stage(NamedTuple):
    """One step of a model whose points depend on one another. By its `kind`, the `setting` is:

    "pointwise": an expression, whose columns are the inputs. "convolution", of two inputs: the first entry to keep.
    "selection": the input's row for each entry, or -1 for a zero. "matrix": a row for each entry of the input.
    "cumulative_sum" and "sum": None.
    """

    kind: str
    setting: _core.Expression | int | Indices | Floats | None
    #: Counting the part's columns, and then the results of the stages.
    inputs: Sequence[int]
    length: int


class CoreGroups(NamedTuple):
    """Runs of a part's rows, each of which has its own row of `parameters`. `starts` has one more entry for the end."""

    starts: NDArray[np.uintp]
    parameters: NDArray[np.uintp]


class Part(NamedTuple):
    """One term of a model, as the core evaluates it."""

    source: _core.Expression | _core.Stages | Callback
    columns: Sequence[Floats] = ()
    #: Which of the model's parameters and rows it takes, if not all.
    parameters: Sequence[int] | None = None
    rows: NDArray[np.uintp] | None = None
    #: For each column, its place in the problem's `sigma_x`, or None if it is exact.
    moving: Sequence[int | None] | None = None
    #: If given, it is a part for each of these.
    groups: CoreGroups | None = None


class CorePriors(NamedTuple):
    parameters: Sequence[int]
    means: Sequence[float]
    deviations: Sequence[float]
    #: By rows, the inverse of a lower triangular root of their correlation matrix. Empty if they are independent.
    decorrelation: Sequence[float] = ()


class CoreProblem(NamedTuple):
    """The whole statistical problem. Of `variances`, `loss_scale` and `prior_scale`, None is estimated."""

    parts: Sequence[Part]
    parameters: int
    y: Floats
    absolute: bool = False
    sigma: Floats | None = None
    covariance: _core.Covariance | None = None
    noise: _core.Noise | None = None
    variances: Floats | None = None
    #: Errors that follow the curve: sigma as a function of its first column, or a flag for each source of a budget.
    sigma_function: Part | None = None
    fractional: Sequence[bool] | None = None
    #: The name of what is minimised, if that is not the sum of squares.
    objective: str | None = None
    loss_scale: float | None = None
    sigma_x: Sequence[Floats] | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    priors: CorePriors | None = None
    #: The scatter that the priors are weighed against.
    prior_scale: float | None = None


class SearchRequest(NamedTuple):
    #: Whether to search over the parameters that have a start too, and not only over those that are unknown.
    is_over_all: bool
    #: Those of a function that is called back.
    variables: Sequence[Floats]


class Start(NamedTuple):
    """The flags go by parameter, and a missing flag is false."""

    values: Floats
    fixed: Sequence[bool] = ()
    #: Mere placeholders. Those that enter linearly are solved for first.
    unknown: Sequence[bool] = ()
    #: Whether the values come from a fit of nearly the same problem, in whose valley this one is to stay.
    is_warm: bool = False
    search: SearchRequest | None = None


class CoreOptions(NamedTuple):
    tolerance: float
    max_iterations: int
    threads: int = 1


class Variances(NamedTuple):
    """A noise model's estimates, χ² before they were made, and ln det V after."""

    values: Floats
    first_chi2: float
    log_determinant: float


class Arrow(NamedTuple):
    """The covariance factor of a global fit. Parameters are counted among the free ones, and matrices are flat."""

    shared: Indices
    #: Laid out as a solution's `factor`.
    shared_factor: Floats
    shared_rank: int
    #: Group by group. Those of a group begin at its entry of `starts`, which has one more for the end.
    locals: Indices
    starts: Indices
    #: Each group's factor while the shared parameters are held, and its rank.
    own: Floats
    ranks: Indices
    #: For each local parameter, its entry in each column of `shared_factor`.
    coupling: Floats


class Findings(NamedTuple):
    """What a search for starts found: how many values it tried, and the other minima, the best first."""

    trials: int
    others: Sequence[Any]


class Solution(NamedTuple):
    status: Status
    iterations: int
    chi2: float
    dof: int
    linear: bool
    values: Floats
    free: list[int]
    rank: int
    #: A flat square over the `free` parameters. Its first `rank` columns are F, with FFᵀ their unscaled covariance,
    #: and the rest are the directions that the data leave open.
    factor: Floats
    stderr: Floats
    #: The lengths of the whitened columns.
    norms: Floats
    #: The factor on the errors, and its degrees of freedom.
    scale: float
    error_dof: float
    #: The rise of χ² over one standard error.
    unit_rise: float
    #: The standard deviation of a whitened reading. With a loss, that of the readings which it trusts.
    scatter: float
    #: As they were given or estimated.
    loss_scale: float | None = None
    prior_scale: float | None = None
    variances: Variances | None = None
    findings: Findings | None = None
    #: That of a global fit. `factor` is then empty, unless it is small.
    arrow: Arrow | None = None

    @property
    def fixed(self) -> list[bool]:
        """By parameter."""
        free = set(self.free)
        return [index not in free for index in range(len(self.values))]


def solve_in_core(
    problem: CoreProblem, start: Start, options: CoreOptions, progress: Callable[[int], object] | None = None
) -> Solution:
    return _as_solution(_core.solve(problem, start, options, progress))


def solve_arrow_in_core(
    problem: CoreProblem, start: Start, local: Indices, options: CoreOptions, progress: Callable[[int], object] | None
) -> tuple[Solution, Arrow]:
    fields, arrow = _core.solve_arrow(problem, start, local.view(np.uintp), options, progress)
    places = {name: arrow[name].view(np.intp) for name in ("shared", "locals", "starts", "ranks")}
    return _as_solution(fields), Arrow(shared_factor=fields["factor"], **arrow | places)


def _as_solution(fields: dict[str, Any]) -> Solution:
    if (findings := fields.get("findings")) is not None:
        fields["findings"] = Findings(findings["trials"], tuple(map(_as_solution, findings["others"])))
    fields["status"] = _STATUSES[fields["status"]]
    if fields["variances"] is not None:
        fields["variances"] = Variances(**fields["variances"])
    return Solution(**fields)


class ColumnStack(NamedTuple):
    """One column of one of the problem's parts."""

    part: int
    column: int
    rows: Floats


class Stacks(NamedTuple):
    """What changes from fit to fit, with a row for each. None leaves a thing as the problem and the start have it."""

    y: Floats
    sigma: Floats | None = None
    columns: Sequence[ColumnStack] = ()
    sigma_x: Sequence[Floats | None] = ()
    #: What the noise model runs along. Series need it wherever their sigma changes.
    along: Floats | None = None
    starts: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    prior_means: Floats | None = None
    #: Whether a reading with a NaN, or an infinite sigma, gets no weight. Otherwise it fails its fit.
    drops_missing: bool = False


class Results(NamedTuple):
    """Room for the solutions of a batch, with a row for each."""

    values: Floats
    stderr: Floats
    variances: Floats
    chi2: Floats
    dof: NDArray[np.int32]
    iterations: NDArray[np.int32]
    status: NDArray[np.uint8]
    error_dof: Floats | None = None
    #: A square over all the parameters, laid out as a solution's `factor` but scaled, and each one's rank.
    factors: Floats | None = None
    ranks: NDArray[np.int32] | None = None

    @classmethod
    def empty(
        cls, fits: int, parameters: int, variances: int = 0, *, error_dof: bool = False, factors: bool = False
    ) -> Results:
        return cls(
            values=np.empty((fits, parameters)),
            stderr=np.empty((fits, parameters)),
            variances=np.empty((fits, variances)),
            chi2=np.empty(fits),
            dof=np.empty(fits, np.int32),
            iterations=np.empty(fits, np.int32),
            status=np.empty(fits, np.uint8),
            error_dof=np.empty(fits) if error_dof else None,
            factors=np.empty((fits, parameters, parameters)) if factors else None,
            ranks=np.empty(fits, np.int32) if factors else None,
        )

    def take(self, fits: slice | Indices) -> Results:
        arrays: list[Any] = [None if array is None else array[fits] for array in self]
        return Results._make(arrays)


class RoundingRules(NamedTuple):
    #: "separately", "reverse", "uncertainty" or "shortest".
    method: str
    #: For "separately", each parameter's. Otherwise the coverage factor while 1, 2, ... are free.
    sizes: Floats
    digit: int
    max_increase: float | None
    #: The factor on the errors, where χ² does not give it.
    scale: float | None
    #: The free local parameters of a global fit, which are refitted and never rounded.
    locals: Sequence[int] = ()
