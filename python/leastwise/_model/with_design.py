"""A combination that has a `Linear` among its parts. The columns of the design are further variables, after x's."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import InputError
from .combination import Combination
from .linear import Linear
from .model import Model
from .tree import Tree
from .variables import Column, Variables, is_table, is_tuple


class WithDesign(Combination):
    #: The form in which the other parts take x, once that is settled.
    _form = "none"

    def __init__(
        self, parts: Sequence[Model], tree: Tree, description: str, keys: tuple[tuple[Any, ...], ...] | None = None
    ) -> None:
        super().__init__(parts, tree, description, keys)
        sizes = list(dict.fromkeys(part._rows for part in self._designs.values()))
        if len(sizes) > 1:
            raise InputError(f"The designs in {description} have {sizes[0]} and {sizes[1]} rows; they must match.")
        self._set(_rows=sizes[0], _indexes=tuple(each for part in self._designs.values() for each in part._indexes))

    @cached_property
    def _designs(self) -> dict[int, Linear]:
        return {place: part for place, part in enumerate(self._parts) if isinstance(part, Linear)}

    @property
    def _design_columns(self) -> dict[str, Column]:
        """By the names of their parameters."""
        return {
            name: column
            for place, part in self._designs.items()
            for name, column in zip(self._renames[place].values(), part._design.values(), strict=True)
        }

    def _without_design(self, x: Any) -> Any:
        """A saved fit gives its variables back with the design among them."""
        columns = list(self._design_columns.values())
        if not (is_tuple(x) and len(x) >= len(columns)):
            return x
        own, last = x[: -len(columns)], x[-len(columns) :]
        if not all(np.array_equal(given, column.values) for given, column in zip(last, columns, strict=True)):
            return x
        return own if len(own) > 1 else next(iter(own), None)

    def _read(self, x: Any, count: int) -> tuple[Model, Variables]:
        if self._takes_bins:
            raise InputError("A Linear cannot be combined with a Binned model. Write its columns into the density.")
        x = self._without_design(x)
        parts, own = zip(*(part._read(x, count) for part in self._parts), strict=True)
        others = [place for place in range(len(parts)) if place not in self._designs]
        form = own[others[0]].form if others else "none"
        columns = {key: column for place in others for key, column in own[place].columns.items()}
        names = list(columns) if form == "table" else self._names_of_x([parts[place] for place in others], len(columns))
        design = self._design_columns
        for name in design.keys() & names:
            raise InputError(f"{name!r} is both a variable and a column of the design. Give the Linear other names.")
        key_of = {name: name if form == "table" else len(columns) + k for k, name in enumerate(design)}
        keys = tuple(
            tuple(own[place].columns if place in others else map(key_of.get, rename.values()))
            for place, rename in enumerate(self._renames)
        )
        if (parts, keys, form) not in self._settled:
            settled = self._settled[parts, keys, form] = WithDesign(parts, self._tree, self.description, keys)
            settled._set(_form=form, variables=(*names, *design))
        columns |= {key_of[name]: column for name, column in design.items()}
        return self._settled[parts, keys, form], Variables("table" if form == "table" else "tuple", columns, count)

    @staticmethod
    def _names_of_x(parts: Sequence[Model], count: int) -> list[str]:
        named = (list(part.variables) for part in parts if len(part.variables) == count)
        return next(named, ["x"] if count == 1 else [f"x{k + 1}" for k in range(count)])

    def _share(self, variables: Variables) -> list[Variables]:
        shares = super()._share(variables)
        for own in shares:
            own.form = self._form
        return shares

    def _read_new(self, x: Any, labels: Any, fitted: Variables) -> tuple[Variables, tuple[int, ...]]:
        of_x = len(self.variables) - len(self._design_columns)
        given = x if isinstance(x, tuple) else (x,)
        if not is_table(x) and len(given) == of_x + len(self._designs):
            pairs = zip(self._designs.values(), given[of_x:], strict=True)
            designs = [part._read_new(rows, None, fitted) for part, rows in pairs]
            x = (*given[:of_x], *(column.values.reshape(shape) for rows, shape in designs for column in rows))
        elif not is_table(x) and len(given) != len(self.variables):
            raise InputError(
                f"To predict with {self.description}, pass new rows of the design too: as x = (x, rows), or in a table "
                f"with the columns {', '.join(self.variables):.200}."
            )
        return super()._read_new(x, labels, fitted)
