"""The simulated spectra and images that are fitted in bulk, against scipy."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import leastwise as lw
from shared_data import module


def assert_as_scipy(fits, place, function, y, start, sigma=None):
    values, covariance = curve_fit(function, None, y, start, sigma, xtol=1e-14, ftol=1e-14)
    errors = np.sqrt(np.diag(covariance))
    assert (fits.values[place] - values) / errors == pytest.approx(0, abs=1e-4)
    assert fits.stderr[place] == pytest.approx(errors, rel=1e-3)


def test_impedance_spectra_compile_as_they_are_written():
    job = module("jobs").impedance(40)
    fits = lw.fit_many(job.model, job.x, job.y, sigma=job.sigma, start=job.start, tolerance=1e-7)
    assert fits.model.compiled
    assert fits.converged.all()

    def parts(_, *values):
        return job.model(job.x, *values).view(float)

    for place in range(0, 40, 4):
        assert_as_scipy(fits, place, parts, job.y[place].view(float), job.start, job.sigma[place].repeat(2))


def test_images_of_molecules_compile_as_they_are_written():
    job = module("jobs").molecules(40)
    fits = lw.fit_many(job.model, job.x, job.y, ndim=2, start=job.start, tolerance=1e-7)
    assert fits.model.compiled
    assert fits.converged.all()
    for place in range(0, 40, 4):
        assert_as_scipy(
            fits, place, lambda _, *values: job.model(job.x, *values).ravel(), job.y[place].ravel(), job.start
        )
