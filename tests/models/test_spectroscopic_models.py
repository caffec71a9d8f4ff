"""Polynomials, Dunham expansions and near-dissociation expansions, against their definitions."""

import numpy as np
import pytest

import leastwise as lw
from leastwise.models import dunham, near_dissociation, near_dissociation_family, polynomial

RNG = np.random.default_rng(0)
V_UPPER, J_UPPER, V_LOWER, J_LOWER = LINES = tuple(RNG.integers(0, 6, (4, 60)))
COLUMNS = dict(zip(("v_upper", "J_upper", "v_lower", "J_lower"), LINES, strict=True))
UPPER = {(0, 0): 14000.0, (1, 0): 255.0, (0, 1): 0.5, (1, 1): -0.005}
LOWER = {(1, 0): 351.0, (2, 0): -2.6, (0, 1): 0.67, (0, 2): -1e-5}


def energy(constants, v, j):
    return sum(value * (v + 0.5) ** l * (j * (j + 1)) ** m for (l, m), value in constants.items())


ONE_STATE = energy(LOWER, V_UPPER, J_UPPER) - energy(LOWER, V_LOWER, J_LOWER)


@pytest.mark.parametrize("variable", ["x", "T (K)", "e", "pi"])
def test_a_polynomial_has_its_lowest_power_first(variable):
    x, y = np.arange(9.0), np.sqrt(np.arange(9.0))
    fit = lw.fit(polynomial(3, variable=variable), {variable: x}, y)
    assert fit.names == ("c0", "c1", "c2", "c3")
    np.testing.assert_allclose(fit.values, np.polyfit(x, y, 3)[::-1])


@pytest.mark.parametrize("x", [LINES, np.array(LINES), COLUMNS, COLUMNS | {"v": V_LOWER, "J": J_LOWER}])
def test_the_lines_of_one_state_give_back_its_constants(x):
    fit = lw.fit(dunham(LOWER), x, ONE_STATE)
    assert fit.names == ("Y1_0", "Y2_0", "Y0_1", "Y0_2")
    np.testing.assert_allclose(fit.values, list(LOWER.values()), rtol=1e-8)
    assert fit.predict((9, 1, 0, 0)).value == pytest.approx(energy(LOWER, 9, 1) - energy(LOWER, 0, 0))


@pytest.mark.parametrize("x", [LINES[:2], {"J": J_UPPER, "v": V_UPPER}])
def test_the_levels_of_one_state_give_back_its_constants(x):
    fit = lw.fit(dunham(UPPER), x, energy(UPPER, V_UPPER, J_UPPER))
    np.testing.assert_allclose(fit.values, list(UPPER.values()), rtol=1e-8)
    assert fit.predict({"v": 9, "J": 0}).value == pytest.approx(energy(UPPER, 9, 0))


def test_the_lines_between_two_states_give_back_the_constants_of_both():
    y = energy(UPPER, V_UPPER, J_UPPER) - energy(LOWER, V_LOWER, J_LOWER)
    fit = lw.fit(dunham(upper=UPPER, lower=LOWER), COLUMNS, y)
    assert fit.names[::4] == ("upper_Y0_0", "lower_Y1_0")
    np.testing.assert_allclose(fit.values, [*UPPER.values(), *LOWER.values()], rtol=1e-7)


def test_lines_leave_the_origin_of_the_energies_undetermined():
    assert lw.fit(dunham([(0, 0), *LOWER]), LINES, ONE_STATE).undetermined == ("Y0_0",)


def test_dunham_fits_run_in_a_batch():
    fits = lw.fit_many(dunham(LOWER), LINES, np.outer([1, 2], ONE_STATE))
    np.testing.assert_allclose(fits.values, np.outer([1, 2], list(LOWER.values())), rtol=1e-6)


FACTORS = [
    ("polynomial", 2, 1, lambda z: 1 - 0.3 * z + 0.05 * z**2, [-0.3, 0.05]),
    ("exponential", 2, 2, lambda z: np.exp(-0.3 * z**2 + 0.05 * z**3), [-0.3, 0.05]),
    ("rational", 1, 1, lambda z: 1 / (1 + 0.4 * z), [0.4]),
    ("rational", (1, 2), 2, lambda z: (1 + 0.1 * z**2) / (1 + 0.9 * z**2 + 0.3 * z**3), [0.1, 0.9, 0.3]),
]


@pytest.mark.parametrize(("n", "power"), [(3, 6), (4, 4), (5, 10 / 3), (6, 3)])
@pytest.mark.parametrize(("form", "terms", "first", "factor", "coefficients"), FACTORS)
def test_a_near_dissociation_fit_finds_its_limit_with_no_start(n, power, form, terms, first, factor, coefficients):
    v, constant = np.arange(34.0), 1e4 / 40**power
    y = 9000 - constant * (40.3 - v) ** power * factor((40.3 - v) / 40)
    fit = lw.fit(near_dissociation(constant, n, form, terms, first=first, scale=40), v, y)
    np.testing.assert_allclose(fit.values, [9000, 40.3, *coefficients], rtol=1e-6)


@pytest.mark.parametrize("n", [3, 4, 5, 6])
def test_there_is_no_level_beyond_dissociation(n):
    found = near_dissociation(1, n)(np.array([9.0, 10.0, 11.0]), D=5, vD=10, c1=0)
    np.testing.assert_array_equal(found, [4, 5, np.nan])


def test_a_family_has_every_combination_and_ratios_only_in_the_rational_form():
    assert len({model.description for model in near_dissociation_family(1)}) == 24
    family = near_dissociation_family(1, terms=[1, (1, 1)], first=1)
    assert [model.names[2:] for model in family] == [("c1",), ("c1",), ("c1", "d1"), ("c1",)]
    assert len(near_dissociation_family(1, forms="exponential", terms=2)) == 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: polynomial(-1), "degree is -1"),
        (lambda: polynomial(2, variable="c1"), "name of a parameter"),
        (lambda: polynomial(2, variable="a`b"), "backtick"),
        (lambda: dunham(), "either terms"),
        (lambda: dunham(LOWER, upper=UPPER), "either terms"),
        (lambda: dunham((1, 0)), "list of pairs"),
        (lambda: dunham([(1, 0), (1, 0)]), r"\(1, 0\) twice"),
        (lambda: lw.fit(dunham(LOWER), LINES[:3], ONE_STATE), "x holds 3"),
        (lambda: lw.fit(dunham(upper=UPPER, lower=LOWER), LINES[:2], ONE_STATE), "x holds 2"),
        (lambda: lw.fit(dunham(LOWER), {"v": V_LOWER}, ONE_STATE), "no column 'J'"),
        (lambda: near_dissociation(0), "X0 > 0"),
        (lambda: near_dissociation(1, n=2), "n > 2"),
        (lambda: near_dissociation(1, terms=(1, 1)), "one count"),
        (lambda: near_dissociation(1, variable="D"), "name of a parameter"),
        (lambda: near_dissociation_family(1, forms="polynomial", terms=[(1, 1)]), "one count"),
    ],
)
def test_a_model_that_cannot_be_built_is_refused(make, message):
    with pytest.raises(lw.InputError, match=message):
        make()
