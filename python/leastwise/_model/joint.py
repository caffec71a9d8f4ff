"""Several models fitted together."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._alignment import indexes_of
from .._errors import InputError, suggest
from .._labels import Labels, read_labels, rows_by_label
from .._layout import Layout
from .._protocol import Floats, Indices
from .arrangement import Arrangement
from .binding import Binding
from .model import Hints, Model, ModelLike, as_model, check_parameter_count, read_names
from .variables import Column, Variables, table_column

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

#: A description shows no more of the models.
_SHOWN = 3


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

    def __iter__(self) -> Iterator[Column]:
        if sum(map(len, self.rows)) < self.count:
            yield Column("labels", np.where(self.labels.codes < 0, np.nan, 0.0), self.labels.masked)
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


class Joint(Model):
    """A model for each kind of row, fitted together.

    `labels` has one entry for each row, or names a column of `x`. `models` maps each label to its function, formula or
    `Model`, or is one model for them all. Parameters with the same name are shared, except those in `local`: each label
    has its own copy of these, called `name_label`. In `start`, `bounds`, `fixed`, `priors` and the values of `simulate`
    the bare name stands for all its copies.
    """

    #: The names of the parameters of which each label has its own.
    local: tuple[str, ...]
    _labels: Labels | str
    _models: Mapping[Any, Model] | Model

    def __init__(
        self,
        labels: Iterable[Hashable] | ArrayLike,
        models: ModelLike | Mapping[Any, ModelLike],
        local: Sequence[str] | str = (),
    ) -> None:
        prepared: Mapping[Any, Model] | Model
        if isinstance(models, Mapping):
            # One object for a model that serves several labels, so that it is traced once.
            distinct = {id(model): model for model in models.values()}
            made = {key: as_model(model) for key, model in distinct.items()}
            prepared = {label: made[id(model)] for label, model in models.items()}
        else:
            prepared = as_model(models)
        self._set(
            _labels=labels if isinstance(labels, str) else read_labels("labels", labels),
            _indexes=indexes_of(labels=labels),
            _models=prepared,
            local=read_names("local", local),
        )
        parts = self._distinct()
        if not parts or any(isinstance(model, Joint) for model in parts):
            raise InputError("A Joint needs at least one model, and none of them can be another Joint.")
        shared = list(dict.fromkeys(name for model in parts for name in model.names))
        for name in self.local:
            if name not in shared:
                raise InputError(f"local names {name!r}, which no model has as a parameter. {suggest(name, shared)}")
        if not isinstance(self._labels, str):
            shared = list(self._layout(self._labels.names, [self._model_for(label) for label in self._labels.names])[0])
            self._set(_rows=len(self._labels.codes))
        shown = "; ".join(model.description for model in parts[:_SHOWN]) + (
            f"; and {len(parts) - _SHOWN} more" if len(parts) > _SHOWN else ""
        )
        self._set(names=tuple(shared), variables=parts[0].variables, description=f"joint: {shown}")
        self._set(_defaults={name: value for model in parts for name, value in model._defaults.items()})
        self._set(_bounds={name: limits for model in parts for name, limits in model._bounds.items()})

    def _distinct(self) -> list[Model]:
        return [self._models] if isinstance(self._models, Model) else list(dict.fromkeys(self._models.values()))

    @property
    def compiled(self) -> bool:
        return all(model.compiled for model in self._distinct())

    def _model_for(self, label: Any) -> Model:
        if isinstance(self._models, Model):
            return self._models
        if label not in self._models:
            raise InputError(f"There is no model for the label {label!r}. {suggest(label, self._models)}")
        return self._models[label]

    def _own_name(self, name: str, label: Any) -> str:
        return f"{name}_" + re.sub(r"\W", "_", str(label)) if name in self.local else name

    def _layout(
        self, labels: Sequence[Any], models: Sequence[Model]
    ) -> tuple[tuple[str, ...], list[list[int]], dict[str, list[int]]]:
        """All the parameters' names, those of each label's model among them, and the copies of each local one."""
        places: dict[str, int] = {}
        owners: dict[str, Any] = {}
        maps: list[list[int]] = []
        aliases: dict[str, list[int]] = {name: [] for name in self.local}
        for label, model in zip(labels, models, strict=True):
            maps.append([])
            for name in model.names:
                own, owner = (self._own_name(name, label), (name, label)) if name in aliases else (name, name)
                if owners.setdefault(own, owner) != owner:
                    raise InputError(
                        f"Two different parameters would both be called {own!r}. Rename a label or a parameter."
                    )
                maps[-1].append(places.setdefault(own, len(places)))
                if name in aliases:
                    aliases[name].append(places[own])
            check_parameter_count(len(places))
        return tuple(places), maps, aliases

    def _laid_out(self, layout: Layout) -> Model:
        if isinstance(self._labels, str):
            return self
        spread = copy.copy(self)
        spread._set(_labels=self._labels.spread("labels", layout))
        return spread

    def _read(self, x: Any, count: int) -> tuple[Model, Variables]:
        labels = self._labels
        if isinstance(labels, str):
            labels = read_labels("labels", table_column(x, labels, "labels"))
        labels.check_length("labels (or the list of equations)", count)
        read: dict[Model, tuple[Model, Variables]] = {}
        all_rows = rows_by_label(labels)
        models, own = [], []
        for label, rows in zip(labels.names, all_rows, strict=True):
            model = self._model_for(label)
            if model not in read:
                read[model] = model._read(x, count)
            settled, everywhere = read[model]
            mine = everywhere.take(rows)
            mine.origin = None
            for key, column in everywhere.columns.items():
                if column.masked is not None:
                    mine.columns[key] = mine.columns[key]._replace(masked=column.masked[rows])
            models.append(settled)
            own.append(mine)
        return self, JointVariables(labels, models, own, all_rows)

    def _read_new(self, x: Any, labels: Any, fitted: Variables) -> tuple[Variables, tuple[int, ...]]:
        assert isinstance(fitted, JointVariables)
        if labels is None and isinstance(self._labels, str):
            labels = table_column(x, self._labels, "labels")
        if labels is None:
            raise InputError(
                "To predict with a Joint model, say which one: pass labels, as one label or one for each point."
            )
        known = fitted.labels.names
        if isinstance(labels, tuple):
            single = any(isinstance(label, tuple) and label == labels for label in known)
        else:
            single = not isinstance(labels, list | range) and not getattr(labels, "ndim", 0)
        wanted = read_labels("labels", [labels] if single else labels)
        for label in (*wanted.names, *([None] if (wanted.codes < 0).any() else [])):
            if label not in known:
                raise InputError(f"The fit has no label {label!r}. {suggest(label, known)}")
        codes = np.array([known.index(label) for label in wanted.names])[wanted.codes]
        own = [each.take(np.arange(0)) for each in fitted.own]
        shape: tuple[int, ...] = (len(codes),)
        for code in np.unique(codes):
            variables, found = fitted.models[code]._read_new(x, None, fitted.own[code])
            if single:
                own[code], shape, codes = variables, found, np.full(variables.count, code)
            elif (arrangement := variables.arrangement) and arrangement.layout.at(shape).total > len(codes):
                raise InputError("With a complex y or several responses, predict for one label at a time.")
            elif found in ((), shape):
                own[code] = variables.take(np.flatnonzero(codes == code) * len(found))
            else:
                raise InputError(f"labels has {len(codes)} entries, but x has shape {found}.")
        return JointVariables(Labels(known, codes), fitted.models, own), shape

    def _bind(self, variables: Variables) -> Binding:
        assert isinstance(variables, JointVariables)
        names, maps, aliases = self._layout(variables.labels.names, variables.models)
        entries = zip(variables.models, variables.own, maps, variables.rows, strict=True)
        pieces = [model._piece(own, places, rows.view(np.uintp)) for model, own, places, rows in entries if len(rows)]
        return Binding(self, names, variables, pieces, aliases)

    def _guess(self, variables: Variables, y: Floats, hints: Hints) -> Mapping[str, Any]:
        """A shared parameter takes the guess of the first model that has one."""
        assert isinstance(variables, JointVariables)
        guesses: dict[str, Any] = {}
        if all(type(model)._guess is Model._guess for model in variables.models):
            return guesses
        entries = zip(variables.labels.names, variables.models, variables.own, variables.rows, strict=True)
        for label, model, own, rows in entries:
            names = {name: self._own_name(name, label) for name in model.names}
            mine = hints.of_part(names)._replace(sigma=None if hints.sigma is None else hints.sigma[..., rows])
            for name, value in model._guess(own, y[:, rows], mine).items() if len(rows) else ():
                guesses.setdefault(names[name], value)
        return guesses
