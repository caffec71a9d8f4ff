"""What the built-in curves share."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._errors import InputError
from .._expression.formula import parse
from .._expression.graph import Graph
from .._expression.numeric import operate
from .._expression.symbols import Tape
from .._model.model import Model, read_names
from .._model.variables import Variables, is_table
from .._protocol import Floats

#: A curve's parameters by their plain names. Each is a symbol, or an array with an entry for each fit.
Values: TypeAlias = dict[str, Any]

POSITIVE = (0.0, np.inf)
#: Rates and steepnesses are tried in a geometric series of this ratio.
LADDER = 3.0


class Target(NamedTuple):
    """What is left of the data for one curve to explain. Arrays have a row for each fit, or one for all, and no NaN."""

    x: Sequence[Floats]
    y: Floats
    weight: Floats
    #: Whether other terms are added to this one, so that the level of `y` says little.
    floating: bool
    #: The caller's starts and fixed values, and every parameter's bounds, with an entry for each fit.
    known: Values
    lower: Values
    upper: Values
    #: Whether other parts multiply it. Fitted without it, they may have left little of its shape in `y`.
    is_factor: bool = False

    def in_order(self) -> Target:
        """The same points by rising x."""
        if (self.x[0][:, 1:] >= self.x[0][:, :-1]).all():
            return self
        order = self.x[0].argsort(axis=1, kind="stable")
        x, y, weight = (np.take_along_axis(each, order, axis=1) for each in (self.x[0], self.y, self.weight))
        return self._replace(x=[x], y=y, weight=weight)

    def with_alias(self, alias: str, name: str) -> Target:
        """What the caller said of the parameter `name` holds for `alias` too."""
        known, lower, upper = (
            each | {alias: each[name]} if name in each else each for each in (self.known, self.lower, self.upper)
        )
        return self._replace(known=known, lower=lower, upper=upper)

    def levelled(self) -> Floats:
        """`y`, less its mean if it is floating."""
        return self.y - self.mean(self.y)[:, None] if self.floating else self.y

    def mean(self, values: Floats) -> Floats:
        result: Floats = dot(values, self.weight) / self.weight.sum(axis=1)
        return result

    def match(self, shape: Floats) -> tuple[Floats, Floats]:
        """The multiple of `shape` that fits best, and by how much it lowers chi-squared."""
        if self.floating:
            shape = shape - self.mean(shape)[:, None]
        weighted = shape * self.weight
        overlap = dot(weighted, self.y)
        multiple = overlap / dot(weighted, shape)
        return multiple, np.nan_to_num(multiple * overlap, nan=-1.0, posinf=-1.0)


def dot(one: Any, other: Any) -> Any:
    """Row by row. A single row stands for them all."""
    return np.einsum("...j,...j->...", one, other)


def best_of(options: Sequence[tuple[Any, Values]]) -> Values:
    """For each fit, the values that come with the highest score."""
    top, best = options[0]
    for score, values in options[1:]:
        best = {name: np.where(score > top, values[name], best[name]) for name in best}
        top = np.maximum(top, score)
    return best


def replaced_where(condition: Any, values: Values, others: Values) -> Values:
    """`values`, with the `others` in their place for the fits that meet the `condition`."""
    return values | {name: np.where(condition, other, values[name]) for name, other in others.items()}


def ladder(lowest: float, reach: float) -> Floats:
    """Trial values from `lowest`, up to `reach` times that."""
    steps: Floats = lowest * LADDER ** np.arange(1 + np.log(reach) // np.log(LADDER))
    return steps


def described(name: str, *arguments: str, **keywords: object) -> str:
    """The call that makes a model. A keyword that is zero or False is left out."""
    return f"{name}({', '.join([*arguments, *(f'{key}={value!r}' for key, value in keywords.items() if value)])})"


def read_prefix(prefix: str) -> str:
    if not isinstance(prefix, str) or not (prefix + "a").isidentifier():
        raise InputError(f"prefix must be the beginning of a name, such as 'left_', not {prefix!r:.60}.")
    return prefix


@lru_cache(maxsize=64)
def _graph_of(formula: str) -> Graph:
    parsed = parse(formula)
    return parsed.graph(parsed.names, {})


def value_of(formula: str, values: Values) -> Any:
    """A formula's value, given a symbol or an array for each of its names."""
    with np.errstate(all="ignore"):
        return _graph_of(formula).replay(operate, (), [values[name] for name in parse(formula).names])


