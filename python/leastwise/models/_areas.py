"""Any peak, with its area as a parameter in the place of its height."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.model import Model
from .._protocol import Floats
from ._base import Target, Values
from ._search import SelfStarting

#: What the search knows of a curve's kind.
_TRAITS = ("_limits", "_rank", "_family", "_position", "_is_bump", "_has_sign", "_is_seldom_mistaken")


class _ByArea(SelfStarting):
    """It leaves everything to the peak, and converts between the two sizes on the way."""

    _peak: SelfStarting

    def __init__(self, peak: SelfStarting, size: str) -> None:
        call = peak.description.removesuffix(")")
        description = f"{call}{'' if call.endswith('(') else ', '}area=True)"
        super().__init__(
            description,
            peak.variables,
            *peak._affixes,
            _peak=peak,
            _plain=(size, *peak._plain[1:]),
            **{trait: getattr(peak, trait) for trait in _TRAITS},
        )

    def _unit_area(self, values: Values) -> Any:
        return self._peak._quantity(self._plain[0], values | {"height": 1.0})

    def _with_height(self, values: Values) -> Values:
        return values | {"height": values[self._plain[0]] / self._unit_area(values)}

    def _with_area(self, values: Values) -> Values:
        return values | {self._plain[0]: values["height"] * self._unit_area(values)}

    def _curve(self, x: Sequence[Any], values: Values) -> Any:
        return self._peak._curve(x, self._with_height(values))

    def _formulas(self) -> Mapping[str, str]:
        size = self._plain[0]
        formulas = dict(self._peak._formulas())
        height = f"{{{size}}}/({formulas.pop(size).replace('{height}', '1')})"
        return {name: text.replace("{height}", f"({height})") for name, text in formulas.items()} | {"height": height}

    def _propose(self, target: Target, sign: int) -> list[Values]:
        # Of what the caller says about a height, a peak takes only the sign.
        proposals = self._peak._propose(target.with_alias("height", self._plain[0]), sign)
        return [self._with_area(each) for each in proposals]

    def _outline(self, values: Values) -> Values:
        return self._peak._outline(self._with_height(values))

    def _from_outline(self, outline: Values) -> Values:
        return self._with_area(self._peak._from_outline(outline))

    def _halves(self, outline: Values) -> list[tuple[Values, Values]]:
        return self._peak._halves(outline)

    def _twin(self, values: Values) -> Values | None:
        twin = self._peak._twin(self._with_height(values))
        return twin and self._with_area(twin)

    def _loosened(self, values: Values) -> Values:
        return self._peak._loosened(values)

    def _check(self, x: Sequence[Floats], values: Values) -> None:
        self._peak._check(x, values)

    def _finish(self, values: Values, steered: Collection[str]) -> Values:
        # Every form of one curve has the same area.
        return self._peak._finish(self._with_height(values), steered)


def sized(peak: SelfStarting, area: bool, size: str = "area") -> Model:
    """The peak as it is, or by its area. `size` is the quantity that is its integral."""
    if not isinstance(area, bool | np.bool_):
        raise InputError(f"area must be True or False, not {area!r:.60}. To set its value, use start or fixed.")
    return _ByArea(peak, size) if area else peak
