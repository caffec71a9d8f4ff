"""The built-in models by name."""

from collections.abc import Callable

from .._model.model import Model
from ._decays import arrhenius, exponential, power_law
from ._levels import constant, logistic
from ._peaks import gaussian, lorentzian, pseudo_voigt, voigt
from ._spectroscopy import dunham, near_dissociation, near_dissociation_family, polynomial
from ._spots import gaussian_2d
from ._waves import damped_sinusoid

_MAKERS: tuple[Callable[..., Model | list[Model]], ...] = (
    arrhenius,
    constant,
    damped_sinusoid,
    dunham,
    exponential,
    gaussian,
    gaussian_2d,
    logistic,
    lorentzian,
    near_dissociation,
    near_dissociation_family,
    polynomial,
    power_law,
    pseudo_voigt,
    voigt,
)
BUILTIN = {maker.__name__: maker for maker in _MAKERS}
