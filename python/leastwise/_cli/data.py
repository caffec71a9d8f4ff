"""Some rows of a table, and the quantities that options ask of them: a column, a number or a formula of columns."""

from __future__ import annotations

import copy
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._errors import InputError, suggest
from .._expression.formula import Formula, parse
from .._expression.symbols import ComplexSymbol, Tape
from .._layout import joined
from .._protocol import Floats, Indices, Part
from .._tables import Table, read_table
from .._tables.names import matches, split_unit
from .labels import choose_labels, look_alikes

READING_OPTIONS = ("delimiter", "decimal", "encoding", "header", "sheet", "table", "comment", "footer", "ragged")
# A minus that subtracts from nothing, and the name after it. What is in backquotes comes first, to be passed over.
_NEGATED_NAME = re.compile(r"`[^`]*`|(?P<before>(?:^|[-+*/^(,<>=&|])\s*)[-−](?P<word>[^\W\d]\w*+)(?!\s*\()")


def read_data(args: Namespace) -> Data:
    options = {name: getattr(args, name) for name in READING_OPTIONS if getattr(args, name) is not None}
    data = Data(read_table(args.file, **options))
    for condition in args.where or ():
        data = data.where(condition)
    return data


@contextmanager
def about(flag: str) -> Iterator[None]:
    """Say which option an error comes from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _signs(text: str) -> set[str]:
    return set(re.findall(r"[^\w\s]", text))


class Data:
    """`notes` and `doubts` are ordered sets of sentences for the report, which all selections of a table share."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.rows: Indices = np.arange(len(table.lines))
        self.notes = dict.fromkeys(table.notes)
        #: Those notes that hint at a mistake.
        self.doubts: dict[str, None] = {}
        self._columns: dict[str, str | None] = {}
        self._labels: dict[str, NDArray[np.str_]] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: Indices) -> Data:
        result = copy.copy(self)
        result.rows = self.rows[rows]
        return result

    def note(self, sentence: str, *, doubt: bool = False) -> None:
        self.notes[sentence] = None
        if doubt:
            self.doubts[sentence] = None

    def line(self, row: int) -> int:
        return int(self.table.lines[self.rows[row % len(self)]])

    def refuse(self, wrong: NDArray[np.bool_], message: str, values: Floats | None = None) -> None:
        """Raise for the first row that is `wrong`. Its entry of `values` takes the place of `{}`."""
        if wrong.any():
            row = int(wrong.argmax())
            text = message if values is None else message.replace("{}", f"{values[row]:g}")
            raise InputError(f"{self.table.source}: line {self.line(row)}: {text}")

    def column(self, text: str) -> str | None:
        """The column that `text` stands for, or None if it is a number or a formula."""
        if text not in self._columns:
            self._columns[text] = self._find(text)
        return self._columns[text]

    def _find(self, text: str) -> str | None:
        if text in self.table:
            return text
        try:
            names = self._parse(text).names
            if names == (self._with_signed_columns(text).strip().strip("`"),):
                return self.table.find(names[0])
        except InputError:
            if (found := self._spelt_like(text)) or not _signs(text) & set("*^+-()"):
                return found or self._missing(text)
            raise
        if not all(self._exists(name) for name in names) and (found := self._spelt_like(text)):
            return found
        for name in names:
            self.table.find(name)
        return None

    def _parse(self, text: str) -> Formula:
        return parse(self._with_signed_columns(text))

    def _with_signed_columns(self, text: str) -> str:
        """The formula with backquotes around `-Zim` where that is a column's name, sign and all."""

        def quoted(match: re.Match[str]) -> str:
            found = matches(match["word"], list(self.table)) if match["word"] else []
            signed = [name for name in found if name.startswith(("-", "−"))]
            return f"{match['before']}`{signed[0]}`" if len(signed) == 1 else match[0]

        return _NEGATED_NAME.sub(quoted, text)

    def _missing(self, text: str) -> str:
        if len(matches(text, list(self.table))) > 1 or not _signs(text):
            return self.table.find(text)
        raise InputError(f"{self.table.source} has no column {text!r}. {suggest(text, self.table)}")

    def _exists(self, name: str) -> bool:
        return name in self.table or bool(matches(name, list(self.table)))

    def _spelt_like(self, text: str) -> str | None:
        """A loose match that overlooks no sign, for `-y`, `y/T` and `|y|` are not the column `y`."""
        quantity, unit = split_unit(text)
        found = matches(text, list(self.table))
        if len(found) == 1 and _signs(quantity) <= _signs(found[0]) and unit in ("", self.table.units[found[0]]):
            return found[0]
        return None

    def columns_in(self, text: str) -> list[str]:
        """The columns that a quantity is made of."""
        column = self.column(text)
        return [column] if column else [self.table.find(name) for name in self._parse(text).names]

    def describe(self, text: str) -> str:
        if column := self.column(text):
            return f"the column {column!r}"
        return text if self.columns_in(text) else f"{text} in every row"

    def values(self, flag: str, text: str, *, infinite: bool = False) -> Floats:
        """A quantity in each row, with NaN where a cell that it needs is empty."""
        if infinite and text.strip().lower() == "inf":
            return np.full(len(self), np.inf)
        with about(flag):
            column, names = self.column(text), self.columns_in(text)
        inputs = [self.numbers(name) for name in names]
        values = inputs[0] if column else self._evaluate(text)[-1].copy()
        empty = np.isnan(inputs).any(axis=0) if inputs else np.zeros(len(self), bool)
        values[empty] = np.nan
        wrong = ~empty & (np.isnan(values) if infinite else ~np.isfinite(values))
        self.refuse(wrong, f"{flag} {text} is {{}}. Correct the row, or leave it out with --where.", values)
        return values

    def _parts(self, text: str) -> list[str] | None:
        """The formulas of the two parts of a complex quantity. None for a real one."""
        if self.column(text) or text.strip().lower() == "inf":
            return None
        formula, tape = self._parse(text), Tape()
        tape.allows_complex = True
        value = formula.record(tape, {name: tape.column(name) for name in formula.names})
        return [f"real({text})", f"imag({text})"] if isinstance(value, ComplexSymbol) else None

    def readings(self, flag: str, text: str) -> NDArray[Any]:
        """The same as `values`, for a quantity that may be complex, such as `re + 1j*im`."""
        with about(flag):
            parts = self._parts(text)
        return joined(*(self.values(flag, part) for part in parts)) if parts else self.values(flag, text)

    def numbers(self, column: str) -> Floats:
        return self.table.numbers(column)[self.rows]

    def written_uncertainties(self, text: str) -> NDArray[Any] | None:
        """Those of cells like `6.674(15)`, carried through a formula as independent errors. None if there are none."""
        spreads = {name: self.table.uncertainties(name) for name in self.columns_in(text)}
        given = {name: spread[self.rows] for name, spread in spreads.items() if spread is not None}
        if not given:
            return None
        for name, spread in given.items():
            self.refuse(
                np.isnan(spread) & ~np.isnan(self.numbers(name)),
                f"the cell of {name!r} has no uncertainty, unlike others. Add one, or give them by an option.",
            )
        if column := self.column(text):
            return given[column]
        if parts := self._parts(text):
            return joined(*(np.linalg.norm(self._evaluate(part, given)[:-1], axis=0) for part in parts))
        result: Floats = np.linalg.norm(self._evaluate(text, given)[:-1], axis=0)
        return result

    def _evaluate(self, text: str, spreads: dict[str, Floats] | None = None) -> Floats:
        """A row for the change of the formula with each of the columns' `spreads`, and then a row of its values."""
        formula, tape, spreads = self._parse(text), Tape(), spreads or {}
        formula.check_constants(self.table)
        steps = dict(zip(spreads, tape.parameters(len(spreads)), strict=True))
        arrays: list[Floats] = []

        def symbol(values: Floats) -> object:
            arrays.append(values)
            return tape.column(len(arrays) - 1)

        symbols = {}
        for name, column in zip(formula.names, self.columns_in(text), strict=True):
            value = symbol(self.numbers(column))
            symbols[name] = steps[column] * symbol(spreads[column]) + value if column in steps else value
        graph, free = tape.graph(formula.record(tape, symbols), len(steps)), range(len(steps))
        part = Part(graph.expression(), [arrays[key] for key in graph.columns])
        return _core.evaluate([part], len(self), np.zeros(len(steps)), free, None, None)

    def label_column(self, flag: str, text: str) -> str:
        with about(flag):
            return text if text in self.table else self._spelt_like(text) or self._missing(text)

    def all_labels(self, flag: str, text: str) -> NDArray[np.str_]:
        """A column's cells as they were written, in every row of the table."""
        if text not in self._labels:
            column = self.label_column(flag, text)
            labels = self._labels[text] = self.table.labels(column)
            if not (labels != "").any():
                raise InputError(f"{flag}: the column {column!r} of {self.table.source} is empty.")
            if pair := look_alikes(labels.tolist()):
                self.note(
                    f"The labels {pair[0]!r} and {pair[1]!r} in {column!r} look alike, but were kept apart.", doubt=True
                )
        return self._labels[text]

    def labels(self, flag: str, text: str) -> NDArray[np.str_]:
        return self.all_labels(flag, text)[self.rows]

    def where(self, condition: str) -> Data:
        """The rows that have one of the labels in `COLUMN=A,B`, none of those in `COLUMN!=A,B`, or meet a formula."""
        match = re.fullmatch(r"\s*([^=<>!]+?)\s*(!=|==?)\s*([^=<>!]*?)\s*", condition)
        if match and (match[2] == "=" or self._names_labels(match[1], match[3])):
            labels, known = self.labels("--where", match[1]), set(self.all_labels("--where", match[1]).tolist())
            keep = np.isin(labels, choose_labels("--where", match[3], known)) != (match[2] == "!=")
        else:
            values = self.values("--where", condition)
            self.refuse(
                (values != 0) & (values != 1) & ~np.isnan(values),
                f"--where {condition} is {{}}, not true or false.",
                values,
            )
            keep = values == 1
        if not keep.any():
            raise InputError(f"No row of {self.table.source} meets --where {condition!r}.")
        self.note(f"Kept the {keep.sum()} of {len(self)} rows where {condition!r}.")
        return self.take(np.flatnonzero(keep))

    def _names_labels(self, left: str, right: str) -> bool:
        """Whether `left == right` compares text, rather than numbers."""
        column = left if left in self.table else self._spelt_like(left)
        return column is not None and (self.table[column].dtype.kind == "U" or bool(re.fullmatch(r"[^(]*,.*", right)))
