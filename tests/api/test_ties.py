"""A tied fit is the fit of the model with its ties written in, wherever its results are used."""

import json
import pickle

import lmfit
import numpy as np
import pytest
import xarray as xr
from scipy import optimize

import leastwise as lw

X = np.linspace(0, 6, 50)
TIES = {"k2": "k1^2 + a/10"}
START = {"a": 2.5, "k1": 1.8, "b": 1.2}


def full(x, a, k1, b, k2):
    return a * np.exp(-k1 * x) + b * np.sin(k2 * x / 4)


def called_back(x, a, k1, b, k2):
    return full(x, *map(float, (a, k1, b, k2)))


def slopes(x, a, k1, b, k2):
    decay, angle = np.exp(-k1 * x), k2 * x / 4
    return np.c_[decay, -a * x * decay, np.sin(angle), b * x / 4 * np.cos(angle)]


def written_in(x, a, k1, b):
    return full(x, a, k1, b, k1**2 + a / 10)


STACK = written_in(X, 3, 2, 1) + np.random.default_rng(0).normal(0, 0.03, (12, len(X)))
Y = STACK[0]
MODELS = {
    "traced": lambda: full,
    "formula": lambda: "a*exp(-k1*x) + b*sin(k2*x/4)",
    "callback": lambda: called_back,
    "jacobian": lambda: lw.Model(called_back, jacobian=slopes),
}
NOISE = {
    "plain": {},
    "bounds": {"bounds": {"k1": (0, 5)}},
    "loss": {"loss": "huber"},
    "priors": {"priors": {"k1": (2, 0.1)}},
    "sigma_x": {"sigma": 0.03, "sigma_x": 0.01},
    "cov": {"cov": 1e-3 * 0.5 ** abs(np.subtract.outer(np.arange(50), np.arange(50)))},
    "series": {"noise": lw.Series(np.arange(50) % 5)},
}


@pytest.fixture(params=MODELS)
def model(request):
    return MODELS[request.param]()


def assert_same(found, expected, rtol=1e-5):
    np.testing.assert_allclose(found.value, expected.value, rtol=rtol)
    np.testing.assert_allclose(found.stderr, expected.stderr, rtol=10 * rtol)
    np.testing.assert_allclose(found.uncertainty_95, expected.uncertainty_95, rtol=10 * rtol)


def test_values_errors_and_correlations_are_those_that_scipy_gives_by_the_chain_rule(model):
    values, covariance = optimize.curve_fit(written_in, X, Y, list(START.values()), xtol=1e-13, ftol=1e-13)
    chain = np.vstack([np.eye(3), [0.1, 2 * values[1], 0]])
    expected = chain @ covariance @ chain.T
    errors = np.sqrt(np.diag(expected))
    fit = lw.fit(model, X, Y, start=START, tied=TIES)
    assert (fit.names, fit.tied, fit.fixed, fit.dof) == (("a", "k1", "b", "k2"), TIES, (), 47)
    np.testing.assert_allclose(fit.values, [*values, values[1] ** 2 + values[0] / 10], rtol=1e-7)
    np.testing.assert_allclose(fit.stderr, errors, rtol=1e-5)
    np.testing.assert_allclose(fit.covariance, expected, rtol=1e-4)
    np.testing.assert_allclose(fit.correlation, expected / np.outer(errors, errors), atol=1e-5)


@pytest.mark.parametrize("noise", NOISE)
def test_ties_go_with_every_kind_of_noise(model, noise):
    fit = lw.fit(model, X, Y, start=START, tied=TIES, **NOISE[noise])
    plain = lw.fit(written_in, X, Y, start=START, **NOISE[noise])
    assert_same(fit["k2"], plain.derive(TIES["k2"]))
    assert_same(fit.derive("k2*b"), plain.derive("(k1^2 + a/10)*b"))
    assert_same(fit.predict([0.3, 7]), plain.predict([0.3, 7]))
    assert_same(fit.predict(), plain.predict())
    assert fit.aic == pytest.approx(plain.aic, nan_ok=True)
    fits = lw.fit_many(model, X, STACK[:2], start=START, tied=TIES, tolerance=1e-8, **NOISE[noise])
    assert_same(fits["k2"][0], fit["k2"])


def test_a_batch_has_the_results_of_single_fits_even_with_gaps_and_failures(model):
    y = STACK.copy()
    y[1, 7] = y[2] = np.nan
    start = START | {"a": np.linspace(2.4, 2.6, 12)}
    fits = lw.fit_many(model, X, y, start=start, tied=TIES, missing="drop", tolerance=1e-8)
    one = fits.at(1)
    assert (one.tied, one.dof) == (TIES, 46)
    assert_same(fits["k2"][1], one["k2"])
    assert_same(fits.derive("k2/a")[1], one.derive("k2/a"))
    np.testing.assert_allclose(fits.covariance[1], one.covariance, rtol=1e-4)
    assert np.isnan([fits.values[2, 3], fits.stderr[2, 3]]).all()


