"""`Model.convolve` and `Binned`. All data are simulated."""

import math
import pickle

import numpy as np
import pytest
from scipy import optimize
from scipy.special import ndtr

import leastwise as lw

T = 0.05 * np.arange(200)
RESPONSE = 7 * np.exp(-0.5 * ((T[:30] - 0.5) / 0.1) ** 2)
LINE = np.exp(-0.5 * (np.arange(-40, 41) * 0.05 / 0.25) ** 2)
DECAY = "a*exp(-k*x)"
NOISE = np.random.default_rng(0).normal(0, 0.01, len(T))
EDGES = np.arange(-4, 5.0)
TIGHT = {"xtol": 1e-14, "ftol": 1e-14}
PEAK = [400.0, 0.3, 1.0]


def seen(t, a, k, c=0.0):
    return np.convolve(a * np.exp(-k * t), RESPONSE / RESPONSE.sum())[: len(t)] + c


def in_bins(edges, height, center, sigma):
    return height * sigma * math.sqrt(2 * math.pi) * np.diff(ndtr((edges - center) / sigma))


def density(x, height, center, sigma):
    return height * np.exp(-0.5 * ((x - center) / sigma) ** 2)


def is_compiled(fit):
    return all(piece.graph is not None for piece in fit._solved.problem.binding.pieces)


DECAYS = {
    "formula": (DECAY, True),
    "function": (lambda x, a, k: a * np.exp(-k * x), True),
    "for one x": (lambda x, a, k: a * np.exp(-k * (x - x.min())), True),
    "callback": (lambda x, a, k: float(a) * np.exp(-k * x), False),
}
DENSITIES = {
    "built in": lw.models.gaussian(),
    "function": density,
    "for one x": lambda x, height, center, sigma: density(x, height, center, sigma) * np.ones(len(x)),
    "callback": lambda x, height, center, sigma: density(x, float(height), center, sigma),
}


@pytest.mark.parametrize(("inner", "compiles"), DECAYS.values(), ids=DECAYS)
@pytest.mark.parametrize("missing", [[], [0, 11, 12, 199]])
def test_a_causal_convolution_fits_as_numpys_does_in_scipy(inner, compiles, missing):
    y = seen(T, 3, 0.8, 0.2) + NOISE
    y[missing] = np.nan
    kept = np.isfinite(y)
    values, covariance = optimize.curve_fit(lambda t, *p: seen(t, *p)[kept], T, y[kept], [2, 1, 0], **TIGHT)
    model = lw.Model(inner).convolve(RESPONSE) + lw.models.constant()
    fit = lw.fit(model, T, y, start=[2, 1, 0], missing="drop")
    assert is_compiled(fit) == compiles
    np.testing.assert_allclose(fit.values, values, rtol=1e-6)
    np.testing.assert_allclose(fit.stderr, np.sqrt(np.diag(covariance)), rtol=1e-5)
    np.testing.assert_allclose(fit.predict(T[5:50:3]).value, seen(T, *fit.values)[5:50:3], rtol=1e-12)
    fits = lw.fit_many(model, T, np.array([y, y]), start=[2, 1, 0], missing="drop")
    np.testing.assert_allclose(fits.values[1], values, rtol=1e-6)


def test_a_centred_response_adds_its_width_in_quadrature_up_to_the_ends():
    model = lw.models.gaussian().convolve(LINE, align="center")
    width = math.hypot(0.6, 0.25)
    np.testing.assert_allclose(model(T, 2, 0.4, 0.6), density(T, 2 * 0.6 / width, 0.4, width), atol=1e-13)
    fit, new = lw.fit(model, T, model(T, 2, 3, 0.6)), np.array([[2.013, 3.3], [-1, 4.777]])
    np.testing.assert_allclose(fit.predict(new).value, density(new, 2 * 0.6 / width, 3, width), atol=1e-9)


@pytest.mark.parametrize("size", [1, 4, 5])
def test_the_middle_sample_is_that_of_numpys_same_mode(size):
    response = np.arange(1.0, size + 1)
    found = lw.Model(DECAY).convolve(response, "center", normalise=False)(T, 3, 0.8)
    np.testing.assert_allclose(found[3:-3], np.convolve(3 * np.exp(-0.8 * T), response, "same")[3:-3], rtol=1e-13)


def test_a_causal_prediction_goes_on_beyond_and_between_the_points():
    fit = lw.fit(lw.Model(DECAY).convolve(RESPONSE), T[:100], seen(T[:100], 3, 0.8) + NOISE[:100])
    longer = fit.predict(T)
    np.testing.assert_allclose(longer.value, seen(T, *fit.values), rtol=1e-10)
    np.testing.assert_allclose(longer.stderr[:100], fit.predict().stderr, rtol=1e-9)
    late = fit.predict([3.0, 3.013]).value
    assert late[1] / late[0] == pytest.approx(math.exp(-0.013 * fit.values[1]), rel=1e-12)