class Builtin(Model):
    """A built-in model whose parameters take a prefix."""

    #: The parameters' plain names, and the bounds of those that have any.
    _plain: tuple[str, ...]
    _limits: Mapping[str, tuple[float, float]] = {}
    #: In x and the plain names. A model that overrides `_curve` needs none.
    _formula: str
    _affixes: tuple[str, str]
    _transient = (*Model._transient, "_graphs")

    def __init__(self, description: str, variables: Any, prefix: str, suffix: str = "", **settings: Any) -> None:
        self._set(description=description, _affixes=(read_prefix(prefix), suffix), **settings)
        self._set(variables=read_names("variable", variables), names=tuple(map(self._name, self._plain)))
        self._set(_bounds={self._name(name): pair for name, pair in self._limits.items()})

    def _name(self, plain: str) -> str:
        return plain.join(self._affixes)

    @property
    def quantities(self) -> Mapping[str, str]:
        names = dict(zip(self._plain, self.names, strict=True))
        return {self._name(name): text.format_map(names) for name, text in self._formulas().items()}

    def _read(self, x: Any, count: int) -> tuple[Model, Variables]:
        variables = Variables.read(x, count, self.variables if is_table(x) else ())
        if len(variables.columns) != len(self.variables):
            wanted = "one variable" if len(self.variables) == 1 else "two variables, as x = (x, y)"
            raise InputError(f"{self.description} needs {wanted}, but x holds {len(variables.columns)}.")
        return self, variables

    @cached_property
    def _graphs(self) -> dict[tuple[Any, ...], Graph]:
        return {}

    def _trace(self, variables: Variables) -> tuple[Graph, None]:
        keys = tuple(variables.columns)
        if keys not in self._graphs:
            tape = Tape()
            values = dict(zip(self._plain, tape.parameters(len(self.names)), strict=True))
            self._graphs[keys] = tape.graph(self._curve([tape.column(key) for key in keys], values), len(self.names))
        return self._graphs[keys], None

    def _curve(self, x: Sequence[Any], values: Values) -> Any:
        """The model, for symbols or for arrays.

        While a start is sought, `values` also has an `anchor`, by which a curve may refer its amplitude to a place
        among the data. `_finish` undoes that.
        """
        return value_of(self._formula, {"x": x[0], **values})

    def _formulas(self) -> Mapping[str, str]:
        """The derived quantities, with each parameter's plain name in braces."""
        return {}

    def _quantity(self, name: str, values: Values) -> Any:
        return value_of(self._formulas()[name].format_map({plain: plain for plain in self._plain}), values)


class Curve(Builtin):
    """A built-in model whose first parameter is its amplitude, and which can propose starts for the others."""

    #: Curves of a lower rank are broader, and are guessed first.
    _rank: int
    #: Curves of one family can take over each other's outlines.
    _family: str
    #: The parameter by which like curves are put in order.
    _position: str
    #: Whether it is a bump, which may point up or down.
    _is_bump: bool = False
    #: Whether it has the sign of its amplitude everywhere.
    _has_sign: bool = True
    #: Whether, as the only curve, it can do without its other proposals once one leaves nothing but noise.
    _is_seldom_mistaken: bool = False

    @property
    def _amplitude(self) -> str:
        return self.names[0]

    def _propose(self, target: Target, sign: int) -> list[Values]:
        """Starts that are worth trying, the likeliest first. NaN skips a fit. A `sign` asks for a peak or a dip."""
        raise NotImplementedError

    def _outline(self, values: Values) -> Values:
        """The curve in terms that its whole family understands."""
        return values

    def _from_outline(self, outline: Values) -> Values:
        return outline

    def _halves(self, outline: Values) -> list[tuple[Values, Values]]:
        """Ways in which this outline might really be two."""
        return []

    def _twin(self, values: Values) -> Values | None:
        """A more usual form that differs by a constant, to be taken if a baseline can make that up. NaN skips a fit."""
        return None

    def _loosened(self, values: Values) -> Values:
        """New values for any parameters that are at a point from which a fit could not move them."""
        return {}

    def _check(self, x: Sequence[Floats], values: Values) -> None:
        """Refuse a single fit that is bound to fail, given its x and its guess."""

    def _finish(self, values: Values, steered: Collection[str]) -> Values:
        """The values in their conventional form. The caller has had a say in those that are `steered`."""
        return values
