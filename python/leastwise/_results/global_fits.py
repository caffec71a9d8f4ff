"""The result of a batch whose fits share some parameters."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from .. import _core
from .._errors import InputError
from .._frozen import read_only
from .._model.joint_variables import JointVariables
from .._protocol import Floats, Indices, Results
from .arrow import ArrowUncertainty
from .estimate import times
from .fit import Fit
from .fits import Fits
from .marginal import marginal_of

if TYPE_CHECKING:
    from .._problem.batch import Batch


def _results(joint: Fit, places: Indices) -> Results:
    problem, solution = joint._solved
    variables = problem.binding.variables
    assert isinstance(variables, JointVariables)
    assert solution.arrow is not None
    fits = len(places)
    return Results(
        values=joint.values[places],
        stderr=joint.stderr[places],
        variances=np.empty((fits, 0)),
        chi2=np.empty(fits),
        dof=(np.bincount(variables.labels.codes, minlength=fits) - solution.arrow.ranks).astype(np.int32),
        iterations=np.full(fits, joint.iterations, np.int32),
        status=np.full(fits, joint.status, np.uint8),
        error_dof=np.full(fits, float(solution.error_dof)),
    )


class GroupFit(Fit):
    """One group of a global fit. Its errors include the doubt in the shared parameters."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("This is one group of a global fit, which is fitted only as a whole. Use fits.joint for that.")

    refit = round = rounding_table = profile = contour = bootstrap = save = _refuse


class GlobalFits(Fits):
    """`chi2` and `dof` are those of each group's own readings and local parameters. `joint` has those of the whole."""

    _joint: Fit
    #: For each group, where its parameters are among those of `joint`.
    _places: Indices

    def __init__(self, batch: Batch, joint: Fit, places: Indices) -> None:
        super().__init__(batch, _results(joint, places))
        self._set(_joint=joint, _places=places)
        del self.__dict__["chi2"]

    @cached_property
    def chi2(self) -> Floats:  # type: ignore[override]
        """It takes one more pass over the data, so it is found on first use."""
        problem, solution = self._joint._solved
        threads = problem.options.core(len(problem.y)).threads
        return read_only(_core.chi2_by_part(problem.core(), solution.values, threads).reshape(self.shape))

    @property
    def joint(self) -> Fit:
        return self._joint

    @cached_property
    def _factors(self) -> Floats:
        errors = self._joint._errors
        assert isinstance(errors, ArrowUncertainty)
        fits, size = self._places.shape
        entries = errors.determined[self._places.ravel()].tocoo()
        fit, row = np.divmod(entries.row.astype(np.intp), size)
        # Each group's rows lie in no more columns than it has parameters.
        used, place = np.unique(fit * entries.shape[1] + entries.col, return_inverse=True)
        column = place - used.searchsorted(fit * entries.shape[1])
        factors = np.zeros((fits, size, size))
        factors[fit, row, column] = times(errors.scale, entries.data)
        factors[~np.isfinite(self._joint.stderr[self._places])] = np.nan
        return factors

    def at(self, *index: Hashable) -> Fit:
        """One group as a `Fit`, to plot, predict and derive from."""
        group = self._flat_index(index)
        fit = marginal_of(GroupFit, self._joint, self._places[group], self._batch.bounded(group))
        chi2, dof = self.chi2.item(group), self.dof.item(group)
        note = "This is one group of a global fit. Its errors are those of the whole, and its chi-squared its own."
        solved = fit._solved._replace(solution=fit._solved.solution._replace(chi2=chi2, dof=dof))
        fit._set(_solved=solved, chi2=chi2, dof=dof, _extra_notes=(note,))
        return fit
