"""Each workload beside its peer."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

import calls
import leastwise as lw
import peers
import untuned
import workloads


class Race(NamedTuple):
    """`ours` gives a result and `theirs` the values, each for its number of `fits`."""

    peer: str
    ours: Callable
    theirs: Callable
    #: The ratio of the peer's time to ours that must be reached.
    goal: float | None
    fits: tuple[int, int] = (1, 1)
    #: Our answer to the peer's own problem, where that is a simpler one.
    like_theirs: Callable | None = None
    #: How many standard errors the answers may differ by.
    agreement: float = 0.02

    def disagreement(self):
        result, values = (self.like_theirs or self.ours)(), self.theirs()
        if not np.all(result.converged):
            return np.inf
        return float(np.max(abs(result.values[: len(values)] - values) / result.stderr[: len(values)]))


def _against_loop(problem, goal, loop=peers.curve_fit_loop, peer="`curve_fit` loop", count=300):
    return Race(peer, lambda: calls.batch(problem), lambda: loop(problem, count), goal, (len(problem.y), count))


def _peaks():
    problem, solver = workloads.peaks(), peers.tiny_solver()
    return Race("Ceres TinySolver", lambda: calls.batch(problem), lambda: solver(problem), 2.5, (len(problem.y),) * 2)


def _one_peak(prepare, goal):
    problem = workloads.peaks(1)
    problem = SimpleNamespace(model=problem.model, x=problem.x, y=problem.y[0], start=problem.start)
    model = prepare(problem.model)

    def ours():
        fit = lw.fit(model, problem.x, problem.y, start=problem.start)
        fit.stderr  # noqa: B018  (so that it is timed even if it becomes lazy)
        return fit

    return Race("`curve_fit`", ours, lambda: peers.curve_fit(problem, problem.y), goal)


def _large():
    problem = workloads.large()
    return Race("`curve_fit`", lambda: calls.single(problem), lambda: peers.curve_fit(problem, problem.y), 25)


def _dunham():
    problem = workloads.dunham()
    return Race("`numpy.linalg.lstsq`, no rounding", lambda: calls.dunham(problem), peers.lstsq(problem), 1)


def _lines(series, points):
    problem = workloads.lines(series, points)
    # The peer also fits a correlation of shift and tilt, which moves its answer a little.
    return Race("mixedlm-rs", lambda: calls.lines(problem), peers.mixedlm(problem), 4, agreement=0.5)


def _vapour(lean):
    problem, peer = workloads.vapour(), f"`curve_fit`, no variances, {'rows indexed' if lean else '`np.select`'}"
    race = Race(peer, lambda: calls.vapour(problem), peers.pooled_curve_fit(problem, lean), 1)
    return race._replace(like_theirs=lambda: calls.vapour(problem, with_variances=False))


def _adjustment():
    problem = workloads.adjustment()
    race = Race("dense GLS in scipy, no adjustment", lambda: calls.adjustment(problem), peers.dense_gls(problem), 1)
    return race._replace(like_theirs=lambda: calls.adjustment(problem, "fixed"))


RACES = {
    "peaks": _peaks,
    "peaks-scipy": lambda: _against_loop(workloads.peaks(), 60),
    "peaks-lmfit": lambda: _against_loop(workloads.peaks(), None, peers.lmfit_loop, "lmfit loop", 40),
    "spots": lambda: _against_loop(workloads.spots(), 100),
    "one-prepared": lambda: _one_peak(lw.Model, 10),
    "one-function": lambda: _one_peak(lambda function: function, 3),
    "large": _large,
    "dunham": _dunham,
    "lines-1000": lambda: _lines(1000, 20),
    "lines-100000": lambda: _lines(100_000, 10),
    "vapour": lambda: _vapour(lean=False),
    "vapour-lean": lambda: _vapour(lean=True),
    "adjustment": _adjustment,
    "trigonometric": lambda: _against_loop(untuned.BATCHES["trigonometric"](), 50),
    "rational": lambda: _against_loop(untuned.BATCHES["rational"](), 50),
    "lorentzians": lambda: _against_loop(untuned.BATCHES["lorentzians"](), None, count=100),
}
