"""How the time and memory of a global fit follow the number of its groups. The data are simulated."""

from functools import partial

import numpy as np

import leastwise as lw
from scaling import extra_memory
from timing import duration, interleaved

TIMES = np.linspace(0, 4, 20)


def decay(t, amplitude, rate, background):
    return amplitude * np.exp(-rate * t) + background


def global_fit(groups, seed=1):
    """Each group has its own amplitude and rate, on a shared background."""
    rng = np.random.default_rng(seed)
    y = rng.normal(decay(TIMES, rng.uniform(5, 10, (groups, 1)), rng.uniform(0.5, 2, (groups, 1)), 1.0), 0.1)
    return partial(lw.fit_many, decay, TIMES, y, shared="background", start={"rate": 1.0})


def groups():
    yield "Groups of 20 points", "Time", "Growth", "Extra memory"
    sizes = 10_000, 100_000
    runs = list(map(global_fit, sizes))
    times = interleaved(runs, rounds=3)
    for size, run, time in zip(sizes, runs, times, strict=True):
        yield f"{size:,}", duration(time), f"{time / times[0]:.1f}", extra_memory(run)


if __name__ == "__main__":
    for row in groups():
        print(*row, sep=" | ")
