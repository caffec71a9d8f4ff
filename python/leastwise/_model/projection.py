"""Starts for the parameters in which a callback is linear. The core finds those of a graph by itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._protocol import Floats
from .dependence import SOLVER_NOISE, slack


class LinearTerms(NamedTuple):
    """At `values`, a function gives `base`. A unit more of each `linear` parameter adds a row of `terms`."""

    values: Floats
    base: Floats
    linear: list[int]
    terms: Floats

    @classmethod
    def find(cls, function: Callable[[Floats], Floats], values: Floats, candidates: Sequence[int]) -> LinearTerms:
        """Those of the `candidates` in which the function is jointly linear."""
        base = function(values).copy()
        linear: list[int] = []
        terms: list[Floats] = []
        for index in candidates:
            moved = values.copy()
            moved[index] += 1
            term = function(moved) - base
            moved[[*linear, index]] += 1
            expected = base + sum(terms) + 2 * term
            if term.any() and abs(function(moved) - expected).max() <= slack(base, 0) + SOLVER_NOISE * abs(term).max():
                linear.append(index)
                terms.append(term)
        return cls(values, base, linear, np.array(terms).reshape(len(linear), len(base)))

    def solve(self, y: Floats, sigma: Floats | None) -> Floats:
        """The values, with the linear ones fitted to whichever readings are usable."""
        weight = np.ones(len(y)) if sigma is None else 1 / sigma
        target = (y - self.base) * weight
        usable = np.isfinite(target)
        design = (self.terms * weight).T[usable]
        lengths = np.linalg.norm(design, axis=0)
        values = self.values.copy()
        if self.linear and np.isfinite(lengths).all() and lengths.all():
            values[self.linear] += np.linalg.lstsq(design / lengths, target[usable], rcond=None)[0] / lengths
        return values
