"""Complex arithmetic in a trace, against mpmath for accuracy and against numpy for the sides of the cuts."""

import mpmath
import numpy as np
import pytest
from scipy.special import erfcx, lambertw, wofz

import leastwise as lw
from leastwise._model.evaluation import bind_at

EPSILON = np.finfo(float).eps
MPMATH = {
    "sqrt": mpmath.sqrt, "exp": mpmath.exp, "expm1": mpmath.expm1, "log": mpmath.log, "log1p": mpmath.log1p,
    "log10": mpmath.log10, "log2": lambda z: mpmath.log(z, 2), "sin": mpmath.sin, "cos": mpmath.cos, "tan": mpmath.tan,
    "sinh": mpmath.sinh, "cosh": mpmath.cosh, "tanh": mpmath.tanh, "arcsin": mpmath.asin, "arccos": mpmath.acos,
    "arctan": mpmath.atan, "arcsinh": mpmath.asinh, "arccosh": mpmath.acosh, "arctanh": mpmath.atanh,
    "reciprocal": lambda z: 1 / z, "square": lambda z: z * z,
}  # fmt: skip
GROWING = ("exp", "expm1", "sin", "cos", "tan", "sinh", "cosh", "tanh")


def traced(function, x, values):
    """The graph's own derivatives and values, with no check that could fall back to the function."""
    binding = bind_at(lw.Model(function), x)
    assert binding.pieces[0].graph is not None, binding.pieces[0].slow
    table = binding.evaluate(np.array(values, float), range(len(values)))
    arrangement = binding.variables.arrangement
    return table if arrangement is None else arrangement.layout.shaped(table)


def at(function, z):
    """The derivatives by the real and the imaginary part, and the values."""
    return traced(lambda xy, a, b: function((xy[0] + a) + 1j * (xy[1] + b)), (z.real, z.imag), [0, 0])


def scattered(low, high, count=150):
    rng = np.random.default_rng(0)
    return 10 ** rng.uniform(low, high, count) * np.exp(1j * rng.uniform(-np.pi, np.pi, count))


def exactly(function, points):
    with mpmath.workdps(80):
        return np.array([complex(function(mpmath.mpc(z))) for z in points])


@pytest.mark.parametrize("name", MPMATH)
def test_each_function_is_right_to_a_few_ulps_of_its_modulus(name):
    near_branch_points = np.concatenate([point + scattered(-9, -1, 15) for point in (1, -1, 1j, -1j)])
    z = np.concatenate([scattered(-30, 2.8 if name in GROWING else 100), scattered(-1, 1), near_branch_points])
    expected = exactly(MPMATH[name], z)
    assert (abs(at(getattr(np, name), z)[-1] - expected) <= 8 * EPSILON * abs(expected)).all()


@pytest.mark.parametrize("name", MPMATH)
def test_each_derivative_is_that_of_the_analytic_function(name):
    on_axes = [] if name.startswith(("arc", "log", "sqrt")) else [-0.4, 1.3j]
    z = np.concatenate([scattered(-2, 0.5, 40), [0.5, 0.6j, -0.3j] if name != "arccosh" else [1.5, 0.6j], on_axes])
    expected = exactly(lambda point: mpmath.diff(MPMATH[name], point), z)
    by_real, by_imaginary, _ = at(getattr(np, name), z)
    np.testing.assert_allclose(by_real, expected, rtol=1e-11)
    np.testing.assert_allclose(by_imaginary, 1j * expected, rtol=1e-11)


@pytest.mark.parametrize("exponent", [2, -3, 17, 0.5, -0.5, 0.87, 1.5 - 0.7j, 2j])
def test_a_power_is_the_principal_one(exponent):
    z = scattered(-3, 3)
    np.testing.assert_allclose(at(lambda z: z**exponent, z)[-1], exactly(lambda z: z**exponent, z), rtol=1e-14)


def test_a_quotient_survives_where_the_square_of_its_divisor_would_not():
    z = np.concatenate([scattered(150, 300), scattered(-300, -150)])
    np.testing.assert_allclose(at(lambda z: (z * (2 - 1j)) / z, z)[-1], 2 - 1j, rtol=8 * EPSILON)
    np.testing.assert_allclose(at(np.tanh, np.array([800 + 1j, -1e6 + 2j]))[-1], [1, -1])


ONTO_A_CUT = {
    "x + 0j": lambda x: x + 0j,
    "its conjugate": lambda x: np.conj(x + 0j),
    "its negative": lambda x: -(x + 0j),
    "its reciprocal": lambda x: 1 / (x + 0j),
    "astype": lambda x: x.astype(complex),
    "a square": lambda x: (1j * x) ** 2,
    "1 - a product": lambda x: 1 - (2 + 0j) * x,
    "the imaginary axis": lambda x: 1j * x + 0.0,
    "the other side of it": lambda x: -(1j * x + 0.0),
}


