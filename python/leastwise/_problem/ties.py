"""`tied`, from names and formulas to graphs."""

from __future__ import annotations

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from .._errors import InputError, suggest
from .._expression.formula import parse
from .._expression.symbols import Symbol, Tape, Untraceable
from .._model.binding import Binding
from .._model.ties import Tie, Ties
from .foreign import lmfit_formulas
from .parameters import by_name


def _read_formulas(binding: Binding, tied: Any) -> dict[str, str]:
    if tied is not None and not hasattr(tied, "items"):
        raise InputError(f"tied must map parameter names to formulas, as in {{{binding.names[-1]!r}: '2*a'}}.")
    formulas = {}
    for index, name, entry in by_name("tied", tied, binding):
        if not isinstance(entry, str):
            raise InputError(
                f"{name} must be a formula of other parameters, not {entry!r:.60}. To hold it at a value, use fixed."
            )
        formulas[binding.names[index]] = entry.strip()
    return formulas


class _Definitions:
    """The ties, and whatever else they may name: the model's own quantities, and lmfit's derived parameters."""

    def __init__(self, formulas: Mapping[str, str], names: tuple[str, ...]) -> None:
        self.formulas = formulas
        self.names = names

    def _is_name(self, text: str) -> bool:
        return text in self.formulas or text in self.names

    def _uses(self, name: str) -> tuple[str, ...]:
        text = self.formulas[name]
        try:
            # A whole name needs no backquotes.
            used = (text,) if self._is_name(text) else parse(text).names
        except InputError as error:
            raise InputError(f"tied[{name!r}]: {error}") from None
        for word in used:
            if not self._is_name(word):
                raise InputError(
                    f"tied[{name!r}] uses {word!r}, which is not a parameter of the model. {suggest(word, self.names)}"
                )
        return used if self._is_name(text) else (*used, *filter(self._is_name, parse(text).constants))

    def _in_order(self, name: str) -> list[str]:
        """All that a name depends on, each before its users, and then the name itself."""
        uses: dict[str, tuple[str, ...]] = {}
        waiting = [name]
        while waiting:
            if (word := waiting.pop()) in self.formulas and word not in uses:
                uses[word] = self._uses(word)
                waiting.extend(uses[word])
        try:
            return list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            circle = ", which uses ".join(map(repr, error.args[1][-2::-1]))
            raise InputError(
                f"The ties are circular: {error.args[1][-1]!r} uses {circle}. Leave one of them free."
            ) from None

    def tie(self, name: str) -> Tie:
        order = self._in_order(name)
        sources = sorted(self.names.index(word) for word in order if word not in self.formulas)
        if not sources:
            raise InputError(f"tied[{name!r}] uses no other parameter. To hold it at a value, use fixed.")
        tape = Tape()
        symbols: dict[str, Symbol] = {
            self.names[source]: symbol for source, symbol in zip(sources, tape.parameters(len(sources)), strict=True)
        }
        try:
            for word in order:
                if (text := self.formulas.get(word)) is not None:
                    symbols[word] = symbols[text] if text in symbols else parse(text).record(tape, symbols)
            graph = tape.graph(symbols[name], len(sources))
        except Untraceable as error:
            raise InputError(f"tied[{name!r}] cannot be used, because {error}.") from None
        if graph.columns:
            raise InputError(f"tied[{name!r}] must be one real number.")
        return Tie(self.names.index(name), self.formulas[name], tuple(sources), graph)


def with_ties(binding: Binding, tied: Any, start: Any, fixed: Any) -> Binding:
    """The binding under the caller's ties, and under those of lmfit's `Parameters` that `fixed` does not override."""
    foreign = lmfit_formulas(start, binding.names)
    if tied is None and not foreign:
        return binding
    names = binding.names
    held = {names[index] for index, _, _ in by_name("fixed", fixed, binding)}
    formulas = {name: text for name, text in binding.model.quantities.items() if name not in names}
    formulas |= {name: text for name, text in foreign.items() if name not in held} | _read_formulas(binding, tied)
    definitions = _Definitions(formulas, names)
    ties = tuple(definitions.tie(name) for name in names if name in formulas)
    return binding.tied(Ties(ties, len(names))) if ties else binding
