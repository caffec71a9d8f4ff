"""Sources of error, from `--source` and from the rows of a `--budget` file, which have the same keys."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, suggest
from .._noise.budget import Common, Independent, Pattern, Source
from .._protocol import Floats
from .._tables import read_table
from .._tables.cells import is_missing
from .data import Data, about
from .matrices import Matrices
from .messages import other_file

KINDS = ("independent", "common", "pattern")
MATRICES = ("cov", "correlation", "pairs")
KEYS = ("name", "kind", "u", "dof", "fractional", *MATRICES)
_FLAGS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


class Stated(NamedTuple):
    """A source as it was written. `origin` says where, for messages."""

    origin: str
    settings: Mapping[str, str]

    @property
    def files(self) -> list[str]:
        return [self.settings[key] for key in MATRICES if key in self.settings]


def stated_sources(args: Namespace) -> list[Stated]:
    return [*(_from_file(args.budget) if args.budget else ()), *map(_from_words, args.source or ())]


def _from_words(words: list[str]) -> Stated:
    origin, settings = f"--source {' '.join(words)}", dict[str, str]()
    for word in words:
        key, equals, value = word.partition("=")
        if word == "fractional":
            value = "yes"
        elif not equals:
            key, value = "kind" if word in KINDS else "u", word
        if key not in KEYS:
            raise InputError(f"{origin}: {key!r} is not a key of a source. {suggest(key, KEYS)}")
        if key in settings:
            raise InputError(f"{origin}: {key} is given twice. Write KEY=VALUE, and give each source its own --source.")
        settings[key] = value
    return Stated(origin, settings)


def _from_file(path: str) -> list[Stated]:
    with other_file():
        table = read_table(path, header=True)
    columns = {}
    for column in table:
        if (key := column.casefold()) in KEYS:
            columns[key] = table.labels(column).tolist()
        elif key not in ("note", "notes", "comment"):
            raise InputError(f"{path}: {column!r} is not a column of a budget. {suggest(column, (*KEYS, 'note'))}")
    sources = []
    for row, line in enumerate(table.lines):
        settings = {key: cells[row] for key, cells in columns.items() if not is_missing(cells[row])}
        for key in settings.keys() & MATRICES:
            settings[key] = os.path.join(os.path.dirname(path), settings[key])
        for key in settings.keys() & ("u", "dof"):
            # A decimal comma, unless it could as well mark thousands.
            if re.fullmatch(r"(?![1-9]\d{0,2},\d{3}$)\d*,\d+", settings[key]):
                settings[key] = settings[key].replace(",", ".")
        sources.append(Stated(f"{path}: line {line}", settings))
    return sources


def make_source(stated: Stated, data: Data, matrices: Matrices, names: list[str]) -> Source:
    """`names` label the data in the report."""
    with about(stated.origin):
        settings, given = stated.settings, [key for key in MATRICES if key in stated.settings]
        kind = settings.get("kind", "pattern" if given else "independent").casefold()
        if kind not in KINDS:
            raise InputError(f"the kind {kind!r} is not known. {suggest(kind, KINDS)}")
        if given and (kind != "pattern" or len(given) > 1 or {"cov", "u"} <= settings.keys()):
            raise InputError("only a pattern takes a matrix: either cov, or u with one of correlation and pairs.")
        dof = data.values("dof", settings.get("dof", "inf"), infinite=True)
        if (flag := settings.get("fractional", "no").casefold()) not in _FLAGS:
            raise InputError(f"fractional is {flag!r}; it must be yes or no.")
        common: dict[str, Any] = {"names": names, "fractional": _FLAGS[flag]}
        if "cov" in settings:
            matrix = matrices.get("cov", settings["cov"], data)
            return Pattern(matrix, one_dof(dof), settings.get("name", os.path.basename(settings["cov"])), **common)
        if not (size := settings.get("u", settings.get("name"))):
            raise InputError("a source needs u: a column, a formula or a number.")
        name, sizes = settings.get("name", size), data.values("u", size)
        # A source need not touch every datum, and tables of them leave the other cells empty.
        if (empty := np.isnan(sizes)).any():
            data.note(f"Empty cells of the source {name!r} were read as zero.")
            sizes[empty] = 0
        if kind == "common":
            return Common(sizes, one_dof(dof), name, **common)
        data.refuse(sizes < 0, f"u, {size}, is {{}}; only a common source has a sign.", sizes)
        if kind == "independent":
            return Independent(sizes, each_dof(data, dof, sizes), name, **common)
        if not given:
            return Pattern(sizes**2, one_dof(dof), name, **common)
        return Pattern(
            matrices.get(given[0], settings[given[0]], data) * np.outer(sizes, sizes), one_dof(dof), name, **common
        )


def one_dof(dof: Floats) -> float:
    if not (dof == dof[0]).all():
        raise InputError("dof must be one number, unless the errors are independent.")
    return float(dof[0])


def each_dof(data: Data, dof: Floats, sizes: Floats) -> Floats:
    """An empty cell is allowed only where the source has no size."""
    data.refuse(np.isnan(dof) & (sizes > 0), "dof is empty. Write inf for an uncertainty that is known exactly.")
    data.refuse(dof < 0, "dof is {}; degrees of freedom cannot be negative.", dof)
    return np.where(np.isnan(dof), np.inf, dof)
