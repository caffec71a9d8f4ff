"""The time that `read_table` takes on plain numeric files, over that of `numpy.loadtxt` in the same run.

Run with `python benches/reading.py`. The files are simulated. Times are the process's CPU time.
"""

import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import leastwise as lw
from timing import duration, interleaved


@dataclass(frozen=True)
class Form:
    name: str
    rows: int
    columns: int = 3
    delimiter: str = ","
    number: str = "%.8g"
    line_end: str = "\n"


FORMS = [
    Form("commas", 1_000_000),
    Form("commas, Windows line ends", 1_000_000, line_end="\r\n"),
    Form("spaces, 19 digits", 300_000, delimiter=" ", number="%.18e"),
    Form("tabs, whole numbers", 1_000_000, columns=2, delimiter="\t", number="%d"),
    Form("semicolons", 300_000, delimiter=";"),
    Form("commas", 100_000),
    Form("commas", 10_000),
    Form("commas", 1_000),
    Form("commas", 2_000, columns=500),
]


def write(form, path):
    values = 100 * np.random.default_rng(0).normal(size=(form.rows, form.columns))
    names = form.delimiter.join(f"c{index}" for index in range(form.columns))
    np.savetxt(path, values, form.number, form.delimiter, form.line_end, header=names, comments="")


def main():
    print("| File | Rows × columns | `read_table` | `numpy.loadtxt` | Ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.txt"
        for form in FORMS:
            write(form, path)
            ours = partial(lw.read_table, path)
            numpys = partial(np.loadtxt, path, delimiter=form.delimiter.strip(" ") or None, skiprows=1)
            np.testing.assert_array_equal(np.transpose(list(ours().values())), numpys())
            own, peer = interleaved([ours, numpys], rounds=5, clock=time.process_time)
            size = f"{form.rows:,} × {form.columns}"
            print(f"| {form.name} | {size} | {duration(own)} | {duration(peer)} | {own / peer:.1f} |")


if __name__ == "__main__":
    main()