def test_a_statistic_of_x_is_not_carried_to_new_x():
    fit = lw.fit(lw.Model(DECAYS["for one x"][0]).convolve(RESPONSE), T, seen(T, 3, 0.8) + NOISE)
    with pytest.raises(lw.InputError, match="depends on the other points"):
        fit.predict([3.013, 4])


@pytest.mark.parametrize("as_table", [False, True])
def test_convolved_decays_guess_their_own_start(as_table):
    model = lw.models.exponential(2).convolve(RESPONSE) + lw.models.constant()
    y = seen(T, 400, 3) + seen(T, 150, 0.4, 2)
    fit = lw.fit(model, {"x": T} if as_table else T, y)
    np.testing.assert_allclose(sorted(fit.values), [0.4, 2, 3, 150, 400], rtol=1e-6)
    np.testing.assert_allclose(lw.fit_many(model, T, np.array([y, y])).values[1], fit.values, rtol=1e-6)


def test_a_convolved_model_combines_with_a_design_and_divides():
    decay, y = lw.models.exponential().convolve(RESPONSE), seen(T, 3, 0.8, 0.2)
    np.testing.assert_allclose(lw.fit(decay + lw.Linear(np.ones((len(T), 1))), T, y).values, [3, 0.8, 0.2], rtol=1e-8)
    np.testing.assert_allclose(lw.fit(1 / (decay + lw.models.constant()), T, 1 / y).values, [3, 0.8, 0.2], rtol=1e-8)


def test_each_label_of_a_joint_has_its_own_grid():
    model = lw.Joint(np.arange(300) // 200, lw.Model(DECAY).convolve(RESPONSE))
    fit = lw.fit(model, np.r_[T, T[:100]], np.r_[seen(T, 3, 0.8), seen(T[:100], 3, 0.8)])
    np.testing.assert_allclose(fit.values, [3, 0.8], rtol=1e-8)


def test_errors_in_x_go_through_a_centred_response():
    width = math.hypot(0.6, 0.25)
    x, y = T[:120], density(T[:120], 2, 3, width) + NOISE[:120]
    options = {"sigma": 0.01, "sigma_x": 0.01, "start": [2, 3, 0.6]}
    fit = lw.fit(lw.models.gaussian().convolve(LINE, "center"), x, y, **options)
    plain = lw.fit(density, x, y, **options)
    assert math.hypot(fit.values[2], 0.25) == pytest.approx(plain.values[2], rel=1e-6)


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda m: m.convolve([1, -2, 1]), "sums to zero.*normalise=False"),
        (lambda m: m.convolve([0, 0], normalise=False), "only zeros"),
        (lambda m: m.convolve([1, np.nan]), r"response\[1\]"),
        (lambda m: m.convolve(np.eye(2)), "response"),
        (lambda m: m.convolve([1], align="centre"), "center"),
        (lambda m: m.convolve([1])(np.delete(T, 7), 1, 1), r"evenly spaced x, but x\[7\] - x\[6\] is 0.1"),
        (lambda m: m.convolve([1])(np.ones(5), 1, 1), "evenly spaced"),
        (lambda m: m.convolve([1])(1.0, 1, 1), "at least two points"),
        (lambda m: lw.Model("a*x*t", ["x", "t"]).convolve([1])((T, T), 1), "one variable"),
        (lambda m: lw.Linear(np.eye(3)).convolve([1]), "bound to its rows"),
        (lambda m: lw.fit(lw.Binned(m), EDGES[1:], np.ones(8)), "8 edges, but Binned needs 9 for 8 bins"),
        (lambda m: lw.fit(lw.Binned(m), EDGES[::-1], np.ones(8)), r"must rise, but x\[1\] is 3 after 4"),
        (lambda m: lw.fit(lw.Binned(m), [0, 1, 2, np.inf], np.ones(3)), r"x\[3\] is inf"),
        (lambda m: lw.fit(lw.Binned(m), (EDGES, EDGES), np.ones(9)), "bin 0 runs from -4 to -4"),
        (lambda m: lw.fit(lw.Binned(m), {"x": EDGES}, np.ones(8)), "which of its columns"),
        (lambda m: lw.fit(lw.Binned(m), EDGES, np.ones(8), sigma=1, sigma_x=1), "edges are exact"),
        (lambda m: lw.fit_many(lw.Binned(m), (EDGES, np.array([EDGES + 1] * 2)), np.ones((2, 9))), "share the edges"),
        (lambda m: (m + lw.Linear(np.eye(3))).convolve([1]), "bound to its rows"),
        (lambda m: lw.fit(lw.Binned(m) + lw.Linear(np.ones((8, 1))), EDGES, np.ones(8)), "cannot be combined"),
        (lambda m: lw.Binned(lw.Binned(m)), "binned already"),
    ],
)
def test_bad_input_is_named(run, message):
    with pytest.raises(lw.InputError, match=message):
        run(lw.Model(DECAY))


