"""Built-in models. They guess their own starts, and combine with `+`, `-`, `*` and `/`."""

from ._baselines import chebyshev, constant, line, spline
from ._decays import arrhenius, exponential, power_law
from ._kinetics import hill, michaelis_menten, stretched_exponential
from ._line_shapes import fano, lognormal, modified_gaussian, moffat, pearson7, skewed_gaussian
from ._peaks import gaussian, lorentzian, pseudo_voigt, voigt
from ._spectroscopy import dunham, near_dissociation, near_dissociation_family, polynomial
from ._spots import gaussian_2d
from ._steps import logistic, rectangle, step
from ._waves import damped_sinusoid, sinusoid

__all__ = [
    "arrhenius",
    "chebyshev",
    "constant",
    "damped_sinusoid",
    "dunham",
    "exponential",
    "fano",
    "gaussian",
    "gaussian_2d",
    "hill",
    "line",
    "logistic",
    "lognormal",
    "lorentzian",
    "michaelis_menten",
    "modified_gaussian",
    "moffat",
    "near_dissociation",
    "near_dissociation_family",
    "pearson7",
    "polynomial",
    "power_law",
    "pseudo_voigt",
    "rectangle",
    "sinusoid",
    "skewed_gaussian",
    "spline",
    "step",
    "stretched_exponential",
    "voigt",
]
