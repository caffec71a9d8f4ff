"""Estimates in the shape and the type of y."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._frozen import read_only
from .._layout import Layout, joined
from .._protocol import Floats
from .estimate import Estimate


class ComplexEstimate(Estimate):
    """Complex values. Each part of `stderr`, of an uncertainty and of an interval goes with that part of `value`.

    `real` and `imag` are the `Estimate` of each part. `covariance` has all the real parts, and then the imaginary.
    """

    #: With the two parts along its first axis.
    _parts: Estimate

    def __init__(self, parts: Estimate) -> None:
        self._set(_parts=parts, value=_complex(parts.value), stderr=_complex(parts.stderr))
        self._set(_source=parts._source, _root=parts._root)

    @property
    def real(self) -> Estimate:
        return self._parts[0]

    @property
    def imag(self) -> Estimate:
        return self._parts[1]

    @property
    def dof(self) -> Any:
        """The fewer of the two parts'."""
        return np.min(self._parts.dof, axis=0)

    def uncertainty(self, level: float = 0.95) -> Any:
        return _complex(self._parts.uncertainty(level))

    @property
    def covariance(self) -> Floats:
        return self._parts.covariance

    def __getitem__(self, index: Any) -> Estimate:
        places = np.arange(np.size(self.value)).reshape(np.shape(self.value))[index]
        rows = np.stack([places, places + np.size(self.value)])
        return ComplexEstimate(self._parts[np.unravel_index(rows, np.shape(self._parts.value))])

    def __complex__(self) -> complex:
        return complex(self.value)

    def __format__(self, spec: str) -> str:
        real, imaginary = format(self.real, spec), format(self.imag, spec)
        return f"({real}) + ({imaginary})j" if np.ndim(self.value) == 0 else f"{real} + {imaginary}j"


def _complex(parts: Floats) -> Any:
    return complex(*parts) if parts.ndim == 1 else read_only(joined(*parts))


def as_y(estimate: Estimate, layout: Layout | None) -> Estimate:
    """An estimate that has the shape of the layout's rows, as a complex one if y is that."""
    return ComplexEstimate(estimate) if layout is not None and layout.is_complex else estimate
