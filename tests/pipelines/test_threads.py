import multiprocessing
import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import leastwise as lw

DECAY, START = "a*exp(-k*x) + c", {"a": 2, "k": 1, "c": 0}


def simulated(*shape):
    x = np.linspace(0, 4, shape[-1])
    return x, 2 * np.exp(-x) + 0.3 + 0.02 * np.random.default_rng(5).normal(size=shape)


def bits(threads):
    """Of each kind of work that is shared among threads."""
    series = lw.Series(np.arange(30) % 6, tilt=None)
    x, y = simulated(100_000)
    results = [
        lw.fit_many(DECAY, *simulated(3000, 30), start=START, threads=threads),
        lw.fit_many(DECAY, *simulated(40, 30), start=START, noise=series, threads=threads),
        lw.fit(DECAY, x, y, start=START, threads=threads),
        lw.fit(DECAY, x, y, start=START, noise=lw.Series(np.arange(len(x)) // 5000), threads=threads),
        lw.fit(lw.models.polynomial(9), x, y, threads=threads),
    ]
    resampled = lw.fit(DECAY, *simulated(30), start=START).bootstrap(1500, threads=threads)
    arrays = [array for each in results for array in (each.values, each.stderr, each.chi2)]
    return [np.asarray(array).tobytes() for array in (*arrays, resampled.stderr)]


@pytest.fixture(scope="module")
def on_one_thread():
    return bits(1)


@pytest.mark.parametrize("threads", [2, 3])
def test_results_have_the_same_bits_on_any_number_of_threads(threads, on_one_thread):
    assert bits(threads) == on_one_thread


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
def test_a_child_forked_while_the_pool_is_at_work_gives_the_same_bits(on_one_thread):
    stop, running = threading.Event(), threading.Event()

    def keep_busy():
        while not stop.is_set():
            lw.fit_many(DECAY, *simulated(3000, 30), start=START, threads=2).uncertainty_95  # noqa: B018
            running.set()

    with ThreadPoolExecutor(1) as other:
        busy = other.submit(keep_busy)
        try:
            assert running.wait(60)
            children = multiprocessing.get_context("fork").Pool(1)
        finally:
            stop.set()
        busy.result()
    with children:
        assert children.apply_async(bits, [2]).get(120) == on_one_thread


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="counts threads as Linux lists them")
def test_a_fork_after_a_fit_finds_no_thread_of_ours_to_warn_about():
    script = """
import os, numpy as np, leastwise as lw
def threads():
    return len(os.listdir("/proc/self/task"))
def fit():
    return lw.fit_many("a*x", np.arange(30.0), np.ones((5000, 30)), threads=3).values.tobytes()
expected = fit()
for _ in range(20):
    assert fit() == expected and threads() == 3
    if os.fork() == 0:
        os._exit(fit() != expected)
    assert threads() == 1
    assert os.wait()[1] == 0
"""
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "LEASTWISE_NUM_THREADS": "3"}
    ended = subprocess.run([sys.executable, "-Walways", "-c", script], capture_output=True, text=True, env=environment)
    assert (ended.returncode, ended.stderr) == (0, "")


EXITING = """
import sys, threading, time, types, numpy as np, leastwise as lw
x, busy = np.linspace(0, 1, 2000), threading.Event()
y = 3 * np.exp(-x) + 0.01 * np.sin(40 * x)
def decay(x, a, k):
    curve = float(a) * np.exp(-k * x)
    if a != 2:
        busy.set()
        {pause}
    return curve
def work():
    while True:
        {fit}
        busy.set()
class SlowExit:
    def __del__(self, sleep=time.sleep):
        sleep(0.2)
# This holds the exit open, so that the thread is sure to ask for the GIL during it.
sys.modules["slow_exit"] = types.ModuleType("slow_exit")
sys.modules["slow_exit"].held = SlowExit()
threading.Thread(target=work, daemon=True).start()
assert busy.wait(60)
time.sleep(0.05)
"""


