"""Random problems under every noise model, which can be posed again in other units or in another order."""

from types import SimpleNamespace

import numpy as np

import leastwise as lw

METHODS = ["fixed", "birge", "min-variance", "reml", "residual", "least-change"]
SERIES = {
    "series": {},
    "series by ml": {"method": "ml"},
    "weighted series": {"relative": False},
    "grouped series": {"scatter": [0], "shift": {1: "x", 2: "x", 3: "x"}},
}
NOISES = ["plain", "sigma", "absolute", "cov", *METHODS, "dense reml", "random effects", *SERIES]
MODELS = {"line": "a + b*x", "decay": "a*exp(-b*x)"}


def random_case(seed, model, count=42):
    rng = np.random.default_rng(seed)
    x, u, labels = rng.uniform(0, 4, count), rng.uniform(0.5, 1.5, count), np.arange(count) % 7
    curve = 3 + 2 * x if model == "line" else 60 * np.exp(-0.5 * x)
    y = curve + u * rng.normal(size=count) + 0.8 * rng.normal(size=7)[labels]
    dof, common = rng.uniform(20, 60, count), rng.normal(0, 0.3, count)
    return SimpleNamespace(x=x, y=y, u=u, labels=labels, dof=dof, common=common)


def errors(noise, case, rows=slice(None), unit=1.0):
    """The options of a fit to these rows, with y multiplied by `unit`."""
    u, labels = case.u[rows] * unit, case.labels[rows]
    shared = 0.5 * unit**2 * (labels == labels[:, None])
    if noise in SERIES:
        return {"noise": lw.Series(labels, **SERIES[noise])} | ({"sigma": u} if "weighted" in noise else {})
    if noise in ("plain", "sigma", "absolute"):
        return {} if noise == "plain" else {"sigma": u, "absolute": noise == "absolute"}
    if noise == "cov":
        return {"cov": np.diag(u**2) + shared}
    other = {
        "dense reml": lw.Pattern(shared, dof=4),
        "random effects": lw.Pattern(np.full(len(u), unit**2), dof=0),
        # With a common source this method seldom has a solution.
        "residual": lw.Pattern(np.full(len(u), 0.5 * unit**2), dof=6),
    }.get(noise, lw.Common(case.common[rows] * unit, dof=40))
    method = noise if noise in METHODS else "reml"
    return {"noise": lw.Budget(lw.Independent(u, dof=case.dof[rows]), other, method=method)}


def assert_same(fit, other, units=1.0, offsets=0.0, tolerance=1e-5):
    """`other` has its parameters multiplied by `units`, and then moved by `offsets`."""
    assert fit.converged
    assert other.converged
    np.testing.assert_allclose(((other.values - offsets) / units - fit.values) / fit.stderr, 0, atol=tolerance)
    np.testing.assert_allclose(other.stderr / np.abs(units), fit.stderr, rtol=tolerance)
    np.testing.assert_allclose(other.uncertainty_95 / np.abs(units), fit.uncertainty_95, rtol=tolerance)
