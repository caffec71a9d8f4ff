"""A model that is made of others by arithmetic."""

from __future__ import annotations

import copy
import operator
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._errors import InputError
from .._expression.graph import Graph
from .._expression.symbols import Tape
from .._layout import Layout
from .._protocol import Callback, Floats
from .binding import Piece
from .formula import FormulaModel
from .linear import Linear
from .model import Hints, Model, check_parameter_count
from .tree import Tree
from .variables import Dependence, Variables


def kind_of(part: Model) -> str:
    """The word from which a part's prefix is made."""
    if isinstance(part, FormulaModel) and part.description == part.formula:
        return "formula"
    return word[0] if (word := re.match(r"[^\W\d]\w*", part.description)) else "function"


def _alone(branch: Tree | int) -> Tree | int:
    """The part of which this branch is only the negative or the reciprocal, if there is one."""
    return _alone(branch.branches[0]) if isinstance(branch, Tree) and len(branch.branches) == 1 else branch


def _scales(tree: Tree | int, parts: Sequence[Model], spare: set[int]) -> bool:
    """Whether its parameters can scale this tree as a whole. `spare` gains the factors that would only repeat that."""
    if isinstance(tree, int):
        series = isinstance(parts[tree], FormulaModel) and kind_of(parts[tree]) in ("polynomial", "constant")
        is_linear = series or isinstance(parts[tree], Linear) or hasattr(parts[tree], "_basis")
        return is_linear or hasattr(parts[tree], "_amplitude")
    scaling = [each for each in tree.branches if _scales(each, parts, spare)]
    if tree.sign != "*":
        return len(scaling) == len(tree.branches)
    single = [each for each in map(_alone, scaling) if isinstance(each, int) and hasattr(parts[each], "_amplitude")]
    # One amplitude stays, unless some other factor can do its work.
    spare.update(single[1:] if len(single) == len(scaling) else single)
    return bool(scaling)


def _prefixes(parts: Sequence[Model], words: Sequence[Sequence[str]]) -> list[str]:
    """A prefix for each part that shares one of its `words` with another."""
    uses = Counter(word for own in words for word in own)
    kinds = [
        kind_of(part) if any(uses[word] > 1 for word in own) else "" for part, own in zip(parts, words, strict=True)
    ]
    prefixes = []
    for place, kind in enumerate(kinds):
        serial = str(kinds[: place + 1].count(kind)) if kinds.count(kind) > 1 else ""
        prefixes.append(kind and f"{kind}{serial}_")
    return prefixes


def _renamed(formula: str, names: Mapping[str, str]) -> str:
    return re.sub(r"(?<![\w.])[^\W\d]\w*", lambda word: names.get(word[0], word[0]), formula)


class _Graphs(NamedTuple):
    """Those of the parts, and the one that was made of them."""

    parts: list[Graph]
    whole: Graph


