"""Poisson and binomial fits, against statsmodels' GLM, closed forms and constrained minimisation."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import optimize, special, stats

import leastwise as lw

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")

X = np.linspace(0, 3, 40)
DESIGN = np.c_[np.ones(40), X]
COUNTS = np.random.default_rng(0).poisson(np.exp(2.5 - 1.1 * X))
TRIALS = np.random.default_rng(1).integers(1, 30, 40)
SUCCESSES = np.random.default_rng(2).binomial(TRIALS, special.expit(-3 + 2.5 * X))
DECAY, LOGISTIC = "exp(a + b*x)", "1/(1 + exp(-a - b*x))"
PEAK = "h*exp(-0.5*((x - c)/w)^2) + b"


def glm(y, family, **options):
    return sm.GLM(y, DESIGN, family=family).fit(tol=1e-14, **options)


def assert_matches(fit, peer):
    assert fit.converged
    assert fit.values == pytest.approx(peer.params, rel=1e-6)
    assert fit.stderr == pytest.approx(peer.bse, rel=1e-6)
    assert fit.chi2 == pytest.approx(peer.deviance, rel=1e-9)


def deviance(y, mean):
    return 2 * np.sum(special.kl_div(y, mean), axis=-1)


def called_back(x, a, b):
    return np.exp(float(a) + b * x)


@pytest.mark.parametrize("model", [DECAY, called_back])
@pytest.mark.parametrize("start", [None, {"a": 2, "b": -1}, {"a": -30, "b": 0}, {"a": 9, "b": 2}])
def test_poisson_matches_the_glm(model, start):
    fit, peer = lw.fit(model, X, COUNTS, noise="poisson", start=start), glm(COUNTS, sm.families.Poisson())
    assert_matches(fit, peer)
    assert [fit.log_likelihood, fit.aic] == pytest.approx([peer.llf, peer.aic], rel=1e-9)


def test_a_linear_model_of_counts_needs_no_start():
    y = np.random.default_rng(3).poisson(3 + 4 * X)
    family = sm.families.Poisson(sm.families.links.Identity())
    assert_matches(lw.fit("a + b*x", X, y.astype(np.uint8), noise=lw.Poisson()), glm(y, family))


def test_binomial_matches_the_glm():
    fit = lw.fit(LOGISTIC, X, SUCCESSES, noise=lw.Binomial(TRIALS))
    peer = glm(np.c_[SUCCESSES, TRIALS - SUCCESSES], sm.families.Binomial())
    assert_matches(fit, peer)
    assert fit.log_likelihood == pytest.approx(peer.llf, rel=1e-9)
    assert fit.residuals == pytest.approx(SUCCESSES / TRIALS - peer.fittedvalues, abs=1e-7)


def test_scaled_errors_follow_pearsons_chi2():
    y = 2.7 * COUNTS
    fit = lw.fit(DECAY, X, y, noise="poisson", absolute=False)
    assert_matches(fit, glm(y, sm.families.Poisson(), scale="X2"))
    assert fit.bootstrap(600).stderr == pytest.approx(fit.stderr, rel=0.15)
    assert any("absolute=False" in note for note in lw.fit(DECAY, X, y, noise="poisson").notes)


def test_read_variance_is_added_to_the_counts_and_to_the_model():
    variance = np.linspace(0.5, 3, 40)
    y = COUNTS + np.random.default_rng(4).normal(0, 1.5 * variance**0.5)
    assert (y + variance < 0).any()
    fit = lw.fit(DECAY, X, y, noise=lw.Poisson(variance))

    def cost(p):
        return deviance(np.maximum(y + variance, 0), np.exp(DESIGN @ p) + variance)

    best = optimize.minimize(cost, [2, -1], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12})
    assert [*fit.values, fit.chi2] == pytest.approx([*best.x, best.fun], rel=1e-6)


def test_a_line_that_reaches_zero_in_an_empty_bin_has_converged():
    """On the boundary the line is b(3 - x), and b is the counts over the sum of 3 - x."""
    y = np.random.default_rng(5).poisson(12 * np.exp(-4 * X), (50, 40))
    y[:, -1] = 0
    slope = y.sum(axis=1) / (3 - X).sum()
    fits = lw.fit_many("a + b*x", X, y, noise="poisson")
    assert fits.converged.all()
    assert fits.values == pytest.approx(np.c_[3 * slope, -slope], rel=1e-4)
    fit = lw.fit("a + b*x", X, y[0], noise="poisson")
    assert fit.predict().value.min() >= 0
    assert any("boundary" in note and "point 39" in note for note in fit.notes)


@pytest.mark.parametrize("bounds", [None, {"b": (0, None)}])
@pytest.mark.parametrize("start", [{"c": 0.3, "w": 1.3}, {"h": 15, "c": 0.3, "w": 1.3, "b": 0}])
def test_a_dark_background_is_as_good_as_none(bounds, start):
    x = np.linspace(-10, 10, 81)
    y = np.random.default_rng(6).poisson(20 * np.exp(-0.5 * x**2), (200, 81))
    fits = lw.fit_many(PEAK, x, y, noise="poisson", start=start, bounds=bounds)
    centre = y @ x / y.sum(axis=1)
    width = np.sqrt(y @ x**2 / y.sum(axis=1) - centre**2)
    shape = np.exp(-0.5 * ((x - centre[:, None]) / width[:, None]) ** 2)
    of_none = deviance(y, shape * (y.sum(axis=1) / shape.sum(axis=1))[:, None])
    assert fits.converged.all()
    assert (fits.chi2 < of_none + 1e-4).all()
    assert (fits["b"].value > -1e-8).all()
    assert (fits["b"].stderr > 1e-3).all()


def test_a_dark_background_is_not_taken_for_too_much_scatter():
    x = np.linspace(-10, 10, 81)
    stack = np.random.default_rng(0).poisson(20 * np.exp(-0.5 * x**2), (40, 81))
    notes = [" ".join(lw.fit(PEAK, x, y, noise="poisson", start={"c": 0.3, "w": 1.3}).notes) for y in stack]
    assert sum("scatter" in each for each in notes) <= 1
    assert sum("boundary" in each for each in notes) >= 30


def test_no_counts_at_all_give_a_mean_of_zero_with_an_upper_limit():
    fit = lw.fit("m", None, np.zeros(20), noise="poisson")
    assert fit.converged
    assert fit.values == pytest.approx([0], abs=1e-8)
    assert fit.profile().upper == pytest.approx([stats.chi2.ppf(0.95, 1) / 40], rel=1e-4)


def test_a_probability_may_reach_one():
    fit = lw.fit("p", None, [5, 7, 9], noise=lw.Binomial([5, 7, 9]))
    assert fit.converged
    assert fit.values == pytest.approx([1], abs=1e-8)


def test_a_batch_gives_each_fit_its_own_trials_missing_readings_and_status():
    rng = np.random.default_rng(7)
    trials = rng.integers(1, 30, (20, 40))
    y = rng.binomial(trials, special.expit(-3 + 2.5 * X)).astype(float)
    y[1, 5], y[2, 6], y[3, 7], trials[4, 8] = np.nan, -1, 99, 0
    fits = lw.fit_many(LOGISTIC, X, y, noise=lw.Binomial(trials), missing="drop", tolerance=1e-8)
    assert np.flatnonzero(fits.status == lw.Status.BAD_DATA).tolist() == [2, 3, 4]
    for k in (0, 1, 19):
        kept = ~np.isnan(y[k])
        peer = sm.GLM(np.c_[y[k], trials[k] - y[k]][kept], DESIGN[kept], family=sm.families.Binomial()).fit(tol=1e-14)
        assert [*fits.values[k], *fits.stderr[k]] == pytest.approx([*peer.params, *peer.bse], rel=1e-6)
        assert_matches(fits.at(k), peer)
    arrays = [xr.DataArray(each, dims=("well", "x"), coords={"x": X}) for each in (y, trials)]
    result = lw.fit_xarray(LOGISTIC, arrays[0].chunk(well=7), "x", noise=lw.Binomial(arrays[1].T), missing="drop")
    assert result["a"].values == pytest.approx(fits["a"].value, rel=1e-3, nan_ok=True)


@pytest.mark.parametrize("model", [DECAY, called_back])
def test_missing_counts_are_left_out_of_a_batch(model):
    y = np.tile(COUNTS.astype(float), (9, 1))
    y[np.arange(9), 4 * np.arange(9)] = np.nan
    fits = lw.fit_many(model, X, y, noise="poisson", missing="drop", start=[2, -1], tolerance=1e-8)
    peer = sm.GLM(y[8], DESIGN, family=sm.families.Poisson(), missing="drop").fit(tol=1e-14)
    assert [*fits.values[8], fits.chi2[8], fits.dof[8]] == pytest.approx([*peer.params, peer.deviance, 37], rel=1e-6)


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        ([1, 2, -1], {}, r"y\[2\] is -1; a count cannot be negative"),
        ([np.nan, 2, -1, 1], {"missing": "drop"}, r"y\[2\] is -1"),
        ([1, 2, 3], {"start": {"a": 1, "b": -1}}, "negative at the start.*point 2.*another start"),
        ([1, 2, 3], {"sigma": 1}, "sigma cannot go with Poisson"),
        ([1, 2, 3], {"sigma_x": 1}, "sigma_x"),
        ([1, 2, 3], {"loss": "huber"}, "loss"),
        ([1, 2, 3], {"noise": "binomial"}, "trials"),
        ([1, 2, 3], {"noise": lw.Poisson([1, -1, 1])}, r"read_variance\[1\] is -1"),
        ([1, 6, 3], {"noise": lw.Binomial(5)}, r"y\[1\] is 6.*more than its 5 trials"),
        ([1, 0, 3], {"noise": lw.Binomial([5, 0, 5])}, r"trials\[1\] is 0"),
        ([1, 2, 3], {"noise": lw.Binomial(5), "start": {"a": 0.5, "b": 0.4}}, "above 1 at the start.*point 2"),
    ],
)
def test_bad_counts_are_refused_with_their_place(y, options, words):
    with pytest.raises(lw.InputError, match=words):
        lw.fit("a + b*x", np.arange(len(y)), y, **({"noise": "poisson"} | options))


def test_proportions_in_the_place_of_successes_are_flagged():
    with pytest.warns(lw.FitWarning, match="proportions"):
        lw.fit(LOGISTIC, X, SUCCESSES / TRIALS, noise=lw.Binomial(TRIALS))


def test_the_root_of_small_counts_as_sigma_points_to_poisson():
    def is_noted(y, sigma):
        return any("Poisson" in note for note in lw.fit("a + b*x", X, y, sigma=sigma).notes)

    assert is_noted(COUNTS, np.sqrt(np.maximum(COUNTS, 1)))
    assert not is_noted(COUNTS + 10_000, np.sqrt(COUNTS + 10_000))
    assert not is_noted(COUNTS, 1 + X)


@pytest.mark.parametrize(("noise", "level"), [(lw.Poisson(), 0.3), (lw.Poisson(), 2), (lw.Binomial(2), 0.4)])
def test_the_test_of_the_deviance_holds_among_few_counts(noise, level):
    x = np.linspace(0, 1, 600)
    stack = lw.simulate("a*exp(-k*x)", x, {"a": level, "k": 1}, noise=noise, size=150, seed=1)
    fits = [lw.fit("a*exp(-k*x)", x, y, noise=noise)._solved for y in stack]
    chances = [stats.chi2.sf(*each.problem.noise.misfit(each)[:2]) for each in fits]
    assert stats.kstest(chances, "uniform").pvalue > 0.001


@pytest.mark.parametrize("absolute", [True, False])
@pytest.mark.parametrize(
    ("model", "y", "noise"), [(DECAY, COUNTS, "poisson"), (LOGISTIC, SUCCESSES, lw.Binomial(TRIALS))]
)
def test_counts_are_saved_reported_rounded_and_resampled(model, y, noise, absolute, tmp_path):
    fit = lw.fit(model, X, y, noise=noise, absolute=absolute)
    fit.save(tmp_path / "fit.json")
    loaded = lw.load(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == 2
    assert str(loaded) == str(fit)
    assert loaded.predict_observation().stderr == pytest.approx(fit.predict_observation().stderr)
    assert "likelihood" in fit.report("html")
    assert fit.round().chi2 < fit.chi2 + 2
    assert loaded.bootstrap(500).stderr == pytest.approx(fit.stderr, rel=0.15)


def test_profiles_and_comparisons_follow_the_likelihood():
    flat, sloped = (lw.fit(model, X, COUNTS, noise="poisson") for model in ("m", DECAY))
    profile = flat.profile()
    for end in (*profile.lower, *profile.upper):
        assert deviance(COUNTS, end) - flat.chi2 == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-4)
    aic = 2 - 2 * stats.poisson.logpmf(COUNTS, COUNTS.mean()).sum()
    assert lw.compare([flat, sloped]).aic == pytest.approx([aic, glm(COUNTS, sm.families.Poisson()).aic])
