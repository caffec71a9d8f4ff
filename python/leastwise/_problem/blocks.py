"""Handing a batch to the core, a block of fits at a time.

One problem serves all the fits that differ only in their numbers. Where a fit's own rows or its own x change the form
of its problem, as a missing reading does to a covariance matrix, the fits of each such form are a batch of their own.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._errors import InputError
from .._model.joint import JointVariables
from .._progress import Progress, ProgressOption
from .._protocol import ColumnStack, Flags, Floats, Indices, Results, Stacks, Status, have_converged
from .batch import Batch
from .parameters import Settings
from .problem import Problem, thread_count
from .solve import checked_for
from .stacks import take_block

#: The numbers that one thread is handed at a time. It bounds the working memory.
_BLOCK_ENTRIES = 1 << 19
#: Blocks start small and grow until they take this long, so that progress shows however slow a fit is.
_BLOCK_SECONDS = 0.2
_FIRST_COMPILED_BLOCK = 256
_FASTEST_GROWTH = 16


class Block(NamedTuple):
    """The arrays of some fits, a row each, with NaN for what is missing. `x` is by the key of the variable."""

    y: Floats
    sigma: Floats | None
    sigma_x: Floats | None
    x: dict[Any, Floats]
    settings: Settings

    def arrays(self) -> list[Floats]:
        return [each for each in (self.y, self.sigma, self.sigma_x, *self.x.values()) if each is not None]

    def changed(self, change: Callable[[Floats], Floats]) -> Block:
        return self._replace(
            y=change(self.y),
            sigma=None if self.sigma is None else change(self.sigma),
            sigma_x=None if self.sigma_x is None else change(self.sigma_x),
            x={key: change(each) for key, each in self.x.items()},
        )

    def take(self, fits: Indices) -> Block:
        return self.changed(lambda array: array[fits])._replace(settings=self.settings.select(lambda each: each[fits]))

    def missing(self) -> Flags:
        flags: Flags = np.logical_or.reduce([np.isnan(array) for array in self.arrays()])
        return flags if self.sigma is None else flags | (self.sigma == np.inf)


def read_block(batch: Batch, begin: int, end: int) -> Block:
    read = {stack: stack.block(begin, end) for stack in (batch.y, *batch.stacks.values(), *batch.x_stacks.values())}
    errors = {name: read[stack][0] for name, stack in batch.stacks.items()}
    block = Block(
        y=read[batch.y][0],
        sigma=errors.get("sigma"),
        sigma_x=errors.get("sigma_x"),
        x={key: read[stack][0] for key, stack in batch.x_stacks.items()},
        settings=batch.settings.select(lambda array: take_block(array, len(batch.shape), begin, end)),
    )
    if (noise := batch.data["noise"]) is not None and noise._by_point is not None:
        y, sigma = noise._posed_block(batch.x, batch.y.layout, block.y, errors.get("noise"))
        block = block._replace(y=y, sigma=sigma)
    masks = [mask for _, mask in read.values() if mask is not None]
    if not masks or batch.data["missing"] == "drop":
        return block
    # The core drops every NaN, so those that no mask excuses are made into something that fails their fit.
    excused = np.logical_or.reduce(masks)
    return block.changed(lambda array: np.where(np.isfinite(array) | excused, array, -np.inf))


class _Runner:
    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        template = batch.template
        stacks = (batch.y, *batch.stacks.values(), *batch.x_stacks.values())
        self.drops_missing = batch.data["missing"] == "drop" or any(stack.mask is not None for stack in stacks)
        self.is_pointwise = all(piece.pointwise for piece in template.binding.pieces)
        #: The variable that the noise runs along, if that differs from fit to fit.
        self.along_key = self._along_key()
        #: A graph reads the centres and widths of bins, which are not the columns that a stack holds.
        self.has_bins = any(piece.variables.form == "bins" for piece in template.binding.pieces)
        reads_stacks = self.is_pointwise and not self.has_bins
        self.takes_own_x = not batch.x_stacks or (reads_stacks and self._are_only_numbers())
        self.drops_by_weight = (
            self.drops_missing
            and self.takes_own_x
            and template.noise.is_independent
            and template.binding.drops_by_weight(batch.first_start())
        )

    def _along_key(self) -> Any:
        noise, rows = self.batch.template.noise, self.batch.template.rows
        if noise.along is not None:
            for key, stack in self.batch.x_stacks.items():
                if np.array_equal(noise.along, self.batch.stand_in(stack)[slice(None) if rows is None else rows]):
                    return key
        return None

    def _are_only_numbers(self) -> bool:
        """Whether no stack of x can be a column of labels."""
        template = self.batch.template
        if not template.noise.estimates_variances and not isinstance(template.binding.variables, JointVariables):
            return True
        variables = {key for piece in template.binding.pieces for key in piece.variables.columns}
        return self.batch.x_stacks.keys() <= variables | {self.along_key}

    def run(self, begin: int, end: int, results: Results) -> None:
        self._run(begin, end, results)
        while self.has_bins and self._refine(results):
            self._run(begin, end, results)

    def _refine(self, results: Results) -> bool:
        """Whether bins had to be cut finer, as judged at the fits with the least and the greatest of each parameter."""
        template = self.batch.template
        values = results.values[have_converged(results.status)]
        binding = template.binding
        for fit in np.union1d(values.argmin(axis=0), values.argmax(axis=0)) if len(values) else ():
            binding = binding.refined(values[fit])
        self.batch.warnings |= dict.fromkeys(binding.warnings())
        self.batch.template = template._replace(binding=binding)
        return binding is not template.binding

    def _run(self, begin: int, end: int, results: Results) -> None:
        block = read_block(self.batch, begin, end)
        if not self.takes_own_x:
            for at in range(end - begin):
                self._run_apart(block, begin, np.array([at]), results)
            return
        self._solve(self.batch.template, block, results, drops_missing=self.drops_by_weight)
        if not self.drops_missing or (self.drops_by_weight and self.is_pointwise):
            return
        # A function that is called back may also have failed at the x of a missing reading.
        failed = np.flatnonzero((results.status == Status.BAD_DATA) | (results.status == Status.BAD_START))
        some = block.take(failed)
        missing = some.missing()
        is_usable = np.logical_and.reduce([(np.isfinite(each) | missing).all(axis=1) for each in some.arrays()])
        retried = is_usable & missing.any(axis=1)
        if some.sigma is not None:
            retried &= ((some.sigma > 0) | missing).all(axis=1)
        patterns = np.unique(missing[retried], axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(patterns, kind="stable")
        for fits in filter(len, np.split(failed[retried][order], np.flatnonzero(np.diff(patterns[order])) + 1)):
            self._run_apart(block, begin, fits, results)

    def _run_apart(self, block: Block, begin: int, fits: Indices, results: Results) -> None:
        """Fits whose problem has the form of the first of them."""
        batch, room = self.batch, results.take(fits)
        block = block.take(fits)
        if not self.takes_own_x:
            block = block._replace(x={})
        try:
            problem = batch.problem_of(begin + int(fits[0]))
        except InputError:
            # The core writes what a fit with unusable data has.
            unusable = Block(np.full_like(block.y, np.nan), None, None, {}, block.settings)
            self._solve(batch.template, unusable, room, drops_missing=False)
        else:
            problem = checked_for(problem, batch.first_start())
            batch.warnings |= dict.fromkeys(problem.binding.warnings())
            variances = np.empty((len(fits), problem.noise.count))
            self._solve(problem, block, room._replace(variances=variances), drops_missing=False)
            if problem.noise.estimates_variances:
                room.variances[:] = [batch.template.noise.aligned(problem.noise, each) for each in variances]
        _put(results, fits, room)

    def _solve(self, problem: Problem, block: Block, results: Results, *, drops_missing: bool) -> None:
        if (rows := problem.rows) is not None:
            block = block.changed(lambda array: array.take(rows, axis=1))
        binding = problem.binding
        if block.x:
            binding = binding._replace(variables=binding.variables.replace(block.x))
        start = block.settings.start(problem._replace(binding=binding), block.y, block.sigma)
        lower, upper = block.settings.limits()
        stacks = Stacks(
            y=block.y,
            sigma=block.sigma,
            columns=_column_stacks(problem, block.x),
            sigma_x=() if block.sigma_x is None else [block.sigma_x],
            along=self._along(problem, block),
            starts=_by_fit(start.values, len(block.y)),
            lower=_by_fit(lower, len(block.y)),
            upper=_by_fit(upper, len(block.y)),
            drops_missing=drops_missing,
        )
        posed = problem._replace(lower=_of_first_fit(lower), upper=_of_first_fit(upper)).core()
        if problem.noise.is_discrete and block.sigma is not None and posed.sigma is None:
            # The first fit has no read noise, but others may.
            posed = posed._replace(sigma=np.ones(len(problem.y)))
        first_start = start._replace(values=_of_first_fit(start.values))
        if binding.ties and results.factors is None:
            room = problem.room_for(len(block.y), with_factors=True)
            results = results._replace(factors=room.factors, ranks=room.ranks)
        _core.solve_many(posed, first_start, self.batch.options.core(), stacks, results)
        if binding.ties:
            binding.ties.complete_batch(results)

    def _along(self, problem: Problem, block: Block) -> Floats | None:
        if (along := problem.noise.core_along) is None:
            return None
        if self.along_key in block.x:
            return block.x[self.along_key]
        return None if block.sigma is None else np.tile(along, (len(block.y), 1))


def _column_stacks(problem: Problem, x: dict[Any, Floats]) -> list[ColumnStack]:
    return [
        ColumnStack(place, column, x[key] if piece.rows is None else x[key].take(piece.rows.astype(np.intp), axis=1))
        for place, piece in enumerate(problem.binding.pieces if x else ())
        for column, key in enumerate(piece.graph.columns if piece.graph else ())
        if key in x
    ]


def _by_fit(array: Floats | None, fits: int) -> Floats | None:
    """None for what all the fits share."""
    if array is None or array.ndim == 1:
        return None
    return np.ascontiguousarray(np.broadcast_to(array, (fits, array.shape[-1])))


def _of_first_fit(array: Any) -> Any:
    return array if array is None or array.ndim == 1 else np.ascontiguousarray(array[0])


def _put(results: Results, fits: Indices, found: Results) -> None:
    for whole, part in zip(results, found, strict=True):
        if whole is not None and part is not None:
            whole[fits] = part


def _run_subsets(batch: Batch, progress: ProgressOption, with_factors: bool) -> Results:
    results, noise = batch.template.room_for(batch.size, with_factors=with_factors), batch.template.noise
    before = 0
    with Progress(progress, batch.size, "fit") as report:

        def update(done: int, _: int) -> None:
            report.update(before + done)

        for fits, subset in batch.subsets:
            found = run_batch(subset, update, with_factors=with_factors)
            if noise.estimates_variances:
                aligned = [noise.aligned(subset.template.noise, each) for each in found.variances]
                found = found._replace(variances=np.array(aligned))
            _put(results, fits, found)
            batch.warnings |= subset.warnings
            before += len(fits)
    return results


def run_batch(batch: Batch, progress: ProgressOption, *, with_factors: bool = False) -> Results:
    if batch.subsets:
        return _run_subsets(batch, progress, with_factors)
    template, runner = batch.template, _Runner(batch)
    threads = thread_count(batch.options.threads)
    results = template.room_for(batch.size, with_factors=with_factors)
    most = max(threads * _BLOCK_ENTRIES // batch.y.layout.total, threads)
    is_compiled = all(piece.graph for piece in template.binding.pieces)
    is_quick = runner.takes_own_x and is_compiled and not template.noise.estimates_variances
    size = min(_FIRST_COMPILED_BLOCK * threads if is_quick else 1, most)
    done = 0
    with Progress(progress, batch.size, "fit") as report:
        while done < batch.size:
            began = time.perf_counter()
            end = min(done + size, batch.size)
            runner.run(done, end, results.take(slice(done, end)))
            done = end
            report.update(done)
            growth = _BLOCK_SECONDS / max(time.perf_counter() - began, _BLOCK_SECONDS / _FASTEST_GROWTH)
            size = int(min(max(size * growth, threads), most))
    return results
