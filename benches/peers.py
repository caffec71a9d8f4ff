"""The programs that leastwise is timed against."""

import ctypes
import os
import subprocess
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.optimize

HERE = Path(__file__).resolve().parent


class Unavailable(Exception):
    """A peer cannot run here. The message says what it needs."""


def tiny_solver():
    """Compiles the driver for this processor, and returns it as a function of a `peaks` problem."""
    library = HERE.parent / "build" / "tiny_solver.so"
    library.parent.mkdir(exist_ok=True)
    flags = ["-O3", "-march=native", "-DNDEBUG", "-std=c++17", "-shared", "-fPIC", "-I/usr/include/eigen3"]
    try:
        command = [os.environ.get("CXX", "c++"), *flags, HERE / "tiny_solver.cpp", "-o", library]
        subprocess.run(command, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        raise Unavailable("it needs a C++ compiler and Ceres' headers (Debian: libceres-dev)") from None
    function = ctypes.CDLL(str(library)).fit_peaks
    function.argtypes = [ctypes.c_long, *[np.ctypeslib.ndpointer(np.float64, flags="C")] * 4]

    def fit(problem):
        values = np.empty((len(problem.y), 4))
        function(len(values), problem.x, problem.y, np.array(problem.start), values)
        return values

    return fit


def curve_fit(problem, y):
    return scipy.optimize.curve_fit(problem.model, problem.x, y, problem.start)[0]


def curve_fit_loop(problem, count):
    return np.array([curve_fit(problem, y) for y in problem.y[:count]])


def lmfit_loop(problem, count):
    import lmfit

    model = lmfit.Model(problem.model)
    start = model.make_params(**dict(zip(model.param_names, problem.start, strict=True)))
    return np.array([list(model.fit(y, start, x=problem.x).best_values.values()) for y in problem.y[:count]])


def lstsq(problem):
    """With the columns at unit length, without which it finds no full rank."""
    design = problem.design / problem.sigma[:, None]
    lengths = np.linalg.norm(design, axis=0)
    design, y = design / lengths, problem.y / problem.sigma
    return lambda: np.linalg.lstsq(design, y, rcond=1e-15)[0] / lengths


def mixedlm(problem):
    import pandas as pd
    from mixedlm_rs import mixedlm

    table = pd.DataFrame({"x": problem.x, "y": problem.y, "series": problem.series})
    table["c"] = table.x - table.groupby("series").x.transform("mean")
    return lambda: np.asarray(mixedlm("y ~ x", table, groups="series", re_formula="1+c").fit(reml=True).fe_params)


def pooled_curve_fit(problem):
    """The `vapour` problem with no variances at all. Each model is told its rows, and evaluates no others."""
    parts = [(model, np.flatnonzero(problem.method == name)) for name, model in problem.models.items()]

    def pooled(T, *values):
        result = np.empty(len(T))
        for model, rows in parts:
            result[rows] = model(T[rows], *values)
        return result

    return lambda: scipy.optimize.curve_fit(pooled, problem.x, problem.y, problem.start)[0]


def dense_gls(problem):
    """The `adjustment` problem at its stated sizes. Forming the covariance is not timed."""
    covariance = np.diag(problem.u**2) + problem.common.T @ problem.common

    def fit():
        factor = scipy.linalg.cho_factor(covariance, lower=True, check_finite=False)
        weighted = scipy.linalg.cho_solve(factor, problem.design, check_finite=False)
        return np.linalg.inv(problem.design.T @ weighted) @ (weighted.T @ problem.y)

    return fit
