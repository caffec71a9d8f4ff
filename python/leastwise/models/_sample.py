"""The data from which starts are guessed, in blocks that have no missing points."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._model.variables import Variables
from .._protocol import Floats, Indices

#: The numbers in one block. Its arrays then stay in the processor's cache.
_BLOCK_ENTRIES = 1 << 16
#: The points in a running median, and the fewest in a fit whose peaks would survive it.
_MEDIAN_OF = 5
_FEWEST_TO_FILTER = 15


def take_fits(array: Any, fits: Any) -> Any:
    """Some rows of an array that has one for each fit, or one for all."""
    return array if len(array) == 1 else array[fits]


class Sample(NamedTuple):
    """Each array has a row for each fit, or one for all."""

    columns: dict[Any, Floats]
    y: Floats
    sigma: Floats | None
    #: By parameter: the caller's start or fixed value, or else NaN, and the bounds.
    known: Floats
    lower: Floats
    upper: Floats

    @property
    def weight(self) -> Floats:
        return np.ones((1, self.y.shape[1])) if self.sigma is None else self.sigma**-2.0

    def take(self, fits: Indices | slice) -> Sample:
        columns = {key: take_fits(column, fits) for key, column in self.columns.items()}
        sigma = None if self.sigma is None else take_fits(self.sigma, fits)
        limits = (take_fits(each, fits) for each in (self.known, self.lower, self.upper))
        return Sample(columns, self.y[fits], sigma, *limits)

    def variables(self, like: Variables) -> Variables:
        """Those of the first fit."""
        if all(np.array_equal(column[0], like.columns[key].values) for key, column in self.columns.items()):
            return like
        variables = like.replace({key: column[0] for key, column in self.columns.items()})
        variables.count = self.y.shape[1]
        return variables

    def blocks(self, singly: bool) -> Iterator[tuple[Indices, Sample]]:
        """Fits with equally many usable points go together, so that each is guessed just as it would be alone."""
        usable = np.isfinite(self.y)
        for column in self.columns.values():
            usable &= np.isfinite(column)
        if self.sigma is not None:
            usable &= np.isfinite(self.sigma) & (self.sigma > 0)
        counts = usable.sum(axis=1)
        for count in np.unique(counts[counts > 1]):
            alike = np.flatnonzero(counts == count)
            size = 1 if singly else max(_BLOCK_ENTRIES // count, 1)
            for begin in range(0, len(alike), size):
                fits = alike[begin : begin + size]
                yield fits, self.take(fits) if count == self.y.shape[1] else self.take(fits)._keep(usable[fits])

    def _keep(self, points: Any) -> Sample:
        def kept(array: Floats) -> Floats:
            result: Floats = np.broadcast_to(array, points.shape)[points].reshape(len(points), -1)
            return result

        columns = {key: kept(column) for key, column in self.columns.items()}
        return self._replace(columns=columns, y=kept(self.y), sigma=None if self.sigma is None else kept(self.sigma))

    def without_spikes(self) -> Sample:
        """Each y replaced by the median of those around it, so that an outlier is not taken for a peak."""
        if len(self.columns) != 1 or self.y.shape[1] < _FEWEST_TO_FILTER:
            return self
        order = next(iter(self.columns.values())).argsort(axis=1, kind="stable")
        padded = np.pad(np.take_along_axis(self.y, order, axis=1), ((0, 0), (_MEDIAN_OF // 2,) * 2), mode="reflect")
        y = np.empty_like(self.y)
        windows = np.lib.stride_tricks.sliding_window_view(padded, _MEDIAN_OF, axis=1)
        np.put_along_axis(y, order, np.median(windows, axis=2), axis=1)
        return self._replace(y=y)
