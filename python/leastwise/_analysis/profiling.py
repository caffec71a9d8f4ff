"""Following χ² along one parameter, with the others fitted again at each step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._errors import Error
from .._problem.solve import Solved, run, with_errors
from .._protocol import Floats, Solution, Start
from .compensation import compensate

#: Short steps keep each refit in the valley of the last, and give a curve that can be drawn.
_STEPS_TO_AN_END = 6
_MOST_STEPS = 400
#: An error of so many standard errors in the other parameters leaves one of its square in the rise.
_TOLERANCE = 1e-5
_MOST_ITERATIONS = 500
#: Residuals below this share of the model's terms are rounding error.
_EXACT = 1e-12
#: The shortest step, and the precision of an end: as a share of the range in hand, and of the value itself.
_FINEST_SHARE = 1e-9
_LEAST_RELATIVE_STEP = 1e-14
#: A profile is open if, so many times its size away, a step still climbs less than the second share of what is left.
_FAR = 1e3
_FLAT = 1e-3
#: An end is doubtful if the profile misses its height there by more than this.
_HEIGHT_MISSED = 0.01


class Point(NamedTuple):
    values: Floats
    #: The rise of χ², in units of its rise over one standard error of a linear model.
    rise: float
    converged: bool

    @property
    def height(self) -> float:
        """Bates and Watts's profile t, without its sign. It is NaN where the model is not finite."""
        return 0.0 if self.rise < 0 else math.sqrt(self.rise)


class End(NamedTuple):
    """`kind` is "crossing", "bound", "edge" (of the model's domain), "open", "unsure" or "lost"."""

    value: float
    kind: str
    points: list[Point]


class Path:
    """The profile of one parameter. Estimated variances, and the scale of a loss or of priors, are held."""

    def __init__(self, solved: Solved, index: int) -> None:
        solved = with_errors(solved)
        problem, solution = solved
        self.solved, self.index = solved, index
        self.fixed = solution.fixed
        self.fixed[index] = True
        self.origin = Point(solution.values, 0.0, True)
        self.unit = solution.unit_rise
        options = problem.options._replace(tolerance=_TOLERANCE, max_iterations=_MOST_ITERATIONS)
        self.problem = problem._replace(options=options)

    def _refit(self, value: float, start: Floats) -> Solution:
        start = start.copy()
        start[self.index] = value
        return run(self.problem, Start(start, self.fixed, is_warm=True))

    def _at(self, value: float, near: Point, other: Point | None) -> Point:
        """It starts on the line through two known points, or else where the correlations predict (Le Roy's Eq. 6)."""
        if other is None:
            guess = compensate(self.solved.solution, [(self.index, value)]) if self._is_regular else near.values
        else:
            span = other.values - near.values
            guess = near.values + span * ((value - near.values[self.index]) / span[self.index])
        try:
            solution = self._refit(value, guess)
            if not solution.status.converged or solution.rank < len(solution.free):
                again = self._refit(value, near.values)
                if again.chi2 < solution.chi2 or math.isnan(solution.chi2):
                    solution = again
        except Error:
            raise
        except (ArithmeticError, ValueError):
            # A function that is called back may raise where a compiled one gives NaN.
            return Point(guess, math.nan, False)
        rise = (solution.chi2 - self.solved.solution.chi2) / self.unit
        return Point(solution.values, rise, solution.status.converged)

    @property
    def _is_exact(self) -> bool:
        """Whether the residuals are rounding error. Then χ² cannot be followed, and the model is as good as linear."""
        solution = self.solved.solution
        return math.sqrt(self.unit) <= _EXACT * float(abs(solution.values[solution.free]) @ solution.norms)

    @property
    def _is_regular(self) -> bool:
        return self.solved.solution.rank == len(self.solved.solution.free)

    def end(self, direction: int, stderr: float, height: float) -> End:
        """Walk down (-1) or up (+1) until the profile reaches `height`."""
        centre = float(self.origin.values[self.index])
        limits = self.problem.upper if direction > 0 else self.problem.lower
        bound = direction * math.inf if limits is None else float(limits[self.index])
        if self._is_exact:
            reach = min(height * stderr, abs(bound - centre))
            return End(centre + direction * reach, "open" if math.isinf(reach) else "crossing", [])
        size = stderr if math.isfinite(stderr) else abs(centre) or 1.0
        stride = height / (_STEPS_TO_AN_END - 0.5)
        points = [self.origin]
        step = size * stride
        here = centre
        for _ in range(_MOST_STEPS):
            if here == bound:
                return End(bound, "bound", points[1:])
            value = here + direction * step if step < abs(bound - here) else bound
            last = points[-1]
            point = self._at(value, last, points[-2] if len(points) > 1 else None)
            climb = point.height - last.height
            step = abs(value - here)
            can_shorten = step > max(_FINEST_SHARE * min(size, abs(centre) or size), _LEAST_RELATIVE_STEP * abs(here))
            if can_shorten and not climb <= 2 * stride:
                step /= 4
            elif math.isnan(climb):
                return End(bound, "bound", points[1:]) if value == bound else End(here, "edge", points[1:])
            elif point.height >= height:
                return self._crossing(points[1:], last, point, height)
            else:
                points.append(point)
                if abs(value - centre) > _FAR * max(size, abs(centre)) and climb < _FLAT * (height - point.height):
                    return End(bound, "open" if math.isinf(bound) else "bound", points[1:])
                here = value
                step = max(step * stride / max(climb, stride / 3), _LEAST_RELATIVE_STEP * abs(value))
        return End(math.nan, "lost", points[1:])

    def _crossing(self, points: list[Point], inner: Point, outer: Point, height: float) -> End:
        from scipy.optimize import brentq

        ends = {float(each.values[self.index]): each for each in (inner, outer)}
        seen = dict(ends)

        def excess(value: float) -> float:
            if value not in seen:
                seen[value] = self._at(value, inner, outer)
            return float(np.nan_to_num(seen[value].height - height, nan=height))

        low, high = sorted(ends)
        root = float(brentq(excess, low, high, xtol=_FINEST_SHARE * (high - low), disp=False))
        is_sure = abs(excess(root)) < _HEIGHT_MISSED and seen[root].converged
        return End(root, "crossing" if is_sure else "unsure", [*points, outer])
