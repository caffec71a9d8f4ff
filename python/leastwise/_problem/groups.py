"""The batch of a long table. Its fits of one length are an ordinary batch, so that none is padded to the longest."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._alignment import Axis
from .._arrays import as_array
from .._errors import InputError, reworded
from .._model.model import Model
from .._progress import ProgressOption
from .._protocol import Indices
from .batch import Batch, Subset
from .long_table import LongTable, Runs
from .problem import Options, Problem
from .stack_reading import aligned_settings
from .stacks import Stack


class _Padded(Stack):
    """A column of the table, as a row for each fit. It takes that form only if it is read."""

    def __init__(self, like: Stack, column: Any, runs: Runs) -> None:
        self.name, self.shape, self.layout, self.given = like.name, like.shape, like.layout, like.given
        self._column, self._runs = column, runs

    @cached_property
    def data(self) -> np.ndarray[Any, Any]:
        return np.ma.getdata(self._runs.gather(self._column, self.shape[-1]))

    @cached_property
    def mask(self) -> Any:  # type: ignore[override]
        mask = np.ma.getmask(self._runs.gather(self._column, self.shape[-1]))
        return None if mask is np.ma.nomask else mask

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name not in ("data", "mask")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)


def _shared_if_alike(table: Any) -> Any:
    """Fits that have one x can run together even if the model's points depend on one another."""
    is_alike = not np.ma.is_masked(table) and np.isfinite(table[0]).all() and (table == table[0]).all()
    return np.ma.getdata(table[0]) if is_alike else table


def _of_fits(settings: dict[str, Any], fits: Indices) -> dict[str, Any]:
    """`start`, `fixed` and `bounds` for some of the fits. They have been checked for all."""

    def value(entry: Any) -> Any:
        array = as_array("a setting", entry)
        return array[fits] if array.size > 1 else entry

    def each(given: Any, pick: Callable[[Any], Any]) -> Any:
        if hasattr(given, "items"):
            return {name: pick(entry) for name, entry in given.items()}
        if isinstance(given, np.ndarray) and given.ndim > 1:
            return given[fits] if len(given) > 1 else given
        return [pick(entry) for entry in given] if np.iterable(given) else given

    return settings | {
        "start": each(settings["start"], value),
        "fixed": each(settings["fixed"], value),
        "bounds": each(settings["bounds"], lambda pair: each(pair, value)),
    }


def _split(fits: Indices, kinds: Any) -> list[Indices]:
    order = kinds.argsort(kind="stable")
    return np.split(fits[order], np.flatnonzero(np.diff(kinds[order])) + 1)


def _alike(table: LongTable) -> Iterator[Indices]:
    """The fits that have one length, and the same entries in any columns that are not variables."""
    runs = table.runs
    for fits in _split(np.arange(len(runs.lengths)), runs.lengths):
        if not table.others:
            yield fits
            continue
        own = runs.take(fits)
        codes = np.hstack([own.gather(each.codes, own.lengths[0]) for each in table.others.values()])
        yield from _split(fits, np.unique(codes, axis=0, return_inverse=True)[1].ravel())


def _other_columns(table: LongTable, fit: int, width: int) -> dict[Any, Any]:
    run = table.runs.take(np.array([fit]))
    return {
        key: [None if code < 0 else column.names[code] for code in np.ma.getdata(run.gather(column.codes, width))[0]]
        for key, column in table.others.items()
    }


class Groups(Batch):
    """As a whole it is a batch that is masked past the end of each fit. It is run by its `subsets`."""

    def __init__(
        self,
        model: Model,
        table: LongTable,
        options: Options,
        settings: dict[str, Any],
        progress: ProgressOption,
        *,
        is_global: bool = False,
    ) -> None:
        runs = table.runs
        longest = int(runs.lengths.argmax())
        shape = len(runs.lengths), int(runs.lengths[longest])

        def blank(column: Any) -> Any:
            return np.broadcast_to(np.zeros((), column.dtype), shape)

        x = {key: blank(column) for key, column in table.variables.items()}
        if shape[0] * shape[1] == len(runs.rows):
            x = {key: _shared_if_alike(runs.gather(column, shape[1])) for key, column in table.variables.items()}
        if table.has_bins and any(each.ndim > 1 for each in x.values()):
            raise InputError(
                "With by, a Binned model needs the same bins in every group. Fit the groups one at a time."
            )
        x = _other_columns(table, longest, shape[1]) | x
        data = table.data_with(blank)
        cautions: list[str] = []
        settings = aligned_settings(settings, [Axis("the labels of by", table.labels.values)], cautions)
        super().__init__(model, table.x(x), blank(table.y), options, data, settings, progress, is_global=is_global)
        self.warnings |= dict.fromkeys(cautions)
        self.y = _Padded(self.y, table.y, runs)
        self.x_stacks = {key: _Padded(stack, table.variables[key], runs) for key, stack in self.x_stacks.items()}
        self.stacks = {name: _Padded(stack, table.errors[name], runs) for name, stack in self.stacks.items()}
        self.labels = table.labels
        self.subsets = [Subset(fits, self._subset(table, fits, settings)) for fits in _alike(table)]
        #: For each fit, its subset and its place there.
        self._places = np.empty((self.size, 2), np.intp)
        for place, (fits, _) in enumerate(self.subsets):
            self._places[fits, 0] = place
            self._places[fits, 1] = np.arange(len(fits))

    def _subset(self, table: LongTable, fits: Indices, settings: dict[str, Any]) -> Batch:
        runs = table.runs.take(fits)
        # A fit with too few points is padded with masked ones, so that it gets its status as any other does.
        width = max(int(runs.lengths[0]), self.settings.fixed.count(False) - len(self.template.priors))
        x = {key: _shared_if_alike(runs.gather(column, width)) for key, column in table.variables.items()}
        x = _other_columns(table, int(fits[0]), width) | x
        y = runs.gather(table.y, width)
        data = table.data_with(lambda column: runs.gather(column, width))
        try:
            batch = Batch(self.model, table.x(x), y, self.options, data, _of_fits(settings, fits), progress=False)
            self._check_alike(batch)
        except InputError as error:
            raise reworded(error, f"For the label {table.labels.values[fits[0]]!r}: {error}") from None
        return batch

    def _check_alike(self, batch: Batch) -> None:
        ours, theirs = (each.template.noise for each in (self, batch))
        estimated = [noise.estimates(np.empty((0, noise.count))) for noise in (ours, theirs)]
        labels, own = (() if each is None else tuple(each.labels) for each in estimated)
        has_room = ours.count == theirs.count if own == labels else set(own) <= set(labels)
        if batch.settings.names != self.settings.names or not has_room:
            raise InputError(
                "its rows give it other parameters or variances than the longest group has, and the fits of a batch "
                "must have the same. Fit the groups one at a time, with lw.fit."
            )

    def problem_of(self, fit: int) -> Problem:
        subset, place = map(int, self._places[fit])
        return self.subsets[subset].batch.problem_of(place)
