"""Which of a function's arguments are variables and parameters, and the designs that `Linear` takes."""

import functools

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import leastwise as lw

X = np.linspace(0.5, 3, 9)
Y = 2 * X + 3 * X**2
TABLE = pd.DataFrame({"t": X, "u": X**2, "y": Y, "gaps": np.where(X > 2, np.nan, 0), "kind": list("pqpqpqpqp")})


class Curve:
    power = 2

    def __call__(self, x, a, b):
        return a * x + b * x**self.power

    @classmethod
    def of_class(cls, x, a, b):
        return cls()(x, a, b)


def general(x, a, power, b):
    return a * x + b * x**power


@functools.wraps(Curve.of_class)
def decorated(*args, **kwargs):
    return Curve.of_class(*args, **kwargs)


@pytest.mark.parametrize(
    ("model", "x"),
    [
        (Curve(), X),
        (Curve().__call__, list(X)),
        (Curve.of_class, pd.Series(X, index=range(9)[::-1])),
        (decorated, tuple(X)),
        (functools.partial(general, power=2), X),
        (functools.partial(lambda power, x, a, b: general(x, a, power, b), 2), X),
        (lambda x, a=5, b=7: general(x, a, 2, b), X),
        (lambda x, a, *, b, power=2: general(x, a, power, b), X),
        (lambda x, a, mode=None, flag=True, top=np.inf, b=1.0: general(np.minimum(x, top), a, 2, b), X),
        (lw.Model(lambda x, *p: general(x, p[0], 2, p[1]), names=["a", "b"]), X),
        (lw.Model(lambda a, t, b: general(t, a, 2, b), variables="t"), X),
        (lw.Model(function_or_formula=lambda u, a, t, b: a * t + b * u, variables=["t", "u"]), (X, X**2)),
        (lambda x, a, b: a * x[0] + b * x[1], (X, X**2)),
        (lambda x, a, b: np.array([a, b]) @ x, np.array([X, X**2])),
        (lambda t, a, u, b: a * t + b * u, TABLE),
        (lambda d, a, b: a * d.t + b * d["u"], TABLE),
        (lambda d, a, b: a * d.t + b * d.u * len(d.t) / 9, TABLE),
        (lambda d, a, b: a * d.get("t", 0) + b * d.u + d.get("absent", 0), TABLE),
        (lambda d, a, b: a * d.t + b * (d.u if "u" in d else 1), TABLE),
        (lambda d, a, b: float(a) * d.t + b * d.u, TABLE.drop(columns="gaps")),
        (lambda t, a, u, b: a * t + b * u, TABLE.to_records()),
    ],
)
def test_every_kind_of_callable_and_of_x_is_understood(model, x):
    fit = lw.fit(model, x, Y)
    assert dict(zip(fit.names, fit.values, strict=True)) == pytest.approx({"a": 2, "b": 3})


def test_a_default_is_the_start():
    assert lw.fit(lambda x, w=-5: w**2 * x, X, 4 * X)["w"].value == pytest.approx(-2)


@pytest.mark.parametrize(("start", "names"), [([1, 1], ("p0", "p1")), ({"a": 1, "b": 1}, ("a", "b"))])
def test_the_start_counts_and_names_star_parameters(start, names):
    fit = lw.fit(lambda x, *p: p[0] * x + p[1] * x**2, X, Y, start=start)
    assert fit.names == names
    assert fit.values == pytest.approx([2, 3])


