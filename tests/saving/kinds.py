"""A small fit of each kind, to simulated data, and what is observed of it.

`python tests/saving/kinds.py` adds a permanent file for each kind that has none. It never rewrites one.
When a method such as rounding is changed on purpose, delete the `.expected` files that it alters, run this, and review
the difference.
"""

import datetime
import json
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import leastwise as lw

PERMANENT = Path(__file__).parent / "version_1"

X = np.linspace(0.25, 4, 16)
NOISE = np.random.default_rng(7).normal(size=16)
SIGMA = 0.02 + 0.005 * X
Y = 3 * np.exp(-0.7 * X) + 0.5 + SIGMA * NOISE
LABELS = np.array(list("ABCD") * 4)
SHIFTED = Y + np.tile([0.1, -0.12, 0.03, 0.2], 4) + np.tile([0.03, 0, -0.04, 0.02], 4) * (X - 2)
SPIKED = Y + (np.arange(16) == 5)
COV = np.diag(SIGMA**2) + 1e-4 * np.exp(-abs(X[:, None] - X))
DECAY = "a*exp(-k*x) + c"
START = {"a": 3, "k": 0.7, "c": 0.5}
NEW = {"x": [0.1, 1.7, 5.0]}


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def looped(t, a, k, c):
    """Called back, since math.exp cannot be traced."""
    return np.array([a * math.exp(-k * each) + c for each in t])


def converted(t, a, k, c):
    """Traced for one x only."""
    return a * np.exp(-k * np.asarray(t)) + c


def budget(method="reml"):
    return lw.Budget(
        lw.Independent(SIGMA, dof=6, names=[f"lab {k}" for k in range(16)]),
        lw.Common(0.004 * X**2, dof=8, name="calibration"),
        lw.Pattern(COV - np.diag(SIGMA**2), dof=9),
        lw.Pattern(np.full(16, 1e-5)),
        method=method,
    )


def with_gaps(values, rows=(2, 9)):
    return np.where(np.isin(np.arange(16), rows), np.nan, values)


class Kind(NamedTuple):
    make: Callable[[], lw.Fit]
    #: Arguments of `predict`, or None if a loaded fit needs the function for that.
    new: dict | None = NEW
    rounds: bool = True


def usual(model=DECAY, y=Y, **options):
    return lambda: lw.fit(model, X, y, **{"start": START, **options})


def unconverged():
    with warnings.catch_warnings(action="ignore", category=lw.FitWarning):
        return lw.fit(DECAY, X, Y, start={"a": 1, "k": 5, "c": 0}, max_iterations=1)


def levels():
    v, j = np.divmod(np.arange(16.0), 4)
    energy = 300 * (v + 0.5) - 2 * (v + 0.5) ** 2 + 0.6 * j * (j + 1) + 0.01 * NOISE
    return lw.fit(lw.models.dunham([(1, 0), (2, 0), (0, 1)]), (v, j), energy)


def near_dissociation():
    v = np.arange(16.0)
    return lw.fit(lw.models.near_dissociation(0.002), v, 400 - 0.002 * (18.3 - v) ** 4 + 0.01 * NOISE)


DESIGN = np.vander(X, 3)
DAYS = [datetime.date(2020, 1, 1 + k % 4) for k in range(16)]
PEAK = 2 * np.exp(-((X - 2) ** 2) / 0.5) + 0.3 + 0.02 * NOISE

