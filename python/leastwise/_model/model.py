"""The `Model` class: what every model offers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from .. import _core
from .._errors import InputError
from .._expression.graph import Graph
from .._frozen import Frozen
from .._layout import Layout
from .._protocol import Callback, Floats
from . import assembly
from .binding import Binding, Piece
from .evaluation import evaluate_at
from .variables import Dependence, Variables, XLike

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

#: Whatever can stand for one model.
ModelLike: TypeAlias = "Model | str | Callable[..., ArrayLike]"


def read_names(argument: str, names: Any) -> tuple[str, ...]:
    """Distinct names, from a sequence or from one name."""
    result = (names,) if isinstance(names, str) or not hasattr(names, "__iter__") else tuple(names)
    if not all(isinstance(name, str) and name for name in result):
        raise InputError(f"{argument} must be names, not {names!r:.60}.")
    if len(set(result)) < len(result):
        raise InputError(f"{argument} holds {Counter(result).most_common(1)[0][0]!r} twice.")
    return tuple(map(str, result))


def check_parameter_count(count: int) -> None:
    if count > _core.MAX_PARAMETERS:
        raise InputError(f"The model would have {count} parameters, over the limit of {_core.MAX_PARAMETERS}.")


class Hints(NamedTuple):
    """What a guess may use besides the data. Each value is shared, or has one for each fit."""

    #: Starts and fixed values.
    known: Mapping[str, Any]
    fixed: Collection[str] = ()
    bounds: Mapping[str, tuple[Any, Any]] = MappingProxyType({})
    #: Of shape (N,) or (fits, N). It may hold NaN.
    sigma: Floats | None = None
    #: Whether a loss was asked for, so that outliers are to be expected.
    robust: bool = False
    #: In a batch, a guess must not raise for one bad fit.
    batch: bool = False
    threads: int = 1
    #: Whether the model is only a term or a factor of what is fitted to the data.
    is_part: bool = False

    def of_part(self, names: Mapping[str, str]) -> Hints:
        """Those for a part of the model. `names` maps the part's names for its parameters to the whole's."""
        return self._replace(
            known={own: self.known[name] for own, name in names.items() if name in self.known},
            fixed=[own for own, name in names.items() if name in self.fixed],
            bounds={own: self.bounds[name] for own, name in names.items() if name in self.bounds},
        )


class Model(Frozen):
    """A function or a formula, prepared once for many fits.

    `function_or_formula` is `f(x, a, b, ...)`, or text such as `"a*exp(-k*x) + c"` or `"gaussian() + constant()"`.
    `variables` names the independent variables, in the order of a tuple `x`; everything else is a parameter. `jacobian`
    takes the same arguments as the function and returns a column for each parameter; it is used only if the function
    cannot be compiled. `names` names the parameters of a function that takes `*params`.

    A function is traced when it is first needed, and the model does not follow later changes to its closure or globals.
    """

    #: The parameters, in order.
    names: tuple[str, ...]
    #: The independent variables, in order.
    variables: tuple[str, ...]
    #: How reports show the model.
    description: str

    _transient: tuple[str, ...] = ("_compiled", "_prepared")
    #: Starting values and bounds that come with the model.
    _defaults: Mapping[str, float] = {}
    _bounds: Mapping[str, tuple[float, float]] = {}
    #: The name and the index of each array that the model holds with an entry for every row.
    _indexes: tuple[tuple[str, Any], ...] = ()
    #: Whether its x is the edges of bins.
    _takes_bins = False

    def __new__(cls, function_or_formula: Any = None, *_: Any, **__: Any) -> Model:
        return object.__new__(assembly.get().class_for(function_or_formula) if cls is Model else cls)

    def __init__(
        self,
        function_or_formula: Callable[..., ArrayLike] | str,
        variables: Sequence[str] | str | None = None,
        jacobian: Callable[..., ArrayLike] | None = None,
        *,
        names: Sequence[str] | None = None,
    ) -> None: ...

    @property
    def compiled(self) -> bool:
        """Whether the model runs in Rust for any x, with no calls back to Python."""
        return True

    def __call__(self, x: XLike, /, *values: float, **named: float) -> Any:
        """The model's values at `x`, with its parameters given in order or by name."""
        return evaluate_at(self, x, values, named)

    @property
    def quantities(self) -> Mapping[str, str]:
        """What else the model can report, such as a peak's area: each a name and its formula in the parameters."""
        return {}

    def convolve(
        self, response: ArrayLike, align: Literal["causal", "center"] = "causal", normalise: bool = True
    ) -> Model:
        """This model as an instrument sees it. x must be evenly spaced.

        Args:
            response: The instrument's response, sampled at the spacing of x.
            align: `"causal"` is `np.convolve(curve, response)[:len(x)]`, for decays. `"center"` puts the middle sample
                at zero lag, for line shapes, and evaluates the model beyond both ends of x.
            normalise: Whether to divide the response by its sum.
        """
        convolved: Model = assembly.get().Convolved(self, response, align, normalise)
        return convolved

    def __add__(self, other: ModelLike | float) -> Model:
        return _combine("+", self, other)

    def __radd__(self, other: ModelLike | float) -> Model:
        return _combine("+", other, self)

    def __sub__(self, other: ModelLike | float) -> Model:
        return _combine("-", self, other)

    def __rsub__(self, other: ModelLike | float) -> Model:
        return _combine("-", other, self)

    def __neg__(self) -> Model:
        return _combine("-", 0, self)

    def __truediv__(self, other: ModelLike | float) -> Model:
        return _combine("/", self, other)

    def __rtruediv__(self, other: ModelLike | float) -> Model:
        return _combine("/", other, self)

    def __mul__(self, other: ModelLike | float) -> Model:
        return _combine("*", self, other)

    def __rmul__(self, other: ModelLike | float) -> Model:
        return _combine("*", other, self)

    def __repr__(self) -> str:
        return f"<Model {self.description}: {', '.join(self.names)}>"

    def __deepcopy__(self, memo: Any) -> Model:
        return self

    def _read(self, x: Any, count: int) -> tuple[Model, Variables]:
        """This model with its variables settled for `x`, and their values."""
        raise NotImplementedError

    def _laid_out(self, layout: Layout) -> Model:
        """This model for a y that is not one real column. What it holds for each reading gets an entry for each row."""
        return self

    def _gives(self, variables: Variables, values: Floats) -> Layout | None:
        """Where there is no y to say so: the layout of its value at one point, unless that is one real number."""
        return None

    def _read_new(self, x: Any, labels: Any, fitted: Variables) -> tuple[Variables, tuple[int, ...]]:
        """The variables at which to predict, and the shape of the prediction."""
        if labels is not None:
            raise InputError("labels are only for a Joint model.")
        return fitted.read_like(x, self.variables)

    def _trace(self, variables: Variables) -> tuple[Graph | None, str | None]:
        """The graph, or else why there is none."""
        raise NotImplementedError

    def _pointwise_trace(self, variables: Variables) -> Graph | None:
        """The graph, if it is true for any x of this form."""
        graph = self._trace(variables)[0]
        return None if graph is None or graph.for_one_x else graph

    def _bind(self, variables: Variables) -> Binding:
        return Binding(self, self.names, variables, [self._piece(variables, list(range(len(self.names))))])

    def _piece(self, variables: Variables, parameters: Sequence[int], rows: Any = None) -> Piece:
        graph, slow = self._trace(variables)
        return Piece(self, variables, graph and variables.checked(graph), slow, parameters, rows)

    def _guess(self, variables: Variables, y: Floats, hints: Hints) -> Mapping[str, Any]:
        """Starting values from the data.

        `y` has a row for each fit and may hold NaN. A variable or a result is shared, or has one for each fit.
        """
        return {}

    def _guess_whole(self, whole: Any, variables: Variables, y: Floats, hints: Hints) -> Mapping[str, Any] | None:
        """The same for a `Combination` of which this is a part, if it knows how."""
        return None

    def _expression(self, graph: Graph) -> _core.Expression | _core.Stages:
        known = self.__dict__.get("_compiled")
        if known is None or known[0] is not graph.nodes:
            known = self.__dict__["_compiled"] = graph.nodes, graph.expression()
        return known[1]

    def _callbacks(self, variables: Variables) -> Callback:
        """The values and the Jacobian at `variables`, as functions of the parameters."""
        raise NotImplementedError

    def _is_unverified(self, graph: Graph | None) -> bool:
        """Whether this trace has still to be checked against a real call."""
        return False

    def _judge(self, piece: Piece, faithful: bool) -> None:
        """Take note of that check."""

    def _dependences(self, variables: Variables, values: Floats) -> list[Dependence]:
        """How the points of each of its functions depend on one another. Any gaps in `variables` take note of it."""
        return []


def _combine(sign: str, left: ModelLike | float, right: ModelLike | float) -> Model:
    combined: Model = assembly.get().combine(sign, left, right)
    return combined


def as_model(model: Any, start: Any = None) -> Model:
    """Whatever `fit` accepts as a model. A sequence `start` tells how many `*params` a function takes."""
    prepared: Model = model if isinstance(model, Model) else assembly.get().prepare(model, start)
    return prepared
