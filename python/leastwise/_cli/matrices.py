"""Covariances and correlations from files, matched to the rows of the data."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from .._errors import InputError, suggest
from .._noise.covariance import covariance
from .._protocol import Floats, Indices
from .._tables import read_matrix, read_table
from .data import Data, about
from .messages import other_file


class Matrices:
    """Reads each file once, in the order of the whole table. `label` is the column that names the rows, if known."""

    def __init__(self, label: str | None) -> None:
        self._label = label
        self._read: dict[tuple[str, str], tuple[Floats, Indices]] = {}

    def get(self, kind: str, path: str, data: Data) -> Floats:
        """The matrix for the rows of `data`. `kind` is "cov", "correlation" or "pairs"."""
        if (kind, path) not in self._read:
            self._read[kind, path] = self._pairs(path, data) if kind == "pairs" else self._matrix(kind, path, data)
        matrix, everywhere = self._read[kind, path]
        places = everywhere[data.rows]
        data.refuse(places < 0, f"the label of this row is not in {path}.")
        return matrix[np.ix_(places, places)]

    def _matrix(self, kind: str, path: str, data: Data) -> tuple[Floats, Indices]:
        try:
            with other_file():
                values, names = read_matrix(path)
        except InputError as error:
            hint = (
                " For a list of correlated pairs, use --pairs."
                if re.search("square|no rows of numbers", str(error))
                else ""
            )
            raise InputError(f"{error}{hint}") from None
        if kind == "correlation":
            with about(path):
                values = covariance(np.ones(len(values)), values)
        column = self._column_with(names, data) if names else None
        if names and column:
            data.note(f"The rows of {path} were matched to the data by the column {column!r}.")
            places = {name: place for place, name in enumerate(names)}
            return values, np.array([places.get(label, -1) for label in self._distinct(column, data)], np.intp)
        if len(values) != (count := len(data.table.lines)):
            raise InputError(f"{path} has {len(values)} rows, but {data.table.source} has {count}. They must match.")
        if names:
            data.note(f"No column holds the labels of {path}, so its rows were taken in the data's order.", doubt=True)
        return values, np.arange(count)

    def _pairs(self, path: str, data: Data) -> tuple[Floats, Indices]:
        with other_file():
            table = read_table(path)
            if len(table) != 3:
                raise InputError(f"{path} has {len(table)} columns. Pairs need three: two labels and a correlation.")
            one, other, size = table
            pairs = list(
                zip(table.labels(one).tolist(), table.labels(other).tolist(), table.numbers(size), strict=True)
            )
        named = dict.fromkeys(label for pair in pairs for label in pair[:2])
        if not (column := self._column_with(named, data)):
            raise InputError(f"No column of {data.table.source} holds the labels of {path}. Name it with --label.")
        labels = self._distinct(column, data)
        for label in (label for label in named if label not in labels):
            raise InputError(f"{path} names {label!r}, which is not in the column {column!r}. {suggest(label, labels)}")
        data.note(f"The pairs in {path} were matched to the data by the column {column!r}.")
        with about(path):
            return covariance(np.ones(len(labels)), pairs=pairs, labels=labels), np.arange(len(labels))

    def _column_with(self, names: Collection[str], data: Data) -> str | None:
        """The column that holds the `names`. Numbers turn up in any column by chance, so all of those must match."""
        if self._label:
            return data.label_column("--label", self._label)
        wanted, found = set(names), []
        for column in data.table:
            cells = set(data.table.labels(column).tolist())
            if cells == wanted or any(map(_is_word, cells & wanted)):
                found.append(column)
        if len(found) > 1:
            raise InputError(f"Either {found[0]!r} or {found[1]!r} could name the rows. Choose one with --label.")
        return found[0] if found else None

    def _distinct(self, column: str, data: Data) -> list[str]:
        labels: list[str] = data.table.labels(column).tolist()
        first: dict[str, int] = {}
        for label, line in zip(labels, data.table.lines, strict=True):
            if first.setdefault(label, line) != line:
                raise InputError(
                    f"{data.table.source}: lines {first[label]} and {line} are both labelled {label!r}. Rename one."
                )
        return labels


def _is_word(label: str) -> bool:
    return any(map(str.isalpha, label))
