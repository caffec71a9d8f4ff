"""Functions that are called back, and functions whose surroundings change."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import leastwise as lw

X = np.linspace(0.1, 3, 12)
Y = 2 * np.exp(-0.7 * X) + 0.01 * np.sin(9 * X)


class Trouble(Exception):
    pass


def called_back(x, a, k):
    return float(a) * np.exp(-k * x)


@pytest.mark.parametrize("error", [Trouble("mine", 7), ValueError(), TypeError(), ZeroDivisionError(), SystemExit(3)])
@pytest.mark.parametrize("good_calls", [0, 6])
@pytest.mark.parametrize(
    "run",
    [
        lambda f: lw.fit(f, X, Y),
        lambda f: lw.fit(f, X, Y, loss="huber"),
        lambda f: lw.fit(f, X, Y, sigma=0.1, sigma_x=0.1),
        lambda f: lw.fit(f, X, Y, noise=lw.Series(np.arange(12) % 4, tilt=None)),
        lambda f: lw.fit(lw.Joint(np.arange(12) % 2, {0: f, 1: "a*exp(-k*x)"}), X, Y),
        lambda f: lw.fit(lw.Model(f) + "c", X, Y),
        lambda f: lw.fit_many(f, X, np.array([Y] * 5), threads=2),
        lambda f: lw.curve_fit(f, X, Y),
    ],
)
def test_an_exception_in_a_callback_reaches_the_caller_unchanged(run, good_calls, error):
    calls = []

    def failing(x, a, k):
        calls.append(float(a))
        if len(calls) > good_calls:
            raise error
        return a * np.exp(-k * x)

    with pytest.raises(type(error)) as caught:
        run(failing)
    assert caught.value is error
    assert caught.traceback[-1].name == "failing"


def test_an_exception_in_a_jacobian_reaches_the_caller_unchanged():
    def jacobian(x, a, k):
        raise Trouble

    with pytest.raises(Trouble):
        lw.fit(lw.Model(called_back, jacobian=jacobian), X, Y)


def test_a_jacobian_replaces_the_differences():
    points = set()

    def function(x, a, k):
        points.add((float(a), float(k)))
        return a * np.exp(-k * x)

    def jacobian(x, a, k):
        return np.c_[np.exp(-k * x), -a * x * np.exp(-k * x)]

    fit, exact = lw.fit(lw.Model(function, jacobian=jacobian), X, Y), lw.fit("a*exp(-k*x)", X, Y)
    np.testing.assert_allclose([fit.values, fit.stderr], [exact.values, exact.stderr], rtol=1e-8)
    # Differences would take five points for each step.
    assert len(points) < 2 * (fit.iterations + 1)


def test_a_differential_equation_gives_the_fit_of_its_solution_and_says_that_it_was_slow():
    def integrated(t, a, k):
        return solve_ivp(lambda _, y: -k * y, (0, t.max()), [a], t_eval=t, rtol=1e-9, atol=1e-12).y[0]

    fit, exact = lw.fit(integrated, X, Y), lw.fit("a*exp(-k*x)", X, Y)
    np.testing.assert_allclose([fit.values, fit.stderr], [exact.values, exact.stderr], rtol=1e-6)
    np.testing.assert_allclose(fit.predict([1, 5]).value, exact.predict([1, 5]).value, rtol=1e-6)
    assert "slow path" in " ".join(fit.notes)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, a: None, "returned None"),
        (lambda x, a: a * x[1:], r"shape \(11,\), where \(12,\)"),
        (lambda x, a: a * x[:, None], r"shape \(12, 1\)"),
        (lambda x, a: a * x * 1j, "complex"),
        (lambda x, a: "1.5", "text"),
        (lambda x, a: np.ma.masked_less(x, 1) * a, "not finite at the start"),
    ],
)
def test_a_result_that_is_not_a_real_number_for_each_point_is_refused(function, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit(function, X, Y)


def unaligned(values):
    moved = np.zeros(values.nbytes + 1, np.uint8)[1:].view(float).reshape(values.shape)
    moved[...] = values
    assert not moved.flags.aligned
    return moved


def test_a_callback_may_return_an_unaligned_array():
    def function(x, a, k):
        return unaligned(called_back(x, a, k))

    def jacobian(x, a, k):
        return unaligned(np.array([np.exp(-k * x), -a * x * np.exp(-k * x)])).T

    exact = lw.fit("a*exp(-k*x)", X, Y)
    for model in (function, lw.Model(function, jacobian=jacobian)):
        fit = lw.fit(model, X, Y)
        np.testing.assert_allclose(fit.predict(X).stderr, exact.predict(X).stderr, rtol=1e-6)
    np.testing.assert_allclose(lw.curve_fit(function, X, Y, jac=jacobian)[0], exact.values, rtol=1e-6)
    derived = exact.derive(lambda a, k: unaligned(np.array([float(a), float(k)])))
    np.testing.assert_allclose(derived.stderr, exact.stderr, rtol=1e-6)


def fits_in_a_loop(through):
    scale = None

    def line(x, a):
        return through(x, a) * scale

    fits = []
    for scale in (1.0, 2.0, 4.0):  # noqa: B007  (the function reads it)
        fits.append(lw.fit(line, X, 8 * X + np.sin(9 * X), start=[1]))
    return fits


COMPILED, TIED, CALLED = (lambda x, a: a * x), (lambda x, a: a * np.asarray(x)), (lambda x, a: float(a) * x)
SLOPE = 8 + X @ np.sin(9 * X) / (X @ X)


@pytest.mark.parametrize("through", [COMPILED, TIED, CALLED])
def test_each_fit_in_a_loop_keeps_the_closure_of_its_own_turn(through):
    for fit, scale in zip(fits_in_a_loop(through), (1, 2, 4), strict=True):
        assert fit["a"].value == pytest.approx(SLOPE / scale)
        np.testing.assert_allclose(fit.residuals, 8 * X + np.sin(9 * X) - SLOPE * X, atol=1e-7)
        assert "a" in str(fit)


def test_a_compiled_fit_predicts_after_its_closure_has_changed():
    assert fits_in_a_loop(COMPILED)[0].predict(10).value == pytest.approx(10 * SLOPE)


@pytest.mark.parametrize(
    ("through", "use"),
    [
        (TIED, lambda fit: fit.predict(10)),
        (CALLED, lambda fit: fit.predict(10)),
        (CALLED, lambda fit: fit.predict()),
        (CALLED, lambda fit: fit.round()),
        (CALLED, lambda fit: fit.profile("a")),
        (CALLED, lambda fit: fit.bootstrap(20, seed=1)),
    ],
)
def test_a_fit_that_needs_its_function_notices_that_it_has_changed(through, use):
    first, _, last = fits_in_a_loop(through)
    use(last)
    with pytest.raises(lw.InputError, match="no longer gives the values"):
        use(first)


def test_slight_noise_in_a_function_is_not_taken_for_a_change():
    rng = np.random.default_rng(0)
    fit = lw.fit(lambda x, a, k: called_back(x, a, k) + rng.normal(0, 1e-11, len(x)), X, Y)
    np.testing.assert_allclose(fit.predict(X).value, called_back(X, *fit.values), atol=1e-9)


def test_a_fit_of_a_callback_pickles():
    fit = lw.fit(called_back, X, Y)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).predict(X).value, called_back(X, *fit.values))