def test_a_model_of_a_table_follows_the_columns_of_each_table():
    model = lw.Model(lambda d, a: a * d.t * d.get("u", 1))
    assert lw.fit(model, {"t": X}, 2 * X).values == pytest.approx([2])
    assert lw.fit(model, TABLE, 2 * X**3).values == pytest.approx([2])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: lw.fit(lambda time, a: a * time, TABLE[["t", "u"]], Y), "name the argument after a column"),
        (lambda: lw.fit(lambda time, a: a * np.exp(-time), {"t": X}, Y), "name the argument after a column"),
        (lambda: lw.fit(lambda d, a: a * d.t / len(d), {"t": X}, Y), "must take columns from it"),
        (lambda: lw.fit(lambda d, a: a * d["T"], {"t": X}, Y), "no column 'T'.*Did you mean 't'"),
        (lambda: lw.fit(lambda d, a: a * (d.kind == "p"), TABLE, Y), r"x\['kind'\]"),
        (lambda: lw.fit(lambda x, *p: p[0] * x, X, Y), "must say how many"),
        (lambda: lw.fit(lambda x, *p: p[0] * x, X, Y, start=1.0), "a value for each parameter"),
        (lambda: lw.fit(lambda x, mode="a", *p: p[0] * x, X, Y, start=[1]), "Put the option last"),
        (lambda: lw.fit(lambda x, a: a * x[0], ([[1, 2], [3]], X), Y), "not a regular array"),
        (lambda: lw.Model(general, variables="t"), "no argument 't'"),
        (lambda: lw.Model("a*time + b", variables="Time"), "does not use 'Time'. Did you mean 'time'"),
        (lambda: lw.Model(general, jacobian="2-point"), "jacobian must be a function"),
        (lambda: lw.Linear(X), "a column for each parameter"),
        (lambda: lw.Linear({"t": X, "u": X[1:]}), r"design\['u'\] has shape \(8,\)"),
        (lambda: lw.Linear(np.c_[X, X], names=["a"]), "2 columns, for 1 names"),
        (lambda: lw.fit(lw.Linear(np.c_[X, X][1:]), None, Y), "8 rows but y has 9"),
        (lambda: lw.fit(lw.Linear(TABLE[["t", "gaps"]]), None, Y), r"design\['gaps'\]\[5\] is NaN"),
        (lambda: lw.fit(lw.Linear(TABLE[["t", "u"]]), None, Y).predict({"t": 1}), "no column 'u'"),
    ],
)
def test_a_model_that_does_not_suit_its_x_is_refused(attempt, message):
    with pytest.raises(lw.InputError, match=message):
        attempt()


DESIGN = np.c_[X, X**2, np.ones(9)]


@pytest.mark.parametrize(
    "design",
    [
        DESIGN,
        np.asfortranarray(DESIGN),
        DESIGN.tolist(),
        scipy.sparse.csr_array(DESIGN),
        pd.DataFrame(DESIGN),
        {"t": X, "u": X**2, "one": 1},
    ],
)
def test_a_design_in_any_form_gives_numpys_solution(design):
    y = Y + np.sin(7 * X)
    values, (chi2,), *_ = np.linalg.lstsq(DESIGN, y, rcond=None)
    fit = lw.fit(lw.Linear(design), None, y)
    np.testing.assert_allclose(fit.values, values, rtol=1e-11)
    np.testing.assert_allclose(fit.covariance, chi2 / 6 * np.linalg.inv(DESIGN.T @ DESIGN), rtol=1e-10)
    np.testing.assert_allclose(fit.predict(design).value, DESIGN @ values, rtol=1e-11)


@pytest.mark.parametrize("form", [lambda t: np.ma.column_stack([t, X**2]), lambda t: {"t": t, "u": X**2}])
def test_a_masked_entry_of_a_design_leaves_out_its_row(form):
    fit = lw.fit(lw.Linear(form(np.ma.masked_equal([-999, *X[1:]], -999))), None, Y)
    assert fit.dof == 6
    assert fit.values == pytest.approx([2, 3])


def test_a_design_with_other_names_predicts_from_either():
    fit = lw.fit(lw.Linear(TABLE[["t", "u"]], names=["a", "b"]), None, Y)
    for rows in ({"u": [1, 2], "t": 1}, {"a": 1, "b": [1, 2]}):
        assert fit.predict(rows).value == pytest.approx([5, 8])


def test_calling_a_linear_model_uses_the_rows_that_it_is_given():
    model = lw.Linear(np.eye(2))
    assert model(None, 2, 3).tolist() == [2, 3]
    assert model([[1, 1], [5, 7]], 2, c1=3).tolist() == [5, 31]
    assert model([5, 7], 2, 3) == 31


def test_a_model_of_two_variables_can_be_called_on_a_grid():
    assert lw.Model("a*x + y")(tuple(np.meshgrid([1, 2], [3, 4, 5], sparse=True)), 10).tolist() == [
        [13, 23],
        [14, 24],
        [15, 25],
    ]
