"""Rounding, against Le Roy's rules carried out by real refits."""

import math
import pickle
from decimal import Decimal

import numpy as np
import pytest
from scipy import optimize, stats

import leastwise as lw
import workloads

#: Small data sets may pass the 10% at which rounding warns. The warning has its own tests.
may_warn = pytest.mark.filterwarnings("ignore:Rounding raises dse")


def at_digit(value, size, digit=1):
    return Decimal(float(value)).quantize(Decimal(1).scaleb(Decimal(float(size)).adjusted() - digit + 1))


def count_digits(texts):
    return sum(len(Decimal(text).as_tuple().digits) for text in texts if Decimal(text))


def srr_by_refitting(solve, count, size, order, digit=1, absolute=False):
    """`solve(held, free)` fits the free parameters, and returns their values, whitened Jacobian and chi-squared."""
    held = {}
    while free := [j for j in range(size) if j not in held]:
        values, jacobian, chi2 = solve({j: float(value) for j, value in held.items()}, free)
        dof = count - len(free)
        dse, t = (1.0, stats.norm.ppf(0.975)) if absolute else (math.sqrt(chi2 / dof), stats.t.ppf(0.975, dof))
        norms = np.linalg.norm(jacobian, axis=0)
        stderr = dse * np.linalg.norm(np.linalg.pinv(jacobian / norms), axis=1) / norms
        k = len(free) - 1 if order == "reverse" else np.argmax(stderr / abs(values))
        factor = 0.1 * math.sqrt(count) if len(free) == 1 and count < 100 else t
        held[free[k]] = at_digit(values[k], factor * stderr[k], digit)
    return held


def linear_solver(design, y):
    def solve(held, free):
        rest = y - sum(design[:, j] * value for j, value in held.items())
        norms = np.linalg.norm(design[:, free], axis=0)
        values = np.linalg.lstsq(design[:, free] / norms, rest, rcond=None)[0] / norms
        return values, design[:, free], np.sum((rest - design[:, free] @ values) ** 2)

    return solve


def assert_same_digits(rounded, expected):
    assert [rounded.names.index(name) for name in rounded.order] == list(expected)
    for j, value in expected.items():
        assert Decimal(rounded.text[j]) == value
    assert rounded.digits == count_digits(map(str, expected.values()))


def random_polynomial(seed):
    rng = np.random.default_rng(seed)
    size, count = rng.integers(1, 8), rng.choice([12, 60, 99, 101, 400])
    x = rng.uniform(0, 1, count) * 10 ** rng.uniform(-2, 2)
    design, sigma = np.vander(x, size, increasing=True), rng.uniform(1, 5, count) * 10 ** rng.uniform(-6, -1)
    return x, design, design @ (rng.normal(size=size) / design.max(axis=0)) + rng.normal(0, sigma), sigma


def noisy_line(count=30):
    x = np.linspace(0, 5, count)
    return x, 1.234 + 2.345 * x + np.random.default_rng(0).normal(0, 0.1, count)


@may_warn
@pytest.mark.parametrize("order", ["uncertainty", "reverse"])
@pytest.mark.parametrize(("digit", "absolute"), [(1, False), (2, False), (1, True)])
def test_the_linear_shortcut_equals_true_refitting_digit_for_digit(order, digit, absolute):
    for seed in range(40):
        x, design, y, sigma = random_polynomial(seed)
        fit = lw.fit(lw.models.polynomial(design.shape[1] - 1), x, y, sigma=sigma, absolute=absolute)
        rounded = fit.round(order=order, digit=digit)
        solve = linear_solver(design / sigma[:, None], y / sigma)
        assert_same_digits(rounded, srr_by_refitting(solve, *design.shape, order, digit, absolute))
        assert rounded.iterations == 0


def test_correlated_data_are_rounded_as_their_whitened_problem_is():
    x, y = noisy_line()
    covariance = 0.01 * 0.6 ** abs(np.subtract.outer(np.arange(30), np.arange(30)))
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    solve = linear_solver(whiten @ np.vander(x, 4, increasing=True), whiten @ y)
    rounded = lw.fit(lw.models.polynomial(3), x, y, cov=covariance).round()
    assert_same_digits(rounded, srr_by_refitting(solve, 30, 4, "uncertainty", absolute=True))


