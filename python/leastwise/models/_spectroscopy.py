"""The models of Le Roy's paper: power series, Dunham expansions and near-dissociation expansions."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from .. import _core
from .._arrays import number, whole
from .._errors import InputError, choose
from .._expression.graph import Graph
from .._model.formula import FormulaModel
from .._model.model import Hints, Model, check_parameter_count
from .._model.variables import Variables, is_table, table_keys
from .._protocol import Floats

Terms = tuple[tuple[int, int], ...]
FORMS = ("polynomial", "rational", "exponential")
_HIGHEST_POWER = 100
#: The guess of vD is at least this far above the highest level, where the model is still defined.
_LEAST_DISTANCE = 0.1


def _described(formula: str, variables: Sequence[str], description: str) -> FormulaModel:
    model = FormulaModel(formula, variables)
    model._set(description=description)
    return model


def _check_variable(variable: Any, parameters: str) -> None:
    """It goes into a formula, where it must not be taken for anything else. `parameters` is a pattern."""
    if not isinstance(variable, str) or not variable or "`" in variable:
        raise InputError(f"variable must be the name of a column, with no backtick, not {variable!r:.60}.")
    if re.fullmatch(parameters, variable):
        raise InputError(f"variable cannot be {variable!r}, which is the name of a parameter. Rename the column.")


def polynomial(degree: int, *, variable: str = "x", origin: float = 0.0) -> Model:
    """`c0 + c1*x + ... + c<degree>*x^degree`. `variable` is the name of its column, if x is a table.

    The powers are those of `x - origin`. An origin among the data keeps the digits of an x that is far from zero.
    """
    degree, origin = whole("degree", degree, 0, _core.MAX_PARAMETERS - 1), number("origin", origin)
    _check_variable(variable, r"c\d+")
    base = f"(`{variable}` - {origin!r})" if origin else f"`{variable}`"
    description = f"polynomial({degree}, origin={origin!r})" if origin else f"polynomial({degree})"
    return _described(" + ".join(f"c{k}*{base}^{k}" for k in range(degree + 1)), [variable], description)


def _read_terms(argument: str, terms: Iterable[Sequence[int]]) -> Terms:
    try:
        pairs = tuple((whole("l", l, 0, _HIGHEST_POWER), whole("m", m, 0, _HIGHEST_POWER)) for l, m in terms)
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument} must be a list of pairs (l, m) of whole numbers: {error}") from None
    if len(set(pairs)) < len(pairs):
        raise InputError(f"{argument} holds {next(pair for pair in pairs if pairs.count(pair) > 1)} twice.")
    check_parameter_count(len(pairs))
    return pairs


class _Dunham(Model):
    """Eq. 3. It becomes the formula for lines or that for levels, once x shows which."""

    LINES, LEVELS = ("v_upper", "J_upper", "v_lower", "J_lower"), ("v", "J")
    _forms: dict[int, FormulaModel]

    def __init__(self, terms: Terms, upper: Terms, lower: Terms) -> None:
        def power(l: int, m: int, state: str = "") -> str:
            return f"(v{state}+0.5)^{l}*(J{state}*(J{state}+1))^{m}"

        description = (
            f"dunham({len(terms)} terms)" if terms else f"dunham({len(upper)} upper and {len(lower)} lower terms)"
        )
        parts = [f"Y{l}_{m}*({power(l, m, '_upper')} - {power(l, m, '_lower')})" for l, m in terms]
        parts += [f"upper_Y{l}_{m}*({power(l, m, '_upper')})" for l, m in upper]
        parts += [f"lower_Y{l}_{m}*(-{power(l, m, '_lower')})" for l, m in lower]
        forms = {4: _described(" + ".join(parts), self.LINES, description)}
        if terms:
            forms[2] = _described(" + ".join(f"Y{l}_{m}*({power(l, m)})" for l, m in terms), self.LEVELS, description)
        self._set(names=forms[4].names, variables=self.LINES, description=description, _forms=forms)

    def _read(self, x: Any, count: int) -> tuple[Model, Variables]:
        if is_table(x):
            keys = set(table_keys(x))
            size = 2 if 2 in self._forms and keys & set(self.LEVELS) and not keys >= set(self.LINES) else 4
        elif (size := len(Variables.read(x, count).columns)) not in self._forms:
            levels = ", or (v, J) for levels" if 2 in self._forms else ""
            raise InputError(f"A Dunham model needs x = (v', J', v'', J'') for lines{levels}, but x holds {size}.")
        return self._forms[size]._read(x, count)

    def _trace(self, variables: Variables) -> tuple[Graph | None, str | None]:
        return self._forms[len(variables.columns)]._trace(variables)


_dunham = lru_cache(maxsize=16)(_Dunham)


def dunham(
    terms: Iterable[Sequence[int]] = (), *, upper: Iterable[Sequence[int]] = (), lower: Iterable[Sequence[int]] = ()
) -> Model:
    """The Dunham expansion `E(v, J) = Σ Y_lm (v + ½)^l [J(J + 1)]^m`, with a term for each `(l, m)`.

    With `terms`, there is one state: `x` is `(v', J', v'', J'')` for lines or `(v, J)` for levels, and the parameters
    are `Y1_0`, ... With `upper` and `lower`, lines join two states, and the parameters are `upper_Y0_0`, ...,
    `lower_Y1_0`, ... A table needs the columns `v_upper`, `J_upper`, `v_lower` and `J_lower`, or else `v` and `J`.
    """
    one, above, below = _read_terms("terms", terms), _read_terms("upper", upper), _read_terms("lower", lower)
    if bool(one) == bool(above or below):
        raise InputError("dunham takes either terms, for one state, or upper and lower, for two.")
    return _dunham(one, above, below)


class _NearDissociation(FormulaModel):
    """Eq. 9."""

    _limit: tuple[float, float]

    def _guess(self, variables: Variables, y: Floats, hints: Hints) -> Mapping[str, Any]:
        """The limiting law (Eq. 8) through the two highest levels, with no correction to it."""
        constant, power = self._limit
        v = np.where(np.isnan(y), -np.inf, variables.abscissa)  # type: ignore[arg-type]
        fits = np.arange(len(y))
        top = v.argmax(axis=1)
        below = np.where(v < v[fits, top, None], v, -np.inf).argmax(axis=1)
        with np.errstate(all="ignore"):
            gap = v[fits, top] - v[fits, below]
            distance = (abs(y[fits, top] - y[fits, below]) / (gap * power * constant)) ** (1 / (power - 1)) - gap / 2
            limit = hints.known.get("vD", v[fits, top] + np.fmax(distance, _LEAST_DISTANCE))
            energy = y[fits, top] + constant * abs(limit - v[fits, top]) ** power
        return dict.fromkeys(self.names, 0.0) | {"D": energy, "vD": limit}


def near_dissociation(
    X0: float,
    n: float = 4,
    form: str = "polynomial",
    terms: int | tuple[int, int] = 1,
    *,
    first: int = 1,
    scale: float = 1.0,
    variable: str = "v",
) -> Model:
    """Vibrational energies near dissociation: `G(v) = D − X0·(vD − v)^(2n/(n − 2))·F(z)`, with `z = (vD − v)/scale`.

    `X0` is the known limiting constant for a potential that falls as `1/rⁿ`. With a series of `terms` terms,
    `S = c1·z^first + c2·z^(first + 1) + ...`, F is `1 + S` for the form `"polynomial"`, `exp(S)` for `"exponential"`,
    and `1/(1 + S)` for `"rational"`. For a ratio of two polynomials, give `"rational"` a pair of counts: the numerator
    then has `c1`, ... and the denominator `d1`, ... The start is guessed from the highest levels. There is no level
    beyond `vD`, and the value there is NaN.
    """
    choose("form", form, FORMS)
    _check_variable(variable, r"D|vD|[cd]\d+")
    constant, n, scale = number("X0", X0), number("n", n), number("scale", scale)
    first = whole("first", first, 1, _HIGHEST_POWER)
    if constant <= 0 or n <= 2 or scale <= 0:
        raise InputError(f"near_dissociation needs X0 > 0, n > 2 and scale > 0, not {constant}, {n} and {scale}.")

    def series(letter: str, size: int) -> str:
        return "".join(
            f" + {letter}{k + 1}*((vD - `{variable}`)/{scale!r})^{first + k}"
            for k in range(whole("terms", size, 0, _HIGHEST_POWER))
        )

    if not isinstance(terms, tuple | list):
        factor = {"polynomial": "*(1{})", "rational": "/(1{})", "exponential": "*exp(0{})"}[form].format(
            series("c", terms)
        )
    elif form == "rational" and len(terms) == 2:
        factor = f"*(1{series('c', terms[0])})/(1{series('d', terms[1])})"
    else:
        raise InputError(f'terms must be one count, or a pair of them for form="rational", not {terms}.')
    power = 2 * n / (n - 2)
    # A whole power would mirror the levels about vD, and a fit could settle among the images.
    beyond = f"where(`{variable}` <= vD, 0, 0/0)"
    model = _NearDissociation(f"D - {constant!r}*(vD - `{variable}`)^{power!r}{factor} + {beyond}", [variable])
    model._set(description=f"near_dissociation({form}, terms={terms}, first={first})", _limit=(constant, power))
    return model


def _as_list(given: Any) -> list[Any]:
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def near_dissociation_family(
    X0: float,
    n: float = 4,
    forms: str | Iterable[str] = FORMS,
    terms: int | Iterable[int | tuple[int, int]] = (1, 2, 3, 4),
    *,
    first: int | Iterable[int] = (1, 2),
    scale: float = 1.0,
    variable: str = "v",
) -> list[Model]:
    """A `near_dissociation` model for every combination of `forms`, `first` and `terms`, for `lw.fit_each`.

    A pair among the `terms` is a ratio of two polynomials, and goes with the form `"rational"` alone.
    """
    forms, powers, sizes = _as_list(forms), _as_list(first), _as_list(terms)
    return [
        near_dissociation(X0, n, form, size, first=power, scale=scale, variable=variable)
        for form in forms
        for power in powers
        for size in sizes
        if form == "rational" or "rational" not in forms or not np.iterable(size)
    ]