@pytest.mark.parametrize("inner", DENSITIES.values(), ids=DENSITIES)
@pytest.mark.parametrize("missing", [[], [3]])
def test_a_binned_gaussian_fits_as_its_closed_form_does_in_scipy(inner, missing):
    y = np.random.default_rng(2).poisson(in_bins(EDGES, *PEAK)).astype(float)
    y[missing] = np.nan
    kept = np.isfinite(y)
    values, covariance = optimize.curve_fit(lambda e, *p: in_bins(e, *p)[kept], EDGES, y[kept], PEAK, **TIGHT)
    fit = lw.fit(lw.Binned(inner), EDGES, y, start=PEAK, missing="drop")
    assert is_compiled(fit) == (inner is not DENSITIES["callback"])
    np.testing.assert_allclose(fit.values, values, rtol=1e-6)
    np.testing.assert_allclose(fit.stderr, np.sqrt(np.diag(covariance)), rtol=1e-5)
    wide = np.array([-9, 0.1, 0.2, 7])
    np.testing.assert_allclose(fit.predict(wide).value, in_bins(wide, *fit.values), rtol=1e-8)


def test_bins_a_sigma_wide_widen_a_plain_gaussian_but_not_a_binned_one():
    y = in_bins(EDGES, *PEAK)
    assert lw.fit(lw.models.gaussian(), EDGES[1:] - 0.5, y).values[2] == pytest.approx(1.04, abs=0.005)
    np.testing.assert_allclose(lw.fit(lw.Binned(lw.models.gaussian()), EDGES, y).values, PEAK, rtol=1e-9)


def test_the_quadrature_is_refined_for_a_peak_much_narrower_than_its_bins():
    edges, model = np.array([-30, -1, 0, 0.5, 1, 25]), lw.Binned(density)
    y = in_bins(edges, *PEAK)
    np.testing.assert_allclose(model(edges, *PEAK), y, rtol=1e-8)
    np.testing.assert_allclose(lw.fit(model, edges, y, start=[300, 0, 1.2]).values, PEAK, rtol=1e-7)
    gapped = np.where(np.arange(5) == 2, np.nan, y)
    fits = lw.fit_many(model, edges, np.array([y, gapped]), start=[300, 0, 1.2], cov=np.eye(5), missing="drop")
    np.testing.assert_allclose(fits.values, [PEAK, PEAK], rtol=1e-7)


def test_a_jump_inside_a_bin_is_warned_of():
    with pytest.warns(lw.FitWarning, match="jump"):
        lw.fit(lw.Binned("a*(x > 0.3137) + b"), EDGES, [1, 1, 1, 1, 2.4, 3, 3, 3.1])


def test_bins_come_as_edges_as_pairs_or_from_a_table():
    y, lower, upper = in_bins(EDGES, *PEAK), EDGES[:-1], EDGES[1:]
    model = lw.Binned(lw.models.gaussian(), edges=["from", "to"])
    for x in (list(EDGES), (lower, upper), {"from": lower, "to": upper}):
        fit = lw.fit(model, x, y)
        np.testing.assert_allclose(fit.values, PEAK, rtol=1e-8)
        np.testing.assert_allclose(fit.predict(x).value, y, rtol=1e-7)


def test_a_model_beside_a_binned_one_is_taken_at_the_centres():
    edges = np.arange(-6, 7.0) / 1.5
    y = in_bins(edges, *PEAK) + 20 + 2 * (edges[1:] + edges[:-1]) / 2
    fit = lw.fit(lw.Binned(lw.models.gaussian()) + lw.models.polynomial(1), edges, y)
    np.testing.assert_allclose(fit.values, [*PEAK, 20, 2], rtol=1e-8)


def test_a_binned_model_can_be_convolved():
    edges = np.append(T, 10)
    y = np.convolve(-np.diff(3 / 0.8 * np.exp(-0.8 * edges)), RESPONSE / RESPONSE.sum())[: len(T)] + 0.01
    fit = lw.fit(lw.Binned(lw.models.exponential()).convolve(RESPONSE) + lw.models.constant(), edges, y)
    assert is_compiled(fit)
    np.testing.assert_allclose(fit.values, [3, 0.8, 0.01], rtol=1e-8)


@pytest.mark.parametrize(
    ("model", "x", "y"),
    [
        (lw.Model(DECAY).convolve(RESPONSE), T, seen(T, 3, 0.8) + NOISE),
        (lw.Binned(lw.models.gaussian()), EDGES, in_bins(EDGES, *PEAK) + NOISE[:8]),
        (lw.Binned(density), 4 * EDGES, in_bins(4 * EDGES, 3, 1, 2) + NOISE[:8]),
    ],
)
def test_they_are_saved_and_pickled_with_their_gaps(model, x, y, tmp_path):
    fit = lw.fit(model, x, np.ma.masked_array(y, np.arange(len(y)) == 1))
    fit.save(path := tmp_path / "fit.json")
    np.testing.assert_allclose(lw.load(path).refit().values, fit.values, rtol=1e-8)
    whole = [lw.load(path, model=model), pickle.loads(pickle.dumps(fit)), *[lw.load(path)] * (len(x) > len(y))]
    for copy in whole:
        np.testing.assert_allclose(copy.predict(x[2:] + 0.01).stderr, fit.predict(x[2:] + 0.01).stderr, rtol=1e-6)
