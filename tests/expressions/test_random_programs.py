"""Random statements on floats, booleans and integers, with second names and changes in place."""

import operator
import random

import numpy as np

from leastwise import _core
from leastwise._expression.symbols import Tape
from leastwise._protocol import Part

X, AT = np.array([-2.5, -1.0, 0.0, 0.5, 1.0, 3.0]), np.array([1.5, -0.25])
BINARY = ["add", "sub", "mul", "truediv", "mod", "floordiv", "and_", "or_", "xor"]


def assign(target, mask, value):
    target[mask] = value
    return target


def invert(value):
    """Python deprecates ~ on its own bool, where it means that of the integer."""
    return ~int(value) if type(value) is bool else ~value


STATEMENTS = [
    *((getattr(operator, name), 2) for name in [*BINARY, "lt", "ge", "eq", "ne"]),
    *((getattr(operator, "i" + name.strip("_")), 2) for name in BINARY),
    *((each, 1) for each in [operator.neg, operator.pos, invert, abs, np.sign, np.floor, np.ceil, np.trunc]),
    *((each, 1) for each in [np.square, np.reciprocal, np.sqrt, np.ravel, np.copy, np.zeros_like, np.ones_like]),
    *((each, 2) for each in [np.minimum, np.maximum, np.fmax, np.logical_or, np.heaviside, np.full_like]),
    *((each, 3) for each in [np.where, np.clip, assign]),
    (lambda u: u**2, 1),
    (lambda u: u.astype(int), 1),
    (lambda u: u.astype(float, copy=False), 1),
    (lambda u, v, w: np.add(u, v, out=w), 3),
    (lambda u, v, w: np.select([u > 0], [v], w), 3),
    (lambda u, v, w: np.polyval([u, v], w), 3),
]


def run(program, x, a, b):
    values = [2, 0.5, True, a, b, x, x > a, x < 1, (x > b) * 3, a * x]
    for statement, places in program:
        value = statement(*(values[place] for place in places))
        # A trace takes an array of one entry, such as np.copy(a), for a scalar, which cannot be changed in place.
        values.append(value.flat[0] if type(value) is np.ndarray and value.size == 1 else value)
    return values[5:]


def traced_values(program):
    tape = Tape(len(X))
    results = run(program, tape.column(0), *tape.parameters(2))
    parts = [Part(tape.graph(result, 2).expression(), [X]) for result in results]
    return [_core.evaluate([part], len(X), AT, (), None, None)[0] for part in parts]


def test_a_trace_of_a_random_program_is_numpys_or_is_refused():
    rng, count, compared = random.Random(0), 6000, 0
    for _ in range(count):
        steps = enumerate(rng.choices(STATEMENTS, k=3))
        program = [(statement, rng.choices(range(10 + k), k=arity)) for k, (statement, arity) in steps]
        try:
            with np.errstate(all="raise"):
                expected = np.broadcast_arrays(*run(program, X.copy(), *AT))
                found = traced_values(program)
        except (TypeError, ValueError, ArithmeticError, AttributeError, IndexError):
            continue
        compared += 1
        assert np.allclose(found, expected, rtol=1e-14, atol=0), program
    assert compared > count / 5
