"""The `ties` section of a saved file."""

from __future__ import annotations

from typing import Any

from .._format.fields import Field
from .._model.binding import Binding
from .._model.ties import Tie, Ties
from .._model.variables import Variables
from .graph import read_graph, write_graph

_NO_VARIABLES = Variables("none", {}, 1)


def write_ties(ties: Ties) -> list[dict[str, Any]]:
    return [
        {
            "parameter": tie.parameter,
            "formula": tie.formula,
            "sources": list(tie.sources),
            "graph": write_graph(tie.graph, _NO_VARIABLES),
        }
        for tie in ties.each
    ]


def read_ties(field: Field, binding: Binding, free: list[int]) -> Ties:
    count = len(binding.names)
    ties = []
    for entry in field.entries():
        parameter, formula, sources, body = entry.members("parameter", "formula", "sources", "graph")
        used = tuple(sources.indices(None, 0, count - 1).tolist())
        graph = read_graph(body, len(used), _NO_VARIABLES)
        if graph.columns or not used:
            raise body.damaged("must be a function of parameters alone")
        ties.append(Tie(parameter.whole(0, count - 1), formula.text(), used, graph))
    tied = {tie.parameter for tie in ties}
    if not ties or len(tied) < len(ties) or tied & {*free, *(source for tie in ties for source in tie.sources)}:
        raise field.damaged("must each be for another parameter, which is neither free nor a source")
    return Ties(tuple(ties), count)
