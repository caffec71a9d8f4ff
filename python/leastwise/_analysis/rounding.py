"""Rounded constants (Le Roy, sections II to V)."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import _core
from .._arrays import number, whole
from .._errors import CannotRound, InputError, choose, listed, warn
from .._notation import decimal_text, in_full
from .._problem.arrow import of_shared
from .._protocol import Floats, RoundingRules
from .._results.base import Result
from .._results.estimate import coverage_factor
from .._results.fit import Fit, find_parameter

METHODS = ("srr", "shortest", "sensitivity", "uncertainty")

#: Exact data are rounded as if their scatter were this many times the noise of the arithmetic.
_NOISE_MARGIN = 30
#: Residuals below this share of the largest reading are those of exact data.
_EXACT_RESIDUAL = 1e-13
#: A relative rise of dse that gets a caution, and one that is too large to give as a percentage.
_NOTABLE_INCREASE = 0.1
_HUGE_INCREASE = 10
#: The last significant digit of an uncertainty at which one may round.
_LAST_DIGIT = 30


class Rounded(Result):
    """The result of `fit.round()`. `rounded[name]` is that parameter's text."""

    fit: Fit
    method: str
    names: tuple[str, ...]
    #: Decimal strings, in the order of `names`. A fixed parameter is written in full, and so are those that follow from
    #: the rounded values: a tied one, and a local one of a global fit.
    text: tuple[str, ...]
    #: The floats nearest to those.
    values: Floats
    #: The significant digits of all the free parameters together.
    digits: int
    #: From the model at the rounded values.
    chi2: float
    dse: float
    #: The relative rise of dse. It is NaN with no degrees of freedom.
    increase: float
    #: The free parameters, in the order that they were rounded.
    order: tuple[str, ...]
    #: The solver's iterations in all the refits. A linear model needs none.
    iterations: int

    def __init__(
        self, fit: Fit, method: str, order: str = "uncertainty", digit: int = 1, max_increase: float | None = None
    ) -> None:
        problem = fit._solved.problem
        solution, local = of_shared(fit._solved.solution)
        if method in ("sensitivity", "uncertainty"):
            route, sizes = "separately", fit.sensitivity if method == "sensitivity" else fit.uncertainty_95
        else:
            still_free = np.arange(1, solution.rank + 1)
            dof = (np.inf if fit.absolute else solution.error_dof) + solution.rank - still_free
            route, sizes = order if method == "srr" else method, coverage_factor(dof)
        exact, options = _is_exact(fit), problem.options.core(fit.count)
        limit = None if exact else max_increase
        rules = RoundingRules(route, sizes, digit, limit, _steady_scale(fit), local)
        rounded = _core.round(problem.core(), solution, rules, options)
        steps = list(zip(rounded["parameters"], rounded["mantissas"], rounded["exponents"], strict=True))
        chi2, iterations = rounded["chi2"], rounded["iterations"]
        text, digits = list(map(in_full, rounded["values"])), 0
        for index, mantissa, exponent in steps:
            while exact and mantissa and mantissa % 10 == 0:
                mantissa, exponent = mantissa // 10, exponent + 1
            text[index] = decimal_text(mantissa, exponent)
            digits += len(str(abs(mantissa))) if mantissa else 0
        if ties := problem.binding.ties:
            following = ties.filled(np.array(text, dtype=np.float64))
            for index in ties.parameters:
                text[index] = in_full(following[index])
        self._set(fit=fit, method=method, names=fit.names, order=tuple(fit.names[index] for index, _, _ in steps))
        self._set(text=tuple(text), values=np.array(text, dtype=np.float64), digits=digits, iterations=iterations)
        self._set(chi2=chi2, dse=math.sqrt(chi2 / fit.dof) if fit.dof else math.nan)
        self._set(increase=0.0 if self.dse == fit.dse else math.inf if fit.dse == 0 else self.dse / fit.dse - 1)

    def __getitem__(self, name: str) -> str:
        return self.text[find_parameter(name, self.names)]

    __iter__ = None

    @property
    def notes(self) -> tuple[str, ...]:
        """A caution, if the rounding has spoilt the fit."""
        fit, advice = self.fit, "To keep more digits, give max_increase, such as 0.01."
        if not math.isfinite(self.chi2):
            return (f"The model is not finite at the rounded values. {advice}",)
        if _has_no_scatter(fit) and math.sqrt(self.chi2) <= _NOISE_MARGIN**2 * _rounding_noise(fit):
            return ()
        if self.increase > _NOTABLE_INCREASE:
            size = (
                f"by {self.increase:.0%}" if self.increase < _HUGE_INCREASE else f"from {fit.dse:.3g} to {self.dse:.3g}"
            )
            return (f"Rounding raises dse {size}. {advice}",)
        # Outliers can own a summed loss, and then dse hides the harm. So does its absence.
        if not fit.dof or fit._solved.problem.noise.is_robust:
            harm = (self.chi2 - fit.chi2) / fit.scale**2
            if harm > max(((1 + _NOTABLE_INCREASE) ** 2 - 1) * fit.dof, 2 * len(self.order)):
                return (f"Rounding moves the fit by {math.sqrt(harm):.2g} standard errors. Give a larger digit.",)
        return ()