def two_decays(x, a, k, b, m):
    return a * np.exp(-k * x) + b * np.exp(-m * x)


def two_decays_called_back(x, a, k, b, m):
    return np.array([a * math.exp(-k * each) + b * math.exp(-m * each) for each in x])


@pytest.mark.parametrize("model", [two_decays, two_decays_called_back])
@pytest.mark.parametrize("order", ["uncertainty", "reverse"])
@pytest.mark.parametrize("seed", range(3))
def test_a_nonlinear_fit_is_rounded_as_refits_by_scipy_round_it(model, order, seed):
    x, truth = np.linspace(0, 5, 40), np.array([3, 0.7, 2, 2.0])
    y = two_decays(x, *truth) + np.random.default_rng(seed).normal(0, 1e-4, 40)

    def solve(held, free):
        def residuals(values):
            return (
                two_decays(x, *(each for _, each in sorted((held | dict(zip(free, values, strict=True))).items()))) - y
            )

        found = optimize.least_squares(residuals, truth[free], "3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15)
        return found.x, found.jac, 2 * found.cost

    assert_same_digits(lw.fit(model, x, y, start=truth).round(order=order), srr_by_refitting(solve, 40, 4, order))


def test_the_corrected_start_rescues_a_refit_that_cannot_begin_without_it():
    # a and b are so correlated that to round b alone makes the logarithm's argument negative.
    x = 10_000 + np.linspace(0, 1, 40)
    y = np.log(0.5 + 2.00321 * (x - 10_000)) + np.random.default_rng(0).normal(0, 0.01, 40)
    fit = lw.fit("log(a + b*x)", x, y, start={"a": 0.5 - 20_000, "b": 2})
    b = at_digit(fit["b"].value, fit["b"].uncertainty_95)
    with pytest.raises(lw.InputError, match="not finite at the start"):
        lw.fit("log(a + b*x)", x, y, start={"a": fit["a"].value}, fixed={"b": float(b)})
    rounded = fit.round(order="reverse")
    assert Decimal(rounded["b"]) == b
    assert rounded.increase < 0.02
    assert fit.refit(b=float(b))["a"].value == pytest.approx(float(rounded["a"]), abs=0.001)


def test_a_rounding_that_the_model_cannot_bear_keeps_one_more_digit():
    x = np.linspace(0, 5, 30)
    fit = lw.fit("a + x/b", x, 1 + x / 30 + np.random.default_rng(0).normal(0, 0.4, 30), start={"b": 30})
    assert at_digit(fit["b"].value, fit["b"].uncertainty_95) == 0
    assert Decimal(fit.round()["b"]) == at_digit(fit["b"].value, fit["b"].uncertainty_95, 2)
    with pytest.warns(lw.FitWarning, match="not finite at the rounded values"):
        fit.round("uncertainty")


@may_warn
@pytest.mark.parametrize("digit", [1, 3])
def test_the_plain_methods_round_each_parameter_at_a_digit_of_its_own_size(digit):
    x, design, y, sigma = random_polynomial(4)
    (count, size), whitened = design.shape, design / sigma[:, None]
    values, _, chi2 = linear_solver(whitened, y / sigma)({}, list(range(size)))
    dse, norms = math.sqrt(chi2 / (count - size)), np.linalg.norm(whitened, axis=0)
    stderr = dse * np.linalg.norm(np.linalg.pinv(whitened / norms), axis=1) / norms
    fit = lw.fit(lw.models.polynomial(size - 1), x, y, sigma=sigma)
    sizes = {
        "uncertainty": stats.t.ppf(0.975, count - size) * stderr,
        "sensitivity": 0.1 / size * dse * count**0.5 / norms,
    }
    expected = {
        method: [at_digit(*pair, digit) for pair in zip(values, sizes[method], strict=True)] for method in sizes
    }
    for method, decimals in expected.items():
        assert_same_digits(fit.round(method, digit=digit), dict(enumerate(decimals)))
    damage = np.linalg.norm(y / sigma - whitened @ np.array(expected["uncertainty"], float)) / (count - size) ** 0.5
    assert fit.rounding_table(digit).dse == pytest.approx([damage], rel=1e-7)


def test_the_search_needs_at_most_177_digits_on_the_dunham_workload():
    data = workloads.dunham()
    fit = lw.fit(lw.models.dunham(data.terms), data.x, data.y, sigma=data.sigma)
    srr, shortest = fit.round(), fit.round("shortest")
    assert count_digits(shortest.text) == shortest.digits <= 177 < srr.digits
    dse = [np.linalg.norm((data.y - data.design @ np.array(each.text, float)) / data.sigma) for each in (shortest, srr)]
    assert dse[0] <= dse[1]
    assert shortest.dse == pytest.approx(dse[0] / math.sqrt(fit.dof), rel=1e-7)


@may_warn
@pytest.mark.parametrize("max_increase", [None, 0.001])
def test_the_search_never_needs_more_digits_than_srr_and_often_fewer(max_increase):
    saved = 0
    for seed in range(80):
        x, design, y, sigma = random_polynomial(seed)
        if seed % 2:
            fit = lw.fit(lw.models.polynomial(design.shape[1] - 1), x, y, sigma=sigma)
        else:
            t = 5 * x / x.max()
            noise = np.random.default_rng(seed).normal(0, sigma / 100)
            fit = lw.fit(two_decays, t, two_decays(t, 3.1, 0.7, 2.2, 3) + noise, sigma=sigma, start=[3, 0.7, 2, 3])
        srr, shortest = (fit.round(method, max_increase=max_increase) for method in ("srr", "shortest"))
        assert count_digits(shortest.text) == shortest.digits <= srr.digits
        assert shortest.increase <= (srr.increase if max_increase is None else max_increase)
        saved += shortest.digits < srr.digits
    assert saved >= 10


@pytest.mark.parametrize("method", ["srr", "shortest", "sensitivity", "uncertainty"])
@pytest.mark.parametrize("limit", [1e-2, 1e-5, 1e-9])
def test_max_increase_holds_for_the_printed_digits(method, limit):
    x, y = noisy_line(9)
    fit = lw.fit(lw.models.polynomial(4), x + 20, y)
    values = np.array(fit.round(method, max_increase=limit).text, float)
    assert np.linalg.norm(y - np.polyval(values[::-1], x + 20)) / 2 <= fit.dse * (1 + limit + 1e-9)


def test_a_rise_of_dse_above_a_tenth_is_warned_of_at_the_callers_line():
    x, y = noisy_line()
    with pytest.warns(lw.FitWarning, match="Rounding raises dse .* max_increase") as caught:
        rounded = lw.fit(lw.models.polynomial(4), x + 20, y).round("uncertainty")
    assert caught[0].filename == __file__
    assert rounded.notes == (str(caught[0].message),)


def test_a_fixed_parameter_is_written_in_full_and_its_digits_are_not_counted():
    x, y = noisy_line()
    rounded = lw.fit("a + b*x + c*x^2 + d*x^3", x, y, fixed={"c": 0.00123456789, "d": -0.0}).round()
    assert rounded.text[2:] == ("0.00123456789", "0")
    solve = linear_solver(np.vander(x, 2, increasing=True), y - 0.00123456789 * x**2)
    assert_same_digits(rounded, srr_by_refitting(solve, 30, 2, "uncertainty"))


@may_warn
@pytest.mark.parametrize("method", ["srr", "shortest", "sensitivity", "uncertainty"])
def test_rounded_values_stay_within_their_bounds(method):
    x, y = noisy_line()
    free = lw.fit(lw.models.polynomial(2), x, y)
    for seed in range(30):
        rng = np.random.default_rng(seed)
        low = free.values + free.stderr * rng.uniform(-1, 1, 3)
        high = low + free.stderr * 10 ** rng.uniform(-2, 1, 3)
        bounds = dict(zip(free.names, zip(low, high, strict=True), strict=True))
        rounded = lw.fit(free.model, x, y, bounds=bounds).round(method)
        values = np.array(rounded.text, float)
        assert ((low <= values) & (values <= high)).all()
        assert rounded.digits <= 15


@pytest.mark.parametrize("method", ["srr", "shortest", "sensitivity"])
@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy", "arctan"])
def test_a_far_outlier_does_not_coarsen_the_rounding_of_a_robust_fit(loss, method):
    x, y = noisy_line()
    y[3] += 1e5
    fit = lw.fit("a + b*x", x, y, loss=loss)
    assert (abs(fit.round(method).values - fit.values) < fit.uncertainty_95).all()


def test_damage_to_a_robust_fit_is_warned_of_though_an_outlier_hides_it_from_dse():
    x, y = noisy_line()
    y[3] += 1e7
    with pytest.warns(lw.FitWarning, match="standard errors"):
        assert lw.fit("a + b*x", x + 500, y, loss="huber").round("uncertainty").increase < 0.1


def test_a_prior_at_odds_with_the_data_does_not_coarsen_the_rounding():
    x, y = noisy_line()
    with pytest.warns(lw.FitWarning, match="in conflict"):
        fit = lw.fit("a + b*x", x, 1e4 * y, priors={"b": (1e6, 1e4)})
    assert fit.dse > 10 * fit.scale
    assert (abs(fit.round().values - fit.values) < fit.uncertainty_95).all()


@pytest.mark.parametrize("max_increase", [None, 0.01])
def test_exact_data_give_back_their_short_constants(max_increase):
    x = np.linspace(0, 5, 30)
    for model, y, expected in [
        ("a + b*x + c*x^2", 0.1 + 0.3 * x, ("0.1", "0.3", "0")),
        ("a*exp(-k*x) + c", 3.25 * np.exp(-0.7 * x) + 1.1, ("3.25", "0.7", "1.1")),
        ("a + b*x", 0 * x, ("0", "0")),
    ]:
        rounded = lw.fit(model, x, y).round(max_increase=max_increase)
        assert (rounded.text, rounded.digits) == (expected, count_digits(expected))


def test_absolute_errors_allow_rounding_with_no_degrees_of_freedom():
    fit = lw.fit("a + b*x", [1, 2], [1.2345, 3.98765], sigma=0.1, absolute=True)
    rounded = fit.round()
    assert rounded["a"] == "-1.5"
    assert rounded.chi2 < 1
    assert math.isnan(rounded.increase)
    with pytest.raises(lw.InputError, match="no degrees of freedom"):
        fit.round(max_increase=0.01)


@pytest.mark.parametrize("exponent", [-120, -7, 9, 120])
def test_a_change_of_units_by_a_power_of_ten_changes_no_digit(exponent):
    x, y = noisy_line()
    plain, scaled = (lw.fit("a + b*x + c*x^2", x, y * unit).round("shortest") for unit in (1, 10.0**exponent))
    assert [Decimal(text).scaleb(exponent) for text in plain.text] == list(map(Decimal, scaled.text))
    assert count_digits(scaled.text) == plain.digits


def test_a_fit_without_usable_errors_is_refused_with_the_reason():
    x, y = noisy_line()
    with pytest.warns(lw.FitWarning):
        unconverged = lw.fit("a*exp(k*x)", x, y, max_iterations=1)
    for fit, reason in [
        (unconverged, "did not converge"),
        (lw.fit("a + c + b*x", x, y), "'a', 'c' undetermined"),
        (lw.fit("a + b*x", x[:2], y[:2]), "no degrees of freedom"),
    ]:
        for action in (fit.round, fit.rounding_table):
            with pytest.raises(lw.InputError, match=reason):
                action()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ssr"}, "srr"),
        ({"order": "forward"}, "reverse"),
        ({"method": "shortest", "order": "reverse"}, "only for"),
        ({"digit": 0}, "digit is 0"),
        ({"digit": 1.5}, "whole number"),
        ({"max_increase": -0.1}, "negative"),
        ({"max_increase": math.nan}, "max_increase is nan"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit("a + b*x", *noisy_line()).round(**options)


def test_a_rounded_result_pickles_and_cannot_be_changed():
    rounded = lw.fit("a + b*x", *noisy_line()).round()
    assert str(pickle.loads(pickle.dumps(rounded))) == str(rounded)
    with pytest.raises(ValueError, match="read-only"):
        rounded.values[0] = 0


def test_real_scatter_is_not_taken_for_the_noise_of_doubles_where_huge_terms_cancel():
    x = np.linspace(0, 1, 200)
    y = 1.2345678 * x + np.random.default_rng(0).normal(0, 5e-7, 200)
    fit = lw.fit("a + b*x", 1e9 + x, y)
    assert fit.dse < 2 * np.spacing(1.0) * 2 * abs(fit.values[0])
    assert fit.round(max_increase=0.1).increase <= 0.1
