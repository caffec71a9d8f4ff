"""Functions that join their points through linear maps compile, with exact derivatives. All data are simulated."""

import pickle

import numpy as np
import pytest
from scipy import integrate, ndimage, optimize, signal, sparse
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve

import leastwise as lw
from leastwise._model.evaluation import bind_at

X = np.linspace(0.1, 6, 45)
FINE = np.linspace(0, 7, 70)
RESPONSE = np.array([0.1, 0.4, 0.25, 0.15, 0.07, 0.03])
LONG = np.exp(-np.arange(60) / 9)
MATRIX = np.exp(-((X[:, None] - FINE) ** 2) * 4)
TRUTH, START = np.array([3.0, 0.7, 0.5]), [2.5, 0.6, 0.3]
NOISE = np.random.default_rng(0).normal(0, 0.01, len(X))


def decay(x, a, k):
    return a * np.exp(-k * x)


def convolved(x, a, k, c):
    return np.convolve(decay(x, a, k), RESPONSE)[: len(x)] + c


def assigned(x, a, k, c):
    curve = decay(x, a, k)
    curve[:3] = c
    curve[5:] += 0.5 * np.sin(curve[:-5])
    return curve


def smoothed(**options):
    return lambda x, a, k, c: gaussian_filter1d(decay(x, a, k), 1.7, **options) + c


MODELS = {
    "convolve": convolved,
    "convolve same": lambda x, a, k, c: np.convolve(RESPONSE, decay(x, a, k), mode="same") + c,
    "convolve valid": lambda x, a, k, c: np.convolve(decay(FINE[:50], a, k), RESPONSE, "valid") + c * x,
    "long response": lambda x, a, k, c: np.convolve(decay(x, a, k), LONG)[: x.size] + c,
    "fitted response": lambda x, a, k, c: np.convolve(decay(x, a, k), np.exp(-((x[:9] - c) ** 2)))[: len(x)],
    "response as a list": lambda x, a, k, c: np.convolve(decay(x, a, k) * np.sin(3 * x), [c, 0, 1 - c], "same"),
    "fftconvolve": lambda x, a, k, c: fftconvolve(decay(x, a, k), RESPONSE)[: len(x)] + c,
    "fftconvolve same": lambda x, a, k, c: signal.fftconvolve(decay(x, a, k), LONG, mode="same") + c,
    "signal.convolve": lambda x, a, k, c: signal.convolve(decay(x, a, k), RESPONSE, "same", method="fft") + c,
    **{f"gaussian {mode}": smoothed(mode=mode) for mode in ("reflect", "mirror", "nearest", "wrap")},
    "gaussian constant": smoothed(mode="constant", cval=2.0, truncate=2.5),
    "gaussian slope": smoothed(order=1),
    "convolve1d": lambda x, a, k, c: ndimage.convolve1d(decay(x, a, k), RESPONSE) + c,
    "uniform_filter1d": lambda x, a, k, c: ndimage.uniform_filter1d(decay(x, a, k), 4, mode="nearest") + c,
    "matrix": lambda x, a, k, c: MATRIX @ decay(FINE, a, k) + c,
    "matrix on the right": lambda x, a, k, c: decay(FINE, a, k) @ MATRIX.T + c,
    "dot": lambda x, a, k, c: np.dot(MATRIX, decay(FINE, a, k)) + c * np.dot(x, np.exp(-k * x)),
    "sparse matrix": lambda x, a, k, c: sparse.csr_array(MATRIX) @ decay(FINE, a, k) + c,
    "cumsum": lambda x, a, k, c: np.cumsum(decay(x, a, k)) * (x[1] - x[0]) + c,
    "cumulative_trapezoid": lambda x, a, k, c: cumulative_trapezoid(decay(x**2, a, k), x, initial=0) + c,
    "two integrals": lambda x, a, k, c: c + np.exp(-integrate.cumulative_trapezoid(decay(FINE, a, k), dx=0.1))[:45],
    "trapezoid": lambda x, a, k, c: decay(x, a, k) / integrate.trapezoid(np.exp(-k * x), x) + c,
    "diff": lambda x, a, k, c: np.diff(decay(np.append(x, 7), a, k)) + c,
    "diff twice": lambda x, a, k, c: np.diff(decay(x, a, k), 2, prepend=[0, 1]) + c,
    "sum": lambda x, a, k, c: decay(x, a, k) / np.exp(-k * x).sum() + c,
    "mean": lambda x, a, k, c: decay(x, a, k) - np.mean(decay(x, a, k)) + c,
    "slices": lambda x, a, k, c: decay(x, a, k)[::-1] + c * decay(x, 1, k)[3],
    "indices": lambda x, a, k, c: np.roll(decay(FINE, a, k), 4)[np.arange(45) * 3 % 70] + c,
    "concatenate": lambda x, a, k, c: np.concatenate([[c], decay(x[1:20], a, k), c + decay(x[20:], 1, k)]),
    "pad": lambda x, a, k, c: np.convolve(np.pad(decay(x, a, k), (2, 3), mode="edge"), RESPONSE, "valid") + c,
    "assignment": assigned,
    "ones_like": lambda x, a, k, c: np.cumsum(c * np.ones_like(decay(FINE, a, k)))[-45:] + decay(x, a, k),
}


