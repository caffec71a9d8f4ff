"""`pcov` and `full_output`, as scipy defines them."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from ... import _core
from ..._noise.robust import Loss
from ..._protocol import Floats, Solution
from .arguments import Steering
from .solving import Found, run


def _whitened(found: Found) -> tuple[Floats, Floats]:
    """The Jacobian, and the model less the data."""
    table = found.linearised()
    table[-1] -= found.problem.y
    if found.matrix is not None:
        from scipy.linalg import cholesky, solve_triangular

        table = solve_triangular(cholesky(found.matrix, lower=True), table.T, lower=True).T
    elif found.problem.sigma is not None:
        table /= found.problem.sigma
    return table[:-1].T, table[-1]


def _under_curvature(found: Found, loss: Loss) -> Solution:
    """scipy's covariance for a robust fit weighs each point by the curvature of the loss there."""
    assert loss.scale is not None
    residuals = np.ascontiguousarray(_whitened(found)[1])
    curvature = np.maximum(_core.pull_slopes(loss.name, loss.scale, residuals), np.finfo(float).eps)
    sigma = (1.0 if found.problem.sigma is None else found.problem.sigma) / np.sqrt(curvature)
    with np.errstate(all="ignore"):
        return run(found.problem._replace(sigma=sigma, objective=None, loss_scale=None), found.solution.values, 1.0, 0)


def covariance(found: Found, steering: Steering, absolute: bool) -> Floats:
    solution = found.solution if steering.loss is None else _under_curvature(found, steering.loss)
    size, rank = len(solution.values), solution.rank
    dof, factor = len(found.problem.y) - size, solution.factor.reshape(size, size)
    root = factor if rank == size else factor[:, :rank]
    matrix: Floats = root.dot(root.T)
    if dof and not absolute:
        matrix *= found.solution.chi2 / dof
    if rank == size and (dof or absolute):
        return matrix
    if steering.minpack or not (dof or absolute):
        matrix.fill(np.inf)
    else:
        # scipy's pseudoinverse would give an undetermined parameter a small error, or none.
        loose = factor[:, rank:].any(axis=1)
        matrix[loose] = matrix[:, loose] = np.inf
    from scipy.optimize import OptimizeWarning

    warnings.warn("Covariance of the parameters could not be estimated", OptimizeWarning, stacklevel=3)
    return matrix


def information(found: Found, steering: Steering) -> tuple[dict[str, Any], str, int]:
    """`infodict`, `mesg` and `ier`. The flag is that of scipy's test on the fall of the sum of squares."""
    jacobian, residuals = _whitened(found)
    calls = [each.calls for each in found.called_back if each] if found.called_back else [found.solution.iterations + 1]
    entries: dict[str, Any] = {"fvec": residuals, "nfev": calls[0]}
    message = f"The fit converged: {found.solution.status.reason}."
    if not steering.minpack:
        return entries, message, 2
    from scipy.linalg import qr

    q, r, order = qr(jacobian, mode="economic", pivoting=True)
    stored = np.zeros(jacobian.T.shape)
    stored[:, : len(r)] = r.T
    entries |= {"fjac": stored, "ipvt": order, "qtf": q.T @ residuals}
    if steering.jacobian is not None:
        entries["njev"] = calls[-1]
    return entries, message, 1