def _rounding_noise(fit: Fit) -> float:
    """The length of the whitened residuals that the arithmetic of doubles alone can leave."""
    solution = fit._solved.solution
    return 2 * math.ulp(1.0) * float(abs(solution.values[solution.free]) @ solution.norms)


def _has_no_scatter(fit: Fit) -> bool:
    """Whether the residuals are only that noise. Where huge terms cancel, real scatter can be as small."""
    if math.sqrt(fit.chi2) > _rounding_noise(fit):
        return False
    return bool(abs(fit._residuals).max() <= _EXACT_RESIDUAL * abs(fit._solved.problem.y).max())


def _is_exact(fit: Fit) -> bool:
    """Whether the errors are scaled to that noise, so that they mean nothing."""
    return not fit.absolute and _has_no_scatter(fit)


def _steady_scale(fit: Fit) -> float | None:
    """The factor on the errors throughout the rounding, where the current dse is not the scatter of the data."""
    problem = fit._solved.problem
    if _is_exact(fit):
        return _NOISE_MARGIN * _rounding_noise(fit)
    return fit.scale if problem.has_own_scale else None


def why_not_round(fit: Fit) -> str | None:
    """The reason why a fit cannot be rounded, if there is one."""
    if not fit.converged:
        return f"it did not converge: {fit.status.reason}"
    rounded = of_shared(fit._solved.solution)[0].free
    if loose := [fit.names[index] for index in rounded if fit._errors.is_undetermined[index]]:
        return f"the data leave {listed(loose)} undetermined"
    if not np.isfinite(fit.stderr[rounded]).all():
        return "it has no degrees of freedom, and so no errors to round at"
    return None


def _check_roundable(fit: Fit) -> None:
    if reason := why_not_round(fit):
        raise CannotRound(f"This fit cannot be rounded, because {reason}.")


def round_fit(fit: Fit, method: str, order: str, digit: int, max_increase: float | None) -> Rounded:
    choose("method", method, METHODS)
    choose("order", order, ["uncertainty", "reverse"])
    if order != "uncertainty" and method != "srr":
        raise InputError(f'order is only for method="srr", not "{method}".')
    if max_increase is not None and (max_increase := number("max_increase", max_increase)) < 0:
        raise InputError(f"max_increase is {max_increase}; it cannot be negative.")
    _check_roundable(fit)
    if max_increase is not None and not fit.dof:
        raise InputError("max_increase limits dse, and a fit with no degrees of freedom has none. Give digit instead.")
    rounded = Rounded(fit, method, order, whole("digit", digit, 1, _LAST_DIGIT), max_increase)
    warn(*rounded.notes)
    return rounded


class DigitTable(Result):
    """The dse that is left by rounding every parameter at a digit of its own uncertainty, as in Le Roy's Table 2."""

    fit: Fit
    #: The digit of the uncertainty, the total number of digits kept, and the dse.
    digit: tuple[int, ...]
    digits: tuple[int, ...]
    dse: Floats
    #: Sequential rounding and refitting, for comparison.
    srr: Rounded

    def __init__(self, fit: Fit, places: tuple[int, ...]) -> None:
        results = [Rounded(fit, "uncertainty", digit=digit) for digit in places]
        self._set(fit=fit, digit=places, digits=tuple(each.digits for each in results), srr=Rounded(fit, "srr"))
        self._set(dse=np.array([each.dse for each in results]))


def rounding_table(fit: Fit, digits: int | Sequence[int]) -> DigitTable:
    _check_roundable(fit)
    places = tuple(whole("digits", digit, 1, _LAST_DIGIT) for digit in (digits if np.iterable(digits) else [digits]))
    if not places:
        raise InputError("digits is empty. Give the digits of the uncertainty to round at, such as (1, 2, 3).")
    return DigitTable(fit, places)
