import pickle
import subprocess
import sys

import numpy as np
import pytest

import leastwise as lw

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads and limits memory as Linux does")

PRELUDE = """
import gc, re, resource, numpy as np, leastwise as lw

def held(kind):
    with open("/proc/self/status") as status:
        return 1024 * int(re.search(kind + r":\\s+(\\d+)", status.read())[1])
"""


def numbers_from(script, folder):
    done = subprocess.run([sys.executable, "-c", PRELUDE + script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [float(word) for word in done.stdout.split()]


@on_linux
def test_memory_stays_flat_over_100_000_calls(tmp_path):
    script = """
x = np.linspace(0, 4, 12)
y = 2 * np.exp(-x) + 0.01 * np.cos(9 * x)
model, series = lw.Model("a*exp(-k*x)"), lw.Series([0, 1, 2] * 4, tilt=None)

def rare(n):
    # Each has a new graph, so no cache may grow without limit.
    fit = lw.fit(lambda x, a, k: a * np.exp(-k * x) + n * 1e-12, x, y)
    fit.round(max_increase=0.1), fit.predict(x).stderr, fit.derive(f"a/k + {n}").stderr
    lw.fit(lambda x, a: float(a) * x, x, y), lw.fit(model, x, y, noise=series).noise, lw.fit_many(model, x, [y, y])
    try:
        lw.fit(model, x, y, start={"k": -1e9})
    except lw.InputError:
        pass

def resident(calls, every):
    for n in calls:
        lw.fit(model, x, y, start=[2.0, 1.0]) if n % every else rare(n)
    gc.collect()
    return held("RssAnon")

print(resident(range(-900, 0), 3), resident(range(100_000), 200))
"""
    before, after = numbers_from(script, tmp_path)
    # The smallest leak, of one allocation in each call, would be 1.6 MB.
    assert after - before < 1_000_000


@on_linux
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_mapped_stack_is_fitted_in_less_memory_than_it_would_take(order, tmp_path):
    shape, x = (200, 200, 1000), np.arange(1000, dtype=np.uint16)
    stack = np.lib.format.open_memmap(tmp_path / "y.npy", "w+", np.uint16, shape, fortran_order=order == "F")
    stack[:] = 3 * x
    stack[-1, -2] = 5 * x
    stack.flush()
    script = """
y, x = np.load("y.npy", mmap_mode="r"), np.arange(1000.0)
lw.fit_many("a*x", x, y[:3], threads=2)
resource.setrlimit(resource.RLIMIT_DATA, (held("VmData") + 50_000_000,) * 2)
try:
    y.copy()
except MemoryError:
    fits = lw.fit_many("a*x", x, y, threads=2)
    print(fits.values[-1, -2, 0], fits.values.sum())
"""
    assert numbers_from(script, tmp_path) == pytest.approx([5, 3 * 40_000 + 2], rel=1e-12)
    del stack
    (tmp_path / "y.npy").unlink()


def test_results_pickle_without_the_mapped_files_and_find_them_again(tmp_path):
    x, rng = np.arange(500.0), np.random.default_rng(1)
    np.save(tmp_path / "y.npy", 2 * x + rng.normal(size=(2, 9, 40, 500)))
    y, sigma = np.load(tmp_path / "y.npy", mmap_mode="r")[:, ::-2, 3:, 1:]
    fits = lw.fit_many("a*x", x[1:], y, sigma=rng.uniform(1, 2, (5, 1, 499)))
    pickled = pickle.dumps(fits)
    assert len(pickled) < y.nbytes / 5
    assert pickle.loads(pickle.dumps(pickle.loads(pickled))).at(3, 7).chi2 == fits.chi2[3, 7]
    assert len(pickle.dumps(lw.fit_many("a*x", x[1:], y, sigma=sigma))) < y.nbytes / 5
    values = fits.values
    del y, sigma, fits
    (tmp_path / "y.npy").unlink()
    moved = pickle.loads(pickled)
    np.testing.assert_array_equal(moved.values, values)
    with pytest.raises(lw.InputError, match=r"y was mapped from .*y\.npy"):
        moved.at(3, 7)


def test_changes_to_a_private_map_are_pickled(tmp_path):
    np.save(tmp_path / "y.npy", np.zeros((2, 3)))
    y = np.load(tmp_path / "y.npy", mmap_mode="c")
    y[1] = 1, 2, 6
    assert pickle.loads(pickle.dumps(lw.fit_many("mean", None, y))).at(1).values == pytest.approx([3])
