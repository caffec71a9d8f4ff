"""A batch whose fits share some parameters, posed as one problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import as_array, entry_name
from .._errors import InputError, suggest
from .._labels import Labels
from .._model.edges import read_edges
from .._model.groups import suffix_of
from .._model.joint import Joint
from .._model.joint_variables import JointVariables
from .._model.linear import Linear
from .._model.model import Model, read_names
from .._model.ties import Tie, Ties
from .._model.variables import is_table, is_tuple, table_keys
from .._noise.robust import with_loss
from .._protocol import Floats, Indices, Start
from .batch import Batch
from .blocks import read_block
from .priors import CorrelatedPriors, Prior, root_of
from .problem import Problem, named_column, read_problem
from .stacks import Stack


class Shared(NamedTuple):
    problem: Problem
    start: Start
    #: For each fit of the batch, where its parameters are among those of `problem`.
    places: Indices


def check_shared(batch: Batch, shared: Sequence[str] | str) -> tuple[str, ...]:
    """The names of the parameters that are not `shared`."""
    names, noise = batch.settings.names, batch.template.noise
    chosen = read_names("shared", shared)
    for name in chosen:
        if name not in names:
            raise InputError(f"shared names {name!r}, which is not a parameter of the model. {suggest(name, names)}")
    if isinstance(batch.model, Joint):
        raise InputError("shared cannot go with a Joint. Give the Joint a label for each group, and use fit.")
    if not noise.is_independent or noise.estimates_variances:
        raise InputError(
            "shared needs readings whose errors are independent and of a known form, so it cannot go with cov or this "
            "noise. Fit a Joint(labels, model, local=...) to all the readings, which takes any noise."
        )
    return tuple(name for name in names if name not in chosen)


def _labels(batch: Batch) -> tuple[Any, ...]:
    """The batch's own, if they make distinct names, and otherwise the places of the fits."""
    if len(batch.shape) > 1:
        return tuple("_".join(map(str, index)) for index in np.ndindex(batch.shape))
    given = () if batch.labels is None else tuple(batch.labels.values)
    return given if len(set(map(suffix_of, given))) == batch.size else tuple(range(batch.size))


def _group_name(batch: Batch, fit: int) -> str:
    if batch.labels is not None:
        return f"{tuple(batch.labels.values)[fit]!r:.60}"
    return entry_name("y", tuple(map(int, np.unravel_index(fit, batch.shape))))


