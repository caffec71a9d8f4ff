"""A batch of fits: its checked arguments, and running any range of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .._arrays import as_array
from .._errors import InputError, NoSolutionError
from .._model.model import Model
from .._model.variables import is_table, is_tuple
from .._protocol import Floats, Outputs, Status
from .._results.fit import Fit
from .parameters import read_priors, read_settings
from .problem import Options, Problem, read_problem
from .robust import read_loss
from .solve import solve
from .stacks import Stack, take_block


class Batch:
    """`template` is the problem of one fit with stand-ins for whatever changes from fit to fit."""

    def __init__(
        self, model: Model, x: Any, y: Any, options: Options, data: dict[str, Any], settings: dict[str, Any]
    ) -> None:
        self.y = Stack("y", y)
        if not self.y.shape or not self.y.shape[-1]:
            raise InputError(f"y has shape {self.y.shape}; it needs the points of each fit along its last axis.")
        self.shape, self.size = self.y.shape[:-1], math.prod(self.y.shape[:-1])
        self.model, self.options, self.x, self.data = model, options, x, data
        entries = x if isinstance(x, dict) else dict(enumerate(x if is_tuple(x) else [x]))
        self.x_stacks = {
            key: Stack(f"x[{key!r}]" if is_table(x) or is_tuple(x) else "x", each, self.y.shape)
            for key, each in entries.items()
            if not is_table(each) and as_array("x", each).ndim > 1
        }
        self.stacks = {
            name: Stack(name, data[name], self.y.shape) for name in ("sigma", "sigma_x") if self._varies(name)
        }
        # The stacks stand for the caller's arrays from here on, and pickle more cheaply.
        self.x = self._x_with(dict.fromkeys(self.x_stacks, np.empty((0, 0))))
        self.data = data | dict.fromkeys(self.stacks)
        stand_in = np.linspace(1, 2, self.y.shape[-1])
        template = self._read(lambda _: stand_in)
        self.settings = read_settings(
            template.binding, settings["start"], settings["fixed"], settings["bounds"], self.shape
        )
        priors = read_priors(settings["priors"], template.binding, self.settings.fixed)
        self.template = template._replace(
            binding=template.binding.verified(self._first_start()),
            priors=priors,
            loss=read_loss(settings["loss"], settings["loss_scale"], template),
        )
        #: What the caller must be told, each thing once. It grows as the fits are run.
        self.warnings = dict.fromkeys(self.template.binding.warnings())
        if len(template.y) + len(priors) < (free := self.settings.fixed.count(False)):
            raise InputError(f"y has {len(template.y)} usable points a fit, fewer than the {free} free parameters.")

    def _first_start(self) -> Floats:
        """That of the first fit, as far as it is known without the data."""
        settings = self.settings.select(lambda array: float(array.flat[0]) if array.size else 1.0)
        known = [settings.known.get(index, 1.0) for index in range(len(settings.names))]
        lower, upper = settings.limits()
        return np.array(known) if lower is None else np.clip(known, lower, upper)

    def _varies(self, name: str) -> bool:
        value = self.data[name]
        return not (isinstance(value, tuple | str) or is_table(value)) and as_array(name, value).ndim > 1

    def _x_with(self, changes: dict[Any, Any]) -> Any:
        if not changes:
            return self.x
        if isinstance(self.x, dict):
            return {**self.x, **changes}
        return tuple(changes.get(k, each) for k, each in enumerate(self.x)) if is_tuple(self.x) else changes[0]

    def _read(self, row: Callable[[Stack], Any]) -> Problem:
        """The problem that has this `row` of each stack."""
        x = self._x_with({key: row(stack) for key, stack in self.x_stacks.items()})
        data = self.data | {name: row(stack) for name, stack in self.stacks.items()}
        return read_problem(self.model, x, row(self.y), self.options, **data)

    def problem_of(self, fit: int) -> Problem:
        """The data of one fit, without its settings."""
        return self._read(lambda stack: stack.row(fit))

    def one(self, fit: int) -> tuple[Problem, Floats, list[bool]]:
        """The problem, start and placeholders of one fit, just as `lw.fit` would pose it."""
        settings = self.settings.select(lambda array: float(array[np.unravel_index(fit, self.shape)]))
        lower, upper = settings.limits()
        problem = self.problem_of(fit)._replace(
            lower=lower, upper=upper, priors=self.template.priors, loss=self.template.loss
        )
        return problem, *settings.start(problem)

    @property
    def _plain(self) -> bool:
        """Whether the core can change a fit's x, or leave out its rows, by itself."""
        pieces = self.template.binding.pieces
        return (
            pieces[0].rows is None
            and pieces[0].pointwise
            and self.template.noise is None
            and self.template.covariance is None
        )

    @property
    def in_core(self) -> bool:
        """Whether the core can run these fits. The rest need Python between its calls, and go one by one."""
        problem, pieces = self.template, self.template.binding.pieces
        if problem.sigma_x or problem.has_own_scale:
            return False
        if problem.noise is not None:
            return not (self.x_stacks or self.stacks)
        return not self.x_stacks or (pieces[0].rows is None and pieces[0].pointwise)

    def run(self, begin: int, end: int, outputs: Outputs, factors: Floats | None = None) -> None:
        """Fill `outputs`, and any `factors` of the covariances. They have room for just these fits."""
        singly = np.arange(end - begin)
        if self.in_core:
            incomplete = self._run_in_core(begin, end, outputs, factors)
            singly = np.flatnonzero(outputs[-1] == Status.BAD_DATA) if incomplete else singly[:0]
        for at in singly:
            fit = self._run_singly(begin + int(at), [output[at : at + 1] for output in outputs])
            if factors is not None:
                factors[at] = np.nan if fit is None else fit._square_factor

    def _run_in_core(self, begin: int, end: int, outputs: Outputs, factors: Floats | None) -> bool:
        """Returns whether fits with rows to leave out remain to be done."""
        template, drop = self.template, self.data["missing"] == "drop"
        stacks = [self.y, *self.stacks.values(), *self.x_stacks.values()]
        blocks = [stack.block(begin, end) for stack in stacks]
        masks = [mask for _, mask in blocks if mask is not None]
        arrays = [values for values, _ in blocks]
        if masks and not drop:
            # The core drops every NaN, so those that no mask excuses become infinite, and still fail their fit.
            excused = np.logical_or.reduce(masks)
            arrays = [np.where(np.isnan(values) & ~excused, np.inf, values) for values in arrays]
        if template.rows is not None:
            arrays = [values.take(template.rows, axis=1) for values in arrays]
        y, per_fit_x = arrays[0], dict(zip(self.x_stacks, arrays[len(arrays) - len(self.x_stacks) :], strict=True))
        binding = template.binding
        if per_fit_x:
            binding = binding._replace(variables=binding.variables.replace(per_fit_x))
        settings = self.settings.select(lambda array: take_block(array, len(self.shape), begin, end))
        posed = template._replace(binding=binding, sigma=arrays[1] if self.stacks else template.sigma)
        (start, unknown), (lower, upper) = settings.start(posed, y), settings.limits()
        start = np.ascontiguousarray(np.broadcast_to(start, (len(y), start.shape[-1]))) if start.ndim > 1 else start
        graph = binding.pieces[0].graph
        columns = (
            [(k, per_fit_x[key]) for k, key in enumerate(graph.columns) if key in per_fit_x]
            if per_fit_x and graph
            else []
        )

        def shared(array: Any) -> Any:
            return array if array is None or array.ndim == 1 else array[0]

        def varying(array: Any) -> Any:
            return None if array is None or array.ndim == 1 else array

        problem = template._replace(lower=shared(lower), upper=shared(upper)).core()
        changing = (y, arrays[1] if self.stacks else None, columns, varying(start), varying(lower), varying(upper))
        dropping = drop or bool(masks)
        _core.fit_many(
            problem,
            shared(start),
            settings.fixed,
            unknown,
            self.options.core(),
            changing,
            dropping and self._plain,
            outputs,
            factors,
        )
        return dropping and not self._plain

    def _run_singly(self, fit: int, outputs: list[Any]) -> Fit | None:
        values, stderr, variances, chi2, dof, iterations, status = outputs
        held = self.settings.select(lambda array: float(array[np.unravel_index(fit, self.shape)])).known
        values[0] = [held[index] if fixed else np.nan for index, fixed in enumerate(self.settings.fixed)]
        stderr[0] = np.where(self.settings.fixed, 0, np.nan)
        variances[0], chi2[0], dof[0], iterations[0], status[0] = np.nan, np.nan, 0, 0, Status.BAD_DATA
        try:
            problem, start, unknown = self.one(fit)
        except InputError:
            return None
        try:
            solved = solve(problem, start, self.settings.fixed, unknown)
        except (NoSolutionError, InputError) as error:
            if not hasattr(error, "_fault"):
                raise
            status[0] = Status.NO_SOLUTION
            return None
        self.warnings |= dict.fromkeys(solved.problem.binding.warnings())
        status[0] = solved.solution.status
        if solved.solution.status >= Status.BAD_START:
            return None
        result = Fit(solved)
        values[0], stderr[0], chi2[0] = result.values, result.stderr, result.chi2
        dof[0], iterations[0] = result.dof, result.iterations
        if self.template.noise is not None and problem.noise is not None and solved.held is not None:
            variances[0] = self.template.noise.aligned(problem.noise, solved.held)
        return result
