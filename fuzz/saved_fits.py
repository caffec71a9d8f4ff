"""Fuzz `lw.load`: any file gives a short InputError, or a fit that saves to a stable file and can be used.

Run with `python fuzz/saved_fits.py -max_total_time=600 -timeout=20`; it needs atheris.
"""

import contextlib
import copy
import json
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import scipy.special  # noqa: F401  (so that no input is charged with its import)

with atheris.instrument_imports(include=["leastwise._saving", "leastwise._format", "leastwise._noise"]):
    import leastwise as lw
    import leastwise._saving

SEEDS = [path.read_bytes() for path in sorted((Path(__file__).parents[1] / "tests/saving/version_1").glob("*.json"))]
FOLDER = tempfile.TemporaryDirectory()
FIRST, SECOND = Path(FOLDER.name, "first.json"), Path(FOLDER.name, "second.json")

VALUES = [
    *(None, True, False, [], {}, [[]], [0], ["a"], [1, "a"], {"date": "2020-01-01"}, {"datetime": "?"}),
    *(0, 1, 2, 3, -1, 15, 16, 2**31, 2**53, 2**64, 10**400, 0.0, -0.0, 0.5, -2.5, 1e-320, 1e-200, 1e200, 1.7e308),
    *("", "a", "x", "c", "inf", "-inf", "nan", "\ud800", "\0", "a\nb", "table", "rows", "tuple", "none", "array"),
    *("graph", "linear", "callback", "joint", "series", "budget", "matrix", "common", "variances", "independent"),
    *("reml", "ml", "fixed", "birge", "residual", "min-variance", "least-change", "stalled", "scatter", "tilt"),
    *("constant", "column", "parameter", "where", "power", "log", "cauchy"),
]


def walk(content: dict, choices: atheris.FuzzedDataProvider) -> tuple[dict | list, str | int]:
    """Some place in a document. Deep ones are likelier."""
    holder = content
    while True:
        keys = list(holder) if isinstance(holder, dict) else range(len(holder))
        key = keys[choices.ConsumeIntInRange(0, len(keys) - 1)]
        if not (isinstance(holder[key], dict | list) and holder[key]) or choices.ConsumeIntInRange(0, 7) == 7:
            return holder, key
        holder = holder[key]


def edited(choices: atheris.FuzzedDataProvider) -> bytes:
    """Bytes alone seldom get past the checksum, so most inputs edit the values of a real file that has none."""
    content = json.loads(choices.PickValueInList(SEEDS))
    del content["checksum"]
    for _ in range(choices.ConsumeIntInRange(1, 4)):
        (holder, key), action = walk(content, choices), choices.ConsumeIntInRange(0, 7)
        if action == 7:
            del holder[key]
        elif action == 6 and isinstance(holder, list):
            holder.append(copy.deepcopy(holder[key]))
        elif action == 5:
            source, place = walk(json.loads(choices.PickValueInList(SEEDS)), choices)
            holder[key] = source[place]
        elif action == 4 and isinstance(holder, list):
            holder[:] = [copy.deepcopy(choices.PickValueInList(VALUES))] * len(holder)
        else:
            holder[key] = copy.deepcopy(choices.PickValueInList(VALUES))
    return json.dumps(content).encode()


def spliced(choices: atheris.FuzzedDataProvider) -> bytes:
    seed = choices.PickValueInList(SEEDS)
    at, removed = choices.ConsumeIntInRange(0, len(seed)), choices.ConsumeIntInRange(0, 40)
    return seed[:at] + choices.ConsumeBytes(choices.remaining_bytes()) + seed[at + removed :]


USES = [
    lambda fit: fit.report(),
    lambda fit: fit.report("json"),
    lambda fit: fit.predict().uncertainty_95,
    lambda fit: fit.predict([1.0, 2.0]).stderr,
    lambda fit: fit.derive(fit.names[0]).interval(),
    lambda fit: fit.round(),
]


def use(fit: lw.Fit) -> None:
    """Nonsense in a file without a checksum may give nonsense and numpy's warnings, but no foreign exception."""
    fit.save(FIRST)
    lw.load(FIRST).save(SECOND)
    assert FIRST.read_bytes() == SECOND.read_bytes()
    for each in USES:
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(lw.InputError, lw.NoSolutionError):
            each(fit)


def one_input(data: bytes) -> None:
    choices = atheris.FuzzedDataProvider(data)
    form = choices.ConsumeIntInRange(0, 15)
    FIRST.write_bytes(data[:-1] if form == 15 else spliced(choices) if form == 14 else edited(choices))
    try:
        fit = lw.load(FIRST)
    except lw.InputError as error:
        if "\n" in str(error) or len(str(error)) > 1000:
            raise AssertionError("the message is longer than a line") from error
    else:
        use(fit)


if __name__ == "__main__":
    warnings.simplefilter("error")
    atheris.Setup(sys.argv, one_input)
    with FOLDER:
        atheris.Fuzz()
