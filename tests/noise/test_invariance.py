"""What must hold under every noise model."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import leastwise as lw
from dense import series_covariance
from noise.noise_cases import MODELS, NOISES, assert_same, errors, random_case

pytestmark = pytest.mark.parametrize("noise", NOISES)
each_model = pytest.mark.parametrize("model", MODELS)


@each_model
def test_the_order_of_the_rows_changes_nothing(noise, model):
    for seed in range(3):
        case, rows = random_case(seed, model), np.random.default_rng(seed).permutation(42)
        fit = lw.fit(MODELS[model], case.x, case.y, **errors(noise, case))
        other = lw.fit(MODELS[model], case.x[rows], case.y[rows], **errors(noise, case, rows))
        assert_same(fit, other)
        assert other.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-5)


@each_model
def test_units_change_nothing(noise, model):
    for seed, (of_x, of_y) in enumerate([(1e-9, 6.6e-34), (3e8, 6e23), (-0.3, 1e-3)]):
        case = random_case(seed, model)
        units = np.array([of_y, (of_y if model == "line" else 1) / of_x])
        fit = lw.fit(MODELS[model], case.x, case.y, **errors(noise, case))
        other = lw.fit(
            MODELS[model], case.x * of_x, case.y * of_y, start={"b": units[1]}, **errors(noise, case, unit=of_y)
        )
        assert_same(fit, other, units)


def test_the_origins_of_x_and_y_change_nothing(noise):
    for seed, (of_x, of_y) in enumerate([(2.46e6, 0), (0, -3e8), (1e4, 1e6)]):
        case = random_case(seed, "line")
        fit = lw.fit("a + b*x", case.x, case.y, **errors(noise, case))
        other = lw.fit("a + b*x", case.x + of_x, case.y + of_y, **errors(noise, case))
        for one, moved, offset in [(fit["b"], other["b"], 0), (fit.predict(1.0), other.predict(of_x + 1), of_y)]:
            assert moved.value - offset == pytest.approx(one.value, abs=1e-5 * one.stderr)
            assert moved.uncertainty_95 == pytest.approx(one.uncertainty_95, rel=1e-5)


def test_a_formula_a_traced_function_and_a_callback_agree(noise):
    case = random_case(0, "decay")
    formula, traced, called = (
        lw.fit(model, case.x, case.y, **errors(noise, case))
        for model in (MODELS["decay"], lambda x, a, b: a * np.exp(-b * x), lambda x, a, b: a * np.exp(-float(b) * x))
    )
    assert (traced.model.compiled, called.model.compiled) == (True, False)
    assert_same(formula, traced)
    assert_same(formula, called)


@each_model
def test_rounded_digits_reproduce_the_reported_dse(noise, model):
    case = random_case(1, model)
    options = errors(noise, case)
    fit = lw.fit(MODELS[model], case.x, case.y, **options)
    covariance = options.get("cov", np.diag(np.broadcast_to(options.get("sigma", 1.0), 42) ** 2))
    if isinstance(fit.noise, lw.BudgetResult):
        covariance = fit.noise.covariance
    elif fit.noise is not None:
        sizes = fit.noise.scatter, fit.noise.shift, fit.noise.tilt
        covariance = series_covariance(case.labels, case.x, *sizes, options.get("sigma"))
    for method in ("srr", "shortest"):
        rounded = fit.round(method)
        a, b = map(float, rounded.text)
        residuals = case.y - (a + b * case.x if model == "line" else a * np.exp(-b * case.x))
        assert rounded.dse**2 == pytest.approx(residuals @ np.linalg.solve(covariance, residuals) / 40, rel=1e-9)


@each_model
def test_missing_and_masked_rows_are_rows_that_were_never_there(noise, model):
    case = random_case(2, model)
    rows = np.setdiff1d(np.arange(42), [0, 9, 41])
    fit = lw.fit(MODELS[model], case.x[rows], case.y[rows], **errors(noise, case, rows))
    x, y = case.x.copy(), case.y.copy()
    x[9] = y[0] = y[41] = np.nan
    dropped = lw.fit(MODELS[model], x, y, missing="drop", **errors(noise, case))
    masked = lw.fit(MODELS[model], np.ma.masked_invalid(x), np.ma.masked_invalid(y), **errors(noise, case))
    for other in (dropped, masked):
        assert_same(fit, other, tolerance=1e-9)
        assert other.rows.tolist() == rows.tolist()


def test_a_pickled_fit_gives_the_same_report(noise):
    case = random_case(0, "decay")
    fit = lw.fit(MODELS["decay"], case.x, case.y, **errors(noise, case))
    assert pickle.loads(pickle.dumps(fit)).report() == fit.report()


awkward = st.sampled_from([0.0, 1.0, -1.0, 1e-30, 1e30, 1e-300, 1e300, np.nan, np.inf])


@given(
    seed=st.integers(0, 1000),
    model=st.sampled_from(list(MODELS)),
    count=st.sampled_from([1, 2, 3, 4, 8, 9, 16, 30]),
    spoilt=st.lists(st.tuples(st.sampled_from(["x", "y", "u", "common"]), st.integers(1, 30), awkward), max_size=2),
)
def test_any_data_give_a_plain_refusal_or_a_fit_that_is_not_nan(noise, seed, model, count, spoilt):
    case = random_case(seed, model, count)
    for column, rows, value in spoilt:
        getattr(case, column)[:rows] = value
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lw.FitWarning)
        try:
            with np.errstate(all="ignore"):
                options = errors(noise, case)
            fit = lw.fit(MODELS[model], case.x, case.y, missing="drop", **options)
        except (lw.InputError, lw.NoSolutionError) as error:
            refusal = str(error)
        else:
            refusal = ""
            assert fit.report()
            if fit.converged:
                assert not np.isnan([*fit.values, *fit.stderr, *fit.uncertainty_95, fit.chi2]).any()
    assert "internal" not in refusal