@pytest.mark.parametrize("way", ONTO_A_CUT)
@pytest.mark.parametrize(
    "name", ["sqrt", "log", "angle", "arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"]
)
def test_a_value_on_a_cut_is_on_numpys_side_of_it(name, way):
    def function(x, a):
        return getattr(np, name)(ONTO_A_CUT[way](a * x))

    x = np.array([-3, -1.5, -0.5, 0.25, 1.5, 3])
    np.testing.assert_allclose(traced(function, x, [1])[-1], function(x, 1.0), rtol=1e-14, atol=1e-16)


def test_a_zero_whose_sign_follows_the_data_is_left_to_the_function():
    x = np.array([-3.0, 3.0])
    assert lw.Model(lambda x, a: np.arctan(1j * a * x))(x, 1) == pytest.approx(np.arctan(1j * x))


def accumulated(x, a):
    total = np.zeros_like(x, dtype=complex)
    for k in (1, 2):
        total += a / (k + 1j * x)
    total *= 2
    return total


def on_real_arrays(x, a):
    total = np.zeros(len(x.tolist()), complex)
    total += a * np.exp(1j * np.asarray(x))
    return total


@pytest.mark.parametrize(
    "function",
    [
        accumulated,
        on_real_arrays,
        lambda x, a: wofz((x - a + 0.3j) / a).real + wofz(a * x) + erfcx(a + 1j * x),
        lambda x, a: lambertw(a * x + 1).real + lambertw(a + 1j * x, -1),
        lambda x, a: abs(1 / (1 + 1j * a * x)),
        lambda x, a: np.angle(1 + 1j * a * x, deg=True) + np.angle(a - x),
        lambda x, a: (np.exp(1j * a * x) * (a + 2j).conjugate()).real + np.imag(a * x) + (a * x).real,
        lambda x, a: np.real(np.e ** (1j * a * x)) - np.imag((x + 1) ** (a * 1j)),
        lambda x, a: np.where(x > 1, a * 1j * x, a),
        lambda x, a: np.polyval([a, 2j, 1], 1j * x),
        lambda x, a: (1j * x) ** a + (-2 + 0j) ** (a * x) + (1j * x) ** (a + 1j),
        lambda x, a: np.complex128(2 + 1j) / (a - x) + np.sinc(a * x + 1j),
    ],
)
def test_the_ways_of_writing_complex_numbers_compile(function):
    x = np.linspace(0, 2, 7)
    np.testing.assert_allclose(traced(function, x, [0.7])[-1], function(x, 0.7), rtol=1e-14, atol=1e-15)


UNARY = [np.exp, np.sqrt, np.log, np.sin, np.cos, np.tanh, np.arcsinh, np.arctan, np.conj, np.negative, abs, np.angle]
UNARY += [np.real, np.imag, np.square]
BINARY = [np.add, np.subtract, np.multiply, np.divide, np.power]


def random_program(rng, depth):
    """A function of z, a and b. No leaf is real, so that a cut is met only by way of a real function."""
    if not depth:
        constant, kind = complex(*rng.uniform(0.3, 1.2, 2)), rng.integers(3)
        return lambda z, a, b: (z * a, b + constant, z - constant)[kind]
    left = random_program(rng, depth - 1)
    if rng.random() < 0.45:
        unary, shift = UNARY[rng.integers(len(UNARY))], complex(*rng.uniform(0.2, 0.6, 2))
        return lambda *inputs: unary(left(*inputs)) + shift
    right, binary = random_program(rng, rng.integers(depth)), BINARY[rng.integers(len(BINARY))]
    return lambda *inputs: binary(left(*inputs), right(*inputs))


@pytest.mark.parametrize("seed", range(60))
def test_a_random_complex_program_has_numpys_values_and_their_differences(seed):
    program = random_program(np.random.default_rng(seed), 4)

    def function(x, a, b):
        return program(x + 0.4j * x * x, a, b) + 0 * x

    x, values, step = np.linspace(0.3, 1.1, 11), np.array([0.8, 0.6]), 1e-6
    *slopes, curve = traced(function, x, values)
    size = abs(curve).max()
    np.testing.assert_allclose(curve, function(x, *values), rtol=1e-11, atol=1e-13 * size)
    for slope, move in zip(slopes, step * np.eye(2), strict=True):
        expected = (function(x, *(values + move)) - function(x, *(values - move))) / (2 * step)
        np.testing.assert_allclose(slope, expected, rtol=1e-5, atol=1e-8 * size)
