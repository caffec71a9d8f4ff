"""A value with its uncertainty."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._arrays import check_dense, number
from .._errors import InputError
from .._frozen import Frozen, read_only
from .._noise.covariance import correlation_of
from .._notation import with_uncertainty
from .._protocol import Floats

#: From so many degrees of freedom, Student's distribution is the normal one to every digit.
_NORMAL_DOF = 1e15
#: An array with more values than this is printed without its middle.
_MOST_PRINTED = 20
#: A sparse column counts as full with more than one entry in so many.
_FULL_COLUMN = 10


def coverage_factor(dof: Any, level: float = 0.95) -> Any:
    """Student's t. It is infinite with no degrees of freedom."""
    from scipy.special import ndtri, stdtrit

    tail = (1 - level) / 2
    dof = np.asarray(dof, dtype=np.float64)
    finite = (dof > 0) & (dof < _NORMAL_DOF)
    return np.where(finite, -stdtrit(np.where(finite, dof, 1), tail), np.where(dof > 0, -ndtri(tail), np.inf))


def times(factor: Any, size: Any) -> Any:
    """A product in which a size of zero stays zero even under an infinite factor."""
    with np.errstate(invalid="ignore"):
        return np.where(np.equal(size, 0), 0.0, np.multiply(factor, size))


def _sparse_products(root: Any) -> Floats:
    """Of a global fit's rows. The few columns of the shared parameters are full, and are multiplied out as such."""
    columns = root.tocsc()
    is_full = np.diff(columns.indptr) > root.shape[0] // _FULL_COLUMN
    full, rest = columns[:, is_full].toarray(), columns[:, ~is_full]
    matrix: Floats = full @ full.T
    products = (rest @ rest.T).tocoo()
    matrix[products.row, products.col] += products.data
    return matrix


def covariance_of(root: Floats, stderr: Floats) -> Floats:
    """Rows of a factor multiplied out. What has an infinite error has an infinite variance and NaN covariances."""
    check_dense("This covariance matrix", len(stderr), len(stderr))
    with np.errstate(invalid="ignore"):
        matrix: Floats = root @ root.T if isinstance(root, np.ndarray) else _sparse_products(root)
    unknown = np.isinf(stderr)
    matrix[np.ix_(unknown, stderr != 0)] = matrix[np.ix_(stderr != 0, unknown)] = np.nan
    np.fill_diagonal(matrix, stderr**2)
    return matrix


class Widening(Protocol):
    def _widen(self, root: Floats) -> tuple[Any, Any]:
        """For each row: the factor on its standard error that an interval needs beyond t, and the dof of that t."""


class Estimate(Frozen):
    """A value and its standard error, as scalars or as arrays.

    It prints as `1.234(12)`. The format `f"{estimate:±}"` (or `:+-`) gives `1.234 ± 0.012`, and a leading digit, as
    in `:1±` or `:3`, sets the digits of the error. Both forms show the standard error. A float's format applies to both
    numbers.
    """

    #: Floats for one quantity and arrays for several, which only the call that made them can tell.
    value: Any
    stderr: Any
    _given_root: Floats | Callable[[], Floats] | None
    _source: Widening

    def __init__(
        self, value: Any, stderr: Any, source: Widening, root: Floats | Callable[[], Floats] | None = None
    ) -> None:
        """`root` has a row for each value, and times its transpose gives their covariance.

        It may be a function, since most readers want only the value and its error.
        """
        self.__dict__.update(value=_plain(value), stderr=_plain(stderr), _source=source, _given_root=root)

    @cached_property
    def _root(self) -> Floats | None:
        return self._given_root() if callable(self._given_root) else self._given_root

    @cached_property
    def _widened(self) -> tuple[Any, Any]:
        shape = np.shape(self.value)
        pair = self._source._widen(np.empty((0, 0)) if self._root is None else self._root)
        inflation, dof = (np.broadcast_to(np.reshape(each, shape) if np.ndim(each) else each, shape) for each in pair)
        return inflation, dof

    @property
    def dof(self) -> Any:
        """The degrees of freedom behind `uncertainty_95`."""
        return _plain(self._widened[1])

    def uncertainty(self, level: float = 0.95) -> Any:
        """Half the width of the interval at this level of confidence."""
        if not 0 < number("level", level) < 1:
            raise InputError(f"level is {level}; it must be between 0 and 1, such as 0.95.")
        inflation, dof = self._widened
        return _plain(times(coverage_factor(dof, level) * inflation, self.stderr))

    @cached_property
    def uncertainty_95(self) -> Any:
        """Half the width of the 95% interval."""
        return self.uncertainty()

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """The lower and upper ends of the interval."""
        half = self.uncertainty(level)
        return self.value - half, self.value + half

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the values, in their flattened order."""
        if self._root is None:
            raise InputError("These estimates come from separate fits, and have no joint covariance.")
        return read_only(covariance_of(self._root, np.ravel(self.stderr)))

    @property
    def correlation(self) -> Floats:
        """The correlations of the values, in their flattened order."""
        return correlation_of(self.covariance)

    def __len__(self) -> int:
        if np.ndim(self.value) == 0:
            raise TypeError("This Estimate is one number. Its parts are .value and .stderr.")
        return len(self.value)

    def __iter__(self) -> Iterator[Estimate]:
        return map(self.__getitem__, range(len(self)))

    def __bool__(self) -> bool:
        return True

    @cached_property
    def _places(self) -> Any:
        """Each value's row of `_root`."""
        return np.arange(np.size(self.value)).reshape(np.shape(self.value))

    def __getitem__(self, index: Any) -> Estimate:
        value, stderr = (np.asarray(each)[index] for each in (self.value, self.stderr))
        if self._root is None:
            return Estimate(value, stderr, FixedWidening(*(each[index] for each in self._widened)))
        return Estimate(value, stderr, self._source, self._root[np.ravel(self._places[index])])

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        style = re.fullmatch(r"([1-9]?)(±|\+-|\(\))?", spec)

        def one(index: Any) -> str:
            value, stderr = (np.ravel(each)[index] for each in (self.value, self.stderr))
            if style is None:
                return f"{value:{spec}} ± {stderr:{spec}}"
            return with_uncertainty(value, stderr, concise=style[2] in (None, "()"), digits=int(style[1] or 2))

        if np.ndim(self.value) == 0:
            return one(0)
        places = np.arange(self.value.size).reshape(self.value.shape)
        return np.array2string(places, formatter={"int": one}, threshold=_MOST_PRINTED)

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        return f"Estimate({self:±})" if np.ndim(self.value) == 0 else f"Estimate({self})"


class FixedWidening:
    """For estimates whose degrees of freedom are already known."""

    def __init__(self, inflation: Any, dof: Any) -> None:
        self.inflation, self.dof = inflation, dof

    def _widen(self, root: Floats) -> tuple[Any, Any]:
        return self.inflation, self.dof


def _plain(value: Any) -> Any:
    if type(value) is float:
        return value
    return float(value) if np.ndim(value) == 0 else read_only(np.asarray(value, dtype=np.float64))
