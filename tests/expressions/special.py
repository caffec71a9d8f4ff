"""The special functions and their derivatives beside mpmath's. Run this file to measure them on many points."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import mpmath as mp
import numpy as np

from expressions.kernels import even, near, positive, signed
from leastwise import _core
from leastwise._protocol import Part


def constant(value):
    return lambda rng, count: np.full(count, float(value))


def wofz(x, y):
    z = mp.mpc(x, y)
    return mp.exp(-z * z) * mp.erfc(-1j * z)


def wofz_slope(x, y):
    return 2j / mp.sqrt(mp.pi) - 2 * mp.mpc(x, y) * wofz(x, y)


def voigt(x, sigma, gamma):
    return wofz(x / sigma / mp.sqrt(2), gamma / sigma / mp.sqrt(2)).real / sigma / mp.sqrt(2 * mp.pi)


def lambertw(x, y, branch):
    return mp.lambertw(mp.mpc(x, y), int(mp.nint(branch)))


def lambertw_slope(x, y, branch):
    w = lambertw(x, y, branch)
    return mp.exp(-w) / (1 + w)


def envelope(x):
    return 1 / mp.sqrt(1 + abs(x))


def scaled_bessel(order):
    return lambda x: mp.besseli(order, x) * mp.exp(-abs(x))


class Case(NamedTuple):
    """Errors are relative to the exact result, or to a floor if that is larger, as it is around a zero."""

    operation: str
    exact: Callable
    regions: list
    allowed: float
    allowed_in_slopes: float
    floor: Callable = lambda *_: 0
    slope_floor: Callable = lambda *_: 0
    varied: int | None = None


UPPER_HALF = [
    (even(-9, 9), even(0, 9)),
    (even(-12, 12), positive(-30, 0)),
    (signed(-8, 6), positive(-8, 6)),
    (even(-26, 26), constant(0)),
]
LOWER_HALF = [(even(-9, 9), even(-4, 0)), (even(-12, 12), lambda rng, count: -positive(-12, 0)(rng, count))]
VOIGT = [
    (even(-20, 20), even(0.5, 2), even(0, 3)),
    (signed(-3, 4), positive(-6, 2), positive(-6, 2)),
    (even(-12, 12), constant(1), positive(-20, -3)),
]
BESSEL = [(even(-6, 6),), (even(-60, 60),), (signed(-8, 8),)]
MODIFIED = [(even(-9, 9),), (even(-700, 700),), (signed(-8, 1),)]
GAMMA = [(even(0, 12),), (even(10, 171),), (positive(-20, 0),), (even(-30, 0),), (near(1, signed(-12, -1)),)]
BRANCHES = [
    (even(-0.36, 5), constant(0), constant(0)),
    (positive(-20, 300), constant(0), constant(0)),
    (near(-np.exp(-1), positive(-12, -1)), constant(0), constant(0)),
    (lambda rng, count: -positive(-100, -0.44)(rng, count), constant(0), constant(-1)),
    (even(-3, 3), even(-3, 3), lambda rng, count: rng.integers(-2, 3, count).astype(float)),
]


def voigt_slope_floor(x, sigma, gamma):
    return voigt(x, sigma, gamma) / (abs(x) + sigma + gamma)


def of_wofz(part, regions, allowed, floor):
    return Case(
        f"wofz_{part}",
        lambda *z: getattr(wofz(*z), part),
        regions,
        allowed,
        1e-13,
        floor,
        lambda *z: abs(wofz_slope(*z)),
    )


def of_lambertw(part):
    def exact(*point):
        return getattr(lambertw(*point), part)

    floors = (lambda *z: abs(lambertw(*z))), (lambda *z: abs(lambertw_slope(*z)))
    # The slope divides by 1 + W, which is as small as 1e-6 at the points beside the branch point.
    return Case(f"lambertw_{part}", exact, BRANCHES, 2e-14, 1e-10, *floors, varied=1)


CASES = {
    "wofz, real part": of_wofz("real", UPPER_HALF, 4e-15, lambda *_: 0),
    "wofz, imaginary part": of_wofz("imag", UPPER_HALF, 4e-15, lambda *z: abs(wofz(*z))),
    "wofz below the axis": of_wofz("real", LOWER_HALF, 2e-14, lambda *z: abs(wofz(*z))),
    "voigt_profile": Case("voigt_profile", voigt, VOIGT, 5e-14, 1e-10, slope_floor=voigt_slope_floor),
    "erfcx": Case("erfcx", lambda x: mp.exp(x * x) * mp.erfc(x), [(even(-26, 30),), (positive(-8, 8),)], 1e-15, 1e-13),
    "gamma": Case("gamma", mp.gamma, GAMMA, 2e-15, 1e-14, slope_floor=lambda x: abs(mp.gamma(x))),
    "gammaln": Case(
        "gammaln",
        lambda x: mp.log(abs(mp.gamma(x))),
        [*GAMMA, (positive(1, 12),), (near(2, signed(-12, -1)),)],
        2e-15,
        1e-14,
        lambda x: 4 * (x < 0),
        lambda x: 1,
    ),
    "j0": Case("j0", mp.j0, BESSEL, 2e-15, 2e-15, envelope, envelope),
    "j1": Case("j1", mp.j1, BESSEL, 2e-15, 2e-15, lambda x: min(abs(x) / 2, envelope(x)), envelope),
    "i0": Case("i0", lambda x: mp.besseli(0, x), MODIFIED, 2e-15, 2e-15),
    "i1": Case("i1", lambda x: mp.besseli(1, x), MODIFIED, 2e-15, 2e-15),
    "i0e": Case("i0e", scaled_bessel(0), MODIFIED, 2e-15, 2e-15, slope_floor=scaled_bessel(0)),
    "i1e": Case("i1e", scaled_bessel(1), MODIFIED, 2e-15, 2e-15, slope_floor=scaled_bessel(0)),
    "lambertw, real part": of_lambertw("real"),
    "lambertw, imaginary part": of_lambertw("imag"),
    "xlogy": Case("xlogy", lambda x, y: x * mp.log(y), [(even(-5, 5), positive(-20, 20))], 1e-15, 1e-15),
}


def core_table(operation, point):
    """The derivative by each operand, and then the value."""
    size = len(point)
    nodes = [*(("parameter", k) for k in range(size)), (operation, *range(size))]
    part = Part(_core.Expression(nodes, size, 0))
    return _core.evaluate([part], 1, np.array(point, float), range(size), None, None)[:, 0]


def exact_slope(function, point, place):
    step = mp.mpf(10) ** -35 * (abs(point[place]) or 1)
    above, below = ([each + side * step * (k == place) for k, each in enumerate(point)] for side in (1, -1))
    return (function(*above) - function(*below)) / (2 * step)


@cache
def sample(name, count):
    """Points, each with the exact slopes and value, and the sizes against which their errors count."""
    case, rng = CASES[name], np.random.default_rng(0)
    points = np.hstack([[draw(rng, count) for draw in region] for region in case.regions]).T
    found = []
    with mp.workdps(110):
        for point in points:
            exact = list(map(mp.mpf, point))
            slopes = [exact_slope(case.exact, exact, place) for place in range(case.varied or len(point))]
            floors = [case.slope_floor(*exact)] * len(slopes) + [case.floor(*exact)]
            results = [*slopes, case.exact(*exact)]
            found.append((point, results, [max(abs(a), b) for a, b in zip(results, floors, strict=True)]))
    return found


def largest_errors(name, count):
    """In the value, and in any derivative."""
    errors = []
    for point, results, sizes in sample(name, count):
        table = core_table(CASES[name].operation, point)
        found = [*table[: len(results) - 1], table[-1]]
        errors.append([float(abs(a - b) / size) for a, b, size in zip(results, found, sizes, strict=True)])
    errors = np.array(errors)
    return errors[:, -1].max(), errors[:, :-1].max()


if __name__ == "__main__":
    for name in CASES:
        errors = []
        for level in _core.vector_levels():
            _core.set_vector_level(level)
            errors.append(largest_errors(name, 30))
        print(f"{name:26}", *(f"{error:9.1e}" for error in np.max(errors, axis=0)))
