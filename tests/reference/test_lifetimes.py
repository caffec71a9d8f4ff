"""The simulated fluorescence decays, whose model is written for scipy."""

import runpy

import numpy as np
from scipy import optimize

import leastwise as lw
from shared_data import SHARED

TIGHT = {"method": "trf", "jac": "3-point", "xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}


def test_the_model_compiles_unchanged_and_agrees_with_scipy():
    job = runpy.run_path(str(SHARED / "jobs.py"))["lifetimes"](fits=5)
    sigma = np.sqrt(job.y + 1.0)
    fits = lw.fit_many(job.model, job.x, job.y, sigma=sigma, start=job.start, tolerance=1e-8)
    [note] = lw.fit(job.model, job.x, job.y[0], sigma=sigma[0], start=job.start).notes
    assert note.startswith("sigma is the root of the counts")
    for k, y in enumerate(job.y):
        values, covariance = optimize.curve_fit(job.model, job.x, y, job.start, sigma[k], **TIGHT)
        np.testing.assert_allclose(fits.values[k], values, rtol=1e-6)
        np.testing.assert_allclose(fits.stderr[k], np.sqrt(np.diag(covariance)), rtol=1e-5)
