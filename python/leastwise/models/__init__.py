"""Built-in models. They guess their own starts, and combine with `+` and `*`."""

from ._decays import arrhenius, exponential, power_law
from ._levels import constant, logistic
from ._peaks import gaussian, lorentzian, pseudo_voigt, voigt
from ._spectroscopy import dunham, near_dissociation, near_dissociation_family, polynomial
from ._spots import gaussian_2d
from ._waves import damped_sinusoid

__all__ = [
    "arrhenius",
    "constant",
    "damped_sinusoid",
    "dunham",
    "exponential",
    "gaussian",
    "gaussian_2d",
    "logistic",
    "lorentzian",
    "near_dissociation",
    "near_dissociation_family",
    "polynomial",
    "power_law",
    "pseudo_voigt",
    "voigt",
]
