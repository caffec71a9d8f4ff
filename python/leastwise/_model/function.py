"""A model from a Python function: traced to a graph if it can be, and otherwise called back."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence, Sized
from functools import partial
from typing import Any

import numpy as np

from .._arrays import as_array
from .._errors import InputError, suggest
from .._expression.check import DISAGREES
from .._expression.graph import Graph
from .._expression.standins import arose_in_scipy, with_stand_ins
from .._expression.symbols import Tape
from .._layout import Layout, layout_of_point
from .._protocol import Callback, Floats
from . import carrying, dependence
from .binding import Piece
from .model import Hints, Model, check_parameter_count, read_names
from .projection import LinearTerms
from .returned import as_result, as_rows
from .signature import Signature, read_signature
from .variables import Column, Dependence, Gaps, TableView, Variables, is_table, table_keys

#: Before any x is seen, a function is tried on so many made-up rows, of up to so many variables.
_MADE_UP_ROWS = 7
_MOST_GUESSED_VARIABLES = 4
#: A function that joins its points is given more, since it may cut some off.
_MADE_UP_ROWS_OF_STAGES = 256


def _count(start: Any) -> int:
    """How many parameters a start that is given in order has."""
    shape = start.shape if hasattr(start, "shape") else (len(start),) if isinstance(start, Sized) else ()
    if not shape:
        raise InputError(f"start must have a value for each parameter, not {start!r:.60}.")
    return int(shape[-1])


class FunctionModel(Model):
    """Its variables are its first argument, unless they are declared or a table has columns with their names."""

    _function: Callable[..., Any] | None
    _jacobian: Callable[..., Any] | None
    _signature: Signature
    _declared: bool
    #: The names that go to `*params`.
    _extra: tuple[str, ...]
    #: By the form of x: the graph that is true for any such x, or why a trace is not to be trusted.
    _graphs: dict[Any, Graph | str]
    _verified: list[Graph]
    _has_trace_for_one_x = False
    #: Whether it has run in stages, which are made anew for each x.
    _has_stages = False
    _settled: dict[tuple[str, ...], FunctionModel]

    def __init__(
        self,
        function_or_formula: Callable[..., Any],
        variables: Sequence[str] | str | None = None,
        jacobian: Callable[..., Any] | None = None,
        *,
        names: Sequence[str] | None = None,
        start: Any = None,
    ) -> None:
        function = function_or_formula
        if not (jacobian is None or callable(jacobian)):
            raise InputError(f"jacobian must be a function, not {jacobian!r:.60}.")
        signature = read_signature(function)
        title = getattr(function, "__name__", type(function).__name__)
        declared = variables is not None
        variables = signature.names[:1] if variables is None else read_names("variables", variables)
        for name in variables if declared else ():
            if name not in signature.names:
                raise InputError(f"{title} has no argument {name!r}. {suggest(name, signature.names)}")
        own = tuple([name for name in signature.names if name not in variables])
        extra: tuple[str, ...] = ()
        if names is not None and not signature.variadic:
            raise InputError(f"names is for a function that takes *params, and {title} names its own.")
        if signature.variadic:
            if names is None and isinstance(start, Mapping):
                names = [name for name in start if name not in own]
            elif names is None and start is not None:
                check_parameter_count(count := _count(start))
                names = [f"p{k}" for k in range(count - len(own))]
            if names is None and not own:
                raise InputError(f"{title} takes *params, so start or Model(names=...) must say how many there are.")
            extra = read_names("names", names or ())
        if not (variables or declared):
            raise InputError(f"{title} must take x as a named first argument, and then its parameters.")
        check_parameter_count(len(own) + len(extra))
        self.__dict__.update(
            names=own + extra,
            variables=variables,
            description=f"{title}({', '.join(signature.names + extra)})",
            _function=function,
            _jacobian=jacobian,
            _signature=signature,
            _declared=declared,
            _extra=extra,
            _defaults=signature.defaults,
            _graphs={},
            _verified=[],
            _settled={},
        )

    @property
    def compiled(self) -> bool:
        if self._graphs:
            return all(isinstance(graph, Graph) for graph in self._graphs.values())
        return self._has_stages or self._trace_any_form() or self._traces_to_stages()

    def _trace_any_form(self) -> bool:
        """Before any x has been seen, try the forms that the function might take, and check on made-up numbers."""
        for size in (len(self.variables),) if len(self.variables) != 1 else range(1, _MOST_GUESSED_VARIABLES + 1):
            columns = {key: Column("x", np.linspace(0.6, 1.4 + key, _MADE_UP_ROWS)) for key in range(size)}
            variables = Variables("array" if size == 1 else "tuple", columns, _MADE_UP_ROWS)
            if isinstance(graph := self._record(variables, symbolic=True), Graph) and not graph.for_one_x:
                self._graphs[self._form(variables)] = graph
                with contextlib.suppress(Exception):
                    self._bind(variables).verified(np.linspace(0.7, 1.2, len(self.names)))
                # Real data will check it again.
                self._verified.clear()
                return self.compiled
        return False

    def _traces_to_stages(self) -> bool:
        variables = Variables.of_array(np.linspace(0.6, 1.4, _MADE_UP_ROWS_OF_STAGES))
        with contextlib.suppress(Exception):
            binding = self._bind(variables)
            if (graph := binding.pieces[0].graph) and graph.has_maps:
                binding.verified(np.linspace(0.7, 1.2, len(self.names)))
        return self._has_stages

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        functions = self._function, self._jacobian
        # A lambda or a local function travels as its graph. If it has none, the pickler in use may yet manage.
        if not carrying.can_pickle(functions) and (self._has_trace_for_one_x or self.compiled):
            state.update(_function=None, _jacobian=None, _graphs=dict(self._graphs), _packed=carrying.pack(functions))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if (packed := self.__dict__.pop("_packed", None)) and (functions := carrying.unpack(packed)):
            function, jacobian = functions
            self._set(_function=function, _jacobian=jacobian)

    def _read(self, x: Any, count: int) -> tuple[Model, Variables]:
        if (type(x) is np.ndarray and x.dtype.names is None) or not is_table(x):
            variables = Variables.read(x, count)
            if len(self.variables) > 1 and len(self.variables) != len(variables.columns):
                raise InputError(
                    f"The model has the variables {', '.join(self.variables)}, but x holds {len(variables.columns)}."
                )
            return self, variables
        keys = table_keys(x)
        if self._declared:
            return self, Variables.read(x, count, self.variables)
        if self.variables[0] not in keys:
            return self, Variables.read(x, count, self._columns_used(x, count))
        names = tuple(name for name in self._signature.names if name in keys)
        if names != self.variables and names not in self._settled:
            self._settled[names] = FunctionModel(self._callable(), names, self._jacobian, names=self._extra or None)
        return self._settled.get(names, self), Variables.read(x, count, names)

    def _columns_used(self, x: Any, count: int) -> list[Any]:
        """For a function that takes the whole table: those that a trace asks for, or else all that hold numbers."""
        keys = table_keys(x)
        known = [used for form, used, _ in self._graphs if form == "table" and set(used) <= set(keys)]
        if known and self._function is None:
            return list(known[0])
        asked: dict[Any, None] = {}

        def survey(make: Callable[[Tape, Any], Any]) -> bool:
            """Whether the function ran to its end."""
            tape = Tape(count)
            table = TableView(keys, lambda key: asked.setdefault(key) or make(tape, key))
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                self._call(self._callable(), [table], tape.parameters(len(self.names)))
                return tape.refusal is None
            return False

        if survey(Tape.column) or survey(lambda _, key: Variables.read(x, count, [key]).copy_of(key)):
            return list(asked)
        numeric = [key for key in keys if as_array("x", x[key]).dtype.kind in "biuf" and np.size(x[key]) in (1, count)]
        return list(asked | dict.fromkeys(numeric))

    def _callable(self) -> Callable[..., Any]:
        if self._function is None:
            raise InputError(
                f"{self.description} was pickled or saved without its function, which this needs. "
                "Fit again with the function itself."
            )
        return self._function

    def _invoke(
        self, function: Callable[..., Any], variables: Variables, make: Callable[[Any], Any], values: Sequence[Any]
    ) -> Any:
        """Call with each column made by `make` from its key."""
        keys = variables.columns
        given: list[Any]
        if variables.form == "array" and self.variables:
            given = [make(0)]
        elif variables.form == "table" and self.variables and self.variables[0] not in keys:
            given = [TableView(keys, make)]
        elif len(self.variables) != 1 or variables.form == "table":
            given = list(map(make, keys))[: len(self.variables)]
        elif variables.form == "none":
            given = [None]
        else:
            columns = tuple(make(key) for key in keys)
            given = [np.array(columns) if variables.form == "rows" and type(columns[0]) is np.ndarray else columns]
        return self._call(function, given, values)

    def _call(self, function: Callable[..., Any], given: list[Any], values: Sequence[Any]) -> Any:
        names, positional = self._signature.names, self._signature.positional
        if positional == len(names) and names[: len(given)] == self.variables:
            return function(*given, *values)
        named = dict(zip(self.variables + self.names, (*given, *values), strict=True))
        return function(
            *(named[name] for name in names[:positional] + self._extra),
            **{name: named[name] for name in names[positional:]},
        )

    def _record(self, variables: Variables, symbolic: bool, *, substituted: bool = False) -> Graph | str:
        """Trace with symbols for the parameters, and for x too if `symbolic`. A string says why that failed."""
        function = with_stand_ins(self._callable()) if substituted else self._callable()
        tape = Tape(variables.count)
        if arrangement := variables.arrangement:
            tape.responses = arrangement.responses
            tape.column_of = arrangement.column_of
        tape.allows_complex = True
        tape.allows_lists = not symbolic or tape.responses > 1
        tape.allows_maps = not (symbolic or arrangement)

        try:
            parameters = tape.parameters(len(self.names))
            if symbolic:
                return tape.graph(self._invoke(function, variables, tape.column, parameters), len(parameters))
            with np.errstate(all="ignore"):
                result = self._invoke(function, variables, variables.copy_of, parameters)
            graph = tape.graph(result, len(self.names))
            # Even with no array in it, it may hold a constant that came from this x, such as its mean.
            return graph if graph.for_one_x else graph._replace(columns=(*graph.columns, np.zeros(variables.count)))
        except Exception as error:
            if not substituted and arose_in_scipy(error):
                return self._record(variables, symbolic, substituted=True)
            return tape.refusal or f"tracing it raised {type(error).__name__}: {error!s:.80}"

    @staticmethod
    def _form(variables: Variables) -> tuple[str, tuple[Any, ...], int]:
        responses = variables.arrangement.responses if variables.arrangement else 1
        return "tuple" if variables.form == "rows" else variables.form, tuple(variables.columns), responses

    def _symbolic_trace(self, variables: Variables) -> Graph | str | None:
        """None if the function needs real numbers for x."""
        form = self._form(variables)
        if form in self._graphs:
            return self._graphs[form]
        graph = self._record(variables, symbolic=True)
        if isinstance(graph, str):
            return None
        if not graph.for_one_x:
            self._graphs[form] = graph
        return graph

    def _gives(self, variables: Variables, values: Floats) -> Layout | None:
        if (graph := self._pointwise_trace(variables) if self._graphs or self._function else None) is not None:
            return Layout((), is_complex=True) if graph.selectors else None
        # The evaluation itself will meet, and report, any fault.
        with contextlib.suppress(Exception):
            return layout_of_point(self._really(self._callable(), variables, values), variables.count)
        return None

    def _pointwise_trace(self, variables: Variables) -> Graph | None:
        graph = self._symbolic_trace(variables)
        return graph if isinstance(graph, Graph) and not graph.for_one_x else None

    def _trace_exactly(self, variables: Variables) -> Graph | str:
        """On these very rows, whatever their gaps."""
        return self._symbolic_trace(variables) or self._record(variables, symbolic=False)

    def _trace(self, variables: Variables) -> tuple[Graph | None, str | None]:
        graph = self._trace_exactly(variables)
        if variables.gaps and (isinstance(graph, str) or graph.for_one_x):
            graph = self._trace_across(variables.gaps, graph)
        return (None, graph) if isinstance(graph, str) else (graph, None)

    def _trace_across(self, gaps: Gaps, on_fitted: Graph | str) -> Graph | str:
        """The trace on every row that has an x, cut down to the fitted rows; unless it is to be the one `on_fitted`."""
        if self in gaps.closed:
            return on_fitted
        whole = self._trace_exactly(gaps.whole)
        if isinstance(whole, str):
            if isinstance(on_fitted, Graph):
                gaps.closed.add(self)
            return on_fitted
        if self not in gaps.found:
            gaps.found[self] = dependence.of_trace(whole, gaps.whole, self._trace_exactly)
        if gaps.found[self] is Dependence.STATISTIC:
            gaps.closed.add(self)
            return on_fitted
        gaps.spanning.add(self)
        return whole.at_rows(gaps.rows)

    def _dependences(self, variables: Variables, values: Floats) -> list[Dependence]:
        gaps = variables.gaps
        if gaps and self in gaps.found:
            return [gaps.found[self]]
        seen = gaps.whole if gaps and self not in gaps.closed else variables.take(np.arange(variables.count))
        graph = self._trace_exactly(seen)
        if isinstance(graph, str):
            if gaps and self not in gaps.closed | gaps.spanning:
                self._values(variables, values)
                if self in gaps.closed:
                    return self._dependences(variables, values)
            found = dependence.of_callback(self._values, seen, values)
        elif graph.for_one_x and self._function is not None:
            found = dependence.of_trace(graph, seen, self._trace_exactly)
        else:
            return [Dependence.NONE]
        if gaps:
            gaps.found[self] = found
            if found is Dependence.STATISTIC:
                gaps.closed.add(self)
        return [found]

    def _guess(self, variables: Variables, y: Floats, hints: Hints) -> Mapping[str, Any]:
        """A callback's linear parameters, once the caller has said where others begin."""
        known = {**self._defaults, **hints.known}
        open_ = [index for index, name in enumerate(self.names) if name not in known]
        is_bounded = any(self.names[index] in hints.bounds for index in open_)
        if not (known and open_) or is_bounded or hints.is_part or self._trace(variables)[0] is not None:
            return {}
        starts = np.stack([np.broadcast_to(known.get(name, 1.0), len(y)) for name in self.names], axis=1, dtype=float)
        terms = None
        for fit, start in enumerate(starts):
            # The fit itself will meet, and report, any fault at its start.
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                if terms is None or not np.array_equal(terms.values, start):
                    terms = LinearTerms.find(partial(self._values, variables), start.copy(), open_)
                sigma = None if hints.sigma is None else np.broadcast_to(hints.sigma, y.shape)[fit]
                start[:] = terms.solve(y[fit], sigma)
        return {self.names[index]: starts[:, index] for index in open_}

    def _callbacks(self, variables: Variables) -> Callback:
        jacobian = None if self._jacobian is None else partial(self._derivatives, variables)
        return Callback(partial(self._values, variables), jacobian)

    def _values(self, variables: Variables, at: Floats) -> Floats:
        gaps = variables.gaps
        if gaps is None or self in gaps.closed:
            return as_rows(self._really(self._callable(), variables, at), variables)
        if self in gaps.spanning:
            return self._values(gaps.whole, at)[gaps.rows]
        # A reading may be missing because the function is not defined at its x.
        with contextlib.suppress(Exception):
            if np.isfinite(across := self._values(gaps.whole, at)[gaps.rows]).all():
                gaps.spanning.add(self)
                return across
        result = self._values(variables.take(np.arange(variables.count)), at)
        if np.isfinite(result).all():
            gaps.closed.add(self)
        return result

    def _derivatives(self, variables: Variables, at: Floats) -> Floats:
        assert self._jacobian is not None
        gaps = variables.gaps
        if gaps and self not in gaps.closed:
            return self._derivatives(gaps.whole, at).take(gaps.rows, axis=1)
        result = self._really(self._jacobian, variables, at)
        if variables.arrangement is None:
            return as_result("jacobian", result, (variables.count, len(at))).T.copy()
        if np.shape(result)[-1:] != (len(at),):
            raise InputError(f"jacobian returned shape {np.shape(result)}; its last axis must be the parameters'.")
        return np.array([as_rows(each, variables) for each in np.moveaxis(result, -1, 0)])

    def _really(self, function: Callable[..., Any], variables: Variables, at: Floats) -> Any:
        # Trial steps may overflow, and each call gets its own copy of x in case it writes to it.
        with np.errstate(all="ignore"):
            return self._invoke(function, variables, variables.copy_of, list(at))

    def _is_unverified(self, graph: Graph | None) -> bool:
        if graph is None or self._function is None:
            return False
        return id(graph) not in map(id, self._verified)

    def _judge(self, piece: Piece, faithful: bool) -> None:
        if not faithful:
            self._graphs[self._form(piece.variables)] = DISAGREES
            if gaps := piece.variables.gaps:
                gaps.forget(self)
        elif piece.graph is not None and piece.pointwise:
            self._verified.append(piece.graph)
        else:
            self._set(_has_trace_for_one_x=True, _has_stages=bool(piece.graph and piece.graph.has_maps))
