"""Numbers, arrays and labels as JSON values, and reading them back with every type and size checked."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from .._errors import InputError
from .._protocol import Flags, Floats, Indices
from .limits import check_entries

T = TypeVar("T")
#: What a number may be.
Range = Literal["any", "not NaN", "not negative", "zero to infinity", "finite", "finite size", "positive"]

_WORDS = {"inf": math.inf, "-inf": -math.inf, "nan": math.nan}
_RANGES: dict[Range, tuple[Callable[[Any], Any], str]] = {
    "any": (lambda values: np.ones(np.shape(values), bool), ""),
    "not NaN": (lambda values: ~np.isnan(values), "a number"),
    "not negative": (lambda values: ~np.less(values, 0), "zero or more"),
    "zero to infinity": (lambda values: np.greater_equal(values, 0), "zero or more"),
    "finite": (np.isfinite, "finite"),
    "finite size": (lambda values: np.isfinite(values) & (values >= 0), "finite, and zero or more"),
    "positive": (lambda values: np.isfinite(values) & (values > 0), "finite and positive"),
}
_LARGEST_WHOLE = 2**53
#: JSON's whole numbers have no limit, so those that doubles cannot hold are refused.
_LARGEST_NUMBER = 1e308
_LARGEST_LABEL = 1e300
#: The most choices that a message lists.
_MOST_CHOICES = 8


def write_number(value: float) -> float | str:
    """JSON has no infinity or NaN, so they are written as words."""
    return float(value) if math.isfinite(value) else str(float(value))


def write_numbers(values: Floats | None) -> Any:
    if values is None:
        return None
    if np.isfinite(values).all():
        return values.tolist()
    return [write_numbers(row) if values.ndim > 1 else write_number(row) for row in values]


def write_triangle(matrix: Floats) -> list[Any]:
    """A symmetric matrix, as the rows of its lower triangle."""
    check_entries(matrix.size // 2)
    return [write_numbers(row[: index + 1]) for index, row in enumerate(matrix)]


def _write_label(label: Any, nested: bool = False) -> Any:
    if isinstance(label, tuple) and not nested:
        return [_write_label(each, True) for each in label]
    if isinstance(label, datetime.date):
        return {"datetime" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    if type(label) in (bool, int, float) and abs(label) < _LARGEST_LABEL:
        return label
    return str(label)


def write_labels(labels: Sequence[Any]) -> list[Any]:
    """Each label as itself, or as its text if JSON cannot give back something that prints the same."""
    written = []
    for label in labels:
        entry = _write_label(label)
        try:
            same = str(Field(entry, "").label()) == str(label)
        except InputError:
            same = False
        written.append(entry if same else str(label))
    if len({Field(entry, "").label() for entry in written}) < len(written):
        raise InputError("two of its labels would be written alike. Use text or numbers as labels.")
    return written


class Field(NamedTuple):
    """A value from a file, and its place there for messages."""

    value: Any
    place: str

    def damaged(self, problem: str) -> InputError:
        return InputError(f"it is damaged: {self.place or 'the file'} {problem}.")

    def _wrong(self, wanted: str) -> InputError:
        shown = {list: "a list", dict: "an object", type(None): "null"}.get(type(self.value)) or f"{self.value!r:.40}"
        return self.damaged(f"is {shown}, where it must be {wanted}")

    def entry(self, key: int | str) -> Field:
        place = f"{self.place}[{key}]" if isinstance(key, int) else f"{self.place}.{key:.40}".removeprefix(".")
        return Field(self.value[key], place)

    def optional(self, read: Callable[..., T], *arguments: Any) -> T | None:
        return None if self.value is None else read(self, *arguments)

    def members(self, *keys: str) -> list[Field]:
        """Those of an object that has exactly these keys."""
        if not isinstance(self.value, dict):
            raise self._wrong("an object")
        for key in (key for key in keys if key not in self.value):
            raise self.damaged(f"lacks {key!r}")
        for key in (key for key in self.value if key not in keys):
            raise self.damaged(f"has the unknown member {key!r:.40}")
        return [self.entry(key) for key in keys]

    def without(self, key: str) -> tuple[Field, Field | None]:
        """An object without an optional member, and that member if it is there."""
        if not isinstance(self.value, dict) or key not in self.value:
            return self, None
        return Field({name: value for name, value in self.value.items() if name != key}, self.place), self.entry(key)

    def kind(self, *kinds: str) -> str:
        """Which of several sorts of object this is."""
        if not isinstance(self.value, dict) or "kind" not in self.value:
            raise self._wrong("an object with a kind")
        return self.entry("kind").choice(kinds)

    def length(self, count: int | None = None) -> int:
        if not isinstance(self.value, list):
            raise self._wrong("a list")
        if count is not None and len(self.value) != count:
            raise self.damaged(f"has {len(self.value)} entries, where it must have {count}")
        return len(self.value)

    def entries(self, count: int | None = None) -> Iterator[Field]:
        return map(self.entry, range(self.length(count)))

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self._wrong("text")
        return self.value

    def texts(self, count: int | None = None) -> tuple[str, ...]:
        return tuple(entry.text() for entry in self.entries(count))

    def names(self) -> tuple[str, ...]:
        names = self.texts()
        if "" in names or len(set(names)) < len(names):
            raise self.damaged("has a name that is empty or repeated")
        return names

    def choice(self, choices: Collection[str]) -> str:
        if not isinstance(self.value, str) or self.value not in choices:
            raise self._wrong(f"one of {', '.join(choices)}" if len(choices) <= _MOST_CHOICES else "a known name")
        return self.value

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            raise self._wrong("true or false")
        return self.value

    def flags(self, count: int) -> Flags:
        return np.array([entry.flag() for entry in self.entries(count)], bool)

    def whole(self, least: int = 0, most: int = _LARGEST_WHOLE) -> int:
        if type(self.value) is not int or not least <= self.value <= most:
            raise self._wrong(f"a whole number from {least}" + f" to {most}" * (most < _LARGEST_WHOLE))
        return self.value

    def indices(self, count: int | None, least: int, most: int) -> Indices:
        if self.length(count) and (
            set(map(type, self.value)) != {int} or min(self.value) < least or max(self.value) > most
        ):
            for entry in self.entries():
                entry.whole(least, most)
        return np.array(self.value, np.intp)

    def ascending(self, count: int | None, most: int) -> Indices:
        indices = self.indices(count, 0, most)
        if (np.diff(indices) <= 0).any():
            raise self.damaged("is not in ascending order")
        return indices

    def _float(self) -> float:
        if isinstance(self.value, str) and self.value in _WORDS:
            return _WORDS[self.value]
        if type(self.value) is float or (type(self.value) is int and abs(self.value) < _LARGEST_NUMBER):
            return float(self.value)
        raise self._wrong("a number")

    def number(self, allowed: Range = "finite") -> float:
        test, wanted = _RANGES[allowed]
        value = self._float()
        if not test(value):
            raise self._wrong(wanted)
        return value

    def numbers(self, count: int | None, allowed: Range = "finite") -> Floats:
        self.length(count)
        plain = set(map(type, self.value)) <= {float}
        values = np.array(self.value if plain else [entry._float() for entry in self.entries()], np.float64)
        for index in np.flatnonzero(~_RANGES[allowed][0](values))[:1]:
            self.entry(int(index)).number(allowed)
        return values

    def matrix(self, rows: int, columns: int, allowed: Range = "finite") -> Floats:
        return np.array([row.numbers(columns, allowed) for row in self.entries(rows)]).reshape(rows, columns)

    def triangle(self, size: int) -> Floats:
        # Every row is seen to be there before the square is allocated.
        rows = [row.numbers(index + 1) for index, row in enumerate(self.entries(size))]
        matrix = np.empty((size, size))
        for index, row in enumerate(rows):
            matrix[index, : index + 1] = matrix[: index + 1, index] = row
        return matrix

    def by_variable(self, count: int, allowed: Range) -> dict[Any, Floats]:
        keys, columns = self.members("keys", "columns")
        arrays = [column.numbers(count, allowed) for column in columns.entries(keys.length())]
        return dict(zip(keys.labels() if arrays else (), arrays, strict=True))

    def label(self, nested: bool = False) -> Any:
        if isinstance(self.value, list) and not nested:
            return tuple(entry.label(True) for entry in self.entries())
        if isinstance(self.value, dict):
            key = "date" if "date" in self.value else "datetime"
            try:
                return getattr(datetime, key).fromisoformat(self.members(key)[0].text())
            except ValueError:
                raise self._wrong("a date in the form of ISO 8601") from None
        if isinstance(self.value, str) or (isinstance(self.value, int | float) and abs(self.value) < _LARGEST_LABEL):
            return self.value
        raise self._wrong("a label")

    def labels(self) -> tuple[Any, ...]:
        labels = tuple(entry.label() for entry in self.entries())
        if not labels or "" in labels or len(set(labels)) < len(labels):
            raise self.damaged("must be one or more distinct labels")
        return labels


def write_by_variable(arrays: dict[Any, Floats] | None) -> dict[str, Any] | None:
    if arrays is None:
        return None
    return {"keys": write_labels(list(arrays)), "columns": [write_numbers(each) for each in arrays.values()]}
