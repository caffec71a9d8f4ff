"""The values that compiled models compute, at each set of vector instructions."""

import itertools

import numpy as np
import pytest
import scipy.special

import leastwise as lw
from expressions.kernels import KERNELS, core_values, largest_error
from leastwise._expression.formula import FUNCTIONS

SIZES = [
    0,
    5e-324,
    1e-310,
    2.3e-308,
    1e-200,
    1e-17,
    0.5,
    1,
    1.5,
    2,
    3,
    27,
    709.7,
    710.4,
    745,
    746,
    2.0**53,
    1e200,
    1.7e308,
]
SPECIAL = np.array([*SIZES, np.inf, *(-float(size) for size in SIZES), -np.inf, np.nan])
PAIRS = np.array(list(itertools.product(SPECIAL, repeat=2))).T
NUMPY_NAMES = {"ln": "log", "min": "minimum", "max": "maximum", "pow": "power", "atan2": "arctan2"}
NUMPY_NAMES |= {name: "arc" + name[1:] for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")}
#: These are compared in test_special_functions.py.
SCIPY_SPECIAL = {"erfcx", "gamma", "gammaln", "j0", "j1", "i0", "i1", "i0e", "i1e", "lambertw", "voigt_profile", "wofz"}


def assert_same(found, expected, arguments, tolerance=2e-15):
    with np.errstate(all="ignore"):
        same = np.isclose(found, expected, rtol=tolerance, atol=2e-323, equal_nan=True)
    assert same.all(), [[each[k] for each in (*arguments, found, expected)] for k in np.flatnonzero(~same)[:6]]


@pytest.mark.parametrize("formula", KERNELS)
def test_a_function_is_within_its_stated_ulp_of_the_exact_value(formula, vector_level):
    assert largest_error(formula, 150) <= KERNELS[formula][2]


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"polyval", "where", "clip", "sinc"} - SCIPY_SPECIAL))
def test_zeros_infinities_nan_and_subnormals_are_treated_as_numpy_treats_them(name, vector_level):
    function = getattr(np, NUMPY_NAMES.get(name, name), None) or getattr(scipy.special, name)
    arguments = PAIRS if getattr(function, "nin", 1) == 2 else [SPECIAL]
    with np.errstate(all="ignore"):
        expected = function(*arguments).astype(float)
    if name == "erfc":
        # scipy gives 0 where the value is subnormal.
        expected[SPECIAL == 27] = 5.23705e-319
    assert_same(core_values(f"{name}({', '.join('ab'[: len(arguments)])})", *arguments), expected, arguments)


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: a // b,
        lambda a, b: np.fmax(a, b),
        lambda a, b: np.fmin(a, b),
        lambda a, b: np.trunc(a),
        lambda a, b: np.isnan(a) + 2.0 * np.isfinite(b),
        lambda a, b: np.where(a, b, 7),
        lambda a, b: np.clip(a, b, 2),
        lambda a, b: np.logical_and(a, b) + 2.0 * np.logical_or(a, b) + 4.0 * np.logical_xor(a, b),
        lambda a, b: (a > b) + 2.0 * (a >= b) + 4.0 * (a != b) + 8.0 * np.logical_not(a),
    ],
)
def test_traced_functions_treat_special_values_as_numpy_does(function, vector_level):
    model = lw.Model(function, variables=["a", "b"])
    with np.errstate(all="ignore"):
        assert_same(model(PAIRS), function(*PAIRS), PAIRS)
    assert model.compiled


@pytest.mark.parametrize("power", [0, 1, 2, 3, -1, -2, 0.5, -0.5, 1.5, 16, -16, 17])
def test_a_constant_power_treats_special_values_as_numpy_does(power, vector_level):
    with np.errstate(all="ignore"):
        assert_same(core_values(f"a^{power}", SPECIAL), SPECIAL ** float(power), [SPECIAL])


def test_sinc_is_smooth_through_zero(vector_level):
    x = np.concatenate([[0, 1e-300, 1e-17], np.linspace(-0.9, 0.9, 300)])
    assert_same(core_values("sinc(a)", x), np.sinc(x), [x])


@pytest.mark.parametrize("count", [1, 7, 8, 9, 255, 256, 257, 1031])
def test_a_value_does_not_depend_on_its_neighbours_or_its_place(count, vector_level):
    formula = "sin(a) + exp(a) + log(a) + a^1.7 + erfc(a)"
    x = np.resize([1.25, np.nan, 1e300, -1, 1.25, 5e-324, np.inf], count)
    assert (core_values(formula, x)[x == 1.25] == core_values(formula, np.array([1.25]))).all()
