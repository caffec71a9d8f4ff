"""A budget with sources that are fractions of the fitted curve."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import Error, Fault, reworded
from .._format.fields import write_numbers, write_triangle
from .._protocol import Floats, Indices
from .base import Noise
from .bound_budget import BoundBudget, Entry
from .records import Saved


def _times(entry: Entry, fraction: Floats, curve: Floats) -> Floats:
    if entry.kind == "matrix":
        return fraction * np.outer(curve, curve)
    return np.asarray(fraction * {"independent": abs(curve), "common": curve, "variances": curve**2}[entry.kind])


class FractionalBudget(BoundBudget):
    """Once it is held at a curve, its entries are in the units of y, and it is a budget like any other."""

    #: For each entry, its values as they were stated, or None if they are not fractions.
    fractions: Sequence[Floats | None]
    is_held = False
    kind = "fractional budget"
    format_version = 2
    follows_curve = True

    @classmethod
    def of(cls, budget: Noise, fractions: Sequence[Floats | None]) -> FractionalBudget:
        result = cls.__new__(cls)
        result._set(**budget.__getstate__() | {"fractions": fractions, "is_off_the_maximum": True})
        return result

    def core_fields(self) -> dict[str, Any]:
        if self.is_held:
            return super().core_fields()
        flags = np.repeat([each is not None for each in self.fractions], [entry.dof.size for entry in self.entries])
        return super().core_fields() | {"fractional": flags.tolist()}

    def _sized(self, curve: Floats | None) -> FractionalBudget:
        entries = list(self.entries)
        for place, (entry, fraction) in enumerate(zip(self.entries, self.fractions, strict=True)):
            if fraction is not None:
                entries[place] = entry._replace(values=fraction if curve is None else _times(entry, fraction, curve))
        result = copy.copy(self)
        result._set(entries=entries, is_held=curve is not None)
        return result

    def at_curve(self, curve: Floats) -> Noise:
        return self._sized(curve)

    def released(self) -> Noise:
        return self._sized(None)

    @property
    def stated_deviations(self) -> Any:
        return super().stated_deviations if self.is_held else None

    def check(self, rows: Indices | None) -> list[str]:
        return super().check(rows) if self.is_held else []

    def explain(self, error: Error, fault: Fault) -> Error:
        if fault.datum is None:
            return super().explain(error, fault)
        datum = fault.datum if self.rows is None else self.rows[fault.datum]
        return reworded(
            error,
            f"The budget's covariance is not positive definite at datum {datum}. A fractional source is zero wherever "
            "the curve is, so add an Independent source that is not fractional, or mask the point.",
        )

    def _section(self) -> dict[str, Any]:
        fractions = [
            write_triangle(each) if each is not None and each.ndim == 2 else write_numbers(each)
            for each in self.fractions
        ]
        return super()._section() | {"fractions": fractions}

    @classmethod
    def read(cls, saved: Saved) -> Noise:
        section, stated = saved.noise.without("fractions")
        budget = BoundBudget.read(saved._replace(noise=section))
        assert isinstance(budget, BoundBudget)
        if stated is None:
            raise saved.noise.damaged("lacks its fractions")
        fractions: list[Floats | None] = []
        for entry, field in zip(budget.entries, stated.entries(len(budget.entries)), strict=True):
            read = field.triangle if entry.kind == "matrix" else field.numbers
            fractions.append(None if field.value is None else read(saved.size))
        result = cls.of(budget, fractions)
        result._set(is_held=True)
        return result
