"""The tuples that cross into the Rust core. Its arrays are float64 in C order unless a type says otherwise."""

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

#: Tolerance, most iterations, whether errors are absolute, threads.
CoreOptions: TypeAlias = tuple[float, int, bool, int]
#: y, sigma, (index, column) pairs, starts, lower and upper bounds: a row for each fit, or None if shared.
Stacks: TypeAlias = (
    "tuple[Floats, Floats | None, list[tuple[int, Floats]], Floats | None, Floats | None, Floats | None]"
)
#: Room for values, stderr, variances, chi2, dof (int32), iterations (int32) and status (uint8).
Outputs: TypeAlias = "tuple[NDArray[Any], ...]"


def empty_outputs(fits: int, parameters: int, variances: int = 0) -> Outputs:
    return (
        *(np.empty((fits, width)) for width in (parameters, parameters, variances)),
        *(np.empty(fits, kind) for kind in ("f8", "i4", "i4", "u1")),
    )


class Status(IntEnum):
    """Why a fit stopped. The first three count as converged; the last four appear only in batches."""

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
        return self <= Status.NOISE_LIMIT

    @property
    def reason(self) -> str:
        """The same in words."""
        return (
            "the step fell below the tolerance and the sensitivities",
            "the model is linear and was solved directly",
            "the steps reached the limit of the arithmetic",
            "the iteration limit was reached",
            "no step lowers chi-squared, though this does not look like a minimum",
            "the model or a derivative is not finite at the start",
            "the data hold NaN or infinity, or a sigma that is not positive",
            "there are fewer points than parameters",
            "the variances could not be estimated",
        )[self]


class Callback(NamedTuple):
    """A model as a function of the array of its parameters. The Jacobian has a row for each parameter."""

    values: Callable[[Floats], Floats]
    jacobian: Callable[[Floats], Floats] | None


class Part(NamedTuple):
    """One term of a model, as the core evaluates it."""

    source: _core.Expression | Callback
    columns: Sequence[Floats] = ()
    #: Which of the model's parameters and rows it takes, if not all.
    parameters: Sequence[int] | None = None
    rows: NDArray[np.uintp] | None = None


class CoreProblem(NamedTuple):
    """With `noise`, a fit estimates the variances unless they are given."""

    parts: Sequence[Part]
    parameters: int
    y: Floats
    sigma: Floats | None
    covariance: _core.Covariance | None
    noise: _core.Noise | None
    variances: Floats | None
    lower: Floats | None
    upper: Floats | None
    priors: Sequence[tuple[int, float, float]]
    loss: tuple[str, float] | None


class Solution(NamedTuple):
    """`factor` is a flat square over the `free` parameters. Its first `rank` columns are F, with FFᵀ their unscaled
    covariance, and the rest are the directions that the data leave open. `norms` are the whitened columns' lengths."""

    status: int
    iterations: int
    chi2: float
    dof: int
    linear: bool
    values: Floats
    free: list[int]
    rank: int
    factor: Floats
    stderr: Floats
    norms: Floats


class Variances(NamedTuple):
    """A noise model's estimates, χ² before they were made, and ln det V after."""

    values: Floats
    first_chi2: float
    log_determinant: float
