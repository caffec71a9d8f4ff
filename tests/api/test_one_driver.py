"""Every option runs in the core, in batches and in the bootstrap. All data are simulated."""

import gc
import sys
import time

import numpy as np
import pytest

import leastwise as lw

X = np.linspace(0.5, 6, 24)
LABELS = np.arange(24) % 6
START = {"a": 2.5, "k": 0.5, "c": 0.4}
MODEL = lw.Model("a*exp(-k*x) + c")
PRIORS = {"k": (0.7, 0.05)}


def data(fits):
    """The first fits are the same however many there are."""
    draws = np.random.default_rng(0).normal(size=(fits, 5, len(X)))
    y = 3 * np.exp(-0.7 * X) + 0.5 + 0.03 * draws[:, 0] + 0.02 * draws[:, 1, LABELS]
    return {
        "y": y,
        "spiked": y + (draws[:, 2] > 1.8),
        "gappy": np.where(draws[:, 2] > 1.5, np.nan, y),
        "own": 0.03 * np.exp(0.2 * draws[:, 3]),
        "x": X + 0.01 * draws[:, 4],
    }


#: The arguments of each case. The name of one of the arrays above stands for its row, or for all of them.
CASES = {
    "plain": {},
    "huber": {"y": "spiked", "loss": "huber"},
    "cauchy at a stated scale": {"y": "spiked", "loss": "cauchy", "loss_scale": 0.1},
    "scaled priors": {"priors": PRIORS},
    "absolute priors": {"priors": PRIORS, "sigma": "own", "absolute": True},
    "errors in x": {"x": "x", "sigma": 0.03, "sigma_x": 0.01},
    "exact y": {"sigma": 0, "sigma_x": "own", "fixed": {"c": 0}},
    "series with own sigmas": {"sigma": "own", "noise": lw.Series(LABELS)},
    "series with own x": {"x": "x", "noise": lw.Series(LABELS), "priors": PRIORS},
    "loss and missing readings": {"y": "gappy", "loss": "soft_l1", "missing": "drop"},
    "everything": {
        "x": "x",
        "y": "gappy",
        "sigma": 0.03,
        "sigma_x": "own",
        "loss": "huber",
        "priors": PRIORS,
        "bounds": {"c": (0, 0.6)},
        "missing": "drop",
    },
    "joint with own x": {"model": lw.Joint(LABELS % 2, MODEL, local=["c"]), "x": "x", "y": "gappy", "missing": "drop"},
}
each_case = pytest.mark.parametrize("case", CASES)


def arguments(case, fits, row=slice(None)):
    arrays = data(fits)
    given = {"model": MODEL, "x": X, "y": "y", "start": START} | CASES[case]
    return {key: arrays[each][row] if isinstance(each, str) and each in arrays else each for key, each in given.items()}


def python_calls(work):
    """The calls that Python makes, to its own functions and to compiled ones."""
    count = 0

    def profiler(frame, event, argument):
        nonlocal count
        count += event in ("call", "c_call")

    # A collection would run the callbacks of other packages.
    gc.disable()
    sys.setprofile(profiler)
    try:
        work()
    finally:
        sys.setprofile(None)
        gc.enable()
    return count


@pytest.fixture
def even_blocks(monkeypatch):
    """Blocks then grow as fast as they may, however slow the machine is."""
    monkeypatch.setattr("leastwise._problem.blocks._BLOCK_SECONDS", 1e9)


@each_case
def test_the_calls_made_by_python_do_not_grow_with_the_number_of_fits(case, even_blocks):
    def calls(fits):
        given = arguments(case, fits)
        return python_calls(lambda: lw.fit_many(**given, threads=1).stderr)

    calls(20)
    assert calls(250) == calls(20)


@each_case
def test_the_calls_made_by_python_do_not_grow_with_the_samples_of_a_bootstrap(case):
    fit = lw.fit(**arguments(case, 1, 0))
    fit.bootstrap(20)
    assert python_calls(lambda: fit.bootstrap(250)) == python_calls(lambda: fit.bootstrap(20))


@each_case
def test_a_row_of_a_batch_equals_its_single_fit(case, vector_level):
    fits = lw.fit_many(**arguments(case, 9), tolerance=1e-8)
    assert fits.converged.all()
    for row in range(9):
        single = lw.fit(**arguments(case, 9, row))
        assert (abs(fits.values[row] - single.values) <= 1e-5 * single.stderr).all()
        np.testing.assert_allclose(fits.stderr[row], single.stderr, rtol=1e-5)
        np.testing.assert_allclose(fits.uncertainty_95[row], single.uncertainty_95, rtol=1e-5)
        assert (fits.chi2[row], fits.dof[row]) == (pytest.approx(single.chi2, rel=1e-5), single.dof)


@each_case
def test_a_row_has_the_same_bits_whatever_is_beside_it(case):
    many, few = lw.fit_many(**arguments(case, 40), threads=2), lw.fit_many(**arguments(case, 40, slice(7, 10)))
    np.testing.assert_array_equal([many.values[7:10], many.stderr[7:10]], [few.values, few.stderr])


def test_a_batch_that_was_told_to_be_quiet_stays_so(monkeypatch, capsys):
    monkeypatch.setattr("leastwise._progress._QUIET_SECONDS", -1)
    monkeypatch.setattr("leastwise._progress._has_audience", lambda: True)
    for progress in (False, True):
        fits = lw.fit_many(**arguments("plain", 2000), progress=progress)
        capsys.readouterr()
        assert fits.derive("1/k").stderr.shape == fits.covariance.shape[:1]
        assert bool(capsys.readouterr().err) == progress


def test_a_long_single_fit_reports_its_iterations():
    def slow(x, a, k, c):
        time.sleep(0.005)
        return float(a) * np.exp(-k * x) + c

    reports = []
    fit = lw.fit(slow, X, data(1)["y"][0], start=START, progress=lambda done, most: reports.append((done, most)))
    assert reports
    assert reports == sorted(reports)
    assert reports[-1] <= (fit.iterations, 500)