def test_xarray_takes_ties_on_dask():
    data = xr.DataArray(STACK, {"x": X}, ("run", "x")).chunk(run=5)
    found = lw.fit_xarray(full, data, "x", start=START, tied=TIES).compute()
    expected = lw.fit_many(written_in, X, STACK, start=START).derive(TIES["k2"])
    np.testing.assert_allclose([found.k2, found.k2_stderr], [expected.value, expected.stderr], rtol=1e-4)


def test_profiles_refits_rounding_and_the_bootstrap_keep_the_tie(model):
    fit, plain = lw.fit(model, X, Y, start=START, tied=TIES), lw.fit(written_in, X, Y, start=START)
    np.testing.assert_allclose(fit.profile().lower, plain.profile().lower, rtol=1e-5)
    assert_same(fit.refit(k1=2.01)["k2"], plain.refit(k1=2.01).derive(TIES["k2"]))
    rounded = fit.round()
    assert rounded.text[:3] == plain.round().text
    assert rounded.values[3] == pytest.approx(rounded.values[1] ** 2 + rounded.values[0] / 10, rel=1e-15)
    drawn = plain.bootstrap(20)
    np.testing.assert_allclose(fit.bootstrap(20)["k2"], drawn["k1"] ** 2 + drawn["a"] / 10, rtol=1e-4)
    with pytest.raises(lw.InputError, match="both tied and fixed"):
        fit.refit(k2=4)


def test_a_saved_or_pickled_fit_keeps_its_ties(model, tmp_path):
    fit = lw.fit(model, X, Y, start=START, tied=TIES)
    fit.save(path := tmp_path / "fit.json")
    assert json.loads(path.read_text())["version"] == 2
    assert_same(lw.load(path).predict(), fit.predict())
    for copy in (lw.load(path, model=model), pickle.loads(pickle.dumps(fit))):
        assert copy.tied == TIES
        np.testing.assert_allclose(copy.covariance, fit.covariance)
        assert_same(copy.refit(b=1)["k2"], fit.refit(b=1)["k2"])


def test_reports_mark_a_tied_parameter_and_give_its_formula():
    fit = lw.fit(full, X, Y, start=START, tied=TIES)
    assert "3 free parameters" in str(fit)
    assert "'k2' is tied to k1^2 + a/10" in str(fit)
    assert all("tied" in each.report(kind) for each in (fit, fit.round()) for kind in ("text", "markdown", "latex"))
    assert "'k2' is tied to" in str(lw.fit_many(full, X, STACK, start=START, tied=TIES))
    assert json.loads(fit.report("json"))["parameters"]["k2"]["tied"] == TIES["k2"]


def test_ties_may_chain_in_any_order_and_follow_a_fixed_parameter():
    fit = lw.fit("a + b*x + c*x^2 + d*x^3", X, 5 + 2 * X + 4 * X**2, tied={"b": "c/2", "c": "a - 1", "d": "0*a"})
    np.testing.assert_allclose(fit.values, [5, 2, 4, 0])
    held = lw.fit("a + b*x + c*x^2", X, Y, tied={"b": "2*a"}, fixed={"a": 1})
    assert (held["b"].value, held["b"].stderr) == (2, 0)


def test_ties_go_with_counts_and_with_complex_data():
    counts = np.random.default_rng(3).poisson(50 * np.exp(-X) + 5)
    fit = lw.fit("a*exp(-k*x) + c", X, counts, tied={"c": "a/10"}, noise="poisson")
    assert_same(fit["c"], lw.fit("a*exp(-k*x) + a/10", X, counts, noise="poisson").derive("a/10"))
    z = 3 / (1 + 1.5j * X) + (STACK[0] - STACK[1]) + 1j * (STACK[2] - STACK[3])
    fit = lw.fit("r/(1 + 1j*t*x)", X, z, tied={"t": "r/2"})
    assert_same(fit["t"], lw.fit("r/(1 + 0.5j*r*x)", X, z).derive("r/2"))


def test_ties_go_with_a_convolved_template_with_gaps_and_are_saved(tmp_path):
    def blurred(x, a, shift, offset):
        return np.convolve(a * np.interp(x - shift, X, np.exp(-((X - 3) ** 2))), [0.2, 0.5, 0.3], "same") + offset

    y = blurred(X, 2, 0.3, 0.2) + STACK[0] - STACK[1]
    y[9] = np.nan
    options = {"start": {"a": 1.8, "shift": 0.28}, "missing": "drop"}
    fit = lw.fit(blurred, X, y, tied={"offset": "a/10"}, **options)
    plain = lw.fit(lambda x, a, shift: blurred(x, float(a), float(shift), a / 10), X, y, **options)
    assert not any("callback" in note for note in fit.notes)
    assert_same(fit["offset"], plain.derive("a/10"))
    fit.save(tmp_path / "fit.json")
    assert_same(lw.load(tmp_path / "fit.json").refit(shift=0.3)["offset"], plain.refit(shift=0.3).derive("a/10"))


def test_ties_go_with_a_long_table_of_labels():
    table = {"x": np.r_[X, X[:40]], "y": np.r_[Y, STACK[1, :40]], "well": np.repeat(["p", "q"], [50, 40])}
    fits = lw.fit_many(full, table, "y", by="well", start=START, tied=TIES, tolerance=1e-8)
    assert_same(fits["k2"][1], lw.fit(written_in, X[:40], STACK[1, :40], start=START).derive(TIES["k2"]))


