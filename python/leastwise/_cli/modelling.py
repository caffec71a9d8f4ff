"""From `--model`, `--joint` and `--equations` to models whose variables are settled."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, suggest
from .._expression.formula import parse
from .._model.binned import Binned
from .._model.joint import Joint
from .._model.model import Model
from .._protocol import Floats
from .._tables import read_table
from ..models import _text as builtin
from .data import Data, about
from .names import Names
from .values import split_name

#: The keys under which x holds the columns of `--binned`.
_EDGES = ("lower edge", "upper edge")


class Models:
    """The models that the options ask for, and their `x` for any selection of rows."""

    def __init__(self, args: Namespace, data: Data, declared: Collection[str], y: str | None) -> None:
        if args.equations and (args.model or args.joint):
            raise InputError("--equations holds a formula for each row, so it cannot go with --model or --joint.")
        if not args.equations and not args.model:
            raise InputError("Give a model, as in --model 'a + b*x'.")
        if args.local and not args.joint:
            raise InputError("--local needs --joint, the column whose labels get their own copies.")
        self._args, self._data = args, data
        #: Those that responses were read from.
        self.files: list[str] = []
        self._shared: list[str] = getattr(args, "shared", None) or []
        self._names = Names(
            data,
            self._bin_centers() if args.binned else args.x or (),
            {*declared, *(args.local or ()), *self._shared},
            y,
        )
        #: The parameters whose names the user chose.
        self._typed: dict[str, None] = {}
        #: The option and the column that sort the rows of a joint model.
        self._kinds = (
            ("--equations", args.equations) if args.equations else ("--joint", args.joint) if args.joint else None
        )
        if self._shared:
            self._kinds = "--by", args.joint
            self.models = [self._global()]
        elif self._kinds:
            self.models = [self._joint(*self._kinds)]
        else:
            self.models = [model for text in args.model for model in self._prepare(text, alone=True)]
        self.variables = self._names.variables
        for text in self._names.unused():
            if args.binned:
                raise InputError("With --binned, the model must be a density in x. Call its variable x.")
            raise InputError(f"The model does not use --x {text}. Call it x in the formula, or give --x NAME={text}.")

    def _bin_centers(self) -> list[str]:
        """What `--x` would be."""
        for flag in (flag for flag in ("x", "predict", "sigma_x") if getattr(self._args, flag, None)):
            raise InputError(f"--{flag.replace('_', '-')} cannot go with --binned, whose x runs between the edges.")
        with about("--binned"):
            columns = [self._data.column(text) for text in self._args.binned]
        edges = [f"`{each}`" if each else f"({text})" for each, text in zip(columns, self._args.binned, strict=True)]
        return [f"({' + '.join(edges)})/2"]

    def _response(self, word: str) -> Floats:
        """A column of the data, or the last column of a file, without the empty cells at its end."""
        if word not in self._data.table and Path(word).is_file():
            self.files.append(word)
            table = read_table(word)
            values = table.numbers(list(table)[-1])
        elif self._kinds or getattr(self._args, "by", None):
            raise InputError(
                f"With --by or --joint, a response needs a file of its own, and there is no file {word!r}."
            )
        else:
            values = self._data.values("the response", word)
        return values[: np.flatnonzero(~np.isnan(values)).max(initial=-1) + 1]

    def _prepare(self, text: str, *, alone: bool = False) -> list[Model]:
        models = self._unbinned(text, alone=alone)
        return [Binned(model, _EDGES) for model in models] if self._args.binned else models

    def _unbinned(self, text: str, *, alone: bool) -> list[Model]:
        text = builtin.with_brackets(text) if alone else text
        if builtin.is_builtin(text):
            return builtin.build(text, builtin.Binder(self._bind_builtin, self._formula, self._response))
        model = self._formula(text)
        if alone and not model.variables:
            self._check_constant(model.names)
            if len(self._names.unnamed) == 1:
                # A mean has no variable, but its plot and its tilts can run along one.
                model = Model(text, self._names.of_builtin(["x"]))
        return [model]

    def _formula(self, text: str) -> Model:
        parse(text).check_constants(self._data.table)
        model = Model(text, self._names.of_formula(parse(text).names))
        self._typed |= dict.fromkeys(model.names)
        return model

    def _check_constant(self, words: tuple[str, ...]) -> None:
        """With no variable, the data determine one number. More parameters than that hide a mistyped column."""
        free = [word for word in words if word not in self._names.declared]
        if len(words) < 2 or not free:
            return
        misses = self._names.near_misses(free, ())
        hints = [f"Is {name!r} the column {column!r}?" for name, column in misses.items()]
        hint = hints[0] if hints else f"Set one with --x NAME=COLUMN. {suggest('', self._data.table)}"
        raise InputError(f"The model uses no column, so all of {', '.join(words)} would be parameters. {hint}")

    def _bind_builtin(self, model: Model) -> None:
        """A Dunham model takes levels as well as lines."""
        levels: tuple[str, ...] = getattr(model, "LEVELS", ())
        names = {word.casefold() for word in (*self._data.table.identifiers.values(), *self._names.named)}
        given = len(self._names.unnamed)
        is_levels = given == len(levels) if given else not names & {name.casefold() for name in model.variables}
        if model.variables:
            self._names.of_builtin(levels if levels and is_levels else model.variables)

    def _joint(self, flag: str, column: str) -> Model:
        labels = [label for label in dict.fromkeys(self._data.labels(flag, column).tolist()) if label]
        texts = {label: label for label in labels} if flag == "--equations" else self._by_label(labels)
        made = {}
        for text in dict.fromkeys(texts.values()):
            with about(flag):
                made[text], *others = self._prepare(text)
            if others:
                raise InputError(f"{flag} takes one model for each label, not a family.")
        return Joint(self._label_key(), {label: made[text] for label, text in texts.items()}, self._args.local or ())

    def _global(self) -> Model:
        model, *others = self._prepare(self._args.model[0])
        if others:
            raise InputError("--shared takes one model, not a family.")
        for name in (name for name in self._shared if name not in model.names):
            raise InputError(f"--shared names {name!r}, which is not a parameter. {suggest(name, model.names)}")
        return Joint._global(self._label_key(), model, [name for name in model.names if name not in self._shared])

    def _by_label(self, labels: list[str]) -> dict[str, str]:
        """`LABEL: MODEL` for some labels, and perhaps a bare model for the others."""
        known, texts = set(self._data.all_labels("--joint", self._args.joint).tolist()), dict[str, str]()
        for entry in self._args.model:
            label, _, text = (part.strip() for part in entry.rpartition(":"))
            if label and label not in known:
                raise InputError(f"--model names {label!r}, which is not a label of --joint. {suggest(label, labels)}")
            if label in texts:
                raise InputError("With --joint, write each model as 'LABEL: MODEL', once for each label.")
            texts[label] = text
        for label in (label for label in labels if label not in texts and "" not in texts):
            raise InputError(f"There is no model for the label {label!r}. Add --model '{label}: MODEL'.")
        return {label: texts.get(label) or texts.get("", "") for label in labels}

    def _label_key(self) -> str:
        assert self._kinds is not None
        key = self._data.table.identifiers[self._data.label_column(*self._kinds)]
        return f"{key}_label" if key in self._names.variables else key

    def x(self, data: Data) -> dict[str, Any] | None:
        columns: dict[str, Any] = {name: data.values("the variable", text) for name, text in self.variables.items()}
        for key, text in zip(_EDGES, self._args.binned or (), strict=False):
            columns[key] = data.values("--binned", text)
        if self._kinds:
            columns[self._label_key()] = data.labels(*self._kinds)
        return columns or None

    def by_variable(self, word: str) -> str:
        """`t=1` becomes `x=1` if the model's x is the column t."""
        name, values = split_name(word)
        for variable, text in self.variables.items() if name and name not in self.variables else ():
            if (column := self._data.column(text)) and name in (text, self._data.table.identifiers[column]):
                return f"{variable}={values}"
        return word

    def along(self, data: Data) -> Floats | None:
        """What a tilt runs along: `--along`, the only `--x`, or the only variable."""
        if self._args.along:
            return data.values("--along", self._args.along)
        given = [*self._names.unnamed, *self._names.named.values()]
        texts = given if len(given) == 1 else list(dict.fromkeys(self.variables.values()))
        return data.values("the variable", texts[0]) if len(texts) == 1 else None

    def explain(self, roles: dict[str, str], busy: Collection[str]) -> None:
        """Note what each name was taken for. `roles` describes the other inputs, which use the `busy` columns."""
        data = self._data
        meanings = [f"{role} is {meaning}" for role, meaning in roles.items()]
        meanings += [f"the variable {name} is {data.describe(text)}" for name, text in self.variables.items()]
        data.note(f"From {data.table.source}: {'; '.join(meanings)}.")
        parameters = list(self._typed)
        for name, column in self._names.near_misses(parameters, busy).items():
            data.note(
                f"{name!r} was taken for a parameter, but it resembles the column {column!r}. "
                f"If it is that column, correct it; if not, give it a --start.",
                doubt=True,
            )
        for name in (name for name in parameters if name in data.table):
            data.note(f"{name!r} was taken for a parameter, although a column has the same name.")
