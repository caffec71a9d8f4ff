"""A batch of fits: its checked arguments, and the problem of any one of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import as_array
from .._errors import InputError
from .._model.model import Model
from .._model.variables import is_table, is_tuple
from .._noise.robust import with_loss
from .._progress import ProgressOption
from .._protocol import Floats, Indices, Start
from .batch_labels import FitLabels
from .parameters import Settings, read_priors, read_settings
from .problem import Options, Problem, read_problem
from .solve import checked_for
from .stacks import Stack
from .ties import with_ties


def _private(value: Any) -> Any:
    """A copy of what all the fits share, since the caller may change it while the result still needs it."""
    if isinstance(value, dict):
        return {key: _private(each) for key, each in value.items()}
    if type(value) is tuple:
        return tuple(map(_private, value))
    return value.copy() if isinstance(value, np.ndarray | list) else value


class Subset(NamedTuple):
    """Some of the fits of a batch, as a batch of their own."""

    fits: Indices
    batch: Batch


class Batch:
    """`template` is the problem of one fit with stand-ins for whatever changes from fit to fit."""

    labels: FitLabels | None = None
    #: If there are any, they are run in its place.
    subsets: Sequence[Subset] = ()

    def __init__(
        self,
        model: Model,
        x: Any,
        y: Any,
        options: Options,
        data: dict[str, Any],
        settings: dict[str, Any],
        progress: ProgressOption,
        ndim: int = 1,
        *,
        is_global: bool = False,
    ) -> None:
        y = as_array("y", y)
        if y.ndim < ndim or not all(y.shape[-ndim:]):
            axes = "axis" if ndim == 1 else f"{ndim} axes"
            raise InputError(f"y has shape {y.shape}; it needs the points of each fit along its last {axes}.")
        stack = partial(Stack, shape=y.shape, ndim=ndim, is_complex=y.dtype.kind == "c")
        self.y = stack("y", y)
        self.shape = y.shape[:-ndim]
        self.size = math.prod(self.shape)
        self.model = model
        self.options = options
        #: Whether a later pass over the fits may draw a bar. A function of the caller's is for the first pass alone.
        self.shows_progress = progress is True
        self.x = x
        entries = x if isinstance(x, dict) else dict(enumerate(x if is_tuple(x) else [x]))
        self.x_stacks = {
            key: stack(f"x[{key!r}]" if is_table(x) or is_tuple(x) else "x", each)
            for key, each in entries.items()
            if not is_table(each) and as_array("x", each).ndim > ndim
        }
        self.stacks = {name: stack(name, data[name]) for name in ("sigma", "sigma_x") if _varies(name, data, ndim)}
        noise = data["noise"]
        if noise is not None and np.ndim(noise._by_point) > ndim:
            self.stacks["noise"] = stack(f"The argument of {type(noise).__name__}", noise._by_point)
            noise = noise._with_points(1.0)
        # The stacks stand for the caller's arrays from here on, and pickle more cheaply.
        self.x = _private(self._x_with(dict.fromkeys(self.x_stacks, np.empty((0, 0)))))
        self.data = _private(data | dict.fromkeys(self.stacks) | {"noise": noise})
        template = self._read(lambda stack: stack.as_given(self.stand_in(stack)))
        binding = with_ties(template.binding, settings.get("tied"), settings["start"], settings["fixed"])
        template = template._replace(binding=binding)
        self.settings = read_settings(
            template.binding, settings["start"], settings["fixed"], settings["bounds"], self.shape
        ).searching(settings.get("search", "auto"))
        self.loss = settings["loss"]
        self.loss_scale = settings["loss_scale"]
        template = template._replace(
            priors=read_priors(settings["priors"], template.binding, self.settings.fixed),
            noise=with_loss(template.noise, self.loss, self.loss_scale),
        )
        self.template = checked_for(template, self.first_start())
        #: What the caller must be told, each thing once. It grows as the fits are run.
        self.warnings = dict.fromkeys(self.template.binding.warnings())
        template.check_size(self.settings.fixed, is_dense=True)
        if not is_global and len(template.y) + len(template.priors) < (free := self.settings.fixed.count(False)):
            raise InputError(f"y has {len(template.y)} usable points a fit, fewer than the {free} free parameters.")

    def stand_in(self, stack: Stack) -> Floats:
        """Harmless numbers in the place of a stack's row. Each variable has its own, by which it can be known again."""
        variables = list(self.x_stacks.values())
        place = variables.index(stack) if stack in variables else 0
        numbers = np.linspace(1, 2 + place, math.prod(stack.given)).reshape(stack.given)
        return np.broadcast_to(numbers, stack.layout.shape_of_rows).flatten()

    def first_start(self) -> Floats:
        """That of the first fit, as far as it is known without the data."""
        settings = self.settings.select(lambda array: float(array.flat[0]) if array.size else 1.0)
        known = [settings.known.get(index, 1.0) for index in range(len(settings.names))]
        lower, upper = settings.limits()
        return np.array(known) if lower is None else np.clip(known, lower, upper)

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
        if "noise" in self.stacks:
            data["noise"] = self.data["noise"]._with_points(data["noise"])
        return read_problem(self.model, x, row(self.y), self.options, **data)

    def problem_of(self, fit: int) -> Problem:
        """One fit, without its bounds."""
        problem = self._read(lambda stack: stack.row(fit))
        if (panels := self.template.binding.variables.panels) > 1:
            variables = problem.binding.variables
            variables.panels = panels
            problem = problem._replace(binding=problem.binding.model._bind(variables))
        problem = problem._replace(binding=problem.binding.tied(self.template.binding.ties))
        return problem._replace(priors=self.template.priors, noise=with_loss(problem.noise, self.loss, self.loss_scale))

    def _settings_of(self, fit: int) -> Settings:
        return self.settings.select(lambda array: float(array[np.unravel_index(fit, self.shape)]))

    def bounded(self, fit: int) -> Problem:
        lower, upper = self._settings_of(fit).limits()
        return self.problem_of(fit)._replace(lower=lower, upper=upper)

    def one(self, fit: int) -> tuple[Problem, Start]:
        """The problem and the start of one fit, just as `lw.fit` would pose it."""
        problem = self.bounded(fit)
        return problem, self._settings_of(fit).start(problem)


def _varies(name: str, data: dict[str, Any], ndim: int) -> bool:
    value = data[name]
    return not (isinstance(value, tuple | str) or is_table(value)) and as_array(name, value).ndim > ndim
