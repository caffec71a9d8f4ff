"""Drawing new data about a fit, and fitting them."""

from __future__ import annotations

import numpy as np

from .. import _core
from .._problem.priors import root_of
from .._problem.solve import Solved, with_errors
from .._protocol import Floats, Stacks, Start, have_converged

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
        self.start = Start(solution.values, solution.fixed, is_warm=True)
        problem.check_size(self.start.fixed, is_dense=True)
        self.options = problem.options._replace(tolerance=max(problem.options.tolerance, _TOLERANCE), threads=threads)
        self.problem = problem._replace(binding=problem.noise.true_binding(solved))
        self.curve = self.problem.binding.evaluate(solution.values)[0]
        self.pool = problem.noise.residual_pool(solved) if method == "residuals" else None

    @property
    def block(self) -> int:
        if any(piece.graph is None for piece in self.problem.binding.pieces):
            return _SMALLEST_BLOCK
        return max(min(_BLOCK_ENTRIES // len(self.curve), _LARGEST_BLOCK), _SMALLEST_BLOCK)

    def _readings(self, rng: np.random.Generator, sets: int) -> Floats:
        noise = self.problem.noise
        if self.pool is None:
            drawn = noise.draw(self.curve, rng, sets, self.problem.variances, self.solved.solution.scatter)
            return noise.as_modelled(drawn)
        readings: Floats = self.curve + noise.unwhiten(rng.choice(self.pool, (sets, len(self.curve))))
        return readings

    def fit(self, rng: np.random.Generator, sets: int) -> Floats:
        """The parameters from so many new data sets, a row each. A fit that fails is left out."""
        posed = self.problem.released().core()
        stacks = Stacks(np.ascontiguousarray(self._readings(rng, sets)))
        if posed.priors is not None:
            # A prior is a datum, and so is drawn again like the others.
            centres = self.start.values[list(posed.priors.parameters)]
            errors = rng.standard_normal((sets, len(centres)))
            if (root := root_of(self.problem.priors)) is not None:
                errors = errors @ root.T
            stacks = stacks._replace(prior_means=centres + errors * posed.priors.deviations)
        columns = self.problem.noise.draw_columns(posed, rng, sets, self.solved.solution.scatter)
        stacks = stacks._replace(columns=columns)
        results = self.problem.room_for(sets)
        _core.solve_many(posed, self.start, self.options.core(), stacks, results)
        values: Floats = results.values[have_converged(results.status)]
        ties = self.problem.binding.ties
        return values if ties is None else ties.filled(values)
