"""The Voigt profile in plain arithmetic, so that it compiles and is differentiated like any other model.

It is the real part of the Faddeeva function w, for which J. A. C. Weideman (SIAM J. Numer. Anal. 31, 1497, 1994) gives
w(z) = 2·p(Z)/(L − iz)² + 1/(√π·(L − iz)), with Z = (L + iz)/(L − iz) and p a polynomial. Here z = (x + iγ)/(σ√2) is
multiplied through by σ√2, which leaves nothing to divide by σ, so that it holds down to a pure Lorentzian.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

_TERMS = 36
_L = math.sqrt(_TERMS / math.sqrt(2))
#: L·σ√2 over σ.
_REACH = _L * math.sqrt(2)
#: The profile depends on σ², so at σ = 0 its slope would be only rounding error, which would stall a fit and spoil the
#: other errors. A σ below this many γ is raised by as much, which changes the profile by 2 parts in 10¹² at most.
_LEAST_SIGMA = 5e-7
_SIGMA = f"({{sigma}} + ({{sigma}} < {_LEAST_SIGMA}*{{gamma}})*{_LEAST_SIGMA}*{{gamma}})"
#: For the full width: the steps and the logarithmic slope with which it is solved for, and the degree of its series.
_NEWTON_STEPS = 40
_TYPICAL_SLOPE = 1.2
_FWHM_DEGREE = 24
#: A Gaussian's full width at half height over its standard deviation.
FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


@cache
def _coefficients() -> list[float]:
    """Those of 2√π·p/L, from the highest power down. They are a cosine series of (L² + t²)·exp(−t²)."""
    angles = np.pi * np.arange(1 - 2 * _TERMS, 2 * _TERMS) / (2 * _TERMS)
    t = _L * np.tan(angles / 2)
    series = np.cos(np.outer(np.arange(_TERMS, 0, -1), angles)) @ ((_L**2 + t**2) * np.exp(-(t**2))) / (4 * _TERMS)
    return [float(each) for each in series * 2 * math.sqrt(math.pi) / _L]


def profile(offset: Any, sigma: Any, gamma: Any) -> Any:
    """π times the profile of unit area, at `offset` from its centre."""
    least = _LEAST_SIGMA * gamma
    reach = _REACH * (sigma + (sigma < least) * least)
    width = reach + gamma
    share, u = reach / width, offset / width
    # q = 1/(1 − iu), and Z = 2·share·q − 1.
    q_real = 1 / (1 + u * u)
    q_imaginary = u * q_real
    z_real, z_imaginary = 2 * share * q_real - 1, 2 * share * q_imaginary
    # A real polynomial at a complex point, by division by the real quadratic that has Z as a root.
    twice_real, norm = 2 * z_real, z_real * z_real + z_imaginary * z_imaginary
    a: Any
    b: Any
    a, b, *rest = _coefficients()
    for coefficient in rest:
        a, b = b + twice_real * a, coefficient - norm * a
    p_real, p_imaginary = a * z_real + b, a * z_imaginary
    product = p_real * (q_real * q_real - q_imaginary * q_imaginary) - p_imaginary * (2 * q_real * q_imaginary)
    return (q_real + share * product) / width


def area_formula() -> str:
    """The area of a profile of height 1, which is π over `profile` at the centre."""
    reach = f"{_REACH!r}*{_SIGMA}"
    width = f"({reach} + {{gamma}})"
    return f"pi*{width}/(1 + {reach}/{width}*polyval({_coefficients()}, ({reach} - {{gamma}})/{width}))"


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
