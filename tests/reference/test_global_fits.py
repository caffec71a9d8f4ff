"""Global fits of public data, against elimination and variable projection in numpy."""

import numpy as np
import pandas as pd
import pytest

import leastwise as lw
from shared_data import SHARED, module


def test_the_term_values_of_mgh_are_eliminated():
    lines = pd.read_csv(SHARED / "data/spectra/mgh.csv")
    fit = lw.fit(lw.Linear(*module("jobs").term_values(lines)), lines, "wavenumber", sigma="uncertainty")
    assert fit.chi2 == pytest.approx(91438.097, abs=1e-3)
    assert fit.dof == 20103 - 2931
    assert fit["G1_24MgH"].stderr == pytest.approx(0.00034097, abs=1e-8)
    assert [f"{fit[name]:3}" for name in ("G1_24MgH", "G2_24MgD")] == ["1431.978720(341)", "2059.391433(669)"]
    assert len(fit.undetermined) == 13


def test_fluorescence_has_three_rates_at_every_wavelength():
    text = (SHARED / "data/kinetics/fluorescence.ascii").read_text().splitlines()
    times, surface = np.array(text[4].split(), float), np.loadtxt(text[5:54])[:, 1:]
    start = {"k1": 0.2, "k2": 0.02, "k3": 2e-4, "onset": -83, "width": 1.5}
    fit = lw.fit_many(module("jobs").species, times, surface, shared=list(start), start=start).joint
    assert fit.chi2 == pytest.approx(2.11005878e8, abs=1)
    assert [str(fit[name]) for name in ("k1", "onset", "width")] == ["0.14052(56)", "-83.9193(36)", "1.7034(42)"]
