import numpy as np
import pytest

import leastwise as lw
from shared_data import SHARED, module


@pytest.fixture(scope="module")
def strd():
    return module("strd")


def test_all_54_nonlinear_starts_reach_six_digits(strd, vector_level):
    shortfalls, count = {}, 0
    for problem in strd.nonlinear():
        for number, start in enumerate(problem.starts):
            fit = lw.fit(problem.formula, problem.x, problem.y, start=start)
            order = [fit.names.index(name) for name in start]
            values = strd.correct_digits(fit.values[order], problem.values)
            errors = strd.correct_digits(fit.stderr[order], problem.stderr)
            count += 1
            # The residuals of Lanczos1 are at the rounding error of doubles, and so its errors are too.
            if not fit.converged or values < 6 or (errors < 4 and problem.name != "Lanczos1"):
                shortfalls[problem.name, number] = values, errors
    assert (count, shortfalls) == (54, {})


def test_finite_differences_reach_six_digits_from_the_near_starts(strd):
    digits = {}
    for problem in strd.nonlinear():
        model, names = lw.Model(problem.formula, list(problem.x)), list(problem.starts[1])

        def opaque(_, *values, model=model, names=names, x=problem.x):
            return model(x, **dict(zip(names, map(float, values), strict=True)))

        fit = lw.fit(opaque, None, problem.y, start=problem.starts[1])
        digits[problem.name] = strd.correct_digits(fit.values, problem.values)
    assert min(digits.values()) >= 6, digits


def test_linear_problems_reach_thirteen_digits_and_filip_seven(strd, vector_level):
    problems = list(strd.linear())
    for problem in problems:
        fit = lw.fit(lw.Linear(problem.design), None, problem.y)
        least = 7 if problem.name == "Filip" else 13
        assert strd.correct_digits(fit.values, problem.values) >= least, problem.name
        assert strd.correct_digits(fit.stderr, problem.stderr) >= min(least, 11), problem.name
    assert len(problems) == 11


@pytest.mark.parametrize(("name", "degree", "least"), [("Wampler5", 5, 13), ("Pontius", 2, 13), ("Filip", 10, 7)])
def test_a_polynomial_model_is_solved_as_well_as_its_design(strd, name, degree, least):
    problem = next(each for each in strd.linear() if each.name == name)
    fit = lw.fit(lw.models.polynomial(degree), problem.x, problem.y)
    assert strd.correct_digits(fit.values, problem.values) >= least


@pytest.mark.parametrize("name", ["SiRstv", "AtmWtAg"])
def test_reml_gives_the_certified_one_way_variances(name):
    lines = (SHARED / "data" / "nist_strd" / "anova" / f"{name}.dat").read_text().splitlines()
    between = float(next(line for line in lines if line.startswith("Between")).split()[-2])
    within = float(next(line for line in lines if line.startswith("Within")).split()[-1])
    last_header = max(number for number, line in enumerate(lines) if line.startswith("Data:"))
    labels, y = np.loadtxt(lines[last_header + 1 :]).T
    noise = lw.fit("mean", None, y, noise=lw.Series(labels)).noise
    assert noise.scatter[0] ** 2 == pytest.approx(within, rel=1e-7, abs=0)
    assert noise.shift[0] ** 2 == pytest.approx((between - within) / noise.counts[0], rel=1e-7, abs=0)
