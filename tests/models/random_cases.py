"""Simulated data for the built-in models, from formulas that are written here and not taken from the package.

Each case is drawn on 0 < u < 1, with a signal of size 1 and noise of 0.02. Then x and y each get a unit from 1e-6 to
1e6, the points are shuffled, and a twentieth of them go missing in half of the cases.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit, ndtr, voigt_profile

import leastwise as lw
from leastwise import models

NOISE = 0.02
FWHM = np.sqrt(8 * np.log(2))


class Draw:
    """Random numbers with a row for each fit, and the units of those fits."""

    def __init__(self, seed, fits, points=120, origin=1000.0):
        self.rng, self.fits = np.random.default_rng(seed), fits
        self.x_unit, self.y_unit = self.log(1e-6, 1e6), self.log(1e-6, 1e6)
        self.origin = self.between(-origin, origin) * self.rng.integers(2, size=(fits, 1))
        self.u = np.linspace(0, 1, points) + self.rng.uniform(-0.5, 0.5, (fits, points)) / points * self.coin()
        self.x = self.place(self.u)

    def between(self, low, high):
        return self.rng.uniform(low, high, (self.fits, 1))

    def log(self, low, high):
        return np.exp(self.between(np.log(low), np.log(high)))

    def coin(self):
        return self.rng.integers(2, size=(self.fits, 1))

    def sign(self):
        return 2 * self.coin() - 1

    def place(self, u):
        return (self.origin + u) * self.x_unit


class Case(NamedTuple):
    model: lw.Model
    x: object
    curve: np.ndarray
    truth: list
    sigma: np.ndarray


def peak(draw, kind, center, fwhm, height):
    """The curve and the true parameters of one peak."""
    center, fwhm, height = draw.place(center), fwhm * draw.x_unit, height * draw.y_unit
    offset, share = draw.x - center, draw.between(0.2, 0.8)
    if kind == "gaussian":
        return height * np.exp(-((offset * FWHM / fwhm) ** 2) / 2), [height, center, fwhm / FWHM]
    if kind == "lorentzian":
        return height / (1 + (2 * offset / fwhm) ** 2), [height, center, fwhm / 2]
    if kind == "voigt":
        widths = fwhm * np.sqrt(1 - share) / FWHM, fwhm * share / 2
        return height * voigt_profile(offset, *widths) / voigt_profile(0, *widths), [height, center, *widths]
    if kind in ("moffat", "pearson7"):
        power = draw.log(0.8, 2)
        gamma = fwhm / 2 / np.sqrt(2 ** (1 / power) - 1)
        return height / (1 + (offset / gamma) ** 2) ** power, [
            height,
            center,
            gamma if kind == "moffat" else fwhm,
            power,
        ]
    if kind == "skewed_gaussian":
        sigma, skew = fwhm / 2, draw.log(2, 5) * draw.sign()
        return height * np.sqrt(2 * np.pi) * stats.skewnorm.pdf(offset / sigma, skew), [height, center, sigma, skew]
    if kind == "modified_gaussian":
        sigma, tail = fwhm / 4, draw.log(1, 3)
        curve = 2 * height * np.sqrt(2 * np.pi) * stats.exponnorm.pdf(offset / sigma, tail)
        return curve, [2 * height, center, sigma, 1 / (tail * sigma)]
    if kind == "fano":
        u, q = 2 * offset / fwhm, draw.log(0.2, 5) * draw.sign()
        return abs(height) * (q + u) ** 2 / (1 + u**2) / (1 + q**2), [abs(height), center, fwhm / 2, q]

    def mixture(at):
        return share * voigt_profile(at, 0, fwhm / 2) + (1 - share) * voigt_profile(at, fwhm / FWHM, 0)

    return height * mixture(offset) / mixture(0), [height, center, fwhm, share]


def on_baseline(draw, case, degree):
    """The case as it is for the degree None, on a constant for 0, and on a line for 1."""
    if degree is None:
        return case
    level, slope = draw.between(-20, 20) * draw.y_unit, degree * draw.between(-1, 1) * draw.y_unit / draw.x_unit
    return case._replace(
        model=case.model + (models.polynomial(1) if degree else models.constant()),
        curve=case.curve + level + slope * draw.u * draw.x_unit if degree else case.curve + level,
        truth=case.truth + [level - slope * draw.place(0), slope][: degree + 1],
    )


def one_peak(seed, fits, kind, degree=None):
    draw = Draw(seed, fits)
    curve, truth = peak(draw, kind, draw.between(0.1, 0.9), draw.log(0.03, 0.35), draw.sign())
    return draw, on_baseline(draw, Case(getattr(models, kind)(), draw.x, curve, truth, NOISE * draw.y_unit), degree)


def several_peaks(seed, fits, kinds, degree=None, mixed=False):
    """Neighbours may be as near as one full width, and heights differ by up to four."""
    draw, count = Draw(seed, fits, 100 * len(kinds)), len(kinds)
    sign, cell = draw.sign(), 0.8 / count
    cells = np.tile(np.arange(count), (fits, 1))
    if len(set(kinds)) > 1:
        cells = draw.rng.permuted(cells, axis=1)
    peaks = [
        peak(
            draw,
            kind,
            0.1 + cell * (cells[:, k : k + 1] + draw.between(0.2, 0.8)),
            cell * draw.log(0.1, 0.4),
            draw.log(0.5, 2) * (draw.sign() if mixed else sign),
        )
        for k, kind in enumerate(kinds)
    ]
    model, truth = sum(getattr(models, kind)() for kind in kinds), [value for _, own in peaks for value in own]
    return draw, on_baseline(draw, Case(model, draw.x, sum(c for c, _ in peaks), truth, NOISE * draw.y_unit), degree)


def blend(seed, fits, kind, count):
    """Lines of one width, 0.8 to 1.3 widths apart, so that the weaker are often mere shoulders. They are on a line."""
    draw = Draw(seed, fits, 150 * count)
    sign, center, fwhm = draw.sign(), draw.between(0.2, 0.5), draw.log(0.03, 0.1)
    curve, truth = 0, []
    for _ in range(count):
        shape, values = peak(draw, kind, center, fwhm, sign * draw.log(1, 3))
        curve, truth, center = curve + shape, truth + values, center + fwhm * draw.between(0.8, 1.3)
    model = sum(getattr(models, kind)() for _ in range(count))
    return draw, on_baseline(draw, Case(model, draw.x, curve, truth, NOISE * draw.y_unit), 1)


def spot(seed, fits, shape, degree=None):
    draw = Draw(seed, fits, 2)
    u, v = (each.ravel() for each in np.meshgrid(np.linspace(0, 1, 21), np.linspace(0, 1, 17)))
    other = draw.log(1e-6, 1e6) if shape == "aligned" else draw.x_unit
    height, across, up, wide = draw.sign(), draw.between(0.15, 0.85), draw.between(0.15, 0.85), draw.log(0.06, 0.14)
    tall = wide * (1 if shape == "circular" else draw.between(1.3, 1.8) ** draw.sign())
    angle = draw.between(-0.65, 0.65) * (shape == "rotated")
    turned = ((u - across) + 1j * (v - up)) * np.exp(-1j * angle)
    curve = height * draw.y_unit * np.exp(-((turned.real / wide) ** 2 + (turned.imag / tall) ** 2) / 2)
    truth = [height * draw.y_unit, draw.place(across), up * other, wide * draw.x_unit, tall * other, angle]
    model = models.gaussian_2d(shape)
    case = Case(model, (draw.place(u), v * other), curve, truth[: len(model.names)], NOISE * draw.y_unit)
    return draw, on_baseline(draw, case, degree)


def exponential(seed, fits, terms=1, degree=None):
    """One term may grow. Several decay, at rates that are five to eight times apart."""
    draw = Draw(seed, fits, 120 * terms, origin=2.0 if terms == 1 else 0.0)
    rate = draw.log(1.5, 25) * draw.sign() if terms == 1 else draw.log(2, 3)
    curve, truth, sign = 0, [], draw.sign()
    for _ in range(terms):
        size = sign * draw.log(1, 2) * draw.y_unit * np.exp(np.minimum(rate, 0))
        curve = curve + size * np.exp(-rate * draw.u)
        truth += [size * np.exp(rate * draw.origin), rate / draw.x_unit]
        rate = rate * draw.between(5, 8)
    sigma = NOISE / terms**2 * draw.y_unit
    return draw, on_baseline(draw, Case(models.exponential(terms), draw.x, curve, truth, sigma), degree)


def power_law(seed, fits, degree=None):
    """x spans up to three decades, evenly or by ratios. Without a baseline the errors are relative."""
    draw = Draw(seed, fits)
    ratio, exponent, u = draw.log(10, 1000), draw.between(0.3, 3) * draw.sign(), np.clip(draw.u, 0, 1)
    x = np.where(draw.coin() | (exponent < 0), ratio**u, 1 + (ratio - 1) * u) * draw.x_unit
    amplitude = draw.sign() * draw.y_unit / (x**exponent).max(axis=1, keepdims=True)
    curve = amplitude * x**exponent
    sigma = NOISE * (abs(curve) if degree is None else draw.y_unit)
    return draw, on_baseline(draw, Case(models.power_law(), x, curve, [amplitude, exponent], sigma), degree)


def arrhenius(seed, fits):
    draw = Draw(seed, fits, 30)
    coldest = draw.log(4, 2000)
    temperature, energy = coldest * (1 + draw.between(0.1, 1) * draw.u), 8.314462618 * coldest * draw.between(5, 60)
    curve = draw.y_unit * np.exp(-energy / (8.314462618 * temperature))
    sigma = NOISE * np.where(draw.coin(), curve, curve.max(axis=1, keepdims=True))
    return draw, Case(models.arrhenius(), temperature, curve, [draw.y_unit, energy], sigma)


def logistic(seed, fits, degree=None):
    draw = Draw(seed, fits)
    height, center = draw.sign() * draw.y_unit, draw.between(0.2, 0.8)
    rate = draw.log(10, 100) * (draw.sign() if degree is None else 1)
    curve, truth = height * expit(rate * (draw.u - center)), [height, draw.place(center), rate / draw.x_unit]
    return draw, on_baseline(draw, Case(models.logistic(), draw.x, curve, truth, NOISE * draw.y_unit), degree)


def damped_sinusoid(seed, fits, degree=None):
    """From a cycle and a half to three points in a cycle, and from slight growth to a fall within a cycle."""
    draw = Draw(seed, fits, origin=0.2)
    cycles, phase = draw.log(1.5, 40), draw.between(-np.pi, np.pi)
    rate = draw.between(-0.2, 1) * np.minimum(cycles, 8)
    t = draw.origin + draw.u
    curve = draw.y_unit * np.exp(-rate * draw.u) * np.sin(2 * np.pi * cycles * t + phase)
    truth = [draw.y_unit * np.exp(rate * draw.origin), rate / draw.x_unit, cycles / draw.x_unit, phase]
    return draw, on_baseline(draw, Case(models.damped_sinusoid(), draw.x, curve, truth, NOISE * draw.y_unit), degree)


def sinusoid(seed, fits, degree=None):
    draw = Draw(seed, fits, origin=0.2)
    cycles, phase = draw.log(1, 40), draw.between(-np.pi, np.pi)
    curve = draw.y_unit * np.sin(2 * np.pi * cycles * (draw.origin + draw.u) + phase)
    case = Case(models.sinusoid(), draw.x, curve, [draw.y_unit, cycles / draw.x_unit, phase], NOISE * draw.y_unit)
    return draw, on_baseline(draw, case, degree)


EDGES = {
    "erf": ndtr,
    "logistic": expit,
    "arctan": stats.cauchy.cdf,
    "linear": stats.uniform(-0.5, 1).cdf,
}


def step(seed, fits, form, degree=None):
    draw = Draw(seed, fits)
    height, center = draw.sign() * draw.y_unit, draw.between(0.25, 0.75)
    sigma = draw.log(0.015, 0.1) * (draw.sign() if degree is None else 1)
    curve, truth = height * EDGES[form]((draw.u - center) / sigma), [height, draw.place(center), sigma * draw.x_unit]
    return draw, on_baseline(draw, Case(models.step(form), draw.x, curve, truth, NOISE * draw.y_unit), degree)


def rectangle(seed, fits, degree=None):
    draw = Draw(seed, fits, 200)
    height, width = draw.sign() * draw.y_unit, draw.between(0.15, 0.8)
    first = 0.1 + (0.8 - width) * draw.between(0, 1)
    rise, fall = draw.log(0.008, 0.03), draw.log(0.008, 0.03)
    curve = height * (ndtr((draw.u - first) / rise) - ndtr((draw.u - first - width) / fall))
    truth = [height, draw.place(first), rise * draw.x_unit, draw.place(first + width), fall * draw.x_unit]
    return draw, on_baseline(draw, Case(models.rectangle(), draw.x, curve, truth, NOISE * draw.y_unit), degree)


def lognormal(seed, fits, degree=None):
    draw = Draw(seed, fits, origin=0.0)
    height, mode, sigma = draw.sign() * draw.y_unit, draw.log(0.05, 0.6), draw.log(0.15, 0.8)
    density = stats.lognorm(sigma, scale=mode * np.exp(sigma**2)).pdf
    curve, truth = height * density(draw.u) / density(mode), [height, draw.place(mode), sigma]
    return draw, on_baseline(draw, Case(models.lognormal(), draw.x, curve, truth, NOISE * draw.y_unit), degree)


def hill(seed, fits):
    """Five decades of doses, and a control with none."""
    draw = Draw(seed, fits, 24)
    dose, center = np.r_[0, np.geomspace(1e-5, 1, 23)] * draw.x_unit, draw.log(2e-4, 5e-2) * draw.x_unit
    bottom, exponent = draw.between(-5, 5) * draw.y_unit, draw.log(0.7, 3) * draw.sign()
    with np.errstate(divide="ignore"):
        curve = bottom + draw.y_unit / (1 + (center / dose) ** exponent)
    return draw, Case(models.hill(), dose, curve, [bottom + draw.y_unit, bottom, center, exponent], NOISE * draw.y_unit)


def michaelis_menten(seed, fits, degree=None):
    draw = Draw(seed, fits, 30, origin=0.0)
    x, km = abs(draw.x), draw.log(0.03, 1) * draw.x_unit
    case = Case(models.michaelis_menten(), x, draw.y_unit * x / (km + x), [draw.y_unit, km], NOISE * draw.y_unit)
    return draw, on_baseline(draw, case, degree)


def stretched_exponential(seed, fits, degree=None):
    draw = Draw(seed, fits, origin=0.0)
    amplitude, rate, exponent = draw.sign() * draw.y_unit, draw.log(4, 20) / draw.x_unit, draw.log(0.5, 2)
    curve = amplitude * np.exp(-((rate * abs(draw.x)) ** exponent))
    case = Case(models.stretched_exponential(), abs(draw.x), curve, [amplitude, rate, exponent], NOISE * draw.y_unit)
    return draw, on_baseline(draw, case, degree)


def peak_on_series(seed, fits, kind):
    """A Gaussian, given by its area, on a baseline that is a parabola or a line."""
    draw = Draw(seed, fits, origin=0.0)
    height, center, sigma = draw.sign() * draw.y_unit, draw.between(0.2, 0.8), draw.log(0.01, 0.04)
    knots = np.linspace(0, 1, 5)
    c0, c1, c2 = (draw.between(-1, 1) * draw.y_unit for _ in range(3))
    c2 = c2 * (kind != "line")

    def baseline(u):
        return c0 + c1 * (2 * u - 1) + c2 * (2 * (2 * u - 1) ** 2 - 1)

    model, values = {
        "line": (models.line(), [2 * c1, c0 - c1]),
        "chebyshev": (models.chebyshev(2, (0, 1)), [c0, c1, c2]),
        "spline": (models.spline(knots), [baseline(knot) for knot in knots]),
    }[kind]
    area = height * sigma * np.sqrt(2 * np.pi)
    curve = area * stats.norm.pdf(draw.u, center, sigma) + baseline(draw.u)
    truth = [area, center, sigma, *values]
    return draw, Case(models.gaussian(area=True) + model, draw.u, curve, truth, NOISE * draw.y_unit)


def peak_on_decay(seed, fits):
    draw = Draw(seed, fits, 200, origin=0.0)
    curve, truth = peak(draw, "gaussian", draw.between(0.2, 0.8), draw.log(0.03, 0.15), draw.sign() * draw.log(0.5, 5))
    size, rate = draw.log(1, 10) * draw.y_unit, draw.log(1.5, 10)
    model, curve = models.gaussian() + models.exponential(), curve + size * np.exp(-rate * draw.u)
    return draw, Case(model, draw.x, curve, [*truth, size, rate / draw.x_unit], NOISE * draw.y_unit)


def absorption(seed, fits):
    """A line in a sloping continuum, which it multiplies."""
    draw = Draw(seed, fits)
    curve, (depth, *rest) = peak(draw, "lorentzian", draw.between(0.2, 0.8), draw.log(0.03, 0.2), -draw.log(0.3, 0.9))
    slope = draw.between(-0.5, 0.5) * draw.y_unit / draw.x_unit
    curve = (draw.y_unit + slope * draw.u * draw.x_unit) * (1 + curve / draw.y_unit)
    truth = [draw.y_unit - slope * draw.place(0), slope, depth / draw.y_unit, *rest]
    return draw, Case(models.polynomial(1) * (1 + models.lorentzian()), draw.x, curve, truth, NOISE * draw.y_unit)


def cut_off_power_law(seed, fits):
    draw = Draw(seed, fits, origin=0.0)
    u, exponent, rate = abs(draw.u) + 0.01, draw.between(0.5, 3), draw.log(4, 15)
    amplitude = draw.y_unit / (u**exponent * np.exp(-rate * u)).max(axis=1, keepdims=True)
    curve = amplitude * u**exponent * np.exp(-rate * u)
    truth = [amplitude / draw.x_unit**exponent, exponent, rate / draw.x_unit]
    return draw, Case(models.power_law() * models.exponential(), draw.place(u), curve, truth, NOISE * draw.y_unit)


KINDS = ("gaussian", "lorentzian", "voigt", "pseudo_voigt")
SHAPED = ("moffat", "pearson7", "skewed_gaussian", "modified_gaussian", "fano")
BASELINES = {"": None, " + constant": 0, " + line": 1}
#: By name: a function of the seed and the number of fits, and its other arguments.
CASES = {
    **{kind + name: (one_peak, kind, degree) for kind in KINDS for name, degree in BASELINES.items()},
    **{
        f"{shape} gaussian_2d{name}": (spot, shape, BASELINES[name])
        for shape in ("aligned", "circular", "rotated")
        for name in ("", " + constant")
    },
    **{
        f"exponential({terms}){name}": (exponential, terms, BASELINES[name])
        for terms in (1, 2, 3)
        for name in ("", " + constant")
    },
    **{
        maker.__name__ + name: (maker, BASELINES[name])
        for maker in (power_law, logistic, damped_sinusoid)
        for name in ("", " + constant")
    },
    "arrhenius": (arrhenius,),
    "logistic + line": (logistic, 1),
    "damped_sinusoid + line": (damped_sinusoid, 1),
    "2 gaussians": (several_peaks, ["gaussian"] * 2),
    "3 gaussians + line": (several_peaks, ["gaussian"] * 3, 1),
    "3 gaussians of either sign + constant": (several_peaks, ["gaussian"] * 3, 0, True),
    "5 lorentzians + constant": (several_peaks, ["lorentzian"] * 5, 0),
    "2 voigts + line": (several_peaks, ["voigt"] * 2, 1),
    "gaussian + lorentzian + constant": (several_peaks, ["gaussian", "lorentzian"], 0),
    "blend of 2 gaussians + line": (blend, "gaussian", 2),
    "blend of 3 lorentzians + line": (blend, "lorentzian", 3),
    "gaussian + exponential": (peak_on_decay,),
    "line * (1 + lorentzian)": (absorption,),
    "power_law * exponential": (cut_off_power_law,),
    **{kind + name: (one_peak, kind, BASELINES[name]) for kind in SHAPED for name in ("", " + constant")},
    **{
        maker.__name__ + name: (maker, BASELINES[name])
        for maker in (sinusoid, rectangle, lognormal, michaelis_menten, stretched_exponential)
        for name in ("", " + constant")
    },
    "step": (step, "erf"),
    **{f"{form} step + constant": (step, form, 0) for form in ("erf", "logistic", "arctan")},
    "hill": (hill,),
    **{f"gaussian by area + {kind}": (peak_on_series, kind) for kind in ("line", "chebyshev", "spline")},
    **{f"2 {kind}s + constant": (several_peaks, [kind] * 2, 0) for kind in SHAPED[1:4]},
}


def recovered(name, seed, fits):
    """Whether each fit, given no start, found the same minimum as from the true values, and beat the true curve."""
    maker, *arguments = CASES[name]
    draw, case = maker(seed, fits, *arguments)
    sigma = np.broadcast_to(case.sigma, case.curve.shape)
    y = case.curve + sigma * draw.rng.standard_normal(sigma.shape)
    y[(draw.rng.random(y.shape) < 0.05) & (draw.coin() == 1)] = np.nan
    order = draw.rng.permutation(y.shape[1])
    x = tuple(each[:, order] for each in case.x) if isinstance(case.x, tuple) else case.x[:, order]
    options = {"sigma": sigma[:, order], "absolute": True, "missing": "drop"}
    truth = np.hstack(case.truth)
    found = lw.fit_many(case.model, x, y[:, order], **options)
    best = lw.fit_many(case.model, x, y[:, order], start=truth, **options)
    errors = found.values - best.values
    if "phase" in found.names:
        phase = found.names.index("phase")
        errors[:, phase] = np.angle(np.exp(1j * errors[:, phase]))
    least = np.minimum(best.chi2, np.nansum(((y - case.curve) / sigma) ** 2, axis=1))
    return found.converged & (abs(errors) <= 0.1 * best.stderr).all(axis=1) & (found.chi2 < least + 0.01)


if __name__ == "__main__":
    for title in CASES:
        print(f"{title:40} {recovered(title, 2024, 1000).mean():7.2%}", flush=True)
