"""Fuzz the core with graphs: a faulty one gives an InputError, and a sound one gives numpy's numbers and an honest fit.

Run with `python fuzz/graphs.py -max_total_time=600 -timeout=10`; it needs atheris.
"""

import math
import random
import sys

import atheris
import numpy as np
import scipy.special

from leastwise import InputError, _core
from leastwise._protocol import CoreOptions, CoreProblem, Part, Start, solve_in_core

OPERATIONS = _core.Expression.operations()
NUMBERS = [
    *(0.0, -0.0, 1.0, -1.0, 2.0, -2.0, 0.5, -0.5, 3.0, 16.0, -16.0, 17.0, 0.1, 1.7, -2.3, math.pi, 100.0, 709.0),
    *(1e-8, 1e8, 1e-160, 1e160, 1e-310, 5e-324, 1.7e308, 2.0**53, math.inf, -math.inf, math.nan),
]
JUNK = [None, "add", "copy", "", -1, 2**31, 2**63, 2**64, 1.5, math.nan, (), ("constant",), b"x", True, [0]]


def number(source: atheris.FuzzedDataProvider) -> float:
    kind = source.ConsumeIntInRange(0, 7)
    if kind < 5:
        return source.ConsumeIntInRange(-127, 128) / 31
    return source.PickValueInList(NUMBERS) if kind < 7 else source.ConsumeFloat()


def numbers(source: atheris.FuzzedDataProvider, count: int) -> np.ndarray:
    """Ordinary numbers, with a few odd ones among them."""
    result = np.random.default_rng(source.ConsumeUInt(1)).uniform(source.PickValueInList([0.1, -2]), 3, count)
    for _ in range(source.ConsumeIntInRange(0, 2) if count else 0):
        result[source.ConsumeIntInRange(0, count - 1)] = number(source)
    return result


def sound_nodes(source: atheris.FuzzedDataProvider, parameters: int, columns: int) -> list[tuple]:
    nodes = [("constant", number(source))]
    nodes += [("parameter", k) for k in range(parameters)] + [("column", k) for k in range(columns)]
    for _ in range(source.ConsumeIntInRange(0, 24)):
        name, arity = source.PickValueInList([*OPERATIONS, *OPERATIONS[:4] * 6, *[("constant", 0)] * 6])
        operands = [len(nodes) - 1 - source.ConsumeIntInRange(0, len(nodes) - 1) for _ in range(arity)]
        nodes.append((name, *operands) if arity else (name, number(source)))
    return nodes


def damaged(source: atheris.FuzzedDataProvider, items: list | tuple) -> list:
    """With one entry, at any depth, replaced, dropped or doubled."""
    items = list(items)
    if not items:
        return [source.PickValueInList(JUNK)]
    at, how = source.ConsumeIntInRange(0, len(items) - 1), source.ConsumeIntInRange(0, 7)
    if how > 3 and isinstance(items[at], tuple | list):
        items[at] = tuple(damaged(source, items[at]))
    else:
        junk = source.PickValueInList(JUNK)
        items[at : at + 1] = [[], [items[at]] * 2, [junk], [source.ConsumeIntInRange(0, 40)]][how % 4]
    return items


def check_last_operation(nodes: list[tuple], columns: list[np.ndarray], count: int, values: np.ndarray) -> None:
    """Against numpy on the core's own operands, so that rounding errors before it play no part."""

    def table(node: int, free: range) -> np.ndarray:
        expression = _core.Expression(nodes[: node + 1], len(values), len(columns))
        return _core.evaluate([Part(expression, columns)], count, values, free, None, None)

    found = table(len(nodes) - 1, range(len(values)))[-1]
    name, *operands = nodes[-1]
    # The other special functions differ from scipy's near their zeros and poles, and are measured against mpmath.
    if name in dict(OPERATIONS) and (name in ("erf", "erfc") or (hasattr(np, name) and name != "i0")):
        function = getattr(scipy.special if name.startswith("erf") else np, name)
        given = [table(node, range(0))[0] for node in operands]
        # Like numpy, the core takes a constant power of one half as a square root, and the two differ at -inf.
        same = (given[0] == -math.inf) & (given[-1] == 0.5) & (name == "power")
        same |= np.isclose(found, function(*given), rtol=2e-13, atol=1e-306, equal_nan=True)
        assert same.all(), (nodes, [each[~same] for each in given], found[~same])


def check_fit(source: atheris.FuzzedDataProvider, part: Part, count: int, start: np.ndarray) -> None:
    size = len(start)
    sigma = abs(numbers(source, count)) if source.ConsumeBool() else None
    lower, upper = (start - abs(numbers(source, size)), start + 1) if source.ConsumeBool() else (None, None)
    loss = source.PickValueInList([None, None, "huber", "cauchy"])
    y, absolute = numbers(source, count), source.ConsumeBool()
    problem = CoreProblem([part], size, y, absolute, sigma, objective=loss, lower=lower, upper=upper)
    fixed, unknown = ([source.ConsumeIntInRange(0, 3) == 3 for _ in start] for _ in range(2))
    solution = solve_in_core(problem, Start(start, fixed, unknown), CoreOptions(1e-8, 50))
    if solution.status.converged:
        assert math.isfinite(solution.chi2), (problem, start, solution)
        assert np.isfinite(solution.values[solution.free]).all(), (problem, start, solution)
        assert not np.isnan(solution.stderr).any(), (problem, start, solution)
        assert lower is None or not ((solution.values < lower) | (solution.values > upper)).any(), (problem, solution)


@atheris.instrument_func
def one_input(data: bytes) -> None:
    # The core is not instrumented, so coverage favours short inputs. Each is padded with noise that it seeds.
    source = atheris.FuzzedDataProvider(random.Random(data).randbytes(400) + data)
    _core.set_vector_level(source.PickValueInList(_core.vector_levels()))
    size, width, damage = source.ConsumeIntInRange(0, 4), source.ConsumeIntInRange(0, 2), source.ConsumeIntInRange(0, 7)
    count = source.PickValueInList([9, 0, 1, 2, 3, 8, 17, 33, 300])
    columns, values = [numbers(source, count) for _ in range(width)], numbers(source, size)
    nodes = sound_nodes(source, size, width)
    if damage > 2 or damage == 0:
        check_last_operation(nodes, columns, count, values)
    try:
        part = Part(_core.Expression(damaged(source, nodes) if damage == 1 else nodes, size, width), columns)
        if damage == 2:
            places = [[source.ConsumeIntInRange(0, 4) for _ in range(length)] for length in (size, size, min(count, 9))]
            part = Part(part.source, columns[source.ConsumeBool() :], places[0], np.array(places[2], np.uintp))
            _core.evaluate([part], count, values, places[1], None, None)
        check_fit(source, part, count, np.nan_to_num(values))
    except InputError:
        pass


if __name__ == "__main__":
    np.seterr(all="ignore")
    atheris.Setup([sys.argv[0], "-max_len=32", *sys.argv[1:]], one_input)
    atheris.Fuzz()