def is_compiled(fit):
    return all(piece.graph is not None for piece in fit._solved.problem.binding.pieces)


def called_back(function):
    return lambda x, a, k, c: function(x, float(a), float(k), float(c))


def slopes_of(function, values, step=1e-3):
    """By the five-point rule."""
    weights = {-2: 1, -1: -8, 1: 8, 2: -1}
    return [
        sum(weight * function(X, *(values + offset * step * axis)) for offset, weight in weights.items()) / (12 * step)
        for axis in np.eye(len(values))
    ]


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_a_linear_map_compiles_to_its_values_and_derivatives(model):
    binding = bind_at(lw.Model(model), X).verified(TRUTH)
    assert binding.pieces[0].graph is not None, binding.pieces[0].slow
    table = binding.evaluate(TRUTH, range(3))
    np.testing.assert_allclose(table[-1], model(X, *TRUTH), rtol=1e-12, atol=1e-13)
    np.testing.assert_allclose(table[:-1], slopes_of(model, TRUTH), rtol=1e-7, atol=1e-9)
    np.testing.assert_array_equal(binding.evaluate(TRUTH, [2, 1]), table[[2, 1, 3]])


@pytest.mark.parametrize("name", ["convolve", "fftconvolve", "gaussian reflect", "matrix", "sum", "diff"])
def test_values_and_errors_are_scipys(name):
    model = MODELS[name]
    y = model(X, *TRUTH) + NOISE
    values, covariance = optimize.curve_fit(model, X, y, START, xtol=1e-13, ftol=1e-13)
    fit = lw.fit(model, X, y, start=START)
    assert is_compiled(fit)
    np.testing.assert_allclose(fit.values, values, rtol=1e-6)
    np.testing.assert_allclose(fit.stderr, np.sqrt(np.diag(covariance)), rtol=1e-5)


def test_parameters_are_still_linear_behind_a_map():
    y = convolved(X, *TRUTH) + NOISE
    fit = lw.fit(convolved, X, y, fixed={"k": 0.7})
    design = np.c_[convolved(X, 1, 0.7, 0), np.ones(len(X))]
    assert fit.status == lw.Status.SOLVED
    np.testing.assert_allclose(fit.values[[0, 2]], np.linalg.lstsq(design, y, rcond=None)[0], rtol=1e-11)


@pytest.mark.parametrize(
    "model",
    [
        lambda x, a, c: np.convolve(a * x, c + x[:3])[: len(x)],
        lambda x, a, c: np.cumsum(a * x) ** 2 + c,
        lambda x, a, c: c * np.cumsum(a + x),
    ],
)
def test_a_product_across_a_map_is_not_taken_for_linear(model):
    fit = lw.fit(model, X, model(X, 1.3, 0.8))
    assert is_compiled(fit)
    assert fit.status != lw.Status.SOLVED
    np.testing.assert_allclose(fit.values, [1.3, 0.8], rtol=1e-7)


OPTIONS = [
    {"sigma": 0.01 + X / 100},
    {"cov": 1e-4 * (np.eye(len(X)) + 0.3)},
    {"loss": "huber"},
    {"bounds": {"k": (0, 0.65)}},
    {"priors": {"c": (0.5, 0.001)}, "sigma": 0.01, "absolute": True},
    {"noise": lw.Series(np.arange(len(X)) % 5)},
    {"noise": lw.Budget(lw.Independent(0.01, dof=3), lw.Common(0.02 * X))},
]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("has_gaps", [False, True])
def test_every_kind_of_noise_gives_what_a_callback_does(options, has_gaps):
    y = convolved(X, *TRUTH) + NOISE
    y[[0, 7, 8]] = np.nan if has_gaps else y[[0, 7, 8]]
    options = {"start": START, "missing": "drop", **options}
    fit, slow = (lw.fit(each, X, y, **options) for each in (convolved, called_back(convolved)))
    assert is_compiled(fit)
    assert not is_compiled(slow)
    np.testing.assert_allclose(fit.values, slow.values, rtol=1e-6)
    np.testing.assert_allclose(fit.stderr, slow.stderr, rtol=1e-4)
    np.testing.assert_allclose(lw.fit_many(convolved, X, np.array([y, y]), **options).values[1], fit.values, rtol=1e-6)


