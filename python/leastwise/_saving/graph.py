"""Expression graphs, and the variables that they use, in a saved file."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _core
from .._expression.graph import Graph, Selector
from .._expression.maps import LinearMap
from .._expression.symbols import OPERATIONS
from .._expression.table import Table
from .._format.fields import Field, write_labels, write_number, write_numbers
from .._format.limits import check_entries, past_limit
from .._model.variables import Column, Dependence, Gaps, Variables
from .layout import read_arrangement, write_arrangement
from .maps import MAP, check_stages, read_map_node, write_map_node

_FORMS = ("none", "array", "tuple", "rows", "table", "bins")
#: Stands for the function that met the gaps in a saved x.
_SAVED = "saved"


def write_variables(variables: Variables) -> dict[str, Any]:
    check_entries(variables.count * (len(variables.columns) + 1))
    section: dict[str, Any] = {
        "form": variables.form,
        "keys": write_labels(list(variables.columns)),
        "columns": [write_numbers(column.values) for column in variables.columns.values()],
    }
    if variables.arrangement:
        section["arrangement"] = write_arrangement(variables)
    if (gaps := variables.gaps) and (gaps.spanning or gaps.breaks_a_model or variables.arrangement):
        check_entries(gaps.whole.count * (len(variables.columns) + 1))
        section["gaps"] = {
            "count": gaps.whole.count,
            "columns": [write_numbers(column.values) for column in gaps.whole.columns.values()],
            "rows": gaps.rows.tolist(),
            "kept": gaps.are_spanned,
            "removed": gaps.breaks_a_model,
        }
    return section


def _read_gaps(field: Field, fitted: Variables) -> Gaps:
    size, arrays, rows, kept, removed = field.members("count", "columns", "rows", "kept", "removed")
    count = size.whole(fitted.count)
    check_entries(count * (len(fitted.columns) + 1))
    entries = zip(fitted.columns.items(), arrays.entries(len(fitted.columns)), strict=True)
    columns = {key: Column(column.name, array.numbers(count)) for (key, column), array in entries}
    gaps = Gaps(
        Variables(fitted.form, columns, count),
        rows.ascending(fitted.count, count - 1),
        lacks_x=removed.flag(),
        found={_SAVED: Dependence.OTHER_POINTS if kept.flag() or removed.flag() else Dependence.NONE},
        closed={_SAVED} if removed.flag() and not kept.flag() else set(),
        spanning={_SAVED},
    )
    if any((columns[key].values[gaps.rows] != column.values).any() for key, column in fitted.columns.items()):
        raise arrays.damaged("do not hold the x of the fit in its rows")
    return gaps


def read_variables(field: Field, count: int) -> Variables:
    field, arrangement = field.without("arrangement")
    has_gaps = isinstance(field.value, dict) and "gaps" in field.value
    kind, names, arrays, *gaps = field.members("form", "keys", "columns", *["gaps"] * has_gaps)
    form, keys = kind.choice(_FORMS), names.labels() if names.length() else ()
    if form != "table":
        size = {"none": 0, "array": 1, "bins": 2}.get(form, len(keys))
        if [repr(key) for key in keys] != [repr(place) for place in range(size)]:
            raise names.damaged(f"do not suit the form {form!r}")
    columns = {
        key: Column("x" if form == "array" else f"x[{key!r}]", array.numbers(count))
        for key, array in zip(keys, arrays.entries(len(keys)), strict=True)
    }
    variables = Variables(form, columns, count)
    variables.gaps = _read_gaps(gaps[0], variables) if gaps else None
    variables.origin = variables.gaps.whole if variables.gaps else None
    if arrangement is not None:
        read_arrangement(arrangement, variables)
    return variables


def _write_column(column: Any, places: dict[Any, int]) -> Any:
    if isinstance(column, Selector):
        return column.value
    return places[column] if isinstance(column, str | int) else write_numbers(column)


def write_graph(graph: Graph, variables: Variables) -> dict[str, Any]:
    places = {key: place for place, key in enumerate(variables.columns)}
    return {
        "columns": [_write_column(each, places) for each in graph.columns],
        "nodes": [_write_node(*node) for node in graph.nodes],
    }


def _write_node(kind: str | LinearMap, *operands: Any) -> list[Any]:
    if isinstance(kind, LinearMap):
        return write_map_node(kind, operands)
    if type(operands[0]) is Table:
        return ["table", *map(write_numbers, operands[0].arrays())]
    return [kind, write_number(operands[0])] if kind == "constant" else [kind, *operands]


def read_graph(field: Field, parameters: int, variables: Variables) -> Graph:
    inputs, steps = field.members("columns", "nodes")
    if max(steps.length(), inputs.length()) > _core.MAX_NODES:
        raise past_limit("nodes in a graph", _core.MAX_NODES)
    keys, columns = list(variables.columns), list[Any]()
    has_maps = any(isinstance(node, list) and node[:1] == [MAP] for node in steps.value)
    for entry in inputs.entries():
        if isinstance(entry.value, list):
            columns.append(entry.numbers(None if has_maps else variables.count, "any"))
        elif isinstance(entry.value, str) and variables.arrangement:
            columns.append(Selector(entry.choice([each.value for each in Selector])))
        elif isinstance(key := keys[entry.whole(0, len(keys) - 1)], str | int):
            columns.append(key)
        else:
            raise entry.damaged("refers to a variable whose key is neither text nor a whole number")
    counts = {"parameter": parameters, "column": len(columns)}
    graph = Graph(tuple(_read_node(*each, counts) for each in enumerate(steps.entries())), parameters, tuple(columns))
    if variables.arrangement:
        graph = graph._replace(responses=variables.arrangement.responses)
    try:
        if has_maps:
            check_stages(graph, variables.count)
        variables.checked(graph).expression()
    except ValueError as error:
        raise field.damaged(f"cannot be compiled: {error}") from None
    return graph


def _one_variable(key: str, count: int) -> Variables:
    return Variables("table", {key: Column(key, np.zeros(count))}, count)


def write_function(graph: Graph) -> dict[str, Any]:
    """The graph of a function with no parameters, whose one variable is its first column."""
    return write_graph(graph, _one_variable(graph.columns[0], 0))


def read_function(field: Field, key: str, count: int) -> Graph:
    graph = read_graph(field, 0, _one_variable(key, count))
    if [type(column) for column in graph.columns] != [str, *[np.ndarray] * (len(graph.columns) - 1)]:
        raise field.damaged("must have its variable as its first column, and as no other")
    return graph


_OPERANDS = {"constant": 1, "parameter": 1, "column": 1, "table": 2, **OPERATIONS}


def _read_node(position: int, field: Field, counts: dict[str, int]) -> tuple[Any, ...]:
    if not field.length():
        raise field.damaged("is empty")
    kind = next(field.entries()).choice([*_OPERANDS, MAP])
    if kind == MAP:
        return read_map_node(position, field)
    _, *operands = field.entries(1 + _OPERANDS[kind])
    if kind == "table":
        return "constant", Table.of(operands[0].numbers(None), operands[1].numbers(None, "any"))
    if kind == "constant":
        return kind, operands[0].number("any")
    return kind, *(operand.whole(0, counts.get(kind, position) - 1) for operand in operands)
