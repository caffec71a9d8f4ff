"""A Gaussian in two variables."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import InputError, choose
from .._model.model import Model, read_names
from ._areas import sized
from ._base import POSITIVE, Target, Values
from ._search import SelfStarting
from ._windows import count_into, find_bumps

_WIDTHS = {"aligned": ("sigma_x", "sigma_y"), "circular": ("sigma",), "rotated": ("sigma_x", "sigma_y")}
#: A spot's height over that of the box that matches it best, and that box's side over the spot's sigma.
_HEIGHT_OVER_BOX = 1.6
_BOX_OVER_SIGMA = 2.8
#: A rotated spot starts stretched by this factor, in each of these directions.
_STRETCH = 1.3
_DIRECTIONS = (0.0, np.pi / 4, np.pi / 2, -np.pi / 4)
#: Each of two spots that blend into one has this share of its height and widths, and lies so many sigmas off centre.
_HALF_SIZE = 0.7
_HALF_OFFSETS = ((0.5, 0.4), (0.5, -0.4))


class _Spot(SelfStarting):
    """Its outline is an aligned spot."""

    _rank, _family, _position, _is_bump = 3, "spot", "center_x", True

    def _curve(self, x: Sequence[Any], values: Values) -> Any:
        along, across = x[0] - values["center_x"], x[1] - values["center_y"]
        if "angle" in values:
            cos, sin = np.cos(values["angle"]), np.sin(values["angle"])
            along, across = along * cos + across * sin, across * cos - along * sin
        outline = self._outline(values)
        u, v = along / outline["sigma_x"], across / outline["sigma_y"]
        return values["height"] * np.exp(-0.5 * (u * u + v * v))

    def _formulas(self) -> Mapping[str, str]:
        widths = [name for name in self._plain if name.startswith("sigma")]
        formulas = {name.replace("sigma", "fwhm"): f"sqrt(8*log(2))*{{{name}}}" for name in widths}
        return formulas | {"volume": f"2*pi*{{height}}*{{{widths[0]}}}*{{{widths[-1]}}}"}

    def _propose(self, target: Target, sign: int) -> list[Values]:
        side = math.isqrt(target.y.shape[1] - 1) + 1
        cells = np.zeros((1, 1), np.intp)
        edges = []
        for x in target.x:
            low = x.min(axis=1, keepdims=True)
            step = np.ptp(x, axis=1, keepdims=True) / max(side - 1, 1)
            cells = cells * side + np.rint(np.nan_to_num((x - low) / step)).astype(np.intp)
            edges.append(low + step * (np.arange(side + 1) - 0.5))
        totals, weights = (
            count_into(cells, side**2, each).reshape(-1, side, side)
            for each in (target.y * target.weight, target.weight)
        )
        outlines = [
            {
                "height": _HEIGHT_OVER_BOX * height,
                "center_x": x,
                "center_y": y,
                "sigma_x": wide / _BOX_OVER_SIGMA,
                "sigma_y": tall / _BOX_OVER_SIGMA,
            }
            for height, (x, y), (wide, tall) in find_bumps(
                target, totals, weights, edges, ["center_x", "center_y"], sign
            )
        ]
        proposals = [self._from_outline(outline) for outline in outlines]
        if "angle" in self._plain:
            # A round spot has no angle to follow, so it is stretched in four directions.
            return [
                each | {"sigma_x": _STRETCH * each["sigma_x"], "sigma_y": each["sigma_y"] / _STRETCH, "angle": angle}
                for each in proposals
                for angle in _DIRECTIONS
            ]
        return proposals

    def _outline(self, values: Values) -> Values:
        return dict.fromkeys(("sigma_x", "sigma_y"), values.get("sigma")) | values

    def _from_outline(self, outline: Values) -> Values:
        values = {"angle": 0.0} | outline | {"sigma": np.sqrt(outline["sigma_x"] * outline["sigma_y"])}
        return {name: values[name] for name in self._plain}

    def _halves(self, outline: Values) -> list[tuple[Values, Values]]:
        def half(right: float, up: float) -> Values:
            moved = {
                "center_x": outline["center_x"] + right * outline["sigma_x"],
                "center_y": outline["center_y"] + up * outline["sigma_y"],
            }
            return outline | moved | {name: _HALF_SIZE * outline[name] for name in ("height", "sigma_x", "sigma_y")}

        return [(half(-right, -up), half(right, up)) for right, up in _HALF_OFFSETS]

    def _finish(self, values: Values, steered: Collection[str]) -> Values:
        if "angle" not in values or "angle" in steered:
            return values
        # A quarter turn swaps the widths, so it is open only if the caller has set neither.
        period = np.pi if "sigma_x" in steered or "sigma_y" in steered else np.pi / 2
        turns = np.rint(values["angle"] / period)
        swapped = (turns % 2 == 1) & (period < np.pi)
        return values | {
            "angle": values["angle"] - turns * period,
            "sigma_x": np.where(swapped, values["sigma_y"], values["sigma_x"]),
            "sigma_y": np.where(swapped, values["sigma_x"], values["sigma_y"]),
        }


def gaussian_2d(
    shape: str = "aligned", *, area: bool = False, variables: Sequence[str] = ("x", "y"), prefix: str = ""
) -> Model:
    """A Gaussian spot of the given `height` at (`center_x`, `center_y`), for `x = (x, y)`.

    An `"aligned"` spot has the widths `sigma_x` and `sigma_y`, and a `"circular"` one has `sigma`. A `"rotated"` one
    adds `angle`, in radians from the x axis towards the y axis, to the axis of `sigma_x`. The quantities are the full
    widths at half height and the `volume`, which `area=True` puts in the place of the height. `variables` names the
    two columns, if x is a table.
    """
    choose("shape", shape, _WIDTHS)
    if len(read_names("variables", variables)) != 2:
        raise InputError(f"variables must name two columns, not {variables!r:.60}.")
    spot = _Spot(
        "gaussian_2d()" if shape == "aligned" else f"gaussian_2d({shape!r})",
        variables,
        prefix,
        _plain=("height", "center_x", "center_y", *_WIDTHS[shape], *["angle"] * (shape == "rotated")),
        _limits=dict.fromkeys(_WIDTHS[shape], POSITIVE),
    )
    return sized(spot, area, "volume")