class _Gatherer:
    """Joins the arrays of all the fits: end to end, or along a new axis where a fit's y is not one real column."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.layout = layout = batch.template.layout
        self.shape = batch.y.layout.shape
        self.axis = 0 if layout is None or layout.has_responses_last else layout.response_axes

    def stack(self, stack: Stack, is_variable: bool = False) -> Any:
        whole = stack.data if stack.mask is None else np.ma.array(stack.data, mask=stack.mask)
        if self.layout is None:
            return whole.reshape(-1)
        joined = np.moveaxis(whole.reshape(-1, *self.shape), 0, self.axis)
        return joined[(0,) * self.axis] if is_variable else joined

    def common(self, value: Any, is_variable: bool = False) -> Any:
        """What all the fits have alike."""
        if value is None or isinstance(value, str) or callable(value):
            return value
        if isinstance(value, Mapping):
            return {key: self.common(each, is_variable) for key, each in value.items()}
        if is_tuple(value):
            return tuple(self.common(each, is_variable) for each in value)
        array = as_array("x", value)
        if not array.ndim:
            return value
        if self.layout is None:
            return np.tile(array, self.batch.size)
        if is_variable:
            points = len(self.shape) - self.layout.response_axes
            return array.reshape((1,) * (1 + points - array.ndim) + array.shape)
        return np.expand_dims(array.reshape(self.layout.aligned(array.shape)), self.axis)

    def x(self) -> Any:
        x, stacks = self.batch.x, self.batch.x_stacks

        def variable(key: Any, entry: Any) -> Any:
            return self.stack(stacks[key], True) if key in stacks else self.common(entry, True)

        read = self.batch.template.binding.variables
        if is_table(x):
            return {key: variable(key, x[key]) for key in table_keys(x) if key in read.columns or read.form == "bins"}
        if read.form == "bins" and not is_tuple(x):
            x = read_edges(x, self.shape[-1])
        return tuple(variable(*each) for each in enumerate(x)) if is_tuple(x) else variable(0, x)

    def labels(self) -> Labels:
        codes = np.arange(self.batch.size)
        if self.layout is None:
            return Labels(_labels(self.batch), codes.repeat(self.shape[0]))
        shape = (*self.shape[: self.axis], len(codes), *self.shape[self.axis :])
        along = codes.reshape(-1, *[1] * (len(self.shape) - self.axis))
        return Labels(_labels(self.batch), np.broadcast_to(along, shape).flatten())

    def model(self) -> Model:
        model = self.batch.model
        if not isinstance(model, Linear):
            return model
        design = model._read(None, self.shape[0])[1].columns.values()
        return Linear({name: self.common(column.values) for name, column in zip(model.names, design, strict=True)})


def _read_together(batch: Batch, local: tuple[str, ...]) -> Problem:
    gatherer = _Gatherer(batch)
    data = batch.data | {"sigma": named_column(batch.x, batch.data["sigma"], "sigma")}
    data |= {name: gatherer.common(data[name]) for name in ("sigma", "sigma_x")}
    data |= {name: gatherer.stack(stack) for name, stack in batch.stacks.items()}
    if (noise := batch.data["noise"]) is not None and noise._by_point is not None:
        data["noise"] = noise._with_points(
            data["noise"] if "noise" in batch.stacks else gatherer.common(noise._by_point)
        )
    joint = Joint._global(gatherer.labels(), gatherer.model(), local)

    try:
        return read_problem(joint, gatherer.x(), gatherer.stack(batch.y), batch.options, **data)
    except InputError:
        # A fit alone names the reading in its own terms.
        _check_each(batch)
        raise


def _check_each(batch: Batch) -> None:
    """Raise the error of the first fit whose data cannot be used."""
    block = read_block(batch, 0, batch.size)
    suspect = ~np.logical_and.reduce([np.isfinite(each).all(axis=1) for each in block.arrays()])
    if block.sigma is not None:
        suspect |= (block.sigma <= 0).any(axis=1)
    for fit in np.flatnonzero(suspect).tolist():
        try:
            batch.problem_of(fit)
        except InputError as error:
            raise InputError(f"In the group {_group_name(batch, fit)}: {error}") from None


def _check_has_data(batch: Batch, problem: Problem) -> None:
    variables = problem.binding.variables
    assert isinstance(variables, JointVariables)
    if problem.rows is not None and not (counts := np.bincount(variables.labels.codes, minlength=batch.size)).all():
        empty = np.flatnonzero(counts == 0)
        raise InputError(
            f"The group {_group_name(batch, empty[0])} has no data once the missing and masked readings are left out"
            + f", nor have {len(empty) - 1} more" * (len(empty) > 1)
            + ". Remove it from y."
        )


def _check_alike(batch: Batch, local: tuple[str, ...]) -> None:
    settings = batch.settings
    for index, name in enumerate(settings.names):
        held = [settings.known[index]] if settings.fixed[index] and index in settings.known else []
        for argument, values in (("fixed", held), ("bounds", settings.bounds.get(index, ()))):
            if name not in local and any(np.any(each != np.ravel(each)[0]) for each in values):
                raise InputError(f"{argument}[{name!r}] differs from fit to fit, but {name!r} is shared. Give one.")


def _start_of_each(batch: Batch) -> Start:
    template, settings = batch.template, batch.settings.select(np.ravel)
    if len(settings.known) == len(settings.names):
        return settings.start(template)
    block = read_block(batch, 0, batch.size)
    if (rows := template.rows) is not None:
        block = block.changed(lambda array: array.take(rows, axis=1))
    if block.x:
        template = template._replace(
            binding=template.binding._replace(variables=template.binding.variables.replace(block.x))
        )
    return settings.start(template, block.y, block.sigma)


def _priors(batch: Batch, is_local: list[bool], places: Indices) -> tuple[Prior, ...]:
    """One on a local parameter holds for each group."""
    stated = batch.template.priors
    priors = tuple(
        Prior(place, mean, deviation)
        for slot, mean, deviation in stated
        for place in places[: None if is_local[slot] else 1, slot].tolist()
    )
    if (root := root_of(stated)) is None:
        return priors
    if own := [batch.settings.names[prior.parameter] for prior in stated if is_local[prior.parameter]]:
        raise InputError(
            f"priors is a fit that has {own[0]!r}, which is local here, and its correlations cannot hold for every "
            "group at once. Give priors by name, or from a fit of the shared parameters alone."
        )
    return CorrelatedPriors.of(priors, root)


def _ties(batch: Batch, is_local: list[bool], places: Indices, total: int) -> Ties | None:
    """A tie on a local parameter holds within each group."""
    if (ties := batch.template.binding.ties) is None:
        return None
    names, each = batch.settings.names, list[Tie]()
    for tie in ties.each:
        if not is_local[tie.parameter] and (own := [names[source] for source in tie.sources if is_local[source]]):
            name = names[tie.parameter]
            raise InputError(f"{name!r} is shared, but it is tied to {own[0]!r}, which is not. Share both, or neither.")
        rows = places[: None if is_local[tie.parameter] else 1, [tie.parameter, *tie.sources]].tolist()
        each += [tie._replace(parameter=parameter, sources=tuple(sources)) for parameter, *sources in rows]
    return Ties(tuple(sorted(each, key=lambda tie: tie.parameter)), total)


def pose_shared(batch: Batch, local: tuple[str, ...]) -> Shared:
    _check_alike(batch, local)
    problem = _read_together(batch, local)
    _check_has_data(batch, problem)
    joint, variables = problem.binding.model, problem.binding.variables
    assert isinstance(joint, Joint)
    assert isinstance(variables, JointVariables)
    places = np.asarray(joint._layout(variables.labels.names, variables.models).places)
    is_local = [name in local for name in batch.settings.names]

    def joined(by_fit: Any) -> Any:
        whole = np.empty(len(problem.binding.names), np.asarray(by_fit).dtype)
        whole[places] = by_fit
        return whole

    own = _start_of_each(batch)
    values: Floats = own.values
    if values.ndim > 1:
        # A shared parameter starts in the middle of what the fits would each start it at.
        usable = np.isfinite(values).all(axis=1)
        middle = np.median(values[usable] if usable.any() else values, axis=0)
        values = np.where(is_local & np.isfinite(values), values, middle)
    fixed, unknown = (joined(flags).tolist() if flags else () for flags in (own.fixed, own.unknown))
    lower, upper = (None if side is None else joined(side) for side in batch.settings.select(np.ravel).limits())
    priors = _priors(batch, is_local, places)
    noise = with_loss(problem.noise, batch.loss, batch.loss_scale)
    binding = problem.binding.tied(_ties(batch, is_local, places, len(problem.binding.names)))
    posed = problem._replace(binding=binding, lower=lower, upper=upper, priors=priors, noise=noise)
    return Shared(posed, Start(joined(values), fixed, unknown, search=own.search), places)
