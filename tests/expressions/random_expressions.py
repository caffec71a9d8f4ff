"""Random expressions in x, a, b and c, each as a formula, a numpy function and an mpmath function."""

import operator
from types import SimpleNamespace

import mpmath as mp
import numpy as np
import scipy.special

NAMES = ("x", "a", "b", "c")
TOTAL = ["sin", "cos", "tanh", "arctan", "arcsinh", "erf", "erfc", "abs", "sinc", "expit"]
OF_LARGE = ["sqrt", "cbrt", "log", "log1p", "log2", "log10", "arccosh"]
OF_SMALL = ["exp", "expm1", "exp2", "tan", "sinh", "cosh", "arcsin", "arccos", "arctanh"]
OF_TWO = ["minimum", "maximum", "hypot", "logaddexp"]
ALL = [*TOTAL, *OF_LARGE, *OF_SMALL, *OF_TWO, "arctan2", "where", "clip"]
NOT_IN_MPMATH = {
    "abs": abs,
    "minimum": min,
    "maximum": max,
    "sinc": mp.sincpi,
    "expit": mp.sigmoid,
    "log2": lambda u: mp.log(u, 2),
    "exp2": lambda u: 2**u,
    "logaddexp": lambda u, v: mp.log(mp.exp(u) + mp.exp(v)),
    "where": lambda condition, u, v: u if condition else v,
    "clip": lambda u, low, high: min(max(u, low), high),
}
EXACT = SimpleNamespace(**{name: NOT_IN_MPMATH.get(name) or getattr(mp, name.replace("arc", "a")) for name in ALL})
NUMPY = SimpleNamespace(**{name: getattr(np, name, None) or getattr(scipy.special, name) for name in ALL})


def _of(name, text="{}", inner=lambda m, u: u):
    """A function, of an argument that is brought into its domain."""
    return f"{name}({text})", lambda m, u: getattr(m, name)(inner(m, u))


def _of_two(name):
    return name + "({}, {})", lambda m, u, v: getattr(m, name)(u, v)


def _operator(sign, function):
    return f"({{}} {sign} {{}})", lambda m, u, v: function(u, v)


#: A template for the formula, and the same as a function of a library and the operands.
STEPS = [
    *[_operator("+", operator.add), _operator("-", operator.sub), _operator("*", operator.mul)] * 5,
    *map(_of, TOTAL),
    *(_of(name, "1.5 + {}^2", lambda m, u: 1.5 + u**2) for name in OF_LARGE),
    *(_of(name, "0.9*sin({})", lambda m, u: 0.9 * m.sin(u)) for name in OF_SMALL),
    *map(_of_two, OF_TWO),
    ("(-{})", lambda m, u: -u),
    ("({}^3)", lambda m, u: u**3),
    ("((2 + cos({}))^-2)", lambda m, u: (2 + m.cos(u)) ** -2),
    ("({}/(0.5 + {}^2))", lambda m, u, v: u / (0.5 + v**2)),
    ("((1.5 + sin({}))^cos({}))", lambda m, u, v: (1.5 + m.sin(u)) ** m.cos(v)),
    ("({} % (1.1 + {}^2))", lambda m, u, v: u % (1.1 + v**2)),
    ("arctan2({}, 0.37 + {})", lambda m, u, v: m.arctan2(u, 0.37 + v)),
    ("where({} > 0.37, {}, {})", lambda m, u, v, w: m.where(u > 0.37, v, w)),
    ("clip({}, -0.43, 0.71)", lambda m, u: m.clip(u, -0.43, 0.71)),
    ("polyval([{}, 0.5, {}], {})", lambda m, u, v, w: u * w * w + 0.5 * w + v),
]


def _grow(rng, depth):
    if depth == 0:
        place = rng.choice([0, 0, 1, 2, 3])
        return NAMES[place], lambda m, leaves: leaves[place]
    template, step = STEPS[rng.integers(len(STEPS))]
    texts, functions = zip(*(_grow(rng, depth - 1) for _ in range(template.count("{}"))), strict=True)
    return template.format(*texts), lambda m, leaves: step(m, *(each(m, leaves) for each in functions))


def random_expression(seed, depth=3):
    """The formula, and its value as a function of a library and (x, a, b, c). The data determine all of a, b and c."""
    text, function = _grow(np.random.default_rng(seed), depth)

    def value(m, x, a, b, c):
        return a * x + b * m.cos(2 * x) + c + 0.25 * function(m, (x, a, b, c))

    return f"a*x + b*cos(2*x) + c + 0.25*{text}", value
