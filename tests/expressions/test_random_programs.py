"""Random statements on floats, booleans and integers, with second names and changes in place, and with linear maps."""

import operator
import random

import numpy as np

from leastwise import _core
from leastwise._expression.symbols import Tape, Untraceable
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


def assign_ends(target, value):
    target[::5] = np.mean(value)
    return target


def bounded(u):
    """Smooth, so that derivatives can be checked by differences."""
    return np.sin(u) / 2


SQUARE = np.cos(np.arange(36.0).reshape(6, 6) ** 2)
#: Some change the length, after which many statements fail in numpy too.
MAPS = [
    *((each, 1) for each in [np.cumsum, np.sum, np.mean, np.diff, np.flip, np.ones_like, bounded, bounded]),
    *((each, 2) for each in [operator.add, operator.mul, operator.mul, operator.isub, np.dot, np.append, assign_ends]),
    *((lambda u, v, mode=mode: np.convolve(u, v, mode), 2) for mode in ("full", "same", "valid")),
    *((operator.itemgetter(index), 1) for index in (2, slice(6), slice(1, 7), slice(None, None, -2), [0, 0, 1] * 2)),
    (lambda u: SQUARE @ u, 1),
    (lambda u: u @ SQUARE[:, :4], 1),
    (lambda u: np.pad(u, (1, 0), constant_values=0.5), 1),
    (lambda u: np.diff(u, prepend=1), 1),
]


def run_maps(program, x, a, b):
    """Each statement takes the result of the last, and the end is brought back to the length of x."""
    values = [a, x + 0, np.cos(b * x), a * x + b]
    for statement, places in program:
        values.append(statement(*(values[place] + 0 for place in [-1, *places])))
    ends = np.concatenate([values[-1] + np.zeros(1), values[2]])
    return ends[: len(x)] + np.sum(ends) / 8


def test_a_random_program_of_linear_maps_has_numpys_values_and_their_derivatives():
    rng, count, compared, valid = random.Random(0), 600, 0, 0
    for _ in range(count):
        steps = enumerate(rng.choices(MAPS, k=4))
        program = [(statement, rng.choices(range(4 + k), k=arity - 1)) for k, (statement, arity) in steps]
        try:
            expected = run_maps(program, X, *AT)
        except (TypeError, ValueError, IndexError):
            continue
        valid += 1
        tape = Tape(len(X))
        tape.allows_maps = True
        try:
            graph = tape.graph(run_maps(program, X, *tape.parameters(2)), 2)
        except Untraceable:
            continue
        compared += 1
        *slopes, found = _core.evaluate([Part(graph.expression(), graph.columns)], len(X), AT, range(2), None, None)
        assert np.allclose(found, expected, rtol=1e-11, atol=1e-11), program
        for slope, step in zip(slopes, 1e-7 * np.eye(2), strict=True):
            difference = (run_maps(program, X, *(AT + step)) - run_maps(program, X, *(AT - step))) / 2e-7
            assert abs(slope - difference).max() < 1e-6 * (1 + abs(slope).max() + abs(found).max()), program
    assert compared > 0.9 * valid > count / 3