def test_the_components_of_a_tied_sum_have_the_errors_that_follow_from_the_ties():
    x, doublet = np.linspace(0, 4, 50), lw.models.gaussian() + lw.models.gaussian()
    truth = [3, 1.2, 0.3, 1.5, 2.7, 0.3]
    ties = {"gaussian2_height": "gaussian1_height/2", "gaussian2_center": "gaussian1_center + 1.5"}
    ties["gaussian2_sigma"] = "gaussian1_sigma"
    fit = lw.fit(doublet, x, doublet(x, *truth) + STACK[0] - STACK[1], start=truth, tied=ties)
    first, _ = fit.components([1.0]).values()
    _, second = fit.components([2.5]).values()
    np.testing.assert_allclose(second.stderr, first.stderr / 2, rtol=1e-9)


def test_a_start_for_a_tied_parameter_gives_way_to_its_tie():
    fit = lw.fit(full, X, Y, start=[2.5, 1.8, 1.2, 9.0], tied=TIES)
    assert fit.undetermined == ()
    assert_same(fit["k2"], lw.fit(written_in, X, Y, start=START).derive(TIES["k2"]))


def test_a_tie_is_determined_only_if_the_data_determine_its_formula():
    arguments = "(a + b)*x + c + 0*d", X
    ties = {"c": "a + b", "d": "a - b"}
    expected = lw.fit("s*(x + 1)", X, Y).stderr[0]
    fit = lw.fit(*arguments, Y, tied=ties)
    assert fit.undetermined == ("a", "b", "d")
    for errors in (fit.stderr, lw.fit_many(*arguments, [Y], tied=ties).stderr[0]):
        np.testing.assert_allclose(errors, [np.inf, np.inf, expected, np.inf])


def test_a_tie_may_join_the_labels_of_a_joint_model(model):
    joint = lw.Joint(np.repeat(["p", "q"], 50), model, local=["b"])
    fit = lw.fit(joint, np.r_[X, X], STACK[:2].ravel(), start=START, tied={"b_q": "b_p", **TIES})
    assert_same(fit["b_q"], lw.fit(written_in, np.r_[X, X], STACK[:2].ravel(), start=START)["b"])


def test_built_in_peaks_guess_their_starts_under_ties_to_their_quantities():
    x, doublet = np.linspace(0, 4, 200), lw.models.gaussian() + lw.models.lorentzian()
    truth = [9, 1.7, 0.2, 4.5, 2.3, 0.2 * np.sqrt(2 * np.log(2))]
    ties = {"lorentzian_gamma": "gaussian_fwhm/2", "lorentzian_center": "gaussian_center + 0.6"}
    np.testing.assert_allclose(lw.fit(doublet, x, doublet(x, *truth), tied=ties).values, truth)


def test_the_expr_of_lmfit_gives_lmfits_values_and_errors():
    start = lmfit.create_params(**START, tenth={"value": 0.1, "vary": False}, square={"expr": "k1**2"})
    start.add("k2", expr="square + tenth*a")
    peer = lmfit.minimize(lambda p: full(X, *(p[name].value for name in ("a", "k1", "b", "k2"))) - Y, start)
    fit = lw.fit(full, X, Y, start=start)
    assert fit["k2"].value == pytest.approx(peer.params["k2"].value, rel=1e-6)
    assert fit["k2"].stderr == pytest.approx(peer.params["k2"].stderr, rel=1e-3)
    assert lw.fit(full, X, Y, start=start, fixed={"k2": 4.3}).fixed == ("k2",)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tied": {"a": "b", "b": "k1", "k1": "2*a"}}, "circular: 'a' uses 'b', which uses 'k1', which uses 'a'"),
        ({"tied": {"a": "a + 1"}}, "circular: 'a' uses 'a'"),
        ({"tied": {"k2": "k3"}}, r"tied\['k2'\] uses 'k3', which is not a parameter"),
        ({"tied": {"k2": "x"}}, "uses 'x', which is not a parameter"),
        ({"tied": {"k3": "k1"}}, "tied names 'k3'"),
        ({"tied": {"k2": "k1 +"}}, r"tied\['k2'\]: The formula"),
        ({"tied": {"k2": 3}}, "must be a formula.*use fixed"),
        ({"tied": {"k2": "3"}}, "uses no other parameter"),
        ({"tied": "k2=k1"}, "must map parameter names to formulas"),
        ({"tied": TIES, "fixed": {"k2": 1}}, "'k2' is both tied and fixed"),
        ({"tied": TIES, "bounds": {"k2": (0, None)}}, "'k2' is both tied and bounded"),
        ({"tied": TIES, "priors": {"k2": (1, 1)}}, "'k2' is both tied and given a prior"),
    ],
)
def test_a_bad_tie_is_refused_with_its_cause(options, message):
    for call, y in ((lw.fit, Y), (lw.fit_many, STACK)):
        with pytest.raises(lw.InputError, match=message):
            call(full, X, y, **options)
