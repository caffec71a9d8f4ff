"""Small results of every kind. The data are typed in, so that no random generator decides a stored report."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import leastwise as lw

DATA = Path(__file__).parents[2] / "examples" / "data"
X = np.arange(1.0, 9)
WOBBLE = np.array([1, -1, -1, 1, 1, -1, -1, 1])
Y = 2 * X + 5 + 0.1 * WOBBLE
BENT = np.array([7.13, 8.81, 10.96, 13.22, 15.19, 17.07, 19.48, 21.71])
AWKWARD = ("<b>A&B</b> 50%_", "$x$", "=1+1", r"[1] *a* `b` | #{c} \d", "_e_ ~f^ --g")


def gravitation(call=lw.fit):
    table = lw.read_table(DATA / "gravitation.csv")
    rows = slice(0, 6)
    own = lw.Independent(table["u"][rows], dof=4, names=table["label"][rows])
    shared = lw.Common([2e-4, 0, 3e-4, 0, 0, 0], dof=8, name="fibre")
    return call("G", None, table["value"][rows], noise=lw.Budget(own, shared))


def michelson():
    table = lw.read_table(DATA / "michelson.csv")
    return lw.fit("speed", None, table["y"], noise=lw.Series(table.labels("series")))


def in_series(labels="ABCDE", call=lw.fit, **options):
    shifts, tilts = np.array([[0.5, -0.8, 0.1, 1.2, -0.6], [0.11, 0.02, -0.17, 0.06, -0.04]])[:, :, None]
    y = BENT + shifts + tilts * (X - 4.5) + 0.07 * np.sin(np.arange(40.0) ** 2).reshape(5, 8)
    return call("a*x + b", np.tile(X, 5), y.ravel(), noise=lw.Series(np.repeat(list(labels), 8), **options))


def decay():
    counts = [104.2, 71.9, 53.1, 36.4, 27.8, 19.2, 15.9, 11.3]
    return lw.fit("a*exp(-k*t) + c", {"t": X}, counts, sigma=0.8, start={"k": 0.3})


def family(names=("line", "parabola", "power")):
    return lw.fit_each(dict(zip(names, ["b + a*x", "b + a*x + c*x^2", "b + a*x^1.1"], strict=True)), X, BENT, sigma=0.1)


def batch():
    y = np.array([Y, BENT, 2 * BENT, np.full(8, np.nan), Y - X, BENT + 1]).reshape(2, 3, 8)
    return lw.fit_many("a*x + b", X, y)


MAKERS = {
    "line": lambda: lw.fit("a*x + b", X, Y),
    "decay": decay,
    "undetermined": lambda: lw.fit("(a + c)*x + b + d*x^2", X, Y, fixed={"d": 0}),
    "rounded": lambda: decay().round(),
    "digit_table": lambda: decay().rounding_table([1, 2, 3]),
    "average": lambda: lw.average(family(), "b"),
    "budget": gravitation,
    "budget_methods": lambda: gravitation(lw.compare_methods),
    "michelson": michelson,
    "series": lambda: in_series(shift=["D"]),
    "series_methods": lambda: in_series(call=lw.compare_methods),
    "deviates": lambda: lw.deviates(in_series()),
    "batch": batch,
    "global": lambda: lw.fit_many("a*x + b", X, np.array([Y, BENT, BENT + 1]), shared=["a"]),
    "profile": lambda: decay().profile(progress=False),
    "bootstrap": lambda: decay().bootstrap(50, progress=False),
    "comparison": lambda: lw.compare(family()),
    "awkward_series": lambda: in_series(AWKWARD),
    "awkward_average": lambda: lw.average(family(AWKWARD[:3]), "b"),
    "awkward_budget": lambda: lw.fit("m", None, Y[:5], noise=lw.Budget(lw.Independent(2.0, dof=5, names=AWKWARD))),
    "awkward_parameters": lambda: lw.fit(lw.Linear(np.vander(X, 5), names=AWKWARD), None, BENT),
}


@pytest.fixture(scope="session")
def made():
    """A result by its name in MAKERS."""
    return cache(lambda name: MAKERS[name]())


@pytest.fixture(scope="session")
def everything(made):
    return [made(name) for name in MAKERS]


@pytest.fixture(params=[name for name in MAKERS if not name.startswith("awkward")])
def result(request, made):
    return made(request.param)


@pytest.fixture(params=[name for name in MAKERS if name.startswith("awkward")])
def awkward(request, made):
    """A result whose labels look like markup, and those labels."""
    return made(request.param), AWKWARD[:3] if request.param == "awkward_average" else AWKWARD


@pytest.fixture
def without_plots(monkeypatch):
    """Pages are quick to make when the test is not about their pictures."""
    monkeypatch.setattr("leastwise.plots._gallery.pictures", lambda result: [])


@pytest.fixture
def pyplot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("Agg")
    yield pyplot
    pyplot.close("all")
