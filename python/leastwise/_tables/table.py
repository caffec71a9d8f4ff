"""The table that `read_table` returns."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, suggest
from .cells import UNCALCULATED
from .columns import Column
from .durations import DurationError, seconds
from .names import at_position, identifier, matches, split_unit

_MOST_LABEL_CHARACTERS = 250_000_000


class Table(Mapping[str, NDArray[Any]]):
    """Columns by name, read-only: floats with NaN for empty cells, or strings.

    Looking up a column of numbers that has a cell which is not one raises InputError; `labels` still gives its text.

    Attributes:
        source: What messages call the file.
        units: The unit of each column, or "" if it has none.
        lines: The file's line number for each row, counting from 1.
        notes: Sentences that say what was skipped, dropped or assumed.
    """

    def __init__(
        self,
        columns: Mapping[str, Column],
        units: Mapping[str, str],
        lines: NDArray[np.int64],
        notes: Sequence[str],
        source: str,
    ) -> None:
        self._columns = dict(columns)
        self._units = dict(units)
        self.lines: NDArray[np.int64] = lines
        self.notes = tuple(notes)
        self.source = source
        for column in columns.values():
            for array in (self.lines, column.values, column.uncertainties):
                if array is not None:
                    array.flags.writeable = False

    @property
    def units(self) -> Mapping[str, str]:
        """The unit of each column, or "" if it has none."""
        return MappingProxyType(self._units)

    @property
    def identifiers(self) -> dict[str, str]:
        """Each column's name as it can stand in a formula. The unit stays only where it tells two columns apart."""
        short = {name: identifier(split_unit(name)[0]) for name in self}
        counts = Counter(short.values())
        return {name: word if counts[word] == 1 else identifier(name) for name, word in short.items()}

    def find(self, name: str) -> str:
        """The column that `name` stands for: exactly, or else as an identifier, without its unit, or in any case."""
        if name in self:
            return name
        found = matches(str(name), list(self))
        if not found:
            hint = suggest(name, self)
            if not hint.startswith("Did") and (near := suggest(name, self.identifiers.values())).startswith("Did"):
                hint = near
            raise InputError(f"{self.source} has no column {name!r}. {hint}")
        if len(found) > 1:
            choices = " or ".join(map(repr, found[:4]))
            raise InputError(f"{self.source}: {name!r} could be the column {choices}. Write the name in full.")
        return found[0]

    def numbers(self, name: str) -> NDArray[np.float64]:
        """The column as floats, with NaN for empty cells. A cell that is not a number raises InputError.

        Elapsed times such as `0:15:00` give seconds.
        """
        name = self.find(name)
        if not self._columns[name].numeric:
            try:
                elapsed = seconds(self._columns[name].cells(), f"{name} {self._units[name]}")
            except DurationError as error:
                raise self._error(name, error.row, str(error)) from None
            if elapsed is not None:
                return elapsed
        return self._without_fault(name).values

    def uncertainties(self, name: str) -> NDArray[np.float64] | None:
        """The uncertainties in cells like `6.67430(15)` and `1.2 ± 0.1`, NaN in other cells; None if there are none."""
        return self._without_fault(name).uncertainties if self._columns[self.find(name)].numeric else None

    def labels(self, name: str) -> NDArray[np.str_]:
        """The cells as they were written, so that `01` and `1` stay apart."""
        column = self._columns[self.find(name)]
        cells = self._without_fault(name).cells() if UNCALCULATED in column.text else column.cells()
        # NumPy gives every string the room of the longest.
        longest = max(cells, key=len)
        if len(longest) * len(cells) > _MOST_LABEL_CHARACTERS:
            line = self.lines[cells.index(longest)]
            raise InputError(f"{self.source}: line {line} has a label of {len(longest)} characters. Shorten it.")
        return np.array(cells, dtype=np.str_)

    def _without_fault(self, name: str) -> Column:
        name = self.find(name)
        column = self._columns[name]
        if column.fault:
            raise self._error(name, *column.fault)
        return column

    def _error(self, name: str, row: int, reason: str) -> InputError:
        return InputError(f"{self.source}: line {self.lines[row]}, column {name!r}: {reason}")

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self and isinstance(name, str):
            name = next(iter(at_position(name, list(self))), name)
        column = self._columns[name]
        if not column.fault:
            return column.values
        return self.numbers(name) if column.numeric else self.labels(name)

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __eq__(self, other: object) -> bool:
        # Mapping's comparison would ask for the truth of an array.
        return self is other

    def __repr__(self) -> str:
        return f"<Table of {len(self.lines)} rows from {self.source}: {', '.join(self)}>"
