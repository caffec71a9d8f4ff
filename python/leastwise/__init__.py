"""Fast least squares with uncertainties you can publish.

`fit` makes one fit, and `fit_many` millions. The manual is in the `docs` folder of the source.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._core import VERSION as __version__
from ._errors import Error, FitWarning, InputError, NoSolutionError
from ._model import assembly as _assembly

_assembly.load = lambda: _import_module(".models._assembly", __name__)

if _TYPE_CHECKING:
    from . import models, plots
    from ._analysis.average import Average, AveragedCurve, average
    from ._analysis.bootstrap import Bootstrap
    from ._analysis.comparison import Comparison, compare
    from ._analysis.deviates import Deviates, deviates
    from ._analysis.profile import Profile
    from ._analysis.rounding import DigitTable, Rounded
    from ._api.curve_fit import curve_fit
    from ._api.families import compare_methods, fit_each
    from ._api.fit import fit
    from ._api.fit_many import fit_many
    from ._api.simulate import simulate
    from ._api.xarray import fit_xarray
    from ._model.binned import Binned
    from ._model.joint import Joint
    from ._model.linear import Linear
    from ._model.model import Model
    from ._noise.autocorrelated import Autocorrelated
    from ._noise.budget import Budget, Common, Independent, Pattern
    from ._noise.counts import Binomial, Poisson
    from ._noise.covariance import covariance
    from ._noise.grouping import Known
    from ._noise.series import Series
    from ._protocol import Status
    from ._results.estimate import Estimate
    from ._results.fit import Fit
    from ._results.fits import Fits
    from ._results.methods import MethodComparison
    from ._results.noise import AutocorrelatedResult, BudgetResult, SeriesResult
    from ._saving import load
    from ._tables import Matrix, Table, read_matrix, read_table

# Each name is imported on first use, so that importing the package costs little more than importing numpy.
_HOMES = {
    "_api.families": ["compare_methods", "fit_each"],
    "_api.fit_many": ["fit_many"],
    "_api.fit": ["fit"],
    "_model.binned": ["Binned"],
    "_model.joint": ["Joint"],
    "_model.linear": ["Linear"],
    "_model.model": ["Model"],
    "_noise.autocorrelated": ["Autocorrelated"],
    "_noise.budget": ["Budget", "Common", "Independent", "Pattern"],
    "_noise.counts": ["Binomial", "Poisson"],
    "_noise.covariance": ["covariance"],
    "_noise.grouping": ["Known"],
    "_noise.series": ["Series"],
    "_api.simulate": ["simulate"],
    "_protocol": ["Status"],
    "_analysis.average": ["Average", "AveragedCurve", "average"],
    "_analysis.deviates": ["Deviates", "deviates"],
    "_results.estimate": ["Estimate"],
    "_results.fit": ["Fit"],
    "_results.fits": ["Fits"],
    "_results.methods": ["MethodComparison"],
    "_results.noise": ["AutocorrelatedResult", "BudgetResult", "SeriesResult"],
    "_analysis.rounding": ["DigitTable", "Rounded"],
    "_api.curve_fit": ["curve_fit"],
    "_analysis.bootstrap": ["Bootstrap"],
    "_analysis.comparison": ["Comparison", "compare"],
    "_analysis.profile": ["Profile"],
    "_saving": ["load"],
    "_api.xarray": ["fit_xarray"],
    "_tables": ["Matrix", "Table", "read_matrix", "read_table"],
}

__all__ = [
    "Autocorrelated",
    "AutocorrelatedResult",
    "Average",
    "AveragedCurve",
    "Binned",
    "Binomial",
    "Bootstrap",
    "Budget",
    "BudgetResult",
    "Common",
    "Comparison",
    "Deviates",
    "DigitTable",
    "Error",
    "Estimate",
    "Fit",
    "FitWarning",
    "Fits",
    "Independent",
    "InputError",
    "Joint",
    "Known",
    "Linear",
    "Matrix",
    "MethodComparison",
    "Model",
    "NoSolutionError",
    "Pattern",
    "Poisson",
    "Profile",
    "Rounded",
    "Series",
    "SeriesResult",
    "Status",
    "Table",
    "__version__",
    "average",
    "compare",
    "compare_methods",
    "covariance",
    "curve_fit",
    "deviates",
    "fit",
    "fit_each",
    "fit_many",
    "fit_xarray",
    "load",
    "models",
    "plots",
    "read_matrix",
    "read_table",
    "simulate",
]

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("models", "plots"):
            return _import_module(f".{name}", __name__)
        for home, names in _HOMES.items():
            if name in names:
                return globals().setdefault(name, getattr(_import_module(f".{home}", __name__), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
