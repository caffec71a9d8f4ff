"""The Voigt profile as the built-in model takes it, with its area and its width."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from .._expression.numeric import operate

#: The profile depends on σ², so at σ = 0 its slope would vanish, which would stall a fit and spoil the
#: other errors. A σ below this many γ is raised by as much, which changes the profile by 2 parts in 10¹² at most.
_LEAST_SIGMA = 5e-7
_SIGMA = f"({{sigma}} + ({{sigma}} < {_LEAST_SIGMA}*{{gamma}})*{_LEAST_SIGMA}*{{gamma}})"
#: For the full width: the steps and the logarithmic slope with which it is solved for, and the degree of its series.
_NEWTON_STEPS = 40
_TYPICAL_SLOPE = 1.2
_FWHM_DEGREE = 24
#: A Gaussian's full width at half height over its standard deviation.
FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


def profile(offset: Any, sigma: Any, gamma: Any) -> Any:
    """The profile of unit area, at `offset` from its centre."""
    least = _LEAST_SIGMA * gamma
    return operate("voigt_profile", offset, sigma + (sigma < least) * least, gamma)


def area_formula() -> str:
    """The area of a profile of height 1."""
    return f"1/voigt_profile(0, {_SIGMA}, {{gamma}})"


@cache
def fwhm_formula() -> str:
    """The full width at half height: the two widths in quadrature, times a polynomial through exact values."""

    def exact(place: Any) -> Any:
        lorentzian = (place + 1) / 2
        sigma, gamma = np.sqrt(1 - lorentzian**2) / FWHM_PER_SIGMA, lorentzian / 2
        half = profile(0.0, sigma, gamma) / 2
        width = np.ones_like(place)
        # Newton's method, with a slope that is near enough for every shape.
        for _ in range(_NEWTON_STEPS):
            width += (profile(width / 2, sigma, gamma) / half - 1) * width / _TYPICAL_SLOPE
        return width

    series = np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(exact, _FWHM_DEGREE))
    both = f"hypot({FWHM_PER_SIGMA!r}*{_SIGMA}, 2*{{gamma}})"
    return f"{both}*polyval({series[::-1].tolist()}, 4*{{gamma}}/{both} - 1)"
