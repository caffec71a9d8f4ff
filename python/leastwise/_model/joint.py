"""Several models fitted together."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._alignment import indexes_of
from .._errors import InputError, suggest
from .._labels import Labels, read_labels, rows_by_label
from .._layout import Layout
from .._protocol import Floats, Indices
from .binding import Binding
from .groups import FEW_PARAMETERS, ParameterMap, check_total, grouped_piece, name_clash, repeated, suffix_of
from .joint_variables import GroupedVariables, JointVariables, own_variables
from .model import Hints, Model, ModelLike, as_model, check_parameter_count, read_names
from .variables import Variables, table_column

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

__all__ = ["Joint", "JointVariables"]

#: A description shows no more of the models.
_SHOWN = 3


class Joint(Model):
    """A model for each kind of row, fitted together.

    `labels` has one entry for each row, or names a column of `x`. `models` maps each label to its function, formula or
    `Model`, or is one model for them all. Parameters with the same name are shared, except those in `local`: each label
    has its own copy of these, called `name_label`. In `start`, `bounds`, `fixed`, `priors` and the values of `simulate`
    the bare name stands for all its copies. With more than 100 parameters it is a global fit, whose time and memory are
    linear in the number of labels.
    """

    #: The names of the parameters of which each label has its own.
    local: tuple[str, ...]
    _labels: Labels | str
    _models: Mapping[Any, Model] | Model
    #: Whether it is a global fit however few its parameters are.
    _is_global = False
    _transient = (*Model._transient, "_last_layout")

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
            _labels=labels if isinstance(labels, str | Labels) else read_labels("labels", labels),
            _indexes=() if isinstance(labels, Labels) else indexes_of(labels=labels),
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
            shared = list(self._layout(self._labels.names, self._models_for(self._labels.names))[0])
            self._set(_rows=len(self._labels.codes))
        shown = "; ".join(model.description for model in parts[:_SHOWN]) + (
            f"; and {len(parts) - _SHOWN} more" if len(parts) > _SHOWN else ""
        )
        self._set(names=tuple(shared), variables=parts[0].variables, description=f"joint: {shown}")
        self._set(_defaults={name: value for model in parts for name, value in model._defaults.items()})
        self._set(_bounds={name: limits for model in parts for name, limits in model._bounds.items()})

    @classmethod
    def _global(cls, labels: Labels | str, model: Model, local: Sequence[str]) -> Joint:
        joint = cls(labels, model, local)
        joint._set(_is_global=True, description=model.description)
        return joint

    def _distinct(self) -> list[Model]:
        return [self._models] if isinstance(self._models, Model) else list(dict.fromkeys(self._models.values()))

    @property
    def compiled(self) -> bool:
        return all(model.compiled for model in self._distinct())

    def _models_for(self, labels: Sequence[Any]) -> list[Model]:
        return [self._models] * len(labels) if isinstance(self._models, Model) else list(map(self._model_for, labels))

    def _model_for(self, label: Any) -> Model:
        if isinstance(self._models, Model):
            return self._models
        if label not in self._models:
            raise InputError(f"There is no model for the label {label!r}. {suggest(label, self._models)}")
        return self._models[label]

    def _own_name(self, name: str, label: Any) -> str:
        return name + suffix_of(label) if name in self.local else name

    def _layout(self, labels: Sequence[Any], models: Sequence[Model]) -> ParameterMap:
        if len(set(models)) != 1:
            return self._mixed_layout(labels, models)
        known = self.__dict__.get("_last_layout")
        if known is None or known[0] is not labels or known[1] != models[0].names:
            known = labels, models[0].names, repeated(models[0].names, self.local, labels)
            self._set(_last_layout=known)
        layout: ParameterMap = known[2]
        return layout

    def _mixed_layout(self, labels: Sequence[Any], models: Sequence[Model]) -> ParameterMap:
        places: dict[str, int] = {}
        owners: dict[str, Any] = {}
        maps: list[list[int]] = []
        aliases: dict[str, list[int]] = {name: [] for name in self.local}
        for label, model in zip(labels, models, strict=True):
            maps.append([])
            for name in model.names:
                own, owner = (self._own_name(name, label), (name, label)) if name in aliases else (name, name)
                if owners.setdefault(own, owner) != owner:
                    raise name_clash(own)
                maps[-1].append(places.setdefault(own, len(places)))
                if name in aliases:
                    aliases[name].append(places[own])
            check_total(len(places))
        check_parameter_count(len(places) - sum(map(len, aliases.values())))
        return ParameterMap(tuple(places), maps, aliases)

    def _grouped(self, x: Any, labels: Labels) -> GroupedVariables | None:
        """Where one pointwise model serves so many labels that a piece for each would be slow."""
        if not self._is_global and len(labels.names) * len(self.local) <= _core.MAX_PARAMETERS:
            return None
        if len(models := set(self._models_for(labels.names))) != 1:
            return None
        model, everywhere = models.pop()._read(x, len(labels.codes))
        first = own_variables(everywhere, np.flatnonzero(labels.codes == 0))
        is_pointwise = everywhere.form != "bins" and model._pointwise_trace(first)
        return GroupedVariables(labels, model, everywhere) if is_pointwise else None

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
        if (grouped := self._grouped(x, labels)) is not None:
            return self, grouped
        read: dict[Model, tuple[Model, Variables]] = {}
        all_rows = rows_by_label(labels)
        models, own = [], []
        for label, rows in zip(labels.names, all_rows, strict=True):
            model = self._model_for(label)
            if model not in read:
                read[model] = model._read(x, count)
            settled, everywhere = read[model]
            models.append(settled)
            own.append(own_variables(everywhere, rows))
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
        places = {label: place for place, label in enumerate(known)}
        for label in (*wanted.names, *([None] if (wanted.codes < 0).any() else [])):
            if label not in places:
                raise InputError(f"The fit has no label {label!r}. {suggest(label, known)}")
        codes = np.array([places[label] for label in wanted.names])[wanted.codes]
        if isinstance(fitted, GroupedVariables):
            everywhere, codes, spanned = _at_labels(fitted.model, fitted.everywhere, x, codes, single)
            return GroupedVariables(Labels(known, codes), fitted.model, everywhere), spanned
        own = [each.take(np.arange(0)) for each in fitted.own]
        read: dict[Model, Variables] = {}
        given = codes
        shape: tuple[int, ...] = (len(codes),)
        for code in np.unique(given):
            if (model := fitted.models[code]) not in read:
                read[model], codes, shape = _at_labels(model, fitted.own[code], x, given, single)
            own[code] = read[model] if single else read[model].take(np.flatnonzero(codes == code))
        return JointVariables(Labels(known, codes), fitted.models, own), shape

    def _bind(self, variables: Variables) -> Binding:
        assert isinstance(variables, JointVariables)
        names, maps, aliases = self._layout(variables.labels.names, variables.models)
        if isinstance(variables, GroupedVariables) and (piece := grouped_piece(variables, maps)):
            pieces = [piece]
        else:
            maps = maps.tolist() if isinstance(maps, np.ndarray) else maps
            entries = zip(variables.models, variables.own, maps, variables.rows, strict=True)
            # Each has a copy of its rows, since the core takes quadratic time to borrow views of one array.
            pieces = [
                model._piece(own, places, rows.astype(np.uintp)) for model, own, places, rows in entries if len(rows)
            ]
        local = None
        if self._is_global or (self.local and len(names) > FEW_PARAMETERS):
            local = np.sort(np.array(list(chain.from_iterable(aliases.values())), np.intp))
        return Binding(self, names, variables, pieces, aliases, local=local)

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


def _at_labels(
    model: Model, fitted: Variables, x: Any, codes: Indices, single: bool
) -> tuple[Variables, Indices, tuple[int, ...]]:
    """A model's variables at new points, the label of each, and their shape. A `single` label is for them all."""
    variables, found = model._read_new(x, None, fitted)
    shape = (len(codes),)
    if single:
        return variables, np.full(variables.count, codes[0]), found
    if (arrangement := variables.arrangement) and arrangement.layout.at(shape).total > len(codes):
        raise InputError("With a complex y or several responses, predict for one label at a time.")
    if found not in ((), shape):
        raise InputError(f"labels has {len(codes)} entries, but x has shape {found}.")
    return variables if found else variables.take(np.zeros_like(codes)), codes, shape
