"""Which of a model's names are columns, and which are parameters."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Sequence

from .._errors import InputError, suggest
from .._tables.names import matches
from .data import Data, about
from .values import split_name

#: Names this short differ by case alone on purpose, as t and T do.
_SYMBOL_LENGTH = 2


class Names:
    """Gathers the variables of all the models. `variables` maps each to its column or formula of columns.

    `declared` are names that the options treat as parameters, and `y` is the column that is fitted, if it is one.
    """

    def __init__(self, data: Data, given: Sequence[str], declared: Collection[str], y: str | None) -> None:
        self.data, self.declared, self.y = data, declared, y
        entries = [(None, text) if text in data.table else split_name(text) for text in given]
        self.unnamed = [text for name, text in entries if name is None]
        self.named = {name: text for name, text in entries if name is not None}
        if len(self.named) + len(self.unnamed) < len(entries):
            raise InputError("--x gives the same name twice.")
        self.variables: dict[str, str] = {}
        self._used: set[str] = set()
        with about("--x"):
            self._given = {text: data.columns_in(text) for _, text in entries}

    def of_formula(self, words: Sequence[str]) -> list[str]:
        """The variables among a formula's `words`."""
        numbered = [f"x{k + 1}" for k in range(len(self.unnamed))]
        bound = dict(zip(["x"] if len(numbered) == 1 and "x1" not in words else numbered, self.unnamed, strict=True))
        found = {word: text for word, text in (bound | self.named).items() if word in words}
        rest = [word for word in words if word not in found and word not in self.declared]
        found |= {word: column for word in rest if (column := self._exact(word)) and column != self.y}
        taken = {self.y, *found.values(), *(column for text in found.values() for column in self._given.get(text, ()))}
        loose = {word: column for word in rest if word not in found and (column := self._loose(word, words, taken))}
        # Whoever wrote one symbol in the file's own case means another case to be another thing.
        found |= {
            word: column for word, column in loose.items() if len(word) > _SYMBOL_LENGTH or word == "x" or not found
        }
        if len(symbols := [word for word in loose if word in found and len(word) <= _SYMBOL_LENGTH]) > 1:
            self.data.note(
                f"{' and '.join(symbols)} were taken for columns in another case. A --start makes one a parameter.",
                doubt=True,
            )
        if "x" in words and "x" not in found and "x" not in self.declared:
            others = [name for name in self.data.table if name != self.y]
            raise InputError(f"The model uses x, but there is no such column. Name one with --x. {suggest('', others)}")
        return self._keep({word: found[word] for word in words if word in found})

    def of_builtin(self, variables: Sequence[str]) -> list[str]:
        """Each of a built-in model's `variables` needs a column."""
        wanted = [name for name in variables if name not in self.named]
        if self.unnamed and len(self.unnamed) != len(wanted):
            raise InputError(f"The model's variables are {', '.join(variables)}. Give one --x for each, in that order.")
        found = self.named | dict(zip(wanted, self.unnamed, strict=False))
        for name in (name for name in variables if name not in found):
            if (column := self._exact(name) or self._loose(name, variables, {self.y})) in (None, self.y):
                option = "--x COLUMN" if len(variables) == 1 else f"--x {name}=COLUMN"
                raise InputError(f"The model needs {name}, but there is no such column. Name one with {option}.")
            found[name] = str(column)
        return self._keep({name: found[name] for name in variables})

    def _exact(self, word: str) -> str | None:
        if word in self.data.table:
            return word
        columns = [name for name, identifier in self.data.table.identifiers.items() if identifier == word]
        return columns[0] if len(columns) == 1 else None

    def _loose(self, word: str, words: Sequence[str], taken: Collection[str | None]) -> str | None:
        """The column that `word` names in another case or spacing, unless another word has it already."""
        columns = [name for name in matches(word, list(self.data.table)) if name not in taken]
        if len(columns) > 1:
            raise InputError(
                f"{word!r} could be the column {columns[0]!r} or {columns[1]!r}. Choose with --x {word}=COLUMN."
            )
        return (
            columns[0]
            if columns and all(self._exact(other) != columns[0] or other == word for other in words)
            else None
        )

    def _keep(self, found: dict[str, str]) -> list[str]:
        for name, text in found.items():
            if self.variables.setdefault(name, text) != text:
                raise InputError(f"{name!r} means different things in different models. Set it with --x {name}=COLUMN.")
            self._used |= {text, self.data.column(text) or text}
        return list(found)

    def unused(self) -> list[str]:
        """Each `--x` that no model has taken."""
        return [text for text in self._given if not {text, self.data.column(text)} & self._used]

    def near_misses(self, parameters: Sequence[str], busy: Collection[str]) -> dict[str, str]:
        """Each parameter that may have been meant as a column, with that column. The `busy` ones have other uses."""
        taken = {self.y, *busy, *(column for text in self.variables.values() for column in self.data.columns_in(text))}
        free = {word.casefold(): name for name, word in self.data.table.identifiers.items() if name not in taken}
        # A long name that the model also has in full is likely a slip in one of its two places.
        free |= {word.casefold(): text for word, text in self.variables.items() if len(word) > _SYMBOL_LENGTH}
        misses = {}
        for name in (name for name in parameters if name not in self.declared):
            folded = name.casefold()
            close = difflib.get_close_matches(folded, free, n=1, cutoff=0.7)
            close += [word for word in free if len(folded) > _SYMBOL_LENGTH and word.startswith(folded)]
            if close:
                misses[name] = free[close[0]]
        return misses
