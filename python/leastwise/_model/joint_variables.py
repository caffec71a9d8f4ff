"""The variables of a joint model, whose rows each have a label."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .. import _core
from .._labels import Labels, rows_by_label
from .._protocol import Floats, Indices
from .arrangement import Arrangement
from .model import Model
from .variables import Column, Variables


class JointVariables(Variables):
    """Each row's label, and for each label its settled model and that model's variables on its own rows."""

    def __init__(
        self, labels: Labels, models: Sequence[Model], own: Sequence[Variables], rows: list[Indices] | None = None
    ) -> None:
        super().__init__("joint", {}, len(labels.codes))
        self.labels, self.models, self.own, self.rows = labels, models, own, rows or rows_by_label(labels)

    def take(self, rows: Indices) -> JointVariables:
        return self._on(rows, [each.take for each in self.own])

    def fitted(self, rows: Indices) -> JointVariables:
        return self._on(rows, [each.fitted for each in self.own])

    def replace(self, values: dict[Any, Floats]) -> JointVariables:
        own = [
            variables.replace({key: np.ascontiguousarray(array[..., rows]) for key, array in values.items()})
            for variables, rows in zip(self.own, self.rows, strict=True)
        ]
        return JointVariables(self.labels, self.models, own, self.rows)

    def arrange(self, arrangement: Arrangement) -> None:
        self.arrangement = arrangement
        for variables, rows in zip(self.own, self.rows, strict=True):
            variables.arrange(arrangement.take(rows))

    def _on(self, rows: Indices, takers: Sequence[Callable[[Indices], Variables]]) -> JointVariables:
        kept = np.zeros(self.count, bool)
        kept[rows] = True
        own = [take(np.flatnonzero(kept[mine])) for take, mine in zip(takers, self.rows, strict=True)]
        return JointVariables(Labels(self.labels.names, self.labels.codes[rows]), self.models, own)

    def _gather(self) -> dict[str, Column]:
        """Each column over all the rows. It is zero where a row's model does not use it."""
        columns: dict[str, Column] = {}
        for variables, rows in zip(self.own, self.rows, strict=True):
            for name, values, masked in variables:
                if name not in columns:
                    columns[name] = Column(name, np.zeros(self.count), np.zeros(self.count, bool))
                columns[name].values[rows] = values
                columns[name][2][rows] = False if masked is None else masked  # type: ignore[index]
        return columns

    def _missing_labels(self) -> Iterator[Column]:
        if self.labels.codes.min(initial=0) < 0:
            yield Column("labels", np.where(self.labels.codes < 0, np.nan, 0.0), self.labels.masked)

    def __iter__(self) -> Iterator[Column]:
        yield from self._missing_labels()
        if not all(_core.all_finite(column.values) for variables in self.own for column in variables):
            yield from self._gather().values()

    @property
    def abscissa(self) -> Floats | None:
        result = np.zeros(self.count)
        for variables, rows in zip(self.own, self.rows, strict=True):
            if variables.abscissa is None:
                return None
            result[rows] = variables.abscissa
        return result


def own_variables(everywhere: Variables, rows: Indices) -> Variables:
    """Those of one label, which keep their masks."""
    mine = everywhere.take(rows)
    mine.origin = None
    for key, column in everywhere.columns.items():
        if column.masked is not None:
            mine.columns[key] = mine.columns[key]._replace(masked=column.masked[rows])
    return mine


class GroupedVariables(JointVariables):
    """Those of one pointwise model for all the labels. Nothing is made for each label until it is asked for."""

    #: The variables that it was cut from by `fitted`, and the rows that were kept.
    _before: tuple[GroupedVariables, Indices] | None = None

    def __init__(self, labels: Labels, model: Model, everywhere: Variables) -> None:
        Variables.__init__(self, "joint", {}, len(labels.codes))
        self.labels = labels
        self.model = model
        self.everywhere = everywhere
        self.models = [model] * len(labels.names)

    @cached_property
    def rows(self) -> list[Indices]:  # type: ignore[override]
        return rows_by_label(self.labels)

    @cached_property
    def own(self) -> Sequence[Variables]:  # type: ignore[override]
        if self._before is None:
            return [own_variables(self.everywhere, rows) for rows in self.rows]
        return JointVariables.fitted(*self._before).own

    def take(self, rows: Indices) -> GroupedVariables:
        labels = Labels(self.labels.names, self.labels.codes[rows])
        return GroupedVariables(labels, self.model, self.everywhere.take(rows))

    def fitted(self, rows: Indices) -> GroupedVariables:
        taken = self.take(rows)
        taken._before = self, rows
        return taken

    def replace(self, values: dict[Any, Floats]) -> GroupedVariables:
        return GroupedVariables(self.labels, self.model, self.everywhere.replace(values))

    def arrange(self, arrangement: Arrangement) -> None:
        self.arrangement = arrangement
        self.everywhere.arrange(arrangement)
        self.__dict__.pop("own", None)

    def __iter__(self) -> Iterator[Column]:
        yield from self._missing_labels()
        yield from self.everywhere

    @property
    def abscissa(self) -> Floats | None:
        return self.everywhere.abscissa