def test_a_batch_never_calls_back_and_does_not_depend_on_its_threads():
    calls = []

    def model(x, a, k, c):
        calls.append(a)
        return convolved(x, a, k, c)

    y = np.random.default_rng(1).normal(convolved(X, *TRUTH), 0.01, (300, len(X)))
    one, two = (lw.fit_many(model, X, y, start=START, threads=threads) for threads in (1, 2))
    assert len(calls) < 20
    np.testing.assert_array_equal(one.values, two.values)
    np.testing.assert_allclose(one.values[-1], optimize.curve_fit(convolved, X, y[-1], START)[0], rtol=1e-6)


def test_each_fit_of_a_batch_may_have_its_own_x():
    x = np.array([X, 2 * X])
    fits = lw.fit_many(convolved, x, np.array([convolved(each, *TRUTH) for each in x]), start=START)
    np.testing.assert_allclose(fits.values, [TRUTH, TRUTH], rtol=1e-7)


@pytest.mark.parametrize("name", ["convolve", "gaussian mirror", "matrix", "cumsum", "mean"])
def test_a_saved_or_pickled_fit_refits_without_its_function(name, tmp_path):
    y = np.ma.masked_array(MODELS[name](X, *TRUTH) + NOISE, np.arange(len(X)) == 4)
    fit = lw.fit(MODELS[name], X, y, start=START)
    fit.save(tmp_path / "fit.json")
    assert '"version":2' in (tmp_path / "fit.json").read_text().replace(" ", "")
    for copy in (lw.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_array_equal(copy.predict().stderr, fit.predict().stderr)
        np.testing.assert_allclose(copy.refit(fixed={"k": 0.6}).values, fit.refit(fixed={"k": 0.6}).values)


def test_new_x_and_errors_in_x_are_refused_with_the_reason():
    y = convolved(X, *TRUTH) + NOISE
    with pytest.raises(lw.InputError, match="depends on the other points"):
        lw.fit(convolved, X, y, start=START).predict([1.0, 2.0])
    with pytest.raises(lw.InputError, match="depends on the other points"):
        lw.fit(convolved, X, y, sigma=0.01, sigma_x=0.01, start=START)


def through_a_view(x, a, k, c):
    curve = decay(x, a, k)
    head = curve[:9]
    head *= 2
    return curve + c


@pytest.mark.parametrize(
    "model",
    [
        through_a_view,
        lambda x, a, k, c: gaussian_filter1d(decay(x, a, k) * np.sin(3 * x), 4.1 * c, radius=9),
        lambda x, a, k, c: np.cumsum(decay(x, a, k), dtype=np.longdouble) + c,
        lambda x, a, k, c: np.sort(decay(x, a, k)) + c,
        lambda x, a, k, c: np.piecewise(decay(x, a, k), [x < 2], [lambda u: u - u.mean(), lambda u: u]) + c,
    ],
)
def test_what_cannot_compile_is_called_back_and_is_right(model):
    fit = lw.fit(model, X, model(X, *TRUTH), start=START)
    assert not is_compiled(fit)
    np.testing.assert_allclose(fit.values, TRUTH, rtol=1e-6)


def test_a_model_with_maps_says_that_it_compiles():
    assert lw.Model(convolved).compiled
    assert not lw.Model(through_a_view).compiled


def test_counts_are_fitted_at_the_greatest_poisson_likelihood():
    y = np.random.default_rng(3).poisson(convolved(X, 300, 0.7, 2), (2, len(X)))
    fits = lw.fit_many(convolved, X, y, noise="poisson", start=[250, 0.6, 3], tolerance=1e-8)
    for values, stderr, counts in zip(fits.values, fits.stderr, y, strict=True):
        curve, slopes = convolved(X, *values), np.array(slopes_of(convolved, values))
        np.testing.assert_allclose(slopes @ (counts / curve - 1) * stderr, 0, atol=1e-6)
        np.testing.assert_allclose(stderr**2, np.diag(np.linalg.inv(slopes / curve @ slopes.T)), rtol=1e-6)


def test_a_tie_reaches_through_a_map():
    fit = lw.fit(convolved, X, convolved(X, *TRUTH), start={"k": 0.6}, tied={"c": "a/6"})
    assert is_compiled(fit)
    np.testing.assert_allclose(fit.values, TRUTH, rtol=1e-8)
