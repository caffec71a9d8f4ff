"""The core's functions beside mpmath's. Run this file to measure their largest errors on many points."""

from functools import cache

import mpmath as mp
import numpy as np

import leastwise as lw
from leastwise import _core


def even(low, high):
    return lambda rng, count: rng.uniform(low, high, count)


def positive(low, high):
    """Even in the logarithm, between these powers of ten."""
    return lambda rng, count: 10 ** rng.uniform(low, high, count)


def signed(low, high):
    return lambda rng, count: positive(low, high)(rng, count) * rng.choice([-1, 1], count)


def near(centre, offsets):
    return lambda rng, count: centre + offsets(rng, count)


def quarter_turns(rng, count):
    return np.pi / 2 * rng.integers(1, 10**6, count)


ANGLES = [even(-7, 7), signed(-20, 6), signed(6, 300), quarter_turns]
SIZES = [even(0.5, 2), positive(-320, 308), near(1, signed(-15, -1))]
FRACTIONS = [even(-1, 1), signed(-20, 0), near(-1, positive(-15, -1))]
HYPERBOLIC = [even(-2, 2), signed(-20, 0), even(-710, 710), even(-20, 20)]
#: A formula in a, or in a and b; its exact value; where to try it; and the error allowed, in ulp.
KERNELS = {
    "sqrt(a)": (mp.sqrt, SIZES, 0.5),
    "cbrt(a)": (mp.cbrt, SIZES, 1),
    "exp(a)": (mp.exp, [even(-1, 1), even(-745, 709.7), signed(-20, 0)], 2),
    "expm1(a)": (mp.expm1, [even(-1, 1), even(-40, 709.7), signed(-300, 0)], 3),
    "log(a)": (mp.log, SIZES, 2),
    "log2(a)": (lambda a: mp.log(a, 2), SIZES, 3),
    "log10(a)": (mp.log10, SIZES, 3),
    "log1p(a)": (mp.log1p, [*FRACTIONS, positive(0, 308)], 3),
    "sin(a)": (mp.sin, ANGLES, 3),
    "cos(a)": (mp.cos, ANGLES, 3),
    "tan(a)": (mp.tan, ANGLES, 4),
    "arcsin(a)": (mp.asin, FRACTIONS, 4),
    "arccos(a)": (mp.acos, [*FRACTIONS, near(1, lambda rng, count: -positive(-15, -1)(rng, count))], 4),
    "arctan(a)": (mp.atan, [even(-3, 3), signed(-300, 300)], 3),
    "sinh(a)": (mp.sinh, HYPERBOLIC, 4),
    "cosh(a)": (mp.cosh, HYPERBOLIC, 4),
    "tanh(a)": (mp.tanh, HYPERBOLIC, 4),
    "arcsinh(a)": (mp.asinh, [even(-3, 3), signed(-20, 308)], 4),
    "arccosh(a)": (mp.acosh, [even(1, 3), near(1, positive(-15, 308))], 4),
    "arctanh(a)": (mp.atanh, FRACTIONS, 4),
    "erf(a)": (mp.erf, [even(-6, 6), signed(-300, 0)], 3),
    "erfc(a)": (mp.erfc, [even(-3, 3), even(0, 27)], 6),
    "a^b": (
        mp.power,
        [(even(0, 10), even(-10, 10)), (positive(-30, 30), even(-10, 10)), (even(0.9, 1.1), signed(0, 3.8))],
        3,
    ),
    "a^3": (lambda a: a**3, [even(-9, 9)], 2),
    "a^-16": (lambda a: a**-16, [even(-9, 9)], 16),
    "hypot(a, b)": (mp.hypot, [(even(-3, 3), even(-3, 3)), (signed(-300, 300), signed(-300, 300))], 1),
    "arctan2(a, b)": (mp.atan2, [(even(-3, 3), even(-3, 3)), (signed(-300, 300), signed(-300, 300))], 3),
}


def core_values(formula, *arguments):
    return lw.Model(formula, variables=["a", "b"][: len(arguments)])(arguments)


@cache
def sample(formula, count):
    """The arguments, the nearest doubles to the exact values, and what is left of those in ulp."""
    exact, regions, _ = KERNELS[formula]
    rng = np.random.default_rng(0)
    arguments = np.hstack([[draw(rng, count) for draw in np.atleast_1d(region)] for region in regions])
    with mp.workdps(30):
        values = [exact(*map(mp.mpf, point)) for point in arguments.T]
        nearest = np.array(values, float)
        rests = [
            (value - near) / step for value, near, step in zip(values, nearest, np.spacing(abs(nearest)), strict=True)
        ]
    return arguments, nearest, np.array(rests, float)


def largest_error(formula, count):
    arguments, nearest, rests = sample(formula, count)
    return abs((core_values(formula, *arguments) - nearest) / np.spacing(abs(nearest)) - rests).max()


if __name__ == "__main__":
    print(f"{'':14}", *(f"{level:>9}" for level in _core.vector_levels()))
    for formula in KERNELS:
        errors = []
        for level in _core.vector_levels():
            _core.set_vector_level(level)
            errors.append(largest_error(formula, 5000))
        print(f"{formula:14}", *(f"{error:9.2f}" for error in errors))
