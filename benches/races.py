"""Each workload beside its peer."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

import calls
import job_peers
import jobs
import leastwise as lw
import peers
import untuned
import workloads

#: The least share of a batch that must converge.
CONVERGED = 0.95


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
    #: The share of the fits that must agree so. Where a job has several minima, the two sides may find different ones.
    share: float = 1.0
    #: Which of our parameters the peer gives, if not all.
    compared: list[int] | None = None

    def disagreement(self):
        result, values = (self.like_theirs or self.ours)(), self.theirs()
        if np.mean(result.converged) < CONVERGED:
            return np.inf
        ours, errors = (np.atleast_2d(each)[:, self.compared or slice(None)] for each in (result.values, result.stderr))
        values = np.atleast_2d(values)
        gaps = abs(ours[: len(values)] - values) / errors[: len(values)]
        return float(np.quantile(gaps.max(axis=1), self.share))


def _against_loop(problem, goal, loop=peers.curve_fit_loop, peer="`curve_fit` loop", count=300):
    return Race(peer, lambda: calls.batch(problem), lambda: loop(problem, count), goal, (len(problem.y), count))


def _peaks():
    problem, solver = workloads.peaks(), peers.tiny_solver()
    return Race("Ceres TinySolver", lambda: calls.batch(problem), lambda: solver(problem), 4.3, (len(problem.y),) * 2)


def _one_peak(prepare, goal):
    problem = workloads.peaks(1)
    problem = SimpleNamespace(model=problem.model, x=problem.x, y=problem.y[0], start=problem.start)
    ours = SimpleNamespace(**vars(problem) | {"model": prepare(problem.model)})
    return Race(
        "`curve_fit`", lambda: calls.single(ours, threads=None), lambda: peers.curve_fit(problem, problem.y), goal
    )


def _large():
    problem = workloads.large()
    return Race("`curve_fit`", lambda: calls.single(problem), lambda: peers.curve_fit(problem, problem.y), 40)


def _dunham():
    problem = workloads.dunham()
    return Race("`numpy.linalg.lstsq`, no rounding", lambda: calls.dunham(problem), peers.lstsq(problem), 1.5)


def _lines(series, points):
    problem = workloads.lines(series, points)
    # The peer also fits a correlation of shift and tilt, which moves its answer a little.
    return Race("mixedlm-rs", lambda: calls.lines(problem), peers.mixedlm(problem), 8, agreement=0.5)


def _vapour():
    problem, peer = workloads.vapour(), "`curve_fit`, no variances, rows indexed"
    race = Race(peer, lambda: calls.vapour(problem), peers.pooled_curve_fit(problem), 1.5)
    return race._replace(like_theirs=lambda: calls.vapour(problem, with_variances=False))


def _adjustment():
    problem = workloads.adjustment()
    race = Race("dense GLS in scipy, no adjustment", lambda: calls.adjustment(problem), peers.dense_gls(problem), 3)
    return race._replace(like_theirs=lambda: calls.adjustment(problem, "fixed"))


def _job(job, peer, loop, goal, count, **options):
    return Race(peer, lambda: calls.batch(job, **options), lambda: loop(job, count), goal, (len(job.y), count))


def _prepared_job(job, peer, prepare, goal, count, **options):
    """For a peer that takes the whole stack, and whose conversion of it is not timed."""
    theirs = prepare(job, count)
    return _job(job, peer, lambda *_: theirs(), goal, count, **options)._replace(agreement=0.3, share=0.9)


def _bounded(job, goal, **options):
    return _job(job, "`curve_fit` with bounds", job_peers.bounded_curve_fit, goal, 40, **options)._replace(share=0.6)


def _spiked():
    job = jobs.spiked()
    race = _job(job, "`curve_fit`, told the scale", job_peers.robust_curve_fit, 700, 40, loss="huber")
    return race._replace(like_theirs=lambda: calls.batch(job, loss="huber", loss_scale=job_peers.HUBER_SCALE))


def _transient():
    job = jobs.transient()
    race = Race(
        "Variable projection in numpy", lambda: calls.batch(job), lambda: job_peers.variable_projection(job), 10
    )
    return race._replace(compared=[3, 4, 5, 6, 7])


RACES = {
    "molecules": lambda: _prepared_job(
        jobs.molecules(), "smappy's `GaussianPSF`", job_peers.smappy, 6, 3000, noise="poisson", ndim=2
    ),
    "lifetimes": lambda: _prepared_job(jobs.lifetimes(), "flimlib", job_peers.flimlib, 12, 100, noise="poisson"),
    "calibrations": lambda: _job(jobs.calibrations(), "odrpack", job_peers.odrpack, 150, 200),
    "spiked": _spiked,
    "patchy": lambda: _bounded(jobs.patchy(), 1000, missing="drop"),
    "diffusion": lambda: _bounded(jobs.diffusion(), 2500),
    "impedance": lambda: _job(jobs.impedance(), "`least_squares`", job_peers.complex_least_squares, 80, 60),
    "raman": lambda: _against_loop(jobs.raman(), 80, count=10),
    "transient": _transient,
    "peaks": _peaks,
    "peaks-scipy": lambda: _against_loop(workloads.peaks(), 60),
    "peaks-lmfit": lambda: _against_loop(workloads.peaks(), None, peers.lmfit_loop, "lmfit loop", 40),
    "spots": lambda: _against_loop(workloads.spots(), 200),
    "one-prepared": lambda: _one_peak(lw.Model, 15),
    "one-function": lambda: _one_peak(lambda function: function, 6),
    "large": _large,
    "dunham": _dunham,
    "lines-1000": lambda: _lines(1000, 20),
    "lines-100000": lambda: _lines(100_000, 10),
    "vapour": _vapour,
    "adjustment": _adjustment,
    "trigonometric": lambda: _against_loop(untuned.BATCHES["trigonometric"](), 50),
    "rational": lambda: _against_loop(untuned.BATCHES["rational"](), 50),
    "lorentzians": lambda: _against_loop(untuned.BATCHES["lorentzians"](), None, count=100),
}
