"""A kind of noise that is defined in this one file works wherever the built-in kinds do."""

import json

import numpy as np
import pytest

import leastwise as lw
from leastwise import _core
from leastwise._noise import kinds
from leastwise._noise.estimated import EstimatedNoise
from leastwise._noise.records import BatchEstimates
from leastwise._noise.stated import NoiseModel

X = np.linspace(0, 1, 30)
Y = 1 + 2 * X + np.random.default_rng(0).normal(0, 0.1, X.size)


class Uniform(NoiseModel):
    """Errors of one size, which is estimated as a variance. So it must agree with ordinary least squares."""

    def _read(self, x, variables, count):
        return ReadUniform(count)


class ReadUniform:
    def __init__(self, total):
        self.total = total

    def columns(self):
        return ()

    weights = columns

    def bind(self, rows, sigma):
        return BoundUniform(self.total if rows is None else len(rows))


class BoundUniform(EstimatedNoise):
    kind = "uniform"
    method = "reml"
    count = 1

    def __init__(self, size):
        self._set(size=size)

    def _make_core(self):
        return _core.Noise.budget(self.size, [("variances", np.ones(self.size))], np.zeros(1), self.method)

    def draw_errors(self, size, variances, rng, sets):
        return rng.normal(0, 1 if variances is None else np.sqrt(variances[0]), (sets, size))

    def estimates(self, variances):
        return BatchEstimates({"size": np.sqrt(variances[..., 0])})

    def _section(self):
        return {}

    @classmethod
    def read(cls, saved):
        return cls(saved.size)


@pytest.fixture(scope="module")
def fits():
    return lw.fit("a + b*x", X, Y, noise=Uniform()), lw.fit("a + b*x", X, Y)


def test_it_has_intervals_profiles_and_a_bootstrap(fits):
    fit, plain = fits
    assert fit.noise.size == pytest.approx(plain.dse, rel=1e-5)
    assert fit.uncertainty_95 == pytest.approx(plain.uncertainty_95, rel=1e-5)
    assert fit.profile().upper == pytest.approx(plain.values + plain.uncertainty_95, rel=1e-5)
    assert fit.bootstrap(500).stderr == pytest.approx(plain.stderr, rel=0.1)


def test_it_is_reported_and_plotted(fits):
    fit, plain = fits
    assert f"{plain.dse:.4g}" in str(fit.noise)
    assert "Size:" in str(fit)
    assert json.loads(fit.report("json"))["noise"] == {"kind": "uniform", "size": fit.noise.size}
    assert fit.noise.to_dataframe().loc["size", "value"] == fit.noise.size
    assert "<img" in fit.report("html")


def test_it_is_simulated_and_fitted_in_batches():
    stack = lw.simulate("a + b*x", X, {"a": 1, "b": 2}, noise=Uniform(), size=5, seed=1)
    stack[0, 3] = np.nan
    batch = lw.fit_many("a + b*x", X, stack, noise=Uniform(), missing="drop")
    assert batch.noise.size == pytest.approx(lw.fit_many("a + b*x", X, stack, missing="drop").dse, rel=1e-2)


def test_it_is_loaded_once_it_is_listed(fits, tmp_path, monkeypatch):
    fit, _ = fits
    fit.save(tmp_path / "fit.json")
    with pytest.raises(lw.InputError, match="uniform"):
        lw.load(tmp_path / "fit.json")
    monkeypatch.setattr(kinds, "KINDS", (*kinds.KINDS, BoundUniform))
    assert str(lw.load(tmp_path / "fit.json")) == str(fit)
