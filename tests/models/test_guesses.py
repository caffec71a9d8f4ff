import numpy as np
import pytest
from scipy.special import expit

import leastwise as lw
from leastwise.models import constant, damped_sinusoid, exponential, gaussian, gaussian_2d, logistic, power_law

X = np.linspace(0, 10, 200)
PEAK = gaussian() + constant()
PAIR = gaussian(prefix="a_") + gaussian(prefix="b_") + constant()


def bell(height, center, sigma):
    return height * np.exp(-(((X - center) / sigma) ** 2) / 2)


def noisy(curve, seed=0):
    return curve + 0.02 * np.random.default_rng(seed).standard_normal(np.shape(curve))


def assert_finds(fit, truth):
    assert (abs(fit.values - truth) <= 4 * fit.stderr).all()
    assert fit.dse < (0.025 if fit.dse < 0.5 else 1.25)


STRONG_AND_WEAK = noisy(bell(3, 3, 0.4) + bell(1, 7, 0.2) + 1)


@pytest.mark.parametrize(
    "steering", [{"start": {"center": 7.1}}, {"bounds": {"center": (6, 8)}}, {"fixed": {"center": 7, "offset": 1}}]
)
def test_a_start_or_bounds_for_the_centre_pick_a_weak_peak_beside_a_strong_one(steering):
    fit = lw.fit(PEAK, X, STRONG_AND_WEAK, **steering)
    assert fit["center"].value == pytest.approx(7, abs=0.02)
    assert 0.1 < fit["sigma"].value < 0.25


@pytest.mark.parametrize("steering", [{"bounds": {"height": (None, 0)}}, {"start": {"height": -0.5}}])
def test_the_sign_of_the_height_picks_a_dip_beside_a_stronger_peak(steering):
    fit = lw.fit(gaussian(), X, noisy(bell(3, 3, 0.4) + bell(-1, 7, 0.2)), **steering)
    np.testing.assert_allclose(fit.values, [-1, 7, 0.2], rtol=0.05)


@pytest.mark.parametrize(
    "steering",
    [
        {"start": {"a_center": 6.9}},
        {"start": {"b_center": 3.2}},
        {"start": {"a_center": 7.1, "b_center": 2.8}},
        {"bounds": {"b_center": (2, 4)}},
        {"fixed": {"a_sigma": 0.2}},
        {"fixed": {"b_height": 3}},
        {"start": {"a_height": 1.2}},
        {"start": {"a_height": 0.8, "b_height": 4}},
    ],
)
def test_steering_one_peak_decides_which_is_which(steering):
    assert_finds(lw.fit(PAIR, X, STRONG_AND_WEAK, **steering), [1, 7, 0.2, 3, 3, 0.4, 1])


def test_starts_that_are_both_off_to_one_side_keep_their_order():
    y = noisy(bell(1, 3.2, 0.3) + bell(1, 4, 0.3))
    assert_finds(lw.fit(PAIR, X, y, start={"a_center": 3.7, "b_center": 2.9}), [1, 4, 0.3, 1, 3.2, 0.3, 0])


def test_a_blend_is_not_taken_for_two_huge_peaks_that_cancel():
    fits = lw.fit_many(PAIR, X, noisy(np.tile(bell(1.6, 4.5, 0.125) + bell(0.84, 4.8, 0.125), (200, 1))))
    assert fits.converged.all()
    np.testing.assert_allclose(fits["b_height"].value, 0.84, atol=0.1)


def test_a_real_dip_within_a_peak_is_found():
    assert_finds(lw.fit(PAIR, X, noisy(bell(3, 5, 1) + bell(-2, 5.2, 0.25))), [3, 5, 1, -2, 5.2, 0.25, 0])


def test_peaks_with_the_same_bounds_are_still_in_order():
    fit = lw.fit(PAIR, X, STRONG_AND_WEAK[::-1], bounds={"a_height": (0, None), "b_height": (0, None)})
    assert_finds(fit, [1, 3, 0.2, 3, 7, 0.4, 1])


def test_a_given_start_is_where_the_fit_begins():
    with pytest.warns(lw.FitWarning):
        fit = lw.fit(PEAK, X, noisy(bell(3, 3, 0.4)), start={"sigma": 0.77}, max_iterations=0)
    assert fit["sigma"].value == 0.77
    assert fit["center"].value == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(
    ("model", "curve", "truth"),
    [
        (PEAK, bell(-3, 3, 0.4) + 1, [-3, 3, 0.4, 1]),
        (exponential() + constant(), 2 - 3 * np.exp(-0.5 * X), [-3, 0.5, 2]),
        (exponential(2), 2 * np.exp(-0.3 * X) - 3 * np.exp(-2 * X), [2, 0.3, -3, 2]),
        (power_law() + constant(), 2 * X**0.5 + 1, [2, 0.5, 1]),
        (logistic() + constant(), 1 - 2 * expit(3 * (X - 4)), [-2, 4, 3, 1]),
        (damped_sinusoid(), 2 * np.exp(-0.2 * X) * np.sin(2 * np.pi * 1.3 * X - 2), [2, 0.2, 1.3, -2]),
    ],
)
def test_any_one_parameter_may_be_fixed_started_or_bounded(model, curve, truth):
    for name, value in zip(model.names, truth, strict=True):
        for steering in (
            {"fixed": {name: value}},
            {"start": {name: 1.01 * value}},
            {"bounds": {name: (value - abs(value) / 2, value + abs(value) / 2)}},
        ):
            assert_finds(lw.fit(model, X, noisy(curve), **steering), truth)


