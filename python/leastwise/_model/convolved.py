"""A model seen through an instrument's response."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays import check_dense, finite
from .._errors import InputError, choose
from .._protocol import Callback, Floats, Indices
from .combination import Combination
from .formula import FormulaModel
from .model import Model
from .pointwise import check_pointwise
from .variables import Column, Dependence, Variables
from .wrapper import Readings, Sampling, Wrapper, read_inner

#: By this share of a step, an x may lie off the even grid, as it does when a file has rounded it.
_UNEVENNESS = 0.02
#: A response has no sum to divide by if its entries cancel to this share of their size.
_CANCELLED = 1e-12
#: A decay is guessed from the points after the response has fallen to this share of its peak.
_SPENT = 0.1


class _Grid(NamedTuple):
    """Every row of the fit that has an x, and their spacing."""

    variables: Variables
    x: Floats
    step: float

    def rows_of(self, variables: Variables) -> Indices | None:
        """Where on the grid these are, unless some are off it."""
        places = np.nan_to_num((_abscissa(variables) - self.x[0]) / self.step)
        rows: Indices = np.rint(places).clip(0, len(self.x) - 1).astype(np.intp)
        pairs = zip(self.variables, variables, strict=True)
        return rows if all(np.array_equal(own.values[rows], given.values) for own, given in pairs) else None


def _abscissa(variables: Variables) -> Floats:
    if variables.abscissa is None:
        raise InputError(f"convolve needs a model of one variable, but x holds {len(variables.columns)}.")
    return variables.abscissa


def _grid_of(variables: Variables) -> _Grid:
    whole = variables.origin or variables
    present = np.flatnonzero(np.isfinite(_abscissa(whole)))
    x = _abscissa(whole)[present]
    if len(x) < 2:
        raise InputError("convolve needs at least two points of x, since the response is sampled at their spacing.")
    step = float(x[-1] - x[0]) / (len(x) - 1)
    if not step or abs(x - np.linspace(x[0], x[-1], len(x))).max() > _UNEVENNESS * abs(step):
        steps = np.diff(x)
        usual = np.median(steps)
        worst = int(abs(steps - usual).argmax())
        raise InputError(
            f"convolve needs evenly spaced x, but x[{present[worst + 1]}] - x[{present[worst]}] is {steps[worst]:.6g} "
            f"where the usual step is {usual:.6g}. Give every channel its x, in order, and mark only y as missing."
        )
    return _Grid(_moved(whole, present, x), x, step)


def _moved(variables: Variables, rows: Indices, x: Floats) -> Variables:
    """These rows at other places. Bins keep their widths."""
    moved = variables.take(rows)
    key = next(iter(moved.columns))
    moved.columns[key] = Column(moved.columns[key].name, x)
    moved.origin = moved.fingerprint = None
    return moved


class Convolved(Wrapper):
    """What `Model.convolve` makes."""

    _response: Floats
    _is_causal: bool

    def __init__(self, model: Model, response: Any, align: str, normalise: bool) -> None:
        choose("align", align, ["causal", "center"])
        if not isinstance(normalise, bool | np.bool_):
            raise InputError(f"normalise must be True or False, not {normalise!r:.60}.")
        response = np.array(finite("response", response, (1,)))
        if not response.any():
            raise InputError("response sums to zero: it is empty, or has only zeros.")
        if normalise and abs(response.sum()) <= _CANCELLED * abs(response).sum():
            raise InputError(
                "response sums to zero, so it cannot be divided by its sum. To use it as it is, pass normalise=False."
            )
        inner = read_inner(model, "convolved")
        is_formula = isinstance(inner, FormulaModel) and inner.description == inner.formula
        text = inner.description
        needs_brackets = is_formula or (isinstance(inner, Combination) and " " in text)
        options = ', align="center"' * (align == "center") + ", normalise=False" * (not normalise)
        self._wrap(inner, f"{f'({text})' if needs_brackets else text}.convolve(response{options})")
        self._set(_response=response / response.sum() if normalise else response, _is_causal=align == "causal")
        self._set(_takes_bins=inner._takes_bins)

    @property
    def _lags(self) -> Indices:
        """Of each sample of the response, in steps."""
        size = len(self._response)
        return np.arange(size) - (0 if self._is_causal else (size - 1) // 2)

    def _read(self, x: Any, count: int) -> tuple[Model, Variables]:
        inner, variables = self._inner._read(x, count)
        _abscissa(variables)
        return self._around(inner), variables

    def _sampling(self, variables: Variables) -> Sampling:
        grid = _grid_of(variables)
        if gaps := variables.gaps:
            gaps.spanning.add(self)
            gaps.found[self] = Dependence.OTHER_POINTS
        rows = grid.rows_of(variables)
        sampling = self._off_grid(grid, variables) if rows is None else self._on_grid(grid, rows)
        sampling.points.panels = variables.panels
        return sampling

    def _on_grid(self, grid: _Grid, rows: Indices) -> Sampling:
        if self._is_causal:
            return Sampling(grid.variables, lambda curve: np.convolve(curve, self._response)[rows])
        count = len(grid.x)
        places = np.arange(-self._lags[-1], count - self._lags[0])
        nearest = places.clip(0, count - 1)
        points = _moved(grid.variables, nearest, grid.x[nearest] + (places - nearest) * grid.step)
        return Sampling(points, lambda curve: np.convolve(curve, self._response, "valid")[rows])

    def _off_grid(self, grid: _Grid, variables: Variables) -> Sampling:
        """Each point has its own sum over the response, whose samples keep the spacing of the fit."""
        check_dense("The points of this convolution", variables.count, len(self._response))
        x = _abscissa(variables)[:, None] - self._lags * grid.step
        weights = np.broadcast_to(self._response, x.shape)
        if self._is_causal:
            # The curve sets in over the step before the first x, which joins the values on the grid.
            places = (x - grid.x[0]) / grid.step
            weights = weights * (places + 1).clip(0, 1)
            x = np.where(places < 0, grid.x[0], x)
        points = _moved(variables, np.repeat(np.arange(variables.count), len(self._response)), x.ravel())
        return Sampling(points, lambda curve: (weights * curve.reshape(weights.shape)).sum(axis=1), is_traceable=False)

    def _callbacks(self, variables: Variables) -> Callback:
        callback = super()._callbacks(variables)
        grid = _grid_of(variables)
        if grid.rows_of(variables) is not None:
            return callback
        piece = self._inner_piece(grid.variables)
        is_checked = False

        def values(at: Floats) -> Floats:
            nonlocal is_checked
            if not is_checked:
                check_pointwise(piece, at, piece.at(at), "Convolving away from the x of the fit")
                is_checked = True
            return callback.values(at)

        return callback._replace(values=values)

    def _unmapped(self, readings: Readings) -> Readings:
        variables, y, sigma = readings
        sizes = abs(self._response)
        gain = self._response.sum() or 1.0
        rows = np.arange(variables.count)
        x = _abscissa(variables)
        if x.ndim == 1:
            grid = _grid_of(variables)
            if self._is_causal:
                peak = int(sizes.argmax())
                spent = peak + np.argmax(np.append(sizes[peak:], 0) < _SPENT * sizes[peak])
                later = np.flatnonzero((x - grid.x[0]) / grid.step > spent - 0.5)
                rows = later if 2 * len(later) > len(rows) else rows
                delay = self._lags[peak]
            else:
                delay = np.average(self._lags, weights=sizes)
            variables = _moved(variables, rows, x[rows] - delay * grid.step)
        return Readings(variables, y[..., rows] / gain, None if sigma is None else sigma[..., rows] / abs(gain))
