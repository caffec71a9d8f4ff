"""lmfit's example of a Voigt peak."""

import numpy as np
import pytest

import leastwise as lw
from shared_data import SHARED


def test_a_voigt_with_gamma_tied_to_sigma_has_the_chi2_of_lmfit():
    x, y = np.loadtxt(SHARED / "data/spectra/peak.dat").T
    assert lw.fit(lw.models.voigt(), x, y, tied={"gamma": "sigma"}).chi2 == pytest.approx(14.54486, abs=5e-6)