class Combination(Model):
    """What `+`, `-`, `*` and `/` make of models."""

    _parts: tuple[Model, ...]
    _tree: Tree
    #: For each part, what its parameters are called in the whole. One that is absent is a spare amplitude, held at 1.
    _renames: tuple[dict[str, str], ...]
    #: For each part, its columns of a table. None for any other x, all of which goes to every part.
    _keys: tuple[tuple[Any, ...], ...] | None
    _quantities: dict[str, str]
    _transient = (*Model._transient, "_settled", "_graphs")

    def __init__(
        self, parts: Sequence[Model], tree: Tree, description: str, keys: tuple[tuple[Any, ...], ...] | None = None
    ) -> None:
        spare: set[int] = set()
        _scales(tree, parts, spare)
        spare_names = [getattr(part, "_amplitude", "") if place in spare else "" for place, part in enumerate(parts)]
        kept = [[name for name in part.names if name != gone] for part, gone in zip(parts, spare_names, strict=True)]
        derived = [
            {name: text for name, text in part.quantities.items() if gone not in re.findall(r"\w+", text)}
            for part, gone in zip(parts, spare_names, strict=True)
        ]
        prefixes = _prefixes(parts, [[*own, *more] for own, more in zip(kept, derived, strict=True)])
        renames = tuple({name: prefix + name for name in own} for prefix, own in zip(prefixes, kept, strict=True))
        names = tuple(name for rename in renames for name in rename.values())
        check_parameter_count(len(names))
        quantities = [
            (prefix + name, _renamed(text, rename))
            for prefix, rename, own in zip(prefixes, renames, derived, strict=True)
            for name, text in own.items()
        ]
        for name, uses in Counter([*names, *(name for name, _ in quantities)]).items():
            if uses > 1:
                raise InputError(
                    f"Two parts of {description} would both have a {name!r}. Rename one, or give a prefix."
                )
        variables = max((part.variables for part in parts), key=len)
        self._set(_parts=tuple(parts), _tree=tree, _renames=renames, _keys=keys, _quantities=dict(quantities))
        self._set(
            names=names,
            variables=variables if keys is None else tuple(dict.fromkeys(key for own in keys for key in own)),
            description=description,
            _defaults=self._gather("_defaults"),
            _bounds=self._gather("_bounds"),
            _takes_bins=any(part._takes_bins for part in parts),
        )

    def _gather(self, attribute: str) -> dict[str, Any]:
        return {
            rename[name]: entry
            for part, rename in zip(self._parts, self._renames, strict=True)
            for name, entry in getattr(part, attribute).items()
            if name in rename
        }

    @property
    def compiled(self) -> bool:
        return all(part.compiled for part in self._parts)

    @property
    def quantities(self) -> Mapping[str, str]:
        return dict(self._quantities)

    @cached_property
    def _settled(self) -> dict[Any, Combination]:
        return {}

    @cached_property
    def _graphs(self) -> dict[Any, _Graphs]:
        """By the keys of x."""
        return {}

    def _laid_out(self, layout: Layout) -> Model:
        if layout.is_complex:
            raise InputError("y is complex, and models cannot be combined for that. Write one function or formula.")
        for part in self._parts:
            part._laid_out(layout)
        return self

    def _read(self, x: Any, count: int) -> tuple[Model, Variables]:
        bins = next(part for part in self._parts if part._takes_bins)._read(x, count)[1] if self._takes_bins else None
        # Beside a binned model, any other is taken at the centres.
        given = [bins.abscissa if bins and not part._takes_bins else x for part in self._parts]
        parts, own = zip(*(part._read(each, count) for part, each in zip(self._parts, given, strict=True)), strict=True)
        form = "bins" if bins else own[0].form
        keys = tuple(tuple(each.columns) for each in own) if form == "table" else None
        variables = Variables(form, {key: column for each in own for key, column in each.columns.items()}, count)
        if (parts, keys) == (self._parts, self._keys):
            return self, variables
        if (parts, keys) not in self._settled:
            self._settled[parts, keys] = Combination(parts, self._tree, self.description, keys)
        return self._settled[parts, keys], variables

    def _only(self, term: Tree | int) -> Combination:
        """One of its terms, as a model of all its parameters."""
        part = copy.copy(self)
        part._set(_tree=Tree("+", (term,)))
        return part

    def _share(self, variables: Variables) -> list[Variables]:
        """Each part's own variables."""
        if variables.form == "bins":
            return [variables if part._takes_bins else variables.centers() for part in self._parts]
        if self._keys is None:
            return [variables] * len(self._parts)
        return [variables.select(own) for own in self._keys]

    def _pieces(self, variables: Variables) -> list[Piece]:
        return [part._bind(own).pieces[0] for part, own in zip(self._parts, self._share(variables), strict=True)]

    def _deal(self, values: Sequence[Any]) -> Iterator[list[Any]]:
        """Each part's parameters, from those of the whole."""
        remaining = iter(values)
        for part, rename in zip(self._parts, self._renames, strict=True):
            yield [next(remaining) if name in rename else 1.0 for name in part.names]

    def _trace(self, variables: Variables) -> tuple[Graph | None, str | None]:
        graphs = []
        for piece in self._pieces(variables):
            if piece.graph is None or piece.graph.selectors:
                return None, f"in {piece.model.description}, {piece.slow or 'there are several responses'}"
            graphs.append(piece.graph)
        keys = tuple(variables.columns)
        known = self._graphs.get(keys)
        if known is not None and all(map(operator.is_, known.parts, graphs)):
            return known.whole, None
        tape = Tape()
        tape.escaped = any(graph.escaped for graph in graphs)
        parameters = self._deal(tape.parameters(len(self.names)))
        shared = {key: tape.column(key) for key in keys}
        values: list[Any] = []
        for place, (graph, own) in enumerate(zip(graphs, parameters, strict=True)):
            if not self._tree.holds(place):
                values.append(None)
                continue
            columns = [shared[key] if isinstance(key, str | int) else tape.column(key) for key in graph.columns]
            values.append(tape.lift(graph.replay(tape.apply, columns, own)))
        whole = tape.graph(self._tree.fold(values), len(self.names))
        if not whole.for_one_x:
            self._graphs[keys] = _Graphs(graphs, whole)
        return whole, None

    def _callbacks(self, variables: Variables) -> Callback:
        # A function is really called unless its trace has been checked, since this is also how a trace is checked.
        parts = [
            (piece._replace(graph=None) if piece.model._is_unverified(piece.graph) else piece).part()
            for piece in self._pieces(variables)
        ]

        def tables(at: Floats, with_slopes: bool) -> list[Floats]:
            return [
                _core.evaluate([part], variables.count, np.array(own), range(len(own) * with_slopes), None, None)
                for part, own in zip(parts, self._deal(list(at)), strict=True)
            ]

        def values(at: Floats) -> Floats:
            with np.errstate(all="ignore"):
                result: Floats = self._tree.fold([table[-1] for table in tables(at, with_slopes=False)])
            return result

        def derivatives(at: Floats) -> Floats:
            found = tables(at, with_slopes=True)
            rows: list[Floats] = []
            curves = [table[-1] for table in found]
            with np.errstate(all="ignore"):
                for place, (part, table) in enumerate(zip(self._parts, found, strict=True)):
                    factor = self._tree.slope(curves, place)
                    rows += [table[k] * factor for k, name in enumerate(part.names) if name in self._renames[place]]
            return np.array(rows)

        # Differences are left to the core, which knows the bounds, unless every function brought its own Jacobian.
        exact = all(not isinstance(part.source, Callback) or part.source.jacobian for part in parts)
        return Callback(values, derivatives if exact else None)

    def _is_unverified(self, graph: Graph | None) -> bool:
        own = next((graphs for graphs, whole in self._graphs.values() if whole is graph), [graph] * len(self._parts))
        return any(part._is_unverified(each) for part, each in zip(self._parts, own, strict=True))

    def _judge(self, piece: Piece, faithful: bool) -> None:
        for own in self._pieces(piece.variables):
            if own.model._is_unverified(own.graph):
                own.model._judge(own, faithful)

    def _dependences(self, variables: Variables, values: Floats) -> list[Dependence]:
        entries = zip(self._parts, self._share(variables), self._deal(list(values)), strict=True)
        return [found for part, own, at in entries for found in part._dependences(own, np.array(at))]

    def _guess(self, variables: Variables, y: Floats, hints: Hints) -> Mapping[str, Any]:
        for part in self._parts:
            if (found := part._guess_whole(self, variables, y, hints)) is not None:
                return found
        return self._separate_guesses(range(len(self._parts)), variables, y, hints)

    def _separate_guesses(self, places: Iterable[int], variables: Variables, y: Floats, hints: Hints) -> dict[str, Any]:
        """The defaults, and what each of these parts guesses as if it were the whole model."""
        guesses: dict[str, Any] = dict(self._defaults)
        shares = self._share(variables)
        for place in places:
            rename = self._renames[place]
            found = self._parts[place]._guess(shares[place], y, hints.of_part(rename)._replace(is_part=True))
            guesses |= {rename[name]: value for name, value in found.items()}
        return guesses