@pytest.mark.parametrize(
    ("fit", "pause"),
    [
        ("lw.fit(decay, x, y, start=[2, 2])", "time.sleep(0.01)"),
        ("lw.fit(decay, x, y, start=[2, 2])", "sum(each for each in range(10**6))"),
        ("lw.fit(decay, x, y, start=[2, 2])", "lw.fit_many('b*x', x, np.tile(y, (200, 1)))"),
        ("lw.fit_many('a*exp(-k*x)', x, np.tile(y, (2000, 1)), start=[2, 2], threads=2)", "pass"),
    ],
)
def test_python_exits_cleanly_while_a_daemon_thread_is_fitting(fit, pause):
    script = EXITING.format(fit=fit, pause=pause)
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (ended.returncode, ended.stderr) == (0, "")


def test_python_threads_that_share_a_model_get_the_results_of_one():
    x, y = simulated(8, 600, 30)

    def work(model, block):
        fits = lw.fit_many(model, x, block, start=START, threads=2)
        one = lw.fit(model, x, block[0], start=START)
        return fits.values.tobytes(), fits.uncertainty_95.tobytes(), one.round().text, str(one.derive("1/k"))

    expected = [work(DECAY, block) for block in y]
    shared = lw.Model(lambda x, a, k, c: a * np.exp(-k * x) + c)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, [shared] * 8, y)) == expected


def test_one_thread_does_not_wait_for_what_another_is_working_out():
    x, y = simulated(30)
    is_armed, inside, release = threading.Event(), threading.Event(), threading.Event()

    def waiting(x, a):
        if is_armed.is_set():
            inside.set()
            assert release.wait(20)
        return float(a) * x

    held, free = (lw.fit(model, x, y, sigma=0.5, sigma_x=0.1) for model in (waiting, "a*x"))
    is_armed.set()
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(lambda: held.x_corrections)
        assert inside.wait(20)
        corrections = free.x_corrections
        release.set()
        np.testing.assert_allclose(pending.result(), corrections, atol=1e-8)


def test_threads_leave_the_warning_filters_alone():
    def line(x, a):
        time.sleep(0.001)
        return a * np.asarray(x)

    def slope(a):
        time.sleep(0.001)
        return 2 * a

    x, y = simulated(30)
    lw.fit(line, x, y).derive(slope)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: lw.fit(line, x, y).derive(slope), range(60)))
    assert warnings.filters == before


def test_a_model_may_make_fits_of_its_own():
    x, y = simulated(3, 30)

    def nested(x, a):
        slopes = lw.fit_many("b*x", x, np.tile(float(a) * x, (600, 1)), threads=2)
        return lw.fit("mean", None, slopes.values[:, 0]).values[0] * x

    np.testing.assert_allclose(lw.fit_many(nested, x, y, threads=2).values[:, 0], y @ x / (x @ x), rtol=1e-6)


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="counts threads as Linux lists them")
def test_threads_and_the_environment_cap_the_pool():
    script = """
import os, numpy as np, leastwise as lw
before = len(os.listdir("/proc/self/task"))
for cap, threads in [("", 1), ("1", None), ("1", 4), ("2", 4), ("", 3)]:
    os.environ["LEASTWISE_NUM_THREADS"] = cap
    lw.fit_many("a*x", np.arange(30.0), np.ones((5000, 30)), threads=threads)
    print(len(os.listdir("/proc/self/task")) - before)
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    *capped, raised = map(int, output.split())
    assert capped == [0, 0, 0, 1]
    # The thread of the smaller pool may not have ended yet.
    assert raised in (2, 3)


@pytest.mark.parametrize("cap", ["0", "two", "-1", "1.5"])
def test_a_cap_that_is_not_a_count_is_refused(cap, monkeypatch):
    monkeypatch.setenv("LEASTWISE_NUM_THREADS", cap)
    with pytest.raises(lw.InputError, match="LEASTWISE_NUM_THREADS"):
        lw.fit_many(DECAY, *simulated(2, 30))