def test_bounds_on_the_frequency_pick_the_weaker_of_two_waves():
    y = np.sin(2 * np.pi * X) + 0.3 * np.sin(2 * np.pi * 4 * X)
    fit = lw.fit(damped_sinusoid(), X, y, bounds={"frequency": (3, 6)}, fixed={"rate": 0})
    assert fit["frequency"].value == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize(
    ("x", "frequency"),
    [
        (np.r_[X[:60], X[:60] + 40, X[:80] + 77], 0.8),
        (np.random.default_rng(1).uniform(0, 10, 200), 8),
        (X, 9.7),
    ],
    ids=["in clusters", "at random", "near the Nyquist frequency"],
)
def test_a_frequency_is_found_however_it_is_sampled(x, frequency):
    fit = lw.fit(damped_sinusoid(), x, noisy(np.sin(2 * np.pi * frequency * x + 1)))
    assert_finds(fit, [1, 0, frequency, 1])


def test_rates_four_orders_apart_are_found_on_a_logarithmic_axis():
    x = np.geomspace(1e-5, 10, 200)
    fit = lw.fit(exponential(3), x, noisy(np.exp(-x) + np.exp(-100 * x) + np.exp(-1e4 * x)))
    assert_finds(fit, [1, 1, 1, 100, 1, 1e4])


def test_time_stamps_need_no_shift_for_a_peak_and_only_an_origin_for_a_decay():
    assert_finds(lw.fit(PEAK, X + 1.7e9, noisy(bell(1, 3, 0.4))), [1, 1.7e9 + 3, 0.4, 0])
    assert_finds(lw.fit(exponential(origin=1.7e9), X + 1.7e9, noisy(np.exp(-X))), [1, 1])
    far = lw.fit(exponential(2), X + 100, np.exp(-X / 3) + np.exp(-2 * X))
    np.testing.assert_allclose(far.values, [np.exp(100 / 3), 1 / 3, np.exp(200), 2], rtol=1e-8)


def test_a_narrow_peak_is_found_among_many_points():
    x = np.linspace(0, 10, 50_000)
    assert_finds(lw.fit(PEAK, x, noisy(0.2 * np.exp(-(((x - 3) / 1e-3) ** 2) / 2) + 5)), [0.2, 3, 1e-3, 5])


def test_repeated_x_and_scattered_points_are_fitted():
    assert_finds(lw.fit(PEAK, np.repeat(X[::10], 10), noisy(np.repeat(bell(1, 3, 0.6)[::10], 10))), [1, 3, 0.6, 0])
    u, v = np.random.default_rng(2).uniform(0, 10, (2, 400))
    fit = lw.fit(gaussian_2d("circular"), (u, v), noisy(np.exp(-((u - 3) ** 2 + (v - 6) ** 2) / 2)))
    assert_finds(fit, [1, 3, 6, 1])


def test_an_outlier_that_is_weighted_down_or_under_a_robust_loss_is_not_taken_for_the_peak():
    y = noisy(np.tile(bell(1, 3, 0.4), (2, 1)))
    y[0, 150] = y[1, 20] = 80
    sigma = np.where(y > 5, 1e3, 0.02)
    assert lw.fit(PEAK, X, y[0], loss="cauchy")["center"].value == pytest.approx(3, abs=0.02)
    assert_finds(lw.fit(PEAK, X, y[0], sigma=sigma[0]), [1, 3, 0.4, 0])
    np.testing.assert_allclose(lw.fit_many(PEAK, X, y, sigma=sigma)["center"].value, 3, atol=0.02)


def test_each_fit_of_a_batch_has_its_own_start_and_bounds():
    y, centers = np.tile(STRONG_AND_WEAK, (4, 1)), np.array([3, 7, 7, 3])
    for steering in ({"start": {"a_center": centers}}, {"bounds": {"a_center": (centers - 1, centers + 1)}}):
        fits = lw.fit_many(PAIR, X, y, **steering)
        np.testing.assert_allclose(fits.values[:, [1, 4]], np.c_[centers, 10 - centers], atol=0.02)


def test_a_batch_gives_what_single_fits_give_whatever_the_threads_and_its_bad_rows():
    rng = np.random.default_rng(3)
    y = noisy(bell(1, rng.uniform(1, 4, (700, 1)), 0.3) + bell(2, rng.uniform(6, 9, (700, 1)), 0.2))
    y[rng.random(y.shape) < 0.002] = np.nan
    y[1], y[2, 5], y[3, 3:] = np.nan, np.inf, np.nan
    fits = lw.fit_many(PAIR, X, y, missing="drop", threads=2)
    assert np.flatnonzero(~fits.converged).tolist() == [1, 2, 3]
    np.testing.assert_array_equal(lw.fit_many(PAIR, X, y, missing="drop", threads=1).values, fits.values)
    for row in range(4, 700, 70):
        single = lw.fit(PAIR, X, y[row], missing="drop")
        np.testing.assert_allclose((fits.values[row] - single.values) / single.stderr, 0, atol=0.01)


@pytest.mark.parametrize("model", [PEAK, PAIR, exponential(2), logistic(), damped_sinusoid(), power_law()])
def test_data_with_no_signal_leave_parameters_undetermined_and_do_not_stop_a_batch(model):
    assert lw.fit(model, X, np.zeros(200)).undetermined
    fits = lw.fit_many(model, X + 1, noisy(np.zeros((20, 200))))
    assert fits.converged.any()
    assert (fits.dse[fits.converged] < 0.025).all()
