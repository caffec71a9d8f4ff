"""Joint models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import leastwise as lw
from noise.noise_cases import NOISES, assert_same, errors, random_case

CASE = random_case(0, "decay")
KINDS = np.where(np.arange(42) % 3 == 0, "warm", "cold")
WARM = KINDS == "warm"


@pytest.mark.parametrize("noise", NOISES)
def test_a_joint_model_equals_one_formula_with_a_switch(noise):
    joint = lw.Joint(KINDS, {"warm": "a*exp(-k*x)", "cold": lambda x, a, k, c: a * np.exp(-k * x) + c}, local="a")
    fit = lw.fit(joint, CASE.x, CASE.y, **errors(noise, CASE))
    assert fit.names == ("a_warm", "k", "a_cold", "c")
    assert fit.model.compiled

    def switched(x, a_warm, k, a_cold, c):
        return WARM * a_warm * np.exp(-k * x) + ~WARM * (a_cold * np.exp(-k * x) + c)

    assert_same(lw.fit(switched, CASE.x, CASE.y, **errors(noise, CASE)), fit)


def test_with_every_parameter_local_the_fits_are_separate():
    joint = lw.Joint(KINDS, "a*exp(-k*x)", local=["a", "k"])
    fit = lw.fit(joint, CASE.x, CASE.y, sigma=CASE.u, absolute=True)
    for kind, rows in (("warm", WARM), ("cold", ~WARM)):
        alone = lw.fit("a*exp(-k*x)", CASE.x[rows], CASE.y[rows], sigma=CASE.u[rows], absolute=True)
        assert (fit[f"k_{kind}"].value, fit[f"k_{kind}"].stderr) == pytest.approx((alone.values[1], alone.stderr[1]))
        assert_allclose(fit.predict([1, 9], labels=kind).stderr, alone.predict([1, 9]).stderr, rtol=1e-6)
        assert_allclose(fit.residuals[rows], alone.residuals, atol=1e-6)


@pytest.mark.parametrize("form", [list, tuple, np.array])
def test_predict_takes_a_label_for_each_point(form):
    fit = lw.fit(lw.Joint(KINDS, "a + b*x", local="a"), CASE.x, CASE.y)
    warm, slope, cold = fit.values
    assert_allclose(fit.predict([1, 2], labels=form(["cold", "warm"])).value, [cold + slope, warm + 2 * slope])


def test_a_tuple_that_is_a_label_is_one_label():
    fit = lw.fit(lw.Joint([(kind, 1) for kind in KINDS], "a", local="a"), None, CASE.y)
    assert fit.predict(0, labels=("warm", 1)).value == pytest.approx(CASE.y[WARM].mean())


def test_a_bare_local_name_sets_every_copy_unless_one_is_set_apart():
    joint = lw.Joint(CASE.labels, "a*exp(-k*x) + c", local=["a", "c"])
    fit = lw.fit(joint, CASE.x, CASE.y, fixed={"c": 0, "c_3": 1}, bounds={"a": (None, 20)}, start={"a": 10})
    assert [fit[f"c_{k}"].value for k in range(7)] == [0, 0, 0, 1, 0, 0, 0]
    assert max(fit[f"a_{k}"].value for k in range(7)) == 20


def test_a_column_that_a_rows_model_does_not_use_may_be_missing_there():
    table = {"kind": KINDS, "t": np.where(WARM, CASE.x, np.nan), "s": np.where(WARM, np.nan, 2 * CASE.x)}
    fit = lw.fit(lw.Joint("kind", {"warm": "a*exp(-k*t)", "cold": "a*exp(-k*s/2)"}), table, CASE.y)
    assert_same(lw.fit("a*exp(-k*x)", CASE.x, CASE.y), fit)


def test_the_local_parameter_of_a_label_with_no_rows_left_is_undetermined():
    y = np.where(WARM, np.nan, CASE.y)
    fit = lw.fit(lw.Joint(KINDS, "a*exp(-k*x)", local="a"), CASE.x, y, missing="drop")
    assert fit.undetermined == ("a_warm",)
    assert fit["k"].stderr == pytest.approx(lw.fit("a*exp(-k*x)", CASE.x, y, missing="drop")["k"].stderr)


def test_a_batch_of_joint_fits_with_series_equals_a_loop():
    joint, noise = lw.Joint(KINDS, "a*exp(-k*x)", local="a"), lw.Series(CASE.labels)
    y = CASE.y + np.random.default_rng(0).normal(size=(3, 42))
    fits = lw.fit_many(joint, CASE.x, y, noise=noise)
    assert_allclose(fits.values, [lw.fit(joint, CASE.x, row, noise=noise).values for row in y], rtol=1e-6)


def test_quantities_in_different_units_must_be_grouped_apart():
    kinds = np.where(CASE.labels < 3, "p", "q")

    def fit(unit, **groups):
        joint = lw.Joint(kinds, {"p": "a*exp(-k*x)", "q": f"{unit}*a*exp(-k*x)"})
        return lw.fit(joint, CASE.x, CASE.y * np.where(kinds == "q", unit, 1), noise=lw.Series(CASE.labels, **groups))

    with pytest.warns(lw.FitWarning, match="different quantities"):
        fit(1000)
    groups = dict(zip(CASE.labels, kinds, strict=True))
    apart = {"scatter": groups, "shift": groups, "tilt": groups}
    assert_same(fit(1, **apart), fit(1000, **apart))
