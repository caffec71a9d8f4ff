"""Drawing new data about a fit, and fitting them."""

from __future__ import annotations

import math

import numpy as np

from .. import _core
from .._problem.draws import draw_errors
from .._problem.errors_in_x import shifted
from .._problem.solve import Solved, with_errors
from .._protocol import ColumnStack, Floats, Stacks, Start, have_converged

#: The numbers that are drawn at a time, and the limits on the fits that they make. They depend on nothing else, so
#: neither do the samples.
_BLOCK_ENTRIES = 1 << 18
_LARGEST_BLOCK = 4096
_SMALLEST_BLOCK = 8
#: In standard errors. The spread of the samples cannot show less.
_TOLERANCE = 1e-3


class Resampler:
    """Takes the fitted model for the truth. The scales of a loss and of priors are held, and variances are not."""

    def __init__(self, solved: Solved, method: str, threads: int | None) -> None:
        self.solved = solved = with_errors(solved)
        problem, solution = solved
        fixed = [j not in solution.free for j in range(len(solution.values))]
        self.start = Start(solution.values, fixed, is_warm=True)
        self.options = problem.options._replace(tolerance=max(problem.options.tolerance, _TOLERANCE), threads=threads)
        self.problem = problem
        if problem.sigma_x is not None:
            self.problem = problem._replace(binding=shifted(problem.binding, problem.corrections(solution.values)))
        self.curve = self.problem.binding.evaluate(solution.values)[0]
        self.root = None if problem.covariance is None else np.linalg.cholesky(problem.covariance.matrix)
        self.pool = self._pool() if method == "residuals" else None

    @property
    def block(self) -> int:
        if any(piece.graph is None for piece in self.problem.binding.pieces):
            return _SMALLEST_BLOCK
        return max(min(_BLOCK_ENTRIES // len(self.curve), _LARGEST_BLOCK), _SMALLEST_BLOCK)

    def _pool(self) -> Floats:
        """The whitened residuals, centred and enlarged by what the fit has taken out of them."""
        problem, solution = self.solved
        residuals = _core.whitened_residuals(problem.core(), solution.values)
        if problem.loss is not None:
            # Outliers spoil the mean. The fit's errors assume symmetry, and so does this.
            return np.concatenate([residuals, -residuals]) * math.sqrt(len(residuals) / solution.dof)
        centred: Floats = residuals - residuals.mean()
        dof = len(residuals) - solution.rank
        return centred * math.sqrt((residuals @ residuals) / dof / (centred.var() or 1.0))

    def _errors(self, rng: np.random.Generator, sets: int) -> Floats:
        if self.pool is None:
            return self.solved.solution.scatter * draw_errors(self.problem, self.solved.held, rng, sets)
        drawn: Floats = rng.choice(self.pool, (sets, len(self.curve)))
        if self.root is not None:
            return np.asarray(drawn @ self.root.T)
        return drawn if self.problem.sigma is None else drawn * self.problem.sigma

    def fit(self, rng: np.random.Generator, sets: int) -> Floats:
        """The parameters from so many new data sets, a row each. A fit that fails is left out."""
        posed = self.problem._replace(variances=None).core()
        stacks = Stacks(np.ascontiguousarray(self.curve + self._errors(rng, sets)))
        if posed.priors is not None:
            # A prior is a datum, and so is drawn again like the others.
            centres = self.start.values[list(posed.priors.parameters)]
            stacks = stacks._replace(prior_means=rng.normal(centres, posed.priors.deviations, (sets, len(centres))))
        if posed.sigma_x is not None:
            scatter = self.solved.solution.scatter
            errors = [rng.normal(0, scatter * each, (sets, len(each))) for each in posed.sigma_x]
            columns = [
                ColumnStack(place, column, np.ascontiguousarray(part.columns[column] + errors[variable][:, rows]))
                for place, part in enumerate(posed.parts)
                for rows in [slice(None) if part.rows is None else part.rows]
                for column, variable in enumerate(part.moving or ())
                if variable is not None
            ]
            stacks = stacks._replace(columns=columns)
        results = self.problem.room_for(sets)
        _core.solve_many(posed, self.start, self.options.core(), stacks, results)
        values: Floats = results.values[have_converged(results.status)]
        return values
