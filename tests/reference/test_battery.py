"""A battery's impedance, whose circuit has a local minimum with R1 on its bound."""

import numpy as np

import leastwise as lw
from shared_data import SHARED

START = {"r0": 0.01, "r1": 0.01, "c1": 100, "r2": 0.01, "warburg": 0.05, "tau": 100, "c2": 1}


def circuit(frequency, r0, r1, c1, r2, warburg, tau, c2):
    s = 2j * np.pi * frequency
    diffusion = warburg / (np.sqrt(s * tau) * np.tanh(np.sqrt(s * tau)))
    return r0 + 1 / (1 / r1 + s * c1) + 1 / (1 / (r2 + diffusion) + s * c2)


def test_the_circuit_fits_at_least_as_well_as_scipy_fits_it():
    frequency, real, imaginary = np.loadtxt(SHARED / "data/impedance/battery.csv", delimiter=",", unpack=True)
    kept = imaginary < 0
    z = real + 1j * imaginary
    fit = lw.fit(circuit, frequency[kept], z[kept], start=START, bounds=dict.fromkeys(START, (0, None)))
    assert fit.model.compiled
    assert fit.converged
    assert fit.chi2 <= 1.9431e-5
