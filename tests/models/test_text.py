"""Built-in models in the text of a formula, and formulas that may not mean what they say. All data are simulated."""

import pickle

import numpy as np
import pytest

import leastwise as lw

X = np.linspace(0, 8, 41)
Y = 5 * np.exp(-0.5 * (X - 4) ** 2) + 1


@pytest.mark.parametrize("text", ["gaussian() + constant()", "gaussian() + constant", "gaussian() + c + 0*x^2"])
@pytest.mark.parametrize("prepare", [str, lw.Model, lambda text: pickle.loads(pickle.dumps(lw.Model(text)))])
def test_a_text_with_built_in_models_guesses_its_own_start(text, prepare):
    np.testing.assert_allclose(lw.fit(prepare(text), X, Y).values, [5, 4, 1, 1], rtol=1e-6)


def test_such_a_text_serves_wherever_a_model_does():
    np.testing.assert_allclose(lw.fit_many("gaussian() + constant()", X, [Y, Y])["center"].value, 4)
    np.testing.assert_allclose(lw.fit(lw.models.constant() + "gaussian()", X, Y).values, [1, 5, 4, 1], rtol=1e-6)
    np.testing.assert_allclose(lw.fit(lw.Model("gaussian(variable='t')"), {"t": X}, Y - 1).values, [5, 4, 1], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gausian() + c", "Did you mean 'gaussian'"),
        ("gaussian(1, 2, 3, 4)", "arguments of gaussian"),
        ("gaussian(open('f'))", "not a number"),
        ("exp(gaussian())", "combine only"),
    ],
)
def test_a_faulty_text_is_explained(text, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit(text, X, Y)


@pytest.mark.parametrize("text", ["gaussian", "gaussian + b*x"])
def test_a_bare_name_is_a_parameter_and_is_flagged_at_each_call(text):
    for _ in range(2):
        with pytest.warns(lw.FitWarning, match=r"gaussian\(\)") as caught:
            assert lw.fit(text, X, Y)["gaussian"].value == pytest.approx(Y.mean())
        assert caught[0].filename == __file__


@pytest.mark.parametrize("text", ["`gaussian`", "constant", "exponential*x + c"])
def test_a_name_that_is_plainly_a_parameter_is_not_flagged(text):
    assert lw.fit(text, X, Y).converged


def test_a_formula_that_uses_no_column_is_flagged_unless_it_is_a_mean():
    table = {"time": X, "y": Y}
    with pytest.warns(lw.FitWarning, match="If t is a variable.*'time'"):
        lw.fit("a*exp(-k*t)", table, "y")
    assert lw.fit("m", table, "y")["m"].value == pytest.approx(Y.mean())


@pytest.mark.parametrize(
    ("text", "name"),
    [("a*exp(-k*t) + c", "t"), ("A*exp(-E/(R*T))", "T"), ("v*dose/(K + dose)", "dose"), ("a + b*u", "u")],
)
def test_a_hint_names_a_likely_variable(text, name):
    with pytest.raises(lw.InputError, match=f"'{name}': x"):
        lw.fit(text, X, Y)
