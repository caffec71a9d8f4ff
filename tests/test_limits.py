"""Each limit of docs/limits.md is refused before the memory is taken, and what lies just inside it works."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

import leastwise as lw
from leastwise._model.evaluation import bind_at

# The caps turn an attempt to do the work into a MemoryError or a kill, where a refusal is wanted.
SCRIPT = """
import io, json, resource, sys
import numpy as np
import leastwise as lw
from leastwise import _core

x = np.linspace(1, 2, 9)
small = lw.fit("a*x", x, x * x)
small.predict(x).stderr, small.bootstrap(5, threads=1)

def huge(*shape):
    return np.broadcast_to(1.0, shape)

def in_hundreds(term, count):
    return "+".join(["(" + "+".join([term] * 100) + ")"] * count)

with open("/proc/self/statm") as status:
    cap = int(status.read().split()[0]) * resource.getpagesize() + 400_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for attempt in json.load(sys.stdin):
    try:
        eval(attempt)
        outcome = "accepted"
    except Exception as error:
        outcome = f"{type(error).__name__}: {error}"
    print(json.dumps(outcome), flush=True)
"""
DENSE, PARAMETERS = r"over the limit of 400,?000,?000", r"parameters, over the limit of 2,?000\b"
REFUSED = {
    "lw.Model('(' * 50_000 + 'a' + ')' * 50_000)": "longer than 100,000 characters",
    "lw.Model('a+' * 10**7)": "longer than 100,000 characters",
    "lw.Model('(' * 49_000 + 'a' + ')' * 49_000)": "nest more than 100 deep",
    "lw.Model('exp(' * 101 + 'a' + ')' * 101)": "nest more than 100 deep",
    "small.derive('[' * 50_000)": "nest more than 100 deep",
    "lw.Model('-' * 20_000 + 'a')": "too many operations are chained",
    "lw.Model('a' + '^a' * 20_000)": "too many operations are chained",
    "lw.Model('a' + '+a' * 49_000)": "too many operations are chained",
    "lw.fit('a*9**9**9**9', x, x)": "not finite at the start",
    "lw.fit('a*' + '9' * 50_000, x, x)": "not finite at the start",
    "lw.fit('a*' + in_hundreds('sinc(x)', 70), x, x)": "more than 200,000 operations",
    "_core.Expression([('constant', 1.0)] * 200_001, 0, 0)": r"over the limit of 200,?000\b",
    "lw.models.polynomial(10**9)": "from 0 to 1999",
    "lw.models.dunham((l, m) for l in range(50) for m in range(50))": PARAMETERS,
    "lw.Model('+'.join(f'a{k}' for k in range(2001)))": PARAMETERS,
    "lw.fit(lambda x, *p: x, x, x, start=range(10**9))": PARAMETERS,
    "lw.Linear(huge(10, 10**9))": PARAMETERS,
    "lw.Joint(np.arange(100_000), many := lw.models.polynomial(50), local=many.names)": "over the limit of 5,000,000",
    "lw.Linear(huge(10**9, 10))": DENSE,
    "lw.Linear({'t': huge(10**9), 'one': 1})": DENSE,
    "lw.covariance(np.ones(20_001), pairs=[(0, 1, 0.5)])": DENSE,
    "lw.fit('a', None, np.ones(20_001), cov=huge(20_001, 20_001))": DENSE,
    "lw.Pattern(huge(20_001, 20_001))": DENSE,
    "lw.fit(lw.Joint(huge(300_000), lw.models.polynomial(1998)), huge(300_000), huge(300_000))": DENSE,
    "lw.fit(lambda x, *p: float(p[0]) * x, huge(300_000), huge(300_000), start=np.ones(2000))": DENSE,
    "small.predict(np.ones(20_001)).covariance": DENSE,
    "small.bootstrap(10**9)": DENSE,
    "lw.load(io.BytesIO(b'[' * 200_000))": "",
}


@pytest.fixture(scope="module")
def outcomes():
    done = subprocess.run([sys.executable, "-c", SCRIPT], input=json.dumps([*REFUSED]), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return dict(zip(REFUSED, map(json.loads, done.stdout.splitlines()), strict=True))


@pytest.mark.skipif(sys.platform != "linux", reason="limits memory as Linux does")
@pytest.mark.parametrize("attempt", REFUSED)
def test_what_is_past_a_limit_is_refused_briefly_and_under_a_memory_cap(attempt, outcomes):
    assert re.match(f"InputError: .*{REFUSED[attempt]}", outcomes[attempt])
    assert len(outcomes[attempt]) < 300


@pytest.mark.parametrize(
    ("formula", "value"),
    [("abs(" * 100 + "a*x" + ")" * 100, 6), ("a*x".ljust(100_000), 6), ("+".join(["a*x"] * 2000), 12_000)],
    ids=["nesting", "length", "chain"],
)
def test_a_formula_at_a_limit_is_accepted(formula, value):
    assert lw.Model(formula)(3.0, 2) == value


def test_a_model_may_have_2000_parameters():
    assert lw.models.polynomial(1999)(0.5, *[1] * 2000) == pytest.approx(2)


def test_a_function_with_too_many_operations_is_called_back():
    def long(x, a):
        for _ in range(100_001):
            a = a + 1
        return a * x

    (piece,) = bind_at(lw.Model(long), np.ones(2)).pieces
    assert "more than 200,000 operations" in piece.slow
    assert piece.at(np.array([1.0])).tolist() == [100_002] * 2
