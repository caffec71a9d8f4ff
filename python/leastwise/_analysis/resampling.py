"""Drawing new data about a fit, and fitting them."""

from __future__ import annotations

import math

import numpy as np

from .. import _core
from .._errors import Error
from .._problem.draws import draw_errors
from .._problem.errors_in_x import moves_in_x, shifted
from .._problem.robust import robust_deviation, whitened_residuals
from .._problem.solve import Solved, run
from .._protocol import Floats, Status

#: The numbers that are drawn at a time. It depends on nothing else, so neither do the samples.
_BLOCK_ENTRIES = 1 << 18


class Resampler:
    """Takes the fitted model for the truth. `scale` is the factor by which the fit scaled its errors."""

    def __init__(self, solved: Solved, method: str, scale: float, threads: int | None) -> None:
        problem, solution, _ = solved
        self.solved, self.scale = solved, scale
        self.fixed = [j not in solution.free for j in range(len(solution.values))]
        tolerance = max(problem.options.tolerance, 1e-3)
        self.problem = problem._replace(options=problem.options._replace(tolerance=tolerance, threads=threads))
        binding = problem.binding
        if problem.sigma_x is not None:
            moves = moves_in_x(binding, problem.y, problem.sigma, problem.sigma_x, solution.values)
            binding = self.true_binding = shifted(binding, moves)
        self.curve = binding.evaluate(solution.values)[0]
        if problem.loss is not None:
            self.scale = robust_deviation(whitened_residuals(problem, solution.values), solution.rank)
        self.root = None if problem.covariance is None else np.linalg.cholesky(problem.covariance.matrix)
        self.pool = self._pool() if method == "residuals" else None

    @property
    def in_batches(self) -> bool:
        """The batch engine changes y from fit to fit. Where x or a prior must change too, the fits go one by one."""
        return self.problem.sigma_x is None and not self.problem.priors

    @property
    def block(self) -> int:
        compiled = all(piece.graph is not None for piece in self.problem.binding.pieces)
        return max(min(_BLOCK_ENTRIES // len(self.curve), 4096), 8) if compiled and self.in_batches else 8

    def _pool(self) -> Floats:
        """The whitened residuals, centred and enlarged by what the fit has taken out of them."""
        problem, solution, _ = self.solved
        if self.root is None:
            residuals = whitened_residuals(problem, solution.values)
        else:
            from scipy.linalg import solve_triangular

            residuals = solve_triangular(self.root, problem.y - self.curve, lower=True)
        if problem.loss is not None:
            # Outliers spoil the mean. The fit's errors assume symmetry, and so does this.
            return np.concatenate([residuals, -residuals]) * math.sqrt(len(residuals) / solution.dof)
        centred: Floats = residuals - residuals.mean()
        dof = len(residuals) - solution.rank
        return centred * math.sqrt((residuals @ residuals) / dof / (centred.var() or 1.0))

    def _errors(self, rng: np.random.Generator, sets: int) -> Floats:
        if self.pool is None:
            return self.scale * draw_errors(self.problem, self.solved.held, rng, sets)
        drawn: Floats = rng.choice(self.pool, (sets, len(self.curve)))
        if self.root is not None:
            return np.asarray(drawn @ self.root.T)
        return drawn if self.problem.sigma is None else drawn * self.problem.sigma

    def fit(self, rng: np.random.Generator, sets: int) -> Floats:
        """The parameters from so many new data sets, a row each. A fit that fails is left out."""
        y = np.ascontiguousarray(self.curve + self._errors(rng, sets))
        start, problem = self.solved.solution.values, self.problem
        if not self.in_batches:
            found = [self._fit_one(row, rng) for row in y]
            return np.array([values for values in found if values is not None]).reshape(-1, len(start))
        outputs = problem.room_for(sets)
        stacks = (y, None, [], None, None, None)  # type: ignore[var-annotated]
        _core.fit_many(problem.core(), start, self.fixed, (), problem.options.core(), stacks, False, outputs)
        values: Floats = outputs[0][outputs[-1] <= Status.NOISE_LIMIT]
        return values

    def _fit_one(self, y: Floats, rng: np.random.Generator) -> Floats | None:
        start, problem = self.solved.solution.values, self.problem
        # A prior is a datum, and so is drawn again like the others.
        priors = tuple((j, rng.normal(start[j], deviation), deviation) for j, _, deviation in problem.priors)
        problem = problem._replace(y=y, priors=priors)
        if problem.sigma_x is not None:
            errors = {key: rng.normal(0, self.scale * deviations) for key, deviations in problem.sigma_x.items()}
            problem = problem._replace(binding=shifted(self.true_binding, errors))
        try:
            solution = run(problem, start, self.fixed).solution
        except Error as error:
            if hasattr(error, "_fault"):
                return None
            raise
        return solution.values if solution.status <= Status.NOISE_LIMIT else None
