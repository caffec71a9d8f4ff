"""Running a whole batch, a block of fits at a time."""

from __future__ import annotations

import time

from .._progress import Progress, ProgressOption
from .._protocol import Floats, Outputs
from .batch import Batch
from .problem import thread_count

#: The numbers that one thread is handed at a time. It bounds the working memory.
_BLOCK_ENTRIES = 1 << 19
_BLOCK_SECONDS = 0.2


def run_batch(batch: Batch, progress: ProgressOption, factors: Floats | None = None) -> Outputs:
    """Blocks start small and grow until they take a fifth of a second, so that progress shows however slow a fit is."""
    template, threads = batch.template, thread_count(batch.options.threads)
    outputs, most = template.room_for(batch.size), max(threads * _BLOCK_ENTRIES // batch.y.shape[-1], threads)
    quick = batch.in_core and template.noise is None and all(piece.graph for piece in template.binding.pieces)
    done, size = 0, min(256 * threads if quick else 1, most)
    with Progress(progress, batch.size, "fit") as report:
        while done < batch.size:
            began, end = time.perf_counter(), min(done + size, batch.size)
            block = tuple(output[done:end] for output in outputs)
            batch.run(done, end, block, None if factors is None else factors[done:end])
            done = end
            report.update(done)
            growth = min(_BLOCK_SECONDS / (time.perf_counter() - began + 1e-9), 16)
            size = int(min(max(size * growth, threads), most))
    return outputs
