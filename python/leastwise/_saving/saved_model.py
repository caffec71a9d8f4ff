"""What stands for a formula, a function or a built-in model in a loaded fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._errors import InputError, MissingFunction
from .._expression.graph import Graph
from .._layout import Layout
from .._model.binding import Binding
from .._model.model import Model
from .._model.variables import Variables, is_table
from .._protocol import Callback, Floats


class Snapshot(NamedTuple):
    """All that is kept of a callback: its values and derivatives `at` the solution, and why it was not compiled."""

    reason: str
    values: Floats
    derivatives: Floats
    at: Sequence[float] = ()


class SavedModel(Model):
    """A graph that holds for any x, one that holds for the fitted x alone, or a snapshot."""

    #: The text that the graph came from, if there was one. It is never parsed again.
    formula: str | None
    _quantities: dict[str, str]
    _source: Graph | Snapshot
    _fitted: Variables

    def __init__(
        self,
        description: str,
        names: tuple[str, ...],
        variables: tuple[str, ...],
        formula: str | None,
        quantities: dict[str, str],
        source: Graph | Snapshot,
        fitted: Variables,
    ) -> None:
        self._set(description=description, names=names, variables=variables, formula=formula)
        self._set(_quantities=quantities, _source=source, _fitted=fitted, _takes_bins=fitted.form == "bins")

    @property
    def compiled(self) -> bool:
        return isinstance(self._source, Graph) and not self._source.for_one_x

    @property
    def quantities(self) -> Mapping[str, str]:
        return dict(self._quantities)

    def _read(self, x: Any, count: int) -> tuple[Model, Variables]:
        if self._takes_bins:
            return self, Variables.of_bins(x, count)
        keys, form = list(self._fitted.columns), self._fitted.form
        given = Variables.read(x, count, (keys if form == "table" else self.variables) if is_table(x) else ())
        if keys and len(given.columns) != len(keys):
            raise InputError(f"x must hold {len(keys)} variables, as it did in the fit, not {len(given.columns)}.")
        return self, Variables(form, dict(zip(keys, given.columns.values(), strict=False)), count)

    def _gives(self, variables: Variables, values: Floats) -> Layout | None:
        arrangement = self._fitted.arrangement
        layout = arrangement.layout.at(()) if arrangement else None
        return layout if layout and layout.total > 1 else None

    def _holds_for(self, variables: Variables) -> bool:
        return self.compiled or (
            variables.count == self._fitted.count
            and all(np.array_equal(new.values, old.values) for new, old in zip(variables, self._fitted, strict=True))
        )

    def _trace(self, variables: Variables) -> tuple[Graph | None, str | None]:
        if not self._holds_for(variables):
            self._refuse()
        return (self._source, None) if isinstance(self._source, Graph) else (None, self._source.reason)

    def _callbacks(self, variables: Variables) -> Callback:
        """They answer at the solution, which is all that reports and errors ask, and refuse anywhere else."""

        def known(at: Floats) -> Snapshot:
            snapshot = self._source
            if not (isinstance(snapshot, Snapshot) and np.array_equal(at, snapshot.at) and self._holds_for(variables)):
                self._refuse()
            return snapshot

        return Callback(lambda at: known(at).values, lambda at: known(at).derivatives)

    def _refuse(self) -> NoReturn:
        kept = (
            "its trace at the x of the fit"
            if isinstance(self._source, Graph)
            else "its values and derivatives at the solution"
        )
        raise MissingFunction(
            f"This needs the function {self.description}, and the saved fit holds only {kept}. "
            "Pass the function again: lw.load(path, model=function)."
        )


def place_snapshots(binding: Binding, values: Floats) -> None:
    """Tell each snapshot the solution at which it was taken."""
    for piece in binding.pieces:
        if isinstance(piece.model, SavedModel) and isinstance(snapshot := piece.model._source, Snapshot):
            piece.model._set(_source=snapshot._replace(at=values[piece.parameters].tolist()))
