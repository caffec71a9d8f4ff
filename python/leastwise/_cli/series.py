"""`--series` and its groupings."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np

from .._errors import InputError, suggest
from .._noise.bound_series import KINDS
from .._noise.grouping import Known
from .._noise.series import Series
from .._protocol import Floats
from .data import Data, about
from .labels import choose_labels
from .values import number

_FOR_ALL = ("pooled", "each", "none")


def read_series(args: Namespace, data: Data, along: Floats | None, defaults: dict[str, Any], method: Any) -> Series:
    """`defaults` has the grouping of each kind whose option was not given. If they are known, all must be."""
    labels = data.labels("--series", args.series)
    groupings = {
        kind: _grouping(f"--{kind}", words, args.series, data, defaults[kind])
        if (words := getattr(args, kind))
        else defaults[kind]
        for kind in KINDS
    }
    if args.tilt and groupings["tilt"] is not None and along is None:
        raise InputError(
            "--tilt needs --along, the quantity that it runs along, since the model has no single variable."
        )
    for kind, grouping in groupings.items() if isinstance(defaults["scatter"], Known) else ():
        entries = grouping.values() if isinstance(grouping, dict) else [grouping]
        if not all(entry is None or isinstance(entry, Known) for entry in entries):
            raise InputError(f"To simulate, --{kind} needs a size for every series, such as 0.1 or ratio:2.")
    return Series(labels, along, **groupings, relative=not args.no_relative, method=method)


def _size(word: str) -> Known | None:
    """`0.3` or `sd:0.3`, a standard deviation, or `ratio:2`. None for any other word."""
    kind, _, text = word.rpartition(":")
    if kind in ("sd", "ratio"):
        return Known(**{kind: number(text)})
    return Known(number(word)) if word[:1] in tuple("0123456789.") and not word[-1].isalpha() else None


def _grouping(flag: str, words: list[str], series: str, data: Data, default: Any) -> Any:
    """At most one word for all the series, and any number of `LABELS=GROUP` for some of them."""
    known = set(data.all_labels("--series", series).tolist())
    general, special = [], dict[str, Any]()
    for word in words:
        members, equals, group = word.rpartition("=")
        if not equals or word.startswith("column:"):
            general.append(word)
            continue
        if members in ("sd", "ratio", "column") and members not in known:
            raise InputError(f"Write {flag} {members}:{group}, with a colon.")
        for label in choose_labels(flag, members, known):
            if label in special or not group:
                raise InputError(f"{flag} must give the series {label!r} one group.")
            with about(flag):
                special[label] = None if group == "none" else _size(group) or group
    if len(general) > 1:
        raise InputError(f"{flag} has both {general[0]!r} and {general[1]!r}. Set series apart as LABEL=own.")
    rest = _for_all(flag, general[0], series, data) if general else default
    present = [label for label in dict.fromkeys(data.labels("--series", series).tolist()) if label]
    if not special:
        return rest
    groups = rest if isinstance(rest, dict) else dict.fromkeys(present, "own" if rest == "each" else rest)
    groups |= {label: group for label, group in special.items() if label in present}
    return groups


def _for_all(flag: str, word: str, series: str, data: Data) -> Any:
    if word in _FOR_ALL:
        return None if word == "none" else word
    if word.startswith("column:"):
        return _from_column(flag, word.removeprefix("column:"), series, data)
    with about(flag):
        if size := _size(word):
            return size
    raise InputError(
        f"{flag} {word} is not known. {suggest(word, _FOR_ALL)} Others are a size, column:NAME and LABEL=GROUP."
    )


def _from_column(flag: str, column: str, series: str, data: Data) -> dict[str, str | None]:
    """Each series' group, as the rows name it. One row of a series is enough."""
    groups: dict[str, str] = {}
    labels, cells = data.labels("--series", series), data.labels(flag, column)
    for label, group in dict.fromkeys(zip(labels.tolist(), cells.tolist(), strict=True)):
        if label and group and groups.setdefault(label, group) != group:
            data.refuse(
                np.logical_and(labels == label, cells == group),
                f"{flag} puts the series {label!r} in the group {group!r}, but an earlier row in {groups[label]!r}.",
            )
    named = {label: groups.get(label, "pooled") for label in dict.fromkeys(labels.tolist()) if label}
    return {label: None if group == "none" else group for label, group in named.items()}
