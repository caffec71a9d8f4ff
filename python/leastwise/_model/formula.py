"""A model from a formula."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

from .._arrays import floats
from .._errors import InputError, suggest
from .._expression.formula import parse
from .._expression.graph import Graph
from .._layout import Layout
from .._protocol import Floats
from .model import Model, check_parameter_count, read_names
from .variables import Variables, is_table, table_keys

#: What people call a variable, the likeliest first. The case of a letter counts less than its place here.
_USUAL_VARIABLES = (
    *("t", "time", "x", "temperature", "temp", "wavelength", "frequency", "freq", "energy", "dose", "concentration"),
    *("conc", "angle", "distance", "voltage", "pressure", "q", "f", "z", "r", "s", "v", "theta", "omega", "w", "e"),
)


def _likely_variable(words: Sequence[str]) -> str:
    """Failing a usual name, the last: a coefficient is written before what it multiplies."""
    usual = [word for word in words if word.casefold() in _USUAL_VARIABLES]
    return min(usual, key=lambda word: (_USUAL_VARIABLES.index(word.casefold()), not word.islower()), default=words[-1])


class FormulaModel(Model):
    """Unless declared, its variables are a table's columns, `x` for an array, or `x1`, `x2`, ... for several."""

    formula: str
    _declared: bool
    _settled: dict[tuple[str, ...], FormulaModel]
    _graphs: dict[tuple[Any, ...], Graph]

    def __init__(
        self,
        function_or_formula: str,
        variables: Sequence[str] | str | None = None,
        jacobian: None = None,
        *,
        names: None = None,
    ) -> None:
        text = function_or_formula
        if jacobian is not None or names is not None:
            raise InputError(
                "A formula names its own parameters and is differentiated exactly: drop jacobian and names."
            )
        words = parse(text).names
        declared = variables is not None
        if variables is None:
            variables = ["x"] if "x" in words else sorted(word for word in words if re.fullmatch("x[1-9]", word))
        variables = read_names("variables", variables)
        if variables and len(words) > 1 and set(variables).isdisjoint(words + parse(text).constants):
            raise InputError(f"The formula does not use {variables[0]!r}. {suggest(variables[0], words)}")
        parameters = tuple(word for word in words if word not in variables)
        check_parameter_count(len(parameters))
        self._set(
            names=parameters,
            variables=variables,
            formula=text,
            description=text,
            _declared=declared,
            _settled={},
            _graphs={},
        )

    def _read(self, x: Any, count: int) -> tuple[Model, Variables]:
        words = parse(self.formula).names
        if is_table(x):
            names = self.variables if self._declared else self._columns_named(table_keys(x))
            variables = Variables.read(x, count, names)
            if not (names or self._declared) and len(words) > 1:
                variables.warnings = (self._uses_no_column(table_keys(x)),)
            return self._with(names), variables
        variables = Variables.read(x, count)
        size = len(variables.columns)
        if self._declared:
            if len(self.variables) != size and self.variables:
                raise InputError(f"The model has the variables {', '.join(self.variables)}, but x holds {size}.")
            return self, variables
        names = tuple(f"x{k + 1}" for k in range(size))
        if size == 1 and ("x" in words or "x1" not in words):
            names = ("x",)
        elif 1 < size <= 3 and all(name in words for name in "xyz"[:size]):
            names = tuple("xyz"[:size])
        if "x" in words and "x" not in names:
            raise InputError(
                f"The formula uses x, but x {f'holds {size} variables: call them x1, x2, ...' if size else 'is None'}."
            )
        if size and "x" not in names and (f"x{size + 1}" in words or ("x0" in words and names[-1] not in words)):
            stray = f"x{size + 1}" if f"x{size + 1}" in words else "x0"
            raise InputError(
                f"The formula uses {stray}, but x holds only {', '.join(names)}. If {stray} is a parameter, "
                f"say so with Model(formula, variables={list(names)})."
            )
        if size and len(words) > 1 and not set(names) & set(words):
            raise InputError(
                f"The formula does not use {' or '.join(names)}, so all of {', '.join(words)} would be parameters. "
                f"Name the variable by passing x as a mapping, such as {{{_likely_variable(words)!r}: x}}, "
                "or say that there is none with Model(formula, variables=())."
            )
        return self._with(names), variables

    def _uses_no_column(self, keys: list[Any]) -> str:
        words = parse(self.formula).names
        return (
            f"The formula uses no column of the table, so all of {', '.join(words)} are parameters. If "
            f"{_likely_variable(words)} is a variable, write the name of its column instead. {suggest('', keys)} "
            "To say that there is no variable, use Model(formula, variables=())."
        )

    def _columns_named(self, keys: list[Any]) -> tuple[str, ...]:
        formula = parse(self.formula)
        formula.check_constants(keys)
        if "x" in formula.names and "x" not in keys:
            raise InputError(f"The formula uses x, but the table has no column 'x'. {suggest('x', keys)}")
        return tuple(word for word in formula.names if word in keys)

    def _with(self, variables: tuple[str, ...]) -> FormulaModel:
        if variables == self.variables:
            return self
        if variables not in self._settled:
            self._settled[variables] = FormulaModel(self.formula, variables)
        return self._settled[variables]

    def _gives(self, variables: Variables, values: Floats) -> Layout | None:
        return Layout((), is_complex=True) if self._trace(variables)[0].selectors else None

    def _trace(self, variables: Variables) -> tuple[Graph, None]:
        keys = tuple(variables.columns)
        if keys not in self._graphs:
            named = dict(zip(self.variables, keys, strict=False))
            self._graphs[keys] = parse(self.formula).graph(self.names, named, allows_complex=True)
        return self._graphs[keys], None


def number(text: str) -> float:
    """A number, `inf`, or arithmetic such as `2*pi`."""
    plain = re.sub(r"^([-+0-9.]+)[dD](?=[-+]?[0-9]+$)", r"\1e", text.strip().replace("−", "-"))
    try:
        value = float(plain)
    except ValueError:
        try:
            value = math.nan if parse(text).names else float(floats(text, FormulaModel(text)(None))[0][0])
        except InputError:
            value = math.nan
    if math.isnan(value):
        hint = " Write decimals with a point, and put spaces between settings." if "," in text else ""
        raise InputError(f"{text!r} is not a number.{hint}")
    return value
