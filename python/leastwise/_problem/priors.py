"""Priors, and those that an earlier fit gives."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .._errors import InputError, listed
from .._model.binding import Binding
from .._model.model import check_parameter_count
from .._protocol import CorePriors, Floats

#: A parameter whose error is all but this share explained by the others' has none of its own.
_DEPENDENT = 1e-14


class Prior(NamedTuple):
    parameter: int
    mean: float
    deviation: float


class CorrelatedPriors(tuple[Prior, ...]):
    """`root` is lower triangular, and times its transpose is their correlation matrix."""

    root: Floats

    @classmethod
    def of(cls, priors: Iterable[Prior], root: Floats) -> Self:
        result = cls(priors)
        result.root = root
        return result

    @property
    def decorrelation(self) -> Floats:
        # Reversed, it is upper triangular, and is inverted with no pivoting.
        return np.tril(np.linalg.inv(self.root[::-1, ::-1])[::-1, ::-1])


def root_of(priors: tuple[Prior, ...]) -> Floats | None:
    """None if they are independent."""
    return priors.root if isinstance(priors, CorrelatedPriors) else None


def for_core(priors: tuple[Prior, ...]) -> CorePriors:
    decorrelation = priors.decorrelation.ravel().tolist() if isinstance(priors, CorrelatedPriors) else []
    parameters, means, deviations = zip(*priors, strict=True)
    return CorePriors(parameters, means, deviations, decorrelation)


class Findings(NamedTuple):
    """The parameters that a fit determined. `factor` times its transpose is their covariance, as it was reported."""

    names: Sequence[str]
    values: Floats
    factor: Any


def from_earlier_fit(found: Findings, binding: Binding, fixed: list[bool]) -> tuple[Prior, ...]:
    """Parameters that this model lacks are integrated out."""
    places = {name: index for index, name in enumerate(binding.names)}
    rows = [row for row, name in enumerate(found.names) if name in places]
    if not rows:
        raise InputError(
            f"priors is a fit that determined none of this model's parameters. They are matched by name: it has "
            f"{listed(found.names, 12) or 'none'}, and the model has {listed(binding.names, 12)}."
        )
    names = [found.names[row] for row in rows]
    for name in (name for name in names if fixed[places[name]] or name in binding.tied_formulas):
        raise InputError(
            f"{name!r} is fixed or tied here, but was free in the fit that is given as priors. Hold it there too, as "
            f"with priors=earlier.refit({name}=...)."
        )
    check_parameter_count(len(rows))
    factor = found.factor[rows]
    if not isinstance(factor, np.ndarray):
        # That of a global fit is sparse.
        factor = factor[:, np.unique(factor.indices)].toarray()
    deviations = np.linalg.norm(factor, axis=1)
    if not deviations.all():
        raise InputError("priors is a fit whose errors are zero. To hold its values, give them as fixed.")
    # From the factor, since multiplying out the covariance would lose half the digits.
    root = np.linalg.qr((factor / deviations[:, None]).T).R.T
    if abs(np.diagonal(root)).min() < _DEPENDENT:
        raise InputError("priors is a fit whose parameters are correlated beyond what doubles can hold. Centre its x.")
    priors = [
        Prior(places[name], float(found.values[row]), float(deviation))
        for name, row, deviation in zip(names, rows, deviations, strict=True)
    ]
    return tuple(priors) if len(priors) == 1 else CorrelatedPriors.of(priors, root * np.sign(np.diagonal(root)))
