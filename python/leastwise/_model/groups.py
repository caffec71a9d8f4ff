"""One model on many groups of rows, each with its own copy of some parameters."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._errors import InputError
from .._protocol import CoreGroups, Indices
from .binding import Piece
from .joint_variables import GroupedVariables

#: A model with no more parameters than this is solved whole, whatever its pattern.
FEW_PARAMETERS = 100


def suffix_of(label: Any) -> str:
    """What follows the name of a local parameter."""
    return f"_{label}" if type(label) is int and label >= 0 else "_" + re.sub(r"\W", "_", str(label))


def name_clash(name: str) -> InputError:
    return InputError(f"Two different parameters would both be called {name!r}. Rename a label or a parameter.")


def check_total(count: int) -> None:
    if count > _core.MAX_MODEL_PARAMETERS:
        raise InputError(
            f"The model would have {count:,} parameters, over the limit of {_core.MAX_MODEL_PARAMETERS:,} for shared "
            "and local ones together."
        )


class ParameterMap(NamedTuple):
    names: tuple[str, ...]
    #: For each label, the places of its model's parameters among those.
    places: Any
    #: The copies of each local parameter.
    aliases: dict[str, list[int]]


def repeated(names: Sequence[str], local: Collection[str], labels: Sequence[Any]) -> ParameterMap:
    """The parameters of one model for all the labels: those of the first, and then each other's own."""
    slots = [slot for slot, name in enumerate(names) if name in local]
    others = len(labels) - 1
    check_total(len(names) + others * len(slots))
    places = np.tile(np.arange(len(names)), (len(labels), 1))
    places[1:, slots] = len(names) + np.arange(others * len(slots)).reshape(others, len(slots))
    first, *suffixes = map(suffix_of, labels)
    stems = [names[slot] for slot in slots]
    every = (
        *(name + first if name in local else name for name in names),
        *[stem + suffix for suffix in suffixes for stem in stems],
    )
    if len(set(every)) < len(every):
        raise name_clash(Counter(every).most_common(1)[0][0])
    aliases: dict[str, list[int]] = {
        name: places[:, names.index(name)].tolist() if name in names else [] for name in local
    }
    return ParameterMap(every, places, aliases)


def grouped_piece(variables: GroupedVariables, places: Indices) -> Piece | None:
    """One piece for all the labels, unless their model has turned out not to be pointwise."""
    codes, everywhere = variables.labels.codes, variables.everywhere
    if not len(codes) or codes.min() < 0:
        return None
    if (codes[1:] >= codes[:-1]).all():
        rows, ordered = np.arange(len(codes)), codes
    else:
        rows = codes.argsort(kind="stable")
        everywhere, ordered = everywhere.take(rows), codes[rows]
    edges = ordered.searchsorted(np.arange(len(places) + 1))
    has_rows = np.diff(edges) > 0
    present = places[has_rows]
    starts = np.append(edges[:-1][has_rows], len(codes))
    piece = variables.model._piece(everywhere, present[0].tolist(), rows.view(np.uintp))
    groups = CoreGroups(starts.astype(np.uintp), present.astype(np.uintp))
    return piece._replace(groups=groups) if piece.pointwise else None
