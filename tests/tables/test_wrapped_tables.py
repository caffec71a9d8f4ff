"""A known table among random settings, headers and footers comes back whole, or is refused."""

import io
import random
import re
from dataclasses import dataclass

import numpy as np

from leastwise._errors import InputError
from leastwise._tables import read_table

NAMES = ["time", "T", "signal", "I0", "energy", "counts", "Zreal", "q", "p/Pa", "ch_2", "angle", "sigma"]
UNITS = ["s", "mV", "K", "Hz", "nm", "deg", "cps"]
KEYS = ["Gain", "Scan rate", "Operator", "Points", "Start", "Slit width", "Mode", "Date", "Firmware", "Averages"]
PROSE = ["Measured with the second detector", "All gains were applied", "Report of run 12, room 5", "Spectrometer"]
MARKERS = ["[Data]", ">>>>> Begin <<<<<", "***End_of_Header***", "BEGIN_DATA", "-" * 30, ""]
ENDINGS = ["END", ">>>>> End <<<<<", "Scan finished at the limit", "</data>", "# stopped"]


@dataclass
class Wrapped:
    text: str
    names: list[str]
    values: np.ndarray


def settings(rng, delimiter):
    sign = rng.choice([": ", " = ", "=", f":{delimiter}", delimiter])
    mark = rng.choice(["", "", "# ", "; " if delimiter != ";" else ""])
    values = ["3", "0.25", "1e-3", "on", "Ada", "2031-05-06", "10:45:00", "5 mV"]
    return [f"{mark}{key}{sign}{rng.choice(values)}" for key in rng.sample(KEYS, rng.randint(2, 9))]


def numeric_settings(rng, delimiter, width):
    widths = [each for each in range(1, 9) if each != width]
    return [
        delimiter.join(str(rng.randrange(500)) for _ in range(rng.choice(widths))) for _ in range(rng.randint(1, 3))
    ]


def small_table(rng, delimiter):
    rows = [delimiter.join([str(index + 1), f"{rng.uniform(0, 9):.1f}", "5"]) for index in range(rng.randint(1, 3))]
    return ["", delimiter.join(["Block", "Width", "Repeats"]), *rows, ""]


def preamble(rng, delimiter, width):
    parts = [
        lambda: settings(rng, delimiter),
        lambda: [rng.choice(PROSE)],
        lambda: numeric_settings(rng, delimiter, width),
        lambda: small_table(rng, delimiter),
        lambda: [""],
    ]
    return [line for part in rng.sample(parts, rng.randint(0, 4)) for line in part()]


def header(rng, delimiter, names):
    line = delimiter.join(names)
    units = delimiter.join(rng.choice(UNITS) for _ in names)
    prefixed = [f"# {line}", f"#L {line}", f"# Columns: {line}", f"Data: {'  '.join(names)}"]
    return rng.choice([[line], [line, ""], [line, units], [rng.choice(prefixed)]])


def footer(rng, delimiter):
    return rng.choice([[], [rng.choice(ENDINGS)], ["", "[Results]", *settings(rng, delimiter)]])


def wrapped(seed):
    rng = random.Random(seed)
    delimiter, width = rng.choice([",", ";", "\t", " ", "    "]), rng.randint(2, 6)
    style = rng.choice([".4f", ".5e", ".6g"])
    cells = [[format(rng.uniform(-50, 900), style) for _ in range(width)] for _ in range(rng.choice([12, 20, 90]))]
    decimal = rng.choice(".,") if delimiter in ";\t" else "."
    names = rng.sample(NAMES, width) if rng.random() < 0.75 else []
    lines = [
        *preamble(rng, delimiter, width),
        *([rng.choice(MARKERS)] if rng.random() < 0.5 or not names else []),
        *(header(rng, delimiter, names) if names else []),
        *(delimiter.join(row).replace(".", decimal) for row in cells),
        *footer(rng, delimiter),
    ]
    return Wrapped("\n".join(lines) + "\n", names, np.array(cells, dtype=float))


def assert_whole(table, case):
    np.testing.assert_array_equal(np.transpose([table.numbers(name) for name in table]), case.values, case.text)
    if case.names:
        assert list(table) == case.names, case.text


def test_a_wrapped_table_comes_back_whole_or_is_refused():
    seeds = range(500)
    successes = 0
    for case in map(wrapped, seeds):
        try:
            assert_whole(read_table(io.StringIO(case.text)), case)
            successes += 1
        except InputError as error:
            assert re.search(r"lines? \d", str(error)), case.text  # noqa: PT017
    assert successes >= 0.95 * len(seeds)
