"""A piecewise polynomial, as the constant that the operation `lookup` reads."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._protocol import Floats


class Table(NamedTuple):
    """Its doubles are kept as bytes, so that a graph that holds it can be hashed and compared."""

    breaks: bytes
    coefficients: bytes

    @classmethod
    def of(cls, breaks: Floats, coefficients: Floats) -> Table:
        """A row of `coefficients` for each piece, in the distance from its left break, from the highest power down."""
        return cls(np.asarray(breaks, np.float64).tobytes(), np.asarray(coefficients, np.float64).tobytes())

    def arrays(self) -> tuple[Floats, Floats]:
        """The breaks, and the coefficients in one row."""
        return np.frombuffer(self.breaks), np.frombuffer(self.coefficients)
