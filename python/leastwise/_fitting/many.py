"""`fit_many`."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

from .._model.model import as_model
from .._noise.base import NoiseModel
from .._progress import Progress, ProgressOption
from .._protocol import Outputs
from .._results.fits import Fits
from .batch import Batch
from .problem import read_options, thread_count

#: The numbers that one thread is handed at a time. It bounds the working memory.
_BLOCK_ENTRIES = 1 << 19
_BLOCK_SECONDS = 0.2


def fit_many(
    model: Any,
    x: Any,
    y: Any,
    *,
    sigma: Any = None,
    cov: Any = None,
    absolute: bool | None = None,
    noise: NoiseModel | None = None,
    sigma_x: Any = None,
    start: Any = None,
    bounds: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    loss: str | None = None,
    loss_scale: float | None = None,
    missing: str = "raise",
    tolerance: float | str = 1e-3,
    max_iterations: int = 500,
    threads: int | None = None,
    progress: ProgressOption = True,
) -> Fits:
    """Fit one model to each row of `y`, whose shape is `(..., N)`, on all cores.

    The arguments are those of `fit`. `x` (or each variable of a tuple or dict), `sigma` and `sigma_x` are shared if they
    have N entries, and otherwise broadcast to the shape of `y`. Each value in `start`, `bounds` and `fixed` is one number
    or an array of the leading shape; `start` may also be one array of shape `(..., M)`.

    A fit that fails gets a `Status` and NaN values, and the others go on. That includes a row with a NaN, unless
    `missing="drop"`. `y` may have any real type and memory order, or be mapped from a file: it is read in blocks.

    `progress` is True for a bar on a terminal or in a notebook once the work has taken two seconds, False for none, or
    a function of the number done and the total.
    """
    options = read_options(absolute, cov, noise, tolerance, max_iterations, threads)
    data = {"sigma": sigma, "cov": cov, "noise": noise, "sigma_x": sigma_x, "missing": missing}
    settings = {
        "start": start,
        "bounds": bounds,
        "fixed": fixed,
        "priors": priors,
        "loss": loss,
        "loss_scale": loss_scale,
    }
    batch = Batch(as_model(model, start), x, y, options, data, settings)
    outputs = batch.template.room_for(batch.size)
    with Progress(progress, batch.size, "fit") as report:
        _run_blocks(batch, outputs, report)
    return Fits(batch, outputs)


def _run_blocks(batch: Batch, outputs: Outputs, report: Progress) -> None:
    """Blocks start small and grow until they take a fifth of a second, so that progress shows however slow a fit is."""
    threads = thread_count(batch.options.threads)
    most = max(threads * _BLOCK_ENTRIES // batch.y.shape[-1], threads)
    quick = batch.template.noise is None and all(piece.graph for piece in batch.template.binding.pieces)
    done, size, verified = 0, min(256 * threads if quick and batch.in_core else 1, most), False
    while done < batch.size:
        began, end = time.perf_counter(), min(done + size, batch.size)
        block = tuple(output[done:end] for output in outputs)
        batch.run(done, end, block)
        if not verified:
            if not batch.verify(done, block):
                done = 0
                continue
            verified = bool((block[-1] <= 2).any())
        done = end
        report.update(done)
        size = int(min(max(size * min(_BLOCK_SECONDS / (time.perf_counter() - began + 1e-9), 16), threads), most))
