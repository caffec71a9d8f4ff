"""How the parts of a combination are put together."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np


class Tree(NamedTuple):
    """A sum ("+") or a product ("*"), or the negative ("-") or the reciprocal ("/") of its only branch.

    A branch is another tree, or the index of a part.
    """

    sign: str
    branches: tuple[Tree | int, ...]

    @property
    def is_inverse(self) -> bool:
        return self.sign in "-/"

    def fold(self, values: Sequence[Any]) -> Any:
        """The whole, from a value for each part. A part whose value is None is left out."""
        terms = [values[each] if isinstance(each, int) else each.fold(values) for each in self.branches]
        terms = [term for term in terms if term is not None]
        if not terms:
            return None
        if self.is_inverse:
            return -terms[0] if self.sign == "-" else 1 / terms[0]
        return reduce(operator.add if self.sign == "+" else operator.mul, terms)

    def holds(self, place: int) -> bool:
        return any(each == place if isinstance(each, int) else each.holds(place) for each in self.branches)

    def _meeting(self, one: int, other: int) -> Tree:
        """The smallest tree that holds both parts."""
        inner = (each for each in self.branches if isinstance(each, Tree) and each.holds(one) and each.holds(other))
        return next((each._meeting(one, other) for each in inner), self)

    def adds(self, one: int, other: int) -> bool:
        """Whether two parts are in different terms of a sum."""
        return self._meeting(one, other).sign == "+"

    def signs_as_terms(self, one: int, other: int) -> tuple[int, int] | None:
        """1 for added and -1 for subtracted, if two parts are whole terms of one sum."""
        tree = self._meeting(one, other)
        first, second = ((each in tree.branches) - (Tree("-", (each,)) in tree.branches) for each in (one, other))
        return (first, second) if tree.sign == "+" and first and second else None

    def shifted(self, by: int) -> Tree:
        return Tree(
            self.sign, tuple(each + by if isinstance(each, int) else each.shifted(by) for each in self.branches)
        )

    def _descent(self, place: int) -> Iterator[tuple[Tree, Tree]]:
        """Each tree on the way down to a part, and what it is without the branch that leads there."""
        tree: Tree | int = self
        while isinstance(tree, Tree):
            branch = next(each for each in tree.branches if Tree("+", (each,)).holds(place))
            yield tree, Tree(tree.sign, tuple(each for each in tree.branches if each != branch))
            tree = branch

    def slope(self, values: Sequence[Any], place: int) -> Any:
        """The derivative of the whole by the value of the part at `place`."""
        if not self.holds(place):
            return 0.0
        slope: Any = 1.0
        for tree, rest in self._descent(place):
            if tree.is_inverse:
                slope = -slope if tree.sign == "-" else -slope * tree.fold(values) ** 2
            elif tree.sign == "*" and (factor := rest.fold(values)) is not None:
                slope = slope * factor
        return slope

    def isolate(self, values: Sequence[Any], place: int, y: Any, weight: Any) -> tuple[Any, Any]:
        """What the part at `place` would have to be for the whole to be `y`, and the weight of that."""
        for tree, rest in self._descent(place):
            others = rest.fold(values)
            if tree.sign == "-":
                y = -y
            elif tree.sign == "/":
                y, weight = _quotient(1.0, y), weight * y**4
            elif others is not None and tree.sign == "+":
                y = y - others
            elif others is not None:
                y, weight = _quotient(y, others), weight * others**2
        return y, weight


def _quotient(above: Any, below: Any) -> Any:
    return np.nan_to_num(above / below, posinf=0, neginf=0)


def inverse(sign: str, branch: Tree | int) -> Tree | int:
    """The negative or the reciprocal of a branch. An inverse of that kind undoes it."""
    if isinstance(branch, Tree) and branch.sign == sign:
        return branch.branches[0]
    return Tree(sign, (branch,))
