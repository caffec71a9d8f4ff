"""Complex arithmetic, written in terms of real operations. The branch cuts are numpy's, and a zero's sign picks a side.

The inverse functions follow Kahan, "Branch cuts for complex elementary functions" (1987).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from .recorder import Recorder

#: numpy multiplies out whole powers below this, so they have no cut and no trouble at zero.
_LARGEST_WHOLE_POWER = 100
#: A divisor beyond this, or below its reciprocal, is rescaled so that its square stays within the range of doubles.
_LARGEST_UNSCALED = 2.0**300
#: Within this of 1, the logarithm of a modulus would lose its leading digits.
_NEAR_ONE = 0.3


class Pair(NamedTuple):
    """Each part is a symbol, or a float if it is known. A known zero costs no operations."""

    real: Any
    imag: Any


def _is_zero(part: Any) -> bool:
    return type(part) is float and part == 0


def _sum(a: Any, b: Any) -> Any:
    if _is_zero(a) == _is_zero(b):
        return a + b
    return b if _is_zero(a) else a


def _difference(a: Any, b: Any) -> Any:
    if _is_zero(a) == _is_zero(b):
        return a - b
    return -b if _is_zero(a) else a


def _product(a: Any, b: Any) -> Any:
    return 0.0 if _is_zero(a) or _is_zero(b) else a * b


def _odd(tape: Recorder, operation: str, part: Any) -> Any:
    return part if _is_zero(part) else tape.apply(operation, part)


def _one_at_zero(tape: Recorder, operation: str, part: Any) -> Any:
    return 1.0 if _is_zero(part) else tape.apply(operation, part)


def _side(tape: Recorder, part: Any) -> Any:
    """1 or -1, by a sign that zero has too."""
    if type(part) is float:
        return math.copysign(1.0, part)
    return tape.apply("where", tape.apply("less", part + 1 / part, 0), -1, 1)


def _swapped(z: Pair) -> Pair:
    """i times its conjugate, which turns a circular function into a hyperbolic one."""
    return Pair(z.imag, z.real)


def _scaled(z: Pair, factor: Any) -> Pair:
    return Pair(_product(z.real, factor), _product(z.imag, factor))


def _multiply(tape: Recorder, z: Pair, w: Pair) -> Pair:
    real = _difference(_product(z.real, w.real), _product(z.imag, w.imag))
    return Pair(real, _sum(_product(z.real, w.imag), _product(z.imag, w.real)))


def _reciprocal(tape: Recorder, z: Pair) -> Pair:
    # The factor moves only in steps, so it costs the derivatives nothing.
    size = tape.apply("absolute", z.real) + tape.apply("absolute", z.imag)
    factor = tape.apply("where", tape.apply("less", size, 1 / _LARGEST_UNSCALED), _LARGEST_UNSCALED**2, 1)
    factor = tape.apply("where", tape.apply("less", _LARGEST_UNSCALED, size), _LARGEST_UNSCALED**-2, factor)
    real, imag = _scaled(z, factor)
    inverse = 1 / (real * real + imag * imag)
    return Pair(real * inverse * factor, -(imag * inverse * factor))


def _divide(tape: Recorder, z: Pair, w: Pair) -> Pair:
    def over(part: Any, divisor: Any) -> Any:
        return 0.0 if _is_zero(part) else tape.apply("divide", part, divisor)

    if _is_zero(w.imag):
        # A zero takes the sign of the divisor, which decides the side of a cut.
        return Pair(over(z.real, w.real), tape.apply("divide", z.imag, w.real))
    if _is_zero(w.real):
        return Pair(over(z.imag, w.imag), over(-z.real, w.imag))
    return _multiply(tape, z, _reciprocal(tape, w))


def _absolute(tape: Recorder, z: Pair) -> Any:
    if _is_zero(z.real) or _is_zero(z.imag):
        return tape.apply("absolute", _sum(*z))
    return tape.apply("hypot", *z)


def _angle(tape: Recorder, z: Pair, in_degrees: Pair | None = None) -> Any:
    angle = tape.apply("arctan2", z.imag, z.real)
    return angle * (180 / math.pi) if in_degrees and in_degrees.real else angle


def _sqrt(tape: Recorder, z: Pair) -> Pair:
    side = _side(tape, z.imag)
    if _is_zero(z.real):
        root = tape.apply("sqrt", tape.apply("absolute", z.imag) / 2)
        return Pair(root, side * root)
    is_left = tape.apply("less", z.real, 0)
    # Not `absolute`, which has no slope at zero, where the root is smooth.
    distance = tape.apply("where", is_left, -z.real, z.real)
    larger = tape.apply("sqrt", _absolute(tape, z) / 2 + distance / 2)
    smaller = z.imag if _is_zero(z.imag) else z.imag / (2 * tape.apply("where", larger, larger, 1))
    return Pair(
        tape.apply("where", is_left, side * smaller, larger), tape.apply("where", is_left, side * larger, smaller)
    )


def _exp(tape: Recorder, z: Pair) -> Pair:
    size = _one_at_zero(tape, "exp", z.real)
    return Pair(size * _one_at_zero(tape, "cos", z.imag), _product(size, _odd(tape, "sin", z.imag)))


def _expm1(tape: Recorder, z: Pair) -> Pair:
    half = _odd(tape, "sin", z.imag / 2)
    real = _product(_odd(tape, "expm1", z.real), _one_at_zero(tape, "cos", z.imag))
    return Pair(_difference(real, 2 * half * half), _exp(tape, z).imag)


def _log_near_one(tape: Recorder, z: Pair, real_less_one: Any) -> Pair:
    size = _absolute(tape, z)
    is_near = tape.apply("less", tape.apply("absolute", size - 1), _NEAR_ONE)
    excess = _sum(real_less_one * (z.real + 1), _product(z.imag, z.imag))
    near = tape.apply("log1p", tape.apply("where", is_near, excess, 0)) / 2
    return Pair(tape.apply("where", is_near, near, tape.apply("log", size)), _angle(tape, z))


def _log(tape: Recorder, z: Pair) -> Pair:
    return _log_near_one(tape, z, z.real - 1)


def _whole_power(tape: Recorder, z: Pair, exponent: int) -> Pair:
    if exponent < 0:
        return _divide(tape, Pair(1.0, 0.0), _whole_power(tape, z, -exponent))
    if exponent < 2:
        return z if exponent else Pair(1.0, 0.0)
    half = _whole_power(tape, z, exponent // 2)
    square = _multiply(tape, half, half)
    return _multiply(tape, square, z) if exponent % 2 else square


def _power(tape: Recorder, z: Pair, w: Pair) -> Pair:
    if _is_zero(w.imag) and type(w.real) is float:
        if w.real.is_integer() and abs(w.real) < _LARGEST_WHOLE_POWER:
            return _whole_power(tape, z, int(w.real))
        if w.real == 0.5:
            return _sqrt(tape, z)
    size = _absolute(tape, z)
    logarithm = Pair(tape.apply("log", size), _angle(tape, z))
    real, imag = _multiply(tape, w, logarithm)
    # A power of zero has no phase.
    return _exp(tape, Pair(real, imag if _is_zero(w.imag) else tape.apply("where", size, imag, 0)))


def _sinh(tape: Recorder, z: Pair) -> Pair:
    real = _product(_odd(tape, "sinh", z.real), _one_at_zero(tape, "cos", z.imag))
    return Pair(real, _product(_one_at_zero(tape, "cosh", z.real), _odd(tape, "sin", z.imag)))


def _cosh(tape: Recorder, z: Pair) -> Pair:
    real = _one_at_zero(tape, "cosh", z.real) * _one_at_zero(tape, "cos", z.imag)
    return Pair(real, _product(_odd(tape, "sinh", z.real), _odd(tape, "sin", z.imag)))


def _tanh(tape: Recorder, z: Pair) -> Pair:
    """(sinh a cosh a + i sin b cos b)/(sinh²a + cos²b), divided through by cosh²a, which would overflow."""
    if _is_zero(z.real) or _is_zero(z.imag):
        return Pair(_odd(tape, "tanh", z.real), _odd(tape, "tan", z.imag))
    decay = tape.apply("exp", -tape.apply("absolute", z.real))
    secant = 2 * decay / (1 + decay * decay)
    tangent = tape.apply("tanh", z.real)
    cosine = tape.apply("cos", z.imag) * secant
    divisor = tangent * tangent + cosine * cosine
    return Pair(tangent / divisor, tape.apply("sin", z.imag) * secant * cosine / divisor)


def _roots_about(tape: Recorder, z: Pair) -> tuple[Pair, Pair]:
    """Of 1 - z and of 1 + z."""
    return _sqrt(tape, Pair(1 - z.real, -z.imag)), _sqrt(tape, Pair(1 + z.real, z.imag))


def _conjugate(tape: Recorder, z: Pair) -> Pair:
    return Pair(z.real, -z.imag)


def _arcsin(tape: Recorder, z: Pair) -> Pair:
    below, above = _roots_about(tape, z)
    real = tape.apply("arctan2", z.real, _multiply(tape, below, above).real)
    return Pair(real, tape.apply("arcsinh", _multiply(tape, _conjugate(tape, below), above).imag))


def _arccos(tape: Recorder, z: Pair) -> Pair:
    below, above = _roots_about(tape, z)
    real = 2 * tape.apply("arctan2", below.real, above.real)
    return Pair(real, tape.apply("arcsinh", _multiply(tape, _conjugate(tape, above), below).imag))


def _arccosh(tape: Recorder, z: Pair) -> Pair:
    below, above = _sqrt(tape, Pair(z.real - 1, z.imag)), _sqrt(tape, Pair(z.real + 1, z.imag))
    real = tape.apply("arcsinh", _multiply(tape, _conjugate(tape, below), above).real)
    return Pair(real, 2 * tape.apply("arctan2", below.imag, above.real))


def _arctanh(tape: Recorder, z: Pair) -> Pair:
    # The real part is odd, and is accurate on the right.
    side = _side(tape, z.real)
    right, square = side * z.real, z.imag * z.imag
    real = side * tape.apply("log1p", tape.apply("divide", 4 * right, (1 - right) * (1 - right) + square)) / 4
    return Pair(real, tape.apply("arctan2", 2 * z.imag, (1 - right) * (1 + right) - square) / 2)


def _where(tape: Recorder, condition: Pair, z: Pair, w: Pair) -> Pair:
    chosen = condition.real if _is_zero(condition.imag) else _absolute(tape, condition)
    return Pair(tape.apply("where", chosen, z.real, w.real), tape.apply("where", chosen, z.imag, w.imag))


def _circular(hyperbolic: Callable[[Recorder, Pair], Pair]) -> Callable[[Recorder, Pair], Pair]:
    """From its odd hyperbolic counterpart, or the other way about."""
    return lambda tape, z: _swapped(hyperbolic(tape, _swapped(z)))


def _of_parts(name: str) -> Callable[..., Pair]:
    """A function that the core has, with an operation for each part."""
    return lambda tape, z, *more: Pair(tape.apply(f"{name}_real", *z, *more), tape.apply(f"{name}_imag", *z, *more))


#: The functions that are complex even for a real argument.
ALWAYS_COMPLEX = ("wofz", "_lambertw")
#: By numpy's names. Each takes pairs, and gives a pair or a real part. What `COMPOSED` makes of these works too.
COMPLEX: dict[str, Callable[..., Any]] = {
    "add": lambda t, z, w: Pair(_sum(z.real, w.real), _sum(z.imag, w.imag)),
    "subtract": lambda t, z, w: Pair(_difference(z.real, w.real), _difference(z.imag, w.imag)),
    "negative": lambda t, z: Pair(-z.real, -z.imag),
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "sqrt": _sqrt,
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": lambda t, z: _log_near_one(t, Pair(z.real + 1, z.imag), z.real),
    "log2": lambda t, z: _scaled(_log(t, z), 1 / math.log(2)),
    "log10": lambda t, z: _scaled(_log(t, z), 1 / math.log(10)),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "sin": _circular(_sinh),
    "cos": lambda t, z: _cosh(t, Pair(-z.imag, z.real)),
    "tan": _circular(_tanh),
    "arcsin": _arcsin,
    "arccos": _arccos,
    "arctan": _circular(_arctanh),
    "arcsinh": _circular(_arcsin),
    "arccosh": _arccosh,
    "arctanh": _arctanh,
    "wofz": _of_parts("wofz"),
    "erfcx": lambda t, z: _of_parts("wofz")(t, Pair(-z.imag, z.real)),
    # The ufunc behind scipy's `lambertw`, which also takes a branch and a tolerance.
    "_lambertw": lambda t, z, branch, _: _of_parts("lambertw")(t, z, branch.real),
    "lambertw": lambda t, z: _of_parts("lambertw")(t, z, 0.0),
    "absolute": _absolute,
    "angle": _angle,
    "conjugate": _conjugate,
    "real": lambda t, z: z.real,
    "imag": lambda t, z: z.imag,
    "where": _where,
    "equal": lambda t, z, w: t.apply("equal", z.real, w.real) * t.apply("equal", z.imag, w.imag),
}
