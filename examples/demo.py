"""What `make demo` shows: Michelson's measurements of the speed of light, and a timed batch of simulated peaks."""

import time
from pathlib import Path

import numpy as np

import leastwise as lw


def michelson():
    table = lw.read_table(Path(__file__).parent / "data" / "michelson.csv")
    speed = 299_000 + table["y"]
    plain = lw.fit("c", None, speed)
    runs = lw.fit("c", None, speed, noise=lw.Series(table.labels("series")))
    print("The speed of light in air (km/s), from Michelson's five runs of 1879\n")
    print(runs, runs.round(), sep="\n\n")
    print(f"\nAs 100 independent points, the 95% uncertainty is {plain['c'].uncertainty_95:.0f} km/s.")
    print(f"With a shift for each run, it is {runs['c'].uncertainty_95:.0f} km/s.")


def peak(x, height, centre, width, offset):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + offset


def peaks(count=200_000):
    rng, x = np.random.default_rng(1), np.arange(64.0)
    truth = rng.uniform([80, 29, 4, 5], [120, 35, 6, 15], (count, 4))
    y = rng.normal(peak(x, *truth.T[:, :, None]), 2)
    began = time.perf_counter()
    fits = lw.fit_many(peak, x, y, start=[100, 32, 5, 10])
    seconds = time.perf_counter() - began
    print(f"{count:,} simulated peaks of 64 points\n\n{fits}\n")
    print(f"They took {seconds:.2f} s with their standard errors, or {1e6 * seconds / count:.1f} microseconds each.")
    print(f"{np.mean(abs(fits.values - truth) < fits.uncertainty_95):.1%} of the 95% intervals hold the true value.")


if __name__ == "__main__":
    michelson()
    print("\n")
    peaks()