KINDS = {
    "formula": Kind(usual()),
    "function": Kind(usual(decay, sigma=SIGMA)),
    "lambda-of-two": Kind(
        lambda: lw.fit(lambda x, a, b: a * x[0] + np.where(x[1] > 2, b, np.minimum(b, np.inf) / 2), (Y, X), SHIFTED),
        {"x": ([1, 2], [1, 3])},
    ),
    "table": Kind(
        lambda: lw.fit("a*exp(-k*`t (s)`) + c*T", {"t (s)": X, "T": 1 + X / 100}, Y, start=START),
        {"x": {"t (s)": [1, 2], "T": 1.0}},
    ),
    "whole-table": Kind(
        lambda: lw.fit(lambda d, a, k, c: a * np.exp(-k * d["t"]) + c, {"t": X, "other": Y}, Y, start=START),
        {"x": {"t": [1, 2]}},
    ),
    "mean": Kind(lambda: lw.fit("mean", None, Y), {}),
    "equations": Kind(
        lambda: lw.fit(["a", "b", "a + b", "a*b"], None, [1.02, 1.97, 3.05, 1.99], sigma=0.03), {"labels": 3}
    ),
    "linear": Kind(lambda: lw.fit(lw.Linear(DESIGN, ["p", "q", "r"]), X, Y), {"x": [[1, 1, 1], [4, 2, 1]]}),
    "polynomial": Kind(lambda: lw.fit(lw.models.polynomial(3), X, Y)),
    "dunham": Kind(levels, {"x": ([5, 6], [0, 9])}),
    "near-dissociation": Kind(near_dissociation),
    "peak": Kind(lambda: lw.fit(lw.models.gaussian(), X, PEAK - 0.3)),
    "combined": Kind(lambda: lw.fit(lw.models.gaussian() + lw.models.polynomial(1), X, PEAK)),
    "joint": Kind(usual(lw.Joint(LABELS, decay, local="c"), SHIFTED), {**NEW, "labels": ["B", "D", "A"]}),
    "joint-by-column": Kind(
        lambda: lw.fit(
            lw.Joint("day", {**dict.fromkeys(DAYS, DECAY), DAYS[0]: "a*exp(-k*x) + d"}),
            {"x": X, "day": DAYS},
            Y,
            start=START,
        ),
        {"x": {"x": [1, 2], "day": DAYS[:2]}},
    ),
    "joint-with-empty-label": Kind(
        usual(lw.Joint(np.arange(16) // 15, decay), with_gaps(Y, [15]), missing="drop"), {**NEW, "labels": 1}
    ),
    "joint-with-design": Kind(
        lambda: lw.fit(lw.Joint(X > 2, {True: lw.Linear(DESIGN[:, 1:], ["s", "c"]), False: DECAY}), X, Y, start=START),
        {"x": [[3, 1]], "labels": True},
    ),
    "constrained": Kind(usual(sigma=SIGMA, fixed={"c": 0.5}, bounds={"k": (0.69, None)}, priors={"a": (3, 0.05)})),
    "covariance": Kind(usual(cov=COV)),
    "dropped-rows": Kind(usual(y=with_gaps(Y), cov=COV, missing="drop")),
    "errors-in-x": Kind(usual(sigma=SIGMA, sigma_x=0.01)),
    "robust": Kind(usual(y=SPIKED, sigma=SIGMA, loss="huber")),
    "robust-with-priors": Kind(usual(y=SPIKED, sigma=SIGMA, loss="soft_l1", priors={"a": (3, 0.05)})),
    "budget": Kind(usual(noise=budget())),
    "budget-min-variance": Kind(
        usual(y=with_gaps(Y), noise=lw.Budget(lw.Independent(SIGMA, dof=9), method="min-variance"), missing="drop")
    ),
    "budget-of-one-matrix": Kind(usual(noise=lw.Budget(lw.Pattern(COV, dof=4, names=list("abcdefghijklmnop"))))),
    "series": Kind(usual(y=SHIFTED, noise=lw.Series(LABELS))),
    "series-grouped": Kind(
        usual(
            y=SHIFTED,
            sigma=SIGMA,
            noise=lw.Series(
                [(k % 4, "run") for k in range(16)],
                shift={(0, "run"): lw.Known(sd=0.1), (1, "run"): "old", (2, "run"): "old"},
                tilt=lw.Known(ratio=0.02),
                relative=False,
                method="ml",
            ),
        )
    ),
    "undetermined": Kind(lambda: lw.fit("(a + b)*x + c", X, Y), rounds=False),
    "no-freedom": Kind(lambda: lw.fit("a*x + c", X[:2], Y[:2]), rounds=False),
    "unconverged": Kind(unconverged, rounds=False),
    "traced-for-one-x": Kind(usual(converted, sigma=SIGMA), None),
    "callback": Kind(usual(looped, sigma=SIGMA, fixed={"c": 0.5}, priors={"a": (3, 0.05)}), None, False),
    "callback-series": Kind(usual(looped, SHIFTED, noise=lw.Series(LABELS)), None, False),
    "callback-robust-errors-in-x": Kind(usual(looped, SPIKED, sigma=SIGMA, sigma_x=0.01, loss="huber"), None, False),
    "callback-in-joint": Kind(
        usual(lw.Joint(LABELS, {"A": looped, "B": converted, "C": converted, "D": DECAY}, local="c"), SHIFTED),
        None,
        False,
    ),
}


def observe(fit, name):
    """What a user can ask of a fit, as lists and text."""
    kind, first, last = KINDS[name], fit.names[0], fit.names[-1]
    estimates = {"at data": fit.predict(), "derived": fit.derive([f"`{first}` * `{last}`", *fit.model.quantities])}
    if kind.new is not None:
        estimates["predicted"] = fit.predict(**kind.new)
    numbers = {f"{key} {part}": getattr(each, part) for key, each in estimates.items() for part in ESTIMATE}
    numbers |= {attribute: getattr(fit, attribute) for attribute in ATTRIBUTES}
    numbers |= {attribute: getattr(fit.noise, attribute) for attribute in OF_NOISE if hasattr(fit.noise, attribute)}
    if fit.x_corrections is not None:
        numbers["x_corrections"] = fit.x_corrections
    with warnings.catch_warnings(action="ignore", category=lw.FitWarning):
        rounded = list(fit.round().text) if kind.rounds else None
    return {
        "names": list(fit.names),
        "rounded": rounded,
        "numbers": {key: np.asarray(value, float).tolist() for key, value in numbers.items()},
    }


ESTIMATE = ("value", "stderr", "uncertainty_95")
ATTRIBUTES = ("values", "stderr", "uncertainty_95", "sensitivity", "correlation", "chi2", "dof", "aic", "rows")
OF_NOISE = ("factors", "chi2_before", "scatter", "shift", "tilt", "scatter_stderr")

if __name__ == "__main__":
    for name, kind in KINDS.items():
        path, expected = PERMANENT / f"{name}.json", PERMANENT / f"{name}.expected"
        if not expected.exists():
            fit = lw.load(path) if path.exists() else kind.make()
            expected.write_text(json.dumps(observe(fit, name)) + "\n")
            if not path.exists():
                fit.save(path)
